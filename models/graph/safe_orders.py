"""Orders under which all trains can go on, for a window that comes from reports and not from a simulation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.pairs import BEHIND_LEADS, BOTH_ENTERED
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.models.graph.propagation import OPEN, propagate_times, sides_met
from railmpc.models.graph.window import Window
from railmpc.models.numbering import decision_of, run_of
from railmpc.models.railway.control import Orders
from railmpc.models.railway.rules import DecisionKind
from railmpc.models.railway.runs import Runs

_LONG_AGO_S = 900


class Deadlock(InputError):
    """The trains of some events cannot keep to the rules at `stations`. `platforms` says if those are the cause."""

    def __init__(self, runs: Runs, events: Ints, places: Ints, platforms: bool) -> None:
        self.trains = list(dict.fromkeys(runs.train_of(run) for run in run_of(events).tolist()))
        self.stations, self.platforms = {runs.station_of(event) for event in places.tolist()}, platforms
        super().__init__(
            f"as reported, {' and '.join(self.trains)} would wait for each other for ever; check their times"
        )

    @classmethod
    def on(cls, window: Window, circuit: Ints) -> Deadlock:
        """The deadlock of a circuit of arcs."""
        events, literals = 2 * window.runs.start + window.problem.target[circuit], window.problem.literal[circuit]
        kinds = np.where(literals >= 0, np.append(window.kind, -1)[decision_of(literals)], -1)
        # A combination of options that is ruled out shows only the departure of one of the runs that it is about.
        ruled_out = events[(kinds == DecisionKind.CONDITION) & (len(circuit) == 1)]
        places = np.concatenate((events[kinds == DecisionKind.PLATFORM], ruled_out, ruled_out + 1))
        return cls(window.network.runs, events, places if len(places) else events, bool(len(places)))


def _entries(window: Window, times: Ints, of_pairs: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
    """For each order between two trains, when the one that side 0 puts first enters their stretch, and the other."""
    layout = window.layout
    # NumPy's `at` is thirty times slower on a kernel's result, whose integer type is only equal to its own.
    pairs, entered = layout.pairs, times[layout.uses.enter - layout.events.first].view(np.int64)
    both = np.full((2, len(layout.stretches.start) + 1), UNBOUNDED)  # the last is for pairs that are no decision
    for entry, uses in zip(both, (pairs.ahead, pairs.behind), strict=True):
        np.minimum.at(entry, pairs.decision[of_pairs], entered[uses[of_pairs]])
    return both[0, :-1], both[1, :-1]


def _without_orders(window: Window) -> tuple[Ints, Ints]:
    """The choice with every transfer kept, the options in force and no order between trains, and its delays."""
    problem = window.problem
    assert problem.in_force is not None
    choice = problem.in_force.copy()
    choice[: len(window.layout.stretches.start)] = OPEN
    if (delays := problem.propagate(choice)) is None:
        raise Deadlock.on(window, problem.circuit(choice))
    return choice, delays


def as_early_as_allowed(window: Window, now: int) -> Ints:
    """The time of each event if, up to `now`, every track and platform went to the train that came first.

    Two trains that wanted one platform long ago, at a station with others, are taken to have had one each.
    """
    problem, (choice, delays), orders = window.problem, _without_orders(window), len(window.layout.stretches.start)
    unsettled = problem.binding(np.maximum(choice, 0))[:orders] != OPEN
    # An order only makes trains later, so two that meet after `now` without any orders never clash before it.
    first, second = _entries(window, delays + window.scheduled)
    unsettled &= np.minimum(first, second) < now
    has_others = window.layout.uses.options[window.layout.pairs.behind[window.layout.stretches.start]] > 1
    at_platform = window.kind[:orders] == DecisionKind.PLATFORM
    unsettled &= ~(at_platform & has_others & (np.maximum(first, second) < now - _LONG_AGO_S))
    of_pairs = np.flatnonzero(np.append(unsettled, False)[window.layout.pairs.decision])
    while True:
        first, second = _entries(window, delays + window.scheduled, of_pairs)
        side, soonest = (second < first).astype(np.int64), np.minimum(first, second)
        clash = unsettled & (soonest < now) & ~sides_met(problem.graph, delays)[np.arange(len(side)), side]
        if not clash.any():
            return (delays + window.scheduled)[: 2 * len(window.runs)]
        decision = np.where(clash, soonest, UNBOUNDED).argmin()
        unsettled[decision] = False
        for way in (int(side[decision]), 1 - int(side[decision]), OPEN):
            choice[decision] = way
            tried, circuit = propagate_times(problem.graph, delays, problem.binding(choice))  # no time can fall
            if not len(circuit):
                delays = tried
                break


def overtakings(window: Window, actual: Ints) -> Ints:
    """The pairs of trains that run in the other order than the timetable's, as of the last track that they shared.

    `actual` has the time of each event that has happened, and `UNBOUNDED` for the others.
    """
    first, second = _entries(window, actual)
    entered = np.minimum(first, second)
    shared = np.flatnonzero(
        (window.kind[: len(first)] == DecisionKind.TRACK) & ~_opposing(window) & (entered < UNBOUNDED)
    )
    shared = shared[np.argsort(-entered[shared], kind="stable")]
    one, other = _journeys(window)
    last = shared[np.unique(_paired(np.minimum(one, other), np.maximum(one, other))[shared], return_index=True)[1]]
    return _paired(one, other)[last[second[last] < first[last]]]


def without_advice(window: Window, overtaken: Ints) -> Orders:
    """Timetable order, except that a train which is ahead stays ahead, and where trains would wait for ever.

    Every transfer is kept, and every train keeps the platforms and tracks that it has not yet begun on.
    """
    problem, flags = window.problem, window.layout.stretches.settled
    orders, wanted = len(flags), np.zeros(len(window.kind), np.int64)
    wanted[:orders] = np.isin(_paired(*_journeys(window)), overtaken) & ~_opposing(window)
    # The window has taken timetable order for the stretches that are settled, whichever train has entered them.
    first, second = _entries(window, np.where(window.past, problem.earliest + window.scheduled, UNBOUNDED))
    forced, entered = problem.forced.copy(), np.minimum(first, second) < UNBOUNDED
    settled = [entered, flags & BEHIND_LEADS > 0, flags & BOTH_ENTERED > 0]
    forced[:orders] = np.select(settled, [second < first, 1, wanted[:orders]], forced[:orders])
    choice = safe_choice(window, wanted, forced, change_options=False)
    _require_kept_order(window, choice, kept := orders_of(window, choice))
    return kept


def _require_kept_order(window: Window, choice: Ints, orders: Orders) -> None:
    """No choice describes two trains that have changed order within a stretch, where the network says they cannot."""
    layout, (ahead, behind, decision) = window.layout, window.layout.pairs
    side, present = np.append(window.problem.binding(choice), 0)[decision], layout.present(orders)
    passed = (layout.swapped(orders) != side) & (side != OPEN) & present[ahead] & present[behind] & (ahead != behind)
    if passed.any():
        uses = np.append(ahead[passed], behind[passed])
        events = np.append(layout.uses.enter[uses], layout.uses.leave[uses])
        raise Deadlock(window.network.runs, events, events, False)


def mended(window: Window, unadvised: Orders) -> Orders:
    """The window's orders in force, changed where the trains have made them impossible.

    An order that is settled has the side that the trains have taken, as in the `unadvised` orders.
    """
    problem, taken = window.problem, window.problem.binding(window.sides(unadvised))
    assert problem.in_force is not None
    settled = (np.arange(len(window.kind)) < len(window.layout.stretches.start)) & (problem.forced != OPEN)
    return orders_of(
        window, safe_choice(window, problem.in_force, np.where(settled & (taken != OPEN), taken, problem.forced))
    )


def orders_of(window: Window, choice: Ints) -> Orders:
    """The orders that carry out a choice which has no circuit."""
    delays = window.problem.propagate(choice)
    assert delays is not None  # a window has no latest times
    return replace(window.orders(choice, delays), prediction=None)


def safe_choice(window: Window, wanted: Ints, forced: Ints, *, change_options: bool = True) -> Ints:
    """The `wanted` choice with the `forced` sides, changed until no trains wait for each other for ever.

    Each decision changes once at most, so this ends. It may miss a way out that a search would find.
    """
    problem, orders = window.problem, len(window.layout.stretches.start)
    free, choice = forced == OPEN, np.where(forced == OPEN, wanted, forced)
    is_switch, lead = window.kind == DecisionKind.OPTION, np.zeros(len(choice), np.int64)
    if (unheld := problem.propagate(np.where(is_switch, choice, forced))) is not None:
        lead[:orders] = np.subtract(*_entries(window, unheld + window.scheduled)) * (1 - 2 * choice[:orders])
    free &= (np.arange(len(choice)) < orders) | change_options
    while len(circuit := problem.circuit(choice)):
        literals = problem.literal[circuit]
        on_circuit = decision_of(literals[literals >= 0])
        if len(decisions := on_circuit[free[on_circuit]]):
            decision = decisions[lead[decisions].argmax()]  # let the train go that is furthest ahead of its turn
        elif len(switches := guarding(window, on_circuit, free)):
            decision = switches[problem.price[switches].argmax()]  # a cancellation needs nothing else to be safe
        else:
            raise Deadlock.on(window, circuit)
        choice[decision], free[decision] = 1 - choice[decision], False
    return choice


def guarding(window: Window, decisions: Ints, among: Bools) -> Ints:
    """Those of some switches under which these decisions bind."""
    if (guards := window.problem.guards) is None or not len(decisions):
        return decisions[:0]
    literals = [guards.literals[guards.start[decision] : guards.start[decision + 1]] for decision in decisions]
    switches = decision_of(np.concatenate(literals))
    return switches[among[switches]]


def _journeys(window: Window) -> Ints:
    """The numbers of the two trains of each order."""
    return window.network.runs.journey_number(np.array(window.layout.stretches[:2]))


def _paired(one: Ints, other: Ints) -> Ints:
    return one * 2**31 + other


def _opposing(window: Window) -> Bools:
    layout = window.layout
    ahead, behind = (uses[layout.stretches.start] for uses in layout.pairs[:2])
    return layout.uses.way[ahead] != layout.uses.way[behind]
