"""Ways along the track that a user has stated. They go before the ways that the feed's trips imply."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise

from railmpc.models.formats.gtfs.routing import MOST_DETOUR
from railmpc.models.formats.gtfs.trips import Stop, Trip, spread
from railmpc.models.railway.description import Station, Track, metres


def follow_tracks(trains: Sequence[Trip], tracks: Sequence[Track], places: Mapping[str, Station]) -> None:
    """Where a routed train leaves the stated tracks between two stops, put it on the shortest way that keeps to them.

    A table may list only some of the tracks, so a way that is a long detour is not taken.
    """
    neighbours: dict[str, set[str]] = defaultdict(set)
    for row in tracks:
        neighbours[row.origin].add(row.destination)
        neighbours[row.destination].add(row.origin)

    def length(one: str, other: str) -> float:
        return metres(places.get(one, Station(one)), places.get(other, Station(other)))

    @cache
    def shortest(origin: str, destination: str) -> tuple[str, ...]:
        longest = MOST_DETOUR * length(origin, destination)
        queue: list[tuple[float, int, tuple[str, ...], str]] = [(0.0, 0, (origin,), origin)]
        seen = set()
        while queue:
            so_far, steps, way, placed = heapq.heappop(queue)  # `placed` is its last station with coordinates
            if way[-1] == destination:
                return way
            if way[-1] not in seen:
                seen.add(way[-1])
                for station in neighbours[way[-1]]:
                    if (total := so_far + (step := length(placed, station))) <= longest:
                        heapq.heappush(queue, (total, steps + 1, (*way, station), station if step else placed))
        return ()

    for train in trains if tracks else ():
        stops, marks = train.stops[:1], [i for i, stop in enumerate(train.stops) if stop.published]
        for first, last in pairwise(sorted({0, *marks, len(train.stops) - 1})):
            start, *passed, end = leg = train.stops[first : last + 1]
            off_track = any(other.station not in neighbours[one.station] for one, other in pairwise(leg))
            if off_track and len(way := shortest(start.station, end.station)) > 1:
                lengths = [length(*section) for section in pairwise(way)]
                times = spread(start.departure, end.arrival, lengths if all(lengths) else [1] * len(lengths))
                if all(one < other for one, other in pairwise([start.departure, *times, end.arrival])):
                    passed = [Stop(at, time, time, estimated=True) for at, time in zip(way[1:-1], times, strict=True)]
            stops += [*passed, end]
        train.stops = stops
