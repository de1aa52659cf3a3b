"""The way that a trip takes between two stops, past the stations that it skips.

Each *hop*, a pair of stations that some trip serves one after the other, is either a section of track or a way along
other hops. They are settled from the shortest up, so a long one is compared with the track found so far.

Stations are numbered here by their place and their times, so that no tie is decided by an id or by the order of rows.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import median

from railmpc.models.formats.gtfs.trips import Stop, Trip, spread
from railmpc.models.formats.imported import Notes
from railmpc.models.railway.description import Station, metres

MOST_DETOUR = 1.35  # a way's length over the distance as the crow flies
MOST_GAIN = 4.0  # the stopping trains' running time over that of the train that skips their stops
MOST_GAIN_ON_DETOUR = 2.0  # the same on a longer way, which one stopping train has to take from end to end

_Hop = tuple[int, int]


def route_trips(
    trips: Sequence[Trip], stations: Mapping[str, Station], drawn: Mapping[Stop, Sequence[str]], notes: Notes
) -> int:
    """Add the stations that each trip passes to its stops, at an even pace. Returns how many were added.

    `drawn` has the way from a stop to the next, where a shape shows it.
    """
    places = _in_order(trips, stations)
    number = {place.station: i for i, place in enumerate(places)}
    known = {stop: [number[station] for station in way] for stop, way in drawn.items()}
    ways = _Ways(trips, places, number, known)
    added = 0
    for trip in trips:
        stops = trip.stops[:1]
        for start, end in pairwise(trip.stops):
            way = known.get(start) or ways.way(number[start.station], number[end.station])
            times = spread(start.departure, end.arrival, ways.shares(way))
            if all(one < other for one, other in pairwise([start.departure, *times, end.arrival])):
                passed = zip(way[1:-1], times, strict=True)
                stops += [Stop(places[i].station, time, time, estimated=True) for i, time in passed]
            else:
                what = "Runs too quick to pass the stations on their way, which get a section of their own"
                notes.add(what, f"{trip.name} on {start.station}–{end.station}")
            stops.append(end)
        added += len(stops) - len(trip.stops)
        trip.stops = stops
    return added


def _in_order(trips: Sequence[Trip], stations: Mapping[str, Station]) -> list[Station]:
    times = defaultdict(list)
    for trip in trips:
        for stop in trip.stops:
            times[stop.station].append((stop.arrival, stop.departure, trip.stops[0].departure, trip.stops[-1].arrival))
    used = (stations[name] for name in times)
    return sorted(used, key=lambda place: (place.lat or 0, place.lon or 0, sorted(times[place.station])))


def _hop(one: int, other: int) -> _Hop:
    return (one, other) if one < other else (other, one)


class _Ways:
    """The track that a set of trips implies."""

    def __init__(
        self,
        trips: Sequence[Trip],
        places: Sequence[Station],
        number: Mapping[str, int],
        known: Mapping[Stop, list[int]],
    ) -> None:
        self._places = places
        self._routes: dict[_Hop, set[str]] = defaultdict(set)
        published: dict[_Hop, list[float]] = defaultdict(list)
        estimated: dict[_Hop, list[float]] = defaultdict(list)  # for the sections that shapes show
        patterns = set()
        for trip in trips:
            pattern = [number[trip.stops[0].station]]
            for start, end in pairwise(trip.stops):
                hop, seconds = _hop(number[start.station], number[end.station]), end.arrival - start.departure
                way = known.get(start, [number[start.station], number[end.station]])
                pattern += way[1:]
                self._routes[hop].add(trip.route)
                if len(way) == 2:
                    published[hop].append(seconds)
                for section in pairwise(way) if start in known else ():
                    estimated[_hop(*section)].append(seconds * (self._metres(*section) + 1) / (self._length(way) + 1))
            patterns.add((trip.route, tuple(pattern)))
        self._seconds = {hop: median(seconds) for hop, seconds in (estimated | published).items()}

        self._patterns = list(patterns)
        self._calling: dict[int, dict[int, int]] = defaultdict(dict)  # station: pattern: position
        for index, (_, calls) in enumerate(self._patterns):
            for position, station in enumerate(calls):
                self._calling[station].setdefault(index, position)

        self._drawn = set(estimated)
        self._via: dict[_Hop, Sequence[int]] = {}
        self._track: dict[int, set[int]] = defaultdict(set)
        self._avoided: dict[_Hop, set[int]] = defaultdict(set)  # stations that a hop's way must not pass
        self._settle()
        while mistakes := set(self._doubling_back()):
            for hop, station in mistakes:
                self._avoided[hop].add(station)
            self._settle()

    def way(self, origin: int, destination: int) -> list[int]:
        """Every station from one stop to the next, with both."""
        way, ahead = [origin], [destination]
        while ahead:
            if via := self._via.get(_hop(way[-1], ahead[-1])):
                ahead += via[-2:0:-1] if via[0] == way[-1] else via[1:-1]
            else:
                way.append(ahead.pop())
        return way

    def shares(self, way: Sequence[int]) -> list[float]:
        """How a train that does not stop divides its time over the sections of a way.

        Length alone misses where the line is slow, and the stopping trains' times hold their braking. So half of each.
        """
        seconds = [self._seconds[_hop(*section)] for section in pairwise(way)]
        lengths = [self._metres(*section) for section in pairwise(way)]
        pace = sum(seconds) / sum(lengths) if all(lengths) else 0
        return [time + length * pace for time, length in zip(seconds, lengths, strict=True)]

    def _settle(self) -> None:
        """Make each hop a section or a way."""
        self._via.clear()
        self._track.clear()
        for hop in sorted(self._seconds, key=lambda hop: (self._metres(*hop), self._seconds[hop], hop)):
            if hop not in self._drawn and (via := self._way_along_others(hop)):
                self._via[hop] = via
            else:
                self._track[hop[0]].add(hop[1])
                self._track[hop[1]].add(hop[0])
        # A part of a way may have been settled after it, and spoilt it. Making a hop a section only takes stations
        # out of other ways, so a way that was sound stays so.
        for hop in sorted(self._via, key=lambda hop: (len(self.way(*hop)), hop)):
            if not self._is_sound(self.way(*hop)):
                del self._via[hop]

    def _doubling_back(self) -> Iterator[tuple[_Hop, int]]:
        """Where two ways of a trip bring it to one station twice, the more roundabout of them and that station.

        A trip may come back if its own stops say so, or after it has reversed at the end of a line.
        """
        ends = {calls[end] for _, calls in self._patterns for end in (0, -1)}
        for calls in {calls for _, calls in self._patterns if len(set(calls)) == len(calls)}:
            reached: dict[int, _Hop | None] = {}  # the hop that passes each station; none where the trip calls
            for start, end in pairwise(calls):
                if not reached or (start in ends and len(self._track[start]) == 1):
                    reached = {start: None}
                for station in self.way(start, end)[1:]:
                    passing = None if station == end else _hop(start, end)
                    if station in reached:
                        hops = (hop for hop in (reached[station], passing) if hop)
                        yield max(hops, key=lambda hop: (self._detour(hop), hop)), station
                        break
                    reached[station] = passing

    def _detour(self, hop: _Hop) -> float:
        return self._length(self.way(*hop)) / (self._metres(*hop) or 1)

    def _metres(self, one: int, other: int) -> float:
        return metres(self._places[one], self._places[other])

    def _length(self, way: Sequence[int]) -> float:
        return sum(self._metres(*section) for section in pairwise(way))

    def _gain(self, hop: _Hop, way: Sequence[int]) -> float:
        return sum(self._seconds[_hop(*section)] for section in pairwise(way)) / self._seconds[hop]

    def _is_sound(self, way: Sequence[int]) -> bool:
        """Whether a way comes to no station twice, to none beyond either of its ends, and to none that it avoids.

        A station is beyond an end if the triangle that it makes with the two ends has an obtuse angle there.
        """
        direct = self._metres(way[0], way[-1])
        sides = ((self._metres(way[0], station), self._metres(station, way[-1])) for station in way[1:-1])
        beyond = direct and any(abs(one**2 - other**2) > direct**2 for one, other in sides)
        return len(set(way)) == len(way) and not beyond and self._avoided[_hop(way[0], way[-1])].isdisjoint(way)

    def _way_along_others(self, hop: _Hop) -> list[int] | None:
        return self._stopping_way(hop, own_route=True) or self._shortest_way(hop) or self._stopping_way(hop)

    def _shortest_way(self, hop: _Hop) -> list[int] | None:
        """The shortest way along known track on which each station is nearer the end and farther from the start.

        So no train reverses, and the way is the same from either end.
        """
        origin, destination = hop
        direct = self._metres(*hop)
        queue = [(direct, 0.0, origin, origin)]
        came_from: dict[int, int] = {}
        while queue and destination not in came_from:
            _, travelled, station, previous = heapq.heappop(queue)
            if station in came_from:
                continue
            came_from[station] = previous
            behind, ahead = self._metres(origin, station), self._metres(station, destination)
            for neighbour in self._track[station] - self._avoided[hop]:
                length, left = self._metres(station, neighbour), self._metres(neighbour, destination)
                onward = left < ahead and self._metres(origin, neighbour) > behind
                if length and onward and travelled + length + left <= MOST_DETOUR * direct:
                    heapq.heappush(queue, (travelled + length + left, travelled + length, neighbour, station))
        if destination not in came_from:
            return None
        way = [destination]
        while way[-1] != origin:
            way.append(came_from[way[-1]])
        return way if self._gain(hop, way) <= MOST_GAIN else None

    def _stopping_way(self, hop: _Hop, own_route: bool = False) -> list[int] | None:
        """The shortest way of a trip that calls at both ends and between them. One of its own route must be direct."""
        found = []
        for stops in self._stops_between(hop, own_route):
            way = [stops[0], *(station for pair in pairwise(stops) for station in self.way(*pair)[1:])]
            length, gain = self._length(way), self._gain(hop, way)
            direct = length <= MOST_DETOUR * self._metres(*hop)
            plausible = gain <= MOST_GAIN if direct else gain <= MOST_GAIN_ON_DETOUR and not own_route
            if plausible and self._is_sound(way):
                found.append((length, gain, way))
        return min(found)[2] if found else None

    def _stops_between(self, hop: _Hop, own_route: bool) -> Iterator[tuple[int, ...]]:
        one, other = self._calling[hop[0]], self._calling[hop[1]]
        seen = set()
        for number in one.keys() & other.keys():
            route, pattern = self._patterns[number]
            first, last = sorted((one[number], other[number]))
            stops = pattern[first : last + 1]
            if len(stops) == 2 or stops in seen or (own_route and route not in self._routes[hop]):
                continue
            # A ring closes with the hop itself.
            if hop not in (_hop(*pair) for pair in pairwise(pattern)):
                seen.add(stops)
                yield stops
