"""The one reader for tables that people save or type, and the writer that it undoes."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from railmpc.models.errors import InputError
from railmpc.models.faults import Faults, one_slip_apart, quoted, suggest
from railmpc.models.files.cells import Number, Parser

MAX_ROWS = 2_000_000

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 50
_SPARE_COLUMNS = 10
_BLANKS = " \t\n\xa0\u2007\u2009\u200b\u202f\u3000"
_END = "\0"  # no decoded text holds it
_UNIT = re.compile(r"_(s|secs?|seconds|m|mins?|minutes)$")


class Column(NamedTuple):
    """What a table's column holds."""

    name: str
    parse: Parser
    required: bool = False  # the header must name it
    default: Any = None  # for an empty cell
    filled: bool = False  # no cell may be empty


def needed(name: str, parse: Parser) -> Column:
    """A column that every row must fill."""
    return Column(name, parse, required=True, filled=True)


class Row(NamedTuple):
    """A row's number in its file, from 1, and a value for each column that was asked for."""

    number: int
    values: tuple[Any, ...]
    sound: bool  # if not, its errors are noted and the values that failed are `None`


class _Header(NamedTuple):
    row: int
    end: int  # where the text goes on
    delimiter: str
    names: list[str]


def read_table(text: str, columns: Sequence[Column], faults: Faults, header_optional: bool = False) -> Iterator[Row]:
    """The rows under the header. Errors in cells go to `faults`; a header that cannot be used raises at once.

    With `header_optional`, a table without one starts with `columns`, in their order.
    """
    if text.count("\n") > MAX_ROWS + _TITLE_ROWS:
        raise faults.fatal(None, f"it has more rows than the limit of {MAX_ROWS:,}; use a part of it")
    header = _find_header(text, columns, faults, header_optional)
    body = text[header.end :]
    # A column repeats few values, so each is parsed once. That also lets equal names share their memory.
    readers = [
        (place, column, _parser(column, place, body, header), dict[str, Any]())
        for place, column in zip(_places(header, columns, faults), columns, strict=True)
    ]
    for number, cells in _records(body, header, faults):
        values, sound = [], True
        for place, column, parse, parsed in readers:
            cell = cells[place]
            if cell not in parsed:
                try:
                    parsed[cell] = _value(cell.strip(_BLANKS), column, parse)
                except InputError as error:
                    faults.add(number, f"{column.name} {error}")
                    sound = False
            values.append(parsed.get(cell))
        yield Row(number, tuple(values), sound)


