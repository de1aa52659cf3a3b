"""The printed layout: a column for each train, and a row or two for each station."""

from __future__ import annotations

import re
from collections.abc import Iterator, Set
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from railmpc.models.diagnostics import Faults, listed, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.network.columns import COLUMNS
from railmpc.models.formats.network.timetables.columns import PrintedCall, calls_of
from railmpc.models.formats.network.timetables.times import Times
from railmpc.models.formats.tables.cells import DASHES, text
from railmpc.models.formats.tables.headers import TITLE_ROWS, Header, name_key
from railmpc.models.formats.tables.tables import BLANKS, records
from railmpc.models.railway.description import Call

# The columns of a row for each call that may stand as labelled rows under a station.
_PARSERS = {column.name: column.parse for column in COLUMNS["timetable.csv"][5:]}
DETAILS = tuple(name for name in _PARSERS if name != "platform")
FREE_PASS = {"min_dwell_s": 0, "weight": 0.0}  # what a time in square brackets says

_LABELS = {
    **{name_key(name): name for name in DETAILS},
    **dict.fromkeys(("arr", "arrival", "arrive", "arrives", "an", "ank", "ankunft", "aankomst", "a"), "arrival"),
    **dict.fromkeys(("dep", "departure", "depart", "departs", "ab", "abf", "abfahrt", "vertrek"), "departure"),
    **dict.fromkeys(("dép", "d", "v", "p"), "departure"),
    **dict.fromkeys(("platform", "plat", "pl", "gleis", "spoor", "voie"), "platform"),
}
_LABELLED = re.compile(r"(.*?)[ ,]*(?:\b|\()((?i:arr|dep|arrival|departure)|an|ab|dép)\.?\)?")
_STATION_WORDS = {"station", "stations", "stationname", "stop", "stops", "bahnhof", "gare", "stationtrain"}
_TRAIN_WORDS = {"train", "trains", "trainno", "trainnumber", "zug", "zugnummer", "zugnr", "trein"}
# These mean trains too, but only in the corner: elsewhere `Service` or `Train name` heads a row of notes.
_TRAIN_CORNERS = {
    noun + number + plural
    for noun in ("train", "service", "trip", "headcode", "zug", "trein", "treno")
    for number in ("", "no", "nr", "num", "number", "nummer", "name", "id", "code")
    for plural in ("", "s")
}
_LINE_WORDS = {"line", "linie", "lijn", "ligne"}
_LISTED_AS, _FULL_NAME = "listedas", "fullname"
_DISTANCE_WORDS = {"km", "miles", "mile", "distance"}
_PASSES = {"|", "¦", "│", "i", "l", "x", "↓", "↑", "pass", "passes"}
_DOES_NOT_RUN = {"", *DASHES, ".", "..", "...", "....", "…", "·", "<", ">", "(", ")", "~", "≀"}
_TIME_LIKE = re.compile(r"[(\[]?([0-9]{1,3}[:.,hH ][0-9]{2}|0[0-9]{3}|[01][.,][0-9])")


class _PrintedRow(NamedTuple):
    number: int
    station: str
    label: str  # arrival, departure, the name of another column, or nothing
    cells: list[str]

    def is_about_trains(self) -> bool:
        """Whether it gives the trains' lines or their order, and is no station."""
        return not self.label and name_key(self.station) in {*_LINE_WORDS, _LISTED_AS}


