"""Tying a window's decisions and arcs to the options under which they hold.

After the orders and transfers come the switches, and then the *conditions*: one forced decision for each guard
under which some arcs hold that are no matter of order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.arcs import Arcs, Decisions
from railmpc.models.graph.events import Events
from railmpc.models.graph.options import Options, padded
from railmpc.models.graph.pairs import AHEAD_LEADS, BEHIND_LEADS, BOTH_ENTERED, FIXED, Pairs, Stretches
from railmpc.models.graph.problem import Guards
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.switches import ALWAYS, Condition
from railmpc.models.railway.control import Observation
from railmpc.models.railway.rules import CONDITION, OPTION, PLATFORM


class Guarded(NamedTuple):
    """A window's decisions and arcs with its options."""

    decisions: Decisions
    arcs: Arcs
    forced: Ints  # where that does not depend on the orders in force; else OPEN
    guards: Guards | None
    optional: Bools  # of each event: it may be cancelled, so an arc from time zero holds its earliest time
    objections: dict[int, Condition]  # by decision: those that forbid their guard
    conditions: dict[tuple[int, ...], int]  # the literal of each guard that has one


def guard_window(
    observation: Observation,
    events: Events,
    options: Options,
    pairs: Pairs,
    stretches: Stretches,
    decisions: Decisions,
    arcs: Arcs,
) -> Guarded:
    """Add the switches and conditions, and say what guards each decision."""
    switches, orders = options.switches, len(stretches.start)
    # All pairs of a stretch have the guards of its first. Only a joint's decision has more, in its last pair.
    members = (pairs.ahead[stretches.start], pairs.behind[stretches.start])
    if observation.network.rules.joints.after:
        members += (pairs.ahead[stretches.stop - 1], pairs.behind[stretches.stop - 1])  # type: ignore[assignment]
    of_orders = _tidy(np.hstack([options.guard[use] for use in members]))
    of_transfers = _tidy(np.column_stack([options.made(2 * run[orders:]) for run in decisions[1:3]]))
    settled, forced, impossible = _settle(observation, events, options, pairs, stretches, of_orders)
    for order in np.flatnonzero(impossible).tolist():
        both = [int(options.uses.enter[use[order]]) >> 1 for use in members[:2]]
        objection = "{0} and {1} would meet where one of them has begun, or stays until past the horizon"
        switches.forbid(of_orders[order].tolist(), objection, *both)

    optional = np.repeat(options.vehicles.made != ALWAYS, 2)
    first_switch = len(decisions.kind)
    first_condition = first_switch + len(switches)
    arcs, conditions, objections = _conditions(events, options, pairs, arcs, optional, first_condition)
    of_conditions = padded(list(conditions))
    about = np.full(len(of_conditions), observation.runs.start)
    conditional = arcs.literal >= 2 * first_condition
    about[(arcs.literal[conditional] >> 1) - first_condition] = arcs.target[conditional] >> 1
    runs = np.append(np.array(switches.run, np.int64), about)
    kind = np.concatenate((decisions.kind, np.full(len(switches), OPTION), np.full(len(about), CONDITION)))
    decisions = Decisions(
        kind,
        np.append(decisions.first, runs),
        np.append(decisions.second, runs),
        np.concatenate((decisions.price, np.array(switches.price, np.int64), np.zeros_like(about))),
        np.concatenate((settled, decisions.settled[orders:], np.zeros(len(runs), np.bool_))),
    )
    open_transfers = np.full(len(of_transfers), OPEN)
    forced = np.concatenate((forced, open_transfers, np.array(switches.forced, np.int64), np.zeros_like(about)))
    tables = (of_orders, of_transfers, np.empty((len(switches), 0), np.int64), of_conditions)
    start = np.append(0, np.cumsum(np.concatenate([(table != ALWAYS).sum(axis=1) for table in tables])))
    literals = np.concatenate([table[table != ALWAYS] for table in tables]) + 2 * first_switch
    guards = Guards(kind == OPTION, start, literals) if len(switches) else None
    return Guarded(decisions, arcs, forced, guards, optional, objections, conditions)


