"""A window's decisions, and the arcs that hold on their sides (equations 1 to 8 and 12 to 17, as 24)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import ZERO, kernel
from railmpc.models.graph.events import Events
from railmpc.models.graph.pairs import FIXED, Pairs, Stretches, put
from railmpc.models.graph.propagation import bucket_starts
from railmpc.models.railway.control import Observation
from railmpc.models.railway.runs import NEVER
from railmpc.models.railway.terms import TRACK, TRANSFER, Precedences, Uses, Waits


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


def decisions_and_arcs(
    observation: Observation, events: Events, uses: Uses, pairs: Pairs, stretches: Stretches, restricted_s: Ints | int
) -> tuple[Decisions, Arcs]:
    """What the rules come to in a window. `restricted_s` is added to the headways behind which each use enters."""
    rules, extras, first_run = observation.network.rules, observation.extras, observation.runs.start
    precedences, kind = rules.precedences_of(observation.runs), rules.resources.kind[uses.resource]
    added_s = extras.added_to(precedences.rule, (precedences.target >> 1) - first_run)
    further_s = extras.headway[(uses.enter >> 1) - first_run] * (kind == TRACK) + restricted_s
    orders = np.empty((4, 2 * len(pairs.ahead)), np.int64)
    first, second, literal, pair = orders[:, : _write_orders(pairs, orders)]
    waits = rules.waits(uses, first, second)
    decisions = np.empty((len(Decisions._fields), len(stretches.start) + len(added_s)), np.int64)
    arcs = np.empty((len(Arcs._fields), len(added_s) + len(waits.pair)), np.int64)
    happened = events.past[precedences.target - events.first]
    count = _write_precedences(precedences, added_s, happened, len(stretches.start), decisions, arcs)
    _write_waits(waits, further_s[second], literal, pair, len(added_s), arcs)
    kinds, firsts, seconds, prices, settled = decisions[:, : len(stretches.start)]
    kinds[:], prices[:] = kind[pairs.ahead[stretches.start]], 0
    firsts[:], seconds[:], settled[:] = stretches.first, stretches.second, stretches.settled
    return Decisions(*decisions[:, :count]), Arcs(*arcs)


@kernel
def _write_orders(pairs: Pairs, orders: Ints) -> int:
    """Each pair's order on side 0, and after all those its other order if it has one. Gives their number.

    An order is the use that goes first, the one that goes second, its literal, and the pair.
    """
    count = ZERO
    for side in range(2):
        for pair in range(len(pairs.ahead)):
            ahead, behind, decision = pairs.ahead[pair], pairs.behind[pair], pairs.decision[pair]
            if ahead != behind and not (side and decision == FIXED):
                first, second = (behind, ahead) if side else (ahead, behind)
                count = put(orders, count, (first, second, FIXED if decision == FIXED else 2 * decision + side, pair))
    return count


@kernel
def _write_precedences(
    precedences: Precedences, added_s: Ints, happened: Bools, count: int, decisions: Ints, arcs: Ints
) -> int:
    """An arc for each. One with a price holds on side 0 of a new decision, after the `count` so far, which it gives."""
    for row in range(len(added_s)):
        source, target, price = precedences.source[row], precedences.target[row], precedences.price[row]
        put(
            arcs,
            row,
            (source, target, precedences.min_s[row], added_s[row], FIXED if price == NEVER else 2 * count, -1),
        )
        if price != NEVER:
            count = put(decisions, count, (TRANSFER, source >> 1, target >> 1, price, 1 if happened[row] else 0))
    return count


@kernel
def _write_waits(waits: Waits, further_s: Ints, literal: Ints, pair: Ints, count: int, arcs: Ints) -> None:
    """An arc for each, after the `count` so far. The other arrays have an entry for each order."""
    for row in range(len(waits.pair)):
        order, events = waits.pair[row], (waits.source[row], waits.target[row])
        count = put(arcs, count, (*events, waits.min_s[row], further_s[order], literal[order], pair[order]))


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
