"""Which arriving train forms which departing one. Observed tables do not say, but delays give it away."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.railway.description import Connection
from railmpc.models.railway.network import Network
from railmpc.studies.calibration.matching import Days

_LAYOVERS_S = (60, 180, 240, 300, 360, 420, 480, 600, 720, 900, 1200, 1500, 1800, 2400)
_TURNS_S = np.arange(60, 1201, 30)
_LONGEST_LAYOVER_S = 5400
_MOST_EVIDENCE_S = 300  # of one day, so that a single wild day decides nothing
_FEWEST_CASES = 5


class _Pairing(NamedTuple):
    gain: float
    feeder: Ints
    onward: Ints
    min_s: Ints


def find_turns(network: Network, days: Days) -> tuple[Connection, ...]:
    """The turns of a timetable that runs once, at the stations where late arrivals made late departures.

    At a station, each starting train takes the last free vehicle that arrives at least some layover before it.
    The layover and the least turning time are those that explain the starting delays best.
    """
    runs = network.runs
    starts, ends = np.flatnonzero(runs.previous == 0), np.flatnonzero(runs.following == 0)
    home, far_end = np.empty((2, len(runs.trains)), np.int64)
    home[runs.train[starts]], far_end[runs.train[ends]] = runs.origin[starts], runs.destination[ends]
    ends = ends[np.argsort(runs.arrival[ends], kind="stable")]
    turns = []
    for station in np.intersect1d(runs.origin[starts], runs.destination[ends]):
        arriving, leaving = ends[runs.destination[ends] == station], starts[runs.origin[starts] == station]
        # Vehicles either go back where they came from, or take any train.
        routes = [(home[runs.train[arriving]], far_end[runs.train[leaving]]), (0 * arriving, 0 * leaving)]
        tried = (
            _judge(network, days, *np.transpose(pairs))
            for came_from, goes_to in routes
            for layover_s in _LAYOVERS_S
            if (pairs := list(_pairs(network, arriving, came_from, leaving, goes_to, layover_s)))
        )
        if best := max(filter(None, tried), key=lambda pairing: pairing.gain, default=None):
            for feeder, onward, min_s in np.transpose(best[1:]).tolist():
                before = (runs.train == runs.train[feeder]) & (runs.origin == station)
                trains = runs.train_of(feeder), runs.train_of(onward)
                turns.append(
                    Connection(runs.stations[station], *trains, min_s, "turn", from_call=int(before.sum()) + 1)
                )
    return tuple(turns)


def _pairs(
    network: Network, arriving: Ints, came_from: Ints, leaving: Ints, goes_to: Ints, layover_s: int
) -> Iterator[tuple[int, int]]:
    runs, waiting, next_in = network.runs, defaultdict(list), 0
    for onward, route in zip(leaving.tolist(), goes_to.tolist(), strict=True):
        while next_in < len(arriving) and runs.arrival[arriving[next_in]] + layover_s <= runs.departure[onward]:
            waiting[came_from[next_in]].append(arriving[next_in])
            next_in += 1
        if waiting[route] and runs.departure[onward] - runs.arrival[waiting[route][-1]] <= _LONGEST_LAYOVER_S:
            yield waiting[route].pop(), onward


def _judge(network: Network, days: Days, feeder: Ints, onward: Ints) -> _Pairing | None:
    """These pairs with their best turning time, or `None` if the days do not bear them out."""
    layover_s = network.runs.departure[onward] - network.runs.arrival[feeder]
    min_s = np.minimum(_TURNS_S[:, None], layover_s)
    gains = _gains(days, feeder, onward, min_s[:, None, :])
    best = int(gains.sum(axis=(1, 2)).argmax())
    gain = gains[best]
    helped, hurt = (gain > 0).sum(), (gain < 0).sum()
    if helped < _FEWEST_CASES or helped < 2 * hurt:
        return None
    kept = gain.sum(axis=0) >= 0
    return _Pairing(float(gain.sum()), feeder[kept], onward[kept], min_s[best, kept])


def _gains(days: Days, feeder: Ints, onward: Ints, min_s: Ints) -> Floats:
    """How much nearer each starting delay is to what the turn predicts than to the usual delay there."""
    delay = np.maximum(days.left[:, onward] - days.due_out[:, onward], 0)
    known = delay[~np.isnan(delay)]
    usual = np.median(known) if len(known) else 0
    predicted = np.maximum(days.arrived[:, feeder] + min_s - days.due_out[:, onward], usual)
    gain = np.abs(delay - usual) - np.abs(delay - predicted)
    return np.nan_to_num(np.clip(gain, -_MOST_EVIDENCE_S, _MOST_EVIDENCE_S))
