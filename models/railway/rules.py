"""The four terms in which the rules are stated: resources, uses, precedences and choices.

`rulebook.py` states the rules of one cycle in these terms, and everything else reads them from here.

The run with serial `s` has the *events* `2 * s`, its departure, and `2 * s + 1`, its arrival. Uses and precedences
have serials too, which grow by a fixed number with each cycle, so one cycle's table describes them all.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.runs import BARRED, Runs


class DecisionKind(IntEnum):
    """What a decision of a window is about. `Window.kind` holds these numbers."""

    TRACK = 0  # which of two trains goes first on a track, or on a stretch without a place to pass
    JUNCTION = 1  # which of two trains leaves a junction first
    TRANSFER = 2  # whether a train waits for its feeder
    PLATFORM = 3  # which of two trains has a platform first
    OPTION = 4  # whether a platform, a track, a run or a vehicle is given up for the next dearer option
    CONDITION = 5  # a rule that holds only under some options; there is nothing to choose
    ADDED = 6  # one that a user has added to the problem


# The same as plain numbers, for compiled code. A kind of resource has the number of the orders on it.
TRACK, JUNCTION, TRANSFER, PLATFORM, OPTION, CONDITION, ADDED = map(int, DecisionKind)


class Rule(IntEnum):
    """Why one event waits for another."""

    RUN = 0
    DWELL = 1
    TURN = 2
    TRANSFER = 3
    HEADWAY = 4
    SEPARATION = 5
    CLEARING = 6
    PLATFORM = 7


class Kind(NamedTuple):
    """How a kind of resource is spoken of."""

    name: str
    clearing: Rule  # what keeps a train out until the one before has left
    rule: int  # the number of that rule in the manual
    too_soon: str  # how a timetable breaks it


KINDS = {
    TRACK: Kind(
        "track", Rule.SEPARATION, 4, "{1} enters the single track {place} before the opposing {0} has cleared it"
    ),
    JUNCTION: Kind("junction", Rule.CLEARING, 6, "{1} leaves the junction {place} too soon after {0}"),
    PLATFORM: Kind("platform", Rule.PLATFORM, 8, "{1} needs {place} before {0} has cleared it"),
}


class Resources(NamedTuple):
    """What trains share: one side of a track, a junction or a platform."""

    kind: Ints
    name: tuple[str, ...]  # of the track or the platform, or empty


class Uses(NamedTuple):
    """A train holds `resource` from the event `enter` to the event `leave`. Serials are in timetable order.

    Of two uses of one resource, one goes first. The second enters `clear_s` after the first has left. But if the
    first has a `follow_s` and both go the same `way`, the second only enters and leaves that much later than the first.

    A *choice* has several options with a price each, and a use is there only if its choice takes its `option`.
    Option 0 is the plan and costs nothing.
    """

    serial: Ints
    resource: Ints
    enter: Ints
    leave: Ints
    holder: Ints  # an event that names the run or the stay; a stay with several arrivals or departures has many uses
    due: Ints  # when the holder is scheduled to begin
    way: Ints
    follow_s: Ints
    clear_s: Ints
    leg: Ints  # the first run of the holder's leg: within a leg, a train cannot pass itself
    before: Ints  # the use across the halt or junction before, less this serial, if both are there together; else 0
    after: Ints  # the same across the one after. Two trains that share both resources have one order on both
    choice: Ints
    options: Ints  # how many that choice has
    option: Ints
    price: Ints  # of this holder under this option, or BARRED: then the use only holds the option's place
    wrong_way: Ints
    first_run: Ints  # the runs that the choice bears on are among these serials
    last_run: Ints

    @property
    def off_plan(self) -> Bools:
        """The uses that it takes an order to make."""
        return (self.option > 0) & (self.price != BARRED)

    def only(self, which: Bools | Ints) -> Uses:
        """Some of the uses."""
        places = np.arange(len(self.serial))[which]  # so that a mask is read once, and not for each column
        return Uses(*[column[places] for column in self])


class Precedences(NamedTuple):
    """The event `target` is at least `min_s` after the event `source`, unless `price` is paid."""

    source: Ints
    target: Ints
    min_s: Ints
    rule: Ints
    price: Ints  # or BARRED


class Waits(NamedTuple):
    """What an order of uses comes to: in the pair `pair`, the event `target` is at least `min_s` after `source`."""

    pair: Ints
    source: Ints
    target: Ints
    min_s: Ints


class Legs(NamedTuple):
    """A *leg* is the part of a train that can only be cancelled whole. These have an entry for each run of a cycle."""

    first: Ints  # the serial of its leg's first run, less its own
    cancel_price: Ints  # of this run, or BARRED if its leg cannot be cancelled
    turn_s: Ints  # the least time for an unplanned turn at its origin, or BARRED


class Joints(NamedTuple):
    """The halts and junctions that `Uses.before` and `Uses.after` do not cover, since options change there.

    For a use of cycle 0, they give the uses that its train may have come from or go on to, less its own serial.
    """

    before: dict[int, tuple[int, ...]]
    after: dict[int, tuple[int, ...]]


def in_turn(departures: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """A value for each event, from one for each run's departure and one for its arrival."""
    both = np.empty(2 * len(departures), departures.dtype)
    both[::2], both[1::2] = departures, arrivals
    return both


