"""Things that go wrong at a given time and place: the runs that each one binds, and what it does to them.

Trains, observations, hindsight and the tracing of delay ask an incident for its four effects, and never for its kind.
A new kind therefore needs a class here, its form in a scenario file, and a check in the verifier.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, Self

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.clock import minutes
from railmpc.models.errors import InputError
from railmpc.models.numbering import run_of
from railmpc.models.railway.names import as_code, number_of, station_code
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import TRACK, Uses
from railmpc.models.railway.runs import Runs
from railmpc.models.railway.span import MAX_DURATION_S, whole_seconds

LONGEST_INCIDENT_S = 7 * 24 * 3600


@dataclass(frozen=True, kw_only=True)
class Incident:
    """It lasts `duration_s` seconds from `start_s`. The controller is told `announced_s`, by default the truth.

    The controller learns of it at the time `known_from_s`, by default as it starts.
    """

    kind: ClassVar[str]
    bars_entry: ClassVar[bool] = False  # no run that it binds departs while it lasts
    stops_under_way: ClassVar[bool] = False  # a run that it binds, and that is under way at its start, stands still
    start_s: int
    duration_s: int
    announced_s: int | None = None
    known_from_s: int | None = None

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value = setting.name, getattr(self, setting.name)
            if value is None and setting.default is None:
                continue
            if name.endswith("_s"):
                most = MAX_DURATION_S if name in ("start_s", "known_from_s") else LONGEST_INCIDENT_S
                least = int(name in ("duration_s", "extra_s"))
                object.__setattr__(self, name, int(whole_seconds(name, value, least, most)))
            elif name == "cycle":
                if (
                    isinstance(value, bool)
                    or not isinstance(value, int | np.integer)
                    or abs(int(value)) > MAX_DURATION_S
                ):
                    raise InputError(f"an incident's cycle must be a whole number, not {value!r}")
            elif name == "both_ways":
                if not isinstance(value, bool):
                    raise InputError(f"both_ways must be true or false, not {value!r}")
            elif not isinstance(value, str):
                raise InputError(f"an incident's {name} must be a name in quotes, not {value!r}")

    @property
    def end_s(self) -> int:
        """The first second in which it no longer binds."""
        return self.start_s + self.duration_s

    @property
    def announced_end_s(self) -> int:
        """When the controller is told that it will end, in seconds from time 0."""
        return self.start_s + (self.duration_s if self.announced_s is None else self.announced_s)

    @property
    def added_run_s(self) -> int:
        """What it adds to the minimum running time of a run that departs while it lasts."""
        return 0

    @property
    def added_headway_s(self) -> int:
        """What it adds to the headways and the separation that such a run keeps behind others."""
        return 0

    def lasts_at(self, time: float) -> bool:
        """Whether it binds a run that departs at this time."""
        return self.start_s <= time < self.end_s

    def is_known_at(self, time: int) -> bool:
        """Whether the controller has learnt of it by this time."""
        return time >= (self.start_s if self.known_from_s is None else self.known_from_s)

    def as_known_at(self, time: int) -> Self:
        """With its true end once that has come. Until then with the announced one, or the next second if overdue."""
        end_s = self.end_s if self.end_s <= time else max(self.announced_end_s, time + 1, self.start_s + 1)
        return self if end_s == self.end_s else replace(self, duration_s=end_s - self.start_s)

    def first_cycle(self, network: Network) -> int:
        """The cycle in which the train that it names sets out, or 0 if it names none."""
        return 0

    def in_codes(self, network: Network) -> Self:
        """The same, with the network's codes for stations that it gives by their full names."""
        return self

    def serials(self, network: Network, runs: range) -> Ints:
        """Those of `runs` that it can bind: the held train's, or the track's."""
        uses = network.rules.uses_of(runs)
        return np.unique(run_of(uses.enter[self.binds(network, uses)]))

    def binds(self, network: Network, uses: Uses) -> Bools:
        """Which of these uses it can bind. They are all uses of tracks."""
        raise NotImplementedError


@dataclass(frozen=True)
class Hold(Incident):
    """`train` stands still where it is, in a station or on the line, for `duration_s` seconds from `start_s`.

    Where the timetable repeats, `cycle` is the one in which the train leaves its first station. By default that is
    the newest of its name that is due to be under way at `start_s`, or else the next to leave.
    """

    kind: ClassVar[str] = "hold"
    bars_entry: ClassVar[bool] = True
    stops_under_way: ClassVar[bool] = True
    train: str
    cycle: int | None = field(default=None, kw_only=True)

    def binds(self, network: Network, uses: Uses) -> Bools:
        """Which of these uses are the held train's runs."""
        table = network.runs
        own = self._runs(table)
        serials = own + (table.lap[own] - table.lap[own].min() + self.first_cycle(network)) * len(table)
        return np.isin(uses.enter, 2 * serials) & (network.rules.resources.kind[uses.resource] == TRACK)

    def _runs(self, table: Runs) -> Ints:
        return np.flatnonzero(table.train == number_of("train", self.train, table.trains))

    def first_cycle(self, network: Network) -> int:
        """The cycle in which the held train leaves its first station."""
        table = network.runs
        if not table.period_s:
            if self.cycle:
                raise InputError(f"{self}: this timetable runs once, so leave out the cycle")
            return 0
        if self.cycle is not None:
            return int(self.cycle)
        own = self._runs(table)
        shift = (table.lap[own] - table.lap[own].min()) * table.period_s
        sets_out, ends = int((table.departure[own] + shift).min()), int((table.arrival[own] + shift).max())
        newest = (self.start_s - sets_out) // table.period_s
        return newest + (ends + newest * table.period_s < self.start_s)

    def __str__(self) -> str:
        return f"{self.train} held"


