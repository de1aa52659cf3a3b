"""From a tier's stored paths to the rows of one window (equation 25).

The least delays already hold all that the fixed arcs and forced orders pass on. So a row starts where an open decision
can push an event past its least delay, and follows the stored paths from there for as long as they add to it. Where
the storage cannot say how a delay goes on, the event that it has reached becomes a variable source of further rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from railmpc.models.arrays import Bools, Ints
from railmpc.models.paths import CIRCUIT, MAX_ARCS, OVERSIZE, Paths, Records, literal_bit
from railmpc.models.period_arcs import FIXED_ARC, REACH_S, Names, PeriodArcs
from railmpc.models.problem import UNBOUNDED
from railmpc.models.propagation import OPEN, Graph
from railmpc.models.rows import NO_EVENT, Rows
from railmpc.models.window import Window

_GIVEN = 2  # in a choice: this decision is one of the binaries
_EXACT_RISES = 4
_VOID = -2  # as a source: a later row implies this one

# A row while the walk lasts. `rival` is the row before it with the same target.
_ROW = np.dtype(
    [*((name, np.int64) for name in ("source", "target", "length", "start", "stop", "rival")), ("bits", np.uint64)]
)
# `most` is the largest delay that the rows so far can give the event, and `last` is the newest of them.
_EVENT = np.dtype(
    [
        *((name, np.int64) for name in ("least", "most", "last", "rises")),
        *((name, np.bool_) for name in ("variable", "queued", "walked")),
    ],
    align=True,
)
_TALLY = np.dtype([(name, np.int64) for name in ("rows", "literals", "queued", "earliest", "full", "restricted")])


class _Placing(NamedTuple):
    """Where a tier lies in a window."""

    first_event: int  # the serial of the window's event 0
    first_decision: int
    cycle_decisions: int
    decision: Ints  # the window's number for each serial from `first_decision` on, or -1
    unstored: Bools  # of each arc: the paths leave it out, or hold it at another length
    slow: Bools  # of each event: it ends a run that is disturbed
    past: Bools


class _Walk(NamedTuple):
    """The working memory of one call."""

    max_delay_s: int
    choice: Ints
    spared: Ints  # the choice that may not be forbidden for its size; empty if none may
    events: Records
    rows: Records
    literals: Ints
    tally: Records
    needed: Ints  # the open literals of the path in hand
    stack: Ints


class Reduction(NamedTuple):
    """The paper's reduced problem."""

    rows: Rows
    most: Ints  # of each event: the largest delay that the rows can give it while delays stay within the tier
    restricted: bool  # whether `rows` or `most` can exclude a plan of the full problem


@dataclass(frozen=True, eq=False, repr=False)
class View:
    """A tier's paths, placed in one window. Get one from `Tier.view`."""

    window: Window
    max_delay_s: int
    paths: Paths
    floor: Ints
    placing: _Placing

    def rows(self, least: Ints, decisions: Ints) -> Rows:
        """Rows over the literals of `decisions` that every plan of the full problem meets.

        `least` are the times under `problem.forced`, and other free decisions impose nothing. For any sides of
        `decisions` that keep the delays within the tier, the least times that meet the rows are the propagated ones.
        """
        return self.reduce(least, self.window.problem.forced, decisions, np.empty(0, np.int64)).rows

    def oversize_swaps(self) -> Bools:
        """For each decision, whether one arc of its side 1 forces more than the maximum delay (Theorem 1)."""
        problem = self.window.problem
        floor = self.floor[(self.placing.first_event + problem.source) % len(self.floor)]
        literal = problem.literal[floor + problem.length - self.window.extra > self.max_delay_s]
        return np.bincount(literal[literal >= 0], minlength=2 * len(problem.price))[1::2] > 0

    def reduce(self, least: Ints, forced: Ints, decisions: Ints, spared: Ints) -> Reduction:
        """The same under other forced sides, with each oversize combination forbidden unless `spared` takes it."""
        graph, room = self.window.problem.graph, 1024 + 64 * len(decisions)
        while True:
            *rows, most, full, restricted = _rows(
                self.paths, self.placing, graph, self.max_delay_s, least, forced, decisions, spared, room
            )
            if not full:
                return Reduction(Rows(*rows), most, restricted)
            room *= 4


