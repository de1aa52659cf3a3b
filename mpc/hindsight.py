"""The optimum when all disturbances are known in advance: the yardstick for every controller."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any, ClassVar

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.control import Extras, Observation, Orders
from railmpc.models.errors import InputError
from railmpc.models.network import Network
from railmpc.models.problem import Problem
from railmpc.models.propagation import sides_met
from railmpc.models.span import MAX_HORIZON_S
from railmpc.models.window import Window, build_window
from railmpc.mpc.solving import solve

_REPLANS = 3


@dataclass
class Hindsight:
    """Knows every disturbance before the first train leaves, and plans the whole run at once.

    No controller can cost less than its `bound`, which goes into the log. Its own cost equals that bound, unless
    `time_limit_s` seconds pass before the proof, or there are incidents: the bound counts only the delay that an
    incident causes under any orders.
    """

    time_limit_s: float | None = 300
    solver: str | None = None
    bound: float = field(default=math.nan, init=False, repr=False, compare=False)
    _orders: Orders | None = field(default=None, init=False, repr=False, compare=False)
    step_s: ClassVar[int] = 3600
    horizon_s: ClassVar[int] = MAX_HORIZON_S

    def foresee(self, network: Network, runs: range, extras: Extras, incidents: Sequence[Any]) -> None:
        """Make the plan. The simulator calls this once, with all that will go wrong."""
        departure = network.runs.scheduled(runs)[0]
        if departure[-1] - departure[0] >= self.horizon_s - self.step_s:
            raise InputError(f"hindsight plans at most {(self.horizon_s - self.step_s) // 3600} hours: take fewer")
        window = build_window(network, runs, extras)
        day = _Day(window, extras, [(one, one.serials(network, runs) - runs.start) for one in incidents])
        deadline = monotonic() + (self.time_limit_s or math.inf)
        relaxed = day.problem_under(window.problem.forced)
        self.bound, choice = self._plan(relaxed, deadline, 0.5 if incidents else 1)
        tried = [(choice, day.problem_under(choice))]
        # Orders can push more runs into an incident than it binds for certain. Plan again with those delays known.
        while len(tried) <= _REPLANS and not np.array_equal(tried[-1][1].earliest, relaxed.earliest):
            relaxed = tried[-1][1]
            choice = self._plan(relaxed, deadline, 0.5)[1]
            tried.append((choice, day.problem_under(choice)))
        choice, problem = min(tried, key=lambda one: one[1].cost(_times(one[1], one[0])))
        self._orders = window.orders(choice, _times(problem, choice))

    def decide(self, observation: Observation) -> Orders | None:
        """The plan, as soon as all runs are in view; after that, nothing new."""
        if math.isnan(self.bound):
            raise InputError("hindsight has not been told the disturbances: run it with simulate")
        if observation.runs != observation.simulated:
            return None
        orders, self._orders = self._orders, None
        return orders

    def _plan(self, problem: Problem, deadline: float, share: float) -> tuple[float, Ints]:
        """A lower bound and the best choice found, in a share of the time left."""
        limit = None if math.isinf(deadline) else max(0.01, share * (deadline - monotonic()))
        plan = solve(problem, solver=self.solver, time_limit_s=limit)
        return plan.bound, (~sides_met(problem.graph, np.asarray(plan.times))[:, 0]).astype(np.int64)


@dataclass(frozen=True)
class _Day:
    """A whole simulation's window, and each incident with the places in it of the runs that it can bind."""

    window: Window
    extras: Extras
    incidents: list[tuple[Any, Ints]]

    def problem_under(self, choice: Ints) -> Problem:
        """The problem with earliest times raised by what the incidents cost under any orders that include `choice`.

        Whether an incident binds a run depends on when it departs, which no arc can say.
        """
        problem, scheduled = self.window.problem, self.window.scheduled
        while self.incidents:
            least = _times(problem, choice) + scheduled
            raised = least.copy()
            for incident, runs in self.incidents:
                self._raise(raised, least, incident, runs)
            if np.array_equal(raised, least):
                break
            problem = replace(problem, earliest=np.where(raised > least, raised - scheduled, problem.earliest))
        return problem

    def _raise(self, raised: Ints, least: Ints, incident: Any, runs: Ints) -> None:
        """Raise the events of these runs to what one incident leaves possible, if none is sooner than `least`."""
        table, start, end = self.window.network.runs, incident.start_s, incident.end_s
        departure, arrival = least[2 * runs], least[2 * runs + 1]
        running_s = table.min_run_s[(self.window.runs.start + runs) % len(table)] + self.extras.run[runs]
        during = (start <= departure) & (departure < end)
        if incident.kind in ("closure", "hold"):
            departure = np.where(during, end, departure)
        if incident.kind == "speed_restriction":  # it runs slowly, or leaves once the restriction is over
            arrival = np.where(during, np.minimum(departure + incident.extra_s, end) + running_s, arrival)
        if incident.kind == "hold":  # it stands on the line, or, which is no sooner, in the station before
            caught = (departure < start) & (start <= arrival)
            arrival = np.where(caught, np.maximum(departure + running_s, start) + incident.duration_s, arrival)
        np.maximum.at(raised, 2 * runs, departure)
        np.maximum.at(raised, 2 * runs + 1, arrival)


def _times(problem: Problem, choice: Ints) -> Ints:
    times = problem.propagate(choice)
    assert times is not None
    return times
