"""A plan's orders for a dispatcher: the instructions that the monitor would show, and what each one saves."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.safe_orders import guarding, orders_of
from railmpc.models.numbering import decision_of
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.rules import DecisionKind
from railmpc.mpc import MPC
from railmpc.mpc.terminal_cost import later_cost
from railmpc.simulator.changed_decisions import changed_decisions
from railmpc.simulator.instructions import Instruction, instructions_for, planned_waits
from railmpc.studies.advice.excerpt import changing_in, original_events
from railmpc.studies.advice.outlook import Outlook


class Advised(NamedTuple):
    """An instruction, and how much more the plan would cost without it. `event` is in the loaded network."""

    instruction: Instruction
    event: int
    saving: float
    new: bool  # the last advice did not have it
    takes_back: bool = False  # it only withdraws an order of earlier advice

    @property
    def kind(self) -> str:
        """As `order_kind` in a log."""
        return self.instruction.changes[0].kind


class Appraisal:
    """What orders would really cost in an outlook, beside those that hold `without_advice`."""

    def __init__(self, outlook: Outlook, without_advice: Orders, controller: MPC) -> None:
        self._outlook, self._without_advice = outlook, without_advice
        self._window_of = lru_cache(maxsize=2)(replace(controller, edit=None, change_cost_s=0).window)
        self.window = self._window_of(outlook.seen)
        # Two trains that meet only under some option would go in timetable order there.
        problem, choice = self.window.problem, self.window.choice(without_advice)
        self._unadvised = np.where((problem.binding(choice) == OPEN) & (problem.forced == OPEN), 0, choice)

    def costs(self, orders: Orders) -> tuple[float, float]:
        """Within the horizon, and beyond it. A train that these orders delay may run into an incident."""

        def play(seen: Observation) -> tuple[Ints, tuple[float, float]]:
            window = self._window_of(seen).with_holds(orders.not_before)
            delays = window.problem.propagate(choice := window.choice(orders))
            assert delays is not None  # incidents only delay, and so close no circuit
            later, departures = later_cost(window, delays), (delays + window.scheduled)[: 2 * len(window.runs) : 2]
            return departures, (window.problem.cost(delays, choice) - later, later)

        return self._outlook.settle(play)[1]

    def advised(self, orders: Orders, expected: Ints) -> list[Advised]:
        """All that `orders` ask for beyond what would happen anyway, and what they take back of those in force."""
        window, events = self.window, original_events(self.window.network, self.window.runs)
        changes, changing = (
            changed_decisions(window, self._without_advice, orders),
            changing_in(self.window.network),
        )
        asked = instructions_for(window, changes, orders, expected, changing=changing)
        asked += planned_waits(window, orders, expected, changing)
        news, in_force = asked, window.observation.orders
        if in_force is not self._without_advice:
            changes = changed_decisions(window, in_force, orders)
            news = instructions_for(window, changes, orders, expected, in_force.not_before, changing)
        old, new = ({(one.event, one.text) for one in some} for some in (asked, news))

        def original(instruction: Instruction) -> int:
            return int(events[max(0, instruction.event - 2 * window.runs.start)])

        savings = self._savings(orders, asked)
        found = [
            Advised(one, original(one), saving, (one.event, one.text) in new)
            for one, saving in zip(asked, savings, strict=True)
        ]
        return found + [Advised(one, original(one), 0, True, True) for one in news if (one.event, one.text) not in old]

    def _savings(self, orders: Orders, instructions: list[Instruction]) -> list[float]:
        """A hold has a cost, which is measured beside the other holds. All else is measured without them.

        Where the other orders would do harm without one, nobody would keep them, so none saves more than they all do.
        """
        window, savings, holds = self.window, [], orders.not_before or {}
        choice, runs = window.choice(orders), window.network.runs
        trains = np.sort(runs.journey_number(np.array([window.first, window.second])), axis=0)
        pair = np.unique(trains[0] * 2**31 + trains[1], return_inverse=True)[1]
        unheld, held = self._cost(choice), sum(self.costs(orders)) if holds else 0.0
        unadvised = self._cost(self._unadvised)
        for one in instructions:
            change = one.changes[0]
            if change.kind == "hold":
                others = {run: time for run, time in holds.items() if run != change.first}
                savings.append(sum(self.costs(replace(orders, not_before=others))) - held)
                continue
            if change.kind == "wait":
                its = (window.kind == DecisionKind.TRANSFER) & (window.first == change.first)
                savings.append(self._cost(np.where(its & (window.second == change.second), 1, choice)) - unheld)
                continue
            about = np.isin(trains, runs.journey_number(np.array([change.first, change.second])))
            if change.kind in ("change_platform", "change_track"):
                own = np.isin(np.arange(len(choice)), window.route_switches()) & np.isin(
                    window.first, [each.first for each in one.changes]
                )
            elif change.kind in ("cancel", "vehicle"):
                own = about.any(axis=0) & (window.kind == DecisionKind.OPTION)
            else:
                own = about.all(axis=0) & (trains[0] != trains[1])
            savings.append(min(self._cost(self._without(choice, pair, own)), unadvised) - unheld)
        return savings

    def _cost(self, choice: Ints) -> float:
        if self._outlook.incidents:
            return sum(self.costs(orders_of(self.window, choice)))
        delays = self.window.problem.propagate(choice)
        assert delays is not None
        return self.window.problem.cost(delays, choice)

    def _without(self, choice: Ints, pair: Ints, undone: Bools) -> Ints:
        """The choice with these decisions as they are without advice, and also those that cannot stand without them.

        `pair` numbers the two trains of each decision. What is ordered between two trains stands or falls as a whole.
        """
        problem, unadvised = self.window.problem, self._unadvised
        choice = np.where(undone, unadvised, choice)
        while len(circuit := problem.circuit(choice)):
            literals = problem.literal[circuit]
            on_circuit = decision_of(literals[literals >= 0])
            changed = on_circuit[choice[on_circuit] != unadvised[on_circuit]]
            if not len(changed):  # then an option has brought its trains together
                changed = guarding(self.window, on_circuit, choice != unadvised)
            back = np.isin(pair, pair[changed]) if len(changed) else np.arange(len(choice))
            choice[back] = unadvised[back]
        return choice
