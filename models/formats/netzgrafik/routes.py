"""From the sections that the Netzgrafik-Editor draws to routes with times that count on past the hour."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from railmpc.models.formats.netzgrafik.export import HOUR_S, End, Export, Section, Trainrun

# A section's id, and 0 for its source or 1 for its target.
Tip = tuple[int, int]


class NodeStop(NamedTuple):
    """A route at a node, with the tips by which it comes and goes. The first has no arrival, the last no departure."""

    node: int
    came_by: Tip | None
    arrival: int | None
    goes_by: Tip | None
    departure: int | None
    passes: bool


class DirectedRun(NamedTuple):
    """One direction of a trainrun, or of one of its pieces if it has gaps."""

    stops: list[NodeStop]
    recounted: bool  # whether the export's own `consecutiveTime` has it start in another hour


class Piece(NamedTuple):
    """Sections of a trainrun that hang together. It has a route there and, unless it is one-way, a route back."""

    number: int
    trainrun: Trainrun
    routes: list[DirectedRun]
    flaw: str  # why it cannot be run, if so


def pieces_of(export: Export) -> list[Piece]:
    """Every trainrun's pieces, in the order of the file."""
    export = export._replace(sections=_in_running_order(export))
    joints = _joints(export)
    chains: dict[int, list[list[Tip]]] = defaultdict(list)
    for chain in _chains(export, joints):
        chains[export.sections[chain[0][0]].trainrun].append(chain)
    pieces = []
    for number, trainrun in export.trainruns.items():
        if number not in chains:
            pieces.append(Piece(number, trainrun, [], "it has no sections"))
        for chain in chains[number]:
            flaw = _flaw(trainrun, chain)
            pieces.append(Piece(number, trainrun, [] if flaw else _routes(export, trainrun, chain, joints), flaw))
    return pieces


def tips_by_port(export: Export) -> dict[tuple[int, int | None], Tip]:
    """The tip at each node's each port."""
    return {
        (end.node, end.port): (number, side)
        for number, section in export.sections.items()
        for side, end in enumerate(section.ends)
    }


def _end(export: Export, tip: Tip) -> End:
    return export.sections[tip[0]].ends[tip[1]]


def _across(tip: Tip) -> Tip:
    return tip[0], 1 - tip[1]


def _in_running_order(export: Export) -> dict[int, Section]:
    """The sections. Those of a trainrun are sorted by their counted times, if that makes each follow the last."""
    own: dict[int, list[tuple[int, Section]]] = defaultdict(list)
    for number, section in export.sections.items():
        own[section.trainrun].append((number, section))
    ordered: dict[int, Section] = {}
    for listed in own.values():
        counted = sorted(listed, key=lambda item: item[1].ends[0].counted_departure or 0)
        follow = all(a.ends[1].node == b.ends[0].node for (_, a), (_, b) in pairwise(counted))
        ordered.update(counted if follow else listed)
    return ordered


def _joints(export: Export) -> dict[Tip, tuple[Tip, bool]]:
    """For each tip that a train runs on from: the tip that it goes on by, and whether it passes without a stop."""
    joints: dict[Tip, tuple[Tip, bool]] = {}

    def join(a: Tip, b: Tip, passes: bool) -> None:
        one_line = export.sections[a[0]].trainrun == export.sections[b[0]].trainrun
        if one_line and a != b and a not in joints and b not in joints:
            joints[a], joints[b] = (b, passes), (a, passes)

    tips = tips_by_port(export)
    for number, node in export.nodes.items():
        for one, other, passes in node.transitions:
            if (number, one) in tips and (number, other) in tips:
                join(tips[number, one], tips[number, other], passes)
    # Without ports, a trainrun's sections join where they meet: first those listed in a row, then any lone two.
    loose: dict[tuple[int, int], list[Tip]] = defaultdict(list)
    for number, section in export.sections.items():
        for side, end in enumerate(section.ends):
            if not export.nodes[end.node].has_ports:
                loose[section.trainrun, end.node].append((number, side))
    for meeting in loose.values():
        for a, b in [(a, b) for a, b in pairwise(meeting) if len(meeting) == 2 or (a[1], b[1]) == (1, 0)]:
            into, onward = (a, b) if a[1] else (b, a)
            join(a, b, _end(export, into).arrival == _end(export, onward).departure)
    return joints