def place(paths: Paths, arcs: PeriodArcs, removed: Bools, max_delay_s: int, window: Window) -> View:
    """Match a window's events, decisions and arcs with those of a tier."""
    decisions = (window.kind, window.first, window.second)
    first, decision, unstored, slow = _match(
        arcs.names, removed, decisions, window.problem.graph, window.extra, window.scheduled
    )
    placing = _Placing(2 * window.runs.start, first, len(removed), decision, unstored, slow, window.past)
    return View(window, max_delay_s, paths, arcs.floor, placing)


@njit(cache=True)
def _match(
    names: Names, removed: Bools, decisions: tuple[Ints, Ints, Ints], graph: Graph, extra: Ints, scheduled: Ints
) -> tuple[int, Ints, Bools, Bools]:
    kind, first, second = decisions
    runs, low, high = len(names.start) - 1, UNBOUNDED, -UNBOUNDED
    serial, known = np.empty(len(kind), np.int64), np.zeros(len(kind), np.bool_)
    unstored, slow = np.empty(len(extra), np.bool_), np.zeros(len(scheduled), np.bool_)
    for arc in range(len(extra)):
        source, target = graph.source[arc], graph.target[arc]
        unstored[arc] = extra[arc] > 0 or abs(scheduled[target] - scheduled[source]) > REACH_S
        if extra[arc] > 0 and target == source + 1 and target & 1:
            slow[target] = True
    for d in range(len(kind)):
        cycle, run = divmod(first[d], runs)
        for name in range(names.start[run], names.start[run + 1]):
            if names.gap[name] == second[d] - first[d] and names.kind[name] == kind[d]:
                serial[d], known[d] = cycle * len(removed) + name, True
                low, high = min(low, serial[d]), max(high, serial[d])
                for arc in range(graph.side_start[2 * d + 1], graph.side_start[2 * d + 2]):
                    unstored[arc] |= removed[name]
                break
    decision = np.full(max(0, high - low + 1), -1, np.int64)
    for d in range(len(kind)):
        if known[d]:
            decision[serial[d] - low] = d
    return low, decision, unstored, slow


@njit(cache=True)
def _rows(
    paths: Paths,
    placing: _Placing,
    graph: Graph,
    max_delay_s: int,
    least: Ints,
    forced: Ints,
    decisions: Ints,
    spared: Ints,
    room: int,
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints, bool, bool]:
    """The columns of the rows, each event's largest delay, whether `room` was too little, and `restricted`."""
    # The last entry stands for NO_EVENT, so that the forbidden combinations have a list like any target's.
    events = np.zeros(len(least) + 1, _EVENT)
    for event in range(len(least)):
        events[event]["least"] = events[event]["most"] = least[event]
    walk = _Walk(
        max_delay_s,
        forced.copy(),
        spared,
        events,
        np.empty(room, _ROW),
        np.empty(4 * room, np.int64),
        np.zeros(1, _TALLY),
        np.empty(MAX_ARCS + 1, np.int64),
        np.empty((MAX_ARCS + 1, 4), np.int64),
    )
    _explore(paths, placing, graph, decisions, walk)
    source, target, length, start, literals = _columns(walk.rows[1 : walk.tally[0]["rows"] + 1], walk.literals)
    most = np.empty(len(least), np.int64)
    for event in range(len(least)):
        most[event] = events[event]["most"]
    return source, target, length, start, literals, most, walk.tally[0]["full"] > 0, walk.tally[0]["restricted"] > 0


