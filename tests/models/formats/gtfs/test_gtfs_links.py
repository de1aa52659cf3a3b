"""What ties trips together: duplicates, portions, turns and transfers."""

import random
from itertools import pairwise

import pytest
from feeds import TRANSFERS, calls_of, checked_import, links_of, noted, way_of, write_feed

from railmpc.models.clock import clock
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.railway.description import Connection

LOCAL = "local: A 8:00, B 8:10, C 8:20, D 8:30, E 8:40"
LONG = "long: A 8:00, B 8:20-8:25, C 8:55"


@pytest.fixture
def feed(tmp_path):
    return lambda *trips, **tables: checked_import(write_feed(tmp_path, *trips, **tables))


def test_a_duplicate_is_dropped_and_its_connections_stay(feed):
    trips = ("a: A 8:00, C1 8:20", "b b daily 1: A 8:00, C2 8:20", "c: C 8:25, N 8:40", "d d daily 1: C 8:40, A 9:00")
    imported = feed(*trips, transfers=TRANSFERS + "C,C,,,b,c,1,")
    assert imported.dropped == {"b": "a duplicate of a"}
    assert links_of(imported) == [("a", "d", "turn", 300), ("a", "c", "transfer", 120)]


def test_a_portion_that_splits_off_is_shortened_and_waits_for_the_other(feed):
    imported = feed(LOCAL, "portion: A 8:00, B 8:10, C 8:20-8:24, N 8:35")
    assert calls_of(imported, "portion") == "C 8:24, N 8:35"
    assert links_of(imported) == [("local", "portion", "turn", 240)]
    assert "portion: to C–N, joined to local" in imported.summary()


def test_a_portion_that_joins_is_waited_for(feed):
    imported = feed(LOCAL, "portion: N 8:02, C 8:14-8:20, D 8:30, E 8:40")
    assert calls_of(imported, "portion") == "N 8:02, C 8:14"
    assert links_of(imported) == [("portion", "local", "turn", 300)]


def test_a_portion_that_never_runs_alone_is_dropped(feed):
    assert feed("portion: B 8:10, C 8:20, D 8:30", LOCAL).dropped == {"portion": "joined to local all the way"}


def test_one_short_run_side_by_side_is_not_a_portion(feed):
    imported = feed("a: B 8:00, C 8:05, D 8:15", "b: B 8:00, C 8:05, N 8:20")
    assert (way_of(imported, "a"), way_of(imported, "b"), links_of(imported)) == ("B C D", "B C N", [])


def test_a_block_turns_where_its_trips_meet(feed):
    trips = ("c r daily 1: A 9:30, B 9:40", "a r daily 1: A 8:00, B 8:10", "b r daily 1: B 8:12, A 8:22")
    imported = feed(*trips, "d r daily 1: N 11:00, S 11:30", "e r never 1: A 8:30, B 8:40")
    assert links_of(imported) == [("a", "b", "turn", 120), ("b", "c", "turn", 300)]
    assert "do not meet at one station in time: 1." in imported.summary()


def test_linked_trips_go_before_blocks(feed):
    trips = ("a r daily 1: A 8:00, B 8:10", "b r daily 1: B 8:20, A 8:30", "c: B 8:30, C 8:40")
    assert links_of(feed(*trips, transfers=TRANSFERS + ",,,,a,c,4,")) == [("a", "c", "turn", 300)]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("C1,C2,,,local,n2,1,", {"n2": 120}),
        ("C1,C2,,,local,s1,1,600", {"s1": 60}),
        ("C1,C2,,,local,early,1,", {}),
        ("C1,C2,,,,,1,", {"s1": 60, "n1": 120}),
        ("C,C,,,,,1,360", {"n2": 360}),
        ("C,C,l,n,,,1,", {"n1": 120}),
        ("C,C,,,,,1,\nC,C,,s,,,3,", {"n1": 120}),
        ("C,C,l,n,,,1,\nC,C,,,local,n1,3,", {"n2": 120}),
        ("C2,C1,,,,,1,", {}),
        ("C,C,,,,,2,60\nB,B,,,,,0,", {}),
    ],
)
def test_timed_transfers(feed, rules, expected):
    leaving = ("early: C2 8:15, S 8:30", "s1: C2 8:21, S 8:36", "n1: C2 8:25, N 8:40", "n2: C2 8:30, N 8:45")
    useless = ("back: C2 8:24, B 8:34", "far: C2 9:00, S 9:15")
    imported = feed("local: B 8:10, C1 8:20, D 8:30", *leaving, *useless, transfers=TRANSFERS + rules)
    assert links_of(imported) == [("local", train, "transfer", min_s) for train, min_s in expected.items()]


