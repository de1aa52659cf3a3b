"""A feed's stops as stations, and the distances between them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from statistics import fmean

from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed import Feed, feed_name
from railmpc.models.formats.network.inferred.groups import linked_groups
from railmpc.models.railway.description import Station, metres

SAME_STATION_M = 300  # between stops of one name
WIDEST_STATION_M = 1000  # between stops that name one parent, which has no row
_STATION, _ENTRANCE, _NODE = "123"  # values of location_type
_NO_PARENT = ("0", "-", "null", "none", "na", "n/a")


class Stops:
    """stops.txt. `stations` gives the station of each `stop_id`: its parent, or else itself."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._own: dict[str, Station] = {}
        self._parents: dict[str, str] = {}
        self._codes: dict[str, str] = {}
        self._kinds: dict[str, str] = {}
        self._contradicted: dict[str, str] = {}  # the row that gives an id a second meaning
        columns = ("stop_name", "stop_lat", "stop_lon", "parent_station", "platform_code", "location_type")
        for stop, name, lat, lon, parent, code, kind in feed.rows("stops.txt", ("stop_id",), columns):
            self._kinds.setdefault(stop, kind)
            own = Station(stop, feed_name(name), *_position(lat, lon))
            if not stop:
                feed.notes.add("Stops without a stop_id, which are left out", feed.row)
            elif stop not in self._own:
                self._own[stop], self._parents[stop], self._codes[stop] = own, parent, feed_name(code)
            elif (self._own[stop], self._parents[stop], self._codes[stop]) == (own, parent, feed_name(code)):
                feed.note_repeat()
            else:
                self._contradicted[stop] = feed.row
                feed.notes.add("Ids with several meanings in stops.txt, which no selected trip uses", quoted(stop))
        self.stations = {
            stop: self._own[next(other for other in reversed(self.covering(stop)) if other in self._own)]
            for stop in self._own
        }
        self._members: dict[str, list[str]] = defaultdict(list)
        for stop, station in self.stations.items():
            self._members[station.station].append(stop)

    def covering(self, stop: str) -> list[str]:
        """A stop and its parents. A boarding area has a platform for its parent, and the platform a station."""
        chain = [stop]
        while (parent := self._parents.get(chain[-1])) and parent not in chain and len(chain) < 3:
            chain.append(parent)
        return chain

    def settle(self, used: Collection[str]) -> None:
        """Check the stops that trips use, and put those together that are one station though no row says so."""
        used = sorted(used)
        for stop in (other for child in used for other in self.covering(child) if other in self._contradicted):
            row = self._feed.source / self._contradicted[stop]
            raise InputError(f"{row}: each stop needs a stop_id of its own, and {quoted(stop)} is not one")
        self._join_orphans(used)
        self._join_namesakes(used)
        self._place_stations(used)
        spellings = defaultdict(set)
        for stop in used:
            spellings[self.stations[stop].station.casefold()].add(self.stations[stop].station)
        for ids in spellings.values():
            if len(ids) > 1:
                self._feed.notes.add("Stations whose ids differ only in case, kept apart", " and ".join(sorted(ids)))

    def platforms(self, used: Iterable[str]) -> dict[str, str]:
        """The platform of each of these stops, at the stations that have a `platform_code` or several stops."""
        at_station = defaultdict(set)
        for stop in used:
            at_station[self.stations[stop].station].add(stop)
        names: dict[str, str] = {}
        for stops in at_station.values():
            platform = {stop: self.covering(stop)[-2:][0] for stop in stops}  # of a boarding area, its parent
            if len(set(platform.values())) > 1 or any(self._codes[stop] for stop in platform.values()):
                names |= {stop: self._codes[platform[stop]] or feed_name(platform[stop]) for stop in stops}
        return names

    def beside(self, stop: str) -> dict[str, str]:
        """Each id at a stop's station that a train can be said to call at, with its platform. A station has none."""
        platforms = {}
        for other in self._members[self.stations[stop].station]:
            if self._kinds[other] not in (_ENTRANCE, _NODE):
                platform = self.covering(other)[-2:][0]
                platforms[other] = (
                    "" if self._kinds[other] == _STATION else self._codes[platform] or feed_name(platform)
                )
        return platforms

    def _join_orphans(self, used: Sequence[str]) -> None:
        """Stops that name the same parent are one station, also if it has no row, unless they lie far apart."""
        orphans = defaultdict(list)
        for stop in used:
            if (parent := self.covering(stop)[-1]) not in self._own:
                orphans[parent].append(stop)
        for parent, stops in orphans.items():
            first = min((self._own[stop] for stop in stops), key=lambda own: (own.lat is None, own.name))
            near = all(metres(first, self._own[stop]) <= WIDEST_STATION_M for stop in stops)
            if len(stops) > 1 and near and parent.casefold() not in _NO_PARENT:
                self._join(stops, replace(first, station=parent))
                self._feed.notes.add("Parent stations that have no row, and are made from their stops", quoted(parent))
            else:
                self._feed.notes.add("Parent stations that have no row, and are not used", quoted(parent))

    def _join_namesakes(self, used: Sequence[str]) -> None:
        """Many feeds give each platform a stop and name no station. Kept apart, their trains would share no track."""
        named = defaultdict(list)
        for stop in used:
            own = self.stations[stop]
            if own.station == stop and own.name and own.lat is not None:
                named[own.name.casefold()].append(own)
        near = (
            (one.station, other.station)
            for namesakes in named.values()
            for one, other in combinations(namesakes, 2)
            if metres(one, other) <= SAME_STATION_M
        )
        for first, *others in linked_groups(near):
            self._join([first, *others], self.stations[first])
            for stop in others:
                what = f"Stops taken as one station with another of the same name within {SAME_STATION_M} m"
                self._feed.notes.add(what, f"{stop} with {first}")

    def _place_stations(self, used: Sequence[str]) -> None:
        """A station without coordinates lies amid its stops."""
        unplaced = defaultdict(list)
        for stop in used:
            if self.stations[stop].lat is None:
                unplaced[self.stations[stop]].append(stop)
        for station, stops in unplaced.items():
            self._join(stops, station)
            if self.stations[stops[0]].lat is None:
                self._feed.notes.add("Stations whose coordinates are missing, 0,0 or unreadable", station.station)

    def _join(self, stops: Sequence[str], station: Station) -> None:
        """Give these stops one station in their middle, and so too all that shared a station with them."""
        places = [(own.lat, own.lon) for stop in stops if (own := self._own[stop]).lat is not None]
        if places:
            lat, lon = (round(fmean(values), 7) for values in zip(*places, strict=True))
            station = replace(station, lat=lat, lon=lon)
        earlier = {self.stations[stop].station for stop in stops}
        members = self._members[station.station] = [stop for name in earlier for stop in self._members.pop(name)]
        self.stations.update(dict.fromkeys(members, station))


def _position(lat: str, lon: str) -> tuple[float | None, float | None]:
    try:
        north, east = float(lat.replace(",", ".")), float(lon.replace(",", "."))
    except ValueError:
        return None, None
    # Exporters write 0,0 for a place that they do not know.
    return (north, east) if abs(north) <= 90 and abs(east) <= 180 and (north or east) else (None, None)
