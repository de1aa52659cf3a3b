"""The planned journey times that an improvement may not lengthen: between all stops, or those of the passengers."""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Floats
from railmpc.models.numbering import is_arrival
from railmpc.models.passengers.journeys import plan_journeys
from railmpc.models.railway.description import stops
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import in_turn
from railmpc.studies.planning.improve.limits import Events


def between_stops(network: Network, events: Events) -> Floats:
    """For each event, the journeys that it ends less those that it begins, among all pairs of its train's stops."""
    is_stop, arrives = np.array(stops(network))[events.call], is_arrival(events.event)
    left, reached = (np.append(0.0, np.cumsum(is_stop & kind)) for kind in (~arrives, arrives))
    before = left[:-1] - left[events.train_start[events.train]]
    after = reached[events.train_start[events.train + 1]] - reached[1:]
    return np.where(arrives, before, -after) * is_stop


def of_passengers(network: Network, events: Events) -> Floats:
    """The same for the journeys that the network's passengers plan."""
    journeys = plan_journeys(network)
    return in_turn(-journeys.boarding.sum(axis=0), journeys.ending)[events.event]


def mean_journey_s(network: Network) -> float:
    """From a passenger's first departure to the last arrival, as planned."""
    journeys, runs = plan_journeys(network), network.runs
    next_leaves = runs.scheduled(np.arange(len(runs)) + journeys.step)[0]
    until = np.where(journeys.step == 0, runs.arrival, next_leaves)
    return float((journeys.aboard * (until - runs.departure)).sum() / journeys.boarding.sum())
