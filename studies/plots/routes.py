"""The stretch of railway that a time-distance diagram shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from railmpc.models.arrays import Floats, Ints
from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.railway.description import Station, metres
from railmpc.models.railway.names import station_code
from railmpc.models.railway.network import Network
from railmpc.models.railway.runs import Runs

BEFORE_S, AFTER_S = 3600, 7200  # what a diagram of a long log shows around its subject


def route_of(runs: Runs, route: str) -> list[str]:
    """The stations of a line's longest train, or of a train."""
    trains = [train for train, line in enumerate(runs.lines) if route and line == route]
    trains = trains or [train for train, name in enumerate(runs.trains) if name == route]
    if not trains:
        raise InputError(f"there is no line or train {quoted(route)}{suggest(route, {*runs.lines, *runs.trains})}")
    return list(routes_of_trains(runs)[trains[np.bincount(runs.train)[trains].argmax()]])


def listed_route(network: Network, names: Sequence[str]) -> list[str]:
    """The codes of these stations, which must lie one after the other."""
    runs, stations = network.runs, [station_code(network, str(name)) for name in names]
    if len(stations) < 2:
        raise InputError("a route needs at least two stations")
    for one, other in pairwise(stations):
        if not len(runs_between(runs, one, other)):
            raise InputError(f"no train runs from {one} straight to {other} or back: list every station on the way")
    return stations


def route_to_show(log: xr.Dataset, runs: Runs) -> str:
    """The line, or the train if it has none, that shows the first incident. Without one, the most delayed."""
    names = [line or train for line, train in zip(runs.lines, runs.trains, strict=True)]
    starts = log.incident_start.values
    if (starts < log.attrs["played_until_s"]).any():
        struck = _struck(log.isel(incident=starts.argmin()), runs)
        if len(struck):
            train = runs.train[struck][np.bincount(runs.train)[runs.train[struck]].argmax()]
            on_its_line = {_place(runs, run) for run in struck} <= _places(runs, names[train])
            return names[train] if on_its_line else runs.trains[train]
    delay = Counter[str]()
    for name, seconds in zip(names, np.bincount(runs.train, log.arrival_delay.clip(min=0).sum("cycle")), strict=True):
        delay[name] += int(seconds)
    return delay.most_common(1)[0][0]


def busiest_routes(runs: Runs, most: int) -> list[list[str]]:
    """Routes of trains, each the one with most runs on the sections that those before it leave out."""
    traffic = Counter(_place(runs, run) for run in range(len(runs)))
    sections = {route: set(map(frozenset, pairwise(route))) for route in routes_of_trains(runs)}
    chosen: list[list[str]] = []
    while len(chosen) < most and traffic:
        best = max(sections, key=lambda route: sum(traffic[section] for section in sections[route]))
        chosen.append(list(best))
        for section in sections[best]:
            del traffic[section]
    return chosen


def routes_of_trains(runs: Runs) -> list[tuple[str, ...]]:
    """The stations of each train."""
    in_order = np.lexsort((np.arange(len(runs)) + runs.lap * len(runs), runs.train))
    trains = np.split(in_order, np.flatnonzero(np.diff(runs.train[in_order])) + 1)
    return [tuple(runs.stations[at] for at in (*runs.origin[own], runs.destination[own[-1]])) for own in trains]


def importance_of_stations(runs: Runs, stations: list[str]) -> list[int]:
    """The places in a route, in the order in which they deserve a name: its ends, then where most trains stop."""
    importance = stops_at_stations(runs)[[runs.stations.index(station) for station in stations]]
    importance[[0, -1]] = np.inf
    return np.argsort(-importance, kind="stable").tolist()


def stops_at_stations(runs: Runs) -> Floats:
    """For each station, the trains that stop there, with those that start there counted twice."""
    counted = (runs.min_dwell_s > 0) + 2.0 * (runs.previous == 0)
    return np.bincount(runs.origin, counted, len(runs.stations)).astype(float)


def is_long(log: xr.Dataset) -> bool:
    """Whether a diagram of all of this log would be too crowded to read."""
    departure = log.scheduled_departure
    return bool(departure.max() - departure.min() > BEFORE_S + AFTER_S + 3600)


def station_names(network: Network, stations: Sequence[str]) -> list[str]:
    """The full names of these stations, where `stations.csv` gives them."""
    names = {row.station: row.name for row in network.stations}
    return [names.get(station) or station for station in stations]


def runs_between(runs: Runs, one: str, other: str) -> Ints:
    """The runs between two stations, either way."""
    a, b = runs.stations.index(one), runs.stations.index(other)
    return np.flatnonzero(
        ((runs.origin == a) & (runs.destination == b)) | ((runs.origin == b) & (runs.destination == a))
    )


def distances(network: Network, stations: list[str]) -> tuple[Floats, str]:
    """How far along each station lies, and in what: kilometres if all have coordinates, or else running time."""
    known = {row.station: row for row in network.stations}
    places = [known.get(station, Station(station)) for station in stations]
    steps, unit = np.array([metres(*pair) / 1000 for pair in pairwise(places)]), "km as the crow flies"
    if not (steps > 0).all():
        running = (network.runs.arrival - network.runs.departure).clip(min=30) / 60
        steps = np.array([running[runs_between(network.runs, *pair)].min() for pair in pairwise(stations)])
        unit = "min of running time"
    return np.append(0, np.cumsum(steps)), unit


def _places(runs: Runs, route: str) -> set[frozenset[str]]:
    return set(map(frozenset, pairwise(route_of(runs, route))))


def _place(runs: Runs, run: int) -> frozenset[str]:
    return frozenset((runs.stations[runs.origin[run]], runs.stations[runs.destination[run]]))


def _struck(incident: xr.Dataset, runs: Runs) -> Ints:
    if incident.incident_kind.item() == "hold":
        return np.flatnonzero(runs.train == runs.trains.index(incident.incident_train.item()))
    return runs_between(runs, incident.incident_origin.item(), incident.incident_destination.item())
