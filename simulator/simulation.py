"""A simulation that its user steps: observe, give orders, and fork to try something out."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping
from copy import copy

import xarray as xr

from railmpc.models.errors import InputError
from railmpc.models.railway.control import HORIZON_S, STEP_S, Observation, Orders
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import check_step_count, check_steps
from railmpc.simulator.dispatcher import Accepted, Dispatcher, accept
from railmpc.simulator.disturbances import Disturbances, Weibull
from railmpc.simulator.futures import another_future
from railmpc.simulator.log.building import build_log, cost_so_far
from railmpc.simulator.log.record import Record
from railmpc.simulator.overtaken import still_possible
from railmpc.simulator.realisation import Realisation, draw_day, warn_of_misses
from railmpc.simulator.reporter import Reporter
from railmpc.simulator.reports import Reports
from railmpc.simulator.sensor import Sensor
from railmpc.simulator.step import Step
from railmpc.simulator.traffic import Traffic

_STEPPED_BY_HAND = {"controller": "Simulation", "controller_settings": "{}"}


class Simulation:
    """One day on the railway, played a control step at a time. The arguments are those of `simulate`.

    A step comes every `step_s` seconds, and observes the runs that are due within `horizon_s` seconds. A step at
    time t sees the events before t, and its orders bind those from t on. Times with nothing to decide are skipped.
    """

    def __init__(
        self,
        network: Network | str | os.PathLike[str],
        disturbances: Disturbances = Weibull(),  # noqa: B008 (it is frozen)
        *,
        hours: float | None = None,
        start_s: int = 0,
        seed: int = 0,
        incidents: Incident | Iterable[Incident] = (),
        step_s: int = STEP_S,
        horizon_s: int = HORIZON_S,
        reports: Reports | None = None,
    ) -> None:
        day = draw_day(network, disturbances, hours, start_s, seed, incidents, reports)
        warn_of_misses(day)
        self._begin(day, step_s, horizon_s)

    def observe(self) -> Observation | None:
        """What the controller sees now, or `None` once the day is over. It changes nothing."""
        return self._seen

    def step(self, orders: Orders | None = None) -> float:
        """Give the orders, play to the next step, and return the cost in seconds that fell due meanwhile.

        `None` keeps the orders in force. The last step plays the day out, so the costs add up to that of the log.
        Unsafe orders raise an `InputError`, and leave the simulation as it was.
        """
        seconds = time.perf_counter() - self._seen_at
        accepted = self._check(orders)
        # A step is no longer than the horizon, so only the runs in view can add to the cost.
        in_view = self._truth.runs
        before = cost_so_far(self._traffic, in_view)
        self._give(accepted, seconds)
        self._advance()
        return cost_so_far(self._traffic, in_view) - before

    def fork(self, seed: int | None = None) -> Simulation:
        """A copy with the same past. Stepping one never changes the other.

        Without a `seed` it also has the same future. With one, what nobody could have seen yet is drawn anew: the
        disturbances that have not struck, and the rest of those that still last. An incident ends as announced, and
        one that is not known yet is left out.
        """
        # SimPy's processes cannot be copied, so new trains play the past again under the orders that were given.
        traffic = Traffic(self._traffic.day if seed is None else another_future(self._traffic, seed))
        traffic.follow(self._traffic, self._traffic.now)
        twin = copy(self)
        twin._dispatcher, twin._record = self._dispatcher.fork(traffic), self._record.fork()
        twin._watch(traffic)
        return twin

    def log(self) -> xr.Dataset:
        """The log of all that has been played. Until the day is over, its attribute `partial` is 1."""
        return self._log(_STEPPED_BY_HAND)

    def __repr__(self) -> str:
        state = "over" if self._seen is None else f"at {self._seen.time} s"
        return f"<Simulation of {self._traffic.day.network.name}, {state}>"

    # The parts of a step. `loop.play` calls them one by one, to catch a controller's faults and to tell an observer.

    @classmethod
    def _of(cls, day: Realisation, step_s: int, horizon_s: int) -> Simulation:
        simulation = cls.__new__(cls)
        simulation._begin(day, step_s, horizon_s)
        return simulation

    def _check(self, orders: Orders | None) -> Accepted:
        """Orders must be safe in what the controller saw. Of those, it gets what the truth still allows."""
        if self._seen is None:
            raise InputError("the day is over, so there is no step to take: stop when observe() gives None")
        if orders is None:
            return Accepted()
        accepted = accept(orders, self._seen)
        return accepted if self._seen is self._truth else still_possible(accepted, self._truth)

    def _give(self, accepted: Accepted, seconds: float, cause: str = "") -> None:
        assert self._seen is not None
        self._record.add(self._seen, accepted, seconds, cause, self._sensor.delays(self._truth)[1])
        self._dispatcher.give(accepted)

    def _last_step(self) -> Step:
        assert self._seen is not None
        return self._record.last_step(self._traffic.departed, self._sensor.late_trains(self._truth), self._seen)

    def _advance(self) -> None:
        self._traffic.play_until(self._traffic.now + self._step_s)
        self._look()

    def _log(self, controller: Mapping[str, str | float]) -> xr.Dataset:
        settings = {**controller, "step_s": self._step_s, "horizon_s": self._horizon_s}
        log = build_log(self._traffic, self._record.entries, settings)
        log.attrs["wall_seconds"] = time.perf_counter() - self._began
        return log

    def _begin(self, day: Realisation, step_s: int, horizon_s: int) -> None:
        check_steps(step_s, horizon_s)
        check_step_count(day.network, day.runs, day.start_s, step_s)
        self._step_s, self._horizon_s, self._began = int(step_s), int(horizon_s), time.perf_counter()
        traffic = Traffic(day)
        self._dispatcher, self._record = Dispatcher(traffic), Record(day)
        self._watch(traffic)

    def _watch(self, traffic: Traffic) -> None:
        self._traffic, self._sensor = traffic, Sensor(traffic, self._horizon_s)
        self._reporter = None if traffic.day.reports == Reports() else Reporter(traffic, self._horizon_s)
        self._look()

    def _look(self) -> None:
        """Observe at the first step from now at which a run within the horizon has yet to leave."""
        traffic = self._traffic
        self._seen: Observation | None = None
        while traffic.departed < len(traffic.day.runs):
            orders = self._dispatcher.in_force(self._sensor.horizon())
            if len(orders.sequence):
                self._truth = self._sensor.observe(orders)
                self._seen = self._reporter.report(self._truth) if self._reporter else self._truth
                break
            traffic.play_until(traffic.now + self._step_s)
        else:
            traffic.play_out()
        self._seen_at = time.perf_counter()
