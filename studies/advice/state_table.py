"""A state that a person types: what has happened, and who is late."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from railmpc.models.clock import clock
from railmpc.models.diagnostics import Faults, quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import Number, Seconds, count, text
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.tables import Column, needed, read_table
from railmpc.models.railway.network import Network
from railmpc.models.railway.runs import Runs
from railmpc.studies.advice.state import State, due, journey_of, journeys_by_train

_COLUMNS = (
    needed("train", text),
    Column("station", text, default=""),
    Column("actual_arrival", parse_clock),
    Column("actual_departure", parse_clock),
    Column("delay_s", Seconds(-3600)),
    Column("cycle", Number(0, 10**6, whole=True)),
    Column("call", count),
)
_LEEWAY_S = 300  # how early a train may be, when that decides which of its namesakes is meant
_FORGOTTEN_S = 900


class _Report(NamedTuple):
    train: str
    station: str
    arrival: int | None
    departure: int | None
    delay_s: int | None
    cycle: int | None
    call: int | None


def read_state_table(content: str, file: str, network: Network, now: int) -> State:
    """A train with actual times is where the last of them puts it: nothing later has happened to it yet."""
    state, faults, runs = State(network, now), Faults(file), network.runs
    journeys, named, late_now = journeys_by_train(runs), set(), []
    for row in read_table(content, _COLUMNS, faults):
        if not row.sound:
            continue
        report = _Report(*row.values)
        if report.train not in journeys:
            if report.train not in state.unmatched:
                state.unmatched.append(report.train)
                cause = f"{quoted(report.train)} is no train of {network.name}, and is left out"
                state.warnings.append(f"{file}, row {row.number}: {cause}{suggest(report.train, journeys)}")
            continue
        named.add(report.train)
        try:
            if report.station:
                _at_station(state, report, journeys[report.train])
            elif report.delay_s is None or (report.arrival, report.departure) != (None, None):
                raise InputError("name the station, or give only delay_s for how late the train is now")
            else:
                late_now.append(report)
        except InputError as error:
            faults.add(row.number, str(error))
    if state.unmatched and not named:
        raise InputError("\n".join(state.warnings[:20]).replace(", and is left out", ""))
    faults.raise_any()
    state.matched = len(named)
    placed = {_late_now(state, report, journeys[report.train]) for report in late_now}
    _stop_at_last_reports(state, placed)
    return state


def _at_station(state: State, report: _Report, journey: list[int]) -> None:
    runs = state.network.runs
    if (report.arrival, report.departure, report.delay_s) == (None, None, None):
        raise InputError("give an actual_arrival, an actual_departure or a delay_s")
    for arriving, time in ((True, report.arrival), (False, report.departure)):
        # Tables often repeat the one time at a train's ends.
        if time is None or not (
            events := _events_at(runs, report, journey, arriving, optional=None not in report[2:4])
        ):
            continue
        event = _meant(runs, events, report.cycle, time + _LEEWAY_S)
        if time > state.now:
            state.hold(event, time)
            state.warnings.append(
                f"{report.train} at {report.station}: {clock(time)} is still to come, so it is a forecast"
            )
        elif state.happened.setdefault(event, time) != time:
            raise InputError(f"an earlier row has {report.train} there at {clock(state.happened[event])}; keep one")
    if report.delay_s is not None and report.departure is None:
        # At its last station a train can only be late in arriving.
        events = _events_at(runs, report, journey, False, optional=True) or _events_at(runs, report, journey, True)
        ahead_s = 3 * runs.period_s // 4
        event = _meant(runs, events, report.cycle, (report.arrival or state.now - report.delay_s) + ahead_s)
        state.hold(event, max(state.now, due(runs, event) + report.delay_s))


def _events_at(runs: Runs, report: _Report, journey: list[int], arriving: bool, optional: bool = False) -> list[int]:
    """The train's arrivals at that station, or its departures from there."""
    stations = [runs.station_of(event) for event in (journey[0], *journey[1::2])]
    calls = [call for call, station in enumerate(stations) if station == report.station]
    if not calls:
        raise InputError(f"{report.train} does not call at {quoted(report.station)}{suggest(report.station, stations)}")
    calls = calls[report.call - 1 : report.call] if report.call else calls
    events = [journey[2 * call - arriving] for call in calls if 0 <= 2 * call - arriving < len(journey)]
    if not events and not optional:
        raise InputError(
            f"{report.train} has no such {'arrival at' if arriving else 'departure from'} {report.station}"
        )
    return events


def _meant(runs: Runs, events: Sequence[int], cycle: int | None, by: int) -> int:
    """Of these events in all cycles, the last that is due `by` then, or else the first."""
    if runs.period_s:
        firsts = [event % (2 * len(runs)) for event in events]
        cycles = [max(0, (by - due(runs, event)) // runs.period_s) if cycle is None else cycle for event in firsts]
        events = [event + 2 * len(runs) * lap for event, lap in zip(firsts, cycles, strict=True)]
    elif cycle:
        raise InputError(f"cycle is {cycle}, but the timetable has no period and runs once; leave it empty")
    events = sorted(events, key=lambda event: due(runs, event))
    return next((event for event in reversed(events) if due(runs, event) <= by), events[0])


def _late_now(state: State, report: _Report, journey: list[int]) -> int:
    """Put a train where its timetable was so long ago, and give the first event of its journey."""
    runs, delay_s = state.network.runs, max(0, report.delay_s or 0)
    if runs.period_s:
        # Of its namesakes, it is the newest that is under way, or else the next to leave.
        start = _meant(runs, journey[:1], report.cycle, state.now - delay_s)
        over = due(runs, journey_of(runs, start)[-1]) + delay_s < state.now
        journey = journey_of(runs, start + 2 * len(runs) * (over and report.cycle is None))
    known = [place for place, event in enumerate(journey) if event in state.happened]
    latest = state.happened[journey[known[-1]]] if known else 0
    for event in journey[known[-1] + 1 if known else 0 :]:
        latest = max(latest, due(runs, event) + delay_s, state.not_before.get(event, 0))
        if latest >= state.now:
            state.hold(event, latest)
            break
        state.implied[event] = latest
    return journey[0]


def _stop_at_last_reports(state: State, placed: set[int]) -> None:
    runs, forgotten = state.network.runs, []
    for journey in state.journeys():
        known = [place for place, event in enumerate(journey) if event in state.happened]
        if not known or known[-1] + 1 == len(journey) or journey[0] in placed:
            continue
        last, following = journey[known[-1] : known[-1] + 2]
        expected = due(runs, following) + state.happened[last] - due(runs, last)
        if expected + _FORGOTTEN_S < state.now and following not in state.not_before:
            forgotten.append(f"{runs.train_of(last >> 1)} at {runs.station_of(last)}")
        state.hold(following, state.now)
    state.warn("Taken to have got no further than their last report, which is long ago", forgotten)
