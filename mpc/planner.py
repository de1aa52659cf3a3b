"""One control step: predict, pick a tier, solve, and check the answer in integers."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from numbers import Real
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import UNBOUNDED, Problem
from railmpc.models.graph.propagation import OPEN, sides_met
from railmpc.models.graph.window import Window, build_window
from railmpc.models.railway.control import Account
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import MAX_HORIZON_S, whole_seconds
from railmpc.models.reduced.tiers import covering, has_tiers, prepare_tiers, require_tiers, stored_paths
from railmpc.models.reduced.view import View, place
from railmpc.mpc.milp.checking import ROUNDING, SOLVER_NOISE
from railmpc.mpc.milp.implicit import solve_implicit
from railmpc.mpc.milp.limits import SOLVERS, Limits, SolverResult
from railmpc.mpc.milp.reduction import solve_reduced
from railmpc.mpc.milp.row_generation import RowGeneration
from railmpc.mpc.progress import ProgressCallback
from railmpc.mpc.search.auto import Auto
from railmpc.mpc.stopwatch import Stopwatch

MODELS = ("auto", "explicit", "implicit")
DEFAULT_SOLVER = {"auto": "cp-sat", "explicit": "cp-sat", "implicit": "scip"}  # see docs/explanation/performance.md
SEARCH_SHARE = 0.95  # of a time limit; the rest is for finishing the plan


class Outcome(NamedTuple):
    """The best plan known, which is never worse than the one in force. Both arrays are `None` if there is none."""

    choice: Ints | None
    times: Ints | None
    account: Account
    in_force_cost: float
    answered: bool  # the model gave a plan of its own


@dataclass(frozen=True)
class Planner:
    """The settings of a solve."""

    model: str
    solver: str | None
    max_delay_s: float | None
    time_limit_s: float | None
    nodes: int | None = None

    def __post_init__(self) -> None:
        for name, value, known in (("model", self.model, MODELS), ("solver", self.solver or SOLVERS[0], SOLVERS)):
            if value not in known:
                raise InputError(f"there is no {name} {value!r}: choose from {', '.join(known)}")
        limit = self.time_limit_s
        if limit is not None and (isinstance(limit, bool) or not isinstance(limit, Real) or not 0 < limit <= 1e6):
            raise InputError(f"the time limit must be more than 0 and at most a million seconds, not {limit!r}")
        if self.max_delay_s is not None:
            whole_seconds("the maximum delay", self.max_delay_s, 1, MAX_HORIZON_S)
            if self.model == "implicit":
                raise InputError("the implicit model uses no tier: leave out the maximum delay, or take another model")

    def prepared(self, network: Network | None) -> Planner:
        """With all loaded that every step needs, so that no step pays for it.

        `auto` seldom needs OR-Tools or a tier, and loads them when it does, unless a time limit rules that out.
        """
        _load_propagation()
        if self.model == "auto":
            _load_presolve()
        hurried = self.model == "auto" and self.time_limit_s is not None
        if self.model != "auto" or hurried:
            import_module("ortools.math_opt.python.mathopt")
            import_module("ortools.sat.python.cp_model_helper")
        if self.model == "explicit" or hurried:
            _load_rounds()
        if network is None:
            return self
        window = build_window(network, range(1))
        _played(window.problem, window.problem.in_force)
        if self.max_delay_s is not None:
            require_tiers(network)
        if self.model == "explicit":
            prepare_tiers(network, self.max_delay_s)
        if (self.model == "explicit" or hurried) and has_tiers(network):
            store = place(stored_paths(network, self._pick(window, 0)), window).store
            if store.paths.root[0] < 0:
                store.add_source(0)
        return self

    def plan(
        self, problem: Problem, window: Window | None, stopwatch: Stopwatch, watch: ProgressCallback | None = None
    ) -> Outcome:
        """Solve a problem. `window` is the one that posed it, if any did."""
        least = problem.propagate(problem.forced)
        if least is None:
            return Outcome(None, None, Account("infeasible", bound=math.inf), math.nan, False)
        kept, kept_cost = _played(problem, problem.in_force)
        floor, max_delay = problem.floor(least), 0 if window is None else _observed_max_delay(window, least)
        tier = self._pick(window, max_delay)
        deadline = self.time_limit_s and stopwatch.started + SEARCH_SHARE * self.time_limit_s
        limits = Limits(self.solver or DEFAULT_SOLVER[self.model], deadline, self.nodes)
        if watch is not None:
            watch.begin(problem, kept_cost, floor)
            limits = replace(limits, stop=watch.stop, tell=watch.tell)
        stopwatch.lap("predict")

        answer, counts = SolverResult(problem.in_force, kept_cost), dict[str, int]()
        if kept_cost > floor or self.model == "implicit":
            answer, counts = self._solve(problem, window, tier, least, kept_cost, limits, stopwatch)
        if self.model == "auto" and self.max_delay_s is None and not counts.get("solver_groups"):
            tier = 0  # presolve has settled everything

        choice, (times, cost) = answer.choice, _played(problem, answer.choice)
        answered = times is not None
        if watch is not None and watch.choice is not None and watch.cost < cost:
            choice, (times, cost) = watch.choice, _played(problem, watch.choice)
        if kept_cost <= cost:
            choice, times, cost = (None if kept is None else problem.in_force), kept, kept_cost
        if choice is not None and times is not None:
            choice = _keeping_what_is_met(problem, choice, times)
        status, bound = _verdict(cost, answer.bound, floor)
        stopwatch.lap("predict")
        cost = math.nan if times is None else cost
        account = Account(status, max_delay, tier, cost, bound, answer.rows, phase_seconds=stopwatch.seconds, **counts)
        return Outcome(choice, times, account, math.nan if kept is None else kept_cost, answered)

    def _pick(self, window: Window | None, max_delay: int) -> int:
        """The maximum delay of the smallest tier that covers the observed one, or of the forced tier. 0 for none."""
        if window is None or self.model == "implicit" or not has_tiers(window.network):
            return 0
        return covering(max_delay) if self.max_delay_s is None else round(self.max_delay_s)

    def _solve(
        self,
        problem: Problem,
        window: Window | None,
        tier: int,
        least: Ints,
        known: float,
        limits: Limits,
        stopwatch: Stopwatch,
    ) -> tuple[SolverResult, dict[str, int]]:
        """The model's answer, and the fields of an `Account` that tell how its groups were settled."""

        def view() -> View | None:
            return place(stored_paths(window.network, tier), window) if window and tier else None

        if self.model == "auto":
            auto = Auto(problem, least, view, limits, stopwatch)
            answer, counts = auto.solve(), auto.counts()
            stopwatch.lap("presolve")
            return answer, counts
        if self.model == "implicit":
            answer = solve_implicit(problem, least, known, limits, stopwatch)
            return answer, {"active_decisions": answer.binaries, "solver_groups": 1, "implicit_groups": 1}
        if window and self.max_delay_s is not None:
            return solve_reduced(window, stored_paths(window.network, tier), limits, stopwatch)
        rounds = RowGeneration(problem, least, view(), limits, stopwatch)
        stopwatch.lap("rows")
        return rounds.solve(known), rounds.counts()


