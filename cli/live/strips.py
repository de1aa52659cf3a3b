"""The busiest routes as strips of text, with the trains on them."""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from railmpc.cli.live.positions import Position, platforms_in_use, positions, turning_short
from railmpc.cli.live.text import delay_style, shortened
from railmpc.models.railway.control import Observation
from railmpc.models.railway.incidents import Closure
from railmpc.models.railway.network import Network
from railmpc.simulator.step import Step
from railmpc.studies.plots.routes import busiest_routes, importance_of_stations, station_names

_MOST_ROUTES = 12
_LONGEST_NAME = 18


class Signs(NamedTuple):
    """The letters of a strip."""

    track: str
    station: str
    closed: str
    right: str
    left: str
    turn: str


UNICODE, ASCII = Signs("─", "○", "╳", "►", "◄", "↺"), Signs("-", "o", "X", ">", "<", "U")


class Strip(NamedTuple):
    """A route's name, its lines, and what the less common signs in them mean."""

    heading: str
    lines: list[Text]
    key: Text


class _Route(NamedTuple):
    stations: list[str]
    names: list[str]
    by_importance: list[int]
    single: list[bool]  # of each section
    platforms: list[int]  # of each station


class _Row:
    """A line that is written to at any column. A wide letter's second column is empty."""

    def __init__(self, width: int) -> None:
        self.cells = [(" ", "")] * width

    def put(self, column: int, text: str, style: str = "") -> None:
        for letter in text:
            if not cell_len(letter):
                self.cells[column - 1] = (self.cells[column - 1][0] + letter, style)
            for part in (letter, "")[: cell_len(letter)]:
                self.cells[column], column = (part, style), column + 1

    def label(self, middle: int, text: str, style: str) -> None:
        """Write text around a column, unless that would touch other text."""
        start = max(0, min(middle - cell_len(text) // 2, len(self.cells) - cell_len(text)))
        near = self.cells[max(0, start - 1) : start + cell_len(text) + 1]
        if cell_len(text) <= len(self.cells) and set(near) == {(" ", "")}:
            self.put(start, text, style or "none")

    def text(self) -> Text:
        return Text.assemble(*self.cells)


def strips(step: Step, width: int, height: int, signs: Signs) -> list[Strip]:
    """As many routes as fit in `height` lines with their headings, and at least one. Closed tracks come first."""
    if (seen := step.observation) is None:
        return []
    closures = [incident for incident in step.incidents if isinstance(incident, Closure)]
    routes = [route for route in _routes(seen.network) if 2 * len(route.stations) <= width]
    routes.sort(key=lambda route: not any({one.origin, one.destination} <= set(route.stations) for one in closures))
    least = 4 + seen.network.rules.has_platforms
    named = height >= least + 2
    trains, occupied, turning = positions(step, seen), _occupied(seen), turning_short(seen)
    return [
        _Drawing(route, width, signs).strip(trains, closures, occupied, turning, named)
        for route in routes[: max(1, height // (least + 2 * named))]
    ]


class _Drawing:
    """Trains to the right use the upper track, and those to the left the lower. Single track is the upper alone."""

    def __init__(self, route: _Route, width: int, signs: Signs) -> None:
        self.route, self.width, self.signs = route, width, signs
        self.columns = [1 + at * (width - 3) // (len(route.stations) - 1) for at in range(len(route.stations))]
        self.tracks, self.labels = (_Row(width), _Row(width)), (_Row(width), _Row(width))
        self.key: dict[str, str] = {}

    def strip(
        self,
        trains: list[Position],
        closures: list[Closure],
        occupied: Counter[str] | None,
        turning: Counter[str],
        named: bool,
    ) -> Strip:
        self._lay_track(closures)
        for station, column in zip(self.route.stations, self.columns, strict=True):
            if turning[station]:
                self.tracks[0].put(column, self.signs.turn, "bold magenta")
                self.key[f"{self.signs.turn} turns short"] = "magenta"
        self._place(trains)
        rows = [self.labels[0], *self.tracks, self.labels[1]] if named else [*self.tracks]
        rows += [self._station_names()] + ([] if occupied is None else [self._platforms(occupied)])
        key = Text("  ").join(Text(words, style) for words, style in self.key.items())
        return Strip(f"{self.route.names[0]} to {self.route.names[-1]}", [row.text() for row in rows], key)

    def _lay_track(self, closures: list[Closure]) -> None:
        closed = {(one.origin, one.destination) for one in closures}
        closed |= {(one.destination, one.origin) for one in closures if one.both_ways}
        sections = zip(pairwise(self.route.stations), pairwise(self.columns), self.route.single, strict=True)
        for ends, (near, far), single in sections:
            shut = [ends in closed, ends[::-1] in closed]
            for row, is_shut in zip(self.tracks, [any(shut)] if single else shut, strict=False):
                sign, style = (self.signs.closed, "red") if is_shut else (self.signs.track, "dim")
                row.put(near, sign * (far - near), style)
                for column in (near, far):
                    row.put(column, self.signs.station, "dim")
            if any(shut):
                self.key[f"{self.signs.closed} closed"] = "red"

    def _place(self, trains: list[Position]) -> None:
        sections = {ends: at for at, ends in enumerate(pairwise(self.route.stations))}
        placed = []
        for train in trains:
            rightward = (train.origin, train.destination) in sections
            at = sections.get((train.origin, train.destination), sections.get((train.destination, train.origin)))
            if at is None:
                continue
            start, end = self.columns[at : at + 2][:: 1 if rightward else -1]
            way, column = 1 if rightward else -1, start
            if train.done is not None:
                column += way + round(train.done * (end - start - 2 * way))
            diverted = train.done is not None and (train.wrong_way or train.other_track)
            lower = not self.route.single[at] and rightward == (diverted and train.wrong_way)
            style = "bold " + (delay_style(train.delay_s) or "green")
            if diverted:
                style = "bold magenta reverse"
                self.key["wrong side" if train.wrong_way else "other track"] = "magenta reverse"
            self.tracks[lower].put(column, self.signs.right if rightward else self.signs.left, style)
            placed.append((train, lower, column))
        names = shortened((train.train for train, *_ in placed), _LONGEST_NAME)
        for train, lower, column in reversed(placed):
            late = f" +{train.delay_s // 60}" * (train.delay_s >= 60)
            self.labels[lower].label(column, names[train.train] + late, delay_style(train.delay_s))

    def _station_names(self) -> _Row:
        row, route = _Row(self.width), self.route
        room = self.width // len(route.stations)
        # A short code is what orders and incidents use, and fits where a name does not.
        coded = max(map(cell_len, route.names)) >= room > max(map(cell_len, route.stations))
        coded &= not any(letter.isdigit() for station in route.stations for letter in station)
        names = route.stations if coded else route.names
        short = shortened(names, max(room - 1, min(_LONGEST_NAME, self.width // 7)))
        for at in route.by_importance:
            row.label(self.columns[at], short[names[at]], "cyan")
        return row

    def _platforms(self, occupied: Counter[str]) -> _Row:
        row, route = _Row(self.width), self.route
        for at in sorted(route.by_importance, key=lambda at: not occupied[route.stations[at]]):
            if total := route.platforms[at]:
                used = occupied[route.stations[at]]
                row.label(self.columns[at], f"{used}/{total}", "yellow" if used >= total else "" if used else "dim")
                self.key["platforms in use/all"] = "dim"
        return row


def _occupied(seen: Observation) -> Counter[str] | None:
    return platforms_in_use(seen) if seen.network.rules.has_platforms else None


@lru_cache(maxsize=1)
def _routes(network: Network) -> list[_Route]:
    single: dict[frozenset[str], bool] = {}
    for track in network.tracks:
        ends = frozenset((track.origin, track.destination))
        single[ends] = track.single and ends not in single
    platforms: dict[str, set[str]] = defaultdict(set)
    for rows in (network.calls, network.platforms):
        for row in rows:
            platforms[row.station] |= {row.platform} - {""}
    return [
        _Route(
            stations,
            station_names(network, stations),
            importance_of_stations(network.runs, stations),
            [single.get(frozenset(ends), False) for ends in pairwise(stations)],
            [len(platforms[station]) for station in stations],
        )
        for stations in busiest_routes(network.runs, _MOST_ROUTES)
    ]
