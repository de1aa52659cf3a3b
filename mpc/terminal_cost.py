"""What the delay that a plan leaves at the horizon will go on to cost.

**Example.** A train reaches its last station in sight 300 s late. It can win back 100 s before its next arrival, and
150 s more before the one after. So those two arrivals will cost 200 and 50.

In general, a later event with `slack` seconds of such reserves before it costs weight * max(0, delay - slack). That is
an event like any other, with one arc of length -slack from the last arrival in sight, so every solver can take it.
To keep the problem small, a train's later events with a like slack share one event, which has the sum of their weights
and their mean slack. That is exact unless the delay lies between their slacks, and then it is a little too low.

The train is taken to meet no other. After its last run, its vehicle is followed into the train that it turns into.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.graph.pairs import FIXED
from railmpc.models.graph.problem import UNBOUNDED, replace_unchecked
from railmpc.models.graph.window import Window
from railmpc.models.railway.runs import Runs

# Later events share one if their slack lies between the same two of these. Those with more are left out.
SLACK_BANDS_S = (120, 360, 900, 3600)
FOLLOWED_S = 6 * 3600  # after the last arrival in sight. A vehicle with no reserves would be followed for ever


class _Onward(NamedTuple):
    """For each run of a cycle: the events that its vehicle has after it, by band of slack."""

    step: Ints  # the serial of the vehicle's next run, less this one's; 0 if there is none
    slack: Ints  # over run and band
    weight: Floats


def with_later_delays(window: Window) -> Window:
    """The window with further events after its own, unless no run is left to play beyond it."""
    problem, serials = window.problem, np.arange(window.runs.start, window.runs.stop)
    if window.runs.stop >= window.observation.simulated.stop:
        return window
    onward, run = _onward(window.network.runs), serials % len(window.network.runs)
    last = np.flatnonzero(serials + onward.step[run] >= window.runs.stop)
    train, band = np.nonzero(onward.weight[run[last]])
    slack, weight = (column[run[last[train]], band] for column in (onward.slack, onward.weight))
    zeros = np.zeros(len(slack), np.int64)
    problem = replace_unchecked(
        problem,
        earliest=np.append(problem.earliest, zeros),
        latest=np.append(problem.latest, zeros + UNBOUNDED),
        due=np.append(problem.due, zeros),
        weight=np.append(problem.weight, weight),
        # Arcs are sorted by literal, so the fixed ones come first.
        source=np.append(2 * last[train] + 1, problem.source),
        target=np.append(len(problem.earliest) + np.arange(len(slack)), problem.target),
        length=np.append(-slack - window.network.grace_s, problem.length),  # a grace time is one more reserve
        literal=np.append(zeros + FIXED, problem.literal),
    )
    scheduled, past = np.append(window.scheduled, zeros), np.append(window.past, zeros > 0)
    return replace(window, problem=problem, scheduled=scheduled, past=past, extra=np.append(zeros, window.extra))


def later_cost(window: Window, times: Ints) -> float:
    """The part of these times' cost that lies beyond the horizon."""
    problem, size = window.problem, 2 * len(window.runs)
    return float(problem.weight[size:] @ np.maximum(times[size:] - problem.due[size:], 0))


@lru_cache(maxsize=2)
def _onward(runs: Runs) -> _Onward:
    """Follow the vehicles of all runs together, one run at a time."""
    step, stop_slack = _next_runs(runs)
    run_slack = (runs.arrival - runs.departure - runs.min_run_s).clip(0)
    weight, weighted_slack = np.zeros((2, len(runs), len(SLACK_BANDS_S) + 1))
    start = np.flatnonzero(step)
    serial, slack = start, np.zeros_like(start)
    while len(start):
        at_departure = slack + stop_slack[serial % len(runs)]
        serial = serial + step[serial % len(runs)]
        run, in_time = serial % len(runs), runs.scheduled(serial)[0] <= runs.arrival[start] + FOLLOWED_S
        slack = at_departure + run_slack[run]
        for reserve, costs in ((at_departure, runs.departure_weight), (slack, runs.arrival_weight)):
            band = np.searchsorted(SLACK_BANDS_S, reserve, side="right")
            weight[start, band] += costs[run] * in_time
            weighted_slack[start, band] += costs[run] * in_time * reserve
        goes_on = in_time & (step[run] > 0) & (slack < SLACK_BANDS_S[-1])
        start, serial, slack = start[goes_on], serial[goes_on], slack[goes_on]
    mean_slack = np.rint(weighted_slack / np.where(weight > 0, weight, 1)).astype(np.int64)
    return _Onward(step, mean_slack[:, :-1], weight[:, :-1])


def _next_runs(runs: Runs) -> tuple[Ints, Ints]:
    """`_Onward.step`, and the slack in the dwell or turn before that next run."""
    links, every, step = runs.connections, np.arange(len(runs)), runs.following.copy()
    least_s = runs.min_dwell_s[(every + step) % len(runs)]
    feeder = (links.run + links.feeder) % len(runs)
    turn = links.turn & (runs.following[feeder] == 0) & (links.feeder < 0)
    step[feeder[turn]], least_s[feeder[turn]] = -links.feeder[turn], links.min_s[turn]
    return step, (runs.scheduled(every + step)[0] - runs.arrival - least_s).clip(0)
