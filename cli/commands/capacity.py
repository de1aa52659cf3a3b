"""`railmpc capacity`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railmpc.cli.console import count, print_json, print_table, say
from railmpc.cli.options import DEFAULT_NETWORK, Json, NetworkArgument, Start, start_seconds

if TYPE_CHECKING:
    from railmpc.models.analysis.capacity import Occupancy
    from railmpc.models.railway.network import Network
    from railmpc.studies.planning.free_paths import FreePath

Hours = Annotated[
    float | None,
    typer.Option(metavar="H", help="Look at so many hours. Default: one period, or all of a timetable that runs once."),
]
Like = Annotated[str | None, typer.Option(metavar="TRAIN", help="List the free paths for one more train like this.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw the occupancy as PNG, SVG or PDF.")]

_MOST_ROWS = 30


def capacity(
    network: NetworkArgument = None,
    start: Start = None,
    hours: Hours = None,
    like: Like = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show how full each section is, or where one more train fits.

    The occupancy follows the compression of UIC leaflet 406. It rests on headways, and not on block sections.

    \b
    Example:
      railmpc capacity dutch-intercity --plot capacity.png
      railmpc capacity valley-line --like "Express up"
    """
    from railmpc.models.analysis.capacity import capacity as occupancies_of
    from railmpc.models.formats.network.folders import load_network
    from railmpc.studies.planning.free_paths import free_paths

    loaded, start_s = load_network(network or DEFAULT_NETWORK), start_seconds(start) or 0
    paths = None if like is None else free_paths(loaded, like, start_s=start_s, hours=hours)
    occupancies = occupancies_of(loaded, start_s=start_s, hours=hours) if plot or paths is None else []
    if plot:
        from railmpc.studies.plots.capacity import capacity_size, plot_capacity
        from railmpc.studies.plots.style import new_axes, save_figure

        save_figure(plot_capacity(occupancies, ax=new_axes(capacity_size(occupancies))), plot)
    if as_json:
        names = {"origin": "from", "destination": "to", "start_s": "start", "end_s": "end"}
        for line in occupancies if paths is None else paths:
            print_json({names.get(key, key): value for key, value in line._asdict().items()})
        return
    if paths is None:
        _print_occupancies(loaded, occupancies)
    else:
        _print_paths(loaded, str(like), paths)
    if plot:
        say(f"Saved the picture as {plot}")


def _print_occupancies(network: Network, occupancies: list[Occupancy]) -> None:
    from railmpc.models.clock import clock

    say(f"{network.name}: the occupancy of {count(len({one.section for one in occupancies}), 'section')}", "bold")
    rows = (
        (one.section, clock(one.start_s), clock(one.end_s), one.trains, f"{one.occupancy:.0%}")
        for one in occupancies[:_MOST_ROWS]
    )
    print_table(["Section", "From", "Until", "Trains", "Occupancy"], rows)
    if len(occupancies) > _MOST_ROWS:
        say(f"and {len(occupancies) - _MOST_ROWS:,} less busy, which --json lists")
    say("\nThe occupancy is the share of the time that the trains fill when pushed together, as in UIC leaflet 406.")
    say("It rests on the network's headways, and not on block sections.")


def _print_paths(network: Network, train: str, paths: list[FreePath]) -> None:
    from railmpc.models.clock import clock
    from railmpc.models.railway.names import short_names
    from railmpc.studies.planning.changes import amount

    say(f"{count(len(paths), 'free path') if paths else 'No free path'} for one more train like {train}", "bold")
    if not paths:
        return
    names = short_names(network)
    rows = (
        (
            clock(path.departure) + f" to {clock(path.departure + path.leeway_s)}" * bool(path.leeway_s),
            clock(path.arrival),
            ", ".join(f"{amount(wait_s)} at {names[at]}" for at, wait_s in path.waits.items() if wait_s),
            ", ".join(names[at] for at, wait_s in path.waits.items() if not wait_s),
            path.by_s,
        )
        for path in paths
    )
    print_table(["Leaves", "Arrives", "Waits", "Other platform at", "by_s"], rows, left=4)
    quickest = min(paths, key=lambda path: (path.arrival - path.departure, abs(path.by_s)))
    say("\nTo compare a path with the timetable, put it into a scenario file. This is one of the quickest:\n")
    say(f'[[change]]\nkind = "copy"\ntrain = {json.dumps(train, ensure_ascii=False)}\nby_s = {quickest.by_s}')
    if quickest.waits:
        say(f"waits = {json.dumps(quickest.waits, ensure_ascii=False, separators=(', ', ' = '))}")
