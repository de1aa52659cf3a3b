"""The paper's problem Exp as published: the reduced model for one maximum delay, which may lose the optimum.

Theorem 1 says that a path's weight, with minimum process times, is a delay that its sides force whatever else happens.
The reduction removes every combination of sides that forces more than the maximum delay in this way.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import MAX_TIME, UNBOUNDED, Problem, replace_unchecked
from railmpc.models.graph.window import Window
from railmpc.models.numbering import decision_of, side_of
from railmpc.models.reduced.paths import PathStore
from railmpc.models.reduced.view import place
from railmpc.mpc.limits import Limits, SolverResult, Stopwatch
from railmpc.mpc.milp.completing import with_switches
from railmpc.mpc.milp.row_generation import RowGeneration


def solve_reduced(window: Window, tier: PathStore, limits: Limits, stopwatch: Stopwatch) -> SolverResult:
    """The best choice that the reduction leaves.

    The bound is -inf unless nothing was taken away. The orders in force never are, so there is always a plan.
    """
    full, in_force = window.problem, window.problem.in_force
    on_time = tier.arcs.earliest[(2 * window.runs.start + np.arange(len(full.earliest))) % len(tier.arcs.earliest)]
    undisturbed = replace_unchecked(full, earliest=on_time, length=full.length - window.extra)
    if in_force is None or (forced_now := undisturbed.propagate(in_force)) is None or full.propagate(in_force) is None:
        return SolverResult(None, -math.inf)
    most = np.maximum(forced_now, tier.max_delay_s)
    most[2 * len(window.runs) :] = MAX_TIME  # further events have no delay to limit

    # A swap with an arc that is oversize by itself goes at once. Longer combinations go when a plan takes them.
    oversize = full.literal[on_time[full.source] + undisturbed.length > most[full.target]]
    removed = decision_of(oversize[(oversize >= 0) & (side_of(oversize) == 1)])
    if full.guards is not None:  # one that binds only on some platforms is no part of a tier
        removed = removed[np.diff(full.guards.start)[removed] == 0]
    problem = replace_unchecked(full, forced=full.forced.copy())
    problem.forced[removed] = 0
    earliest = problem.propagate(problem.forced)
    assert earliest is not None, "these sides are some of those in force"
    capped, restricted = _with_caps(undisturbed, most), (problem.forced != full.forced).any()

    def oversize_combination(choice: Ints) -> Ints:
        nonlocal restricted
        literals = np.unique(capped.literal[capped.circuit(choice)])
        literals = literals[literals >= 0]
        restricted |= len(literals) > 0
        decisions = with_switches(problem, decision_of(literals))
        return 2 * decisions + choice[decisions]

    generation = RowGeneration(problem, earliest, place(tier, window), replace(limits, tell=None), stopwatch)
    result = generation.solve(math.inf, oversize_combination)
    return result._replace(bound=-math.inf if restricted else result.bound)


def _with_caps(problem: Problem, most: Ints) -> Problem:
    """The problem with one more event for time 0, so that a path that passes `most` closes a positive circuit."""
    events = np.arange(len(most))
    zero = np.full(len(most), len(most))
    return replace_unchecked(
        problem,
        earliest=np.append(problem.earliest, 0),
        latest=np.append(problem.latest, UNBOUNDED),
        due=np.append(problem.due, 0),
        weight=np.append(problem.weight, 0),
        source=np.concatenate((zero, events, problem.source)),
        target=np.concatenate((events, zero, problem.target)),
        length=np.concatenate((problem.earliest, -most, problem.length)),
        literal=np.concatenate((np.full(2 * len(most), -1), problem.literal)),
    )
