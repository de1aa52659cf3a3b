"""A window's decisions, and the arcs that hold on their sides (equations 1 to 8 and 12 to 17, as 24)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import ZERO, inner, kernel, put
from railmpc.models.graph.events import Events
from railmpc.models.graph.pairs import FIXED, Pairs, Stretches
from railmpc.models.graph.propagation import bucket_starts
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import Observation
from railmpc.models.railway.rules import TRACK, TRANSFER, Precedences, Uses
from railmpc.models.railway.runs import BARRED


class Decisions(NamedTuple):
    """The orders of the stretches, and after them the transfers that can be broken."""

    kind: Ints
    first: Ints
    second: Ints
    price: Ints
    settled: Ints  # not 0 if it stays as the orders in force have it


class Arcs(NamedTuple):
    """The event `target` is at least `min_s` + `extra_s` after `source`, if `literal` is taken or `FIXED`."""

    source: Ints
    target: Ints
    min_s: Ints
    extra_s: Ints  # what a disturbance added
    literal: Ints
    pair: Ints  # that it comes from, or -1 for a precedence


class _Apart(NamedTuple):
    """What keeps two uses apart."""

    enter: Ints  # these four are of each use
    leave: Ints
    way: Ints
    further_s: Ints  # what is added to its waits
    entering_s: Ints  # these three are `Rules.spacing` for every pair on side 0, and then for every pair on side 1
    leaving_s: Ints
    clear_s: Ints


def decisions_and_arcs(
    observation: Observation, events: Events, uses: Uses, pairs: Pairs, stretches: Stretches, restricted_s: Ints | int
) -> tuple[Decisions, Arcs]:
    """What the rules come to in a window. `restricted_s` is added to the headways behind which each use enters."""
    rules, extras, first_run = observation.network.rules, observation.extras, observation.runs.start
    precedences, kind = rules.precedences_of(observation.runs), rules.resources.kind[uses.resource]
    added_s = extras.added_to(precedences.rule, run_of(precedences.target) - first_run)
    further_s = extras.headway[run_of(uses.enter) - first_run] * (kind == TRACK) + restricted_s
    first, second = np.concatenate((pairs.ahead, pairs.behind)), np.concatenate((pairs.behind, pairs.ahead))
    apart = _Apart(uses.enter, uses.leave, uses.way, further_s, *rules.spacing(uses, first, second))
    decisions = np.empty((len(Decisions._fields), len(stretches.start) + len(added_s)), np.int64)
    arcs = np.empty((len(Arcs._fields), len(added_s) + 2 * len(first)), np.int64)
    happened = events.past[precedences.target - events.first]
    made, written = _write(stretches, pairs, kind, precedences, added_s, happened, apart, decisions, arcs)
    return Decisions(*decisions[:, :made]), Arcs(*arcs[:, :written])


@kernel
def _write(
    stretches: Stretches,
    pairs: Pairs,
    kind: Ints,
    precedences: Precedences,
    added_s: Ints,
    happened: Bools,
    apart: _Apart,
    decisions: Ints,
    arcs: Ints,
) -> tuple[int, int]:
    """Fill in the two tables, and give their lengths."""
    made, written = ZERO, ZERO
    for stretch in range(len(stretches.start)):
        runs, first_use = (stretches.first[stretch], stretches.second[stretch]), pairs.ahead[stretches.start[stretch]]
        made = put(decisions, made, (kind[first_use], *runs, 0, stretches.settled[stretch]))
    for row in range(len(added_s)):
        source, target, price = precedences.source[row], precedences.target[row], precedences.price[row]
        literal = FIXED if price == BARRED else 2 * made  # one with a price holds on side 0 of a new decision
        written = put(arcs, written, (source, target, precedences.min_s[row], added_s[row], literal, -1))
        if price != BARRED:
            made = put(decisions, made, (TRANSFER, source >> 1, target >> 1, price, 1 if happened[row] else 0))
    return made, _write_waits(pairs, apart, arcs, written)


@inner
def _write_waits(pairs: Pairs, apart: _Apart, arcs: Ints, written: int) -> int:
    """The arcs of each pair's orders, after those `written` so far. They are `Rules.waits`, which is slower."""
    enter, leave, way = apart.enter, apart.leave, apart.way
    for side in range(2):
        for pair in range(len(pairs.ahead)):
            first, second, decision = pairs.ahead[pair], pairs.behind[pair], pairs.decision[pair]
            if first == second or (side and decision == FIXED):
                continue
            if side:
                first, second = second, first
            row = side * len(pairs.ahead) + pair
            rest = (apart.further_s[second], FIXED if decision == FIXED else 2 * decision + side, pair)
            if apart.entering_s[row] > 0 and way[first] == way[second]:
                written = put(arcs, written, (enter[first], enter[second], apart.entering_s[row], *rest))
                written = put(arcs, written, (leave[first], leave[second], apart.leaving_s[row], *rest))
            else:
                written = put(arcs, written, (leave[first], enter[second], apart.clear_s[row], *rest))
    return written


@kernel
def in_delays(arcs: Arcs, first_event: int, scheduled: Ints, past: Bools, decisions: int) -> Ints:
    """The source, target, length, literal and extra of a `Problem`'s arcs, sorted by literal.

    By equation 24, an arc's length is its process time less the time that the timetable gives it. The past cannot
    change, so no arc leads there, except one that forbids its guard.
    """
    keys = arcs.literal + 1
    for arc in range(len(keys)):
        if past[arcs.target[arc] - first_event] and arcs.source[arc] != arcs.target[arc]:
            keys[arc] = 2 * decisions + 1
    free = bucket_starts(keys, 2 * decisions + 2)
    table = np.empty((5, free[2 * decisions + 1]), np.int64)
    for arc in range(len(keys)):
        if keys[arc] <= 2 * decisions:
            source, target, at = arcs.source[arc] - first_event, arcs.target[arc] - first_event, free[keys[arc]]
            length = arcs.min_s[arc] + arcs.extra_s[arc] - (scheduled[target] - scheduled[source])
            free[keys[arc]] = put(table, at, (source, target, length, arcs.literal[arc], arcs.extra_s[arc]))
    return table
