"""When trains are expected under a plan, if they take their usual times and not their least."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.window import window_of
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.rules import in_turn
from railmpc.studies.calibration.matching import run_table
from railmpc.studies.calibration.usual import KINDS, UsualTimes


def expected_delays(seen: Observation, orders: Orders, usual: UsualTimes) -> Ints | None:
    """The delay of each event under these orders. Where there is no usual time, the minimum stays."""
    window = window_of(seen).with_holds(orders.not_before)
    problem, runs, size = window.problem, window.network.runs, 2 * len(window.runs)
    serials = np.arange(window.runs.start, window.runs.stop)
    previous = runs.previous[serials % len(runs)]
    names = run_table(runs, window.runs)
    names["due_before"] = np.where(previous != 0, runs.scheduled(serials + previous)[1], names.due_out)
    run_s, dwell_s, late_s = (usual.of(kind, names) for kind in KINDS)

    # Each event of a train follows from the one before it, by an arc whose length is in delay.
    event = np.arange(size)
    before = in_turn(np.where(previous != 0, event[::2] + 2 * previous + 1, -1), event[::2])
    change = in_turn(
        dwell_s - (names.due_out - names.due_before).to_numpy(), run_s - (names.due_in - names.due_out).to_numpy()
    )
    target = np.minimum(problem.target, size - 1)
    own = (problem.source == before[target]) & (problem.target < size) & ~np.isnan(change[target])
    length = np.where(own, np.nan_to_num(change[target]), problem.length).astype(np.int64)

    reported = np.maximum(in_turn(seen.earliest_departure, seen.earliest_arrival), seen.time) - window.scheduled[:size]
    for run, until in (orders.not_before or {}).items():
        departure = 2 * (run - window.runs.start)
        reported[departure] = max(reported[departure], until - window.scheduled[departure])
    soonest = in_turn(late_s, np.full(len(serials), -np.inf if window.network.early_arrival else 0))
    fitted = ~window.past[:size] & ~np.isnan(in_turn(late_s, run_s))
    earliest = problem.earliest.copy()
    earliest[:size][fitted] = np.maximum(soonest, reported)[fitted]
    return replace(problem, earliest=earliest, length=length).propagate(window.choice(orders))
