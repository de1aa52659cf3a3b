"""A bound on what a set of conflicts is still to cost, from a *probe* of each of their ways out.

**Why the bound holds.** Every plan takes one way out of each conflict, and is then at least as late as that way's
probe showed. But delays combine by max, so the costs of two conflicts do not add up: both may make the same event
late. We therefore share out the lateness. Each second of each event goes to one conflict at most, and a conflict
*claims* a sum only if each of its ways causes that much in seconds that went to it. Whichever ways a plan takes, it
pays every claim, and no second twice. So the cost so far plus all the claims is a lower bound.

**Example.** X before Y makes Y 90 s late at two events, and Y before X makes X 150 s late at two. The conflict claims
180: seconds 0 to 90 of Y's events, and seconds 0 to 90 of X's. If one way out of a second conflict makes Y 100 s late
at both events, only 2 × 10 of that is left to claim.

**Which seconds.** Any choice gives a true bound, but a good one gives a higher. A conflict's cheapest way has no second
to spare, while its dearer ways have. So the seconds that some cheapest way causes are *scarce*, and are claimed last.
If the second conflict's cheapest way made X 60 s late, the first would claim X's seconds 60 to 150, and leave the rest.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from railmpc.models.compiled import inner
from railmpc.mpc.search.schedule import Records, record

# A way adds `cost` by the moves from `begin` to `end`. Of that, `free` was unclaimed when its conflict's turn came.
WAY = record("literal begin end", "cost free")
# A conflict has the ways from `begin` to `end`, the cheapest first. Those with the most to `spare` claim first.
CONFLICT = record("begin end", "spare")
# Of an event: its seconds up to `scarce` are the scarce ones. The unclaimed are those from `low` to there, and those
# from `high` on. Each sharing has a number, its `turn`, and nothing is claimed of an event that has another.
SECONDS = record("turn", "low scarce high weight")


@inner
def unclaimed_from(events: Records, seconds: Records, event: int, turn: int) -> float:
    """The time from which all of an event's seconds cost something, and are still free."""
    its = seconds[event]
    return its["high"] if its["turn"] == turn else max(events[event]["time"], events[event]["due"])


@inner
def claim_until(events: Records, seconds: Records, event: int, time: float, turn: int) -> None:
    """Leave an event only the seconds after this time."""
    its = seconds[event]
    its["low"] = its["scarce"] = its["high"] = time
    its["weight"], its["turn"] = events[event]["weight"], turn


@inner
def claimed_between(seconds: Records, event: int, since: float, until: float, turn: int) -> float:
    """How many of an event's costly seconds between two times have been claimed."""
    its = seconds[event]
    if its["turn"] != turn:
        return 0.0
    return max(0.0, min(its["low"], until) - since) + max(0.0, min(its["high"], until) - max(since, its["scarce"]))


@inner
def share_out(events: Records, conflicts: Records, ways: Records, moves: Records, seconds: Records, turn: int) -> float:
    """The sum of the conflicts' claims. Afterwards `seconds` has what is left of each event that was moved."""
    for move in moves:
        event = move["event"]
        if seconds[event]["turn"] != turn:
            claim_until(events, seconds, event, unclaimed_from(events, seconds, event, turn), turn)
    for conflict in conflicts:
        cheapest = ways[conflict["begin"]]
        for place in range(cheapest["begin"], cheapest["end"]):
            its = seconds[moves[place]["event"]]
            its["scarce"] = its["high"] = max(its["scarce"], moves[place]["time"])
    total = 0.0
    for conflict in conflicts:
        its_ways, claim = ways[conflict["begin"] : conflict["end"]], np.inf
        for way in its_ways:
            if claim > 0:
                way["free"] = unclaimed(way, moves, seconds)
                claim = min(claim, way["free"])
        total += claim
        for way in its_ways:
            if claim > 0 and way["cost"] < np.inf:
                _claim(way, claim, moves, seconds)
    return total


@inner
def unclaimed(way: Any, moves: Records, seconds: Records) -> float:
    """The cost of the seconds that a way causes and that no conflict has claimed."""
    scarce, others = _unclaimed_by_kind(way, moves, seconds)
    return scarce + others if way["cost"] < np.inf else np.inf


@inner
def _unclaimed_by_kind(way: Any, moves: Records, seconds: Records) -> tuple[float, float]:
    scarce, others = 0.0, 0.0
    for place in range(way["begin"], way["end"]):
        its, time = seconds[moves[place]["event"]], moves[place]["time"]
        scarce += its["weight"] * max(0.0, min(time, its["scarce"]) - its["low"])
        others += its["weight"] * max(0.0, time - its["high"])
    return scarce, others


@inner
def _claim(way: Any, claim: float, moves: Records, seconds: Records) -> None:
    """Give a way's conflict enough of the seconds that it causes, the same share at each event."""
    scarce, others = _unclaimed_by_kind(way, moves, seconds)
    # Seconds that two ways of the conflict cause serve both, so this way may have part of the claim already.
    missing = claim - (way["free"] - scarce - others)
    if missing <= 0:
        return
    of_others, of_scarce = _share(missing, others), _share(missing - others, scarce)
    for place in range(way["begin"], way["end"]):
        its, time = seconds[moves[place]["event"]], moves[place]["time"]
        its["low"] += of_scarce * max(0.0, min(time, its["scarce"]) - its["low"])
        its["high"] += of_others * max(0.0, time - its["high"])


@inner
def _share(wanted: float, there: float) -> float:
    """How much of what is there it takes, from 0 to 1."""
    if wanted <= 0:
        return 0.0
    return wanted / there if wanted < there else 1.0
