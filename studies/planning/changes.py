"""Changes to a timetable or its tracks. Each gives a new network, and leaves the old one as it was."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import reduce
from itertools import accumulate, combinations, pairwise
from numbers import Real
from typing import Any, ClassVar

from railmpc.models.clock import minutes
from railmpc.models.diagnostics import InputWarning, listed, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import network_from_texts, network_texts
from railmpc.models.railway.description import Call
from railmpc.models.railway.names import number_of, station_code
from railmpc.models.railway.network import Network, only_trains
from railmpc.models.railway.span import MAX_HORIZON_S
from railmpc.studies.planning.room import free_platform
from railmpc.studies.scenario.incident_forms import way_through

AMOUNTS = ("by_s", "supplement_s", "count")  # the settings of a change that can be swept


class Change(ABC):
    """Something done to a network. As text, it says what, with its amount."""

    kind: ClassVar[str]

    @property
    def label(self) -> str:
        """The name of a variant with just this change. It leaves out the amount, which may be swept."""
        return self.kind

    def apply(self, network: Network) -> Network:
        """The network after this change. It is checked as if it had been read from files."""
        if not isinstance(network, Network):
            raise InputError(f"a change applies to a network from load_network, not to {network!r}")
        try:
            return checked_network(self._apply(network))
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None

    @abstractmethod
    def _apply(self, network: Network) -> Network:
        """The changed network, which has yet to be checked."""


Variant = Network | tuple[Change, ...]  # what a study compares with its first network: another, or changes to that one
GivenVariant = Network | Change | Sequence[Change]


def labelled_variants(given: Any, first: str) -> dict[str, Variant]:
    """One variant, several or a dict of them, each under a label that differs from the others and from `first`."""
    if isinstance(given, Mapping):
        if first in given:
            raise InputError(f"{quoted(first)} is the name of the network itself; give the variant another")
        return {str(label): _variant(one) for label, one in given.items()}
    variants: dict[str, Variant] = {}
    for one in map(_variant, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]):
        label = one.name if isinstance(one, Network) else ", ".join(change.label for change in one)
        variants[free_name(label, [first, *variants])] = one
    return variants


def variant_network(first: Network, variant: Variant) -> Network:
    """The network that a variant stands for. Its changes are made in turn."""
    return variant if isinstance(variant, Network) else reduce(lambda so_far, one: one.apply(so_far), variant, first)


def checked_network(network: Network) -> Network:
    """A network that was built in Python, by way of its files, because that is where a network is checked.

    The demand is passed by, since no change touches it and it may have far more rows than all the rest.
    """
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they were given when it was loaded
        checked = network_from_texts(network_texts(replace(network, demand=())))
    return replace(checked, feed_stops=network.feed_stops, demand=network.demand)


def _variant(given: Any) -> Variant:
    if isinstance(given, Network):
        return given
    changes = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not changes or not all(isinstance(change, Change) for change in changes):
        raise InputError(
            "a variant is a network from load_network, a change such as Shift('109', by_s=180), "
            f"or a list of changes, not {given!r}"
        )
    return changes


@dataclass(frozen=True)
class _OfTrains(Change):
    """A change to one train, to every train of a line, or to those that run `towards` one of its ends."""

    train: str | None = None
    _: KW_ONLY
    line: str | None = None
    towards: str | None = None

    def __post_init__(self) -> None:
        if (self.train is None) == (self.line is None):
            raise InputError(f"a {self.kind} needs either a train or a line")
        if not isinstance(self.line if self.train is None else self.train, str):
            raise InputError(f"write the name of the train or line in quotes, as in '{self.train or self.line}'")
        if self.towards is not None and (self.line is None or not isinstance(self.towards, str)):
            raise InputError("towards goes with a line, and names a station at which its trains end")

    @property
    def label(self) -> str:
        """As in `shift 109`."""
        return f"{self.kind} {self._whom}"

    @property
    def _whom(self) -> str:
        direction = "" if self.towards is None else f" towards {self.towards}"
        return f"line {self.line}{direction}" if self.train is None else self.train

    def _trains(self, network: Network) -> dict[str, list[int]]:
        """The chosen trains, each with the places of its calls in `network.calls`."""
        runs, rows = network.runs, defaultdict(list)
        if self.train is None:
            number_of("line", str(self.line), runs.lines, network.name)
            chosen = {train for train, line in zip(runs.trains, runs.lines, strict=True) if line == self.line}
        else:
            chosen = {runs.trains[number_of("train", self.train, runs.trains, network.name)]}
        for row, call in enumerate(network.calls):
            if call.train in chosen:
                rows[call.train].append(row)
        return rows if self.towards is None else self._heading_for(station_code(network, self.towards), rows, network)

    def _heading_for(self, end: str, trains: dict[str, list[int]], network: Network) -> dict[str, list[int]]:
        """Those that end there, and those that end elsewhere but pass stations in the same order."""
        routes = {train: tuple(network.calls[row].station for row in rows) for train, rows in trains.items()}
        onwards = {pair for route in set(routes.values()) if route[-1] == end for pair in combinations(route, 2)}
        if not onwards:
            ends = listed(sorted({route[-1] for route in routes.values()}))
            raise InputError(f"no train of the line ends at {self.towards}; its trains end at {ends}")

        def agrees(route: tuple[str, ...]) -> bool:
            return sum((pair in onwards) - (pair[::-1] in onwards) for pair in combinations(route, 2)) > 0

        return {train: rows for train, rows in trains.items() if routes[train][-1] == end or agrees(routes[train])}


@dataclass(frozen=True, kw_only=True)
class Shift(_OfTrains):
    """Move a `train`, or all trains of a `line`, `by_s` seconds later. A negative number moves them earlier.

    In this change and the others, `towards` narrows a line to one direction. It names a station where trains end.
    """

    kind: ClassVar[str] = "shift"
    by_s: int

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_seconds("by_s", self.by_s)

    def _apply(self, network: Network) -> Network:
        calls = list(network.calls)
        for rows in self._trains(network).values():
            for row, call in zip(rows, _moved([calls[row] for row in rows], self.by_s, network), strict=True):
                calls[row] = call
        return replace(network, calls=tuple(calls))

    def __str__(self) -> str:
        return f"{self._whom} runs {later(self.by_s)}"


@dataclass(frozen=True, kw_only=True)
class Copy(_OfTrains):
    """Add a copy of a `train`, or of each train of a `line`, `by_s` seconds later, with the same tracks and platforms.

    It has a vehicle of its own and no transfers. It is called `name`, or by default as in `109 copy`.
    `waits` maps stations to the seconds that it stands longer there, which may be 0. At those stations it takes
    another platform of the group if its own is not free. `free_paths` finds a `by_s` and `waits` with no conflict.
    """

    kind: ClassVar[str] = "copy"
    by_s: int
    name: str | None = None
    waits: Mapping[str, int] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_seconds("by_s", self.by_s)
        if self.name is not None and (self.train is None or not isinstance(self.name, str) or not self.name.strip()):
            raise InputError("name is for the copy of one train, and is text that is not empty")
        if not isinstance(self.waits, Mapping) or (self.waits and self.train is None):
            raise InputError("waits is for the copy of one train, and maps stations to seconds, as in {'Bay': 120}")
        for station, wait_s in self.waits.items():
            _require_seconds(f"the wait at {station}", wait_s)
            if wait_s < 0:
                raise InputError(f"the wait at {station} must be 0 or more seconds, not {wait_s:g}")

    def _apply(self, network: Network) -> Network:
        calls, taken = list(network.calls), set(network.runs.trains)
        if self.name in taken:
            raise InputError(f"there is a train {quoted(self.name)} already; give the copy another name")
        for train, rows in self._trains(network).items():
            taken.add(name := self.name or free_name(f"{train} copy", taken))
            copy = _moved([replace(calls[row], train=name) for row in rows], self.by_s, network)
            calls += self._waiting(copy, network)
        return replace(network, calls=tuple(calls))

    def _waiting(self, calls: list[Call], network: Network) -> list[Call]:
        """Where it calls twice at a station, a wait is at the first call."""
        stations, places = [call.station for call in calls], []
        for station, wait_s in self.waits.items():
            place = number_of("call at", station_code(network, station), stations, self._whom)
            if wait_s and place in (0, len(calls) - 1):
                raise InputError(f"{self._whom} starts or ends at {station}, so it cannot wait there; change by_s")
            if wait_s:
                calls[place:] = [_at(call, int(wait_s)) for call in calls[place:]]
                calls[place] = replace(calls[place], arrival=(calls[place].arrival or 0) - int(wait_s))
            places.append(place)
        for place in places:
            calls[place] = replace(calls[place], platform=free_platform(network, calls[place]))
        return calls

    def __str__(self) -> str:
        waits = (f", waits {amount(wait_s)} at {station}" for station, wait_s in self.waits.items() if wait_s)
        return f"a copy of {self._whom} runs {later(self.by_s)}{''.join(waits)}"


@dataclass(frozen=True)
class Remove(_OfTrains):
    """Take out a `train`, or all trains of a `line`. Its transfers and turns go with it."""

    kind: ClassVar[str] = "remove"

    def _apply(self, network: Network) -> Network:
        left = set(network.runs.trains) - self._trains(network).keys()
        if not left:
            raise InputError("no train would be left")
        return only_trains(network, left)

    def __str__(self) -> str:
        return f"{self._whom} does not run"


@dataclass(frozen=True, kw_only=True)
class Supplement(_OfTrains):
    """Schedule `supplement_s` seconds more for a `train`, or each train of a `line`, with the same minimum times.

    The time goes to the first run that leaves `station`. With no station, all runs share it by their running times.
    The train sets out as before, and ends that much later. With `grid_s=60`, every time moves by whole minutes.
    """

    kind: ClassVar[str] = "supplement"
    supplement_s: int
    station: str | None = None
    grid_s: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_seconds("supplement_s", self.supplement_s)
        _require_seconds("grid_s", self.grid_s)
        if self.grid_s < 1:
            raise InputError(f"grid_s must be 1 or more, such as 60 for whole minutes, not {self.grid_s:g}")
        if self.supplement_s % self.grid_s:
            raise InputError(f"supplement_s ({self.supplement_s:g}) must be a multiple of grid_s ({self.grid_s:g})")

    def _apply(self, network: Network) -> Network:
        calls, runs, found = list(network.calls), network.runs, False
        station = None if self.station is None else station_code(network, self.station)
        min_run_s = dict(zip(runs.call_rows[0].tolist(), runs.min_run_s.tolist(), strict=True))
        for rows in self._trains(network).values():
            shares = list(accumulate(self._shares([calls[row] for row in rows], station), initial=0))
            if not shares[-1]:
                continue
            found, steps = True, self.supplement_s // self.grid_s
            moved = [round(steps * share / shares[-1]) * int(self.grid_s) for share in shares]
            for row, by_s, onward_s in zip(rows, moved, [*moved[1:], moved[-1]], strict=True):
                # The default minimum follows the scheduled time, so the one that held before is written out.
                kept = min_run_s[row] if onward_s != by_s else calls[row].min_run_s
                calls[row] = replace(_at(calls[row], by_s), min_run_s=kept)
        if not found:
            raise InputError(f"{self._whom} does not leave from {self.station}")
        return replace(network, calls=tuple(calls))

    def _shares(self, calls: list[Call], station: str | None) -> list[int]:
        """Each run's part of the supplement, in any unit."""
        if station is None:
            return [max(1, (end.arrival or 0) - (start.departure or 0)) for start, end in pairwise(calls)]
        first = next((place for place, call in enumerate(calls) if call.station == station), None)
        return [int(place == first) for place in range(len(calls) - 1)]

    def __str__(self) -> str:
        where = "over the whole way" if self.station is None else f"on the run from {self.station}"
        return f"{self._whom} gets {amount(self.supplement_s)} {'less' if self.supplement_s < 0 else 'more'} {where}"


