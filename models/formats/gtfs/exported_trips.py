"""A network's trains as the trips of a feed.

An imported network gets back the trips that it came from, although a trip may run as parts of several trains. Any
other train is a trip of its own.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import groupby

from railmpc.models.clock import clock
from railmpc.models.formats.gtfs.feed_stops import FeedStop, FeedTrip, Operation
from railmpc.models.railway.description import Call, calls_by_train, stops
from railmpc.models.railway.network import Network


@dataclass(frozen=True)
class Visit:
    """A trip at a station: the call by which it comes, the one by which it goes, and its rows in the imported feed."""

    comes: Call
    goes: Call
    published: tuple[FeedStop, ...] = ()


@dataclass
class ExportedTrip:
    """A trip to be written."""

    trip_id: str
    route_id: str
    visits: list[Visit]
    direction_id: str = ""
    operation: Operation = field(default_factory=Operation)

    def times(self) -> list[tuple[int, int]]:
        """The arrival and departure of each visit, which are equal at the trip's two ends."""
        times = []
        for visit in self.visits:
            arrival = None if visit is self.visits[0] else visit.comes.arrival
            departure = None if visit is self.visits[-1] else visit.goes.departure
            known = [time for time in (arrival, departure) if time is not None] or [_time(visit.goes)]
            times.append((known[0], known[-1]))
        return times


def exported_trips(network: Network, imported: list[FeedTrip]) -> tuple[list[ExportedTrip], dict[str, str]]:
    """The trips, and the line of each route. No trip has a visit at an estimated passing time."""
    calls = calls_by_train(network.calls)
    trips = [
        ExportedTrip(
            trip.trip_id if trip.start is None else f"{trip.trip_id}@{clock(trip.start)}",
            trip.route_id,
            _visits(trip, calls),
            trip.direction_id,
            trip.operation,
        )
        for trip in imported
    ]
    trips = [trip for trip in trips if len(trip.visits) > 1]
    visited = {call for trip in trips for visit in trip.visits for call in (visit.comes, visit.goes)}
    owners = _owners(trips)
    lines = {trip.route_id: calls[train][0].line for train, trip in owners.items() if trip.route_id}
    routes = {line: route for route, line in lines.items()}
    operations = {trip.route_id: trip.operation for trip in trips}
    taken = {trip.trip_id for trip in trips}
    for call, is_stop in zip(network.calls, stops(network), strict=True):
        is_end = call.arrival is None or call.departure is None
        if call in visited or not (is_end or _is_timed(call, is_stop, bool(imported))):
            continue
        if call.train not in owners:
            trip_id = call.train if call.train not in taken else f"{call.train} (added)"
            operation = operations.get(routes.get(call.line, ""), next(iter(operations.values()), Operation()))
            owners[call.train] = ExportedTrip(trip_id, "", [], operation=operation)
            trips.append(owners[call.train])
        visits = owners[call.train].visits
        visits.insert(sum(_time(visit.goes) <= _time(call) for visit in visits), Visit(call, call))
    for trip in trips:
        line = trip.visits[0].goes.line
        trip.route_id = trip.route_id or routes.get(line) or line or network.name
        lines.setdefault(trip.route_id, line)
    return trips, lines


def _time(call: Call) -> int:
    return call.arrival or 0 if call.departure is None else call.departure


def _is_timed(call: Call, is_stop: bool, from_a_feed: bool) -> bool:
    """Whether the time of a call that no feed has published is the user's own, and not an import's estimate."""
    if from_a_feed:
        return is_stop and (call.min_dwell_s != 0 or call.arrival != call.departure)
    return is_stop or call.weight > 0


def _visits(trip: FeedTrip, calls: dict[str, list[Call]]) -> list[Visit]:
    visits: list[Visit] = []
    for (train, place), rows in groupby(trip.stops, key=lambda stop: (stop.train, stop.place)):
        comes = goes = calls[train][place]
        if visits and (before := visits[-1].published[0]).train != train:
            onward = calls[before.train][before.place + 1 :]
            comes = next((call for call in onward if call.station == goes.station), goes)
        visits.append(Visit(comes, goes, tuple(rows)))
    return visits


def _owners(trips: list[ExportedTrip]) -> dict[str, ExportedTrip]:
    """For each train, the trip that it is named after, or else the one that has most of its calls."""
    shares: dict[str, Counter[int]] = defaultdict(Counter)
    for number, trip in enumerate(trips):
        for visit in trip.visits:
            for train in {visit.comes.train, visit.goes.train}:
                shares[train][number] += 1
    return {
        train: trips[max(counts, key=lambda number: (trips[number].trip_id == train, counts[number]))]
        for train, counts in shares.items()
    }
