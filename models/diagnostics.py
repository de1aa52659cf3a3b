"""Collecting a file's errors, so that one message reports them all, and guessing what a misspelt name meant."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from railmpc.models.errors import InputError

SCREENFUL = 20


class InputWarning(UserWarning):
    """A file can be used, but something in it looks like a slip."""


class Faults:
    """The errors found so far in one file."""

    def __init__(self, file: str) -> None:
        self.file = file
        self._found: list[tuple[int, str]] = []

    def found_any(self) -> bool:
        """Whether there is an error to raise."""
        return bool(self._found)

    def add(self, row: int | None, cause: str) -> None:
        """Note an error, in a row counted from 1 or in the file as a whole. Past a screenful, stop and raise."""
        if len(self._found) == SCREENFUL:
            raise InputError(f"{self._report()}\n{self.file} has more errors; mend these first")
        self._found.append((row or 0, cause))

    def warn(self, row: int | None, cause: str) -> None:
        """Say what was passed over or assumed, although the file can be used."""
        warnings.warn(self._line(row, cause), InputWarning, stacklevel=2)

    def fatal(self, row: int | None, cause: str) -> InputError:
        """The error to raise when this one makes it pointless to read on."""
        self._found.append((row or 0, cause))
        return InputError(self._report())

    def raise_any(self) -> None:
        """Raise one `InputError` with a line for each error, if there is any."""
        if self._found:
            raise InputError(self._report())

    def _report(self) -> str:
        found = sorted(self._found, key=lambda fault: fault[0])
        return "\n".join(self._line(row, cause) for row, cause in found)

    def _line(self, row: int | None, cause: str) -> str:
        return f"{self.file}, row {row}: {cause}" if row else f"{self.file}: {cause}"


def quoted(value: object) -> str:
    """A user's value for a message: as typed, but on one line, short, and with no control characters."""
    text = str(value)
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:60])
    return f"'{shown}…'" if len(text) > 60 else f"'{shown}'"


def listed(values: Sequence[object], most: int = 5) -> str:
    """`'A', 'B' and 'C'`, or the first few and how many more there are."""
    shown = [quoted(value) for value in values[:most]] + [f"{len(values) - most:,} more"] * (len(values) > most)
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def suggest(word: str, known: Iterable[str]) -> str:
    """`; did you mean 'Ut'?`, to end a message with, or nothing if no known word is near."""
    folded = {name.casefold(): name for name in known}
    word = word.casefold()[:100]
    slips = [name for name in folded if one_slip_apart(word, name)] if len(word) > 1 else []
    near = get_close_matches(word, slips, 1, 0) or get_close_matches(word, folded, 1, 0.6)
    return f"; did you mean {quoted(folded[near[0]])}?" if near else ""


def one_slip_apart(a: str, b: str) -> bool:
    """Whether two words differ by at most one letter that is added, changed, or swapped with the next."""
    if len(a) > len(b):
        a, b = b, a
    if len(b) - len(a) > 1:
        return False
    at = next((place for place, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), len(a))
    if len(a) < len(b):
        return a[at:] == b[at + 1 :]
    return a[at + 1 :] == b[at + 1 :] or (a[at : at + 2] == b[at : at + 2][::-1] and a[at + 2 :] == b[at + 2 :])