@njit(cache=True, _nrt=False)
def _explore(paths: Paths, placing: _Placing, graph: Graph, decisions: Ints, walk: _Walk) -> None:
    """Start from each arc of the decisions that can bind, and go on until no event can be delayed further."""
    events, tally = walk.events, walk.tally[0]
    for decision in decisions:
        if walk.choice[decision] == OPEN:
            walk.choice[decision] = _GIVEN
    for decision in decisions:
        for arc in range(graph.side_start[2 * decision], graph.side_start[2 * decision + 2]):
            source = events[graph.source[arc]]
            if source["least"] + graph.length[arc] <= events[graph.target[arc]]["least"]:
                continue
            if placing.unstored[arc] or source["least"] > walk.max_delay_s:
                _take_arc(graph, arc, False, walk)
            elif not source["walked"]:
                source["walked"] = True
                _take_paths(paths, placing, graph.source[arc], False, walk)
    # The earliest event first: delays mostly travel forward, so few come up twice.
    while tally["queued"] and not tally["full"]:
        while not events[tally["earliest"]]["queued"]:
            tally["earliest"] += 1
        event = tally["earliest"]
        events[event]["queued"] = False
        tally["queued"] -= 1
        if events[event]["variable"]:
            _take_paths(paths, placing, event, True, walk)
        for slot in range(graph.out_start[event], graph.out_start[event + 1]):
            if placing.unstored[graph.out_arc[slot]]:
                _take_arc(graph, graph.out_arc[slot], True, walk)


@njit(cache=True, _nrt=False)
def _take_arc(graph: Graph, arc: int, variable: bool, walk: _Walk) -> None:
    """A row for an arc that the paths do not serve."""
    source, target, literal, count = graph.source[arc], graph.target[arc], graph.literal[arc], 0
    if literal >= 0 and walk.choice[literal >> 1] == _GIVEN:
        walk.needed[0], count = literal, 1
    elif literal >= 0 and walk.choice[literal >> 1] != literal & 1:
        return
    delay = (walk.events[source]["most"] if variable else walk.events[source]["least"]) + graph.length[arc]
    if delay > walk.events[target]["least"]:
        _add_row(source if variable else NO_EVENT, target, graph.length[arc] if variable else delay, count, walk)
        _reach(target, delay, True, walk)


@njit(cache=True, _nrt=False)
def _take_paths(paths: Paths, placing: _Placing, source: int, variable: bool, walk: _Walk) -> None:
    """A row for each path from `source` that can be taken and can delay every event on its way."""
    tree, events, stack = paths.tree, walk.events, walk.stack
    cycle, home = divmod(placing.first_event + source, len(paths.root))
    root, to_event, to_decision = paths.root[home], source - home, cycle * placing.cycle_decisions
    start = events[source]["most"] if variable else events[source]["least"]
    # For each depth: the next path and the end of its siblings, their parent's open literals, and its event.
    depth, first = 0, root + tree[root]["first"]
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = first, first + tree[root]["extensions"], 0, source
    while depth >= 0:
        if stack[depth, 0] >= stack[depth, 1]:
            depth -= 1
            continue
        path = tree[stack[depth, 0]]
        stack[depth, 0] += 1
        target, delay = path["event"] + to_event, start + path["weight"]
        if not 0 <= target < len(placing.past) or delay <= events[target]["least"] or placing.past[target]:
            continue
        if placing.slow[target] and stack[depth, 3] == target - 1:
            continue
        count = _resolve(path["literal"], to_decision, stack[depth, 2], placing, walk)
        if count < 0:
            continue
        if path["extensions"] == CIRCUIT or (path["extensions"] == OVERSIZE and _may_forbid(count, walk)):
            _add_row(NO_EVENT, NO_EVENT, 0, count, walk)
        elif _add_row(source if variable else NO_EVENT, target, path["weight"] if variable else delay, count, walk):
            _reach(target, delay, path["extensions"] < 0, walk)
            depth, first = depth + 1, root + path["first"]
            stack[depth, 0], stack[depth, 1] = first, first + path["extensions"]
            stack[depth, 2], stack[depth, 3] = count, target