def cycle_steps(runs: int, uses: int, period_s: int) -> Ints:
    """By how much each column of `Uses` grows from one cycle to the next."""
    steps = {"serial": uses, "due": period_s, "choice": 4 * runs}
    steps |= dict.fromkeys(("enter", "leave", "holder"), 2 * runs)
    steps |= dict.fromkeys(("leg", "first_run", "last_run"), runs)
    return np.array([steps.get(column, 0) for column in Uses._fields])[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class Rules:
    """The rules of a network's cycle 0. Get them from `network.rules`."""

    runs: Runs
    resources: Resources
    uses: Uses
    precedences: Precedences  # sorted by the run of their target
    legs: Legs
    joints: Joints
    on_track: Ints  # of each run: its use of its planned track. Those of its other options come next
    order_kept: Bools  # of each run: trains cannot change order at its origin

    @cached_property
    def plain(self) -> bool:
        """Whether the network has neither platforms nor options, so that orders are all there is to decide."""
        return not (self.has_platforms or self.can_cancel or (self.uses.options > 1).any())

    @cached_property
    def has_platforms(self) -> bool:
        """Whether any train needs a platform."""
        return bool((self.resources.kind == PLATFORM).any())

    @cached_property
    def can_cancel(self) -> bool:
        """Whether any leg can be cancelled."""
        return bool((self.legs.cancel_price != BARRED).any())

    @cached_property
    def weight(self) -> Floats:
        """What a second of delay costs at each event of a cycle."""
        return in_turn(self.runs.departure_weight, self.runs.arrival_weight)

    @cached_property
    def widest_s(self) -> Ints:
        """For each resource, the longest that a train must ever keep behind another."""
        widest, own = np.zeros(len(self.resources.kind), np.int64), self.runs.pair_headways
        of_run = np.zeros(len(self.runs), np.int64)
        np.maximum.at(of_run, own.key // len(self.runs), np.max(own[1:], axis=0))
        of_pairs = of_run[self.row(self.uses.enter)] * (self.uses.follow_s > 0)
        np.maximum.at(widest, self.uses.resource, np.max((self.uses.follow_s, self.uses.clear_s, of_pairs), axis=0))
        return widest

    @cached_property
    def bound_for_platforms(self) -> Bools:
        """For each run, whether its destination has platforms."""
        event = self.uses.enter[self.resources.kind[self.uses.resource] == PLATFORM]
        runs, row = self.runs, self.row(event)
        return np.isin(runs.destination, np.where(is_arrival(event), runs.destination[row], runs.origin[row]))

    @cached_property
    def planned_platform(self) -> Ints:
        """For each event of a cycle, the resource of its planned platform, or -1 if it has none."""
        stays = self.uses.only((self.resources.kind[self.uses.resource] == PLATFORM) & (self.uses.option == 0))
        platform = np.full(2 * len(self.runs), -1)
        platform[stays.enter % len(platform)] = platform[stays.leave % len(platform)] = stays.resource
        return platform

    @cached_property
    def last_dependant(self) -> Ints:
        """For each run, the serial of the last run that its vehicle makes next, less its own; 0 if there is none."""
        source, target, _, rule, _ = self.precedences
        brings = (rule == Rule.DWELL) | (rule == Rule.TURN)
        reach = np.zeros(len(self.runs), np.int64)
        np.maximum.at(reach, self.row(source[brings]), run_of(target[brings]) - run_of(source[brings]))
        return reach

    def row(self, events: Ints) -> Ints:
        """The entries in `runs` of these events' runs."""
        return run_of(events) % len(self.runs)

    def scheduled(self, events: Ints) -> Ints:
        """When these events are due."""
        departure, arrival = self.runs.scheduled(run_of(events))
        return np.where(is_arrival(events), arrival, departure)

    def events_of(self, serials: range) -> Ints:
        """A column for each event of these runs: its place in a cycle, when it is due, and how soon it could be.

        A departure cannot be early, and an arrival is soonest if the run leaves on time and takes its minimum.
        """
        return _unrolled(*self._by_event, range(2 * serials.start, 2 * serials.stop))

    def uses_at(self, serials: Ints) -> Uses:
        """The uses with these serials, in any cycles."""
        table, steps = self._table
        cycles, rows = np.divmod(serials, table.shape[1])
        return Uses(*(np.take(table, rows, axis=1) + steps * cycles))

    def uses_of(self, serials: range) -> Uses:
        """The uses of these runs, under every option. A stay that reaches outside them is just its event inside."""
        size, (lowest, highest) = len(self.uses.serial), self._reach
        (cycle, run), (last_cycle, last) = (
            divmod(serial, len(self.runs)) for serial in (serials.start, serials.stop - 1)
        )
        near = range(cycle * size + lowest[run], last_cycle * size + highest[last] + 1)
        table = _unrolled(*self._table, near if serials else range(0))
        if not self.has_platforms:
            return Uses(*table)
        uses = Uses(*table)
        enters, leaves = (_among(run_of(events), serials) for events in (uses.enter, uses.leave))
        uses.enter[~enters] = uses.leave[~enters]
        uses.leave[~leaves] = uses.enter[~leaves]
        return Uses(*np.compress(enters | leaves, table, axis=1))

    def precedences_of(self, serials: range) -> Precedences:
        """The precedences between the events of these runs, sorted by the run of their target."""
        size, (table, steps, start) = len(self.precedences.rule), self._by_target
        (cycle, run), (end_cycle, end) = (divmod(serial, len(self.runs)) for serial in (serials.start, serials.stop))
        table = _unrolled(table, steps, range(cycle * size + start[run], end_cycle * size + start[end]))
        return Precedences(*table.compress(_among(run_of(table[0]), serials), axis=1))

    def waits(self, uses: Uses, first: Ints, second: Ints) -> Waits:
        """What it means that the uses `first` go before the uses `second`: the paper's equations 5 to 7.

        There is a wait for each pair's entering, and after those one for the leaving of each pair that follows.
        """
        (entering_s, leaving_s, clear_s), left = self.spacing(uses, first, second), uses.leave[first]
        follows = self.follows(uses, first, second)
        following = follows.nonzero()[0]
        return Waits(
            np.concatenate((np.arange(len(first)), following)),
            np.concatenate((np.where(follows, uses.enter[first], left), left[following])),
            np.concatenate((uses.enter[second], uses.leave[second[following]])),
            np.concatenate((np.where(follows, entering_s, clear_s), leaving_s[following])),
        )

    def spacing(self, uses: Uses, first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
        """For each pair, the headways at entering and at leaving if it follows, and the clearing time if not."""
        entering_s = leaving_s = uses.follow_s[first]
        clear_s = uses.clear_s[first]
        if len((own := self.runs.pair_headways).key):
            key = self.row(uses.enter[first]) * len(self.runs) + self.row(uses.enter[second])
            row = np.minimum(np.searchsorted(own.key, key), len(own.key) - 1)
            listed = (own.key[row] == key) & (entering_s > 0)
            entering_s, leaving_s, clear_s = (
                np.where(listed & (of_pair[row] > 0), of_pair[row], default)
                for of_pair, default in zip(own[1:], (entering_s, leaving_s, clear_s), strict=True)
            )
        return entering_s, leaving_s, clear_s

    def follows(self, uses: Uses, first: Ints, second: Ints) -> Bools:
        """For each pair, whether the second may enter before the first has left."""
        return (uses.follow_s[first] > 0) & (uses.way[first] == uses.way[second])

    def rule_between(self, uses: Uses, first: Ints, second: Ints) -> Ints:
        """For each pair, the `Rule` by which the second waits for the first."""
        clearing = np.zeros(max(KINDS) + 1, np.int64)
        clearing[list(KINDS)] = [kind.clearing for kind in KINDS.values()]
        return np.where(
            self.follows(uses, first, second), Rule.HEADWAY, clearing[self.resources.kind[uses.resource[first]]]
        )

    def route_orders(self, uses: Uses, moved: Ints) -> tuple[dict[int, str], dict[int, tuple[str, bool]]]:
        """The `platforms` and `tracks` of the orders that have trains make the uses `moved`."""
        kinds, names = self.resources
        platforms, tracks = {}, {}
        columns = (column[moved].tolist() for column in (uses.holder, uses.resource, uses.wrong_way))
        for holder, resource, wrong_way in zip(*columns, strict=True):
            if kinds[resource] == PLATFORM:
                platforms[holder] = names[resource]
            else:
                tracks[run_of(holder)] = (names[resource], bool(wrong_way))
        return platforms, tracks

    def place_of(self, resource: int, event: int) -> str:
        """A resource as people name it, given an event of one of its uses."""
        kind = self.resources.kind[resource]
        if kind == PLATFORM:
            return f"platform {self.resources.name[resource]} of {self.runs.station_of(event)}"
        return self.runs.place_of(run_of(event)) if kind == TRACK else self.runs.station_of(event)

    @cached_property
    def _table(self) -> tuple[Ints, Ints]:
        return np.array(self.uses), cycle_steps(len(self.runs), len(self.uses.serial), self.runs.period_s)

    @cached_property
    def _by_event(self) -> tuple[Ints, Ints]:
        runs = self.runs
        due, soonest = in_turn(runs.departure, runs.arrival), in_turn(runs.departure, runs.departure + runs.min_run_s)
        return np.array((np.arange(len(due)), due, soonest)), np.array([[0], [runs.period_s], [runs.period_s]])

    @cached_property
    def _by_target(self) -> tuple[Ints, Ints, Ints]:
        """The precedences as a table, its steps from cycle to cycle, and the first that has each run as its target."""
        steps = np.array([[2 * len(self.runs) * (column in ("source", "target"))] for column in Precedences._fields])
        start = np.searchsorted(run_of(self.precedences.target), np.arange(len(self.runs)))
        return np.array(self.precedences), steps, start

    @cached_property
    def _reach(self) -> tuple[Ints, Ints]:
        """For each run, the lowest serial of a use by it or a later run, and the highest by it or an earlier one."""
        size = len(self.uses.serial)
        cycle, run = np.divmod(run_of(np.concatenate((self.uses.enter, self.uses.leave))), len(self.runs))
        serial = np.tile(self.uses.serial, 2) - cycle * size
        lowest, highest = np.full(len(self.runs), serial.max()), np.full(len(self.runs), serial.min())
        np.minimum.at(lowest, run, serial)
        np.maximum.at(highest, run, serial)
        if self.runs.period_s:
            lowest, highest = np.minimum(lowest, serial.min() + size), np.maximum(highest, serial.max() - size)
        return np.minimum.accumulate(lowest[::-1])[::-1], np.maximum.accumulate(highest)


def _unrolled(table: Ints, steps: Ints, serials: range) -> Ints:
    """These columns of a table that repeats without end, and grows by `steps` each time."""
    if 0 <= serials.start <= serials.stop <= table.shape[1]:  # as always in a timetable that runs once
        return table[:, serials.start : serials.stop].copy()
    size, unrolled, done = table.shape[1], np.empty((len(table), len(serials)), np.int64), 0
    while done < len(serials):
        cycle, first = divmod(serials[done], size)
        part = table[:, first : first + len(serials) - done]
        np.add(part, steps * cycle, out=unrolled[:, done : done + part.shape[1]])
        done += part.shape[1]
    return unrolled


def _among(serials: Ints, window: range) -> Bools:
    return (serials >= window.start) & (serials < window.stop)
