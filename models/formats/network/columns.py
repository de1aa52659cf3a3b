"""The files of a network folder: their settings and columns, and the text that a network gives them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from railmpc.models.clock import full_clock
from railmpc.models.formats.tables.cells import (
    Number,
    Parser,
    count,
    duration,
    flag,
    one_of,
    positive_duration,
    spreadsheet_safe,
    text,
)
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.tables import Column, needed, write_table
from railmpc.models.railway.network import Network

FORMAT = 3
SETTINGS_FILE = "network.toml"

_price = Number(0, 10**9, whole=True)

SETTINGS: dict[str, Parser] = {
    "format": count,
    "name": text,
    "period_s": positive_duration,
    "headway_s": positive_duration,
    "separation_s": positive_duration,
    "clearing_s": positive_duration,
    "run_supplement": Number(0, 1),
    "min_dwell_s": duration,
    "early_arrival": flag,
    "platform_clearing_s": positive_duration,
    "cancel_cost_s": _price,
    "grace_s": duration,
    "departure_weight": Number(0, 10**6),
    "change_s": duration,
    "change_penalty_s": duration,
    "stranded_s": duration,
    "timezone": text,
}
# Releases that know only format 1 refuse this setting, so in that format it stands in a comment, which they skip.
TIMEZONE_COMMENT = "#: timezone = "

# Each file's columns are in the order of the fields of its class in description.py.
COLUMNS: dict[str, tuple[Column, ...]] = {
    "timetable.csv": (
        needed("train", text, "train name", "train number", "train no", "train id", "zug"),
        needed("station", text, "station name", "stop", "stop name", "bahnhof"),
        Column("arrival", parse_clock, also=("arrival time", "arrives", "arr", "an", "ankunft")),
        Column("departure", parse_clock, also=("departure time", "departs", "dep", "ab", "abfahrt", "time")),
        Column("line", text, default=""),
        Column("track", text, default=""),
        Column("min_run_s", duration),
        Column("min_dwell_s", duration),
        Column("weight", Number(0, 10**6), default=1.0),
        Column("platform", text, default=""),
        Column("cancel_cost_s", _price),
        Column("board", flag, default=True, exact=True),
        Column("alight", flag, default=True, exact=True),
        Column("stop", flag, exact=True),
    ),
    "tracks.csv": (
        needed("from", text),
        needed("to", text),
        Column("track", text, default=""),
        Column("single", flag, default=False, also=("single track", "single line", "is single")),
        Column("headway_s", positive_duration),
        Column("separation_s", positive_duration),
        Column("change_cost_s", _price),
        Column("wrong_way_cost_s", _price),
    ),
    "headways.csv": (
        needed("from", text),
        needed("to", text),
        needed("first_train", text),
        needed("second_train", text),
        Column("departure_s", positive_duration),
        Column("arrival_s", positive_duration),
        Column("separation_s", positive_duration),
        Column("call", count, default=1),
    ),
    "stations.csv": (
        needed("station", text),
        Column("name", text, default=""),
        Column("lat", Number(-90, 90)),
        Column("lon", Number(-180, 180)),
        Column("kind", one_of("station", "halt", "junction"), default="station"),
        Column("turn_s", duration),
        Column("change_s", duration),
    ),
    "connections.csv": (
        needed("station", text),
        needed("from_train", text),
        needed("to_train", text),
        needed("min_s", duration),
        Column("kind", one_of("transfer", "turn"), default="transfer"),
        Column("break_cost_s", _price),
        Column("from_call", count, default=1),
        Column("to_call", count, default=1),
    ),
    "platforms.csv": (
        needed("station", text),
        needed("platform", text),
        Column("group", text, default=""),
        Column("change_cost_s", _price),
    ),
    "demand.csv": (
        needed("from", text, "origin", "from station"),
        needed("to", text, "destination", "to station"),
        needed("passengers", Number(0, 10**9), "customers", "journeys", "trips", "demand"),
        Column("start", parse_clock),
        Column("end", parse_clock),
    ),
}

FILES = (SETTINGS_FILE, *COLUMNS)

# These settings are written only where they differ from their defaults.
_OF_THE_COST = ("grace_s", "departure_weight")
_OF_PASSENGERS = ("change_s", "change_penalty_s", "stranded_s")

# The format that added each later setting, column and file. The columns are the last of their files.
ADDED_IN = {
    **dict.fromkeys(("platform_clearing_s", "cancel_cost_s", *_OF_THE_COST, "platforms.csv"), 2),
    **dict.fromkeys(("platform", "change_cost_s", "wrong_way_cost_s", "turn_s"), 2),
    **dict.fromkeys((*_OF_PASSENGERS, "demand.csv", "board", "alight", "stop"), 3),
}

# Written even when they hold only defaults, since these are the ones that a planner comes to correct.
_ALWAYS_WRITTEN = {"single", "kind", "headway_s", "break_cost_s"}


def format_of(network: Network) -> int:
    """The oldest format that can hold a network, so that an earlier release still reads all that it understands."""
    if (
        network.demand
        or _any_set(network, _OF_PASSENGERS)
        or any(station.change_s is not None for station in network.stations)
        or any(call.stop is not None or not (call.board and call.alight) for call in network.calls)
    ):
        return 3
    settings = [
        network.cancel_cost_s,
        *(call.cancel_cost_s for call in network.calls),
        *(price for track in network.tracks for price in (track.change_cost_s, track.wrong_way_cost_s)),
        *(station.turn_s for station in network.stations),
    ]
    has_platforms = bool(network.platforms) or any(call.platform for call in network.calls)
    has_settings = _any_set(network, ("platform_clearing_s", *_OF_THE_COST))
    return 2 if has_platforms or has_settings or any(value is not None for value in settings) else 1


def _any_set(network: Network, settings: Sequence[str]) -> bool:
    return any(getattr(network, key) != getattr(Network, key) for key in settings)


def network_texts(network: Network) -> dict[str, str]:
    """The text of each file of a network's folder, by file name. Equal networks give equal texts."""
    settings = {key: format_of(network) if key == "format" else getattr(network, key) for key in SETTINGS}
    settings |= {key: None for key in (*_OF_THE_COST, *_OF_PASSENGERS) if not _any_set(network, [key])}
    if settings["format"] == 1:
        del settings["platform_clearing_s"]
    texts = {
        SETTINGS_FILE: "".join(f"{key} = {_toml(value)}\n" for key, value in settings.items() if value is not None)
    }
    if settings["format"] == 1:
        texts[SETTINGS_FILE] = texts[SETTINGS_FILE].replace("\ntimezone = ", f"\n{TIMEZONE_COMMENT}")
    tables = (network.calls, network.tracks, network.headways, network.stations, network.connections)
    for (file, columns), rows in zip(COLUMNS.items(), (*tables, network.platforms, network.demand), strict=True):
        if rows:
            texts[file] = _table_text(columns, rows)
    return texts


def _toml(value: object) -> str:
    return json.dumps(spreadsheet_safe(value), ensure_ascii=False) if isinstance(value, str) else str(value).lower()


def _table_text(columns: Sequence[Column], rows: Sequence[Any]) -> str:
    cells = {}
    for column, field in zip(columns, fields(rows[0]), strict=True):
        values = [getattr(row, field.name) for row in rows]
        written = {value: _cell(value, column) for value in set(values)}
        if column.required or column.name in _ALWAYS_WRITTEN or set(written) != {column.default}:
            cells[column.name] = [written[value] for value in values]
    return write_table(list(cells), zip(*cells.values(), strict=True))


def _cell(value: Any, column: Column) -> str:
    if value is None:
        return ""
    if column.parse is parse_clock:
        return full_clock(value)
    if isinstance(value, str):
        return spreadsheet_safe(value)
    return str(value).lower().removesuffix(".0")
