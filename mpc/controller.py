"""The model-predictive controller."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError, NoPlanError
from railmpc.models.graph.problem import Problem, unshared
from railmpc.models.graph.window import Window, shared_window
from railmpc.models.railway.control import HORIZON_S, NOT_YET, STEP_S, Observation, Orders
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import in_turn
from railmpc.models.railway.span import MAX_DURATION_S, MAX_HORIZON_S, check_steps, whole_seconds
from railmpc.mpc.limits import Stopwatch
from railmpc.mpc.planner import Planner
from railmpc.mpc.steady import NEAR, steady_orders, with_change_prices, without_far_routes
from railmpc.mpc.terminal_cost import with_later_delays

NODES = 100  # of each call to OR-Tools: a limit on work, unlike one on time, gives the same plans on every run


@dataclass(frozen=True)
class MPC:
    """Every `step_s` seconds, solve the rescheduling problem of the next `horizon_s` seconds and give its orders.

    `model` is `auto`, `explicit` or `implicit`, and `solver` is `scip`, `highs` or `cp-sat`. A disturbed train that
    stands is expected to stand `stoppage_s` longer. `time_limit_s` bounds each step, at the price of plans that depend
    on how busy the machine is. Delay that is left at the horizon costs what it will go on to cause, unless
    `max_delay_s` forces a tier: that is the paper's controller as published. `edit` gets each step's window, and
    gives the problem to solve in place of the window's own.

    `change_cost_s` is the price of each decision that a step changes from the orders in force. With `max_stand_s`, a
    train is held at its station if other trains would otherwise make its next run this much longer than scheduled.
    With a `gap` such as 0.05, a step ends once its bound is within that share of its plan's cost.
    """

    model: str = "auto"
    solver: str | None = None
    step_s: int = STEP_S
    horizon_s: int = HORIZON_S
    stoppage_s: int = 60
    max_delay_s: int | None = None
    time_limit_s: float | None = None
    edit: Callable[[Window], Problem] | None = None
    change_cost_s: int = 0
    max_stand_s: int | None = None
    gap: float = 0.0

    def __post_init__(self) -> None:
        check_steps(self.step_s, self.horizon_s)
        whole_seconds("stoppage_s", self.stoppage_s, 0, MAX_HORIZON_S)
        whole_seconds("change_cost_s", self.change_cost_s, 0, MAX_DURATION_S)
        if self.max_stand_s is not None:
            whole_seconds("max_stand_s", self.max_stand_s, 0, MAX_HORIZON_S)
        self._settings()
        if self.edit is not None and not callable(self.edit):
            raise InputError(f"edit must be a function from a window to a problem, not {type(self.edit).__name__}")

    def prepare(self, network: Network) -> None:
        """Load the network's tiers, or build them on first use."""
        _planner(self._settings(), network)

    def window(self, observation: Observation) -> Window:
        """Exactly what `decide` solves: with standing trains, the cost beyond the horizon, `edit` and change prices."""
        return self._priced(self._unpriced(observation))

    def decide(self, observation: Observation) -> Orders:
        """The orders that cost least, within the horizon and beyond it, if nothing else goes wrong."""
        planner = _planner(self._settings(), observation.network)
        stopwatch = Stopwatch()
        window = self._unpriced(observation)
        plan = planner.plan(self._priced(window), stopwatch)
        if plan.status == "infeasible" and self.edit is not None:
            raise InputError("the edited problem has no plan: its arcs or latest times cannot all be met")
        if plan.orders is None or plan.choice is None or not (plan._answered or plan.status == "optimal"):
            raise NoPlanError(f"the {self.model} model gave no plan within its limits")
        if self.change_cost_s or self.max_stand_s is not None:
            near = observation.time + max(NEAR * self.horizon_s, self.step_s)
            return steady_orders(window, plan.choice, plan.account, self.max_stand_s, near)
        return replace(plan.orders, account=plan.account)

    def _unpriced(self, observation: Observation) -> Window:
        shared = shared_window(observation)
        window = shared.not_before(self._after_stoppages(observation))
        window = with_later_delays(window) if self.max_delay_s is None else window
        window = without_far_routes(window, observation, self.horizon_s) if self.change_cost_s else window
        window = replace(window, problem=unshared(window.problem, shared.problem))
        if self.edit is None:
            return window
        return window.with_problem(self.edit(replace(window, problem=replace(window.problem))))

    def _priced(self, window: Window) -> Window:
        return with_change_prices(window, self.change_cost_s) if self.change_cost_s else window

    def _after_stoppages(self, seen: Observation) -> Ints:
        """Only the time lost so far is known. Taken at that, a train that stands would leave this very second."""
        runs, more = seen.network.runs, round(self.stoppage_s) * (seen.standing_s > 0)
        running_s = runs.min_run_s[np.arange(seen.runs.start, seen.runs.stop) % len(runs)] + seen.extras.run + more
        now = seen.reported_until
        return in_turn(now + more, np.where(seen.departure == NOT_YET, now, seen.departure + running_s))

    def _settings(self) -> Planner:
        return Planner(self.model, self.solver, self.max_delay_s, self.time_limit_s, NODES, self.gap)


_planner = lru_cache(maxsize=2)(Planner.prepared)
