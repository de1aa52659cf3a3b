"""`railmpc fit` and `railmpc validate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from railmpc.cli.console import announce_compiling, note, print_json, print_table, progress_bar, say, stdout_kept_clean
from railmpc.cli.options import Json

Observed = Annotated[Path, typer.Argument(metavar="OBSERVED", help="A table of planned and actual times.")]
From = Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day to use.")]
Until = Annotated[str | None, typer.Option("--until", metavar="DATE", help="The last day to use.")]
Days = Annotated[
    str | None, typer.Option("--days", metavar="DAYS", help="weekdays (the default), weekends, all, or as in sun-thu.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="OURS=THEIRS", help="The file's own name for a column. Repeat it for each."),
]


def fit(
    observed: Observed,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Gets the network and its scenario.toml.")],
    network: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Adapt this network, in place of making one from the data.")
    ] = None,
    from_date: From = None,
    until_date: Until = None,
    days: Days = None,
    column: Columns = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier network in the folder.")] = False,
    as_json: Json = False,
) -> None:
    """Fit a network and its disturbances to observed times.

    \b
    Example:
      railmpc fit observed.csv --until 2025-09-30 --out my-railway
    """
    from railmpc.studies.calibration.fit import fitting

    announce_compiling()
    chosen = _chosen(from_date, until_date, days, column)
    result = fitting.fit(observed, out, network=network, overwrite=overwrite, **chosen)
    for warning in result.warnings.splitlines():
        note(f"Warning: {warning}", "yellow")
    losses = result.drop_dims("run").to_dataframe()
    if as_json:
        lines = {name: result.attrs[name].splitlines() for name in ("notes", "warnings")}
        print_json(result.attrs | lines | {"disturbances": losses.to_dict("index")})
        return
    trains = len(set(result.train.values))
    say(f"Fitted to {result.span}: {trains:,} trains, {result.sizes['run']:,} runs\n", "bold")
    print_table(
        ["Disturbance", "share", "scale (min)", "shape", "cut-off (min)", "cases"],
        (
            [name, f"{share:.1%}", f"{scale_s / 60:.2f}", f"{shape:.2f}", f"{cutoff_s / 60:.0f}", f"{samples:,}"]
            for name, share, scale_s, shape, cutoff_s, samples, _ in losses.itertuples()
        ),
    )
    say(f"\nSpread between days {result.day_spread:.2f}; gap on these days about {result.gap:.1f} points\n")
    for line in result.notes.splitlines():
        say(f"- {line}")
    say(f"\nSaved in {out}. Hold it against other days with: railmpc validate {observed} --scenario {out} --from DATE")


def validate(
    observed: Observed,
    scenario: Annotated[
        str, typer.Option(metavar="FILE.toml", help="Or the folder that fit wrote, or a preset: stress or mild.")
    ] = "stress",
    from_date: From = None,
    until_date: Until = None,
    days: Days = None,
    column: Columns = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="How many days to simulate. Default: 21 to 120.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page of plots.")] = None,
    as_json: Json = False,
) -> None:
    """Hold a scenario against observed days.

    \b
    Example:
      railmpc validate observed.csv --scenario my-railway/scenario.toml --from 2025-10-01 --out check.html
    """
    from railmpc.studies.calibration.validate import page, validation

    announce_compiling()
    chosen = _chosen(from_date, until_date, days, column)
    with stdout_kept_clean(), progress_bar("Simulating days") as update:
        result = validation.validate(observed, scenario, seeds=seeds, out=out, progress=update, **chosen)
    if as_json:
        by_sample = {name: result[name].to_series().to_dict() for name in ("days", "mean_delay", "day_spread")}
        errors = result.forecast_error.to_pandas().to_dict("index")
        gaps = {name: float(result[name]) for name in ("gap", "gap_between_halves")}
        print_json(gaps | by_sample | {"forecast_error": errors, "notes": result.notes.splitlines()})
        return
    say(f"{page.title_of(result)}\n", "bold")
    print_table(page.HEADINGS, page.measure_rows(result))
    say()
    print_table(*page.forecast_table(result))
    say()
    for line in result.notes.splitlines():
        say(f"- {line}")
    if out:
        say(f"Saved the plots as {out}")


def _chosen(from_date: str | None, until_date: str | None, days: str | None, pairs: list[str] | None) -> dict[str, Any]:
    """The arguments that say which days to read, and from which columns."""
    from railmpc.models.diagnostics import quoted
    from railmpc.models.errors import InputError

    columns = {}
    for pair in pairs or ():
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        if not ours or not theirs:
            raise InputError(f"--column {quoted(pair)}: write our name and the file's, as in station=location")
        columns[ours] = theirs
    return {"from_date": from_date, "until_date": until_date, "days": days, "columns": columns}
