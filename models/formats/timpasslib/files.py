"""The tables of a TimPassLib instance, from a folder or a zip, checked and in seconds."""

from __future__ import annotations

import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from railmpc.models.diagnostics import Faults, listed, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import MAX_DURATION_S, Number, one_of, repaired, text
from railmpc.models.formats.tables.tables import Column, Row, needed, plain_name, read_table, table_text
from railmpc.models.formats.tables.texts import MAX_FILE_BYTES, decode
from railmpc.models.railway.description import Demand

_TIME = Number(-MAX_DURATION_S, MAX_DURATION_S)
_ID = Number(0, 10**15, whole=True)
_CONFIG = (needed("config_key", text), Column("value", text, required=True, default=""))
_TIMETABLE = (needed("event_id", _ID), needed("time", _TIME))
_EVENTS = (
    needed("event_id", _ID),
    needed("type", one_of("departure", "arrival")),
    *(needed(name, text) for name in ("stop_id", "line_id", "line_direction", "line_freq_repetition")),
)
_ACTIVITIES = (
    needed("activity_index", str),
    needed("type", one_of("drive", "wait", "change", "headway", "sync", "turnaround")),
    needed("from_event", _ID),
    needed("to_event", _ID),
    needed("lower_bound", _TIME),
    needed("upper_bound", Number(-(10**18), 10**18)),
)
_OD = (needed("origin", text), needed("destination", text), needed("customers", Number(0, 10**9)))
# Of each activity that a train makes: the types of its two events, and whether they are at one stop.
_SHAPES = {
    "drive": ("departure", "arrival", False),
    "wait": ("arrival", "departure", True),
    "turnaround": ("arrival", "departure", True),
}
# zipfile raises RuntimeError for a password or an unknown compression.
_ZIP_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class PeriodicEvent(NamedTuple):
    """A departure or an arrival, at `time` seconds into the period."""

    id: int
    kind: str
    stop: str
    line: str
    train: str
    time: int


class Activity(NamedTuple):
    """Bounds on the seconds from one event to another, and the seconds that the timetable gives it."""

    kind: str
    start: PeriodicEvent
    end: PeriodicEvent
    lower_s: int
    upper_s: int
    duration_s: int


class Instance(NamedTuple):
    """An event-activity network with its timetable."""

    name: str
    period_s: int
    unit_s: float
    events: list[PeriodicEvent]
    activities: list[Activity]
    demand: tuple[Demand, ...]
    notes: list[str]  # on what the files hold that is not read


class _File(NamedTuple):
    name: str
    text: str

    def rows(self, columns: Sequence[Column], faults: Faults) -> Iterator[Row]:
        """The sound rows. Lines that start with # are comments, though one of them may be the header."""
        table = re.sub(r"(?m)^[ \t]*#.*", lambda line: line[0] if _names_all(line[0], columns) else "", self.text)
        # A spreadsheet takes the quotes after `; ` for text, and saves them doubled. No value here needs any.
        table = table.replace('"', "")
        yield from (row for row in read_table(table, columns, faults, header_optional=True) if row.sound)
        faults.raise_any()


def _names_all(line: str, columns: Sequence[Column]) -> bool:
    return all(column.name in plain_name(line) for column in columns)


def read_instance(source: Path, with_demand: bool = True) -> Instance:
    """Read `Config.csv`, `Events.csv`, `Activities.csv`, `Timetable.csv`, and `OD.csv` if it is there and wanted."""
    (config, events, activities, timetable, *od), unread = _files(source, with_demand)
    demand = tuple(Demand(*row.values) for file in od for row in file.rows(_OD, Faults(file.name)))
    name, period_s, unit_s = _config(config)
    times = _times(timetable, unit_s)
    by_id = _events(events, times, timetable.name, period_s)
    made, repeated = _activities(activities, by_id, unit_s, period_s)
    notes = []
    if (solution := Path(timetable.name).name).lower() != "timetable.csv":
        notes.append(f"There is no Timetable.csv, so the times are those of {solution}.")
    if unread:
        notes.append(f"Files that are not read: {listed(unread, 20)}.")
    if strays := sorted(times.keys() - by_id.keys()):
        notes.append(f"{solution} has times for events that Events.csv lacks, which are not read: {listed(strays)}.")
    if repeated:
        notes.append(f"Activities.csv uses these indices more than once, and each row is read: {listed(repeated)}.")
    return Instance(
        name or repaired(source.resolve().stem), period_s, unit_s, list(by_id.values()), made, demand, notes
    )


def _files(source: Path, with_demand: bool) -> tuple[list[_File], list[str]]:
    """The tables, and the names of the other files."""
    if not source.exists():
        raise InputError(f"{source} does not exist; name a TimPassLib instance's folder or zip")
    try:
        if source.is_dir():
            names, unread = _pick([path.name for path in source.iterdir()], source, with_demand)
            return [
                _File(str(source / name), table_text(source / name, Path(name).stem.lower())) for name in names
            ], unread
        with zipfile.ZipFile(source) as archive:
            names, unread = _pick(
                [name for name in archive.namelist() if not name.startswith("__MACOSX")], source, with_demand
            )
            for name in names:
                # zipfile never gives more than an entry declares.
                if archive.getinfo(name).file_size > MAX_FILE_BYTES:
                    raise InputError(f"{source / name} unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB")
            return [_File(str(source / name), decode(archive.read(name), str(source / name))) for name in names], unread
    except InputError:
        raise
    except _ZIP_DAMAGE as error:
        raise InputError(f"{source} cannot be read ({error}); name a TimPassLib instance's folder or zip") from None


