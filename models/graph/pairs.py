"""Which uses of a window meet on a resource, and which of those pairs are one decision.

Every two uses of a resource are a *pair*, and one of them goes first. Two trains keep their order across a halt
(rule 5), so their pairs on both sides of it form a *stretch*, which is one decision. For example, if X and Y run
from A through the halt B to C, their pairs on A–B and B–C are a stretch, and side 1 puts Y first on both.

A decision is settled once a train has entered its stretch. It also is while the stretch reaches past the horizon,
since timetable order holds there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import ZERO, inner, kernel, put
from railmpc.models.errors import InputError
from railmpc.models.graph.propagation import bucket
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import NOT_YET, Observation
from railmpc.models.railway.rules import Uses

FIXED = -1
MAX_PAIRS = 20_000_000
# What settles an order, as flags that can be combined. With the first two together, no order is possible.
AHEAD_LEADS, BEHIND_LEADS, BOTH_ENTERED = 1, 2, 4


class Pairs(NamedTuple):
    """Places among the window's uses. On side 0 of `decision`, `ahead` goes first.

    A use that is paired with itself has no order to keep: it only lends its decision its guard.
    """

    ahead: Ints
    behind: Ints
    decision: Ints  # or FIXED, for two uses by one train


class Stretches(NamedTuple):
    """Decision `d` owns the pairs from `start[d]` to `stop[d]`. Side 0 is the timetable order of the first."""

    first: Ints  # the serials of the runs where the stretch begins, which may lie outside the window
    second: Ints
    start: Ints
    stop: Ints
    settled: Ints  # flags, or 0


class _Cycle(NamedTuple):
    """The uses of cycle 0, for following a stretch out of the window."""

    resource: Ints
    enter: Ints
    before: Ints
    after: Ints
    runs: int


class _Sight(NamedTuple):
    """The observed runs are the serials from `low` to `high`, and the simulated ones from `begin` to `end`."""

    low: int
    high: int
    begin: int
    end: int
    departed: Bools
    first_use: int
    place: Ints  # among the window's uses, of each serial from `first_use` on; or -1


def find_pairs(observation: Observation, uses: Uses, begun: Bools) -> tuple[Pairs, Stretches]:
    """The pairs among a window's uses, which are sorted by serial. `begun` marks those whose holder has entered."""
    rules, runs = observation.network.rules, observation.network.runs
    start, members, count, place = _index(uses.serial, uses.resource, len(rules.resources.kind))
    if count > MAX_PAIRS:
        raise InputError(
            f"{count:,} pairs of runs share a resource in this window, and the limit is {MAX_PAIRS:,}: "
            "take a shorter horizon"
        )
    first_use = int(uses.serial[0]) if len(begun) else 0
    low, high, simulated = observation.runs.start, observation.runs.stop, observation.simulated
    sight = _Sight(low, high, simulated.start, simulated.stop, observation.departure != NOT_YET, first_use, place)
    cycle = _Cycle(rules.uses.resource, rules.uses.enter, rules.uses.before, rules.uses.after, len(runs))
    # Opposing trains that would cross within a stretch each find it once, so there is room for every pair twice.
    pair_rows, stretch_rows = np.empty((3, 2 * count), np.int64), np.empty((5, count), np.int64)
    count, made, clash = _pairs(cycle, sight, uses, begun, start, members, pair_rows, stretch_rows)
    pairs, stretches = Pairs(*pair_rows[:, :count]), Stretches(*stretch_rows[:, :made])
    if clash:
        one, other = run_of(int(uses.enter[pairs.ahead[-1]])), run_of(int(uses.enter[pairs.behind[-1]]))
        raise InputError(
            f"timetable.csv: {runs.train_of(one)} and {runs.train_of(other)} change order before "
            f"{runs.place_of(one)}, where trains cannot; make that place a station, or change their times"
        )
    return pairs, stretches


@kernel
def _index(serial: Ints, resource: Ints, resources: int) -> tuple[Ints, Ints, int, Ints]:
    """Each resource's uses as `bucket` gives them, the number of pairs, and the `place` of a `_Sight`."""
    start, members = bucket(resource, resources)
    count, place = 0, np.full(serial[-1] - serial[0] + 1 if len(serial) else 0, -1, np.int64)
    for use in range(len(serial)):
        place[serial[use] - serial[0]] = use
        count += start[resource[use] + 1] - start[resource[use]] - 1
    return start, members, count // 2, place


