"""The rules of the railway, stated once, in the terms of `rules.py`. The numbers are those of the manual.

Rule 1 needs no statement: it is the timetable itself.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.description import Description, Track
from railmpc.models.railway.rules import (
    JUNCTION,
    PLATFORM,
    TRACK,
    Joints,
    Legs,
    Precedences,
    Resources,
    Rule,
    Rules,
    Uses,
    cycle_steps,
)
from railmpc.models.railway.runs import BARRED, Runs

MAX_TRACK_OPTIONS = 256


class _Use(NamedTuple):
    """A row of `Uses`, as a rule states it."""

    resource: int
    enter: int
    leave: int
    holder: int
    clear_s: int
    first_run: int
    last_run: int
    way: int = 0
    follow_s: int = 0
    choice: int = 0
    options: int = 1
    option: int = 0
    price: int = 0
    wrong_way: int = 0


class _Side(NamedTuple):
    """Where a run may go: a track by its name, and on which side."""

    track: str
    wrong_way: bool = False


def state_rules(network: Description, runs: Runs) -> Rules:
    """The rules of a checked network."""
    railway = _Railway(network, runs)
    legs = railway.legs()
    stated = [*railway.on_tracks(), *railway.at_junctions(), *railway.at_platforms()]
    kinds, names = zip(*((kind, name) for kind, name, _ in railway.resources), strict=True)
    resources = Resources(np.array(kinds), names)
    uses = _in_timetable_order(stated, resources, runs, legs)
    on_track = np.flatnonzero((resources.kind[uses.resource] == TRACK) & (uses.option == 0))
    order_kept = np.array(railway.origin_kind) != "station"
    joints = railway.keep_order(uses, on_track, legs)
    return Rules(runs, resources, uses, railway.precedences(), legs, joints, on_track, order_kept)


class _Railway:
    """One method for each rule, and the lookups that they share."""

    def __init__(self, network: Description, runs: Runs) -> None:
        self.network, self.runs = network, runs
        self.start, self.end = ([network.calls[row] for row in rows.tolist()] for rows in runs.call_rows)
        stations = {station.station: station for station in network.stations}
        self.origin = [stations.get(call.station) for call in self.start]
        self.origin_kind = [station.kind if station else "station" for station in self.origin]
        tracks: dict[frozenset[str], dict[str, Track]] = defaultdict(dict)
        for row in network.tracks:
            tracks[frozenset((row.origin, row.destination))][row.track] = row
        self.ends = [(start.station, end.station) for start, end in zip(self.start, self.end, strict=True)]
        self.tracks = [tracks[frozenset(ends)] for ends in self.ends]
        self.resources: dict[tuple[int, str, Hashable], int] = {}

    def precedences(self) -> Precedences:
        """Rule 2: running and dwell times. Rule 7: connections, which may have a price."""
        runs, links = self.runs, self.runs.connections
        run, stop = np.arange(len(runs)), np.flatnonzero(runs.previous)
        connection = np.where(links.turn, Rule.TURN, Rule.TRANSFER)
        parts = (
            (2 * run, 2 * run + 1, runs.min_run_s, Rule.RUN, BARRED),
            (2 * (stop + runs.previous[stop]) + 1, 2 * stop, runs.min_dwell_s[stop], Rule.DWELL, BARRED),
            (2 * (links.run + links.feeder) + 1, 2 * links.run, links.min_s, connection, links.price),
        )
        table = np.hstack([np.broadcast_arrays(*part) for part in parts])
        return Precedences(*np.take(table, np.argsort(run_of(table[1]), kind="stable"), axis=1))

    def on_tracks(self) -> Iterator[_Use]:
        """Rules 3 and 4: a run holds its track. Rule 9: it may take another track or side, but not from a halt."""
        for run, call in enumerate(self.start):  # number the planned sides first, in timetable order
            self._side(run, _Side(call.track))
        for head in range(len(self.runs)):
            if self.runs.previous[head] and self.origin_kind[head] == "halt":
                continue
            chain = [head]
            while (onward := self._following(chain[-1])) is not None and self._kind_at(onward) == "halt":
                chain.append(onward)
            # A train's order at a junction depends on the track that it came by.
            last = onward if onward is not None and self._kind_at(onward) == "junction" else chain[-1]
            options = self._track_options(chain)
            for option, sides in enumerate(options):
                for run, side in zip(chain, sides, strict=True):
                    use = self._on_side(run, side, head, last)
                    yield use._replace(choice=4 * head, options=len(options), option=option)

    def at_junctions(self) -> Iterator[_Use]:
        """Rule 6: a departure from a junction holds it for that instant."""
        for run in np.argsort(self.runs.origin, kind="stable").tolist():
            if self.origin_kind[run] == "junction":
                junction = self._resource(JUNCTION, "", self.start[run].station)
                yield _Use(junction, 2 * run, 2 * run, 2 * run, self.network.clearing_s, run, run, choice=4 * run + 2)

    def at_platforms(self) -> Iterator[_Use]:
        """Rule 8: a stay holds its platform, or another of that one's group.

        It must cover all its events in whatever order they happen, so it is a use from each event to each other one.
        Only a plain stop needs none from its departure back to its arrival.
        """
        groups = {(row.station, row.platform): row.group for row in self.network.platforms}
        open_to_others = defaultdict(list)
        for row in self.network.platforms:
            if row.change_cost_s is not None:
                open_to_others[row.station, row.group].append((row.platform, row.change_cost_s))
        for events in self._stays():
            call = (self.end if is_arrival(events[0]) else self.start)[run_of(events[0]) % len(self.runs)]
            others = open_to_others[call.station, groups.get((call.station, call.platform), "")]
            options = [(call.platform, 0), *(other for other in others if other[0] != call.platform)]
            spans = [(one, other) for one, other in permutations(events, 2) if is_arrival(one) or not is_arrival(other)]
            stay = (events[0], self.network.platform_clearing_s, run_of(min(events)), run_of(max(events)))
            for option, (name, price) in enumerate(options):
                platform = self._resource(PLATFORM, name, call.station)
                for span in spans or [(events[0], events[0])]:
                    yield _Use(platform, *span, *stay, 0, 0, 2 * events[0] + 1, len(options), option, price)

    def keep_order(self, uses: Uses, planned: Ints, legs: Legs) -> Joints:
        """Rule 5: at a halt or junction, two trains keep their order. Fills in `uses.before` and `uses.after`."""
        joints = Joints({}, {})
        for run in np.flatnonzero(self.runs.previous).tolist():
            if self.origin_kind[run] == "station":
                continue
            cycle, earlier = divmod(run + int(self.runs.previous[run]), len(self.runs))
            onto, came, shift = int(planned[run]), int(planned[earlier]), cycle * len(uses.serial)
            onto_all, came_all = (range(use, use + uses.options[use]) for use in (onto, came))
            one_choice = self.origin_kind[run] == "halt" or len(onto_all) == len(came_all) == 1
            for option, use in enumerate(onto_all):
                sources = came_all[option : option + 1] if one_choice else came_all
                for source in sources:
                    gap = use - source - shift
                    if one_choice and legs.first[run]:
                        uses.before[use], uses.after[source] = -gap, gap
                    else:
                        joints.before[use] = (*joints.before.get(use, ()), -gap)
                        joints.after[source] = (*joints.after.get(source, ()), gap)
        return joints

    def legs(self) -> Legs:
        """Rule 10: a train can end early or start late only where vehicles can turn, so those stations cut its legs."""
        prices = [self.network.cancel_cost_s if c.cancel_cost_s is None else c.cancel_cost_s for c in self.start]
        turn_s = [BARRED if station is None or station.turn_s is None else station.turn_s for station in self.origin]
        cuts = (
            [time != BARRED for time in turn_s] if any(price is not None for price in prices) else [False] * len(prices)
        )
        first, cancel_price = np.full((2, len(self.runs)), BARRED)
        for head in range(len(self.runs)):
            if self.runs.previous[head] and not cuts[head]:
                continue
            leg = [head]
            while (onward := self._following(leg[-1])) is not None and not cuts[onward % len(self.runs)]:
                leg.append(onward)
            rows = [run % len(self.runs) for run in leg]
            first[rows] = head - np.array(leg)
            if all(prices[row] is not None for row in rows):
                cancel_price[rows] = [prices[row] for row in rows]
        return Legs(first, cancel_price, np.array(turn_s))

    def _track_options(self, chain: list[int]) -> list[tuple[_Side, ...]]:
        """The sides that runs through halts may take together, the plan first.

        Across a halt, a train keeps its plan, or else its track's name and its side. Single track has no sides.
        A side may have no price for some of the runs: that option is still open to a window that holds only the others.
        """
        plan = tuple(_Side(self.start[run % len(self.runs)].track) for run in chain)
        rows = [row for run in chain for row in self._tracks_of(run).values()]
        if all(row.change_cost_s is None and row.wrong_way_cost_s is None for row in rows):
            return [plan]
        offered = [_Side(row.track) for row in rows if row.change_cost_s is not None]
        offered += [_Side(row.track, True) for row in rows if row.wrong_way_cost_s is not None]
        offered = list(dict.fromkeys((*plan, *offered)))

        def is_single(place: int, side: _Side) -> bool:
            row = self._tracks_of(chain[place]).get(side.track)
            return bool(row and row.single)

        def may_follow(sides: tuple[_Side, ...], side: _Side) -> bool:
            place = len(sides)
            if side.wrong_way and is_single(place, side):
                return False
            if not sides or (sides[-1], side) == plan[place - 1 : place + 1] or sides[-1] == side:
                return True
            return sides[-1].track == side.track and (is_single(place - 1, side) or is_single(place, side))

        ways: list[tuple[_Side, ...]] = [()]
        for run in chain:
            ways = [(*sides, side) for sides in ways for side in offered if may_follow(sides, side)]
            if len(ways) > MAX_TRACK_OPTIONS:
                raise InputError(
                    f"tracks.csv: {self.runs.train_of(run)} has more than {MAX_TRACK_OPTIONS} ways through the halts "
                    f"up to {self.runs.place_of(run)}; make one of them a station, or give fewer tracks a price"
                )
        return [plan] + [
            sides
            for sides in ways
            if any(
                side != own and self._price(run, side) != BARRED
                for run, side, own in zip(chain, sides, plan, strict=True)
            )
        ]

    def _price(self, run: int, side: _Side) -> int:
        row = self._tracks_of(run).get(side.track)
        parts = [row and row.change_cost_s] * (side.track != self.start[run % len(self.runs)].track)
        parts += [row and row.wrong_way_cost_s] * side.wrong_way
        return BARRED if None in parts else sum(parts)  # type: ignore[arg-type]

    def _side(self, run: int, side: _Side) -> int:
        """The resource. Single track is one for both directions, and any other has a side for each."""
        ends, row = self._ends(run), self._tracks_of(run).get(side.track)
        place = frozenset(ends) if row and row.single else ends[::-1] if side.wrong_way else ends
        return self._resource(TRACK, side.track, place)

    def _on_side(self, run: int, side: _Side, first_run: int, last_run: int) -> _Use:
        if (price := self._price(run, side)) == BARRED:
            side = _Side(self.start[run % len(self.runs)].track)
        ends, row = self._ends(run), self._tracks_of(run).get(side.track)
        return _Use(
            self._side(run, side),
            enter=2 * run,
            leave=2 * run + 1,
            holder=2 * run,
            clear_s=(row and row.separation_s) or self.network.separation_s,
            first_run=first_run,
            last_run=last_run,
            way=ends[0] < ends[1],
            follow_s=(row and row.headway_s) or self.network.headway_s,
            price=price,
            wrong_way=side.wrong_way,
        )

    def _stays(self) -> Iterator[list[int]]:
        """The events of each stay, the first due first. A stop joins two events, and so does a turn on one platform."""
        runs, size = self.runs, 2 * len(self.runs)
        platform = [call.platform for calls in zip(self.start, self.end, strict=True) for call in calls]
        if not any(platform):
            return
        turns = runs.connections.turn
        joined = [(run, run + step) for run, step in enumerate(runs.previous.tolist()) if step]
        joined += np.transpose((runs.connections.run, runs.connections.run + runs.connections.feeder))[turns].tolist()
        gaps = defaultdict(list)
        for run, feeder in joined:
            departure, arrival = 2 * run, 2 * feeder + 1
            if platform[departure] == platform[arrival % size]:
                gaps[departure].append(arrival - departure)
                gaps[arrival % size].append(departure - arrival)
        due = np.column_stack((runs.departure, runs.arrival)).ravel().tolist()
        seen = set()
        for start in range(size):
            if not platform[start] or start in seen:
                continue
            events = [start]
            seen.add(start)
            for event in events:
                for other in (event + gap for gap in gaps[event % size]):
                    if other % size not in seen:
                        seen.add(other % size)
                        events.append(other)
            yield sorted(
                events, key=lambda event: (due[event % size] + event // size * runs.period_s, not is_arrival(event))
            )

    def _resource(self, kind: int, name: str, place: Hashable) -> int:
        return self.resources.setdefault((kind, name, place), len(self.resources))

    def _following(self, run: int) -> int | None:
        step = int(self.runs.following[run % len(self.runs)])
        return run + step if step else None

    def _kind_at(self, run: int) -> str:
        return self.origin_kind[run % len(self.runs)]

    def _tracks_of(self, run: int) -> dict[str, Track]:
        return self.tracks[run % len(self.tracks)]

    def _ends(self, run: int) -> tuple[str, str]:
        return self.ends[run % len(self.ends)]


def _in_timetable_order(stated: list[_Use], resources: Resources, runs: Runs, legs: Legs) -> Uses:
    """The uses that begin in cycle 0. Stays that begin together go by their ends, and all else by the run's serial."""
    columns = dict(zip(_Use._fields, np.array(stated, np.int64).T, strict=True))

    def due(events: Ints) -> Ints:
        return np.where(is_arrival(events), *runs.scheduled(run_of(events))[::-1])

    run, zero = run_of(columns["enter"]), np.zeros(len(stated), np.int64)
    leg = run + legs.first[run % len(runs)]
    table = np.array(Uses(**columns, serial=zero, due=due(columns["holder"]), leg=leg, before=zero, after=zero))
    uses = Uses(*table)
    if runs.period_s:
        table -= cycle_steps(len(runs), 0, runs.period_s) * (uses.due // runs.period_s)
    kind = resources.kind[uses.resource]
    holder = np.unique(uses.holder, return_inverse=True)[1]
    end = np.zeros_like(zero)
    np.maximum.at(end, holder, np.where(kind == PLATFORM, due(uses.leave), 0))
    order = np.lexsort((uses.option, kind, uses.holder, end[holder] * (kind == PLATFORM), uses.due))
    return Uses(*np.take(table, order, axis=1))._replace(serial=np.arange(len(stated)))
