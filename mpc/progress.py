"""A solve that shows its plan and bound as it works, and that Ctrl-C ends with the best plan so far."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread
from time import perf_counter
from typing import TypeVar

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import Problem
from railmpc.mpc.limits import Limits, StopRequest
from railmpc.mpc.milp.completing import settle_greedily

Progress = Callable[[float, float], None]
Result = TypeVar("Result")

EVERY_S = 0.5


class ProgressCallback:
    """The solver works in a thread of its own, and only leaves notes here. The caller's thread makes plans of them."""

    def __init__(self, progress: Progress) -> None:
        self.progress, self.stop = progress, StopRequest()
        self.choice: Ints | None = None
        self.cost, self.bound = math.inf, 0.0
        self._problem: Problem | None = None
        self._plans: list[Ints] = []

    def begin(self, problem: Problem, known: float, lower_bound: float) -> None:
        """Called by the solver, with the cost of the orders in force and the first bound."""
        self.cost, self.bound, self._problem = known, lower_bound, problem

    def tell(self, plan: Ints | None, bound: float) -> None:
        """Called by the solver. The plan may leave decisions open."""
        self.bound = max(self.bound, bound)
        if plan is not None:
            self._plans.append(plan)

    def run(self, solve: Callable[[], Result]) -> Result:
        """Call `solve` in another thread. The first Ctrl-C asks it to stop, and a second one is raised."""
        result = Future[Result]()

        def work() -> None:
            try:
                result.set_result(solve())
            except BaseException as error:
                result.set_exception(error)

        Thread(target=work, daemon=True).start()
        try:
            while not wait([result], EVERY_S).done:
                self._show()
        except KeyboardInterrupt:
            self.stop.request()
        except BaseException:
            self.stop.request()
            raise
        return result.result()

    def _show(self) -> None:
        if (problem := self._problem) is None:
            return
        plans, self._plans = self._plans, []
        hurried = Limits(deadline=perf_counter() + EVERY_S / 2)  # the solve's result must not wait for this
        choice = settle_greedily(problem, plans[-1], hurried) if plans else None
        times = None if choice is None else problem.propagate(choice)
        if times is not None and (cost := problem.cost(times, choice)) < self.cost:
            self.choice, self.cost = choice, cost
        self.progress(self.cost, min(self.bound, self.cost))
