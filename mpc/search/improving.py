"""Better plans for a group that is too large to enumerate: free one or two trains, and enumerate just their orders.

**Invariant.** The best plan only gets cheaper, and the bound does not change: what a search proves with most orders
kept says nothing about plans that change them.

**Example.** The best plan holds X behind Y at three stations, and orders many other trains. Freeing X keeps all that X
has no part in. The enumeration then tries X before Y at each of the three, and settles the conflicts that this causes.
"""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.compiled import inner, kernel
from railmpc.mpc.search.conflicts import in_conflict
from railmpc.mpc.search.enumeration import Search, enumerate_orders, is_proved
from railmpc.mpc.search.schedule import END, Schedule, is_open, is_switch, mark, take, undo

WORK_PER_TRY = 50_000
MOST_BUDGETS = 10


@inner
def improve(schedule: Schedule, search: Search, budget: int) -> None:
    """Work on the best plan until a whole budget has gone by without a gain, or `MOST_BUDGETS` are spent."""
    if not budget or is_proved(search):
        return
    tops, found, root = schedule.tops[0], search.found[0], mark(schedule)
    _find_chains(schedule, search.chain)
    last, bound = tops["work"] + budget, found["bound"]
    very_last = tops["work"] + MOST_BUDGETS * budget
    while found["literals"] and not is_proved(search) and tops["work"] < last and not found["stop"]:
        # The work done so far stands in for a random number: it varies, and yet is the same on every run.
        draw = tops["work"] * 2654435761 % 4294967291
        one, other = _trains(schedule, search, search.best[draw % found["literals"]] >> 1)
        if draw // 4096 % 3 == 0:
            one = other
        elif draw // 4096 % 3 == 1:
            other = one
        for literal in search.best[: found["literals"]]:
            if _is_kept(schedule, search, literal, one, other):
                take(schedule, literal, np.inf)
        before = found["cost"]
        enumerate_orders(schedule, search, min(budget, WORK_PER_TRY), np.inf)
        if found["cost"] < before:
            last = min(tops["work"] + budget, very_last)
        found["bound"] = bound
        undo(schedule, root)


@inner
def _is_kept(schedule: Schedule, search: Search, literal: int, one: int, other: int) -> bool:
    """Whether a literal has nothing to do with two trains. A switch stays on only while a conflict calls for it."""
    if not is_switch(schedule, literal >> 1):
        return not _involves(schedule, search, literal >> 1, one, other)
    kept, slot = literal & 1 == 0, schedule.decisions[literal >> 1]["first_entry"]
    while slot != END:
        decision, slot = schedule.guards[slot]["decision"], schedule.guards[slot]["next_entry"]
        schedule.tops[0]["work"] += 1
        if search.group[decision] >= 0:
            if _involves(schedule, search, decision, one, other):
                return False
            kept = kept or in_conflict(schedule, schedule.events, decision)
    return kept


@inner
def _involves(schedule: Schedule, search: Search, decision: int, one: int, other: int) -> bool:
    first, second = _trains(schedule, search, decision)
    return first in (one, other) or second in (one, other)


@inner
def _trains(schedule: Schedule, search: Search, decision: int) -> tuple[int, int]:
    """The chains at the ends of a decision's first arc. For a switch, those of an active decision that it guards."""
    slot = schedule.decisions[decision]["first_entry"]
    while slot != END:
        if search.group[schedule.guards[slot]["decision"]] >= 0:
            decision = schedule.guards[slot]["decision"]
        slot = schedule.guards[slot]["next_entry"]
    arc = schedule.arcs[schedule.side_start[2 * decision]]
    return search.chain[arc["source"]], search.chain[arc["target"]]


@kernel
def trains_of(schedule: Schedule) -> Ints:
    """For each event, the first of its chain."""
    chain = np.empty(len(schedule.events), np.int64)
    _find_chains(schedule, chain)
    return chain


@inner
def _find_chains(schedule: Schedule, chain: Ints) -> None:
    """Number the events by the chain of precedences that they lie on. In a timetable that is a train and its turns."""
    side_start = schedule.side_start
    for event in range(len(chain)):
        chain[event] = event
    for arc in schedule.arcs:
        decision, target = arc["decision"], arc["target"]
        # The running time of a run that may be cancelled is a decision that is forced, and has no other side.
        guarded = decision >= 0 and side_start[2 * decision + 1] == side_start[2 * decision + 2]
        if decision < 0 or (guarded and not is_open(schedule, decision) and chain[target] == target):
            chain[target] = min(chain[target], arc["source"])
    for event in range(len(chain)):
        chain[event] = chain[chain[event]]
