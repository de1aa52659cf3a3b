"""Finding the call that a row of another file names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.railway.description import Call, stations_by_train


class CallIndex:
    """A timetable's calls by train. A look-up that fails raises an `InputError` with the cause and a suggestion."""

    def __init__(self, calls: Iterable[Call]) -> None:
        self._routes = stations_by_train(calls)
        self._places: dict[tuple[str, str], list[int]] = defaultdict(list)
        for train, route in self._routes.items():
            for place, station in enumerate(route):
                self._places[train, station].append(place)

    def route(self, train: str) -> list[str]:
        """A train's stations, in running order."""
        if train not in self._routes:
            raise InputError(f"the timetable has no train {quoted(train)}{suggest(train, self._routes)}")
        return self._routes[train]

    def next_station(self, train: str, station: str, call: int) -> str:
        """Where a train goes from a station. `call` counts its calls there, from 1."""
        route, place = self.route(train), self._place(train, station, call)
        if place == len(route) - 1:
            raise InputError(f"{train} ends at {station}, so it has no departure there; name a call that it leaves")
        return route[place + 1]

    def require_arrival(self, train: str, station: str, call: int) -> None:
        """Refuse a call that the train does not arrive at."""
        if self._place(train, station, call) == 0:
            again = len(self._places[train, station]) > 1
            remedy = "for its return, set from_call to 2" if again else "are from_train and to_train swapped?"
            raise InputError(f"{train} starts at {station}, so it has no arrival there; {remedy}")

    def require_run(self, train: str, one: str, other: str) -> None:
        """Refuse a train that does not run between two stations, in either direction."""
        route = self.route(train)
        beside = (route[max(place - 1, 0) : place + 2] for place in self._places.get((train, one), ()))
        if not any(other in stations for stations in beside):
            raise InputError(f"{train} has no run between {one} and {other}; name a train that uses this track")

    def _place(self, train: str, station: str, call: int) -> int:
        route = self.route(train)
        places = self._places.get((train, station))
        if not places:
            listed = ", ".join(route[:12]) + ", …" * (len(route) > 12)
            remedy = suggest(station, route) or f"; it calls at {listed}"
            raise InputError(f"{train} does not call at {quoted(station)}{remedy}")
        if call > len(places):
            raise InputError(f"{train} has no call {call} at {station}; count from 1 to {len(places)}")
        return places[call - 1]
