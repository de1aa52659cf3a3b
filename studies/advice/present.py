"""From reports to the observation of a control step: all that has happened, and orders that are safe from here on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.clock import clock
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.models.graph.propagation import OPEN, propagate_times, sides_met
from railmpc.models.graph.window import Window, window_of
from railmpc.models.railway.control import NOT_YET, Extras, Observation, Orders
from railmpc.models.railway.network import only_trains, without_platforms
from railmpc.studies.advice.state import State, due

_LOOKBACK_S = 1800  # before the oldest run that may be unfinished, for the trains that could still hold it up
_FOR_EVER_S = 2 * 86400  # how far a timetable that repeats is taken to go on


class Deadlock(InputError):
    """The trains are placed so that no orders let them all go on."""


def observe(state: State, horizon_s: int) -> Observation:
    """What a controller would see in this state, with the timetable's orders in force as far as the past allows."""
    happened = _with_earlier_events(state)
    serials = _runs_that_matter(state, happened, horizon_s)
    actual, bounds = np.full(2 * len(serials), NOT_YET), np.zeros(2 * len(serials), np.int64)
    for times, reported in ((actual, happened), (bounds, state.not_before)):
        for event, time in reported.items():
            if event >> 1 in serials:
                times[event - 2 * serials.start] = time
    # Seen from time 0, the events that nobody reported are all still open, so the rules can fill them in.
    times = _as_early_as_allowed(window_of(_observation(state, serials, 0, actual, bounds)), state.now)
    actual = np.where((actual == NOT_YET) & (times < state.now), times, actual)
    seen = _observation(state, serials, state.now, actual, bounds)
    return replace(seen, orders=_safe_orders(window_of(seen)))


def near_now(state: State, horizon_s: int, *, platforms: bool = True) -> State:
    """The same state on a network without the trains of other hours, whose rules take far less time to state."""
    network, runs = state.network, state.network.runs
    near = set(runs.trains)
    if not network.period_s:
        serials = _runs_that_matter(state, _with_earlier_events(state), horizon_s)
        reported = [event >> 1 for event in (*state.happened, *state.implied, *state.not_before)]
        near = {runs.trains[train] for train in runs.train[[*serials, *reported]].tolist()}
    if platforms:  # a vehicle holds its platform until its next train leaves
        near.update([row.to_train for row in network.connections if row.kind == "turn" and row.from_train in near])
    network = only_trains(network, near)
    if not platforms:
        network = without_platforms(network)
    kept = np.array([train in near for train in runs.trains])[runs.train]
    dropped_before = np.cumsum(~kept).tolist()  # the runs that stay keep their order

    def renumbered(times: dict[int, int]) -> dict[int, int]:
        return {event - 2 * dropped_before[(event >> 1) % len(kept)]: time for event, time in times.items()}

    return replace(
        state,
        network=network,
        warnings=list(state.warnings),
        happened=renumbered(state.happened),
        implied=renumbered(state.implied),
        not_before=renumbered(state.not_before),
    )


def _with_earlier_events(state: State) -> dict[int, int]:
    """What came before a known event has happened too. The train is taken to have been as late there already."""
    runs, happened = state.network.runs, state.implied | state.happened
    for journey in state.journeys():
        earlier = np.maximum.accumulate([happened.get(event, 0) for event in journey]).tolist()
        later = None
        for event, floor in zip(reversed(journey), reversed(earlier), strict=True):
            if later is not None and event not in happened:
                as_late = due(runs, event) + max(0, happened[later] - due(runs, later))
                happened[event] = min(max(as_late, floor), happened[later])
            later = event if event in happened else None
    return happened


def _runs_that_matter(state: State, happened: dict[int, int], horizon_s: int) -> range:
    """From before the oldest run that may be unfinished, however overdue, to the horizon."""
    runs = state.network.runs
    oldest = state.now - int((runs.arrival - runs.departure).max())
    for journey in state.journeys():
        recent = (event for event in journey if happened.get(event, state.now) > state.now - _LOOKBACK_S)
        if (event := next(recent, None)) is not None:
            oldest = min(oldest, due(runs, journey[max(0, journey.index(event) - 2)]))
    serials = runs.between(max(0, oldest - _LOOKBACK_S), state.now + horizon_s)
    if not serials:
        raise InputError(
            f"no train of {state.network.name} runs at {clock(state.now)} or soon after: its departures are from "
            f"{clock(int(runs.departure[0]))} to {clock(int(runs.departure[-1]))}. After midnight, 0:30 is 24:30"
        )
    # A train that stands at a platform, or will turn there, holds it since its arrival.
    newer = np.arange(runs.between(max(0, oldest), state.now).start, serials.stop)
    feeder = runs.previous.copy()
    np.minimum.at(feeder, runs.connections.run, runs.connections.feeder)
    return range(max(0, int((newer + feeder[newer % len(runs)]).min(initial=serials.start))), serials.stop)


