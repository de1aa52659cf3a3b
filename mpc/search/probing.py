"""Trying each way out of each conflict: to bound what is still to pay, rule out ways, and pick the next to go down.

`claims.py` turns the probes into a bound, and `queues.py` raises it. A plan that takes a way also pays for the seconds
of it that nothing has claimed. If that lifts the bound to the cost of a known plan, the way is ruled out.

**Example.** X before Y makes Y 90 s late at two events, and Y before X makes X 150 s late at two. The bound is 180, and
a plan with Y first costs at least 2 × 60 more. So once a plan of 300 is known, X goes first.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.by_reference import by_reference
from railmpc.models.compiled import inner
from railmpc.mpc.search.claims import CONFLICT, SECONDS, WAY, share_out, unclaimed
from railmpc.mpc.search.conflicts import in_conflict, list_ways, next_literal, take_way
from railmpc.mpc.search.queues import NO_QUEUES, Queues, claim_queues
from railmpc.mpc.search.schedule import (
    END,
    FITS,
    IMPOSSIBLE,
    MOVE,
    Records,
    Schedule,
    binds,
    is_full,
    is_open,
    mark,
    record,
    take,
    touch,
    undo,
)

# What `probe` gives in place of a way to try.
NO_CONFLICT, HOPELESS, NO_ROOM = -1, -2, -3
MOVES_ROOM = 1 << 17  # further moves are left out, which only weakens the bound
# Of a literal: by how much the bound rose in all, over so many `times` that the search took it. Old ones fade.
EXPERIENCE = record("", "rise times")
FADING = 0.8
# Probing again pays only if the literals taken meanwhile cost this share of what lies between the bound and the cutoff.
WORTH_REPEATING = 0.6


@by_reference
class Probes(NamedTuple):
    """Room for one node's probes, and the experience of earlier nodes."""

    conflicts: Records
    ways: Records
    moves: Records
    seconds: Records
    experience: Records
    queues: Queues = NO_QUEUES


def start_probes(schedule: Schedule) -> Probes:
    """Room for all decisions to be in conflict."""
    count = len(schedule.decisions)
    conflicts, ways = np.empty(count, CONFLICT), np.empty(2 * count + len(schedule.guards), WAY)
    moves, seconds = np.empty(MOVES_ROOM, MOVE), np.zeros(len(schedule.events), SECONDS)
    return Probes(conflicts, ways, moves, seconds, np.zeros(2 * count, EXPERIENCE))


@inner
def probe(schedule: Schedule, active: Ints, cutoff: float, probes: Probes) -> tuple[int, float]:
    """Take literals that every plan below `cutoff` needs. Give the way to try next, and a bound on such plans."""
    tops, ways = schedule.tops[0], probes.ways
    while True:
        count, begin, moved, taken, cost = 0, 0, 0, tops["taken"], tops["cost"]
        tops["work"] += len(active)
        for decision in active:
            if not in_conflict(schedule, schedule.events, decision):
                continue
            if is_full(schedule):
                return NO_ROOM, tops["cost"]
            end = begin + list_ways(schedule, decision, ways[begin:])
            for place in range(begin, end):
                moved = _try(schedule, cutoff, ways[place], probes.moves, moved)
            _sort_by_cost(ways[begin:end])
            if ways[begin]["cost"] == np.inf:
                return HOPELESS, cutoff
            if ways[begin + 1]["cost"] == np.inf:
                take_way(schedule, ways[begin]["literal"], np.inf)
            else:
                _rank(probes, count, begin, end)
                count, begin = count + 1, end
        conflicts = probes.conflicts[:count]
        bound = _bound(schedule, conflicts, ways[:begin], probes.moves[:moved], probes, cutoff)
        if bound >= cutoff:
            return HOPELESS, cutoff
        way = _most_telling(schedule, conflicts, probes)
        if tops["taken"] == taken or (way != NO_CONFLICT and tops["cost"] - cost < WORTH_REPEATING * (cutoff - bound)):
            return way, bound


@inner
def _bound(
    schedule: Schedule, conflicts: Records, ways: Records, moves: Records, probes: Probes, cutoff: float
) -> float:
    """The higher of two bounds: that of the conflicts alone, and that of the queues with what they leave to those.

    Each rules out the ways that it can. If no plan is left, the bound is `cutoff`.
    """
    tops, queues = schedule.tops[0], probes.queues
    turn = tops["work"]  # which no earlier sharing has had
    tops["work"] += len(moves)
    alone = tops["cost"] + share_out(schedule.events, conflicts, ways, moves, probes.seconds, turn)
    if alone >= cutoff or not _rule_out(schedule, ways, moves, probes.seconds, alone, cutoff):
        return cutoff
    queued = claim_queues(schedule, queues, conflicts, ways, probes.seconds, turn) if len(queues.places) else 0.0
    if queued == 0:
        return alone
    tops["work"] += len(moves)
    both = tops["cost"] + queued + share_out(schedule.events, conflicts, ways, moves, queues.seconds, turn)
    if both >= cutoff or not _rule_out(schedule, ways, moves, queues.seconds, both, cutoff):
        return cutoff
    return max(alone, both)


