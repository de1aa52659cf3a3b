"""The observed table: planned and actual times, with a row for each call of each day."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from railmpc.models.arrays import Bools
from railmpc.models.clock import DAY_S
from railmpc.models.diagnostics import Faults, listed, quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import flag, text
from railmpc.models.formats.tables.tables import Column, read_table, table_text
from railmpc.models.railway.description import Description
from railmpc.models.railway.names import as_code
from railmpc.studies.calibration.dates import DAY_NAMES, days_of_week, one_date, read_dates
from railmpc.studies.calibration.journeys import count_rows, find_journeys
from railmpc.studies.calibration.times import ACTUAL, PLANNED, UNKNOWN, Written, date_part, on_local_clock, read_time

REQUIRED = ("date", "train", "station", *PLANNED, *ACTUAL)
COLUMNS = (*REQUIRED, "cancelled", "passing")
MOST_EARLY_S, MOST_LATE_S = 3600, DAY_S // 2

Date = datetime.date | str | None


@dataclass(frozen=True, eq=False)
class Observed:
    """The usable calls of the chosen days, journey by journey. A journey is one train on one day.

    `calls` has the table's columns, with times in seconds and NaN where unknown, and numbers each `journey` and
    `day`. `notes` says in sentences what was left out.
    """

    name: str
    calls: pd.DataFrame
    dates: tuple[datetime.date, ...]
    notes: tuple[str, ...]

    def in_codes(self, network: Description) -> Observed:
        """With the network's code for each station that the table calls by its full name."""
        codes = {name: as_code(network, name) for name in self.calls.station.unique()}
        return replace(self, calls=self.calls.assign(station=self.calls.station.map(codes)))

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run: when it was `due_out` and `due_in`, `left` and `arrived`, and the same for its stop.

        That stop began when the train `came`, which was `due_before`. A call with one planned time has it twice.
        Where a station seldom reports departures, they are guessed and not `timed`, so that the stop and the run
        still add up to the time from arrival to arrival.
        """
        calls = self.calls
        runs_on = (calls.journey == calls.journey.shift(-1)).to_numpy()
        first = (calls.journey != calls.journey.shift()).to_numpy()
        start, end = calls[runs_on].reset_index(drop=True), calls[~first].reset_index(drop=True)
        runs = start[["day", "journey", "train", "passing"]].assign(
            origin=start.station,
            destination=end.station,
            first=first[runs_on],
            due_before=start.planned_arrival.fillna(start.planned_departure),
            came=start.actual_arrival,
            due_out=start.planned_departure.fillna(start.planned_arrival),
            left=start.actual_departure,
            due_in=end.planned_arrival.fillna(end.planned_departure),
            arrived=end.actual_arrival,
            delay=end.actual_arrival - end.planned_arrival,
        )
        untimed = runs.left.isna().groupby([runs.origin, runs.destination]).transform("mean") > 0.5
        guess = np.maximum(
            runs.due_out, runs.came + (runs.due_out - runs.due_before).clip(upper=Description.min_dwell_s)
        )
        return runs.assign(
            left=runs.left.mask(untimed & runs.left.isna(), np.minimum(guess, runs.arrived)), timed=runs.left.notna()
        )

    @cached_property
    def arrivals(self) -> pd.DataFrame:
        """The `day`, `station`, time `due` and `delay` of each arrival that has a planned and an actual time."""
        runs = self.runs[self.runs.delay.notna()]
        return pd.DataFrame({"day": runs.day, "station": runs.destination, "due": runs.due_in, "delay": runs.delay})

    @cached_property
    def whole_days(self) -> Bools:
        """Whether each day has at least half as many observed arrivals as the median day."""
        arrivals = np.bincount(self.arrivals.day, minlength=len(self.dates))
        return arrivals >= max(1, np.median(arrivals) / 2)

    @cached_property
    def resolution_s(self) -> int:
        """The step in which times were recorded: a minute if nearly all times, or all delays, are whole minutes."""
        for step_s in (60, 30):
            if any((times.dropna() % step_s == 0).mean() > 0.98 for times in (self.runs.arrived, self.runs.delay)):
                return step_s
        return 1


def read_observed(
    path: str | os.PathLike[str],
    from_date: Date = None,
    until_date: Date = None,
    days: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Observed:
    """Read the days from one date to another, both included. `columns` gives the file's own name for any column."""
    faults, notes = Faults(str(path)), list[str]()
    calls = _read_cells(Path(path), columns or {}, faults, notes)
    try:
        calls = find_journeys(on_local_clock(calls, notes), notes)
    except InputError as error:
        raise faults.fatal(None, str(error)) from None
    if len(calls):
        calls = _usable_times(_chosen_days(calls, from_date, until_date, days, faults, notes), notes)
    if not (calls.actual_arrival - calls.planned_arrival).notna().any():
        raise faults.fatal(None, " ".join(["no arrival has both a planned and an actual time.", *notes]))
    stations = pd.Series(calls.station.unique())
    if len(alike := stations[stations.str.normalize("NFKC").str.casefold().str.strip(" .").duplicated(keep=False)]):
        notes.append(f"Stations that are spelt almost alike count as different ones: {listed(sorted(alike))}.")
    day, dates = pd.factorize(calls.date, sort=True)
    name = Path(path).name.partition(".")[0] or "observed"
    return Observed(name, calls.assign(day=day), tuple(map(datetime.date.fromordinal, dates)), tuple(notes))


