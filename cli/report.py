"""`railmpc report`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Annotated

import typer

from railmpc.cli.console import print_json, say
from railmpc.cli.options import Json

Source = Annotated[Path, typer.Argument(metavar="LOG.nc or STUDY.nc", help="What `run` or `compare` saved.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Default: the same name, ending in .html.")]


def report(source: Source, out: Out = None, as_json: Json = False) -> None:
    """Write one HTML page for a log or a study.

    It holds its own pictures, and needs no network.

    \b
    Example:
      railmpc report log.nc --out report.html
    """
    from railmpc.models.errors import InputError
    from railmpc.simulator.log_files import load_log
    from railmpc.simulator.netcdf import read_dataset
    from railmpc.studies.report import write_report
    from railmpc.studies.study_files import load_study

    dataset = load_study(source) if str(read_dataset(source).attrs.get("kind")) == "study" else load_log(source)
    out = out or source.with_suffix(".html")
    if os.path.exists(out) and source.samefile(out):
        raise InputError(f"the report would replace {source} itself; give --out a name that ends in .html")
    write_report(dataset, out)
    if as_json:
        print_json({"out": str(out)})
    else:
        say(f"Saved the report as {out}")
