"""Trips that are one train for all or part of their way: duplicates, and portions that join or split."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from typing import NamedTuple

from railmpc.models.formats.gtfs.trips import Stop, Trip

SHORTEST_JOINED_S = 600
TOLERANCE_S = 60  # between two trips' times for one event, since feeds round each trip's times on their own
_MOST_SKIPPED = 3  # stops in a row that only one of two joined trips lists


class Place(NamedTuple):
    """A train at one of its stops."""

    train: Trip
    stop: Stop


@dataclass
class Portions:
    """The trains that run a set of trips, and with which of them each stop of a trip is reached and left."""

    trains: list[Trip] = field(default_factory=list)
    arriving: dict[Stop, Place] = field(default_factory=dict)
    leaving: dict[Stop, Place] = field(default_factory=dict)
    dropped: dict[str, str] = field(default_factory=dict)  # the reason for each trip that never runs alone
    shortened: dict[str, str] = field(default_factory=dict)  # what is left of each trip, and why


class _Common(NamedTuple):
    """From one station to the next at which both call, a trip and a train have the same times, or nearly."""

    own: list[Stop]  # the trip's stops, with both ends
    theirs: list[Stop]

    def equal_times(self) -> int:
        return (self.own[0].departure == self.theirs[0].departure) + (self.own[-1].arrival == self.theirs[-1].arrival)

    def is_exact(self) -> bool:
        return len(self.own) == len(self.theirs) and self.equal_times() == 2


_Departures = dict[tuple[str, int], list[Place]]  # by station and minute


def separate_portions(trips: Sequence[Trip], names: set[str]) -> Portions:
    """Leave each shared run to the longest trip that has it. Each part that another runs alone becomes a train.

    The trips keep their lists of stops. `names` are taken, and gain those of the further parts.
    """
    portions = Portions()
    departures: _Departures = defaultdict(list)
    for trip in sorted(trips, key=lambda trip: (trip.stops[0].departure - trip.stops[-1].arrival, -len(trip.stops))):
        carriers = _board_others(trip, departures, portions)
        parts = _parts_alone(trip, portions, names)
        for part in parts:
            _meet_carriers(part, portions)
            for start, end in pairwise(part.stops):
                portions.leaving[start], portions.arriving[end] = Place(part, start), Place(part, end)
                departures[start.station, start.departure // 60].append(Place(part, start))
        portions.trains += parts
        if carriers:
            _describe(trip, parts, carriers, portions)
    portions.trains.sort(key=lambda train: train.stops[0].departure)
    return portions


def _board_others(trip: Trip, departures: _Departures, portions: Portions) -> list[Trip]:
    """Give each stretch that an earlier train has too to that train. Returns those trains."""
    carriers, position = [], 0
    while position < len(trip.stops) - 1:
        stretches = [
            (stretch, place.train)
            for place in _leaving_with(trip, trip.stops[position], departures)
            if (stretch := list(_common_stretch(trip.stops[position:], place)))
            and _is_joined(trip, place.train, stretch)
        ]
        if not stretches:
            position += 1
            continue
        stretch, train = max(stretches, key=lambda found: sum(1 + common.equal_times() for common in found[0]))
        carriers.append(train)
        for own, theirs in stretch:
            portions.leaving[own[0]], portions.arriving[own[-1]] = Place(train, theirs[0]), Place(train, theirs[-1])
            for stop, same in ((own[0], theirs[0]), (own[-1], theirs[-1])):
                same.boards, same.alights = same.boards or stop.boards, same.alights or stop.alights
            for stop in own[1:-1]:  # the train stops here, though its own trip does not say so
                train.stops.insert(train.stops.index(theirs[-1]), stop)
                portions.leaving[stop] = portions.arriving[stop] = Place(train, stop)
            position += len(own) - 1
    return list(dict.fromkeys(carriers))


def _leaving_with(trip: Trip, stop: Stop, departures: _Departures) -> Iterator[Place]:
    for minute in range((stop.departure - TOLERANCE_S) // 60, (stop.departure + TOLERANCE_S) // 60 + 1):
        for place in departures.get((stop.station, minute), ()):
            # Two repetitions from frequencies.txt are two trains, however closely they follow each other.
            if place.train.trip_id != trip.trip_id or place.stop.departure == stop.departure:
                yield place


def _common_stretch(own: list[Stop], place: Place) -> Iterator[_Common]:
    theirs = place.train.stops[place.train.stops.index(place.stop) :]
    while common := _next_common(own, theirs):
        yield common
        own, theirs = own[len(common.own) - 1 :], theirs[len(common.theirs) - 1 :]


def _next_common(own: list[Stop], theirs: list[Stop]) -> _Common | None:
    """Only one of the two may have stops in between: otherwise they take different ways."""
    if abs(own[0].departure - theirs[0].departure) > TOLERANCE_S:
        return None
    for far in range(1, _MOST_SKIPPED + 2):
        for i, j in ((1, far), (far, 1)):
            if i < len(own) and j < len(theirs) and own[i].station == theirs[j].station:
                fits = i == 1 or (theirs[0].departure < own[1].arrival and own[i - 1].departure < theirs[1].arrival)
                near = abs(own[i].arrival - theirs[j].arrival) <= TOLERANCE_S
                return _Common(own[: i + 1], theirs[: j + 1]) if near and fits else None
    return None


def _is_joined(trip: Trip, train: Trip, stretch: list[_Common]) -> bool:
    """Whether so much in common shows one train, and not two that run side by side on parallel tracks."""
    first, last = stretch[0].own[0], stretch[-1].own[-1]
    exact = sum(common.is_exact() for common in stretch)
    long = last.arrival - first.departure >= SHORTEST_JOINED_S
    mostly_equal = sum(common.equal_times() for common in stretch) >= len(stretch)
    if not any(len(common.own) == len(common.theirs) for common in stretch) and not mostly_equal:
        return False
    if trip.route == train.route:
        return bool(exact) or long or (first is trip.stops[0] and last is trip.stops[-1])
    if exact > 1 or exact == len(stretch):
        return exact > 1 or long
    # Coupling and uncoupling take time, so two trains that merely keep pace through a city are not joined.
    ends = ((first, stretch[0].theirs[0]), (last, stretch[-1].theirs[-1]))
    outermost = (trip.stops[0], trip.stops[-1], train.stops[0], train.stops[-1])
    can_couple = all(any(stop in outermost or stop.departure > stop.arrival for stop in end) for end in ends)
    return long and mostly_equal and can_couple


def _parts_alone(trip: Trip, portions: Portions, names: set[str]) -> list[Trip]:
    """The longest part keeps the trip's name."""
    parts = []
    for carried, runs in groupby(pairwise(trip.stops), lambda run: run[0] in portions.leaving):
        if not carried:
            starts, ends = zip(*runs, strict=True)
            parts.append(replace(trip, stops=[*starts, ends[-1]]))
    number = 1
    for part in sorted(parts, key=lambda part: part.stops[0].departure - part.stops[-1].arrival)[1:]:
        while part.name in names:
            number += 1
            part.name = f"{trip.name} ({number})"
        names.add(part.name)
    return parts


def _meet_carriers(part: Trip, portions: Portions) -> None:
    """A part cannot leave before the train that brings it has come, or arrive after the one that takes it has left."""
    first, last = part.stops[0], part.stops[-1]
    if (before := portions.arriving.get(first)) and first.departure < before.stop.arrival < part.stops[1].arrival:
        first.departure = before.stop.arrival
    if (after := portions.leaving.get(last)) and part.stops[-2].departure < after.stop.departure < last.arrival:
        last.arrival = after.stop.departure


def _describe(trip: Trip, parts: list[Trip], carriers: list[Trip], portions: Portions) -> None:
    others = " and ".join(train.name for train in carriers)
    if parts:
        kept = " and ".join(
            f"{part.stops[0].station}–{part.stops[-1].station}{'' if part.name == trip.name else f' (as {part.name})'}"
            for part in parts
        )
        portions.shortened[trip.name] = f"to {kept}, joined to {others} for the rest"
        return
    ends = [portions.leaving[trip.stops[0]].stop, portions.arriving[trip.stops[-1]].stop]
    duplicate = ends == [carriers[0].stops[0], carriers[0].stops[-1]]
    portions.dropped[trip.name] = f"a duplicate of {others}" if duplicate else f"joined to {others} all the way"
