"""Which runs of two networks are the same, so that they get the same luck and can be compared."""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.railway.runs import Runs

RunName = tuple[str, str, int, str]


def run_names(runs: Runs) -> list[RunName]:
    """Each run's train, origin, call there and destination."""
    columns = (column.tolist() for column in (runs.train, runs.origin, runs.call, runs.destination))
    return [
        (runs.trains[train], runs.stations[origin], call, runs.stations[destination])
        for train, origin, call, destination in zip(*columns, strict=True)
    ]


def cycles_later(runs: Runs, first: Runs) -> Ints:
    """For each run, how many cycles later it lies than its twin among the `first`, which is the nearest in time.

    With a period of an hour, a run that is moved from 0:58 to 1:01 lies one cycle later.
    """
    if not runs.period_s or runs.period_s != first.period_s:
        return np.zeros(len(runs), np.int64)
    before = dict(zip(run_names(first), first.departure.tolist(), strict=True))
    twin = [before.get(name, own) for name, own in zip(run_names(runs), runs.departure.tolist(), strict=True)]
    return (2 * (twin - runs.departure) + runs.period_s) // (2 * runs.period_s)
