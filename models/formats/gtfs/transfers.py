"""The rules of transfers.txt: timed transfers, trips that one vehicle links, and the time for changing trains."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

from railmpc.models.formats.gtfs.feed import Feed, feed_number
from railmpc.models.formats.gtfs.links import LEFT_OUT, TripLink
from railmpc.models.formats.gtfs.stations import Stops
from railmpc.models.formats.gtfs.trips import Stop, Trip
from railmpc.models.formats.gtfs.turns import TURN_S

TRANSFER_S = 120
LONGEST_WAIT_S = 900  # beyond the transfer time, for a timed transfer that does not name both its trips

_TIMED, _NEEDS_TIME, _LINKED, _UNTIMED = 1, 2, (4, 5), (0, 2, 3)  # values of transfer_type
_COLUMNS = ("from_stop_id", "to_stop_id", "from_route_id", "to_route_id", "from_trip_id", "to_trip_id")


class _Rule(NamedTuple):
    """A row of transfers.txt. Each side is a stop, and a trip or a route or neither."""

    from_stop: str
    to_stop: str
    from_route: str
    to_route: str
    from_trip: str
    to_trip: str
    kind: int
    min_s: int | None
    row: str

    def link(self, arrival: Stop, departure: Stop) -> TripLink:
        return TripLink(arrival, departure, TRANSFER_S if self.min_s is None else self.min_s, False)


class _Departure(NamedTuple):
    stop: Stop
    trip: Trip
    towards: str


def read_transfers(
    feed: Feed, trips: Sequence[Trip], stops: Stops, trip_ids: Collection[str], route_ids: Collection[str]
) -> tuple[list[TripLink], dict[str, int]]:
    """The links that the rules make between these trips, and the change time of stations. The ids are the feed's."""
    rules = _TransferRules(list(_read_rules(feed, trips, stops, trip_ids, route_ids)), stops, feed)
    found = [*rules.between_named_trips(trips), *rules.between_any_trips(trips)]
    bound = {rule for rule, _ in found}
    station_of = {
        name: stop.station for trip in trips for stop in trip.stops for name in stops.covering(stop.arrives_at)
    }
    change_s: dict[str, int] = {}
    for rule in rules.in_force:
        station = station_of.get(rule.from_stop)
        for_all = station == station_of.get(rule.to_stop) and not any(rule[2:6])
        if rule.kind == _NEEDS_TIME and rule.min_s is not None and station and for_all:
            if change_s.setdefault(station, rule.min_s) != rule.min_s:
                feed.notes.add("Stations with several times for changing trains, of which the longest counts", station)
            change_s[station] = max(change_s[station], rule.min_s)
        elif rule.kind in _UNTIMED:
            what = "Transfer rules of the types 0, 2 and 3 that give no time for a whole station, and are not used"
            feed.notes.add(what, rule.row)
        elif rule not in bound:
            feed.notes.add(LEFT_OUT, f"{rule.row}, which bound nothing")
    return [link for _, link in found], change_s


def _read_rules(
    feed: Feed, trips: Sequence[Trip], stops: Stops, trip_ids: Collection[str], route_ids: Collection[str]
) -> Iterator[_Rule]:
    """The rules that concern these trips."""
    routes, names = {"", *(trip.route for trip in trips)}, {"", *(trip.trip_id for trip in trips)}
    used = {name for trip in trips for stop in trip.stops for name in (stop.arrives_at, stop.leaves_from)}
    served = {"", *(name for stop in used for name in stops.covering(stop))}
    for *cells, written, least in feed.rows("transfers.txt", (), (*_COLUMNS, "transfer_type", "min_transfer_time")):
        from_stop, to_stop, from_route, to_route, from_trip, to_trip = cells
        # A trip takes precedence over its route.
        from_route, to_route = "" if from_trip else from_route, "" if to_trip else to_route
        kind, min_s = feed_number(written or "0"), feed_number(least)
        sides = (
            ({from_stop, to_stop}, served, stops.stations),
            ({from_route, to_route}, routes, route_ids),
            ({from_trip, to_trip}, names, trip_ids),
        )
        needed = (from_trip, to_trip) if kind in _LINKED else (from_stop, to_stop)
        if kind is None or kind not in (_TIMED, *_LINKED, *_UNTIMED) or not all(needed):
            feed.notes.add("Transfer rules left out, since their type is unknown or lacks its ids", feed.row)
        elif any(name not in known for ids, selected, known in sides for name in ids - selected):
            feed.notes.add("Transfer rules left out, since they name an id that the feed does not have", feed.row)
        elif not all(ids <= selected for ids, selected, _ in (sides[1:] if from_trip and to_trip else sides)):
            feed.notes.add("Transfer rules for trips, routes or stops that are not in this import", feed.row)
        else:
            if least and min_s is None:
                feed.notes.add(f"Transfer rules whose time is unreadable, and is {TRANSFER_S} s here", feed.row)
            yield _Rule(from_stop, to_stop, from_route, to_route, from_trip, to_trip, kind, min_s, feed.row)


