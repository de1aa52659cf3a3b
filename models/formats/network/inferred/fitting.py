"""The least infrastructure on which a timetable has no conflict.

Between two stations, each direction gets the fewest tracks that its trains need at `SHORTEST_HEADWAY_S`, and then
the longest headway, up to the network's, that those tracks allow.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.clock import clock
from railmpc.models.errors import InputError
from railmpc.models.formats.imported import counted
from railmpc.models.formats.network.inferred.groups import linked_groups
from railmpc.models.railway.conflicts import find_conflicts
from railmpc.models.railway.description import Call, Station, Track
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import Rules
from railmpc.models.railway.runs import Runs

SHORTEST_HEADWAY_S = 60  # trains that are closer than this run side by side
MOST_AT_ONCE = 200  # trains between two stations in one direction
_ENDLESS_S = 2**40


def fit_tracks(network: Network, keep_kinds: bool = False, keep_headway: bool = False) -> tuple[Network, list[str]]:
    """Give the sections without tracks those that the timetable needs, and say in sentences what was inferred.

    Every track gets a row, for a planner to correct. The main track has no name, and the others are `2`, `3` and so
    on. Headways of single pairs of trains hold: a pair that misses its own is put on two tracks. A halt or junction
    that the timetable contradicts loses that kind, unless `keep_kinds`. With `keep_headway`, no track gets a shorter
    headway than the network's. A section that has tracks gets no more, even if its trains then conflict.
    """
    bare = replace(network, tracks=()) if network.tracks else network
    names = np.full(len(bare.runs), "", object)
    stated, inferred = _stated_tracks(network), []
    for (origin, destination), directions in _sections(bare.runs).items():
        if own := stated.get(frozenset((origin, destination))):
            for members in directions:
                names[members] = _on_stated(bare, members, own)
                own = own[::-1] if all(track.single for track in own) else own  # a main track for each direction
            continue
        headways: dict[int, int] = {}
        for members in directions:
            traffic = _Traffic(bare.rules, members, network.headway_s)
            number = traffic.fit()
            names[members] = [_name(track) for track in number.tolist()]
            for track, headway_s in enumerate(traffic.headways(number)):
                headways[track] = min(headway_s, headways.get(track, headway_s))
        for track, headway_s in headways.items():
            shorter = headway_s < network.headway_s and not keep_headway
            inferred.append(Track(origin, destination, _name(track), headway_s=headway_s if shorter else None))
    tracks = (*(track for own in stated.values() for track in own), *inferred)
    fitted = replace(network, calls=_calls_on(bare, names.tolist()), tracks=tracks)
    notes = _describe(fitted, inferred)
    stations = fitted.stations if keep_kinds else _fit_kinds(fitted)
    if changed := [new.station for old, new in zip(network.stations, stations, strict=True) if old != new]:
        fitted = replace(fitted, stations=stations)
        notes.append(f"The timetable does not allow these to be halts or junctions: {', '.join(changed)}.")
    return fitted, notes


def on_added_tracks(network: Network, inferred: Collection[Track]) -> dict[str, list[str]]:
    """For each section at which one of these is a further track, the trains on such a track."""
    added = {(frozenset((row.origin, row.destination)), row.track): row for row in inferred if row.track}
    trains = defaultdict(list)
    for start, end in pairwise(network.calls):
        if start.track and (row := added.get((frozenset((start.station, end.station)), start.track))):
            trains[f"{row.origin}–{row.destination}"].append(f"{start.train} at {clock(start.departure or 0)}")
    return trains


def shared_share(network: Network) -> float:
    """The share of runs on a track that another line uses too."""
    runs = network.runs
    line = np.unique(runs.lines, return_inverse=True)[1][runs.train]
    lines_on = np.bincount(np.unique(np.stack([runs.track, line]), axis=1)[0])
    return float((lines_on[runs.track] > 1).mean())


class _Traffic:
    """The runs from one station to the next in timetable order, and the pairs of them that are close."""

    def __init__(self, rules: Rules, members: Ints, headway_s: int) -> None:
        runs = rules.runs
        _check_crowd(runs, members)
        self.headway_s, self.period_s = headway_s, runs.period_s
        self.departure, self.arrival = runs.departure[members], runs.arrival[members]
        self.first, self.second, self.gap = _close_pairs(rules, members, headway_s)

    def fit(self) -> Ints:
        """Each run's track: as few as possible, and on those the longest headway."""
        shortest = min(SHORTEST_HEADWAY_S, self.headway_s)
        fewest = self.assign(shortest)
        # The assignment changes only where the headway passes a gap.
        headways = [self.headway_s, *np.unique(self.gap[self.gap >= shortest])[::-1].tolist()]
        longest = bisect_left(headways, True, hi=len(headways) - 1, key=lambda h: self.assign(h).max() <= fewest.max())
        return self.assign(headways[longest])

    def headways(self, track: Ints) -> list[int]:
        """The longest headway that each track allows."""
        headways = np.full(track.max() + 1, min(self.headway_s, self.period_s or self.headway_s))
        together = track[self.first] == track[self.second]
        np.minimum.at(headways, track[self.first[together]], self.gap[together])
        return headways.tolist()

    def assign(self, headway_s: int) -> Ints:
        """Each run's track, for as few tracks as possible at this headway."""
        rivals: dict[int, list[int]] = defaultdict(list)
        close = self.gap < headway_s
        for first, second in zip(self.first[close].tolist(), self.second[close].tolist(), strict=True):
            rivals[first].append(second)
            rivals[second].append(first)
        track = np.zeros_like(self.departure)
        for group in linked_groups((run, rival) for run in rivals for rival in rivals[run]):
            # A period has no first run, so each gets its turn.
            starts = range(min(len(group), MOST_AT_ONCE) if self.period_s else 1)
            queues = min((self._queues(group, start, rivals) for start in starts), key=len)
            queues.sort(key=lambda queue: (-len(queue), self.departure[queue[0]] - self.arrival[queue[0]]))
            for number, queue in enumerate(queues):
                track[queue] = number
        return track

    def _queues(self, group: list[int], start: int, rivals: dict[int, list[int]]) -> list[list[int]]:
        """Put each run behind the latest arrival that it can follow. Without a period, no split has fewer queues."""
        queues: dict[int, list[int]] = defaultdict(list)
        latest: dict[int, int] = {}
        queue_of: dict[int, int] = {}
        for run in group[start:] + group[:start]:
            taken = {queue_of.get(rival) for rival in rivals[run]}
            queue = max((q for q in latest if q not in taken), key=latest.__getitem__, default=len(latest))
            queues[queue].append(run)
            queue_of[run] = queue
            latest[queue] = self.arrival[run] + self.period_s * (run < group[start])
        return list(queues.values())


