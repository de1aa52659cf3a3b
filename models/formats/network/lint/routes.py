"""Trains that list only their stops. Such a run has a track to itself, and passes through other trains unseen."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from railmpc.models.diagnostics import listed
from railmpc.models.railway.description import Call, calls_by_train
from railmpc.models.railway.network import Network

# A way through other stations is taken for the same line if it is at most so many times as slow as the direct run.
# One train that goes all that way is good evidence. Sections of several trains may as well be two sides of a
# triangle, and more likely are where someone has taken the trouble to describe the tracks.
_SLOWER_BY_ONE_TRAIN, _SLOWER_BY_SECTIONS, _SLOWER_BY_DESCRIBED_SECTIONS = 3, 2, 1.1
_MOST_VISITED = 200

_Times = dict[str, dict[str, int]]  # the shortest scheduled run between two stations, in either direction


def route_slips(network: Network) -> Iterator[str]:
    """A sentence for each section that seems to skip stations, unless its track is named or is in tracks.csv."""
    slower = _SLOWER_BY_DESCRIBED_SECTIONS if network.tracks else _SLOWER_BY_SECTIONS
    for (origin, *skipped, destination), trains in skipping_runs(network, slower):
        yield (
            f"timetable.csv: {origin}–{destination} is a track of its own for {listed(trains, 3)}, apart from the "
            f"trains that go by {listed(skipped)}. If that is one line, add a passing time at each station between; "
            f"if not, list {origin},{destination} in tracks.csv"
        )


def skipping_runs(network: Network, slower: float = _SLOWER_BY_SECTIONS) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """For each such section, the way from end to end through other stations, and the trains that skip them."""
    by_train = calls_by_train(network.calls)
    described = {frozenset((row.origin, row.destination)) for row in network.tracks}
    times: _Times = defaultdict(dict)
    users: dict[frozenset[str], list[tuple[Call, Call]]] = defaultdict(list)
    for calls in by_train.values():
        for a, b in pairwise(calls):
            seconds = (b.arrival or 0) - (a.departure or 0)
            seconds = min(seconds, times[a.station].get(b.station, seconds))
            times[a.station][b.station] = times[b.station][a.station] = seconds
            if not a.track and (ends := frozenset((a.station, b.station))) not in described:
                users[ends].append((a, b))
    routes = dict.fromkeys(tuple(call.station for call in calls) for calls in by_train.values())
    ways = {frozenset((way[0], way[-1])): way for route in routes for way in _detours(route, times)}
    sections = {a: {b: s for b, s in beside.items() if frozenset((a, b)) not in ways} for a, beside in times.items()}
    for ends, runs in users.items():
        origin, destination = (call.station for call in runs[0])
        if way := ways.get(ends) or _way_by_sections(origin, destination, sections, slower):
            yield way if way[0] == origin else way[::-1], list(dict.fromkeys(call.train for call, _ in runs))


def _detours(route: tuple[str, ...], times: _Times) -> Iterator[tuple[str, ...]]:
    """The parts of a route between two stations that only other routes join directly."""
    own = {frozenset(ends) for ends in pairwise(route)}
    latest: dict[str, int] = {}
    for place, station in enumerate(route):
        for other, direct_s in times[station].items():
            if other in latest and frozenset((station, other)) not in own:
                way = route[latest[other] : place + 1]
                way_s = sum(times[a][b] for a, b in pairwise(way))
                if len(set(way)) == len(way) and way_s <= _SLOWER_BY_ONE_TRAIN * direct_s:
                    yield way
        latest[station] = place


def _way_by_sections(start: str, end: str, times: _Times, slower: float) -> tuple[str, ...]:
    """The quickest way through other stations, if it is quick enough and has no section as long as the direct run."""
    direct_s = times[start][end]
    queue: list[tuple[int, tuple[str, ...]]] = [(0, (start,))]
    seen: set[str] = set()
    while queue and len(seen) < _MOST_VISITED:
        way_s, way = heapq.heappop(queue)
        if way[-1] == end:
            return way
        if way[-1] not in seen:
            seen.add(way[-1])
            for station, seconds in times[way[-1]].items():
                if seconds < direct_s and way_s + seconds <= slower * direct_s:
                    heapq.heappush(queue, (way_s + seconds, (*way, station)))
    return ()
