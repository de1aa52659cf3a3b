"""The decisions in which new orders differ from old ones. Each is a row of the log.

`instructions.py` turns them into what a control room is told.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools
from railmpc.models.clock import clock
from railmpc.models.graph.layout import Layout
from railmpc.models.graph.window import Window
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import Orders
from railmpc.models.railway.rules import KINDS, PLATFORM, TRACK

REORDERINGS = tuple(kind.name for kind in KINDS.values())
_UNDOES = {"keep": "break", "reinstate": "cancel", "release": "hold"}


class OrderText(NamedTuple):
    """A changed decision by the names of its trains and its place. It prints as the log's `order_text`."""

    kind: str  # one of those below, or else a kind of resource at which `first` goes before `second`
    first: str
    second: str
    place: str

    def __str__(self) -> str:
        return {
            "track": f"{self.first} goes before {self.second} on {self.place}",
            "break": f"{self.second} does not wait for {self.first} at {self.place}",
            "keep": f"{self.second} waits for {self.first} at {self.place} after all",
            "change_platform": f"{self.first} takes {self.place}",
            "change_track": f"{self.first} takes {self.place}",
            "cancel": f"{self.first} is cancelled on {self.place}",
            "reinstate": f"{self.first} runs on {self.place} after all",
            "vehicle": f"{self.first} turns at {self.place} and goes on as {self.second}",
            "hold": f"{self.first} is held at {self.place}",
            "release": f"{self.first} is no longer held at {self.place}",
        }.get(self.kind, f"{self.first} goes before {self.second} at {self.place}")


class ChangedDecision(NamedTuple):
    """One difference. The first three fields are `order_kind`, `order_first` and `order_second` in the log."""

    kind: str
    first: int
    second: int
    text: OrderText
    event: int  # where it takes effect: for two trains, that of the second
    until: int = 0  # of a hold
    pair: int = -1  # of a reordering: its place among the layout's pairs

    @property
    def subject(self) -> tuple[str, int, int]:
        """What was decided. It is the same whichever way the decision went."""
        if self.kind in REORDERINGS:
            return self.kind, min(self.first, self.second), max(self.first, self.second)
        return _UNDOES.get(self.kind, self.kind), self.event, self.first if self.kind in ("break", "keep") else 0


def changed_decisions(window: Window, old: Orders, new: Orders) -> list[ChangedDecision]:
    """All that complete orders for one window change: orders of runs and stays, transfers, routes, vehicles, holds."""
    layout = window.layout
    found = [*_of_orders(layout, old, new), *_of_transfers(layout, old, new)]
    if layout.options:
        found += [*_of_routes(layout, old, new), *_of_vehicles(layout, old, new)]
    once: dict[tuple[object, ...], ChangedDecision] = {}  # a stay with several arrivals is in many pairs
    for change in (*found, *_of_holds(layout, old, new)):
        once.setdefault(change[:4], change)
    return list(once.values())


def in_words(changes: Iterable[ChangedDecision]) -> tuple[OrderText, ...]:
    """An overtaking changes each track that the two trains go on to share. It is told once, for the first of them."""
    texts: dict[tuple[str, ...], OrderText] = {}
    for change in sorted(changes, key=lambda change: change.first):
        texts.setdefault(
            change.text[:3] if change.kind in (*REORDERINGS, "break", "keep") else change.text, change.text
        )
    return tuple(texts.values())


def meeting(layout: Layout, orders: Orders) -> Bools:
    """For each pair, whether both its uses are there under these orders."""
    present = layout.present(orders)
    return present[layout.pairs.ahead] & present[layout.pairs.behind]


def _change(layout: Layout, kind: str, first: int, event: int, place: str, **more: int) -> ChangedDecision:
    name, second = layout.rules.runs.train_of, run_of(event)
    return ChangedDecision(kind, first, second, OrderText(kind, name(first), name(second), place), event, **more)


def _of_orders(layout: Layout, old: Orders, new: Orders) -> Iterator[ChangedDecision]:
    rules, uses, pairs = layout.rules, layout.uses, layout.pairs
    swapped = layout.swapped(new)
    differs = swapped != layout.swapped(old)
    if layout.options:  # two that did not meet before count as having been in timetable order
        differs = meeting(layout, new) & np.where(meeting(layout, old), differs, swapped)
    changed = differs.nonzero()[0]
    for pair in changed[~(layout.begun[pairs.ahead[changed]] | layout.begun[pairs.behind[changed]])].tolist():
        first, second = pairs.ahead[pair], pairs.behind[pair]
        if swapped[pair]:
            first, second = second, first
        resource, event = int(uses.resource[first]), int(uses.enter[first])
        kind, place = KINDS[rules.resources.kind[resource]].name, rules.place_of(resource, event)
        yield _change(layout, kind, run_of(event), int(uses.enter[second]), place, pair=pair)


def _of_transfers(layout: Layout, old: Orders, new: Orders) -> Iterator[ChangedDecision]:
    for kind, transfers in (("break", new.broken - old.broken), ("keep", old.broken - new.broken)):
        for feeder, run in sorted(transfers):
            yield _change(layout, kind, feeder, 2 * run, layout.rules.runs.station_of(2 * run))


def _of_routes(layout: Layout, old: Orders, new: Orders) -> Iterator[ChangedDecision]:
    if (old.platforms or {}, old.tracks or {}) == (new.platforms or {}, new.tracks or {}):
        return
    rules, was, now = layout.rules, layout.routes_taken(old), layout.routes_taken(new)
    had = set(zip(was.holder.tolist(), was.resource.tolist(), strict=True))
    for holder, event, resource, wrong_way in np.transpose(
        (now.holder, now.enter, now.resource, now.wrong_way)
    ).tolist():
        if (holder, resource) in had:
            continue
        had.add((holder, resource))
        kind, name = rules.resources.kind[resource], rules.resources.name[resource]
        place = rules.place_of(resource, event)
        if kind == PLATFORM:
            yield _change(layout, "change_platform", run_of(event), event, place)
        elif kind == TRACK:
            side = "the wrong side of " if wrong_way else "" if name else "its own side of "
            track = f"track {name} on " if name else ""
            yield _change(layout, "change_track", run_of(event), event, f"{side}{track}{place}")


def _of_vehicles(layout: Layout, old: Orders, new: Orders) -> Iterator[ChangedDecision]:
    runs, done = layout.rules.runs, layout.observation.cancelled
    was, now = ((orders.cancelled or frozenset()) - done for orders in (old, new))
    for kind, serials in (("cancel", now - was), ("reinstate", was - now)):
        yield from (_change(layout, kind, run, 2 * run, runs.place_of(run)) for run in sorted(serials))
    for taker, giver in sorted((new.vehicles or {}).items()):
        if (old.vehicles or {}).get(taker) != giver:
            yield _change(layout, "vehicle", giver, 2 * taker, runs.station_of(2 * taker))


def _of_holds(layout: Layout, old: Orders, new: Orders) -> Iterator[ChangedDecision]:
    was, now = old.not_before or {}, new.not_before or {}
    for run in sorted({*was, *now}):
        station = layout.rules.runs.station_of(2 * run)
        if run not in now:
            yield _change(layout, "release", run, 2 * run, station)
        elif now[run] != was.get(run):
            yield _change(layout, "hold", run, 2 * run, f"{station} until {clock(now[run])}", until=now[run])
