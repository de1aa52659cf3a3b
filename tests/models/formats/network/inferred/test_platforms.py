"""The platforms of an import, and the moves that its options allow."""

import random
from itertools import combinations, product

import pytest
from feeds import checked_import, links_of, noted, write_feed

from railmpc.models.formats.network.columns import format_of
from railmpc.models.formats.network.inferred.platforms import fit_platforms
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.description import Call, Platform
from railmpc.models.railway.network import Network
from railmpc.mpc import TimetableOrder
from railmpc.simulator import simulate

OVERTAKING = ("local: A 8:00, B 8:08-8:16, C 8:26", "express: A 8:10, C 8:23", "back: C 8:00, B 8:10-8:11, A 8:20")
CODES = """stop_id,stop_lat,stop_lon,parent_station,platform_code
A,0,1,,
B,0,1.1,,
B1,0,1.1,B,1
B2,0,1.1,B,2
B3,0,1.1,B,3
C,0,1.2,,"""


@pytest.fixture
def feed(tmp_path):
    def imported(*trips, stops=CODES, **options):
        return checked_import(write_feed(tmp_path, *trips, stops=stops), **options)

    return imported


def platforms_at(imported, station):
    return {call.train: call.platform for call in imported.network.calls if call.station == station}


def test_a_through_station_gets_a_loop_only_where_the_timetable_overtakes(feed):
    imported = feed(*OVERTAKING)
    assert platforms_at(imported, "B") == {"local": "A1", "express": "A2", "back": "B1"}
    assert imported.network.platforms == tuple(Platform("B", name, name[0], 120) for name in ("A1", "A2", "B1"))
    assert (noted(imported, "can overtake"), noted(imported, "any number")) == (["B"], ["A", "C"])


def test_a_junction_without_evidence_holds_any_number(feed):
    assert not feed(*OVERTAKING, "branch: B 9:00, N 9:20", stops=CODES + "\nN,0.2,1.1,,").network.platforms


@pytest.mark.parametrize("seed", range(20))
def test_no_plan_has_fewer_platforms(seed):
    draw = random.Random(seed)
    stays = [(begin := draw.randrange(600, 1500, 30), begin + draw.randrange(0, 300, 60)) for _ in range(5)]
    calls = [
        Call(str(train), *call)
        for train, stay in enumerate(stays)
        for call in (("A", None, 0), ("B", *stay), ("C", 3000, None))
    ]
    network, _ = fit_platforms(Network("line", tuple(calls)), True, None)
    clash = [(i, j) for (i, a), (j, b) in combinations(enumerate(stays), 2) if a[0] < b[1] + 60 and b[0] < a[1] + 60]
    plans = (plan for plan in product(range(5), repeat=5) if all(plan[i] != plan[j] for i, j in clash))
    assert len(network.platforms) == min(len(set(plan)) for plan in plans)
    assert all(network.calls[3 * i + 1].platform != network.calls[3 * j + 1].platform for i, j in clash)


def test_the_feeds_platforms_are_kept_and_grouped_by_the_trains_that_use_them(feed):
    east = ("a: A 8:00, B1 8:10, C 8:20", "b: A 8:30, B1 8:40, C 8:50", "c: A 9:00, B3 9:10, C 9:20")
    imported = feed(
        *east, "west: C 8:00, B2 8:10, A 8:20", "east-fast: A 10:00, C 10:15", "west-fast: C 11:00, A 11:15"
    )
    assert platforms_at(imported, "B") == {
        "a": "1",
        "b": "1",
        "c": "3",
        "west": "2",
        "east-fast": "1",
        "west-fast": "2",
    }
    groups = {row.platform: row.group for row in imported.network.platforms if row.station == "B"}
    assert groups == {"1": "1", "2": "2", "3": "1"}


def test_a_platform_is_added_where_the_feed_has_two_trains_on_one(feed):
    local = "local: A 8:00, B1 8:08-8:16, C 8:26"
    stopping = feed(local, "other: A 8:04, B1 8:12-8:19, C 8:30")
    assert (platforms_at(stopping, "B")["other"], noted(stopping, "added platform")) == ("1 (2)", ["other at B"])
    assert platforms_at(feed(local, OVERTAKING[1]), "B") == {"local": "1", "express": "through 1"}


def test_a_vehicle_whose_platform_others_use_during_its_turn_has_left_it(feed):
    turning = ("in r daily 1: A 8:00, B1 8:10", "out r daily 1: B1 9:00, A 9:10")
    assert platforms_at(feed(*turning), "B") == {"in": "1", "out": "1"}
    assert platforms_at(feed(*turning, "x: A 8:20, B1 8:30, C 8:40"), "B") == {"in": "1", "x": "1", "out": ""}