def _stated_tracks(network: Network) -> dict[frozenset[str], list[Track]]:
    """By section, the main track first. Rows for the tracks `2`, `3` and so on alone imply a main track."""
    stated: dict[frozenset[str], list[Track]] = defaultdict(list)
    for row in network.tracks:
        stated[frozenset((row.origin, row.destination))].append(row)
    for own in stated.values():
        if {row.track for row in own} == {_name(number + 1) for number in range(len(own))}:
            own.append(Track(own[0].origin, own[0].destination))
        own.sort(key=lambda row: bool(row.track))
    return stated


def _on_stated(network: Network, members: Ints, tracks: list[Track]) -> list[str]:
    """The track of each of these runs in one direction. A run for which none has room stays on the main track."""
    if len(tracks) == 1:
        return [tracks[0].track] * len(members)
    stated = [track.headway_s or network.headway_s for track in tracks]
    traffic = _Traffic(network.rules, members, max(stated))
    number = traffic.fit()
    if any(allowed < own for allowed, own in zip(traffic.headways(number), stated, strict=False)):
        number = min(map(traffic.assign, sorted(set(stated), reverse=True)), key=lambda on: (on >= len(tracks)).sum())
    return [tracks[track if track < len(tracks) else 0].track for track in number.tolist()]


def _sections(runs: Runs) -> dict[tuple[str, str], list[Ints]]:
    """For each pair of stations, the runs in each direction."""
    key = runs.origin * len(runs.stations) + runs.destination
    order = np.argsort(key, kind="stable")
    sections = defaultdict(list)
    for members in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
        one, other = sorted((runs.origin[members[0]], runs.destination[members[0]]))
        sections[runs.stations[one], runs.stations[other]].append(members)
    return sections


def _check_crowd(runs: Runs, members: Ints) -> None:
    """Refuse a section with too many trains on it at the moment when one of them departs."""
    departure, arrival = runs.departure[members], runs.arrival[members]
    # A run that ends so many periods later is under way so many times over when a period begins.
    laps, arrival = np.divmod(arrival, runs.period_s) if runs.period_s else (np.zeros_like(arrival), arrival)
    departed, arrived = (np.searchsorted(np.sort(times), departure, side="right") for times in (departure, arrival))
    at_once = laps.sum() + departed - arrived
    if at_once.max() > MOST_AT_ONCE:
        raise _too_crowded(runs, members[at_once.argmax()], "at once")


