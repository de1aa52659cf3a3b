"""A state from a GTFS-Realtime feed of trip updates."""

from __future__ import annotations

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError
from google.transit import gtfs_realtime_pb2 as realtime

from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed_stops import FeedStop, FeedStops
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.railway.network import Network, only_trains
from railmpc.studies.advice.service_day import time_zero, zone_of
from railmpc.studies.advice.state import State, due, journeys_by_train

_TRIP, _STOP = realtime.TripDescriptor, realtime.TripUpdate.StopTimeUpdate
_CALLED_OFF = (_TRIP.CANCELED, _TRIP.DELETED)
_FURTHEST_S = 12 * 3600  # a time further from its schedule belongs to another day
_LAST_TIMESTAMP = 2**33
_NEAR_S = 3 * 3600


class _Trip(NamedTuple):
    """A trip update, the trip's stops, and the update for each stop that has one."""

    update: Any
    stops: list[FeedStop]
    at: dict[int, Any]


def parse_feed(data: bytes) -> Any:
    """The `FeedMessage` in these bytes, or `None` if they hold something else."""
    feed = realtime.FeedMessage()
    try:
        feed.ParseFromString(data)
    except DecodeError:
        return None
    return feed if feed.header.HasField("gtfs_realtime_version") else None


def read_trip_updates(feed: Any, source: str, network: Network, stops: FeedStops, now: int | None) -> State:
    """Times up to the feed's own are facts. Later ones, and delays that carry on, say that a train is no earlier."""
    if network.period_s:
        raise InputError(
            f"{network.name} repeats, and a live feed needs the timetable of one day; import its GTFS feed"
        )
    if feed.header.incrementality == realtime.FeedHeader.DIFFERENTIAL:
        raise InputError(f"{source} holds only changes (DIFFERENTIAL), and the whole state is needed")
    updates = [entity.trip_update for entity in feed.entity if entity.HasField("trip_update") and not entity.is_deleted]
    timestamp = feed.header.timestamp or max((update.timestamp for update in updates), default=0)
    if timestamp > _LAST_TIMESTAMP or not (timestamp or now is not None):
        raise InputError(
            f"{source} has no usable timestamp in seconds{'' if timestamp else '; give the time with --now'}"
        )
    found = [(update, _stops_of(update.trip, stops)) for update in updates]
    date = _service_day(network, stops, found, timestamp)
    zero = time_zero(network, date)
    now = timestamp - zero if now is None else now

    trips, unmatched, lost = [], [], list[str]()
    for update, own in found:
        if own and update.trip.start_date in ("", f"{date:%Y%m%d}"):
            trips.append(_Trip(update, own, dict(_place_updates(update, own, stops, lost))))
        else:
            unmatched.append(str(update.trip.trip_id or update.trip.route_id))
    if unmatched and not trips:
        raise InputError(
            f"{source}: none of its {len(unmatched):,} trips, such as {unmatched[0]!r}, is in {network.name} on "
            f"{date}; import the GTFS feed that goes with it, for that date"
        )
    cancelled, skipped = _called_off(trips, stops)
    state = State(_amended(network, cancelled, skipped), now, matched=len(trips), unmatched=unmatched)
    state.cancelled, state.skipped, state.date, state.timestamp = cancelled, skipped, date, timestamp or None
    journeys, known = journeys_by_train(state.network.runs), min(now, timestamp - zero) if timestamp else now
    running = (trip for trip in trips if trip.update.trip.schedule_relationship not in _CALLED_OFF)
    wild = [trip.update.trip.trip_id for trip in running if not _note_times(state, trip, journeys, zero, known)]

    if stops.date and stops.date != str(date):
        state.warnings.append(f"{network.name} is the timetable of {stops.date}, and the feed is for {date}")
    if not updates:
        state.warnings.append(f"{source} has no trip updates, so every train is taken to be on time")
    state.warn("Left out, since they are not in the timetable of that day", unmatched)
    state.warn("Trips with updates for stops that they do not have, which are left out", lost)
    state.warn("Trips with times over 12 hours from the timetable, which are left out", wild)
    turns = (row for row in network.connections if row.kind == "turn" and row.to_train not in cancelled)
    state.warn(
        "Taken to get another vehicle, since theirs is cancelled",
        [t.to_train for t in turns if t.from_train in cancelled],
    )
    return state


def _stops_of(trip: Any, stops: FeedStops) -> list[FeedStop]:
    """An added or duplicated trip is another train than the timetable's, even under the same id."""
    if trip.schedule_relationship not in (_TRIP.SCHEDULED, _TRIP.UNSCHEDULED, *_CALLED_OFF):
        return []
    try:
        start = parse_clock(trip.start_time)
    except InputError:
        start = None
    return next((own.stops for own in stops.trips if own.trip_id == trip.trip_id and own.start in (start, None)), [])


def _service_day(
    network: Network, stops: FeedStops, found: list[tuple[Any, list[FeedStop]]], timestamp: int
) -> datetime.date:
    """Today, or yesterday if more of the trips belong to that: after midnight the last trains still run."""
    named = Counter(update.trip.start_date for update, own in found if own)
    if not timestamp:
        try:
            return datetime.date.fromisoformat(max(filter(None, named), key=named.__getitem__, default=stops.date))
        except ValueError:
            raise InputError("the feed has no timestamp and no start_date, so its day is unknown") from None
    departures = {call.train: call.departure for call in reversed(network.calls)}
    undated = [departures[own[0].train] or 0 for update, own in found if own and not update.trip.start_date]

    def trips_on(date: datetime.date) -> int:
        now = timestamp - time_zero(network, date)
        return named[f"{date:%Y%m%d}"] + sum(now - _FURTHEST_S < start < now + _NEAR_S for start in undated)

    today = datetime.datetime.fromtimestamp(timestamp, zone_of(network)).date()
    return max((today, today - datetime.timedelta(1)), key=trips_on)


