"""Putting the rows of an observed table together into journeys.

The rows may be in any order. After midnight they may carry the date on which the train set out, or the calendar's.
Few tables say which, so each such *reading* is tried. Under the right one the journeys are whole, and a train is about
as late at each station as at the one before.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from railmpc.models.clock import DAY_S
from railmpc.models.errors import InputError
from railmpc.studies.calibration.times import ACTUAL, PLANNED, nearest_day

_LONGEST_RUN_S = DAY_S / 2
_SHORT_RUN_S = 3600
_BREAK_S = 300  # a break in a journey counts like this jump in its delay, and no jump counts for more
_STRAY_SHARE = 0.01  # so few rows that run backwards are slips, and no sign of another order
_MOST_UNPLACED = 0.2

_SORTED = "The rows are not in running order, so each train's are sorted by their planned times."
_BY_CALENDAR = "The date changes at midnight within a journey. Each counts for the date on which it starts."


class _Reading(NamedTuple):
    """`calls` are in running order, with a number for each `journey` and times counted from one origin."""

    calls: pd.DataFrame
    note: str
    breaks: int
    jumps_s: float


def find_journeys(calls: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The calls journey by journey, each on its first date. A name may be used again on one day."""
    unplanned = calls[PLANNED].isna().all(axis=1)
    calls = _without(notes, calls, unplanned, "they have no planned time")
    # A date by the actual time can hold one call twice: once late from the night before, and once in time.
    repeated = calls.assign(night=_to_actual(calls)).duplicated(["date", "train", "station", *PLANNED, "night"])
    calls = _without(notes, calls, repeated, "they repeat an earlier row")
    if calls.empty:
        return calls.assign(journey=0)

    calls = calls.assign(name=pd.factorize(calls.train)[0], place=pd.factorize(calls.station)[0])
    calls[PLANNED + ACTUAL] = calls[PLANNED + ACTUAL].add(_midnight(calls.date, calls.zone_s), axis=0)
    given = _as_given(calls)
    better = [reading for reading in _sorted_readings(calls) if reading.breaks < given.breaks]
    calls, note, _, _ = min(better, key=lambda one: _BREAK_S * one.breaks + one.jumps_s, default=given)

    backwards, tangled = _backwards(calls), _tangled(calls) & bool(note)
    if (backwards | tangled).mean() > _MOST_UNPLACED and (backwards | tangled).sum() > 10:
        raise InputError(
            f"the rows of {calls.train[backwards | tangled].iloc[0]} and other trains cannot be put together into "
            "journeys; put each journey's rows in running order, or give each journey of a day its own name"
        )
    notes += [note] * bool(note)
    calls = _without(notes, calls, tangled, "two journeys with one name overlap, and are not in running order")
    calls = _without(notes, calls, backwards[~tangled], "their planned times run backwards")
    if note == _BY_CALENDAR:
        calls = _without(notes, calls, _begun_before(calls), "their journey began on a date that the table lacks")
    twice = (calls.station == calls.station.shift()) & ~_starts(calls)
    calls = _without(notes, calls, twice, "they name the same station as the row before")
    calls = _without(notes, calls, ~calls.journey.duplicated(keep=False), "each is the only call of its train")
    calls = _on_first_date(calls.reset_index(drop=True))
    calls.loc[_starts(calls), ["planned_arrival", "actual_arrival"]] = np.nan
    calls.loc[calls.journey != calls.journey.shift(-1), ["planned_departure", "actual_departure"]] = np.nan
    return calls


def count_rows(notes: list[str], calls: pd.DataFrame, rows: pd.Series, fate: str, example: str = "") -> None:
    """Note what becomes of some rows, if there are any."""
    if rows.any():
        notes.append(
            f"{rows.sum():,} of {len(calls):,} rows {fate}. The first is row {calls.row[rows].min()}{example}."
        )