def _too_crowded(runs: Runs, run: int, when: str) -> InputError:
    return InputError(
        f"more than {MOST_AT_ONCE} trains are on {runs.place_of(run)} {when}, among them {runs.train_of(run)}. "
        "Check their times, or import fewer lines"
    )


def _close_pairs(rules: Rules, members: Ints, headway_s: int) -> tuple[Ints, Ints, Ints]:
    """The pairs of positions in `members` that miss this headway, and the one that they keep (negative: none)."""
    runs = rules.runs
    departure, arrival = runs.departure[members], runs.arrival[members]
    longest = rules.widest_s[rules.uses.resource[rules.on_track[members]]].max()
    clear = arrival - (arrival - departure).min() + longest  # no run that departs from then on comes close
    first, found = np.arange(len(members)), [np.zeros((3, 0), np.int64)]
    for ahead in count(1):
        cycle, second = np.divmod(first + ahead, len(members))
        near = (departure[second] + cycle * runs.period_s < clear[first]) & ((cycle == 0) | (runs.period_s > 0))
        first, second, cycle = first[near], second[near], cycle[near]
        if not len(first):
            break
        behind = rules.on_track[members[second]] + cycle * len(rules.uses.serial)
        gap = _allowed_headways(rules, rules.on_track[members[first]], behind)
        found.append(np.stack([first, second, gap])[:, (gap < headway_s) & (first != second)])
        if ahead > MOST_AT_ONCE and (gap < headway_s).sum() > 1:
            raise _too_crowded(runs, members[first[0]], "within one headway")
    first, second, gap = np.concatenate(found, axis=1)
    return first, second, gap


def _allowed_headways(rules: Rules, first: Ints, second: Ints) -> Ints:
    """For pairs of uses of a track, the longest headway of the track at which the second is not held up.

    The rules are asked what each pair waits for on a track of endless headway. A shorter wait is the pair's own, which
    the timetable keeps or misses whatever the track.
    """
    uses, pair = rules.uses_at(np.concatenate((first, second))), np.arange(len(first))
    waits = rules.waits(uses._replace(follow_s=np.full_like(uses.follow_s, _ENDLESS_S)), pair, pair + len(pair))
    apart = rules.scheduled(waits.target) - rules.scheduled(waits.source)
    own = np.where(apart >= waits.min_s, _ENDLESS_S, -1)
    allowed = np.full(len(pair), _ENDLESS_S)
    np.minimum.at(allowed, waits.pair, np.where(waits.min_s == _ENDLESS_S, apart, own))
    return allowed


def _name(track: int) -> str:
    return str(track + 1) if track else ""


def _calls_on(network: Network, tracks: list[str]) -> tuple[Call, ...]:
    names = dict(zip(network.runs.call_rows[0].tolist(), tracks, strict=True))
    return tuple(
        call if call.track == (name := names.get(row, "")) else replace(call, track=name)
        for row, call in enumerate(network.calls)
    )


def _fit_kinds(network: Network) -> tuple[Station, ...]:
    """Where trains change order there is a station, and a junction that they leave too close together is a halt."""
    if all(station.kind == "station" for station in network.stations):
        return network.stations
    conflicts = find_conflicts(network)
    overtaken, crowded = ({found.place for found in conflicts if found.kind == kind} for kind in ("order", "clearing"))
    stations = []
    for station in network.stations:
        if station.station in overtaken:
            station = replace(station, kind="station")
        elif station.station in crowded:
            station = replace(station, kind="halt")
        stations.append(station)
    return tuple(stations)


def _describe(network: Network, inferred: list[Track]) -> list[str]:
    sections = Counter((track.origin, track.destination) for track in inferred)
    notes = [f"Each of the {len(sections)} sections between two stations has a track each way."]
    if len(inferred) < len(network.tracks):
        what = "Sections that the infrastructure does not list, which get a track each way"
        notes = [counted(what, ["–".join(ends) for ends in sections])] * bool(sections)
    if added := on_added_tracks(network, inferred):
        what = f"Sections with more tracks, since trains overtake there or run less than {SHORTEST_HEADWAY_S} s apart"
        cases = [
            f"{section} for {', '.join(trains[:3])}" + f" and {len(trains) - 3} more" * (len(trains) > 3)
            for section, trains in added.items()
        ]
        notes.append(counted(what, cases))
    if short := [track.headway_s for track in inferred if track.headway_s]:
        notes.append(
            f"Tracks with a headway under {network.headway_s} s, since the timetable needs it: "
            f"{len(short)} of {len(inferred)}, down to {min(short)} s."
        )
    notes.append(f"{shared_share(network):.1%} of the runs share their track with another line.")
    return notes
