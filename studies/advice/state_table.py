"""A state that a person types: what has happened, and who is late."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from railmpc.models.clock import DAY_S, clock
from railmpc.models.diagnostics import Faults, quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import Number, Seconds, count, flag, text
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.tables import Column, needed, read_table
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.names import as_code
from railmpc.models.railway.network import Network
from railmpc.models.railway.runs import Runs
from railmpc.studies.advice.state import State, due, events_at, journey_of, journeys_by_train

WHICH_COLUMNS = (Column("cycle", Number(0, 10**6, whole=True)), Column("call", count))
COLUMNS = (
    needed("train", text),
    Column("station", text, default=""),
    Column("actual_arrival", parse_clock),
    Column("actual_departure", parse_clock),
    Column("delay_s", Seconds(-3600)),
    Column("platform", text, default=""),
    Column("cancelled", flag, default=False, also=("canceled",)),
    *WHICH_COLUMNS,
)
_LEEWAY_S = 300  # how early a train may be, when that decides which of its namesakes is meant
_FORGOTTEN_S = 900
_ROUNDING_S = 60  # by which a delay may differ from the actual time beside it


class _Report(NamedTuple):
    train: str
    station: str
    arrival: int | None
    departure: int | None
    delay_s: int | None
    platform: str
    cancelled: bool
    cycle: int | None
    call: int | None


def read_state_table(content: str, file: str, network: Network, now: int) -> State:
    """A train with actual times is where the last of them puts it: nothing later has happened to it yet."""
    state, faults, runs = State(network, now), Faults(file), network.runs
    journeys, named, late_now, cancelled_from = journeys_by_train(runs), set(), [], []
    for row in read_table(content, COLUMNS, faults):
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
            read = _at_station if report.station else _anywhere
            event, delay_s = read(state, report, journeys[report.train])
            _require_same_day(state, journey := journey_of(runs, event))
        except InputError as error:
            faults.add(row.number, str(error))
            continue
        state.reported.add(journey[0])
        if report.cancelled:
            cancelled_from.append((row.number, event))
        elif delay_s is not None:
            late_now.append((journey, delay_s))
    if state.unmatched and not named:
        raise InputError("\n".join(state.warnings[:20]).replace(", and is left out", ""))
    for number, event in cancelled_from:
        try:
            _cancel_from(state, event)
        except InputError as error:
            faults.add(number, str(error))
    faults.raise_any()
    state.matched, state.whole = len(named), not state.unmatched
    for journey, delay_s in late_now:
        _late_now(state, journey, max(0, delay_s))
    _stop_at_last_reports(state, {event for journey, _ in late_now for event in journey})
    return state


def call_events(
    network: Network, journey: list[int], station: str, call: int | None, arriving: bool, optional: bool = False
) -> list[int]:
    """A train's arrivals at a station that someone has typed, or its departures from there."""
    runs, station = network.runs, as_code(network, station)
    train, stations = (
        runs.train_of(run_of(journey[0])),
        [runs.station_of(event) for event in (journey[0], *journey[1::2])],
    )
    places = [place for place, own in enumerate(stations) if own == station]
    if not places:
        raise InputError(f"{train} does not call at {quoted(station)}{suggest(station, stations)}")
    places = places[call - 1 : call] if call else places
    events = [event for place in places for event in events_at(journey, place) if is_arrival(event) == arriving]
    if not events and not optional:
        raise InputError(f"{train} has no such {'arrival at' if arriving else 'departure from'} {station}")
    return events


def on_service_day(runs: Runs, time: int, event: int, now: int) -> int:
    """A typed time of day, with the days added that bring it nearest to its event: after midnight, 0:12 is 24:12."""
    near = now if runs.period_s else due(runs, event)
    return time + DAY_S * max(0, round((near - time) / DAY_S))


def _anywhere(state: State, report: _Report, journey: list[int]) -> tuple[int, int | None]:
    """A row without a station. Gives the first event of the train that it means, and how late that is now."""
    runs, delay_s = state.network.runs, max(0, report.delay_s or 0)
    if (
        report.platform
        or (report.arrival, report.departure) != (None, None)
        or (report.delay_s is None) != report.cancelled
    ):
        raise InputError("name the station, or give only delay_s for how late the train is now, or only cancelled")
    # Of its namesakes, it is the newest that is under way, or else the next to leave.
    start = meant(runs, journey[:1], report.cycle, state.now - delay_s)
    over = due(runs, journey_of(runs, start)[-1]) + delay_s < state.now
    return start + 2 * len(runs) * bool(over and runs.period_s and report.cycle is None), report.delay_s


