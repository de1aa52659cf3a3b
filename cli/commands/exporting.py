"""`railmpc export`: a network's timetable in the formats that others read."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railmpc.cli.console import print_json, say
from railmpc.cli.options import DEFAULT_NETWORK, Json, NetworkArgument

if TYPE_CHECKING:
    from railmpc.models.railway.network import Network

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@app.callback()
def formats() -> None:
    """Write a network's timetable as a GTFS feed, or with trains in columns.

    \b
    Example:
      railmpc export timetable valley-line --out valley.xlsx
    """


@app.command()
def gtfs(
    out: Annotated[Path, typer.Option("--out", metavar="FILE.zip", help="The feed to write.")],
    network: NetworkArgument = None,
    date: Annotated[
        str | None,
        typer.Option("--date", metavar="YYYY-MM-DD", help="The day on which it runs. Default: as imported, or today."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a GTFS feed of one day, with the ids that the network was imported with.

    \b
    Example:
      railmpc export gtfs my-network --date 2026-02-03 --out feed.zip
    """
    from railmpc.models.formats.gtfs.exporting import export_gtfs

    _export(lambda loaded: export_gtfs(loaded, out, date), network, out, as_json)


@app.command()
def timetable(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The .xlsx or .csv file to write.")],
    network: NetworkArgument = None,
    as_json: Json = False,
) -> None:
    """Write a printed timetable, with a column for each train. A workbook holds the other tables too.

    \b
    Example:
      railmpc export timetable my-network --out timetable.xlsx
    """
    from railmpc.models.formats.network.exporting import export_timetable

    _export(lambda loaded: export_timetable(loaded, out), network, out, as_json)


def _export(write: Callable[[Network], None], network: str | None, out: Path, as_json: bool) -> None:
    from railmpc.models.formats.network.folders import load_network
    from railmpc.models.saving import check_writable

    check_writable(out)
    loaded = load_network(network or DEFAULT_NETWORK)
    write(loaded)
    if as_json:
        print_json({"trains": len(loaded.runs.trains), "file": str(out)})
    else:
        say(f"Saved the {len(loaded.runs.trains):,} trains of {loaded.name} as {out}")
