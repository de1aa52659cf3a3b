"""The reader for TOML files of settings."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from railmpc.models.diagnostics import Faults, quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import Parser, Seconds
from railmpc.models.formats.tables.tables import plain_name

MAX_SETTINGS_LENGTH = 1_000_000


class Settings:
    """A TOML text. `top` is its outermost table, and `faults` collects the errors of `parse`."""

    def __init__(self, text: str, file: str) -> None:
        self.faults = Faults(file)
        if len(text) > MAX_SETTINGS_LENGTH:
            raise self.faults.fatal(None, f"it is longer than the limit of {MAX_SETTINGS_LENGTH:,} characters")
        self._lines = text.split("\n")
        try:
            self.top: dict[str, Any] = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise self._syntax_error(error) from None

    def parse(self, table: Mapping[str, Any], parsers: Mapping[str, Parser], below: int = 0) -> dict[str, Any]:
        """A table's sound settings, each through its parser. The table starts under the row `below`."""
        values = {}
        for written, value in table.items():
            key, row = plain_name(written), self.row_of(written, below)
            if isinstance(parsers.get(in_seconds := key.removesuffix("_min") + "_s"), Seconds) and key.endswith("_min"):
                key, value = in_seconds, f"{value} min"
            if key not in parsers:
                remedy = suggest(key, parsers) or f"; the settings are {', '.join(parsers)}"
                self.faults.add(row, f"unknown setting {quoted(written)}{remedy}")
            elif key in values:
                self.faults.add(row, f"{key} is set twice; keep one")
            else:
                try:
                    values[key] = parsers[key](value)
                except InputError as error:
                    self.faults.add(row, f"{key} {error}")
        return values

    def row_of(self, key: str, below: int = 0) -> int | None:
        """The first row under `below` that sets this key, or opens a table of this name."""
        sets = re.compile(rf"""\s*(?:\[+\s*)?["']?{re.escape(key)}["']?\s*[=.\]]""")
        return next((row + 1 for row in range(below, len(self._lines)) if sets.match(self._lines[row])), None)

    def _syntax_error(self, error: Exception) -> InputError:
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
        if not place:
            return self.faults.fatal(None, "not usable TOML: it is nested too deeply, or a number is too long")
        row = int(place[1] or len(self._lines))
        cause = f"{quoted(self._lines[row - 1].strip())} is not valid TOML ({str(error)[: place.start()]})"
        return self.faults.fatal(row, f"{cause}; {_remedy(self._lines[row - 1], str(error))}")


def _remedy(line: str, error: str) -> str:
    name, equals, value = (part.strip() for part in line.partition("="))
    if "overwrite" in error or "twice" in error:
        return "write each setting once, and open each of several tables of one name with [[two brackets]]"
    if "\\" in value:
        return "use / in paths, since a backslash in double quotes starts an escape"
    if re.search("[“”„‘’]", value):
        return 'use straight quotes, like "this"'
    if time := re.match(r"[0-9]+:[0-9]{2}(:[0-9]{2})?", value):
        return f'put the time in quotes: {name} = "{time[0]}"'
    if re.fullmatch(r"[0-9]+,[0-9]+", value):
        return f"write a decimal point and no other mark: {name} = {value.replace(',', '.')}"
    if value.casefold() in ("true", "false"):
        return f"write {value.lower()} in small letters"
    if equals and re.fullmatch(r"[\w./][^\"'=]*", value):
        return "put text in quotes, and write a number with no unit and no leading zero"
    return 'write each setting on a row of its own, like a = 0.5, b = "text" or c = true'
