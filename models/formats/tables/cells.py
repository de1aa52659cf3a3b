"""Parsers for one cell of a table, or one setting. Each raises an `InputError` that says what to write instead."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError

Parser = Callable[[Any], Any]

MAX_DURATION_S = 7 * 86400
MAX_NAME_LENGTH = 500
DASHES = frozenset(("-", "--", "---", "–", "—", "−", "--:--"))  # typed for no time or number

_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '’\xa0\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:[.,][0-9]+)?")
_CLOCK_SPAN = re.compile(r"([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9])(?:[.,]0+)?)?")
_WITH_UNIT = re.compile(r"(.*[0-9])\s*(?:(s|secs?|seconds?)|mins?|minutes?)\.?", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_FORMULA = re.compile(r"'*[=+\-@]")
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
_TRUE = {"true", "yes", "y", "t", "1", "1.0", "wahr", "waar", "vrai", "vero", "verdadero", "ja", "oui"}
_FALSE = {"false", "no", "n", "f", "0", "0.0", "falsch", "onwaar", "faux", "falso", "nein", "nee", "non"}


def text(value: object) -> str:
    """A name, as typed: `NA` and `007` stay as they are."""
    if isinstance(value, list | dict):
        raise InputError("must be one piece of text, in quotes")
    name = str(value)
    if _CONTROL.search(name):
        remedy = "look for a stray quote, and use / in a path"
        raise InputError(f"{quoted(name)} holds a line break or a control character; {remedy}")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"{quoted(name)} is longer than the limit of {MAX_NAME_LENGTH} characters")
    if name in _SPREADSHEET_ERRORS:
        raise InputError(f"{quoted(name)} is what a failed formula leaves; type the name again")
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def repaired(name: str) -> str:
    """A file's or folder's name as one that `text` accepts. On Linux it may be any bytes, and a log holds only text."""
    return _CONTROL.sub("\ufffd", name)


def spreadsheet_safe(name: str) -> str:
    """A name that a spreadsheet will not run as a formula. `text` undoes this."""
    return f"'{name}" if _FORMULA.match(name) else name


def flag(value: object) -> bool:
    """`TRUE`, `yes` or `1`, or their opposites."""
    word = str(value).strip().casefold()
    if word not in _TRUE and word not in _FALSE:
        raise InputError(f"{quoted(value)} is neither true nor false; write one of those, or yes, no, 1 or 0")
    return word in _TRUE


def one_of(*words: str) -> Parser:
    """A parser for one of these lower-case words, in any case."""

    def parse(value: object) -> str:
        word = str(value).strip().casefold()
        if word not in words:
            raise InputError(f"{quoted(value)} is not one of {', '.join(words)}{suggest(word, words)}")
        return word

    return parse


@dataclass(frozen=True)
class Number:
    """A parser for a number from `least` to `most`, with a decimal point or a decimal comma."""

    least: float
    most: float
    whole: bool = False

    def __call__(self, value: object, marks: str = ".") -> Any:
        """`marks` holds the characters that are known not to group thousands where this value stands."""
        written = str(value).strip().replace("−", "-")
        if grouped := _THOUSANDS.fullmatch(written):
            written = written.replace(grouped[1], "")
        if len(written) > 100 or not _NUMBER.fullmatch(written):
            raise InputError(f"{quoted(value)} is not a number; write digits only, with no unit")
        number = float(written.replace(",", "."))
        if isinstance(value, str) and _THOUSANDS_OR_DECIMALS.fullmatch(written):
            thousands = round(number * 1000)
            if self.least <= thousands <= self.most and (self.whole or written[-4] not in marks):
                raise InputError(f"{quoted(value)} could mean {thousands} or {number:g}; write the one that you mean")
        if number < self.least:
            raise InputError(f"{quoted(value)} is too small; the least is {self.least:.15g}")
        if number > self.most:
            raise InputError(f"{quoted(value)} is too large; the limit is {self.most:.15g}")
        if self.whole and not number.is_integer():
            raise InputError(f"{quoted(value)} is not a whole number; round it")
        return int(number) if self.whole else number


@dataclass(frozen=True)
class Seconds:
    """A parser for a duration in whole seconds: `240`, `0:04:00` or `4 min`."""

    least: int
    most: int = MAX_DURATION_S

    def __call__(self, value: object, unit_s: int | None = 1) -> int:
        """`unit_s` is the unit of a plain number, if its column names one."""
        written = str(value).strip()
        if span := _CLOCK_SPAN.fullmatch(written):
            if span[3] is None:
                meant = f"0:{span[1]:0>2}:{span[2]} for minutes and seconds, or {written}:00 for hours and minutes"
                number = 60 * int(span[1]) + int(span[2])
                in_a_sheet = f"A spreadsheet may hide the seconds, so there type {number} s or {number} min"
                raise InputError(f"{quoted(value)} could mean two things; write {meant}. {in_a_sheet}")
            value, unit_s = 3600 * int(span[1]) + 60 * int(span[2]) + int(span[3]), 1
        elif named := _WITH_UNIT.fullmatch(written):
            value, unit_s = named[1], 1 if named[2] else 60
        if unit_s is None:
            raise InputError(f"{quoted(value)} has no unit; end the column's name with _s or _min")
        if unit_s == 1:
            return Number(self.least, self.most, whole=True)(value)
        return round(unit_s * Number(self.least / unit_s, self.most / unit_s)(value))


duration = Seconds(0)
positive_duration = Seconds(1)
count = Number(1, 10**6, whole=True)
