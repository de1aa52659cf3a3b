"""The one reader for tables that people save or type, and the writer that it undoes."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from railmpc.models.diagnostics import Faults, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import DASHES, Number, Parser, Seconds
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.headers import (
    Column,
    Header,
    find_header,
    has_header,
    implied_header,
    needed,
    place_columns,
    plain_name,
    unknown_columns,
)
from railmpc.models.formats.tables.texts import decode, read_bytes
from railmpc.models.formats.tables.workbooks import Workbook, is_workbook

__all__ = ["Column", "Row", "needed", "plain_name", "read_rows", "read_table", "table_text", "write_table"]

MAX_ROWS = 2_000_000
BLANKS = " \t\n\xa0\u2007\u2009\u200b\u202f\u3000"

_END = "\0"  # no decoded text holds it


class Row(NamedTuple):
    """A row's number in its file, from 1, and a value for each column that was asked for."""

    number: int
    values: tuple[Any, ...]
    sound: bool  # if not, its errors are noted and the values that failed are `None`


def read_rows(path: Path, columns: Sequence[Column], faults: Faults, sheet: str) -> Iterator[Row]:
    """The rows of a CSV file, gzipped or not, or of a workbook's sheet that is called `sheet` or has the columns."""
    return read_table(table_text(path, sheet, columns), columns, faults)


def table_text(path: Path, sheet: str, columns: Sequence[Column] = ()) -> str:
    """The text that `read_rows` gives to `read_table`."""
    data = read_bytes(path)
    if not is_workbook(data):
        return decode(data, str(path))
    return Workbook(data, str(path)).table(sheet, partial(has_header, columns))


def read_table(
    text: str, columns: Sequence[Column], faults: Faults, header_optional: bool = False, others_expected: bool = False
) -> Iterator[Row]:
    """The rows under the header. Errors in cells go to `faults`; a header that cannot be used raises at once.

    With `header_optional`, a table without one starts with `columns`, in their order. Other columns that hold
    anything are named in a warning after the last row, unless `others_expected`.
    """
    header = _header(text, columns, faults, header_optional)
    body = text[header.end :]
    placed = place_columns(header, columns, faults)
    places = [place for place, _ in placed]
    # A column repeats few values, so each is parsed once. That also lets equal names share their memory.
    readers = [
        (place, column, _with_decimal_mark(parse, place, body, header), dict[str, Any]())
        for (place, parse), column in zip(placed, columns, strict=True)
    ]
    others = set() if others_expected else set(range(len(header.names))) - set(places)
    empty = set(others)
    for number, cells in records(body, header, faults):
        values, sound = [], True
        for place, column, parse, parsed in readers:
            cell = cells[place]
            if cell not in parsed:
                try:
                    parsed[cell] = _value(cell.strip(BLANKS), column, parse)
                except InputError as error:
                    faults.add(number, f"{column.name} {error}")
                    sound = False
            values.append(parsed.get(cell))
        if empty:
            empty = {place for place in empty if not cells[place].strip(BLANKS)}
        yield Row(number, tuple(values), sound)
    if unknown := unknown_columns(header, columns, places, others - empty):
        faults.warn(None, unknown)


def write_table(names: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The text of a plain CSV file."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(chain([names], rows))
    return text.getvalue()


def _value(cell: str, column: Column, parse: Parser) -> Any:
    if cell and not (cell in DASHES and (column.parse is parse_clock or isinstance(column.parse, Number | Seconds))):
        return parse(cell)
    if column.filled:
        raise InputError("is empty; fill it in, or remove the row")
    return column.default


def _header(text: str, columns: Sequence[Column], faults: Faults, optional: bool) -> Header:
    header = find_header(text, columns)
    if text.count("\n", header.end if header else 0, len(text) - 1) >= MAX_ROWS:
        raise faults.fatal(None, f"it has more rows than the limit of {MAX_ROWS:,}; use a part of it")
    if optional and not (header and header.complete):
        return implied_header(text, columns)
    if header is None:
        wanted = ",".join(column.name for column in columns if column.required)
        cause = "no row names the columns" if text.strip() else "the file is empty"
        raise faults.fatal(1, f"{cause}; start it with the header {wanted}")
    return header


def records(body: str, header: Header, faults: Faults) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, padded with an empty cell at -1 for the columns that are absent."""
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
            if joined == _END or not joined.strip(BLANKS) or cells == header.names:
                continue
            if len(cells) > width and "".join(cells[width:]).strip(BLANKS):
                remedy = f"put quotes around a value that holds {quoted(header.delimiter)}, or name the column"
                faults.add(number, f"it has {len(cells)} cells and the header has {width}; {remedy}")
                continue
            yield number, cells[:width] + [""] * (1 + max(0, width - len(cells)))
    except csv.Error:
        raise faults.fatal(number + 1, 'a cell is far too long; look for a quote (") that is never closed') from None


def _with_decimal_mark(parse: Parser, place: int, body: str, header: Header) -> Parser:
    """The column's parser. Whether `1,250` is a fraction depends on how the column writes its other numbers."""
    if not isinstance(parse, Number) or parse.whole or place < 0:
        return parse
    cells: set[str] = set()
    if header.delimiter != "," or '"' in body:
        try:
            cells.update(row[place] for _, row in records(body, header, Faults("")))
        except InputError:
            return parse  # the reading proper meets the same errors, and reports them
    points, commas = (
        any(re.search(rf"(^\s*-?0{mark}|{mark}(\d\d?|\d{{4,}})\s*$)", cell) for cell in cells) for mark in (r"\.", ",")
    )
    marks = "." * (points or not commas) + "," * (commas or (header.delimiter == ";" and not points))
    return lambda cell: parse(cell, marks)
