"""`railmpc solve`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer

from railmpc.cli.commands.displib import Out, Seed, WorkLimit, refuse_displib_options, solve_displib
from railmpc.cli.commands.precompute import load_tiers
from railmpc.cli.console import announce_compiling, count, duration, note, print_json, print_table, progress_bar, say
from railmpc.cli.options import (
    DEFAULT_NETWORK,
    Gap,
    Json,
    Model,
    ObjectiveName,
    Solver,
    Start,
    TimeLimit,
    seconds_of,
    start_seconds,
)

if TYPE_CHECKING:
    from railmpc.mpc.planner import Plan

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods")
_MOST_ORDERS = 40
_PROGRESS_EVERY_S = 2.0

Source = Annotated[
    str | None,
    typer.Argument(
        metavar="NETWORK or PROBLEM.json",
        help=f"A network folder, a bundled name or a problem file. Default: {DEFAULT_NETWORK}.",
    ),
]
Delays = Annotated[
    Path | None,
    typer.Option(metavar="FILE or FOLDER", help="A delay file, or a folder of them: a result for each, in name order."),
]
MaxDelay = Annotated[float | None, typer.Option(metavar="MINUTES", help="Force the tier for this maximum delay.")]
Horizon = Annotated[
    float | None,
    typer.Option(metavar="MINUTES", help="The window. Default: one period, or all of a timetable that runs once."),
]
WriteMilp = Annotated[
    Path | None, typer.Option(metavar="FILE.mps or .lp", help="Also write the whole problem as a plain MILP.")
]


def solve(
    network: Source = None,
    delays: Delays = None,
    start: Start = None,
    horizon: Horizon = None,
    objective: ObjectiveName = None,
    model: Model = None,
    max_delay: MaxDelay = None,
    solver: Solver = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    work_limit: WorkLimit = None,
    seed: Seed = 0,
    out: Out = None,
    write_milp: WriteMilp = None,
    as_json: Json = False,
) -> None:
    """Find the best orders for known delays, in one control step.

    \b
    Example:
      railmpc solve dutch-intercity --delays delays.csv --time-limit 10
      railmpc solve displib-problem.json --out solution.json
    """
    from railmpc import mpc
    from railmpc.models.displib.problem import RoutingProblem
    from railmpc.models.errors import InputError
    from railmpc.models.formats.network.folders import load_network
    from railmpc.models.formats.problem_files import read_problem
    from railmpc.models.passengers.prices import cost_unit
    from railmpc.models.railway.conflicts import require_playable
    from railmpc.models.railway.delays import read_delays
    from railmpc.models.railway.span import span
    from railmpc.mpc.milp.writing import check_milp_path
    from railmpc.studies.planning.objective import named_objective, under

    settings: dict[str, Any] = {
        "model": model or "auto",
        "solver": solver,
        "max_delay_s": seconds_of("--max-delay", max_delay),
        "time_limit_s": time_limit,
        "gap": gap or 0.0,
    }
    window: dict[str, Any] = {"start_s": start_seconds(start) or 0, "horizon_s": seconds_of("--horizon", horizon)}
    announce_compiling()
    is_file = network and network.lower().endswith(".json") and not Path(network).is_dir()
    if (whose_delay := named_objective(objective)) and is_file:
        raise InputError(f"{network} has its own weights and no passengers; --objective is for a network")
    problem = read_problem(network) if network and is_file else None
    if write_milp:
        check_milp_path(write_milp)
        if isinstance(problem, RoutingProblem) or (delays and delays.is_dir()):
            raise InputError("--write-milp takes one problem: no folder of delay files, and no DISPLIB problem")
    if isinstance(problem, RoutingProblem):
        settings |= window | {"delays": delays, "work_limit": work_limit, "seed": seed}
        solve_displib(problem, str(network), out, as_json, **settings)
        return
    refuse_displib_options(out, work_limit, seed)
    if network and problem is not None:
        plan = mpc.solve(problem, delays, **settings, **window, progress=_progress_lines())
        if as_json:
            print_json(_as_json(plan) | {"times": plan.times})
        else:
            _print_problem(plan, network)
        if write_milp:  # a problem file has no choice in force, by whose cost the big-Ms could be kept small
            mpc.write_milp(problem, write_milp, None if plan.times is None else plan.cost)
        _exit_if(plan.interrupted)
        return

    # Everything is checked before the wait for tiers, and before the first result.
    loaded = under(whose_delay, load_network(network or DEFAULT_NETWORK))
    cases = {file.name: read_delays(file, loaded) for file in _delay_files(delays)} if delays else {"": None}
    mpc.MPC(**settings)
    span(loaded, *window.values())
    require_playable(loaded)
    load_tiers(loaded, settings["model"], settings["max_delay_s"])

    interrupted = False

    def solved() -> Iterator[tuple[str, Plan]]:
        nonlocal interrupted
        for name, case in cases.items():
            plan = mpc.solve(loaded, case, **settings, **window, progress=_progress_lines())
            interrupted = plan.interrupted
            if write_milp and plan._window:
                mpc.write_milp(plan._window.problem, write_milp)
            yield name, plan
            if interrupted:
                return

    plans = solved()
    if as_json:
        for name, plan in plans:
            print_json({"delays": name or None} | _as_json(plan), runs=plan.runs)
    elif delays and delays.is_dir():
        _print_plans(plans, len(cases), cost_unit(loaded))
    else:
        _print_plan(next(plans)[1], loaded.name, cost_unit(loaded))
    _exit_if(interrupted)


def _progress_lines() -> Callable[[float, float], None]:
    """A line now and then with the plan and the gap of a solve that takes long, if either has changed."""
    started, shown_at, shown = monotonic(), monotonic(), ""

    def show(cost: float, bound: float) -> None:
        nonlocal shown_at, shown
        facts = f"no plan yet, bound {bound:,.10g}"
        if math.isfinite(cost):
            facts = f"cost {cost:,.10g}, bound {bound:,.10g}, gap {(cost - bound) / (cost or 1):.1%}"
        if facts != shown and monotonic() >= shown_at + _PROGRESS_EVERY_S:
            if not shown:
                note("Still solving. Ctrl-C stops, and gives the best plan so far.")
            note(f"After {duration(monotonic() - started)}: {facts}")
            shown_at, shown = monotonic(), facts

    return show


def _exit_if(interrupted: bool) -> None:
    if interrupted:
        note("Stopped by Ctrl-C. The result is the best plan so far.", "yellow")
        raise typer.Exit(130)


def _delay_files(path: Path) -> list[Path]:
    from railmpc.models.errors import InputError

    try:
        if not path.is_dir():
            return [path]
        files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith((".", "~$"))]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    tables = sorted((file for file in files if file.suffix.lower() in _TABLE_SUFFIXES), key=lambda file: file.name)
    if not tables:
        raise InputError(f"{path} holds no delay file; their names must end in {', '.join(_TABLE_SUFFIXES)}")
    for file in sorted(set(files) - set(tables)):
        note(f"Warning: {file} is left out, since it is not a {', '.join(_TABLE_SUFFIXES)} file", "yellow")
    return tables


def _as_json(plan: Plan) -> dict[str, Any]:
    keys = ("status", "cost", "bound", "uncontrolled_cost", "seconds")
    account = {name: value for name, value in vars(plan.account).items() if name not in keys}
    return {key: getattr(plan, key) for key in keys} | {"account": account}


def _print_problem(plan: Plan, file: str) -> None:
    facts = [
        f"{name} {value:,.10g}" for name, value in (("cost", plan.cost), ("bound", plan.bound)) if math.isfinite(value)
    ]
    say(f"{file}: {', '.join([plan.status, *facts])}, in {duration(plan.seconds)}", "bold")
    if plan.times is not None:
        _print_account(plan)
        say("--json gives the time of each node.")


def _print_plan(plan: Plan, network: str, unit: str) -> None:
    from railmpc.cli.live.screen import tier_words
    from railmpc.models.clock import minutes

    say(f"{network}, {count(len(plan.runs or ()), 'run')}: {plan.status} in {duration(plan.seconds)}", "bold")
    for name, cost in (("No control", plan.uncontrolled_cost), ("Plan", plan.cost), ("Bound", plan.bound)):
        change = f"  {cost / plan.uncontrolled_cost - 1:+.1%}" if cost < plan.uncontrolled_cost else ""
        say(f"{name:10} {cost / 60:9,.1f} {unit} = {cost:,.10g} s{change}")
    say(f"\nObserved max delay {minutes(plan.account.max_delay)}, tier {tier_words(plan.account.tier)}")
    _print_account(plan)
    _print_orders(plan)


def _print_account(plan: Plan) -> None:
    account = plan.account
    say(
        f"{count(account.active_decisions, 'active decision')}, {count(account.rows, 'MILP row')}; "
        f"groups: {account.presolve_groups} by search, {account.solver_groups} by OR-Tools"
    )
    say("Time: " + ", ".join(f"{phase} {duration(seconds)}" for phase, seconds in account.phase_seconds.items()))


def _print_orders(plan: Plan) -> None:
    from railmpc.simulator.changed_decisions import changed_decisions
    from railmpc.simulator.instructions import instructions_for, planned_waits

    if plan.orders is None or plan._window is None or plan.times is None:
        return
    window, orders = plan._window, plan.orders
    changes = instructions_for(window, changed_decisions(window, window.observation.orders, orders), orders, plan.times)
    changes = sorted(changes + planned_waits(window, orders, plan.times))
    say("\nOrders" if changes else "\nThe timetable's orders stay.", "bold")
    for change in changes[:_MOST_ORDERS]:
        say(str(change))
    if len(changes) > _MOST_ORDERS:
        say(f"and {len(changes) - _MOST_ORDERS:,} more; --json gives the times of every run")


def _print_plans(plans: Iterator[tuple[str, Plan]], total: int, unit: str) -> None:
    rows = []
    with progress_bar("Solving") as update:
        for name, plan in plans:
            costs = (f"{cost / 60:,.1f}" for cost in (plan.uncontrolled_cost, plan.cost, plan.bound))
            rows.append((name, plan.status, *costs, duration(plan.seconds)))
            update(len(rows), total)
    headings = (f"{name} ({unit})" for name in ("no control", "cost", "bound"))
    print_table(["delays", "status", *headings, "time"], rows, left=2)
