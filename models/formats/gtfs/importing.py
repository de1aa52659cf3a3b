"""One day of a GTFS feed as a network."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from pathlib import Path

from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.calendar import date_of
from railmpc.models.formats.gtfs.feed import LATEST_HOUR, Feed
from railmpc.models.formats.gtfs.feed_stops import feed_stops_text
from railmpc.models.formats.gtfs.links import BREAK_COST_S, TripLink, connections_of
from railmpc.models.formats.gtfs.passing import fit_passing_times
from railmpc.models.formats.gtfs.portions import separate_portions
from railmpc.models.formats.gtfs.routes import agency_timezone, nothing_selected, select_routes
from railmpc.models.formats.gtfs.routing import route_trips
from railmpc.models.formats.gtfs.selection import call_by_name, departing, in_order, number_namesakes, trips_on
from railmpc.models.formats.gtfs.shapes import drawn_ways
from railmpc.models.formats.gtfs.stated_ways import follow_tracks
from railmpc.models.formats.gtfs.stations import Stops
from railmpc.models.formats.gtfs.transfers import TRANSFER_S, read_transfers
from railmpc.models.formats.gtfs.trips import Trip, check_calls, read_calls, read_trips
from railmpc.models.formats.gtfs.turns import TURN_S, inferred_turns, stated_turns
from railmpc.models.formats.gtfs.waits import infer_waits
from railmpc.models.formats.imported import Imported, Notes, counted
from railmpc.models.formats.network.folders import FEED_STOPS_FILE
from railmpc.models.formats.network.inferred import moves
from railmpc.models.formats.network.inferred.fitting import fit_tracks, on_added_tracks
from railmpc.models.formats.network.inferred.platforms import CHANGE_COST_S, LONGEST_TURN_S, fit_platforms
from railmpc.models.formats.network.infrastructure import Infrastructure, read_infrastructure
from railmpc.models.railway.conflicts import find_conflicts, require_playable
from railmpc.models.railway.description import Call, Station, Track, metres
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import whole_seconds

FASTEST_KMH, SLOWEST_KMH = 350, 5  # as the crow flies; the second for a run of an hour or more


def import_gtfs(
    source: str | PathLike[str],
    date: datetime.date | str | None = None,
    *,
    modes: Sequence[str | int] = ("rail",),
    agencies: Sequence[str] = (),
    routes: Sequence[str] = (),
    start_s: int = 0,
    hours: float | None = None,
    names: bool = False,
    encoding: str | None = None,
    shapes: bool = True,
    platforms: bool = True,
    inferred_platforms: bool = True,
    platform_changes: bool = True,
    turns: bool = True,
    free_passing: bool = True,
    single_track: bool = False,
    single_line_working: bool = False,
    cancelling: bool = False,
    turn_at: Sequence[str] = (),
    infrastructure: str | PathLike[str] | None = None,
) -> Imported:
    """Import one service day of a feed, from a zip or a folder. Without a date (`YYYY-MM-DD`), the busiest.

    `modes` are names such as `rail`, `metro`, `tram` and `bus`, or route types. `agencies` and `routes` go by id or
    name. A trip is selected, whole, if it first departs within `hours` from `start_s` (seconds from midnight).
    Trains and stations are called by the feed's ids, or with `names` by their line and start, and their names.
    `encoding` is the code page of tables that are not Unicode.

    The other arguments switch what is inferred. `shapes` routes trains along shapes.txt. `platforms` limits what
    stations hold, and `inferred_platforms` does so also where the feed names none; `platform_changes` lets trains take
    another. `turns` infers turns where the feed has no blocks. With `free_passing`, delay at a passing point costs
    nothing. `single_track` marks the sections where opposing trains never meet. `single_line_working` and `cancelling`
    give those moves a price, so that a controller may order them. `turn_at` names further stations where trains can
    turn short, and implies `cancelling`.

    The stations, tracks, platforms, headways and settings of the folder `infrastructure` go before anything that
    would be inferred. The summary lists the conflicts that the timetable then has.
    """
    stated = Infrastructure() if infrastructure is None else read_infrastructure(infrastructure)
    window, day, wanted = _window(start_s, hours), date_of(date), _several(modes)
    feed = Feed(Path(source), encoding)
    chosen = select_routes(feed, wanted, _several(agencies), _several(routes))
    trips, trip_ids = read_trips(feed, chosen)
    if not any(trip.route_type in chosen.types for trip in trips):
        raise nothing_selected(feed, chosen, wanted)
    trips, day = trips_on(feed, trips, chosen, day)
    stops = Stops(feed)
    read_calls(feed, trips, trip_ids, stops)
    selected = departing(feed, trips, window)
    trips = [trip for trip in selected if not trip.fault]
    if not trips:
        raise InputError(f"{feed.source}: no trip can be used. The first is {selected[0].name}: {selected[0].fault}")
    places = {stop.station: stops.stations[stop.arrives_at] for trip in trips for stop in trip.stops}
    if names:
        places = call_by_name(trips, chosen.lines, places)
    trips = in_order(trips, places)
    stated = stated.matched(places, feed.notes)

    portions = separate_portions(trips, number_namesakes(selected))
    trains = portions.trains
    rules, change_s = read_transfers(feed, trips, stops, trip_ids, chosen.rows)
    if platforms:
        places |= {name: replace(places[name], change_s=seconds) for name, seconds in change_s.items()}
    places = stated.over(places)
    given, planned = stated_turns(trips, portions, [link for link in rules if link.turn], feed.notes)
    notes = [f"The service day is {day:%A} {day}{'' if date else ', the busiest in the feed'}."]
    notes += _route(feed, trains, places, shapes, stated)
    named = stops.platforms(stop.arrives_at for train in trains for stop in train.stops if stop.published)
    inferred = inferred_turns(trains, chosen.lines, named, planned) if turns else []

    calls = tuple(call for train in trains for call in _calls(train, chosen.lines, named, free_passing))
    if not platforms:
        calls, left_out = _in_format_1(calls, bool(change_s), bool(stated.platforms))
        notes += left_out
    used = dict.fromkeys((*(call.station for call in calls), *(row.station for row in stated.stations)))
    network = Network(
        f"{feed.source.resolve().name.removesuffix('.zip')}-{day}",
        calls,
        tracks=stated.tracks,
        stations=tuple(places.get(name, Station(name)) for name in used),
        connections=connections_of([*given, *inferred, *rules], portions, feed.notes),
        platforms=stated.platforms if platforms else (),
        **{"timezone": agency_timezone(feed)} | stated.settings,
    )
    network, fitted = fit_tracks(network, keep_kinds=True, keep_headway="headway_s" in stated.settings)
    network = replace(network, headways=stated.headways_for(network, feed.notes))
    listed = {frozenset((row.origin, row.destination)) for row in stated.tracks}
    guessed = [row for row in network.tracks if frozenset((row.origin, row.destination)) not in listed]
    added = [f"{section}: {', '.join(own)}" for section, own in on_added_tracks(network, guessed).items()]
    network, offered = _offer_moves(network, guessed, single_track, single_line_working, cancelling, _several(turn_at))
    notes += [*fitted, *offered]
    if platforms:
        change_cost_s = CHANGE_COST_S if platform_changes else None
        network, fitted = fit_platforms(network, inferred_platforms, change_cost_s, stated.calls)
        notes += fitted
    conflicts = []
    if infrastructure is not None:
        conflicts = [str(conflict) for conflict in find_conflicts(network)]
        notes[1:1] = _describe_infrastructure(network, infrastructure, conflicts)
    notes += [*_describe_rules(network, inferred if turns else None, free_passing), *feed.notes]
    dropped = {trip.name: trip.fault for trip in selected if trip.fault} | portions.dropped
    network = replace(network, feed_stops=feed_stops_text(network, trips, portions, stops, named, chosen, day))
    files = {FEED_STOPS_FILE: network.feed_stops}
    lists = {"Conflicts with the infrastructure": conflicts, "Trains on added tracks": added}
    return Imported(network, dropped, tuple(notes), portions.shortened, files, len(portions.dropped), lists)


def _several(values: Sequence[str | int] | str | int) -> list[str]:
    return [str(values)] if isinstance(values, str | int) else [str(value) for value in values]


def _window(start_s: int, hours: float | None) -> range:
    latest = LATEST_HOUR * 3600
    start = whole_seconds("the start", start_s, 0, latest)
    return range(start, start + (latest if hours is None else whole_seconds("the duration", hours * 3600, 1, latest)))


def _route(
    feed: Feed, trains: Sequence[Trip], places: Mapping[str, Station], shapes: bool, stated: Infrastructure
) -> list[str]:
    """Add the stations that each train passes, with their times, and the waits that those times imply."""
    drawn = drawn_ways(feed, trains, places) if shapes else {}
    route_trips(trains, places, drawn, feed.notes)
    follow_tracks(trains, stated.tracks, places)
    passed = sum(not stop.published for train in trains for stop in train.stops)
    check_calls(sum(len(train.stops) for train in trains))
    headway_s = stated.settings.get("headway_s", Network.headway_s)
    fit_passing_times(trains, headway_s)
    infer_waits(trains, headway_s, stated.without_loop(), feed.notes)
    for train in trains:
        _note_oddities(train, places, feed.notes)
    notes = [f"Trains are routed through the stations that they skip: {passed} estimated passing times."] * bool(passed)
    return notes + [f"Runs between two stops whose way is taken from shapes.txt: {len(drawn)}."] * bool(drawn)


def _note_oddities(train: Trip, places: Mapping[str, Station], notes: Notes) -> None:
    for start, end in pairwise(train.stops):
        seconds = end.arrival - start.departure
        kmh = 3.6 * metres(*(places.get(stop.station, Station("")) for stop in (start, end))) / max(seconds, 1)
        if kmh > FASTEST_KMH or (0 < kmh < SLOWEST_KMH and seconds >= 3600):
            what = "Runs at a speed that no train runs, which points to a wrong time, place or way"
            notes.add(what, f"{train.name} on {start.station}–{end.station} at {kmh:.0f} km/h")
    for before, stop, after in zip(train.stops, train.stops[1:], train.stops[2:], strict=False):
        if before.station == after.station and not (before.published and after.published):
            notes.add("Stops at which the inferred way makes a train reverse", f"{train.name} at {stop.station}")


def _calls(train: Trip, lines: Mapping[str, str], platforms: Mapping[str, str], free_passing: bool) -> Iterator[Call]:
    first, last = train.stops[0], train.stops[-1]
    for stop in train.stops:
        is_stop = stop.boards or stop.alights
        served = is_stop or stop is first or stop is last
        weight = 0.0 if free_passing and not served else 1.0
        yield Call(
            train.name,
            stop.station,
            None if stop is first else stop.arrival,
            None if stop is last else stop.departure,
            lines[train.route],
            min_dwell_s=None if served else 0,
            weight=weight,
            platform=platforms.get(stop.arrives_at, ""),
            board=stop.boards or stop is last or not is_stop,
            alight=stop.alights or stop is first or not is_stop,
            # No weight and no dwell mark a passing point already, in a way that earlier formats can hold.
            stop=None if is_stop or (not weight and stop.arrival == stop.departure) else False,
        )


def _in_format_1(calls: Sequence[Call], change_times: bool, platforms: bool) -> tuple[tuple[Call, ...], list[str]]:
    """The calls without platforms and without rules for passengers, and sentences on what is left out."""
    notes = ["Trains can overtake at every station: mark those where they cannot as halts in stations.csv."]
    if change_times or any(call.stop is False or not (call.board and call.alight) for call in calls):
        notes.append(
            "Format 1 cannot hold change times, or where passengers may not board or alight: they are left out."
        )
    if platforms:
        notes.append("The platforms of the infrastructure are left out, as --no-platforms asks.")
    return tuple(replace(call, platform="", board=True, alight=True, stop=None) for call in calls), notes


def _describe_infrastructure(network: Network, source: str | PathLike[str], conflicts: Sequence[str]) -> Iterator[str]:
    found = f"{len(conflicts)}. The first is at {conflicts[0]}" if conflicts else "none"
    yield f"The tables and settings of {source} go before anything inferred. Conflicts with them: {found}."
    try:
        require_playable(network)
    except InputError as error:
        yield f"The network cannot be played until this is mended: {str(error).splitlines()[0]}."


def _offer_moves(
    network: Network,
    guessed: Sequence[Track],
    single_track: bool,
    single_line_working: bool,
    cancelling: bool,
    turn_at: Sequence[str],
) -> tuple[Network, list[str]]:
    notes = []
    try:
        single = moves.could_be_single(network, guessed)
    except InputError:  # more opposing trains meet than can be listed
        single = []
        notes.append("The timetable is too large to be searched for single track, so none is marked.")
    if single:
        marked = "are marked as single" if single_track else "--single-track would mark as single"
        sections = [f"{track.origin}–{track.destination}" for track in single]
        notes.append(counted(f"Sections where opposing trains never meet, which {marked}", sections))
        network = moves.with_single(network, single) if single_track else network
    if single_line_working:
        network, note = moves.with_single_line_working(network)
        notes.append(note)
    elif all(row.change_cost_s is None and row.wrong_way_cost_s is None for row in network.tracks):
        notes.append("Every train keeps its track; --single-line-working offers others.")
    note = "Every train runs to its end; --cancelling allows cancelling and short turns."
    if cancelling or turn_at or network.cancel_cost_s is not None:
        network, note = moves.with_cancelling(network, cancelling or bool(turn_at), turn_at)
    return network, [*notes, note]


def _describe_rules(network: Network, inferred: Sequence[TripLink] | None, free_passing: bool) -> Iterator[str]:
    passing = "Delay costs nothing" if free_passing else "Delay costs the same as at a stop"
    yield (
        f"A run can be {network.run_supplement:.0%} faster than scheduled, and a stop as short as "
        f"{network.min_dwell_s} s. {passing} at a station that a train passes."
    )
    turns = sum(row.kind == "turn" for row in network.connections)
    stated = turns - len(inferred or ())
    yield (
        f"Turns, from blocks, linked trips and portions: {stated}"
        + (f", each of {TURN_S} s or the scheduled time if that is less." if stated else ".")
    )
    if inferred is not None:
        yield (
            f"Turns of {TURN_S} s inferred at termini, where the feed has no block and a train goes back within "
            f"{LONGEST_TURN_S // 60} min: {len(inferred)}."
        )
    if transfers := len(network.connections) - turns:
        yield (
            f"Timed transfers: {transfers}, each of the feed's time or else {TRANSFER_S} s, at most the scheduled "
            f"time. Breaking one costs {BREAK_COST_S} s."
        )
