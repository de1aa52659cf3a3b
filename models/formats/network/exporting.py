"""A network as a printed timetable, in a workbook or a CSV file."""

from __future__ import annotations

import csv
import io
import tomllib
import warnings
from collections.abc import Iterable, Sequence
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

from railmpc.models.clock import clock
from railmpc.models.diagnostics import InputWarning, listed
from railmpc.models.errors import InputError
from railmpc.models.formats.network.columns import COLUMNS, SETTINGS_FILE, TIMEZONE_COMMENT, network_texts
from railmpc.models.formats.network.reading import network_from_texts
from railmpc.models.formats.network.timetables.printing import Cell, printed_tables
from railmpc.models.formats.tables.cells import spreadsheet_safe, text
from railmpc.models.formats.tables.tables import write_table
from railmpc.models.railway.description import calls_by_train
from railmpc.models.railway.network import Network
from railmpc.models.saving import replacing

_Rows = list[tuple[str, list[Cell]]]  # each with its kind


def export_timetable(network: Network, path: str | PathLike[str]) -> None:
    """Write the timetable with a column for each train, as `.xlsx` or `.csv`.

    The workbook has a sheet for each other table too, so `load_network` reads the whole network from it. The CSV file
    can take the place of `timetable.csv`.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".xlsx", ".csv"):
        raise InputError(f"cannot write {path}: end the name of a printed timetable with .xlsx or .csv")
    rows = _with_stations(network)
    width = max(len(cells) for _, cells in rows)
    header, *body = ([*map(_written, cells), *[""] * (width - len(cells))] for _, cells in rows)
    table = write_table(header, body)
    with replacing(path) as temporary:
        if suffix == ".csv":
            temporary.write_bytes(table.encode("utf-8" if table.isascii() else "utf-8-sig"))
        else:
            temporary.write_bytes(_workbook(network, rows))
    _check_read_back(network, table, path)


def _with_stations(network: Network) -> _Rows:
    """The tables under each other. A column of full names is there only if some station has one."""
    names = {row.station: row.name for row in network.stations if row.name not in ("", row.station)}
    rows: _Rows = []
    for table in printed_tables(network):
        for row in table:
            name = "Full name" if row is table[0] else names.get(row.station, "") if row.label else ""
            rows.append((row.kind, [row.station, *[name] * bool(names), row.label, *row.cells]))
        rows.append(("gap", []))
    return rows[:-1]


def _written(cell: Cell) -> str:
    if isinstance(cell, timedelta):
        return clock(cell.total_seconds())
    return spreadsheet_safe(cell) if isinstance(cell, str) else str(cell).removesuffix(".0")


def _check_read_back(network: Network, table: str, path: str | PathLike[str]) -> None:
    """A name can look like a part of the layout, as a train called `km` does."""
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            read = calls_by_train(network_from_texts({"timetable.csv": table}).calls)
    except InputError:
        read = {}
    if lost := [train for train, calls in calls_by_train(network.calls).items() if read.get(train) != calls]:
        cause = f"railmpc would not read these trains back as they are: {listed(lost)}"
        warnings.warn(f"{path}: {cause}; keep the network's folder too", InputWarning, stacklevel=3)


def _workbook(network: Network, rows: _Rows) -> bytes:
    import xlsxwriter

    data, texts = io.BytesIO(), network_texts(network)
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        sheet = _sheet(book, "timetable", rows)
        labels = rows[0][1].index("")
        sheet.freeze_panes(0, labels + 1)
        sheet.repeat_columns(0, labels)
        sheet.set_landscape()
        sheet.set_h_pagebreaks([number + 1 for number, (kind, _) in enumerate(rows) if kind == "gap"])
        settings = tomllib.loads(texts.pop(SETTINGS_FILE).replace(TIMEZONE_COMMENT, "timezone = "))
        _sheet(book, "settings", [("", [key, text(value)]) for key, value in settings.items()])
        for file in (file for file in texts if file != "timetable.csv"):
            header, *body = csv.reader(io.StringIO(texts[file]))
            is_text = {column.name: column.parse is text for column in COLUMNS[file]}
            typed = [("", _typed(cells, [is_text[name] for name in header])) for cells in body]
            _sheet(book, Path(file).stem, [("header", [*header]), *typed]).freeze_panes(1, 0)
    return data.getvalue()


def _typed(cells: Iterable[str], is_text: Sequence[bool]) -> list[Cell]:
    """A row of a CSV table, with its numbers as numbers."""
    return [
        float(cell) if not as_text and cell.lstrip("-").replace(".", "", 1).isdecimal() else text(cell)
        for cell, as_text in zip(cells, is_text, strict=True)
    ]


def _sheet(book: Any, name: str, rows: _Rows) -> Any:
    """Add a sheet. Each text is written as a string, so that no name becomes a formula, a link or a number."""
    sheet = book.add_worksheet(name)
    first_train = rows[0][1].index("") + 1 if name == "timetable" else max(len(cells) for _, cells in rows)
    styles = {
        (is_header, of_train): book.add_format(
            {"align": "right" if of_train else "left"} | ({"bold": True, "bg_color": "#DDE5EE"} if is_header else {})
        )
        for is_header in (False, True)
        for of_train in (False, True)
    }
    minutes, seconds = (book.add_format({"num_format": code}) for code in ("[h]:mm", "[h]:mm:ss"))
    widths: dict[int, int] = {}
    for number, (kind, cells) in enumerate(rows):
        if kind == "detail":
            sheet.set_row(number, None, None, {"level": 1, "hidden": True})
        for place, cell in enumerate(cells):
            style = styles[kind == "header", place >= first_train]
            widths[place] = max(widths.get(place, 0), len(_written(cell)))
            if isinstance(cell, timedelta):
                sheet.write_number(number, place, cell / timedelta(days=1), seconds if cell.seconds % 60 else minutes)
            elif not isinstance(cell, str):
                sheet.write_number(number, place, cell, style)
            elif cell:
                sheet.write_string(number, place, spreadsheet_safe(cell) if cell.startswith("'") else cell, style)
            elif kind == "header":
                sheet.write_blank(number, place, None, style)
    for place, width in widths.items():
        sheet.set_column(place, place, min(width, 40) + 2)
    return sheet
