"""The platforms on which a timetable that runs once has no conflict: those that it names, or the fewest that it needs.

A *movement* is a call's pair of neighbours: the station that the train comes from and the one that it goes to.
"""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

from railmpc.models.diagnostics import quoted
from railmpc.models.formats.imported import Notes, counted
from railmpc.models.formats.network.inferred.groups import linked_groups
from railmpc.models.railway.description import Call, Platform
from railmpc.models.railway.network import Network

CHANGE_COST_S = 120
LONGEST_TURN_S = 3600  # a vehicle that waits longer may have gone to a siding

_Movement = tuple[str, str]  # empty at a train's end


@dataclass(slots=True)
class _SharedStay:
    """The calls that hold one platform together, as positions in `Network.calls`, the earliest first."""

    rows: list[int]
    begin: int
    end: int
    platform: str = ""


def fit_platforms(
    network: Network, infer: bool, change_cost_s: int | None, earlier: Sequence[Call] = ()
) -> tuple[Network, list[str]]:
    """Complete the platforms at the stations where calls name some. With `infer`, give others theirs.

    Those others are the through stations, and the termini where trains turn. A train's calls must stand together.
    A station in `network.platforms` has those and no others, and its trains use them as those of the `earlier`
    timetable did. The sentences say what was done.
    """
    calls, notes = network.calls, Notes()
    movements = _movements(calls)
    stated: dict[str, dict[str, str]] = defaultdict(dict)
    for listed in network.platforms:
        stated[listed.station][listed.platform] = listed.group
    usual: dict[str, dict[_Movement, set[str]]] = defaultdict(lambda: defaultdict(set))
    for call, movement in zip(earlier, _movements(earlier), strict=True):
        usual[call.station][movement].add(call.platform)
    rows_at: dict[str, list[int]] = defaultdict(list)
    for row, call in enumerate(calls):
        rows_at[call.station].append(row)
    turns = _turns(network)
    named, through, termini, unlimited, loops = [], [], [], [], []
    planned: dict[int, str] = {}
    platforms = list(network.platforms)
    for name, rows in rows_at.items():
        station = _Station(network, {row: movements[row] for row in rows}, turns[name])
        if name in stated:
            station.keep_to(stated[name], usual[name], notes)
        elif any(calls[row].platform for row in rows):
            named.append(name)
            station.complete(notes)
        elif infer and station.is_through():
            through.append(name)
            station.infer()
            loops += [name] * (max(Counter(station.groups.values()).values()) > 1)
        elif infer and station.is_terminus():
            termini.append(name)
            station.infer()
        else:
            unlimited.append(name)
        planned |= {row: stay.platform for stay in station.stays for row in stay.rows}
        platforms += [
            Platform(name, platform, group, change_cost_s) for platform, group in sorted(station.groups.items())
        ]
    calls = tuple(replace(call, platform=planned.get(row, "")) for row, call in enumerate(calls))
    lists = (
        ("Stations with the platforms that the feed's stops give", named),
        ("Through stations, with the fewest platforms in each direction that the timetable needs", through),
        ("Of those, stations with several in a direction, where trains can overtake", loops),
        ("Termini, with the fewest platforms on which their trains can turn", termini),
        ("Stations that hold any number of trains, such as junctions without platforms in the feed", unlimited),
    )
    sentences = [*(counted(what, names) for what, names in lists if names), *notes]
    if len(platforms) > len(network.platforms):
        change = "No train changes its platform."
        if change_cost_s is not None:
            change = f"A change to another platform of the same group costs {change_cost_s} s."
        sentences.append(f"A platform is free {network.platform_clearing_s} s after a train has left it. {change}")
    return replace(network, calls=calls, platforms=tuple(platforms)), sentences


def _movements(calls: Sequence[Call]) -> list[_Movement]:
    movements = [["", ""] for _ in calls]
    latest: dict[str, int] = {}
    for row, call in enumerate(calls):
        if (before := latest.get(call.train)) is not None:
            movements[before][1], movements[row][0] = call.station, calls[before].station
        latest[call.train] = row
    return [(came, goes) for came, goes in movements]


def _turns(network: Network) -> dict[str, list[tuple[int, int]]]:
    """For each station, the two calls of each turn."""
    rows = defaultdict(list)
    for row, call in enumerate(network.calls):
        rows[call.train, call.station].append(row)
    turns = defaultdict(list)
    for turn in network.connections:
        if turn.kind == "turn":
            feeder, onward = rows[turn.from_train, turn.station], rows[turn.to_train, turn.station]
            turns[turn.station].append((feeder[turn.from_call - 1], onward[turn.to_call - 1]))
    return turns


