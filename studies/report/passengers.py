"""What the report says of passengers: the loads along routes, and the missed changes that cost most."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from railmpc.models.clock import clock
from railmpc.models.railway.names import station_names
from railmpc.simulator.log.view import LogView
from railmpc.studies.plots import style
from railmpc.studies.plots.routes import busiest_routes
from railmpc.studies.report import page as html

_ROUTES = 2
_MOST_CHANGES = 100


def passengers(played: LogView) -> Iterator[str]:
    """The section, or nothing for a network without demand."""
    log = played.log
    if "passengers" not in log.attrs:
        return
    yield html.heading("Passengers")
    yield html.paragraph(
        f"{log.passengers:,.0f} passengers planned a journey that lies wholly among these runs. They arrived "
        f"{log.passenger_delay:,.0f} s late on average. Of them, {log.missed_changes:,.0f} missed a change, and "
        f"{log.stranded:,.0f} were left with no journey. Trains have room for all."
    )
    yield html.columns(_loads(played, route) for route in busiest_routes(played.network.runs, _ROUTES))
    if log.missed_run.size:
        yield html.subheading("Missed changes that cost most")
        yield _missed_changes(played)


def _loads(played: LogView, route: list[str]) -> str:
    """The mean load of the trains on each section of a route, in each direction."""
    runs, names = played.network.runs, station_names(played.network)
    load = played.of_runs("passenger_load")[~played.cancelled]
    origin, destination = (column[played.row[~played.cancelled]] for column in (runs.origin, runs.destination))
    stations, traces = [runs.stations.index(station) for station in route], []
    for towards, colour, step in ((route[-1], style.BLUE, 1), (route[0], style.ORANGE, -1)):
        means, texts = [], []
        for start, end in (ends[::step] for ends in pairwise(stations)):
            aboard = load[(origin == start) & (destination == end)]
            means.append(aboard.mean() if len(aboard) else np.nan)
            place = f"{names[runs.stations[start]]}–{names[runs.stations[end]]}"
            words = f"{place}: {aboard.sum():,.0f} on {len(aboard):,} trains, at most {aboard.max(initial=0):,.0f}"
            texts.append(html.label(words))
        traces.append(
            {"type": "bar", "orientation": "h", "x": means, "y": np.arange(len(means)) + 0.5, "hovertext": texts}
            | {"hoverinfo": "text", "name": html.label(f"Towards {names[towards]}"), "marker": {"color": colour}}
        )
    ticks = {"tickvals": list(range(len(route))), "ticktext": [html.label(names[station]) for station in route]}
    layout = {
        "xaxis": {"title": {"text": "Passengers on a train, mean"}},
        "yaxis": ticks | {"range": [len(route) - 0.8, -0.2], "automargin": True, "zeroline": False},
        "hovermode": "closest",
    }
    caption = f"Loads from {names[route[0]]} to {names[route[-1]]}, over all trains between two stations."
    return html.chart(traces, layout, caption, max(320, 140 + 22 * len(route)))


def _missed_changes(played: LogView) -> str:
    log, rows, events = played.log, [], []
    feeders, runs = (log[name].values - played.serials.start for name in ("missed_feeder", "missed_run"))
    for change in np.argsort(-log.missed_delay.values, kind="stable")[:_MOST_CHANGES]:
        feeder, run = int(feeders[change]), int(runs[change])
        count, delay = log.missed_passengers.values[change], log.missed_delay.values[change]
        late = played.times[2 * feeder + 1] - played.due[2 * feeder + 1]
        where = (played.name_at(2 * run), clock(played.due[2 * run]), played.train_of(feeder), played.train_of(run))
        rows.append((*where, *(f"{value:,.1f}" for value in (late / 60, count, delay / count / 60, delay / 3600))))
        events.append((2 * run, 2 * feeder + 1))
    figures = ["Feeder's delay (min)", "Passengers", "Delay of each (min)", "In all (h)"]
    return html.table(["Station", "Due out", "From", "To", *figures], rows, left=4, events=events)
