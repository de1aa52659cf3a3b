"""What is reported of the trains at one moment. Run `s` has the events `2 * s`, its departure, and `2 * s + 1`."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from railmpc.models.clock import clock
from railmpc.models.diagnostics import listed
from railmpc.models.railway.network import Network
from railmpc.models.railway.runs import Runs


@dataclass(eq=False)
class State:
    """Times are seconds from time 0. The first three mappings give the times of the events that are reported."""

    network: Network  # without the trains that are cancelled
    now: int
    happened: dict[int, int] = field(default_factory=dict)
    implied: dict[int, int] = field(default_factory=dict)  # has happened too, at about this time
    not_before: dict[int, int] = field(default_factory=dict)  # `now` or later says that it has yet to happen
    matched: int = 0
    unmatched: list[str] = field(default_factory=list)
    cancelled: frozenset[str] = frozenset()
    skipped: frozenset[tuple[str, int]] = frozenset()  # calls, by their train and their number in it from 0
    warnings: list[str] = field(default_factory=list)
    date: datetime.date | None = None  # the service day of a live feed
    timestamp: int | None = None  # of a live feed, in POSIX seconds

    def hold(self, event: int, until: int) -> None:
        """Note that an event is no earlier than this."""
        self.not_before[event] = max(until, self.not_before.get(event, 0))

    def warn(self, what: str, cases: list[str]) -> None:
        """Add one warning for all these cases, if there are any."""
        if cases:
            self.warnings.append(f"{what}: {listed(list(dict.fromkeys(cases)))}")

    def journeys(self) -> list[list[int]]:
        """The events of each train that has a report."""
        journeys, seen = [], set[int]()
        for event in (*self.happened, *self.implied, *self.not_before):
            if event not in seen:
                journeys.append(journey_of(self.network.runs, event))
                seen.update(journeys[-1])
        return journeys


def due(runs: Runs, event: int) -> int:
    """An event's scheduled time."""
    cycle, run = divmod(event >> 1, len(runs))
    return int((runs.arrival if event & 1 else runs.departure)[run]) + cycle * runs.period_s


def journey_of(runs: Runs, event: int) -> list[int]:
    """All events of this one's train in running order, from time 0 on."""
    serial, size = event >> 1, len(runs)
    while (step := int(runs.previous[serial % size])) and serial + step >= 0:
        serial += step
    events = [2 * serial, 2 * serial + 1]
    while step := int(runs.following[serial % size]):
        serial += step
        events += [2 * serial, 2 * serial + 1]
    return events


def journeys_by_train(runs: Runs) -> dict[str, list[int]]:
    """The events of each train. In a timetable that repeats, they are those of its first whole journey."""
    starts = (runs.previous == 0).nonzero()[0].tolist()
    return {runs.train_of(start): journey_of(runs, 2 * start) for start in starts}


def contradictions(state: State) -> Iterator[str]:
    """What has happened against the network's rules. It is taken as it is, since the past cannot be argued with."""
    runs, happened = state.network.runs, state.happened
    on_track: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for event, time in happened.items():
        train, station, run = runs.train_of(event >> 1), runs.station_of(event), (event >> 1) % len(runs)
        before = event - 1 if event & 1 else event + 2 * int(runs.previous[run]) + 1
        least_s = (runs.min_run_s if event & 1 else runs.min_dwell_s)[run]
        if time < due(runs, event) and not (event & 1 and state.network.early_arrival):
            yield f"{train} {'reached' if event & 1 else 'left'} {station} early, at {clock(time)}"
        elif (event & 1 or runs.previous[run]) and before in happened and time - happened[before] < least_s:
            yield f"{train} took less than its minimum {'to' if event & 1 else 'at'} {station}"
        if not event & 1:
            on_track[runs.track[run]].append((time, event >> 1))
    for entries in on_track.values():
        for (left, first), (time, second) in pairwise(sorted(entries)):
            one, other = first % len(runs), second % len(runs)
            if runs.origin[one] == runs.origin[other]:
                free = left + runs.headway_s[other] * (not state.network.headways)
            else:
                free = happened.get(2 * first + 1, left) + runs.separation_s[other]
            if time < free:
                yield f"{runs.train_of(second)} entered {runs.place_of(second)} too soon after {runs.train_of(first)}"