def write_table(names: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The text of a plain CSV file."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(chain([names], rows))
    return text.getvalue()


def plain_name(name: str) -> str:
    """`delay_s` for `Delay (s)`."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def _key(name: str) -> str:
    return plain_name(name).replace("_", "")


def _value(cell: str, column: Column, parse: Parser) -> Any:
    if cell:
        return parse(cell)
    if column.filled:
        raise InputError("is empty; fill it in, or remove the row")
    return column.default


def _find_header(text: str, columns: Sequence[Column], faults: Faults, optional: bool) -> _Header:
    """The row and the delimiter that give the most known names. Whatever stands above is a title."""
    required = {_key(column.name) for column in columns if column.required}
    known = {_key(column.name) for column in columns}
    best, best_score = None, (False, 0)
    for line in islice(re.finditer(r"[^\r\n]+", text), _TITLE_ROWS):
        for delimiter in _DELIMITERS:
            names = next(csv.reader([line[0][:100_000]], delimiter=delimiter, skipinitialspace=True))
            found = known.intersection(map(_key, names))
            if (score := (required <= found, len(found))) > best_score:
                row = text.count("\n", 0, line.start()) + 1
                best, best_score = _Header(row, line.end() + 1, delimiter, names), score
        if best_score[0] and best_score[1] > 1:
            break
    if optional and not best_score[0]:
        delimiter = max(_DELIMITERS, key=text[:10_000].count)
        return _Header(0, 0, delimiter, [column.name for column in columns] + [""] * _SPARE_COLUMNS)
    if best is None:
        wanted = ",".join(column.name for column in columns if column.required)
        cause = "no row names the columns" if text.strip() else "the file is empty"
        raise faults.fatal(1, f"{cause}; start it with the header {wanted}")
    return best


def _places(header: _Header, columns: Sequence[Column], faults: Faults) -> list[int]:
    """Where each column stands. An absent one gets -1, the empty cell that `_records` adds to each row."""
    keys = [_key(name) for name in header.names]
    known = {_key(column.name) for column in columns}
    extra = [name.strip() for name, key in zip(header.names, keys, strict=True) if key and key not in known]
    causes = []
    for column in columns:
        times = keys.count(_key(column.name))
        if times > 1:
            causes.append(f"the column {column.name} stands {times} times; keep one")
        elif times == 0 and (slip := next((name for name in extra if _misspells(name, column.name)), None)):
            # Passing over it as an extra column would silently put defaults in place of the user's values.
            unit = " (in seconds)" if column.name.endswith("_s") else ""
            causes.append(f"unknown column {quoted(slip)}; did you mean '{column.name}'{unit}? If not, rename it")
        elif times == 0 and column.required:
            near = suggest(column.name, extra).replace("did you mean", "is it") or "; add it to the header"
            causes.append(f"the column {column.name} is missing{near}")
    for cause in causes:
        faults.add(header.row, cause)
    faults.raise_any()
    return [keys.index(_key(column.name)) if _key(column.name) in keys else -1 for column in columns]


def _misspells(written: str, name: str) -> bool:
    if name.endswith("_s") and _key(_UNIT.sub("", plain_name(written))) == _key(name[:-2]):
        return True
    a, b = _key(written), _key(name)
    # Changing one letter of a short word gives another word: line, link.
    return one_slip_apart(a, b) and (len(b) > 4 or len(a) != len(b) or sorted(a) == sorted(b))


def _records(body: str, header: _Header, faults: Faults) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, padded to one cell more than the header has."""
    width = len(header.names)
    lines = chain((line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", body)), ["\n", _END])
    number = header.row
    try:
        for number, cells in enumerate(
            csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True), header.row + 1
        ):
            joined = "".join(cells)
            if joined.endswith(_END) and joined != _END:
                raise faults.fatal(number, 'a quote (") is opened and never closed; remove or close it')
            if joined == _END or not joined.strip(_BLANKS) or cells == header.names:
                continue
            if len(cells) > width and "".join(cells[width:]).strip(_BLANKS):
                remedy = f"put quotes around a value that holds {quoted(header.delimiter)}, or name the column"
                faults.add(number, f"it has {len(cells)} cells and the header has {width}; {remedy}")
                continue
            yield number, cells[:width] + [""] * (1 + max(0, width - len(cells)))
    except csv.Error:
        raise faults.fatal(number + 1, 'a cell is far too long; look for a quote (") that is never closed') from None


def _parser(column: Column, place: int, body: str, header: _Header) -> Parser:
    """The column's parser. Whether `1,250` is a fraction depends on how the column writes its other numbers."""
    parse = column.parse
    if not isinstance(parse, Number) or parse.whole or place < 0:
        return parse
    cells: set[str] = set()
    if header.delimiter != "," or '"' in body:
        try:
            cells.update(row[place] for _, row in _records(body, header, Faults("")))
        except InputError:
            return parse  # the reading proper meets the same errors, and reports them
    points, commas = (
        any(re.search(rf"(^\s*-?0{mark}|{mark}(\d\d?|\d{{4,}})\s*$)", cell) for cell in cells) for mark in (r"\.", ",")
    )
    marks = "." * (points or not commas) + "," * (commas or (header.delimiter == ";" and not points))
    return lambda cell: parse(cell, marks)
