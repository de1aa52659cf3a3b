"""Free paths: cases on paper, and against trying copies one by one."""

from dataclasses import replace

import numpy as np
import pytest
from commands import railmpc
from railways import railway
from real_railways import real_network

from railmpc.models import InputError, find_conflicts, save_network
from railmpc.models.railway.description import Platform, Station, Track
from railmpc.studies import Copy, free_paths

CROSSING = "Up: A 0, B 10 11, C 21\nDown: C 30, B 40 41, A 51"
SINGLE = (Track("A", "B", single=True), Track("B", "C", single=True))


def in_minutes(paths):
    return [(path.departure / 60, path.leeway_s / 60, path.arrival / 60, path.waits) for path in paths]


def test_each_gap_between_trains_is_one_path_with_its_leeway():
    network = railway("One: A 0, B 10\nTwo: A 10, B 20\nThree: A 15, B 25\nFour: A 21, B 31")
    assert in_minutes(free_paths(network, "Two", hours=0.4)) == [(3, 4, 13, {}), (18, 0, 28, {})]
    assert free_paths(network, "Two")[-1][1:] == (1440, 2040, 840, {}, 86400 - 1 - 1440)  # up to the end of the day
    assert in_minutes(free_paths(replace(network, period_s=1800), "Two"))[-1] == (24, 3, 34, {})


def test_a_train_waits_for_a_crossing_only_where_there_is_a_loop():
    # Leaving by 0:08, it is at C a minute before Down sets out. Leaving at 0:30, it crosses Down at B.
    network = railway(CROSSING, tracks=SINGLE)
    assert in_minutes(free_paths(network, "Up", hours=0.51)) == [(3, 5, 24, {}), (30, 0, 51, {})]
    tighter = railway("Up: A 0, B 10 11, C 21\nDown: C 30, B 40 41, A 51\nNext: A 29, B 39", tracks=SINGLE)
    assert in_minutes(free_paths(tighter, "Up", hours=0.5))[-1] == (26, 0, 51, {"B": 240})
    at_a_halt = replace(network, stations=(Station("B", kind="halt"),))
    assert in_minutes(free_paths(at_a_halt, "Up", hours=0.51)) == [(3, 5, 24, {})]


def test_a_crossing_needs_a_second_platform():
    network = railway(CROSSING.replace("B", "B/1"), tracks=SINGLE)
    assert len(free_paths(network, "Up", hours=0.51)) == 1
    roomy = replace(network, platforms=(Platform("B", "2"),))
    assert in_minutes(free_paths(roomy, "Up", hours=0.51))[1:] == [(30, 0, 51, {"B": 0})]


@pytest.mark.parametrize("seed", range(8))
def test_paths_have_no_conflict_and_no_copy_without_one_beats_them(seed):
    network, rng = real_network(seed, trains=5, conflict_free=True, spread_s=2400), np.random.default_rng(seed)
    calls = [call for call in network.calls if call.train == "T0"]
    paths = free_paths(network, "T0", hours=1)
    for path in paths:
        for by_s in {path.by_s, path.by_s + path.leeway_s}:
            more = replace(path.change, by_s=by_s).apply(network)
            assert find_conflicts(more) == find_conflicts(network)
            assert more.calls[-1].arrival == path.arrival + by_s - path.by_s

    paths += free_paths(network, "T0", start_s=3600, hours=1) if network.period_s else []
    loops = [row.station for row in network.stations if row.kind == "station"]
    for departure in rng.integers(1800, size=12).tolist():
        waits = {call.station: 0 for call in calls}
        waits |= {call.station: int(rng.choice([0, 300])) for call in calls[1:-1] if call.station in loops}
        more = Copy("T0", by_s=departure - calls[0].departure, waits=waits).apply(network)
        if find_conflicts(more) == find_conflicts(network):
            soonest = min(
                path.arrival + max(0, departure - path.departure)
                for path in paths
                if path.departure + path.leeway_s >= departure
            )
            assert soonest < more.calls[-1].arrival + 60  # a path with leeway is given from its first whole minute


def test_the_printed_change_goes_into_compare(tmp_path):
    network = railway("Up: A 0, B 10 11, C 21\nDown: C 30, B 40 41, A 51\nNext: A 29, B 39", tracks=SINGLE)
    save_network(network, tmp_path / "net")
    command = ("capacity", tmp_path / "net", "--like", "Up", "--start", "0:25", "--hours", 0.1)
    [path] = railmpc(*command, "--json").objects
    assert [path[key] for key in ("departure", "arrival", "by_s", "waits")] == [1560, 3060, 1560, {"B": 240}]
    (tmp_path / "more.toml").write_text("[[change]]" + railmpc(*command).out.partition("[[change]]")[2])
    options = ("--controllers", "timetable", "--seeds", 1, "--share", 0, "--workers", 1, "--json")
    _, more = railmpc("compare", tmp_path / "net", "--scenario", tmp_path / "more.toml", *options).objects
    assert (more["conflicts"], more["mean_cost"]) == ([], {"timetable": 0})
    with pytest.raises(InputError, match="there is no train 'Upp'"):
        free_paths(network, "Upp")
