"""The reduced star matrix (equations 19 and 25), as a tree of paths for each event of a period.

A path's weight is an entry of a power of A0 in delays, and its literals are the control inputs under which that entry
counts. Each path is stored as the last arc that it adds to a shorter one, so a reader that cannot use a path skips
all its extensions at once.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import ONE, ZERO, inner, kernel
from railmpc.models.graph.propagation import bucket_starts
from railmpc.models.numbering import decision_of, side_of
from railmpc.models.reduced.period_arcs import FIXED_ARC, REACH_S, PeriodArcs

Records = NDArray[np.void]

PATH = np.dtype(
    [
        ("event", np.int32),  # the serial of its target, for a source in cycle 0
        ("weight", np.int32),
        ("literal", np.int32),  # what its last arc needs and no earlier one does, or FIXED_ARC
        ("first", np.int32),  # where its extensions begin, counted from the empty path of its source
        ("extensions", np.int32),  # how many there are, or one of the three below
    ]
)
CUT = -1  # it goes on, but out of the storage's reach
OVERSIZE = -2  # it forces more than the maximum delay (Theorem 1)
CIRCUIT = -3  # it is back at its source with a positive weight, so its literals deadlock
MAX_ARCS = 250

# A path while its tree grows.
_DRAFT = np.dtype(
    [
        *PATH.descr,
        ("parent", np.int32),
        ("rival", np.int32),  # the draft before it in its hash bucket, which holds all drafts to its event
        ("arcs", np.int32),
        ("literals", np.int32),
        ("ahead_s", np.int32),
        ("least", np.int32),  # the least delay that it forces on its target
        ("most", np.int32),  # the largest that it can bring there, if no delay on the way passes the maximum
        ("first_run", np.int32),  # a window holds it if it holds these two
        ("last_run", np.int32),
        ("dropped", np.int32),
        ("bits", np.uint64),  # one for each literal, to refuse most subset tests at once
    ]
)
_BUCKETS = 1024
# A few sources, where trains cross with no slack, have over 100,000 paths each. Their trees are cut at this size.
_DRAFTS_PER_SOURCE = 1024
_ADDING = Lock()  # solves in several threads share a network's tiers

# Part of the cache's key. Raise the first number whenever the same arcs come to give other paths.
STORAGE = (1, REACH_S, MAX_ARCS, _DRAFTS_PER_SOURCE, PATH.descr)


class Paths(NamedTuple):
    """`tree[root[e]]` is the empty path from event `e` of cycle 0. `root[e]` is -1 until that tree is enumerated."""

    root: Ints
    tree: Records


def removed_swaps(arcs: PeriodArcs, max_delay_s: int) -> Bools:
    """For each decision of a period, whether one arc of its side 1 forces more than the maximum delay."""
    forces = np.repeat(arcs.earliest, np.diff(arcs.start)) + arcs.length
    literal = arcs.literal[(forces > max_delay_s) & (side_of(arcs.literal) == 1)]
    removed = np.zeros(len(arcs.names.kind), np.bool_)
    removed[decision_of(literal) % max(1, len(removed))] = True
    return removed


class PathStore:
    """A tier's paths. Without `paths` it starts empty, and each source's tree is enumerated when it is first needed.

    A tree depends only on the arcs, its source and the maximum delay, so it is the same whenever it is made.
    """

    def __init__(self, arcs: PeriodArcs, max_delay_s: int, paths: Paths | None = None) -> None:
        self.arcs, self.max_delay_s, self.removed = arcs, max_delay_s, removed_swaps(arcs, max_delay_s)
        self.paths = paths or Paths(np.full(len(arcs.earliest), -1), np.empty(0, PATH))
        self.size = len(self.paths.tree)  # the rest of `paths.tree` is room for more

    def add_source(self, source: int) -> None:
        """Enumerate the paths from one event of the period."""
        drafts = np.empty(_DRAFTS_PER_SOURCE + self._most_arcs, _DRAFT)
        tree = _grow(self._reduced, source, self.max_delay_s, drafts)
        with _ADDING:
            end = self.size + len(tree)
            if end > len(self.paths.tree):
                larger = np.empty(2 * end, PATH)
                larger[: self.size] = self.paths.tree[: self.size]
                self.paths = Paths(self.paths.root.copy(), larger)
            self.paths.tree[self.size : end] = tree
            self.paths.root[source], self.size = self.size, end

    @cached_property
    def _reduced(self) -> PeriodArcs:
        return _reduce(self.arcs, self.max_delay_s)

    @cached_property
    def _most_arcs(self) -> int:
        return int(np.diff(self._reduced.start).max())


def enumerate_paths(arcs: PeriodArcs, max_delay_s: int, budget: int, progress: Callable[[int], None]) -> Paths | None:
    """All paths that matter while no delay passes `max_delay_s`, or `None` if they are more than `budget`."""
    store, events = PathStore(arcs, max_delay_s), len(arcs.earliest)
    for done, source in enumerate(_spread(events), 1):
        store.add_source(source)
        # Any first few sources are a fair sample, so a hopeless tier shows early.
        if store.size > budget * min(1, 0.05 + 1.5 * done / events):
            return None
        if done % 16 == 0:
            progress(done)
    return Paths(store.paths.root, store.paths.tree[: store.size].copy())


def _spread(events: int) -> list[int]:
    """Every event once, each far from those before it: steps of the golden ratio around the period."""
    return np.argsort(np.arange(events) * (5**0.5 - 1) / 2 % 1, kind="stable").tolist()


def _reduce(arcs: PeriodArcs, max_delay_s: int) -> PeriodArcs:
    """Leave out the removed swaps, and the arcs with so much slack that no delay gets through."""
    events = len(arcs.earliest)
    keep = max_delay_s + arcs.length > arcs.earliest[arcs.target % events]
    swaps = np.flatnonzero(side_of(arcs.literal))
    removed = removed_swaps(arcs, max_delay_s)
    keep[swaps] &= ~removed[decision_of(arcs.literal[swaps]) % max(1, len(removed))]
    start = bucket_starts(np.repeat(np.arange(events), np.diff(arcs.start))[keep], events)
    columns = (arcs.target, arcs.length, arcs.literal, arcs.ahead_s)
    target, length, literal, ahead_s = (column[keep] for column in columns)
    return PeriodArcs(start, target, length, literal, ahead_s, arcs.earliest, arcs.names)


@kernel
def _grow(arcs: PeriodArcs, source: int, max_delay_s: int, drafts: Records) -> Records:
    """The tree of one source. Paths with fewer literals are extended first, and the rest cut if `drafts` fills up."""
    buckets = np.full(_BUCKETS, -1, np.int64)
    visited, needed = np.empty(MAX_ARCS + 1, np.int64), np.empty(MAX_ARCS + 1, np.int64)
    _start(drafts[0], source, arcs.earliest[source], max_delay_s)
    count, waiting = ONE, ZERO
    while waiting < count:
        literals, at = drafts[waiting]["literals"], waiting
        waiting = len(drafts)
        while at < count:
            path = drafts[at]
            if path["extensions"] == CUT and not path["first"] and not path["dropped"]:
                if path["literals"] > literals:
                    waiting = min(waiting, at)
                elif abs(path["ahead_s"]) <= REACH_S and path["arcs"] < MAX_ARCS:
                    _trace(drafts, at, visited, needed)
                    count = _branch(arcs, max_delay_s, drafts, at, count, visited, needed, buckets)
            at += 1
    return _finish(drafts[:count])


@inner
def _branch(
    arcs: PeriodArcs, max_delay_s: int, drafts: Records, at: int, count: int, visited: Ints, needed: Ints, buckets: Ints
) -> int:
    """Add the extensions of draft `at` after the first `count` drafts, if there is room. Return the new count."""
    path, events = drafts[at], len(arcs.earliest)
    cycle, event = divmod(path["event"], events)
    path["first"] = count
    if count + arcs.start[event + 1] - arcs.start[event] > len(drafts):
        return count
    path["extensions"] = 0
    for arc in range(arcs.start[event], arcs.start[event + 1]):
        target, length, literal = arcs.target[arc] + cycle * events, arcs.length[arc], arcs.literal[arc]
        earliest = arcs.earliest[target % events]
        if path["most"] + length <= earliest or _holds(visited, path["arcs"], target):
            continue
        if target == drafts[0]["event"] and path["weight"] + length <= 0:
            continue
        if literal != FIXED_ARC:
            literal += cycle * 2 * len(arcs.names.kind)
            if _holds(needed, path["literals"], literal ^ 1):
                continue
            if _holds(needed, path["literals"], literal):
                literal = np.int64(FIXED_ARC)
        _extend(drafts, at, count, target, length, literal, arcs.ahead_s[arc], earliest, max_delay_s)
        needed[path["literals"]] = literal
        if _survives(drafts, count, needed, buckets):
            count += 1
            path["extensions"] += 1
    return count


@inner
def _start(empty: np.void, source: int, earliest: int, max_delay_s: int) -> None:
    empty["event"], empty["weight"], empty["literal"], empty["first"], empty["extensions"] = (
        source,
        0,
        FIXED_ARC,
        0,
        CUT,
    )
    empty["parent"], empty["arcs"], empty["literals"], empty["ahead_s"], empty["bits"] = -1, 0, 0, 0, 0
    empty["least"], empty["most"], empty["dropped"] = earliest, max_delay_s, 0
    empty["first_run"] = empty["last_run"] = source >> 1


@inner
def _trace(drafts: Records, at: int, visited: Ints, needed: Ints) -> None:
    """List a path's events after the source, and its literals."""
    while at > 0:
        path = drafts[at]
        visited[path["arcs"] - 1] = path["event"]
        if path["literal"] != FIXED_ARC:
            needed[path["literals"] - 1] = path["literal"]
        at = path["parent"]