def _chains(export: Export, joints: dict[Tip, tuple[Tip, bool]]) -> Iterator[list[Tip]]:
    """The tips by which each piece leaves its nodes, from a source where there is a choice. A ring is cut open."""
    tips = [(number, side) for side in (0, 1) for number in export.sections]
    done: set[int] = set()
    for tip in sorted(tips, key=lambda tip: tip in joints):
        chain = []
        while tip[0] not in done:
            done.add(tip[0])
            chain.append(tip)
            tip = joints.get(_across(tip), (tip,))[0]
        if chain:
            yield chain


def _flaw(trainrun: Trainrun, chain: list[Tip]) -> str:
    if trainrun.one_way and any(side for _, side in chain):
        return "it is one-way, but its sections point in both directions"
    return ""


def _routes(
    export: Export, trainrun: Trainrun, chain: list[Tip], joints: dict[Tip, tuple[Tip, bool]]
) -> list[DirectedRun]:
    """The way there and any way back, in the hours that the editor gives them whenever it loads a file.

    It counts from the end that is drawn left or on top, starting at the frequency's offset. The other direction starts
    in the hour that mirrors that arrival: after the whole hours that the arrival leaves of its interval.
    """
    ways = [chain, [_across(tip) for tip in reversed(chain)]]
    has_way_back = all(None not in (_end(export, tip).arrival, _end(export, _across(tip)).departure) for tip in chain)
    leading = int(has_way_back and _second_leads(*(export.nodes[_end(export, way[0]).node].position for way in ways)))
    arrival = _stops(export, ways[leading], _minute(export, ways[leading]) + trainrun.offset_s, joints)[-1].arrival or 0
    mirrored_s = (arrival // trainrun.interval_s * 2 + 1) * trainrun.interval_s - arrival
    routes = []
    for place, way in enumerate(ways[: 1 if trainrun.one_way else 2]):
        start = _minute(export, way) + (trainrun.offset_s if place == leading else mirrored_s // HOUR_S * HOUR_S)
        counted = _end(export, way[0]).counted_departure
        recounted = counted is not None and (counted - start) % trainrun.interval_s != 0
        routes.append(DirectedRun(_stops(export, way, start % trainrun.interval_s, joints), recounted))
    return routes


def _second_leads(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Whether the second place is left of the first, or above it where they lie more above than beside each other."""
    right, down = second[0] - first[0], second[1] - first[1]
    return (down if abs(right) < abs(down) else right) < 0


def _minute(export: Export, way: list[Tip]) -> int:
    return _end(export, way[0]).departure or 0


def _stops(export: Export, way: list[Tip], time: int, joints: dict[Tip, tuple[Tip, bool]]) -> list[NodeStop]:
    stops, came_by, arrival = [], None, None
    for tip in way:
        start, end = _end(export, tip), _end(export, _across(tip))
        if came_by:
            time += _between(_end(export, came_by).arrival, start.departure)
        stops.append(NodeStop(start.node, came_by, arrival, tip, time, came_by is not None and joints[came_by][1]))
        time += running_s(start, end)
        came_by, arrival = _across(tip), time
    return [*stops, NodeStop(end.node, came_by, arrival, None, None, False)]


def running_s(start: End, end: End) -> int:
    """The minutes at the two ends are the timetable. The travel time only adds its whole hours."""
    return _between(start.departure, end.arrival) + (start.travel_s or 0) // HOUR_S * HOUR_S


def _between(earlier: int | None, later: int | None) -> int:
    return ((later or 0) - (earlier or 0)) % HOUR_S
