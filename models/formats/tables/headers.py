"""A table's columns, and finding them in its header, however people have named them."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from railmpc.models.diagnostics import Faults, listed, one_slip_apart, quoted, suggest
from railmpc.models.formats.tables.cells import Parser, Seconds

DELIMITERS = ",;\t|"
TITLE_ROWS = 50

_SPARE_COLUMNS = 10
_UNITS = {"": None, "sec": 1, "secs": 1, "seconds": 1, "min": 60, "mins": 60, "minutes": 60}
_UNIT = re.compile(r"_(s|secs?|seconds|m|mins?|minutes)$")


class Column(NamedTuple):
    """What a table's column holds."""

    name: str
    parse: Parser
    required: bool = False  # the header must name it
    default: Any = None  # for an empty cell
    filled: bool = False  # no cell may be empty
    also: tuple[str, ...] = ()  # other names, which count where the header lacks `name`
    exact: bool = False  # a name that is only like this one is an unknown column, and no error


def needed(name: str, parse: Parser, *also: str) -> Column:
    """A column that every row must fill."""
    return Column(name, parse, required=True, filled=True, also=also)


class Header(NamedTuple):
    """The row that names a table's columns."""

    row: int
    end: int  # where the text goes on
    delimiter: str
    names: list[str]
    complete: bool  # it has every required column


def plain_name(name: str) -> str:
    """`delay_s` for `Delay (s)`."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def name_key(name: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return plain_name(name).replace("_", "")


def find_header(text: str, columns: Sequence[Column]) -> Header | None:
    """The row and the delimiter that give the most known names. Whatever stands above is a title."""
    known = {key: column.name for column in columns for key in _spellings(column)}
    required = {column.name for column in columns if column.required}
    best, best_score = None, (False, 0)
    for line in islice(re.finditer(r"[^\r\n]+", text), TITLE_ROWS):
        for delimiter in DELIMITERS:
            names = next(csv.reader([line[0][:100_000]], delimiter=delimiter, skipinitialspace=True))
            found = {known[key] for key in map(name_key, names) if key in known}
            if (score := (required <= found, len(found))) > best_score:
                row = text.count("\n", 0, line.start()) + 1
                best, best_score = Header(row, line.end() + 1, delimiter, names, score[0]), score
        if best_score[0] and best_score[1] > 1:
            break
    return best


def has_header(columns: Sequence[Column], text: str) -> bool:
    """Whether a text has a row with all the required columns."""
    header = find_header(text, columns)
    return header is not None and header.complete


def implied_header(text: str, columns: Sequence[Column]) -> Header:
    """The header of a table that has none, and starts with `columns` in their order."""
    delimiter = max(DELIMITERS, key=text[:10_000].count)
    return Header(0, 0, delimiter, [column.name for column in columns] + [""] * _SPARE_COLUMNS, True)


def place_columns(header: Header, columns: Sequence[Column], faults: Faults) -> list[tuple[int, Parser]]:
    """Where each column stands, or -1, and the parser for the unit that the header gives it."""
    keys = [name_key(name) for name in header.names]
    chosen = [next((key for key in _spellings(column) if key in keys), None) for column in columns]
    extra = [name.strip() for name, key in zip(header.names, keys, strict=True) if key and key not in chosen]
    places = []
    for column, key in zip(columns, chosen, strict=True):
        if key is None:
            places.append((-1, column.parse))
            if cause := _absence(column, extra):
                faults.add(header.row, cause)
            continue
        if keys.count(key) > 1:
            faults.add(header.row, f"the column {column.name} stands {keys.count(key)} times; keep one")
        unit_s = _spellings(column)[key]
        places.append((keys.index(key), column.parse if unit_s == 1 else partial(column.parse, unit_s=unit_s)))  # type: ignore[call-arg]
    faults.raise_any()
    return places


def unknown_columns(header: Header, columns: Sequence[Column], places: Sequence[int], filled: set[int]) -> str:
    """A sentence on the columns that are not read although they are among the `filled`, or nothing."""
    unread = [header.names[place].strip() or f"number {place + 1}" for place in sorted(filled - set(places))]
    if not unread:
        return ""
    absent = [column.name for column, place in zip(columns, places, strict=True) if place < 0]
    meant = [name for name in absent for written in unread if name_key(name.removesuffix("_s")) in name_key(written)]
    remedy = f"; did you mean '{meant[0]}'?" if meant else f"; the columns are {', '.join(c.name for c in columns)}"
    subject = f"the column {quoted(unread[0])} is" if len(unread) == 1 else f"the columns {listed(unread)} are"
    return f"{subject} not read{remedy}"


def _spellings(column: Column) -> dict[str, int | None]:
    """The keys that name a column, the best first, each with the seconds in its unit, or `None` if it gives none."""
    spellings: dict[str, int | None] = dict.fromkeys(map(name_key, (column.name, *column.also)), 1)
    if isinstance(column.parse, Seconds) and column.name.endswith("_s") and not column.exact:
        for unit, seconds in reversed(_UNITS.items()):
            spellings.setdefault(name_key(column.name[:-2] + unit), seconds)
    return spellings


def _absence(column: Column, extra: list[str]) -> str:
    """Why the table cannot be read without this column, if it cannot."""
    if not column.exact and (slip := next((name for name in extra if _misspells(name, column.name)), None)):
        # Passing over it as an extra column would put defaults in place of the user's values.
        unit = " (in seconds)" if column.name.endswith("_s") else ""
        return f"unknown column {quoted(slip)}; did you mean '{column.name}'{unit}? If not, rename it"
    if column.required:
        near = suggest(column.name, extra).replace("did you mean", "is it") or "; add it to the header"
        return f"the column {column.name} is missing{near}"
    return ""


def _misspells(written: str, name: str) -> bool:
    if name.endswith("_s") and name_key(_UNIT.sub("", plain_name(written))) == name_key(name[:-2]):
        return True
    a, b = name_key(written), name_key(name)
    # Changing one letter of a short word gives another word: line, link.
    return one_slip_apart(a, b) and (len(b) > 4 or len(a) != len(b) or sorted(a) == sorted(b))
