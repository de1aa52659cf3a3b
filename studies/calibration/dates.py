"""Dates and days of the week as people write them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable

from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError

DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SETS_OF_DAYS = {"all": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME_OF_DAY = re.compile(r"[ T]+\d{1,2}:\d\d.*$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")


def read_dates(cells: Iterable[str]) -> dict[str, datetime.date]:
    """The date in each cell that holds one. Whether `1/2/2024` is in January is judged from all the cells together."""
    cells = set(cells)
    day_first, month_first = (
        {cell: date for cell in cells if (date := _date(cell, day_first))} for day_first in (True, False)
    )
    if len(day_first) != len(month_first) or day_first == month_first:
        return max(day_first, month_first, key=len)
    # Both readings give dates. Observed days lie close together, and the wrong reading puts them months apart.
    spans = [max(dates.values()) - min(dates.values()) for dates in (day_first, month_first)]
    if max(spans) > 5 * min(spans):
        return day_first if spans[0] < spans[1] else month_first
    cell = min(cell for cell in day_first if day_first[cell] != month_first.get(cell))
    raise InputError(f"{quoted(cell)} may have the day or the month first; write dates as YYYY-MM-DD")


def one_date(name: str, value: datetime.date | str) -> datetime.date:
    """The date in a setting."""
    written = str(value).strip()
    if (date := read_dates([written]).get(written)) is None:
        raise InputError(f"{name}: {quoted(value)} is not a date; write it as YYYY-MM-DD")
    return date


def days_of_week(written: str) -> set[int]:
    """The days, from 0 for Monday, in `weekdays`, `weekends`, `all`, `sun-thu` or `mon,wed`."""
    days: set[int] = set()
    for part in _SETS_OF_DAYS.get(written.strip().casefold(), written).split(","):
        first, _, last = part.partition("-")
        start, end = _day_of_week(first), _day_of_week(last or first)
        days.update((start + step) % 7 for step in range((end - start) % 7 + 1))
    return days


def _day_of_week(word: str) -> int:
    start = word.strip().casefold()
    for number, name in enumerate(DAY_NAMES):
        if len(start) > 1 and name.startswith(start):
            return number
    raise InputError(f"{quoted(word)} is no day of the week; write weekdays, weekends, all, or days as in sun-thu")


def _date(cell: str, day_first: bool) -> datetime.date | None:
    written = _TIME_OF_DAY.sub("", cell)
    if re.fullmatch(r"[345]\d{4}", written):  # a spreadsheet's count of days, from 1982 to 2064
        return datetime.date(1899, 12, 30) + datetime.timedelta(int(written))
    if match := _YEAR_FIRST.fullmatch(written):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(written):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        if not day_first and match[2] != ".":  # nobody puts the month first between dots
            day, month = month, day
    else:
        months = [word[:3] for word in re.findall(r"[a-z]+", written.casefold()) if word[:3] in _MONTHS]
        numbers = re.findall(r"\d{1,4}", written)
        if len(months) != 1 or len(numbers) != 2:
            return None
        day, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
        month = _MONTHS.index(months[0]) + 1
    try:
        return datetime.date(year + 2000 * (year < 100), month, day)
    except ValueError:
        return None