def _played(problem: Problem, choice: Ints | None) -> tuple[Ints | None, float]:
    """The times that a choice leads to, in integers, and their cost. `None` and infinity if it is no plan."""
    times = None if choice is None else problem.propagate(choice)
    return times, math.inf if times is None else problem.cost(times, choice)


def _observed_max_delay(window: Window, least: Ints) -> int:
    """The largest delay still to come if no order is imposed, and every train keeps its platform, track and runs."""
    problem, events = window.problem, 2 * len(window.runs)
    if problem.guards is not None:
        as_planned = problem.propagate(np.where(problem.guards.switch & (problem.forced == OPEN), 0, problem.forced))
        least = least if as_planned is None else as_planned
    return int(least[:events].max(where=~window.past[:events], initial=0))


def _keeping_what_is_met(problem: Problem, choice: Ints, times: Ints) -> Ints:
    """The choice with side 0 wherever the times meet it all the same, so that no transfer is broken needlessly."""
    changed = ((choice != 0) & (problem.forced == OPEN)).nonzero()[0]
    needless, choice = sides_met(problem.graph, times, changed)[:, 0], choice.copy()
    if problem.guards is not None:
        idle = (problem.price[changed] > 0) & (problem.binding(choice)[changed] == OPEN)
        needless = (needless | idle) & ~problem.guards.switch[changed]
    choice[changed[needless]] = 0
    return choice


def _verdict(cost: float, bound: float, floor: float) -> tuple[str, float]:
    """The status, and the bound to report. `floor` is a bound that needs no solver."""
    if cost == math.inf:
        return ("infeasible" if bound == math.inf else "unknown"), max(bound, floor)
    if bound > cost + SOLVER_NOISE * cost:
        message = f"the bound {bound} is above the cost {cost} of a plan, so it proves nothing: please report this"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        bound = floor
    bound = max(bound, floor)
    return ("optimal", cost) if bound >= cost - ROUNDING * cost else ("feasible", bound)


@cache
def _load_propagation() -> None:
    _played(_one_conflict(), np.zeros(1, np.int64))


@cache
def _load_presolve() -> None:
    problem = _one_conflict()
    Auto(problem, problem.earliest, lambda: None, Limits(), Stopwatch()).solve()


@cache
def _load_rounds() -> None:
    problem = _one_conflict()
    RowGeneration(problem, problem.earliest, None, Limits(), Stopwatch()).solve(math.inf)


def _one_conflict() -> Problem:
    """Two events that cannot be in the same second. Solving this loads the compiled code."""
    zeros, both = np.zeros(2, np.int64), np.arange(2)
    arcs = (both, 1 - both, zeros + 1, both)
    return Problem(zeros, zeros + UNBOUNDED, zeros, np.ones(2), *arcs, np.zeros(1), np.full(1, OPEN))
