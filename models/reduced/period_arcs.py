"""The arcs that leave the events of one period: what a tier's paths are made of, and all that it depends on.

Events and decisions have serials, as runs do. The run with serial `s` has the events `2 * s` and `2 * s + 1`, and a
decision's serial grows by the number of a period's decisions with each cycle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.propagation import bucket_starts
from railmpc.models.graph.window import build_window
from railmpc.models.numbering import decision_of, side_of
from railmpc.models.railway.control import HORIZON_S
from railmpc.models.railway.network import Network, without_platforms

# Paths are stored for this much of the timetable on either side of their source. Where the timetable has little
# slack a delay lasts for many hours, so without such a limit there would be no end to them.
REACH_S = HORIZON_S


class Names(NamedTuple):
    """The decisions whose first run is `r` of cycle 0 are `start[r]` to `start[r + 1]`."""

    start: Ints
    kind: Ints
    gap: Ints  # the second run's serial, less the first's


class PeriodArcs(NamedTuple):
    """Event `e` of cycle 0 is the source of the arcs `start[e]` to `start[e + 1]`."""

    start: Ints
    target: Ints  # an event's serial
    length: Ints  # in delays (equation 24), with minimum process times
    literal: Ints  # twice a decision's serial plus the side, or FIXED_ARC
    ahead_s: Ints  # how much later the timetable has the target than the source
    earliest: Ints  # of each event: its earliest time as a delay, which is below 0 for an arrival that may be early
    names: Names


# Not -1, which is a literal of the cycle before.
FIXED_ARC = -(2**31)


def period_arcs(network: Network) -> PeriodArcs:
    """The arcs of the undisturbed network whose ends are scheduled within `REACH_S` of each other.

    Platforms are left out. They only add arcs, so a path without them holds whichever platforms the trains take.
    """
    if network.rules.has_platforms:
        network = without_platforms(network)
    runs = network.runs
    margin = REACH_S + int((runs.arrival - runs.departure).max())
    # A whole day is taken in pieces, because a window holds every pair of runs on a track.
    pieces = np.unique(runs.departure // (2 * margin), return_index=True)[1].tolist()
    ends = zip(pieces, [*pieces[1:], len(runs)], strict=True)
    table = np.concatenate([_arcs_from(network, range(first, stop), margin) for first, stop in ends], axis=1)
    source, target, length, side, ahead_s, kind, first, second = table[:, np.argsort(table[0], kind="stable")]

    switched = side >= 0
    cycle, run = np.divmod(first[switched], len(runs))
    names, number = _number(run, kind[switched], (second - first)[switched], len(runs))
    literal = np.full(len(source), FIXED_ARC)
    literal[switched] = 2 * (cycle * len(names.kind) + number) + side[switched]
    earliest = np.zeros(2 * len(runs), np.int64)
    if network.early_arrival:
        earliest[1::2] = np.minimum(0, runs.min_run_s - (runs.arrival - runs.departure))
    start = bucket_starts(source.copy(), len(earliest))
    return PeriodArcs(start, target.copy(), length.copy(), literal, ahead_s.copy(), earliest, names)


def _arcs_from(network: Network, sources: range, margin: int) -> Ints:
    """A column for each arc that leaves these runs: its ends, length, side, `ahead_s`, and its decision's name."""
    departure = network.runs.departure
    around = network.runs.between(int(departure[sources[0]]) - margin, int(departure[sources[-1]]) + margin + 1)
    window = build_window(network, around)
    problem = window.problem
    source, target = problem.source + 2 * around.start, problem.target + 2 * around.start
    ahead_s = window.scheduled[problem.target] - window.scheduled[problem.source]
    arcs = np.flatnonzero((source >= 2 * sources.start) & (source < 2 * sources.stop) & (np.abs(ahead_s) <= REACH_S))
    literal = problem.literal[arcs]
    side = np.where(literal < 0, -1, side_of(literal))
    name = [np.append(column, 0)[decision_of(literal)] for column in (window.kind, window.first, window.second)]
    return np.array([source[arcs], target[arcs], problem.length[arcs], side, ahead_s[arcs], *name])


def _number(run: Ints, kind: Ints, gap: Ints, runs: int) -> tuple[Names, Ints]:
    """The distinct names in order, and the place of each given one among them."""
    order = np.lexsort((gap, kind, run))
    table = np.array([run, kind, gap])[:, order]
    new = np.diff(table, prepend=-1).any(axis=0)
    number = np.empty_like(order)
    number[order] = np.cumsum(new) - 1
    return Names(bucket_starts(table[0][new], runs), table[1][new], table[2][new]), number
