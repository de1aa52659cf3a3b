"""The tables of a GTFS feed, in a zip or a folder, read a row at a time so that only what is selected takes memory."""

from __future__ import annotations

import csv
import io
import lzma
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from operator import itemgetter
from pathlib import Path, PurePosixPath
from typing import IO

from railmpc.models.diagnostics import InputWarning, quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.tables import COLUMNS, LONG_TABLES, NEEDED_TABLES, meant_table
from railmpc.models.formats.imported import Notes
from railmpc.models.formats.tables.cells import MAX_NAME_LENGTH
from railmpc.models.formats.tables.code_pages import code_page, guess_code_page, stated_code_page
from railmpc.models.formats.tables.texts import is_damaged_utf8, unicode_encoding

MOST_BYTES = 10 * 10**9  # of the tables that are read, unpacked
MOST_PACKING = 100  # unpacked size over packed size, for a table of more than `SMALL_BYTES`
SMALL_BYTES = 50 * 10**6
MOST_ROWS = 10_000_000  # of each table but the `LONG_TABLES`
LONGEST_LINE = 100_000
LATEST_HOUR = 240

_PART_BYTES = 2**22
# zipfile raises RuntimeError for a password or an unknown compression.
_DAMAGE = (OSError, EOFError, RuntimeError, UnicodeError, csv.Error, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_QUOTED = re.compile(r'"[^"]*"')
_TIME = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?")


class Feed:
    """A feed that has the tables an import needs, within the limits on size. Its readers add to `notes`."""

    def __init__(self, source: Path, encoding: str | None = None) -> None:
        self._code_page = code_page(encoding) if encoding else None
        self.source = source
        self.notes = Notes()
        self._table = self._text = ""
        self._line = 0
        if not source.exists():
            raise InputError(f"{source} does not exist: give a GTFS feed's zip file or folder")
        try:
            self._members = self._in_folder() if source.is_dir() else self._in_zip()
        except _DAMAGE as error:
            raise InputError(f"{source} cannot be read ({error}): give a GTFS feed's zip file or folder") from None
        if missing := [name for name in NEEDED_TABLES if name not in self]:
            raise InputError(" ".join([f"{source} is not a GTFS feed: it has no {', '.join(missing)}.", *self.notes]))

    def __contains__(self, table: str) -> bool:
        return table in self._members

    def rows(self, table: str, required: Sequence[str], optional: Sequence[str] = ()) -> Iterator[tuple[str, ...]]:
        """These columns of each row, stripped. A table that is absent or empty has no rows."""
        if table not in self:
            return
        self._table, self._line = table, 0
        try:
            encoding = self._encoding(table)
            with self._open(table) as file, io.TextIOWrapper(file, encoding, "replace", newline="") as text:
                lines = self._lines(text, MOST_BYTES if table in LONG_TABLES else MOST_ROWS)
                heading = next((line for line in lines if line.strip()), "")
                if not heading:
                    return
                delimiter = max(",;\t", key=heading.count)
                header = [name.strip(' "\ufeff').lower() for name in heading.strip("\r\n ").split(delimiter)]
                self._check_header(header, required, optional)
                # A column that is absent reads the padding.
                pick = itemgetter(*(header.index(name) if name in header else -1 for name in (*required, *optional)))
                padding = [""] * (len(header) + 1)
                for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
                    if len(row) != len(header):
                        self._check_length(row, header, spaced=f"{delimiter} " in heading)
                    if any(cells := tuple(map(str.strip, pick(row + padding)))):
                        yield cells
        except _DAMAGE as error:
            raise self.error(f"the file is damaged ({error}). Download or export it again") from None

    @property
    def row(self) -> str:
        """The row that was read last, as in `stops.txt, row 4`."""
        return f"{self._table}, row {self._line}" if self._line else self._table

    def error(self, cause: str) -> InputError:
        """An error about the row that was read last."""
        return InputError(f"{self.source / self.row}: {cause}")

    def note_repeat(self) -> None:
        """Note that the row that was read last says the same as an earlier one."""
        self.notes.add("Rows that repeat an earlier one, and count once", self.row)

    def _check_header(self, header: list[str], required: Sequence[str], optional: Sequence[str]) -> None:
        if missing := [name for name in required if name not in header]:
            raise self.error(f"the header has no column {', '.join(missing)}, which GTFS requires")
        if repeated := [name for name in (*required, *optional) if header.count(name) > 1]:
            raise self.error(f"the header has the column {repeated[0]} twice. Keep one")
        known = COLUMNS[self._table]
        for name in header:
            if name and name not in known:
                hint = suggest(name, (other for other in optional if other not in header)).removeprefix("; ")
                case = f"{quoted(name)} in {self._table}{f' ({hint})' if hint else ''}"
                self.notes.add("Unknown columns, which are not read", case)

    def _check_length(self, row: list[str], header: list[str], spaced: bool) -> None:
        """A row of another length than its header is read only if nothing shows that its cells have shifted."""
        if any("\n" in cell.rstrip() for cell in row):
            raise self.error("a quote above this row is not closed, so several rows read as one")
        if not any(cell.strip() for cell in row):
            return
        if len(row) < len(header):
            if any(header[len(row) :]):
                self.notes.add("Rows with fewer cells than their header, whose last cells count as empty", self.row)
            return
        # The cells that a comma in a text pushes over the end may be empty, but the space after it gives it away.
        comma_in_text = not spaced and re.search(r"\w, \w", _QUOTED.sub("", self._text))
        if comma_in_text or any(cell.strip() for cell in row[len(header) :]):
            raise self.error(
                f"the row has {len(row)} cells and the header {len(header)}. Put a text that holds a comma in quotes"
            )
        self.notes.add("Rows with more cells than their header, whose empty last cells are not read", self.row)

    def _lines(self, text: IO[str], most: int) -> Iterator[str]:
        while line := text.readline(LONGEST_LINE):
            self._line, self._text = self._line + 1, line
            if len(line) == LONGEST_LINE:
                raise self.error(f"the row is longer than the limit of {LONGEST_LINE:,} characters")
            if self._line > most:
                raise self.error(f"the table is longer than the limit of {most:,} rows")
            if not line.isascii():
                line = unicodedata.normalize("NFC", line)
                if "\ufffd" in line:
                    self.notes.add("Rows with damaged letters, which are shown as \ufffd", self.row)
            yield line

    def _encoding(self, table: str) -> str:
        """All tables that are not Unicode are taken to be in one code page. The names of the stops show it best."""
        with self._open(table) as file:
            if (wide := unicode_encoding(file.read(200))) not in (None, "utf-8"):
                return str(wide)
        if not (sample := self._not_utf8(table)):
            return "utf-8-sig"
        self._code_page = self._code_page or stated_code_page()
        if not self._code_page:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", InputWarning)
                sample = self._not_utf8("stops.txt") + b"\n" + sample
                self._code_page = guess_code_page(sample, self.source.name or str(self.source), "--encoding {}")
            for warning in caught:
                self.notes.say(f"{warning.message}.")
        self.notes.add(f"Tables read as {self._code_page}", table)
        return self._code_page

    def _not_utf8(self, table: str) -> bytes:
        """The first part of a table that is in a code page. Empty if the table is UTF-8, whole or damaged."""
        with self._open(table) as file:
            while part := file.read(_PART_BYTES) + file.readline(LONGEST_LINE):
                if not unicode_encoding(part) and not is_damaged_utf8(part):
                    return part
        return b""

    @contextmanager
    def _open(self, table: str) -> Iterator[IO[bytes]]:
        member = self._members[table]
        if self.source.is_dir():
            with (self.source / member).open("rb") as file:
                yield file
        else:
            with zipfile.ZipFile(self.source) as archive, archive.open(member) as packed:
                yield packed

    def _in_folder(self) -> dict[str, str]:
        paths = [path for pattern in ("*", "*/*") for path in self.source.glob(pattern) if path.is_file()]
        members = self._find_tables([path.relative_to(self.source).as_posix() for path in paths])
        self._check_size(sum((self.source / member).stat().st_size for member in members.values()))
        return members

    def _in_zip(self) -> dict[str, str]:
        with zipfile.ZipFile(self.source) as archive:
            members = self._find_tables(archive.namelist())
            entries = [archive.getinfo(member) for member in members.values()]
        # zipfile never gives more than an entry declares, so the declared sizes can be trusted.
        self._check_size(sum(entry.file_size for entry in entries))
        for entry in entries:
            if entry.file_size > max(SMALL_BYTES, MOST_PACKING * entry.compress_size):
                raise InputError(
                    f"{self.source}: {entry.filename} unpacks to {entry.file_size / 1e6:,.0f} MB, too large for its "
                    f"packed size: the limit is {MOST_PACKING} times. If it is a real timetable, unzip it first"
                )
        return members

    def _find_tables(self, names: list[str]) -> dict[str, str]:
        """The tables beside the topmost stop_times.txt: many feeds are zipped with their folder."""
        paths = {PurePosixPath(name.replace("\\", "/").lower()): name for name in names}
        folders = sorted((len(path.parts), path.parent) for path in paths if path.name == "stop_times.txt")
        if len(folders) > 1 and folders[0][0] == folders[1][0]:
            raise InputError(
                f"{self.source} holds several feeds, such as {folders[0][1]} and {folders[1][1]}: give one"
            )
        folder = folders[0][1] if folders else PurePosixPath()
        tables = {table: paths[folder / table] for table in COLUMNS if folder / table in paths}
        for name in sorted(names):
            path = PurePosixPath(name.replace("\\", "/").lower())
            if path.parent == folder and tables.get(path.name, name) != name:
                raise InputError(f"{self.source} holds both {name} and {tables[path.name]}: keep one")
            if path.parent == folder and path.name not in tables and (meant := meant_table(path.name)):
                self.notes.add("Files that are not read, though named almost like a table", f"{quoted(name)} ({meant})")
        return tables

    def _check_size(self, size: int) -> None:
        if size > MOST_BYTES:
            raise InputError(
                f"{self.source} is too large: its tables hold {size / 1e9:,.1f} GB, and the limit is "
                f"{MOST_BYTES / 1e9:g} GB. Cut the feed down to the agencies that you need"
            )


@lru_cache(maxsize=2**17)
def feed_time(text: str) -> int | None:
    """`H:MM:SS` as seconds from the start of the service day; `None` if it is empty. Else raises `ValueError`."""
    if not text:
        return None
    if not (match := _TIME.fullmatch(text)) or int(match[1]) >= LATEST_HOUR:
        raise ValueError(f"{text!r} is not a time such as 08:05:00, before hour {LATEST_HOUR}")
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)


def feed_number(text: str) -> int | None:
    """A whole number from 0 up, which some feeds write as `3.0`; `None` if it is anything else."""
    digits = text.removesuffix(".0")
    return int(digits) if digits.isdecimal() and len(digits) < 19 else None


def feed_name(text: str) -> str:
    """A name on one line, and short enough for a network's files."""
    return " ".join(_CONTROL.sub(" ", text).split())[: MAX_NAME_LENGTH // 2].strip()
