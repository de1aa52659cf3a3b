"""Finding the rows of the explicit model (equation 25), along a tier's stored paths or along the window's arcs.

The earliest times already hold all that the fixed arcs and forced sides pass on. So a path matters only from where an
active decision pushes an event past its earliest time, and only for as long as it keeps every event on its way past it.
Each row in the table stands for such a path, and the walk makes longer ones by adding an arc to it.

Why a row is valid: its delay is an earliest time plus the lengths of arcs that all hold if its sides are taken.
A stored path has minimum process times, so the window's own arcs are at least as long. No row rests on the tier's
maximum delay.

All paths would be too many. `add_nearby_rows` takes those that differ from the present plan in one decision, which lets
the solver see the alternatives. `add_missing_rows` then makes sure that the plan itself is not taken for cheaper than
it is, which is all that a proof needs.

Example. X is 7 min late, and Y is due 5 min after it, with a headway of 3 min. A path starts at X's departure, with no
side needed. The arc of "X first" weighs 3 - 5 min, and extends it to the row "if {X first} then Y leaves 5 min late".
Y's run has 2 min of slack, so the next row has Y arrive 3 min late. Its stop has 4 min of slack, so the path ends.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import inner, kernel
from railmpc.models.graph.problem import UNBOUNDED, Problem
from railmpc.models.graph.propagation import OPEN, Graph
from railmpc.models.reduced.paths import Paths
from railmpc.models.reduced.period_arcs import FIXED_ARC
from railmpc.models.reduced.row_table import (
    EMPTY_SET,
    NONE,
    RowTable,
    count_changes,
    empty_table,
    enlarged,
    enlist,
    forbid,
    is_covered,
    new_row,
    planned_row,
    with_side,
)
from railmpc.models.reduced.view import NO_PATHS, NO_PLACING, Placing, View

# Why a walk stops. Any number from 0 on is an event of the period whose paths the tier has yet to enumerate.
_DONE, _NO_ROOM = -1, -2
# Which of the window's arcs extend a row. As NumPy scalars, they have Numba compile `_extend_by_arcs` only once.
_ALL_ARCS, _UNSTORED_ARCS, _PLANNED_ARCS = cast(list[int], list(np.arange(3)))


class _PathLimits(NamedTuple):
    """What a path may use."""

    graph: Graph
    guard_start: Ints
    guard_literals: Ints
    earliest: Ints
    latest: Ints
    forced: Ints
    active: Bools  # of each decision: the solver chooses its side. Other open decisions impose nothing
    plan: Ints  # the present sides; OPEN for a decision that has none yet
    started: Bools  # of each event: it has a row at its earliest time, from which paths start


class RowFinder:
    """The rows of one problem. The caller changes `active` and `plan` in place, and then asks for more rows."""

    def __init__(self, problem: Problem, earliest: Ints, view: View | None) -> None:
        count, guards = len(problem.price), problem.guards
        guard = (np.zeros(count + 1, np.int64), np.empty(0, np.int64)) if guards is None else guards[1:]
        self.active, self.plan = np.zeros(count, np.bool_), problem.forced.copy()
        limits = (earliest, problem.latest, problem.forced)
        self._rules = _PathLimits(
            problem.graph, *guard, *limits, self.active, self.plan, np.zeros(len(earliest), np.bool_)
        )
        self._view = view
        self.table = empty_table(len(earliest))

    def __len__(self) -> int:
        return int(self.table.used[0]["rows"])

    @property
    def has_tier(self) -> bool:
        return self._view is not None

    def add_nearby_rows(self, most_rows: int) -> None:
        """Add the paths that change the plan once, and follow it from there. Stop when the table has `most_rows`."""
        self._walk(False, most_rows)

    def add_missing_rows(self) -> None:
        """Add paths along the arcs, until the rows give each event its true delay under the plan, or forbid it."""
        self._walk(True, UNBOUNDED)

    def forbid(self, literals: Ints) -> None:
        """Rule out that these sides of active decisions are all taken."""
        while max(self.table.used[0].item()) + len(literals) >= len(self.table.rows):
            self.table = enlarged(self.table)
        forbid(self.table, literals, self.plan)

    def _walk(self, mending: bool, most_rows: int) -> None:
        view, at = self._view, 0
        while True:
            stored = (NO_PATHS, NO_PLACING) if view is None else (view.store.paths, view.placing)
            at, stop = _walk(self.table, self._rules, *stored, mending, most_rows, at)
            if stop == _DONE:
                return
            if stop == _NO_ROOM or view is None:
                self.table = enlarged(self.table)
            else:
                view.store.add_source(stop)


@kernel
def _walk(
    table: RowTable, rules: _PathLimits, paths: Paths, placing: Placing, mending: bool, most_rows: int, first_row: int
) -> tuple[int, int]:
    """Extend each row from `first_row` on, the new ones too. Give the row to go on from, and why the walk stopped.

    Invariant: every row before `at` has been extended, or is covered by a row that will be. So when `mending` ends,
    each arc of the plan leads from an event's latest row to one that is late enough, and the rows are the plan's true
    delays. To extend a row twice does no harm, since the second results are covered.
    """
    if first_row == 0:
        count_changes(table, rules.plan)
        if not _start_paths(table, rules):
            return 0, _NO_ROOM
    at = first_row
    while at < table.used[0]["rows"] < most_rows:
        row, stop = table.rows[at], _DONE
        if row["covered"] or row["event"] == len(rules.earliest):
            pass
        elif mending:
            if table.sets[row["needs"]]["changes"] == 0:
                stop = _extend_by_arcs(table, rules, placing, at, _PLANNED_ARCS)
        elif len(paths.root) == 0 or rules.earliest[row["event"]] > placing.max_delay_s:
            # An event that is past can be later than the tier allows for, and then its stored paths are too few.
            stop = _extend_by_arcs(table, rules, placing, at, _ALL_ARCS)
        else:
            stop = _extend_by_arcs(table, rules, placing, at, _UNSTORED_ARCS)
            if stop == _DONE and row["event"] < len(placing.past):
                stop = _extend_by_tier(table, rules, paths, placing, at)
        if stop != _DONE:
            return at, stop
        at += 1
    return at, _DONE


@inner
def _start_paths(table: RowTable, rules: _PathLimits) -> bool:
    """Start a path at the source of each usable arc that the earliest times miss. False if out of room."""
    graph, earliest = rules.graph, rules.earliest
    for decision in range(len(rules.forced)):
        guarded = rules.guard_start[decision + 1] > rules.guard_start[decision]
        if not rules.active[decision] and not (guarded and rules.forced[decision] != OPEN):
            continue
        for arc in range(graph.side_start[2 * decision], graph.side_start[2 * decision + 2]):
            source = graph.source[arc]
            if not rules.started[source] and earliest[source] + graph.length[arc] > earliest[graph.target[arc]]:
                if not _has_room(table, 0):
                    return False
                rules.started[source] = True
                new_row(table, source, earliest[source], EMPTY_SET, NONE)
    return True


@inner
def _extend_by_arcs(table: RowTable, rules: _PathLimits, placing: Placing, at: int, which: int) -> int:
    """Add arcs of the window to a row's path. The unstored ones are those that the tier lacks, or holds too short."""
    graph, row = rules.graph, table.rows[at]
    may_change = which != _PLANNED_ARCS and table.sets[row["needs"]]["changes"] == 0
    for slot in range(graph.out_start[row["event"]], graph.out_start[row["event"] + 1]):
        arc = graph.out_arc[slot]
        target, delay, literal = graph.target[arc], row["delay"] + graph.length[arc], graph.literal[arc]
        if delay <= rules.earliest[target] or (which == _UNSTORED_ARCS and not placing.unstored[arc]):
            continue
        needs = row["needs"]
        if literal >= 0:
            guard = rules.guard_literals[rules.guard_start[literal >> 1] : rules.guard_start[(literal >> 1) + 1]]
        else:
            guard = rules.guard_literals[:0]
        if not _has_room(table, 1 + len(guard)):
            return _NO_ROOM
        for option in guard:
            needs = _also_needing(table, rules, needs, option, may_change)
        needs = _also_needing(table, rules, needs, literal, may_change)
        if needs == NONE or (which == _PLANNED_ARCS and _is_priced(table, target, delay)):
            continue
        added = _add_row(table, rules, target, delay, needs, at)
        if added != NONE:
            table.rows[added]["implicit"] = which != _UNSTORED_ARCS
    return _DONE


