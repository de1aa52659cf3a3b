"""Excel and OpenDocument workbooks. A sheet becomes the text of a CSV file, so that one reader serves both."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from typing import Any

from railmpc.models.diagnostics import InputWarning, listed, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.appearance import Appearance, Place, appearances, column_number

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
MAX_CELLS = 50_000_000
MAX_UNPACKED_BYTES = 1_000_000_000

_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A spreadsheet keeps 25:10 as 1:10 on the day after its day zero. Workbooks from a Mac may count from 1904.
_DAY_ZERO, _MAC_DAY_ZERO = datetime(1899, 12, 31), datetime(1904, 1, 1)
_ISO_DURATION = re.compile(r"(-?)P(?:([0-9]{1,5})D)?T([0-9]{1,6})H([0-9]{1,2})M([0-9]{1,2}(?:\.[0-9]+)?)S")
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>')
_NO_RESULT = re.compile(rb'<c r="(\w+)"(?![^>]* t="str")[^>/]*><f[ >][^<]*</f>(?:<v ?/>|<v></v>|</c>)')


def is_workbook(data: bytes) -> bool:
    """Whether a file starts as a workbook does. So does any zip archive."""
    return data.startswith(_MARKS)


class Workbook:
    """The bytes of a workbook. `sheets` names those of its sheets that hold anything."""

    def __init__(self, data: bytes, file: str) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.file = file
        with self._reading():
            archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            if archive:
                _inspect(archive, file)
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            self._sheets = {name: sheet for name in names if (sheet := book.get_sheet_by_name(name)).height}
            self._appearances = appearances(archive) if archive else {}
        self._hidden = {sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
        self.sheets = list(self._sheets)

    def text(self, sheet: str) -> str:
        """A sheet as CSV, with its rows at their own numbers. Times are `H:MM` or `H:MM:SS`, and dates `YYYY-MM-DD`."""
        with self._reading():
            values = self._sheets[sheet].to_python(skip_empty_area=False)
            merged = self._sheets[sheet].merged_cell_ranges or ()
        shown = self._appearances.get(sheet)
        rows = [[_cell(value, (r, c), shown) for c, value in enumerate(row)] for r, row in enumerate(values)]
        for (row, column), error in shown.failed.items() if shown else ():
            if row < len(rows):
                rows[row][column : column + 1] = [error]
        for (top, left), (bottom, _) in [*merged, *(shown.merged if shown else ())]:
            for cells in rows[top + 1 : bottom + 1]:  # a cell merged downwards speaks for each of its rows
                cells[left : left + 1] = rows[top][left : left + 1]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        return unicodedata.normalize("NFC", text.getvalue().replace("\0", "").replace("\r", ""))

    def choose(self, wanted: str, fits: Callable[[str], bool], among: Sequence[str]) -> str:
        """The sheet of this name, or else the only one `among` these, or the only visible one that `fits`."""
        if not self.sheets:
            raise InputError(f"{self.file}: the workbook is empty")
        found = [sheet for sheet in among if sheet.strip().casefold() == wanted] or list(among)
        if len(found) > 1:
            found = [sheet for sheet in found if fits(self.text(sheet))] or found
            found = [sheet for sheet in found if sheet not in self._hidden] or found
        if len(found) != 1:
            sheets = listed(self.sheets, 10)
            raise InputError(f"{self.file} has the sheets {sheets}; name the one to read {quoted(wanted)}")
        return found[0]

    def table(self, wanted: str, fits: Callable[[str], bool]) -> str:
        """The text of the sheet that `choose` gives. A warning names the others, unless it has the `wanted` name."""
        sheet = self.choose(wanted, fits, self.sheets)
        if len(self.sheets) > 1 and sheet.strip().casefold() != wanted:
            others = listed([other for other in self.sheets if other != sheet])
            warnings.warn(f"{self.file}: sheets that are not read: {others}", InputWarning, stacklevel=2)
        return self.text(sheet)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, InputWarning, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # the reader is in Rust, and its panics are no `Exception`
            remedy = "save it again as .xlsx with no password, or save the sheet as CSV"
            raise InputError(f"{self.file} cannot be read as a workbook ({quoted(error)}); {remedy}") from None


def _inspect(archive: zipfile.ZipFile, file: str) -> None:
    """Find what the reader would not report: a sheet too large for memory, and formulas that it takes for empty."""
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"{file} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB; use a part of it")
    failed = []
    for name in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            continue
        xml = archive.read(name)
        if b"</f>" in xml:
            failed += _NO_RESULT.findall(xml)
        if not re.search(rb'<dimension ref="(\w+:)?[A-Z]\d+"', xml[:2000]):  # 26 columns are within the limit
            places = _FILLED_CELL.findall(xml) or [(b"A", b"1")]
            column = max((column for column, _ in places), key=lambda letters: (len(letters), letters))
            if (column_number(column.decode()) + 1) * int(places[-1][1]) > MAX_CELLS:
                cause = f"a sheet reaches to column {column.decode()} and row {places[-1][1].decode()}"
                raise InputError(f"{file}: {cause}, past the limit of {MAX_CELLS:,} cells; clear any stray cell")
    if failed:
        cause = f"formulas that were never calculated are read as empty cells: {len(failed)}"
        warnings.warn(f"{file}: {cause}, the first in {failed[0].decode()}", InputWarning, stacklevel=2)


def _cell(value: Any, place: Place, shown: Appearance | None) -> str:
    if isinstance(value, str):
        if not (long := _ISO_DURATION.fullmatch(value)):  # how a time from 24:00 on comes from OpenDocument
            return value
        days, hours, minutes, seconds = (float(part or 0) for part in long.groups()[1:])
        value = timedelta(days, hours=hours, minutes=minutes, seconds=seconds) * (-1 if long[1] else 1)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.15g}".zfill(shown.digits.get(place, 0) if shown else 0)
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    elif isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time())
    if isinstance(value, datetime):
        if value.year > _MAC_DAY_ZERO.year:
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds").removesuffix(" 00:00:00")
        value -= _MAC_DAY_ZERO if value >= _MAC_DAY_ZERO else _DAY_ZERO
    if isinstance(value, timedelta):
        whole = abs(round(value.total_seconds()))
        written = f"{'-' * (value.days < 0)}{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"
        # Where the format is not known, 4:00:00 is more likely a typed 4:00 than a duration of four hours.
        no_seconds = place in shown.no_seconds if shown else whole >= 3600
        return written.removesuffix(":00") if no_seconds else written
    return str(value)
