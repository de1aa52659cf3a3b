"""The way into the search for a window: first without the decisions that only slow it down."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.problem import Problem, replace_unchecked
from railmpc.models.graph.propagation import OPEN
from railmpc.mpc.limits import FIRST_STAGE, Limits, SolverResult, Stopwatch
from railmpc.mpc.search.auto import Auto
from railmpc.mpc.search.nearby import MANY_DECISIONS, solve_nearby
from railmpc.mpc.search.subsolver import LazyView


def solve_window(
    problem: Problem, earliest: Ints, handovers: Bools, view: LazyView, limits: Limits, stopwatch: Stopwatch
) -> SolverResult:
    """The `auto` model. A very large window goes without its far decisions, and so without a tier."""
    if len(problem.price) < MANY_DECISIONS:
        return _from_plain_plan(problem, earliest, handovers, view, limits, stopwatch)

    def solve_part(part: Problem, kept: Bools, its_limits: Limits) -> SolverResult:
        return _from_plain_plan(part, earliest, handovers[kept], lambda: None, its_limits, stopwatch)

    return solve_nearby(problem, earliest, limits, solve_part)


def _from_plain_plan(
    problem: Problem, earliest: Ints, handovers: Bools, view: LazyView, limits: Limits, stopwatch: Stopwatch
) -> SolverResult:
    """Find a plan that hands over no further vehicle, and start the search of the whole problem from that.

    A handover is free, and what it makes necessary shows only several steps later. So a search without a good plan to
    beat tries handovers first, and gets lost in them. The first search gives only a plan, and nothing to the bound.
    """
    if problem.in_force is None or not np.count_nonzero(handovers):
        return Auto(problem, earliest, view, limits, stopwatch).solve()
    unused = handovers & (problem.forced == OPEN) & (problem.in_force == 0)
    plain = replace_unchecked(problem, forced=np.where(unused, 0, problem.forced))
    if (its_earliest := plain.propagate(plain.forced)) is None:  # an edit has made a handover necessary
        return Auto(problem, earliest, view, limits, stopwatch).solve()
    halfway = limits.deadline and (perf_counter() + limits.deadline) / 2
    its_limits = replace(limits, deadline=halfway, nodes=limits.nodes or FIRST_STAGE, tell=None)
    if (choice := Auto(plain, its_earliest, lambda: None, its_limits, stopwatch).solve().choice) is not None:
        problem = replace_unchecked(problem, in_force=choice)
        if limits.tell:
            limits.tell(choice, problem.floor(earliest))
    return Auto(problem, earliest, view, limits, stopwatch).solve()
