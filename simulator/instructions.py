"""What a control room is told when the orders change.

An instruction is addressed to the train that has to act, and dated when it has to. It can cover many changed decisions:
an overtaking is one instruction on however many tracks, and so is a stretch on the wrong side or a cancellation.
Some changes need none. The horizon brings further tracks of an overtaking into sight, and a hold shifts by seconds.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.clock import clock
from railmpc.models.graph.layout import Layout
from railmpc.models.graph.window import Window
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.passengers.journeys import plan_journeys
from railmpc.models.railway.control import Orders
from railmpc.models.railway.names import station_names
from railmpc.models.railway.rules import PLATFORM, TRACK, Rule
from railmpc.models.railway.runs import BARRED
from railmpc.simulator.changed_decisions import REORDERINGS, ChangedDecision, OrderText, meeting

HOLD_SHIFT_S = 60  # a hold is told again once the train's departure has moved by more than this
LEAST_WAIT_S = 30  # a shorter wait for a feeder needs no instruction
Changing = Callable[[int, int], float]  # how many passengers plan to change between two runs
_Changes = Sequence[ChangedDecision]


class Instruction(NamedTuple):
    """It prints as in `8:31 Bay: hold L1 until X1 has passed, about 8:38`."""

    time: int  # by when it is needed
    station: str  # by its full name
    text: str
    train: str  # that has to act
    event: int  # of that train: 2 * serial for a run's departure, and 2 * serial + 1 for its arrival
    changes: tuple[ChangedDecision, ...]  # that it covers
    reverses: bool = False  # it changes a decision that an earlier order made

    def __str__(self) -> str:
        return f"{clock(self.time // 60 * 60)} {self.station}: {self.text}"


def instructions_for(
    window: Window,
    changes: _Changes,
    orders: Orders,
    expected: Ints,
    told: Mapping[int, int] | None = None,
    changing: Changing | None = None,
) -> list[Instruction]:
    """The instructions for the `changes` that led to `orders`, by time.

    `expected` has each event's time under those orders, and `told` the time that each held run was last told.
    `changing` is for a network that is cut from one with demand.
    """
    if not changes:
        return []
    wording, by_kind = _Wording(window.layout, orders, expected, changing), defaultdict(list)
    for change in changes:
        by_kind["reordering" if change.kind in REORDERINGS else change.kind].append(change)
    found = [
        *wording.reorderings(by_kind["reordering"]),
        *wording.holds(by_kind["hold"] + by_kind["release"], told or {}),
        *wording.stretches(by_kind["change_track"] + by_kind["cancel"] + by_kind["reinstate"]),
        *map(
            wording.at_a_station, by_kind["break"] + by_kind["keep"] + by_kind["change_platform"] + by_kind["vehicle"]
        ),
    ]
    return sorted(found)


def planned_waits(
    window: Window, orders: Orders, expected: Ints, changing: Changing | None = None
) -> list[Instruction]:
    """An instruction for each train that a plan holds for passengers.

    Such a wait changes no decision, since a transfer is kept unless it is broken. But a dispatcher has to know of it.
    """
    if changing is None and not window.network.demand:
        return []
    return list(_Wording(window.layout, orders, expected, changing).waits())


class OrderBook:
    """What has been ordered so far in one simulation."""

    def __init__(self, decided: frozenset[object] = frozenset(), told: Mapping[int, int] | None = None) -> None:
        self._decided, self._told = set(decided), dict(told or {})

    def fork(self) -> OrderBook:
        """A copy that goes on by itself."""
        return OrderBook(frozenset(self._decided), self._told)

    def enter(self, window: Window, changes: _Changes, orders: Orders, expected: Ints) -> list[Instruction]:
        """Note a step's changes, and give their instructions."""
        instructions = [
            one._replace(reverses=any(change.subject in self._decided for change in one.changes))
            for one in instructions_for(window, changes, orders, expected, self._told)
        ]
        self._decided.update(change.subject for change in changes)
        for change in (one.changes[0] for one in instructions):
            if change.kind == "hold":
                self._told[change.first] = change.until
            elif change.kind == "release":
                del self._told[change.first]
        return instructions