def _without(notes: list[str], calls: pd.DataFrame, rows: pd.Series, cause: str) -> pd.DataFrame:
    count_rows(notes, calls, rows, f"are left out, since {cause}")
    return calls[~rows]


def _as_given(calls: pd.DataFrame) -> _Reading:
    """In the file's order, counting on past 24:00 where the clock starts again."""
    calls = calls.assign(group=calls.groupby(["date", "name"], sort=False).ngroup())
    calls = calls.sort_values("group", kind="stable", ignore_index=True)
    other = calls.group != calls.group.shift()
    piece = np.repeat((other | _again(calls, calls.shift())).cumsum().to_numpy(), 2)
    planned = pd.Series(calls[PLANNED].to_numpy().ravel())
    wraps = planned.groupby(piece).ffill().groupby(piece).diff() < -DAY_S / 2
    calls[PLANNED] = (planned + DAY_S * wraps.groupby(piece).cumsum()).to_numpy().reshape(-1, 2)
    return _judged(calls, other, "")


def _sorted_readings(calls: pd.DataFrame) -> Iterator[_Reading]:
    """With the date of the train's start, and then with that of a row's arrival, departure or actual time."""
    over_midnight = calls.planned_departure < calls.planned_arrival - DAY_S / 2
    calls = calls.assign(planned_departure=calls.planned_departure + DAY_S * over_midnight)
    by_start = _in_order(_moved(calls, DAY_S * _after_midnight(calls)), ["date", "name"])
    yield _judged(
        by_start, (by_start.name != by_start.name.shift()) | (by_start.date != by_start.date.shift()), _SORTED
    )

    shifts = [0 * over_midnight, -DAY_S * over_midnight, _to_actual(calls)]
    for shift in shifts[:1] + [shift for shift in shifts[1:] if shift.any()]:
        by_time = _in_order(_moved(calls, shift), ["name"])
        before = by_time.shift()
        # After a long pause, another date is another journey, unless both rows say that the train was under way.
        under_way = before.planned_departure.notna() & by_time.planned_arrival.notna()
        apart = (by_time.date != before.date) & (_first(by_time) - _last(before) > _SHORT_RUN_S) & ~under_way
        yield _judged(by_time, (by_time.name != before.name) | apart, _BY_CALENDAR)


def _after_midnight(calls: pd.DataFrame) -> pd.Series:
    """Round the clock, a train's rows of one date begin where a journey does, or else after the longest pause."""
    calls = _in_order(calls, ["date", "name"], keep_index=True)
    group, place = calls.groupby(["date", "name"]).ngroup().to_numpy(), pd.Series(np.arange(len(calls)), calls.index)
    earliest = place == place.groupby(group).transform("min")
    before = calls.iloc[(place - 1).mask(earliest, place.groupby(group).transform("max"))].set_axis(calls.index)
    pause = (_first(calls) - _last(before) + DAY_S * earliest).mask(_again(calls, before), np.inf)
    return place < place.where(pause == pause.groupby(group).transform("max")).groupby(group).transform("min")


def _to_actual(calls: pd.DataFrame) -> pd.Series:
    return nearest_day(_first(calls), calls.actual_arrival.fillna(calls.actual_departure)).fillna(0)


def _moved(calls: pd.DataFrame, seconds: pd.Series) -> pd.DataFrame:
    return calls.assign(**{name: calls[name] + seconds * ~calls[f"{name}_dated"] for name in PLANNED})


def _in_order(calls: pd.DataFrame, keys: list[str], keep_index: bool = False) -> pd.DataFrame:
    """At equal times a journey's start comes first and its end last, unless one ends just where the next starts."""
    order = calls[keys].assign(first=_first(calls), last=_last(calls))
    starts, ends = calls.planned_arrival.isna(), calls.planned_departure.isna()
    turns = order.assign(place=calls.place).duplicated(keep=False)
    order = order.assign(rank=np.where(turns, 1 * starts, 1 * ends - starts), row=calls.row)
    calls = calls.loc[order.sort_values(list(order)).index]
    return calls if keep_index else calls.reset_index(drop=True)


