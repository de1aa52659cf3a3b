"""A railway as its files describe it: a class for the rows of each table, and the settings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

EARTH_RADIUS_M = 6_371_000


@dataclass(frozen=True, slots=True)
class Call:
    """A row of `timetable.csv`. Times are seconds from time 0, and `None` at the train's two ends."""

    train: str
    station: str
    arrival: int | None
    departure: int | None
    line: str = ""
    track: str = ""
    min_run_s: int | None = None
    min_dwell_s: int | None = None
    weight: float = 1.0
    platform: str = ""
    cancel_cost_s: int | None = None
    board: bool = True  # this and the next count only at a stop
    alight: bool = True
    stop: bool | None = None  # `None` leaves it to `stops`


@dataclass(frozen=True, slots=True)
class Track:
    """A row of `tracks.csv`. The two stations may be either way round."""

    origin: str
    destination: str
    track: str = ""
    single: bool = False
    headway_s: int | None = None
    separation_s: int | None = None
    change_cost_s: int | None = None
    wrong_way_cost_s: int | None = None


@dataclass(frozen=True, slots=True)
class Headway:
    """A row of `headways.csv`: the spacing of one pair of trains, when `first_train` goes first."""

    origin: str
    destination: str
    first_train: str
    second_train: str
    departure_s: int | None = None
    arrival_s: int | None = None
    separation_s: int | None = None
    call: int = 1


@dataclass(frozen=True, slots=True)
class Station:
    """A row of `stations.csv`."""

    station: str
    name: str = ""
    lat: float | None = None
    lon: float | None = None
    kind: Literal["station", "halt", "junction"] = "station"
    turn_s: int | None = None
    change_s: int | None = None


@dataclass(frozen=True, slots=True)
class Platform:
    """A row of `platforms.csv`. A stay may move here from another platform of its `group`, at `change_cost_s`."""

    station: str
    platform: str
    group: str = ""
    change_cost_s: int | None = None


@dataclass(frozen=True, slots=True)
class Connection:
    """A row of `connections.csv`. Without `break_cost_s` it is never broken."""

    station: str
    from_train: str
    to_train: str
    min_s: int
    kind: Literal["transfer", "turn"] = "transfer"
    break_cost_s: int | None = None
    from_call: int = 1
    to_call: int = 1


@dataclass(frozen=True, slots=True)
class Demand:
    """A row of `demand.csv`: passengers who wish to leave at times spread evenly from `start` to `end`."""

    origin: str
    destination: str
    passengers: float
    start: int | None = None
    end: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """The tables of a network folder, and the settings in its `network.toml`."""

    name: str
    calls: tuple[Call, ...]
    tracks: tuple[Track, ...] = ()
    headways: tuple[Headway, ...] = ()
    stations: tuple[Station, ...] = ()
    connections: tuple[Connection, ...] = ()
    period_s: int | None = None
    headway_s: int = 180
    separation_s: int = 60
    clearing_s: int = 60
    run_supplement: float = 0.05
    min_dwell_s: int = 60
    early_arrival: bool = False
    platforms: tuple[Platform, ...] = ()
    platform_clearing_s: int = 60
    cancel_cost_s: int | None = None
    timezone: str | None = None  # in which the times are meant, such as `Europe/Rome`. No rule reads it
    grace_s: int = 0  # of each delay, so many seconds cost nothing
    departure_weight: float = 1.0  # a factor on the weight of every departure
    demand: tuple[Demand, ...] = ()
    change_s: int = 180
    change_penalty_s: int = 300
    stranded_s: int = 3600


def stops(network: Description) -> list[bool]:
    """Whether each call is a stop for passengers.

    Where the timetable does not say, it is one, except at a junction and at a passing point. An import marks a
    passing point with a weight of 0 and no dwell.
    """
    junctions = {row.station for row in network.stations if row.kind == "junction"}
    return [
        call.station not in junctions and (call.weight > 0 or call.arrival != call.departure)
        if call.stop is None
        else call.stop
        for call in network.calls
    ]


def calls_by_train(calls: Iterable[Call]) -> dict[str, list[Call]]:
    """Each train's calls, in running order."""
    by_train: dict[str, list[Call]] = {}
    for call in calls:
        by_train.setdefault(call.train, []).append(call)
    return by_train


def stations_by_train(calls: Iterable[Call]) -> dict[str, list[str]]:
    """Each train's stations, in running order."""
    return {train: [call.station for call in own] for train, own in calls_by_train(calls).items()}


def metres(one: Station, other: Station) -> float:
    """The distance as the crow flies; 0 if it is not known."""
    if one.lat is None or one.lon is None or other.lat is None or other.lon is None:
        return 0.0
    north, east = math.radians(other.lat - one.lat), math.radians(other.lon - one.lon)
    narrowing = math.cos(math.radians(one.lat)) * math.cos(math.radians(other.lat))
    haversine = math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_M * math.asin(min(1.0, math.sqrt(haversine)))
