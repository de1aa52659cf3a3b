"""Solving a DISPLIB problem on two threads, which anneal or prove, and exchange their plans between legs."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from time import perf_counter

import numpy as np

from railmpc.models.displib.files import write_solution
from railmpc.models.displib.problem import RoutingProblem
from railmpc.models.errors import InputError
from railmpc.mpc.displib.effort import Budget
from railmpc.mpc.displib.proving import Prover, costs_alone
from railmpc.mpc.displib.solution import INFINITE, NONE, TIE_BITS, Numbering
from railmpc.mpc.displib.worker import Found, Worker

DEFAULT_TIME_LIMIT_S = 60.0
_EFFORT_PER_EVENT = 0.015  # a longer round of cooling gains less than a new start does
_LEGS = 12


@dataclass(frozen=True, eq=False, repr=False)
class RoutingPlan:
    """The result of `solve` for a DISPLIB problem.

    `status` is `optimal` (proved), `feasible` (see `bound`), `infeasible` (proved) or `unknown`. `events` is the list
    of a DISPLIB solution. With no plan it is `None`, and `cost` is infinite.
    """

    status: str
    cost: float
    bound: float
    seconds: float
    events: list[dict[str, int]] | None
    interrupted: bool = False

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as a DISPLIB solution."""
        if self.events is None:
            raise InputError(f"there is no plan to write to {path}, since the status is {self.status}")
        write_solution(path, int(self.cost), self.events)

    def __repr__(self) -> str:
        facts = [
            f"{name} {value:,}" for name, value in (("cost", self.cost), ("bound", self.bound)) if value < math.inf
        ]
        return f"<RoutingPlan: {', '.join([self.status, *facts])}, in {self.seconds:,.1f} s>"


