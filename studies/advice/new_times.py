"""The new times of the trains that advice affects: as rows, as a CSV file, and as GTFS-Realtime trip updates."""

from __future__ import annotations

import os
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from railmpc.models.clock import clock, full_clock
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed_stops import FeedStops
from railmpc.models.formats.tables.cells import spreadsheet_safe
from railmpc.models.formats.tables.tables import write_table
from railmpc.models.saving import check_writable, replacing
from railmpc.studies.advice.advising import Advice
from railmpc.studies.advice.service_day import time_zero
from railmpc.studies.advice.state import journey_of

LATE_S = 30  # a train that is less late than this rounds to on time
_FEED_SUFFIXES = (".pb", ".pbf", ".bin")


class NewTime(NamedTuple):
    """An event that is still to come."""

    event: int
    place: int  # of its call among the train's, from 0
    station: str
    due: int
    expected: int | None  # or it is cancelled
    platform: str
    counts: bool  # its delay has a cost, which at a passing point it has not


def affected_trains(advice: Advice) -> list[tuple[str, list[NewTime]]]:
    """The trains that will be late or get an order, the latest first, each with its events up to the horizon."""
    window, runs, first = advice.window, advice.window.network.runs, 2 * advice.window.runs.start
    routes, ordered = window.itinerary(advice.orders), {one.event for one in advice.instructions}
    due, expected = window.scheduled.tolist(), advice.expected.tolist()
    weights = window.network.rules.weight[window.network.rules.events_of(window.runs)[0]]
    waiting = {first + index for index in range(len(expected)) if not window.past[index]}
    trains = []
    for event in sorted(waiting):
        if event not in waiting or (expected[event - first] - due[event - first] < LATE_S and event not in ordered):
            continue
        times = []
        for number, own in enumerate(journey_of(runs, event)):
            if own in waiting:
                waiting.remove(own)
                index, platforms = own - first, (routes.departure_platform, routes.arrival_platform)[own & 1]
                new = None if routes.cancelled[index >> 1] else expected[index]
                call = (number + 1) // 2, runs.station_of(own)
                times.append(NewTime(own, *call, due[index], new, platforms[index >> 1], weights[index] > 0))
        trains.append((runs.train_of(event >> 1), times))
    return sorted(trains, key=lambda train: -most_delay(train[1]))


def most_delay(times: list[NewTime]) -> int:
    """The longest delay among these events."""
    return max((one.expected - one.due for one in times if one.expected is not None), default=0)


def check_out(path: str | os.PathLike[str]) -> None:
    """Refuse a file that `write_advice` could not write."""
    if Path(path).suffix.lower() not in (".csv", *_FEED_SUFFIXES):
        raise InputError(f"cannot write {path}: end its name in .csv for a table, or in .pb for GTFS-Realtime")
    check_writable(path)


def write_advice(advice: Advice, stops: FeedStops, path: str | os.PathLike[str]) -> None:
    """Replace the file in one step, so that a program which follows it never reads half of one."""
    if Path(path).suffix.lower() in _FEED_SUFFIXES:
        data = _trip_updates(advice, stops)
    else:
        table = _table(advice)
        data = table.encode("utf-8" if table.isascii() else "utf-8-sig")
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def _table(advice: Advice) -> str:
    events = [f"{when}_{event}" for when in ("planned", "expected") for event in ("arrival", "departure")]
    names = ["train", "station", *events, "delay_s", "platform", "cancelled", "orders"]
    rows = [{"train": train, "cancelled": "1"} for train in sorted(advice.state.cancelled)]
    for train, times in affected_trains(advice):
        calls: dict[int, dict[str, str]] = {}
        for one in times:
            row = calls.setdefault(one.place, {"train": train, "station": one.station, "orders": "", "cancelled": "0"})
            event = "arrival" if one.event & 1 else "departure"
            row[f"planned_{event}"] = clock(one.due)
            if one.expected is None or (train, one.place) in advice.state.skipped:
                row["cancelled"] = "1"
            else:
                row |= {f"expected_{event}": clock(one.expected), "delay_s": str(one.expected - one.due)}
            orders = [str(given.change) for given in advice.instructions if given.event == one.event]
            row |= {"orders": "; ".join(filter(None, (row["orders"], *orders))), "platform": one.platform}
        rows += calls.values()
    cells = (
        [row.get(name, "") if name == "delay_s" else spreadsheet_safe(row.get(name, "")) for name in names]
        for row in rows
    )
    return write_table(names, cells)


def _trip_updates(advice: Advice, stops: FeedStops) -> bytes:
    """Each event has its delay, and its time too if the state came from a feed and so has a date."""
    from google.transit import gtfs_realtime_pb2 as realtime

    state, feed = advice.state, realtime.FeedMessage()
    zero = time_zero(state.network, state.date) if state.date else None
    feed.header.gtfs_realtime_version, feed.header.incrementality = "2.0", realtime.FeedHeader.FULL_DATASET
    feed.header.timestamp = int(time.time()) if zero is None else zero + state.now
    # Where the timetable repeats, a feed can name only one train of a name: the latest.
    trains = dict(reversed(affected_trains(advice)))
    numbers: Counter[str] = Counter()
    for trip_id, start, own in ((trip.trip_id, trip.start, trip.stops) for trip in stops.trips):
        cancelled = all(stop.train in state.cancelled for stop in own)
        calls = [(stop, [one for one in trains.get(stop.train, ()) if one.place == stop.place]) for stop in own]
        if not cancelled and not any(times for _, times in calls):
            continue
        numbers[trip_id] += 1
        update = feed.entity.add(id=f"{trip_id}:{numbers[trip_id]}").trip_update
        update.trip.trip_id = trip_id
        if start is not None:
            update.trip.start_time = full_clock(start)
        if state.date:
            update.trip.start_date = f"{state.date:%Y%m%d}"
        if cancelled or all(times and all(one.expected is None for one in times) for _, times in calls):
            update.trip.schedule_relationship = realtime.TripDescriptor.CANCELED
            continue
        for stop, times in (call for call in calls if call[1]):
            at = update.stop_time_update.add(stop_id=stop.stop_id, stop_sequence=stop.sequence)
            made = [(one, one.expected) for one in times if one.expected is not None]
            if not made or stop[:2] in state.skipped:
                at.schedule_relationship = at.SKIPPED
                continue
            for one, expected in made:
                told = at.arrival if one.event & 1 else at.departure
                told.delay = expected - one.due
                if zero is not None:
                    told.time = zero + expected
    return feed.SerializeToString()
