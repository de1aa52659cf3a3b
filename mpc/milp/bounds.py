"""Proved upper bounds on event times, from which the big-Ms follow."""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN, index_arcs, propagate_times
from railmpc.models.numbering import decision_of


def latest_times(problem: Problem, earliest: Ints, decisions: Ints, margin: float) -> Ints:
    """Times that no plan for `decisions` passes, if it costs at most `margin` more than the `earliest` times do.

    An event cannot be so late that it alone uses up the margin, nor make another that late along the arcs that always
    hold. And no longest path is longer than the longest arc into each event, all added up.
    """
    longest = np.zeros(len(earliest), np.int64)
    np.maximum.at(longest, problem.target, problem.length)
    cap = np.minimum(problem.latest, earliest.max(initial=0) + longest.sum())
    paid = problem.weight > 0
    affordable = np.maximum(earliest, problem.due)[paid] + np.floor(margin / problem.weight[paid]) + 1
    cap[paid] = np.minimum(cap[paid], affordable)
    backwards = index_arcs(
        len(earliest), len(problem.price), problem.target, problem.source, problem.length, problem.literal
    )
    always = problem.binding(problem.forced)
    cap = -propagate_times(backwards, -cap, always)[0]
    # Only the arcs of these decisions, and those that these decisions switch on, can make an event later.
    switched = np.flatnonzero(always != problem.forced)
    pushed = problem.target[np.isin(decision_of(problem.literal), np.append(decisions, switched))]
    most = earliest.copy()
    most[pushed] = cap[pushed]
    return propagate_times(problem.graph, most, always)[0]


def forced_prices(problem: Problem) -> Bools:
    """The decisions that are forced to side 1 and bind, and that cost their price unless side 0's arcs are met."""
    start = problem.graph.side_start
    return (problem.binding(problem.forced) == 1) & (problem.price > 0) & (start[1::2] > start[:-1:2])


def unavoidable_prices(problem: Problem, earliest: Ints, cost: float) -> float:
    """What every plan of at most this cost pays for the decisions that are forced to side 1. The solvers leave it out.

    Such a price falls away if side 0 is met all the same. It cannot be if one of its arcs leads to an event that is
    never late enough, or if there would be no plan with its arcs.
    """
    start, total = problem.graph.side_start, 0.0
    owing = forced_prices(problem)
    if not owing.any():
        return total
    most = latest_times(problem, earliest, np.flatnonzero(problem.forced == OPEN), cost - problem.floor(earliest))
    for decision in np.flatnonzero(owing):
        arcs = slice(start[2 * decision], start[2 * decision + 1])
        source, target, length = problem.source[arcs], problem.target[arcs], problem.length[arcs]
        out_of_reach = (earliest[source] + length > most[target]).any()
        if out_of_reach or problem.with_arcs(source, target, length).propagate(problem.forced) is None:
            total += float(problem.price[decision])
    return total
