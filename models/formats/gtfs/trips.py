"""A feed's trips on one day, each with a time at every stop."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from sys import intern
from typing import NamedTuple

from railmpc.models.clock import DAY_S, clock
from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed import Feed, feed_number, feed_time
from railmpc.models.formats.gtfs.routes import FeedRoutes, mode_of
from railmpc.models.formats.gtfs.stations import Stops
from railmpc.models.formats.imported import Notes
from railmpc.models.railway.description import Station, metres

MOST_CALLS = 2_000_000
SHORTEST_RUN_S = 20  # for a run that the feed, rounding to minutes, gives no time
LONGEST_TO_MIDNIGHT_S = 2 * 3600  # after a longer step, 00:00:00 is a filler for a time that is not known


class Published(NamedTuple):
    """A row of stop_times.txt."""

    stop_id: str
    sequence: int
    arrival: int
    departure: int


@dataclass(slots=True, eq=False)
class Stop:
    """A trip at a station. It passes if nobody `boards` or `alights`."""

    station: str
    arrival: int
    departure: int
    published: tuple[Published, ...] = ()
    boards: bool = False
    alights: bool = False
    estimated: bool = False

    @property
    def arrives_at(self) -> str:
        """The stop_id of the arrival, if the feed has this call."""
        return self.published[0].stop_id if self.published else ""

    @property
    def leaves_from(self) -> str:
        """The same for the departure."""
        return self.published[-1].stop_id if self.published else ""


@dataclass(slots=True, eq=False)
class Trip:
    """A train to be. `name` differs from `trip_id` for a repetition from frequencies.txt."""

    name: str
    trip_id: str
    route: str
    service: str
    block: str
    shape: str
    route_type: int  # its route's, unless it has one of its own
    starts: Sequence[range] = ()  # its rows of frequencies.txt
    start: int | None = None  # of a repetition
    stops: list[Stop] = field(default_factory=list)
    fault: str = ""  # why it cannot be used
    direction: str = ""
    exact_times: bool = True  # or frequencies.txt promises only how often it runs

    @property
    def repeats(self) -> int:
        """How many trains it stands for."""
        return sum(map(len, self.starts)) if self.starts else 1


# stop_sequence, stop_id, arrival, departure, boards, alights, shape_dist_traveled
_Row = tuple[int, str, int | None, int | None, bool, bool, float]


def read_trips(feed: Feed, routes: FeedRoutes) -> tuple[list[Trip], set[str]]:
    """The trips on any day that have a wanted route or mode, without their stops; and every trip_id of the feed."""
    trips: dict[str, Trip] = {}
    written: dict[str, int] = {}  # a hash of each trip's row
    optional = ("block_id", "shape_id", "trip_route_type", "direction_id")
    for cells in feed.rows("trips.txt", ("trip_id", "route_id", "service_id"), optional):
        name, route, service, block, shape, own_type, direction = cells
        repeated = name in written
        differs = written.setdefault(name, hash(cells)) != hash(cells)
        if route not in routes.rows:
            feed.notes.add("Trips left out, since routes.txt does not have their route", quoted(name))
        elif route in routes.lines:
            usual, own = routes.rows[route].route_type, feed_number(own_type)
            if usual in routes.types or own in routes.types:
                route_type = usual if own is None else own
                trips[name] = Trip(name, name, intern(route), intern(service), block, intern(shape), route_type)
                trips[name].direction = direction
            else:
                feed.notes.add("Routes of other modes, which are left out", f"{routes.lines[route]} ({mode_of(usual)})")
        if name in trips and (differs or not name):
            raise feed.error(f"each trip needs a trip_id of its own, and {name!r} is not one")
        if name in trips and repeated:
            feed.note_repeat()
    required = ("trip_id", "start_time", "end_time", "headway_secs")
    for name, *times, exact in feed.rows("frequencies.txt", required, ("exact_times",)):
        if name in trips:
            trips[name].starts = (*trips[name].starts, _starts(feed, *times))
            trips[name].exact_times &= feed_number(exact) == 1
        elif name not in written:
            feed.notes.add("Trips in frequencies.txt that trips.txt does not have", quoted(name))
    return list(trips.values()), set(written)


def read_calls(feed: Feed, trips: Sequence[Trip], trip_ids: Collection[str], stops: Stops) -> None:
    """Give each trip its stops, or its fault."""
    by_name = {trip.name: trip for trip in trips}
    rows: dict[str, list[_Row]] = defaultdict(list)
    repeats, calls = {trip.name: trip.repeats for trip in trips}, 0
    required = ("trip_id", "stop_sequence", "stop_id", "arrival_time", "departure_time")
    for cells in feed.rows("stop_times.txt", required, ("pickup_type", "drop_off_type", "shape_dist_traveled")):
        if (trip := by_name.get(cells[0])) is not None:
            check_calls(calls := calls + repeats[trip.name])
            try:
                rows[trip.name].append(_parse(cells, stops.stations))
            except ValueError as error:
                trip.fault = trip.fault or str(feed.error(str(error)))
        elif cells[0] not in trip_ids:
            feed.notes.add("Trips in stop_times.txt that trips.txt does not have", quoted(cells[0]))
    stops.settle({row[1] for own in rows.values() for row in own})
    for trip in trips:
        if not trip.fault:
            try:
                trip.stops = _timed_stops(trip.name, rows.pop(trip.name, []), stops.stations, feed.notes)
            except ValueError as error:
                trip.fault = str(error)


def check_calls(calls: int) -> None:
    """Refuse a selection that is too large."""
    if calls > MOST_CALLS:
        raise InputError(
            f"the selected trips pass the limit of {MOST_CALLS:,} calls: select fewer modes, agencies or routes"
        )


def repetitions(trip: Trip) -> Iterator[Trip]:
    """The trip itself, or a trip for each departure that frequencies.txt gives it."""
    if not trip.starts:
        yield trip
    for start in sorted(start for starts in trip.starts for start in starts):
        shift = start - trip.stops[0].departure if trip.stops else 0
        stops = [replace(stop, arrival=stop.arrival + shift, departure=stop.departure + shift) for stop in trip.stops]
        for stop in stops:
            stop.published = tuple(
                Published(*row[:2], row.arrival + shift, row.departure + shift) for row in stop.published
            )
        yield replace(trip, name=f"{trip.name}@{clock(start)}", starts=(), start=start, stops=stops)


def spread(start: int, end: int, shares: Sequence[float]) -> list[int]:
    """The times between two others that split the interval in these proportions."""
    marks = list(accumulate(shares))
    return [start + round((end - start) * mark / marks[-1]) for mark in marks[:-1]]


def _starts(feed: Feed, start: str, end: str, headway: str) -> range:
    try:
        first, last, every = feed_time(start), feed_time(end), feed_number(headway)
    except ValueError as error:
        raise feed.error(str(error)) from None
    if first is None or last is None or not every or last < first:
        raise feed.error(f"from {start!r} to {end!r} every {headway!r} s needs two times in order, and 1 s or more")
    return range(first, max(last, first + 1), every)


def _parse(cells: tuple[str, ...], stations: Mapping[str, Station]) -> _Row:
    _, sequence, stop, arrival, departure, pickup, drop_off, travelled = cells
    if (number := feed_number(sequence)) is None:
        raise ValueError(f"stop_sequence must be a whole number, not {sequence!r}")
    if stop not in stations:
        raise ValueError(f"stops.txt has no stop {stop!r}")
    try:
        distance = float(travelled) if travelled else math.nan
    except ValueError:
        distance = math.nan
    times = feed_time(arrival or departure), feed_time(departure or arrival)
    return number, intern(stop), *times, pickup != "1", drop_off != "1", distance


def _timed_stops(trip: str, written: list[_Row], stations: Mapping[str, Station], notes: Notes) -> list[Stop]:
    rows = sorted({row[:4]: row for row in written}.values(), key=lambda row: row[0])
    if len(rows) < len(written):
        notes.add("Trips with a repeated row in stop_times.txt, which counts once", trip)
    if repeated := [row[0] for row, following in pairwise(rows) if row[0] == following[0]]:
        raise ValueError(f"stop_times.txt gives it stop_sequence {repeated[0]} twice")
    stops = [
        Stop(stations[stop].station, arrival or 0, departure or 0, (), boards, alights, arrival is None)
        for _, stop, arrival, departure, boards, alights, _ in rows
    ]
    if len({stop.station for stop in stops}) < 2:
        raise ValueError("it calls at fewer than two stations")
    if stops[0].estimated or stops[-1].estimated:
        raise ValueError("it has no time at its first or its last stop")
    stops[0].arrival, stops[-1].departure = stops[0].departure, stops[-1].arrival
    timed = [i for i, stop in enumerate(stops) if not stop.estimated]
    if _pass_midnight([stops[i] for i in timed]):
        notes.add("Trips whose times start again from 0:00, and count on past 24:00 here", trip)
    for start, end in pairwise(timed):
        if end > start + 1:
            times = spread(stops[start].departure, stops[end].arrival, _lengths(rows[start : end + 1], stations))
            for stop, time in zip(stops[start + 1 : end], times, strict=True):
                stop.arrival = stop.departure = time
                notes.add("Empty times, filled in by distance or else evenly", f"{trip} at {stop.station}")
    for stop, (sequence, stop_id, *_) in zip(stops, rows, strict=True):
        stop.published = (Published(stop_id, sequence, stop.arrival, stop.departure),)
    merged = _merge_platforms(stops)
    if len(merged) < len(stops):
        notes.add("Trips with two stops in a row at one station, which are one call here", trip)
    if _lengthen_runs(merged):
        notes.add(f"Trains with a run that takes no time in the feed, and {SHORTEST_RUN_S} s here", trip)
    return merged


def _pass_midnight(stops: list[Stop]) -> bool:
    """Count on past 24:00 where a feed starts again at 0:00, and say if it did. Refuse any other step back in time."""
    latest, wrapped = 0, False
    for stop in stops:
        times = []
        for time in (stop.arrival, stop.departure):
            filler = time == 0 and latest < DAY_S - LONGEST_TO_MIDNIGHT_S
            if time < latest - DAY_S // 2 and not filler:
                time, wrapped = time + DAY_S, True
            if time < latest:
                raise ValueError(f"its times go back from {clock(latest)} to {clock(time)} at {stop.station}")
            times.append(latest := time)
        stop.arrival, stop.departure = times
    return wrapped


def _lengths(rows: list[_Row], stations: Mapping[str, Station]) -> list[float]:
    """The best measure that the feed has of the runs between these stops."""
    along = [end[-1] - start[-1] for start, end in pairwise(rows)]
    straight = [metres(stations[start[1]], stations[end[1]]) for start, end in pairwise(rows)]
    usable = (lengths for lengths in (along, straight) if all(0 < length < 1e9 for length in lengths))
    return next(usable, [1.0] * len(along))


def _merge_platforms(stops: list[Stop]) -> list[Stop]:
    """Two stops in a row at one station are one call."""
    merged = stops[:1]
    for stop in stops[1:]:
        if stop.station == (last := merged[-1]).station:
            last.departure = stop.departure
            last.published += stop.published
            last.boards |= stop.boards
            last.alights |= stop.alights
            last.estimated &= stop.estimated
        else:
            merged.append(stop)
    return merged


def _lengthen_runs(stops: list[Stop]) -> bool:
    lengthened = False
    for start, end in pairwise(stops):
        if end.arrival <= start.departure:
            end.arrival = start.departure + SHORTEST_RUN_S
            end.departure = max(end.departure, end.arrival)
            lengthened = True
    return lengthened