def test_a_train_that_runs_on_as_another_holds_its_platform_meanwhile(feed):
    imported = feed("in r daily 1: A 8:00, B 8:10", "on r daily 1: B 8:40, C 8:50", "x: A 8:15, B 8:25, C 8:35")
    assert platforms_at(imported, "B") == {"in": "A1", "on": "A1", "x": "A2"}


def test_a_vehicle_that_turns_holds_one_platform_where_the_feed_has_two(feed):
    arrive = [f"in{n} r: A 8:{n}0, B1 8:{n}8" for n in range(3)]
    imported = feed(*arrive, *(f"out{n} r: B2 8:{n + 3}5, A 9:{n}0" for n in range(3)))
    held = {"0": "2", "1": "1", "2": "2 (2)"}
    assert platforms_at(imported, "B") == {way + n: platform for way in ("in", "out") for n, platform in held.items()}
    assert len({row.group for row in imported.network.platforms}) == 1
    assert noted(imported, "turn on one platform")[0] == "in0 at B on 2"


def test_a_full_terminus_keeps_the_next_train_outside(feed):
    trips = ("in r: A 8:00, C 8:20", "out r: C 8:30, A 8:50", "next r: A 8:15, C 8:35", "last r: C 8:45, A 9:05")
    imported = feed(*trips)
    assert (set(platforms_at(imported, "C").values()), noted(imported, "Termini")) == ({"A1"}, ["C"])
    log = simulate(imported.network, TimetableOrder(), Delays((Delay("out", "C", "departure", 600),)))
    assert log.arrival.where(log.train == "next").max() == 8 * 3600 + 41 * 60  # a minute after `out` has left


def test_a_train_that_turns_back_at_a_through_station_holds_its_platform(feed):
    imported = feed("in r: A 8:00, B 8:10", "out r: B 8:40, A 8:50", "x: A 8:15, B 8:25, C 8:35")
    assert platforms_at(imported, "B") == {"in": "A1", "out": "A1", "x": "A2"}


def test_a_vehicle_that_waits_for_hours_holds_no_platform_meanwhile(feed):
    imported = feed("in r daily 1: A 8:00, B1 8:10", "out r daily 1: B2 16:00, A 16:10")
    assert platforms_at(imported, "B") == {"in": "1", "out": "2"}


def test_a_train_takes_the_vehicle_at_its_own_platform(feed):
    imported = feed("a r: A 8:00, B1 8:10", "b r: A 8:05, B2 8:15", "c r: B2 8:25, A 8:35", "d r: B1 8:30, A 8:40")
    assert [link[:2] for link in links_of(imported)] == [("b", "c"), ("a", "d")]


def test_each_inference_can_be_switched_off(feed):
    assert format_of(feed(*OVERTAKING, platforms=False, single_track=True).network) == 1
    assert not feed(*OVERTAKING, inferred_platforms=False).network.platforms
    assert {row.change_cost_s for row in feed(*OVERTAKING, platform_changes=False).network.platforms} == {None}
    for free, weights in ((True, [1, 0, 1]), (False, [1, 1, 1])):
        calls = feed(*OVERTAKING, free_passing=free).network.calls
        assert [call.weight for call in calls if call.train == "express"] == weights


@pytest.mark.parametrize(("leaves", "single"), [("8:11", [True, True]), ("8:10", [False, True])])
def test_single_track_is_offered_where_opposing_trains_never_meet(feed, leaves, single):
    trips = ("up: A 8:00, B 8:10-8:12, C 8:22", f"down: C 7:58, B 8:08-{leaves}, A 8:21")
    offered = feed(*trips)
    assert len(noted(offered, "--single-track")) == sum(single)
    assert not any(track.single for track in offered.network.tracks)
    tracks = sorted(
        feed(*trips, single_track=True).network.tracks, key=lambda row: "C" in (row.origin, row.destination)
    )
    assert [track.single for track in tracks] == single


def test_options_price_cancelling_and_the_opposite_side(feed):
    network = feed(*OVERTAKING, cancelling=True, single_line_working=True).network
    assert network.cancel_cost_s == 3600
    assert [(call.train, call.station) for call in network.calls if call.cancel_cost_s == 0] == [("express", "A")]
    assert {row.station: row.turn_s for row in network.stations} == {"A": 300, "B": None, "C": 300}
    assert {track.wrong_way_cost_s for track in network.tracks} == {300}