class _Wording:
    def __init__(self, layout: Layout, orders: Orders, expected: Ints, changing: Changing | None) -> None:
        self._layout, self._orders, self._runs = layout, orders, layout.rules.runs
        self._first, self._expected, self._ready = layout.events.first, expected, _ready(layout, expected)
        network = layout.observation.network
        self._names = station_names(network)
        self._changing = changing or (plan_journeys(network).changing if network.demand else None)

    def reorderings(self, changes: _Changes) -> Iterator[Instruction]:
        """One for each place where a train newly gets ahead of another, or else one that takes an order back."""
        if not changes:
            return
        layout, (ahead, behind, _) = self._layout, self._layout.pairs
        journey = self._runs.journey_number(run_of(layout.uses.enter))
        swapped, meet = layout.swapped(self._orders), meeting(layout, self._orders)
        by_trains = defaultdict(list)
        for change in changes:
            by_trains[journey[ahead[change.pair]], journey[behind[change.pair]]].append(change)
        for (one, other), theirs in by_trains.items():
            # The places that the two share, along the way of the train that the timetable puts first.
            shared = np.flatnonzero(meet & (journey[ahead] == one) & (journey[behind] == other))
            shared = shared[np.argsort(layout.uses.enter[ahead[shared]], kind="stable")]
            changed = np.isin(shared, [change.pair for change in theirs])
            gets_ahead = swapped[shared] & ~np.append(False, swapped[shared[:-1]])
            gets_ahead &= ~(layout.begun[ahead[shared]] | layout.begun[behind[shared]])
            is_new = gets_ahead & (changed | np.append(False, changed[:-1]))
            for pair in shared[is_new].tolist():
                yield self._goes_first(behind[pair], ahead[pair], theirs, "")
            if not is_new.any():
                for pair in shared[changed & ~swapped[shared]][:1].tolist():
                    yield self._goes_first(ahead[pair], behind[pair], theirs, " after all")

    def holds(self, changes: _Changes, told: Mapping[int, int]) -> Iterator[Instruction]:
        """A hold that is lifted needs no word if the train cannot leave sooner anyway."""
        for change in changes:
            run, leaves = change.first, self._at(change.event)
            sooner = leaves < told.get(run, leaves) - HOLD_SHIFT_S
            if change.kind == "hold" and (run not in told or abs(change.until - told[run]) > HOLD_SHIFT_S):
                yield self._for(change.event, f"hold {change.text.first} until {_about(change.until)}", [change])
            elif change.kind == "release" and sooner and run not in (self._orders.cancelled or ()):
                yield self._for(change.event, f"{change.text.first} is no longer held", [change])

    def waits(self) -> Iterator[Instruction]:
        """One for each transfer with passengers that could be broken, but is kept and holds its train."""
        seen, gone = self._layout.observation, self._orders.cancelled or ()
        source, target, min_s, rule, price = self._layout.rules.precedences_of(seen.runs)
        fed = self._expected[source - self._first] + min_s + seen.extras.added_to(rule, run_of(target - self._first))
        holds = (price != BARRED) & (fed >= self._ready[target - self._first] + LEAST_WAIT_S)
        holds &= ~self._layout.events.past[target - self._first]
        for feeder, run in zip(run_of(source[holds]).tolist(), run_of(target[holds]).tolist(), strict=True):
            lapses = (feeder, run) in self._orders.broken or feeder in gone or run in gone
            if not lapses and self._changing and round(self._changing(feeder, run)):
                text = OrderText("wait", self._runs.train_of(feeder), self._runs.train_of(run), "")
                yield self.at_a_station(ChangedDecision("wait", feeder, run, text, 2 * run))

    def stretches(self, changes: _Changes) -> Iterator[Instruction]:
        """One for all the runs that a train makes in a row on another track, or does not make."""
        ending_at: dict[tuple[str, int], list[ChangedDecision]] = {}
        for change in sorted(changes, key=lambda change: change.first):
            words, previous = self._on_a_run(change), change.first + self._runs.previous[change.first % len(self._runs)]
            ending_at[words, change.first] = [*ending_at.pop((words, int(previous)), []), change]
        for (words, last), stretch in ending_at.items():
            first = stretch[0]
            text = f"{first.text.first} {words} from {self._station(first.event)} to {self._station(2 * last + 1)}"
            # A run behind a closure is ready only when that ends, but it must be called off by the time it is due.
            time = int(self._layout.events.scheduled[first.event - self._first]) if first.kind == "cancel" else None
            yield self._for(first.event, text + " after all" * (first.kind == "reinstate"), stretch, time)

    def at_a_station(self, change: ChangedDecision) -> Instruction:
        """For a transfer, a platform or a vehicle."""
        event, (_, first, second, place) = change.event, change.text
        if change.kind == "vehicle":
            event, text = 2 * change.first + 1, f"{first} turns and goes on as {second}"
        elif change.kind == "change_platform":
            text = f"{first} takes {place.removesuffix(self._runs.station_of(event))}{self._station(event)}"
        elif change.kind in ("keep", "wait"):
            after_all = " after all" * (change.kind == "keep")
            text = f"{second} waits for {first}{after_all}, until about {_about(self._at(event))}{self._whom(change)}"
        else:
            text = f"{second} does not wait for {first}{self._whom(change)}"
        return self._for(event, text, [change])

    def _whom(self, change: ChangedDecision) -> str:
        """The end of an order about a transfer, where the network has demand."""
        if self._changing is None:
            return ""
        passengers = round(self._changing(change.first, change.second))
        return f" ({passengers:,} passenger{'s' * (passengers != 1)})"

    def _goes_first(self, first: int, second: int, changes: _Changes, after_all: str) -> Instruction:
        """The second use's train has to act if it is ready before the first goes. Otherwise the first just goes."""
        uses, (kinds, names) = self._layout.uses, self._layout.rules.resources
        goes, waits, resource = int(uses.enter[first]), int(uses.enter[second]), uses.resource[first]
        leader, follower = self._runs.train_of(run_of(goes)), self._runs.train_of(run_of(waits))
        kind, platform = kinds[resource], f"platform {names[resource]}"
        if self._ready[waits - self._first] > self._at(goes):
            place = f"on {self._station(goes)}–{self._station(goes + 1)}" if kind == TRACK else "here"
            place = f"at {platform}" if kind == PLATFORM else place
            return self._for(goes, f"{leader} goes before {follower} {place}{after_all}", changes, self._at(goes))
        if kind == PLATFORM:
            awaited = f"{'outside ' * is_arrival(waits)}until {leader} has left {platform}"
        else:
            opposing = kind == TRACK and uses.way[first] != uses.way[second]
            awaited = f"until {leader} has {'arrived' if opposing else 'passed'}"
        return self._for(waits, f"hold {follower} {awaited}, about {_about(self._at(waits))}", changes)

    def _on_a_run(self, change: ChangedDecision) -> str:
        if change.kind != "change_track":
            return "is cancelled" if change.kind == "cancel" else "runs"
        way = change.text.place.removesuffix(self._runs.place_of(change.first))
        return f"takes {way.removesuffix(' of ').removesuffix(' on ')}"

    def _for(self, event: int, text: str, changes: _Changes, time: int | None = None) -> Instruction:
        """An instruction that is needed when the train is ready for this event, unless a `time` is given."""
        ready = self._ready[max(event - self._first, 0)] if time is None else time
        train, now = self._runs.train_of(run_of(event)), self._layout.observation.time
        return Instruction(max(int(ready), now), self._station(event), text, train, event, tuple(changes))

    def _at(self, event: int) -> int:
        return int(self._expected[event - self._first])

    def _station(self, event: int) -> str:
        return self._names[self._runs.station_of(event)]


def _ready(layout: Layout, expected: Ints) -> Ints:
    """How soon each event could follow those before it of its own vehicle, if no other train were in the way."""
    seen, first = layout.observation, layout.events.first
    source, target, min_s, rule, _ = layout.rules.precedences_of(seen.runs)
    soonest = expected[source - first] + min_s + seen.extras.added_to(rule, run_of(target - first))
    ready, own = np.maximum(layout.events.earliest, layout.events.scheduled), rule != Rule.TRANSFER
    np.maximum.at(ready, target[own] - first, soonest[own])
    return ready


def _about(time: int) -> str:
    return clock((time + 30) // 60 * 60)
