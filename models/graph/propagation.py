"""Longest paths: the earliest times of a problem under a choice.

Every plan's times and cost come from here, whichever model found its choice. The search keeps times of its own, which
it can undo, and so do the row walk, the search over routes and the calibration.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.compiled import ZERO, inner, kernel

OPEN = -1


class Graph(NamedTuple):
    """A problem's arcs, with two indexes."""

    source: Ints
    target: Ints
    length: Ints
    literal: Ints
    side_start: Ints  # literal l owns the arcs side_start[l] to side_start[l + 1]; the fixed arcs come before
    out_start: Ints  # event e is the source of out_arc[out_start[e] : out_start[e + 1]]
    out_arc: Ints


def index_arcs(events: int, decisions: int, source: Ints, target: Ints, length: Ints, literal: Ints) -> Graph:
    """Index arcs that are sorted by literal."""
    side_start = bucket_starts(literal + 1, 2 * decisions + 1)[1:]
    return Graph(source, target, length, literal, side_start, *bucket(source, events))


@kernel
def bucket_starts(keys: Ints, size: int) -> Ints:
    """Where each key from 0 to `size` would begin if the keys were sorted."""
    start = np.zeros(size + 1, np.int64)
    for key in keys:
        start[key + 1] += 1
    for key in range(size):
        start[key + 1] += start[key]
    return start


@kernel
def bucket(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """A counting sort: the positions that hold key k are `members[start[k] : start[k + 1]]`."""
    start = bucket_starts(keys, size)
    fill = start.copy()
    members = np.empty(len(keys), np.int64)
    for position in range(len(keys)):
        members[fill[keys[position]]] = position
        fill[keys[position]] += 1
    return start, members


@kernel
def propagate_times(graph: Graph, earliest: Ints, choice: Ints) -> tuple[Ints, Ints]:
    """The least times from `earliest` on that meet the chosen arcs, and a positive circuit's arcs if there are none.

    This is x = A* ⊗ r (equation 19), by a queue of the events that may make another later. At first those are the
    sources of the arcs that `earliest` misses, and then each event that has moved.
    """
    _, target, length, literal, side_start, out_start, out_arc = graph
    events = len(earliest)
    times = earliest.copy()
    cause = np.full(events, -1, np.int64)
    queue, queued = np.empty(events, np.int64), np.zeros(events, np.bool_)
    _mark_missed(graph, times, ZERO, side_start[0], queued)
    for decision in range(len(side_start) // 2):
        if choice[decision] != OPEN:
            taken = 2 * decision + (1 if choice[decision] else 0)
            _mark_missed(graph, times, side_start[taken], side_start[taken + 1], queued)
    head, waiting, visits = 0, 0, 0
    for event in range(events):
        if queued[event]:
            queue[waiting], waiting = event, waiting + 1
    while waiting:
        event = queue[head]
        head = head + 1 if head + 1 < events else 0
        waiting -= 1
        queued[event] = False
        for slot in range(out_start[event], out_start[event + 1]):
            arc = out_arc[slot]
            to = target[arc]
            if times[event] + length[arc] <= times[to]:
                continue
            if literal[arc] >= 0 and choice[literal[arc] >> 1] != literal[arc] & 1:
                continue
            times[to] = times[event] + length[arc]
            cause[to] = arc
            if not queued[to]:
                queued[to] = True
                queue[(head + waiting) % events] = to
                waiting += 1
        visits += 1
        if visits % (2 * events) == 0:
            circuit = _circuit_of_causes(graph.source, cause)
            if len(circuit):
                return times, circuit
    return times, np.empty(0, np.int64)


@inner
def _mark_missed(graph: Graph, times: Ints, begin: int, end: int, marked: Bools) -> None:
    for arc in range(begin, end):
        if times[graph.source[arc]] + graph.length[arc] > times[graph.target[arc]]:
            marked[graph.source[arc]] = True


@kernel
def _circuit_of_causes(source: Ints, cause: Ints) -> Ints:
    """Any loop among the arcs that last moved each event is a positive circuit."""
    walk = np.full(len(cause), -1, np.int64)
    for first in range(len(cause)):
        event = first
        while walk[event] < 0 and cause[event] >= 0:
            walk[event] = first
            event = source[cause[event]]
        if walk[event] == first:
            size, at = 1, source[cause[event]]
            while at != event:
                size, at = size + 1, source[cause[at]]
            arcs = np.empty(size, np.int64)
            for place in range(size - 1, -1, -1):
                arcs[place] = cause[at]
                at = source[cause[at]]
            return arcs
    return np.empty(0, np.int64)


def sides_met(graph: Graph, times: Ints, decisions: Ints | None = None) -> Bools:
    """For each decision (or each of these) and each side, whether the times meet all its arcs."""
    return _sides_met(graph, times, np.arange(len(graph.side_start) // 2) if decisions is None else decisions)


@kernel
def _sides_met(graph: Graph, times: Ints, decisions: Ints) -> Bools:
    met = np.empty((len(decisions), 2), np.bool_)
    for place in range(len(decisions)):
        for side in range(2):
            met[place, side] = is_met(graph, times, 2 * decisions[place] + side)
    return met


@inner
def is_met(graph: Graph, times: Ints, literal: int) -> bool:
    """Whether these times meet all the arcs of a side."""
    for arc in range(graph.side_start[literal], graph.side_start[literal + 1]):
        if times[graph.source[arc]] + graph.length[arc] > times[graph.target[arc]]:
            return False
    return True


@kernel
def weighted_lateness(past_due: Ints, weight: Floats) -> float:
    """The sum of weight times seconds past due, where those are above 0."""
    total = 0.0
    for event in range(len(weight)):
        total += weight[event] * max(past_due[event], 0)
    return total


@kernel
def prices_paid(graph: Graph, times: Ints, price: Floats) -> float:
    """The sum of the prices of the decisions whose side 0 these times miss."""
    total = 0.0
    for decision in range(len(price)):
        if price[decision] and not is_met(graph, times, 2 * decision):
            total += price[decision]
    return total


@kernel
def open_unless_guarded(choice: Ints, start: Ints, literals: Ints) -> Ints:
    """The choice with `OPEN` for each decision whose guard it does not take in full."""
    binding = choice.copy()
    for decision in range(len(choice)):
        for slot in range(start[decision], start[decision + 1]):
            if choice[literals[slot] >> 1] != literals[slot] & 1:
                binding[decision] = OPEN
                break
    return binding
