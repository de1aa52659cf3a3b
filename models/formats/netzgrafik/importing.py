"""A Netzgrafik-Editor export as a periodic network."""

from __future__ import annotations

import math
import os
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from railmpc.models.clock import DAY_S
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.links import BREAK_COST_S
from railmpc.models.formats.imported import Imported
from railmpc.models.formats.network.inferred.fitting import fit_tracks
from railmpc.models.formats.netzgrafik.export import HOUR_S, Export, Trainrun, read_export
from railmpc.models.formats.netzgrafik.notes import notes
from railmpc.models.formats.netzgrafik.routes import DirectedRun, Piece, Tip, pieces_of, tips_by_port
from railmpc.models.formats.tables.cells import repaired
from railmpc.models.railway.description import Call, Connection, Headway, Station
from railmpc.models.railway.network import Network

MAX_CALLS = 500_000
MAX_PAIR_HEADWAYS = 500_000


class _Train(NamedTuple):
    """One repetition of a route, `shift_s` after the first."""

    name: str
    line: str
    trainrun: Trainrun
    route: DirectedRun
    shift_s: int


class _CallTime(NamedTuple):
    """A train's arrival or departure, at `time` seconds into the period, on its how-manieth call there."""

    time: int
    train: str
    call: int
    passes: bool


def import_netzgrafik(source: str | os.PathLike[str]) -> Imported:
    """Import the editor's JSON export. Line `IC1` has the trains `IC1a1`, `IC1a2`, … there and `IC1b1`, … back."""
    export = read_export(Path(source))
    # The editor deletes a section from a node to itself when it loads a file.
    loops = [section for section in export.sections.values() if section.ends[0].node == section.ends[1].node]
    export = export._replace(sections={key: value for key, value in export.sections.items() if value not in loops})
    pieces = pieces_of(export)
    lines = dict(zip(_distinct(piece.trainrun.name for piece in pieces), pieces, strict=True))
    dropped = {line: piece.flaw for line, piece in lines.items() if piece.flaw}
    lines = {line: piece for line, piece in lines.items() if not piece.flaw}
    period_s = _period(lines, source)
    trains = [train for line, piece in lines.items() for train in _trains(line, piece, period_s)]
    names = dict(zip(export.nodes, _distinct(node.station for node in export.nodes.values()), strict=True))
    usual = Counter(train.trainrun.category.headway_s for train in trains).most_common(1)
    connections, unusable = _connections(export, lines.values(), trains, names, period_s)
    network = Network(
        name=repaired(Path(source).stem),
        calls=tuple(call for train in trains for call in _calls(train, export, names)),
        stations=_stations(export, trains, names),
        connections=connections,
        period_s=period_s,
        headway_s=usual[0][0],
    )
    network, fitted = fit_tracks(replace(network, headways=_headways(network, trains, source)))
    return Imported(network, dropped, (*notes(export, lines, network, unusable, loops), *fitted))


def _distinct(names: Iterable[str]) -> list[str]:
    """The names, with `.2`, `.3` and so on after each that is taken."""
    taken: dict[str, None] = {}
    uses: Counter[str] = Counter()
    for name in names:
        free = name
        while free in taken:
            uses[name] += 1
            free = f"{name}.{uses[name] + 1}"
        taken[free] = None
    return list(taken)


