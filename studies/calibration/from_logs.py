"""Simulated days as an observed table."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np
import xarray as xr

from railmpc.models.clock import clock
from railmpc.models.formats.tables.cells import spreadsheet_safe
from railmpc.models.formats.tables.tables import write_table
from railmpc.models.railway.span import whole_seconds
from railmpc.models.saving import replacing
from railmpc.simulator.log.files import network_of
from railmpc.studies.calibration.table import REQUIRED

FIRST_DATE = datetime.date(2024, 1, 1)


def write_observed(logs: Iterable[xr.Dataset], path: str | os.PathLike[str], *, resolution_s: int = 1) -> None:
    """Write each log as one weekday of an observed table, from Monday 2024-01-01 on.

    Actual times are rounded to `resolution_s`; most railways publish whole minutes.
    """
    step_s = whole_seconds("resolution_s", resolution_s, 1, 3600)
    dates = (FIRST_DATE + datetime.timedelta(days) for days in count())
    weekdays = (str(date) for date in dates if date.weekday() < 5)
    rows = ([date, *row] for log, date in zip(logs, weekdays, strict=False) for row in _calls(log, step_s))
    with replacing(path) as temporary:
        temporary.write_text(write_table(REQUIRED, rows), encoding="utf-8")


def _calls(log: xr.Dataset, step_s: int) -> Iterator[list[str]]:
    runs = network_of(log).runs
    due_out, due_in = (log[f"scheduled_{event}"].values.ravel() for event in ("departure", "arrival"))
    left, arrived = (np.floor(log[event].values.ravel() / step_s + 0.5) * step_s for event in ("departure", "arrival"))
    unwritten = dict.fromkeys(np.flatnonzero(~np.isnan(due_out)).tolist())

    def written(time: float) -> str:
        return "" if np.isnan(time) else clock(time)

    for place in list(unwritten):
        before = None
        while place in unwritten:
            del unwritten[place]
            run = place % len(runs)
            train, origin = spreadsheet_safe(runs.train_of(run)), spreadsheet_safe(runs.stations[runs.origin[run]])
            came = ("", "") if before is None else (written(due_in[before]), written(arrived[before]))
            yield [train, origin, came[0], written(due_out[place]), came[1], written(left[place])]
            before, place = place, place + int(runs.following[run])
        if before is not None:
            end = spreadsheet_safe(runs.stations[runs.destination[run]])
            yield [train, end, written(due_in[before]), "", written(arrived[before]), ""]
