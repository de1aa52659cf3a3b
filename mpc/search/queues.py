"""The one-machine bound: what a queue of trains at one track is still to cost.

A conflict knows only two trains, so it cannot see that the fifth in a queue waits for four headways.

**Why the bound holds.** A *track* is a set of events of which any two must be a headway apart, in either order. Take
`n` of them. In any plan the first is no sooner than the earliest of them is now, the second a headway later, and so on.
So whatever the order, `n - 1` trains are still waiting during the first headway, `n - 2` during the second, and so on.
What a train pays for waiting during one headway is the lateness that this causes along its own way. Each headway
therefore costs at least what the cheapest so many trains would pay for it.

A queue claims these seconds as a conflict does in `claims.py`, so no second counts twice, and the conflicts share what
the queues have left.

**Example.** Three trains are ready at once, the headway is 100 s, and a second costs them 1, 2 and 3. Two of them wait
for the first headway, at 100 × (1 + 2), and one for the second, at 100 × 1. The bound is 400, which is the optimum.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.by_reference import by_reference
from railmpc.models.compiled import inner, kernel
from railmpc.mpc.search.claims import SECONDS, claim_until, claimed_between, unclaimed_from
from railmpc.mpc.search.schedule import END, MOVE, Records, Schedule, guard_of, is_open, record, touch_event

SHORTEST, LONGEST = 3, 32  # trains in a queue. Two are a conflict, and a longer queue counts as several
# A queue takes seconds that conflicts could claim. They claim a sum in each of two ways, so they lose half as much.
LOSS_PER_SECOND = 0.5
STILL_WORTH = 0.7  # of its gain; a queue with less left after others have claimed goes back in line
REST = 8  # a queue that has claimed nothing is passed over at so many nodes

# Of an event. Its track has the `members` from `begin` to `end`. Its time plus `offset` is on that track's clock.
PLACE = record("begin end headway offset due_at_node seen")
QUEUE = record("begin end", "gain")  # a part of `members`
COUNTERS = record("nodes walks")


@by_reference
class Queues(NamedTuple):
    """The tracks of a problem, and room for the queues of one node."""

    places: Records
    members: Ints
    queues: Records
    seconds: Records  # as the queues and then the conflicts claim them
    waiting: Floats  # over headway and train: what it pays for waiting
    stack: Records
    counters: Records


def _room_for(events: int) -> Queues:
    places, members, queues = np.zeros(events, PLACE), np.empty(events, np.int64), np.empty(events, QUEUE)
    seconds, waiting, stack = np.zeros(events, SECONDS), np.empty((LONGEST, LONGEST)), np.empty(events, MOVE)
    return Queues(places, members, queues, seconds, waiting, stack, np.zeros(1, COUNTERS))


NO_QUEUES = _room_for(0)


def start_queues(schedule: Schedule) -> Queues:
    """Find the tracks from the arcs alone, so that they are right for an edited problem or a problem file too."""
    queues = _room_for(len(schedule.events))
    _find_tracks(schedule, queues.places, queues.members)
    return queues


@kernel
def _find_tracks(schedule: Schedule, places: Records, members: Ints) -> None:
    """Grow a track from each event that has none, with the longest headway that it has to another."""
    arcs, filled = schedule.arcs, 0
    back = np.full(len(arcs), -(2**60))
    _find_arcs_back(schedule, back)
    apart_until = np.zeros(len(places), np.int64)  # of an event: it is a headway from the members up to this one
    for first in range(len(places)):
        headway, arc = 0, schedule.events[first]["first_arc"]
        while arc != END:
            if not places[first]["headway"] and not places[arcs[arc]["target"]]["headway"]:
                headway = max(headway, (arcs[arc]["length"] + back[arc]) // 2)
            arc = arcs[arc]["next_arc"]
        begin, member = filled, first if headway else END
        while member != END:
            members[filled], places[member]["headway"] = member, headway
            filled += 1
            member = _next_member(schedule, places, back, apart_until, members[begin:filled], filled)
        for member in members[begin:filled]:
            places[member]["begin"], places[member]["end"] = begin, filled


@inner
def _find_arcs_back(schedule: Schedule, back: Ints) -> None:
    """For each arc of an open decision without a guard: the length of the arc back, if the other side has one."""
    arcs, start = schedule.arcs, schedule.side_start
    for decision in range(len(schedule.taken)):
        if is_open(schedule, decision) and not len(guard_of(schedule, decision)):
            for one in range(start[2 * decision], start[2 * decision + 1]):
                for other in range(start[2 * decision + 1], start[2 * decision + 2]):
                    if arcs[one]["source"] == arcs[other]["target"] and arcs[one]["target"] == arcs[other]["source"]:
                        back[one], back[other] = arcs[other]["length"], arcs[one]["length"]


@inner
def _next_member(schedule: Schedule, places: Records, back: Ints, apart_until: Ints, track: Ints, filled: int) -> int:
    """An event that must be a headway from all of a track's members, or `END`. Only the newest is left to check."""
    newest, found, arc = places[track[-1]], END, schedule.events[track[-1]]["first_arc"]
    while arc != END:
        event, length = schedule.arcs[arc]["target"], schedule.arcs[arc]["length"]
        if not places[event]["headway"] and length + back[arc] >= 2 * newest["headway"]:
            if len(track) == 1:  # the offset that makes the headway the same in both orders
                places[event]["offset"] = newest["offset"] + (back[arc] - length) // 2
            ahead = places[event]["offset"] - newest["offset"]
            apart = min(length + ahead, back[arc] - ahead) >= newest["headway"]
            if apart and (len(track) == 1 or apart_until[event] == filled - 1):
                apart_until[event], found = filled, event if found == END else found
        arc = schedule.arcs[arc]["next_arc"]
    return found


