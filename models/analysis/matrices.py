"""A network as the paper's switching max-plus-linear model: x(k) = A0(u) ⊗ x(k) ⊕ A1 ⊗ x(k-1) ⊕ … ⊕ r(k)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from railmpc.models.analysis.activities import (
    Activities,
    activities_of,
    delays_from_start,
    earliest_delays,
    negative_slack,
    next_delays,
    schedule,
    starting_delays,
)
from railmpc.models.arrays import Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.orders import complete_orders
from railmpc.models.graph.window import build_window
from railmpc.models.maxplus import EPSILON, otimes, star
from railmpc.models.railway.control import Extras, Observation, Orders, checked_extras
from railmpc.models.railway.delays import Delays
from railmpc.models.railway.network import Network

MAX_ENTRIES = 250_000_000  # of a model's dense matrices together: 2 GB


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingModel:
    """The max-plus matrices of a network. Entries are seconds, and ε is `-inf`.

    With q runs a cycle, x(k) holds their q departures in timetable order and then their q arrivals; `events` names
    them. The paper's control u is an `Orders` for the runs 0 to q - 1, such as a plan's; `None` means timetable order
    with every connection kept. `extras`, or a delay file's delays, lengthen the process times of the same runs.
    """

    network: Network

    @cached_property
    def events(self) -> tuple[str, ...]:
        """What each entry of x(k) is, as in `IC1 leaves Ut`."""
        runs = self.network.runs
        return tuple(
            f"{runs.train_of(run)} {verb} {runs.stations[station]}"
            for verb, stations in (("leaves", runs.origin), ("reaches", runs.destination))
            for run, station in enumerate(stations)
        )

    def reference(self, cycle: int = 0) -> Floats:
        """r(k) = r(0) + kT (equations 3 and 4). Its arrivals are ε where trains may arrive early."""
        return earliest_delays(self.network) + schedule(self.network.runs) + cycle * self.network.runs.period_s

    def matrices(self, orders: Orders | None = None, extras: Extras | Delays | None = None) -> Floats:
        """A0, A1, … of equation 11, or A0(u), A1, … of equation 18 under `orders`, stacked along the first axis.

        There is one for each cycle offset up to the largest, so a timetable that runs once has only A0.
        """
        activities = self._activities(orders, extras)
        return self._dense(activities, activities.min_s)

    def delay_matrices(self, orders: Orders | None = None, extras: Extras | Delays | None = None) -> Floats:
        """A0^d, A1^d, … (equations 22 and 23): `matrices` less the timetable's gaps, so minus each activity's slack."""
        activities = self._activities(orders, extras)
        return self._dense(activities, negative_slack(self.network.runs, activities))

    def explicit(self, orders: Orders | None = None, extras: Extras | Delays | None = None) -> Floats:
        """A0*, A0* ⊗ A1, … of equations 20 and 21: x(k) = A0* ⊗ r(k) ⊕ A0* ⊗ A1 ⊗ x(k-1) ⊕ ….

        This is equation 21 evaluated at one u. Orders that it removes as infeasible raise `PositiveCircuit`.
        """
        within, *earlier = self.matrices(orders, extras)
        closure = star(within, self.events)
        return np.array([closure, *(otimes(closure, matrix) for matrix in earlier)])

    def delays(self, cycles: int = 1, orders: Orders | None = None, extras: Extras | Delays | None = None) -> Floats:
        """x^d(0), x^d(1), … by equation 24, a row for each cycle. It is computed sparsely, so any network fits.

        `orders` hold in cycle 0 and timetable order after it. `extras` may cover any number of runs from the first.
        As in a simulation from time 0, earlier runs hold nobody up.
        """
        if cycles < 1 or (cycles > 1 and not self.network.period_s):
            allowed = "1 or more" if self.network.period_s else "1, since the timetable runs once"
            raise InputError(f"cycles is {cycles}: it must be {allowed}")
        complete = None if orders is None else self._checked(orders)
        return _recursion(self.network, cycles, complete, extras)

    def times(self, cycles: int = 1, orders: Orders | None = None, extras: Extras | Delays | None = None) -> Floats:
        """x(0), x(1), … of equations 11 and 18, in seconds from time 0: the timetable plus `delays`."""
        runs = self.network.runs
        return self.delays(cycles, orders, extras) + schedule(runs) + np.arange(cycles)[:, None] * runs.period_s

    def __repr__(self) -> str:
        return f"<SwitchingModel of {self.network.name}: {2 * len(self.network.runs)} events a cycle>"

    def _activities(self, orders: Orders | None, extras: Extras | Delays | None) -> Activities:
        complete = None if orders is None else self._checked(orders)
        return activities_of(self.network, complete, _of_cycle(self.network, extras, 0))

    def _checked(self, orders: Orders) -> Orders:
        if not self.network.rules.plain:
            raise InputError(
                f"{self.network.name} has platforms or options, and the paper's model has no orders for those: "
                "leave out the orders, for timetable order"
            )
        cycle = range(len(self.network.runs))
        complete = complete_orders(orders, Observation.before(self.network, cycle))
        build_window(self.network, cycle).choice(complete)  # refuses overtaking at a halt, which no matrix entry does
        return complete

    def _dense(self, activities: Activities, weights: Ints) -> Floats:
        events, offsets = 2 * len(self.network.runs), int(activities.offset.max()) + 1
        if activities.offset.min() < 0:
            raise InputError(
                f"in {self.network.name} a train waits for a platform that is cleared by a run of the next cycle, "
                "which the paper's matrices cannot hold; `times` and `delays` work without them"
            )
        if offsets * events**2 > MAX_ENTRIES:
            raise InputError(
                f"{self.network.name} needs {offsets} matrices of {events} by {events}, more than the limit of "
                f"{MAX_ENTRIES:,} entries; `times` and `delays` work without them"
            )
        matrices = np.full((offsets, events, events), EPSILON)
        np.maximum.at(matrices, (activities.offset, activities.target, activities.source), weights)
        return matrices


def _recursion(network: Network, cycles: int, orders: Orders | None, extras: Extras | Delays | None) -> Floats:
    runs = network.runs
    past: list[Floats] = []
    if network.rules.has_platforms:
        each = [_of_cycle(network, extras, cycle) for cycle in range(cycles)]
        earliest = np.array([_earliest_delays(network, cycle, now) for cycle, now in enumerate(each)])
        return delays_from_start(network.rules, Extras(*np.hstack(each)), earliest)
    for cycle in range(cycles):
        now = _of_cycle(network, extras, cycle)
        # The cycle after a reordered one needs every pair: its first train no longer follows the timetable's last.
        activities = activities_of(network, None if cycle else orders, now, implied=orders is not None and cycle == 1)
        past.append(
            next_delays(activities, negative_slack(runs, activities), past, _earliest_delays(network, cycle, now))
        )
    return np.array(past)


def _earliest_delays(network: Network, cycle: int, extras: Extras) -> Floats:
    """Equation 24's zeros, raised by the disturbances that no activity within the simulation carries."""
    runs, earliest = network.runs, earliest_delays(network)
    earliest[: len(runs)] = starting_delays(runs, range(cycle * len(runs), (cycle + 1) * len(runs)), extras, first=0)
    return earliest


def _of_cycle(network: Network, extras: Extras | Delays | None, cycle: int) -> Extras:
    runs = len(network.runs)
    if isinstance(extras, Delays):
        return extras.extras(network, range(cycle * runs, (cycle + 1) * runs))
    if not isinstance(extras, Extras | None):
        raise InputError(f"extras must be Extras or what read_delays gives, not {type(extras).__name__}")
    part = Extras.none(runs)
    for mine, given in zip(part, checked_extras(extras, np.size(extras.run)) if extras else (), strict=False):
        values = given[cycle * runs : (cycle + 1) * runs]
        mine[: len(values)] = values
    return part
