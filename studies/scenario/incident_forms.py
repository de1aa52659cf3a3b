"""An incident as a scenario file writes it: with an end or a duration, and on one section or several."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import MISSING, fields
from itertools import pairwise
from typing import Any

from railmpc.models.clock import clock
from railmpc.models.diagnostics import InputWarning, listed
from railmpc.models.errors import InputError
from railmpc.models.railway.description import stations_by_train
from railmpc.models.railway.incidents import INCIDENTS, Incident, SpeedRestriction
from railmpc.models.railway.names import station_code
from railmpc.models.railway.network import Network

_IN_FILE = {"start_s": "start", "known_from_s": "known_from", "origin": "from", "destination": "to"}


def written_incidents(values: dict[str, Any], network: Network) -> list[Incident]:
    """The incidents of one `[[incident]]` table: one, or one for each section from `from` to `to`."""
    if "kind" not in values:
        raise InputError(f"an incident needs a kind: one of {', '.join(INCIDENTS)}")
    kind = INCIDENTS[values.pop("kind")]
    if "end" in values and "start" in values:
        _end_to_duration(values)
    names = {_IN_FILE.get(field.name, field.name): field for field in fields(kind)}
    via = values.pop("via", ()) if "from" in names else ()
    given = values.keys() | ({"duration_s"} if "end" in values else set())
    if missing := [key for key, field in names.items() if field.default is MISSING and key not in given]:
        raise InputError(f"this {kind.kind} needs {' and '.join(missing).replace('duration_s', 'duration_s (or end)')}")
    if foreign := [key for key in values if key not in names]:
        raise InputError(f"a {kind.kind} has no {foreign[0]}; its settings are {', '.join(names)}")
    settings: dict[str, Any] = {names[key].name: value for key, value in values.items()}
    if "from" in names:
        way = way_through(network, [values["from"], *via, values["to"]])
        sections: list[dict[str, Any]] = [settings | {"origin": a, "destination": b} for a, b in pairwise(way)]
        incidents = [kind(**section) for section in sections]
    else:
        incidents = [kind(**settings)]
    for incident in incidents:
        incident.serials(network, range(0))  # finds misspelt trains and tracks while the row is still known
    if kind is SpeedRestriction and len(incidents) > 1:
        cause = (
            f"the speed restriction from {way[0]} to {way[-1]} adds extra_s to each of its {len(incidents)} sections"
        )
        warnings.warn(cause, InputWarning, stacklevel=2)
    return incidents


def _end_to_duration(values: dict[str, Any]) -> None:
    start, end = values["start"], values.pop("end")
    if end <= start:
        remedy = f"times count on past midnight, so the next day's is {clock(end + 86400)}"
        raise InputError(f"end ({clock(end)}) is not after start ({clock(start)}); {remedy}")
    if values.setdefault("duration_s", end - start) != end - start:
        raise InputError(f"end is {end - start} s after start, but duration_s is {values['duration_s']}; keep one")


def way_through(network: Network, stations: Sequence[str]) -> list[str]:
    """The given stations, and all that lie between them."""
    stations = [station_code(network, station) for station in stations]
    routes = stations_by_train(network.calls)
    beside: dict[str, set[str]] = defaultdict(set)
    for a, b in (section for route in routes.values() for section in pairwise(route)):
        beside[a].add(b)
        beside[b].add(a)
    way = [stations[0]]
    for a, b in pairwise(stations):
        if a == b:
            raise InputError(f"the way from {a} leads to {b} itself; name two stations")
        ways = {(a, b)} if b in beside[a] else _ways_of_trains(a, b, routes) or _ways_by_sections(a, b, beside)
        if len(stations) > 2:  # the user has chosen a way, and means no detour from it
            ways = {stops for stops in ways if len(stops) == min(map(len, ways))}
        if not ways:
            raise InputError(f"no track leads from {a} to {b}")
        if len(ways) > 1:
            shown = listed(sorted("–".join(stops[1:-1]) for stops in ways), 3)
            raise InputError(f'there are several ways from {a} to {b}, by {shown}; choose one with via = ["STATION"]')
        way += ways.pop()[1:]
    return way


def _ways_of_trains(a: str, b: str, routes: dict[str, list[str]]) -> set[tuple[str, ...]]:
    ways = set()
    for route in routes.values():
        for one, other in pairwise(place for place, station in enumerate(route) if station in (a, b)):
            if route[one] != route[other]:
                ways.add(tuple(route[one : other + 1][:: 1 if route[one] == a else -1]))
    return ways


def _ways_by_sections(a: str, b: str, beside: dict[str, set[str]]) -> set[tuple[str, ...]]:
    """Where no one train goes all the way: the way of fewest sections, and any that avoids one of them."""

    def fewest(avoided: tuple[str, ...]) -> tuple[str, ...]:
        ways: dict[str, tuple[str, ...]] = {a: (a,)}
        for station in (queue := [a]):
            for onward in sorted(beside[station] - ways.keys()):
                if (station, onward) != avoided:
                    ways[onward] = (*ways[station], onward)
                    queue.append(onward)
        return ways.get(b, ())

    first = fewest(())
    return {first, *map(fewest, pairwise(first))} - {()}