@inner
def _holds(values: Ints, count: int, value: int) -> bool:
    found = False
    for place in range(count):
        found |= values[place] == value
    return found


@inner
def _extend(
    drafts: Records, at: int, to: int, target: int, length: int, literal: int, ahead_s: int, earliest: int, limit: int
) -> None:
    """Write draft `to`: draft `at` and one more arc. `limit` is the maximum delay."""
    path, longer = drafts[at], drafts[to]
    longer["event"], longer["weight"], longer["literal"] = target, path["weight"] + length, literal
    longer["parent"], longer["arcs"], longer["ahead_s"] = at, path["arcs"] + 1, path["ahead_s"] + ahead_s
    longer["least"], longer["most"] = max(path["least"] + length, earliest), min(path["most"] + length, limit)
    longer["first_run"], longer["last_run"] = min(path["first_run"], target >> 1), max(path["last_run"], target >> 1)
    longer["literals"], longer["bits"] = path["literals"], path["bits"]
    if literal != FIXED_ARC:
        longer["literals"] += 1
        longer["bits"] |= _literal_bit(literal)
    longer["first"] = longer["dropped"] = 0
    if target == drafts[0]["event"]:
        longer["extensions"] = CIRCUIT
    elif longer["least"] > limit:
        longer["extensions"] = OVERSIZE
    else:
        longer["extensions"] = CUT


