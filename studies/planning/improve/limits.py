"""Which scheduled times may move, and how far."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.propagation import bucket
from railmpc.models.numbering import is_arrival
from railmpc.models.railway.conflicts import close_pairs
from railmpc.models.railway.description import stops
from railmpc.models.railway.names import as_code, number_of
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import Rule, in_turn


class TrainEvents(NamedTuple):
    """The events of a cycle, train by train and in running order."""

    event: Ints  # the number of each in `network.rules`
    number: Ints  # the other way round
    call: Ints  # its place in `network.calls`
    train: Ints
    train_start: Ints  # train t has the events from train_start[t] to train_start[t + 1]

    def of(self, events: Ints) -> Ints:
        """The numbers of the rules' events, in whichever cycle they are."""
        return self.number[events % len(self.number)]


class Gaps(NamedTuple):
    """Each event `late` may move earlier by at most `slack_s` more than its event `early` does."""

    early: Ints
    late: Ints
    slack_s: Ints


class ShiftLimits(NamedTuple):
    """A shift is allowed if it lies between `lowest` and `highest`, keeps the `gaps`, and `journey` @ shift <= 0."""

    lowest: Ints
    highest: Ints
    gaps: Gaps
    journey: Floats  # by how much the summed journey times grow for each second that an event is later
    reserve_s: float = 0  # they may grow again only as long as they stay this much below what they were


def events_by_train(network: Network) -> TrainEvents:
    """Number the events."""
    runs = network.runs
    call, train = in_turn(*runs.call_rows), np.repeat(runs.train, 2)
    event = np.lexsort((~is_arrival(np.arange(len(call))), call, train))
    return TrainEvents(event, np.argsort(event), call[event], train[event], bucket(train, len(runs.trains))[0])


def limits_of(
    network: Network, events: TrainEvents, played_s: tuple[int, int], max_shift_s: int, keep: Sequence[str]
) -> ShiftLimits:
    """The limits of the manual, if the runs are played that depart between the two times of `played_s`."""
    lowest, highest = _room(network, events, played_s)
    free = ~_kept(network, events, keep)
    gaps = np.hstack([*_of_trains(network, events), *_between_trains(network, events, max_shift_s)])
    return ShiftLimits(
        lowest.clip(-max_shift_s) * free,
        highest.clip(max=max_shift_s) * free,
        Gaps(*gaps.compress(gaps[2] < 2 * max_shift_s, axis=1)),
        _between_stops(network, events),
    )


def _room(network: Network, events: TrainEvents, played_s: tuple[int, int]) -> tuple[Ints, Ints]:
    """How much earlier and later each event can be, if its run is to stay in its cycle and among the runs played.

    Delay that is moved out of the hours played would pass for a gain. For the same reason, other runs stay put.
    """
    runs, (start_s, end_s) = network.runs, played_s
    serials = runs.between(start_s, end_s)
    row, departure = np.arange(serials.start, serials.stop) % len(runs), runs.scheduled(serials)[0]
    earlier, later = runs.departure.copy(), runs.period_s - 1 - runs.departure
    if not runs.period_s:
        later[:] = end_s
    np.minimum.at(earlier, row, departure - start_s)
    np.minimum.at(later, row, end_s - 1 - departure)
    if runs.period_s:  # nor may the same run of another cycle come in
        earlier = np.minimum(earlier, (runs.departure - end_s) % runs.period_s)
        later = np.minimum(later, (start_s - 1 - runs.departure) % runs.period_s)
    played, anywhere = np.repeat(np.isin(np.arange(len(runs)), row), 2), np.full(len(runs), 2**40)
    return -(in_turn(earlier, anywhere) * played)[events.event], (in_turn(later, anywhere) * played)[events.event]


def _kept(network: Network, events: TrainEvents, keep: Sequence[str]) -> Bools:
    runs, kept = network.runs, np.zeros(len(events.event), np.bool_)
    station = in_turn(runs.origin, runs.destination)[events.event]
    columns = (np.array(runs.trains)[events.train], np.array(runs.lines)[events.train])
    for name in keep:
        if not isinstance(name, str) or not name:
            raise InputError(f"keep takes the names of trains, lines and stations, as text, not {name!r}")
        named = (columns[0] == name) | (columns[1] == name)
        named |= np.array(runs.stations)[station] == as_code(network, name)
        if not named.any():
            number_of("train, line or station", name, (*runs.trains, *runs.lines, *runs.stations), network.name)
        kept |= named
    return kept


def _of_trains(network: Network, events: TrainEvents) -> Iterator[Ints]:
    """Running, dwell and connections, and each train's time from end to end.

    Here and between trains, a time that is too short already may not become shorter still.
    """
    rules = network.rules
    source, target, min_s, rule, _ = rules.precedences
    gap_s = rules.scheduled(target) - rules.scheduled(source)
    early, late, own = events.of(source), events.of(target), rule <= Rule.DWELL
    yield np.array((early, late, (gap_s - np.maximum(min_s, own)).clip(0)))
    passing = (rule == Rule.DWELL) & (gap_s == 0)  # a dwell here would be a new stop
    yield np.array((late, early, gap_s))[:, passing]
    if network.period_s:  # with a period more to spare, a connection would be one with another train
        yield np.array((late, early, min_s + network.period_s - 1 - gap_s))[:, ~own]
    first, end = events.train_start[:-1], events.train_start[1:]
    yield np.array((end - 1, first, np.zeros_like(first)))


def _between_trains(network: Network, events: TrainEvents, max_shift_s: int) -> Iterator[Ints]:
    """Headways, separations and clearing times. They keep the order too, except where it is in conflict already."""
    rules = network.rules
    uses, first, second, waits = close_pairs(rules, 2 * max_shift_s)
    slack_s = rules.scheduled(waits.target) - rules.scheduled(waits.source) - waits.min_s
    yield np.array((events.of(waits.source), events.of(waits.target), slack_s.clip(0)))
    in_conflict = waits.pair[slack_s < 0]
    for end in (uses.enter, uses.leave):
        early, late = end[first[in_conflict]], end[second[in_conflict]]
        yield np.array(
            (events.of(early), events.of(late), (rules.scheduled(late) - rules.scheduled(early) - 1).clip(0))
        )


def _between_stops(network: Network, events: TrainEvents) -> Floats:
    """For each event, the journeys that it ends less those that it begins, among all pairs of its train's stops."""
    is_stop, arrives = np.array(stops(network))[events.call], is_arrival(events.event)
    left, reached = (np.append(0.0, np.cumsum(is_stop & kind)) for kind in (~arrives, arrives))
    before = left[:-1] - left[events.train_start[events.train]]
    after = reached[events.train_start[events.train + 1]] - reached[1:]
    return np.where(arrives, before, -after) * is_stop
