"""What a feed cannot tell: which track is single, and whether trains may be cancelled or take the opposite track."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import pairwise

from railmpc.models.railway.conflicts import find_conflicts
from railmpc.models.railway.description import Track
from railmpc.models.railway.network import Network

CANCEL_COST_S = 3600  # for each stop that is lost: as much as arriving and leaving there half an hour late
SHORT_TURN_S = 300
OTHER_TRACK_COST_S = 60
WRONG_WAY_COST_S = 300


def could_be_single(network: Network) -> list[Track]:
    """The sections of one track each way that trains use in both directions, and on which they never meet."""
    tracks = Counter((track.origin, track.destination) for track in network.tracks)
    used = {(one.station, other.station) for one, other in pairwise(network.calls) if one.train == other.train}
    candidates = [
        track
        for track in network.tracks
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
    """Let any run take the other direction's side, or a parallel track."""
    parallel = Counter((track.origin, track.destination) for track in network.tracks)
    tracks = tuple(
        replace(
            track,
            change_cost_s=OTHER_TRACK_COST_S if parallel[track.origin, track.destination] > 1 else None,
            wrong_way_cost_s=None if track.single else WRONG_WAY_COST_S,
        )
        for track in network.tracks
    )
    return replace(network, tracks=tracks), (
        f"A run may take the other direction's side for {WRONG_WAY_COST_S} s, and a parallel track for "
        f"{OTHER_TRACK_COST_S} s. That assumes crossovers at every station."
    )


def with_cancelling(network: Network) -> tuple[Network, str]:
    """Let runs be cancelled, and trains turn short wherever the timetable begins or ends one."""
    ends = {call.station for call in network.calls if call.arrival is None or call.departure is None}
    # A run to a passing point is free, so that the price of a train counts its stops.
    calls = tuple(
        replace(call, cancel_cost_s=0) if call.train == onward.train and onward.min_dwell_s == 0 else call
        for call, onward in pairwise((*network.calls, network.calls[0]))
    )
    stations = tuple(replace(row, turn_s=SHORT_TURN_S) if row.station in ends else row for row in network.stations)
    return replace(network, calls=calls, stations=stations, cancel_cost_s=CANCEL_COST_S), (
        f"Cancelling costs {CANCEL_COST_S} s for each stop that is lost. Trains can turn short, in {SHORT_TURN_S} s, "
        f"at the {len(ends)} stations where the timetable begins or ends a train."
    )
