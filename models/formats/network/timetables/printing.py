"""Laying a timetable out as it is printed, so that `printed.py` reads the same calls back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

from railmpc.models.clock import clock
from railmpc.models.formats.network.timetables.printed import DETAILS, FREE_PASS
from railmpc.models.railway.description import Call, calls_by_train, stops
from railmpc.models.railway.network import Network

MOST_TRAINS = 1000  # in one table

Cell = str | float | timedelta
_Column = list[Call | None]  # a train's call in each station of its table
_PLAIN = Call("", "", None, None)


class PrintRow(NamedTuple):
    """A row of a printed table. `kind` is `header`, `times`, or `detail` for what only a program needs."""

    kind: str
    station: str
    label: str
    cells: Sequence[Cell]


def printed_tables(network: Network) -> list[list[PrintRow]]:
    """A table for each way and direction, with the trains in the order of time."""
    trains = calls_by_train(network.calls)
    is_stop = dict(zip(network.calls, stops(network), strict=True))
    tables = []
    for stations, members in _ways(trains):
        columns = _in_order_of_time([_column(trains[train], stations) for train in members])
        tables += [(stations, columns[first : first + MOST_TRAINS]) for first in range(0, len(columns), MOST_TRAINS)]
    order = [next(filter(None, column)).train for _, columns in tables for column in columns]
    # The order of the trains settles ties in timetable order.
    listed = {train: number for number, train in enumerate(trains, 1) if order != list(trains)}
    return [list(_rows(stations, columns, is_stop, listed)) for stations, columns in tables]


def _ways(trains: dict[str, list[Call]]) -> list[tuple[tuple[str, ...], list[str]]]:
    """The longest routes, each with the trains whose stations it has in their order."""
    routes = defaultdict(list)
    for train, calls in trains.items():
        routes[tuple(call.station for call in calls)].append(train)
    ways: dict[tuple[str, ...], list[str]] = {}
    for route in sorted(routes, key=len, reverse=True):
        way = next((way for way in ways if _follows(route, way)), route)
        ways.setdefault(way, []).extend(routes[route])
    return list(ways.items())


def _follows(route: Sequence[str], way: Sequence[str]) -> bool:
    ahead = iter(way)
    return all(station in ahead for station in route)


def _column(calls: list[Call], stations: Sequence[str]) -> _Column:
    ahead = calls[::-1]
    return [ahead.pop() if ahead and ahead[-1].station == station else None for station in stations]


def _in_order_of_time(columns: list[_Column]) -> list[_Column]:
    """By when each train would have left the top of the table, going at the mean pace of the others."""
    from_top = [0.0]
    for row in range(1, len(columns[0])):
        runs = [_time(b) - _time(a) for a, b in (column[row - 1 : row + 1] for column in columns) if a and b]
        from_top.append(from_top[-1] + sum(runs) / len(runs))
    return sorted(
        columns, key=lambda own: next(_time(call) - at for call, at in zip(own, from_top, strict=True) if call)
    )


def _time(call: Call) -> int:
    return call.arrival or 0 if call.departure is None else call.departure


def _rows(
    stations: Sequence[str], columns: list[_Column], is_stop: dict[Call, bool], listed: dict[str, int]
) -> Iterator[PrintRow]:
    firsts = [next(filter(None, column)) for column in columns]
    yield PrintRow("header", "Station", "", [call.train for call in firsts])
    if any(call.line for call in firsts):
        yield PrintRow("header", "Line", "", [call.line for call in firsts])
    if listed:
        yield PrintRow("detail", "Listed as", "", [listed[call.train] for call in firsts])
    for station, calls in zip(stations, zip(*columns, strict=True), strict=True):
        present = [call for call in calls if call]
        arrives = any(call.arrival is not None and call.arrival != call.departure for call in present)
        leaves = any(call.departure is not None for call in present)
        name = station
        for label, event in [("arr", "arrival")] * arrives + [("dep", "departure")] * leaves:
            cells = [_time_cell(call, getattr(call, event), is_stop[call]) if call else "" for call in calls]
            yield PrintRow("times", name, label, cells)
            name = ""
        if any(call.platform for call in present):
            yield PrintRow("times", "", "platform", [call.platform if call else "" for call in calls])
        for detail in DETAILS:
            values = [_detail_cell(call, detail) if call else "" for call in calls]
            if any(value != "" for value in values):
                yield PrintRow("detail", "", detail, values)


def _is_free_pass(call: Call) -> bool:
    return call.arrival == call.departure and all(getattr(call, name) == value for name, value in FREE_PASS.items())


def _time_cell(call: Call, time: int | None, is_stop: bool) -> Cell:
    if time is None:
        return ""
    if _is_free_pass(call):
        return f"[{clock(time)}]"
    return timedelta(seconds=time) if is_stop else f"({clock(time)})"


def _detail_cell(call: Call, detail: str) -> Cell:
    value: Cell | None = getattr(call, detail)
    if value is None or value == getattr(_PLAIN, detail) or (detail in FREE_PASS and _is_free_pass(call)):
        return ""
    return str(value).lower() if isinstance(value, bool) else value
