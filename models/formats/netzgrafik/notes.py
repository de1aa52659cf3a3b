"""What an import from the Netzgrafik-Editor assumed, changed and left out, in sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from railmpc.models.formats.gtfs.links import BREAK_COST_S
from railmpc.models.formats.netzgrafik.export import HOUR_S, Export, Section
from railmpc.models.formats.netzgrafik.routes import Piece, running_s, tips_by_port
from railmpc.models.railway.network import Network


def notes(
    export: Export, lines: dict[str, Piece], network: Network, unusable: int, loops: list[Section]
) -> Iterator[str]:
    """`unusable` counts the connections that gave no transfer, and `loops` are the sections that were deleted."""
    pieces = Counter(piece.number for piece in lines.values())
    kinds = Counter(row.kind for row in network.connections)
    yield f"The period is {network.runs.period_s // 60} min, in which every line repeats at its frequency."
    yield (
        f"The export has no minimum running times: they are {network.run_supplement:.0%} under the scheduled ones. "
        "A minimum dwell is the node's stopping time for the category, or the scheduled dwell if that is shorter."
    )
    yield (
        f"The headway is {network.headway_s} s, the section headway of most trains. Pairs of trains that keep another "
        f"category's, in headways.csv: {len(network.headways)}. Node headways and platforms are not modelled."
    )
    yield f"Turns: {kinds['turn']}. A train turns into its line's first train back after the minimal turnaround time."
    yield (
        f"Transfers: {kinds['transfer']}. A connection holds both ways, from each arrival to the first departure after "
        f"the node's connection time. Breaking one costs {BREAK_COST_S} s."
    )
    if unusable:
        yield f"Connections that are left out, since a train does not stop there or does not run that way: {unusable}."
    listed = {
        "No train stops at these nodes, so they are halts, where trains cannot change order": [
            station.station for station in network.stations if station.kind == "halt"
        ],
        "These lines run only at certain times, and here in every period": [
            line for line, piece in lines.items() if piece.trainrun.part_time
        ],
        "These lines differ from hour to hour. As in the editor, the direction from the left or top end starts "
        "at the frequency's offset, and the other mirrors it": [
            line for line, piece in lines.items() if HOUR_S % piece.trainrun.interval_s
        ],
        "The editor, and so this import, starts these lines at another time than their consecutiveTime says": [
            line for line, piece in lines.items() if any(route.recounted for route in piece.routes)
        ],
        "The minutes at the two ends count, where the travel time says otherwise": list(_other_travel_times(export)),
        "These categories lack a turnaround time or a section headway, and get the editor's: 8 min to turn, and a "
        "headway of 2 min, or 3 for G and GEX": sorted(
            {piece.trainrun.category.name for piece in lines.values() if piece.trainrun.category.has_defaults}
        ),
        "These lines are pieces of a trainrun that was split, since its sections do not join. No train links them": [
            line for line, piece in lines.items() if pieces[piece.number] > 1
        ],
        "These lines and nodes are renamed, since another has their name": [
            *(line for line, piece in lines.items() if line != piece.trainrun.name and pieces[piece.number] == 1),
            *(
                row.station
                for row, node in zip(network.stations, export.nodes.values(), strict=True)
                if row.station != node.station
            ),
        ],
        "Sections from a node to itself are left out, as in the editor": [
            f"{export.trainruns[loop.trainrun].name} at {export.nodes[loop.ends[0].node].station}" for loop in loops
        ],
        "Transitions that do not join two sections of one trainrun are left out at": list(_broken_transitions(export)),
    }
    yield from (f"{sentence}: {', '.join(names)}." for sentence, names in listed.items() if names)
    if unnamed := sum(section.unnamed_stops > 0 for section in export.sections.values()):
        yield f"Sections with stops that have no node are one run each: {unnamed}."


def _other_travel_times(export: Export) -> Iterator[str]:
    for section in export.sections.values():
        trainrun = export.trainruns[section.trainrun]
        for start, end in (section.ends, section.ends[::-1])[: 1 if trainrun.one_way else 2]:
            if start.travel_s is not None and abs(running_s(start, end) - start.travel_s) > 1:
                place = f"{export.nodes[start.node].station}–{export.nodes[end.node].station}"
                yield f"{trainrun.name} {place} ({running_s(start, end) / 60:g} min, not {start.travel_s / 60:g})"


def _broken_transitions(export: Export) -> Iterator[str]:
    trainruns = {port: export.sections[tip[0]].trainrun for port, tip in tips_by_port(export).items()}
    for number, node in export.nodes.items():
        joined = [{trainruns.get((number, port)) for port in transition[:2]} for transition in node.transitions]
        if any(None in pair or len(pair) > 1 for pair in joined):
            yield node.station
