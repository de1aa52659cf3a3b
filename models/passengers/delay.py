"""What becomes of the planned journeys on a day: rule 12."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.compiled import kernel
from railmpc.models.passengers.journeys import plan_journeys
from railmpc.models.passengers.scan import NO_WAY, Offer, Ways, access_of
from railmpc.models.railway.network import Network


class MissedChanges(NamedTuple):
    """Each pair of runs between which passengers missed their change, by serials."""

    feeder: Ints
    run: Ints
    passengers: Floats
    delay: Floats  # of those passengers at their destinations, summed


class PassengerDelay(NamedTuple):
    """The passengers whose planned journey lies wholly among a day's runs."""

    passengers: float
    total_s: float
    stranded: float
    load: Floats  # of each run
    missed: MissedChanges

    @property
    def mean_s(self) -> float:
        """A passenger's mean delay, or 0 if there is none."""
        return self.total_s / self.passengers if self.passengers else 0.0


class _Plan(NamedTuple):
    """The planned journeys to one destination. Arrays have an entry for each run of the day."""

    boarding: Floats
    onward: Ints  # the next run, or the run itself at the destination
    due: Ints  # the scheduled arrival
    over: Bools  # it has arrived or is cancelled
    cancelled: Bools
    missed: Bools  # the change to `onward` does not work
    instead: Ints  # the first run to leave its origin from its scheduled departure on


def passenger_delay(
    network: Network, serials: range, times: Floats, cancelled: Bools, longer_s: Ints
) -> PassengerDelay:
    """Follow the passengers through the day of these runs.

    `times` has a row of departures and one of arrivals, with NaN where there is none. `longer_s` is what disturbances
    add to the changes into each run.
    """
    journeys, runs, size = plan_journeys(network), network.runs, len(serials)
    run, (leaves, due) = np.arange(size), runs.scheduled(serials)
    row, over = (serials.start + run) % len(runs), ~np.isnan(times[1]) | cancelled
    offer = _actual_offer(network, serials, times, cancelled, longer_s, journeys.reach_s)
    instead = offer.first_from(runs.origin[row], leaves)
    load, totals, found = np.zeros(offer.none), np.zeros(3), [np.empty((4, 0))]
    for station, boarding, step in zip(journeys.destinations, journeys.boarding, journeys.step, strict=True):
        onward, missed = run + step[row], np.zeros(size, np.bool_)
        feeder = np.flatnonzero((onward != run) & (step != runs.following)[row] & (onward < size))
        taken = onward[feeder]
        ready = offer.arrival[feeder] + access_of(network).change_s(row[feeder], row[taken]) + longer_s[taken]
        missed[feeder] = (offer.departure[taken] < ready) & ~cancelled[taken]
        plan, lost = _Plan(boarding[row], onward, due, over, cancelled, missed, instead), np.zeros((2, size))
        _travel(plan, offer.ways_to(station), offer.arrival, network.stranded_s, load, lost, totals)
        feeder = np.flatnonzero(lost[0])
        found.append(np.vstack((feeder, onward[feeder], lost[:, feeder])))
    table = np.hstack(found)
    pairs, pair = np.unique(table[:2].astype(np.int64), axis=1, return_inverse=True)
    sums = (np.bincount(pair.ravel(), column, pairs.shape[1]).astype(float) for column in table[2:])
    passengers, total_s, stranded = totals.tolist()
    return PassengerDelay(passengers, total_s, stranded, load[:size], MissedChanges(*(serials.start + pairs), *sums))


def _actual_offer(
    network: Network, serials: range, times: Floats, cancelled: Bools, longer_s: Ints, reach_s: int
) -> Offer:
    """The day's runs, and all later ones that a passenger may still need. What has no time yet is on time."""
    runs = network.runs
    due = np.array(runs.scheduled(serials))
    known = np.where(np.isnan(times), due, times).astype(np.int64)
    known[1] = np.maximum(known[0], known[1])
    last_s = int(max(known.max(), due.max()))
    after = range(serials.stop, runs.between(0, last_s + reach_s).stop if runs.period_s else len(runs))
    cancelled, longer_s = np.pad(cancelled, (0, len(after))), np.pad(longer_s, (0, len(after)))
    return Offer(
        network, range(serials.start, after.stop), np.hstack((known, runs.scheduled(after))), cancelled, longer_s
    )


@kernel
def _travel(
    plan: _Plan, ways: Ways, arrival: Ints, stranded_s: int, load: Floats, lost: Floats, totals: Floats
) -> None:
    """Add each journey to `load`, to `totals` (passengers, delay, stranded), and to `lost` if it misses a change.

    `lost` has a row of passengers and one of their delay, by the feeder. `ways` are those of the actual times, so a
    passenger who has left the plan misses nothing more.
    """
    none = len(arrival)
    for first in range(len(plan.boarding)):
        passengers, last = plan.boarding[first], first
        while passengers > 0 and 0 <= last < len(plan.over) and plan.over[last] and plan.onward[last] != last:
            last = plan.onward[last]
        if passengers == 0 or not (0 <= last < len(plan.over) and plan.over[last]):
            continue

        # Keep to the plan while it works.
        run = first
        while not (run == last or plan.cancelled[run] or plan.missed[run] or plan.cancelled[plan.onward[run]]):
            load[run] += passengers
            run = plan.onward[run]
        feeder = run if plan.missed[run] and not plan.cancelled[run] else none

        # Take the best way from there. At the destination that is to alight.
        if plan.cancelled[run]:
            run = ways.best[plan.instead[run]]
        reached = ways.arrival[run]
        while run != none:
            load[run] += passengers
            run = ways.onward[run]

        delay = stranded_s if reached == NO_WAY else max(reached - plan.due[last], 0)
        totals[0] += passengers
        totals[1] += passengers * delay
        totals[2] += passengers * (reached == NO_WAY)
        if feeder != none:
            lost[0, feeder] += passengers
            lost[1, feeder] += passengers * delay