def solve_routing(
    problem: RoutingProblem,
    time_limit_s: float | None = None,
    work_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[float, float], None] | None = None,
) -> RoutingPlan:
    """The best plan that is found within the limits. `progress` gets the best cost and the bound as they change."""
    for name, limit in (("time limit", time_limit_s), ("work limit", work_limit)):
        if limit is not None and not (isinstance(limit, Real) and 0 < limit < math.inf):
            raise InputError(f"the {name} must be a number above 0, not {limit!r}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    if time_limit_s is None:
        time_limit_s = DEFAULT_TIME_LIMIT_S if work_limit is None else math.inf
    search = _Search(problem, time_limit_s, work_limit, seed, progress)
    try:
        search.run()
    except KeyboardInterrupt:
        return search.result(interrupted=True)
    return search.result(interrupted=False)


class _Search:
    def __init__(
        self,
        problem: RoutingProblem,
        time_limit_s: float,
        work_limit: float | None,
        seed: int,
        progress: Callable[[float, float], None] | None,
    ) -> None:
        self.started = perf_counter()
        self.layout = layout = Numbering(problem)
        alone = costs_alone(problem, layout.operations.earliest[layout.number])
        self.lanes = [Worker(layout, alone, (seed, lane), Budget(math.inf, work_limit is not None)) for lane in (0, 1)]
        self.prover = Prover(self.lanes[1], alone)
        before_compiling = perf_counter()
        self.lanes[0].compile()
        self.started += perf_counter() - before_compiling
        self.deadline = self.started + time_limit_s
        for lane in self.lanes:
            lane.effort.deadline = self.deadline
        self.work_left, self.progress, self.shown = work_limit, progress, (math.inf, -1.0)

    @property
    def best(self) -> Found:
        """The best plan. A tie goes to the second lane, since it can stop the first at a moment that varies."""
        return min((lane.best for lane in reversed(self.lanes)), key=lambda plan: plan.cost)

    @property
    def left(self) -> float:
        """The effort that each lane may still spend: none once the result is proved."""
        if self.best.cost == self.prover.bound or perf_counter() >= self.deadline:
            return 0
        return self.deadline - perf_counter() if self.work_left is None else self.work_left

    def run(self) -> None:
        """Find a plan, and then cool it again and again, for longer as long as that pays."""
        first, second = self.lanes
        whole, length = self.left, 0.5
        if self.left:
            self._leg(min(length, whole), first.find_first_plan, second.find_first_plan)
        while self.best.cost == INFINITE and self.left:
            self._leg(min(length, self.left), first.find_first_plan, self.prover.decide)
            length *= 2

        longest = max(_EFFORT_PER_EVENT * len(self.best.events), 0.2)
        length, rounds, improved = min(longest, whole) / 50, 0, True
        while self.left > 1e-3 * min(whole, 1):
            cost = self.best.cost
            length = self.left if self.left < 1.5 * length else length
            for lane in self.lanes:
                lane.take(self.best)
            # The bound gets the second lane for two short rounds, and whenever annealing has stopped paying.
            if rounds in (1, 2) or not improved:
                cooling = longest / 4
                self._leg(length, partial(first.explore, cooling, self.prover.bound), partial(self._prove, cooling))
            else:
                self._cool_together(length)
            rounds, improved = rounds + 1, self.best.cost < cost
            length = min(3 * length, longest) if improved or rounds < 3 else min(2 * length, whole / 4)

    def _prove(self, cooling: float) -> None:
        """Raise the bound, and search with whatever effort that leaves."""
        self.prover.prove()
        self.lanes[1].explore(cooling, self.prover.bound)

    def _cool_together(self, length: float) -> None:
        """Cool in legs. In the later ones, both lanes go on from the cheaper of their two plans."""
        for leg in range(_LEGS):
            if self.left:
                span = leg / _LEGS, (leg + 1) / _LEGS, self.prover.bound
                self._leg(length / _LEGS, *(partial(lane.anneal, *span) for lane in self.lanes))
            if self.left and leg >= _LEGS // 3:
                ahead, behind = sorted(self.lanes, key=lambda lane: lane.board.tally.cost[0])
                behind.take(ahead.present)

    def _leg(self, amount: float, *jobs: Callable[[], None]) -> None:
        """Give each lane a job and an amount of effort, and wait for both. This thread stays free for Ctrl-C."""
        first, second = self.lanes
        for lane in self.lanes:
            lane.effort.grant(amount)
        with ThreadPoolExecutor(len(jobs)) as threads:
            futures = []
            try:
                futures += [threads.submit(job) for job in jobs]
                while (state := wait(futures, 0.05, FIRST_EXCEPTION)).not_done:
                    for future in state.done:
                        future.result()
                    # Under a work limit only the second lane may cut a leg short, since its plan then wins anyway.
                    if self.prover.bound == (self.best if self.work_left is None else second.best).cost:
                        self._stop()
                    self._show()
            except BaseException:
                self._stop()
                while wait(futures, 0.05).not_done:
                    self._stop()
                raise
        for future in futures:
            future.result()
        if self.work_left is not None:
            self.work_left = max(self.work_left - amount + min(first.effort.left, second.effort.left), 0)
        self._show()

    def _stop(self) -> None:
        for lane in self.lanes:
            lane.effort.stop()

    def _standing(self) -> tuple[float, float]:
        cost, bound = self.best.cost, self.prover.bound
        return math.inf if cost == INFINITE else cost, math.inf if bound == INFINITE else bound

    def _show(self) -> None:
        if self.progress is not None and self.shown != (standing := self._standing()):
            self.shown = standing
            self.progress(*standing)

    def result(self, interrupted: bool) -> RoutingPlan:
        """The best plan so far, timed afresh."""
        (cost, bound), layout, events = self._standing(), self.layout, None
        if bound > cost:
            raise RuntimeError(f"the bound {bound} is above the cost {cost} of a known plan")
        status = "infeasible" if bound == math.inf else "unknown"
        if cost < math.inf:
            status = "optimal" if bound == cost else "feasible"
            self.lanes[0].take(self.best)
            plan = self.lanes[0].present
            made = plan.events[layout.original[plan.events] != NONE]
            trains = layout.operations.train[made]
            columns = plan.keys[made] >> TIE_BITS, trains, layout.original[made] - layout.problem.first[trains]
            events = [{"time": t, "train": n, "operation": o} for t, n, o in np.column_stack(columns).tolist()]
        return RoutingPlan(status, cost, bound, perf_counter() - self.started, events, interrupted)
