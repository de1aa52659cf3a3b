"""Splitting the conflicts into groups that can be settled apart, and putting their plans together.

**Invariant.** Each event has one owner at most. A group owns every event that its plan moves, and every event whose
lateness its bound counts. Groups that want the same event merge.

**Why the bounds add up.** A group's bound says that any plan for its own decisions adds so much cost at its own events.
A plan for the whole problem settles every group's decisions, and no event is counted twice. The costs of the groups'
plans add up for the same reason. So if each plan meets its bound, and together they leave no conflict, the *joint plan*
is optimal. A merged group starts with the sum of the two bounds.

**Example.** X and Y are in conflict in the north, and Z and W in the south. These are two groups, and their plans cost
180 and 60. If neither search moved an event that the other did, 240 is proved. But if holding Y brings it into conflict
with the delayed W, that decision joins both groups, and the one group is searched again from the bound 240.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.by_reference import by_reference
from railmpc.models.compiled import inner, kernel
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.mpc.search.conflicts import guard_holds, in_conflict
from railmpc.mpc.search.enumeration import BETTER, Search, enumerate_orders, follow, is_proved
from railmpc.mpc.search.improving import improve
from railmpc.mpc.search.schedule import (
    END,
    Records,
    Schedule,
    guard_of,
    mark,
    meets,
    payment,
    record,
    take,
    touch,
    undo,
)
from railmpc.mpc.union_find import find_name

# The state of a group. One that is DUE is in the present batch.
WAITING, DUE, SETTLED, TOO_LARGE = range(4)
# `failures` counts the times that enumeration ran out of budget; `sent` is the size when OR-Tools last had the group.
# A decision that names no group has no size, bound or cost, so the table's columns add up to those of all groups.
# The members of a due group are a list, from its own `first` through each member's `next`.
GROUP = record("size state failures sent first next", "bound cost")
SMALL = 6  # decisions; a group of this size never waits for smaller ones
WORK_PER_CALL = 100_000  # a few milliseconds


class GroupBudget(NamedTuple):
    """The work for one group: to try a proof, and then to improve its plan. A unit is about one event moved."""

    proving: int = 0
    improving: int = 0
    aim: float = 1.0  # the share of its plan's cost that the bound is to reach


@by_reference
class Groups(NamedTuple):
    """A group is named by one of its decisions. Bounds and costs count from the cost of the earliest times."""

    group: Ints  # of each decision: another of its group (once none waits, the one that names it), or -1
    table: Records
    owner: Ints  # of each event: a decision of the group that owns it, or -1
    plan: Records  # the events' times and weights under all the groups' plans
    liked: Ints  # of each decision: its side in its group's last plan


def start_groups(schedule: Schedule) -> Groups:
    """No decision is active yet."""
    count, events = len(schedule.taken), schedule.events
    plan = np.empty(len(events), events.dtype)
    plan["time"], plan["weight"] = events["time"], events["weight"]
    return Groups(np.full(count, -1), np.zeros(count, GROUP), np.full(len(events), -1), plan, np.full(count, OPEN))


def joint_choice(groups: Groups, schedule: Schedule, problem: Problem) -> Ints | None:
    """The sides that the joint plan meets, or `None` if it has a conflict."""
    choice = problem.forced.copy()
    switch = np.zeros(len(choice), np.bool_) if problem.guards is None else problem.guards.switch
    return choice if _read_sides(groups, schedule, switch, choice) else None


@kernel
def _read_sides(groups: Groups, schedule: Schedule, switch: Bools, choice: Ints) -> bool:
    """Fill in the open decisions, with side 0 wherever that is met or does not bind. False if one is in conflict."""
    for decision in range(len(choice)):
        if switch[decision]:
            choice[decision] = groups.plan[payment(schedule, decision)]["time"]
        elif not guard_holds(schedule, groups.plan, decision) or (
            choice[decision] != 1 and meets(schedule, groups.plan, 2 * decision)
        ):
            choice[decision] = max(choice[decision], 0)
        elif in_conflict(schedule, groups.plan, decision):
            return False
        elif choice[decision] == OPEN:
            choice[decision] = 1
    return True


@kernel
def settle(groups: Groups, schedule: Schedule, search: Search, in_force: Ints, budget: GroupBudget) -> bool:
    """Search the waiting groups, batch by batch. False once none waits, and True if this call ends before that.

    It ends with the batch that uses up the budget or `WORK_PER_CALL`, so that the caller can look at the clock.
    """
    tops = schedule.tops[0]
    last = tops["work"] + min(budget.proving, WORK_PER_CALL)
    while _next_batch(groups, schedule):
        _settle_batch(groups, schedule, search, in_force, budget)
        if tops["work"] >= last or search.found[0]["stop"]:
            return True
    return False


@inner
def _next_batch(groups: Groups, schedule: Schedule) -> bool:
    """Activate the joint plan's conflicts, and make the smaller of the waiting groups due. False if none waits.

    The larger ones wait longer, since they may yet take in others.
    """
    group, table, owner, plan = groups.group, groups.table, groups.owner, groups.plan
    for decision in range(len(group)):
        if in_conflict(schedule, plan, decision):
            _activate(groups, schedule, decision)
    smallest = len(group) + 1
    for name in range(len(group)):
        if group[name] == name and table[name]["state"] <= DUE:
            smallest = min(smallest, table[name]["size"])
    for name in range(len(group)):
        if group[name] == name and table[name]["state"] <= DUE:
            table[name]["state"] = DUE if table[name]["size"] <= max(SMALL, 2 * smallest) else WAITING
            table[name]["first"] = END
    for decision in range(len(group) - 1, -1, -1):
        if group[decision] >= 0:
            group[decision] = name = find_name(group, decision)
            table[decision]["next"], table[name]["first"] = table[name]["first"], decision
    # The due groups' old plans leave the joint plan.
    for event in range(len(owner)):
        if owner[event] >= 0 and table[group[owner[event]]]["state"] == DUE:
            plan[event]["time"] = schedule.events[event]["time"]
    return smallest <= len(group)


@inner
def _activate(groups: Groups, schedule: Schedule, decision: int) -> None:
    """Put a conflict of the joint plan into one group with those whose plans caused it."""
    if groups.group[decision] < 0:
        groups.group[decision], groups.table[decision]["size"] = decision, 1
    for arc in range(schedule.side_start[2 * decision], schedule.side_start[2 * decision + 2]):
        source = schedule.arcs[arc]["source"]
        if groups.plan[source]["time"] > schedule.events[source]["time"]:
            _merge(groups, decision, groups.owner[source])
    for slot in guard_of(schedule, decision):
        switch = payment(schedule, schedule.guards[slot]["literal"] >> 1)
        if groups.plan[switch]["time"] > schedule.events[switch]["time"]:
            _merge(groups, decision, groups.owner[switch])


@inner
def _settle_batch(groups: Groups, schedule: Schedule, search: Search, in_force: Ints, budget: GroupBudget) -> None:
    """Search each due group, and put its best plan into the joint one."""
    for name in range(len(groups.group)):
        if groups.group[name] == name and groups.table[name]["state"] == DUE and not search.found[0]["stop"]:
            _begin_search(groups, search, name)
            _search_group(groups, schedule, search, name, in_force, budget)
            _note_result(groups, search, name)
            _adopt_plan(groups, schedule, search, name)


@inner
def _begin_search(groups: Groups, search: Search, name: int) -> None:
    """Give the search a group's decisions and its bound, and no plan."""
    found, member = search.found[0], groups.table[name]["first"]
    found["active"], found["literals"], found["cost"], found["bound"] = 0, 0, np.inf, groups.table[name]["bound"]
    while member != END:
        search.active[found["active"]] = member
        found["active"] += 1
        member = groups.table[member]["next"]


