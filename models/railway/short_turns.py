"""Telling a user that a closure calls for a short turn which the network does not allow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.incidents import Closure, Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import TRACK
from railmpc.models.railway.runs import BARRED

LONG_WAIT_S = 900  # for a closure to end: from then on, turning back is worth a thought
NEARBY_S = 600  # of scheduled time, from a station to the closure


def missing_short_turns(network: Network, incidents: Iterable[Incident]) -> list[str]:
    """A sentence for each closure at which trains wait long, and cannot turn back nearby."""
    sentences = []
    for closure in (one for one in incidents if isinstance(one, Closure) and one.both_ways):
        stations = sorted(set(_dead_ends(network, _stopped(network, closure))))
        if stations:
            flags = " ".join(f"--turn-at {name}" if name.isidentifier() else f'--turn-at "{name}"' for name in stations)
            priced = (network.rules.legs.cancel_price != BARRED).any()
            sentences.append(
                f"{closure}: a short turn could help, but the network allows none at or near {' or '.join(stations)}. "
                f"If trains can turn there, set turn_s in stations.csv"
                f"{'' if priced else ' and cancel_cost_s in network.toml'}, or import the feed with {flags}"
            )
    return sentences


def _stopped(network: Network, closure: Closure) -> Ints:
    """The runs that are due long before the closure ends, and have no way round it."""
    runs, rules = network.runs, network.rules
    serials = runs.between(closure.start_s, max(closure.end_s, closure.announced_end_s) - LONG_WAIT_S + 1)
    uses = rules.uses_of(serials[: len(runs)])
    bound = closure.binds(network, uses)
    way_round = (rules.resources.kind[uses.resource] == TRACK) & (uses.price != BARRED) & ~bound
    stopped = np.setdiff1d(run_of(uses.enter[bound]), run_of(uses.enter[way_round]))
    return stopped[(stopped >= serials.start) & (stopped < serials.stop)]


def _dead_ends(network: Network, stopped: Ints) -> Iterator[str]:
    """The stations from which these runs leave, unless their trains start or can end there or shortly before."""
    runs, legs = network.runs, network.rules.legs
    for serial in stopped.tolist():
        run = serial % len(runs)
        leg_starts = serial + int(legs.first[run])
        departures, _ = runs.scheduled(np.array([leg_starts, serial]))
        can_end = legs.cancel_price[run] != BARRED and departures[1] - departures[0] <= NEARBY_S
        if runs.previous[run] and not can_end:
            yield runs.stations[runs.origin[run]]
