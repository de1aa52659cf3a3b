"""Connections between the stops of trips, and between the trains that run them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from railmpc.models.formats.gtfs.portions import Place, Portions
from railmpc.models.formats.gtfs.trips import Stop
from railmpc.models.formats.imported import Notes
from railmpc.models.railway.description import Connection

BREAK_COST_S = 900
LEFT_OUT = "Turns and timed transfers left out, since the trips do not meet at one station in time"


class TripLink(NamedTuple):
    """A turn or a transfer. It holds the stops themselves, since routing changes their positions."""

    arrival: Stop
    departure: Stop
    min_s: int
    turn: bool

    @property
    def wait_s(self) -> int:
        """The time that the timetable gives it."""
        return self.departure.departure - self.arrival.arrival

    def is_possible(self) -> bool:
        """Whether its two trips meet at one station in time."""
        return self.arrival.station == self.departure.station and self.wait_s >= 0


def connections_of(links: Iterable[TripLink], portions: Portions, notes: Notes) -> tuple[Connection, ...]:
    """The rows of connections.csv, between the trains that carry the links' trips. Of two alike, the first counts."""
    rows: dict[tuple[Stop, Stop], Connection] = {}
    for link in links:
        feeder, onward = portions.arriving[link.arrival], portions.leaving[link.departure]
        carried = link._replace(arrival=feeder.stop, departure=onward.stop)
        case = f"{feeder.train.name} to {onward.train.name} at {feeder.stop.station}"
        if not carried.is_possible():
            notes.add(LEFT_OUT, case)
        elif feeder.train is not onward.train and (feeder.stop, onward.stop) not in rows:
            if carried.wait_s < link.min_s:
                notes.add("Turns and transfers cut to the time that the timetable gives them", case)
            rows[feeder.stop, onward.stop] = Connection(
                feeder.stop.station,
                feeder.train.name,
                onward.train.name,
                min(link.min_s, carried.wait_s),
                "turn" if link.turn else "transfer",
                None if link.turn else BREAK_COST_S,
                _call(feeder),
                _call(onward),
            )
    return tuple(rows.values())


def _call(place: Place) -> int:
    return [stop for stop in place.train.stops if stop.station == place.stop.station].index(place.stop) + 1
