"""How a live feed's trips and stops are named in a network."""

from __future__ import annotations

import datetime
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from railmpc.models.diagnostics import Faults, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import Number, text
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.tables import Column, needed, read_table, table_text
from railmpc.models.railway.description import stations_by_train
from railmpc.models.railway.network import Network

FILE = "feed-stops.csv"
_COLUMNS = (
    needed("train", text),
    needed("station", text),
    needed("trip_id", text),
    Column("start_time", parse_clock),
    needed("stop_id", text),
    Column("stop_sequence", Number(0, 2**32, whole=True)),
    Column("date", text, default=""),
)


class FeedStop(NamedTuple):
    """A published call. It is the train's call number `place`, from 0."""

    train: str
    place: int
    station: str
    stop_id: str
    sequence: int | None


@dataclass(frozen=True, eq=False)
class FeedStops:
    """The stops of each trip, by its id and, if it is one of many from frequencies.txt, its start."""

    trips: dict[tuple[str, int | None], list[FeedStop]]
    stations: dict[str, str]  # of each stop_id
    date: str  # that was imported, or empty


def read_feed_stops(network: Network, folder: Path | None) -> FeedStops:
    """From the file that the import wrote. Without it, trips and stops are named as the trains and stations are."""
    rows = [(call.train, call.station, call.train, None, call.station, None, "") for call in network.calls]
    if folder is not None and (folder / FILE).is_file():
        faults = Faults(str(folder / FILE))
        rows = [row.values for row in read_table(table_text(folder / FILE, "feed-stops"), _COLUMNS, faults)]
        faults.raise_any()
    routes = stations_by_train(network.calls)
    trips: dict[tuple[str, int | None], list[FeedStop]] = defaultdict(list)
    for train, station, trip_id, start, stop_id, sequence, _ in rows:
        stops = trips[trip_id, start]
        begin = stops[-1].place if stops and stops[-1].train == train else 0
        if station in routes.get(train, [])[begin:]:  # the timetable may have been edited since
            stops.append(FeedStop(train, routes[train].index(station, begin), station, stop_id, sequence))
    stations = {stop_id: station for _, station, _, _, stop_id, _, _ in rows}
    return FeedStops({trip: stops for trip, stops in trips.items() if stops}, stations, rows[0][-1] if rows else "")


def zone_of(network: Network) -> ZoneInfo:
    """The agency's time zone."""
    remedy = 'import the feed again, or add a line such as timezone = "Europe/Dublin" to network.toml'
    if not network.timezone:
        raise InputError(f"{network.name} has no time zone, which the times of a live feed need; {remedy}")
    try:
        return ZoneInfo(network.timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{network.name} has the unknown time zone {quoted(network.timezone)}; {remedy}") from None


def time_zero(network: Network, date: datetime.date) -> int:
    """The POSIX time that a service day counts from: noon less 12 hours, also on a day when the clocks change."""
    return int(datetime.datetime.combine(date, datetime.time(12), zone_of(network)).timestamp()) - 12 * 3600