def _settle(
    observation: Observation, events: Events, options: Options, pairs: Pairs, stretches: Stretches, guards: Ints
) -> tuple[Bools, Ints, Bools]:
    """Which orders stay as they are in force, the side to which others are forced, and which have no side left.

    An order without a guard has always been there, so the orders in force already keep to what settles it. One with
    a guard may bind for the first time under a new plan, so its side is forced. A use that ends out of sight may go
    first only where the timetable has it so; `Events` says why that rules out a deadlock.
    """
    uses, stop = options.uses, observation.runs.stop
    staying = observation.network.rules.resources.kind[uses.resource] == PLATFORM
    ends_late = events.exposed[uses.leave - events.first]
    ends_late |= staying & (uses.last_run >= stop) & (stop < observation.simulated.stop)
    planned = (uses.option[pairs.ahead] == 0) & (uses.option[pairs.behind] == 0)
    flags = stretches.settled.copy()
    for first, second, flag in ((pairs.ahead, pairs.behind, BEHIND_LEADS), (pairs.behind, pairs.ahead, AHEAD_LEADS)):
        barred = ends_late[first] & ~(planned & (first < second)) & (first != second) & (pairs.decision != FIXED)
        flags[pairs.decision[barred]] |= flag
    by_flags = (guards != ALWAYS).any(axis=1) & (flags & BOTH_ENTERED == 0)
    forced = np.where(by_flags & (flags != 0), flags == BEHIND_LEADS, OPEN)
    return (flags != 0) & ~by_flags, forced, by_flags & (flags == AHEAD_LEADS | BEHIND_LEADS)


def _conditions(
    events: Events, options: Options, pairs: Pairs, arcs: Arcs, optional: Bools, first: int
) -> tuple[Arcs, dict[tuple[int, ...], int], dict[int, Condition]]:
    """The arcs with the conditions' among them, the literal of each guard, and the conditions that forbid theirs."""
    numbers: dict[tuple[int, ...], int] = {}

    def literal(guard: tuple[int, ...] | list[int]) -> int:
        return numbers.setdefault(key, 2 * (first + len(numbers))) if (key := as_key(guard)) else FIXED

    fixed = np.flatnonzero(arcs.literal == FIXED)
    of_runs, of_pairs = fixed[arcs.pair[fixed] < 0], fixed[arcs.pair[fixed] >= 0]
    by_runs = np.column_stack((options.made(arcs.source[of_runs]), options.made(arcs.target[of_runs])))
    by_uses = np.hstack([options.guard[use[arcs.pair[of_pairs]]] for use in (pairs.ahead, pairs.behind)])
    for places, guards in ((of_runs, by_runs), (of_pairs, by_uses)):
        guarded = (guards != ALWAYS).any(axis=1)
        arcs.literal[places[guarded]] = [literal(guard) for guard in guards[guarded].tolist()]

    floors = events.first + np.flatnonzero(optional)
    stated = options.switches.conditions + [
        Condition((made,), events.zero, event, time)
        for event, made, time in np.transpose((floors, options.made(floors), events.earliest[optional])).tolist()
    ]
    literals = [literal(one.guard) for one in stated]
    rows = [(one.source, one.target, one.min_s, 0, its, -1) for one, its in zip(stated, literals, strict=True)]
    objections = {its >> 1: one for one, its in zip(stated, literals, strict=True) if one.objection}
    arcs = Arcs(*np.concatenate((arcs, np.array(rows, np.int64).reshape(-1, len(arcs)).T), axis=1).copy())
    return arcs, numbers, objections


def as_key(guard: tuple[int, ...] | list[int]) -> tuple[int, ...]:
    """A guard in the one form that all equal ones share."""
    return tuple(sorted(set(guard) - {ALWAYS}))


def _tidy(guards: Ints) -> Ints:
    """The same guards, with no literal twice in one."""
    guards = np.sort(guards, axis=1)
    guards[:, 1:][guards[:, 1:] == guards[:, :-1]] = ALWAYS
    return guards
