"""The orders that were carried out, read from what the trains did. An overtaking is one, on however many tracks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools
from railmpc.models.clock import clock
from railmpc.models.numbering import run_of
from railmpc.models.railway.rules import KINDS, TRACK, Rule
from railmpc.simulator.changed_decisions import REORDERINGS
from railmpc.simulator.log.view import NO_RUN, LogView


class Order(NamedTuple):
    """A departure from the timetable. Its `kind` is one of the log's `order_kind`."""

    time: int  # when it took effect
    kind: str
    text: str
    event: int  # of the train that it was for, where it took effect
    other: int  # of the train that was passed, not waited for, or gave its vehicle; or the last that it covers


def carried_out(played: LogView) -> list[Order]:
    """All of them, in order of time."""
    found = [*reorderings(played), *_missed(played), *_platforms(played), *_tracks(played), *_cancellations(played)]
    return sorted([*found, *holds(played)])


def holds(played: LogView) -> list[Order]:
    """The holds that a train waited out: it left at the very time that it had been given."""
    log, found = played.log, {}
    for row in np.flatnonzero(log["order_kind"].values == "hold").tolist():
        run, until = int(log["order_first"].values[row]) - played.serials.start, log["order_until"].values[row]
        if played.times[2 * run] == until:
            text = f"{played.train_of(run)} is held at {played.name_at(2 * run)} until {clock(until)}"
            found[run] = Order(int(until), "hold", text, 2 * run, 2 * run + 1)
    return list(found.values())


def reorderings(played: LogView) -> list[Order]:
    """Each train that went before one that the timetable puts first, at the first place where it did."""
    rules, uses, times = played.network.rules, played.uses, played.times
    # With the resource in front, serials keep rising from one resource to the next.
    rank = uses.resource * (np.ptp(uses.serial) + 1) + uses.serial if len(uses.serial) else uses.serial
    highest = np.maximum.accumulate(rank)
    found: dict[tuple[int, int], Order] = {}
    for passed in np.flatnonzero(rank < highest).tolist():
        since = int(np.searchsorted(highest, rank[passed]))
        for passing in (since + np.flatnonzero(rank[since:passed] > rank[passed])).tolist():
            event, other, resource = int(uses.enter[passing]), int(uses.enter[passed]), uses.resource[passing]
            trains = (int(played.journey[run_of(event)]), int(played.journey[run_of(other)]))
            if uses.holder[passing] == uses.holder[passed] or (trains in found and found[trains].time <= times[event]):
                continue
            kind, place = rules.resources.kind[resource], played.place_of_use(resource, event)
            text = f"{played.train_of(run_of(event))} goes before {played.train_of(run_of(other))}"
            text += f" {'on' if kind == TRACK else 'at'} {place}"
            found[trains] = Order(int(times[event]), KINDS[kind].name, text, event, other)
    return list(found.values())


def times_given(played: LogView, orders: list[Order]) -> list[int | None]:
    """When the controller gave each of these orders for good, as far as the log tells."""
    log, given = played.log, defaultdict(list)
    kinds = [_family(kind) for kind in log["order_kind"].values.tolist()]
    firsts, seconds = (log[name].values - played.serials.start for name in ("order_first", "order_second"))
    times = log["step_time"].values[log["order_step"].values].tolist()
    for time, kind, first, second in zip(times, kinds, firsts.tolist(), seconds.tolist(), strict=True):
        for run, other in {(first, second), (second, first)} if kind != "reordering" else {(first, second)}:
            given[kind, run, played.journey[other] if kind in ("reordering", "break") else NO_RUN].append(time)

    def last(order: Order) -> int | None:
        kind = _family(order.kind)
        other = played.journey[run_of(order.other)] if kind in ("reordering", "break") else NO_RUN
        known = given.get((kind, run_of(order.event), other), [])
        return max((time for time in known if time <= order.time), default=min(known, default=None))

    return list(map(last, orders))


def _family(kind: str) -> str:
    return "reordering" if kind in REORDERINGS else kind


def _missed(played: LogView) -> Iterator[Order]:
    source, target, min_s, rule, _ = played.network.rules.precedences_of(played.serials)
    source, target = source - 2 * played.serials.start, target - 2 * played.serials.start
    came = np.nan_to_num(played.times[source], nan=np.inf)
    missed = (rule == Rule.TRANSFER) & ~played.cancelled[run_of(source)]
    missed &= played.times[target] < came + min_s + played.extras.transfer[run_of(target)]
    for feeder, event in zip(source[missed].tolist(), target[missed].tolist(), strict=True):
        trains = f"{played.train_of(run_of(event))} does not wait for {played.train_of(run_of(feeder))}"
        yield Order(int(played.times[event]), "break", f"{trains} at {played.name_at(event)}", event, feeder)


def _platforms(played: LogView) -> Iterator[Order]:
    uses, told = played.uses, set()
    for use in np.flatnonzero(played.is_stay & (played.platforms != played.planned_platforms)[uses.enter]).tolist():
        if uses.holder[use] not in told:
            told.add(uses.holder[use])
            event = int(uses.enter[use])
            text = f"{played.train_of(run_of(event))} takes platform {played.platforms[event]} at "
            text += f"{played.name_at(event)}, in place of {played.planned_platforms[event]}"
            yield Order(int(played.times[event]), "change_platform", text, event, int(uses.leave[use]))


def _tracks(played: LogView) -> Iterator[Order]:
    for first, last in _stretches(played, played.diverted):
        track = f"track {played.tracks[first]}" if played.tracks[first] else "the unnamed track"
        way = f"takes {track}" if played.tracks[first] != played.planned_tracks[first] else "runs"
        text = f"{played.train_of(first)} {way}{' on the wrong side' * bool(played.wrong_way[first])}"
        text += f" from {played.name_at(2 * first)} to {played.name_at(2 * last + 1)}"
        yield Order(int(played.times[2 * first]), "change_track", text, 2 * first, 2 * last + 1)


def _cancellations(played: LogView) -> Iterator[Order]:
    for first, last in _stretches(played, played.cancelled):
        stretch = f"from {played.name_at(2 * first)} to {played.name_at(2 * last + 1)}"
        text = f"{played.train_of(first)} is cancelled {stretch}"
        yield Order(int(played.due[2 * first]), "cancel", text, 2 * first, 2 * last + 1)
    for run in np.flatnonzero((played.vehicle_from != NO_RUN) & np.isfinite(played.times[::2])).tolist():
        giver = int(played.vehicle_from[run])
        text = (
            f"{played.train_of(giver)} turns short at {played.name_at(2 * run)}, and goes on as {played.train_of(run)}"
        )
        yield Order(int(played.times[2 * run]), "vehicle", text, 2 * run, 2 * giver + 1)


def _stretches(played: LogView, marked: Bools) -> list[tuple[int, int]]:
    """The first and the last of each series of marked runs that a train makes one after the other."""
    first_of: dict[int, int] = {}
    for run in np.flatnonzero(marked).tolist():
        first_of[run] = first_of.pop(int(played.previous[run]), run)
    return [(first, last) for last, first in first_of.items()]
