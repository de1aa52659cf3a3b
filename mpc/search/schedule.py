"""Event times that follow as literals are taken, and go back as they are undone.

**Invariant.** The times are the earliest that meet the fixed arcs and the arcs of the literals that *bind*: those
that are taken together with their decision's whole guard. The cost is what these times cost above the earliest ones.
Taking a literal only adds arcs, so every plan that has these literals is at least this late at every event.

A price is treated as lateness too. After the problem's events comes a *payment* for each decision: an event that is due
at 0, weighs as much as the price, and moves to 1 when side 1 binds. So the times also show which switches are on.

**Example.** Trains X and Y can leave at 100 and 130, and must be 120 s apart. Taking "X first" links the arc from X's
departure to Y's. That moves Y's departure to 220 and its arrival by as much, so the cost rises by 2 × 90. The old times
go on the *trail*, from which `undo` restores them. Both cost only as much work as there are events that move.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from railmpc.models.arrays import Floats, Ints
from railmpc.models.by_reference import by_reference
from railmpc.models.compiled import inner, kernel
from railmpc.models.graph.problem import Guards, Problem
from railmpc.models.graph.propagation import OPEN, Graph

Records = NDArray[Any]
Mark = tuple[int, int, int, float]

# How taking a literal ends.
FITS, TOO_DEAR, IMPOSSIBLE = 0, 1, 2
END = -1  # of a list
TRAIL_ROOM = 1 << 18


def record(whole: str, real: str = "") -> np.dtype[Any]:
    """A record type with these integer and floating fields. Few arrays keep a kernel's calls cheap."""
    return np.dtype([(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()], align=True)


# An event heads two lists of the arcs that leave it: all of them from `first_arc`, and those that hold now from
# `first_link`. Its `stamp` says when it last went on the trail.
EVENT = record("time due latest first_arc first_link stamp queued touched", "weight")
ARC = record("source target length decision next_arc next_link")
# A decision's guard is the entries from its `guard` to the next decision's. A switch heads two lists of the entries
# that name it: all of them from `first_entry`, and those of the decisions that have a side from `first_sided`.
DECISION = record("side guard first_entry first_sided")
ENTRY = record("literal decision next_entry next_sided")
MOVE = record("event time")
TOPS = record("links trail taken touched stamp work", "cost")


@by_reference
class Schedule(NamedTuple):
    """`tops` holds the heights of the four stacks, the work done, and the cost above that of the earliest times."""

    events: Records
    arcs: Records
    side_start: Ints  # literal l owns the arcs side_start[l] to side_start[l + 1]
    decisions: Records  # and one more, where the last guard ends
    guards: Records
    queue: Ints  # a ring, whose size is a power of two
    links: Ints  # a stack of the arcs that hold now
    trail: Records  # a stack of the times to restore
    taken: Ints  # a stack of literals
    touched: Ints  # a stack of events: see `touch`
    tops: Records


def start_schedule(problem: Problem, earliest: Ints) -> Schedule:
    """A schedule at the earliest times, which are those under the problem's forced choice."""
    arcs, decisions = len(problem.source), len(problem.price)
    events = len(earliest) + decisions
    guards = problem.guards or Guards(np.zeros(decisions, bool), np.zeros(decisions + 1, np.int64), earliest[:0])
    schedule = Schedule(
        events=np.zeros(events, EVENT),
        arcs=np.empty(arcs, ARC),
        side_start=problem.graph.side_start,
        decisions=np.empty(decisions + 1, DECISION),
        guards=np.empty(len(guards.literals), ENTRY),
        queue=np.empty(1 << events.bit_length(), np.int64),
        links=np.empty(arcs, np.int64),
        trail=np.empty(TRAIL_ROOM + 8 * events, MOVE),
        taken=np.empty(decisions, np.int64),
        touched=np.empty(events, np.int64),
        tops=np.zeros(1, TOPS),
    )
    _fill_decisions(schedule, guards, problem.forced, problem.price)
    _fill_events(schedule, problem.graph, earliest, problem.due, problem.latest, problem.weight)
    return schedule


@kernel
def _fill_decisions(schedule: Schedule, guards: Guards, forced: Ints, price: Floats) -> None:
    decisions = schedule.decisions
    decisions[len(forced)]["guard"] = len(guards.literals)
    for place in range(len(forced)):
        decision, paid = decisions[place], schedule.events[payment(schedule, place)]
        decision["side"], decision["guard"] = forced[place], guards.start[place]
        decision["first_entry"], decision["first_sided"], paid["first_arc"] = END, END, END
        paid["weight"] = price[place] if forced[place] == OPEN else 0.0
        paid["time"] = 1 if guards.switch[place] and forced[place] == 1 else 0
    for place in range(len(forced)):
        for slot in range(guards.start[place], guards.start[place + 1]):
            entry, literal = schedule.guards[slot], guards.literals[slot]
            entry["literal"], entry["decision"] = literal, place
            entry["next_entry"], decisions[literal >> 1]["first_entry"] = decisions[literal >> 1]["first_entry"], slot
        if forced[place] != OPEN:
            _list_as_sided(schedule, place)


@kernel
def _fill_events(schedule: Schedule, graph: Graph, earliest: Ints, due: Ints, latest: Ints, weight: Floats) -> None:
    events, decisions = schedule.events, schedule.decisions
    for place in range(len(earliest)):
        event = events[place]
        event["time"], event["due"], event["latest"] = earliest[place], due[place], latest[place]
        event["weight"], event["first_arc"], event["first_link"] = weight[place], END, END
    for place in range(len(graph.source) - 1, -1, -1):
        arc, source = schedule.arcs[place], events[graph.source[place]]
        arc["source"], arc["target"], arc["length"] = graph.source[place], graph.target[place], graph.length[place]
        arc["decision"], arc["next_arc"], source["first_arc"] = graph.literal[place] >> 1, source["first_arc"], place
    for place in range(len(graph.source)):
        literal = graph.literal[place]
        if literal < 0 or (decisions[literal >> 1]["side"] == literal & 1 and binds(schedule, literal >> 1)):
            _link(schedule, place)


@inner
def mark(schedule: Schedule) -> Mark:
    """The present state, for `undo`."""
    tops = schedule.tops[0]
    tops["stamp"] += 1  # an event goes on the trail once for each stamp
    return tops["links"], tops["trail"], tops["taken"], tops["cost"]


@inner
def undo(schedule: Schedule, state: Mark) -> None:
    """Go back to a marked state."""
    tops, events, decisions = schedule.tops[0], schedule.events, schedule.decisions
    links, trail, taken, cost = state
    for place in range(tops["links"] - 1, links - 1, -1):
        arc = schedule.arcs[schedule.links[place]]
        events[arc["source"]]["first_link"] = arc["next_link"]
    for place in range(tops["trail"] - 1, trail - 1, -1):
        events[schedule.trail[place]["event"]]["time"] = schedule.trail[place]["time"]
    for place in range(tops["taken"] - 1, taken - 1, -1):
        decision = schedule.taken[place] >> 1
        decisions[decision]["side"] = OPEN
        for slot in range(decisions[decision + 1]["guard"] - 1, decisions[decision]["guard"] - 1, -1):
            entry = schedule.guards[slot]
            decisions[entry["literal"] >> 1]["first_sided"] = entry["next_sided"]
    tops["links"], tops["trail"], tops["taken"], tops["cost"] = links, trail, taken, cost
    tops["stamp"] += 1


@inner
def take(schedule: Schedule, literal: int, cutoff: float) -> int:
    """Take one side of an open decision. Unless it `FITS` below the cost `cutoff`, undo it next."""
    tops, decision = schedule.tops[0], schedule.decisions[literal >> 1]
    decision["side"], schedule.taken[tops["taken"]] = literal & 1, literal
    tops["taken"] += 1
    _list_as_sided(schedule, literal >> 1)
    outcome, slot = _bind(schedule, literal >> 1, cutoff), decision["first_sided"]
    while slot != END and outcome == FITS:
        entry, slot = schedule.guards[slot], schedule.guards[slot]["next_sided"]
        tops["work"] += 1
        if entry["literal"] == literal:
            outcome = _bind(schedule, entry["decision"], cutoff)
    return outcome


@inner
def _list_as_sided(schedule: Schedule, decision: int) -> None:
    """Tell a decision's switches that it has a side, and so binds once they are all taken."""
    for slot in guard_of(schedule, decision):
        switch = schedule.decisions[schedule.guards[slot]["literal"] >> 1]
        schedule.guards[slot]["next_sided"], switch["first_sided"] = switch["first_sided"], slot


@inner
def _bind(schedule: Schedule, decision: int, cutoff: float) -> int:
    """Pay for a decision's side and impose its arcs, if the side and the whole guard are now taken."""
    tops, events, side = schedule.tops[0], schedule.events, schedule.decisions[decision]["side"]
    if not binds(schedule, decision):
        return FITS
    literal = 2 * decision + side
    begin, end = schedule.side_start[literal], schedule.side_start[literal + 1]
    tops["work"] += end - begin
    if side == 1 and (events[payment(schedule, decision)]["weight"] > 0 or is_switch(schedule, decision)):
        _delay(schedule, payment(schedule, decision), side)
        if tops["cost"] >= cutoff:
            return TOO_DEAR
    # The arc that is missed by most goes first, since it usually does the work of the others.
    worst, most = begin, 0
    for arc in range(begin, end):
        if _lack(events, schedule.arcs[arc]) > most:
            worst, most = arc, _lack(events, schedule.arcs[arc])
    outcome = _impose(schedule, worst, cutoff) if begin < end else FITS
    for arc in range(begin, end):
        if outcome == FITS and arc != worst:
            outcome = _impose(schedule, arc, cutoff)
    return outcome


@inner
def _impose(schedule: Schedule, new: int, cutoff: float) -> int:
    """Link an arc, and delay all that follows from it.

    All other links were met before. So a delay that comes back to the arc's source went round a positive circuit.
    """
    events, arcs, queue = schedule.events, schedule.arcs, schedule.queue
    _link(schedule, new)
    if _lack(events, arcs[new]) <= 0:
        return FITS
    origin, ring, outcome = arcs[new]["source"], len(queue) - 1, FITS
    queue[0], head, tail = origin, 0, 1
    while head < tail:
        source, head = events[queue[head & ring]], head + 1
        source["queued"], link = 0, source["first_link"]
        while link != END and outcome == FITS:
            target, time, link = arcs[link]["target"], source["time"] + arcs[link]["length"], arcs[link]["next_link"]
            if time <= events[target]["time"]:
                continue
            if target == origin or time > events[target]["latest"]:
                outcome = IMPOSSIBLE
                break
            _delay(schedule, target, time)
            if schedule.tops[0]["cost"] >= cutoff:
                outcome = TOO_DEAR
            elif not events[target]["queued"]:
                events[target]["queued"], queue[tail & ring], tail = 1, target, tail + 1
    return outcome


@inner
def _delay(schedule: Schedule, place: int, time: int) -> None:
    """Make one event later, and add the cost of that."""
    tops, event = schedule.tops[0], schedule.events[place]
    if event["stamp"] != tops["stamp"]:
        old = schedule.trail[tops["trail"]]
        old["event"], old["time"], event["stamp"] = place, event["time"], tops["stamp"]
        tops["trail"] += 1
    tops["cost"] += event["weight"] * max(0, time - max(event["time"], event["due"]))
    tops["work"] += 1
    event["time"] = time


@inner
def _link(schedule: Schedule, place: int) -> None:
    tops, arc = schedule.tops[0], schedule.arcs[place]
    source = schedule.events[arc["source"]]
    arc["next_link"], source["first_link"], schedule.links[tops["links"]] = source["first_link"], place, place
    tops["links"] += 1


@inner
def _lack(events: Records, arc: Any) -> int:
    """How much later an arc wants its target."""
    return events[arc["source"]]["time"] + arc["length"] - events[arc["target"]]["time"]


@inner
def touch(schedule: Schedule, since: int) -> None:
    """Note the events that moved since this height of the trail: a bound that rests on them must have them alone."""
    for place in range(since, schedule.tops[0]["trail"]):
        touch_event(schedule, schedule.trail[place]["event"])


@inner
def touch_event(schedule: Schedule, event: int) -> None:
    """Note one event that a bound rests on."""
    tops = schedule.tops[0]
    if not schedule.events[event]["touched"]:
        schedule.events[event]["touched"], schedule.touched[tops["touched"]] = 1, event
        tops["touched"] += 1


@inner
def is_full(schedule: Schedule) -> bool:
    """Whether the trail has room for no more than two further marks."""
    return schedule.tops[0]["trail"] + 3 * len(schedule.events) > len(schedule.trail)


@inner
def payment(schedule: Schedule, decision: int) -> int:
    """The event that stands for a decision's price."""
    return len(schedule.events) - (len(schedule.decisions) - 1) + decision


@inner
def is_open(schedule: Schedule, decision: int) -> bool:
    """Whether a decision has no side yet."""
    return schedule.decisions[decision]["side"] == OPEN


@inner
def binds(schedule: Schedule, decision: int) -> bool:
    """Whether a decision has a side, and its whole guard is taken."""
    if is_open(schedule, decision):
        return False
    for slot in guard_of(schedule, decision):
        literal = schedule.guards[slot]["literal"]
        if schedule.decisions[literal >> 1]["side"] != literal & 1:
            return False
    return True


@inner
def is_switch(schedule: Schedule, decision: int) -> bool:
    """Whether a decision is part of any guard."""
    return schedule.decisions[decision]["first_entry"] != END


@inner
def guard_of(schedule: Schedule, decision: int) -> range:
    """The slots of a decision's guard in `guards`."""
    return range(schedule.decisions[decision]["guard"], schedule.decisions[decision + 1]["guard"])


@inner
def meets(schedule: Schedule, events: Records, literal: int) -> bool:
    """Whether these times meet all the arcs of a side."""
    for arc in range(schedule.side_start[literal], schedule.side_start[literal + 1]):
        if _lack(events, schedule.arcs[arc]) > 0:
            return False
    return True
