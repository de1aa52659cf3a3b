"""A network's runs as arrays.

The runs of cycle 0 are numbered in timetable order. Run `r` of cycle `k` has the *serial* `k * len(runs) + r`, so
serials are in timetable order too, a window is a `range` of them, and a link between two runs is a constant
difference of serials.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.description import Call, Description

BARRED = -1  # in place of a price or a time: it cannot be done


class Connections(NamedTuple):
    """`Network.connections` as arrays, sorted by the departing run."""

    run: Ints
    feeder: Ints  # serial of the arriving run, less the departing run's
    min_s: Ints
    price: Ints  # or BARRED
    turn: Bools


class PairHeadways(NamedTuple):
    """`Network.headways` as arrays, sorted by `key` = first run * len(runs) + second run. Zero means the default."""

    key: Ints
    departure_s: Ints
    arrival_s: Ints
    separation_s: Ints


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """One entry for each run of cycle 0. Times are seconds."""

    period_s: int  # 0 if the timetable runs once
    trains: tuple[str, ...]
    lines: tuple[str, ...]  # of each train
    stations: tuple[str, ...]
    train: Ints
    origin: Ints
    destination: Ints
    call: Ints  # which of the train's calls at `origin` it leaves from, counted from 1
    lap: Ints  # the cycle in which the timetable file writes this run
    departure: Ints
    arrival: Ints
    min_run_s: Ints
    min_dwell_s: Ints  # before the run
    previous: Ints  # serial of the train's run before, less this one's; 0 if there is none
    following: Ints  # the same for its run after
    departure_weight: Floats
    arrival_weight: Floats
    track: Ints  # equal for runs that share a track; only single track is shared between directions
    track_names: tuple[str, ...]  # of each track, from the `track` column
    headway_s: Ints
    separation_s: Ints
    from_junction: Bools  # this and the next are for users' programs; our own code reads `Network.rules`
    order_kept: Bools  # the origin is a halt or a junction
    connections: Connections
    pair_headways: PairHeadways
    call_rows: tuple[Ints, Ints]  # the places in `Network.calls` of its two calls

    def __len__(self) -> int:
        return len(self.train)

    def __repr__(self) -> str:
        return f"<Runs: {len(self)} in a cycle, of {len(self.trains)} trains>"

    def between(self, start_s: int, end_s: int) -> range:
        """The serials of the runs scheduled to depart in [start_s, end_s)."""
        return range(self._first_from(start_s), self._first_from(max(start_s, end_s)))

    def scheduled(self, serials: range | Ints) -> tuple[Ints, Ints]:
        """The scheduled departures and arrivals of these runs."""
        if isinstance(serials, range):
            serials = np.arange(serials.start, serials.stop)
        cycle, run = np.divmod(serials, len(self))
        return self.departure[run] + cycle * self.period_s, self.arrival[run] + cycle * self.period_s

    def journey_number(self, serials: Ints) -> Ints:
        """A number that the runs of one train share. Where the timetable repeats, each repeat has its own."""
        cycle, row = np.divmod(serials, len(self))
        return (cycle - self.lap[row]) * len(self.trains) + self.train[row]

    def train_of(self, serial: int) -> str:
        """The name of a run's train."""
        return self.trains[self.train[serial % len(self)]]

    def place_of(self, serial: int) -> str:
        """A run's two stations, as in `Ut–Gd`."""
        run = serial % len(self)
        return f"{self.stations[self.origin[run]]}–{self.stations[self.destination[run]]}"

    def station_of(self, event: int) -> str:
        """Where an event happens: `2 * serial` is a run's departure, and `2 * serial + 1` its arrival."""
        return self.stations[(self.destination if is_arrival(event) else self.origin)[run_of(event) % len(self)]]

    def _first_from(self, time: int) -> int:
        cycle, time = divmod(time, self.period_s) if self.period_s else (0, time)
        return cycle * len(self) + int(np.searchsorted(self.departure, time))


class _Run(NamedTuple):
    """A run while it is being tabulated: its two calls, their counts at their stations, and its times as written."""

    start: Call
    end: Call
    start_count: int
    end_count: int
    start_row: int
    end_row: int
    departure: int
    arrival: int