def test_a_connection_names_the_second_call_of_a_train_that_calls_twice(feed):
    trips = ("loop: B 8:00, C 8:10, N 8:20, C 8:30, B 8:40", "south: C 8:35, S 8:50")
    imported = feed(*trips, transfers=TRANSFERS + "C,C,,,loop,south,1,")
    assert imported.network.connections == (Connection("C", "loop", "south", 120, "transfer", 900, from_call=2),)


def extra_tracks(imported):
    return [track for track in imported.network.tracks if track.track]


def test_every_part_that_a_trip_runs_alone_is_kept(feed):
    imported = feed("front: A 8:00, B 8:20-8:25, C 8:45-8:50, D 9:30", "rear: S 8:00, B 8:18-8:25, C 8:45-8:53, N 9:10")
    assert (calls_of(imported, "rear"), calls_of(imported, "rear (2)")) == ("S 8:00, B 8:18", "C 8:53, N 9:10")
    assert links_of(imported) == [("rear", "front", "turn", 300), ("front", "rear (2)", "turn", 300)]
    assert imported.shortened == {"rear": "to S–B and C–N (as rear (2)), joined to front for the rest"}
    for row in ("front,B,rear,,B,5,2026-01-01,08:18:00,08:25:00,", "rear (2),C,rear,,C,10,"):
        assert f"\n{row}" in imported.files["feed-stops.csv"]


def test_a_trip_that_changes_from_one_train_to_another_ties_them(feed):
    trips = ("one: A 7:00, B 8:00, C 8:20", "two: C 8:30, D 8:50, E 9:50", "coach: B 8:00, C 8:20-8:30, D 8:50")
    assert links_of(feed(*trips)) == [("one", "two", "turn", 300)]


@pytest.mark.parametrize("rear", ["A 8:00, B 8:20-8:21, C 8:39-8:48", "A 8:01, B 8:20-8:21, C 8:41-8:48"])
def test_portions_whose_times_differ_by_a_minute_are_joined(feed, rear):
    imported = feed("front: A 8:00, B 8:20-8:21, C 8:40-8:45, D 9:10", f"rear: {rear}, N 9:00")
    assert calls_of(imported, "rear") == "C 8:48, N 9:00"
    assert (links_of(imported), extra_tracks(imported)) == ([("front", "rear", "turn", 300)], [])


def test_a_portion_does_not_leave_before_its_train_has_come(feed):
    imported = feed("front: A 8:00, B 8:20, C 8:40-8:45, D 9:10", "rear: A 8:00, B 8:20, C 8:39, N 9:00")
    assert (calls_of(imported, "rear"), links_of(imported)) == ("C 8:40, N 9:00", [("front", "rear", "turn", 0)])


@pytest.mark.parametrize(
    "copy", ["A 8:00, B 8:07, C 8:14", "A 8:01, B 8:07-8:08, C 8:14", "A 8:00, C 8:13", "A 7:59, C 8:13"]
)
def test_a_near_duplicate_earns_no_track(feed, copy):
    imported = feed("one r: A 8:00, B 8:06-8:07, C 8:13", f"copy r: {copy}")
    (kept,), (reason,) = imported.network.runs.trains, imported.dropped.values()
    assert (reason, extra_tracks(imported)) == (f"a duplicate of {kept}", [])
    assert "pass" not in calls_of(imported, kept)


