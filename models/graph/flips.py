"""Changing some decisions of a window's safe choice, without a deadlock."""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.window import Window
from railmpc.models.numbering import decision_of


def without_deadlock(window: Window, wanted: Ints) -> tuple[Ints, Ints]:
    """A safe choice that keeps what it can of the wanted one, and its delays.

    The choice in force is safe, so each circuit of waiting rests on a decision that differs from it. The earliest of
    those is taken back, until no circuit is left.
    """
    problem, choice = window.problem, wanted.copy()
    assert problem.in_force is not None
    while (times := problem.propagate(choice)) is None:
        culprits = _behind_circuit(problem, choice)
        changed = culprits[choice[culprits] != problem.in_force[culprits]]
        earliest = changed[window.first[changed].argmin()]
        choice[earliest] = problem.in_force[earliest]
    return choice, times


def _behind_circuit(problem: Problem, choice: Ints) -> Ints:
    """The decisions whose arcs form a circuit under a choice, and the switches that make them bind."""
    literals = problem.literal[problem.circuit(choice)]
    decisions = decision_of(literals[literals >= 0])
    if problem.guards is None:
        return decisions
    _, start, guards = problem.guards
    return np.concatenate([decisions, *(decision_of(guards[start[one] : start[one + 1]]) for one in decisions)])