def _times(call: Call) -> list[int]:
    return [time for time in (call.arrival, call.departure) if time is not None]


class _Station:
    """Puts one station's calls on platforms. The result is in `stays`, and each platform's group in `groups`."""

    def __init__(self, network: Network, movements: dict[int, _Movement], turns: list[tuple[int, int]]) -> None:
        self._calls, self._clearing_s = network.calls, network.platform_clearing_s
        self._movements, self._turns = movements, turns
        self._neighbours = sorted({name for movement in movements.values() for name in movement if name})
        self._taken: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self.stays: list[_SharedStay] = []
        self.groups: dict[str, str] = {}

    def is_through(self) -> bool:
        """Whether it has two neighbours, and some train runs from one to the other."""
        return len(self._neighbours) == 2 and self._runs_through()

    def is_terminus(self) -> bool:
        """Whether trains turn here, and none goes on to another neighbour than it came from."""
        return any(self._stands(*turn) for turn in self._turns) and not self._runs_through()

    def infer(self) -> None:
        """Platforms A1, A2… for one direction, and B1, B2… for the other. A terminus has only the first kind.

        In order of arrival, each stay takes the first that is free. So a platform is added only at a moment when all
        others of its direction are held, and no plan has fewer.
        """
        side = self._sides()
        for stay in self._stays(side):
            letter = side[stay.rows[0]]
            self._place(stay, (f"{letter}{number}" for number in count(1)))
            self.groups[stay.platform] = letter

    def complete(self, notes: Notes) -> None:
        """Keep the named platforms, and find one for each train that passes or whose own is held."""
        named = {row: self._calls[row].platform for row in self._movements if self._calls[row].platform}
        passing = {row: "" for row in self._movements if row not in named}
        used: dict[_Movement, Counter[str]] = defaultdict(Counter)
        alike = []  # pairs of platforms that can stand in for each other
        for row in self._shunted(named):
            notes.add("Trains without a platform, since others use theirs while their vehicle turns", self._case(row))
            del named[row]
        # A vehicle that the feed has on two platforms needs only one of them, so it chooses after the other trains.
        for stay in sorted(self._stays(named), key=lambda stay: named[stay.rows[0]] != named[stay.rows[-1]]):
            came, own = named[stay.rows[0]], named[stay.rows[-1]]
            further = (name for number in count(2) if (name := f"{own} ({number})") not in named.values())
            self._place(stay, [own, came], further)
            alike.append((own, stay.platform))
            if came != own:
                what = "Trains that turn on one platform, where the feed has them arrive at one and leave from another"
                notes.add(what, f"{self._case(stay.rows[0])} on {stay.platform}")
            elif stay.platform != own:
                notes.add("Trains on an added platform, since another train holds the feed's", self._case(stay.rows[0]))
            for row in stay.rows:
                used[self._movements[row]][stay.platform] += 1
        for stay in self._stays(passing):
            came, goes = movement = self._movements[stay.rows[0]]
            similar = sum((used[other] for other in list(used) if other[0] == came or other[1] == goes), Counter[str]())
            usual = [name for name, _ in (used[movement] or similar).most_common()]
            self._place(stay, usual, (name for n in count(1) if (name := f"through {n}") not in self._taken))
            if stay.platform not in usual:
                alike += [(stay.platform, name) for name in usual[:1]]
                notes.add(
                    "Through tracks added, since no platform is free for a train that passes", self._case(stay.rows[0])
                )
            used[movement][stay.platform] += 1
        alike += [(min(names), name) for names in used.values() for name in names]
        self.groups = {name: group[0] for group in linked_groups(alike) for name in group}

    def keep_to(self, stated: dict[str, str], usual: dict[_Movement, set[str]], notes: Notes) -> None:
        """Use only the `stated` platforms, which come with their groups. `usual` has those that each movement took.

        A stay keeps the platform that it would get without them, if that is one. Any other takes the first that is
        free in its groups. If none is, the timetable has a conflict there.
        """
        if any(self._calls[row].platform for row in self._movements):
            self.complete(Notes())
        else:
            self.infer()
        side, groups = self._sides(), list(dict.fromkeys(stated.values()))
        choices = []
        for stay in self.stays:
            feeds = [self._calls[row].platform for row in stay.rows]
            taken = [name for row in stay.rows for name in usual[self._movements[row]]]
            alike = [name for name, group in self.groups.items() if group == self.groups[stay.platform]]
            evidence = ({stated[name] for name in names if name in stated} for names in (feeds, taken, alike))
            wanted = next(filter(None, evidence), set(groups))
            if len(wanted) == len(groups) == 2 and self.is_through() and stated.keys().isdisjoint((*taken, *alike)):
                wanted = {groups[side[stay.rows[0]] == "B"]}
                what = "Stations whose two groups of platforms are taken to be one for each direction"
                notes.add(what, f"{self._calls[stay.rows[0]].station}, {quoted(groups[0])} from {self._neighbours[0]}")
            choices.append((stay, [name for name, group in stated.items() if group in wanted]))
        self.groups, self._taken = {}, defaultdict(list)
        for stay, names in sorted(choices, key=lambda choice: (choice[0].platform not in choice[1], choice[0].begin)):
            free = [name for name in (stay.platform, *names) if name in names and self._is_free(name, stay)]
            own = self._calls[stay.rows[-1]].platform
            stay.platform = free[0] if free else own if own in names else names[0]
            if free:
                insort(self._taken[stay.platform], (stay.begin, stay.end))
            if own and all(self._calls[row].platform != stay.platform for row in stay.rows):
                what = "Trains on another platform than the feed's, which is held or is not in platforms.csv"
                notes.add(what, f"{self._case(stay.rows[-1])} on {stay.platform}")

    def _sides(self) -> dict[int, str]:
        """`A` for each call of a train that comes from the first neighbour or starts away from it, and else `B`."""
        first, one_side = self._neighbours[0], not self.is_through()
        return {
            row: "A" if one_side or (came == first if came else goes != first) else "B"
            for row, (came, goes) in self._movements.items()
        }

    def _runs_through(self) -> bool:
        return any(came and goes and came != goes for came, goes in self._movements.values())

    def _stands(self, feeder: int, onward: int) -> bool:
        """Whether a turn is from the end of one train to the start of another, and so short that the vehicle stays."""
        ends, starts = self._calls[feeder], self._calls[onward]
        wait_s = _times(starts)[0] - _times(ends)[-1]
        return ends.departure is None and starts.arrival is None and wait_s <= LONGEST_TURN_S

    def _shunted(self, named: dict[int, str]) -> list[int]:
        """The first calls of trains whose vehicle has left its platform to others, and come back to it."""
        begins = defaultdict(list)
        for row, platform in named.items():
            begins[platform].append((_times(self._calls[row])[0], row))
        joined = {row: group for group in linked_groups(self._turns) for row in group}
        shunted = set()
        for feeder, onward in self._turns:
            if self._calls[onward].arrival is None and onward in named and named[onward] == named.get(feeder):
                begin, end = _times(self._calls[feeder])[-1], _times(self._calls[onward])[0]
                if any(begin < time < end and row not in joined[onward] for time, row in begins[named[onward]]):
                    shunted.add(onward)
        return sorted(shunted)

    def _stays(self, place: dict[int, str]) -> list[_SharedStay]:
        """The stays of these calls, by their begin. A turn makes one stay, unless it leaves time to go elsewhere."""
        joined = [
            (one, other)
            for one, other in self._turns
            if one in place and other in place and (place[one] == place[other] or self._stands(one, other))
        ]
        stays = []
        for rows in linked_groups([*((row, row) for row in place), *joined]):
            rows.sort(key=lambda row: (_times(self._calls[row]), self._calls[row].arrival is None))
            times = [time for row in rows for time in _times(self._calls[row])]
            stays.append(_SharedStay(rows, min(times), max(times)))
        return sorted(stays, key=lambda stay: (stay.begin, stay.end))

    def _place(self, stay: _SharedStay, *choices: Sequence[str] | Iterator[str]) -> None:
        """Put a stay on the first of these platforms that is free."""
        stay.platform = next(name for names in choices for name in names if self._is_free(name, stay))
        insort(self._taken[stay.platform], (stay.begin, stay.end))
        self.stays.append(stay)

    def _is_free(self, platform: str, stay: _SharedStay) -> bool:
        # The stays on a platform do not overlap, so only the last one that begins early enough can be in the way.
        taken = self._taken.get(platform, [])
        earlier = bisect_left(taken, (stay.end + self._clearing_s,))
        return not earlier or taken[earlier - 1][1] + self._clearing_s <= stay.begin

    def _case(self, row: int) -> str:
        return f"{self._calls[row].train} at {self._calls[row].station}"
