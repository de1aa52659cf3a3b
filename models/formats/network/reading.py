"""From the texts of a network's files to a checked network. All that `runs.py` assumes is made sure of here."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from railmpc.models.diagnostics import Faults, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.network.calls import CallIndex
from railmpc.models.formats.network.columns import (
    ADDED_IN,
    COLUMNS,
    FILES,
    FORMAT,
    SETTINGS,
    SETTINGS_FILE,
    TIMEZONE_COMMENT,
)
from railmpc.models.formats.network.demand import read_demand
from railmpc.models.formats.network.timetables.reading import read_calls
from railmpc.models.formats.tables.cells import repaired
from railmpc.models.formats.tables.code_pages import code_page
from railmpc.models.formats.tables.headers import Column, find_header, name_key, plain_name
from railmpc.models.formats.tables.settings import Settings
from railmpc.models.formats.tables.tables import read_table
from railmpc.models.railway.description import Connection, Description, Headway, Platform, Station, Track
from railmpc.models.railway.names import as_code
from railmpc.models.railway.network import Network

# A window reaches back over every cycle that can still hold up its runs, so this bounds the work of a step.
MAX_PERIODS = 1000

_Record = TypeVar("_Record")


def network_from_texts(texts: Mapping[str, str], folder: Path = Path(), places: Mapping[str, str] = {}) -> Network:
    """The network in the texts of its files, by file name.

    `folder` gives the default name. Messages call a file by its path in there, unless `places` has another name.
    """
    if "timetable.csv" not in texts:
        raise InputError(f"{folder / 'timetable.csv'} is missing; a network needs this file")
    places = {file: places.get(file, str(folder / file)) for file in FILES}
    stated = read_fields(texts, places)
    version = stated.pop("format", None)
    network = Network(stated.pop("name", None) or repaired(folder.resolve().name), **stated)
    _check_period(network, places[SETTINGS_FILE])
    if version is None and not network.platforms and any(call.platform for call in network.calls):
        # Releases before format 2 passed over this column, so a folder may have had it only as a note.
        remedy = f"write format = 2 in {SETTINGS_FILE} to confirm that, or format = 1 to pass over the column"
        Faults(places["timetable.csv"]).warn(None, f"each platform holds one train at a time; {remedy}")
    return network


def read_fields(texts: Mapping[str, str], places: Mapping[str, str]) -> dict[str, Any]:
    """The fields of a `Network` that these files state, and their `format`. A table that is missing is empty."""
    settings = _settings(texts.get(SETTINGS_FILE, ""), places[SETTINGS_FILE])
    version = settings.get("format")
    errors: list[str] = []
    named = Description("", ())  # the timetable and stations.csv, once they are read

    def attempt(file: str, read: Callable[..., Any], *more: Any) -> Any:
        if file not in texts:
            return ()
        faults = Faults(places[file])
        try:
            columns = [_with_full_names(column, named) for column in _columns(file, texts[file], version, faults)]
            return read(texts[file], faults, columns, *more) if columns else ()
        except InputError as error:
            errors.append(str(error))
            return ()

    of_format_3 = version >= 3 if version else "demand.csv" in texts
    calls = attempt("timetable.csv", read_calls, settings.get("period_s"), of_format_3)
    index = CallIndex(calls) if calls and texts.keys() & {"headways.csv", "connections.csv"} else None
    stations = attempt("stations.csv", _records, Station, lambda row: row.station)
    named = Description("", calls, stations=stations)
    stated = dict(
        calls=calls,
        tracks=attempt("tracks.csv", _records, Track, _track_key),
        headways=attempt("headways.csv", _records, Headway, lambda row: _headway_key(row, index)),
        stations=stations,
        connections=attempt("connections.csv", _records, Connection, lambda row: _connection_key(row, index)),
        platforms=attempt("platforms.csv", _records, Platform, lambda row: (row.station, row.platform)),
        demand=attempt("demand.csv", read_demand, named, version is not None),
        **settings,
    )
    if errors:
        raise InputError("\n".join(errors))
    return stated


def _columns(file: str, text: str, version: int | None, faults: Faults) -> Sequence[Column]:
    """The columns to read, if any. A folder that declares a format means what it did before there was a later one."""

    def remedy(name: str) -> str:
        return f"since {SETTINGS_FILE} says format = {version}; write format = {ADDED_IN[name]} to use it"

    columns = COLUMNS[file]
    if version and ADDED_IN.get(file, 1) > version:
        faults.warn(None, f"it is not read, {remedy(file)}")
        return ()
    if file in ADDED_IN:
        return columns
    if file == "timetable.csv" and not _stop_is_a_flag(text, version):
        columns = columns[:-1]
    if version is None:
        return [column._replace(exact=column.name in ADDED_IN) for column in columns]
    later = {column.name for column in columns if ADDED_IN.get(column.name, 1) > version}
    header = find_header(text, columns)
    for name in sorted(later.intersection(map(plain_name, header.names if header else ()))):
        faults.warn(None, f"the column {name} has no effect, {remedy(name)}")
    return [column for column in columns if column.name not in later]


def _with_full_names(column: Column, named: Description) -> Column:
    """A column of stations also takes the full names that stations.csv gives them."""
    if not named.stations or column.name not in ("station", "from", "to"):
        return column
    return column._replace(parse=lambda cell: as_code(named, column.parse(cell)))


def _stop_is_a_flag(text: str, version: int | None) -> bool:
    """Whether a timetable has format 3's column `stop`. That is also a name for the column of stations."""
    *others, stop = COLUMNS["timetable.csv"]
    header = find_header(text, others)
    names = set(map(name_key, header.names if header else ()))
    if "stop" not in names or names.isdisjoint(("station", "stationname")):
        return False
    if version is not None:
        return True
    try:  # earlier releases passed over this column, so it may hold a note, such as the number of each stop
        return all(row.sound for row in read_table(text, [stop], Faults(""), others_expected=True))
    except InputError:
        return False


