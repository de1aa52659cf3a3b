"""The search for passengers, who will plan their journeys anew on the new timetable.

A descent keeps them to their old journeys, and can be wrong about the new ones in two ways. A change between trains
that was just too short may become possible, and those who take it have no time to spare. And their mean journey may
grow, although the old journeys do not. So there are several descents. Each rules out the near misses of those before
it, and holds in reserve what their journeys grew by. A rising price on journey time makes it save that much. The best
result whose mean journey has not grown is kept.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.passengers.journeys import plan_journeys
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import in_turn
from railmpc.studies.planning.improve.days import SampledDays
from railmpc.studies.planning.improve.limits import Gaps, ShiftLimits, events_by_train
from railmpc.studies.planning.improve.retimings import retimed
from railmpc.studies.planning.improve.search import Descent

_PRICES = (0, 0, 0.05, 0.15, 0.3, 0.6, 1.2)  # of a second of planned journey, in seconds of delay
_MARGIN = 1.3  # on the growth that planning anew has brought so far


class PassengerSearch:
    """`shift` is the best so far. `sample` gives the same days for any timetable, with that one's passengers."""

    def __init__(
        self, network: Network, sample: Callable[[Network], SampledDays], limits: ShiftLimits, most_changes: float
    ) -> None:
        self._network, self._sample, self._limits, self._most_changes = network, sample, limits, most_changes
        self.days = sample(network)
        self.shift = self.days.shift

    def run(self, grid_s: int, progress: Callable[[float], None]) -> None:
        """As for `Descent`."""
        network, days, limits, events = self._network, self.days, self._limits, events_by_train(self._network)
        journeys, least_cost, longest_s = plan_journeys(network), days.cost, mean_journey_s(network) * (1 + 1e-12)
        limits = limits._replace(journey=in_turn(-journeys.boarding.sum(axis=0), journeys.ending)[events.event])
        for done, price in enumerate(_PRICES):
            days.restart()
            descent = Descent(days, events, limits, self._most_changes, price * days.cycles)
            descent.run(grid_s, lambda _: None)
            better = retimed(network, events, descent.shift)
            excess_s = (mean_journey_s(better) - longest_s) * journeys.boarding.sum()
            if excess_s <= 0 and (cost := self._sample(better).cost) < least_cost:
                self.shift, least_cost = descent.shift, cost
            gaps = Gaps(*np.hstack((limits.gaps, _near_misses(better, descent.shift))))
            unforeseen_s = excess_s - (limits.journey * descent.shift).sum()
            limits = limits._replace(gaps=gaps, reserve_s=max(limits.reserve_s, _MARGIN * unforeseen_s))
            progress((done + 1) / len(_PRICES))


def mean_journey_s(network: Network) -> float:
    """From a passenger's first departure to the last arrival, as planned."""
    journeys, runs = plan_journeys(network), network.runs
    next_leaves = runs.scheduled(np.arange(len(runs)) + journeys.step)[0]
    until = np.where(journeys.step == 0, runs.arrival, next_leaves)
    return float((journeys.aboard * (until - runs.departure)).sum() / journeys.boarding.sum())


def _near_misses(better: Network, shift: Ints) -> Gaps:
    """The limits that rule out each change that passengers plan on `better`, but could not make before the shift."""
    changes, events = plan_journeys(better).changes, events_by_train(better)
    arrival, departure = 2 * changes.feeder + 1, 2 * changes.run
    feeder, onward = events.of(arrival), events.of(departure)
    was_s = better.rules.scheduled(departure) - shift[onward] - better.rules.scheduled(arrival) + shift[feeder]
    missed = was_s < changes.min_s
    return Gaps(onward[missed], feeder[missed], (changes.min_s - 1 - was_s)[missed])
