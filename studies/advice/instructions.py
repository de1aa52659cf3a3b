"""A plan's orders for a dispatcher: when and where each is needed, and what it saves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.window import Window
from railmpc.models.railway.control import Orders
from railmpc.models.railway.rules import OPTION
from railmpc.simulator.changed_decisions import ChangedDecision, OrderText, changed_decisions, in_words

_OF_OPTIONS = ("change_platform", "change_track", "cancel", "vehicle")


class Instruction(NamedTuple):
    """An order, the event for which it is needed, and how much more the plan would cost without it."""

    time: int
    station: str
    change: OrderText
    event: int
    saving: float


def instructions_of(window: Window, orders: Orders, expected: Ints) -> list[Instruction]:
    """What these orders change in those in force, by the `expected` time of each event."""
    runs, choice = window.network.runs, window.choice(orders)
    amendments = changed_decisions(window.layout, window.layout.observation.orders, orders)
    first_of = {amendment.text: amendment for amendment in sorted(amendments, key=lambda one: -one.first)}
    trains = runs.train[np.array([window.first, window.second]) % len(runs)]
    pair = trains.min(axis=0) * len(runs.trains) + trains.max(axis=0)
    cost, found = _cost_without(window, choice, pair, np.zeros(len(choice), np.bool_)), []
    for change in in_words(amendments):
        amendment = first_of[change]
        one, other = runs.train[np.array([amendment.first, amendment.second]) % len(runs)]
        if change.kind in _OF_OPTIONS:
            own = (window.kind == OPTION) & ((trains == one) | (trains == other)).any(axis=0)
        else:
            own = pair == min(one, other) * len(runs.trains) + max(one, other)
        event = _event_of(window, amendment)
        time = int(expected[max(0, event - 2 * window.runs.start)])
        saving = _cost_without(window, choice, pair, own) - cost
        found.append(
            Instruction(max(time, window.layout.observation.time), runs.station_of(event), change, event, saving)
        )
    return sorted(found)


def _event_of(window: Window, amendment: ChangedDecision) -> int:
    """The departure that an order concerns, or the arrival at a platform."""
    runs = window.network.runs
    event = 2 * (amendment.second if amendment.kind in ("break", "vehicle") else amendment.first)
    reached = runs.station_of(event + 1)
    return event + ("platform" in amendment.kind and f" {amendment.text.place}".endswith(f" {reached}"))


def _cost_without(window: Window, choice: Ints, pair: Ints, undone: Bools) -> float:
    """The plan's cost with these decisions as they are in force, and also those that cannot stand without them.

    `pair` numbers the two trains of each decision. What is ordered between two trains stands or falls as a whole.
    """
    problem = window.problem
    assert problem.in_force is not None
    choice = np.where(undone, problem.in_force, choice)
    while (delays := problem.propagate(choice)) is None:
        literals = problem.literal[problem.circuit(choice)]
        on_circuit = literals[literals >= 0] >> 1
        changed = on_circuit[choice[on_circuit] != problem.in_force[on_circuit]]
        # If the circuit has only sides that are in force, then an option has brought them together.
        back = np.isin(pair, pair[changed]) if len(changed) else np.arange(len(choice))
        choice[back] = problem.in_force[back]
    return problem.cost(delays, choice)
