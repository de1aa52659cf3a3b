"""The `explicit` model: OR-Tools solves the rows of the tier's paths, starting from a good plan.

Row generation looks for rows around its present plan. From the earliest times it would wander through many poor plans,
and each would add rows. So a short search supplies the first plan, and the conflicts that it met on the way. Nothing
that this search proves is used: the bound is that of OR-Tools, which also improves the plan if it can.

Now and then one group has more rows than the implicit model, or a weak relaxation, and a proof could take minutes.
So the work of OR-Tools is limited. The problem then goes to `auto`, as the account's `presolve_groups` show.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.models.reduced.view import View
from railmpc.mpc.limits import Limits, SolverResult, Stopwatch
from railmpc.mpc.milp.row_generation import RowGeneration
from railmpc.mpc.search.enumeration import start_search
from railmpc.mpc.search.groups import GroupBudget, settle, start_groups
from railmpc.mpc.search.schedule import start_schedule

NODES = 100  # of a call to OR-Tools, and through these the rows of all calls
FEW_ROWS = 2000  # a group may have so many, or as many as the whole implicit model has
START_BUDGET = GroupBudget(proving=200_000, improving=200_000)  # a few milliseconds for a group


def solve_explicit(
    problem: Problem,
    earliest: Ints,
    view: View | None,
    known: float,
    limits: Limits,
    stopwatch: Stopwatch,
    solve_auto: Callable[[], SolverResult],
) -> SolverResult:
    """The best plan and its bound. `known` is the cost of the orders in force."""
    generation = RowGeneration(problem, earliest, view, replace(limits, nodes=limits.nodes or NODES), stopwatch)
    stopwatch.lap("rows")
    generation.start_from(_first_plan(problem, earliest, limits), max(FEW_ROWS, len(problem.source)))
    stopwatch.lap("presolve")
    result = generation.solve(known)
    if generation.is_close_enough(known) or limits.seconds_left() <= 0:
        return result
    searched = solve_auto()
    times = None if searched.choice is None else problem.propagate(searched.choice)
    cost = math.inf if times is None else problem.cost(times, searched.choice)
    choice = result.choice if generation.best_cost < cost else searched.choice
    return searched._replace(choice=choice, bound=max(result.bound, searched.bound), rows=result.rows + searched.rows)


def _first_plan(problem: Problem, earliest: Ints, limits: Limits) -> Ints:
    """Sides for the decisions that a short search finds in conflict, and for their switches. Others are `OPEN`."""
    schedule = start_schedule(problem, earliest)
    groups = start_groups(schedule)
    search = start_search(schedule, groups.group)
    in_force = problem.forced if problem.in_force is None else problem.in_force
    with limits.alarm(lambda: search.found["stop"].fill(1)):
        while settle(groups, schedule, search, in_force, START_BUDGET) and not search.found[0]["stop"]:
            pass
    return np.where(problem.forced == OPEN, groups.liked, OPEN)
