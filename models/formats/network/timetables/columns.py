"""From the columns of a printed timetable to calls: which way each train runs, and when it passes a station."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

from railmpc.models.clock import DAY_S
from railmpc.models.diagnostics import Faults, listed
from railmpc.models.railway.description import Call


@dataclass
class PrintedCall:
    """A train at a station, as printed. `times` holds an `arrival`, a `departure`, both or neither."""

    row: int
    station: str
    times: dict[str, int] = field(default_factory=dict)
    passes: bool = False
    details: dict[str, Any] = field(default_factory=dict)  # further fields of its `Call`

    @property
    def arrival(self) -> int:
        return self.times.get("arrival", self.times.get("departure", 0))

    @property
    def departure(self) -> int:
        return self.times.get("departure", self.arrival)


def calls_of(
    columns: dict[str, list[PrintedCall]], lines: dict[str, str], faults: Faults
) -> Iterator[tuple[int, Call]]:
    """Each train's calls in running order, with their rows. Warnings name what had to be worked out."""
    routes = {train: _route(stops) for train, stops in columns.items()}
    if upwards := [train for train, route in routes.items() if _turn_if_upwards(route)]:
        faults.warn(None, f"trains that are read from the bottom up, since their times fall: {listed(upwards)}")
    if overnight := [train for train, route in routes.items() if _count_past_midnight(route)]:
        faults.warn(None, f"trains that are taken to run past midnight: {listed(overnight)}")
    running_s = {
        frozenset((a.station, b.station)): b.arrival - a.departure
        for route in routes.values()
        for a, b in pairwise(route)
        if a.times and b.times
    }
    if passed := [f"{train} at {stop.station}" for train, route in routes.items() for stop in route if not stop.times]:
        faults.warn(None, f"passing times that are estimated from the times before and after: {listed(passed)}")
    for train, route in routes.items():
        _estimate_passing(route, running_s)
        for stop in route:
            arrival, departure = (
                None if stop is route[0] else stop.arrival,
                None if stop is route[-1] else stop.departure,
            )
            yield stop.row, Call(train, stop.station, arrival, departure, lines[train], **stop.details)


def _route(stops: list[PrintedCall]) -> list[PrintedCall]:
    """The stations from the first time to the last, but for those that the train neither calls at nor passes."""
    timed = [place for place, stop in enumerate(stops) if stop.times]
    return [stop for stop in stops[timed[0] : timed[-1] + 1] if stop.times or stop.passes]


def _turn_if_upwards(route: list[PrintedCall]) -> bool:
    """A column is read in the direction in which its journey is shorter, as a step back takes nearly a day."""
    steps = [b - a for a, b in pairwise(stop.arrival for stop in route if stop.times)]
    if sum(step % DAY_S for step in steps) <= sum(-step % DAY_S for step in steps):
        return False
    route.reverse()
    for stop in route:
        if (stop.departure - stop.arrival) % DAY_S > DAY_S / 2:  # the labels are those of the other direction
            stop.times = {"arrival": stop.departure, "departure": stop.arrival}
    return True


def _count_past_midnight(route: list[PrintedCall]) -> bool:
    latest = days = 0
    for stop in route:
        for event in sorted(stop.times):
            days += stop.times[event] + days * DAY_S < latest - DAY_S / 2
            latest = stop.times[event] = stop.times[event] + days * DAY_S
    return days > 0


def _estimate_passing(route: list[PrintedCall], running_s: dict[frozenset[str], int]) -> None:
    """Share out the time between two stops as other trains do, or evenly if a section has no train with both times."""
    for first, last in pairwise([place for place, stop in enumerate(route) if stop.times]):
        shares = [running_s.get(frozenset((a.station, b.station)), 0) for a, b in pairwise(route[first : last + 1])]
        shares = shares if min(shares) > 0 else [1] * len(shares)
        start, end = route[first].departure, route[last].arrival
        for stop, share in zip(route[first + 1 : last], accumulate(shares), strict=False):
            stop.times["arrival"] = start + round((end - start) * share / sum(shares))
