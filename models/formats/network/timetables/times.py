"""Times in a timetable's cells, which people type in more ways than `H:MM`."""

from __future__ import annotations

import re

from railmpc.models.clock import DAY_S, clock
from railmpc.models.diagnostics import quoted
from railmpc.models.formats.tables.cells import DASHES
from railmpc.models.formats.tables.clock_input import parse_clock

_DIGITS = re.compile(r"([0-9]{1,2})([hH ]?)([0-5][0-9])")
_POINTED = re.compile(r"([0-9]{1,2})\.([0-5][0-9])")
_FRACTION = re.compile(r"[01](?:[.,][0-9]+)?")
_LONG_FRACTION = re.compile(r"(?<![0-9.])0[.,][0-9]{6}")
_COLON = re.compile(r"[0-9]:[0-5][0-9]")


class Times:
    """A parser for the times of one table. `guess` says how it took the first that could mean something else."""

    def __init__(self, text: str, printed: bool = False) -> None:
        self.guess = ""
        self.has_colons = bool(_COLON.search(text))
        # A spreadsheet's times lose their format as parts of a day: 0.333333 for 8:00.
        self._fractions = not self.has_colons and bool(_LONG_FRACTION.search(text))
        self._printed = printed

    def __call__(self, cell: str) -> int | None:
        if cell in DASHES:
            return None
        if self._fractions and _FRACTION.fullmatch(cell):
            return self._guessed(cell, round(float(cell.replace(",", ".")) * DAY_S))
        if typed := _DIGITS.fullmatch(cell):
            seconds = parse_clock(f"{typed[1]}:{typed[3]}")
            return seconds if typed[2] or cell.startswith("0") else self._guessed(cell, seconds)
        if self._printed and (typed := _POINTED.fullmatch(cell)):
            return self._guessed(cell, parse_clock(f"{typed[1]}:{typed[2]}"))
        return parse_clock(cell)

    def _guessed(self, cell: str, seconds: int) -> int:
        self.guess = self.guess or f"times like {quoted(cell)} are read as {clock(seconds)}; write H:MM to be sure"
        return seconds