@dataclass(frozen=True)
class DoubleTrack(Change):
    """Give each direction its own side on all single track from `origin` to `destination`.

    `via` names stations on the way, where there is more than one.
    """

    kind: ClassVar[str] = "double_track"
    origin: str
    destination: str
    via: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "via", (self.via,) if isinstance(self.via, str) else tuple(self.via))

    @property
    def label(self) -> str:
        """As in `double A–B`."""
        return f"double {self.origin}–{self.destination}"

    def _apply(self, network: Network) -> Network:
        sections = set(map(frozenset, pairwise(way_through(network, [self.origin, *self.via, self.destination]))))
        single = {row for row in network.tracks if row.single and {row.origin, row.destination} in sections}
        if not single:
            raise InputError(f"no track from {self.origin} to {self.destination} is single; see tracks.csv")
        tracks = (replace(row, single=False) if row in single else row for row in network.tracks)
        return replace(network, tracks=tuple(tracks))

    def __str__(self) -> str:
        return f"the track from {self.origin} to {self.destination} is double"


def free_name(name: str, taken: Iterable[str]) -> str:
    """`name`, or else the first of `name (2)`, `name (3)` and so on that is not taken."""
    used = set(taken)
    return next(one for one in (name, *(f"{name} ({n})" for n in range(2, len(used) + 2))) if one not in used)


def _moved(calls: list[Call], by_s: int, network: Network) -> list[Call]:
    """One train's calls, that much later. A periodic train that would leave before time 0 is written a period on."""
    if (leaves := (calls[0].departure or 0) + by_s) < 0:
        if not network.period_s:
            raise InputError(f"{calls[0].train} would leave {amount(leaves)} before 0:00")
        by_s += leaves % network.period_s - leaves
    return [_at(call, int(by_s)) for call in calls]


def _at(call: Call, by_s: int) -> Call:
    arrival, departure = (None if time is None else time + by_s for time in (call.arrival, call.departure))
    return replace(call, arrival=arrival, departure=departure)


def _require_seconds(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) <= MAX_HORIZON_S or value % 1:
        raise InputError(f"{name} must be whole seconds, at most {MAX_HORIZON_S // 3600} hours' worth, not {value!r}")


def later(by_s: int) -> str:
    """As in `2 min later` and `6 s earlier`."""
    return f"{amount(by_s)} {'earlier' if by_s < 0 else 'later'}"


def amount(seconds: int) -> str:
    """A duration without its sign, in minutes only where that is exact."""
    return f"{abs(seconds):g} s" if seconds % 30 else minutes(abs(seconds))
