"""Turns: where the vehicles of one train run on as another."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from itertools import pairwise

from railmpc.models.formats.gtfs.links import LEFT_OUT, TripLink
from railmpc.models.formats.gtfs.portions import Portions
from railmpc.models.formats.gtfs.trips import Stop, Trip
from railmpc.models.formats.imported import Notes
from railmpc.models.formats.network.inferred.platforms import LONGEST_TURN_S

TURN_S = 300


def stated_turns(
    trips: Sequence[Trip], portions: Portions, linked: Sequence[TripLink], notes: Notes
) -> tuple[list[TripLink], set[Stop]]:
    """The turns of portions, linked trips and blocks; and the stops at which the feed says what the vehicle does."""
    blocks = _blocks(trips, notes)
    turns = [*_couplings(trips, portions), *linked, *_block_turns(blocks, linked, notes)]
    members = [trip for block in blocks for trip in block]
    arrivals = [*(turn.arrival for turn in turns), *(trip.stops[-1] for trip in members)]
    departures = [*(turn.departure for turn in turns), *(trip.stops[0] for trip in members)]
    return turns, {portions.arriving[s].stop for s in arrivals} | {portions.leaving[s].stop for s in departures}


def _couplings(trips: Sequence[Trip], portions: Portions) -> Iterator[TripLink]:
    """Where a trip comes with one train and goes on with another."""
    for trip in trips:
        for stop in trip.stops[1:-1]:
            if portions.arriving[stop].train is not portions.leaving[stop].train:
                yield TripLink(stop, stop, TURN_S, True)


def _blocks(trips: Sequence[Trip], notes: Notes) -> list[list[Trip]]:
    """The trips of each block that has several, in the order given."""
    repeats = Counter(trip.trip_id for trip in trips)
    blocks: dict[str, list[Trip]] = defaultdict(list)
    for trip in trips:
        if trip.block and repeats[trip.trip_id] > 1:
            notes.add("Trips whose block is not used, since frequencies.txt repeats them", trip.trip_id)
        elif trip.block:
            blocks[trip.block].append(trip)
    return [block for block in blocks.values() if len(block) > 1]


def _block_turns(blocks: Sequence[list[Trip]], linked: Sequence[TripLink], notes: Notes) -> Iterator[TripLink]:
    """From each trip of a block to the next, unless transfers.txt links one of them to another trip."""
    ends, starts = {link.arrival for link in linked}, {link.departure for link in linked}
    pairs = {(link.arrival, link.departure) for link in linked}
    for block in blocks:
        for one, other in pairwise(block):
            if other.stops[0].departure < one.stops[-1].arrival:
                notes.add("Trips of one block that run at the same time", f"{one.name} and {other.name}")
        for trip in block:
            if following := _next_in_block(trip, block):
                end, start = trip.stops[-1], following.stops[0]
                if end.station != start.station:
                    notes.add(LEFT_OUT, f"{trip.name} to {following.name} in block {trip.block}")
                elif end not in ends and start not in starts:
                    yield TripLink(end, start, TURN_S, True)
                elif (end, start) not in pairs:
                    notes.add("Turns of blocks that linked trips override", f"{trip.name} to {following.name}")


def _next_in_block(trip: Trip, block: list[Trip]) -> Trip | None:
    """The next trip to start. If that overlaps with others, the first of them that starts where this one ends."""
    end = trip.stops[-1]
    later = block[bisect_left(block, end.arrival, key=lambda other: other.stops[0].departure) :]
    for other in later:
        if other.stops[0].departure >= later[0].stops[-1].arrival:
            break
        if other.stops[0].station == end.station:
            return other
    return later[0] if later else None


def inferred_turns(
    trains: Sequence[Trip], lines: Mapping[str, str], platforms: Mapping[str, str], known: Collection[Stop]
) -> list[TripLink]:
    """Turns from trains that end at a station to trains that start there and go back the way that they came.

    A train takes the vehicle that has waited longest: one of its own line, or else one that came from its destination,
    since some feeds give each direction a route. A vehicle at its own platform goes before any other. At the stops in
    `known`, the feed says what the vehicle does.
    """
    events: dict[tuple[str, str], list[int]] = defaultdict(list)
    for train in trains:
        for stop in train.stops:
            if stop.arrives_at in platforms:
                events[stop.station, platforms[stop.arrives_at]].append(stop.arrival)

    def can_stand(link: TripLink) -> bool:
        """A vehicle cannot stay at a platform that the feed gives to another train meanwhile."""
        platform = platforms.get(link.arrival.arrives_at)
        if platform is None or platform != platforms.get(link.departure.arrives_at):
            return True
        times = events[link.arrival.station, platform]
        return not any(link.arrival.arrival < time < link.departure.arrival for time in times)

    kinds: tuple[Callable[[Trip, Stop, Stop], Hashable], ...] = (
        lambda train, here, _: (lines[train.route], platforms.get(here.arrives_at)),
        lambda _, here, far_end: (far_end.station, platforms.get(here.arrives_at)),
        lambda train, *_: lines[train.route],
        lambda _, __, far_end: far_end.station,
    )
    turns: list[TripLink] = []
    for kind in kinds:
        taken = {*known, *(stop for turn in turns for stop in (turn.arrival, turn.departure))}
        turns += _match(trains, taken, kind, can_stand)
    return turns


def _match(
    trains: Sequence[Trip],
    taken: set[Stop],
    kind: Callable[[Trip, Stop, Stop], Hashable],
    can_stand: Callable[[TripLink], bool],
) -> list[TripLink]:
    waiting: dict[Hashable, deque[Stop]] = defaultdict(deque)
    for train in sorted(trains, key=lambda train: train.stops[-1].arrival):
        if (end := train.stops[-1]) not in taken:
            waiting[end.station, train.stops[-2].station, kind(train, end, train.stops[0])].append(end)
    turns = []
    for train in trains:
        if (start := train.stops[0]) in taken:
            continue
        queue = waiting[start.station, train.stops[1].station, kind(train, start, train.stops[-1])]
        while queue and (link := TripLink(queue[0], start, TURN_S, True)).wait_s >= TURN_S:
            queue.popleft()
            if link.wait_s <= LONGEST_TURN_S and can_stand(link):
                turns.append(link)
                break
    return turns
