"""From reports to the observation of a control step: all that has happened, and orders that are safe from here on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.clock import clock
from railmpc.models.diagnostics import listed
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.safe_orders import Deadlock, as_early_as_allowed, overtakings, without_advice
from railmpc.models.graph.window import Window, window_of
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.control import NOT_YET, Extras, Observation, Orders
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.names import station_names
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import TRACK, DecisionKind
from railmpc.models.railway.runs import BARRED
from railmpc.studies.advice.excerpt import as_reported, incidents_in, original_events, original_serials
from railmpc.studies.advice.outlook import Outlook
from railmpc.studies.advice.standing import renumbered
from railmpc.studies.advice.state import State, due, journey_of

_LOOKBACK_S = 1800  # before the oldest run that may be unfinished, for the trains that could still hold it up
_LONGEST_QUEUE_S = 6 * 3600  # for which a train without a report is taken to have waited at an incident
_FOR_EVER_S = 2 * 86400  # how far a timetable that repeats is taken to go on


def observe(state: State, horizon_s: int, incidents: Sequence[Incident], given: Orders) -> Outlook:
    """What a controller would see in this state, with the orders in force that hold without advice.

    Trains have taken the platforms and tracks that were `given` to them. Where the reports leave no way on, the rules
    of those stations are eased, and the state gets a warning.
    """
    # Filling in the past needs every incident from time 0, with the end that is known for it now.
    known = [replace(one.as_known_at(state.now), announced_s=None, known_from_s=0) for one in incidents]
    state = _with_turns_made(state)
    happened = _with_earlier_events(state)
    serials = _runs_that_matter(state, happened, horizon_s, known)
    no_platforms, no_rules, trains = set[str](), set[str](), list[str]()
    while True:
        network = as_reported(state, serials, no_platforms, no_rules)
        try:
            outlook = _outlook(
                state, network, serials, happened, tuple(incidents_in(network, state.network, known)), given
            )
            break
        except Deadlock as deadlock:
            eased = no_platforms if deadlock.platforms and not deadlock.stations <= no_platforms else no_rules
            if eased.issuperset(state.network.runs.stations):
                raise
            eased.update(deadlock.stations - eased or state.network.runs.stations)
            trains += deadlock.trains
    for what, stations in (("Platforms", no_platforms), ("Connections and bans on passing", no_rules)):
        if stations:
            where = listed([station_names(state.network)[station] for station in sorted(stations)])
            state.warn(f"{what} are left out at {where}, since these trains cannot keep to them", trains)
    return outlook


def _outlook(
    state: State,
    network: Network,
    wanted: range,
    happened: Mapping[int, int],
    incidents: tuple[Incident, ...],
    given: Orders,
) -> Outlook:
    """`wanted` and `happened` are in the numbers of the state's network, and `network` may be an excerpt of that."""
    serials = wanted
    if network is not state.network:
        serials = network.runs.between(
            due(state.network.runs, 2 * wanted.start), due(state.network.runs, 2 * wanted[-1]) + 1
        )
    events = original_events(network, serials).tolist()
    actual = np.array([happened.get(event, NOT_YET) for event in events])
    bounds = np.array([state.not_before.get(event, 0) for event in events])
    given = renumbered(given, dict(zip(original_serials(network, serials).tolist(), serials, strict=True)))
    tracks = _round_closures(state, network, serials, actual, incidents, dict(given.tracks or {}))

    def observation(time: int, actual: Ints) -> Observation:
        runs, (departure, arrival) = network.runs, actual.reshape(-1, 2).T.copy()
        end = runs.between(0, state.now + _FOR_EVER_S).stop if runs.period_s else len(runs)
        leaves, arrives = bounds.reshape(-1, 2).T.copy()
        orders = Orders(serials.start + np.flatnonzero(departure == NOT_YET), platforms=given.platforms, tracks=tracks)
        known = (departure, arrival, leaves, arrives, 0 * leaves, Extras.none(len(serials)))
        return Observation(network, time, range(max(serials.stop, end)), serials, *known, orders)

    def fill_in(seen: Observation) -> tuple[Ints, tuple[Window, Ints]]:
        times = as_early_as_allowed(window := window_of(seen), state.now)
        return np.minimum(times[::2], state.now), (window, times)

    def least(seen: Observation) -> tuple[Ints, Window]:
        window = window_of(seen)
        delays = window.problem.propagate(np.where(window.kind == DecisionKind.CONDITION, 0, OPEN))
        assert delays is not None  # nothing binds but the trains' own times
        return (delays + window.scheduled)[: len(actual) : 2], window

    # Seen from time 0, the events that nobody reported are all still open, so the rules can fill them in.
    _, (whole, times) = Outlook(observation(0, actual), incidents).settle(fill_in)
    actual = np.where((actual == NOT_YET) & (times < state.now), times, actual)
    outlook, window = Outlook(observation(state.now, actual), incidents).settle(least)
    return outlook.under(without_advice(window, overtakings(whole, np.where(actual == NOT_YET, UNBOUNDED, actual))))


