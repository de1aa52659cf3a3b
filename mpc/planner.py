"""One control step: predict, pick a tier, solve, and check the answer in integers."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import UNBOUNDED, Problem
from railmpc.models.graph.propagation import OPEN, sides_met
from railmpc.models.graph.window import Window, build_window
from railmpc.models.railway.control import Account, Orders
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import MAX_HORIZON_S, whole_seconds
from railmpc.models.reduced.tiers import covering, has_tiers, prepare_tiers, require_tiers, stored_paths
from railmpc.models.reduced.view import View, place
from railmpc.mpc.explicit import solve_explicit
from railmpc.mpc.limits import SOLVERS, Limits, SolverResult, Stopwatch
from railmpc.mpc.milp.bounds import unavoidable_prices
from railmpc.mpc.milp.checking import ROUNDING, SOLVER_NOISE
from railmpc.mpc.milp.implicit import solve_implicit
from railmpc.mpc.milp.reduction import solve_reduced
from railmpc.mpc.milp.row_generation import RowGeneration
from railmpc.mpc.progress import ProgressCallback
from railmpc.mpc.search.auto import Auto
from railmpc.mpc.search.queues import start_queues
from railmpc.mpc.search.starting import solve_window
from railmpc.mpc.terminal_cost import later_cost

MODELS = ("auto", "explicit", "implicit")
DEFAULT_SOLVER = {"auto": "cp-sat", "explicit": "cp-sat", "implicit": "scip"}  # see docs/explanation/performance.md
SEARCH_SHARE = 0.95  # of a time limit; the rest is for finishing the plan


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The result of `solve`, or of one control step. Costs and times are seconds.

    `status` is `optimal` (proved for the full problem), `feasible` (no plan costs less than `bound`), `infeasible` or
    `unknown`. `orders` carry the plan out, and `account` tells how it was found.
    `uncontrolled_cost` is that of timetable order with every connection kept, and `seconds` is how long the step took.
    `times` has each node of a problem file, or each run's departure and arrival in turn; it is `None` with no plan.
    A cancelled run keeps its scheduled times there, and has `None` in `runs`.
    """

    status: str
    cost: float
    bound: float
    uncontrolled_cost: float
    seconds: float
    account: Account
    times: Ints | None
    orders: Orders | None = None
    _window: Window | None = field(default=None, repr=False)
    _choice: Ints | None = field(default=None, repr=False)
    interrupted: bool = False  # by Ctrl-C
    _answered: bool = field(default=True, repr=False)  # the model gave a plan of its own

    @property
    def choice(self) -> Ints | None:
        """The side of each of the problem's decisions, or `None` with no plan."""
        return self._choice

    @property
    def runs(self) -> list[dict[str, Any]] | None:
        """Each run's train, stations, cycle, times, platforms and track. `None` for a problem file."""
        if self._window is None or self.times is None or self.orders is None:
            return None
        runs, routes = self._window.network.runs, self._window.itinerary(self.orders)
        cycle, run = np.divmod(np.arange(self._window.runs.start, self._window.runs.stop), len(runs))
        stations, times = np.array(runs.stations, object), self.times.astype(object)
        times[routes.cancelled.repeat(2)] = None
        columns = {
            "train": np.array(runs.trains, object)[runs.train[run]],
            "origin": stations[runs.origin[run]],
            "destination": stations[runs.destination[run]],
            "cycle": cycle,
            "departure": times[::2],
            "arrival": times[1::2],
            "departure_platform": routes.departure_platform,
            "arrival_platform": routes.arrival_platform,
            "track_used": routes.track_used,
            "wrong_way": routes.wrong_way,
            "cancelled": routes.cancelled.astype(np.int64),
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=False)) for row in rows]

    def __repr__(self) -> str:
        facts = [self.status]
        if self.times is not None:
            facts.append(f"cost {self.cost:,.10g}")
        if self.status in ("feasible", "unknown"):
            facts.append(f"bound {self.bound:,.10g}")
        if self._window is not None:
            facts.append(f"uncontrolled {self.uncontrolled_cost:,.10g}")
        return f"<Plan: {', '.join(facts)}, in {1000 * self.seconds:,.1f} ms>"


