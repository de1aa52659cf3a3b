"""Reading `demand.csv`: a row for each pair of stations, or a matrix with origins down and destinations across."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from railmpc.models.clock import clock
from railmpc.models.diagnostics import Faults
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.headers import DELIMITERS, TITLE_ROWS, Column, find_header
from railmpc.models.formats.tables.tables import BLANKS, read_table
from railmpc.models.railway.description import Demand, Description


def read_demand(
    text: str, faults: Faults, columns: Sequence[Column], network: Description, declared: bool
) -> tuple[Demand, ...]:
    """The demand in either layout. `network` has the stations, and `declared` says whether it states its format."""
    header = find_header(text, columns)
    across = None if header and header.complete else _row_of_stations(text, network)
    if not (header or across or declared):
        # Earlier releases passed over this file, so it may be a note of the user's.
        faults.warn(None, "it is not read, since it has neither the columns from, to and passengers nor is a matrix")
        return ()
    demand = tuple(_matrix(text, faults, columns, *across) if across else _listed(text, faults, columns))
    faults.raise_any()
    if not demand:
        faults.warn(None, "it has no passengers")
    return demand


def _listed(text: str, faults: Faults, columns: Sequence[Column]) -> Iterator[Demand]:
    for row in read_table(text, columns, faults):
        one = Demand(*row.values)
        if one.start is not None and one.end is not None and one.end < one.start:
            cause = f"it ends at {clock(one.end)}, before it starts at {clock(one.start)}"
            faults.add(row.number, f"{cause}; times count on past midnight, so 1:00 of the next day is 25:00")
        yield one


def _row_of_stations(text: str, network: Description) -> tuple[re.Match[str], str, list[str]] | None:
    """The first line in which most cells after the corner name stations, with its delimiter and its cells."""
    stations = {call.station for call in network.calls} | {row.name for row in network.stations if row.name}
    known = {name.casefold() for name in stations}
    for line in islice(re.finditer(r"[^\r\n]+", text), TITLE_ROWS):
        for delimiter in DELIMITERS:
            cells = _cells(line[0], delimiter)
            names = list(filter(None, cells[1:]))
            # A row such as `A,B,10` belongs to a list that lacks its header.
            if 2 * sum(name.casefold() in known for name in names) > len(names) and cells[0] not in stations:
                return line, delimiter, cells
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(BLANKS) for cell in cells]


def _matrix(
    text: str, faults: Faults, columns: Sequence[Column], line: re.Match[str], delimiter: str, cells: list[str]
) -> Iterator[Demand]:
    """The cells that hold passengers. The table reader gets a header of plain names in place of the stations.

    The origins are in the first column that has anything below the header.
    """
    origin, destination, passengers, *_ = columns
    below = (_cells(row[0], delimiter) for row in re.finditer(r"[^\r\n]+", text[line.end() :]))
    corner = min((next(place for place, cell in enumerate(row) if cell) for row in below if any(row)), default=0)
    names = [""] * corner + [origin.name, *(f"column {place}" for place in range(corner + 2, len(cells) + 1))]
    filled = [(name, cell) for name, cell in zip(names[corner + 1 :], cells[corner + 1 :], strict=True) if cell]
    try:
        stations = [destination.parse(cell) for _, cell in filled]
    except InputError as error:
        raise faults.fatal(text.count("\n", 0, line.start()) + 1, str(error)) from None
    table = "\n" * text.count("\n", 0, line.start()) + delimiter.join(names) + text[line.end() :]
    for row in read_table(table, [origin, *(Column(name, passengers.parse, exact=True) for name, _ in filled)], faults):
        start, *numbers = row.values
        yield from (Demand(start, end, number) for end, number in zip(stations, numbers, strict=True) if number)
