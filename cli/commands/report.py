"""`railmpc report`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railmpc.cli.console import note, print_json, say
from railmpc.cli.options import Json, Solution, require_solution

if TYPE_CHECKING:
    import xarray as xr

    from railmpc.models.railway.network import Network

Source = Annotated[
    Path,
    typer.Argument(
        metavar="LOG.nc, STUDY.nc, NETWORK or PROBLEM.json",
        help="What `run` or `compare` saved, a network, or a DISPLIB problem.",
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Default: the same name, ending in .html.")]


def report(source: Source, solution: Solution = None, out: Out = None, as_json: Json = False) -> None:
    """Write one HTML page for a log, a study, a timetable or a DISPLIB solution.

    The page works offline. For a network it draws the timetable and its conflicts, with no simulation. For a
    folder that `improve` wrote, it draws the old and the new timetable together.

    \b
    Example:
      railmpc report log.nc --out report.html
    """
    from railmpc.models.errors import InputError
    from railmpc.models.saving import check_writable
    from railmpc.studies.report.displib import write_solution_report
    from railmpc.studies.report.writing import write_report

    require_solution(source, solution)
    named = solution or source
    out = out or Path(f"{os.path.abspath(named) if os.path.isdir(named) else os.path.splitext(named)[0]}.html")
    check_writable(out)
    for file in filter(None, (source, solution)):
        if os.path.realpath(out) == os.path.realpath(file):
            raise InputError(f"the report would replace {file} itself; give --out another name, ending in .html")
    if solution is not None:
        write_solution_report(source, solution, out)
    else:
        write_report(_load(source), out)
    if as_json:
        print_json({"out": str(out)})
    else:
        say(f"Saved the report as {out}")


def _load(source: Path) -> xr.Dataset | Network:
    from railmpc.models.formats.network.folders import load_network
    from railmpc.simulator.log.files import load_log
    from railmpc.simulator.log.netcdf import read_dataset
    from railmpc.studies.comparison.study_files import load_study

    if os.path.isdir(source) or not (os.path.exists(source) or source.suffix):
        return _with_its_study(load_network(source), source)
    return load_study(source) if str(read_dataset(source).attrs.get("kind")) == "study" else load_log(source)


def _with_its_study(network: Network, folder: Path) -> xr.Dataset | Network:
    """The study that `improve` left in the folder, unless the timetable has been edited since."""
    from railmpc.studies.comparison.study_files import load_study
    from railmpc.studies.planning.improve.stored import STUDY_FILE, stored_improvement

    if not (folder / STUDY_FILE).is_file():
        return network
    stored = stored_improvement(study := load_study(folder / STUDY_FILE))
    if stored and stored[1].calls == network.calls:
        return study
    note(
        f"The timetable has changed since {folder / STUDY_FILE} was written, so this report is of the timetable alone."
    )
    return network
