"""A TimPassLib instance, a periodic event-activity network with its timetable, as a network."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from railmpc.models.diagnostics import listed
from railmpc.models.errors import InputError
from railmpc.models.formats.imported import Imported
from railmpc.models.formats.network.inferred.fitting import fit_tracks
from railmpc.models.formats.timpasslib.files import Activity, Instance, PeriodicEvent, read_instance
from railmpc.models.passengers.journeys import unserved_demand
from railmpc.models.railway.description import Call, Connection, Headway
from railmpc.models.railway.network import Network


class _Pair(NamedTuple):
    """Two drives between the same stops, `first` ahead."""

    first: Activity
    second: Activity

    def gaps(self, period_s: int) -> tuple[int, int]:
        """The scheduled seconds between their departures, and between their arrivals."""
        gap = (self.second.start.time - self.first.start.time) % period_s
        return gap, gap + self.second.duration_s - self.first.duration_s


def import_timpasslib(source: str | os.PathLike[str], demand: bool = True) -> Imported:
    """Import an instance's folder or zip. A train is a line, a direction and a repetition, named like `12>1`.

    With `demand`, the passengers of its `OD.csv` become the network's.
    """
    instance = read_instance(Path(source), demand)
    journeys, dropped = _journeys(instance)
    if not journeys:
        raise InputError(f"{source}: Activities.csv has no train whose drive and wait activities form one chain")
    count = _call_counts(journeys)
    pairs, unplaced = _headway_pairs(instance, journeys)
    usual = Counter(max(bounds) for bounds in pairs.values() if max(bounds)).most_common(1)
    network = Network(
        name=instance.name,
        calls=tuple(call for journey in journeys for call in _calls(journey)),
        headways=_headways(pairs, count, instance.period_s),
        connections=_turns(instance, journeys, count),
        demand=instance.demand,
        period_s=instance.period_s,
        headway_s=usual[0][0] if usual else Network.headway_s,
    )
    network, fitted = fit_tracks(network)
    notes = [*_notes(instance, network, pairs, unplaced), *instance.notes, *_unused(instance, journeys, count)]
    notes += [*_parted(network, pairs, count), *fitted, *(f"{one}." for one in unserved_demand(network))]
    return Imported(network, dropped, tuple(notes))


def _journeys(instance: Instance) -> tuple[list[list[Activity]], dict[str, str]]:
    """Each train's drives and waits in running order, and the reason for each train that has no such order."""
    events: dict[str, list[PeriodicEvent]] = defaultdict(list)
    for event in instance.events:
        events[event.train].append(event)
    own: dict[str, list[Activity]] = defaultdict(list)
    for activity in instance.activities:
        if activity.kind in ("drive", "wait") and activity.start.train == activity.end.train:
            own[activity.start.train].append(activity)
    journeys, dropped = [], {}
    for train, own_events in events.items():
        leaving = {activity.start: activity for activity in own[train]}
        reached = {activity.end for activity in own[train]}
        # A ring line has no first event, and starts at the departure that is listed first.
        at = min(own_events, key=lambda event: (event.kind != "departure", event in reached))
        journey: list[Activity] = []
        while len(journey) < len(own_events) - 1 and at in leaving:
            journey.append(leaving.pop(at))
            at = journey[-1].end
        met = {activity.end for activity in journey} | {activity.start for activity in journey}
        if len(met) == len(own_events) and journey[0].kind == journey[-1].kind == "drive":
            journeys.append(journey)
        else:
            dropped[train] = "its drive and wait activities do not form one chain from a departure to an arrival"
    return journeys, dropped


def _calls(journey: list[Activity]) -> list[Call]:
    first = journey[0].start
    calls, arrival, time, min_dwell_s = [], None, first.time, None
    for activity in journey:
        if activity.kind == "drive":
            stop = activity.start.stop
            calls.append(Call(first.train, stop, arrival, time, first.line, "", activity.lower_s, min_dwell_s))
        else:
            arrival, min_dwell_s = time, activity.lower_s
        time += activity.duration_s
    return [*calls, Call(first.train, journey[-1].end.stop, time, None, first.line)]