@inner
def _search_group(
    groups: Groups, schedule: Schedule, search: Search, name: int, in_force: Ints, budget: GroupBudget
) -> None:
    """Start from the group's last plan or the sides in force, try for a proof, and failing that for a better plan."""
    found = search.found[0]
    follow(schedule, search, groups.liked, np.inf)
    follow(schedule, search, in_force, found["cost"] / BETTER + 1e-300)  # a tie goes to the sides in force
    if budget.proving:
        aim = budget.aim * found["cost"] if budget.aim < 1 else np.inf
        enumerate_orders(schedule, search, budget.proving, aim)
    turns_had = min(groups.table[name]["failures"], 2)
    improve(schedule, search, budget.improving // 4**turns_had)


@inner
def _note_result(groups: Groups, search: Search, name: int) -> None:
    """Write down what the group's plan costs, and whether it is proved. The search may have added decisions."""
    entry, found = groups.table[name], search.found[0]
    entry["size"], entry["cost"] = found["active"], found["cost"]
    if is_proved(search):
        entry["state"], found["bound"] = SETTLED, found["cost"]
    else:
        entry["state"], entry["failures"] = TOO_LARGE, entry["failures"] + 1


@inner
def _adopt_plan(groups: Groups, schedule: Schedule, search: Search, name: int) -> None:
    """Put the best plan into the joint one. If the search touched another's event, the two merge and wait instead."""
    found, root = search.found[0], mark(schedule)
    for literal in search.best[: found["literals"]]:
        take(schedule, literal, np.inf)
    if found["cost"] < np.inf:
        _note_liked_sides(groups, schedule, search)
    _, trail_at_root, _, _ = root
    touch(schedule, trail_at_root)
    _own_touched_events(groups, schedule, name)
    # The new bound may count events of the groups just merged with, so it does not add to theirs.
    joined = groups.table[find_name(groups.group, name)]
    joined["bound"] = max(joined["bound"], found["bound"])
    if joined["state"] != WAITING:
        for move in schedule.trail[: schedule.tops[0]["trail"]]:
            groups.plan[move["event"]]["time"] = schedule.events[move["event"]]["time"]
    undo(schedule, root)


@inner
def _note_liked_sides(groups: Groups, schedule: Schedule, search: Search) -> None:
    """Keep the sides that the schedule's times give the group's decisions and switches, to start from next time."""
    for decision in search.active[: search.found[0]["active"]]:
        groups.liked[decision] = 0 if meets(schedule, schedule.events, 2 * decision) else 1
        for slot in guard_of(schedule, decision):
            switch = schedule.guards[slot]["literal"] >> 1
            groups.liked[switch] = schedule.events[payment(schedule, switch)]["time"]


@inner
def _own_touched_events(groups: Groups, schedule: Schedule, name: int) -> None:
    """Restore the invariant: the group owns every event that its plan moves or its bound counts."""
    tops = schedule.tops[0]
    for event in schedule.touched[: tops["touched"]]:
        schedule.events[event]["touched"] = 0
        _own(groups, name, event)
    tops["touched"] = 0


@kernel
def reserve(groups: Groups, member: int, events: Ints) -> None:
    """Give a group these events. It merges with those that own one."""
    for event in events:
        _own(groups, member, event)


@inner
def _own(groups: Groups, member: int, event: int) -> None:
    if groups.owner[event] >= 0:
        _merge(groups, member, groups.owner[event])
    groups.owner[event] = member


@inner
def _merge(groups: Groups, one: int, other: int) -> None:
    """Join the groups of two decisions, unless they are one already."""
    one, other = find_name(groups.group, one), find_name(groups.group, other)
    if one != other:
        kept, gone = groups.table[min(one, other)], groups.table[max(one, other)]
        groups.group[max(one, other)] = min(one, other)
        kept["size"], kept["bound"] = kept["size"] + gone["size"], kept["bound"] + gone["bound"]
        kept["state"], kept["failures"] = WAITING, max(kept["failures"], gone["failures"])
        kept["sent"] = max(kept["sent"], gone["sent"])
        gone["size"], gone["state"], gone["sent"], gone["bound"], gone["cost"] = 0, WAITING, 0, 0.0, 0.0