def _at_station(state: State, report: _Report, journey: list[int]) -> tuple[int, int | None]:
    """A row with a station. Gives the train's last event there, and how late it is now if it has left."""
    runs, timed = state.network.runs, {}
    if (report.arrival, report.departure, report.delay_s, report.platform, report.cancelled) == (
        None,
        None,
        None,
        "",
        False,
    ):
        raise InputError("give an actual_arrival, an actual_departure, a delay_s, a platform or cancelled")
    arrivals, departures = (
        call_events(state.network, journey, report.station, report.call, arriving, optional=True)
        for arriving in (True, False)
    )
    for events, time, what in (
        (arrivals, report.arrival, "arrival at"),
        (departures, report.departure, "departure from"),
    ):
        if time is not None and events:
            time = on_service_day(runs, time, events[0], state.now)
            timed[meant(runs, events, report.cycle, time + _LEEWAY_S)] = time
        elif time is not None and (None in (report.arrival, report.departure) or not (arrivals or departures)):
            # Tables often repeat the one time at a train's ends, so only a time on its own is at fault.
            raise InputError(f"{report.train} has no such {what} {report.station}")
    for event, time in timed.items():
        _note_time(state, report, event, time)
    if timed:
        event = list(timed)[-1]
    else:
        # At its last station a train can only be late in arriving.
        events = departures or call_events(state.network, journey, report.station, report.call, True)
        event = meant(runs, events, report.cycle, state.now - (report.delay_s or 0) + 3 * runs.period_s // 4)
    journey = journey_of(runs, event)
    there = events_at(journey, (journey.index(event) + 1) // 2)
    if report.platform:
        _note_platform(state, report, there)
    event = there[-1]
    if report.delay_s is None:
        return event, None
    if event not in timed or timed[event] > state.now:
        state.hold(event, max(state.now, due(runs, event) + report.delay_s))
    elif abs(timed[event] - due(runs, event) - report.delay_s) > _ROUNDING_S:
        state.warnings.append(
            f"{report.train} at {report.station}: delay_s does not agree with {clock(timed[event])}, "
            "so it is taken as how late the train is now"
        )
        return event, report.delay_s
    return event, None


def _note_time(state: State, report: _Report, event: int, time: int) -> None:
    if time > state.now + DAY_S // 2:
        raise _after_midnight(state)
    if time > state.now:
        state.hold(event, time)
        state.warnings.append(
            f"{report.train} at {report.station}: {clock(time)} is still to come, so it is a forecast"
        )
    elif state.happened.setdefault(event, time) != time:
        raise InputError(f"an earlier row has {report.train} there at {clock(state.happened[event])}; keep one")


def _note_platform(state: State, report: _Report, events: list[int]) -> None:
    network = state.network
    station = network.runs.station_of(events[0])
    known = {call.platform for call in network.calls if call.station == station} - {""}
    known |= {row.platform for row in network.platforms if row.station == station}
    if report.platform not in known:
        state.warnings.append(
            f"{report.train} at {report.station}: the network has no platform {quoted(report.platform)} there, "
            f"so it is taken to be one more{suggest(report.platform, known)}"
        )
    for event in events:
        if state.platforms.setdefault(event, report.platform) != report.platform:
            raise InputError(f"an earlier row has {report.train} at platform {state.platforms[event]} there; keep one")


def _require_same_day(state: State, journey: list[int]) -> None:
    """A train that is due in half a day, and under way a day from now, shows that the present time lacks 24 hours."""
    first, last = (due(state.network.runs, event) for event in (journey[0], journey[-1]))
    if first - DAY_S // 2 > state.now and state.now + DAY_S < last + DAY_S // 8:
        raise _after_midnight(state)


def _after_midnight(state: State) -> InputError:
    remedy = f"after midnight the day goes on, so give the present time as {clock(state.now + DAY_S)}"
    return InputError(f"that is over 12 hours after {clock(state.now)}; {remedy}")


def _cancel_from(state: State, event: int) -> None:
    """From this event to the train's end, or to the next station that it is reported to leave or wait at."""
    journey = journey_of(state.network.runs, event)
    for departure in journey[journey.index(event) + is_arrival(event) :: 2]:
        if departure != event and (departure in state.happened or departure in state.not_before):
            break
        if departure in state.happened or departure + 1 in state.happened:
            raise InputError(
                f"another row has it on {state.network.runs.place_of(run_of(departure))}; name the station where it "
                "ends, and report its departure from any where it starts again"
            )
        state.cancelled.add(run_of(departure))


def meant(runs: Runs, events: Sequence[int], cycle: int | None, by: int) -> int:
    """Of these events in all cycles, the last that is due `by` then, or else the first."""
    if runs.period_s:
        firsts = [event % (2 * len(runs)) for event in events]
        cycles = [max(0, (by - due(runs, event)) // runs.period_s) if cycle is None else cycle for event in firsts]
        events = [event + 2 * len(runs) * lap for event, lap in zip(firsts, cycles, strict=True)]
    elif cycle:
        raise InputError(f"cycle is {cycle}, but the timetable has no period and runs once; leave it empty")
    events = sorted(events, key=lambda event: due(runs, event))
    return next((event for event in reversed(events) if due(runs, event) <= by), events[0])


def _late_now(state: State, journey: list[int], delay_s: int) -> None:
    """Put a train where its timetable was so long ago."""
    known = [place for place, event in enumerate(journey) if event in state.happened]
    latest = state.happened[journey[known[-1]]] if known else 0
    for event in journey[known[-1] + 1 if known else 0 :]:
        latest = max(latest, due(state.network.runs, event) + delay_s, state.not_before.get(event, 0))
        if latest >= state.now:
            state.hold(event, latest)
            break
        state.implied[event] = latest


def _stop_at_last_reports(state: State, placed: set[int]) -> None:
    runs, forgotten = state.network.runs, []
    for journey in state.journeys():
        known = [place for place, event in enumerate(journey) if event in state.happened]
        if not known or known[-1] + 1 == len(journey) or journey[0] in placed:
            continue
        last, following = journey[known[-1] : known[-1] + 2]
        expected = due(runs, following) + state.happened[last] - due(runs, last)
        if expected + _FORGOTTEN_S < state.now and following not in state.not_before:
            forgotten.append(f"{runs.train_of(run_of(last))} at {runs.station_of(last)}")
        state.hold(following, state.now)
    state.warn("Taken to have got no further than their last report, which is long ago", forgotten)
