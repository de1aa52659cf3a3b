"""The explicit model's rows as a MILP of *levels*, with no time variable and no big-M.

Take an event that is at least 1 min late, and the rows "{a} gives 8 min" and "{b, c} gives 5 min". Its delay is
1 + 3 y1 + 4 y2, where y1 says that {a} is taken, and y2 that {a} or {b, c} is:

    y1 >= a        y2 >= y1        y2 >= b + c - 1

Each y is a level. Events whose lists begin with the same sets share those levels, as a train's later events mostly do.
All coefficients are 1 or -1, and the LP's solution is usually whole.

Decisions belong to one *group* if they meet in the rows of an event that costs something, or in a forbidden set. So
two groups share no variable and no cost: each can be solved alone, and their bounds add up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.compiled import ZERO, inner, kernel
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.models.numbering import decision_of
from railmpc.models.reduced.row_table import EMPTY_SET, NONE, RowTable, count_changes, planned_row
from railmpc.mpc.milp.backends import Milp
from railmpc.mpc.union_find import find_name


class Costs(NamedTuple):
    """An event costs `weight` for each second past `free_until`, on top of what the earliest times cost."""

    free_until: Ints
    weight: Floats
    price: Floats

    @classmethod
    def of(cls, problem: Problem, earliest: Ints) -> Costs:
        return cls(np.maximum(earliest, problem.due), problem.weight, problem.price)


class Levels(NamedTuple):
    """The MILP of some groups. Its binaries are the sides of `decisions`."""

    milp: Milp
    decisions: Ints
    group_of_column: Ints
    group_of_row: Ints


def level_model(table: RowTable, costs: Costs, group: Ints, chosen: Bools) -> Levels:
    """The levels of the groups that are `chosen`."""
    decisions, start, columns, signs, rhs, cost, of_column, of_row = _write_levels(table, costs, group, chosen)
    matrix = sparse.csr_matrix((signs, columns.astype(np.int32), start.astype(np.int32)), shape=(len(rhs), len(cost)))
    return Levels(
        Milp(matrix, rhs, np.ones(len(cost)), cost, 0.0, len(decisions), clauses=True), decisions, of_column, of_row
    )


@kernel
def find_groups(table: RowTable, costs: Costs, active: Bools) -> Ints:
    """For each active decision the first of its group, which names the group. NONE for the others."""
    group = np.empty(len(active), np.int64)
    for decision in range(len(active)):
        group[decision] = decision if active[decision] else NONE
    for event in range(len(table.first)):
        at = table.first[event]
        while at != NONE and _counts(table, costs, at):
            anchor = _a_decision(table, at if event == len(costs.weight) else table.first[event])
            needs = table.rows[at]["needs"]
            while needs != EMPTY_SET:
                one, other = find_name(group, anchor), find_name(group, table.sets[needs]["literal"] >> 1)
                group[max(one, other)] = min(one, other)
                needs = table.sets[needs]["smaller"]
            at = table.rows[at]["next"]
    for decision in range(len(active)):
        if active[decision]:
            group[decision] = find_name(group, decision)
    return group


@kernel
def group_costs(table: RowTable, costs: Costs, group: Ints, plan: Ints) -> Floats:
    """What the rows say that a plan costs, at each group's name. Infinite if it is forbidden, or lacks a side."""
    count_changes(table, plan)
    total = np.zeros(len(group))
    for decision in range(len(group)):
        if group[decision] != NONE:
            total[group[decision]] += np.inf if plan[decision] == OPEN else costs.price[decision] * plan[decision]
    for event in range(len(costs.weight)):
        at = planned_row(table, event)
        if at != NONE and _counts(table, costs, at):
            late = table.rows[at]["delay"] - costs.free_until[event]
            total[group[_a_decision(table, at)]] += costs.weight[event] * late
    at = table.first[-1]
    while at != NONE:
        if table.sets[table.rows[at]["needs"]]["changes"] == 0:
            total[group[_a_decision(table, at)]] = np.inf
        at = table.rows[at]["next"]
    return total


def implicit_groups(table: RowTable, costs: Costs, group: Ints) -> int:
    """How many groups have a level or a forbidden set that no tier gave."""
    rows = table.rows[: table.used[0]["rows"]]
    places = np.flatnonzero(rows["implicit"] > rows["covered"])
    if not len(places):
        return 0
    event, delay = rows["event"][places], rows["delay"][places]
    counts = (np.append(costs.weight, 1)[event] > 0) & (delay > np.append(costs.free_until, -np.inf)[event])
    return len(np.unique(group[decision_of(table.sets["literal"][rows["needs"][places[counts]]])]))


def counted_events(table: RowTable, costs: Costs) -> Ints:
    """The events that have a level."""
    events = np.flatnonzero((table.first[:-1] != NONE) & (costs.weight > 0))
    return events[table.rows["delay"][table.first[events]] > costs.free_until[events]]


