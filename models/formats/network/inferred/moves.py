"""What a feed cannot tell: which track is single, and whether trains may be cancelled or take the opposite track."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

from railmpc.models.formats.imported import counted
from railmpc.models.railway.conflicts import find_conflicts
from railmpc.models.railway.description import Track
from railmpc.models.railway.names import station_code
from railmpc.models.railway.network import Network

CANCEL_COST_S = 3600  # for each stop that is lost: as much as arriving and leaving there half an hour late
SHORT_TURN_S = 300
OTHER_TRACK_COST_S = 60
WRONG_WAY_COST_S = 300


def could_be_single(network: Network, inferred: Collection[Track]) -> list[Track]:
    """Those of the inferred tracks that are alone in their section, and on which opposing trains run but never meet."""
    tracks = Counter((track.origin, track.destination) for track in network.tracks)
    used = {(one.station, other.station) for one, other in pairwise(network.calls) if one.train == other.train}
    candidates = [
        track
        for track in inferred
        if tracks[ends := (track.origin, track.destination)] == 1 and ends in used and ends[::-1] in used
    ]
    met = {conflict.place for conflict in find_conflicts(with_single(network, candidates))}
    return [
        track
        for track in candidates
        if met.isdisjoint((f"{track.origin}–{track.destination}", f"{track.destination}–{track.origin}"))
    ]


def with_single(network: Network, single: list[Track]) -> Network:
    """The network with these tracks marked as single."""
    marked = {track: replace(track, single=True) for track in single}
    return replace(network, tracks=tuple(marked.get(track, track) for track in network.tracks))


def with_single_line_working(network: Network) -> tuple[Network, str]:
    """Let any run take the other direction's side, or a parallel track. A price that is there stays."""
    parallel = Counter(frozenset((track.origin, track.destination)) for track in network.tracks)
    tracks = []
    for track in network.tracks:
        if track.change_cost_s is None and parallel[frozenset((track.origin, track.destination))] > 1:
            track = replace(track, change_cost_s=OTHER_TRACK_COST_S)
        if track.wrong_way_cost_s is None and not track.single:
            track = replace(track, wrong_way_cost_s=WRONG_WAY_COST_S)
        tracks.append(track)
    return replace(network, tracks=tuple(tracks)), (
        f"A run may take the other direction's side for {WRONG_WAY_COST_S} s, and a parallel track for "
        f"{OTHER_TRACK_COST_S} s. That assumes crossovers at every station."
    )


def with_cancelling(network: Network, at_ends: bool, turn_at: Collection[str]) -> tuple[Network, str]:
    """Let runs be cancelled, and trains turn short at these stations. A price or a time that is there stays.

    With `at_ends`, they can also turn wherever the timetable begins or ends a train.
    """
    ends = {call.station for call in network.calls if at_ends and (call.arrival is None or call.departure is None)}
    turning = ends | {station_code(network, name) for name in turn_at}
    # A run to a passing point is free, so that the price of a train counts its stops.
    calls = tuple(
        replace(call, cancel_cost_s=0) if call.train == onward.train and onward.min_dwell_s == 0 else call
        for call, onward in pairwise((*network.calls, network.calls[0]))
    )
    stations = tuple(
        replace(row, turn_s=SHORT_TURN_S) if row.station in turning and row.turn_s is None else row
        for row in network.stations
    )
    price = CANCEL_COST_S if network.cancel_cost_s is None else network.cancel_cost_s
    cases = [f"{row.station} in {row.turn_s} s" for row in stations if row.turn_s is not None]
    where = counted("Stations where trains can turn short, to which --turn-at adds others", cases) if cases else ""
    network = replace(network, calls=calls, stations=stations, cancel_cost_s=price)
    return network, f"Cancelling costs {price} s for each stop that is lost. {where}".strip()
