"""The trips of one day that an import asks for, with their names."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from railmpc.models.clock import clock
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.calendar import Calendar
from railmpc.models.formats.gtfs.feed import Feed, feed_name
from railmpc.models.formats.gtfs.routes import FeedRoutes, mode_of
from railmpc.models.formats.gtfs.trips import Trip, check_calls, repetitions
from railmpc.models.railway.description import Station


def trips_on(
    feed: Feed, trips: Sequence[Trip], routes: FeedRoutes, day: datetime.date | None
) -> tuple[list[Trip], datetime.date]:
    """The trips of the wanted modes that run on a day, and that day: the busiest, if none is given."""
    per_service: Counter[str] = Counter()
    for trip in trips:
        if trip.route_type in routes.types:
            per_service[trip.service] += trip.repeats
    calendar = Calendar(feed, {trip.service: per_service[trip.service] for trip in trips})
    day = day or calendar.busiest()
    services = calendar.services_on(day)
    check_calls(2 * sum(per_service[service] for service in services))
    running = []
    for trip in (trip for trip in trips if trip.service in services):
        if trip.route_type not in routes.types:
            what = "Trips left out, since trip_route_type gives them another mode, as for a replacement bus"
            feed.notes.add(what, f"{trip.name} ({mode_of(trip.route_type)})")
            continue
        running.append(trip)
        row, line = routes.rows[trip.route], routes.lines[trip.route]
        if row.short and line != feed_name(row.short):
            feed.notes.add("Lines called by their long name, since other routes have the same short one", line)
        if routes.looks_like_bus(trip.route):
            what = "Routes named like a bus, which are taken as trains since their route_type says rail"
            feed.notes.add(what, line)
    return running, day


def departing(feed: Feed, trips: Sequence[Trip], window: range) -> list[Trip]:
    """Frequencies expanded. A trip whose times cannot be read stays, so that it is reported."""
    trips = [repetition for trip in trips for repetition in repetitions(trip)]
    starts = [trip.stops[0].departure for trip in trips if not trip.fault]
    if starts and not any(start in window for start in starts):
        raise InputError(
            f"{feed.source}: no selected trip starts in those hours. They start from {clock(min(starts))} to "
            f"{clock(max(starts))}"
        )
    return [trip for trip in trips if trip.fault or trip.stops[0].departure in window]


def in_order(trips: Sequence[Trip], places: Mapping[str, Station]) -> list[Trip]:
    """By their times and places. Later steps take trips in turn, and must not depend on the order of the rows."""

    def key(trip: Trip) -> list[tuple[int, int, float, float]]:
        return [(s.arrival, s.departure, places[s.station].lat or 0, places[s.station].lon or 0) for s in trip.stops]

    return sorted(trips, key=key)


def call_by_name(trips: Sequence[Trip], lines: Mapping[str, str], places: Mapping[str, Station]) -> dict[str, Station]:
    """Call trains by their line and start, and stations by their name, with the id where that is not enough."""
    namesakes = Counter(station.name for station in places.values())
    renamed = {
        key: replace(station, station=station.name or key)
        if namesakes[station.name] == 1 and station.name not in places
        else replace(station, station=f"{station.name} ({key})" if station.name not in ("", key) else key)
        for key, station in places.items()
    }
    for trip in trips:
        trip.name = f"{lines[trip.route]} {clock(trip.stops[0].departure)}"
        for stop in trip.stops:
            stop.station = renamed[stop.station].station
    return {station.station: station for station in renamed.values()}


def number_namesakes(trips: Sequence[Trip]) -> set[str]:
    """Give each trip a name of its own. Returns the names."""
    taken: set[str] = set()
    copies: Counter[str] = Counter()
    for trip in trips:
        name = trip.name
        while trip.name in taken:
            copies[name] += 1
            trip.name = f"{name} ({copies[name] + 1})"
        taken.add(trip.name)
    return taken
