"""A problem's arcs as conditional constraints, on their way to a big-M MILP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.numbering import decision_of


class Rows(NamedTuple):
    """Row r says time[target] >= time[source] + length, if all of `literals[start[r] : start[r + 1]]` are taken."""

    source: Ints
    target: Ints
    length: Ints
    start: Ints
    literals: Ints


def arc_rows(problem: Problem) -> Rows:
    """The implicit model: a row for each arc, which needs the arc's own literal and then its decision's guard."""
    switched = problem.literal >= 0
    start, literals = np.append(0, np.cumsum(switched)), problem.literal[switched]
    if problem.guards is not None:
        guard_start, decision = problem.guards.start, decision_of(literals)
        size = np.diff(guard_start)[decision]
        before = np.append(0, np.cumsum(size))
        slots = np.repeat(guard_start[decision] - before[:-1], size) + np.arange(before[-1])
        literals = np.insert(literals, np.repeat(np.arange(len(size)) + 1, size), problem.guards.literals[slots])
        start += before[start]
    return Rows(problem.source, problem.target, problem.length, start, literals)