@inner
def claim_queues(
    schedule: Schedule, queues: Queues, conflicts: Records, ways: Records, rivals: Records, turn: int
) -> float:
    """The sum of the claims of the queues at these conflicts, the greatest gain first.

    `rivals` are the seconds as the conflicts have claimed them alone. A queue gains what it claims beyond their loss.
    """
    found = queues.queues[: _find_queues(schedule, queues, conflicts, ways)]
    for queue in found:
        queue["gain"] = _gain(schedule, queues, queue, rivals, turn)
    total = 0.0
    while True:
        best = 0
        for place in range(len(found)):
            best = place if found[place]["gain"] > found[best]["gain"] else best
        if not len(found) or found[best]["gain"] <= 0:
            return total
        queue, before = found[best], found[best]["gain"]
        if total > 0:
            queue["gain"] = _gain(schedule, queues, queue, rivals, turn)
        if queue["gain"] >= STILL_WORTH * before:
            _walk(schedule, queues, queue, rivals, turn, before > 0)
            total += _least_paid(queues.waiting, queue["end"] - queue["begin"])
            queue["gain"] = 0.0
            _rest(queues, queue["begin"], queue["end"], 1)


@inner
def _find_queues(schedule: Schedule, queues: Queues, conflicts: Records, ways: Records) -> int:
    """List the queues in which an event of a conflict stands, unless they are resting. Give their number."""
    count = 0
    queues.counters[0]["nodes"] += 1
    for conflict in conflicts:
        literal = ways[conflict["begin"]]["literal"]
        for arc in range(schedule.side_start[literal], schedule.side_start[literal + 1]):
            event = schedule.arcs[arc]["source"]
            place = queues.places[event]
            if place["end"] - place["begin"] >= SHORTEST and place["due_at_node"] <= queues.counters[0]["nodes"]:
                begin, end = _queue_of(schedule, queues, event)
                _rest(queues, begin, end, REST)
                if end - begin >= SHORTEST:
                    queues.queues[count]["begin"], queues.queues[count]["end"] = begin, end
                    count += 1
    return count


@inner
def _queue_of(schedule: Schedule, queues: Queues, event: int) -> tuple[int, int]:
    """Sort an event's track by time, and find the trains around it that would follow each other without a pause."""
    members, track = queues.members, queues.places[event]
    schedule.tops[0]["work"] += track["end"] - track["begin"]
    for last in range(track["begin"] + 1, track["end"]):
        for at in range(last, track["begin"], -1):
            if _clock(schedule, queues, members[at - 1]) <= _clock(schedule, queues, members[at]):
                break
            members[at - 1], members[at] = members[at], members[at - 1]
    begin, passed = track["begin"], False
    for at in range(track["begin"], track["end"]):
        free_at = _clock(schedule, queues, members[begin]) + (at - begin) * track["headway"]
        if _clock(schedule, queues, members[at]) >= free_at or at - begin == LONGEST:
            if passed:
                return begin, at
            begin = at
        passed = passed or members[at] == event
    return begin, track["end"]


