"""From a feed to a run: the command, a planner's edits, and the public feeds."""

from dataclasses import replace
from pathlib import Path

import pytest
from commands import railmpc
from feeds import write_feed

from railmpc.models import Delays, find_conflicts, import_gtfs, load_network
from railmpc.models.formats.network.columns import network_texts
from railmpc.models.formats.network.inferred.fitting import shared_share
from railmpc.models.railway.delays import Delay
from railmpc.mpc import MPC, TimetableOrder
from railmpc.simulator import simulate, verify

ROOT = Path(__file__).parents[4]
LOCAL = "local: A 8:00, B 8:10, C 8:20, D 8:30, E 8:40"


def latest(log, train):
    return float(log.arrival_delay.where(log.train == train).max())


def test_the_command_counts_trips_and_lists_those_dropped(tmp_path):
    feed = write_feed(tmp_path / "feed", LOCAL, *(f"copy{i}{LOCAL.removeprefix('local')}" for i in range(12)))
    (result,) = railmpc("import", "gtfs", feed, "--out", tmp_path / "out", "--json").objects
    assert (result["trains"], result["dropped"], result["carried"]) == (1, 12, 12)
    assert len(load_network(tmp_path / "out").runs) == 4
    assert (tmp_path / "out/import.txt").read_text(encoding="utf-8").count("a duplicate of local") == 12
    assert "and 2 more" in railmpc("import", "gtfs", feed, "--out", tmp_path / "again").out


def test_a_folder_is_replaced_only_when_asked_and_only_by_a_whole_one(tmp_path):
    feed, out = write_feed(tmp_path / "feed", LOCAL, "night: A 23:00, B 23:10"), tmp_path / "out"
    command = ("import", "gtfs", feed, "--out", out)
    assert railmpc(*command, "--date", "2030-01-01").status == 2
    assert not out.exists()
    assert railmpc(*command).status == 0
    assert "already exists" in railmpc(*command, "--start", "22:00").err
    assert railmpc(*command, "--date", "2030-01-01", "--overwrite").status == 2
    assert load_network(out).runs.trains == ("local", "night")
    assert railmpc(*command, "--start", "22:00", "--overwrite").status == 0
    assert load_network(out).runs.trains == ("night",)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["feed", "out", "out.replaced-1"]


@pytest.mark.parametrize(
    ("flags", "has", "lacks"),
    [
        ((), "format = 2", "cancel_cost_s"),
        (("--no-platforms",), "format = 1", "platform"),
        (("--no-inferred-platforms", "--no-turns"), "weight", ",turn"),
        (("--no-platform-changes", "--no-free-passing"), "group", "weight"),
        (("--cancelling", "--single-track"), "turn_s", "wrong_way_cost_s"),
        (("--single-line-working",), "wrong_way_cost_s", "true"),
    ],
)
def test_the_options_reach_the_folder_which_runs_on_time(tmp_path, flags, has, lacks):
    feed = write_feed(tmp_path / "feed", LOCAL, "express: A 9:00, E 9:20", "e2: E 9:30, A 9:50")
    assert railmpc("import", "gtfs", feed, "--out", tmp_path / "out", *flags).status == 0
    network = load_network(tmp_path / "out")
    text = "".join(network_texts(network).values())
    assert has in text and lacks not in text
    assert simulate(network, MPC(), None).cost == 0


def test_a_late_local_holds_up_the_express_unless_it_is_overtaken(tmp_path):
    network = import_gtfs(write_feed(tmp_path, LOCAL, "express: A 8:24, E 8:44")).network
    late = Delays((Delay("local", "A", "departure", 1500),))
    assert simulate(network, MPC(), None).cost == 0
    assert latest(simulate(network, TimetableOrder(), late), "express") > 1200
    assert latest(simulate(network, MPC(), late), "express") == 0


def test_it_still_runs_with_every_track_single(tmp_path):
    trips = (LOCAL, "express: A 8:08, E 8:28", "back: E 8:05, D 8:15, C 8:25-8:30, A 8:45", "north: C 8:22, N 8:40")
    transfers = "from_stop_id,to_stop_id,transfer_type\nC,C,1"
    network = import_gtfs(write_feed(tmp_path, *trips, transfers=transfers)).network
    network = replace(network, tracks=tuple(replace(track, single=True) for track in network.tracks))
    kept, controlled = (simulate(network, controller, None, strict=True) for controller in (TimetableOrder(), MPC()))
    assert not verify(kept) and not verify(controlled)
    assert 0 < controlled.cost <= kept.cost


@pytest.mark.parametrize(
    ("source", "date", "mode", "trips"),
    [
        ("caltrain", "2026-02-03", "rail", 112),
        ("israel-rail", "2023-01-24", "rail", 618),
        ("lirr.zip", "2025-09-02", "rail", 956),
        ("db-fv", "2026-05-05", "rail", 1084),
        ("trenord", "2022-01-11", "rail", 2274),
        ("sample-feed-1.zip", "2007-01-06", "bus", 144),
    ],
)
def test_public_feeds_import_without_conflict_as_the_manual_says(shared, source, date, mode, trips):
    imported = import_gtfs(shared / "data/gtfs" / source, date, modes=[mode])
    runs = imported.network.runs
    assert len(runs.trains) + imported.carried == trips
    assert len(runs.trains) >= 0.95 * trips
    assert find_conflicts(imported.network) == []
    passed = set()
    for call in imported.network.calls:
        assert call.arrival is None or call.station not in passed
        passed = passed | {call.station} if call.min_dwell_s == 0 else {call.station}
    page = (ROOT / "docs/reference/gtfs.md").read_text(encoding="utf-8")
    (row,) = (line for line in page.splitlines() if f"| {date} |" in line)
    assert f"| {len(runs.trains):,} of {trips:,} | {len(runs):,} |" in row
    assert row.endswith(f"| {shared_share(imported.network):.1%} |")


def test_on_caltrain_the_express_goes_before_a_late_local_if_it_may_change_platform(shared):
    network = import_gtfs(shared / "data/gtfs/caltrain", "2026-02-03", start_s=6 * 3600, hours=1.5).network
    late = Delays((Delay("109", "sj_diridon", "departure", 1500),))
    assert latest(simulate(replace(network, platforms=()), MPC(), late), "507") > 900
    assert latest(simulate(network, MPC(), late), "507") == 0