class _TransferRules:
    """Finds the arrivals and departures that rules bind. A rule that names a parent station covers its stops."""

    def __init__(self, rules: list[_Rule], stops: Stops, feed: Feed) -> None:
        self._stops = stops
        self._by_key: dict[tuple[str, ...], _Rule] = {}
        linked = [rule for rule in rules if rule.kind in _LINKED]
        # Of two rules for the same thing, the one that makes a train wait longer counts.
        for rule in sorted(rules, key=lambda rule: (rule.kind != _TIMED, -(rule.min_s or 0), rule.kind)):
            if rule.kind not in _LINKED and self._by_key.setdefault(rule[:6], rule) is not rule:
                feed.notes.add("Transfer rules left out, since another is for the same stops and trips", rule.row)
        self.in_force = [*linked, *self._by_key.values()]

    def between_named_trips(self, trips: Sequence[Trip]) -> Iterator[tuple[_Rule, TripLink]]:
        """For each rule that names both its trips, the shortest wait between them."""
        by_id: dict[str, list[Trip]] = defaultdict(list)
        for trip in trips:
            by_id[trip.trip_id].append(trip)
        for rule in self.in_force:
            feeders, onward = by_id[rule.from_trip], by_id[rule.to_trip]
            # Only a time says which repetitions of two trips from frequencies.txt belong together.
            least_s = rule.min_s if len(feeders) * len(onward) > 1 else 0
            if rule.kind in _UNTIMED or least_s is None:
                continue
            between = self._turns if rule.kind in _LINKED else self._transfers
            for one in feeders:
                links = (link for other in onward for link in between(rule, one, other))
                if possible := [link for link in links if link.is_possible() and link.wait_s >= least_s]:
                    yield rule, min(possible, key=lambda link: link.wait_s)

    def between_any_trips(self, trips: Sequence[Trip]) -> Iterator[tuple[_Rule, TripLink]]:
        """For rules that leave a trip open: from each arrival to the first train of each other route and direction."""
        timed = [rule for rule in self.in_force if rule.kind == _TIMED]
        named = {rule.from_stop for rule in timed}
        longest = max((rule.min_s or 0 for rule in timed), default=0) + LONGEST_WAIT_S
        departures: dict[str, list[_Departure]] = defaultdict(list)
        for trip in trips if timed else ():
            for stop, following in pairwise(trip.stops):
                if stop.boards:
                    departures[stop.station].append(_Departure(stop, trip, following.station))
        for leaving in departures.values():
            leaving.sort(key=lambda entry: entry.stop.departure)
        for trip in trips if timed else ():
            for previous, stop in pairwise(trip.stops):
                if stop.alights and named.intersection(self._stops.covering(stop.arrives_at)):
                    leaving = departures[stop.station]
                    first, last = (
                        bisect_left(leaving, time, key=lambda entry: entry.stop.departure)
                        for time in (stop.arrival, stop.arrival + longest + 1)
                    )
                    onward = [entry for entry in leaving[first:last] if entry.towards != previous.station]
                    yield from self._first_departures(trip, stop, onward)

    def _turns(self, rule: _Rule, one: Trip, other: Trip) -> Iterator[TripLink]:
        """From the end of one trip to the start of the other, unless the rule names other stops of theirs."""
        arrivals = [stop for stop in one.stops[1:] if stop.arrives_at == rule.from_stop] or one.stops[-1:]
        departures = [stop for stop in other.stops[:-1] if stop.leaves_from == rule.to_stop] or other.stops[:1]
        min_s = TURN_S if rule.min_s is None else rule.min_s
        return (TripLink(arrival, departure, min_s, True) for arrival, departure in product(arrivals, departures))

    def _transfers(self, rule: _Rule, one: Trip, other: Trip) -> Iterator[TripLink]:
        for arrival, departure in product(one.stops[1:], other.stops[:-1]):
            if arrival.station == departure.station and self._rule_for(one, arrival, other, departure) is rule:
                yield rule.link(arrival, departure)

    def _first_departures(self, trip: Trip, arrival: Stop, onward: list[_Departure]) -> list[tuple[_Rule, TripLink]]:
        """Trains that leave sooner than a rule's time allows count only if it has no other train for this arrival."""
        in_time: dict[tuple[str, str], tuple[_Rule, TripLink]] = {}
        too_soon: dict[tuple[str, str], tuple[_Rule, TripLink]] = {}
        for departure, other, towards in onward:
            # Whoever can stay on board has no use for the next train of the same route.
            if other is trip or (other.route == trip.route and arrival is not trip.stops[-1]):
                continue
            rule = self._rule_for(trip, arrival, other, departure)
            if rule and rule.kind == _TIMED:
                link = rule.link(arrival, departure)
                if link.wait_s < (rule.min_s or 0):
                    too_soon[other.route, towards] = rule, link
                elif link.wait_s <= (rule.min_s or 0) + LONGEST_WAIT_S:
                    in_time.setdefault((other.route, towards), (rule, link))
        met = {rule for rule, _ in in_time.values()}
        return [*in_time.values(), *((rule, link) for rule, link in too_soon.values() if rule not in met)]

    def _rule_for(self, one: Trip, arrival: Stop, other: Trip, departure: Stop) -> _Rule | None:
        """The most specific rule that applies, in the ranking of the GTFS reference."""
        a, b, from_route, to_route = one.trip_id, other.trip_id, one.route, other.route
        ranking = (
            ("", "", a, b),
            ("", to_route, a, ""),
            (from_route, "", "", b),
            ("", "", a, ""),
            ("", "", "", b),
            (from_route, to_route, "", ""),
            (from_route, "", "", ""),
            ("", to_route, "", ""),
            ("", "", "", ""),
        )
        places = list(product(self._stops.covering(arrival.arrives_at), self._stops.covering(departure.leaves_from)))
        keys = (place + names for names in ranking for place in places)
        return next((self._by_key[key] for key in keys if key in self._by_key), None)