def _observation(state: State, serials: range, time: int, actual: Ints, bounds: Ints) -> Observation:
    runs, (departure, arrival) = state.network.runs, actual.reshape(-1, 2).T.copy()
    simulated = runs.between(0, state.now + _FOR_EVER_S) if runs.period_s else range(len(runs))
    simulated = range(max(serials.stop, simulated.stop))
    leaves, arrives = bounds.reshape(-1, 2).T.copy()
    orders, extras = Orders(serials.start + np.flatnonzero(departure == NOT_YET)), Extras.none(len(serials))
    return Observation(
        state.network, time, simulated, serials, departure, arrival, leaves, arrives, 0 * leaves, extras, orders
    )


def _entries(window: Window, times: Ints, of_pairs: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
    """For each order between two trains, when the one that side 0 puts first enters their stretch, and the other."""
    layout = window.layout
    # NumPy's `at` is thirty times slower on a kernel's result, whose integer type is only equal to its own.
    pairs, entered = layout.pairs, times[layout.uses.enter - layout.events.first].view(np.int64)
    entries = np.full((2, len(layout.stretches.start) + 1), UNBOUNDED)  # the last is for pairs that are no decision
    for entry, uses in zip(entries, (pairs.ahead, pairs.behind), strict=True):
        np.minimum.at(entry, pairs.decision[of_pairs], entered[uses[of_pairs]])
    return entries[0, :-1], entries[1, :-1]


def _as_planned(window: Window) -> tuple[Ints, Bools]:
    """The choice with every transfer and option as planned and the orders open, and which of those orders bind."""
    assert window.problem.in_force is not None
    choice, orders = window.problem.in_force.copy(), len(window.layout.stretches.start)
    binds = window.problem.binding(choice)[:orders] != OPEN
    choice[:orders] = OPEN
    return choice, binds


def _as_early_as_allowed(window: Window, now: int) -> Ints:
    """The time of each event if, up to `now`, every track and platform went to the train that came first."""
    problem, (choice, unsettled) = window.problem, _as_planned(window)
    delays = problem.propagate(choice)
    assert delays is not None  # the network is playable, and no order has been imposed
    # An order only makes trains later, so two that meet after `now` without any orders never clash before it.
    unsettled &= np.minimum(*_entries(window, delays + window.scheduled)) < now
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


def _safe_orders(window: Window) -> Orders:
    """Timetable order, except where a train is already ahead, or where it would make trains wait for ever."""
    problem, (choice, binds) = window.problem, _as_planned(window)
    orders = len(binds)
    first, second = _entries(window, np.where(window.past, problem.earliest + window.scheduled, UNBOUNDED))
    entered = np.minimum(first, second) < UNBOUNDED
    choice[:orders] = np.where(entered, second < first, OPEN)
    free, unheld = np.zeros(len(choice), np.bool_), problem.propagate(choice)
    free[:orders], lead = ~entered, np.zeros(len(choice), np.int64)
    if unheld is not None:
        lead[:orders] = np.subtract(*_entries(window, unheld + window.scheduled))
    choice[free] = 0
    while len(arcs := problem.circuit(choice)):
        decisions = problem.literal[arcs][problem.literal[arcs] >= 0] >> 1
        if not len(decisions := decisions[free[decisions]]):
            runs = window.network.runs
            names = dict.fromkeys(runs.train_of(window.runs.start + event // 2) for event in problem.source[arcs])
            raise Deadlock(f"as reported, {' and '.join(names)} would wait for each other for ever; check their times")
        # Let the train go first that is furthest ahead of its turn. Each order changes once at most, so this ends.
        decision = decisions[lead[decisions].argmax()]
        choice[decision], free[decision] = 1, False
    delays = problem.propagate(choice)
    assert delays is not None  # it has no circuit, and a window has no latest times
    return replace(window.orders(choice, delays), prediction=None)
