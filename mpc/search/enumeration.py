"""Going through the orders of one group's conflicts, depth first, within a budget of work.

**Invariant.** Every plan that is cheaper than the best one found has either the literals now taken, or those of one of
the *branches* that wait on the stack. Each of these has a bound from `probe`, so the least of them bounds the group.
When none is left, the best plan is optimal.

**Example.** X before Y costs 180, and Y before X costs 300. With no plan known, the search puts "Y first" on the stack
with the bound 180, and takes "X first". No conflict is left, so that is a plan of cost 180. The waiting branch cannot
be cheaper, so it is dropped, and the plan is proved.

A search may also have an *aim* below the best plan's cost, and then drops every branch that reaches the aim. If it
ends without a plan, the aim is a bound. That takes far less work than a proof, and the work tells how far off one is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.by_reference import by_reference
from railmpc.models.compiled import inner
from railmpc.mpc.search.conflicts import in_conflict, list_ways, next_literal, take_way
from railmpc.mpc.search.probing import HOPELESS, NO_CONFLICT, NO_ROOM, Probes, commit, learn, probe, start_probes
from railmpc.mpc.search.schedule import (
    END,
    FITS,
    IMPOSSIBLE,
    Records,
    Schedule,
    is_full,
    is_open,
    mark,
    record,
    undo,
)

# A branch is a marked state, the literal to take there, and a bound.
BRANCH = record("links trail taken literal", "cost bound")
FOUND = record("active literals stop", "cost bound")
BETTER = 1 - 1e-13  # a plan must cost less than this share of the best so far


@by_reference
class Search(NamedTuple):
    """For one group. `found` has the lengths of `active` and `best`, the best cost, its bound and a stop flag."""

    active: Ints  # the group's decisions
    group: Ints  # of every decision; -1 while it is in none
    best: Ints  # the literals of the best plan
    chain: Ints  # room for `improve`
    branches: Records
    probes: Probes
    found: Records


def start_search(schedule: Schedule, group: Ints) -> Search:
    """Room to search any group."""
    size = len(group)
    active, best = np.empty(size, np.int64), np.empty(size, np.int64)
    chain, branches = np.empty(len(schedule.events), np.int64), np.empty(size + 1, BRANCH)
    return Search(active, group, best, chain, branches, start_probes(schedule), np.zeros(1, FOUND))


@inner
def is_proved(search: Search) -> bool:
    """Whether the best plan meets the bound."""
    return search.found[0]["bound"] >= search.found[0]["cost"] * BETTER


@inner
def enumerate_orders(schedule: Schedule, search: Search, budget: int, aim: float) -> None:
    """Look for plans below the best one and below `aim`, until the bound meets either or the budget is spent."""
    tops, found, branches = schedule.tops[0], search.found[0], search.branches
    root, depth, last, fits = mark(schedule), 0, tops["work"] + budget, True
    latest, bound_before = END, 0.0  # the way that led to this node
    while found["bound"] < min(aim, found["cost"] * BETTER):
        cutoff = min(aim, found["cost"] * BETTER)
        way, bound = HOPELESS, cutoff
        if fits:
            way, bound = probe(schedule, search.active[: found["active"]], cutoff, search.probes)
        if latest != END and bound < np.inf:
            learn(search.probes, latest, bound - bound_before)
        latest, bound_before = max(way, END), bound
        if way == NO_ROOM or tops["work"] > last or found["stop"]:
            for place in range(depth):
                bound = min(bound, branches[place]["bound"])
            found["bound"] = max(found["bound"], bound)
            break
        if way >= 0:
            # Go down this way. The opposite of each of its literals waits.
            while fits and next_literal(schedule, way) != END and not is_full(schedule):
                literal, branch, depth = next_literal(schedule, way), branches[depth], depth + 1
                branch["links"], branch["trail"], branch["taken"], branch["cost"] = mark(schedule)
                branch["literal"], branch["bound"] = literal ^ 1, bound
                fits = commit(schedule, literal, cutoff)
            continue
        if way == NO_CONFLICT:
            if _grow(schedule, search):
                continue
            _keep(schedule, search)
            cutoff = min(aim, found["cost"] * BETTER)
        # Go back to the last branch that may still hold a plan below the cutoff.
        while depth and branches[depth - 1]["bound"] >= cutoff:
            depth -= 1
        if depth == 0:
            found["bound"] = min(aim, found["cost"])
            break
        branch, depth = branches[depth - 1], depth - 1
        undo(schedule, (branch["links"], branch["trail"], branch["taken"], branch["cost"]))
        latest, bound_before = branch["literal"], branch["bound"]
        fits = commit(schedule, branch["literal"], cutoff)
    undo(schedule, root)


@inner
def follow(schedule: Schedule, search: Search, sides: Ints, cutoff: float) -> None:
    """Settle each conflict as `sides` says, or else the cheapest way. Keep the plan if it stays below `cutoff`."""
    tops, found, root = schedule.tops[0], search.found[0], mark(schedule)
    while True:
        taken = tops["taken"]
        for decision in search.active[: found["active"]]:
            if not in_conflict(schedule, schedule.events, decision):
                continue
            if is_full(schedule) or not _resolve(schedule, decision, sides, cutoff, search.probes.ways):
                undo(schedule, root)
                return
        if tops["taken"] == taken and not _grow(schedule, search):
            break
    _keep(schedule, search)
    undo(schedule, root)


@inner
def _resolve(schedule: Schedule, decision: int, sides: Ints, cutoff: float, ways: Records) -> bool:
    """Take the way out that `sides` has. If it has none, or an impossible one, take the cheapest."""
    before, chosen = mark(schedule), END
    ways = ways[: list_ways(schedule, decision, ways)]
    for way in ways:  # the switches come last, so one that is on wins
        if sides[way["literal"] >> 1] == way["literal"] & 1 or not is_open(schedule, way["literal"] >> 1):
            chosen = way["literal"]
    outcome = IMPOSSIBLE if chosen == END else take_way(schedule, chosen, cutoff)
    if outcome != IMPOSSIBLE:
        return outcome == FITS
    undo(schedule, before)
    chosen = END
    for way in ways:
        if take_way(schedule, way["literal"], cutoff) == FITS and schedule.tops[0]["cost"] < cutoff:
            chosen, cutoff = way["literal"], schedule.tops[0]["cost"]
        undo(schedule, before)
    return chosen != END and take_way(schedule, chosen, np.inf) == FITS


@inner
def _keep(schedule: Schedule, search: Search) -> None:
    """Make the literals now taken the best plan."""
    tops, found = schedule.tops[0], search.found[0]
    found["cost"], found["literals"] = tops["cost"], tops["taken"]
    for place in range(tops["taken"]):
        search.best[place] = schedule.taken[place]


@inner
def _grow(schedule: Schedule, search: Search) -> bool:
    """Add the decisions of no group that the literals taken have brought into conflict. Say whether there were any."""
    tops, found = schedule.tops[0], search.found[0]
    before = found["active"]
    tops["stamp"] += 1  # to look at each event once
    for place in range(tops["trail"]):
        moved = schedule.trail[place]["event"]
        if schedule.events[moved]["stamp"] == tops["stamp"]:
            continue
        schedule.events[moved]["stamp"], arc = tops["stamp"], schedule.events[moved]["first_arc"]
        while arc != END:
            _join_if_in_conflict(schedule, search, schedule.arcs[arc]["decision"])
            arc = schedule.arcs[arc]["next_arc"]
    for literal in schedule.taken[: tops["taken"]]:
        slot = schedule.decisions[literal >> 1]["first_entry"] if literal & 1 else END
        while slot != END:
            _join_if_in_conflict(schedule, search, schedule.guards[slot]["decision"])
            slot = schedule.guards[slot]["next_entry"]
    tops["stamp"] += 1
    return found["active"] > before


@inner
def _join_if_in_conflict(schedule: Schedule, search: Search, decision: int) -> None:
    found = search.found[0]
    schedule.tops[0]["work"] += 1
    if decision >= 0 and search.group[decision] < 0 and in_conflict(schedule, schedule.events, decision):
        search.group[decision], search.active[found["active"]] = search.active[0], decision
        found["active"] += 1
