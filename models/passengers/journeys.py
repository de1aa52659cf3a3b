"""The journeys that passengers plan on the timetable: rule 11."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.compiled import kernel
from railmpc.models.diagnostics import listed, suggest
from railmpc.models.passengers.scan import NO_WAY, Offer, access_of
from railmpc.models.railway.network import Network


class PlannedChanges(NamedTuple):
    """Each pair of runs that passengers change between, sorted. The feeder is in cycle 0."""

    feeder: Ints
    run: Ints  # a serial, which may lie in a later cycle
    passengers: Floats
    min_s: Ints


@dataclass(frozen=True, eq=False, repr=False)
class Journeys:
    """The planned journeys of one cycle. The tables have a row for each destination, and a column for each run.

    Passengers who are on one run and bound for one station all go on alike, so a journey is known by its first run.
    """

    network: Network
    destinations: Ints  # among `network.runs.stations`
    boarding: Floats  # the passengers whose journey begins with this run
    aboard: Floats
    step: Ints  # the serial of the run that they take next, less this one's; 0 at the destination
    without_journey: Floats  # for each row of the demand
    reach_s: int  # no best journey ends later than this after the passenger has reached the station

    @cached_property
    def load(self) -> Floats:
        """The passengers on each run."""
        return self.aboard.sum(axis=0)

    @cached_property
    def ending(self) -> Floats:
        """The passengers whose journey ends with each run."""
        return self.aboard.sum(axis=0, where=self.step == 0)

    @cached_property
    def changes(self) -> PlannedChanges:
        """The changes of all journeys."""
        place, feeder = np.nonzero((self.aboard > 0) & (self.step != 0) & (self.step != self.network.runs.following))
        (feeders, runs), pair = np.unique((feeder, feeder + self.step[place, feeder]), axis=1, return_inverse=True)
        passengers = np.bincount(pair.ravel(), self.aboard[place, feeder], len(runs)).astype(float)
        return PlannedChanges(feeders, runs, passengers, access_of(self.network).change_s(feeders, runs))

    def changing(self, feeder: int, run: int) -> float:
        """How many passengers plan to change between the runs with these serials."""
        changes, row = self.changes, feeder % len(self.network.runs)
        return float(changes.passengers[(changes.feeder == row) & (changes.run - row == run - feeder)].sum())

    def __repr__(self) -> str:
        return (
            f"<Journeys: {self.boarding.sum():,.0f} passengers, {len(self.changes.run):,} pairs of runs with changes>"
        )


@lru_cache(maxsize=2)  # a study plays one network many times
def plan_journeys(network: Network) -> Journeys:
    """The journeys of a network's demand."""
    runs, size = network.runs, len(network.runs)
    origin, destination, passengers, start, end = _demand_columns(network)
    possible = (origin >= 0) & (destination >= 0) & (origin != destination) & (passengers > 0)
    destinations = np.unique(destination[possible])
    offer, reach_s = _long_enough(network, destinations)
    boarding, aboard = np.zeros((2, len(destinations), size))
    step, without_journey = np.zeros(boarding.shape, np.int64), np.zeros(len(passengers))
    first = offer.first_from(origin, start)
    for place, station in enumerate(destinations):
        ways, rows = offer.ways_to(station), np.flatnonzero(possible & (destination == station))
        wishes = (first[rows], passengers[rows], start[rows], end[rows])
        options = (ways.best, offer.next_to_leave, offer.departure)
        without_journey[rows] = _board(wishes, options, runs.period_s, boarding[place])
        step[place] = np.where(ways.onward[:size] == offer.none, 0, ways.onward[:size] - np.arange(size))
        _ride(boarding[place], step[place], aboard[place])
    return Journeys(network, destinations, boarding, aboard, step, without_journey, reach_s)


def offer_from_cycle_0(network: Network, reach_s: int) -> Offer:
    """The timetable, up to `reach_s` after its first period."""
    runs = network.runs
    return Offer(network, runs.between(0, runs.period_s + reach_s) if runs.period_s else range(len(runs)))