@njit(cache=True, _nrt=False)
def _resolve(literal: int, shift: int, count: int, placing: _Placing, walk: _Walk) -> int:
    """Add a stored literal to the `count` needed if it is open. Return their number, or -1 if it cannot be taken."""
    if literal == FIXED_ARC:
        return count
    place, side = (literal >> 1) + shift - placing.first_decision, literal & 1
    if not 0 <= place < len(placing.decision) or placing.decision[place] < 0:
        return -1
    decision = placing.decision[place]
    if walk.choice[decision] == _GIVEN:
        walk.needed[count] = 2 * decision + side
        return count + 1
    return count if walk.choice[decision] == side else -1


@njit(cache=True, _nrt=False)
def _may_forbid(count: int, walk: _Walk) -> bool:
    for place in range(count if len(walk.spared) else 0):
        if walk.spared[walk.needed[place] >> 1] != walk.needed[place] & 1:
            walk.tally[0]["restricted"] = 1
            return True
    return False


@njit(cache=True, _nrt=False)
def _reach(target: int, delay: int, variable: bool, walk: _Walk) -> None:
    """Note that a row can give `target` this delay, and queue it if there is more to follow from there."""
    event, tally = walk.events[target], walk.tally[0]
    ceiling = max(event["least"], 0) + walk.max_delay_s
    if delay > ceiling:
        delay, tally["restricted"] = ceiling, 1
    if delay <= event["most"] and (event["variable"] or not variable):
        return
    event["most"] = max(event["most"], delay)
    event["variable"] |= variable
    if not event["queued"]:
        # Opposite sides can form a loop of variable sources, which would creep up to the ceiling.
        event["rises"] += 1
        if event["rises"] > _EXACT_RISES:
            event["most"] = ceiling
        event["queued"], tally["earliest"] = True, min(tally["earliest"], target)
        tally["queued"] += 1


@njit(cache=True, _nrt=False)
def _add_row(source: int, target: int, length: int, count: int, walk: _Walk) -> bool:
    """Add a row that needs the first `count` of `walk.needed`, unless another implies it, and void those it implies.

    False if another is strictly stronger, so that nothing which follows from this one can bind either.
    """
    rows, tally, bits = walk.rows, walk.tally[0], np.uint64(0)
    for place in range(count):
        bits |= literal_bit(walk.needed[place])
    at = walk.events[target]["last"]
    while at:
        rival = rows[at]
        if rival["source"] == source:
            stronger = rival["length"] >= length and rival["bits"] & ~bits == 0
            weaker = rival["length"] <= length and bits & ~rival["bits"] == 0
            shared = _shared(rival["start"], rival["stop"], count, walk) if stronger or weaker else -1
            if stronger and shared == rival["stop"] - rival["start"]:
                return rival["length"] == length
            if weaker and shared == count:
                rival["source"] = _VOID
        at = rival["rival"]
    if tally["rows"] + 1 == len(rows) or tally["literals"] + count > len(walk.literals):
        tally["full"] = 1
        return False
    tally["rows"] += 1
    row = rows[tally["rows"]]
    row["source"], row["target"], row["length"], row["bits"] = source, target, length, bits
    row["rival"], walk.events[target]["last"] = walk.events[target]["last"], tally["rows"]
    row["start"], row["stop"] = tally["literals"], tally["literals"] + count
    for place in range(count):
        walk.literals[row["start"] + place] = walk.needed[place]
    tally["literals"] += count
    return True


@njit(cache=True, _nrt=False)
def _shared(start: int, stop: int, count: int, walk: _Walk) -> int:
    shared = 0
    for place in range(start, stop):
        for other in range(count):
            shared += walk.literals[place] == walk.needed[other]
    return shared


@njit(cache=True)
def _columns(rows: Records, pool: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    table, start = np.empty((3, len(rows)), np.int64), np.zeros(len(rows) + 1, np.int64)
    count = 0
    for row in rows:
        if row["source"] != _VOID:
            table[0, count], table[1, count], table[2, count] = row["source"], row["target"], row["length"]
            start[count + 1] = start[count] + row["stop"] - row["start"]
            for place in range(row["stop"] - row["start"]):
                pool[start[count] + place] = pool[row["start"] + place]
            count += 1
    return table[0, :count], table[1, :count], table[2, :count], start[: count + 1], pool[: start[count]]