@inner
def _clock(schedule: Schedule, queues: Queues, event: int) -> int:
    return schedule.events[event]["time"] + queues.places[event]["offset"]


@inner
def _rest(queues: Queues, begin: int, end: int, nodes: int) -> None:
    for event in queues.members[begin:end]:
        queues.places[event]["due_at_node"] = queues.counters[0]["nodes"] + nodes


@inner
def _gain(schedule: Schedule, queues: Queues, queue: Any, rivals: Records, turn: int) -> float:
    taken = _walk(schedule, queues, queue, rivals, turn, turn < 0)
    return _least_paid(queues.waiting, queue["end"] - queue["begin"]) - LOSS_PER_SECOND * taken


@inner
def _walk(schedule: Schedule, queues: Queues, queue: Any, rivals: Records, turn: int, claiming: bool) -> float:
    """Fill in `waiting`, by putting each train last and following its delay along the fixed arcs.

    An event counts for the first train that reaches it. Give the cost of the seconds on the way that `rivals` claimed.
    """
    trains, places, stack = queues.members[queue["begin"] : queue["end"]], queues.places, queues.stack
    headway, taken = places[trains[0]]["headway"], 0.0
    last_place = _clock(schedule, queues, trains[0]) + (len(trains) - 1) * headway
    walk = queues.counters[0]["walks"] = queues.counters[0]["walks"] + 1
    schedule.tops[0]["work"] += len(trains) ** 2
    for event in trains:
        places[event]["seen"] = walk
    for train in range(len(trains)):
        paid = queues.waiting[: len(trains) - 1, train]
        for wait in range(len(paid)):
            paid[wait] = 0.0
        stack[0]["event"], stack[0]["time"], height = trains[train], last_place - places[trains[train]]["offset"], 1
        while height:
            height -= 1
            event, time = stack[height]["event"], stack[height]["time"]
            weight, since = (
                schedule.events[event]["weight"],
                unclaimed_from(schedule.events, queues.seconds, event, turn),
            )
            if weight > 0 and time > since:
                _pay(paid, weight, time - since, headway)
                taken += weight * claimed_between(rivals, event, since, time, turn)
                if claiming:
                    claim_until(schedule.events, queues.seconds, event, time, turn)
                    touch_event(schedule, event)
            height = _pass_on(schedule, queues, event, time, height)
    return taken


@inner
def _pay(paid: Floats, weight: float, late_s: float, headway: int) -> None:
    """Book an event's lateness with its train in the last place. Each place further forward saves one headway of it."""
    for wait in range(len(paid) - 1, -1, -1):
        paid[wait] += weight * min(late_s, headway)
        late_s -= headway
        if late_s <= 0:
            return


@inner
def _pass_on(schedule: Schedule, queues: Queues, event: int, time: int, height: int) -> int:
    """Stack the unseen events that this time would delay along a fixed arc. Give the stack's new height."""
    walk, link = queues.counters[0]["walks"], schedule.events[event]["first_link"]
    schedule.tops[0]["work"] += 1
    while link != END:
        arc, link = schedule.arcs[link], schedule.arcs[link]["next_link"]
        target, later = arc["target"], time + arc["length"]
        if arc["decision"] < 0 and later > schedule.events[target]["time"] and queues.places[target]["seen"] != walk:
            queues.stack[height]["event"], queues.stack[height]["time"] = target, later
            queues.places[target]["seen"], height = walk, height + 1
    return height


@inner
def _least_paid(waiting: Floats, trains: int) -> float:
    """The sum over the headways of what those trains pay that would pay least, as many as must still be waiting."""
    total = 0.0
    for wait in range(trains - 1):
        paid = waiting[wait]
        for last in range(1, trains):
            for at in range(last, 0, -1):
                if paid[at - 1] <= paid[at]:
                    break
                paid[at - 1], paid[at] = paid[at], paid[at - 1]
        for train in range(trains - 1 - wait):
            total += paid[train]
    return total