def _period(lines: dict[str, Piece], source: object) -> int:
    if not lines:
        raise InputError(f"{source}: it has no trainrun that can be run; draw one between two nodes")
    intervals = sorted({piece.trainrun.interval_s for piece in lines.values()})
    period_s = math.lcm(HOUR_S, *intervals)
    if period_s > DAY_S:
        listed = ", ".join(f"{interval / 60:g}" for interval in intervals[:12])
        raise InputError(f"{source}: the frequencies {listed} min do not repeat together within a day; change one")
    calls = sum(period_s // p.trainrun.interval_s * len(route.stops) for p in lines.values() for route in p.routes)
    if calls > MAX_CALLS:
        raise InputError(f"{source}: its trains make {calls:,} calls in a period, and the limit is {MAX_CALLS:,}")
    return period_s


def _trains(line: str, piece: Piece, period_s: int) -> Iterator[_Train]:
    for way, route in zip("ab", piece.routes, strict=False):
        for number, shift_s in enumerate(range(0, period_s, piece.trainrun.interval_s), 1):
            yield _Train(f"{line}{way}{number}", line, piece.trainrun, route, shift_s)


def _calls(train: _Train, export: Export, names: dict[int, str]) -> Iterator[Call]:
    for stop in train.route.stops:
        arrival, departure = (None if time is None else time + train.shift_s for time in (stop.arrival, stop.departure))
        min_dwell_s = None
        if arrival is not None and departure is not None:
            least_s = 0 if stop.passes else export.nodes[stop.node].min_dwell_s.get(train.trainrun.category.stop_class)
            min_dwell_s = None if least_s is None else min(least_s, departure - arrival)
        yield Call(
            train.name,
            names[stop.node],
            arrival,
            departure,
            train.line,
            min_dwell_s=min_dwell_s,
            stop=False if stop.passes else None,
        )


def _stations(export: Export, trains: list[_Train], names: dict[int, str]) -> tuple[Station, ...]:
    stops = [stop for train in trains for stop in train.route.stops]
    passed = {stop.node for stop in stops} - {stop.node for stop in stops if not stop.passes}
    return tuple(
        Station(names[number], node.name, kind="halt" if number in passed else "station")
        for number, node in export.nodes.items()
    )


def _connections(
    export: Export, pieces: Iterable[Piece], trains: list[_Train], names: dict[int, str], period_s: int
) -> tuple[tuple[Connection, ...], int]:
    """The transfers and turns, and how many of the export's connections gave none."""
    arriving, leaving = _visits(trains, period_s)
    rows: dict[tuple[str, _CallTime, _CallTime], Connection] = {}

    def connect(node: int, came_by: Tip | None, goes_by: Tip | None, min_s: int, turn: bool) -> bool:
        feeders = [visit for visit in arriving[came_by] if not visit.passes]
        onward = sorted(visit for visit in leaving[goes_by] if not visit.passes)
        for a in feeders if onward else ():
            b = onward[bisect_left(onward, (a.time + min_s) % period_s, key=lambda visit: visit.time) % len(onward)]
            row = Connection(names[node], a.train, b.train, min_s, "transfer", BREAK_COST_S, a.call, b.call)
            rows[row.station, a, b] = replace(row, kind="turn", break_cost_s=None) if turn else row
        return bool(feeders and onward)

    tips, unusable = tips_by_port(export), 0
    for number, node in export.nodes.items():
        for ports in node.connections:
            ends = [tips.get((number, port)) for port in ports]
            made = [connect(number, one, other, node.connection_s, False) for one, other in permutations(ends)]
            unusable += not any(made)
    for piece in pieces:
        turn_s = piece.trainrun.category.turn_s
        for there, back in permutations(piece.routes, 2):
            connect(there.stops[-1].node, there.stops[-1].came_by, back.stops[0].goes_by, turn_s, True)
    return tuple(rows.values()), unusable


def _visits(
    trains: list[_Train], period_s: int
) -> tuple[dict[Tip | None, list[_CallTime]], dict[Tip | None, list[_CallTime]]]:
    """The arrivals and the departures by each tip of a section."""
    arriving: dict[Tip | None, list[_CallTime]] = defaultdict(list)
    leaving: dict[Tip | None, list[_CallTime]] = defaultdict(list)
    for train in trains:
        seen: Counter[int] = Counter()
        for stop in train.route.stops:
            seen[stop.node] += 1
            for visits, tip, time in ((arriving, stop.came_by, stop.arrival), (leaving, stop.goes_by, stop.departure)):
                if time is not None:
                    visits[tip].append(
                        _CallTime((time + train.shift_s) % period_s, train.name, seen[stop.node], stop.passes)
                    )
    return arriving, leaving


def _headways(network: Network, trains: list[_Train], source: object) -> tuple[Headway, ...]:
    """A row for each train behind one whose category has an unusual headway, where the timetable keeps that."""
    runs = network.runs
    own = {train.name: train.trainrun.category.headway_s for train in trains}
    beside: dict[int, list[int]] = defaultdict(list)
    for run, track in enumerate(runs.track.tolist()):
        beside[track].append(run)
    unusual = [run for run in range(len(runs)) if own[runs.train_of(run)] != network.headway_s]
    if sum(len(beside[runs.track[run]]) for run in unusual) > MAX_PAIR_HEADWAYS:
        cause = f"its categories' headways concern more pairs of trains than the limit of {MAX_PAIR_HEADWAYS:,}"
        raise InputError(f"{source}: {cause}; give the categories one section headway")
    duration, rows = runs.arrival - runs.departure, []
    for run in unusual:
        kept: dict[str, bool] = {}
        train = runs.train_of(run)
        for other in beside[runs.track[run]]:
            gap = (runs.departure[other] - runs.departure[run]) % runs.period_s
            keeps = min(gap, gap + duration[other] - duration[run]) >= own[train]
            kept[runs.train_of(other)] = kept.get(runs.train_of(other), True) and keeps
        ends = runs.stations[runs.origin[run]], runs.stations[runs.destination[run]]
        spacing = own[train], own[train], None, int(runs.call[run])
        rows += [Headway(*ends, train, second, *spacing) for second, keeps in kept.items() if keeps]
    return tuple(rows)
