"""A change and an objective as a scenario file writes them."""

from __future__ import annotations

from dataclasses import MISSING, fields
from typing import Any

from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import Number, Parser, Seconds, duration, flag, one_of, text
from railmpc.models.railway.span import MAX_HORIZON_S
from railmpc.studies.planning.changes import Change, Copy, DoubleTrack, Remove, Shift, Supplement
from railmpc.studies.planning.objective import MOST_WEIGHT, PLACES
from railmpc.studies.planning.platforms import MOST_PLATFORMS, Platforms

CHANGES: dict[str, Any] = {kind.kind: kind for kind in (Shift, Copy, Remove, Supplement, Platforms, DoubleTrack)}
_IN_FILE = {"origin": "from", "destination": "to"}


def _factors(value: object) -> dict[str, float]:
    if not isinstance(value, dict):
        raise InputError('must give a factor for each name, as in { "Express" = 2 }')
    return {text(name): Number(0, MOST_WEIGHT)(factor) for name, factor in value.items()}


def _waits(value: object) -> dict[str, int]:
    if not isinstance(value, dict):
        raise InputError('must give the seconds for each station, as in { "Bay" = 120 }')
    return {text(station): duration(seconds) for station, seconds in value.items()}


CHANGE: dict[str, Parser] = {
    "kind": one_of(*CHANGES),
    **dict.fromkeys(("variant", "train", "line", "towards", "name", "station", "group", "from", "to"), text),
    **dict.fromkeys(("by_s", "supplement_s"), Seconds(-MAX_HORIZON_S, MAX_HORIZON_S)),
    "grid_s": Seconds(1, MAX_HORIZON_S),
    "waits": _waits,
    "count": Number(1, MOST_PLATFORMS, whole=True),
    "via": lambda value: tuple(map(text, value if isinstance(value, list) else [value])),
}
OBJECTIVE: dict[str, Parser] = {
    **dict.fromkeys(("lines", "trains", "stations"), _factors),
    "passengers": lambda value: (value or None) if isinstance(value, bool) else text(value),
    "at": one_of(*PLACES),
    "departures": flag,
    "grace_s": duration,
}


def written_change(values: dict[str, Any]) -> Change:
    """The change of one `[[change]]` table, without its `variant`."""
    if "kind" not in values:
        raise InputError(f"a change needs a kind: one of {', '.join(CHANGES)}")
    kind = CHANGES[values.pop("kind")]
    names = {_IN_FILE.get(field.name, field.name): field for field in fields(kind)}
    if foreign := [key for key in values if key not in names]:
        raise InputError(f"a change of kind {kind.kind} has no {foreign[0]}; its settings are {', '.join(names)}")
    needed = (key for key, field in names.items() if field.default is field.default_factory is MISSING)
    if missing := [key for key in needed if key not in values]:
        raise InputError(f"a change of kind {kind.kind} needs {' and '.join(missing)}")
    return kind(**{names[key].name: value for key, value in values.items()})
