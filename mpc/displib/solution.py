"""The board: a plan in the making, laid out as records that the compiled search changes in place.

Each train has a route, which is a linked list of operations. Each resource has an order, which is a ring of the uses
on those routes. Every event is as early as the routes and the orders allow.

An event's *key* is its time, shifted left, plus its place among simultaneous events. A key rises along every
precedence, also one of length 0. So sorting by key gives a legal list of events, and trains that would swap resources
in one instant form a circuit, like any other deadlock.

The board adds three operations of its own to a train:
- a *source* before an entry with resources, so that the entry can be placed like any other operation;
- a *sink* after an exit with resources. It starts at `FOREVER`, so nobody can follow on those resources in time;
- *away*, which holds nothing, and stands in for a part of the route that has been cut out.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.displib.problem import RoutingProblem
from railmpc.models.graph.problem import UNBOUNDED

TIE_BITS = 20
FOREVER = 2 * UNBOUNDED
INFINITE = 2**62  # above every key
NONE = -1  # no operation, use or label; also the key of an operation that is off its train's route
IDLE = -2  # not in the queue

Records = Any  # a NumPy record array, whose fields the type checker cannot see


def _record(wide: str = "", narrow: str = "", real: str = "") -> np.dtype[Any]:
    kinds = ((wide, np.int64), (real, np.float64), (narrow, np.int32))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# `cause` serves the search for circuits, and `queued` is the next operation in the same bucket of the queue.
_OPERATION = _record(
    "key earliest latest duration cause", "before after train uses uses_end costs costs_end queued journalled"
)
# `before` is NONE for a use that is in no ring. `hint` is the use after which it last fitted.
_USE = _record("release", "before after operation train head hint")
_COST = _record("due weight price")
_TRAIN = _record("cost kept_cost alone ahead measured", "first last away cut_from cut_to chosen", real="weight caution")
# What an insertion notes about an operation: see insertion.py.
_NOTE = _record("remaining free clear hard", "steps steps_end settled")
_LABEL = _record("time frontier close", "operation parent pushes places settled", real="cost")
_PUSH = _record(narrow="train earlier", real="cost")
_ENTRY = _record(narrow="label", real="estimate")
_BUCKET = _record(narrow="first last")
_OLD_EVENT = _record("key", "operation before after")
_OLD_LINK = _record(narrow="use before")
_TALLY = _record(
    "cost late work random clock journey origin shift cursor waiting old_events old_links labels pushes places heap"
)


class Solution(NamedTuple):
    """The plan, the queue of events to time again, and the journal that takes a move back."""

    operations: Records
    uses: Records  # after the real ones comes the head of each resource's ring, whose train is NONE
    costs: Records
    trains: Records
    buckets: Records
    old_events: Records
    old_links: Records
    tally: Records  # one record. `late` counts the events past their latest time


class Scratch(NamedTuple):
    """The steps between operations, and the room in which an insertion works."""

    steps: Ints
    notes: Records
    labels: Records
    pushes: Records
    places: Ints
    heap: Records
    chosen: Ints


class Numbering:
    """A problem in the board's numbering, from which each thread makes a board of its own."""

    def __init__(self, problem: RoutingProblem) -> None:
        self.problem = problem
        entries, exits = problem.first[:-1], problem.first[1:] - 1
        holds = np.diff(problem.rows(problem.uses.operation)) > 0
        source, sink = holds[entries], holds[exits]
        added = 1 + source.astype(np.int64) + sink
        # The board's number of each of the problem's operations, and the reverse.
        self.number = np.arange(len(holds)) + (np.cumsum(added) - added + source)[problem.train]
        self.original = np.full(len(holds) + added.sum(), NONE)
        self.original[self.number] = np.arange(len(holds))

        self.trains = trains = _zeros(problem.trains, _TRAIN)
        trains.first, trains.last = self.number[entries] - source, self.number[exits] + sink
        trains.away = trains.last + 1
        sinks = trains.last[sink]
        origins = np.concatenate([self.number[problem.precedences.source], trains.first[source], sinks - 1])
        targets = np.concatenate([self.number[problem.precedences.target], trains.first[source] + 1, sinks])
        self.steps = targets[np.argsort(origins, kind="stable")]
        self.notes = _zeros(len(self.original), _NOTE)
        self.notes.steps, self.notes.steps_end = self._rows(np.sort(origins))

        self.operations = operations = _zeros(len(self.original), _OPERATION)
        operations.train = np.repeat(np.arange(problem.trains), trains.away + 1 - trains.first)
        operations.earliest[self.number] = earliest_starts(problem)
        operations.latest = UNBOUNDED
        operations.latest[self.number] = problem.latest
        operations.earliest[sinks] = operations.latest[sinks] = FOREVER
        operations.duration[self.number] = problem.duration
        operations.uses, operations.uses_end = self._rows(self.number[problem.uses.operation])
        operations.costs, operations.costs_end = self._rows(self.number[problem.costs.operation])
        operations.queued = IDLE

        self.costs = _zeros(len(problem.costs.due), _COST)
        self.costs.due, self.costs.weight, self.costs.price = problem.costs[1:]
        # The time that a typical train is under way is the scale of every span of time in the search.
        earliest = operations.earliest[self.number]
        self.departure = earliest[np.where(source, entries, np.minimum(entries + 1, exits))]
        self.journey = max(int(np.mean(earliest[exits] - self.departure)), 1) if problem.trains else 1
        slopes = problem.costs.weight + problem.costs.price / self.journey
        trains.weight = np.bincount(problem.train[problem.costs.operation], slopes, problem.trains)

    def _rows(self, column: Ints) -> tuple[Ints, Ints]:
        rows = np.searchsorted(column, np.arange(len(self.original) + 1))
        return rows[:-1], rows[1:]

    def board(self, seed: int) -> tuple[Solution, Scratch]:
        """An empty board, with its own stream of random numbers."""
        table, size = self.problem.uses, len(self.operations)
        real = len(table.operation)
        uses = _zeros(real + len(self.problem.resources), _USE)
        uses.train = NONE
        uses.train[:real] = self.problem.train[table.operation]
        uses.operation[:real], uses.release[:real] = self.number[table.operation], table.release
        uses.hint = uses.head = np.append(real + table.resource, np.arange(real, len(uses)))

        buckets = _zeros(2 * size + 1, _BUCKET)
        buckets.first = NONE
        tally = _zeros(1, _TALLY)
        tally.random = np.random.default_rng(seed).integers(2**62)
        tally.journey = self.journey
        tally.origin = origin = self.departure.min(initial=UNBOUNDED)
        span = max(self.problem.earliest.max(initial=0) - origin, 0) + 3 * self.journey
        tally.shift = int(span // len(buckets)).bit_length()
        journal = _zeros(size, _OLD_EVENT), _zeros(2 * real, _OLD_LINK)
        board = Solution(self.operations.copy(), uses, self.costs, self.trains.copy(), buckets, *journal, tally)

        labels = 50_000 + 20 * int(np.diff(self.problem.first).max(initial=0))
        places = np.zeros(8 * labels + 4 * real, np.int64)
        room = _zeros(labels, _LABEL), _zeros(labels, _PUSH), places, _zeros(labels, _ENTRY)
        return board, Scratch(self.steps, self.notes.copy(), *room, np.zeros(len(self.trains), np.int64))


def earliest_starts(problem: RoutingProblem) -> Ints:
    """The time before which each operation cannot start on any route, even with no other train about."""
    earliest, duration = problem.earliest.tolist(), problem.duration.tolist()
    reached = [UNBOUNDED] * len(earliest)
    for entry in problem.first[:-1].tolist():
        reached[entry] = 0
    # Steps are sorted by source and lead upwards, so a source's own time is final when its steps come.
    for source, target in zip(*(column.tolist() for column in problem.precedences), strict=True):
        reached[target] = min(reached[target], max(reached[source], earliest[source]) + duration[source])
    return np.maximum(problem.earliest, np.array(reached, dtype=np.int64))


def _zeros(size: int, record: np.dtype[Any]) -> Records:
    return np.zeros(size, record).view(np.recarray)