@dataclass(frozen=True)
class Planner:
    """The settings of a solve."""

    model: str
    solver: str | None
    max_delay_s: float | None
    time_limit_s: float | None
    nodes: int | None = None
    gap: float = 0.0

    def __post_init__(self) -> None:
        for name, value, known in (("model", self.model, MODELS), ("solver", self.solver or SOLVERS[0], SOLVERS)):
            if value not in known:
                raise InputError(f"there is no {name} {value!r}: choose from {', '.join(known)}")
        limit = self.time_limit_s
        if limit is not None and (isinstance(limit, bool) or not isinstance(limit, Real) or not 0 < limit <= 1e6):
            raise InputError(f"the time limit must be more than 0 and at most a million seconds, not {limit!r}")
        if isinstance(self.gap, bool) or not isinstance(self.gap, Real) or not 0 <= self.gap < 1:
            raise InputError(f"the gap must be a share from 0 to below 1, such as 0.05 for 5%, not {self.gap!r}")
        if self.max_delay_s is not None:
            whole_seconds("the maximum delay", self.max_delay_s, 1, MAX_HORIZON_S)
            if self.model == "implicit":
                raise InputError("the implicit model uses no tier: leave out the maximum delay, or take another model")

    def prepared(self, network: Network | None) -> Planner:
        """With all loaded that every step needs, so that no step pays for it.

        `auto` seldom needs OR-Tools or a tier, and loads them when it does, unless a time limit rules that out.
        """
        _load_propagation()
        if self.model == "auto" or (self.model == "explicit" and self.max_delay_s is None):
            _load_search()
        hurried = self.model == "auto" and self.time_limit_s is not None
        if self.model != "auto" or hurried:
            import_module("ortools.math_opt.python.mathopt")
            import_module("ortools.sat.python.cp_model_helper")
        if self.model == "explicit" or hurried:
            _load_row_generation()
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

    def plan(self, posed: Window | Problem, stopwatch: Stopwatch, watch: ProgressCallback | None = None) -> Plan:
        """The best plan for a window or a problem file. It is never worse than the orders in force."""
        problem, window = (posed.problem, posed) if isinstance(posed, Window) else (posed, None)
        earliest = problem.propagate(problem.forced)
        if earliest is None:
            account = Account("infeasible", bound=math.inf)
            return Plan("infeasible", math.nan, math.inf, math.nan, stopwatch.elapsed(), account, None, _answered=False)
        kept, kept_cost = _played(problem, problem.in_force)
        lower_bound, max_delay = problem.floor(earliest), 0 if window is None else _observed_max_delay(window, earliest)
        tier = self._pick(window, max_delay)
        deadline = self.time_limit_s and stopwatch.started + SEARCH_SHARE * self.time_limit_s
        limits = Limits(self.solver or DEFAULT_SOLVER[self.model], deadline, self.nodes, float(self.gap))
        if watch is not None:
            watch.begin(problem, kept_cost, lower_bound)
            limits = replace(limits, stop=watch.stop, tell=watch.tell)
        stopwatch.lap("predict")

        result = SolverResult(problem.in_force, kept_cost)
        if kept_cost > lower_bound or self.model == "implicit":
            result = self._solve(problem, window, tier, earliest, kept_cost, limits, stopwatch)
        if self.model == "auto" and self.max_delay_s is None and not result.counts.get("solver_groups"):
            tier = 0  # the search has settled everything

        choice, (times, cost) = result.choice, _played(problem, result.choice)
        answered = times is not None
        if watch is not None and watch.choice is not None and watch.cost < cost:
            choice, (times, cost) = watch.choice, _played(problem, watch.choice)
        if kept_cost <= cost:
            choice, times, cost = (None if kept is None else problem.in_force), kept, kept_cost
        if choice is not None and times is not None:
            choice = _keeping_what_is_met(problem, choice, times)
        status, bound = _verdict(cost, result.bound, lower_bound)
        if status == "feasible" and (unavoidable := unavoidable_prices(problem, earliest, cost)):
            status, bound = _verdict(cost, bound + unavoidable, lower_bound)
        stopwatch.lap("predict")

        orders, later = None, 0.0
        if window is not None and choice is not None and times is not None:
            orders, later = window.orders(choice, times), later_cost(window, times)
            times = (times + window.scheduled)[: 2 * len(window.runs)]
        cost, bound = math.nan if times is None else cost - later, bound - later
        spent: dict[str, Any] = {"rows": result.rows, "phase_seconds": stopwatch.seconds, **result.counts}
        return Plan(
            status,
            cost,
            bound,
            uncontrolled_cost=math.nan if kept is None else kept_cost,
            seconds=stopwatch.elapsed(),
            account=Account(status, max_delay, tier, cost, bound, later_cost=later, **spent),
            times=times,
            orders=orders,
            interrupted=watch is not None and watch.stop.requested,
            _window=window,
            _choice=choice,
            _answered=answered,
        )

    def _pick(self, window: Window | None, max_delay: int) -> int:
        """The maximum delay of the smallest tier that covers the observed one, or of the forced tier. 0 for none."""
        if window is None or self.model == "implicit" or not has_tiers(window.network):
            return 0
        if window.loosened:
            if self.max_delay_s is not None:
                raise InputError("a forced tier holds the rules' own arcs, so none may be dropped or shortened")
            return 0
        return covering(max_delay) if self.max_delay_s is None else round(self.max_delay_s)

    def _solve(
        self,
        problem: Problem,
        window: Window | None,
        tier: int,
        earliest: Ints,
        known: float,
        limits: Limits,
        stopwatch: Stopwatch,
    ) -> SolverResult:
        """Give the problem to the model. `known` is the cost of the orders in force."""

        def view() -> View | None:
            return place(stored_paths(window.network, tier), window) if window and tier else None

        def solve_auto() -> SolverResult:
            if window is None:
                result = Auto(problem, earliest, view, limits, stopwatch).solve()
            else:
                result = solve_window(problem, earliest, window.handovers(), view, limits, stopwatch)
            stopwatch.lap("presolve")
            return result

        if self.model == "auto":
            return solve_auto()
        if self.model == "implicit":
            return solve_implicit(problem, earliest, known, limits, stopwatch)
        if window and self.max_delay_s is not None:
            return solve_reduced(window, stored_paths(window.network, tier), limits, stopwatch)
        return solve_explicit(problem, earliest, view(), known, limits, stopwatch, solve_auto)


