"""The part of a network folder that outlives its timetable, and how an import takes it over."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from typing import Any, TypeVar

from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.imported import Notes
from railmpc.models.formats.network.calls import CallIndex
from railmpc.models.formats.network.columns import FILES, SETTINGS_FILE
from railmpc.models.formats.network.folders import sources_of
from railmpc.models.formats.network.reading import check_headway, read_fields
from railmpc.models.railway.description import Call, Headway, Platform, Station, Track
from railmpc.models.railway.network import Network

_FILES = (SETTINGS_FILE, "stations.csv", "tracks.csv", "platforms.csv", "headways.csv")
_OF_THE_TIMETABLE = ("name", "period_s")  # settings that are not taken over

_Row = TypeVar("_Row", Call, Headway, Platform, Station, Track)


@dataclass(frozen=True)
class Infrastructure:
    """What a user has stated. `calls` are those of an earlier timetable, which shows what each platform is for."""

    stations: tuple[Station, ...] = ()
    tracks: tuple[Track, ...] = ()
    platforms: tuple[Platform, ...] = ()
    headways: tuple[Headway, ...] = ()
    calls: tuple[Call, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)

    def matched(self, places: dict[str, Station], notes: Notes) -> Infrastructure:
        """The same with the codes of `places`. A station that has none of those is looked for by its full name."""
        meant: dict[str, set[str]] = defaultdict(set)
        for row in (*places.values(), *self.stations):
            meant[row.name] |= {row.station} & places.keys() if row.name else set()
        full = {row.station: row.name for row in self.stations}
        named = full.keys() | {row.station for row in self.platforms}
        sections: list[Track | Headway] = [*self.tracks, *self.headways]
        named |= {end for section in sections for end in (section.origin, section.destination)}
        codes: dict[str, str] = {}
        for name in sorted(named - places.keys()):
            # Two rows of stations.csv are two stations, whatever their names.
            taken = {codes.get(other, other) for other in full} if name in full else set()
            if len(found := (meant[name] or meant[full.get(name, "")]) - taken) == 1:
                codes[name] = found.pop()
            else:
                case = quoted(name) + suggest(name, places).replace(";", ",")
                notes.add("Stations of the infrastructure at which no trip of the feed calls", case)

        def recoded(rows: tuple[_Row, ...], *columns: str) -> tuple[_Row, ...]:
            def cells(row: _Row) -> dict[str, Any]:
                return {column: codes.get(name := getattr(row, column), name) for column in columns}

            return tuple(replace(row, **cells(row)) for row in rows)

        return Infrastructure(
            recoded(self.stations, "station"),
            recoded(self.tracks, "origin", "destination"),
            recoded(self.platforms, "station"),
            recoded(self.headways, "origin", "destination"),
            recoded(self.calls, "station"),
            self.settings,
        )

    def over(self, places: dict[str, Station]) -> dict[str, Station]:
        """These stations and the stated ones. A cell that a stated row leaves empty is filled from the other."""
        merged = dict(places)
        for row in self.stations:
            cells = {cell.name: value for cell in fields(row) if (value := getattr(row, cell.name)) not in (None, "")}
            merged[row.station] = replace(places.get(row.station, row), **cells)
        return merged

    def without_loop(self) -> set[str]:
        """The stations at which no train can stand while another overtakes it."""
        groups: dict[str, Counter[str]] = defaultdict(Counter)
        for row in self.platforms:
            groups[row.station][row.group] += 1
        narrow = {station for station, sizes in groups.items() if max(sizes.values()) == 1}
        return narrow | {row.station for row in self.stations if row.kind != "station"}

    def headways_for(self, network: Network, notes: Notes) -> tuple[Headway, ...]:
        """The headways of pairs of trains that this timetable still has."""
        index, kept = CallIndex(network.calls), []
        for row in self.headways:
            try:
                check_headway(row, index)
                kept.append(row)
            except InputError:
                case = f"{row.first_train} before {row.second_train} on {row.origin}–{row.destination}"
                notes.add("Rows of headways.csv that are left out, since the feed does not have those runs", case)
        return tuple(kept)


def read_infrastructure(source: str | PathLike[str]) -> Infrastructure:
    """From a network folder or workbook. A folder needs no timetable."""
    sources, folder = sources_of(source, needs_timetable=False)
    if not sources.keys() & set(_FILES):
        raise InputError(f"{source} holds no infrastructure; it needs at least one of {', '.join(_FILES)}")
    places = {file: sources[file].place if file in sources else str(folder / file) for file in FILES}

    def read(*files: str) -> dict[str, Any]:
        return read_fields({file: sources[file].text for file in files if file in sources}, places)

    stated = read(*_FILES)
    tables = {name: stated.pop(name) for name in ("stations", "tracks", "platforms", "headways")}
    if tables["platforms"]:
        tables["calls"] = read(SETTINGS_FILE, "timetable.csv")["calls"]
        # A platform exists without a row once a train is planned for it.
        rows = {(row.station, row.platform): row for row in tables["platforms"]}
        stations = {station for station, _ in rows}
        for call in (call for call in tables["calls"] if call.platform and call.station in stations):
            rows.setdefault((call.station, call.platform), Platform(call.station, call.platform))
        tables["platforms"] = tuple(rows.values())
    settings = {
        key: value for key, value in stated.items() if value != () and key not in (*_OF_THE_TIMETABLE, "format")
    }
    return Infrastructure(**tables, settings=settings)
