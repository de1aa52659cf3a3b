"""`railmpc improve`."""

from __future__ import annotations

from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from railmpc.cli.commands.compare import Workers, cell, differences_by_controller, reach
from railmpc.cli.console import complain, count, note, print_json, print_table, progress_bar, say, stdout_kept_clean
from railmpc.cli.options import (
    DEFAULT_NETWORK,
    Hours,
    Json,
    NetworkArgument,
    ObjectiveName,
    ScenarioFile,
    Share,
    Start,
    start_seconds,
)

if TYPE_CHECKING:
    import xarray as xr

    from railmpc.studies.planning.improve.improving import Improvement

Out = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Save the improved network, its changes and its study.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the network that is in that folder.")]
Grid = Annotated[int, typer.Option(metavar="SECONDS", help="Times move by multiples of this.")]
MaxShift = Annotated[int, typer.Option(metavar="SECONDS", help="No time moves further.")]
Changes = Annotated[int | None, typer.Option(metavar="N", help="Make only the best N changes. Default: no limit.")]
Keep = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A train, line or station whose times stay. May be repeated."),
]
Controllers = Annotated[str, typer.Option(metavar="A,B", help="Judge the result under these controllers.")]
Seeds = Annotated[
    int | None,
    typer.Option(metavar="N", help="Judge it on the seeds 0 to N - 1. Default: 5 to 20, by the size of a day."),
]

_MOST_LISTED = 40  # if the folder has them all


def improve(
    network: NetworkArgument = None,
    out: Out = None,
    overwrite: Overwrite = False,
    scenario: ScenarioFile = None,
    objective: ObjectiveName = None,
    share: Share = None,
    start: Start = None,
    hours: Hours = None,
    grid: Grid = 60,
    max_shift: MaxShift = 180,
    changes: Changes = None,
    keep: Keep = None,
    controllers: Controllers = "timetable,mpc",
    seeds: Seeds = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Move a timetable's times a little, so that its trains have less delay.

    Trains, stops, orders and connections stay, and journeys get no longer. The result is judged on simulated days that
    the search did not see. Ctrl-C keeps the best timetable so far.

    \b
    Example:
      railmpc improve dutch-intercity --hours 3 --changes 10 --out better
    """
    from railmpc.models.formats.network.folders import load_network
    from railmpc.models.passengers.prices import cost_unit
    from railmpc.studies.comparison.caveats import caveats
    from railmpc.studies.planning.improve.improving import Freedom, Unfinished, run_improvement
    from railmpc.studies.planning.improve.stored import CHANGES_FILE
    from railmpc.studies.scenario.reading import read_scenario
    from railmpc.studies.scenario.scenario import Scenario

    judges, stopped_by = [name.strip() for name in controllers.split(",") if name.strip()], 0
    with stdout_kept_clean():
        chosen = read_scenario(scenario, network) if scenario else Scenario(load_network(network or DEFAULT_NETWORK))
        chosen = chosen.override(controllers=judges, share=share, objective=objective)
        chosen = chosen.override(start_s=start_seconds(start), hours=hours)
        try:
            freedom = Freedom(grid, max_shift, changes, keep or ())
            found = run_improvement(chosen, freedom, seeds, workers, out, progress_bar, overwrite)
        except Unfinished as stop:
            found, stopped_by = stop.improvement, stop.signal
    if as_json:
        difference = {name: dict.fromkeys(("mean", "low", "high"), 0) for name in judges if not stopped_by}
        print_json({"changes": [one._asdict() for one in found.changes], "difference": difference} | _judged(found))
    else:
        _print_changes(found, None if out is None else out / CHANGES_FILE, cost_unit(chosen.played_network))
    if found.study is not None:
        if not as_json:
            _print_verdict(found.study)
        for caveat in caveats(found.study):
            note(f"Warning: {caveat}", "yellow")
    if not as_json and (out or found.changes):
        say(f"\nSaved the timetable in {out}" if out else "\nNothing was saved: add --out FOLDER for that.")
    if stopped_by:
        complain("Interrupted. This is the best timetable so far, and it has not been judged: use `railmpc compare`.")
        raise typer.Exit(128 + stopped_by)


def _judged(found: Improvement) -> dict[str, object]:
    if (study := found.study) is None:
        return {}
    before, improved = study.cost.isel(network=0).mean("seed"), study.network.values[1]
    return {
        "difference": differences_by_controller(study, "cost", None, "network", network=improved),
        "cost_before": dict(zip(before.controller.values, before.values, strict=True)),
        "seeds": study.sizes["seed"],
        **{
            f"{name}_difference": differences_by_controller(study, name, None, "network", network=improved)
            for name in ("passenger_delay", "missed_changes")
            if name in study
        },
    }


def _print_changes(found: Improvement, file: Path | None, unit: str) -> None:
    from railmpc.models.clock import clock

    if not found.changes:
        say(f"{found.network.name}: found no change that lowers the cost. A finer --grid leaves more room.", "bold")
        return
    say(f"{found.network.name}: {count(len(found.changes), 'change')}, best first", "bold")
    listed = found.changes[: _MOST_LISTED if file else None]
    rows = [(one.text, clock(one.time_s), cell(one.gain / 60)) for one in listed]
    print_table(["Change", "Was at", f"Wins ({unit})"], rows)
    if len(listed) < len(found.changes):
        say(f"and {len(found.changes) - len(listed):,} more, which {file} lists")
    say("Each change has its share in what they win together. To make only the best, use --changes N.")


def _print_verdict(study: xr.Dataset) -> None:
    from railmpc.models.clock import from_to
    from railmpc.studies.comparison.statistics import about, contrasts
    from railmpc.studies.scenario.stress import stress_remarks

    rows, days = list(contrasts(study, "cost", "network", study.network.values[0])), count(study.sizes["seed"], "day")
    span = from_to(study.attrs["start_s"], study.attrs["end_s"])
    say(f"\nCost{about(study, 'cost').unit} {span}, on {days} that the search did not see", "bold")
    print_table(
        ["controller", "verdict", "before", "after", "difference (95%)", "change"],
        [
            (
                *(row.where["controller"], row.verdict, cell(row.before), cell(row.after), reach(row)),
                f"{row.mean / row.before:+.1%}" if row.before else "",
            )
            for row in rows
        ],
        left=2,
    )
    for row in contrasts(study, "passenger_delay", "network", rows[0].against) if "passenger_delay" in study else ():
        unit = about(study, "passenger_delay").unit
        say(
            f"Passengers' mean delay{unit} under {row.where['controller']}: {cell(row.before)}, changed by {reach(row)}"
        )
    if unclear := [str(row.where["controller"]) for row in rows if not (row.high < 0 or row.low > 0)]:
        say(f"Under {' and '.join(unclear)}, the gain cannot be told from none. More --seeds may tell.", "yellow")
    for remark in stress_remarks(study):
        say(f"\n{fill(remark, 100)}", "yellow")
