"""The paper's problem Imp: a variable for each event, and a big-M row for each arc."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.rows import Rows, arc_rows
from railmpc.models.numbering import decision_of, side_of
from railmpc.mpc.limits import FIRST_STAGE, STAGE_GROWTH, Limits, SolverResult, Stopwatch
from railmpc.mpc.milp.backends import Milp
from railmpc.mpc.milp.bounds import latest_times
from railmpc.mpc.milp.checking import cost_grain, solve_checked


def solve_implicit(
    problem: Problem, earliest: Ints, known: float, limits: Limits, stopwatch: Stopwatch
) -> SolverResult:
    """The whole problem as one MILP (equation 18).

    `known` is the cost of any plan, or infinite. The big-Ms are proved from it.
    """
    decisions = np.flatnonzero(problem.forced == OPEN)
    result = solve_by_arcs(problem, earliest, decisions, known, limits, stopwatch)[0]
    return result._replace(counts={"active_decisions": len(decisions), "solver_groups": 1, "implicit_groups": 1})


def solve_by_arcs(
    problem: Problem,
    earliest: Ints,
    decisions: Ints,
    known: float,
    limits: Limits,
    stopwatch: Stopwatch,
    hint: Ints | None = None,
) -> tuple[SolverResult, Ints]:
    """The best sides for `decisions`, while other open ones impose nothing, and the events whose lateness that counts.

    `known` is the cost of any plan for these decisions, and `hint` a choice to start from.
    """

    def choice_of(sides: Ints) -> Ints:
        choice = problem.forced.copy()
        choice[decisions] = sides
        return choice

    def cost_of(sides: Ints) -> float:
        times = problem.propagate(choice_of(sides))
        added = math.inf if times is None else problem.lateness(times) - problem.lateness(earliest)
        return milp.offset + added + float(problem.price[decisions] @ sides)

    most = latest_times(problem, earliest, decisions, known - problem.floor(earliest))
    milp, _, _ = build_milp(problem, arc_rows(problem), earliest, most, decisions)
    stopwatch.lap("rows")
    best, bound = None, milp.offset
    start = None if hint is None else hint[decisions]
    # A solver says nothing until it stops. So if progress is wanted, it stops now and then.
    staged = limits.tell is not None and limits.nodes is None and limits.deadline is None
    stage = replace(limits, nodes=FIRST_STAGE) if staged else limits
    while True:
        found = solve_checked(milp, cost_grain(problem), stage, cost_of, known, start)
        if found.choice is not None and (best is None or cost_of(found.choice) < cost_of(best)):
            best = start = found.choice
            known = min(known, cost_of(best))
        bound = max(bound if bound <= known else milp.offset, found.bound)
        choice = None if best is None else choice_of(best)
        if not (staged and limits.tell and stage.nodes) or found.finished or limits.seconds_left() <= 0:
            stopwatch.lap("solver")
            return SolverResult(choice, bound, found.finished, len(milp.rhs)), np.flatnonzero(most > earliest)
        limits.tell(choice, bound)
        stage = replace(stage, nodes=STAGE_GROWTH * stage.nodes)


def build_milp(problem: Problem, rows: Rows, earliest: Ints, most: Ints, decisions: Ints) -> tuple[Milp, Ints, Ints]:
    """A binary for each decision, and a variable for the time of each event past its earliest.

    Also gives the events that have such a variable, and those that have a second one.
    """
    need, slack, rows_kept, sides = _switch(problem, rows, earliest, most, decisions)
    source, target = rows.source[rows_kept], rows.target[rows_kept]
    moves = np.zeros(len(earliest), bool)
    moves[source] = moves[target] = True
    moves &= most > earliest
    events = np.flatnonzero(moves)
    column = np.cumsum(moves) - 1
    times = _picks(moves[target], column[target], len(events)) - _picks(moves[source], column[source], len(events))

    # An event that is not yet late needs a second variable, for its time past `due`.
    grace, room, weight = (problem.due - earliest)[events], (most - earliest)[events], problem.weight[events]
    kinked = np.flatnonzero((grace > 0) & (grace < room) & (weight > 0))
    lateness = -_picks(np.ones(len(kinked), bool), kinked, len(events))
    blocks = [
        [-sparse.diags(slack.astype(float)) @ sides, times, None],
        [None, lateness, sparse.identity(len(kinked))],
    ]
    milp = Milp(
        matrix=sparse.bmat(blocks, format="csr"),
        rhs=np.concatenate((need, -grace[kinked])).astype(float),
        upper=np.concatenate((np.ones(len(decisions)), room, (room - grace)[kinked])),
        cost=np.concatenate((problem.price[decisions], weight * (grace <= 0), weight[kinked])),
        offset=problem.floor(earliest),
        binaries=len(decisions),
    )
    return milp, events, events[kinked]


def _switch(
    problem: Problem, rows: Rows, earliest: Ints, most: Ints, decisions: Ints
) -> tuple[Ints, Ints, Bools, sparse.csr_matrix]:
    """The rows that can bind: their right-hand sides, their big-Ms, which they are, and the signs of their binaries.

    A row's big-M is the most by which it can be missed.
    """
    count = len(rows.target)
    row = np.repeat(np.arange(count), np.diff(rows.start))
    decision, side = decision_of(rows.literals), side_of(rows.literals)
    column = np.full(len(problem.price), -1)
    column[decisions] = np.arange(len(decisions))
    free = column[decision] >= 0
    dead = np.bincount(row[~free & (problem.forced[decision] != side)], minlength=count) > 0
    need = earliest[rows.source] + rows.length - earliest[rows.target]
    slack = most[rows.source] + rows.length - earliest[rows.target]
    keep = ~dead & (slack > 0)
    need -= slack * np.bincount(row[free & (side == 1)], minlength=count)
    signs = (2.0 * side[free] - 1, (row[free], column[decision[free]]))
    return need[keep], slack[keep], keep, sparse.csr_matrix(signs, shape=(count, len(decisions)))[keep]


def _picks(present: Bools, column: Ints, width: int) -> sparse.csr_matrix:
    ones = (np.ones(present.sum()), (np.flatnonzero(present), column[present]))
    return sparse.csr_matrix(ones, shape=(len(present), width))