@kernel
def _pairs(
    cycle: _Cycle, sight: _Sight, uses: Uses, begun: Bools, start: Ints, members: Ints, pairs: Ints, stretches: Ints
) -> tuple[int, int, bool]:
    """Fill in the two tables. Give their lengths, and whether the plan has the last pair change order in its stretch.

    Every two uses of each resource are visited once. A pair is written only with its whole stretch, when the
    stretch's first pair in the window is visited. So no pair is missed, and a decision's pairs lie side by side.
    """
    count, made = ZERO, ZERO
    for resource in range(len(start) - 1):
        for slot in range(start[resource], start[resource + 1]):
            for later in range(slot + 1, start[resource + 1]):
                ahead, behind, begin = members[slot], members[later], count
                if uses.holder[ahead] == uses.holder[behind]:
                    continue  # two parts of one stay
                if uses.leg[ahead] == uses.leg[behind]:
                    count = put(pairs, count, (ahead, behind, FIXED))
                    continue
                if not (uses.before[ahead] or uses.after[ahead]):  # no halt at either end: a stretch of one pair
                    count = put(pairs, count, (ahead, behind, made))
                    runs = (uses.enter[ahead] >> 1, uses.enter[behind] >> 1)
                    made = put(stretches, made, (*runs, begin, count, _by_entering(begun[ahead], begun[behind])))
                    continue
                a, b, same_way = uses.serial[ahead], uses.serial[behind], uses.way[ahead] == uses.way[behind]
                earlier_a, earlier_b = _neighbour(cycle, a, b, same_way, False)
                if earlier_a != a and _place(sight, earlier_a) >= 0 and _place(sight, earlier_b) >= 0:
                    continue  # not the stretch's first pair in the window
                planned = uses.option[ahead] == 0 and uses.option[behind] == 0
                count, clash = _put_stretch(cycle, sight, a, b, same_way, planned, pairs, count, made)
                if clash:
                    return count, made, True
                first, second, settled = _survey(cycle, sight, a, b, same_way)
                made = put(stretches, made, (first, second, begin, count, settled))
    return count, made, False


@inner
def _put_stretch(
    cycle: _Cycle, sight: _Sight, a: int, b: int, same_way: bool, planned: bool, pairs: Ints, count: int, decision: int
) -> tuple[int, bool]:
    """Write the pairs from the uses `a` and `b` on, as far as the window has them, and give the new count.

    Serials are in timetable order, so a pair with `a > b` shows that the plan has the two trains change order.
    """
    while _place(sight, a) >= 0 and _place(sight, b) >= 0:
        count = put(pairs, count, (_place(sight, a), _place(sight, b), decision))
        if a > b and planned:
            return count, True
        next_a, next_b = _neighbour(cycle, a, b, same_way, True)
        if next_a == a:
            break
        a, b = next_a, next_b
    return count, False


@inner
def _place(sight: _Sight, serial: int) -> int:
    return sight.place[serial - sight.first_use] if 0 <= serial - sight.first_use < len(sight.place) else -1


@inner
def _neighbour(cycle: _Cycle, a: int, b: int, same_way: bool, onward: bool) -> tuple[int, int]:
    """The pair across the halt that the use `a` reaches next (or came from); `a, b` where the stretch ends."""
    size = len(cycle.resource)
    x = a + (cycle.after if onward else cycle.before)[a % size]
    y = b + (cycle.after if onward == same_way else cycle.before)[b % size]
    return (x, y) if x != a and y != b and cycle.resource[x % size] == cycle.resource[y % size] else (a, b)


@inner
def _survey(cycle: _Cycle, sight: _Sight, a: int, b: int, same_way: bool) -> tuple[int, int, int]:
    """The runs of the first pair of the stretch through the uses `a` and `b`, and what settles its order."""
    x, y = _neighbour(cycle, a, b, same_way, False)
    while x != a:
        a, b = x, y
        x, y = _neighbour(cycle, a, b, same_way, False)
    first, second, settled = _run(cycle, a), _run(cycle, b), 0
    while True:
        one, other = _run(cycle, a), _run(cycle, b)
        # Timetable order holds before the simulation and beyond the horizon. The orders in force need not show it,
        # since they may have the two trains on different tracks.
        before = min(one, other) < sight.begin
        if not before:
            settled |= _by_entering(_has_left(sight, one), _has_left(sight, other))
        if before or sight.high <= max(one, other) < sight.end:
            settled |= AHEAD_LEADS if one < other else BEHIND_LEADS
        x, y = _neighbour(cycle, a, b, same_way, True)
        if x == a:
            return first, second, settled
        a, b = x, y


@inner
def _run(cycle: _Cycle, use: int) -> int:
    laps, row = divmod(use, len(cycle.enter))
    return laps * cycle.runs + (cycle.enter[row] >> 1)


@inner
def _has_left(sight: _Sight, run: int) -> bool:
    return run < sight.low or (run < sight.high and sight.departed[run - sight.low])


@inner
def _by_entering(ahead: bool, behind: bool) -> int:
    return BOTH_ENTERED if ahead and behind else AHEAD_LEADS if ahead else BEHIND_LEADS if behind else 0
