"""Who holds each resource, who is to enter it next, and how long a train must therefore wait."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.control import NOT_YET
from railmpc.models.railway.rules import PLATFORM
from railmpc.simulator.realisation import Realisation

NEVER = 2**60


class Occupation:
    """The resources of one day. A *visit* is a holder on a resource, named by its first use among the day's.

    Events are counted from the day's first. `times` is the traffic's own record of when each has happened.
    """

    def __init__(self, day: Realisation, times: Ints) -> None:
        rules, uses, first = day.network.rules, day.uses, 2 * day.runs.start
        self.taken = uses.option == 0  # of each use: its option is the one in force
        self.cancelled: set[int] = set()  # runs, whether carried out or only ordered
        self.vehicles: dict[int, int] = {}  # the giver of each taker
        self._day, self._times, self._taken = day, times.data, self.taken.data
        # A process reads one number at a time, which a memoryview does several times faster than an array.
        self._resource, self._way = uses.resource.data, uses.way.data
        self._follow_s, self._clear_s = uses.follow_s.data, uses.clear_s.data
        self._enter, self._leave = (uses.enter - first).data, (uses.leave - first).data
        self._row, self._widest_s = rules.row(uses.enter).data, rules.widest_s.tolist()
        self._entered, self._left = (np.full(len(uses.serial), NOT_YET).data for _ in range(2))
        own = np.transpose(day.network.runs.pair_headways).tolist()
        self._pair_headways = {divmod(key, len(day.network.runs)): spacing for key, *spacing in own}

        staying = rules.resources.kind[uses.resource] == PLATFORM
        self._visit = np.arange(len(staying))  # of each use
        self._stay_events: dict[int, list[int]] = defaultdict(list)
        self._stays_at: dict[int, list[int]] = defaultdict(list)  # by event: its stay, under each option
        named: dict[tuple[int, int], int] = {}
        for use in np.flatnonzero(staying).tolist():
            stay = self._visit[use] = named.setdefault((uses.holder[use], uses.resource[use]), use)
            for event in {self._enter[use], self._leave[use]}.difference(self._stay_events[stay]):
                self._stay_events[stay].append(event)
                self._stays_at[event].append(stay)
        departing = np.flatnonzero(~staying)  # sorted by their runs
        self._departing = departing.tolist()
        self._departing_start = np.searchsorted(uses.enter[departing] - first, 2 * np.arange(len(day.runs) + 1)).data
        self._queues: dict[int, deque[int]] = defaultdict(deque)
        for visit in np.flatnonzero(self.taken & (self._visit == np.arange(len(staying)))).tolist():
            self._queues[self._resource[visit]].append(visit)
        self._passed: dict[int, list[int]] = defaultdict(list)

    def visits_from(self, run: int) -> tuple[int, list[int]]:
        """The visits that a departure begins or is a part of: the one to its track, and the others."""
        visits = self._departing[self._departing_start[run] : self._departing_start[run + 1]]
        if len(visits) > 1:
            visits = [use for use in visits if self._taken[use]]
        if self._stays_at and (stay := self.stay_at(2 * run)) is not None:
            visits.append(stay)
        return visits[0], visits[1:]

    def stay_at(self, event: int) -> int | None:
        """The stay of an event. A run that takes another's vehicle leaves from that one's platform, if it has one."""
        giver = None if is_arrival(event) else self.vehicles.get(run_of(event))
        if giver is not None and 2 * giver + 1 in self._stays_at:
            event = 2 * giver + 1
        return next((stay for stay in self._stays_at.get(event, ()) if self._taken[stay]), None)

    def is_next(self, visit: int) -> bool:
        """Whether it is a visit's turn, or it has begun."""
        return self._entered[visit] != NOT_YET or self._queues[self._resource[visit]][0] == visit

    def free(self, visit: int, now: int, extra_s: int) -> tuple[int, list[int]]:
        """When those before it let a visit begin, with nothing added, and those of them that must leave first."""
        free, awaited = -NEVER, []
        for ahead in self._ahead_of(visit, now, extra_s) if self._entered[visit] == NOT_YET else ():
            if self._follows(ahead, visit):
                free = max(free, self._entered[ahead] + self._spacing(ahead, visit)[0])
            elif self._left[ahead] == NOT_YET:
                awaited.append(ahead)
                free = NEVER
            else:
                free = max(free, self._left[ahead] + self._spacing(ahead, visit)[2])
        return free, awaited

    def followed(self, visit: int, now: int, extra_s: int) -> list[tuple[int, int]]:
        """The visits that one has entered behind, each with the time by which it must leave later."""
        if not (ahead := self._ahead_of(visit, now, extra_s)):
            return []
        return [(one, self._spacing(one, visit)[1] + extra_s) for one in ahead if self._follows(one, visit)]

    def left(self, visit: int) -> int:
        """When a visit ended, or NOT_YET."""
        return self._left[visit]

    def enter(self, visit: int, now: int) -> Sequence[int]:
        """Begin a visit, unless it has begun. Gives the runs whose turn it may now be."""
        if self._entered[visit] != NOT_YET:
            return ()
        resource, self._entered[visit] = self._resource[visit], now
        self._queues[resource].popleft()
        self._passed[resource].append(visit)
        return self._first_in_line(resource)

    def ends(self, visit: int) -> bool:
        """End a visit that has begun if all its events have happened, and say whether that was just now."""
        if self._entered[visit] == NOT_YET or self._left[visit] != NOT_YET:
            return False
        if visit in self._stay_events:
            times = [self._times[event] for event in self._events_of(visit)]
            self._left[visit] = NOT_YET if NOT_YET in times else max(times)
        else:
            self._left[visit] = self._times[self._leave[visit]]
        return self._left[visit] != NOT_YET

    def cancelled_in(self, visit: int) -> list[int]:
        """The cancelled runs that were planned to share in a stay."""
        planned = self._stay_events.get(visit, ())
        return [run_of(event) for event in planned if run_of(event) in self.cancelled]

    def standing(self) -> list[int]:
        """The stays that have begun and not ended."""
        last = (passed[-1] for passed in self._passed.values() if passed)
        return [stay for stay in last if stay in self._stay_events and self._left[stay] == NOT_YET]

    def reorder(self, old: Mapping[int, list[int]], new: Mapping[int, list[int]]) -> list[int]:
        """Replace the front of some resources' queues, given as serials of uses. Gives the runs that are now first."""
        first_in_line = []
        for resource, serials in new.items():
            queue = self._queues[resource]
            for visit in self._visits(old[resource]):
                queue.remove(visit)
            queue.extendleft(reversed(self._visits(serials)))
            first_in_line += self._first_in_line(resource)
        return first_in_line

    def reroute(self, was: Ints, now: Ints) -> None:
        """Give up the uses with the serials `was`, and take those with the serials `now`. Those in both stay as is."""
        self.taken[np.searchsorted(self._day.uses.serial, np.setdiff1d(was, now))] = False
        self.taken[np.searchsorted(self._day.uses.serial, np.setdiff1d(now, was))] = True

    def _visits(self, serials: list[int]) -> list[int]:
        return self._visit[np.searchsorted(self._day.uses.serial, serials)].tolist()

    def _first_in_line(self, resource: int) -> list[int]:
        if not (queue := self._queues[resource]):
            return []
        if queue[0] in self._stay_events:
            return [run_of(event) for event in self._stay_events[queue[0]]]
        return [run_of(self._enter[queue[0]])]

    def _events_of(self, stay: int) -> list[int]:
        """The events of a stay as the orders leave it: without those cancelled or handed away, and with its taker's."""
        planned = self._stay_events[stay]
        if not self.cancelled:
            return planned
        takers = [2 * taker for taker, giver in self.vehicles.items() if 2 * giver + 1 in planned]
        return [e for e in planned if run_of(e) not in self.cancelled and self.stay_at(e) == stay] + takers

    def _ahead_of(self, visit: int, now: int, extra_s: int) -> list[int]:
        """The visits that began before this one, newest first, as long as they can still hold it up."""
        resource, near = self._resource[visit], []
        long_gone = now - self._widest_s[resource] - extra_s
        for ahead in reversed(self._passed[resource]):
            if NOT_YET < self._left[ahead] <= long_gone:
                break
            if ahead != visit:
                near.append(ahead)
        return near

    def _follows(self, ahead: int, visit: int) -> bool:
        return self._follow_s[ahead] > 0 and self._way[ahead] == self._way[visit]

    def _spacing(self, ahead: int, visit: int) -> tuple[int, int, int]:
        """The headways at entering and at leaving, and the clearing time."""
        follow_s, clear_s = self._follow_s[ahead], self._clear_s[ahead]
        own = follow_s and self._pair_headways.get((self._row[ahead], self._row[visit]))
        return (own[0] or follow_s, own[1] or follow_s, own[2] or clear_s) if own else (follow_s, follow_s, clear_s)
