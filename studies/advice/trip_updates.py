"""A state from a GTFS-Realtime feed of trip updates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from google.protobuf.message import DecodeError
from google.transit import gtfs_realtime_pb2 as realtime

from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed_stops import FeedStop, FeedStops
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.network import Network
from railmpc.studies.advice.feed_trips import CALLED_OFF, FURTHEST_S, STOP, TRIP, Matched, Matching
from railmpc.studies.advice.service_day import service_day, time_zero
from railmpc.studies.advice.state import State, due, events_at, journeys_by_train

_LAST_TIMESTAMP = 2**33

Journeys = dict[str, list[int]]


def parse_feed(data: bytes) -> Any:
    """The `FeedMessage` in these bytes, or `None` if they hold something else."""
    feed = realtime.FeedMessage()
    try:
        feed.ParseFromString(data)
    except DecodeError:
        return None
    return feed if feed.header.HasField("gtfs_realtime_version") else None


def read_trip_updates(feed: Any, source: str, network: Network, stops: FeedStops, now: int | None) -> State:
    """Times up to the feed's own are facts. Later ones, and delays that carry on, say that a train is no earlier."""
    if network.period_s:
        raise InputError(
            f"{network.name} repeats, and a live feed needs the timetable of one day; import its GTFS feed"
        )
    if feed.header.incrementality == realtime.FeedHeader.DIFFERENTIAL:
        raise InputError(f"{source} holds only changes (DIFFERENTIAL), and the whole state is needed")
    updates = [entity.trip_update for entity in feed.entity if entity.HasField("trip_update") and not entity.is_deleted]
    if not updates and any(entity.HasField("vehicle") or entity.HasField("alert") for entity in feed.entity):
        raise InputError(f"{source} has only vehicle positions or alerts; name the agency's feed of trip updates")
    timestamp = feed.header.timestamp or max((update.timestamp for update in updates), default=0)
    if timestamp > _LAST_TIMESTAMP or not (timestamp or now is not None):
        raise InputError(
            f"{source} has no usable timestamp in seconds{'' if timestamp else '; give the time with --now'}"
        )
    date = service_day(network, stops.date, timestamp, Counter(update.trip.start_date for update in updates), source)
    zero = time_zero(network, date)
    now = timestamp - zero if now is None else now
    matching, journeys = Matching(updates, stops, date, now), journeys_by_train(network.runs)
    trips = list(matching.matched.values())
    state = State(network, now, matched=len(trips), date=date, timestamp=timestamp or None)
    state.unmatched = [name for names in matching.unmatched.values() for name in names]
    state.descriptors = {one.trip: one.update.trip for one in trips}

    _note_cancellations(state, trips, stops, journeys)
    running = [one for one in trips if one.update.trip.schedule_relationship not in CALLED_OFF]
    known = min(now, timestamp - zero) if timestamp else now
    left_out = {f"Left out, since {cause}": names for cause, names in matching.unmatched.items()} | {
        "Trips with updates for stops that they do not have, which are left out": matching.with_unknown_stops,
        "Trips with times over 12 hours from the timetable, which are left out": [
            one.trip.trip_id for one in running if not _note_times(state, one, journeys, zero, known)
        ],
        "Trips with a stop assigned that is no platform of that station, which is left out": [
            one.trip.trip_id for one in running if not _note_platforms(state, one, stops, journeys)
        ],
    }
    for what, names in left_out.items():
        state.warn(what, names)
    state.whole = bool(updates) and not any(left_out.values())
    if updates and not (state.whole or state.reported or state.cancelled or state.skipped or state.platforms):
        raise _nothing_of_use(source, state, len(updates))
    if not updates:
        state.warnings.append(f"{source} has no trip updates, so nothing is known of the trains")
    state.warn("Trips with several updates, of which only the newest is read", matching.repeated)
    replaced = [one.trip.trip_id for one in running if one.update.trip.schedule_relationship == TRIP.REPLACEMENT]
    state.warn("Replacements, which are taken to keep the route and stops of the timetable", replaced)
    return state


def _nothing_of_use(source: str, state: State, updates: int) -> InputError:
    network = state.network
    remedy = "check that it goes with the GTFS feed that was imported"
    if not network.feed_stops:
        remedy = (
            "the network has no feed-stops.csv with the feed's names, so copy that from the import, or import again"
        )
    causes = "".join(f"\n{warning}" for warning in state.warnings)
    return InputError(f"{source}: none of its {updates:,} trips can be used for {network.name}; {remedy}{causes}")


