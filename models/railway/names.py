"""Finding the trains, lines and stations that a setting names."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from railmpc.models.diagnostics import listed, quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.railway.description import Description


def number_of(what: str, name: str, names: Sequence[str], network: str = "") -> int:
    """The place of `name` among `names`, or an error with a suggestion. With no near name, it names the `network`."""
    if name in names:
        return names.index(name)
    known = list(dict.fromkeys(filter(None, names)))
    some = ", ".join(known[:8]) + (", …" if len(known) > 8 else "")
    where = f" in {network}" if network else ""
    hint = suggest(name, known) or (f"{where}; choose from {some}" if known else "; none has a name")
    raise InputError(f"there is no {what} {quoted(name)}{hint}")


def station_code(network: Description, name: str) -> str:
    """The code of a station that trains call at, from that code or its full name, or an error with a suggestion."""
    code, known = as_code(network, name), _stations_by_name(network)
    number_of("station", code, [code] if code in known else list(known), network.name)
    return code


def as_code(network: Description, name: str) -> str:
    """Like `station_code`, but an unknown name comes back as it is, for callers with more to say about it."""
    codes = _stations_by_name(network).get(name, [name])
    if len(codes) > 1:
        raise InputError(f"{quoted(name)} is the name of the stations {listed(codes)}; write the code of one")
    return codes[0]


@lru_cache(maxsize=4)
def station_names(network: Description) -> dict[str, str]:
    """What people call each station: its full name, or else its code."""
    codes = {call.station: call.station for call in network.calls}
    return codes | {row.station: row.name for row in network.stations if row.name}


def short_names(network: Description) -> dict[str, str]:
    """For lists: a station's code, unless that is a number from a feed and the station has a name of its own."""
    meant = _stations_by_name(network)
    return {
        code: name if any(map(str.isdigit, code)) and meant.get(name) == [code] else code
        for code, name in station_names(network).items()
    }


@lru_cache(maxsize=4)
def _stations_by_name(network: Description) -> dict[str, list[str]]:
    """The codes that a name can mean. A code means its own station, even if it is also the full name of another."""
    called = {call.station: [call.station] for call in network.calls}
    codes = called.keys() | {row.station for row in network.stations}
    by_name: dict[str, list[str]] = {}
    for row in network.stations:
        if row.station in called and row.name and row.name not in codes:
            by_name.setdefault(row.name, []).append(row.station)
    return called | by_name