@pytest.mark.parametrize(
    "trips",
    [
        ("a: A 8:00, B 8:03", "b: A 8:00, B 8:03, C 8:10"),
        ("a: A 7:50, B 8:00, C 8:06, D 8:12, E 8:30", "b: S 7:40, B 8:01, C 8:06, D 8:12, N 8:40"),
        ("a: A 8:00, B 8:20, C 8:40", "b: A 8:01, B 8:21, C 8:41"),
        ("a r: A 8:00, B 8:20, C 8:40", "b r: A 8:02, B 8:22, C 8:42"),
    ],
)
def test_trains_that_only_run_close_together_stay_two(feed, trips):
    imported = feed(*trips)
    assert not imported.dropped and not imported.shortened


def test_the_block_of_a_carried_trip_passes_to_its_train(feed):
    cut = feed(LONG, "wing w daily 1: A 8:00, B 8:20-8:28, N 8:40", "feeder w daily 1: S 7:30, A 7:50")
    assert links_of(cut) == [("long", "wing", "turn", 300), ("feeder", "long", "turn", 300)]
    joined = feed(LONG, "wing l daily 1: A 8:00, B 8:20", "back l daily 1: B 8:30, A 8:50")
    assert joined.network.connections == (Connection("B", "long", "back", 300, "turn"),)


@pytest.mark.parametrize("rule", ["B,B,,,wing,on,1,", "B,B,w,o,,,1,", ",,,,wing,on,4,"])
def test_the_transfer_rules_of_a_carried_trip_pass_to_its_train(feed, rule):
    imported = feed(LONG, "wing: A 8:00, B 8:20", "on: B 8:30, N 8:50", transfers=TRANSFERS + rule)
    assert [link[:2] for link in links_of(imported)] == [("long", "on")]


@pytest.mark.parametrize("other", ["C 8:02, D 8:09", "C 8:07, D 8:15"])
def test_a_trip_that_overlaps_in_a_block_spoils_no_turn(feed, other):
    imported = feed("out r daily 1: A 8:00, B 8:06", f"x r daily 1: {other}", "back r daily 1: B 8:10, A 8:16")
    assert links_of(imported) == [("out", "back", "turn", 240)]
    assert noted(imported, "run at the same time") in (["out and x"], ["x and back"])


@pytest.mark.parametrize(("rule", "bound"), [("B1,B1,,,,,1,", []), ("B1,B2,,,,,1,", ["o"]), ("B1,B1,,,in,o,1,", [])])
def test_a_rule_for_a_stop_does_not_cover_the_stops_merged_with_it(feed, rule, bound):
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA,Ash,52,0\nB1,Bay,52,0.1\nB2,Bay,52,0.1001\nC,Cob,52,0.2"
    imported = feed("in: A 8:00, B1 8:10", "o: B2 8:15, C 8:25", stops=stops, transfers=TRANSFERS + rule)
    assert [link[1] for link in links_of(imported)] == bound


def test_a_timed_transfer_is_cut_to_the_time_that_there_is(feed):
    imported = feed("in: A 8:00, B 8:10", "out: B 8:12, C 8:25", transfers=TRANSFERS + "B,B,i,o,,,1,180")
    assert links_of(imported) == [("in", "out", "transfer", 120)]
    assert noted(imported, "cut to the time") == ["in to out at B"]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("B,B,,o,in,,1,120", "bound nothing"),
        ("B,C,i,o,,,1,300", "bound nothing"),
        (",,,,out,in,4,", "bound nothing"),
        ("B,B,,,in,ot,1,", "an id that the feed does not have"),
        ("B,B,,,in,never,1,", "not in this import"),
        ("B,B,,,,,9,", "type is unknown"),
        (",,,,in,out,1,", "lacks its ids"),
        ("B,B,,,,,3,", "no time for a whole station"),
    ],
)
def test_a_rule_without_effect_is_named(feed, rule, words):
    trips = ("in: A 8:00, B 8:10", "out: B 8:30, C 8:40", "never n none: B 8:15, C 8:25")
    imported = feed(*trips, transfers=TRANSFERS + rule)
    assert links_of(imported) == []
    assert noted(imported, words)[0].startswith("transfers.txt, row 2")


