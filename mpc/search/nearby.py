"""A large problem without the pairs of trains that are hours apart, until a plan brings them together.

A day's window has a decision for every two trains on a track, and nearly all of those will never meet. A decision is
*far* if its side 0 is met even when every event is an hour later than under the orders in force.

**Why the result holds for the full problem.** Leaving decisions out only takes arcs away, so the bound stays a bound.
The far decisions then get side 0, which costs nothing. If that moves no event, the plan has the same cost in the full
problem. Otherwise the hour is doubled, and the search starts again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.pairs import FIXED
from railmpc.models.graph.problem import Guards, Problem, replace_unchecked
from railmpc.models.numbering import decision_of, side_of
from railmpc.mpc.limits import Limits, SolverResult

MANY_DECISIONS = 100_000  # with fewer, leaving some out saves less than it takes
FIRST_MARGIN_S = 3600

# Solves a part of the problem, which has the decisions that are marked.
Solver = Callable[[Problem, Bools, Limits], SolverResult]


def solve_nearby(problem: Problem, earliest: Ints, limits: Limits, solve: Solver) -> SolverResult:
    """The best plan that `solve` finds, and its bound for the full problem."""
    in_force = None if problem.in_force is None else problem.propagate(problem.in_force)
    latest, margin_s = earliest if in_force is None else in_force, FIRST_MARGIN_S
    best, best_cost, bound = None, math.inf, -math.inf
    while True:
        near = _near(problem, earliest, latest + margin_s)
        part = _only(problem, near)

        def tell(plan: Ints | None, proved: float, near: Bools = near) -> None:
            if limits.tell:
                limits.tell(None if plan is None else _widened(plan, near), proved)

        result = solve(part, near, replace(limits, tell=limits.tell and tell))
        bound = max(bound, result.bound)
        if result.choice is None or (hoped := part.propagate(result.choice)) is None:
            break
        choice = _widened(result.choice, near)
        times = problem.propagate(choice)
        if times is not None and (cost := problem.cost(times, choice)) < best_cost:
            best, best_cost = choice, cost
        if (times is not None and np.array_equal(times, hoped)) or limits.seconds_left() <= 0:
            break
        latest, margin_s = np.maximum(latest, hoped), 2 * margin_s
    return result._replace(choice=best, bound=bound)


def _near(problem: Problem, earliest: Ints, latest: Ints) -> Bools:
    """The decisions whose side 0 some times between these two would miss, those on side 1, and the switches."""
    near = (problem.forced if problem.in_force is None else problem.in_force) == 1
    missed = problem.literal[latest[problem.source] + problem.length > earliest[problem.target]]
    near[decision_of(missed[(missed >= 0) & (side_of(missed) == 0)])] = True
    return near if problem.guards is None else near | problem.guards.switch


def _only(problem: Problem, kept: Bools) -> Problem:
    """The problem with these of its decisions, numbered anew."""
    literal = np.full(2 * len(kept) + 1, FIXED)  # the new one for each old one. The last is for the fixed arcs
    literal[:-1][kept.repeat(2)] = np.arange(2 * np.count_nonzero(kept))
    arcs = np.flatnonzero(np.append(kept, True)[decision_of(problem.literal)])
    guards = problem.guards
    if guards is not None:
        sizes = np.diff(guards.start)
        start = np.append(0, sizes[kept].cumsum())
        guards = Guards(guards.switch[kept], start, literal[guards.literals[kept.repeat(sizes)]])
    return replace_unchecked(
        problem,
        source=problem.source[arcs],
        target=problem.target[arcs],
        length=problem.length[arcs],
        literal=literal[problem.literal[arcs]],
        price=problem.price[kept],
        forced=problem.forced[kept],
        in_force=None if problem.in_force is None else problem.in_force[kept],
        guards=guards,
    )


def _widened(sides: Ints, kept: Bools) -> Ints:
    choice = np.zeros(len(kept), np.int64)
    choice[kept] = sides
    return choice
