"""What an import infers: the way of an express, its passing times and its track."""

import math
import random
from itertools import pairwise

import pytest
from feeds import calls_of, checked_import, noted, way_of, write_feed

from railmpc.models.clock import clock

LOCAL = "local: A 8:00, B 8:10, C 8:20, D 8:30, E 8:40"


@pytest.fixture
def feed(tmp_path):
    return lambda *trips, **tables: checked_import(write_feed(tmp_path, *trips, **tables))


def test_an_express_passes_the_stations_that_it_skips(feed):
    imported = feed(LOCAL, "express: A 9:00, E 9:20", "back: E 9:00, C 9:10, A 9:20")
    assert calls_of(imported, "express") == "A 9:00, B 9:05 pass, C 9:10 pass, D 9:15 pass, E 9:20"
    assert way_of(imported, "back") == "E D C B A"
    assert len(imported.network.tracks) == 4


def test_its_way_may_be_made_of_several_lines(feed):
    imported = feed("west: A 8:00, B 8:10, C 8:20", "east: E 8:00, D 8:10, C 8:20", "fast: A 9:00, E 9:20")
    assert way_of(imported, "fast") == "A B C D E"


def test_it_is_routed_without_coordinates(feed):
    imported = feed(LOCAL, "semi: A 9:00, C 9:15, E 9:30", "express: A 10:00, E 10:14", stops="stop_id\nA\nB\nC\nD\nE")
    assert way_of(imported, "express") == way_of(imported, "semi") == "A B C D E"


@pytest.mark.parametrize(("arrives", "way"), [("9:30", "B N D"), ("9:10", "B D")])
def test_it_follows_a_long_bend_unless_it_is_too_fast_for_that(feed, arrives, way):
    assert way_of(feed("local: B 8:00, N 8:20, D 8:40", f"express: B 9:00, D {arrives}"), "express") == way


def test_of_two_parallel_lines_it_takes_its_own(feed):
    stops = "stop_id,stop_lat,stop_lon\nA,0,1\nN,0.02,1.2\nS,-0.05,1.2\nE,0,1.4"
    imported = feed("n1: A 8:00, N 8:20, E 8:40", "s1: A 8:00, S 8:20, E 8:40", "s2: A 9:00, E 9:30", stops=stops)
    assert way_of(imported, "s2") == "A S E"


def test_a_ring_stays_a_ring(feed):
    assert way_of(feed("ring: B 8:00, N 8:10, D 8:20, B 8:35"), "ring") == "B N D B"


def test_an_express_overtakes_where_the_stopping_train_waits(feed):
    # At an even pace it would pass B at 8:16:30, a good minute after the local has left.
    imported = feed("local: A 8:00, B 8:08-8:16, C 8:26", "express: A 8:10, C 8:23")
    passes = next(call.arrival for call in imported.network.calls if call.train == "express" and call.station == "B")
    assert 8 * 3600 + 9 * 60 <= passes <= 8 * 3600 + 15 * 60
    assert [track.track for track in imported.network.tracks] == ["", ""]


def test_overtaking_on_the_move_takes_one_more_track_on_one_section(feed):
    hourly = "trip_id,start_time,end_time,headway_secs\nlocal,8:00:00,12:00:00,3600\nexpress,8:08:00,12:00:00,3600"
    network = feed(LOCAL, "express: A 8:08, E 8:28", frequencies=hourly).network
    assert [(track.origin, track.destination) for track in network.tracks if track.track] == [("B", "C")]
    assert {call.train[:7] for call in network.calls if call.track} == {"express"}


def test_close_trains_get_a_shorter_headway_and_no_second_track(feed):
    network = feed("a: A 8:00, B 8:10, C 8:20", "b: A 8:02, B 8:13, C 8:23").network
    assert [(track.track, track.headway_s) for track in network.tracks] == [("", 120), ("", None)]


@pytest.mark.parametrize("far", ["Farley", "Yarley"])
def test_a_way_does_not_double_back_whatever_the_ids(feed, far):
    stops = f"stop_id,stop_lat,stop_lon\nCity,50,9.5\nGate,50.03,9.37\nSouth,49.9,9.3\n{far},50.08,8"
    trips = (f"local: City 8:00, South 8:15, {far} 9:05", f"express: City 8:10, Gate 8:18-8:19, {far} 8:55")
    assert way_of(feed(*trips, stops=stops), "express") == f"City Gate {far}"


def test_two_ways_of_one_train_do_not_pass_the_same_station(feed):
    # Each way alone could run through M, where the stopping trains go.
    stops = "stop_id,stop_lat,stop_lon\nW,0.3,1\nM,0,1.1\nP,0,1.2\nS,-0.2,1\nT,0,1.3"
    trips = ("a: W 8:00, M 8:20, P 8:30, T 8:40", "b: S 9:00, M 9:20", "x: W 10:00, P 10:25, S 10:50")
    assert way_of(feed(*trips, stops=stops), "x") == "W P M S"


