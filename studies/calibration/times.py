"""The times of an observed table. One with a date or an offset from UTC means that instant."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from railmpc.models.clock import DAY_S
from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import DASHES
from railmpc.models.formats.tables.clock_input import parse_clock

PLANNED, ACTUAL = ["planned_arrival", "planned_departure"], ["actual_arrival", "actual_departure"]
UNKNOWN = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", *DASHES}

_TIME = re.compile(
    r"(?:(?P<date>.*\d)[ T,]+)?(?P<clock>\d+:\d\d(?::\d\d)?)(?:(?<=:\d\d:\d\d)[.,]\d+)?(?P<half>\s*[AP]\.?M\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT)?(?:(?P<sign>[-+−])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?",
    re.IGNORECASE,
)
_FILLER_DATE = datetime.date(1970, 1, 2)  # programs put a date up to this one before a bare time
_LATEST_CLOCK_S = 30 * 3600  # up to here, a time past 24:00 may still be another way to write one in the night
_OTHER_ZONE_S = 25 * 60  # time zones differ by half an hour or more


class Written(NamedTuple):
    """A time as it stands in a cell. Each part is NaN if it is not given."""

    clock_s: float = np.nan
    day: float = np.nan  # the ordinal of its date
    offset_s: float = np.nan


def date_part(cell: str) -> str:
    """The date in front of a time. A workbook gives midnight as the date alone."""
    return (match["date"] or "") if (match := _TIME.fullmatch(cell)) else cell * (not cell.isdecimal())


def read_time(cell: str, dates: Mapping[str, datetime.date]) -> Written:
    """`dates` has the meaning of each `date_part`. Publishers also write `0628`."""
    if cell.casefold() in UNKNOWN:
        return Written()
    if re.fullmatch(r"\d{4}", cell):
        return Written(parse_clock(f"{cell[:2]}:{cell[2:]}"))
    written, match = date_part(cell), _TIME.fullmatch(cell)
    if not match:
        return Written(0, dates[written].toordinal()) if written in dates else Written(parse_clock(cell))
    if written and written not in dates:
        raise InputError(f"{quoted(written)} is not a date; write it as YYYY-MM-DD")
    day = dates[written].toordinal() if written and dates[written] > _FILLER_DATE else np.nan
    offset_s = 0 if match["zone"] else np.nan
    if match["sign"]:
        offset_s = (3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)) * (1 if match["sign"] == "+" else -1)
    return Written(parse_clock(match["clock"] + (match["half"] or "")), day, offset_s)


def on_local_clock(calls: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Turn the `Written` times into seconds from the local midnight of each row's date.

    The local clock of a date, its `zone_s`, is the commonest offset there that is not UTC's. `<name>_dated` says
    whether a time is tied to its day; the others may still move by whole days.
    """
    names = PLANNED + ACTUAL
    clock_s, day, offset_s = np.array([calls[name].tolist() for name in names], float).transpose(2, 1, 0)
    date = calls.date.to_numpy()[:, None]
    if calls.date.nunique() > 3 and len(np.unique(day[~np.isnan(day)])) == 1:
        notes.append("All times have the same date in front, so it is passed over and the column date holds.")
        day[:] = np.nan
    dated, zoned = ~np.isnan(day), ~np.isnan(offset_s)
    local = zoned & (offset_s != 0)
    zones = pd.Series(offset_s[local]).groupby(np.broadcast_to(date, local.shape)[local]).agg(lambda one: one.mode()[0])
    zone_s = calls.date.map(zones).fillna(0).to_numpy(float)[:, None]
    times = clock_s + np.nan_to_num(zone_s - offset_s)
    times = np.where(dated, times + (day - date) * DAY_S, np.where(zoned & (clock_s < DAY_S), times % DAY_S, times))
    if (zoned != ~np.isnan(clock_s)).any() and zoned.any():
        _check_one_clock(calls.date, times, zoned)
        notes.append("Times without an offset from UTC are taken to be on the same clock as those with one.")
    elif zoned.any() and not local.any():
        notes.append("All times are in UTC, and so is the timetable. It shifts by an hour where the clocks changed.")
    dated[:, len(PLANNED) :] |= clock_s[:, len(PLANNED) :] >= _LATEST_CLOCK_S
    columns = dict(zip(names, times.T, strict=True)) | {f"{name}_dated": dated[:, i] for i, name in enumerate(names)}
    return calls.assign(**columns, zone_s=zone_s[:, 0])


def nearest_day(times: pd.Series, near: pd.Series) -> pd.Series:
    """The seconds, in whole days, that bring each time nearest to another."""
    return DAY_S * ((near - times) / DAY_S).round()


def _check_one_clock(dates: pd.Series, times: np.ndarray, zoned: np.ndarray) -> None:
    """Where only one of a planned and an actual time has an offset, whole days must not be late by a time zone."""
    delays = (times[:, 2:] - times[:, :2] + DAY_S / 2) % DAY_S - DAY_S / 2
    mixed = (zoned[:, 2:] != zoned[:, :2]) & ~np.isnan(delays)
    usual = pd.Series(delays[mixed]).groupby(np.repeat(dates.to_numpy(), 2)[mixed.ravel()]).median().abs()
    if (usual > _OTHER_ZONE_S).mean() > 0.1:
        raise InputError(
            f"some times have an offset from UTC and others have none, and they lie {usual.max() / 60:.0f} min apart; "
            "give all of them an offset, or write all in local time"
        )