@inner
def _extend_by_tier(table: RowTable, rules: _PathLimits, paths: Paths, placing: Placing, at: int) -> int:
    """Follow each stored extension of a row's path. Where a stored path is cut, go on with those from its end."""
    row = table.rows[at]
    goes_on, may_change = row["stored"] != NONE, table.sets[row["needs"]]["changes"] == 0
    source = row["stored_from"] if goes_on else row["event"]
    cycle, home = divmod(placing.first_event + source, len(paths.root))
    root = paths.root[home]
    if root == NONE:
        return home
    path = paths.tree[root + row["stored"] if goes_on else root]
    for place in range(path["first"], path["first"] + path["extensions"]):
        longer = paths.tree[root + place]
        target, delay = longer["event"] + source - home, row["delay"] + longer["weight"] - path["weight"]
        if not 0 <= target < len(placing.past) or placing.past[target] or delay <= rules.earliest[target]:
            continue
        if not _has_room(table, 1):
            return _NO_ROOM
        needs = row["needs"]
        if longer["literal"] != FIXED_ARC:
            serial = (longer["literal"] >> 1) + cycle * placing.cycle_decisions - placing.first_decision
            if not 0 <= serial < len(placing.decision) or placing.decision[serial] == NONE:
                continue
            literal = 2 * placing.decision[serial] + (longer["literal"] & 1)
            needs = _also_needing(table, rules, needs, literal, may_change)
        added = NONE if needs == NONE else _add_row(table, rules, target, delay, needs, at)
        if added != NONE and longer["extensions"] >= 0:
            table.rows[added]["stored"], table.rows[added]["stored_from"] = place, source
    return _DONE