def _call_counts(journeys: list[list[Activity]]) -> dict[PeriodicEvent, int]:
    """For each event of a train that is kept, the train's how-manieth call at that stop it belongs to."""
    count = {}
    for journey in journeys:
        seen = Counter([journey[0].start.stop])
        for drive in journey[::2]:
            count[drive.start] = seen[drive.start.stop]
            seen[drive.end.stop] += 1
            count[drive.end] = seen[drive.end.stop]
    return count


def _turns(
    instance: Instance, journeys: list[list[Activity]], count: dict[PeriodicEvent, int]
) -> tuple[Connection, ...]:
    """Turnarounds, and the waits that join two trains or close a ring."""
    inside = {activity for journey in journeys for activity in journey}
    turns = {}
    for activity in instance.activities:
        kind, start, end, lower_s, _, _ = activity
        joins = kind in ("turnaround", "wait") and activity not in inside
        if joins and start.stop == end.stop and start in count and end in count:
            turns[start, end] = Connection(
                start.stop, start.train, end.train, lower_s, "turn", None, count[start], count[end]
            )
    return tuple(turns.values())


def _headway_pairs(instance: Instance, journeys: list[list[Activity]]) -> tuple[dict[_Pair, list[int]], list[Activity]]:
    """The least seconds at departure and at arrival (0: unbound) of each pair, and the headways that bind no pair."""
    drives = {event: drive for journey in journeys for drive in journey[::2] for event in (drive.start, drive.end)}
    pairs: dict[_Pair, list[int]] = defaultdict(lambda: [0, 0])
    unplaced = []
    for headway in instance.activities:
        if headway.kind != "headway":
            continue
        a, b = drives.get(headway.start), drives.get(headway.end)
        alike = a and b and a != b and (a.start.stop, a.end.stop) == (b.start.stop, b.end.stop)
        if not (a and b and alike and headway.start.kind == headway.end.kind):
            unplaced.append(headway)
            continue
        # In a period, the upper bound on the gap behind a train is a lower bound on the gap ahead of it.
        end = headway.start.kind == "arrival"
        for pair, least_s in ((_Pair(a, b), headway.lower_s), (_Pair(b, a), instance.period_s - headway.upper_s)):
            if least_s > 0:
                pairs[pair][end] = max(pairs[pair][end], min(least_s, instance.period_s))
    return dict(pairs), unplaced


def _spacing(pair: _Pair, bounds: list[int], period_s: int) -> list[int]:
    """Rule 3 binds both ends. The end that the instance leaves free gets as much of the headway as the pair keeps."""
    gaps = pair.gaps(period_s)
    return [
        bound or (min(max(bounds), gap) if gap > 0 else max(bounds)) for bound, gap in zip(bounds, gaps, strict=True)
    ]


def _headways(pairs: dict[_Pair, list[int]], count: dict[PeriodicEvent, int], period_s: int) -> tuple[Headway, ...]:
    rows: dict[tuple[PeriodicEvent, str], Headway] = {}
    for pair, bounds in pairs.items():
        start, second = pair.first.start, pair.second.start.train
        departure_s, arrival_s = _spacing(pair, bounds, period_s)
        if earlier := rows.get((start, second)):  # the second train runs here twice, and one row covers both
            departure_s, arrival_s = min(departure_s, earlier.departure_s or 1), min(arrival_s, earlier.arrival_s or 1)
        rows[start, second] = Headway(
            start.stop, pair.first.end.stop, start.train, second, departure_s, arrival_s, None, count[start]
        )
    return tuple(rows.values())


def _parted(network: Network, pairs: dict[_Pair, list[int]], count: dict[PeriodicEvent, int]) -> list[str]:
    """A sentence for each pair of trains that has a headway, but no track in common."""
    runs, period_s = network.runs, network.runs.period_s
    track = {
        (runs.train_of(run), runs.stations[runs.origin[run]], int(runs.call[run])): runs.track[run]
        for run in range(len(runs))
    }
    reasons: dict[frozenset[Activity], tuple[bool, str]] = {}
    for pair, bounds in pairs.items():
        a, b = pair.first.start, pair.second.start
        if track[a.train, a.stop, count[a]] == track[b.train, b.stop, count[b]]:
            continue
        both, place = f"{a.train} and {b.train}", f"{a.stop}–{pair.first.end.stop}"
        if reason := _why_apart(pair.gaps(period_s), bounds, b.train):
            reasons[frozenset(pair)] = False, f"{both} cannot share a track on {place}, since {reason}"
        else:
            other = f"{both} are on two tracks on {place}, since one of them had to make way for a third train"
            reasons.setdefault(frozenset(pair), (True, other))
    return [f"{reason}. Their headway does not bind." for _, reason in sorted(reasons.values())]


