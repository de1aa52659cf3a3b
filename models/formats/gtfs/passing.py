"""Passing times that fit between the other trains.

At an even pace an express would run through the stopping trains wherever it catches up with them, and each such
place would get a second track. In a real timetable it follows them, or overtakes while they stand.
"""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.formats.gtfs.trips import Stop, Trip
from railmpc.models.formats.network.inferred.fitting import SHORTEST_HEADWAY_S

MOST_SHIFT_S = 300  # of a passing time, from an even pace
LEAST_TIME = 0.75  # on a section, as a share of the time at an even pace
_SHIFTS = np.linspace(-1, 1, 25)
# What is avoided first: another track, then a shorter headway, then an uneven pace.
_TRACK_COST, _HEADWAY_COST = 1000.0, 30.0
_MOST_NEIGHBOURS = 50  # in a denser crowd no shift saves a track


def fit_passing_times(trips: Sequence[Trip], headway_s: int) -> None:
    """Move the estimated times of each trip to where they least conflict with the runs already placed."""
    legs = []
    for trip in trips:
        timed = [i for i, stop in enumerate(trip.stops) if not stop.estimated or i in (0, len(trip.stops) - 1)]
        legs += [trip.stops[start : end + 1] for start, end in pairwise(timed)]
    sections: dict[tuple[str, str], _Section] = defaultdict(_Section)
    # The fewer stations a leg passes, the less room it has, so the sooner it chooses.
    for leg in sorted(legs, key=len):
        way = [sections[start.station, end.station] for start, end in pairwise(leg)]
        if len(leg) > 2:
            _shift(leg, way, headway_s)
        for section, (start, end) in zip(way, pairwise(leg), strict=True):
            section.add(start.departure, end.arrival)


class _Section:
    """The runs placed so far from one station to the next, as (departure, arrival)."""

    def __init__(self) -> None:
        self._runs: list[tuple[int, int]] = []
        self._longest = 0

    def add(self, departure: int, arrival: int) -> None:
        insort(self._runs, (departure, arrival))
        self._longest = max(self._longest, arrival - departure)

    def near(self, departure: int, arrival: int, margin_s: int) -> list[tuple[int, int]]:
        """The runs that are not clear of this one by the margin, ahead or behind."""
        first = bisect_left(self._runs, (min(departure, arrival - self._longest) - margin_s,))
        last = bisect_left(self._runs, (arrival + margin_s,))
        return [
            (leaves, arrives)
            for leaves, arrives in self._runs[first : min(last, first + _MOST_NEIGHBOURS)]
            if min(leaves - departure, arrives - arrival) < margin_s
            and min(departure - leaves, arrival - arrives) < margin_s
        ]


def _shift(leg: list[Stop], way: list[_Section], headway_s: int) -> None:
    """A shortest path through a grid of times at each station."""
    even = list(pairwise([leg[0].departure, *(stop.arrival for stop in leg[1:])]))
    if not any(section.near(*run, headway_s) for section, run in zip(way, even, strict=True)):
        return
    reach = min(MOST_SHIFT_S, (leg[-1].arrival - leg[0].departure) // 4)
    shifts = np.rint(_SHIFTS * reach).astype(np.int64)
    grid = [np.array([leg[0].departure]), *(stop.arrival + shifts for stop in leg[1:-1]), np.array([leg[-1].arrival])]
    total, came_from = np.zeros(1), []
    for section, run, (departures, arrivals) in zip(way, even, pairwise(grid), strict=True):
        others = section.near(*run, headway_s + reach)
        cost = total[:, None] + _cost(departures[:, None], arrivals, run[1] - run[0], others, headway_s)
        came_from.append(cost.argmin(axis=0))
        total = cost.min(axis=0)
    chosen = 0
    for i in range(len(leg) - 2, 0, -1):
        chosen = came_from[i][chosen]
        leg[i].arrival = leg[i].departure = int(grid[i][chosen])


def _cost(departure: Ints, arrival: Ints, even_s: int, others: list[tuple[int, int]], headway_s: int) -> Floats:
    pace = (arrival - departure) / even_s
    cost = np.where(pace < LEAST_TIME, np.inf, (pace - 1) ** 2)
    for leaves, arrives in others:
        behind, after = departure - leaves, arrival - arrives
        gap = np.maximum(np.minimum(behind, after), -np.maximum(behind, after))
        squeeze = np.maximum(1 - gap / headway_s, 0)
        cost += np.where(gap < SHORTEST_HEADWAY_S, _TRACK_COST, _HEADWAY_COST * squeeze)
    return cost
