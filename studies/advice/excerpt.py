"""The railway as it is reported: without what is cancelled, and with the platforms at which the trains really are.

Such a report is about one train, and not about its namesakes in other cycles. So the trains around the present time
are written out as a timetable that runs once. Its rules also take far less time to state than those of a whole day.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.numbering import run_of
from railmpc.models.passengers.journeys import plan_journeys
from railmpc.models.railway.description import Call, Connection, Headway
from railmpc.models.railway.incidents import Hold, Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import TRACK, Uses, in_turn
from railmpc.models.railway.runs import BARRED, Runs, tabulate_runs
from railmpc.mpc.terminal_cost import FOLLOWED_S, SLACK_BANDS_S
from railmpc.simulator.instructions import Changing
from railmpc.studies.advice.state import State, due, journey_of, journeys_of

_Link = tuple[
    int, int, int, int, bool
]  # the run that waits, its feeder, the least time, the price, and if it is a turn
_APART = "\0"  # between a train's name and the number that tells it from its namesakes. No typed name holds it


@dataclass(frozen=True, eq=False, repr=False)
class Excerpt(Network):
    """Some trains of another network. Their calls have names of their own, and `runs` shows the original ones."""

    original: Network = field(kw_only=True)
    serial_of_call: tuple[int, ...] = field(default=(), kw_only=True)  # in the original, of the run that leaves it

    @cached_property
    def runs(self) -> Runs:
        """The runs in timetable order."""
        runs = tabulate_runs(self)
        return replace(runs, trains=tuple(train.partition(_APART)[0] for train in runs.trains))


@dataclass(frozen=True)
class _HoldInExcerpt(Hold):
    """Its `train` is the name in the calls, since several trains may show the same."""

    def binds(self, network: Network, uses: Uses) -> Bools:
        held = np.array([network.calls[row].train == self.train for row in network.runs.call_rows[0]])
        return held[run_of(uses.enter)] & (network.rules.resources.kind[uses.resource] == TRACK)


def original_serials(network: Network, serials: range) -> Ints:
    """The serials that these runs have in the network that was loaded."""
    if isinstance(network, Excerpt):
        return np.array(network.serial_of_call)[network.runs.call_rows[0][serials.start : serials.stop]]
    return np.arange(serials.start, serials.stop)


def original_events(network: Network, serials: range) -> Ints:
    """The same for their events."""
    departures = 2 * original_serials(network, serials)
    return in_turn(departures, departures + 1)


def changing_in(network: Network) -> Changing | None:
    """For an excerpt of a network with demand: how many passengers plan to change between two of its runs."""
    if not (isinstance(network, Excerpt) and network.original.demand):
        return None
    journeys, serials = plan_journeys(network.original), original_serials(network, range(len(network.runs)))
    return lambda feeder, run: journeys.changing(serials[feeder], serials[run])


def as_reported(state: State, serials: range, no_platforms: Set[str], no_rules: Set[str]) -> Network:
    """The state's network if it needs no change, or else an `Excerpt` with the trains of these runs.

    The stations in `no_platforms` hold any number of trains. At those in `no_rules`, trains can also change order, and
    wait for no connection.
    """
    network, runs = state.network, state.network.runs
    moved = any(_call_of(network, event).platform != platform for event, platform in state.platforms.items())
    if not (state.cancelled or state.skipped or state.swapped or moved or no_platforms or no_rules):
        return network
    links = list(_links(state, serials))
    events = [2 * run for run in _with_later_trains(state, serials)]
    parts = [part for journey in journeys_of(runs, events) for part in state.parts_run(journey)]
    parts.sort(key=lambda part: (runs.train[run_of(part[0]) % len(runs)], part[0]))  # at a tie, the first goes first
    calls, serial_of_call, called, platforms = [], [], {}, _platforms(state, links)
    for number, part in enumerate(parts):
        train, visits = f"{runs.train_of(run_of(part[0]))}{_APART}{number}", defaultdict[str, int](int)
        for arrival, departure in zip([None, *part[1::2]], [*part[::2], None], strict=True):
            call = _reported_call(state, train, arrival, departure)
            call = replace(call, platform=platforms.get(arrival, platforms.get(departure, call.platform)))
            calls.append(replace(call, platform="") if call.station in no_platforms | no_rules else call)
            serial_of_call.append(-1 if departure is None else run_of(departure))
            visits[call.station] += 1
            called[arrival] = called[departure] = (train, call.station, visits[call.station])
    connections = []
    for run, feeder, min_s, price, turn in _links(state, [serial for serial in serial_of_call if serial >= 0]):
        ends = (2 * feeder + 1, 2 * run)
        if all(event in called for event in ends) and (turn or state.skipped.isdisjoint(ends)):
            (giver, station, from_call), (taker, _, to_call) = (called[event] for event in ends)
            kind: Literal["turn", "transfer"] = "turn" if turn else "transfer"
            cost = None if price == BARRED else price
            connections.append(Connection(station, giver, taker, min_s, kind, cost, from_call, to_call))
    settings: dict[str, Any] = {setting.name: getattr(network, setting.name) for setting in fields(Network)} | {
        "calls": tuple(calls),
        "connections": tuple(row for row in connections if row.station not in no_rules),
        "headways": tuple(_headways(network, {run: called[2 * run] for run in serial_of_call if run >= 0})),
        "stations": tuple(replace(row, kind="station") if row.station in no_rules else row for row in network.stations),
        "period_s": None,
        "demand": (),
    }
    return Excerpt(**settings, original=network, serial_of_call=tuple(serial_of_call))


def incidents_in(excerpt: Network, network: Network, incidents: Iterable[Incident]) -> Iterator[Incident]:
    """The incidents of a network that concern an excerpt of it, in that one's names."""
    if not isinstance(excerpt, Excerpt):
        yield from incidents
        return
    train_of = {serial: call.train for serial, call in zip(excerpt.serial_of_call, excerpt.calls, strict=True)}
    for incident in incidents:
        bound = incident.serials(network, range(min(train_of.keys() - {-1}), max(train_of) + 1)).tolist()
        trains = sorted({train_of[serial] for serial in bound if serial in train_of})
        if isinstance(incident, Hold):
            times = {setting.name: getattr(incident, setting.name) for setting in fields(Incident)}
            yield from (_HoldInExcerpt(train, **times) for train in trains)
        elif trains:
            yield incident