def test_a_train_may_reverse_at_the_end_of_a_line_and_is_named(feed):
    imported = feed(LOCAL, "x: A 9:00, E 9:20-9:25, C 9:35")
    assert way_of(imported, "x") == "A B C D E D C"
    assert noted(imported, "reverse") == ["x at E"]


def test_a_way_does_not_go_beyond_its_end(feed):
    assert way_of(feed("l1: A 8:00, S 8:20, B 8:40", "l2: A 9:00, B 9:30"), "l2") == "A B"


def random_trips(draw):
    """Stations on a grid, which makes ties; lines that wander over it; and expresses that skip their stops."""
    places = draw.sample([(row, column) for row in range(1, 5) for column in range(1, 6)], 12)
    trips = []
    for line in range(5):
        way = [draw.randrange(12)]
        while len(way) < 6:
            nearest = sorted(set(range(12)) - set(way), key=lambda other: math.dist(places[way[-1]], places[other]))
            way.append(draw.choice(nearest[:3]))
        for calls in (way, *([way[i] for i in sorted(draw.sample(range(6), size))] for size in (2, 3, 4))):
            start = 8 * 3600 + 420 * len(trips)
            trips.append((line, [(stop, start + 600 * way.index(stop)) for stop in calls]))
    return places, trips


@pytest.mark.parametrize("seed", range(30))
def test_ways_are_sound_and_depend_on_neither_ids_nor_rows(tmp_path, seed):
    draw = random.Random(seed)
    places, trips = random_trips(draw)
    results = []
    for _ in range(3):
        ids, names, routes = (draw.sample(range(100), size) for size in (12, len(trips), 5))
        stops = [f"{ids[i]},{y / 10},{x / 10}" if seed % 3 else str(ids[i]) for i, (y, x) in enumerate(places)]
        rows = [
            f"{name} {routes[line]}: " + ", ".join(f"{ids[stop]} {clock(time)}" for stop, time in calls)
            for name, (line, calls) in zip(names, trips, strict=True)
        ]
        table = "\n".join(["stop_id,stop_lat,stop_lon", *draw.sample(stops, 12)])
        network = checked_import(write_feed(tmp_path, *draw.sample(rows, len(rows)), stops=table)).network
        calls = [
            (names.index(int(c.train)), ids.index(int(c.station)), c.departure, c.arrival, c.track)
            for c in network.calls
        ]
        results.append(calls)
    assert results[0] == results[1] == results[2]
    for train, (_, published) in enumerate(trips):
        calls = [(stop, leaves or arrives) for number, stop, leaves, arrives, _ in results[0] if number == train]
        for start, end in pairwise(published):
            way = [places[stop] for stop, _ in calls[calls.index(start) : calls.index(end) + 1]]
            assert len(set(way)) == len(way)
            (y0, x0), (y1, x1) = way[0], way[-1]
            along = [(y - y0) * (y1 - y0) + (x - x0) * (x1 - x0) for y, x in way]
            assert not seed % 3 or (min(along), max(along)) == (0, along[-1])


TWO_LINES = "stop_id,stop_lat,stop_lon\nA,0,1\nN,0.02,1.2\nS,-0.05,1.2\nE,0,1.4\nX,0.5,1.1\nY,-0.025,1.1"


@pytest.mark.parametrize(
    ("points", "way"),
    [
        ("0,1 -0.05,1.2 0,1.4", "A S E"),
        ("0,1 0.02,1.2 0,1.4", "A N E"),
        ("0,1 0.1,1.1 0.1,1.3 0,1.4", "A E"),
        ("0,1 0,1.4", "A N E"),
        ("0,1.4 -0.05,1.2 0,1", "A N E"),
        ("0,1 0,0 -0.05,1.2 0,1.4", "A S E"),
    ],
)
def test_a_shape_shows_the_way_unless_it_is_straight_or_astray(feed, points, way):
    # The line from X crosses the southern one at Y, and shares no track with it.
    trips = ("n: A 8:00, N 8:20, E 8:40", "s: A 8:00, S 8:20, E 8:40", "c: X 8:00, Y 8:30", "x: A 9:00, E 9:30")
    rows = [f"line,{point},{10 * i}" for i, point in enumerate(points.split())]
    imported = feed(
        *trips,
        stops=TWO_LINES,
        trips="trip_id,route_id,service_id,shape_id\nn,n,daily,\ns,s,daily,\nc,c,daily,\nx,x,daily,line",
        shapes="\n".join(["shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence", *reversed(rows)]),
    )
    assert way_of(imported, "x") == way
    assert ("Shapes not used" in imported.summary()) == points.startswith("0,1.4")


def test_speeds_that_no_train_runs_are_named(feed):
    imported = feed("fast: A 8:00, E 8:04", "slow: N 0:00, C 18:00", "fine: S 8:00, C 8:10")
    assert noted(imported, "speed") == ["slow on N–C at 1 km/h", "fast on A–E at 667 km/h"]
