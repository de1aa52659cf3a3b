"""Finding the trains, lines and stations that a setting names."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches

from railmpc.models.errors import InputError


def number_of(what: str, name: str, names: Sequence[str]) -> int:
    """The place of `name` among `names`, or an error with a suggestion."""
    if name in names:
        return names.index(name)
    known = {other.casefold(): other for other in names if other}
    close = get_close_matches(name.casefold(), known, n=1)
    hint = f"did you mean {known[close[0]]!r}?" if close else f"known are {', '.join(list(known.values())[:8]) or 'none'}"
    raise InputError(f"there is no {what} {name!r}: {hint}" + (", ..." if not close and len(known) > 8 else ""))
