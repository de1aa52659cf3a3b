"""All that a window leaves to choose besides orders, and under which switches each of its uses is there."""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.events import Events
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.routes import Routes
from railmpc.models.graph.switches import ALWAYS, Condition, Switches
from railmpc.models.graph.vehicles import Vehicles
from railmpc.models.numbering import decision_of, is_arrival, run_of
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.rules import PLATFORM, TRACK, Rules, Uses
from railmpc.models.railway.runs import BARRED


class Options:
    """Each of `uses` is there if all the literals in its row of `guard` are taken."""

    def __init__(self, observation: Observation, events: Events, uses: Uses) -> None:
        self._observation, self._events, self.switches = observation, events, Switches(events.zero)
        self.routes = Routes(observation, events, uses, self.switches)
        self.vehicles = Vehicles(observation, events, self.switches)
        self.uses, self.guard = self.routes.uses, self.routes.guard
        if observation.network.rules.can_cancel:
            self.uses, self.guard = _shaped(self.routes, self.vehicles, events, observation.network.rules)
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
        return self.vehicles.made[run_of(events - self._events.first)]

    def _charge_by_leg(self) -> dict[int, int]:
        """Where a choice spans several legs, each run pays for its own track by a switch that its use needs."""
        for use in np.flatnonzero(self.uses.price == BARRED).tolist():
            self.switches.forbid(
                self.guard[use].tolist(), "that track has no price for {0}", run_of(int(self.uses.enter[use]))
            )
        tolls = {}
        for use in np.flatnonzero(np.isin(self.uses.choice, self.routes.by_leg) & (self.uses.price > 0)).tolist():
            run = run_of(int(self.uses.enter[use]))
            on = self.switches.add(int(self.uses.price[use]), run)
            self.switches.forbid((*self.guard[use].tolist(), on ^ 1), "the track of {0} is not paid for", run)
            tolls[use] = decision_of(on)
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


def _shaped(routes: Routes, vehicles: Vehicles, events: Events, rules: Rules) -> tuple[Uses, Ints]:
    """The uses and their guards where runs can be cancelled: each needs its events, and a stay can take other shapes.

    A train that is planned to stand from 10:00 to 10:02 and ends early holds its platform only as it arrives. If its
    vehicle turns into a train that leaves at 10:08, it holds it until then. So besides the planned use, that arrival
    has one *of its own*, which lasts until the vehicle is released. So has a departure whose vehicle may come from
    no platform. All shapes are sorted by the serials of the planned uses that they are like.
    """
    uses = routes.uses
    staying = rules.resources.kind[uses.resource] == PLATFORM

    def needs(event: Ints, at_platform: Bools | bool) -> Ints:
        """The two literals under which an event is part of its planned use."""
        run = run_of(event - events.first)
        leaves_platform = at_platform & ~is_arrival(event)
        return np.column_stack((vehicles.made[run], np.where(leaves_platform, vehicles.own_platform[run], ALWAYS)))

    to_enter, to_leave = needs(uses.enter, staying), needs(uses.leave, staying)
    may_end_early = ((to_leave != ALWAYS) & (to_leave != to_enter[:, :1])).any(axis=1)
    gives = np.isin(run_of(uses.enter), list(vehicles.released))
    arrives_alone = staying & is_arrival(uses.enter) & (may_end_early | gives)
    leaves_alone = staying & np.isin(uses.leave, 2 * np.array(vehicles.setting_out, np.int64))

    # One use of its own for each such event on each of its platforms, in place of any for just that instant.
    like = np.append(np.flatnonzero(arrives_alone), np.flatnonzero(leaves_alone))
    alone = np.append(uses.enter[arrives_alone], uses.leave[leaves_alone])
    once = np.unique(alone * len(rules.resources.kind) + uses.resource[like], return_index=True)[1]
    like, alone = like[once], alone[once]
    released = {2 * giver + 1: event for giver, event in vehicles.released.items()}
    until = np.array([released.get(event, event) for event in alone.tolist()], np.int64)
    planned = np.flatnonzero(~(staying & (uses.enter == uses.leave) & np.isin(uses.enter, alone)))

    like = np.append(planned, like)
    enter, leave = np.append(uses.enter[planned], alone), np.append(uses.leave[planned], until)
    by_events = np.vstack((np.hstack((to_enter, to_leave))[planned], np.tile(needs(alone, True), 2)))
    order = np.argsort(uses.serial[like], kind="stable")
    shapes = uses.only(like)._replace(enter=enter, leave=leave, leg=run_of(enter) + rules.legs.first[rules.row(enter)])
    return shapes.only(order), np.hstack((routes.guard[like], by_events))[order]