def _settings(text: str, file: str) -> dict[str, Any]:
    settings = Settings(text, file)
    if "timezone" not in settings.top:
        settings = Settings(text.replace(f"\n{TIMEZONE_COMMENT}", "\ntimezone = "), file)
    version = settings.top.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise _too_new(settings, version)  # before any complaint about settings that only the newer format knows
    values = settings.parse(settings.top, SETTINGS | {"encoding": code_page})
    values.pop("encoding", None)  # it has done its work when there are texts
    if (version := values.get("format", FORMAT)) > FORMAT:
        raise _too_new(settings, version)
    for key in values:
        if (added := ADDED_IN.get(key, 1)) > version:
            settings.faults.add(settings.row_of(key), f"{key} is a setting of format {added}; write format = {added}")
    settings.faults.raise_any()
    return values


def _too_new(settings: Settings, version: int) -> InputError:
    cause = f"format {version} is newer than this release reads (format {FORMAT}); upgrade railmpc"
    return settings.faults.fatal(settings.row_of("format"), cause)


def _records(
    text: str,
    faults: Faults,
    columns: Sequence[Column],
    kind: Callable[..., _Record],
    key: Callable[[_Record], Hashable],
) -> tuple[_Record, ...]:
    """A file's rows. `key` checks one and says what it is about, which no other row may be."""
    records = []
    first_row: dict[Hashable, int] = {}
    for row in read_table(text, columns, faults):
        if not row.sound:
            continue
        record = kind(*row.values)
        try:
            first = first_row.setdefault(key(record), row.number)
        except InputError as error:
            faults.add(row.number, str(error))
            continue
        if first != row.number:
            faults.add(row.number, f"row {first} already has this {kind.__name__.lower()}; keep one of the two")
        records.append(record)
    faults.raise_any()
    return tuple(records)


def _track_key(row: Track) -> Hashable:
    if row.origin == row.destination:
        raise InputError(f"from and to are both {quoted(row.origin)}; a track joins two stations")
    return frozenset((row.origin, row.destination)), row.track


def check_headway(row: Headway, index: CallIndex) -> None:
    """Refuse a row of headways.csv whose runs the timetable does not have."""
    reached = index.next_station(row.first_train, row.origin, row.call)
    if reached != row.destination:
        cause = f"{row.first_train} runs from {row.origin} to {reached}, not to {quoted(row.destination)}"
        raise InputError(f"{cause}; from and to name one run of first_train")
    index.require_run(row.second_train, row.origin, row.destination)


def _headway_key(row: Headway, index: CallIndex | None) -> Hashable:
    if index:
        check_headway(row, index)
    return row.origin, row.first_train, row.call, row.second_train


def _connection_key(row: Connection, index: CallIndex | None) -> Hashable:
    if index:
        index.require_arrival(row.from_train, row.station, row.from_call)
        index.next_station(row.to_train, row.station, row.to_call)
    return row.station, row.from_train, row.from_call, row.to_train, row.to_call


def _check_period(network: Network, file: str) -> None:
    if not network.period_s:
        return
    runs, most_s = network.runs, MAX_PERIODS * network.period_s
    own = (
        runs.arrival - runs.departure,
        runs.following // len(runs) * network.period_s,
        runs.min_run_s,
        runs.min_dwell_s,
        runs.separation_s,
        runs.connections.min_s,
    )
    longest = max(*(int(times.max(initial=0)) for times in own), *(row.turn_s or 0 for row in network.stations))
    if longest <= most_s:  # the rules reach over that many cycles, so they are built only now
        longest = int(network.rules.widest_s.max(initial=0))
    if longest > most_s:
        cause = f"a run, stop, headway or turn of {longest} s lasts more than the limit of {MAX_PERIODS} periods"
        raise InputError(f"{file}: period_s is {network.period_s}, and {cause}; the period is in seconds")
