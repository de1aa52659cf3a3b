"""The cost of what trains have done: their weighted delay, the transfers not kept, and the prices of options.

All is in seconds. A controller minimises the same sum, which `Problem.cost` states for the events of a window. The
verifier adds it up once more on purpose, from the raw tables.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.network import Network
from railmpc.models.railway.runs import BARRED


class Cost(NamedTuple):
    """An entry for each run. A transfer counts for the run that did not wait."""

    delay_cost: Floats
    break_cost: Floats
    option_cost: Ints
    broken_connections: Ints  # how many transfers `break_cost` is the price of

    @property
    def total(self) -> float:
        """The cost of all the runs."""
        return float(self.delay_cost.sum() + self.break_cost.sum() + self.option_cost.sum())


def cost_of(
    network: Network, serials: range, times: Floats, cancelled: Bools, option_cost: Ints, longer_transfer_s: Ints
) -> Cost:
    """The cost of these runs so far. `times` has a row of departures and one of arrivals, and NaN where there is none.

    A transfer is missed once its train has left too soon, and lapses if its feeder is cancelled. `longer_transfer_s`
    is what disturbances add to the transfers into each run.
    """
    source, target, min_s, _, price = network.rules.precedences_of(serials)
    feeder, run = run_of(source) - serials.start, run_of(target) - serials.start
    ready = np.nan_to_num(times[1, feeder], nan=np.inf) + min_s + longer_transfer_s[run]
    missed = (price != BARRED) & (times[0, run] < ready) & ~cancelled[feeder]
    return Cost(
        delay_cost(network, serials, times - network.runs.scheduled(serials)),
        np.bincount(run[missed], price[missed], len(serials)).astype(float),
        option_cost,
        np.bincount(run[missed], minlength=len(serials)),
    )


def delay_cost(network: Network, serials: range, delays: Floats) -> Floats:
    """What each run's delays cost. `delays` has a row for departures and one for arrivals. NaN costs nothing."""
    runs, row = network.runs, np.arange(serials.start, serials.stop) % len(network.runs)
    weights = np.array((runs.departure_weight[row], runs.arrival_weight[row]))
    return np.nansum(weights * np.maximum(delays - network.grace_s, 0), axis=0)