def without_vehicle(state: State) -> list[str]:
    """The trains that have yet to leave, and whose planned vehicle does not come since a run is cancelled."""
    runs, links = state.network.runs, state.network.runs.connections
    turns_into = defaultdict(list)
    for run, step in zip(links.run[links.turn].tolist(), links.feeder[links.turn].tolist(), strict=True):
        turns_into[(run + step) % len(runs)].append(-step)
    takers = (feeder + step for feeder in sorted(state.cancelled) for step in turns_into[feeder % len(runs)])
    settled = state.cancelled | state.vehicles.keys()
    return [runs.train_of(run) for run in takers if run not in settled and due(runs, 2 * run) >= state.now]


def _with_later_trains(state: State, serials: range) -> list[int]:
    """These runs, and one of each train that their vehicles go on as, for as long as a delay at the horizon lasts."""
    runs, found = state.network.runs, set(serials)
    end_s = int(runs.scheduled(serials)[1].max()) + FOLLOWED_S
    reserves = {run_of(journey[-1]): 0 for journey in journeys_of(runs, (2 * run for run in serials))}
    reserves |= dict.fromkeys(serials, 0)  # a portion can turn in mid-journey
    while reserves:
        onward = {}
        for run, feeder, min_s, _, turn in _links(state, reserves):
            if turn and run not in found:
                found.add(run)
                reserve_s = reserves[feeder] + due(runs, 2 * run) - due(runs, 2 * feeder + 1) - min_s
                if reserve_s < SLACK_BANDS_S[-1] and due(runs, 2 * run) < end_s:
                    onward[run_of(journey_of(runs, 2 * run)[-1])] = reserve_s
        reserves = onward
    return sorted(found)


def _call_of(network: Network, event: int) -> Call:
    run, end = divmod(event, 2)
    return network.calls[network.runs.call_rows[end][run % len(network.runs)]]


def _reported_call(state: State, train: str, arrival: int | None, departure: int | None) -> Call:
    """The call with these two events. A stop that is skipped takes no time and costs no delay."""
    events = [event for event in (arrival, departure) if event is not None]
    call = _call_of(state.network, events[0])
    times = [None if event is None else due(state.network.runs, event) for event in (arrival, departure)]
    call = replace(call, train=train, arrival=times[0], departure=times[1])
    return replace(call, min_dwell_s=0, weight=0) if events[0] in state.skipped else call


def _platforms(state: State, links: list[_Link]) -> dict[int | None, str]:
    """The reported platforms by event. A vehicle that turns where it stands takes its platform into its next train."""
    network, platforms = state.network, dict[int | None, str](state.platforms.items())
    for run, feeder, _, _, turn in links:
        leaves, arrives = 2 * run, 2 * feeder + 1
        planned = _call_of(network, arrives).platform
        if run in state.vehicles and planned:
            platforms.setdefault(leaves, platforms.get(arrives, planned))
        stays = turn and planned == _call_of(network, leaves).platform
        if stays and (platform := platforms.get(arrives) or platforms.get(leaves)):
            platforms = {arrives: platform, leaves: platform} | platforms
    return platforms


def _links(state: State, serials: Iterable[int]) -> Iterator[_Link]:
    """The connections from these runs."""
    runs, from_row = state.network.runs, defaultdict(list)
    for run, step, *terms in zip(*(column.tolist() for column in runs.connections), strict=True):
        from_row[(run + step) % len(runs)].append((step, *terms))
    turn_s = {row.station: row.turn_s or 0 for row in state.network.stations}
    takers = {giver: taker for taker, giver in state.vehicles.items()}
    for feeder in serials:
        for step, min_s, price, turn in from_row[feeder % len(runs)]:
            if not (turn and feeder - step in state.swapped):
                yield feeder - step, feeder, min_s, price, turn
        if feeder in takers:
            yield takers[feeder], feeder, turn_s.get(runs.station_of(2 * feeder + 1), 0), BARRED, True


def _headways(network: Network, leaving: dict[int, tuple[str, str, int]]) -> Iterator[Headway]:
    """The rows for the trains of an excerpt. `leaving` has the train, station and call from which each run leaves."""
    runs, of_row = network.runs, defaultdict(list)
    for serial, start in leaving.items():
        of_row[serial % len(runs)].append(start)
    for key, *seconds in zip(*(column.tolist() for column in runs.pair_headways), strict=True):
        first, second = divmod(key, len(runs))
        for (train, origin, call), (other, _, _) in product(of_row[first], of_row[second]):
            departure_s, arrival_s, separation_s = (time or None for time in seconds)
            destination = runs.station_of(2 * first + 1)
            yield Headway(origin, destination, train, other, departure_s, arrival_s, separation_s, call)