def test_turns_are_inferred_first_in_first_out_and_within_an_hour(tmp_path):
    out = ("r1: A 8:00, B 8:10", "r2: A 8:10, B 8:20", "r3: A 8:40, B 8:50")
    back = ("r4: B 8:12, A 8:22", "r5: B 8:26, A 8:36", "r6: B 8:36, A 8:46", "r7: B 10:00, A 10:10")
    write_feed(tmp_path, *out, *back, "r8: B 8:58, C 9:10")
    assert [link[:2] for link in links_of(checked_import(tmp_path))] == [("r1", "r5"), ("r2", "r6"), ("r4", "r3")]
    assert links_of(checked_import(tmp_path, turns=False)) == []


@pytest.mark.parametrize(
    ("trips", "turns"),
    [
        (("up: A 8:00, C 8:20", "down: C 8:30, A 8:50"), [("up", "down")]),
        (("up: A 8:00, B 8:10, C 8:20", "down: C 8:30, B 8:40"), []),
        (("r1 r daily 1: A 8:00, C 8:20", "r2: C 8:30, A 8:50", "r3 r daily 1: N 11:00, S 11:30"), []),
        (("r1: A 8:00, C1 8:20", "r2: C1 8:40, A 9:00", "x: N 8:10, C1 8:30, S 8:50", "y: C2 9:00, N 9:20"), []),
    ],
)
def test_a_turn_is_inferred_only_where_the_feed_allows_it(feed, trips, turns):
    assert [link[:2] for link in links_of(feed(*trips))] == turns


def tangled_trips(draw):
    """Trips on one line that copy parts of each other, a minute off here and there, and share two blocks."""
    line, trips = ["A", "B", "C1", "D", "E"], []
    for number in range(8):
        stops, start = draw.choice([(line, 480), (line, 484), (line[::-1], 530), (["N", "C2", "D", "E"], 491)])
        calls = []
        for position, stop in enumerate(stops):
            arrival = start + 11 * position + (draw.random() < 0.15)
            calls.append(f"{stop} {clock(60 * arrival)}-{clock(60 * (arrival + draw.choice([0, 1, 1, 1, 4])))}")
        kept = sorted(draw.sample(range(len(calls)), draw.randint(2, len(calls))))
        trips.append(
            f"t{number} {draw.choice('rrs')} daily {draw.choice(['', '1', '2'])}: " + ", ".join(calls[i] for i in kept)
        )
    return trips


@pytest.mark.parametrize("seed", range(40))
def test_however_trips_overlap_each_call_is_run_by_a_train_within_a_minute(tmp_path, seed):
    trips = tangled_trips(random.Random(seed))
    imported = checked_import(write_feed(tmp_path, *trips, transfers=TRANSFERS + "C,C,,,,,1,"))
    calls = imported.network.calls
    arrivals, departures = ({(c.station, getattr(c, event)) for c in calls} for event in ("arrival", "departure"))
    for trip in trips:
        published = [
            (call[0], *map(parse_clock, call.split()[1].split("-"))) for call in trip.split(": ")[1].split(", ")
        ]
        for (origin, _, departure), (destination, arrival, _) in pairwise(published):
            assert departures & {(origin, departure + off) for off in (-60, 0, 60)}
            assert arrivals & {(destination, arrival + off) for off in (-60, 0, 60)}
