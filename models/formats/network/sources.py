"""Finding a network's tables: the files in a folder, or the sheets of a workbook. All else that is there is named."""

from __future__ import annotations

import csv
import io
import json
import re
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from railmpc.models.diagnostics import Faults, InputWarning, listed, one_slip_apart, quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.network.columns import COLUMNS, FILES, SETTINGS, SETTINGS_FILE
from railmpc.models.formats.tables.code_pages import code_page, guess_code_page, stated_code_page
from railmpc.models.formats.tables.headers import has_header, name_key, plain_name
from railmpc.models.formats.tables.texts import decode, is_damaged_utf8, read_bytes, unicode_encoding
from railmpc.models.formats.tables.workbooks import SUFFIXES, Workbook, is_workbook

_TIMETABLE = "timetable.csv"
_SHEETS = {file.partition(".")[0]: file for file in FILES} | {"settings": SETTINGS_FILE}
_TABLE_LIKE = ("csv", "tsv", "tab", "txt", "toml", "gz", "numbers", *(suffix[1:] for suffix in SUFFIXES))
_ENCODING = re.compile(rb"""(?im)(?:^|\r)\s*["']?encoding["']?\s*=\s*["']?([^"'#\r\n]*)""")


class Source(NamedTuple):
    """The text of one of a network's files, and what messages call the place that it came from."""

    text: str
    place: str


def folder_sources(folder: Path, names: list[str], needs_timetable: bool = True) -> dict[str, Source]:
    """A folder's tables, by the name of their CSV file. Names may be in any case, as on Windows."""
    paths = _paths(folder, names)
    contents = {file: read_bytes(path) for file, path in paths.items()}
    page = _code_page({paths[file]: data for file, data in contents.items()}, contents.get(SETTINGS_FILE, b""), folder)
    sources: dict[str, Source] = {}
    sheets: dict[str, Source] = {}
    for file, data in contents.items():
        if not is_workbook(data):
            sources[file] = Source(decode(data, str(paths[file]), page), str(paths[file]))
        elif file in (_TIMETABLE, SETTINGS_FILE):
            sheets |= workbook_sources(Workbook(data, str(paths[file])), file)
        else:
            book = Workbook(data, str(paths[file]))
            sources[file] = Source(book.table(Path(file).stem, partial(has_header, COLUMNS[file])), book.file)
    for file in sources.keys() & sheets.keys():
        _warn(f"{sheets[file].place} is not read, since there is {paths[file].name}")
    sources = sheets | sources
    others = [name for name in names if folder / name not in paths.values()]
    if needs_timetable and _TIMETABLE not in sources:
        near = suggest(_TIMETABLE, others).replace("did you mean", "should it be made from")
        if books := [name for name in others if name.lower().endswith(SUFFIXES)]:
            near = f"; to read a workbook, name it in place of the folder: {folder / books[0]}"
        feed = "; this looks like a GTFS feed, so use `railmpc import gtfs`" if "stop_times.txt" in others else ""
        raise InputError(f"{folder / _TIMETABLE} is missing{feed or near or '; a network needs this file'}")
    for name in others:
        if (meant := _meant(name)) and meant not in sources:
            _warn(f"{folder / name} is not read; did you mean to save it as {meant}?")
        elif meant and name.partition(".")[0].lower() == Path(meant).stem:
            _warn(f"{folder / name} is not read, since there is {Path(sources[meant].place).name}")
    return sources


def workbook_sources(book: Workbook, main: str = _TIMETABLE) -> dict[str, Source]:
    """A workbook's tables, by the name of their CSV file. If no sheet has the name of `main`, another may hold it."""
    sheets: dict[str, str] = {}
    for sheet in book.sheets:
        file = _SHEETS.get(name_key(re.sub(r"(?i)\.(csv|toml)$", "", sheet)))
        if file and sheets.setdefault(file, sheet) != sheet:
            raise InputError(f"{book.file} has both the sheets {listed([sheets[file], sheet])}; keep one")
    others = [sheet for sheet in book.sheets if sheet not in sheets.values()]
    if main not in sheets and not (main == SETTINGS_FILE and _TIMETABLE in sheets):
        sheets[main] = book.choose(Path(main).stem, _has_calls, others)
        others.remove(sheets[main])
    if others:
        _warn(
            f"{book.file}: sheets that are not read: {listed(others)}; the sheets of a network are {', '.join(_SHEETS)}"
        )
    sources = {file: Source(book.text(sheet), f"{book.file}, sheet {quoted(sheet)}") for file, sheet in sheets.items()}
    if SETTINGS_FILE in sources:
        sources[SETTINGS_FILE] = _settings(sources[SETTINGS_FILE])
    return sources


