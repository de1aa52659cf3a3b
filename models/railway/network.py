"""A railway: its description, and the same as arrays."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property

from railmpc.models.railway.description import Description, stops
from railmpc.models.railway.rulebook import state_rules
from railmpc.models.railway.rules import Rules
from railmpc.models.railway.runs import Runs, tabulate_runs


@dataclass(frozen=True, eq=False, repr=False)
class Network(Description):
    """A timetable with its tracks, stations and connections. Get one from `load_network`, which checks it."""

    feed_stops: str = ""  # the text of feed-stops.csv: what a GTFS feed calls its trains and stations. No rule reads it

    @cached_property
    def runs(self) -> Runs:
        """The runs of one cycle, in timetable order."""
        return tabulate_runs(self)

    @cached_property
    def rules(self) -> Rules:
        """The rules of one cycle, as resources, uses, precedences and choices."""
        return state_rules(self, self.runs)

    def __repr__(self) -> str:
        runs = self.runs
        repeat = f"every {self.period_s / 60:g} min" if self.period_s else "once"
        return (
            f"<Network {self.name}: {len(runs.trains)} trains, {len(runs.stations)} stations, "
            f"{len(runs)} runs {repeat}>"
        )


def only_trains(network: Network, trains: Set[str]) -> Network:
    """The network without its other trains, and without the connections and headways that name one."""
    return replace(
        network,
        calls=tuple(call for call in network.calls if call.train in trains),
        connections=tuple(row for row in network.connections if {row.from_train, row.to_train} <= trains),
        headways=tuple(row for row in network.headways if {row.first_train, row.second_train} <= trains),
    )


def with_weights(network: Network, weights: Sequence[float]) -> Network:
    """The network with a new weight for each call. A weight of 0 may mark a passing point, so its stops are kept."""
    calls = tuple(replace(call, weight=weight) for call, weight in zip(network.calls, weights, strict=True))
    if network.demand:
        both = zip(calls, stops(network), stops(replace(network, calls=calls)), strict=True)
        calls = tuple(call if before == after else replace(call, stop=before) for call, before, after in both)
    return replace(network, calls=calls)


def without_platforms(network: Network) -> Network:
    """The network with stations that hold any number of trains."""
    return replace(network, calls=tuple(replace(call, platform="") for call in network.calls), platforms=())