def unserved_demand(network: Network) -> Iterator[str]:
    """A sentence for each reason why some of the demand makes no journey, with its passengers and stations."""
    if not network.demand:
        return
    known = set(network.runs.stations)
    unknown, circular, stuck = Counter[str](), Counter[str](), Counter[str]()
    for row, left in zip(network.demand, plan_journeys(network).without_journey.tolist(), strict=True):
        if strange := [name for name in (row.origin, row.destination) if name not in known]:
            unknown.update(dict.fromkeys(strange, row.passengers / len(set(strange))))
        elif row.origin == row.destination:
            circular.update({row.origin: row.passengers})
        elif left:
            stuck.update({f"{row.origin}–{row.destination}": left})
    for found, reason in (
        (unknown, "no train calls at their station"),
        (circular, "they end where they begin"),
        (stuck, "the timetable has no journey for them from the time when they wish to leave"),
    ):
        if names := [name for name, passengers in found.most_common() if passengers]:
            hint = suggest(names[0], known) if found is unknown else ""
            count = f"{found.total():,.1f}".removesuffix(".0")
            yield f"demand.csv: passengers who are left out since {reason}: {count}, at {listed(names, 10)}{hint}"


def _demand_columns(network: Network) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    """The demand's rows as arrays. An unknown station is -1. Where the timetable repeats, spans start in cycle 0."""
    runs, demand = network.runs, network.demand
    number = {name: place for place, name in enumerate(runs.stations)}
    first, last = (0, runs.period_s) if runs.period_s else runs.departure[[0, -1]].tolist()
    origin = np.array([number.get(row.origin, -1) for row in demand], np.int64)
    destination = np.array([number.get(row.destination, -1) for row in demand], np.int64)
    start = np.array([first if row.start is None else row.start for row in demand], np.int64)
    end = np.array([last if row.end is None else row.end for row in demand], np.int64)
    start = np.where([row.end is None for row in demand], start, np.minimum(start, end)).astype(np.int64)
    shift = start - start % runs.period_s if runs.period_s else 0
    passengers = np.array([row.passengers for row in demand], float)
    return origin, destination, passengers, start - shift, np.maximum(start, end) - shift


def _long_enough(network: Network, destinations: Ints) -> tuple[Offer, int]:
    """So many cycles of the timetable that every best journey from cycle 0 lies within them, and `reach_s`.

    A journey is best if it ends within the cycles, since a better one would too. And if some run's journey were too
    long to be found, the shortest of those would be one that is found with one more run and one more wait before it.
    """
    runs = network.runs
    if not runs.period_s:
        return offer_from_cycle_0(network, 0), 0
    wait_s = runs.period_s + int(access_of(network).longest_s.max()) + network.change_penalty_s
    to_next_s = np.maximum(runs.scheduled(np.arange(len(runs)) + runs.following)[0], runs.arrival) - runs.departure
    reach_s = 0
    while True:
        offer = offer_from_cycle_0(network, reach_s)
        measures = (offer.ways_to(station).measure[: len(runs)] for station in destinations)
        longest_s = max((int((one - runs.departure).max(initial=0, where=one < NO_WAY)) for one in measures), default=0)
        needed_s = longest_s + int(to_next_s.max()) + wait_s
        if needed_s <= reach_s:
            return offer, needed_s
        reach_s = max(needed_s, 2 * reach_s)


@kernel
def _board(
    wishes: tuple[Ints, Floats, Ints, Ints], options: tuple[Ints, Ints, Ints], period_s: int, boarding: Floats
) -> Floats:
    """Add each row's passengers to the runs that they begin with, and give those who find none.

    The best run for a wish is also the best for every later wish up to its departure.
    """
    first, passengers, start, end = wishes
    best, next_to_leave, departure = options
    left = passengers.copy()
    for row in range(len(first)):
        run, since, until = best[first[row]], start[row], end[row]
        while run < len(departure):
            if departure[run] >= until:
                boarding[run % len(boarding)] += left[row]
                left[row] = 0
                break
            share = passengers[row] * (departure[run] - since) / (end[row] - start[row])
            cycles, run = divmod(run, len(boarding))  # go on from cycle 0, for which the ways are exact
            boarding[run] += share
            left[row] -= share
            run, since, until = best[next_to_leave[run]], departure[run], until - cycles * period_s
    return left


@kernel
def _ride(boarding: Floats, step: Ints, aboard: Floats) -> None:
    """Add the passengers to each run of their journeys."""
    for first in range(len(boarding)):
        run = first
        while boarding[first] > 0:
            aboard[run] += boarding[first]
            if step[run] == 0:
                break
            run = (run + step[run]) % len(boarding)
