"""The optimum when all disturbances are known in advance: the yardstick for every controller."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from time import monotonic
from typing import ClassVar

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import Problem
from railmpc.models.railway.control import Extras, Observation, Orders
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import MAX_HORIZON_S
from railmpc.mpc.baselines.foreseen import Foreseen
from railmpc.mpc.planner import Planner
from railmpc.mpc.solving import Plan, solve


@dataclass
class Hindsight:
    """Knows every disturbance and incident before the first train leaves, and plans the whole run at once.

    No controller can cost less than its `bound`, in seconds, which goes into the log. Its own cost equals that bound,
    unless `time_limit_s` seconds pass before the proof, or incidents overlap on one run.
    """

    time_limit_s: float | None = 300
    solver: str = "scip"
    bound: float = field(default=math.nan, init=False, repr=False, compare=False)
    _orders: Orders | None = field(default=None, init=False, repr=False, compare=False)
    step_s: ClassVar[int] = 3600
    horizon_s: ClassVar[int] = MAX_HORIZON_S

    def __post_init__(self) -> None:
        Planner("auto", self.solver, None, self.time_limit_s)  # checks the settings

    def foresee(self, network: Network, runs: range, extras: Extras, incidents: Sequence[Incident]) -> None:
        """Make the plan. The simulator calls this once, with all that will go wrong."""
        departure = network.runs.scheduled(runs)[0]
        if departure[-1] - departure[0] >= self.horizon_s - self.step_s:
            raise InputError(f"hindsight plans at most {(self.horizon_s - self.step_s) // 3600} hours: take fewer")
        day = Foreseen(network, runs, extras, incidents)
        self.bound, choice, times = self._search(day)
        self._orders = replace(day.window.orders(choice, times), not_before=day.holds(times))

    def decide(self, observation: Observation) -> Orders | None:
        """The plan, as soon as all runs are in view; after that, nothing new."""
        if math.isnan(self.bound):
            raise InputError("hindsight has not been told the disturbances: run it with simulate")
        if observation.runs != observation.simulated:
            return None
        orders, self._orders = self._orders, None
        return orders

    def _search(self, day: Foreseen) -> tuple[float, Ints, Ints]:
        """The bound, and the best plan's choice and delays. With no incident this is a single solve.

        Otherwise, while the plan of the case with the least bound ignores an incident, that case is split in two.
        """
        deadline, numbers = monotonic() + (self.time_limit_s or math.inf), count()
        cases: list[tuple[float, int, Problem, Plan]] = []
        bound = -math.inf
        fresh: list[Problem] | None = day.whole()
        while fresh is not None:
            for case in fresh:
                left_s = max(1e-3, deadline - monotonic()) / (2 if day.incidents else 1)
                plan = solve(case, solver=self.solver, time_limit_s=self.time_limit_s and left_s)
                heapq.heappush(cases, (max(bound, plan.bound), next(numbers), case, plan))
            bound, _, case, plan = heapq.heappop(cases)
            if plan._choice is None or plan.times is None:
                break  # out of time; the whole problem, which comes first, always has a plan
            best = plan._choice, plan.times
            fresh = day.split(case, *best) if monotonic() < deadline else None
        return bound, *best
