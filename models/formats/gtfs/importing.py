"""One day of a GTFS feed as a network."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.calendar import date_of
from railmpc.models.formats.gtfs.calls import calls_of_train, in_format_1
from railmpc.models.formats.gtfs.feed import LATEST_HOUR, Feed
from railmpc.models.formats.gtfs.feed_stops import feed_stops_text
from railmpc.models.formats.gtfs.links import connections_of
from railmpc.models.formats.gtfs.passing import fit_passing_times
from railmpc.models.formats.gtfs.portions import separate_portions
from railmpc.models.formats.gtfs.routes import agency_timezone, nothing_selected, select_routes
from railmpc.models.formats.gtfs.routing import route_trips
from railmpc.models.formats.gtfs.selection import call_by_name, departing, in_order, number_namesakes, trips_on
from railmpc.models.formats.gtfs.shapes import drawn_ways
from railmpc.models.formats.gtfs.stated_ways import follow_tracks
from railmpc.models.formats.gtfs.stations import Stops
from railmpc.models.formats.gtfs.summary import describe_infrastructure, describe_rules, note_oddities
from railmpc.models.formats.gtfs.transfers import read_transfers
from railmpc.models.formats.gtfs.trips import Trip, check_calls, read_calls, read_trips
from railmpc.models.formats.gtfs.turns import inferred_turns, stated_turns
from railmpc.models.formats.gtfs.waits import infer_waits
from railmpc.models.formats.imported import Imported, counted
from railmpc.models.formats.network.folders import FEED_STOPS_FILE
from railmpc.models.formats.network.inferred import moves
from railmpc.models.formats.network.inferred.fitting import fit_tracks, on_added_tracks
from railmpc.models.formats.network.inferred.platforms import CHANGE_COST_S, fit_platforms
from railmpc.models.formats.network.infrastructure import Infrastructure, read_infrastructure
from railmpc.models.railway.conflicts import find_conflicts
from railmpc.models.railway.description import Station, Track
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import whole_seconds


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

    calls = tuple(call for train in trains for call in calls_of_train(train, chosen.lines, named, free_passing))
    if not platforms:
        calls, left_out = in_format_1(calls, bool(change_s), bool(stated.platforms))
        notes += left_out
    used = dict.fromkeys((*(call.station for call in calls), *(row.station for row in stated.stations)))
    network = Network(
        f"{feed.source.resolve().name.removesuffix('.zip')}-{day}",
        calls,
        tracks=stated.tracks,
        stations=tuple(places.get(name, Station(name)) for name in used),
        connections=connections_of([*given, *inferred, *rules], portions, feed.notes),
        platforms=stated.platforms if platforms else (),
        timezone=agency_timezone(feed),
    )
    network = replace(network, **stated.settings)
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
        notes[1:1] = describe_infrastructure(network, infrastructure, conflicts)
    notes += [*describe_rules(network, inferred if turns else None, free_passing), *feed.notes]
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
        note_oddities(train, places, feed.notes)
    notes = [f"Trains are routed through the stations that they skip: {passed} estimated passing times."] * bool(passed)
    return notes + [f"Runs between two stops whose way is taken from shapes.txt: {len(drawn)}."] * bool(drawn)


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
