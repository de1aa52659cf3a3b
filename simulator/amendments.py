"""How new orders differ from old ones: as rows for the log, and in a dispatcher's words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from railmpc.models.graph.layout import Layout
from railmpc.models.railway.control import Orders
from railmpc.models.railway.rules import KINDS, PLATFORM, TRACK
from railmpc.simulator.step import Change


class Amendment(NamedTuple):
    """One difference, as `order_kind`, `order_first` and `order_second` in the log, and the same in words."""

    kind: str
    first: int
    second: int
    change: Change


def amendments_between(layout: Layout, old: Orders, new: Orders) -> list[Amendment]:
    """All that complete orders for one window change: the order of runs and stays, transfers, routes and vehicles."""
    rules, uses, pairs = layout.rules, layout.uses, layout.pairs
    swapped = layout.swapped(new)
    differs = swapped != layout.swapped(old)
    if layout.options:  # two that did not meet before count as having been in timetable order
        met, meet = (present[pairs.ahead] & present[pairs.behind] for present in map(layout.present, (old, new)))
        differs = meet & np.where(met, differs, swapped)
    changed = differs.nonzero()[0]
    changed = changed[~(layout.begun[pairs.ahead[changed]] | layout.begun[pairs.behind[changed]])]
    rows = []
    for pair in changed.tolist():
        first, second = (
            (pairs.behind[pair], pairs.ahead[pair]) if swapped[pair] else (pairs.ahead[pair], pairs.behind[pair])
        )
        resource, event = int(uses.resource[first]), int(uses.enter[first])
        kind = KINDS[rules.resources.kind[resource]].name
        rows.append((kind, event >> 1, int(uses.enter[second]) >> 1, rules.place_of(resource, event)))
    for kind, transfers in (("break", new.broken - old.broken), ("keep", old.broken - new.broken)):
        rows += [(kind, feeder, run, rules.runs.station_of(2 * run)) for feeder, run in sorted(transfers)]
    if layout.options:
        rows += [*_of_routes(layout, old, new), *_of_vehicles(layout, old, new)]
    name = rules.runs.train_of
    return [
        Amendment(kind, first, second, Change(kind, name(first), name(second), place))
        for kind, first, second, place in dict.fromkeys(rows)
    ]


def in_words(amendments: Iterable[Amendment]) -> tuple[Change, ...]:
    """An overtaking amends each track that the two trains go on to share. It is told once, for the first of them."""
    changes: dict[tuple[str, ...], Change] = {}
    for amendment in sorted(amendments, key=lambda amendment: amendment.first):
        once_each = amendment.kind in ("change_platform", "change_track", "cancel", "reinstate", "vehicle")
        changes.setdefault(amendment.change if once_each else amendment.change[:3], amendment.change)
    return tuple(changes.values())


def _of_routes(layout: Layout, old: Orders, new: Orders) -> Iterator[tuple[str, int, int, str]]:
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
        if kind == PLATFORM:
            yield "change_platform", event >> 1, event >> 1, rules.place_of(resource, event)
        elif kind == TRACK:
            side = "the wrong side of " if wrong_way else "" if name else "its own side of "
            track = f"track {name} on " if name else ""
            yield "change_track", event >> 1, event >> 1, f"{side}{track}{rules.place_of(resource, event)}"


def _of_vehicles(layout: Layout, old: Orders, new: Orders) -> Iterator[tuple[str, int, int, str]]:
    rules, done = layout.rules, layout.observation.cancelled
    was, now = ((orders.cancelled or frozenset()) - done for orders in (old, new))
    for kind, runs in (("cancel", now - was), ("reinstate", was - now)):
        yield from ((kind, run, run, rules.runs.place_of(run)) for run in sorted(runs))
    for taker, giver in sorted((new.vehicles or {}).items()):
        if (old.vehicles or {}).get(taker) != giver:
            yield "vehicle", giver, taker, rules.runs.station_of(2 * taker)
