"""Which of a feed's routes to import."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed import Feed, feed_name, feed_number

# The basic route types of GTFS, then the extended ones.
MODES = {
    "rail": (2, *range(100, 118)),
    "tram": (0, 5, *range(900, 907)),
    "metro": (1, 12, *range(400, 406)),
    "bus": (3, 11, *range(200, 210), *range(700, 717), 800),
    "ferry": (4, 1000, 1200),
    "funicular": (7, 1400),
}


_BUS_WORDS = re.compile(r"\b(\w*bus|buses|sev|\w*ersatzverkehr|replacement|autocar|sostitutiv\w)\b", re.IGNORECASE)


class Route(NamedTuple):
    """A row of routes.txt."""

    route_type: int
    short: str
    long: str
    agency: str


class FeedRoutes(NamedTuple):
    """A feed's routes, and which of them are wanted."""

    rows: dict[str, Route]  # all of them, by route_id
    lines: dict[str, str]  # the line of each route of the wanted agencies and names, whatever its mode
    types: set[int]  # the wanted route types
    agencies: dict[str, tuple[str, str]]  # the name and web address of each agency_id

    def looks_like_bus(self, route: str) -> bool:
        """Whether a rail route is named like a bus."""
        row = self.rows[route]
        return row.route_type in MODES["rail"] and bool(_BUS_WORDS.search(f"{row.short} {row.long}"))


def select_routes(feed: Feed, modes: Sequence[str], agencies: Sequence[str], routes: Sequence[str]) -> FeedRoutes:
    """Agencies and routes go by id or by name, and none means all."""
    types = {route_type for mode in modes for route_type in _route_types(mode)}
    known = {
        row[0]: (row[1], row[2]) for row in feed.rows("agency.txt", (), ("agency_id", "agency_name", "agency_url"))
    }
    agency_names = {agency: name for agency, (name, _) in known.items()}
    rows = _read_routes(feed, next(iter(agency_names)) if len(agency_names) == 1 else "")
    operators = {route: (row.agency, agency_names.get(row.agency, "")) for route, row in rows.items()}
    names = {route: (route, row.short, row.long) for route, row in rows.items()}
    _check_known(feed, "agency", "agency.txt", agencies, set(chain(*operators.values())))
    _check_known(feed, "route", "routes.txt", routes, set(chain(*names.values())))
    lines = {
        route: line
        for route, line in _line_names(rows).items()
        if _among(operators[route], agencies) and _among(names[route], routes)
    }
    return FeedRoutes(rows, lines, types, known)


def nothing_selected(feed: Feed, routes: FeedRoutes, modes: Sequence[str]) -> InputError:
    """The error for a selection that has no trip."""
    found = {routes.rows[route].route_type for route in routes.lines}
    if found & routes.types:
        return InputError(" ".join([f"{feed.source / 'trips.txt'} has no trip of the selected routes.", *feed.notes]))
    others = sorted({mode_of(route_type) for route_type in found})
    remedy = f"Ask for what it has: --mode {' --mode '.join(others)}" if others else "Select fewer things at once"
    selected = " among those selected" if len(routes.lines) < len(routes.rows) else ""
    return InputError(f"{feed.source} has no {' or '.join(modes)} route{selected}. {remedy}")


def mode_of(route_type: int) -> str:
    """What `--mode` calls a route type."""
    return next((mode for mode in MODES if route_type in MODES[mode]), str(route_type))


def agency_timezone(feed: Feed) -> str | None:
    """The zone of the feed's times. GTFS requires all agencies to have the same."""
    zones = Counter(
        feed_name(row[0]) for row in feed.rows("agency.txt", (), ("agency_timezone", "agency_id")) if row[0]
    )
    chosen = max(sorted(zones), key=zones.__getitem__, default=None)
    for zone in sorted(zones.keys() - {chosen}):
        feed.notes.add(f"Time zones of agencies whose times are taken to be in {chosen}", zone)
    return chosen or None


def _read_routes(feed: Feed, only_agency: str) -> dict[str, Route]:
    rows: dict[str, Route] = {}
    columns = ("agency_id", "route_short_name", "route_long_name")
    for route, route_type, agency, short, long in feed.rows("routes.txt", ("route_id", "route_type"), columns):
        if (number := feed_number(route_type)) is None:
            raise feed.error(f"route_type must be a number, such as 2 for rail, not {route_type!r}")
        row = Route(number, short, long, agency or only_agency)
        if route in rows:
            feed.note_repeat()
        if rows.setdefault(route, row) != row:
            raise feed.error(f"each route needs a route_id of its own, and {quoted(route)} is not one")
    return rows


def _line_names(rows: Mapping[str, Route]) -> dict[str, str]:
    """A route's short name, or its long name where the short one does not tell it from another route of its type.

    Long names of the same words, such as `Ash - Bay` and `Bay - Ash`, are the two directions of one line.
    """
    meanings: dict[tuple[int, str], set[frozenset[str]]] = defaultdict(set)
    for row in rows.values():
        if row.long:
            meanings[row.route_type, row.short].add(_words(row.long))
    spelling: dict[tuple[str, frozenset[str]], str] = {}
    for row in sorted(rows.values(), key=lambda row: row.long):
        spelling.setdefault((row.short, _words(row.long)), row.long)
    lines = {}
    for route, row in rows.items():
        ambiguous = row.short and row.long and len(meanings[row.route_type, row.short]) > 1
        lines[route] = feed_name(spelling[row.short, _words(row.long)] if ambiguous else row.short or row.long or route)
    return lines


def _words(name: str) -> frozenset[str]:
    return frozenset(re.findall(r"\w+", name.casefold()))


def _route_types(mode: str) -> Sequence[int]:
    if (number := feed_number(mode)) is not None:
        return (number,)
    if mode.lower() not in MODES:
        raise InputError(f"there is no mode {mode!r}: take {', '.join(MODES)} or the number of a route_type")
    return MODES[mode.lower()]


def _among(names: Iterable[str], wanted: Collection[str]) -> bool:
    return not wanted or any(name in wanted for name in names)


def _check_known(feed: Feed, what: str, table: str, wanted: Iterable[str], known: set[str]) -> None:
    for name in wanted:
        if name not in known:
            remedy = suggest(name, known - {""}) or f"; see {table}"
            raise InputError(f"{feed.source} has no {what} with the id or name {quoted(name)}{remedy}")
