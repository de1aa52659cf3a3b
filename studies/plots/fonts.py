"""Fonts for names in any script. Matplotlib falls back only on the fonts that it is told of."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager, rcParams

from railmpc.models.diagnostics import InputWarning, quoted

_MISSING = re.compile(r"Glyph (\d+) .*missing from|Matplotlib currently does not support")


def families_for(*texts: object) -> list[str]:
    """The font families in use, and after them installed ones for the letters of these texts that they lack."""
    families = list(rcParams["font.family"])
    for letter in sorted({letter for text in map(str, texts) if not text.isascii() for letter in text}):
        if letter.isprintable() and not any(ord(letter) in _letters_of(_file_of(family)) for family in families):
            families += _family_with(ord(letter))
    return families


@contextmanager
def one_warning_of_missing_letters(path: object) -> Iterator[None]:
    """Matplotlib warns of each letter that no font has, with a line of source. Say it once, in plain words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING.pattern)
        yield
    letters = set()
    for warning in caught:
        if not (found := _MISSING.match(str(warning.message))):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif found[1]:
            letters.add(chr(int(found[1])))
    if letters:
        warnings.warn(
            f"no installed font has the letters {quoted(''.join(sorted(letters)))}, so {path} shows boxes for them; "
            "install a font that has them, such as one of the Noto family",
            InputWarning,
            stacklevel=3,
        )


def _file_of(family: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family]))


@cache
def _letters_of(file: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(file).get_charmap())
    except (OSError, RuntimeError):  # a font that was removed, or that Matplotlib cannot read
        return frozenset()


@cache
def _family_with(letter: int) -> tuple[str, ...]:
    """The first installed family that has this letter, if there is any."""
    return next(((family,) for family, file in _installed().items() if letter in _letters_of(file)), ())


@cache
def _installed() -> dict[str, str]:
    """The file of each upright family, those without serifs first."""
    manager = font_manager.fontManager
    # Matplotlib keeps its list of fonts on disk, and does not notice those installed since.
    for file in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(file)
    # The font of last resort has a box for every letter.
    fonts = [font for font in manager.ttflist if font.style == "normal" and "lastresort" not in _bare(font.name)]
    families: dict[str, str] = {}
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name)):
        if font.weight in (400, "normal", "regular"):
            families.setdefault(font.name, font.fname)
    return families


def _bare(name: str) -> str:
    return name.replace(" ", "").lower()