def _read_cells(path: Path, own_names: Mapping[str, str], faults: Faults, notes: list[str]) -> pd.DataFrame:
    """Logs are long and never clean, so a row with a cell that cannot be read is counted, and is no error."""
    for name in own_names.keys() - set(COLUMNS):
        raise InputError(f"an observed table has no column {quoted(name)}{suggest(name, COLUMNS)}")
    columns = [Column(own_names.get(name, name), str, name in REQUIRED or name in own_names, "") for name in COLUMNS]
    content = table_text(path, "observed", columns)
    try:
        rows = [(row.number, *row.values) for row in read_table(content, columns, faults, others_expected=True)]
    except InputError as error:
        hint = "\nIf the file has its own name for a column, give it as in --column station=location"
        raise InputError(f"{error}{hint if 'column' in str(error) else ''}") from None
    faults.raise_any()
    if not rows:
        raise faults.fatal(None, "it has no rows under the header")
    calls = pd.DataFrame(rows, columns=["row", *COLUMNS], dtype=object)
    try:
        dates = read_dates([*calls.date.unique(), *map(date_part, pd.unique(calls[PLANNED + ACTUAL].values.ravel()))])
    except InputError as error:
        raise faults.fatal(None, str(error)) from None

    def date(cell: str) -> int:
        if cell not in dates:
            raise InputError(f"{quoted(cell)} is not a date; write it as YYYY-MM-DD")
        return dates[cell].toordinal()

    parsers: dict[str, Callable[[str], Any]] = {"date": date, "train": _name, "station": _name}
    parsers |= dict.fromkeys(PLANNED + ACTUAL, partial(read_time, dates=dates)) | dict.fromkeys(
        ("cancelled", "passing"), _flag
    )
    causes = pd.DataFrame(index=calls.index)
    for name, parse in parsers.items():
        values, errors = {}, {}
        for cell in calls[name].unique():
            try:
                values[cell] = parse(cell)
            except InputError as error:
                values[cell], errors[cell] = Written(), f"{name} {error}"
        causes[name], calls[name] = calls[name].map(errors), calls[name].map(values)
    faulty = causes.notna()
    bad, mistimed = faulty.drop(columns=ACTUAL).any(axis=1), faulty[ACTUAL].any(axis=1)

    def first_cause(rows: pd.Series) -> str:
        return causes[rows].iloc[0].dropna().iloc[0] if rows.any() else ""

    if (either := bad | mistimed).mean() > 0.5:
        raise faults.fatal(calls.row[either].iloc[0], f"{first_cause(either)}. Most rows have such a fault")
    for some, fate in ((bad, "are left out, since a cell"), (mistimed & ~bad, "lose an actual time, since it")):
        count_rows(notes, calls, some, f"{fate} cannot be read", f" ({first_cause(some)})")
    return calls[~bad].astype({"date": int, "cancelled": bool, "passing": bool})


def _name(cell: str) -> str:
    if not cell:
        raise InputError("is empty")
    return text(cell)


def _flag(cell: str) -> bool:
    return cell.casefold() not in UNKNOWN and flag(cell)


def _chosen_days(
    calls: pd.DataFrame, from_date: Date, until_date: Date, days: str | None, faults: Faults, notes: list[str]
) -> pd.DataFrame:
    first = calls.date.min() if from_date is None else one_date("the first date", from_date).toordinal()
    last = calls.date.max() if until_date is None else one_date("the last date", until_date).toordinal()
    inside, weekday = calls.date.between(first, last), (calls.date - 1) % 7
    wanted = days_of_week(days or ("weekdays" if (inside & (weekday < 5)).any() else "all"))
    chosen = inside & weekday.isin(wanted)
    if not chosen.any():
        span = " to ".join(str(datetime.date.fromordinal(date)) for date in (calls.date.min(), calls.date.max()))
        raise faults.fatal(None, f"none of its days is among those chosen; it covers {span}")
    if (others := inside & ~chosen).any():
        names = " and ".join(f"{DAY_NAMES[day].title()}s" for day in sorted(set(weekday[others])))
        notes.append(f"{names} are left out: {calls.date[others].nunique():,} days. --days chooses other days.")
    return calls[chosen].reset_index(drop=True)


def _usable_times(calls: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Blank the actual times that cannot be true. Such rows stay, for the timetable."""
    count_rows(notes, calls, calls.cancelled, "are cancelled, and give only planned times")
    calls.loc[calls.cancelled, ACTUAL] = np.nan
    actual = calls[ACTUAL].to_numpy()
    delays = actual - calls[PLANNED].ffill(axis=1).bfill(axis=1).to_numpy()
    impossible = {
        "they are over an hour early": delays < -MOST_EARLY_S,
        "they are over 12 hours late": delays > MOST_LATE_S,
        "0:00 seems to stand for a time that is not known": (actual % DAY_S == 0) & (delays > MOST_EARLY_S),
    }
    counted = pd.Series(False, calls.index)
    for cause, times in impossible.items():
        count_rows(notes, calls, times.any(axis=1) & ~counted, f"give only planned times, since {cause}")
        counted |= times.any(axis=1)
    calls.loc[counted, ACTUAL] = np.nan
    journey = np.repeat(calls.journey.to_numpy(), 2)
    actual = pd.Series(calls[ACTUAL].to_numpy().ravel()).dropna()
    # Either time of a pair that runs backwards may be the wrong one, so neither is used.
    step = actual.groupby(journey[actual.index]).diff()
    wrong = calls.index.isin(actual.index[(step < 0) | (step.shift(-1) < 0)] // 2)
    count_rows(notes, calls, pd.Series(wrong), "give only planned times, since their actual times run backwards")
    calls.loc[wrong, ACTUAL] = np.nan
    return calls
