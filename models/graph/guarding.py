"""Tying a window's decisions and arcs to the options under which they hold.

A window with options has four parts of decisions, in this order:

| Part | Its guard |
|---|---|
| Orders | Both trains' uses are there |
| Transfers | Both runs are made |
| Switches | None |
| *Conditions* | One forced decision for each guard under which some arcs hold that are no matter of order |
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import kernel
from railmpc.models.graph.arcs import Arcs, Decisions
from railmpc.models.graph.layout import Layout
from railmpc.models.graph.options import Options
from railmpc.models.graph.pairs import AHEAD_LEADS, BEHIND_LEADS, BOTH_ENTERED, FIXED
from railmpc.models.graph.problem import Guards
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.switches import ALWAYS, Condition
from railmpc.models.numbering import decision_of, run_of
from railmpc.models.railway.rules import CONDITION, OPTION, PLATFORM


class Guarded(NamedTuple):
    """What a window knows of its options, besides its decisions and arcs."""

    forced: Ints  # where that does not depend on the orders in force; else OPEN
    guards: Guards | None
    optional: Bools  # of each event: it may be cancelled, so an arc from time zero holds its earliest time
    objections: dict[int, Condition]  # by decision: those that forbid their guard
    conditions: dict[tuple[int, ...], int]  # the literal of each guard that has one


class _Part(NamedTuple):
    """Some decisions with their forced sides and their guards. The literals count from the first switch."""

    decisions: Decisions
    forced: Ints
    guard_sizes: Ints
    literals: Ints


def guard_window(layout: Layout, options: Options, decisions: Decisions, arcs: Arcs) -> tuple[Decisions, Arcs, Guarded]:
    """Add the switches and conditions to the orders and transfers, and say what guards each decision."""
    count, first_switch = len(layout.stretches.start), len(decisions.kind)
    orders = _orders(layout, options, Decisions(*(column[:count] for column in decisions)))
    transfers = _transfers(layout, options, Decisions(*(column[count:] for column in decisions)))
    switches = _switches(options)

    optional = np.repeat(options.vehicles.made != ALWAYS, 2)
    conditions = _Conditions(first_switch + len(options.switches))
    conditions.guard_fixed_arcs(layout, options, arcs)
    stated = conditions.arcs_of([*options.switches.conditions, *_earliest_times(layout, options, optional)])
    simple = conditions.simple_arcs(*options.switches.simple_conditions)
    arcs = Arcs(*map(np.concatenate, zip(arcs, stated, simple, strict=True)))

    parts = (orders, transfers, switches, conditions.part(layout, arcs))
    decisions = Decisions(*map(np.concatenate, zip(*(part.decisions for part in parts), strict=True)))
    forced = np.concatenate([part.forced for part in parts])
    start = np.concatenate([[0], *(part.guard_sizes for part in parts)]).cumsum()
    literals = np.concatenate([part.literals for part in parts])
    literals += 2 * first_switch
    guards = Guards(decisions.kind == OPTION, start, literals) if options.switches else None
    return decisions, arcs, Guarded(forced, guards, optional, conditions.objections, conditions.literals)


def _orders(layout: Layout, options: Options, orders: Decisions) -> _Part:
    """An order binds if the uses of its first pair are there. Those with no side left forbid that."""
    pairs, stretches = layout.pairs, layout.stretches
    # All pairs of a stretch have the guards of its first. Only a joint's decision has more, in its last pair.
    ends = [stretches.start, stretches.stop - 1] if layout.rules.joints.after else [stretches.start]
    members = np.array([use[pair] for pair in ends for use in (pairs.ahead, pairs.behind)])
    sizes, literals = _joined(options.guard, members)
    settled, forced, impossible = _settle(layout, sizes > 0)
    for uses in members[:, impossible].T:
        objection = "{0} and {1} would meet where one of them has begun, or stays until past the horizon"
        both = run_of(layout.uses.enter[uses[:2]]).tolist()
        options.switches.forbid(options.guard[uses].ravel().tolist(), objection, *both)
    return _Part(orders._replace(settled=settled.astype(np.int64)), forced, sizes, literals)


def _settle(layout: Layout, has_guard: Bools) -> tuple[Bools, Ints, Bools]:
    """Which orders stay as they are in force, the side to which others are forced, and which have no side left.

    An order without a guard has always been there, so the orders in force already keep to what settles it. One with
    a guard may bind for the first time under a new plan, so its side is forced, unless both trains have entered.
    """
    flags = layout.stretches.settled | _flags_of_the_horizon(layout)
    by_flags = has_guard & (flags & BOTH_ENTERED == 0)
    forced = np.where(by_flags & (flags != 0), flags == BEHIND_LEADS, OPEN)
    return (flags != 0) & ~by_flags, forced, by_flags & (flags == AHEAD_LEADS | BEHIND_LEADS)


def _flags_of_the_horizon(layout: Layout) -> Ints:
    """A use that ends out of sight may go first only where the timetable has it so.

    `Events` says why that rules out a deadlock.
    """
    uses, pairs, events, seen = layout.uses, layout.pairs, layout.events, layout.observation
    flags, stop = np.zeros(len(layout.stretches.start), np.int64), seen.runs.stop
    if stop >= seen.simulated.stop:
        return flags
    # A stay that ends when its vehicle is taken ends in sight.
    ends_late = np.append(events.exposed, False)[np.minimum(uses.leave, events.zero) - events.first]
    ends_late |= (layout.rules.resources.kind[uses.resource] == PLATFORM) & (uses.last_run >= stop)
    planned = (uses.option[pairs.ahead] == 0) & (uses.option[pairs.behind] == 0)
    for first, second, flag in ((pairs.ahead, pairs.behind, BEHIND_LEADS), (pairs.behind, pairs.ahead, AHEAD_LEADS)):
        barred = ends_late[first] & ~(planned & (first < second)) & (first != second) & (pairs.decision != FIXED)
        flags[pairs.decision[barred]] |= flag
    return flags


def _transfers(layout: Layout, options: Options, transfers: Decisions) -> _Part:
    runs = np.array((transfers.first, transfers.second)) - layout.observation.runs.start
    return _Part(transfers, np.full(runs.shape[1], OPEN), *_joined(options.vehicles.made.reshape(-1, 1), runs))


def _switches(options: Options) -> _Part:
    switches = options.switches
    run, price, forced = np.array((switches.run, switches.price, switches.forced), np.int64)
    zeros = np.zeros_like(run)
    return _Part(Decisions(zeros + OPTION, run, run, price, zeros), forced, zeros, zeros[:0])


def _earliest_times(layout: Layout, options: Options, optional: Bools) -> list[Condition]:
    """An event that may be cancelled has its earliest time only if it happens. Otherwise it must cost nothing."""
    events = layout.events
    serials = events.first + np.flatnonzero(optional)
    rows = np.transpose((serials, options.made(serials), events.earliest[optional])).tolist()
    return [Condition((made,), events.zero, event, time) for event, made, time in rows]


class _Conditions:
    """Gives each guard a decision of its own, from `first` on. The arcs that hold under it go on side 0."""

    def __init__(self, first: int) -> None:
        self._first = first
        self.literals: dict[tuple[int, ...], int] = {}
        self.objections: dict[int, Condition] = {}

    def guard_fixed_arcs(self, layout: Layout, options: Options, arcs: Arcs) -> None:
        """In place: a precedence holds if both its runs are made, and a train follows itself if both uses are there."""
        fixed = np.flatnonzero(arcs.literal == FIXED)
        of_runs, of_pairs = fixed[arcs.pair[fixed] < 0], fixed[arcs.pair[fixed] >= 0]
        by_runs = np.column_stack((options.made(arcs.source[of_runs]), options.made(arcs.target[of_runs])))
        uses = (layout.pairs.ahead[arcs.pair[of_pairs]], layout.pairs.behind[arcs.pair[of_pairs]])
        by_uses = np.hstack([options.guard[use] for use in uses])
        for places, guards in ((of_runs, by_runs), (of_pairs, by_uses)):
            guarded = (guards != ALWAYS).any(axis=1)
            arcs.literal[places[guarded]] = self._literals_of(list(map(tuple, guards[guarded].tolist())))

    def arcs_of(self, stated: list[Condition]) -> Arcs:
        """An arc for each of these conditions."""
        literals = self._literals_of([one.guard for one in stated])
        self.objections |= {decision_of(its): one for one, its in zip(stated, literals, strict=True) if one.objection}
        return _arcs(literals, *np.array([one[1:4] for one in stated], np.int64).reshape(-1, 3).T)

    def simple_arcs(self, guards: list[int], *columns: list[int]) -> Arcs:
        """The same for conditions whose guard is one literal."""
        distinct, which = np.unique(np.array(guards, np.int64), return_inverse=True)
        literals = np.array([self._literal_of((guard,)) for guard in distinct.tolist()], np.int64)
        return _arcs(literals[which], *columns)

    def part(self, layout: Layout, arcs: Arcs) -> _Part:
        """The conditions as decisions. Each is named after a run that it holds up."""
        sizes = np.fromiter(map(len, self.literals), np.int64)
        zeros, about = np.zeros_like(sizes), np.full(len(sizes), layout.observation.runs.start)
        own = np.flatnonzero(arcs.literal >= 2 * self._first)
        own = own[arcs.target[own] < layout.events.zero]
        about[decision_of(arcs.literal[own]) - self._first] = run_of(arcs.target[own])
        literals = np.fromiter(chain.from_iterable(self.literals), np.int64)
        return _Part(Decisions(zeros + CONDITION, about, about, zeros, zeros), zeros, sizes, literals)

    def _literals_of(self, guards: list[tuple[int, ...]]) -> list[int]:
        literal = {guard: self._literal_of(as_key(guard)) for guard in dict.fromkeys(guards)}
        return [literal[guard] for guard in guards]

    def _literal_of(self, key: tuple[int, ...]) -> int:
        return self.literals.setdefault(key, 2 * (self._first + len(self.literals))) if key else FIXED


def _arcs(*columns: Ints | list[int]) -> Arcs:
    literal, source, target, min_s = (np.asarray(column, np.int64) for column in columns)
    return Arcs(source, target, min_s, np.zeros_like(min_s), literal, np.full_like(min_s, -1))


def as_key(guard: Iterable[int]) -> tuple[int, ...]:
    """A guard in the one form that all equal ones share."""
    return tuple(sorted(set(guard) - {ALWAYS}))


def _joined(guards: Ints, members: Ints) -> tuple[Ints, Ints]:
    """For each column of `members`, the guard that asks for all those rows of `guards`: its size, and its literals."""
    sizes, room = np.empty(members.shape[1], np.int64), np.empty(members.size * guards.shape[1], np.int64)
    return sizes, room[: _join(guards, members, sizes, room)]


@kernel
def _join(guards: Ints, members: Ints, sizes: Ints, literals: Ints) -> int:
    """Write each guard's literals in rising order and without repeats, by insertion. Give the number of all."""
    end = 0
    for decision in range(len(sizes)):
        begin = end
        for member in range(len(members)):
            for column in range(guards.shape[1]):
                literal, place = guards[members[member, decision], column], end
                while place > begin and literals[place - 1] > literal:
                    place -= 1
                if literal == ALWAYS or (place > begin and literals[place - 1] == literal):
                    continue
                for later in range(end, place, -1):
                    literals[later] = literals[later - 1]
                literals[place], end = literal, end + 1
        sizes[decision] = end - begin
    return end
