"""What is reported of the trains at one moment. Runs and events are numbered as in `models/numbering.py`."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

from railmpc.models.clock import DAY_S, clock
from railmpc.models.diagnostics import listed
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.network import Network
from railmpc.models.railway.runs import Runs

if TYPE_CHECKING:
    from railmpc.models.formats.gtfs.feed_stops import FeedTrip


@dataclass(eq=False)
class State:
    """Times are seconds from time 0. The first three mappings give the times of the events that are reported."""

    network: Network
    now: int
    happened: dict[int, int] = field(default_factory=dict)
    implied: dict[int, int] = field(default_factory=dict)  # has happened too, at about this time
    not_before: dict[int, int] = field(default_factory=dict)  # `now` or later says that it has yet to happen
    platforms: dict[int, str] = field(default_factory=dict)  # by event
    skipped: set[int] = field(default_factory=set)  # the events at stops that a train passes after all
    cancelled: set[int] = field(default_factory=set)  # runs
    vehicles: dict[int, int] = field(default_factory=dict)  # for a run after a short turn: the run that brings its own
    swapped: set[int] = field(default_factory=set)  # the runs that left before their planned vehicle came
    reported: set[int] = field(default_factory=set)  # the first event of each train whose times are reported
    matched: int = 0
    unmatched: list[str] = field(default_factory=list)
    whole: bool = True  # no report had to be left out
    warnings: list[str] = field(default_factory=list)
    date: datetime.date | None = None  # the service day of a live feed
    timestamp: int | None = None  # of a live feed, in POSIX seconds
    descriptors: dict[FeedTrip, Any] = field(default_factory=dict)  # how a live feed named each trip

    def hold(self, event: int, until: int) -> None:
        """Note that an event is no earlier than this."""
        self.not_before[event] = max(until, self.not_before.get(event, 0))

    def warn(self, what: str, cases: list[str]) -> None:
        """Add one warning for all these cases, if there are any."""
        if cases:
            self.warnings.append(f"{what}: {listed(list(dict.fromkeys(cases)))}")

    def journeys(self) -> list[list[int]]:
        """The events of each train that has a time. One that is cancelled in the middle counts as two."""
        events = (*self.happened, *self.implied, *self.not_before)
        return [part for journey in journeys_of(self.network.runs, events) for part in self.parts_run(journey)]

    def parts_run(self, journey: list[int]) -> list[list[int]]:
        """A train's events without the cancelled ones, in unbroken parts."""
        parts = groupby(journey, lambda event: run_of(event) in self.cancelled)
        return [list(part) for cancelled, part in parts if not cancelled]


def due(runs: Runs, event: int) -> int:
    """An event's scheduled time."""
    cycle, run = divmod(run_of(event), len(runs))
    return int((runs.arrival if is_arrival(event) else runs.departure)[run]) + cycle * runs.period_s


def journey_of(runs: Runs, event: int) -> list[int]:
    """All events of this one's train in running order, from time 0 on."""
    serial, size = run_of(event), len(runs)
    while (step := int(runs.previous[serial % size])) and serial + step >= 0:
        serial += step
    events = [2 * serial, 2 * serial + 1]
    while step := int(runs.following[serial % size]):
        serial += step
        events += [2 * serial, 2 * serial + 1]
    return events


def journeys_of(runs: Runs, events: Iterable[int]) -> list[list[int]]:
    """The journey of each train that has any of these events, once."""
    journeys, seen = [], set[int]()
    for event in events:
        if event not in seen:
            journeys.append(journey_of(runs, event))
            seen.update(journeys[-1])
    return journeys


def events_at(journey: list[int], place: int) -> list[int]:
    """The arrival and departure at a train's call with this number, from 0. Its two ends have only one."""
    return journey[max(0, 2 * place - 1) : 2 * place + 1]


def journeys_by_train(runs: Runs) -> dict[str, list[int]]:
    """The events of each train. In a timetable that repeats, they are those of its first whole journey."""
    starts = (runs.previous == 0).nonzero()[0].tolist()
    return {runs.train_of(start): journey_of(runs, 2 * start) for start in starts}


def contradictions(state: State) -> Iterator[str]:
    """What has happened against the network's rules. It is taken as it is, since the past cannot be argued with."""
    runs, happened = state.network.runs, state.happened
    on_track: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for event, time in happened.items():
        train, station, run = runs.train_of(run_of(event)), runs.station_of(event), run_of(event) % len(runs)
        if is_arrival(event):
            if time < due(runs, event) and not state.network.early_arrival:
                yield f"{train} reached {station} early, at {clock(time)}"
            elif time - happened.get(event - 1, -DAY_S) < runs.min_run_s[run]:
                yield f"{train} took less than its minimum to {station}"
            continue
        on_track[runs.track[run]].append((time, run_of(event)))
        arrived = happened.get(event + 2 * int(runs.previous[run]) + 1) if runs.previous[run] else None
        if time < due(runs, event):
            yield f"{train} left {station} early, at {clock(time)}"
        elif arrived is not None and time - arrived < runs.min_dwell_s[run]:
            yield f"{train} took less than its minimum at {station}"
    for entries in on_track.values():
        for (left, first), (time, second) in pairwise(sorted(entries)):
            one, other = first % len(runs), second % len(runs)
            if runs.origin[one] == runs.origin[other]:
                free = left + runs.headway_s[other] * (not state.network.headways)
            else:
                free = happened.get(2 * first + 1, left) + runs.separation_s[other]
            if time < free:
                yield f"{runs.train_of(second)} entered {runs.place_of(second)} too soon after {runs.train_of(first)}"


def overruled(state: State) -> Iterator[str]:
    """Where a train is said to be still to come, though another report has it there or further on."""
    runs = state.network.runs
    for journey in state.journeys():
        last = max((place for place, event in enumerate(journey) if event in state.happened), default=-1)
        for event in journey[: last + 1]:
            if state.not_before.get(event, 0) >= state.now:
                yield f"{runs.train_of(run_of(event))} at {runs.station_of(event)}"
