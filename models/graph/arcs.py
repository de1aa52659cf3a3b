"""A window's decisions, and the arcs that hold on their sides (equations 1 to 8 and 12 to 17, as 24)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import kernel
from railmpc.models.graph.events import Events
from railmpc.models.graph.pairs import FIXED, Pairs, Stretches, put
from railmpc.models.graph.propagation import bucket_starts
from railmpc.models.railway.control import Observation
from railmpc.models.railway.runs import NEVER
from railmpc.models.railway.terms import TRACK, TRANSFER, Precedences, Uses, Waits

# The rows of a table of orders: the use that goes first and the one after it, on which literal, and of which pair.
_FIRST, _SECOND, _LITERAL, _PAIR = range(4)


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
    orders = _both_orders(pairs)
    waits = rules.waits(uses, orders[_FIRST], orders[_SECOND])
    arcs = _arcs(precedences, added_s, len(stretches.start), orders, waits, further_s)
    return Decisions(*_decisions(stretches, pairs.ahead, kind, precedences, events.past, events.first)), Arcs(*arcs)


@kernel
def _both_orders(pairs: Pairs) -> Ints:
    """Each pair's order on side 0, and after all those the other order of each pair that has one."""
    orders, count = np.empty((4, 2 * len(pairs.ahead)), np.int64), 0
    for side in range(2):
        for pair in range(len(pairs.ahead)):
            ahead, behind, decision = pairs.ahead[pair], pairs.behind[pair], pairs.decision[pair]
            if ahead != behind and not (side and decision == FIXED):
                first, second = (behind, ahead) if side else (ahead, behind)
                count = put(orders, count, (first, second, max(2 * decision + side, FIXED), pair))
    return orders[:, :count].copy()


@kernel
def _arcs(precedences: Precedences, added_s: Ints, decision: int, orders: Ints, waits: Waits, further_s: Ints) -> Ints:
    """The columns of `Arcs`. A transfer with a price holds on side 0 of its decision, and the first is `decision`."""
    arcs, count = np.empty((6, len(added_s) + len(waits.pair)), np.int64), 0
    for row in range(len(added_s)):
        literal = FIXED
        if precedences.price[row] != NEVER:
            literal, decision = 2 * decision, decision + 1
        wait = (precedences.source[row], precedences.target[row], precedences.min_s[row])
        count = put(arcs, count, (*wait, added_s[row], literal, -1))
    for row, order in enumerate(waits.pair):
        wait = (waits.source[row], waits.target[row], waits.min_s[row])
        count = put(arcs, count, (*wait, further_s[orders[_SECOND, order]], orders[_LITERAL, order], orders[_PAIR, order]))
    return arcs


@kernel
def _decisions(stretches: Stretches, ahead: Ints, kind: Ints, precedences: Precedences, past: Bools, zero: int) -> Ints:
    """The columns of `Decisions`. `kind` is that of each use's resource, and `zero` the serial of event 0."""
    decisions, count = np.empty((5, len(stretches.start) + len(precedences.price)), np.int64), 0
    for row in range(len(stretches.start)):
        runs = (stretches.first[row], stretches.second[row])
        count = put(decisions, count, (kind[ahead[stretches.start[row]]], *runs, 0, stretches.settled[row]))
    for row, price in enumerate(precedences.price):
        if price != NEVER:
            feeder, waiting = precedences.source[row], precedences.target[row]
            count = put(decisions, count, (TRANSFER, feeder >> 1, waiting >> 1, price, 1 if past[waiting - zero] else 0))
    return decisions[:, :count].copy()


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
