"""How much delay each run absorbs before another train feels it."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from railmpc.models.analysis.activities import Activities, least_solution, negative_slack
from railmpc.models.arrays import Bools, Floats
from railmpc.models.railway.rules import Rule
from railmpc.models.railway.runs import Runs


class Recovery(NamedTuple):
    """The most that one run can lose without delaying another train, and who is delayed by one second more."""

    train: str
    origin: str
    destination: str
    departure: int  # as scheduled in cycle 0, in seconds
    recovery_s: int  # as extra running time: a delay of kind `run`
    departure_recovery_s: int  # as a late start: a delay of kind `departure`
    next_train: str  # whom more than `recovery_s` reaches first,
    next_station: str  # where,
    rule: str  # and why: headway, separation, clearing, platform, turn or transfer


def recovery_times(runs: Runs, activities: Activities, steady: Floats) -> tuple[Recovery, ...]:
    """The recovery time of each run, as the least slack on any path to an event of another train.

    `steady` holds the delays with no disturbance. The same service one period later is another train. A run
    that no other train ever waits for has no entry; only a timetable that runs once has such runs.
    """
    q, (source, target, *_) = len(runs), activities
    weight = negative_slack(runs, activities)
    # An early arrival can be pushed back for a while before it, or anything after it, is late.
    tolerated = -least_solution(target, source, weight, -np.maximum(steady, 0))
    own = of_one_train(runs, activities)

    # Backwards along each train, from the activities that leave it. Each one's number rides along in the low digits.
    base, leaving = len(source), np.flatnonzero(~own)
    earliest = np.full(2 * q, -np.inf)
    np.maximum.at(earliest, source[leaving], -((tolerated[target] - weight)[leaving] * base + leaving))
    least = least_solution(target[own], source[own], weight[own] * base, earliest)
    awaited = np.isfinite(least)
    limit, cause = np.divmod(-np.where(awaited, least, 0).astype(np.int64), base)

    running = limit[q:] - steady[:q].astype(np.int64) + runs.arrival - runs.departure - runs.min_run_s
    return tuple(
        _recovery(runs, activities, run, running[run], limit[run], cause[q + run])
        for run in np.flatnonzero(awaited[q:]).tolist()
    )


def fragile_places(recovery: tuple[Recovery, ...], periodic: bool, count: int = 10) -> tuple[Recovery, ...]:
    """The run with the least recovery time between each two stations, worst first. Ties go by the mean there.

    Without a period, few trains are tight, and the runs that lead up to one tight spot would fill the list. So there,
    of the runs of a train that all delay the same other train first, only the worst counts.
    """
    if not periodic:
        best_first = sorted(recovery, key=lambda row: -row.recovery_s)
        recovery = tuple({(row.train, row.next_train): row for row in best_first}.values())
    by_place: dict[frozenset[str], list[Recovery]] = defaultdict(list)
    for row in recovery:
        by_place[frozenset((row.origin, row.destination))].append(row)
    places = [sorted(rows, key=lambda row: row.recovery_s) for rows in by_place.values()]
    places.sort(key=lambda rows: (rows[0].recovery_s, sum(row.recovery_s for row in rows) / len(rows)))
    return tuple(rows[0] for rows in places[:count])


def of_one_train(runs: Runs, activities: Activities) -> Bools:
    """Which activities link two events of one train. The same service in another period is another train."""
    before, after = activities.source % len(runs), activities.target % len(runs)
    return (runs.train[before] == runs.train[after]) & (runs.lap[after] - runs.lap[before] == activities.offset)


def station_of_state(runs: Runs, event: int) -> str:
    """Where an event happens, in the order of the paper's state: all departures of a cycle, and then all arrivals."""
    arrives, run = divmod(int(event), len(runs))
    return runs.stations[(runs.destination if arrives else runs.origin)[run]]


def _recovery(runs: Runs, activities: Activities, run: int, running_s: int, late_s: int, cause: int) -> Recovery:
    reached = int(activities.target[cause])
    return Recovery(
        runs.train_of(run),
        station_of_state(runs, run),
        station_of_state(runs, len(runs) + run),
        int(runs.departure[run]),
        int(running_s),
        int(late_s),
        runs.train_of(reached),
        station_of_state(runs, reached),
        Rule(activities.rule[cause]).name.lower(),
    )