def _note_cancellations(state: State, trips: list[Matched], stops: FeedStops, journeys: Journeys) -> None:
    """A train runs from the first stop that it still serves to the last. It may carry several coupled trips."""
    served = Counter((stop.train, stop.place) for trip in stops.trips for stop in trip.stops)
    for one in trips:
        whole = one.update.trip.schedule_relationship in CALLED_OFF
        skipping = [one.trip.stops[place] for place, at in one.at.items() if at.schedule_relationship == STOP.SKIPPED]
        served.subtract((stop.train, stop.place) for stop in (one.trip.stops if whole else skipping))
    for train in {train for (train, _), trips_left in served.items() if trips_left <= 0}:
        journey = journeys[train]
        places = [place for place in range(len(journey) // 2 + 1) if (train, place) in served]
        kept = [place for place in places if served[train, place] > 0]
        first = 0 if places[0] in kept else min(kept, default=0)
        last = len(journey) // 2 if places[-1] in kept else max(kept, default=0)
        made = journey[2 * first : 2 * last] if len(kept) > 1 else []
        state.cancelled.update(run_of(event) for event in journey if event not in made)
        state.skipped.update(event for place in places if place not in kept for event in events_at(journey, place))


def _note_platforms(state: State, one: Matched, stops: FeedStops, journeys: Journeys) -> bool:
    """Many feeds give a new platform as the stop_id, and not as assigned_stop_id. Says whether all could be used."""
    sound = True
    for place, at in one.at.items():
        stop, assigned = one.trip.stops[place], at.stop_time_properties.assigned_stop_id
        stop_id = assigned or at.stop_id
        if stops.stations.get(stop_id) != stop.station:
            sound &= not assigned
        elif (assigned or stop_id != stop.stop_id) and (platform := stops.platforms[stop_id]):
            state.platforms |= dict.fromkeys(events_at(journeys[stop.train], stop.place), platform)
    return sound


def _note_times(state: State, one: Matched, journeys: Journeys, zero: int, known: int) -> bool:
    """A delay carries on to the later stops, through skipped ones, until another update or one without data.

    What is told of the time up to `known` has happened. Returns whether all the trip's times could be used.
    """
    sound, told_before, last_left = True, False, None
    delay_s = one.update.delay if one.update.HasField("delay") else 0 if one.shift_s else None
    for place, stop in enumerate(one.trip.stops):
        at, journey = one.at.get(place, STOP()), journeys[stop.train]
        if at.schedule_relationship == STOP.NO_DATA:
            delay_s = None
        if at.schedule_relationship in (STOP.SKIPPED, STOP.NO_DATA):
            continue
        for event, published, told in _times_told(one.trip.stops, place, journey, at):
            published += one.shift_s
            given = _delay_told(told, zero + published)
            if given is not None and abs(given) > FURTHEST_S:
                given, sound = None, False
            delay_s = delay_s if given is None else given
            if delay_s is None or event is None or run_of(event) in state.cancelled:
                continue
            # Feeds drop the stops that a train has passed. So if its first update is for its next stop, it has left
            # the one before, about as late.
            if not told_before and last_left and (left := last_left[1] + max(0, delay_s)) < known:
                state.implied[last_left[0]] = left
            time, told_before = max(0, published + delay_s), True
            state.reported.add(journey[0])
            if given is None or time > known:
                state.hold(event, max(0, time - _unpublished_wait(state, one.trip.stops, stop, event)))
            elif not told.uncertainty:
                state.happened[event] = time
            elif time + told.uncertainty < known or event == journey[-1]:  # measured roughly, or never confirmed
                state.implied[event] = time
            else:
                state.hold(event, known)
        if not is_arrival(leaves := events_at(journey, stop.place)[-1]):
            last_left = leaves, stop.departure + one.shift_s
    return sound


def _unpublished_wait(state: State, stops: list[FeedStop], stop: FeedStop, event: int) -> int:
    """Where a feed has one time for a stop, the network may have the train arrive so much sooner, to be overtaken."""
    runs, alone = (
        state.network.runs,
        sum((other.train, other.place) == (stop.train, stop.place) for other in stops) == 1,
    )
    if not (is_arrival(event) and alone and stop.arrival == stop.departure):
        return 0
    onward = run_of(event) + int(runs.following[run_of(event)])
    return max(0, due(runs, 2 * onward) - due(runs, event))


def _delay_told(told: Any, published: int) -> int | None:
    """A time goes before a delay. The delay of a replacement counts from its own scheduled time."""
    if told.time:
        return told.time - published
    return told.delay + (told.scheduled_time or published) - published if told.HasField("delay") else None


def _times_told(
    stops: list[FeedStop], place: int, journey: list[int], at: Any
) -> Iterator[tuple[int | None, int, Any]]:
    """A stop's arrival and departure: the event, the published time, and what the update says.

    Where a feed has two stops in a row at one station, the times between them are no event. At a train's ends, arrival
    and departure stand in for each other.
    """
    stop, arrival, departure = stops[place], at.arrival, at.departure
    call, events = (stop.train, stop.place), events_at(journey, stop.place)
    opens, closes = (
        all(call != (other.train, other.place) for other in side) for side in (stops[:place], stops[place + 1 :])
    )
    if is_arrival(events[-1]) and not at.HasField("arrival"):
        arrival = departure
    if not is_arrival(events[0]) and not at.HasField("departure"):
        yield None, stop.arrival, arrival  # that a train is at its origin does not say that it has left
    elif is_arrival(events[0]):
        yield events[0] if opens else None, stop.arrival, arrival
    if not is_arrival(events[-1]):
        yield events[-1] if closes else None, stop.departure, departure
