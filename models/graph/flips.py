"""Changing some decisions of a window's safe choice, without a deadlock."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.models.numbering import decision_of
from railmpc.models.railway.rules import PLATFORM, TRANSFER

if TYPE_CHECKING:
    from railmpc.models.graph.window import Window

MOST_TRIES = 200  # choices that one flip may try


def can_flip(window: Window) -> Bools:
    """The open decisions between two trains: on a track, at a junction or a platform, or about a transfer."""
    return (window.problem.forced == OPEN) & (window.kind <= PLATFORM)


def flip(window: Window, choice: Ints, decision: int) -> Ints | None:
    """A safe choice with the other side of this decision, or `None`. Platforms, tracks and vehicles stay.

    A train that passes another stays before it on the way that they go on to share, if that is safe.
    """
    if not can_flip(window)[decision]:
        return None
    first, second = window.network.runs.journey_number(window.first), window.network.runs.journey_number(window.second)
    ahead, behind = np.where(choice == 0, (first, second), (second, first))
    ahead_run, behind_run = np.where(choice == 0, (window.first, window.second), (window.second, window.first))
    onward = (ahead == ahead[decision]) & (behind == behind[decision]) & can_flip(window) & (window.kind != TRANSFER)
    onward &= (ahead_run >= ahead_run[decision]) & (behind_run >= behind_run[decision])
    alone = np.arange(len(choice)) == decision
    # To get out of a deadlock, rather let the same train pass one more than change other orders, or break a transfer.
    reluctance = (behind != behind[decision]) + 2 * (window.kind == TRANSFER)
    for flipped in (onward, alone) if onward[decision] and np.count_nonzero(onward) > 1 else (alone,):
        if (safe := _with_dependants(window, choice ^ flipped, can_flip(window) & ~flipped, reluctance)) is not None:
            return safe
    return None


def _with_dependants(window: Window, choice: Ints, free: Bools, reluctance: Ints) -> Ints | None:
    """Flip `free` decisions until no circuit of waiting is left, depth first.

    One of a circuit's free decisions must flip. Its branches flip each in turn, and keep those before it, so no choice
    is missed or tried twice. Short of `MOST_TRIES`, `None` therefore proves a deadlock.
    """
    problem, branches = window.problem, [(choice, free)]
    for _ in range(MOST_TRIES):
        if not branches:
            break
        choice, free = branches.pop()
        if problem.propagate(choice) is not None:
            return choice
        if problem.propagate(np.where(free, OPEN, choice)) is None:
            continue
        culprits = np.unique(_behind_circuit(problem, choice))
        culprits, free, more = culprits[free[culprits]], free.copy(), []
        for culprit in culprits[reluctance[culprits].argsort(kind="stable")].tolist():
            free[culprit] = False
            more.append((choice ^ (np.arange(len(choice)) == culprit), free.copy()))
        branches += reversed(more)
    return None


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
