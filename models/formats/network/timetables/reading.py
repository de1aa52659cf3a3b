"""From a timetable's text to checked calls."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from railmpc.models.clock import DAY_S, clock
from railmpc.models.diagnostics import Faults, quoted, suggest
from railmpc.models.formats.network.timetables.printed import printed_calls
from railmpc.models.formats.network.timetables.times import Times
from railmpc.models.formats.tables.cells import DASHES
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.headers import Column, find_header, name_key
from railmpc.models.formats.tables.tables import read_table
from railmpc.models.railway.description import Call


def read_calls(
    text: str, faults: Faults, columns: Sequence[Column], period_s: int | None, of_format_3: bool
) -> tuple[Call, ...]:
    """The calls of a timetable in either layout. `columns` are the first fields of a `Call`.

    A printed sign for passing says that the call is no stop. Only format 3 can hold that.
    """
    unsound: set[str] = set()
    known = {column.name for column in columns}
    printed = printed_calls(text, faults, known, of_format_3) if _may_be_printed(text, columns) else []
    rows = printed or _listed_calls(text, columns, faults, unsound)
    numbers, calls = [number for number, _ in rows], [call for _, call in rows]
    by_train: dict[str, list[int]] = defaultdict(list)
    for place, call in enumerate(calls):
        by_train[call.train].append(place)
    one_time, unread = [], []
    for train, places in by_train.items():
        if train in unsound:
            continue
        if len(places) == 1:
            others = (name for name, rows in by_train.items() if name and len(rows) > 1)
            remedy = suggest(train, others) or "; a train needs at least two"
            faults.add(numbers[places[0]], f"this is the only row of train {quoted(train)}{remedy}")
            continue
        for start, end in pairwise(places):
            if _ends_and_starts(calls[start], calls[end]) and start != places[0] and end != places[-1]:
                cause = f"{train} has no departure from {calls[start].station}, and no arrival in its next row"
                faults.add(numbers[start], f"{cause}; two trains need two names, and one train needs these times")
        for place in places:
            call, first, last = calls[place], place == places[0], place == places[-1]
            if first or last or call.arrival is None or call.departure is None:
                given = [time for time in (call.arrival, call.departure) if time is not None]
                if len(set(given)) == 2:
                    unread.append(numbers[place])
                elif given and not (first or last):
                    one_time.append(numbers[place])
                arrival, departure = (given[0], given[-1]) if given else (None, None)
                calls[place] = replace(call, arrival=None if first else arrival, departure=None if last else departure)
        for start, end in pairwise(places):
            for at_end, cause in _run_faults(calls[start], calls[end], period_s):
                faults.add(numbers[end if at_end else start], cause)
    faults.raise_any()
    if not calls:
        raise faults.fatal(None, "it has no trains; add a row for each call under the header")
    for found, what in (
        (one_time, "stops with one time, which is taken for both arrival and departure"),
        (unread, "arrivals at a train's first station and departures from its last, which are not read"),
    ):
        if found:
            faults.warn(None, f"{what}: {len(found):,}, the first in row {min(found)}")
    return tuple(calls)


def _may_be_printed(text: str, columns: Sequence[Column]) -> bool:
    """Whether no row is meant as the header of a row for each call. One with `dep` and numbers is a row of times."""
    header = find_header(text, columns)
    if header is None or header.complete:
        return header is None
    timed = (name for column in columns if column.parse is parse_clock for name in (column.name, *column.also))
    names_times = not set(map(name_key, timed)).isdisjoint(map(name_key, header.names))
    return not names_times or any(name.strip()[:1].isdigit() for name in header.names)


def _listed_calls(text: str, columns: Sequence[Column], faults: Faults, unsound: set[str]) -> list[tuple[int, Call]]:
    """The calls of a table with a row for each. The trains that have a bad cell are added to `unsound`."""
    times = Times(text)
    train, *others = (column._replace(parse=times) if column.parse is parse_clock else column for column in columns)
    rows: list[tuple[int, Call]] = []
    named: Counter[str] = Counter()
    unnamed: dict[str, int] = {}
    for row in read_table(text, (train._replace(filled=False, default=""), *others), faults):
        call = Call(*row.values)
        if call.train == "":
            call = replace(call, train=rows[-1][1].train if rows else "")
            unnamed.setdefault(call.train, row.number)
        else:
            named[call.train] += 1
        rows.append((row.number, replace(call, platform="") if call.platform in DASHES else call))
        if not row.sound:
            unsound.add(call.train)
    for name, number in unnamed.items():
        if named[name] != 1:  # a name that is typed once stands for the rows below it; this one may be forgotten
            faults.add(number, "train is empty; name a train in each of its rows, or only in its first")
            unsound.add(name)
    if rows and not unsound and all(call.arrival is None and call.departure is None for _, call in rows):
        raise faults.fatal(None, "it has no times; put them in columns called arrival and departure")
    if times.guess:
        faults.warn(None, times.guess)
    return rows


def _ends_and_starts(start: Call, end: Call) -> bool:
    return start.arrival is not None and start.departure is None and end.arrival is None and end.departure is not None


def _run_faults(start: Call, end: Call, period_s: int | None) -> Iterator[tuple[bool, str]]:
    """What is wrong with one run, and whether that lies in the row of its end."""
    train = start.train
    if start.departure is None:
        yield False, f"{train} has no time at {start.station}; give the time at which it leaves or passes"
    elif start.arrival is not None and start.departure < start.arrival:
        cause = f"{train} leaves {start.station} at {clock(start.departure)}"
        remedy = _wrapped(start.arrival, start.departure, period_s)
        yield False, f"{cause}, before it arrives at {clock(start.arrival)}{remedy}"
    if end.arrival is None:
        yield True, f"{train} has no time at {end.station}; give the time at which it arrives or passes"
    elif start.departure is not None and end.arrival < start.departure:
        cause = f"{train} reaches {end.station} at {clock(end.arrival)}"
        remedy = _wrapped(start.departure, end.arrival, period_s)
        yield True, f"{cause}, before it leaves {start.station} at {clock(start.departure)}{remedy}"
    if start.station == end.station:
        yield True, f"{train} calls at {end.station} twice in a row; put its arrival and departure in one row"


def _wrapped(earlier: int, later: int, period_s: int | None) -> str:
    """A remedy for a time that seems to have started again from zero."""
    for lap, name in ((period_s, "the period"), (DAY_S, "midnight")):
        if lap and later < lap and 0 <= (step := (later - earlier) % lap) < lap / 2:
            return f"; times count on past {name}, so write {clock(earlier + step)} if that is meant"
    return "; correct the time, or put the train's rows in running order"