def _pick(names: list[str], source: Path, with_demand: bool) -> tuple[list[str], list[str]]:
    picked = []
    for file in ("Config.csv", "Events.csv", "Activities.csv", "Timetable.csv", *["OD.csv"] * with_demand):
        found = [name for name in names if PurePosixPath(name).name.lower() == file.lower()]
        if not found and source.is_dir():
            found = [name for name in names if name.lower() in (f"{file}.gz".lower(), f"{file[:-4]}.xlsx".lower())]
        if file == "Timetable.csv" and not found:
            found = [name for name in names if re.search(r"timetable[^/]*\.csv$", name.lower())]
        if not found and file != "OD.csv":
            remedy = "add a solution, with a row `event_id; time` for each event"
            raise InputError(f"{source} has no {file}; {remedy if file == 'Timetable.csv' else 'is it an instance?'}")
        if len(found) > 1:
            raise InputError(f"{source} holds both {found[0]} and {found[1]}; keep one {file}")
        picked += found
    return picked, sorted(name for name in names if name not in picked and not name.endswith("/") and name[0] != ".")


def _config(file: _File) -> tuple[str, int, float]:
    """The instance's name, its period in seconds, and the seconds in its unit of time."""
    faults = Faults(file.name)
    rows: dict[str, Row] = {}
    for row in file.rows(_CONFIG, faults):
        earlier = rows.get(key := row.values[0].lower(), row)
        if earlier.values[1] != row.values[1]:
            faults.warn(
                row.number, f"{quoted(key)} replaces the value {quoted(earlier.values[1])} of row {earlier.number}"
            )
        rows[key] = row
    numbers: dict[str, int] = {}
    for key, most in (("period_length", 86400), ("time_units_per_minute", 60)):
        try:
            if key in rows:
                numbers[key] = Number(1, most, whole=True)(rows[key].values[1])
        except InputError as error:
            raise faults.fatal(rows[key].number, f"{key} {error}") from None
    if not (period := numbers.get("period_length")):
        raise faults.fatal(None, "period_length is missing; add a row such as `period_length; 60`")
    # The format names no unit. A period of 3600 is an hour in seconds, and not two and a half days.
    unit_s = 60 / numbers.get("time_units_per_minute", 60 if period >= 600 and period % 300 == 0 else 1)
    if not 1 <= period * unit_s <= 86400:
        cause = f"a period of {period * unit_s / 3600:.0f} hours is past the limit of 24"
        raise faults.fatal(rows["period_length"].number, f"{cause}; add a row `time_units_per_minute; 60` for seconds")
    return rows["ptn_name"].values[1] if "ptn_name" in rows else "", round(period * unit_s), unit_s


def _times(file: _File, unit_s: float) -> dict[int, int]:
    faults = Faults(file.name)
    times: dict[int, int] = {}
    for row in file.rows(_TIMETABLE, faults):
        event, time = row.values
        if event in times:
            faults.add(row.number, f"event {quoted(event)} already has a time; keep one")
        times[event] = round(time * unit_s)
    return times


def _events(file: _File, times: dict[int, int], timetable: str, period_s: int) -> dict[int, PeriodicEvent]:
    faults = Faults(file.name)
    events: dict[int, PeriodicEvent] = {}
    for row in file.rows(_EVENTS, faults):
        event, kind, stop, line, direction, repetition = row.values
        if event in events:
            faults.add(row.number, f"event {quoted(event)} is listed twice; keep one")
        elif event not in times:
            faults.add(row.number, f"event {quoted(event)} has no time in {timetable}; is that this instance's?")
        elif direction not in ("<", ">"):
            faults.add(row.number, f"line_direction is {quoted(direction)}; write > or <")
        else:
            events[event] = PeriodicEvent(
                event, kind, stop, line, f"{line}{direction}{repetition}", times[event] % period_s
            )
    return events


def _activities(
    file: _File, events: dict[int, PeriodicEvent], unit_s: float, period_s: int
) -> tuple[list[Activity], list[str]]:
    """The activities, and the indices that several of them have."""
    faults = Faults(file.name)
    activities = []
    indices: Counter[str] = Counter()
    for row in file.rows(_ACTIVITIES, faults):
        index, kind, start, end, lower, upper = row.values
        indices[index] += 1
        if unknown := [event for event in (start, end) if event not in events]:
            faults.add(row.number, f"Events.csv has no event {quoted(unknown[0])}")
            continue
        lower_s = round(lower * unit_s)
        duration_s = lower_s + (events[end].time - events[start].time - lower_s) % period_s
        activities.append(Activity(kind, events[start], events[end], lower_s, round(upper * unit_s), duration_s))
        if cause := _fault(activities[-1], unit_s):
            faults.add(row.number, cause)
    return activities, [index for index, uses in indices.items() if uses > 1]


def _fault(activity: Activity, unit_s: float) -> str:
    kind, start, end, lower_s, upper_s, duration_s = activity
    if kind not in _SHAPES:
        return ""
    first, second, one_stop = _SHAPES[kind]
    # A vehicle may turn by running empty to another stop.
    if (start.kind, end.kind) != (first, second) or (kind != "turnaround" and (start.stop == end.stop) != one_stop):
        return f"a {kind} leads from a train's {first} to its {second}, at {'one stop' if one_stop else 'two stops'}"
    if not 0 <= lower_s <= 86400:
        return "lower_bound must be from 0 to 24 hours"
    if duration_s > upper_s:
        cause = f"the timetable gives this {kind} {duration_s / unit_s:g}, over its upper_bound of {upper_s / unit_s:g}"
        return f"{cause}; is the timetable a solution of this instance?"
    return ""
