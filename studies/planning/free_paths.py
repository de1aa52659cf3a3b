"""Where one more train fits into a timetable.

The new train is a copy of another. At each point of its way it is some seconds later than that one, and a wait adds to
those. Each array here has an entry for each such *lag*, so all starts are tried at once, to the second.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from railmpc.models.analysis.capacity import studied_span
from railmpc.models.arrays import Bools, Ints
from railmpc.models.errors import InputError
from railmpc.models.railway.description import Call, calls_by_train
from railmpc.models.railway.names import number_of
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import JUNCTION
from railmpc.models.railway.span import MAX_HORIZON_S
from railmpc.studies.planning.changes import Copy
from railmpc.studies.planning.room import free_until, planned_uses

LONGEST_WAIT_S = 3600  # of all its waits together


class FreePath(NamedTuple):
    """A copy of `train` fits if it leaves `by_s` seconds later, and stands longer by the seconds in `waits`.

    `departure` and `arrival` are at its two ends, in seconds. It also fits if it leaves up to `leeway_s` later still.
    A wait of 0 marks a station where it may need another platform.
    """

    train: str
    departure: int
    arrival: int
    by_s: int
    waits: dict[str, int]
    leeway_s: int

    @property
    def change(self) -> Copy:
        """The change that adds this train, for `compare` or `apply`."""
        return Copy(self.train, by_s=self.by_s, waits=self.waits)


def free_paths(network: Network, train: str, *, start_s: int = 0, hours: float | None = None) -> list[FreePath]:
    """The paths for one more train like `train` that cause no conflict, and leave within `hours` from `start_s`.

    It may wait at stations that have room. A path is left out if another leaves later and arrives as soon.
    Without `hours`, it searches one period, or the rest of a timetable that runs once.
    """
    start_s, end_s = studied_span(network, start_s, hours)
    if not isinstance(train, str):
        raise InputError(f"write the name of the train in quotes, as in '{train}'")
    number_of("train", train, network.runs.trains, network.name)
    calls, period_s = calls_by_train(network.calls)[train], network.period_s
    leaves, arrives = calls[0].departure or 0, calls[-1].arrival or 0
    starts = min(end_s - start_s, period_s or end_s)
    if max(abs(start_s - leaves), abs(start_s + starts - leaves)) > MAX_HORIZON_S:
        raise InputError(
            f"a copy leaves within {MAX_HORIZON_S // 3600} hours of {train}; move the start or take fewer hours"
        )
    # On a platform, a longer wait would be in the way of the same train a period later.
    longest_s = min(LONGEST_WAIT_S, period_s - _longest_stay(network, calls)) if period_s else LONGEST_WAIT_S
    lags = start_s - leaves + np.arange(starts + max(0, longest_s))

    onward, own_until = _ways_on(network, calls, lags)
    first = np.flatnonzero(onward[0][:-1] == np.arange(len(lags)))
    way = [first]  # for each start that works, its lag as it leaves each call
    for soonest in onward[1:]:
        way.append(soonest[way[-1]])
    best = np.append(way[-1][:-1] < way[-1][1:], True)[: len(first)] & (first < starts) & (way[-1] - first <= longest_s)
    leaving = np.array(way)[:, best]
    arriving = np.vstack((leaving[:1], leaving[:-1]))
    elsewhere = np.take_along_axis(np.array(own_until), arriving, axis=1) < leaving

    paths, waits = [], leaving - arriving
    for _, alike in groupby(range(leaving.shape[1]), lambda one: (leaving[0, one] - one, *waits[:, one].tolist())):
        slot = list(alike)
        earliest, latest = lags[leaving[0, [slot[0], slot[-1]]]].tolist()
        on_the_minute = earliest + -(leaves + earliest) % 60
        by_s, wait_s = on_the_minute if on_the_minute <= latest else earliest, waits[:, slot[0]].tolist()
        named = np.flatnonzero((waits[:, slot[0]] > 0) | elsewhere[:, slot].any(axis=1))
        where = {calls[place].station: wait_s[place] for place in named}
        paths.append(FreePath(train, leaves + by_s, arrives + by_s + sum(wait_s), by_s, where, latest - by_s))
    return paths


def _longest_stay(network: Network, calls: list[Call]) -> int:
    dwells = (
        call.departure - call.arrival for call in calls if call.arrival is not None and call.departure is not None
    )
    return max(dwells, default=0) + network.platform_clearing_s


def _ways_on(network: Network, calls: list[Call], lags: Ints) -> tuple[list[Ints], list[Ints]]:
    """For each call and each lag on arriving there, the soonest lag with which the train can leave and reach its end.

    Both lags are places in `lags`, where one past the last means never. Leaving sooner never arrives later: of two
    paths that cross at a station, the one that waits there could go on as the other does.
    Also gives the last lag until which the train's own platform is free.
    """
    runs, place = network.runs, np.arange(len(lags))
    own = np.flatnonzero(runs.train == runs.trains.index(calls[0].train))
    serials = np.sort(own + runs.lap[own] * len(runs)).tolist()
    kinds, stations = {row.station: row.kind for row in network.stations}, [call.station for call in calls]
    onward, own_until, can_leave = [], [], np.ones(len(lags), np.bool_)
    for at, call in reversed(list(enumerate(calls))):
        if at < len(serials):
            can_leave &= _free(lags, *np.hstack([*_conflicts(network, serials[at], lags)]))
        times = [time for time in (call.arrival, call.departure) if time is not None]
        until = [np.full(len(lags), len(lags))]
        if call.platform:
            until = [limit - times[-1] - lags[0] for limit in free_until(network, call, times[0] + lags).values()]
        can_be_named = stations.index(call.station) == at  # in the waits of a copy
        last = np.max(until, axis=0) if can_be_named else until[0]
        if not (can_be_named and len(times) == 2 and kinds.get(call.station, "station") == "station"):
            last = np.minimum(last, place)
        soonest = np.minimum.accumulate(np.where(can_leave, place, len(lags))[::-1])[::-1]
        can_leave = soonest <= last.clip(max=len(lags) - 1)  # now of the run that arrives here
        onward.append(np.append(np.where(can_leave, soonest, len(lags)), len(lags)))
        own_until.append(until[0])
    return onward[::-1], own_until[::-1]


def _conflicts(network: Network, serial: int, lags: Ints) -> Iterator[Ints]:
    """Spans of lags with which a copy of this run would break a rule, as two rows. Their ends are free."""
    rules, runs = network.rules, network.runs
    run, ours = serial % len(runs), rules.uses_of(range(serial, serial + 1))
    track = rules.uses.resource[rules.on_track]
    at_junction = rules.resources.kind[ours.resource] == JUNCTION
    for use in np.flatnonzero((ours.option == 0) & (at_junction | (ours.resource == track[run]))):
        enters, leaves = rules.scheduled(np.array((ours.enter[use], ours.leave[use]))).tolist()
        others = planned_uses(rules, ours.resource[use], enters + lags[0], leaves + lags[-1])
        other_enters, other_leaves = rules.scheduled(others.enter), rules.scheduled(others.leave)
        level = np.sort((other_enters - enters, other_leaves - leaves), axis=0)  # where one end of the two coincides
        following = level + ours.follow_s[use] * np.array([[-1], [1]])
        opposing = (other_enters - leaves - ours.clear_s[use], other_leaves - enters + ours.clear_s[use])
        yield np.where((others.follow_s > 0) & (others.way == ours.way[use]), following, opposing)
    if not (rules.order_kept[run] and runs.previous[run]):
        return

    # Rule 5. Between the lags at which it enters one track or the other together with a train, their orders differ.
    before = serial + int(runs.previous[run])
    out = np.flatnonzero((runs.origin == runs.origin[run]) & (runs.previous != 0))
    if runs.period_s:
        reach = 2 * (int(np.max(-runs.previous)) // len(runs) + 1)  # in cycles, of its two runs and the other's
        cycles = np.arange(lags[0] // runs.period_s - reach, lags[-1] // runs.period_s + reach + 2)
        out = (out + (serial // len(runs) + cycles[:, None]) * len(runs)).ravel()
    into, mine = out + runs.previous[out % len(runs)], np.array([[before], [serial]])
    for theirs in (np.array((into, out)), np.array((out, into))):
        shared = (track[theirs % len(runs)] == track[mine % len(runs)]).all(axis=0)
        yield np.sort(runs.scheduled(theirs[:, shared])[0] - runs.scheduled(mine)[0], axis=0)


def _free(lags: Ints, after: Ints, before: Ints) -> Bools:
    """The lags that lie in none of these open spans."""
    begin, end = (after + 1 - lags[0]).clip(0, len(lags)), (before - lags[0]).clip(0, len(lags))
    begun, ended = (np.bincount(edge[begin < end], minlength=len(lags) + 1) for edge in (begin, end))
    return np.cumsum(begun - ended)[:-1] == 0
