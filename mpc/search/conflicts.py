"""What a conflict is, and its ways out.

A switch that is still open counts as off, that is on side 0. A decision is *in conflict* if its guard holds on that
reading, and the times meet no side that it may still take. **If no decision is in conflict, the times are a plan:**
turn the open switches off, and give each open decision a side that is met.

**Every plan takes one of a conflict's ways out.** Either it turns on an open switch of the guard. Or it leaves them all
off, so that the decision binds, and takes one of its sides. A way is named by that switch's or that side's literal.

**Example.** X and Y want one platform at the same time, and Y may move to another for a price. The decision between
them is guarded by "Y stays". There are three ways out: Y moves; Y stays and X goes first; Y stays and goes first.
Without a guard, the ways out are just the two sides.
"""

from __future__ import annotations

from railmpc.models.compiled import inner
from railmpc.mpc.search.schedule import END, FITS, Records, Schedule, binds, guard_of, is_open, meets, payment, take


@inner
def in_conflict(schedule: Schedule, events: Records, decision: int) -> bool:
    """Whether a decision is in conflict at these times, which are the schedule's own or those of the joint plan."""
    side = schedule.decisions[decision]["side"]
    if binds(schedule, decision):
        return False  # its arcs are imposed, and so they are met
    if side != 1 and meets(schedule, events, 2 * decision):
        return False
    if not guard_holds(schedule, events, decision):
        return False
    price = events[payment(schedule, decision)]
    return side == 0 or (price["weight"] > 0 and price["time"] == 0) or not meets(schedule, events, 2 * decision + 1)


@inner
def guard_holds(schedule: Schedule, events: Records, decision: int) -> bool:
    """Whether these times show each switch of a decision's guard as it asks."""
    for slot in guard_of(schedule, decision):
        literal = schedule.guards[slot]["literal"]
        if events[payment(schedule, literal >> 1)]["time"] != literal & 1:
            return False
    return True


@inner
def list_ways(schedule: Schedule, decision: int, ways: Records) -> int:
    """Write a conflict's ways out into `ways`, the sides before the switches. Give their number, at least two."""
    count = 0
    for side in range(2):
        if is_open(schedule, decision) or schedule.decisions[decision]["side"] == side:
            ways[count]["literal"], count = 2 * decision + side, count + 1
    for slot in guard_of(schedule, decision):
        literal = schedule.guards[slot]["literal"]
        if is_open(schedule, literal >> 1):
            ways[count]["literal"], count = literal ^ 1, count + 1
    return count


@inner
def next_literal(schedule: Schedule, way: int) -> int:
    """The first literal of a way that is still open, or `END`. The guard comes first; a switch has none."""
    for slot in guard_of(schedule, way >> 1):
        literal = schedule.guards[slot]["literal"]
        if is_open(schedule, literal >> 1):
            return literal
    return way if is_open(schedule, way >> 1) else END


@inner
def take_way(schedule: Schedule, way: int, cutoff: float) -> int:
    """Take all the literals of a way out. It ends as `take` does."""
    outcome, literal = FITS, next_literal(schedule, way)
    while outcome == FITS and literal != END:
        outcome = take(schedule, literal, cutoff)
        literal = next_literal(schedule, way)
    return outcome
