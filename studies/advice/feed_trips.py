"""Which trip of the timetable each trip update of a live feed is about, and which stop each of its parts."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from google.transit import gtfs_realtime_pb2 as realtime

from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed_stops import FeedStops, FeedTrip
from railmpc.models.formats.tables.clock_input import parse_clock

TRIP, STOP = realtime.TripDescriptor, realtime.TripUpdate.StopTimeUpdate
CALLED_OFF = (TRIP.CANCELED, TRIP.DELETED)
FURTHEST_S = 12 * 3600  # a time further from its schedule belongs to another day

_UNKNOWN = "they are not in the timetable of that day"


class Matched(NamedTuple):
    """A trip update and its trip. `at` has the update for each stop that has one, by its place among the trip's."""

    update: Any
    trip: FeedTrip
    at: dict[int, Any]
    shift_s: int  # how much later than the timetable's it is to start, if the trip runs only by frequency


class Matching:
    """`matched` has each trip once. The other lists name trips, for warnings."""

    def __init__(self, updates: Sequence[Any], stops: FeedStops, date: datetime.date, now: int) -> None:
        self._stops, self._date, self._now = stops, date, now
        self._by_id, self._by_route = defaultdict(list), defaultdict(list)
        for trip in stops.trips:
            self._by_id[trip.trip_id].append(trip)
            self._by_route[trip.route_id, trip.stops[0].departure].append(trip)
        self.matched: dict[FeedTrip, Matched] = {}
        self.unmatched: dict[str, list[str]] = defaultdict(list)  # by the cause
        self.repeated: list[str] = []
        self.with_unknown_stops: list[str] = []
        for update in sorted(updates, key=lambda update: update.timestamp):
            try:
                trip, shift_s = self._trip_of(update.trip)
            except LookupError as cause:
                self.unmatched[str(cause)].append(_name(update.trip))
                continue
            if trip in self.matched:
                self.repeated.append(trip.trip_id)
            self.matched[trip] = Matched(update, trip, self._by_place(update, trip), shift_s)

    def _trip_of(self, named: Any) -> tuple[FeedTrip, int]:
        """The trip and its `shift_s`, or a `LookupError` with the cause."""
        if named.schedule_relationship in (TRIP.ADDED, TRIP.NEW, TRIP.DUPLICATED):
            raise LookupError("they are extra trains, which the timetable does not have")
        if named.HasField("modified_trip") and not named.trip_id:
            raise LookupError("they are on a detour, which the timetable does not have")
        if named.start_date.replace("-", "") not in ("", f"{self._date:%Y%m%d}"):
            raise LookupError(_UNKNOWN)
        trips = self._by_id[named.trip_id] if named.trip_id else self._on_route(named)
        if not trips:
            raise LookupError(_UNKNOWN)
        trip, shift_s = (trips[0], 0) if trips[0].start is None else self._repetition(named, trips)
        # Without a date, a trip means the one that is nearest in time, which may be yesterday's or tomorrow's.
        if not (
            named.start_date or trip.stops[0].departure - FURTHEST_S < self._now < trip.stops[-1].arrival + FURTHEST_S
        ):
            raise LookupError(_UNKNOWN)
        return trip, shift_s

    def _on_route(self, named: Any) -> list[FeedTrip]:
        """In place of a trip_id, a feed may give the route, the direction and the start."""
        if not any(route for route, _ in self._by_route):
            raise LookupError("they have no trip_id, and the network has no route_ids until it is imported again")
        if not named.route_id or (start := _start(named)) is None:
            raise LookupError("they have no trip_id, and no route_id and start_time in its place")
        direction = str(named.direction_id) if named.HasField("direction_id") else ""
        trips = self._by_route[named.route_id, start]
        trips = [trip for trip in trips if "" in (direction, trip.direction_id) or direction == trip.direction_id]
        if len(trips) > 1:
            raise LookupError("they have no trip_id, and several trips have their route, direction and start_time")
        return trips

    def _repetition(self, named: Any, trips: list[FeedTrip]) -> tuple[FeedTrip, int]:
        """Of a trip from frequencies.txt. Without exact times, any start means the nearest train that is free."""
        if (start := _start(named)) is None:
            raise LookupError("they run many times a day, and have no start_time")
        starts = {trip: trip.stops[0].departure if trip.start is None else trip.start for trip in trips}
        exact = trips[0].exact_times and named.schedule_relationship != TRIP.UNSCHEDULED
        gaps = (later - earlier for earlier, later in pairwise(sorted(starts.values())))
        leeway_s = 0 if exact else max(gaps, default=3600)
        for trip in sorted(trips, key=lambda trip: abs(start - starts[trip])):
            free = trip not in self.matched or _start(self.matched[trip].update.trip) == start
            if free and abs(start - starts[trip]) <= leeway_s:
                return trip, start - starts[trip]
        raise LookupError("frequencies.txt has no train at their start_time")

    def _by_place(self, update: Any, trip: FeedTrip) -> dict[int, Any]:
        """Where a stop_sequence and a stop_id disagree, the stop_id is believed. A replacement has its own sequence."""
        by_place, begin = {}, 0
        if update.trip.schedule_relationship in CALLED_OFF:
            return {}
        for at in update.stop_time_update:
            station = self._stops.stations.get(at.stop_id)
            has_number = at.HasField("stop_sequence") and update.trip.schedule_relationship != TRIP.REPLACEMENT
            numbered = [
                place for place, stop in enumerate(trip.stops) if has_number and stop.sequence == at.stop_sequence
            ]
            named = [place for place, stop in enumerate(trip.stops) if stop.station == station]
            agreed = [place for place in numbered if place in named or station is None]
            if places := agreed or [place for place in named if place >= begin] or named:
                by_place[places[0]], begin = at, places[0] + 1
            else:
                self.with_unknown_stops.append(trip.trip_id)
        return by_place


def _start(named: Any) -> int | None:
    try:
        return parse_clock(named.start_time)
    except InputError:
        return None


def _name(named: Any) -> str:
    return str(named.trip_id or named.modified_trip.affected_trip_id or f"{named.route_id} {named.start_time}".strip())
