"""The stretch of railway that a time-distance diagram shows."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from railmpc.models.arrays import Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.faults import quoted, suggest
from railmpc.models.network import Network
from railmpc.models.runs import Runs

_EARTH_KM = 6371


def route_of(runs: Runs, route: str | Sequence[str]) -> list[str]:
    """The stations of a line's longest train, of a train, or of a list that is checked."""
    if isinstance(route, str):
        trains = [train for train, line in enumerate(runs.lines) if route and line == route]
        trains = trains or [train for train, name in enumerate(runs.trains) if name == route]
        if not trains:
            raise InputError(f"there is no line or train {quoted(route)}{suggest(route, {*runs.lines, *runs.trains})}")
        return _stations(runs, trains[np.bincount(runs.train)[trains].argmax()])
    stations = list(route)
    if len(stations) < 2:
        raise InputError("a route needs at least two stations")
    for station in stations:
        if station not in runs.stations:
            raise InputError(f"there is no station {quoted(station)}{suggest(str(station), runs.stations)}")
    for one, other in pairwise(stations):
        if not len(runs_between(runs, one, other)):
            raise InputError(f"no train runs from {one} straight to {other} or back: list every station on the way")
    return stations


def routes_to_show(log: xr.Dataset, runs: Runs, most: int) -> list[str]:
    """Lines, or trains that have none: those that meet the incidents first, then the most delayed on other tracks."""
    size = np.bincount(runs.train)
    names = [line or train for line, train in zip(runs.lines, runs.trains, strict=True)]
    delay = np.bincount(runs.train, log.arrival_delay.clip(min=0).sum("cycle").values)
    chosen: list[str] = []
    covered: set[frozenset[str]] = set()

    def show(name: str) -> None:
        chosen.append(name)
        covered.update(map(frozenset, pairwise(route_of(runs, name))))

    for incident in range(log.sizes.get("incident", 0)):
        struck = _struck(log.isel(incident=incident), runs)
        places = {_place(runs, run) for run in struck}
        if len(struck) and not places <= covered:
            train = max(runs.train[struck], key=lambda train: size[train])
            whole = places <= set(map(frozenset, pairwise(route_of(runs, names[train]))))
            show(names[train] if whole else runs.trains[train])
    of_line: dict[str, float] = {}
    for name, seconds in zip(names, delay, strict=True):
        of_line[name] = of_line.get(name, 0) + seconds
    for name in sorted(of_line, key=lambda name: -of_line[name]):
        if len(chosen) >= most:
            break
        places = set(map(frozenset, pairwise(route_of(runs, name))))
        if 2 * len(places - covered) > len(places):
            show(name)
    return chosen


def runs_between(runs: Runs, one: str, other: str) -> Ints:
    """The runs between two stations, either way."""
    a, b = runs.stations.index(one), runs.stations.index(other)
    return np.flatnonzero(
        ((runs.origin == a) & (runs.destination == b)) | ((runs.origin == b) & (runs.destination == a))
    )


def distances(network: Network, stations: list[str]) -> tuple[Floats, str]:
    """How far along each station lies, and in what: kilometres if all have coordinates, or else running time."""
    known = {row.station: (row.lat, row.lon) for row in network.stations}
    lat, lon = np.radians(np.array([known.get(station, (None, None)) for station in stations], dtype=float)).T
    chord = np.sin(np.diff(lat) / 2) ** 2 + np.cos(lat[1:]) * np.cos(lat[:-1]) * np.sin(np.diff(lon) / 2) ** 2
    steps, unit = 2 * _EARTH_KM * np.arcsin(np.sqrt(chord)), "km as the crow flies"
    if not (steps > 0).all():
        running = (network.runs.arrival - network.runs.departure).clip(min=30) / 60
        steps = np.array([running[runs_between(network.runs, *pair)].min() for pair in pairwise(stations)])
        unit = "min of running time"
    return np.append(0, np.cumsum(steps)), unit


def _stations(runs: Runs, train: int) -> list[str]:
    own = np.flatnonzero(runs.train == train)
    own = own[np.argsort(own + runs.lap[own] * len(runs))]
    return [runs.stations[station] for station in (*runs.origin[own], runs.destination[own[-1]])]


def _place(runs: Runs, run: int) -> frozenset[str]:
    return frozenset((runs.stations[runs.origin[run]], runs.stations[runs.destination[run]]))


def _struck(incident: xr.Dataset, runs: Runs) -> Ints:
    if incident.incident_kind.item() == "hold":
        return np.flatnonzero(runs.train == runs.trains.index(incident.incident_train.item()))
    return runs_between(runs, incident.incident_origin.item(), incident.incident_destination.item())
