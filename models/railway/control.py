"""What a controller sees, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.railway.network import Network

NOT_YET = -1
STEP_S = 60
HORIZON_S = 3600


class Extras(NamedTuple):
    """Whole seconds, 0 or more, added to process times: one entry for each run of a window."""

    run: Ints  # to its minimum running time
    dwell: Ints  # to the minimum dwell before it; at a train's first call, to `departure`
    departure: Ints  # it cannot leave until this long after its scheduled time
    headway: Ints  # to the headways and the separation behind any run that goes before it on its track
    turn: Ints  # to each turn that it waits for
    transfer: Ints  # to each transfer that it waits for

    @classmethod
    def none(cls, runs: int) -> Extras:
        """No extra time for any of so many runs."""
        return cls(*np.zeros((len(cls._fields), runs), np.int64))

    def added_to(self, rule: Ints, run: Ints) -> Ints:
        """The seconds that these add to waits, given each one's `Rule` and the place of the run that waits."""
        nothing = np.zeros(len(self.run), np.int64)
        by_rule = (self.run, self.dwell, self.turn, self.transfer, self.headway, self.headway, nothing, nothing)
        return np.concatenate(by_rule)[rule * len(nothing) + run]


def checked_extras(extras: Extras, runs: int) -> Extras:
    """A caller's extras as arrays of one type. A tier's paths hold only if no process takes less than its minimum."""
    columns = [np.asarray(column) for column in extras]
    well_formed = all(column.shape == (runs,) and column.dtype.kind == "i" for column in columns)
    if not well_formed or (table := np.array(columns, np.int64)).min(initial=0) < 0:
        raise InputError(f"extras need whole seconds, 0 or more, as integers for each of the {runs} runs")
    return Extras(*table)


@dataclass(frozen=True)
class Account:
    """How a plan was found. Times are seconds, and `cost` covers the events still to come within the horizon.

    MPC minimises `cost` + `later_cost` + `change_cost`. No plan has a lower sum than with `bound` in place of `cost`.
    Holds are added to that plan, and `hold_cost` is what they add to its `cost`.
    """

    status: str = "feasible"
    max_delay: int = 0  # observed
    tier: int = 0  # the maximum delay of the reduced model that was picked; 0 for none
    cost: float = float("nan")
    bound: float = float("nan")
    rows: int = 0  # of the MILPs that went to OR-Tools
    active_decisions: int = 0
    presolve_groups: int = 0
    solver_groups: int = 0
    tier_groups: int = 0  # of those groups, how many had a tier's rows
    implicit_groups: int = 0  # and how many had implicit rows
    phase_seconds: Mapping[str, float] = field(default_factory=dict)  # "predict", "rows", "presolve", "solver"
    later_cost: float = 0.0  # of the delay that the plan leaves at the horizon
    change_cost: float = 0.0  # the price of what the plan changes in the orders in force
    hold_cost: float = 0.0


@dataclass(frozen=True, eq=False)
class Orders:
    """A controller's answer. It replaces the orders in force.

    Wherever two departures need the same resource, they go in the order of `sequence`. Waiting runs that it leaves
    out follow, in the order that they had. `broken` holds the transfers that need not be waited for.

    In the fields from `stays` on, `None` keeps what is in force. All but the holds are for networks with platforms or
    options. A stay is named by any of its events: 2 * serial for a run's departure, and 2 * serial + 1 for its arrival.
    """

    sequence: Ints | Sequence[int]  # serials
    broken: frozenset[tuple[int, int]] = frozenset()  # (serial of the arriving run, serial of the departing run)
    prediction: tuple[Ints, Ints] | None = None  # expected departure and arrival of each observed run, for the log
    account: Account | None = None
    stays: Ints | Sequence[int] | None = None  # in the order in which they take their platforms
    platforms: Mapping[int, str] | None = None  # of the stays that leave their planned one
    tracks: Mapping[int, tuple[str, bool]] | None = None  # by serial: the track's name, and whether on the wrong side
    cancelled: frozenset[int] | None = None  # serials
    vehicles: Mapping[int, int] | None = None  # for a run without its own: the arriving run whose vehicle it takes
    not_before: Mapping[int, int] | None = None  # holds, by serial: the time before which that run does not leave


class Restriction(NamedTuple):
    """What is announced for a run if it takes one side of one track, beyond what holds on all that are open to it."""

    run: int
    track: str
    wrong_way: bool
    earliest_departure: int = 0
    run_s: int = 0  # added to its minimum running time
    headway_s: int = 0  # added to its headways and separation


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """All that is known at `time`, before anything happens in that second. Times are seconds from time 0.

    Each array has an entry for each serial in `runs`, which reaches from the oldest run that is unfinished, or can
    still hold up another, to the last that is scheduled to depart within the horizon.
    """

    network: Network
    time: int
    simulated: range  # the serials of the whole simulation
    runs: range
    departure: Ints  # or NOT_YET
    arrival: Ints  # or NOT_YET
    earliest_departure: Ints  # a known bound from outside the rules, such as a closed track; else 0
    earliest_arrival: Ints  # the same, such as a running train's position
    standing_s: Ints  # how long a disturbed train has stood on its run or before it, if it still stands; else 0
    extras: Extras  # what is known: the time lost so far, and what has been announced
    orders: Orders  # in force; its sequence holds exactly the observed runs that have yet to depart
    cancelled: frozenset[int] = frozenset()  # the runs whose cancellation has been carried out; they stay NOT_YET
    restrictions: tuple[Restriction, ...] = ()  # for waiting runs that have a choice of tracks
    lag_s: int = 0  # what happened in so many seconds before `time` has not been reported yet

    @property
    def reported_until(self) -> int:
        """An event that is NOT_YET did not happen before this time."""
        return self.time - self.lag_s

    @classmethod
    def before(cls, network: Network, runs: range, extras: Extras | None = None) -> Observation:
        """The view before the first of `runs` departs, with `extras` known in advance and timetable order in force."""
        serials = np.arange(runs.start, runs.stop)
        zero, not_yet = np.zeros(len(runs), np.int64), np.full(len(runs), NOT_YET)
        cycle, first = divmod(runs.start, len(network.runs))
        time = int(network.runs.departure[first]) + cycle * network.runs.period_s if runs else 0
        known = Extras.none(len(runs)) if extras is None else checked_extras(extras, len(runs))
        return cls(network, time, runs, runs, not_yet, not_yet, zero, zero, zero, known, Orders(serials))

    def __repr__(self) -> str:
        return f"<Observation of {self.network.name} at {self.time} s: {len(self.orders.sequence)} runs waiting>"


class Controller(Protocol):
    """Anything with `decide` can run the railway.

    Three more members are used if they exist: `step_s` (default 60), `horizon_s` (default 3600), and
    `prepare(network)`, which is called once before each simulation.
    """

    def decide(self, observation: Observation) -> Orders | None:
        """New orders, or `None` to keep those in force."""
        ...