def _played(problem: Problem, choice: Ints | None) -> tuple[Ints | None, float]:
    """The times that a choice leads to, in integers, and their cost. `None` and infinity if it is no plan."""
    times = None if choice is None else problem.propagate(choice)
    return times, math.inf if times is None else problem.cost(times, choice)


def _observed_max_delay(window: Window, earliest: Ints) -> int:
    """The largest delay still to come if no order is imposed, and every train keeps its platform, track and runs."""
    problem, events = window.problem, 2 * len(window.runs)
    if problem.guards is not None:
        as_planned = problem.propagate(np.where(problem.guards.switch & (problem.forced == OPEN), 0, problem.forced))
        earliest = earliest if as_planned is None else as_planned
    return int(earliest[:events].max(where=~window.past[:events], initial=0))


def _keeping_what_is_met(problem: Problem, choice: Ints, times: Ints) -> Ints:
    """The choice with side 0 wherever the times meet it all the same, so that no transfer is broken needlessly."""
    changed = ((choice != 0) & (problem.forced == OPEN)).nonzero()[0]
    needless, choice = sides_met(problem.graph, times, changed)[:, 0], choice.copy()
    if problem.guards is not None:
        idle = (problem.price[changed] > 0) & (problem.binding(choice)[changed] == OPEN)
        needless = (needless | idle) & ~problem.guards.switch[changed]
    choice[changed[needless]] = 0
    return choice


def _verdict(cost: float, bound: float, lower_bound: float) -> tuple[str, float]:
    """The status, and the bound to report. `lower_bound` is the one that needs no solver."""
    if cost == math.inf:
        return ("infeasible" if bound == math.inf else "unknown"), max(bound, lower_bound)
    if bound > cost + SOLVER_NOISE * cost:
        message = f"the bound {bound} is above the cost {cost} of a plan, so it proves nothing: please report this"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        bound = lower_bound
    bound = max(bound, lower_bound)
    return ("optimal", cost) if bound >= cost - ROUNDING * cost else ("feasible", bound)


@cache
def _load_propagation() -> None:
    _played(_one_conflict(), np.zeros(1, np.int64))


@cache
def _load_search() -> None:
    problem = _one_conflict()
    auto = Auto(problem, problem.earliest, lambda: None, Limits(), Stopwatch())
    auto.solve()
    start_queues(auto.schedule)


@cache
def _load_row_generation() -> None:
    problem = _one_conflict()
    RowGeneration(problem, problem.earliest, None, Limits(), Stopwatch()).solve(math.inf)


def _one_conflict() -> Problem:
    """Two events that cannot be in the same second. Solving this loads the compiled code."""
    zeros, both = np.zeros(2, np.int64), np.arange(2)
    arcs = (both, 1 - both, zeros + 1, both)
    return Problem(zeros, zeros + UNBOUNDED, zeros, np.ones(2), *arcs, np.zeros(1), np.full(1, OPEN))