class _Draft(NamedTuple):
    """A MILP while it is written. Constraint r has the entries `start[r]` to `start[r + 1]`."""

    start: Ints
    columns: Ints
    signs: Floats
    rhs: Floats
    group_of_row: Ints
    column_of: Ints  # of each decision


@kernel
def _write_levels(
    table: RowTable, costs: Costs, group: Ints, chosen: Bools
) -> tuple[Ints, Ints, Ints, Floats, Floats, Floats, Ints, Ints]:
    rows, entries = _sizes(table)
    draft = _Draft(
        np.zeros(2 * rows + 1, np.int64),
        np.empty(entries, np.int64),
        np.empty(entries),
        np.empty(2 * rows),
        np.empty(2 * rows, np.int64),
        np.empty(len(group), np.int64),
    )
    room = len(group) + rows
    cost, group_of_column, decisions = np.zeros(room), np.empty(room, np.int64), np.empty(len(group), np.int64)
    width = height = ZERO
    for decision in range(len(group)):
        if group[decision] != NONE and chosen[group[decision]]:
            decisions[width], draft.column_of[decision] = decision, width
            cost[width], group_of_column[width] = costs.price[decision], group[decision]
            width += 1
    binaries = width

    # The levels of a set form a list, in which each has another level above it.
    newest, older, above = np.full(table.used[0]["sets"], NONE), np.empty(room, np.int64), np.empty(room, np.int64)
    for event in range(len(costs.weight)):
        at, upper = table.first[event], NONE
        while at != NONE and _counts(table, costs, at) and chosen[group[_a_decision(table, at)]]:
            row, name = table.rows[at], group[_a_decision(table, at)]
            level = newest[row["needs"]]
            while level != NONE and above[level] != upper:
                level = older[level]
            if level == NONE:
                level, width = width, width + 1
                older[level], newest[row["needs"]] = newest[row["needs"]], level
                above[level], group_of_column[level] = upper, name
                height = _write_constraint(draft, table, height, name, row["needs"], NONE, level)
                if upper != NONE:
                    height = _write_constraint(draft, table, height, name, EMPTY_SET, upper, level)
            at, upper = row["next"], level
            below = costs.free_until[event] if at == NONE else max(costs.free_until[event], table.rows[at]["delay"])
            cost[level] += costs.weight[event] * (row["delay"] - below)

    at = table.first[-1]
    while at != NONE:
        name = group[_a_decision(table, at)]
        if chosen[name]:
            height = _write_constraint(draft, table, height, name, table.rows[at]["needs"], NONE, NONE)
        at = table.rows[at]["next"]
    filled = draft.start[height]
    return (
        decisions[:binaries],
        draft.start[: height + 1],
        draft.columns[:filled],
        draft.signs[:filled],
        draft.rhs[:height],
        cost[:width],
        group_of_column[:width],
        draft.group_of_row[:height],
    )


@inner
def _write_constraint(draft: _Draft, table: RowTable, row: int, name: int, needs: int, upper: int, level: int) -> int:
    """Write "the level is on, or a side of `needs` is not taken, or the `upper` level is off". Give the next row.

    Side 1 is not taken if 1 - x is 1, and side 0 if x is. Either level may be NONE.
    """
    entry, rhs = draft.start[row], 1
    while needs != EMPTY_SET:
        literal = table.sets[needs]["literal"]
        draft.columns[entry], draft.signs[entry] = draft.column_of[literal >> 1], -1.0 if literal & 1 else 1.0
        entry, rhs, needs = entry + 1, rhs - (literal & 1), table.sets[needs]["smaller"]
    if upper != NONE:
        draft.columns[entry], draft.signs[entry] = upper, -1.0
        entry, rhs = entry + 1, rhs - 1
    if level != NONE:
        draft.columns[entry], draft.signs[entry] = level, 1.0
        entry += 1
    draft.start[row + 1], draft.rhs[row], draft.group_of_row[row] = entry, rhs, name
    return row + 1


@inner
def _sizes(table: RowTable) -> tuple[int, int]:
    """The table's rows, and the most entries that their constraints can have."""
    entries = 0
    for at in range(table.used[0]["rows"]):
        entries, needs = entries + 3, table.rows[at]["needs"]
        while needs != EMPTY_SET:
            entries, needs = entries + 1, table.sets[needs]["smaller"]
    return table.used[0]["rows"], entries


@inner
def _counts(table: RowTable, costs: Costs, at: int) -> bool:
    """Whether a row costs something, or forbids its sides."""
    event = table.rows[at]["event"]
    return event == len(costs.weight) or (costs.weight[event] > 0 and table.rows[at]["delay"] > costs.free_until[event])


@inner
def _a_decision(table: RowTable, at: int) -> int:
    """One that a row needs. There always is one, since the earliest times meet the arcs that need none."""
    return table.sets[table.rows[at]["needs"]]["literal"] >> 1
