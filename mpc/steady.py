"""Orders that a control room can carry out: a price on changing them, and holds that keep trains off the open line."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.pairs import FIXED
from railmpc.models.graph.problem import Guards, Problem, replace_unchecked
from railmpc.models.graph.propagation import OPEN, index_arcs, propagate_times
from railmpc.models.graph.window import Window
from railmpc.models.numbering import decision_of, is_arrival, run_of, side_of
from railmpc.models.railway.control import Account, Observation, Orders
from railmpc.models.railway.rules import DecisionKind
from railmpc.mpc.terminal_cost import later_cost

NEAR, FAR = 0.5, 0.75  # shares of the horizon
LEAST_EASING_S = 60  # of a limit on a run that cannot be kept, so that a few rounds settle them all


def without_far_routes(window: Window, seen: Observation, horizon_s: int) -> Window:
    """The window in which a run that cannot leave until near the horizon's end keeps its platform and its track.

    Beyond the horizon a train is taken to meet no other. So a minute that it wins on its last run in sight seems to be
    won for the rest of its way, even where it only evades a train that it must follow again. Such an order would be
    taken back a few steps later, and there is time to give it then. A run that an incident binds stays free.
    """
    problem, switches = window.problem, window.route_switches()
    if problem.guards is None or problem.in_force is None or window.runs.stop >= seen.simulated.stop:
        return window
    unhindered = problem.propagate(np.where(problem.guards.switch, problem.in_force, problem.forced))
    if unhindered is None:
        return window
    leaves = (unhindered + window.scheduled)[: 2 * len(window.runs) : 2]
    far = (leaves > seen.time + FAR * horizon_s) & (seen.earliest_departure <= seen.time)
    far[[row.run - window.runs.start for row in seen.restrictions]] = False
    switches = switches[far[window.first[switches] - window.runs.start]]
    forced = problem.forced.copy()
    forced[switches] = problem.in_force[switches]
    return replace(window, problem=replace_unchecked(problem, forced=forced))


def with_change_prices(window: Window, price_s: float) -> Window:
    """The window in which a plan pays `price_s` for each decision that it changes from the orders in force.

    Only side 1 of a decision can have a price, so that is all it takes where side 0 is in force. Where side 1 is, the
    decision gets a *payment*: one more event, which is due at 0 and weighs `price_s`. Side 0 gets an arc that moves
    the payment to 1. That is an ordinary problem again, so every model proves its optimum.

    A switch has no arcs, so its payment's arc belongs to a condition that binds while the switch is off. A choice of
    platform or track may have several switches, and pays once: by its first switch that is off if it moves to a dearer
    option, and by one payment for all that are on if it moves to a cheaper one.

    Two trains that do not meet under the orders in force have no order to change.
    """
    problem = window.problem
    assert problem.in_force is not None
    in_force, subject = problem.binding(problem.in_force), window.subjects()
    changeable = (problem.forced == OPEN) & (subject >= 0)
    off, on = (np.flatnonzero(changeable & (in_force == side)) for side in (0, 1))
    first_off = off[np.unique(subject[off], return_index=True)[1]]
    priced = problem.with_prices(first_off, problem.price[first_off] + price_s)
    if len(on):
        subjects, payment = np.unique(subject[on], return_inverse=True)
        zero, is_switch, literal = len(problem.earliest), window.kind[on] == DecisionKind.OPTION, 2 * on
        priced = priced.with_events(np.append(0, np.full(len(subjects), price_s)), latest=1)
        if is_switch.any():
            priced = _with_conditions(priced, literal[is_switch])
            literal[is_switch] = 2 * np.arange(len(problem.price), len(priced.price))
        priced = priced.with_arcs(zero, zero + 1 + payment, 1, literal)
    return window.with_problem(priced)


def _with_conditions(problem: Problem, literals: Ints) -> Problem:
    """The problem with one more decision for each side of a switch. It is forced to 0, and binds under that side."""
    problem = problem.with_decisions(np.zeros(len(literals)))
    assert problem.guards is not None
    switch, start, guards = problem.guards
    start, forced = start.copy(), problem.forced.copy()
    start[-len(literals) :] += np.arange(1, len(literals) + 1)
    forced[-len(literals) :] = 0
    return replace_unchecked(problem, forced=forced, guards=Guards(switch, start, np.append(guards, literals)))


def steady_orders(window: Window, choice: Ints, account: Account, max_stand_s: int | None, near: float) -> Orders:
    """The orders for a plan that was made with change prices, with its holds. `window` is the one without prices.

    A train that could not leave before the time `near` gets its hold at a later step, when more is known.
    """

    def cost_in_sight(times: Ints) -> float:
        return window.problem.cost(times, choice) - later_cost(window, times)

    choice = choice[: len(window.kind)]
    times = window.problem.propagate(choice)
    assert times is not None, "the prices only added arcs"
    cost, later = cost_in_sight(times), later_cost(window, times)
    change_cost = account.cost + account.later_cost - cost - later
    bound = cost - (account.cost - account.bound)
    times, ready = (times, times) if max_stand_s is None else _held_at_stations(window, choice, times, max_stand_s)
    held = np.flatnonzero((times > ready) & (ready + window.scheduled <= near))
    hold_cost = cost_in_sight(times) - cost
    account = replace(account, cost=cost, bound=bound, later_cost=later, change_cost=change_cost, hold_cost=hold_cost)
    holds = zip((window.runs.start + run_of(held)).tolist(), (times + window.scheduled)[held].tolist(), strict=True)
    return replace(window.orders(choice, times), not_before=dict(holds), account=account)


def _held_at_stations(window: Window, choice: Ints, times: Ints, max_stand_s: int) -> tuple[Ints, Ints]:
    """The times if trains wait at stations and not on the line, and how soon the rules alone let each event be then.

    A run may take `max_stand_s` longer than scheduled, or than it needs if it is disturbed. That limit is an arc from
    its arrival back to its departure. With these arcs the earliest times are worked out again, under the same choice.

    A limit that closes a positive circuit cannot be kept, as when a train must clear its platform for the one that it
    then waits for. It is eased until the circuit is gone.
    """
    problem, size = window.problem, 2 * len(window.runs)
    binds = np.append(problem.binding(choice), side_of(FIXED))[decision_of(problem.literal)] == side_of(problem.literal)
    source, target, length = problem.source[binds], problem.target[binds], problem.length[binds]
    running = (target < size) & is_arrival(target) & (source == target - 1) & ~window.past[source]
    disturbed_s = np.zeros(len(window.runs), np.int64)
    np.maximum.at(disturbed_s, run_of(source[running]), length[running])
    departure = np.unique(source[running])
    limit_s = max_stand_s + disturbed_s[run_of(departure)]
    if (times[departure + 1] - times[departure] <= limit_s).all():
        return times, times

    ends = np.append(departure + 1, source), np.append(departure, target)
    graph = index_arcs(len(times), 0, *ends, np.append(-limit_s, length), np.full(len(ends[0]), FIXED))
    while True:
        held_times, circuit = propagate_times(graph, times, choice[:0])
        if not len(circuit):
            break
        graph.length[circuit[circuit < len(departure)].max()] -= max(graph.length[circuit].sum(), LEAST_EASING_S)

    # A train that the rules already keep back, behind one that is held, needs no order of its own.
    by_rules = times.copy()
    np.maximum.at(by_rules, target, held_times[source] + length)
    return held_times, by_rules
