"""`solve`: one rescheduling problem, from a timetable and its delays or from a problem file."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any, overload

from railmpc.models.arrays import Ints
from railmpc.models.displib.problem import RoutingProblem
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.window import Window, build_window
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.control import Account, Extras, Orders
from railmpc.models.railway.delays import Delays, read_delays, warn_of_missed_delays
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import MAX_HORIZON_S, span, whole_seconds
from railmpc.mpc.displib.solving import DEFAULT_TIME_LIMIT_S, RoutingPlan, solve_routing
from railmpc.mpc.planner import Planner
from railmpc.mpc.progress import Progress, ProgressCallback
from railmpc.mpc.stopwatch import Stopwatch

# Past this only CP-SAT can be trusted, and it closes a gap over so many units too slowly to be left without a limit.
LONG_EDGE = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The result of `solve`. Costs and times are seconds.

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

    @property
    def runs(self) -> list[dict[str, Any]] | None:
        """Each run's train, stations, cycle, times, platforms and track. `None` for a problem file."""
        if self._window is None or self.times is None or self.orders is None:
            return None
        runs, routes = self._window.network.runs, self._window.itinerary(self.orders)
        return [
            {
                "train": runs.train_of(serial),
                "origin": runs.stations[runs.origin[serial % len(runs)]],
                "destination": runs.stations[runs.destination[serial % len(runs)]],
                "cycle": serial // len(runs),
                "departure": None if routes.cancelled[run] else int(self.times[2 * run]),
                "arrival": None if routes.cancelled[run] else int(self.times[2 * run + 1]),
                "departure_platform": routes.departure_platform[run],
                "arrival_platform": routes.arrival_platform[run],
                "track_used": routes.track_used[run],
                "wrong_way": int(routes.wrong_way[run]),
                "cancelled": int(routes.cancelled[run]),
            }
            for run, serial in enumerate(self._window.runs)
        ]

    def __repr__(self) -> str:
        facts = [self.status]
        if self.times is not None:
            facts.append(f"cost {self.cost:,.10g}")
        if self.status in ("feasible", "unknown"):
            facts.append(f"bound {self.bound:,.10g}")
        if self._window is not None:
            facts.append(f"uncontrolled {self.uncontrolled_cost:,.10g}")
        return f"<Plan: {', '.join(facts)}, in {1000 * self.seconds:,.1f} ms>"


@overload
def solve(network_or_problem: Network | Problem, delays: Any = None, **settings: Any) -> Plan: ...
@overload
def solve(network_or_problem: RoutingProblem, **settings: Any) -> RoutingPlan: ...
def solve(  # type: ignore[misc]
    network_or_problem: Network | Problem | RoutingProblem,
    delays: Delays | Extras | str | os.PathLike[str] | None = None,
    *,
    model: str = "auto",
    solver: str | None = None,
    start_s: float = 0,
    horizon_s: float | None = None,
    max_delay_s: float | None = None,
    time_limit_s: float | None = None,
    work_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Plan | RoutingPlan:
    """The best orders for a network under known delays, or the best times for a problem file.

    `delays` is a delay file, `Delays` or `Extras`. `model` is `auto`, `explicit` or `implicit`, which all find the
    optimum, and `solver` is `scip`, `highs` or `cp-sat`. Without a time limit, the solve goes on until it has a proof.

    The window holds the runs that are scheduled to depart within `horizon_s` of `start_s`: by default one period, or
    the whole of a timetable that runs once. `max_delay_s` forces a tier, and makes `explicit` the paper's reduction,
    which can lose the optimum. With `time_limit_s` the result is the best plan found by then, with its bound. A problem
    file with an edge of over ten million takes 60 s by default.

    While a solve lasts, `progress(cost, bound)` is called twice a second, with an infinite cost until there is a plan.
    With `progress`, Ctrl-C returns the best plan so far, marked as `interrupted`.

    A DISPLIB problem takes 60 s by default. With a `work_limit` instead, a `seed` always gives the same plan.
    There `progress` is called whenever the cost or the bound changes, and Ctrl-C always returns the best plan.
    """
    if isinstance(network_or_problem, RoutingProblem):
        if start_s or model != "auto" or any(given is not None for given in (delays, solver, horizon_s, max_delay_s)):
            raise InputError("a DISPLIB problem takes no delays, start, horizon, tier, model or solver")
        return solve_routing(network_or_problem, time_limit_s, work_limit, seed, progress)
    if work_limit is not None or seed:
        raise InputError("only a DISPLIB problem takes a work limit or a seed")
    planner = Planner(model, solver, max_delay_s, time_limit_s)
    if isinstance(network_or_problem, Problem):
        if delays is not None or start_s or horizon_s is not None or max_delay_s is not None or model == "explicit":
            raise InputError(
                "a problem file has no timetable, so it takes no delays, start, horizon, tier or explicit model"
            )
        if time_limit_s is None and network_or_problem.length.max(initial=0) > LONG_EDGE:
            planner = replace(planner, time_limit_s=DEFAULT_TIME_LIMIT_S)
        return _watched(partial(_plan, planner.prepared(None), lambda: network_or_problem), progress)
    network = network_or_problem
    if not isinstance(network, Network):
        raise InputError(f"solve needs the result of load_network or read_problem, not {type(network).__name__}")
    if horizon_s is not None:
        whole_seconds("the horizon", horizon_s, 1, MAX_HORIZON_S)
    runs = span(network, start_s, horizon_s)
    if isinstance(delays, str | os.PathLike):
        delays = read_delays(delays, network)
    if not (
        delays is None or isinstance(delays, Delays) or (isinstance(delays, Extras) and len(delays.run) == len(runs))
    ):
        raise InputError(f"delays must be a delay file, Delays, or Extras for the window's {len(runs)} runs")
    require_playable(network)
    if isinstance(delays, Delays):
        warn_of_missed_delays(delays, network, runs)

    def pose() -> Window:
        return build_window(network, runs, delays.extras(network, runs) if isinstance(delays, Delays) else delays)

    return _watched(partial(_plan, planner.prepared(network), pose), progress)


def _watched(plan: Callable[[ProgressCallback | None], Plan], progress: Progress | None) -> Plan:
    if progress is None:
        return plan(None)
    watch = ProgressCallback(progress)
    return watch.run(lambda: plan(watch))


def _plan(planner: Planner, pose: Callable[[], Window | Problem], watch: ProgressCallback | None) -> Plan:
    """One timed step. Building the window is part of it."""
    stopwatch, posed = Stopwatch(), pose()
    problem, window = (posed.problem, posed) if isinstance(posed, Window) else (posed, None)
    choice, times, account, uncontrolled_cost, _ = planner.plan(problem, window, stopwatch, watch)
    orders = None
    if window is not None and choice is not None and times is not None:
        orders, times = window.orders(choice, times), (times + window.scheduled)[: 2 * len(window.runs)]
    seconds = perf_counter() - stopwatch.started
    interrupted = watch is not None and watch.stop.requested
    costs = account.cost, account.bound, uncontrolled_cost
    return Plan(account.status, *costs, seconds, account, times, orders, window, choice, interrupted)
