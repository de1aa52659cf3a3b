"""Finding the trains, lines and stations that a setting names."""

from __future__ import annotations

from collections.abc import Sequence

from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError


def number_of(what: str, name: str, names: Sequence[str], network: str = "") -> int:
    """The place of `name` among `names`, or an error with a suggestion. With no near name, it names the `network`."""
    if name in names:
        return names.index(name)
    known = list(dict.fromkeys(filter(None, names)))
    listed = ", ".join(known[:8]) + (", …" if len(known) > 8 else "")
    where = f" in {network}" if network else ""
    hint = suggest(name, known) or (f"{where}; choose from {listed}" if known else "; none has a name")
    raise InputError(f"there is no {what} {quoted(name)}{hint}")
