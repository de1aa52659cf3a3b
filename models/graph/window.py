"""From what a controller sees to a `Problem`, and between that problem's choices and orders."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.arcs import Decisions, decisions_and_arcs, in_delays
from railmpc.models.graph.flips import flip
from railmpc.models.graph.guarding import Guarded, as_key, guard_window
from railmpc.models.graph.layout import Layout
from railmpc.models.graph.open_conflicts import OpenConflict, open_conflicts
from railmpc.models.graph.pairs import FIXED
from railmpc.models.graph.problem import UNBOUNDED, Problem, checked_choice, replace_unchecked, unchecked
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.switches import ALWAYS
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import Extras, Observation, Orders
from railmpc.models.railway.itinerary import Itinerary, itinerary_of
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import ADDED, OPTION, PLATFORM, TRANSFER

WHOLLY_EXTRA = 2**40  # the `extra` of an arc that is no rule of the railway: without it, the arc never binds


@dataclass(frozen=True, eq=False, repr=False)
class Window:
    """The rescheduling problem of some runs. Event 2i is the departure of `runs[i]`, and 2i + 1 its arrival.

    The problem's times are delays, so add `scheduled` for seconds from time 0. Decision `d` is named by `kind[d]`
    and the serials `first[d]` and `second[d]`, alike in every window. Side 0 is timetable order, or transfer kept.
    Where runs can be cancelled, or moved off a restricted track, further events follow: first one that stands at
    time 0, and then some for each vehicle that could be handed over.
    """

    network: Network
    runs: range
    problem: Problem
    scheduled: Ints
    past: Bools  # of each event: it has happened, so it is pinned, costs nothing and has no arcs in
    extra: Ints  # of each arc: the part of its length that a disturbance or an edit added
    kind: Ints
    first: Ints
    second: Ints
    layout: Layout
    guarded: Guarded | None
    loosened: bool = False  # an edit has dropped or shortened an arc, so the paths of stored tiers do not hold

    @property
    def observation(self) -> Observation:
        """What the window was made from."""
        return self.layout.observation

    def choice(self, orders: Orders) -> Ints:
        """The choice that complete orders make. Orders against the rules are refused, with the reason."""
        layout, pairs, forced = self.layout, self.layout.pairs, self.problem.forced
        swapped = layout.swapped(orders)
        choice, unknown = _choice(layout, self.kind, self.first, self.second, swapped, orders)
        for feeder, run in unknown:
            if feeder in self.runs and run in self.runs and not self.past[2 * (run - self.runs.start)]:
                raise InputError(f"{self._name(feeder)} has no transfer to {self._name(run)} that can be broken")
        choice = np.where(forced == OPEN, choice, forced)
        wrong = swapped != np.append(choice, 0)[pairs.decision]
        if self.guarded and layout.options:
            layout.options.vehicles.require_allowed(choice[self.kind == OPTION])
            binds, present = np.append(self.problem.binding(choice) != OPEN, True), layout.present(orders)
            for decision, condition in self.guarded.objections.items():
                if binds[decision]:
                    raise InputError(condition.objection.format(*map(self._name, condition.about)))
            wrong &= (
                binds[pairs.decision] & present[pairs.ahead] & present[pairs.behind] & (pairs.ahead != pairs.behind)
            )
        for pair in np.flatnonzero(wrong)[:1]:
            ends = [run_of(int(layout.uses.enter[use[pair]])) for use in (pairs.ahead, pairs.behind)]
            one, other = ends[::-1] if swapped[pair] else ends
            raise InputError(f"{self._name(one)} cannot go before {self._name(other)}: {self._why_not(pair)}")
        return choice

    def sides(self, orders: Orders) -> Ints:
        """The side of each decision that complete orders ask for, whether or not the rules allow it."""
        return _choice(self.layout, self.kind, self.first, self.second, self.layout.swapped(orders), orders)[0]

    def check(self, orders: Orders) -> Ints:
        """The delays that complete orders lead to. Orders that break a rule or would deadlock are refused."""
        choice = self.choice(orders)
        times = self.with_holds(orders.not_before).problem.propagate(choice)
        if times is None:
            events, size = self.problem.source[self.problem.circuit(choice)], 2 * len(self.runs)
            names = dict.fromkeys(self._name(self.runs.start + run_of(int(event))) for event in events if event < size)
            raise InputError(f"these runs would wait for each other for ever: {', '.join(list(names)[:12])}")
        return times

    def orders(self, choice: Ints, times: Ints) -> Orders:
        """The orders that carry out a choice, given the delays that it leads to. They hold no train."""
        size, seen, options = 2 * len(self.runs), self.observation, self.layout.options
        choice = checked_choice(choice, len(self.kind))
        if np.shape(times) != self.scheduled.shape:
            raise InputError(f"orders need a time for each of the {len(self.scheduled)} events, as `propagate` gives")
        expected = times[:size] + self.scheduled[:size]
        waiting = (~self.past[:size:2]).nonzero()[0]
        sequence = self.runs.start + waiting[expected[::2][waiting].argsort(kind="stable")]
        given_up = ((self.kind == TRANSFER) & (choice == 1)).nonzero()[0]
        given_up = given_up[~self.past[2 * (self.second[given_up] - self.runs.start)]]
        broken = frozenset(zip(self.first[given_up].tolist(), self.second[given_up].tolist(), strict=True))
        orders = Orders(sequence, broken, (expected[::2], expected[1::2]), not_before={})
        if options is None:
            return orders
        sides = choice[self.kind == OPTION].clip(0)
        (platforms, tracks), (cancelled, vehicles) = options.routes.orders(sides), options.vehicles.orders(sides)
        orders = replace(orders, platforms=platforms, tracks=tracks, cancelled=cancelled, vehicles=vehicles)
        return replace(
            orders,
            sequence=sequence[~np.isin(sequence, list(seen.cancelled))],
            stays=self.layout.stays_by_time(expected, self.layout.present(orders)),
        )

    def conflicts(self, choice: Ints | None = None, until: float = math.inf) -> list[OpenConflict]:
        """Where a train waits for another under a choice, by default that in force, and an order can change it.

        They are sorted by time. With `until`, only those that must be settled before that time are listed.
        """
        return open_conflicts(self, self._complete(choice), until)

    def flip(self, conflict: OpenConflict | int, choice: Ints | None = None) -> Ints | None:
        """The choice in which a conflict, or a decision, goes the other way, with all decisions that depend on it.

        It starts from `choice`, by default that in force. `None` says that the flip would deadlock, or comes too late.
        """
        decision = conflict.decision if isinstance(conflict, OpenConflict) else conflict
        if not isinstance(decision, int | np.integer) or not 0 <= decision < len(self.kind):
            raise InputError(f"flip needs one of this window's conflicts, or a decision below {len(self.kind)}")
        return flip(self, self._complete(choice), int(decision))

    def _complete(self, choice: Ints | None) -> Ints:
        if choice is None:
            assert self.problem.in_force is not None
            return self.problem.in_force
        choice = checked_choice(choice, len(self.kind))
        if OPEN in choice:
            raise InputError("the choice must give each decision 0 or 1")
        return choice

    def not_before(self, times: Ints) -> Window:
        """The same window, where the runs' events that are still to come wait at least until these times."""
        problem, size = self.problem, len(times)
        least = np.where(self.past[:size], -UNBOUNDED, times - self.scheduled[:size])
        earliest, length = problem.earliest.copy(), problem.length
        if self.guarded and len(earliest) > size:
            floors, length = np.flatnonzero((problem.source == size) & (problem.target < size)), length.copy()
            length[floors] = np.maximum(length[floors], least[problem.target[floors]])
            least[self.guarded.optional] = -UNBOUNDED
        earliest[:size] = np.maximum(earliest[:size], least)
        return replace(self, problem=replace_unchecked(problem, earliest=earliest, length=length))

    def with_holds(self, holds: Mapping[int, int] | None) -> Window:
        """The same window, where these runs do not leave before these times."""
        if not holds:
            return self
        times = np.full(2 * len(self.runs), -UNBOUNDED // 2)
        times[2 * (np.array(list(holds)) - self.runs.start)] = list(holds.values())
        return self.not_before(times)

    def subjects(self) -> Ints:
        """For each decision, the first of those that one order settles together, or -1 if no order is about it.

        That is the decision itself, except among the switches of one choice of platform or track.
        """
        subject = np.where(self.kind < OPTION, np.arange(len(self.kind)), -1)
        if self.layout.options:
            switches = np.flatnonzero(self.kind == OPTION)
            subject[switches] = np.append(switches, -1)[self.layout.options.subjects()]
        return subject

    def handovers(self) -> Bools:
        """Which decisions are about whether a train takes the vehicle of another."""
        marked = np.zeros(len(self.kind), np.bool_)
        if self.layout.options:
            marked[np.flatnonzero(self.kind == OPTION)[self.layout.options.vehicles.handover_switches]] = True
        return marked

    def route_switches(self) -> Ints:
        """The decisions that choose a platform or a track."""
        options = self.layout.options
        return np.flatnonzero(self.kind == OPTION)[options.routes.switches()[0] if options else []]

    def literal_made(self, serial: int) -> int | None:
        """The literal under which a run is made, or `None` if it cannot be cancelled."""
        options = self.layout.options
        literals = self._of_switches([int(options.vehicles.made[serial - self.runs.start])] if options else [])
        return literals[0] if literals else None

    def platform_literals(self, event: int) -> dict[str, list[int]]:
        """For each platform that is open to the train at one of the window's events, the literals that choose it."""
        if self.layout.options is None:
            return {}
        routes, (kinds, names) = self.layout.options.routes, self.network.rules.resources
        there = (np.array((routes.uses.enter, routes.uses.leave)) == 2 * self.runs.start + event).any(axis=0)
        uses = np.flatnonzero(there & (kinds[routes.uses.resource] == PLATFORM))
        guards = {names[routes.uses.resource[use]]: routes.guard[use].tolist() for use in uses}
        # A platform is taken if its own switch is off, and that of every cheaper one is on.
        return {
            name: self._of_switches([*own, *(on for on, _ in guards.values() if on < max(own))])
            for name, own in guards.items()
        }

    def rivals(self, event: int) -> set[int]:
        """The window's events at which another train enters what a train enters at this one."""
        enters, pairs = self.layout.uses.enter - 2 * self.runs.start, self.layout.pairs
        ahead, behind = enters[pairs.ahead], enters[pairs.behind]
        return {*behind[ahead == event].tolist(), *ahead[behind == event].tolist()}

    def _of_switches(self, literals: list[int]) -> list[int]:
        """The problem's literals for those of the options, which count from the first switch."""
        first = int(np.argmax(self.kind == OPTION))
        return [2 * first + literal for literal in literals if literal != ALWAYS]

    def run_event(self, event: int) -> int:
        """The event itself, or for one at which a vehicle leaves its platform, the arrival that brought it."""
        if event < 2 * len(self.runs) or not self.layout.options:
            return event
        released, first = self.layout.options.vehicles.released, 2 * self.runs.start
        return next((2 * giver + 1 - first for giver, its in released.items() if its - first == event), event)

    def with_problem(self, edited: Problem) -> Window:
        """The window with an edited problem, whose first events and decisions are still the window's."""
        if not isinstance(edited, Problem):
            raise InputError(f"an edit must give a Problem, not {type(edited).__name__}")
        before, edited = self.problem, replace(edited)  # checked again, since its arrays may have been written to
        events, decisions = len(edited.earliest) - len(before.earliest), len(edited.price) - len(before.price)
        if min(events, decisions) < 0 or edited.in_force is None or (edited.guards is None) != (before.guards is None):
            raise InputError("an edit must keep the window's events, decisions, guards and choice in force")
        scheduled, past = np.pad(self.scheduled, (0, events)), np.pad(self.past, (0, events))
        was = _matching_arcs(edited, before)
        kept = was >= 0
        for event in edited.target[~kept & past[edited.target] & (edited.source != edited.target)][:1]:
            raise InputError(f"event {event} has happened, so no arc may lead to it: leave out those in `window.past`")
        longer = edited.length[kept] - before.length[was[kept]]
        extra = np.full(len(was), WHOLLY_EXTRA)
        extra[kept] = self.extra[was[kept]] + longer
        loosened = self.loosened or len(longer) < len(before.length) or bool((longer < 0).any())
        kind = np.pad(self.kind, (0, decisions), constant_values=ADDED)
        first, second = np.pad((self.first, self.second), ((0, 0), (0, decisions)), constant_values=self.runs.start)
        described = {"scheduled": scheduled, "past": past, "kind": kind, "first": first, "second": second}
        return replace(self, problem=edited, extra=extra, loosened=loosened, **described)

    def literals_of(self, uses: Ints) -> Ints:
        """For some of the layout's uses that have restrictions, the literal of the arcs that those put on them."""
        if self.guarded is None or self.layout.options is None:
            return np.full_like(uses, FIXED)
        guards = self.layout.options.guard[uses].tolist()
        return np.array([self.guarded.conditions.get(as_key(guard), FIXED) for guard in guards], np.int64)

    def itinerary(self, orders: Orders) -> Itinerary:
        """The platforms, tracks and vehicles that complete orders give the runs."""
        taken, cancelled = self.layout.routes_taken(orders), orders.cancelled or ()
        return itinerary_of(self.network.rules, self.runs, taken, cancelled, orders.vehicles or {})

    def _name(self, serial: int) -> str:
        return f"{self.network.runs.train_of(serial)} on {self.network.runs.place_of(serial)}"

    def _why_not(self, pair: int) -> str:
        decision = self.layout.pairs.decision[pair]
        if decision == FIXED:
            return "a train makes its runs in their order"
        if self.problem.forced[decision] == OPEN:
            return "trains cannot change order at a halt or junction"
        return "one of them has entered that stretch, or it reaches past the horizon"

    def __repr__(self) -> str:
        return f"<Window of {self.network.name}: {len(self.runs)} runs, {len(self.kind)} decisions>"


def build_window(network: Network, runs: range, extras: Extras | None = None) -> Window:
    """The problem before the first of `runs` departs, with `extras` known and timetable order in force."""
    return window_of(Observation.before(network, runs, extras))


def window_of(observation: Observation) -> Window:
    """The problem that an observation poses. Its times are delays in seconds: add the window's `scheduled`."""
    network, serials, layout = observation.network, observation.runs, Layout(observation)
    events, options, weight = layout.events, layout.options, layout.events.weight
    restricted_s = options.extra_s if options else 0
    decisions, arcs = decisions_and_arcs(observation, events, layout.uses, layout.pairs, layout.stretches, restricted_s)
    scheduled, past, earliest, guarded = events.scheduled, events.past, events.earliest - events.scheduled, None
    latest = np.full(len(past), UNBOUNDED)
    if options:
        decisions, arcs, guarded = guard_window(layout, options, decisions, arcs)
        earliest[guarded.optional] = earliest[guarded.optional].clip(max=0)
        if (arcs.source == events.zero).any():
            further = np.array([(0, 0, UNBOUNDED), *options.switches.auxiliary]).T
            scheduled, earliest, latest = map(np.append, (scheduled, earliest, latest), further)
            weight = np.append(weight, np.zeros(further.shape[1]))
            past = np.append(past, np.arange(further.shape[1]) == 0)
    source, target, length, literal, extra = in_delays(arcs, events.first, scheduled, past, len(decisions.kind))
    del arcs  # in a large window, they are a good part of the memory
    in_force, forced = _in_force(layout, decisions, guarded)
    due = np.full(len(past), network.grace_s)
    price, guards = decisions.price.astype(float), guarded.guards if guarded else None
    problem = unchecked(earliest, latest, due, weight, source, target, length, literal, price, forced, in_force, guards)
    return Window(network, serials, problem, scheduled, past, extra, *decisions[:3], layout, guarded)


@lru_cache(maxsize=1)
def shared_window(observation: Observation) -> Window:
    """The window of a step, built once for the controller and the dispatcher. Neither may change its arrays."""
    return window_of(observation)


def _matching_arcs(edited: Problem, before: Problem) -> Ints:
    """For each edited arc, the arc from before with the same ends and literal, or -1. None is matched twice."""
    events = len(edited.earliest)
    new, old = ((problem.literal * events + problem.source) * events + problem.target for problem in (edited, before))
    new_order, old_order = new.argsort(kind="stable"), old.argsort(kind="stable")
    new, old = new[new_order], old[old_order]
    # The k-th of several equal arcs is matched with the k-th from before.
    place = np.searchsorted(old, new) + np.arange(len(new)) - np.searchsorted(new, new)
    found = place < np.searchsorted(old, new, side="right")
    was = np.full(len(new), -1)
    was[new_order[found]] = old_order[place[found]]
    return was


def _in_force(layout: Layout, decisions: Decisions, guarded: Guarded | None) -> tuple[Ints, Ints]:
    """The choice that the orders in force make, and the part of it that can no longer change."""
    orders = layout.observation.orders
    in_force, _ = _choice(layout, *decisions[:3], layout.swapped(orders), orders)
    if guarded is None:
        return in_force, np.where(decisions.settled, in_force, OPEN)
    forced = np.where(decisions.settled, in_force, guarded.forced)
    return np.where(forced == OPEN, in_force, forced), forced


def _choice(
    layout: Layout, kind: Ints, first: Ints, second: Ints, swapped: Bools, orders: Orders
) -> tuple[Ints, set[tuple[int, int]]]:
    """The side of each decision, and those of the broken transfers that are no decision here."""
    choice, unknown = np.zeros(len(kind), np.int64), set(orders.broken)
    choice[: len(layout.stretches.start)] = swapped[layout.stretches.start]
    if unknown:
        transfers = np.flatnonzero(kind == TRANSFER)
        if len(transfers) > 200:  # with passengers there are thousands, and few of their trains leave a feeder behind
            transfers = transfers[np.isin(second[transfers], [run for _, run in unknown])]
        ends = list(zip(first[transfers].tolist(), second[transfers].tolist(), strict=True))
        choice[transfers] = [pair in orders.broken for pair in ends]
        unknown.difference_update(ends)
    if layout.options:
        choice[kind == OPTION] = layout.options.sides(orders)
    return choice, unknown
