"""A cost that follows the passengers' delay: weights and prices from the planned journeys."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Floats
from railmpc.models.errors import InputError
from railmpc.models.passengers.journeys import Journeys, offer_from_cycle_0, plan_journeys
from railmpc.models.passengers.scan import NO_WAY, access_of
from railmpc.models.railway.description import Connection
from railmpc.models.railway.network import Network, with_weights
from railmpc.models.railway.runs import BARRED

PASSENGER_MINUTES = "passenger-min"


def priced_for_passengers(network: Network) -> Network:
    """The network whose cost is in passenger-seconds. Its passengers plan the same journeys.

    An arrival weighs as much as the passengers who end there, and a departure nothing. Each planned change is a
    transfer. Breaking it, or cancelling a run, costs what the passengers lose. What was never allowed stays so.
    """
    if not network.demand:
        raise InputError(
            f"{network.name} has no demand; add a demand.csv with the columns from, to and passengers, and write "
            "format = 3 in its network.toml, or try the bundled dutch-passengers"
        )
    journeys, runs = plan_journeys(network), network.runs
    if not journeys.ending.any():
        raise InputError(f"none of the passengers in the demand.csv of {network.name} has a journey")
    by_change, by_cancelling = _losses(journeys)
    weights = np.zeros(len(network.calls))
    weights[runs.call_rows[1]] = _arrival_weights(journeys)
    calls = list(with_weights(network, weights.tolist()).calls)
    for run, loss in by_cancelling.items():
        row = runs.call_rows[0][run]  # even an empty run costs something, so that it is not cancelled for nothing
        calls[row] = replace(calls[row], cancel_cost_s=max(1, round(loss)))
    return replace(network, calls=tuple(calls), connections=_transfers(network, by_change), departure_weight=0.0)


def cost_unit(network: Network) -> str:
    """What people read a network's cost in: `passenger-min` if its weights are its passengers, and otherwise `min`."""
    if not network.demand or network.departure_weight or not (journeys := plan_journeys(network)).ending.any():
        return "min"
    return PASSENGER_MINUTES if np.allclose(network.runs.arrival_weight, _arrival_weights(journeys)) else "min"


def _arrival_weights(journeys: Journeys) -> Floats:
    """Four digits of the largest are enough, and solvers prove more if all weights are multiples of a large unit."""
    return journeys.ending.round(int(np.clip(3 - np.floor(np.log10(journeys.ending.max())), 0, 3)))


def _losses(journeys: Journeys) -> tuple[dict[tuple[int, int], float], dict[int, float]]:
    """The passenger-seconds lost if a change is missed, by its two runs within a cycle, and if a run is cancelled.

    Either way the passengers take the best run that leaves that station later, and all else is on time. A leg of a
    train is cancelled whole, so a passenger counts only at the first run that they make on it.
    """
    network, runs, size = journeys.network, journeys.network.runs, len(journeys.network.runs)
    offer, run = offer_from_cycle_0(network, journeys.reach_s), np.arange(size)
    later = offer.first_from(runs.origin, runs.departure + 1)
    within_leg = can_cancel = np.zeros(size, np.bool_)
    # Stating the rules takes longer than all else here, so it is done only where a run has a price.
    if network.cancel_cost_s is not None or any(call.cancel_cost_s is not None for call in network.calls):
        within_leg, can_cancel = network.rules.legs.first != 0, network.rules.legs.cancel_price != BARRED
    before = (run + runs.previous) % size
    by_change, by_cancelling = defaultdict[tuple[int, int], float](float), np.zeros(size)
    for station, aboard, step in zip(journeys.destinations, journeys.aboard, journeys.step, strict=True):
        ways = offer.ways_to(station)
        instead = ways.arrival[ways.best[later]]
        loss = np.where(instead == NO_WAY, network.stranded_s, np.maximum(instead - ways.arrival[:size], 0))
        stayed = np.where(within_leg & (step == runs.following)[before], aboard[before], 0)
        by_cancelling += (aboard - stayed) * loss
        feeders = np.flatnonzero((aboard > 0) & (step != 0) & (step != runs.following))
        taken = (feeders + step[feeders]) % size
        for feeder, onward, lost in zip(feeders.tolist(), taken.tolist(), aboard[feeders] * loss[taken], strict=True):
            by_change[feeder, onward] += lost
    return by_change, dict(zip(run[can_cancel].tolist(), by_cancelling[can_cancel].tolist(), strict=True))


def _transfers(network: Network, losses: dict[tuple[int, int], float]) -> tuple[Connection, ...]:
    """The network's connections at these prices, and a new transfer for each change that is none of them."""
    runs, access = network.runs, access_of(network)
    seen, count = defaultdict[tuple[str, str], int](int), []
    for call in network.calls:
        seen[call.train, call.station] += 1
        count.append(seen[call.train, call.station])

    def key(row: Connection) -> tuple[str, str, int, str, int]:
        return row.station, row.from_train, row.from_call, row.to_train, row.to_call

    rows = {key(row): row if row.break_cost_s is None else replace(row, break_cost_s=0) for row in network.connections}
    for (feeder, run), loss in sorted(losses.items()):
        station, min_s = runs.stations[runs.origin[run]], int(access.change_s(np.array(feeder), np.array(run)))
        calls = count[runs.call_rows[1][feeder]], count[runs.call_rows[0][run]]
        new = Connection(station, runs.train_of(feeder), runs.train_of(run), min_s, "transfer", 0, *calls)
        if (row := rows.get(key(new), new)).break_cost_s is not None:
            rows[key(row)] = replace(row, break_cost_s=round(loss))
    return tuple(rows.values())
