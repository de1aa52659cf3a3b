"""The explorer's place in a page, and the data that its scripts read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from railmpc.models.railway.network import Network
from railmpc.simulator.log.view import LogView, Spell, as_planned
from railmpc.studies.plots import style
from railmpc.studies.plots.geography import coordinates, laid_out, sections_of
from railmpc.studies.plots.routes import busiest_routes, routes_of_trains, station_names, stops_at_stations
from railmpc.studies.plots.stays import stays_of
from railmpc.studies.report import page as html

SCRIPTS = tuple(
    f"explorer/{name}.js" for name in ("railway", "traces", "diagram", "platforms", "map", "finding", "controls")
)
_KM_PER_DEGREE = 111.2


class Mark(NamedTuple):
    """An order or a conflict, at an event. It is a point in the diagram, and a row in the table beside it."""

    event: int
    time: int
    kind: str
    text: str


def explorer(
    played: LogView,
    marks: Sequence[Mark],
    table: Sequence[str],
    route: Sequence[str] | None = None,
    causes: Mapping[int, str] | None = None,
) -> str:
    """The section. `table` holds the parts that list the marks, and `causes` why each late event is late.

    It opens at `route`, by default the busiest. Without `causes` there is only the timetable to show.
    """
    network, plan = played.network, as_planned(played.network, played.serials)
    runs = network.runs
    number = {station: at for at, station in enumerate(runs.stations)}
    routes = _routes(network, route or busiest_routes(runs, 1)[0])
    planned = {"name": "Planned", "stays": stays_of(plan)}
    data = {
        **_geography(network),
        "routes": [{"name": name, "stations": [number[at] for at in stations]} for stations, name in routes.items()],
        "trains": runs.trains,
        "lines": runs.lines,
        "runs": {name: getattr(runs, name)[played.row] for name in ("train", "origin", "destination")}
        | {"previous": played.previous, "journey": played.journey},
        "due": played.due,
        "platforms": _named(played.planned_platforms),
        "tracks": _named(played.planned_tracks),
        "views": {"planned": planned} | ({} if causes is None else _outcomes(played, planned, causes)),
        "incidents": [] if causes is None else _incidents(played),
        "marks": [mark._asdict() for mark in marks],
        "colours": {name.lower(): getattr(style, name) for name in style.COLOUR_NAMES},
        "lateSeconds": style.LATE_S,
    }
    return html.template("explorer/layout.html", marks="\n".join(table), data=html.data(data))


def runs_bound(played: LogView) -> dict[Spell, list[int]]:
    """For each incident, the runs of its train or its track."""
    bound: dict[Spell, list[int]] = {}
    for run, spells in played.planned_spells.items():
        for spell in spells:
            bound.setdefault(spell, []).append(run)
    return bound


def _outcomes(played: LogView, planned: dict[str, Any], causes: Mapping[int, str]) -> dict[str, Any]:
    """A view without control keeps every planned platform and track, so it has the timetable's stays."""
    texts = {text: at for at, text in enumerate(dict.fromkeys(causes.values()))}
    takers = np.flatnonzero(played.vehicle_from >= 0)
    return {
        "uncontrolled": planned | {"name": "No control", "delay": played.of_events("uncontrolled_{}_delay")},
        "controlled": {
            "name": f"Controlled by {played.log.attrs['controller']}",
            "delay": played.times - played.due,
            "stays": stays_of(played),
            "platforms": _named(played.platforms),
            "tracks": _named(played.tracks),
            "wrongWay": np.flatnonzero(played.wrong_way),
            "cancelled": np.flatnonzero(played.cancelled),
            "vehicleFrom": dict(zip(takers.tolist(), played.vehicle_from[takers].tolist(), strict=True)),
            "causes": {event: texts[text] for event, text in causes.items()},
            "causeTexts": list(texts),
        },
    }


def _named(names: np.ndarray) -> list[str]:
    """A list that is mostly empty in a network without platforms or parallel tracks, and can then be left out."""
    return names.tolist() if any(names) else []


def _geography(network: Network) -> dict[str, Any]:
    runs, sections = network.runs, sections_of(network.runs)
    degrees = coordinates(network, sections)
    if degrees is None:
        points = laid_out(sections)
    else:
        points = degrees * [np.cos(np.radians(degrees[:, 1].mean())), 1] * _KM_PER_DEGREE
    platforms: dict[str, set[str]] = {station: set() for station in runs.stations}
    for rows in (network.calls, network.platforms):
        for row in rows:
            platforms.get(row.station, set()).update({row.platform} - {""})
    columns = (station_names(network, runs.stations), *points.round(3).T, stops_at_stations(runs), platforms.values())
    return {
        "inKilometres": degrees is not None,
        "stations": [
            {"name": name, "x": x, "y": y, "stops": stops, "platforms": list(own)}
            for name, x, y, stops, own in zip(*columns, strict=True)
        ],
        "sections": np.column_stack((sections.ends, sections.running_s.round())),
    }


def _routes(network: Network, first: Sequence[str]) -> dict[tuple[str, ...], str]:
    """The names of the routes on offer: the longest of each line, and enough others to cover the network."""
    runs, longest = network.runs, {}
    for stations, line in sorted(zip(routes_of_trains(runs), runs.lines, strict=True), key=lambda one: len(one[0])):
        longest[line] = stations
    offered = {tuple(first): ""} | {stations: line for line, stations in sorted(longest.items()) if line}
    for others in map(tuple, busiest_routes(runs, len(runs.trains))):
        if others not in offered and others[::-1] not in offered:
            offered[others] = ""
    names = dict(zip(runs.stations, station_names(network, runs.stations), strict=True))
    return {
        stations: f"{line}{': ' * bool(line)}{names[stations[0]]} to {names[stations[-1]]}"
        for stations, line in offered.items()
    }


def _incidents(played: LogView) -> list[dict[str, Any]]:
    """Each with the runs of its train, or the two ends of its track."""
    runs = played.network.runs
    return [
        {"kind": spell.kind, "text": spell.text, "start": spell.start, "end": spell.end}
        | (
            {"runs": sorted(own)}
            if spell.train
            else {"ends": [runs.origin[played.row[own[0]]], runs.destination[played.row[own[0]]]]}
        )
        for spell, own in runs_bound(played).items()
    ]
