"""The stations that a trip passes between two stops, as its line in shapes.txt shows them."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Floats
from railmpc.models.diagnostics import quoted
from railmpc.models.formats.gtfs.feed import Feed
from railmpc.models.formats.gtfs.trips import Stop, Trip
from railmpc.models.railway.description import EARTH_RADIUS_M, Station

FARTHEST_STOP_M = 1000  # from the shape of a trip that calls there
BESIDE_M = 50  # how much farther from a station a train may pass than those that call there
UNDRAWN_M = 150  # how far from the track a station is taken to lie if no train that calls there has a shape
_BEND = 0.05  # how far the track may lie from a straight piece of a shape, as a share of the piece's length


class _Visit(NamedTuple):
    """Where a shape comes closest to a station."""

    along: float  # metres from the shape's start
    off: float  # metres from the station
    piece_m: float  # the length of the shape's straight piece there
    station: str


class _Polyline(NamedTuple):
    corners: Floats  # metres from its start to each of its points
    visits: list[_Visit]  # in running order


def drawn_ways(feed: Feed, trips: Sequence[Trip], stations: Mapping[str, Station]) -> dict[Stop, list[str]]:
    """For each stop whose trip's shape shows the way to the next one, the stations on that way, with both ends."""
    if "shapes.txt" not in feed:
        return {}
    patterns: dict[tuple[str, tuple[str, ...]], list[Trip]] = defaultdict(list)
    neighbours: dict[str, set[str]] = defaultdict(set)
    for trip in trips:
        if trip.shape:
            patterns[trip.shape, tuple(stop.station for stop in trip.stops)].append(trip)
        for start, end in pairwise(trip.stops):
            neighbours[start.station].add(end.station)
            neighbours[end.station].add(start.station)
    places = [stations[name] for name in neighbours if stations[name].lat is not None]
    shapes = dict(_read_shapes(feed, {shape for shape, _ in patterns}, places)) if places else {}

    located = {}
    offsets: dict[str, float] = {}  # of each station from the track, by the shapes of the trains that call there
    for shape, calls in patterns:
        if shape in shapes and (visits := _locate(shapes[shape], calls)):
            located[shape, calls] = visits
            for visit in visits:
                offsets[visit.station] = min(visit.off, offsets.get(visit.station, visit.off))
        else:
            feed.notes.add("Shapes not used, since they are missing or do not follow a trip's stops", quoted(shape))
    ways: dict[Stop, list[str]] = {}
    for key, visits in located.items():
        for position, (one, other) in enumerate(pairwise(visits)):
            if way := _way(shapes[key[0]], one, other, offsets, neighbours):
                ways |= {trip.stops[position]: way for trip in patterns[key]}
    return ways


def _read_shapes(feed: Feed, wanted: Collection[str], places: Sequence[Station]) -> Iterator[tuple[str, _Polyline]]:
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    columns = ("shape_id", "shape_pt_sequence", "shape_pt_lat", "shape_pt_lon")
    for shape, *cells in feed.rows("shapes.txt", (), columns) if wanted else ():
        if shape in wanted:
            try:
                sequence, lat, lon = (float(cell.replace(",", ".")) for cell in cells)
            except ValueError:
                sequence = lat = lon = 0
            if abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon) and sequence >= 0:
                rows[shape].extend((sequence, lat, lon))
            else:
                feed.notes.add("Points of shapes that are 0,0 or unreadable, and are left out", feed.row)
    positions = _in_space(np.array([(place.lat, place.lon) for place in places]))
    for shape, numbers in rows.items():
        points = _in_space(np.unique(np.reshape(numbers, (-1, 3)), axis=0)[:, 1:])
        if len(points) > 1:
            yield shape, _shape(points, places, positions)


def _in_space(degrees: Floats) -> Floats:
    """Latitudes and longitudes as metres from the centre of the earth."""
    lat, lon = np.radians(degrees).T
    return EARTH_RADIUS_M * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def _shape(points: Floats, places: Sequence[Station], positions: Floats) -> _Polyline:
    from scipy.spatial import KDTree

    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    corners = np.append(0, lengths.cumsum())
    visits = []
    middles = KDTree(points[:-1] + steps / 2)
    near = middles.query_ball_point(positions, lengths.max() / 2 + FARTHEST_STOP_M, return_sorted=True)
    for place, position, pieces in zip(places, positions, near, strict=True):
        if not pieces:
            continue
        towards = position - points[pieces]
        share = ((towards * steps[pieces]).sum(axis=1) / np.maximum(lengths[pieces] ** 2, 1e-9)).clip(0, 1)
        off = np.linalg.norm(towards - share[:, None] * steps[pieces], axis=1)
        along = corners[pieces] + share * lengths[pieces]
        # A shape may come to a station several times. Between two visits it is out of reach for a while.
        close = np.flatnonzero(off <= FARTHEST_STOP_M)
        for visit in np.split(close, np.flatnonzero(np.diff(along[close]) > 2 * FARTHEST_STOP_M) + 1):
            if len(visit):
                best = visit[off[visit].argmin()]
                visits.append(_Visit(along[best], off[best], lengths[pieces[best]], place.station))
    return _Polyline(corners, sorted(visits))


def _locate(shape: _Polyline, calls: Sequence[str]) -> list[_Visit] | None:
    """The visit of each call, or `None` if the shape does not come to them in this order."""
    ahead = iter(shape.visits)
    found = [visit for station in calls if (visit := next((v for v in ahead if v.station == station), None))]
    return found if len(found) == len(calls) else None


def _way(
    shape: _Polyline, start: _Visit, end: _Visit, offsets: Mapping[str, float], neighbours: Mapping[str, set[str]]
) -> list[str] | None:
    """`None` if the shape only joins the two stops by a straight line, which says nothing about the track."""
    first, last = np.searchsorted(shape.corners, [start.along + start.off + BESIDE_M, end.along - end.off - BESIDE_M])
    if first >= last:
        return None
    beside = dict.fromkeys(
        visit.station
        for visit in shape.visits
        if start.along < visit.along < end.along
        and visit.station not in (start.station, end.station)
        and visit.off <= offsets.get(visit.station, UNDRAWN_M) + BESIDE_M + _BEND * visit.piece_m
    )
    # A station from which no train runs to another one on this shape is on a line that only crosses it.
    on_shape = {visit.station for visit in shape.visits}
    return [start.station, *(station for station in beside if neighbours[station] & on_shape), end.station]
