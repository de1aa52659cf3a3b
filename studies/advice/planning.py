"""The controller's plan for an outlook, around any decisions that the dispatcher has made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError, NoPlanError
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.window import Window
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import Account, Observation, Orders
from railmpc.mpc import MPC
from railmpc.mpc.terminal_cost import later_cost
from railmpc.studies.advice.outlook import Outlook
from railmpc.studies.advice.own_orders import Demands, keeping


def best_plan(outlook: Outlook, controller: MPC) -> tuple[Outlook, Orders]:
    """The orders, whose account includes what their holds cost, and the outlook under them.

    If the first plan delays a train into an incident, the next has it wait there. Another plan might have got it
    through in time, so the result is then not proved.
    """
    accounts = []

    def decide(seen: Observation) -> tuple[Ints, Orders]:
        orders = _decide(seen, controller)
        assert orders.prediction is not None and orders.account is not None
        accounts.append(orders.account)
        return orders.prediction[0], orders

    outlook, orders = outlook.settle(decide)
    first, last = accounts[0], accounts[-1]
    bound = min(first.bound + first.later_cost - last.later_cost, last.bound) if len(accounts) > 1 else last.bound
    status = "feasible" if last.status == "optimal" and bound < last.cost else last.status
    account = replace(last, status=status, cost=last.cost + last.hold_cost, bound=bound + last.hold_cost)
    return outlook, replace(orders, account=account)


def plan_around(outlook: Outlook, controller: MPC, demands: Sequence[Demands], file: str) -> tuple[Outlook, Orders]:
    """The same, keeping the dispatcher's demands. If none can, the error names rows that clash, and no row more."""
    try:
        outlook, orders = best_plan(outlook, _keeping(controller, demands))
    except InputError:
        clashing = list(demands)
        for one in demands:
            if _ruled_out(outlook, controller, rest := [other for other in clashing if other is not one]):
                clashing = rest
        if not clashing:
            raise
        *others, last = (f"row {one.order.row}" for one in clashing)
        if not others:
            raise InputError(f"{file}, {last}: no plan keeps this order, given where the trains are") from None
        raise InputError(f"{file}: {', '.join(others)} and {last} cannot all be kept; change or remove one") from None
    assert orders.prediction is not None
    first, holds = outlook.bare.runs.start, dict(orders.not_before or {})
    for event, until in (hold for one in demands for hold in one.holds.items()):
        if orders.prediction[0][run_of(event)] == until:
            holds[first + run_of(event)] = until
    return outlook, replace(orders, not_before=holds)


def _keeping(controller: MPC, demands: Sequence[Demands]) -> MPC:
    def edit(window: Window) -> Problem:
        return keeping(demands, window if controller.edit is None else window.with_problem(controller.edit(window)))

    return replace(controller, edit=edit)


def _ruled_out(outlook: Outlook, controller: MPC, demands: Sequence[Demands]) -> bool:
    controller = _keeping(controller, demands)
    try:
        problem = controller.window(outlook.seen).problem
        if problem.in_force is None or problem.propagate(problem.in_force) is None:
            _decide(outlook.seen, controller)
    except InputError:
        return True
    except NoPlanError:
        pass
    return False


def _decide(seen: Observation, controller: MPC) -> Orders:
    """As in a simulation, the orders in force stay if the controller finds no plan within its limits."""
    try:
        return controller.decide(seen)
    except NoPlanError:
        window = replace(controller, change_cost_s=0).window(seen)
        choice = window.problem.in_force
        if choice is None or (delays := window.problem.propagate(choice)) is None:
            raise
        later = later_cost(window, delays)
        account = Account("fallback", cost=window.problem.cost(delays, choice) - later, bound=0, later_cost=later)
        return replace(window.orders(choice, delays), account=account)
