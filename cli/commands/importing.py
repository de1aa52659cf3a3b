"""`railmpc import`: other formats' timetables as network folders."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railmpc.cli.console import print_json, say
from railmpc.cli.options import Json, start_seconds

if TYPE_CHECKING:
    from railmpc.models.formats.imported import Imported

_TRAINS_SHOWN = 10

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

_Out = Annotated[
    Path | None, typer.Option("--out", metavar="FOLDER", help="The folder to make. Default: the network's name.")
]
_Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the network in that folder. A copy of it is kept.")
]


@app.callback()
def formats() -> None:
    """Make a network folder from a GTFS feed, a TimPassLib instance or a Netzgrafik.

    \b
    Example:
      railmpc import gtfs feed.zip --date 2026-02-03 --out my-network
    """


@app.command()
def gtfs(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="The feed's zip file or folder.")],
    date: Annotated[
        str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="The service day. Default: the busiest.")
    ] = None,
    out: _Out = None,
    modes: Annotated[
        list[str] | None,
        typer.Option(
            "--mode",
            metavar="MODE",
            help="rail (the default), metro, tram, bus, ferry, funicular, or a route_type. May be repeated.",
        ),
    ] = None,
    agencies: Annotated[
        list[str] | None,
        typer.Option("--agency", metavar="NAME", help="Only this agency, by id or name. May be repeated."),
    ] = None,
    routes: Annotated[
        list[str] | None,
        typer.Option("--route", metavar="NAME", help="Only this route, by id or name. May be repeated."),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--start", metavar="H:MM", help="Only the trips that start from this time on.")
    ] = None,
    hours: Annotated[
        float | None, typer.Option("--hours", metavar="H", help="Only the trips that start within so many hours.")
    ] = None,
    names: Annotated[
        bool, typer.Option("--names", help="Call stations by name and trains by line and start, not by the feed's ids.")
    ] = False,
    encoding: Annotated[
        str | None,
        typer.Option(
            "--encoding", metavar="NAME", help="The code page of tables that are not UTF-8. Default: detected."
        ),
    ] = None,
    no_shapes: Annotated[bool, typer.Option("--no-shapes", help="Infer the trains' ways without shapes.txt.")] = False,
    no_platforms: Annotated[
        bool, typer.Option("--no-platforms", help="Let every station hold any number of trains, as in format 1.")
    ] = False,
    no_inferred_platforms: Annotated[
        bool,
        typer.Option("--no-inferred-platforms", help="Give platforms only to stations that have them in the feed."),
    ] = False,
    no_platform_changes: Annotated[
        bool, typer.Option("--no-platform-changes", help="Keep every train on its planned platform.")
    ] = False,
    no_turns: Annotated[bool, typer.Option("--no-turns", help="Infer no turns where the feed has no blocks.")] = False,
    no_free_passing: Annotated[
        bool, typer.Option("--no-free-passing", help="Count delay also at the stations that a train passes.")
    ] = False,
    single_track: Annotated[
        bool, typer.Option("--single-track", help="Mark as single the sections where opposing trains never meet.")
    ] = False,
    single_line_working: Annotated[
        bool, typer.Option("--single-line-working", help="Let trains take the opposite side or a parallel track.")
    ] = False,
    cancelling: Annotated[
        bool, typer.Option("--cancelling", help="Let trains be cancelled and turned short, at a price.")
    ] = False,
    turn_at: Annotated[
        list[str] | None,
        typer.Option(
            "--turn-at", metavar="STATION", help="Allow short turns here too. Implies --cancelling. May be repeated."
        ),
    ] = None,
    infrastructure: Annotated[
        Path | None,
        typer.Option(
            "--infrastructure",
            metavar="FOLDER",
            help="Keep the stations, tracks, platforms, headways and settings in this folder.",
        ),
    ] = None,
    overwrite: _Overwrite = False,
    as_json: Json = False,
) -> None:
    """Import one day of a GTFS feed, and infer its track, platforms and turns.

    \b
    Example:
      railmpc import gtfs feed.zip --date 2026-02-03 --out my-network
      railmpc import gtfs feed.zip --mode metro --start 7:00 --hours 2 --names --out peak
      railmpc import gtfs new-feed.zip --infrastructure my-network --out next-year
    """
    from railmpc.models.formats.gtfs.importing import import_gtfs

    def read() -> Imported:
        return import_gtfs(
            source,
            date,
            modes=modes or ["rail"],
            agencies=agencies or [],
            routes=routes or [],
            start_s=start_seconds(start) or 0,
            hours=hours,
            names=names,
            encoding=encoding,
            shapes=not no_shapes,
            platforms=not no_platforms,
            inferred_platforms=not no_inferred_platforms,
            platform_changes=not no_platform_changes,
            turns=not no_turns,
            free_passing=not no_free_passing,
            single_track=single_track,
            single_line_working=single_line_working,
            cancelling=cancelling,
            turn_at=turn_at or [],
            infrastructure=infrastructure,
        )

    _import(read, out, overwrite, as_json)


@app.command()
def timpasslib(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="The instance's folder, with its timetable.")],
    out: _Out = None,
    no_demand: Annotated[bool, typer.Option("--no-demand", help="Leave out the passengers of OD.csv.")] = False,
    overwrite: _Overwrite = False,
    as_json: Json = False,
) -> None:
    """Import a periodic TimPassLib instance.

    \b
    Example:
      railmpc import timpasslib swiss --out my-network
    """
    from railmpc.models.formats.timpasslib.importing import import_timpasslib

    _import(lambda: import_timpasslib(source, not no_demand), out, overwrite, as_json)


@app.command()
def netzgrafik(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="The editor's JSON export.")],
    out: _Out = None,
    overwrite: _Overwrite = False,
    as_json: Json = False,
) -> None:
    """Import a periodic timetable from the Netzgrafik-Editor.

    \b
    Example:
      railmpc import netzgrafik netzgrafik.json --out my-network
    """
    from railmpc.models.formats.netzgrafik.importing import import_netzgrafik

    _import(lambda: import_netzgrafik(source), out, overwrite, as_json)


def _import(read: Callable[[], Imported], out: Path | None, overwrite: bool, as_json: bool) -> None:
    from railmpc.models.formats.network.folders import check_destination, save_network

    if out:
        check_destination(out, overwrite)
    imported = read()
    folder = out or Path(Path(imported.network.name).name)
    save_network(imported.network, folder, overwrite, notes=imported.summary(), files=imported.files)
    if as_json:
        runs = imported.network.runs
        print_json(
            {
                "trains": len(runs.trains),
                "dropped": len(imported.dropped),
                "carried": imported.carried,
                "runs": len(runs),
                "stations": len(runs.stations),
                "folder": str(folder),
                "assumptions": imported.assumptions,
                "reasons": imported.dropped,
                "shortened": imported.shortened,
                "lists": imported.lists,
            }
        )
    else:
        say(imported.summary(_TRAINS_SHOWN))
        say(f"Saved in {folder}. The whole summary is in {folder / 'import.txt'}.")
