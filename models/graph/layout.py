"""Which uses a window has and how they pair up, and what orders mean for them."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.events import events_of, live_uses
from railmpc.models.graph.joints import with_joints
from railmpc.models.graph.options import Options
from railmpc.models.graph.pairs import find_pairs
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.rules import PLATFORM, Uses

_LATER = 2**40  # than anything that has happened


class Layout:
    """The uses that can still matter, and their pairs. `options` is `None` where orders are all there is to decide."""

    def __init__(self, observation: Observation) -> None:
        self.observation, self.rules = observation, observation.network.rules
        self.events = events_of(observation)
        self.uses = live_uses(observation, self.events)
        self.options = None if self.rules.plain else Options(observation, self.events, self.uses)
        if self.options:
            self.uses = self.options.uses
        self.begun = self.events.past[self.uses.enter - self.events.first]
        if self.rules.has_platforms:
            self.begun[self._staying] = (self._began < _LATER)[self._stay]
        self.pairs, self.stretches = find_pairs(observation, self.uses, self.begun)
        if self.rules.joints.after:
            self.pairs, self.stretches = with_joints(observation, self.uses, self.pairs, self.stretches)

    def swapped(self, orders: Orders) -> Bools:
        """For each pair, whether `behind` went or will go first under complete orders."""
        rank = self._ranks(orders)
        return rank[self.pairs.ahead] > rank[self.pairs.behind]

    def present(self, orders: Orders) -> Bools:
        """Which uses are there under complete orders."""
        return self.options.present(self.options.sides(orders)) if self.options else np.ones_like(self.begun)

    def routes_taken(self, orders: Orders) -> Uses:
        """The uses of the tracks and platforms that complete orders choose, whether or not their runs are made."""
        if self.options is None:
            return self.uses
        return self.options.routes.uses.only(self.options.routes.taken(self.options.sides(orders)))

    def queues(self, orders: Orders, resources: Ints) -> dict[int, list[int]]:
        """Who is to enter each of these resources, in turn: a use's serial for each holder that is due in sight."""
        uses = self.uses
        waiting = np.flatnonzero(np.isin(uses.resource, resources) & self._waiting(self.present(orders)))
        waiting = waiting[np.argsort(self._ranks(orders)[waiting], kind="stable")]
        queues: dict[int, dict[int, int]] = defaultdict(dict)
        for resource, holder, serial in np.transpose((uses.resource, uses.holder, uses.serial))[waiting].tolist():
            queues[resource].setdefault(holder, serial)
        return {resource: list(queues[resource].values()) for resource in resources.tolist()}

    def stays_by_time(self, times: Ints, present: Bools) -> Ints:
        """The `stays` of orders, given the time of each event and the uses that are there."""
        waiting = self._waiting(present)[self._staying]
        begin = np.full(len(self._holders), _LATER)
        np.minimum.at(begin, self._stay[waiting], times[self.uses.enter[self._staying[waiting]] - self.events.first])
        return self._holders[np.argsort(begin, kind="stable")[: np.count_nonzero(begin < _LATER)]]

    def _waiting(self, present: Bools) -> Bools:
        """The uses that are there and have not begun. A stay that is due past the horizon waits in timetable order."""
        waiting, seen = present & ~self.begun, self.observation
        if self.rules.has_platforms and seen.runs.stop < seen.simulated.stop:
            horizon = self.rules.scheduled(np.array(2 * seen.runs.stop))
            waiting[self._staying] &= self.uses.due[self._staying] < horizon
        return waiting

    def _ranks(self, orders: Orders) -> Ints:
        """A number for each use that grows along each resource: first what has happened, and then what is ordered."""
        events, sequence = self.events, np.asarray(orders.sequence, dtype=np.int64)
        departure = np.where(events.past[::2], events.actual[::2], _LATER)
        departure[sequence - self.observation.runs.start] += np.arange(len(sequence))
        rank = departure[run_of(self.uses.enter - events.first)]
        if self.rules.has_platforms:
            rank[self._staying] = self._stay_ranks(orders)[self._stay]
        return rank

    def _stay_ranks(self, orders: Orders) -> Ints:
        """Stays that the orders leave out follow those that they list, in timetable order."""
        listed = np.asarray(() if orders.stays is None else orders.stays, np.int64)
        rank = np.zeros(len(self._holders), np.int64)
        rank[self._stay] = 2 * _LATER + self._staying
        names, stays = self._stay_names
        at = np.searchsorted(names, listed)
        known = np.append(names, _LATER)[at] == listed
        np.minimum.at(rank, stays[at[known]], _LATER + np.flatnonzero(known))
        for event in listed[~known].tolist():
            if self.observation.orders.stays is None or event not in self.observation.orders.stays:
                run = run_of(event)
                raise InputError(
                    f"the stays hold the event {event}, but {self.rules.runs.train_of(run)} has no platform to take "
                    f"at {self.rules.runs.station_of(event)} among the observed runs"
                )
        return np.where(self._began < _LATER, self._began, rank)

    @cached_property
    def _staying(self) -> Ints:
        """The uses of platforms."""
        return np.flatnonzero(self.rules.resources.kind[self.uses.resource] == PLATFORM)

    @cached_property
    def _holders(self) -> Ints:
        """The events that name the stays."""
        return np.unique(self.uses.holder[self._staying])

    @cached_property
    def _stay(self) -> Ints:
        """For each use of a platform, its stay's place in `_holders`."""
        return np.searchsorted(self._holders, self.uses.holder[self._staying])

    @cached_property
    def _stay_names(self) -> tuple[Ints, Ints]:
        """The planned events of the stays, sorted, and the stay of each."""
        planned = self.rules.uses_at(self.uses.serial[self._staying])
        names, first = np.unique(np.concatenate((planned.enter, planned.leave, planned.holder)), return_index=True)
        return names, np.tile(self._stay, 3)[first]

    @cached_property
    def _began(self) -> Ints:
        """When each stay began, or `_LATER`."""
        entered = self.events.actual[self.uses.enter[self._staying] - self.events.first]
        began = np.full(len(self._holders), _LATER)
        np.minimum.at(began, self._stay[entered >= 0], entered[entered >= 0])
        return began
