"""`railmpc compare`."""

from __future__ import annotations

import math
import signal
from collections.abc import Iterator
from itertools import groupby, product
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any

import typer

from railmpc.cli.commands.precompute import load_tiers
from railmpc.cli.console import complain, count, note, print_json, print_table, progress_bar, say, stdout_kept_clean
from railmpc.cli.options import (
    DEFAULT_NETWORK,
    Gap,
    Hours,
    Json,
    Model,
    ObjectiveName,
    ScenarioFile,
    Share,
    Solver,
    Start,
    start_seconds,
)

if TYPE_CHECKING:
    import xarray as xr

    from railmpc.studies.comparison.statistics import Contrast
    from railmpc.studies.scenario.scenario import Scenario

Networks = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[NETWORK]...",
        help=f"Network folders or bundled names. Several are compared with the first. Default: {DEFAULT_NETWORK}.",
    ),
]
Controllers = Annotated[
    str | None,
    typer.Option(
        metavar="A,B,C",
        help="Of timetable, fcfs, mpc, mpc-steady, hindsight and your own module:Class. Default: timetable,fcfs,mpc.",
    ),
]
Seeds = Annotated[int | None, typer.Option(metavar="N", help="Play the seeds 0 to N - 1. Default: 8.")]
Sweep = Annotated[
    list[str] | None,
    typer.Option(metavar="SETTING=A,B", help="Repeat the study for each value, as in share=0.05,0.1. May be repeated."),
]
Measures = Annotated[
    list[str] | None,
    typer.Option("--measure", metavar="MODULE:FUNCTION", help="Your own measure of a run's log. May be repeated."),
]
Against = Annotated[
    str | None, typer.Option(metavar="NAME", help="Give the differences from this controller. Default: the first.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="How many processes. Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Play the runs on this Dask cluster.")]
Out = Annotated[Path | None, typer.Option(metavar="STUDY.nc", help="Save the study.")]

_MOST_CONFLICTS = 5  # of a variant in the terminal. The report and --json have them all


def compare(
    network: Networks = None,
    controllers: Controllers = None,
    seeds: Seeds = None,
    start: Start = None,
    hours: Hours = None,
    share: Share = None,
    scenario: ScenarioFile = None,
    objective: ObjectiveName = None,
    model: Model = None,
    solver: Solver = None,
    gap: Gap = None,
    sweep: Sweep = None,
    measures: Measures = None,
    against: Against = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Compare controllers, or timetables, on the same disturbances.

    To compare timetables, name several networks, or describe a [[change]] in a scenario file.

    Each run is saved as it finishes. After an interruption, the same command goes on from there.

    \b
    Example:
      railmpc compare --controllers timetable,fcfs,mpc --seeds 20 --hours 3 --out study.nc
      railmpc compare today next-year --seeds 20
    """
    from dataclasses import replace

    from railmpc.models.formats.network.folders import load_network
    from railmpc.studies.comparison.caveats import caveats
    from railmpc.studies.comparison.statistics import known
    from railmpc.studies.scenario.reading import read_scenario
    from railmpc.studies.scenario.scenario import Scenario
    from railmpc.studies.scenario.stress import stress_remarks

    names = None if controllers is None else [name.strip() for name in controllers.split(",") if name.strip()]
    first, *others = network or [""]
    with stdout_kept_clean():
        chosen = (
            read_scenario(scenario, first or None) if scenario else Scenario(load_network(first or DEFAULT_NETWORK))
        )
        chosen = chosen.override(variants=others, measures=measures, objective=objective)
        chosen = chosen.override(controllers=names, share=share, model=model, solver=solver, gap=gap)
        chosen = chosen.override(seeds=seeds, start_s=start_seconds(start), hours=hours)
        chosen = replace(chosen, sweep={**chosen.sweep, **dict(map(_swept, sweep or ()))})
        against = known("controller", list(chosen.controllers), against) if chosen.controllers else None
        study = _play(chosen, workers, scheduler, out)
    if as_json:
        for line in _networks_as_json(study, against) if chosen.variants else [_as_json(study, against)]:
            print_json(line)
    elif chosen.variants:
        _print_networks(study)
    else:
        _print_study(study, against, list(chosen.sweep))
    for remark in () if as_json else stress_remarks(study):
        say(f"\n{fill(remark, 100)}", "yellow")
    for caveat in caveats(study):
        note(f"Warning: {caveat}", "yellow")
    if out and not as_json:
        say(f"Saved the study as {out}")


def _swept(option: str) -> tuple[str, list[Any]]:
    from railmpc.models.errors import InputError

    setting, _, values = option.partition("=")
    if not values:
        raise InputError(f"--sweep {option}: write a setting and its values, as in share=0.05,0.1")
    return setting.strip(), [_number_or_name(value.strip()) for value in values.split(",")]


def _number_or_name(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _play(scenario: Scenario, workers: int | None, scheduler: str | None, out: Path | None) -> xr.Dataset:
    from railmpc.mpc import MPC
    from railmpc.studies.comparison.runner.running import run_study

    for controller in scenario.controllers.values():
        if isinstance(controller, MPC) and scheduler is None:
            load_tiers(scenario.played_network, controller.model, controller.max_delay_s)
    stopped_by = signal.SIGINT

    def stop(number: int, _: object) -> None:
        nonlocal stopped_by
        stopped_by = signal.Signals(number)
        raise KeyboardInterrupt

    earlier = signal.signal(signal.SIGTERM, stop)
    try:
        with progress_bar("Playing") as update:
            return run_study(scenario, workers, scheduler, out, update)
    except KeyboardInterrupt:
        complain("Interrupted. The finished runs are saved: give the same command to go on.")
        raise typer.Exit(128 + stopped_by) from None
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _as_json(study: xr.Dataset, against: str | None) -> dict[str, Any]:
    from railmpc.studies.comparison.caveats import unplayable
    from railmpc.studies.comparison.measures import PASSENGER_MEASURES, measures_of

    bounds = _means(study.bound)
    own = [name for name, about in measures_of(study).items() if not about.units]
    of_passengers = [name for name in PASSENGER_MEASURES if name in study and name not in own]
    return {
        "mean_cost": _means(study.cost),
        "against": against,
        "cost_difference": differences_by_controller(study, "cost", against, "controller"),
        "mean_bound": {name: bound for name, bound in bounds.items() if not math.isnan(bound)},
        "mean_cancelled_runs": _means(study.cancelled_runs),
        **{f"mean_{name}": _means(study[name]) for name in of_passengers},
        **{
            f"{name}_difference": differences_by_controller(study, name, against, "controller")
            for name in of_passengers[1:]
        },
        "measures": {name: _means(study[name]) for name in own},
        "seeds": study.sizes["seed"],
        "fallbacks": int(study.fallbacks.sum()),
        "unplayable": [where | {"cause": cause} for where, cause in unplayable(study)],
    }


def _networks_as_json(study: xr.Dataset, against: str | None) -> Iterator[dict[str, Any]]:
    """An object for each network."""
    swept = [dim for dim in study.conflicts.dims if dim != "network"]

    def against_the_first(part: xr.Dataset, label: str) -> dict[str, Any]:
        conflicts = (line for text in part.conflicts.sel(network=label).values.flat for line in text.splitlines())
        return {
            "mean_cost": _means(part.cost.sel(network=label)),
            "network_difference": differences_by_controller(part, "cost", None, "network", network=label),
            "shared_difference": differences_by_controller(part, "shared_cost", None, "network", network=label),
            "conflicts": list(dict.fromkeys(conflicts)),
            "playable": bool(part.cost.sel(network=label).notnull().any()),
        }

    for label in study.network.values:
        line = {"network": label, **against_the_first(study, label), **_as_json(study.sel(network=label), against)}
        if swept:
            line["sweep"] = [point | against_the_first(study.sel(point), label) for point in _points(study, swept)]
        yield line


def _means(values: xr.DataArray) -> dict[str, float]:
    """By controller. Over a sweep, the values that could not be played are left out."""
    mean = values.mean("seed", skipna=False)
    mean = mean.mean([dim for dim in mean.dims if dim != "controller"])
    return dict(zip(mean.controller.values.tolist(), mean.values.tolist(), strict=True))


def differences_by_controller(
    study: xr.Dataset, measure: str, against: str | None, between: str, **which: str
) -> dict[str, Any]:
    """The `mean`, `low` and `high` by controller. Over a sweep, each seed counts with its mean over the values."""
    from railmpc.studies.comparison.statistics import differences

    swept = [dim for dim in study.cost.dims if dim not in ("controller", "seed", "network")]
    values = study[[measure]].where(study[measure].sel(which, drop=True).notnull())  # only what both have played
    paired = differences(values.mean(swept), measure, against, between=between).sel(which)
    return {name: {key: paired[key].sel(controller=name).item() for key in paired} for name in study.controller.values}


def _points(study: xr.Dataset, swept: list[Any]) -> Iterator[dict[str, Any]]:
    for values in product(*(study[setting].values.tolist() for setting in swept)):
        yield dict(zip(swept, values, strict=True))


def _print_title(study: xr.Dataset, title: str) -> None:
    from railmpc.models.clock import from_to

    span = from_to(study.attrs["start_s"], study.attrs["end_s"])
    say(f"{title} {span}: means over {count(study.sizes['seed'], 'seed')}", "bold")


def _print_study(study: xr.Dataset, against: str | None, swept: list[str]) -> None:
    """A table for each combination of swept values, with a column for each controller."""
    from railmpc.studies.comparison.statistics import summarize

    _print_title(study, study.attrs["network"])
    for point in _points(study, swept):
        table = summarize(study.sel(point, drop=True), against)
        say()
        rows = [[heading, *map(cell, table[heading])] for heading in table]
        print_table([", ".join(f"{setting} = {value}" for setting, value in point.items()), *table.index], rows)


def _print_networks(study: xr.Dataset) -> None:
    """The conflicts of each variant, and then a table for each of the main measures and each variant."""
    from railmpc.studies.comparison.caveats import variants_of
    from railmpc.studies.comparison.statistics import contrasts, headline_measures

    for title, conflicts in variants_of(study):
        say(f"{title}: {count(len(conflicts), 'new conflict') if conflicts else 'no new conflict'}", "bold")
        for conflict in conflicts[:_MOST_CONFLICTS]:
            say(f"  {conflict}", "yellow")
        if len(conflicts) > _MOST_CONFLICTS:
            say(f"  and {len(conflicts) - _MOST_CONFLICTS:,} more, which the report of the study lists", "yellow")
    say()
    first = study.network.values[0]
    _print_title(study, f"Against {first}")
    for name, measure in headline_measures(study).items():
        for label, of_network in groupby(contrasts(study, name, "network", first), lambda row: row.where["network"]):
            rows = list(of_network)
            places = [dim for dim in rows[0].where if dim != "network"]
            say(f"\n{measure.title}{measure.unit}: {label}", "bold")
            print_table(
                [*places, "verdict", "before", "after", "difference (95%)"],
                [
                    (*map(row.where.get, places), row.verdict, cell(row.before), cell(row.after), reach(row))
                    for row in rows
                ],
                left=len(places) + 1,
            )


def reach(row: Contrast) -> str:
    """A difference with its interval."""
    mean, low, high = ("+" * (value > 0) + cell(value) for value in (row.mean, row.low, row.high))
    return f"{mean} ({low} to {high})" if low else mean


def cell(value: float) -> str:
    """A figure for a table."""
    if 0 < abs(value) < 0.01:
        return f"{value:.2g}"
    return "" if math.isnan(value) else f"{value:,.1f}" if abs(value) >= 10 else f"{value:.2f}"
