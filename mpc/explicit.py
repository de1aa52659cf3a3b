"""The paper's problem Exp: one MILP over the reduced explicit model (equation 25)."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.problem import Problem
from railmpc.models.propagation import OPEN
from railmpc.models.rows import NO_EVENT, Rows, join_rows
from railmpc.models.tiers import Tier
from railmpc.models.window import Window
from railmpc.mpc.milp import Answer, Limits, solve_rows


def solve_explicit(window: Window, tier: Tier, limits: Limits) -> Answer:
    """The best choice that the tier leaves. Its bound is -inf unless the tier took nothing away.

    The orders in force are never taken away, so there is always a plan.
    """
    full, view = window.problem, tier.view(window)
    in_force = full.in_force
    assert in_force is not None
    fixed = view.oversize_swaps() & (full.forced == OPEN) & (in_force == 0)
    problem = replace(full, forced=np.where(fixed, 0, full.forced))
    least, kept = full.propagate(problem.forced), full.propagate(in_force)
    if least is None or kept is None:
        return Answer(None, -math.inf)
    decisions = np.flatnonzero(problem.forced == OPEN)
    rows, most, restricted = view.reduce(least, problem.forced, decisions, in_force)
    most, seconds = np.maximum(most, kept), 0.0
    while True:
        answer = solve_rows(problem, rows, least, most, decisions, limits)
        seconds += answer.solver_seconds
        if answer.choice is None or not len(circuit := full.circuit(answer.choice)):
            return answer._replace(
                bound=-math.inf if restricted or fixed.any() else answer.bound, solver_seconds=seconds
            )
        rows = join_rows(rows, _forbid(problem, circuit))


def _forbid(problem: Problem, circuit: Ints) -> Rows:
    """The row against a positive circuit that the reduction lost sight of."""
    literals = np.unique(problem.literal[circuit])
    literals = literals[literals >= 0]
    return Rows(np.array([NO_EVENT]), np.array([NO_EVENT]), np.array([0]), np.array([0, len(literals)]), literals)