@inner
def learn(probes: Probes, literal: int, rise: float) -> None:
    """Note by how much taking a literal raised the bound."""
    known = probes.experience[literal]
    known["rise"], known["times"] = FADING * known["rise"] + max(0.0, rise), FADING * known["times"] + 1


@inner
def commit(schedule: Schedule, literal: int, cutoff: float) -> bool:
    """Take a literal that the bound will rest on. False if no plan below `cutoff` has it."""
    _, trail, _, _ = mark(schedule)
    outcome = take(schedule, literal, cutoff)
    touch(schedule, trail)
    return outcome == FITS


@inner
def _try(schedule: Schedule, cutoff: float, way: Any, moves: Records, count: int) -> int:
    """Fill in a way, whose cost is infinite if no plan below `cutoff` takes it. Give the new count of `moves`."""
    tops, before = schedule.tops[0], mark(schedule)
    trail, cost = tops["trail"], tops["cost"]
    outcome = take_way(schedule, way["literal"], cutoff)
    way["begin"], way["cost"] = count, np.inf
    if outcome != IMPOSSIBLE:  # that a way is impossible does not rest on any cost
        touch(schedule, trail)
    if outcome == FITS:
        way["cost"] = tops["cost"] - cost
        for step in range(trail, tops["trail"]):
            moved = schedule.trail[step]["event"]
            event = schedule.events[moved]
            if event["weight"] > 0 and event["time"] > event["due"] and count < len(moves):
                moves[count]["event"], moves[count]["time"] = moved, event["time"]
                count += 1
    way["end"] = count
    undo(schedule, before)
    return count


@inner
def _sort_by_cost(ways: Records) -> None:
    for last in range(1, len(ways)):
        for place in range(last, 0, -1):
            one, other = ways[place - 1], ways[place]
            if other["cost"] < one["cost"]:
                one["literal"], other["literal"] = other["literal"], one["literal"]
                one["begin"], other["begin"] = other["begin"], one["begin"]
                one["end"], other["end"] = other["end"], one["end"]
                one["cost"], other["cost"] = other["cost"], one["cost"]


@inner
def _rank(probes: Probes, place: int, begin: int, end: int) -> None:
    """Insert a conflict among the `place` so far, by how many times its second way is as dear as its first."""
    conflicts, spare = probes.conflicts, (probes.ways[begin + 1]["cost"] + 1) / (probes.ways[begin]["cost"] + 1)
    while place and spare > conflicts[place - 1]["spare"]:
        conflicts[place], place = conflicts[place - 1], place - 1
    conflicts[place]["begin"], conflicts[place]["end"], conflicts[place]["spare"] = begin, end, spare


@inner
def _most_telling(schedule: Schedule, conflicts: Records, probes: Probes) -> int:
    """The cheapest way out of the conflict whose two cheapest ways are both likely to raise the bound most."""
    chosen, most = NO_CONFLICT, 0.0
    for conflict in conflicts:
        first, second = probes.ways[conflict["begin"]], probes.ways[conflict["begin"] + 1]
        stake = (_likely_rise(probes, first) + 1) * (_likely_rise(probes, second) + 1)
        if stake > most and next_literal(schedule, first["literal"]) != END:
            chosen, most = first["literal"], stake
    return chosen


@inner
def _likely_rise(probes: Probes, way: Any) -> float:
    """A probe misses the conflicts that its way will cause, so it counts as just one more experience."""
    known = probes.experience[way["literal"]]
    return (known["rise"] + way["cost"]) / (known["times"] + 1)


@inner
def _rule_out(schedule: Schedule, ways: Records, moves: Records, seconds: Records, bound: float, cutoff: float) -> bool:
    """Take the opposite of each way whose unclaimed seconds lift the bound to `cutoff`. False if no plan is left.

    That is right for a guarded decision too: in a plan where it does not bind, either side will do.
    """
    for way in ways:
        literal, too_cheap = way["literal"], bound + way["cost"] < cutoff
        if too_cheap or bound + unclaimed(way, moves, seconds) < cutoff or is_full(schedule):
            continue
        if is_open(schedule, literal >> 1):
            if not commit(schedule, literal ^ 1, cutoff):
                return False
        elif schedule.decisions[literal >> 1]["side"] == literal & 1 and binds(schedule, literal >> 1):
            return False  # it has been taken since, because another was ruled out
    return True