def _unused(instance: Instance, journeys: list[list[Activity]], count: dict[PeriodicEvent, int]) -> list[str]:
    """A sentence for each reason why drives, waits, turnarounds and headways gave nothing."""
    inside = {activity for journey in journeys for activity in journey}
    reasons: dict[str, list[str]] = defaultdict(list)
    for activity in instance.activities:
        kind, start, end, lower_s, upper_s, _ = activity
        if activity in inside or kind in ("change", "sync"):
            continue
        if kind == "headway":
            reason = "their bounds allow any gap" if lower_s <= 0 and upper_s >= instance.period_s else ""
        elif start not in count or end not in count:
            reason = "they belong to a train that is dropped"
        else:
            reason = "the train has another drive there, or they join two trains" if kind == "drive" else ""
        if reason:
            reasons[reason].append(f"{kind} {start.id}–{end.id}")
    return [
        f"Activities left out, by their events, since {reason}: {listed(names)}." for reason, names in reasons.items()
    ]


def _why_apart(gaps: tuple[int, int], bounds: list[int], second: str) -> str:
    if any(gap < bound for gap, bound in zip(gaps, bounds, strict=True) if bound):
        return "the timetable misses their headway"
    if gaps[1] < 0:
        return f"{second} overtakes there"
    return "" if min(gaps) > 0 else f"they {'arrive' if gaps[0] else 'leave'} at the same time"


def _notes(instance: Instance, network: Network, pairs: dict[_Pair, list[int]], unplaced: list[Activity]) -> list[str]:
    kinds = Counter(activity.kind for activity in instance.activities)
    notes = [
        f"A unit of time is {instance.unit_s:g} s, so the period is {instance.period_s / 60:g} min. "
        "If that is wrong, add a row `time_units_per_minute; N` to Config.csv.",
        "The lower bounds of drives and waits are the minimum running and dwell times. Upper bounds bind nothing.",
    ]
    if pairs:
        spacings = (_spacing(pair, bounds, instance.period_s) for pair, bounds in pairs.items())
        shorter = sum(min(spacing) < max(bounds) for spacing, bounds in zip(spacings, pairs.values(), strict=True))
        notes.append(
            f"{kinds['headway'] - len(unplaced)} headways are in headways.csv, once for each order. Each binds one end "
            f"of a run, and our rules bind both: the other end has the same headway, or for {shorter} pairs the "
            f"shorter gap that the timetable leaves. Other trains keep {network.headway_s} s apart."
        )
    else:
        notes.append(f"The instance has no headways that a track can hold, so trains keep {network.headway_s} s apart.")
    notes += [
        f"The headway from the {a.kind} of {a.train} at {a.stop} to the {b.kind} of {b.train} at {b.stop} is left out: "
        "those are not the same end of two runs in one direction between the same stops."
        for _, a, b, *_ in unplaced
    ]
    if kinds["turnaround"] or network.connections:
        elsewhere = sum(a.kind == "turnaround" and a.start.stop != a.end.stop for a in instance.activities)
        notes.append(f"Turns: {len(network.connections)}. Turnarounds between two stops are left out: {elsewhere}.")
    notes.append(
        f"No train waits for the {kinds['change']} change activities, which only offer routes to passengers. "
        f"The {kinds['sync']} sync activities shape the timetable, and bind no late train."
    )
    if network.demand:
        notes.append(
            f"The {sum(row.passengers for row in network.demand):,.0f} passengers of OD.csv travel in each period. "
            f"A change takes {network.change_s} s and counts {network.change_penalty_s} s more, whatever the instance "
            "says; set change_s and change_penalty_s in network.toml."
        )
    return notes