@dataclass(frozen=True)
class _OnTrack(Incident):
    """It binds the runs that enter a track while it lasts. A train that is already there runs on."""

    origin: str
    destination: str
    track: str | None = field(default=None, kw_only=True)
    both_ways: bool = field(default=True, kw_only=True)

    def in_codes(self, network: Network) -> Self:
        """The same, with the network's codes for stations that it gives by their full names."""
        return replace(self, origin=as_code(network, self.origin), destination=as_code(network, self.destination))

    def binds(self, network: Network, uses: Uses) -> Bools:
        """Which of these uses are on the track. On the wrong side, a run is bound as the opposing ones are."""
        table, rules, every = network.runs, network.rules, network.rules.uses
        codes = (station_code(network, name) for name in (self.origin, self.destination))
        a, b = (number_of("station", code, table.stations, network.name) for code in codes)
        ends = np.array((table.origin, table.destination))[:, rules.row(every.enter)]
        start, end = np.where(every.wrong_way, ends[::-1], ends)
        on_it = ((start == a) & (end == b)) | ((start == b) & (end == a) & self.both_ways)
        on_it &= rules.resources.kind[every.resource] == TRACK
        if not on_it.any():
            beside = sorted({table.stations[station] for station in table.destination[table.origin == a]})
            raise InputError(
                f"{self}: no train runs there without a call between; "
                f"from {self.origin} they run to {', '.join(beside) or 'nowhere'}"
            )
        if self.track is not None:
            names = np.array(rules.resources.name, dtype=object)[every.resource]
            number_of(f"track between {self.origin} and {self.destination} named", self.track, list(names[on_it]))
            on_it &= names == self.track
        return on_it[uses.serial % len(on_it)]

    @property
    def _place(self) -> str:
        ends = f"{self.origin}–{self.destination}" if self.both_ways else f"{self.origin} to {self.destination}"
        return f"{ends} (track {self.track})" if self.track else ends


@dataclass(frozen=True)
class Closure(_OnTrack):
    """No train enters the track from `origin` to `destination` for `duration_s` seconds from `start_s`.

    That is both directions unless `both_ways` is false, and all parallel tracks unless `track` names one.
    """

    kind: ClassVar[str] = "closure"
    bars_entry: ClassVar[bool] = True

    def __str__(self) -> str:
        return f"{self._place} closed"


@dataclass(frozen=True)
class SpeedRestriction(_OnTrack):
    """A run that enters the track while this lasts needs `extra_s` more seconds. The rest is as for `Closure`."""

    kind: ClassVar[str] = "speed_restriction"
    extra_s: int = field(kw_only=True)

    @property
    def added_run_s(self) -> int:
        """Its `extra_s`."""
        return self.extra_s

    def __str__(self) -> str:
        return f"{self._place} {minutes(self.extra_s)} slower"


@dataclass(frozen=True)
class LongerHeadways(_OnTrack):
    """A run that enters the track while this lasts keeps `extra_s` more seconds behind the trains before it.

    The rest is as for `Closure`.
    """

    kind: ClassVar[str] = "longer_headways"
    extra_s: int = field(kw_only=True)

    @property
    def added_headway_s(self) -> int:
        """Its `extra_s`."""
        return self.extra_s

    def __str__(self) -> str:
        return f"{self._place} headways {minutes(self.extra_s)} longer"


INCIDENTS: dict[str, type[Incident]] = {
    incident.kind: incident for incident in (Hold, Closure, SpeedRestriction, LongerHeadways)
}


def incidents_of(incidents: Incident | Iterable[Incident]) -> tuple[Incident, ...]:
    """One or several incidents, as a checked tuple."""
    several = tuple(incidents) if isinstance(incidents, Iterable) and not isinstance(incidents, str) else (incidents,)
    for incident in several:
        if not isinstance(incident, tuple(INCIDENTS.values())):
            raise InputError(f"an incident is a Hold, Closure, SpeedRestriction or LongerHeadways, not {incident!r}")
    return several


def after_standing(at_end: int, start: int, end: int) -> int:
    """When a train can reach the end of its run, if it would at `at_end` but stands still from `start` to `end`."""
    return max(at_end, start) + end - start


def merge_spells(spells: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Join the (start, end) spells that overlap: a train that is held twice at once stands still only once."""
    merged: list[tuple[int, int]] = []
    for start, end in sorted(spells):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged
