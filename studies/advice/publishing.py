"""Advice as GTFS-Realtime trip updates: a full dataset of the trips that differ from the published timetable."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from google.transit import gtfs_realtime_pb2 as realtime

from railmpc.models.clock import full_clock
from railmpc.models.formats.gtfs.feed_stops import FeedStop, FeedStops, FeedTrip
from railmpc.models.numbering import is_arrival, run_of
from railmpc.studies.advice.advice import LATE_S, Advice, NewTime
from railmpc.studies.advice.feed_trips import CALLED_OFF, STOP, TRIP
from railmpc.studies.advice.service_day import time_zero
from railmpc.studies.advice.state import due, events_at, journeys_by_train, journeys_of


def as_trip_updates(advice: Advice, stops: FeedStops) -> bytes:
    """Each event has its delay, and its time too if the state came from a feed and so has a date."""
    state, feed = advice.state, realtime.FeedMessage()
    zero = time_zero(state.network, state.date) if state.date else None
    feed.header.gtfs_realtime_version, feed.header.incrementality = "2.0", realtime.FeedHeader.FULL_DATASET
    feed.header.timestamp = int(time.time()) if zero is None else zero + state.now
    writer, numbers = _Writer(advice, stops, zero), Counter[str]()
    for trip in stops.trips:
        if update := writer.update_of(trip):
            numbers[trip.trip_id] += 1
            feed.entity.add(id=f"{trip.trip_id}:{numbers[trip.trip_id]}", trip_update=update)
    return feed.SerializeToString()


class _Writer:
    def __init__(self, advice: Advice, stops: FeedStops, zero: int | None) -> None:
        self._state, self._stops, self._zero, runs = advice.state, stops, zero, advice.state.network.runs
        # Where the timetable repeats, a feed can name only one train of a name: the latest, or one that is cancelled.
        self._first_journeys = journeys_by_train(runs)
        cancelled = journeys_of(runs, (2 * run for run in sorted(advice.state.cancelled)))
        self._journeys = self._first_journeys | {train.train: train.journey for train in reversed(advice.forecasts)}
        self._journeys |= {train.train: train.journey for train in reversed(advice.affected)}
        self._journeys |= {runs.train_of(run_of(journey[0])): journey for journey in cancelled}
        self._times = {one.event: one for train in advice.forecasts for one in train.times}
        self._cancelled = advice.state.cancelled | {run_of(e) for e, one in self._times.items() if one.expected is None}
        self._affected = {train.train for train in advice.affected}
        self._stop_ids = {
            (stops.stations[stop_id], name): stop_id for stop_id, name in reversed(stops.platforms.items()) if name
        }

    def update_of(self, trip: FeedTrip) -> Any:
        """The trip's update, or `None` if it has nothing to tell."""
        update, named = realtime.TripUpdate(), self._state.descriptors.get(trip, TRIP())
        update.trip.trip_id = trip.trip_id
        if trip.start is not None:  # once a feed has given a trip its start_time, that must not change
            update.trip.start_time = named.start_time or full_clock(trip.start)
        if self._state.date:
            update.trip.start_date = f"{self._state.date:%Y%m%d}"
        if named.schedule_relationship in CALLED_OFF or not any(map(self._is_reached, trip.stops)):
            deleted = named.schedule_relationship == TRIP.DELETED
            update.trip.schedule_relationship = TRIP.DELETED if deleted else TRIP.CANCELED
            return update
        by_frequency = not trip.exact_times or (
            trip.start is not None and named.schedule_relationship == TRIP.UNSCHEDULED
        )
        differs, latest = any(stop.train in self._affected for stop in trip.stops), 0
        for _, call in groupby(trip.stops, lambda stop: (stop.train, stop.place)):
            for at in self._stop_updates(list(call)):
                for told in (getattr(at, name) for name in ("arrival", "departure") if at.HasField(name)):
                    # The parts of a coupled trip ride on different trains, whose times need not fit together.
                    latest = max(latest, told.time)
                    told.delay, told.time = told.delay + latest - told.time, latest + (self._zero or 0)
                    differs |= abs(told.delay) >= LATE_S
                    if self._zero is None:
                        told.ClearField("time")
                    elif by_frequency:
                        told.ClearField("delay")
                differs |= at.schedule_relationship == STOP.SKIPPED or at.HasField("stop_time_properties")
                if by_frequency and at.schedule_relationship == STOP.SCHEDULED:
                    at.schedule_relationship = STOP.UNSCHEDULED
                update.stop_time_update.append(at)
        if by_frequency:
            update.trip.schedule_relationship = TRIP.UNSCHEDULED
        return update if differs and update.stop_time_update else None

    def _stop_updates(self, call: list[FeedStop]) -> Iterator[Any]:
        """For a call's published stops, which are several where a train reverses. Times count from time 0."""
        events = self._events(call[0])
        times = [one for event in events if (one := self._times.get(event)) and one.expected is not None]
        skipped = events[0] in self._state.skipped or not self._is_reached(call[0])
        platform = times[0].platform if times else self._state.platforms.get(events[0], "")
        assigned = self._stop_ids.get((call[0].station, platform))
        if any(self._stops.platforms[stop.stop_id] in ("", platform) for stop in call) or call[0].sequence is None:
            assigned = None
        for stop in call:
            at = STOP(stop_id=None if assigned else stop.stop_id, stop_sequence=stop.sequence)
            if assigned:
                at.stop_time_properties.assigned_stop_id = assigned
            if skipped:
                at.schedule_relationship = STOP.SKIPPED
            elif not times:
                at.schedule_relationship = STOP.NO_DATA
            else:
                self._set_times(at, stop, call, times)
            beyond_the_horizon = assigned and not times and stop.departure > self._state.now
            if skipped or beyond_the_horizon or at.HasField("arrival") or at.HasField("departure"):
                yield at

    def _set_times(self, at: Any, stop: FeedStop, call: list[FeedStop], times: list[NewTime]) -> None:
        """The last of a call's stops is as late as the train leaves, and the others are as late as it arrives."""
        first, last, runs = times[0], times[-1], self._state.network.runs
        assert first.expected is not None and last.expected is not None
        lap_s = due(runs, self._journeys[stop.train][-1]) - due(runs, self._first_journeys[stop.train][-1])
        arrives, leaves = is_arrival(first.event), not is_arrival(last.event)
        if len(call) == 1 and stop.arrival == stop.departure and arrives and leaves:
            # The network may have a wait here that the feed does not show, which is not to look like running early.
            arrival, departure = first.expected + last.due - first.due, last.expected
        elif stop is call[-1] and leaves:
            arrival = last.expected - stop.departure + stop.arrival if stop is not call[0] else first.expected
            departure = last.expected
        else:
            arrival = first.expected + stop.arrival - call[0].arrival
            departure = arrival + stop.departure - stop.arrival
        if arrives:
            at.arrival.time = min(arrival, last.expected) if leaves else arrival
            at.arrival.delay = at.arrival.time - stop.arrival - lap_s
        if leaves and (arrives or stop is call[-1]):
            at.departure.time = min(departure, last.expected)
            at.departure.delay = at.departure.time - stop.departure - lap_s

    def _events(self, stop: FeedStop) -> list[int]:
        journey, whole = self._journeys[stop.train], self._first_journeys[stop.train]
        # A journey that began before time 0 lacks its first events.
        return [event + journey[-1] - whole[-1] for event in events_at(whole, stop.place)]

    def _is_reached(self, stop: FeedStop) -> bool:
        return any(run_of(event) not in self._cancelled for event in self._events(stop))
