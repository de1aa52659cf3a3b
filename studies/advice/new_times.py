"""Writing the new times of the trains that advice affects, as a CSV file or as GTFS-Realtime trip updates."""

from __future__ import annotations

import os
from pathlib import Path

from railmpc.models.clock import clock
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import spreadsheet_safe
from railmpc.models.formats.tables.tables import write_table
from railmpc.models.numbering import is_arrival
from railmpc.models.saving import check_writable, replacing
from railmpc.studies.advice.advice import Advice
from railmpc.studies.advice.advising import Adviser

_FEED_SUFFIXES = (".pb", ".pbf", ".bin")


def check_out(path: str | os.PathLike[str]) -> None:
    """Refuse a file that `write_advice` could not write."""
    if Path(path).suffix.lower() not in (".csv", *_FEED_SUFFIXES):
        raise InputError(f"cannot write {path}: end its name in .csv for a table, or in .pb for GTFS-Realtime")
    check_writable(path)


def write_advice(advice: Advice, adviser: Adviser, path: str | os.PathLike[str]) -> None:
    """Replace the file in one step, so that a program which follows it never reads half of one."""
    if Path(path).suffix.lower() in _FEED_SUFFIXES:
        from railmpc.studies.advice.publishing import as_trip_updates

        data = as_trip_updates(advice, adviser.feed_stops)
    else:
        table = _table(advice)
        data = table.encode("utf-8" if table.isascii() else "utf-8-sig")
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def _table(advice: Advice) -> str:
    events = [f"{when}_{event}" for when in ("planned", "expected") for event in ("arrival", "departure")]
    names = ["train", "station", *events, "delay_s", "platform", "cancelled", "orders", "guess"]
    rows = [{"train": train, "cancelled": "1"} for train in advice.cancelled_trains()]
    for train in advice.affected:
        calls: dict[int, dict[str, str]] = {}
        guess = str(int(train.guess))
        for one in train.times:
            row = calls.setdefault(one.place, {"train": train.train, "station": one.station, "guess": guess})
            event = "arrival" if is_arrival(one.event) else "departure"
            row[f"planned_{event}"] = clock(one.due)
            if one.expected is None or one.event in advice.state.skipped:
                row["cancelled"] = "1"
            else:
                row.setdefault("cancelled", "0")
                row |= {f"expected_{event}": clock(one.expected), "delay_s": str(one.expected - one.due)}
            orders = [str(given.instruction) for given in advice.instructions if given.event == one.event]
            row["orders"] = "; ".join(filter(None, (row.get("orders"), *orders)))
            row["platform"] = one.platform or row.get("platform", "")
        rows += calls.values()
    cells = (
        [row.get(name, "") if name == "delay_s" else spreadsheet_safe(row.get(name, "")) for name in names]
        for row in rows
    )
    return write_table(names, cells)
