"""All that a window leaves to choose besides orders, and under which switches each of its uses is there."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.events import Events
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.routes import Routes
from railmpc.models.graph.switches import ALWAYS, Condition, Switches
from railmpc.models.graph.vehicles import Vehicles
from railmpc.models.numbering import decision_of
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.rules import PLATFORM, TRACK, Rules, Uses
from railmpc.models.railway.runs import BARRED


class Options:
    """Each of `uses` is there if all the literals in its row of `guard` are taken."""

    def __init__(self, observation: Observation, events: Events, uses: Uses) -> None:
        self._observation, self._events, self.switches = observation, events, Switches()
        self.routes = Routes(observation, events, uses, self.switches)
        self.vehicles = Vehicles(observation, events, self.switches)
        self.uses, self.guard = self.routes.uses, self.routes.guard
        if observation.network.rules.can_cancel:
            self.uses, self.guard = _Shapes(self, observation.network.rules).uses_and_guards()
        self._tolls = self._charge_by_leg()
        self.extra_s = self._restrict()

    def sides(self, orders: Orders) -> Ints:
        """The side of each switch under these orders."""
        sides = np.zeros(len(self.switches), np.int64)
        self.routes.set_switches(orders, sides)
        self.vehicles.set_switches(orders, sides)
        forced = np.array(self.switches.forced, np.int64)
        sides = np.where(forced == OPEN, sides, forced)
        if self._tolls:
            sides[list(self._tolls.values())] = self.present(sides)[list(self._tolls)]
        return sides

    def subjects(self) -> Ints:
        """For each switch, the first switch of the same choice, or -1 if it only keeps the books for others."""
        subject = np.full(len(self.switches), -1)
        of_vehicles = np.append(self.vehicles.made, list(self.vehicles.handovers.values())).astype(np.int64)
        of_vehicles = decision_of(of_vehicles[of_vehicles != ALWAYS])
        subject[of_vehicles] = of_vehicles
        switch, choice = self.routes.switches()
        _, first, of_choice = np.unique(choice, return_index=True, return_inverse=True)
        subject[switch] = switch[first[of_choice]]
        return subject

    def present(self, sides: Ints) -> Bools:
        """Which uses are there under these sides."""
        taken = np.append(np.column_stack((sides == 0, sides == 1)), True)
        return np.all(taken[self.guard], axis=1)

    def made(self, events: Ints) -> Ints:
        """The literals under which these events happen."""
        return self.vehicles.made[(events - self._events.first) >> 1]

    def _charge_by_leg(self) -> dict[int, int]:
        """Where a choice spans several legs, each run pays for its own track by a switch that its use needs."""
        for use in np.flatnonzero(self.uses.price == BARRED).tolist():
            self.switches.forbid(
                self.guard[use].tolist(), "that track has no price for {0}", int(self.uses.enter[use]) >> 1
            )
        tolls = {}
        for use in np.flatnonzero(np.isin(self.uses.choice, self.routes.by_leg) & (self.uses.price > 0)).tolist():
            run = int(self.uses.enter[use]) >> 1
            on = self.switches.add(int(self.uses.price[use]), run)
            self.switches.forbid((*self.guard[use].tolist(), on ^ 1), "the track of {0} is not paid for", run)
            tolls[use] = on >> 1
        return tolls

    def _restrict(self) -> Ints:
        """State what is announced for single sides of tracks. Gives what that adds to each use's headways."""
        seen, uses = self._observation, self.uses
        (kinds, names), runs = seen.network.rules.resources, seen.network.runs
        extra_s = np.zeros(len(uses.serial), np.int64)
        for row in seen.restrictions:
            running_s = runs.min_run_s[row.run % len(runs)] + seen.extras.run[row.run - seen.runs.start] + row.run_s
            for use in np.flatnonzero((uses.holder == 2 * row.run) & (uses.wrong_way == row.wrong_way)).tolist():
                if kinds[uses.resource[use]] == TRACK and names[uses.resource[use]] == row.track:
                    guard, extra_s[use] = tuple(self.guard[use].tolist()), row.headway_s
                    self.switches.conditions += [
                        Condition(guard, self._events.zero, 2 * row.run, row.earliest_departure),
                        Condition(guard, self._events.zero, 2 * row.run + 1, row.earliest_departure),
                        Condition(guard, 2 * row.run, 2 * row.run + 1, int(running_s)),
                    ]
        return extra_s


