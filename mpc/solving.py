"""`solve`: one rescheduling problem, from a timetable and its delays or from a problem file."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, overload

from railmpc.models.displib.problem import RoutingProblem
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.window import Window, build_window
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.control import Extras
from railmpc.models.railway.delays import Delays, read_delays, warn_of_missed_delays
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import MAX_HORIZON_S, span, whole_seconds
from railmpc.mpc.displib.solving import DEFAULT_TIME_LIMIT_S, RoutingPlan, solve_routing
from railmpc.mpc.limits import Stopwatch
from railmpc.mpc.planner import Plan, Planner
from railmpc.mpc.progress import Progress, ProgressCallback

# Past this only CP-SAT can be trusted, and it closes a gap over so many units too slowly to be left without a limit.
LONG_EDGE = 10_000_000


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
    gap: float = 0.0,
    work_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Plan | RoutingPlan:
    """The best orders for a network under known delays, or the best times for a problem file.

    `delays` is a delay file, `Delays` or `Extras`. `model` is `auto`, `explicit` or `implicit`, which all find the
    optimum, and `solver` is `scip`, `highs` or `cp-sat`. Without a time limit, the solve goes on until it has a proof.
    With a `gap` such as 0.05, it ends once the bound is within that share of the plan's cost.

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
        others = (delays, solver, horizon_s, max_delay_s)
        if start_s or gap or model != "auto" or any(given is not None for given in others):
            raise InputError("a DISPLIB problem takes no delays, start, horizon, tier, gap, model or solver")
        return solve_routing(network_or_problem, time_limit_s, work_limit, seed, progress)
    if work_limit is not None or seed:
        raise InputError("only a DISPLIB problem takes a work limit or a seed")
    planner = Planner(model, solver, max_delay_s, time_limit_s, gap=gap)
    if isinstance(network_or_problem, Problem):
        if delays is not None or start_s or horizon_s is not None or max_delay_s is not None or model == "explicit":
            raise InputError(
                "a problem file has no timetable, so it takes no delays, start, horizon, tier or explicit model"
            )
        if time_limit_s is None and network_or_problem.length.max(initial=0) > LONG_EDGE:
            planner = replace(planner, time_limit_s=DEFAULT_TIME_LIMIT_S)
        problem = replace(network_or_problem)  # checked again, since its arrays may have been written to
        return _watched(partial(_plan, planner.prepared(None), lambda: problem), progress)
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
    stopwatch = Stopwatch()
    return planner.plan(pose(), stopwatch, watch)
