"""Giving a station more platforms, or fewer."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from numbers import Integral
from typing import ClassVar, NamedTuple

import numpy as np

from railmpc.models.errors import InputError
from railmpc.models.formats.network.inferred.platforms import CHANGE_COST_S
from railmpc.models.railway.description import Platform
from railmpc.models.railway.names import number_of, station_code
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import PLATFORM
from railmpc.studies.planning.changes import Change

MOST_PLATFORMS = 100


class _Stay(NamedTuple):
    begin: int
    clear: int  # when the next train may come in
    rows: set[int]  # of its calls


@dataclass(frozen=True)
class Platforms(Change):
    """Let `station` have `count` platforms: in all, or in the one `group` that is named.

    A platform that is added joins the group with most calls for each platform. No train is planned on it, but a
    controller can move one there. The platform with fewest calls is the first to go, and its trains are planned where
    they fit best. At a station that held any number of trains, that is done for them all.
    """

    kind: ClassVar[str] = "platforms"
    station: str
    count: int
    group: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.count, bool) or not isinstance(self.count, Integral) or not 0 < self.count <= MOST_PLATFORMS:
            raise InputError(f"count is a whole number of platforms from 1 to {MOST_PLATFORMS}, not {self.count!r}")

    @property
    def label(self) -> str:
        """As in `platforms at Ut`."""
        return f"platforms at {self.station}"

    def _apply(self, network: Network) -> Network:
        if (code := station_code(network, self.station)) != self.station:
            return replace(self, station=code)._apply(network)
        calls = Counter(call.platform for call in network.calls if call.station == self.station and call.platform)
        present = {name: Platform(self.station, name) for name in calls}
        present |= {row.platform: row for row in network.platforms if row.station == self.station}
        if self.group is not None:
            number_of("group", self.group, [row.group for row in present.values()], self.station)
        before = [row for row in present.values() if self.group in (None, row.group)]
        after, names = list(before), (str(n) for n in itertools.count(1) if str(n) not in present)
        while len(after) < self.count:
            after.append(self._added(next(names), after, calls))
        while len(after) > self.count:
            sizes = Counter(row.group for row in after)
            after.remove(min(reversed(after), key=lambda row: (sizes[row.group] == 1, calls[row.platform])))
        listed = [row for row in network.platforms if row in after or row not in before]
        network = replace(network, platforms=(*listed, *(row for row in after if row not in before)))
        if not calls:
            return self._replanned(_with_platforms(network, self.station), {_ANYWHERE: ""}, after)
        return self._replanned(network, {row.platform: row.group for row in before if row not in after}, after)

    def _added(self, name: str, others: list[Platform], calls: Counter[str]) -> Platform:
        groups = defaultdict(list)
        for row in others:
            groups[row.group].append(row)
        busiest = max(groups.values(), key=lambda rows: np.mean([calls[row.platform] for row in rows]), default=[])
        prices = [row.change_cost_s for row in busiest if row.change_cost_s is not None]
        return Platform(self.station, name, busiest[0].group if busiest else "", min(prices, default=CHANGE_COST_S))

    def _replanned(self, network: Network, gone: dict[str, str], left: list[Platform]) -> Network:
        """In order of time, each stay on a platform that is `gone` takes the one of its group with least overlap."""
        calls, taken, homeless = list(network.calls), defaultdict(list), []
        for stay in _stays(network, self.station):
            planned = calls[min(stay.rows)].platform
            if planned in gone:
                homeless.append((stay, gone[planned]))
            else:
                taken[planned].append(stay)
        for stay, group in homeless:
            options = [row.platform for row in left if row.group == group] or [row.platform for row in left]
            overlaps = [_overlap(stay, taken[name], network.period_s) for name in options]
            taken[best := options[int(np.argmin(overlaps))]].append(stay)
            for row in stay.rows:
                calls[row] = replace(calls[row], platform=best)
        return replace(network, calls=tuple(calls))

    def __str__(self) -> str:
        where = "" if self.group is None else f" in the group {self.group}"
        return f"{self.station} has {self.count} platform{'s' * (self.count != 1)}{where}"


_ANYWHERE = "\0"  # no file can give a platform this name


def _with_platforms(network: Network, station: str) -> Network:
    """All calls at a station on one platform, so that the rules say which of them make one stay."""
    calls = (replace(call, platform=_ANYWHERE) if call.station == station else call for call in network.calls)
    return replace(network, calls=tuple(calls))


def _stays(network: Network, station: str) -> list[_Stay]:
    """The planned stays at a station, in order of time."""
    rules, row_of = network.rules, np.column_stack(network.runs.call_rows).ravel()
    uses = rules.uses.only((rules.uses.option == 0) & (rules.resources.kind[rules.uses.resource] == PLATFORM))
    clear = rules.scheduled(uses.leave) + uses.clear_s
    stays: dict[int, _Stay] = {}
    for use, holder in enumerate(uses.holder.tolist()):
        if rules.runs.station_of(holder) == station:
            stay = stays.get(holder) or _Stay(int(uses.due[use]), 0, set())
            stay.rows.update(int(row_of[event % len(row_of)]) for event in (uses.enter[use], uses.leave[use]))
            stays[holder] = stay._replace(clear=max(stay.clear, int(clear[use])))
    return list(stays.values())


def _overlap(stay: _Stay, others: list[_Stay], period_s: int | None) -> int:
    """For how many seconds a stay and the others would need one platform."""
    return sum(
        max(0, min(stay.clear, other.clear + shift) - max(stay.begin, other.begin + shift))
        for other in others
        for shift in ((-period_s, 0, period_s) if period_s else (0,))
    )