def _place_updates(update: Any, own: list[FeedStop], stops: FeedStops, lost: list[str]) -> Iterator[tuple[int, Any]]:
    """Each stop's update. Where its stop_sequence and its stop_id disagree, the stop_id is believed."""
    begin = 0
    for at in update.stop_time_update:
        station = stops.stations.get(at.stop_id)
        numbered = [
            p for p, stop in enumerate(own) if at.HasField("stop_sequence") and stop.sequence == at.stop_sequence
        ]
        named = [p for p, stop in enumerate(own) if stop.station == station]
        places = [p for p in numbered if p in named or station is None] or [p for p in named if p >= begin] or named
        if places:
            begin = places[0] + 1
            yield places[0], at
        else:
            lost.append(update.trip.trip_id)


def _called_off(trips: list[_Trip], stops: FeedStops) -> tuple[frozenset[str], frozenset[tuple[str, int]]]:
    """The trains that are cancelled, and the calls that are skipped. A train may carry several coupled trips."""
    served = Counter(stop[:2] for own in stops.trips for stop in own.stops)
    for trip in trips:
        whole = trip.update.trip.schedule_relationship in _CALLED_OFF
        skipping = (place for place, at in trip.at.items() if at.schedule_relationship == _STOP.SKIPPED)
        served.subtract(trip.stops[place][:2] for place in (range(len(trip.stops)) if whole else skipping))
    skipped = {call for call, trips_left in served.items() if trips_left <= 0}
    cancelled = {train for train, _ in skipped} - {train for train, _ in served.keys() - skipped}
    return frozenset(cancelled), frozenset(call for call in skipped if call[0] not in cancelled)


@lru_cache(maxsize=2)
def _amended(network: Network, cancelled: frozenset[str], skipped: frozenset[tuple[str, int]]) -> Network:
    """Without the cancelled trains. A skipped stop takes no time, costs no delay and has no transfers."""
    if not cancelled and not skipped:
        return network
    calls, passed, places = [], set(), defaultdict[str, int](int)
    for call in network.calls:
        if (call.train, places[call.train]) in skipped:
            call = replace(call, min_dwell_s=0, weight=0)
            passed.add((call.train, call.station))
        places[call.train] += 1
        calls.append(call)
    if not (running := places.keys() - cancelled):
        raise InputError(f"every train of {network.name} is cancelled")
    connections = tuple(
        row
        for row in network.connections
        if row.kind == "turn" or not passed & {(row.from_train, row.station), (row.to_train, row.station)}
    )
    return only_trains(replace(network, calls=tuple(calls), connections=connections), running)


def _note_times(state: State, trip: _Trip, journeys: dict[str, list[int]], zero: int, known: int) -> bool:
    """A delay carries on to the later stops, through skipped ones, until another update or one without data.

    What is told of the time up to `known` is a fact. Returns whether all the trip's times could be used.
    """
    runs, sound, told_before = state.network.runs, True, False
    delay_s, last_left = trip.update.delay if trip.update.HasField("delay") else None, None
    for place, stop in enumerate(trip.stops):
        at, journey = trip.at.get(place, _STOP()), journeys.get(stop.train)
        if at.schedule_relationship == _STOP.NO_DATA:
            delay_s = None
        if not journey or at.schedule_relationship in (_STOP.SKIPPED, _STOP.NO_DATA):
            continue
        for event, told in _events_told(journey, stop.place, at):
            given = told.time - zero - due(runs, event) if told.time else told.delay if told.HasField("delay") else None
            if given is not None and abs(given) > _FURTHEST_S:
                given, sound = None, False
            delay_s = delay_s if given is None else given
            if delay_s is None:
                continue
            # Feeds drop the stops that a train has passed. So if its first update is for its next stop, it has left
            # the one before, about as late.
            if not told_before and last_left is not None and (left := due(runs, last_left) + max(0, delay_s)) < known:
                state.implied[last_left] = left
            time, told_before = max(0, due(runs, event) + delay_s), True
            if given is None or time > known:
                state.hold(event, time)
            elif told.uncertainty:  # by the specification, that is a prediction which has not come true
                state.hold(event, known)
            else:
                state.happened[event] = time
        last_left = journey[min(2 * stop.place, len(journey) - 1)]
    return sound


def _events_told(journey: list[int], place: int, at: Any) -> list[tuple[int, Any]]:
    """A call's events, each with what its update says. At a train's ends, arrival and departure stand in."""
    if place == 0:
        return [(journey[0], at.departure if at.HasField("departure") else _as_forecast(at.arrival))]
    if 2 * place == len(journey):
        return [(journey[-1], at.arrival if at.HasField("arrival") else at.departure)]
    return [(journey[2 * place - 1], at.arrival), (journey[2 * place], at.departure)]


def _as_forecast(arrival: Any) -> Any:
    """That a train is at its origin does not say that it has left."""
    return realtime.TripUpdate.StopTimeEvent(
        time=arrival.time, delay=arrival.delay if arrival.HasField("delay") else None, uncertainty=1
    )
