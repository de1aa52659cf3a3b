"""The few decisions of a window by which one train really waits for another."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.clock import clock, minutes
from railmpc.models.errors import InputError
from railmpc.models.graph.flips import can_flip
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.models.numbering import decision_of, run_of
from railmpc.models.railway.rules import TRACK, DecisionKind

if TYPE_CHECKING:
    from railmpc.models.graph.window import Window


class OpenConflict(NamedTuple):
    """The train `behind` waits for the train `ahead`, and an order can still change that. All is in seconds."""

    decision: int  # of the window
    kind: DecisionKind
    ahead: str
    behind: str
    ahead_run: int  # serials
    behind_run: int
    place: str
    time: int  # when the first of the two could go, so an order must come by then
    ahead_delay_s: int
    behind_delay_s: int  # before this wait
    wait_s: int
    flipped_wait_s: int  # how long `ahead` would wait in its place; 0 for a transfer
    price: float  # of breaking a transfer, else 0

    def __str__(self) -> str:
        place = f"{'on' if self.kind == TRACK else 'at'} {self.place}"
        return f"{clock(self.time)} {self.behind} waits {minutes(self.wait_s)} for {self.ahead} {place}"


def open_conflicts(window: Window, choice: Ints, until: float) -> list[OpenConflict]:
    """Those of a complete choice whose time is before `until`, in order of time."""
    problem = window.problem
    if (times := problem.propagate(choice)) is None:
        raise InputError("this choice would deadlock, so it has no times and no conflicts")
    # For each literal, with one more for the fixed arcs: whether its arcs hold, and whether an order can change that.
    binding = problem.binding(choice)
    taken = np.append(np.column_stack((binding == 0, binding == 1)), True)
    flippable = np.append(can_flip(window).repeat(2), False)[problem.literal]
    asks = times[problem.source] + problem.length
    # An event is *ready* when only open decisions keep it back.
    ready, certain = problem.earliest.copy(), taken[problem.literal] & ~flippable
    np.maximum.at(ready, problem.target[certain], asks[certain])
    by_choice = taken[problem.literal] & flippable
    holds_up = by_choice & (asks == times[problem.target]) & (asks > ready[problem.target])
    found = []
    for literal in np.unique(problem.literal[holds_up & _in_time(window, ready, until)]).tolist():
        # The train's own times are those that it would have here if it waited for nobody.
        held = np.zeros(len(times), np.bool_)
        held[problem.target[_arcs_of(problem, literal)]] = True
        freed = choice.copy()
        freed[decision_of(problem.literal[by_choice & held[problem.target]])] = OPEN
        unheld = problem.propagate(freed)
        assert unheld is not None, "fewer arcs cannot deadlock"
        found.append(_described(window, literal, times, unheld, ready))
    # A stay that can take several shapes has a decision for each. They are one conflict, and flip together.
    once = {(one.kind, one.ahead_run, one.behind_run, one.place): one for one in reversed(found)}
    return sorted(once.values(), key=lambda conflict: (conflict.time, conflict.decision))


def _arcs_of(problem: Problem, literal: int) -> slice:
    return slice(*problem.graph.side_start[literal : literal + 2])


def _in_time(window: Window, ready: Ints, until: float) -> Bools:
    """For each arc, whether either side of its decision holds back an event that is ready before `until`."""
    problem = window.problem
    early = np.zeros(len(problem.price) + 1, np.bool_)
    decision = decision_of(problem.literal)
    early[decision[(ready + window.scheduled < until)[problem.target]]] = True
    return early[decision]


def _described(window: Window, literal: int, times: Ints, unheld: Ints, ready: Ints) -> OpenConflict:
    """Each side's arcs lead to the train that it holds back."""
    problem, runs = window.problem, window.network.runs
    decision, kind = decision_of(literal), DecisionKind(window.kind[decision_of(literal)])
    own, other = _arcs_of(problem, literal), _arcs_of(problem, literal ^ 1)
    waits = times[problem.source[own]] + problem.length[own] - unheld[problem.target[own]]
    arc = own.start + int(waits.argmax())
    awaited, held = window.run_event(int(problem.source[arc])), int(problem.target[arc])
    flipped = unheld[problem.source[other]] + problem.length[other] - times[problem.target[other]]
    events = np.append(problem.target[own], problem.target[other])
    ahead, behind = window.runs.start + run_of(awaited), window.runs.start + run_of(held)
    return OpenConflict(
        decision=decision,
        kind=kind,
        ahead=runs.train_of(ahead),
        behind=runs.train_of(behind),
        ahead_run=ahead,
        behind_run=behind,
        place=runs.place_of(behind) if kind == TRACK else runs.station_of(2 * window.runs.start + held),
        time=int((ready[events] + window.scheduled[events]).min()),
        ahead_delay_s=int(times[awaited]),
        behind_delay_s=int(unheld[held]),
        wait_s=int(waits.max()),
        flipped_wait_s=int(flipped.max(initial=0)),
        price=float(problem.price[decision]),
    )
