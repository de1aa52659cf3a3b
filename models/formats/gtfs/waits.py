"""Waits that a feed does not show.

Many feeds give one time for a stop, the departure. A train that stands there to be overtaken then seems to crawl along
the line before it, and the section would get a second track.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median_low

from railmpc.models.clock import clock
from railmpc.models.formats.gtfs.passing import LEAST_TIME
from railmpc.models.formats.gtfs.trips import Stop, Trip
from railmpc.models.formats.imported import Notes
from railmpc.models.formats.network.inferred.fitting import MOST_AT_ONCE, SHORTEST_HEADWAY_S

_Run = tuple[Stop, Stop]


def infer_waits(trains: Sequence[Trip], headway_s: int, no_loop: Collection[str], notes: Notes) -> None:
    """Let a train that is overtaken before a stop with one time arrive there first, if it is usually fast enough.

    Only arrivals move, and none at the stations in `no_loop`.
    """
    sections: dict[tuple[str, str], list[_Run]] = defaultdict(list)
    train_of: dict[Stop, Trip] = {}
    for train in trains:
        for start, end in pairwise(train.stops):
            sections[start.station, end.station].append((start, end))
            train_of[end] = train
    for (origin, destination), runs in sections.items():
        runs.sort(key=lambda run: run[0].departure)
        for place, (start, end) in enumerate(runs if destination not in no_loop else ()):
            behind = [other for _, other in runs[place + 1 : place + MOST_AT_ONCE]]
            if not behind or end.arrival != end.departure or not end.published or end is train_of[end].stops[-1]:
                continue
            faster = min(behind, key=lambda other: other.arrival)
            if faster.arrival >= end.arrival or runs[place + 1][0].departure < start.departure + SHORTEST_HEADWAY_S:
                continue
            others = [run for run in (*runs, *sections.get((destination, origin), ())) if run[1] is not end]
            ahead = max((other.arrival for _, other in runs[:place]), default=start.departure - headway_s)
            arrival = _arrival(start.departure, others, ahead, faster.arrival, headway_s)
            if arrival is not None:
                end.arrival = arrival
                case = f"{train_of[end].name} at {destination} from {clock(arrival)} for {train_of[faster].name}"
                notes.add("Trains taken to wait at a stop to be overtaken, where the feed has only one time", case)


def _arrival(departure: int, others: list[_Run], ahead: int, behind: int, headway_s: int) -> int | None:
    """The time between two other arrivals that is nearest to the usual running time, if one is within reach."""
    timed = max(bool(start.published) + bool(end.published) for start, end in others)  # estimates count last
    seconds = [b.arrival - a.departure for a, b in others if bool(a.published) + bool(b.published) == timed]
    usual_s = median_low(seconds)
    least_s = max(min(seconds), round(LEAST_TIME * usual_s))
    for gap_s in (headway_s, min(headway_s, SHORTEST_HEADWAY_S)):
        earliest, latest = max(departure + least_s, ahead + gap_s), behind - gap_s
        if earliest <= latest:
            return min(max(departure + usual_s, earliest), latest)
    return None