def _with_turns_made(state: State) -> State:
    """A train that has left shows that its vehicle had come. If that one's reports rule it out, it got another."""
    runs, links, happened = state.network.runs, state.network.runs.connections, _with_earlier_events(state)
    feeder_of = dict(zip(links.run[links.turn].tolist(), links.feeder[links.turn].tolist(), strict=True))
    implied, swapped, known = dict(state.implied), set(), state.not_before | happened
    for event, left in happened.items():
        if is_arrival(event) or (step := feeder_of.get(run_of(event) % len(runs))) is None:
            continue
        arrival = event + 2 * step + 1
        if arrival < 0 or arrival in happened or run_of(arrival) in state.cancelled:
            continue
        journey = journey_of(runs, arrival)
        delays = [known[one] - due(runs, one) for one in journey[: journey.index(arrival) + 1] if one in known]
        arrived = due(runs, arrival) + max([0, *delays[-1:]])
        if arrived <= left and all(state.not_before.get(one, 0) < state.now for one in journey):
            implied[arrival] = arrived
        else:
            swapped.add(run_of(event))
    trains = [runs.train_of(run) for run in sorted(swapped)]
    state.warn("Taken to have got another vehicle, since they left before theirs came", trains)
    return replace(state, implied=implied, swapped=swapped)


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


def _runs_that_matter(state: State, happened: dict[int, int], horizon_s: int, incidents: Sequence[Incident]) -> range:
    """From before the oldest run that may be unfinished, however overdue, to the horizon."""
    runs = state.network.runs
    oldest = state.now - int((runs.arrival - runs.departure).max())
    for journey in state.journeys():
        recent = (event for event in journey if happened.get(event, state.now) > state.now - _LOOKBACK_S)
        if (event := next(recent, None)) is not None:
            oldest = min(oldest, due(runs, journey[max(0, journey.index(event) - 2)]))
    for incident in incidents:
        if incident.bars_entry and state.now < incident.end_s + incident.duration_s + 2 * _LOOKBACK_S:
            oldest = min(oldest, max(incident.start_s, state.now - _LONGEST_QUEUE_S))
    serials = runs.between(max(0, oldest - _LOOKBACK_S), state.now + horizon_s)
    if not serials:
        raise InputError(
            f"no train of {state.network.name} runs at {clock(state.now)} or soon after: its departures are from "
            f"{clock(int(runs.departure[0]))} to {clock(int(runs.departure[-1]))}. After midnight, 0:30 is 24:30"
        )
    if state.cancelled.issuperset(serials):
        raise InputError(f"every train of {state.network.name} around {clock(state.now)} is cancelled")
    # A train that stands at a platform, or will turn there, holds it since its arrival.
    newer = np.arange(runs.between(max(0, oldest), state.now).start, serials.stop)
    feeder = runs.previous.copy()
    np.minimum.at(feeder, runs.connections.run, runs.connections.feeder)
    return range(max(0, int((newer + feeder[newer % len(runs)]).min(initial=serials.start))), serials.stop)


def _round_closures(
    state: State,
    network: Network,
    serials: range,
    actual: Ints,
    incidents: Sequence[Incident],
    tracks: dict[int, tuple[str, bool]],
) -> dict[int, tuple[str, bool]]:
    """These `tracks`, and more: a train that left while its track was closed has taken the cheapest that was open."""
    uses = network.rules.uses_of(serials)
    uses = uses.only((network.rules.resources.kind[uses.resource] == TRACK) & (uses.price != BARRED))
    left, closed = actual[uses.enter - 2 * serials.start], np.zeros(len(uses.enter), np.bool_)
    for incident in (one for one in incidents if one.bars_entry):
        closed |= incident.binds(network, uses) & (left >= incident.start_s) & (left < incident.end_s)
    regardless = []
    for event in uses.enter[closed & (uses.option == 0)].tolist():
        others, run = np.flatnonzero((uses.enter == event) & ~closed), run_of(event)
        if len(others):
            use = others[uses.price[others].argmin()]
            tracks.setdefault(run, (network.rules.resources.name[uses.resource[use]], bool(uses.wrong_way[use])))
        elif original_events(network, range(run, run + 1))[0] in state.happened:
            regardless.append(f"{network.runs.train_of(run)} from {network.runs.station_of(event)}")
    state.warn("Taken to have left, though an incident barred the way", regardless)
    return tracks
