"""What a timetable costs in timetable order, on many sampled days at once.

With the orders fixed, a day is one pass through the events: each happens when it is due, or when all that it waits
for allow. The waits do not depend on the scheduled times, so a move only has to be followed as far as it is felt.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railmpc.models.analysis.activities import starting_delays, waits_in_timetable_order
from railmpc.models.arrays import Floats, Ints
from railmpc.models.compiled import kernel
from railmpc.models.graph.propagation import bucket, index_arcs, propagate_times
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.network import Network
from railmpc.simulator.disturbances import Source, draw_extras
from railmpc.studies.planning.improve.limits import TrainEvents, events_by_train

Times = NDArray[np.int32]  # a row for each event, a column for each day. Narrow, so that more days go at once
_LONG_AGO = -(2**30)


class _Waits(NamedTuple):
    """Event e is at least `min_s` after `source`, for the entries from `start[e]` to `start[e + 1]`."""

    start: Ints
    source: Ints
    min_s: Ints
    extra: Ints  # the row of the extras that adds to min_s
    next_start: Ints  # the events next_event[next_start[e] : next_start[e + 1]] wait for e
    next_event: Ints


class _Played(NamedTuple):
    """The events that are played, each after all that it waits for. Times count from the first."""

    number: Ints  # its entry in a shift
    due: Ints  # before any shift
    soonest_s: Ints  # from when it is due: 0, or _LONG_AGO for an arrival that may be early
    own_extra: Ints  # the row of `extras` that delays it by itself
    weight: Floats
    grace_s: int
    waits: _Waits
    extras: Times  # row 0 is all zeros


class SampledDays:
    """The days of these seeds, under the timetable that was last given to `adopt`. Costs are means over the days."""

    def __init__(
        self, network: Network, serials: range, sources: Sequence[Source], seeds: Sequence[int], max_shift_s: int
    ) -> None:
        events, self.cycles = events_by_train(network), max(1, len(serials) / len(network.runs))
        self._played = played = _lay_out(network, events, serials, sources, seeds)
        self._times, self._trial = np.zeros((2, len(played.due), len(seeds)), np.int32)
        self._late_s = np.zeros(len(played.due), np.int64)
        self.shift = np.zeros(len(events.event), np.int64)
        self.restart()
        self._drop_idle_waits(max_shift_s)

    @property
    def cost(self) -> float:
        """Of the timetable, in seconds."""
        return float((self._played.weight * self._late_s).sum()) / self._times.shape[1]

    def restart(self) -> None:
        """Go back to the first timetable, and play every event anew."""
        self.shift = np.ones_like(self.shift)
        self.adopt(np.zeros_like(self.shift))

    def gain(self, shift: Ints) -> float:
        """How much less this timetable would cost."""
        return _replay(self._played, self._times, self._trial, self._late_s, self.shift, shift, False)

    def adopt(self, shift: Ints) -> None:
        """Make this the timetable."""
        _replay(self._played, self._times, self._trial, self._late_s, self.shift, shift, True)
        self.shift = shift

    def slopes(self) -> Floats:
        """For each entry of the shift, how the cost grows with a second more.

        The cost is convex in the shift, since each delay is a maximum of sums less a scheduled time. So no move gains
        more than these slopes promise.
        """
        by_event = _slopes(self._played, self._times, self.shift)
        return np.bincount(self._played.number, by_event, len(self.shift)).astype(float)

    def _drop_idle_waits(self, max_shift_s: int) -> None:
        """Leave out the waits that no shift can make bind on any day. No time moves further than the largest shift."""
        waits, size = self._played.waits, len(self._times)
        needed = _least_slack(self._played, self._times) <= 2 * max_shift_s
        table = np.array((waits.source, np.repeat(np.arange(size), np.diff(waits.start)), waits.min_s, waits.extra))
        self._played = self._played._replace(waits=_indexed(table[:, needed], size))


def _lay_out(
    network: Network, events: TrainEvents, serials: range, sources: Sequence[Source], seeds: Sequence[int]
) -> _Played:
    rules, size = network.rules, 2 * len(serials)
    event = np.arange(2 * serials.start, 2 * serials.stop)
    source, target, min_s, rule = waits_in_timetable_order(rules, serials)
    source, target, due = source - event[0], target - event[0], rules.scheduled(event) - rules.scheduled(event[:1])

    # All waits of one kind for one run share an extra time, so each such pair gets one row.
    kinds, row = np.unique(rule * size + run_of(target), return_inverse=True)
    extras = np.zeros((len(serials) + len(kinds), len(seeds)), np.int32)
    for day, seed in enumerate(seeds):
        drawn = draw_extras(network, sources, serials, seed)
        starting = starting_delays(network.runs, serials, drawn, serials.start)
        extras[:, day] = np.append(starting, drawn.added_to(*np.divmod(kinds, size)))
    struck = extras.any(axis=1)
    kept_row = np.cumsum(struck) * struck

    # If every wait lasted a second or more, the order of the times would be one in which the events can be played.
    graph = index_arcs(size, 0, source, target, min_s.clip(1), np.full(len(source), -1))
    order = np.argsort(propagate_times(graph, due, np.zeros(0, np.int64))[0], kind="stable")
    place, event = np.argsort(order), event[order]
    return _Played(
        number=events.of(event),
        due=due[order],
        soonest_s=_LONG_AGO * (is_arrival(event) & network.early_arrival),
        own_extra=kept_row[run_of(order)] * ~is_arrival(event),
        weight=rules.weight[event % len(rules.weight)],
        grace_s=network.grace_s,
        extras=np.vstack((np.zeros_like(extras[:1]), extras[struck])),
        waits=_indexed(np.array((place[source], place[target], min_s, kept_row[len(serials) + row])), size),
    )


def _indexed(table: Ints, size: int) -> _Waits:
    """From rows of source, target, least time and extra."""
    start, by_target = bucket(table[1].copy(), size)
    source, target, min_s, extra = np.take(table, by_target, axis=1)
    next_start, by_source = bucket(source, size)
    return _Waits(start, source, min_s, extra, next_start, target[by_source])


@kernel
def _replay(played: _Played, times: Times, trial: Times, late_s: Ints, old: Ints, new: Ints, adopt: bool) -> float:
    """The gain of the shift `new` over `old`, whose times are `times`, and whose delays sum to `late_s` by event.

    An event is played again if it has moved, or if one that it waits for has a new time on some day. New times go to
    `trial`, and to `times` only if the shift is adopted.
    """
    (size, days), waits = times.shape, played.waits
    stale, differs = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    gain = 0.0
    for event in range(size):
        moved_s = new[played.number[event]]
        if not stale[event] and moved_s == old[played.number[event]]:
            continue
        due = played.due[event] + moved_s
        soonest, extra = np.int32(due + played.soonest_s[event]), played.own_extra[event]
        for day in range(days):
            trial[event, day] = soonest + played.extras[extra, day]
        for wait in range(waits.start[event], waits.start[event + 1]):
            source, min_s, extra = waits.source[wait], np.int32(waits.min_s[wait]), waits.extra[wait]
            before = trial[source] if differs[source] else times[source]
            added, time = played.extras[extra], trial[event]
            for day in range(days):
                time[day] = max(time[day], np.int32(before[day] + min_s + added[day]))
        late, changes, free_until = np.int64(0), np.int32(0), np.int32(due + played.grace_s)
        for day in range(days):
            late += max(np.int32(trial[event, day] - free_until), np.int32(0))
            changes |= trial[event, day] ^ times[event, day]
        gain += played.weight[event] * (late_s[event] - late)
        if changes:
            differs[event] = True
            for slot in range(waits.next_start[event], waits.next_start[event + 1]):
                stale[waits.next_event[slot]] = True
        if adopt:
            late_s[event] = late
            for day in range(days):
                times[event, day] = trial[event, day]
    return gain / days


@kernel
def _slopes(played: _Played, times: Times, shift: Ints) -> Floats:
    """Backwards through each day, the weight of every late event is handed to the event that held it up.

    It ends with one that nothing held up. Scheduling that one later delays all this weight, whereas scheduling a late
    event later takes off its own.
    """
    (size, days), waits = times.shape, played.waits
    behind, slope = np.zeros((size, days), np.float32), np.zeros(size)
    for event in range(size - 1, -1, -1):
        due = played.due[event] + shift[played.number[event]]
        for day in range(days):
            time = times[event, day]
            own = played.weight[event] if time > due + played.grace_s else 0.0
            weight = behind[event, day] + own
            if time == due + played.soonest_s[event] + played.extras[played.own_extra[event], day]:
                slope[event] += behind[event, day]
                continue
            slope[event] -= own
            for wait in range(waits.start[event], waits.start[event + 1]):
                source = waits.source[wait]
                if time == times[source, day] + waits.min_s[wait] + played.extras[waits.extra[wait], day]:
                    behind[source, day] += weight
                    break
    return slope / days


@kernel
def _least_slack(played: _Played, times: Times) -> Ints:
    """For each wait, the least time that it had to spare on any day."""
    waits = played.waits
    least = np.empty(len(waits.source), np.int64)
    for event in range(len(times)):
        for wait in range(waits.start[event], waits.start[event + 1]):
            source, extra, gap = waits.source[wait], waits.extra[wait], -_LONG_AGO
            for day in range(times.shape[1]):
                gap = min(gap, times[event, day] - times[source, day] - played.extras[extra, day])
            least[wait] = gap - waits.min_s[wait]
    return least
