"""The JSON export of the Netzgrafik-Editor, checked and in seconds."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from railmpc.models.clock import DAY_S
from railmpc.models.diagnostics import Faults, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.texts import parse_json, read_text

HOUR_S = 3600
MAX_NAME_LENGTH = 200

# What the editor takes for a category that gives none.
_TURN_S, _HEADWAY_S, _FREIGHT_HEADWAY_S = 480, 120, 180
_FREIGHT = ("G", "GEX")

_Item = TypeVar("_Item")


class Node(NamedTuple):
    """A station or another point on the line. Transitions and connections are pairs of its ports."""

    station: str
    name: str
    position: tuple[float, float]  # in the drawing: to the right, and down
    has_ports: bool  # an export from another tool may leave them to the editor
    transitions: list[tuple[int, int, bool]]  # with whether the train passes without a stop
    connections: list[tuple[int, int]]
    connection_s: int
    min_dwell_s: dict[str, int]  # by a category's `stop_class`


class Category(NamedTuple):
    """A kind of train."""

    name: str
    stop_class: str
    turn_s: int
    headway_s: int
    has_defaults: bool  # the export leaves out one of these times


class Trainrun(NamedTuple):
    """A line, which runs every `interval_s`."""

    name: str
    category: Category
    interval_s: int
    offset_s: int
    one_way: bool
    part_time: bool


class End(NamedTuple):
    """One end of a section. Times are seconds past the hour; a one-way line need not have those of the way back."""

    node: int
    port: int | None
    arrival: int | None
    departure: int | None
    counted_departure: int | None  # from the start of the editor's day
    travel_s: int | None  # to the other end


class Section(NamedTuple):
    """A trainrun between two nodes, in both directions: from its source, `ends[0]`, and from its target."""

    trainrun: int
    ends: tuple[End, End]
    unnamed_stops: int


class Export(NamedTuple):
    """What an import needs of the file, by id."""

    nodes: dict[int, Node]
    trainruns: dict[int, Trainrun]
    sections: dict[int, Section]


class _Entry:
    """A JSON object, whose values are checked as they are taken."""

    def __init__(self, content: Any, path: str = "") -> None:
        if not isinstance(content, dict):
            raise InputError(f"{path.rstrip('.') or 'it'} must be an object")
        self._content, self._path = content, path

    def __contains__(self, key: str) -> bool:
        return self._content.get(key) is not None

    def entry(self, key: str) -> _Entry:
        return _Entry(self._take(key, (dict,), "an object", {}), f"{self._path}{key}.")

    def entries(self, key: str) -> list[_Entry]:
        listed = self._take(key, (list,), "a list", [])
        return [_Entry(item, f"{self._path}{key}[{place}].") for place, item in enumerate(listed)]

    def names(self) -> list[str]:
        return list(self._content)

    def id(self, key: str) -> int:
        return self._take(key, (int,), "a whole number")

    def number(self, key: str) -> float:
        return max(-1e15, min(self._take(key, (int, float), "a number", 0), 1e15))

    def flag(self, key: str) -> bool:
        return self._take(key, (bool,), "true or false", False)

    def text(self, key: str) -> str:
        typed = str(self._take(key, (str, int), "text", ""))
        if len(typed) > MAX_NAME_LENGTH:
            raise InputError(f"{self._path}{key} is longer than the limit of {MAX_NAME_LENGTH} characters")
        plain = "".join(" " if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in typed)
        return unicodedata.normalize("NFC", " ".join(plain.replace("\ufeff", "").split()))

    def seconds(self, key: str, least_s: int = 0, most_s: int = DAY_S) -> int:
        """The editor writes minutes, with fractions."""
        minutes = self._take(key, (int, float), "a number of minutes")
        if not least_s / 60 <= minutes <= most_s / 60:
            limits = f"from {least_s / 60:g} to {most_s / 60:g} minutes"
            raise InputError(f"{self._path}{key} is {quoted(minutes)}; it must be {limits}")
        return round(minutes * 60)

    def optional_seconds(self, key: str, least_s: int = 0, most_s: int = DAY_S) -> int | None:
        return self.seconds(key, least_s, most_s) if key in self else None

    def minute(self, key: str, needed: bool) -> int | None:
        """The seconds past the hour of an arrival or a departure."""
        return self.entry(key).seconds("time", -DAY_S) % HOUR_S if needed or "time" in self.entry(key) else None

    def refer(self, key: str, known: Mapping[int, object]) -> int:
        if self.id(key) not in known:
            raise InputError(f"{self._path}{key} is {quoted(self.id(key))}, and the file has none with that id")
        return self.id(key)

    def by_id(self, key: str, read: Callable[[_Entry], _Item], faults: Faults) -> dict[int, _Item]:
        """A list of objects that others refer to. The errors of all of them are raised together."""
        items: dict[int, _Item] = {}
        for entry in self.entries(key):
            try:
                if entry.id("id") in items:
                    raise InputError(f"{entry._path}id is {quoted(entry.id('id'))}, like that of an earlier one")
                items[entry.id("id")] = read(entry)
            except InputError as error:
                faults.add(None, str(error))
        faults.raise_any()
        return items

    def _take(self, key: str, kinds: tuple[type, ...], kind: str, default: Any = None) -> Any:
        value = self._content[key] if key in self else default
        if value is None:
            raise InputError(f"{self._path}{key} is missing")
        if type(value) is float and value.is_integer():
            value = int(value)
        if type(value) not in kinds:
            raise InputError(f"{self._path}{key} is {quoted(value)}; it must be {kind}")
        return value


def read_export(path: Path) -> Export:
    """Read an export, and check that what it refers to exists."""
    content, faults = parse_json(read_text(path), path), Faults(str(path))
    if not isinstance(content, dict) or not {"nodes", "trainruns", "trainrunSections", "metadata"} <= content.keys():
        cause = "it lacks nodes, trainruns, trainrunSections or metadata"
        raise faults.fatal(None, f"{cause}; use the Netzgrafik-Editor's export as JSON")
    try:
        top = _Entry(content)
        metadata = top.entry("metadata")
        categories = metadata.by_id("trainrunCategories", _category, faults)
        frequencies = metadata.by_id("trainrunFrequencies", _frequency, faults)
        hours = metadata.by_id("trainrunTimeCategories", _part_time, faults)
        nodes = top.by_id("nodes", _node, faults)
        trainruns = top.by_id("trainruns", lambda entry: _trainrun(entry, categories, frequencies, hours), faults)
        sections = top.by_id("trainrunSections", lambda entry: _section(entry, nodes, trainruns), faults)
    except InputError as error:
        faults.raise_any()
        raise faults.fatal(None, str(error)) from None
    return Export(nodes, trainruns, sections)


def _category(entry: _Entry) -> Category:
    turn_s, headway_s = entry.optional_seconds("minimalTurnaroundTime"), entry.optional_seconds("sectionHeadway")
    name, has_defaults = entry.text("shortName"), turn_s is None or headway_s is None
    if headway_s is None:
        headway_s = _FREIGHT_HEADWAY_S if name in _FREIGHT else _HEADWAY_S
    turn_s = _TURN_S if turn_s is None else turn_s
    return Category(name, entry.text("fachCategory"), turn_s, max(headway_s, 1), has_defaults)


def _frequency(entry: _Entry) -> tuple[int, int]:
    return entry.seconds("frequency", 60), entry.optional_seconds("offset") or 0


def _part_time(entry: _Entry) -> bool:
    return entry.text("linePatternRef") not in ("", "7/24") or bool(entry.entries("dayTimeInterval"))


def _node(entry: _Entry) -> Node:
    stops = entry.entry("trainrunCategoryHaltezeiten")
    usual = [name for name in stops.names() if not stops.entry(name).flag("no_halt")]
    return Node(
        station=entry.text("betriebspunktName") or entry.text("fullName") or f"node {entry.id('id')}"[:200],
        name=entry.text("fullName"),
        position=(entry.number("positionX"), entry.number("positionY")),
        has_ports=bool(entry.entries("ports")),
        transitions=[
            (t.id("port1Id"), t.id("port2Id"), t.flag("isNonStopTransit")) for t in entry.entries("transitions")
        ],
        connections=[(link.id("port1Id"), link.id("port2Id")) for link in entry.entries("connections")],
        connection_s=entry.optional_seconds("connectionTime") or 0,
        min_dwell_s={name: stops.entry(name).optional_seconds("haltezeit") or 0 for name in usual},
    )


def _trainrun(
    entry: _Entry, categories: dict[int, Category], frequencies: dict[int, tuple[int, int]], hours: dict[int, bool]
) -> Trainrun:
    category = categories[entry.refer("categoryId", categories)]
    interval_s, offset_s = frequencies[entry.refer("frequencyId", frequencies)]
    part_time = "trainrunTimeCategoryId" in entry and hours.get(entry.id("trainrunTimeCategoryId"), False)
    name = entry.text("name")
    name = name if name.startswith(category.name) else category.name + name
    one_way = entry.text("direction").lower() == "one_way"
    return Trainrun(name or "line", category, interval_s, offset_s, one_way, part_time)


def _section(entry: _Entry, nodes: dict[int, Node], trainruns: dict[int, Trainrun]) -> Section:
    trainrun = entry.refer("trainrunId", trainruns)
    returns = not trainruns[trainrun].one_way
    back = "backwardTravelTime" if "backwardTravelTime" in entry else "travelTime"
    ends = []
    for side, travel, leaves, arrives in (("source", "travelTime", True, returns), ("target", back, returns, True)):
        departure = entry.entry(f"{side}Departure")
        ends.append(
            End(
                node=entry.refer(f"{side}NodeId", nodes),
                port=entry.id(f"{side}PortId") if f"{side}PortId" in entry else None,
                arrival=entry.minute(f"{side}Arrival", arrives),
                departure=entry.minute(f"{side}Departure", leaves),
                counted_departure=departure.optional_seconds("consecutiveTime", -30 * DAY_S, 30 * DAY_S),
                travel_s=entry.entry(travel).optional_seconds("time"),
            )
        )
    return Section(trainrun, (ends[0], ends[1]), entry.id("numberOfStops") if "numberOfStops" in entry else 0)