def _judged(calls: pd.DataFrame, other_train: pd.Series, note: str) -> _Reading:
    """Number the journeys, and put each actual time without a date on the day of its planned one."""
    before = calls[["date", *PLANNED]].shift()
    one_run = before.planned_arrival.isna() & calls.planned_departure.isna() & (before.date == calls.date)
    starts = other_train | _again(calls, before) | ((_first(calls) - _last(before) > _LONGEST_RUN_S) & ~one_run)
    actual = {name: calls[name] + nearest_day(calls[name], _last(calls)) * ~calls[f"{name}_dated"] for name in ACTUAL}
    calls = calls.assign(journey=starts.cumsum(), **actual)
    delay = (calls.actual_arrival - calls.planned_arrival).fillna(calls.actual_departure - calls.planned_departure)
    backwards = _backwards(calls)
    breaks = starts.sum() + calls.duplicated(["journey", "place"]).sum()
    # Two journeys that are mixed into one have a start and an end in its middle, and are no fewer breaks for that.
    breaks += min((calls.planned_arrival.isna() & ~starts).sum(), (before.planned_departure.isna() & ~starts).sum())
    breaks += backwards.sum() * (backwards.mean() > _STRAY_SHARE)
    return _Reading(calls, note, int(breaks), float(delay.diff()[~starts].abs().clip(upper=_BREAK_S).sum()))


def _on_first_date(calls: pd.DataFrame) -> pd.DataFrame:
    """Count each journey's times from the midnight of its first row's date, or from its own if it is far from that."""
    first = calls.assign(start=_first(calls)).groupby("journey")[["date", "zone_s", "start"]].transform("first")
    days = (first.start - _midnight(first.date, first.zone_s)) // DAY_S
    date = first.date + days.mask(days.isin((0, 1)), 0).astype(int)
    times = calls[PLANNED + ACTUAL].sub(_midnight(date, first.zone_s), axis=0)
    return calls[["row", "train", "station", "cancelled", "passing", "journey"]].assign(date=date, **times)


def _begun_before(calls: pd.DataFrame) -> pd.Series:
    """The ends of journeys from before the table starts. They would pass for trains of their own."""
    first = calls[_starts(calls)]
    under_way = first.planned_arrival.notna()
    at_night = _first(first) - _midnight(first.date, first.zone_s) < _SHORT_RUN_S
    cut = under_way & at_night & ~(first.date - 1).isin(calls.date) & (under_way.mean() < 0.5)
    return calls.journey.isin(first.journey[cut])


def _backwards(calls: pd.DataFrame) -> pd.Series:
    due = _last(calls).groupby(calls.journey).cummax().groupby(calls.journey).shift()
    return (_first(calls) < due) | (calls.planned_departure < calls.planned_arrival)


def _tangled(calls: pd.DataFrame) -> pd.Series:
    """The rows of a journey that starts or ends twice at one station."""
    twice = calls.journey.isna()
    for name in PLANNED:
        twice |= calls[name].isna() & calls.assign(empty=calls[name].isna()).duplicated(["journey", "place", "empty"])
    return twice.groupby(calls.journey).transform("any")


def _again(calls: pd.DataFrame, before: pd.DataFrame) -> pd.Series:
    return calls.planned_arrival.isna() & before.planned_departure.isna()


def _starts(calls: pd.DataFrame) -> pd.Series:
    return calls.journey != calls.journey.shift()


def _first(calls: pd.DataFrame) -> pd.Series:
    return calls.planned_arrival.fillna(calls.planned_departure)


def _last(calls: pd.DataFrame) -> pd.Series:
    return calls.planned_departure.fillna(calls.planned_arrival)


def _midnight(date: pd.Series, zone_s: pd.Series) -> pd.Series:
    return date * DAY_S - zone_s