@inner
def _also_needing(table: RowTable, rules: _PathLimits, needs: int, literal: int, may_change: bool) -> int:
    """The sides that a path needs once it uses this literal, which is -1 for a fixed arc. NONE if it may not."""
    if needs == NONE or literal < 0 or rules.forced[literal >> 1] == literal & 1:
        return needs
    return with_side(table, needs, literal, rules.plan, may_change) if rules.active[literal >> 1] else NONE


@inner
def _is_priced(table: RowTable, event: int, delay: int) -> bool:
    """Whether the rows already say that the plan makes an event this late."""
    known = planned_row(table, event)
    return known != NONE and table.rows[known]["delay"] >= delay


@inner
def _add_row(table: RowTable, rules: _PathLimits, event: int, delay: int, needs: int, extends: int) -> int:
    """Add a path's row unless it is covered, and give its place or NONE.

    A path that is not covered and comes back to an event has made it later, so it holds a positive circuit. Its sides
    are forbidden, as are those of a path that passes an event's latest time.
    """
    if is_covered(table, event, delay, needs):
        return NONE
    earlier = extends
    while earlier != NONE and table.rows[earlier]["event"] != event:
        earlier = table.rows[earlier]["extends"]
    if earlier != NONE or delay > rules.latest[event]:
        event, delay = len(rules.earliest), NONE
        if is_covered(table, event, delay, needs):
            return NONE
    place = new_row(table, event, delay, needs, extends)
    enlist(table, place)
    return place


@inner
def _has_room(table: RowTable, sets: int) -> bool:
    """Whether one more row fits, and so many sets."""
    return table.used[0]["rows"] < len(table.rows) and table.used[0]["sets"] + sets <= len(table.sets)
