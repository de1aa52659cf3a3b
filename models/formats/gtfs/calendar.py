"""On which days a feed's services run."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed import Feed

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def date_of(date: datetime.date | str | None) -> datetime.date | None:
    """The date that a user has given, if any."""
    try:
        return None if date is None else datetime.date.fromisoformat(str(date).split(" ")[0])
    except ValueError:
        raise InputError(f"{date!r} is not a date: write it as YYYY-MM-DD, such as 2026-02-03") from None


class Calendar:
    """Both calendar files, for the services in `trips`, which gives each one's number of trips. Days are ordinals."""

    def __init__(self, feed: Feed, trips: Mapping[str, int]) -> None:
        if "calendar.txt" not in feed and "calendar_dates.txt" not in feed:
            raise InputError(f"{feed.source} is not a GTFS feed: it needs calendar.txt or calendar_dates.txt")
        self._source, self._trips = feed.source, trips
        self._weekly: dict[str, list[range]] = defaultdict(list)
        self._exceptions: dict[str, dict[int, bool]] = defaultdict(dict)
        for service, start, end, *flags in feed.rows(
            "calendar.txt", ("service_id", "start_date", "end_date", *_WEEKDAYS)
        ):
            if service in trips:
                first, last = _day(feed, start), _day(feed, end)
                if not set(flags) <= {"0", "1", ""}:
                    raise feed.error(f"each weekday must be 0 or 1, not {','.join(flags)}")
                if service in self._weekly:
                    feed.notes.add("Services with several rows in calendar.txt, which all count", quoted(service))
                if last < first:
                    feed.notes.add("Services that end before they start in calendar.txt", quoted(service))
                weekdays = [weekday for weekday, flag in enumerate(flags) if flag == "1"]
                self._weekly[service] += [range(first + (day + 1 - first) % 7, last + 1, 7) for day in weekdays]
        for service, date, kind in feed.rows("calendar_dates.txt", ("service_id", "date", "exception_type")):
            if service in trips:
                if kind not in ("1", "2"):
                    raise feed.error(f"exception_type must be 1 (added) or 2 (removed), not {kind!r}")
                day, added = _day(feed, date), kind == "1"
                if self._exceptions[service].setdefault(day, added) != added:
                    feed.notes.add(
                        "Dates both added and removed, which count as removed", f"{date} of {quoted(service)}"
                    )
                    self._exceptions[service][day] = False
        for service in trips:
            if service not in self._weekly and service not in self._exceptions:
                feed.notes.add("Services that are in no calendar file, whose trips never run", quoted(service))

    def services_on(self, date: datetime.date) -> set[str]:
        """The services of one day. Refuses a day that has none."""
        day = date.toordinal()
        services = {name for name in self._trips if self._exceptions[name].get(day, self._is_regular(name, day))}
        if not any(self._trips[name] for name in services):
            days, trips = self._service_days()
            first, last, nearest, busiest = (
                datetime.date.fromordinal(days[i]) for i in (0, -1, np.abs(days - day).argmin(), trips.argmax())
            )
            raise InputError(
                f"{self._source}: none of the selected routes runs on {date}. The feed covers {first} to {last}; "
                f"the nearest date with service is {nearest}, and the busiest {busiest}"
            )
        return services

    def busiest(self) -> datetime.date:
        """The first of the days with the most trips."""
        days, trips = self._service_days()
        return datetime.date.fromordinal(days[trips.argmax()])

    def _is_regular(self, service: str, day: int) -> bool:
        return any(day in days for days in self._weekly[service])

    def _service_days(self) -> tuple[np.ndarray, np.ndarray]:
        """The days with service, and the trips on each."""
        weekly = [(days, self._trips[name]) for name, ranges in self._weekly.items() for days in ranges if days]
        changes = [
            (day, self._trips[name] * (runs - self._is_regular(name, day)))
            for name, exceptions in self._exceptions.items()
            for day, runs in exceptions.items()
        ]
        # Steps that are summed from week to week cost the same whether a service ends next month or in 9999.
        ends = [*(days[end] for days, _ in weekly for end in (0, -1)), *(day for day, _ in changes)] or [0]
        first = min(ends)
        steps = np.zeros(((max(ends) - first) // 7 + 2) * 7, np.int64)
        for days, trips in weekly:
            steps[days[0] - first] += trips
            steps[days[-1] + 7 - first] -= trips
        total = steps.reshape(-1, 7).cumsum(axis=0).ravel()
        for day, trips in changes:
            total[day - first] += trips
        if not total.any():
            raise InputError(f"{self._source}: the calendar files give the selected routes no day of service")
        return first + np.flatnonzero(total), total[total != 0]


def _day(feed: Feed, text: str) -> int:
    try:
        return _ordinal(text)
    except ValueError:
        raise feed.error(f"{text!r} is not a date such as 20260203") from None


@lru_cache(maxsize=4096)
def _ordinal(text: str) -> int:
    return datetime.date.fromisoformat(text).toordinal()
