"""A network as a GTFS feed of one day."""

from __future__ import annotations

import datetime
import warnings
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from os import PathLike
from pathlib import Path

from railmpc.models.clock import DAY_S, full_clock
from railmpc.models.diagnostics import InputWarning, listed
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.calendar import date_of
from railmpc.models.formats.gtfs.exported_trips import ExportedTrip, Visit, exported_trips
from railmpc.models.formats.gtfs.feed_stops import FeedStop, FeedStops, read_feed_stops
from railmpc.models.formats.tables.tables import write_table
from railmpc.models.railway.description import Call, Station, stops
from railmpc.models.railway.network import Network
from railmpc.models.saving import replacing

_LONGEST_SHORT_NAME = 12  # of a route, as the GTFS reference recommends
_NO_URL = "https://example.com"

_Row = Sequence[object]


def export_gtfs(network: Network, path: str | PathLike[str], date: datetime.date | str | None = None) -> None:
    """Write a zipped feed in which the timetable runs on one day: by default the imported one, or else today.

    An imported network keeps the ids of its feed, and its estimated passing times are left out. A timetable that
    repeats runs from 0:00 to 24:00. A warning names what GTFS requires and the network does not have.
    """
    if Path(path).suffix.lower() != ".zip":
        raise InputError(f"cannot write {path}: a GTFS feed is a zip file, so end its name with .zip")
    feed = read_feed_stops(network) if network.feed_stops else FeedStops([], {}, {}, "")
    day = date_of(date or feed.date or None) or datetime.date.today()
    trips, lines = exported_trips(network, feed.trips)
    ids = _StopIds(network, feed)
    tables = {
        "stop_times": _stop_times(network, trips, ids),
        "transfers": _transfers(network, trips, ids),
        "stops": ids.table(),  # after those that use the ids
        "frequencies": _frequencies(network, trips),
        **_services(network, trips, lines, day),
    }
    written = {name: [list(map(str, row)) for row in rows] for name, rows in tables.items()}
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, (header, *rows) in sorted(written.items()):
            if rows:
                archive.writestr(f"{name}.txt", write_table(header, rows))


class _StopIds:
    """Gives calls their stop_id, and remembers those that were given."""

    def __init__(self, network: Network, feed: FeedStops) -> None:
        self._feed = feed
        self._stations = {row.station: row for row in network.stations}
        self._given: dict[str, dict[str, str]] = defaultdict(dict)  # by station, each id with its platform
        self._usual: dict[str, Counter[str]] = defaultdict(Counter)
        for trip in feed.trips:
            for stop in trip.stops:
                self._usual[stop.station][stop.stop_id] += 1
        self._by_platform = {(feed.stations[one], name): one for one, name in feed.platforms.items() if name}
        self._with_platforms = {call.station for call in network.calls if call.platform}

    def of(self, call: Call, published: FeedStop | None) -> str:
        """The published stop, unless the call has been given another platform that the feed has too."""
        stop_id, platform = self._by_platform.get((call.station, call.platform)), call.platform
        if published and (not stop_id or call.platform == published.imported_platform):
            stop_id = published.stop_id
        elif not stop_id and call.station in self._usual:
            stop_id = self._usual[call.station].most_common(1)[0][0]
        elif not stop_id:
            stop_id = f"{call.station}:{call.platform}" if call.station in self._with_platforms else call.station
        self._given[call.station][stop_id] = self._feed.platforms.get(stop_id, platform)
        return stop_id

    def parent(self, station: str) -> str:
        """The id of the whole station, or nothing if its stops have no parent."""
        given, feed = self._given[station], self._feed
        if station in given:
            return ""
        if station in feed.stations or station not in self._usual:
            return station
        # The network calls its stations by name, or the feed has no row for this one.
        unused = (one for one, at in feed.stations.items() if at == station and one not in self._usual[station])
        return next((one for one in unused if not feed.platforms[one]), station if len(given) > 1 else "")

    def covering(self, station: str) -> list[str]:
        """The ids that together stand for the whole station."""
        if station not in self._given:
            return []
        return [parent] if (parent := self.parent(station)) else list(self._given[station])

    def table(self) -> Iterator[_Row]:
        yield "stop_id", "stop_name", "stop_lat", "stop_lon", "location_type", "parent_station", "platform_code"
        unplaced = []
        for code, given in self._given.items():
            station, parent = self._stations.get(code, Station(code)), self.parent(code)
            unplaced += [code] * (None in (station.lat, station.lon))
            place = (station.name or code, station.lat or 0.0, station.lon or 0.0)
            if parent:
                yield parent, *place, 1, "", ""
            for stop_id, platform in given.items():
                yield stop_id, *place, 0, parent, "" if platform == stop_id and len(given) > 1 else platform
        if unplaced:
            remedy = "give them lat and lon in stations.csv"
            _warn(f"GTFS needs a place for each stop, so these lie at 0,0: {listed(unplaced)}; {remedy}")