def _has_calls(text: str) -> bool:
    return has_header(COLUMNS[_TIMETABLE], text) or len(re.findall(r"[0-9]:[0-5][0-9]", text[:100_000])) > 1


def _paths(folder: Path, names: list[str]) -> dict[str, Path]:
    """The file for each table: the plain one, or else a gzipped one or a workbook."""
    paths: dict[str, Path] = {}
    for file in FILES:
        packed = {Path(file).stem + suffix for suffix in SUFFIXES} | ({f"{file}.gz"} if file in COLUMNS else set())
        found = _among(names, {file})
        # Beside timetable.csv, network.xlsx is what the tables were saved from.
        if not found and not (file == SETTINGS_FILE and _among(names, {_TIMETABLE})):
            found = _among(names, packed)
        if len(found) > 1:
            raise InputError(f"{folder} holds both {found[0]} and {found[1]}; keep one")
        if found:
            paths[file] = folder / found[0]
    return paths


def _among(names: Iterable[str], wanted: set[str]) -> list[str]:
    return [name for name in names if name.lower() in wanted]


def _code_page(contents: dict[Path, bytes], settings: bytes, folder: Path) -> str | None:
    """One code page for all the files that need one, so that a name is the same in each."""
    wide = (unicode_encoding(settings) or "").startswith(("utf-16", "utf-32"))
    if stated := _ENCODING.search(
        decode(settings, str(folder / SETTINGS_FILE)).encode() if wide else settings.lstrip(b"\xef\xbb\xbf")
    ):
        try:
            return code_page(stated[1].decode("ascii", "replace"))
        except InputError as error:
            raise InputError(f"{folder / SETTINGS_FILE}: encoding {error}") from None
    legacy = {
        path: data
        for path, data in contents.items()
        if not (is_workbook(data) or unicode_encoding(data) or b"\0" in data or is_damaged_utf8(data))
    }
    if not legacy:
        return None
    setting = f'encoding = "{{}}" in {SETTINGS_FILE}'
    return stated_code_page() or guess_code_page(b"\n".join(legacy.values()), str(next(iter(legacy))), setting)


def _settings(sheet: Source) -> Source:
    """A sheet with a setting's name and its value in each row, as TOML with the same row numbers."""
    lines, faults = [], Faults(sheet.place)
    for number, row in enumerate(csv.reader(io.StringIO(sheet.text)), 1):
        name, value, *_ = [*(cell.strip() for cell in row[next((i for i, c in enumerate(row) if c), 0) :]), "", ""]
        is_setting = bool(value) and name_key(value) != "value"
        if is_setting and plain_name(value) in SETTINGS and plain_name(name) in SETTINGS:
            raise faults.fatal(number, "the settings stand side by side; give each a row, with its name and its value")
        if name and not value and plain_name(name) not in SETTINGS:
            faults.warn(
                number, f"{quoted(name)} is not read; a setting has its name in one cell and its value in the next"
            )
        lines.append(f"{json.dumps(name)} = {json.dumps(value, ensure_ascii=False)}" if is_setting else "")
    return Source("\n".join(lines), sheet.place)


def _meant(name: str) -> str | None:
    """The file that this one seems meant to be, as with `track.csv`, `tracks (1).csv` and `Network - tracks.csv`."""
    stem, _, suffix = name.lower().rpartition(".") if "." in name else (name.lower(), "", "csv")
    if suffix not in _TABLE_LIKE or name.startswith((".", "~$")):
        return None
    for word in reversed([name_key(stem), *re.findall(r"[^\W\d_]+", stem)]):
        for sheet, file in _SHEETS.items():
            # Many a file has `network` in its name.
            if one_slip_apart(word, sheet) and (file in COLUMNS or stem.startswith(word) or suffix == "toml"):
                return file
    return None


def _warn(sentence: str) -> None:
    warnings.warn(sentence, InputWarning, stacklevel=3)