def printed_calls(content: str, faults: Faults, known: Set[str], of_format_3: bool) -> list[tuple[int, Call]]:
    """Each call with its row, train by train, or nothing if the table is not in this layout.

    `known` are the names of the columns that the network's format has. In format 3, a sign for passing says
    that the call is no stop.
    """
    rows, times = _rows(content, faults), Times(content, printed=True)
    columns: dict[str, list[PrintedCall]] = {}
    lines: dict[str, str] = {}
    order: dict[str, str] = {}
    unread: list[str] = []
    for header, *body in _blocks(rows, times):
        _check_names(header, times, faults)
        # Words above or below the times are notes. Between them, they are more likely mistyped times.
        timed = [row.number for row in body if _has_times(row, times)] or [0]
        notes = [row for row in body if _is_note(row, timed[0] <= row.number <= timed[-1], known)]
        unread += [row.station or row.label for row in notes if any(row.cells)]
        body = [row for row in body if row not in notes]
        for place, name in enumerate(header.cells):
            stops = _stops(body, place, times, faults)
            for stop in (stop for stop in stops if stop.passes and of_format_3):
                stop.details.setdefault("stop", False)
            if not any(stop.times for stop in stops):
                unread += [name] if name else []
            elif not name or name in columns:
                cause = f"two columns are both called {quoted(name)}" if name else "a column of times has no name"
                faults.add(header.number, f"{cause}; head each column with the name of one train")
            else:
                columns[name] = stops
                said = {name_key(row.station): row.cells[place] for row in reversed(body) if row.is_about_trains()}
                order[name] = said.pop(_LISTED_AS, "")
                lines[name] = next(iter(said.values()), "")
    if faults.found_any():
        layout = "it is read as printed, with a column for each train"
        raise faults.fatal(None, f"{layout}, since no row is the header train,station,arrival,departure")
    if not columns:
        return []
    if unread:
        faults.warn(None, f"rows and columns that are not read: {listed(unread)}")
    if times.guess:
        faults.warn(None, times.guess)
    columns = dict(sorted(columns.items(), key=lambda item: (not order[item[0]], order[item[0]].zfill(9))))
    return [(row, _checked(call, row, faults)) for row, call in calls_of(columns, lines, faults)]


def _rows(content: str, faults: Faults) -> list[_PrintedRow]:
    """The rows from the header on, each split into its station, its label and the cells of the trains."""
    delimiter = max(",;\t", key=lambda mark: (content[:10_000].count(mark), mark))
    delimiter = delimiter if delimiter in content else "|"
    width = max(line.count(delimiter) for line in content.split("\n")) + 1
    table = [
        (number, [cell.strip(BLANKS) for cell in cells[:-1]])
        for number, cells in records(content, Header(0, 0, delimiter, [""] * width, True), faults)
    ]
    wide = [place for place, (_, cells) in enumerate(table[:TITLE_ROWS]) if any(cells[1:])]
    cornered = [place for place in wide if _STATION_WORDS.union(_TRAIN_WORDS) & set(map(name_key, table[place][1]))]
    cornered = cornered or [place for place in wide if name_key(table[place][1][0]) in _TRAIN_CORNERS]
    if not wide:
        return []
    table = table[(cornered or wide)[0] :]
    columns = [column for column in zip(*(cells for _, cells in table), strict=True) if any(column)]
    if distances := [column for column in columns if name_key(column[0]) in _DISTANCE_WORDS]:
        faults.warn(None, f"the column {quoted(distances[0][0])} is not read")
    columns = [column for column in columns if column not in distances and name_key(column[0]) != _FULL_NAME]
    numbers = [number for number, _ in table]
    if len(columns) < 2:
        return []
    if _trains_are_rows(columns, faults):
        columns, numbers = list(zip(*columns, strict=True)), [numbers[0]] * len(columns)
    labels = next(filter(_holds_labels, columns), None)
    if not (others := [column for column in columns if not _holds_labels(column)]):
        return []
    stations, *trains = others
    rows = []
    for place, (number, station) in enumerate(zip(numbers, stations, strict=True)):
        label = _LABELS.get(name_key(labels[place]), "") if labels else ""
        if label in ("", "platform") and _LABELS.get(name_key(station)) == "platform" and len(station) > 3:
            station, label = "", "platform"
        elif not label and (both := _LABELLED.fullmatch(station)):
            station, label = both[1], _LABELS[both[2].lower()]
        rows.append(_PrintedRow(number, station, label, [column[place] for column in trains]))
    return rows


def _trains_are_rows(columns: list[tuple[str, ...]], faults: Faults) -> bool:
    """A word in the corner may head the row or the column. Trains have numbers more often than stations do.

    Only a table with a word for trains in its corner is turned round. A warning says so, and also where a table that
    is not turned could be meant that way.
    """
    if any(map(_holds_labels, columns)):
        return False
    corner = name_key(columns[0][0])
    sides = [cell for cell in columns[0][1:] if cell], [column[0] for column in columns[1:]]
    down, across = (sum(bool(re.search(r"\d", name)) for name in names) / max(len(names), 1) for names in sides)
    if corner in _TRAIN_CORNERS and down > across:
        faults.warn(None, "the trains are taken to be the rows, and the stations the columns")
        return True
    if any(map(_LABELLED.fullmatch, sides[0])):
        return False
    if down > across or (corner not in _STATION_WORDS and (down == across or across <= 0.5)):
        remedy = "if it is the other way round, transpose the table"
        faults.warn(None, f"the trains are taken to be the columns, and the stations the rows; {remedy}")
    return False


