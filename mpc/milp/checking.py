"""A solver's answer counts only as far as it agrees with what we can compute ourselves.

SCIP and HiGHS work in floating point, with tolerances of about a millionth. With large numbers they call a plan
optimal that breaks a row, or a problem infeasible that has a plan. CP-SAT works in integers, so it gets the MILPs with
such numbers, and those on which another solver was seen to be wrong.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import Problem
from railmpc.mpc.limits import Limits, SolverResult
from railmpc.mpc.milp.backends import Milp, solve_milp

EXACT_SOLVER = "cp-sat"
ROUNDING = 1e-12  # costs are floating-point sums: two that differ by less than this share are the same
SOLVER_NOISE = 1e-7  # the same for a solver's bound, where the costs have no grain to round it to
MAX_FLOAT_ENTRY = 5e5  # of a MILP's matrix, for SCIP and HiGHS: a millionth of a larger big-M is a whole second
MAX_FLOAT_COST = 1e9  # of its optimum, in grains
MAX_COST_RATIO = 1e12


def cost_grain(problem: Problem) -> float:
    """The largest multiple of 0.001 that divides all weights and prices, and so every cost. 0 if there is none."""
    thousandths = 1000 * np.concatenate((problem.weight, problem.price))
    whole = np.rint(thousandths)
    if (np.abs(thousandths - whole) > 1e-15 * whole).any():
        return 0.0
    return int(np.gcd.reduce(whole.astype(np.int64))) / 1000


def solve_checked(
    milp: Milp,
    grain: float,
    limits: Limits,
    cost_of: Callable[[Ints], float],
    known: float = math.inf,
    hint: Ints | None = None,
) -> SolverResult:
    """Solve a MILP. `cost_of(sides)` is the true cost of some binaries, and `known` that of any solution.

    All costs include the offset. A bound above the cost of a solution is an error of the solver's, and is thrown away.
    """
    suits_floats = np.abs(milp.matrix.data).max(initial=0) <= MAX_FLOAT_ENTRY
    best, best_cost, bound = None, math.inf, milp.offset
    for solver in dict.fromkeys((limits.solver if suits_floats else EXACT_SOLVER, EXACT_SOLVER)):
        unit, costs = whole_costs(milp.cost, grain) if solver == EXACT_SOLVER else scaled_costs(milp.cost, grain)
        said = solve_milp(milp._replace(cost=costs, offset=milp.offset / unit), replace(limits, solver=solver), hint)
        if said.choice is not None and (cost := cost_of(said.choice)) < best_cost:
            best, best_cost, known = said.choice, cost, min(known, cost)
        if solver != EXACT_SOLVER and said.bound > MAX_FLOAT_COST:
            continue  # this includes "infeasible", which no plan of ours can confirm
        claim = milp.offset + float(round_up(unit * said.bound, grain))
        if claim == known == math.inf:
            return SolverResult(None, math.inf, True)
        noise = 0.0 if known == math.inf else ROUNDING * known + (not grain) * SOLVER_NOISE * (known - milp.offset)
        if abs(claim - known) <= noise:
            return SolverResult(best, known, True)
        if claim < known:
            bound = max(bound, claim)
            if not said.finished or claim >= known * (1 - limits.gap):
                break
    return SolverResult(best, bound if bound < known else milp.offset, said.finished)


def scaled_costs(costs: Floats, grain: float) -> tuple[float, Floats]:
    """A unit, and the costs in it. The solvers' tolerances are absolute, so they would take a small weight for none."""
    if grain:
        return grain, np.rint(costs / grain)
    unit = float(costs.min(where=costs > 0, initial=1.0))
    if costs.max(initial=0) > MAX_COST_RATIO * unit:
        raise InputError(
            f"weights and prices range from {unit:g} to {costs.max():g}, too widely for a solver to prove anything: "
            "set the smallest to 0, or bring them closer"
        )
    return unit, costs / unit


def whole_costs(costs: Floats, grain: float) -> tuple[float, Floats]:
    """The same in whole numbers, for CP-SAT. They are rounded down, so that its bound holds for the true costs."""
    unit, costs = scaled_costs(costs, grain)
    finer = 1 if grain else 2 / SOLVER_NOISE
    return unit / finer, np.floor(costs * finer)


def round_up(bound: Any, grain: float) -> Any:
    """The least costs that bounds allow, since a cost is a whole number of grains. That absorbs a solver's noise."""
    return grain * np.ceil(bound / grain * (1 - ROUNDING / 10) - 0.1) if grain else bound