def _stop_times(network: Network, trips: Sequence[ExportedTrip], ids: _StopIds) -> Iterator[_Row]:
    is_stop = dict(zip(network.calls, stops(network), strict=True))
    yield "trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence", "pickup_type", "drop_off_type"
    for trip in trips:
        times = trip.times()
        imported = [visit.published[0].imported if visit.published else None for visit in trip.visits]
        numbered = all(visit.published and visit.published[0].sequence is not None for visit in trip.visits)
        shift = times[0][0] - times[0][0] % network.period_s if network.period_s else 0
        count = 0
        for visit, (arrival, departure) in zip(trip.visits, times, strict=True):
            closed = (not (is_stop[visit.goes] and visit.goes.board), not (is_stop[visit.comes] and visit.comes.alight))
            for row in visit.published or (None,):
                # A trip that nobody has changed gets back its published times, without the import's adjustments.
                own = (row.arrival, row.departure) if row and times == imported else (arrival, departure)
                sequence = row.sequence if row and numbered else (count := count + 1)
                clocks = (full_clock(time - shift) for time in own)
                yield trip.trip_id, *clocks, ids.of(visit.goes, row), sequence, *map(int, closed)
                arrival = departure


def _transfers(network: Network, trips: Sequence[ExportedTrip], ids: _StopIds) -> Iterator[_Row]:
    """Turns are linked trips and transfers are timed ones. A turn between two parts of one trip needs no row."""
    yield "from_stop_id", "to_stop_id", "from_trip_id", "to_trip_id", "transfer_type", "min_transfer_time"
    calls = defaultdict(list)
    for call in network.calls:
        calls[call.train, call.station].append(call)
    arriving = _by_call((visit.comes, trip, visit) for trip in trips for visit in trip.visits[1:])
    leaving = _by_call((visit.goes, trip, visit) for trip in trips for visit in trip.visits[:-1])
    within = {(visit.comes, visit.goes) for trip in trips for visit in trip.visits[1:-1]}
    rows, left_out = {}, []
    for link in network.connections:
        feeder = calls[link.from_train, link.station][link.from_call - 1]
        onward = calls[link.to_train, link.station][link.to_call - 1]
        if feeder not in arriving or onward not in leaving:
            left_out.append(f"{link.from_train} to {link.to_train} at {link.station}")
        elif (feeder, onward) not in within:
            (one, comes), (other, goes) = arriving[feeder], leaving[onward]
            at = ids.of(comes.goes, (*comes.published, None)[0]), ids.of(goes.goes, (None, *goes.published)[-1])
            rows[*at, one.trip_id, other.trip_id] = 5 if link.kind == "turn" else 1, link.min_s
    yield from ((*key, *rule) for key, rule in rows.items())
    for station in network.stations:
        if station.change_s is not None:
            yield from (
                (*pair, "", "", 2, station.change_s) for pair in product(ids.covering(station.station), repeat=2)
            )
    if left_out:
        _warn(f"connections at stations that a train only passes are left out: {listed(left_out)}")


def _by_call(entries: Iterable[tuple[Call, ExportedTrip, Visit]]) -> dict[Call, tuple[ExportedTrip, Visit]]:
    """Of several trips that share a call, the one that ends or starts there, and else the train's own."""

    def rank(entry: tuple[Call, ExportedTrip, Visit]) -> tuple[bool, bool]:
        call, trip, visit = entry
        return visit is trip.visits[0] or visit is trip.visits[-1], trip.trip_id == call.train

    return {call: (trip, visit) for call, trip, visit in sorted(entries, key=rank)}


def _frequencies(network: Network, trips: Sequence[ExportedTrip]) -> Iterator[_Row]:
    yield "trip_id", "start_time", "end_time", "headway_secs", "exact_times"
    if period_s := network.period_s:
        for trip in trips:
            first = trip.times()[0][0] % period_s
            last = max(range(first, DAY_S, period_s), default=first)
            yield trip.trip_id, full_clock(first), full_clock(last + 1), period_s, 1


def _services(
    network: Network, trips: Sequence[ExportedTrip], lines: Mapping[str, str], day: datetime.date
) -> dict[str, list[_Row]]:
    """The tables that say who runs each trip, as which route, and when."""
    agencies, routes, services, rows = {}, {}, {}, []
    for trip in trips:
        route_type, service, agency, name, url = trip.operation
        agency, service, line = agency or name or network.name, service or "day", lines[trip.route_id] or trip.route_id
        agencies[agency] = agency, name or network.name, url or _NO_URL, network.timezone or "Etc/UTC"
        names = (line, "") if len(line) <= _LONGEST_SHORT_NAME else ("", line)
        routes[trip.route_id] = trip.route_id, agency, *names, route_type
        services[service] = service, f"{day:%Y%m%d}", 1
        rows.append((trip.route_id, service, trip.trip_id, trip.direction_id))
    if not network.timezone:
        _warn("GTFS needs a time zone, so it is UTC; set timezone in network.toml")
    if any(not trip.operation.agency_url for trip in trips):
        _warn(f"GTFS needs the operator's web address, so agency.txt says {_NO_URL}")
    return {
        "agency": [("agency_id", "agency_name", "agency_url", "agency_timezone"), *agencies.values()],
        "routes": [("route_id", "agency_id", "route_short_name", "route_long_name", "route_type"), *routes.values()],
        "calendar_dates": [("service_id", "date", "exception_type"), *services.values()],
        "trips": [("route_id", "service_id", "trip_id", "direction_id"), *rows],
    }


def _warn(sentence: str) -> None:
    warnings.warn(sentence, InputWarning, stacklevel=3)