def _check_names(header: _PrintedRow, times: Times, faults: Faults) -> None:
    """Without a row of names, the times at the first station would become the names, and that station would be lost."""
    if name_key(header.station) in _STATION_WORDS | _TRAIN_CORNERS or not _has_times(header, times):
        return
    remedy = "put a row with Station and the name of each train above the times"
    if header.station and any(":" in cell for cell in header.cells if _TIME_LIKE.match(cell)):
        raise faults.fatal(header.number, f"the trains have no names; {remedy}")
    faults.warn(header.number, f"this row is taken for the names of the trains; if it holds times, {remedy}")


def _holds_labels(column: tuple[str, ...]) -> bool:
    words = {name_key(cell) for cell in column[1:] if cell and cell != column[0]}
    return bool(words) and words <= _LABELS.keys() and name_key(column[0]) not in _STATION_WORDS


def _blocks(rows: list[_PrintedRow], times: Times) -> Iterator[list[_PrintedRow]]:
    """The tables that stand under each other, such as one for each direction. Each starts with its header."""
    block = rows[:1]
    for before, row in pairwise(rows):
        cornered = name_key(row.station) in _STATION_WORDS | _TRAIN_WORDS
        marks = _DOES_NOT_RUN if cornered else _PASSES | _DOES_NOT_RUN
        named = not row.label and any(cell.casefold() not in marks for cell in row.cells)
        apart = row.number > before.number + 1 and not (row.station and _has_times(row, times))
        if named and (cornered or apart or row.station == rows[0].station != ""):
            yield block
            block = []
        block.append(row)
    if block:
        yield block


def _has_times(row: _PrintedRow, times: Times) -> bool:
    """Where other times have a colon, a plain 101 is a train's number."""
    return any(_TIME_LIKE.match(cell) or (not times.has_colons and cell.isdecimal()) for cell in row.cells)


def _is_note(row: _PrintedRow, among_times: bool, known: Set[str]) -> bool:
    if row.label in _PARSERS:
        return ("board" if row.label == "stop" else row.label) not in known  # `stop` came with the same format
    marked = all(cell.casefold() in _PASSES | _DOES_NOT_RUN for cell in row.cells)
    return not (among_times or marked or row.label or row.is_about_trains())


def _stops(body: list[_PrintedRow], place: int, times: Times, faults: Faults) -> list[PrintedCall]:
    """What one column says of each station, from the top down."""
    stops: list[PrintedCall] = []
    for row in body:
        cell = row.cells[place]
        if row.is_about_trains():
            continue
        if not stops or row.station not in ("", stops[-1].station):
            stops.append(PrintedCall(row.number, row.station))
        stop = stops[-1]
        if cell.casefold() in _DOES_NOT_RUN:
            continue
        if row.label in _PARSERS and cell not in "|¦│↓↑" and (stop.times or cell.casefold() not in _PASSES):
            try:
                stop.details[row.label] = _PARSERS[row.label](cell)
            except InputError as error:
                faults.add(row.number, f"{row.label} {error}")
        elif cell.casefold() in _PASSES:
            stop.passes = True
        elif not stop.station or len(stop.times) == 2 or (row.label and row.label in stop.times):
            faults.add(row.number, f"{quoted(cell)} is one time too many for its station; name this row's station")
        else:
            try:
                label = row.label or ("departure" if "arrival" in stop.times else "arrival")
                stop.times[label] = times(cell.lstrip("([").rstrip(")]")) or 0
                stop.details |= FREE_PASS if cell.startswith("[") else {}
            except InputError as error:
                faults.add(row.number, f"{error}, or | where the train passes, or - where it does not run")
    return stops


def _checked(call: Call, row: int, faults: Faults) -> Call:
    try:
        names = {field: text(getattr(call, field)) for field in ("train", "station", "line")}
    except InputError as error:
        raise faults.fatal(row, str(error)) from None
    return replace(call, **names)  # type: ignore[arg-type]