class _Shape(NamedTuple):
    """A use that is `like` one of the routes' uses, but may have other events and a longer guard."""

    like: int
    enter: int
    leave: int
    guard: list[int]


class _Shapes:
    """The uses where runs can be cancelled. Each needs its runs to be made, and a stay can take other shapes.

    A train that is planned to stand from 10:00 to 10:02 and ends early holds its platform only as it arrives. If
    its vehicle turns into a train that leaves at 10:08, it holds it until then. Each shape is a use with its guard.
    """

    def __init__(self, options: Options, rules: Rules) -> None:
        self._options, self._rules, uses = options, rules, options.uses
        guards = np.column_stack((options.guard, options.made(uses.enter), options.made(uses.leave))).tolist()
        self._shapes = list(map(_Shape, range(len(guards)), uses.enter.tolist(), uses.leave.tolist(), guards))
        self._resource = uses.resource.tolist()
        self._stays: dict[int, dict[int, int]] = defaultdict(dict)  # by event and platform: a use of its stay
        for use in np.flatnonzero(rules.resources.kind[uses.resource] == PLATFORM).tolist():
            for event in (self._shapes[use].enter, self._shapes[use].leave):
                self._stays[event].setdefault(self._resource[use], use)
        # By event and resource: the shape that holds it for just that instant.
        self._instants = {(one.enter, self._resource[one.like]): one for one in self._shapes if one.enter == one.leave}
        self._end_early()
        self._wait_for_takers()
        self._start_takers()

    def uses_and_guards(self) -> tuple[Uses, Ints]:
        """All the shapes, sorted by the serials of the uses that they are like."""
        uses, rules = self._options.uses, self._rules
        order = np.argsort(uses.serial[[shape.like for shape in self._shapes]], kind="stable")
        like, enter, leave = np.array([shape[:3] for shape in self._shapes], np.int64).reshape(-1, 3)[order].T.copy()
        shaped = uses.only(like)._replace(
            enter=enter, leave=leave, leg=(enter >> 1) + rules.legs.first[rules.row(enter)]
        )
        return shaped, padded([shape.guard for shape in self._shapes])[order]

    def _end_early(self) -> None:
        """A train whose next run may be cancelled needs its platform to arrive at, whatever happens to that run."""
        for use, enter, _, (*_, arrives, goes_on) in self._shapes[:]:
            if enter & 1 and goes_on not in (ALWAYS, arrives):
                self._add_instant(use, enter)

    def _wait_for_takers(self) -> None:
        """A vehicle that is handed over keeps its platform until its taker leaves."""
        for (giver, taker), handed_over in self._options.vehicles.handovers.items():
            for use in self._stays[2 * giver + 1].values():
                self._add(use, 2 * giver + 1, 2 * taker, handed_over)

    def _start_takers(self) -> None:
        """A taker leaves from its vehicle's platform. Only if that has none does it need its own, for an instant."""
        handovers = self._options.vehicles.handovers
        for giver, taker in handovers:
            if not self._stays[2 * giver + 1]:
                for use in self._stays[2 * taker].values():
                    self._add_instant(use, 2 * taker)
        for (giver, taker), handed_over in handovers.items():
            if self._stays[2 * giver + 1]:
                for platform in self._stays[2 * taker]:
                    if own := self._instants.get((2 * taker, platform)):
                        own.guard.append(handed_over ^ 1)

    def _add_instant(self, use: int, event: int) -> None:
        if (event, self._resource[use]) not in self._instants:
            self._instants[event, self._resource[use]] = self._add(use, event, event)

    def _add(self, use: int, enter: int, leave: int, *literals: int) -> _Shape:
        guard = [*self._options.guard[use].tolist(), int(self._options.made(np.array(enter))), *literals]
        self._shapes.append(_Shape(use, enter, leave, guard))
        return self._shapes[-1]


def padded(guards: list) -> Ints:
    """Guards of any lengths as the rows of one table."""
    table = np.full((len(guards), max(map(len, guards), default=0)), ALWAYS)
    for row, guard in zip(table, guards, strict=True):
        row[: len(guard)] = guard
    return table
