"""What a controller sees when events are reported late, or with errors in their times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.control import NOT_YET, Observation, Orders
from railmpc.simulator.sensor import Sensor, publish
from railmpc.simulator.traffic import Traffic


class Reporter:
    """Watches a second set of trains, which follows the real ones `lag_s` behind. So nothing newer can show."""

    def __init__(self, traffic: Traffic, horizon_s: int) -> None:
        self._traffic, self._day = traffic, traffic.day
        self._reported = Traffic(traffic.day) if traffic.day.reports.lag_s else traffic
        self._sensor = Sensor(self._reported, horizon_s)

    def report(self, truth: Observation) -> Observation:
        """The same runs up to the horizon and the same orders in force, with the events that have been reported."""
        day = self._day
        if day.reports.lag_s:
            self._reported.follow(self._traffic, max(truth.time - day.reports.lag_s, day.start_s))
        seen = self._sensor.measure(truth.runs.stop - day.runs.start, truth.orders)
        view = slice(seen.runs.start - day.runs.start, seen.runs.stop - day.runs.start)
        if day.reports.noise_s:
            times = self._with_errors(view)
            seen = replace(seen, departure=times[::2].copy(), arrival=times[1::2].copy())
        seen = replace(seen, time=truth.time, lag_s=truth.time - seen.time, orders=self._orders(truth.orders, view))
        return publish(seen, self._traffic)

    def _orders(self, in_force: Orders, view: slice) -> Orders:
        """The orders in force, and before them those that the trains have carried out without a report so far."""
        traffic, reported, first = self._traffic, self._reported, self._day.runs.start
        span = slice(2 * view.start, 2 * view.stop)
        events = span.start + np.flatnonzero(traffic.times[span] != reported.times[span])
        events = 2 * first + events[traffic.times[events].argsort(kind="stable")]
        left = run_of(events[~is_arrival(events)])
        cancelled = first + view.start + np.flatnonzero(traffic.cancelled_at[view] != reported.cancelled_at[view])
        broken = {(first + feeder, first + run) for feeder, run in traffic.broken if first + run in left}
        orders = replace(
            in_force,
            sequence=np.concatenate((left, cancelled, in_force.sequence)),
            broken=in_force.broken | broken,
            cancelled=(in_force.cancelled or frozenset()).union(cancelled.tolist()),
        )
        if not self._day.network.rules.has_platforms or in_force.stays is None:
            return orders
        return replace(orders, stays=[*events.tolist(), *in_force.stays])

    def _with_errors(self, view: slice) -> Ints:
        """The reported time of each event in view.

        Nobody doubts which of two trains went first, or that a train left before it arrived. So an error reaches at
        most halfway to the next event on the same track, junction, platform or run, and never into the future.
        """
        day, span = self._day, slice(2 * view.start, 2 * view.stop)
        true = self._reported.times[span]
        low, high = np.zeros_like(true), np.full_like(true, self._reported.now - 1)
        before, after = self._neighbours(view)
        apart = true[after] > true[before]
        halfway = (true[before] + true[after]) // 2
        np.minimum.at(high, before, halfway)
        np.maximum.at(low, after, halfway + apart)
        errors = np.rint(day.errors[span] * day.reports.noise_s).astype(np.int64)
        return np.where(true == NOT_YET, NOT_YET, np.clip(true + errors, low, high))

    def _neighbours(self, view: slice) -> tuple[Ints, Ints]:
        """Pairs of past events that come one after the other on a resource or a run, counted from the view's first."""
        day, true = self._day, self._reported.times[2 * view.start : 2 * view.stop]
        event = day.uses.enter - 2 * (day.runs.start + view.start)
        uses = np.flatnonzero(self._reported.occupation.taken & (event >= 0) & (event < len(true)))
        uses = uses[true[event[uses]] != NOT_YET]
        uses = uses[np.lexsort((true[event[uses]], day.uses.resource[uses]))]
        resource, event = day.uses.resource[uses], event[uses]
        shared = (resource[:-1] == resource[1:]) & (event[:-1] != event[1:])
        arrivals = 1 + 2 * np.flatnonzero(true[1::2] != NOT_YET)
        return np.append(event[:-1][shared], arrivals - 1), np.append(event[1:][shared], arrivals)
