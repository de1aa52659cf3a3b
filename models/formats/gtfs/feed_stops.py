"""What a GTFS feed calls a network's trains, stations and platforms: the table feed-stops.csv.

It has a row for each call that the feed publishes, and a row without a trip for each other stop of those stations.
The published times are kept too, since a live feed's delays count from them even if the timetable has been edited.
So is what the import made of a call, where that differs, so that an export can tell it from a user's change.
"""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from railmpc.models.clock import full_clock
from railmpc.models.diagnostics import Faults
from railmpc.models.formats.gtfs.feed import feed_name
from railmpc.models.formats.gtfs.portions import Portions
from railmpc.models.formats.gtfs.routes import FeedRoutes
from railmpc.models.formats.gtfs.stations import Stops
from railmpc.models.formats.gtfs.trips import Trip
from railmpc.models.formats.network.folders import FEED_STOPS_FILE
from railmpc.models.formats.tables.cells import Number, flag, spreadsheet_safe, text
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.tables import Column, needed, read_table, write_table
from railmpc.models.railway.description import calls_by_train
from railmpc.models.railway.network import Network

_COLUMNS = (
    Column("train", text, default=""),
    needed("station", text),
    Column("trip_id", text, default=""),
    Column("start_time", parse_clock),
    needed("stop_id", text),
    Column("stop_sequence", Number(0, 2**32, whole=True)),
    Column("date", text, default=""),
    Column("arrival", parse_clock),
    Column("departure", parse_clock),
    Column("platform", text, default=""),
    Column("route_id", text, default=""),
    Column("direction_id", text, default=""),
    Column("exact_times", flag, default=True),
    Column("imported_arrival", parse_clock),
    Column("imported_departure", parse_clock),
    Column("imported_platform", text),
    # These are in the first row of a trip.
    Column("route_type", Number(0, 2**32, whole=True), default=2),
    *(Column(name, text, default="") for name in ("service_id", "agency_id", "agency_name", "agency_url")),
)


class Operation(NamedTuple):
    """In which mode a trip runs, on which days, and who runs it."""

    route_type: int = 2
    service_id: str = ""
    agency_id: str = ""
    agency_name: str = ""
    agency_url: str = ""


class FeedStop(NamedTuple):
    """A published call, with its published times. It is the train's call number `place`, from 0."""

    train: str
    place: int
    station: str
    stop_id: str
    sequence: int | None
    arrival: int
    departure: int
    imported: tuple[int, int]  # the arrival and departure that the import gave the call
    imported_platform: str


@dataclass(frozen=True, eq=False)
class FeedTrip:
    """A published trip. It has a `start` if it is one of many from frequencies.txt."""

    trip_id: str
    start: int | None
    route_id: str
    direction_id: str
    exact_times: bool  # if not, the feed promises only a frequency
    operation: Operation
    stops: list[FeedStop] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class FeedStops:
    """The trips whose trains the network has, and the station and platform of each stop_id."""

    trips: list[FeedTrip]
    stations: dict[str, str]
    platforms: dict[str, str]  # or empty, where the feed names none
    date: str  # that was imported, or empty


def read_feed_stops(network: Network) -> FeedStops:
    """From the table that the import wrote. Without it, trips and stops are named as the trains and stations are."""
    defaults = [column.default for column in _COLUMNS[5:]]
    rows: list[Sequence[Any]] = [
        (call.train, call.station, call.train, None, call.station, *defaults) for call in network.calls
    ]
    if network.feed_stops:
        faults = Faults(f"{FEED_STOPS_FILE} of {network.name}")
        rows = [row.values for row in read_table(network.feed_stops, _COLUMNS, faults)]
        faults.raise_any()
    calls, trips = calls_by_train(network.calls), dict[tuple[str, int | None], FeedTrip]()
    stations, platforms, imported = {}, {}, ""
    for train, station, trip_id, start, stop_id, sequence, date, arrival, departure, platform, *more in rows:
        route, direction, exact, own_arrival, own_departure, own_platform, *operation = more
        stations[stop_id], platforms[stop_id], imported = station, platform, imported or date
        trip = trips.setdefault(
            (trip_id, start), FeedTrip(trip_id, start, route, direction, exact, Operation(*operation))
        )
        begin = trip.stops[-1].place if trip.stops and trip.stops[-1].train == train else 0
        own = calls.get(train, [])
        # The timetable may have lost this call since.
        if (place := next((at for at in range(begin, len(own)) if own[at].station == station), None)) is not None:
            planned = [time for time in (own[place].arrival, own[place].departure) if time is not None]
            if arrival is None or departure is None:
                arrival, departure = planned[0], planned[-1]
            as_imported = (arrival, departure) if own_arrival is None else (own_arrival, own_departure)
            stop = FeedStop(
                train, place, station, stop_id, sequence, arrival, departure, as_imported, own_platform or platform
            )
            trip.stops.append(stop)
    return FeedStops([trip for trip in trips.values() if trip.stops], stations, platforms, imported)


def feed_stops_text(
    network: Network,
    trips: Sequence[Trip],
    portions: Portions,
    stops: Stops,
    platforms: Mapping[str, str],
    routes: FeedRoutes,
    day: datetime.date,
) -> str:
    """The table for an import. `platforms` has the name of each stop in use, where the feed names platforms."""
    used = {row.stop_id: stop.station for trip in trips for stop in trip.stops for row in stop.published}
    at_station = defaultdict(list)
    for stop_id, station in used.items():
        at_station[station].append(stop_id)
    others, names = dict[str, str](), dict(platforms)
    for station, own in at_station.items():
        beside = stops.beside(own[0])
        others |= {stop_id: station for stop_id in beside if stop_id not in used}
        if any(stop_id in platforms for stop_id in own):
            names = beside | names
    planned = dict(zip((stop for train in portions.trains for stop in train.stops), network.calls, strict=True))
    rows = []
    for trip in trips:
        agency = routes.rows[trip.route].agency
        operation = [str(trip.route_type), trip.service, agency, *map(feed_name, routes.agencies.get(agency, ()))]
        start = "" if trip.start is None else full_clock(trip.start)
        of_trip = (trip.route, trip.direction, "" if trip.exact_times else "false")
        for stop in trip.stops:
            comes, goes = portions.arriving.get(stop), portions.leaving.get(stop)
            train, run_as = goes or portions.arriving[stop]
            known = [*([comes.stop.arrival] if comes else ()), *([goes.stop.departure] if goes else ())]
            imported = [known[0], known[-1]]
            for stop_id, sequence, *times in stop.published:
                call = (train.name, stop.station, trip.trip_id, start, stop_id, str(sequence), str(day))
                published = (*map(full_clock, times), platform := names.get(stop_id, ""))
                moved = ("", "") if imported == times else map(full_clock, imported)
                other = planned[run_as].platform if platform not in ("", planned[run_as].platform) else ""
                rows.append((*call, *published, *of_trip, *moved, other, *operation))
                operation = []
    rows += [("", at, "", "", one, "", "", "", "", names.get(one, "")) for one, at in others.items()]
    padded = ([*map(spreadsheet_safe, row), *[""] * (len(_COLUMNS) - len(row))] for row in rows)
    return write_table([column.name for column in _COLUMNS], padded)