@inner
def _literal_bit(literal: int) -> np.uint64:
    """One of 64 bits. A set of literals is no subset of another if it has a bit that the other lacks."""
    return np.uint64(1) << np.uint64((literal * 40503 >> 7) & 63)


@inner
def _survives(drafts: Records, new: int, needed: Ints, buckets: Ints) -> bool:
    """Whether no earlier path makes the new one, which needs `needed`, superfluous. Drop those that it makes so."""
    path = drafts[new]
    bucket = path["event"] & (_BUCKETS - 1)
    at = buckets[bucket]
    while at >= 0:
        rival = drafts[at]
        if rival["event"] == path["event"] and not rival["dropped"]:
            if _may_cover(rival, path) and _shared(drafts, at, needed, path["literals"]) == rival["literals"]:
                return False
            if _may_cover(path, rival) and _shared(drafts, at, needed, path["literals"]) == path["literals"]:
                _drop(drafts, at)
        at = rival["rival"]
    path["rival"], buckets[bucket] = buckets[bucket], new
    return True


@inner
def _may_cover(one: np.void, other: np.void) -> bool:
    """Whether `one` weighs as much, lies in every window that `other` lies in, and may need only its literals."""
    return (
        one["bits"] & ~other["bits"] == 0
        and (one["weight"] >= other["weight"] or one["extensions"] == CIRCUIT)
        and one["first_run"] >= other["first_run"]
        and one["last_run"] <= other["last_run"]
    )


@inner
def _shared(drafts: Records, at: int, needed: Ints, count: int) -> int:
    """How many of a path's literals are among the first `count` of `needed`."""
    shared = 0
    while at > 0:
        shared += _holds(needed, count, drafts[at]["literal"])
        at = drafts[at]["parent"]
    return shared


@inner
def _drop(drafts: Records, top: int) -> None:
    """Drop a path and all its extensions, so that none of them wins a tie against those that replace them."""
    at = top
    while True:
        path = drafts[at]
        fresh, path["dropped"] = not path["dropped"], 1
        if fresh and path["extensions"] > 0:
            at = path["first"]
            continue
        while (
            at != top and at + 1 == drafts[drafts[at]["parent"]]["first"] + drafts[drafts[at]["parent"]]["extensions"]
        ):
            at = drafts[at]["parent"]
        if at == top:
            return
        at += 1


@kernel
def _finish(drafts: Records) -> Records:
    """The drafts that were not dropped, as paths."""
    place = np.zeros(len(drafts) + 1, np.int64)
    for at in range(len(drafts)):
        place[at + 1] = place[at] + (not drafts[at]["dropped"])
    tree = np.empty(place[-1], PATH)
    for at in range(len(drafts)):
        draft = drafts[at]
        if not draft["dropped"]:
            path, first, extensions = tree[place[at]], draft["first"], draft["extensions"]
            path["event"], path["weight"], path["literal"] = draft["event"], draft["weight"], draft["literal"]
            path["first"] = place[first]
            path["extensions"] = extensions if extensions < 0 else place[first + extensions] - place[first]
    return tree