def tabulate_runs(network: Description) -> Runs:
    """Resolve the defaults and the names of a checked network."""
    listed, period = _written_runs(network), network.period_s or 0
    written = np.array([one.departure for one in listed], dtype=np.int64)
    lap = written // period if period else np.zeros_like(written)
    order = np.argsort(written - lap * period, kind="stable")
    serial = np.argsort(order) + lap * len(listed)
    step = np.diff(serial) * np.array([a.start.train == b.start.train for a, b in pairwise(listed)], dtype=np.int64)
    listed, lap = [listed[i] for i in order], lap[order]
    departure = written[order] - lap * period
    arrival = departure + _ints([one.arrival - one.departure for one in listed])

    lines: dict[str, str] = {}
    for call in network.calls:
        lines[call.train] = lines.get(call.train) or call.line
    trains = {train: i for i, train in enumerate(lines)}
    stations = {name: i for i, name in enumerate(dict.fromkeys(call.station for call in network.calls))}
    kinds = {station.station: station.kind for station in network.stations}
    track, track_names, headway_s, separation_s = _tracks(network, listed)
    kept = 1 - Fraction(str(network.run_supplement))
    return Runs(
        period_s=period,
        trains=tuple(trains),
        lines=tuple(lines.values()),
        stations=tuple(stations),
        train=_ints([trains[one.start.train] for one in listed]),
        origin=_ints([stations[one.start.station] for one in listed]),
        destination=_ints([stations[one.end.station] for one in listed]),
        call=_ints([one.start_count for one in listed]),
        lap=lap,
        departure=departure,
        arrival=arrival,
        min_run_s=_ints([_min_run(one, kept.numerator, kept.denominator) for one in listed]),
        min_dwell_s=_ints([_min_dwell(one, network.min_dwell_s) for one in listed]),
        previous=np.append(0, -step)[order],
        following=np.append(step, 0)[order],
        departure_weight=np.array([one.start.weight for one in listed], dtype=float) * network.departure_weight,
        arrival_weight=np.array([one.end.weight for one in listed], dtype=float),
        track=track,
        track_names=track_names,
        headway_s=headway_s,
        separation_s=separation_s,
        from_junction=np.array([kinds.get(one.start.station) == "junction" for one in listed]),
        order_kept=np.array([kinds.get(one.start.station, "station") != "station" for one in listed]),
        connections=_connections(network, listed, departure, arrival),
        pair_headways=_pair_headways(network, listed),
        call_rows=(_ints([one.start_row for one in listed]), _ints([one.end_row for one in listed])),
    )


def _ints(values: list[int]) -> Ints:
    return np.array(values, dtype=np.int64)


def _written_runs(network: Description) -> list[_Run]:
    by_train: dict[str, list[tuple[Call, int, int]]] = defaultdict(list)
    seen: dict[tuple[str, str], int] = defaultdict(int)
    for row, call in enumerate(network.calls):
        seen[call.train, call.station] += 1
        by_train[call.train].append((call, seen[call.train, call.station], row))
    return [
        _Run(start, end, start_count, end_count, start_row, end_row, start.departure or 0, end.arrival or 0)
        for calls in by_train.values()
        for (start, start_count, start_row), (end, end_count, end_row) in pairwise(calls)
    ]


def _min_run(one: _Run, numerator: int, denominator: int) -> int:
    if one.start.min_run_s is not None:
        return one.start.min_run_s
    # In integers, because 0.95 * 30 is a hair under 28.5 in floating point and halves go up.
    return (2 * (one.arrival - one.departure) * numerator + denominator) // (2 * denominator)


def _min_dwell(one: _Run, default_s: int) -> int:
    if one.start.arrival is None:
        return 0
    if one.start.min_dwell_s is not None:
        return one.start.min_dwell_s
    return min(default_s, one.departure - one.start.arrival)


def _tracks(network: Description, listed: list[_Run]) -> tuple[Ints, tuple[str, ...], Ints, Ints]:
    rows = {(*sorted((row.origin, row.destination)), row.track): row for row in network.tracks}
    numbers: dict[tuple[str, ...], int] = {}
    track, headway_s, separation_s = [], [], []
    for one in listed:
        ends = (one.start.station, one.end.station)
        either_way = (*sorted(ends), one.start.track)
        row = rows.get(either_way)
        track.append(numbers.setdefault(either_way if row and row.single else (*ends, one.start.track), len(numbers)))
        headway_s.append((row and row.headway_s) or network.headway_s)
        separation_s.append((row and row.separation_s) or network.separation_s)
    return _ints(track), tuple(key[2] for key in numbers), _ints(headway_s), _ints(separation_s)


def _connections(network: Description, listed: list[_Run], departure: Ints, arrival: Ints) -> Connections:
    leaving = {(one.start.train, one.start.station, one.start_count): run for run, one in enumerate(listed)}
    reaching = {(one.end.train, one.end.station, one.end_count): run for run, one in enumerate(listed)}
    rows = []
    for row in network.connections:
        feeder = reaching[row.from_train, row.station, row.from_call]
        run = leaving[row.to_train, row.station, row.to_call]
        cycles = (departure[run] - arrival[feeder] - row.min_s) // network.period_s if network.period_s else 0
        price = BARRED if row.kind == "turn" or row.break_cost_s is None else row.break_cost_s
        rows.append((run, feeder + cycles * len(listed) - run, row.min_s, price, row.kind == "turn"))
    table = np.array(sorted(rows), dtype=np.int64).reshape(-1, 5).T.copy()
    return Connections(table[0], table[1], table[2], table[3], table[4].astype(bool))


def _pair_headways(network: Description, listed: list[_Run]) -> PairHeadways:
    leaving = {(one.start.train, one.start.station, one.start_count): run for run, one in enumerate(listed)}
    beside: dict[tuple[str, frozenset[str]], list[int]] = defaultdict(list)
    for run, one in enumerate(listed if network.headways else ()):
        beside[one.start.train, frozenset((one.start.station, one.end.station))].append(run)
    rows = []
    for row in network.headways:
        first = leaving[row.first_train, row.origin, row.call]
        for second in beside[row.second_train, frozenset((row.origin, row.destination))]:
            rows.append((first * len(listed) + second, row.departure_s or 0, row.arrival_s or 0, row.separation_s or 0))
    return PairHeadways(*np.array(sorted(rows), dtype=np.int64).reshape(-1, 4).T.copy())
