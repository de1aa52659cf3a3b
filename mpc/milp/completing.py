"""From a plan that gives sides to some decisions to one for all: its conflicts, and a quick way to settle them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN, sides_met
from railmpc.models.numbering import decision_of
from railmpc.mpc.limits import Limits

_GRACE_S = 0.05  # past a deadline, to finish a plan


def conflicts(problem: Problem, plan: Ints, times: Ints) -> Ints:
    """The decisions that a plan's times cannot settle for free, if each switch that it leaves open takes side 0."""
    met = sides_met(problem.graph, times)
    free_to_swap = met[:, 1] & (problem.price == 0)
    if problem.guards is None:
        return np.flatnonzero((plan == OPEN) & ~(met[:, 0] | free_to_swap))
    settled = np.where(plan == OPEN, met[:, 0] | free_to_swap, np.where(plan == 1, met[:, 1], met[:, 0]))
    return np.flatnonzero(~settled & (problem.binding(np.maximum(plan, 0)) != OPEN))


def with_switches(problem: Problem, decisions: Ints) -> Ints:
    """Those of these decisions, and of the switches in their guards, that are not forced."""
    if problem.guards is not None:
        _, start, literals = problem.guards
        guards = (decision_of(literals[start[decision] : start[decision + 1]]) for decision in decisions)
        decisions = np.unique(np.concatenate((decisions, *guards)))
    return decisions[problem.forced[decisions] == OPEN]


def completed(problem: Problem, plan: Ints, times: Ints) -> Ints:
    """A plan without conflicts, with each open decision on the side that its times meet."""
    return np.where(plan == OPEN, ~sides_met(problem.graph, times)[:, 0], plan)


def settle_greedily(problem: Problem, plan: Ints, limits: Limits) -> Ints | None:
    """Settle a plan's conflicts one by one, each in the way that costs least then. `None` at a deadlock."""
    times = problem.propagate(plan)
    while times is not None and len(left := conflicts(problem, plan, times)):
        if limits.seconds_left() < -_GRACE_S:
            return None
        best, times = math.inf, None
        for trial in _ways_out(problem, plan, int(left[0])):
            later = problem.propagate(trial)
            if later is not None and (cost := problem.lateness(later) + problem.price[trial == 1].sum()) < best:
                best, chosen, times = cost, trial, later
        if times is not None:
            plan = chosen
    return None if times is None else completed(problem, plan, times)


def _ways_out(problem: Problem, plan: Ints, conflict: int) -> Iterator[Ints]:
    """Keep the options of the conflict's guard and take either side, or give up one of those options."""
    involved = with_switches(problem, np.array([conflict]))
    involved = involved[plan[involved] == OPEN]
    kept = plan.copy()
    kept[involved] = 0
    yield kept
    for decision in involved:
        trial = kept.copy() if decision == conflict else plan.copy()
        trial[decision] = 1
        yield trial
