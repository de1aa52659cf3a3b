"""Importing TimPassLib instances."""

import csv
import shutil
import zipfile

import pytest

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import network_from_texts, network_texts
from railmpc.models.formats.timpasslib.importing import import_timpasslib
from railmpc.models.railway.conflicts import find_conflicts
from railmpc.models.railway.description import Call, Connection, Headway

# Line 1 runs 1-2-3 across the hour. Line 2 follows it from 1 to 2, and comes back in a drive of over an hour.
INSTANCE = {
    "Config.csv": '# config_key; value\nptn_name; "Two lines"\nperiod_length; 60\n',
    "Events.csv": """# event_id; type; stop_id; line_id; line_direction; line_freq_repetition
1; "departure"; 1; 1; >; 1
2; "arrival"; 2; 1; >; 1
3; "departure"; 2; 1; >; 1
4; "arrival"; 3; 1; >; 1
5; "departure"; 1; 2; >; 1
6; "arrival"; 2; 2; >; 1
7; "departure"; 2; 2; <; 1
8; "arrival"; 1; 2; <; 1
""",
    "Activities.csv": """# activity_index; type; from_event; to_event; lower_bound; upper_bound
1; "drive"; 3; 4; 5; 5
2; "wait"; 2; 3; 1; 3
3; "drive"; 1; 2; 10; 12
4; "drive"; 5; 6; 6; 9
5; "drive"; 7; 8; 62; 70
6; "headway"; 1; 5; 4; 57
7; "turnaround"; 6; 7; 5; 64
8; "change"; 6; 3; 3; 62
""",
    "Timetable.csv": "1; 50\n2; 2\n3; 4\n4; 9\n5; 55\n6; 4\n7; 20\n8; 25\n",
}


def instance(tmp_path, *changes):
    for name, content in INSTANCE.items():
        for old, new in changes:
            content = content.replace(old, new)
        (tmp_path / name).write_text(content)
    return tmp_path


def test_trains_times_and_lower_bounds(tmp_path):
    imported = import_timpasslib(instance(tmp_path))
    network = imported.network
    assert (network.name, network.period_s, imported.dropped) == ("Two lines", 3600, {})
    assert network.calls == (
        Call("1>1", "1", None, 3000, "1", min_run_s=600),
        Call("1>1", "2", 3720, 3840, "1", min_run_s=300, min_dwell_s=60),
        Call("1>1", "3", 4140, None, "1"),
        Call("2>1", "1", None, 3300, "2", min_run_s=360),
        Call("2>1", "2", 3840, None, "2"),
        Call("2<1", "2", None, 1200, "2", min_run_s=3720),
        Call("2<1", "1", 5100, None, "2"),
    )
    assert network.connections == (Connection("2", "2>1", "2<1", 300, "turn"),)
    assert find_conflicts(network_from_texts(network_texts(network))) == []


def test_what_is_not_read_is_named(tmp_path):
    (tmp_path / "Lines.csv").touch()
    changes = [("8; 25\n", "8; 25\n99; 0\n"), ('8; "change"; 6; 3; 3; 62', '7; "headway"; 5; 1; 0; 60')]
    changes.append(("period_length; 60", "period_length; 30\nperiod_length; 60"))
    with pytest.warns(InputWarning, match="row 4: 'period_length' replaces the value '30' of row 3"):
        summary = import_timpasslib(instance(tmp_path, *changes)).summary()
    for words in ("not read: 'Lines.csv'", "not read: '99'", "each row is read: '7'", "any gap: 'headway 5–1'"):
        assert words in summary


def test_a_headway_binds_departures_in_both_orders_and_arrivals_as_far_as_the_timetable_allows(tmp_path):
    assert import_timpasslib(instance(tmp_path)).network.headways == (
        Headway("1", "2", "1>1", "2>1", departure_s=240, arrival_s=120),
        Headway("1", "2", "2>1", "1>1", departure_s=180, arrival_s=180),
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (("\n6; 4\n", "\n6; 1\n"), "2>1 overtakes there"),
        (("\n6; 4\n", "\n6; 2\n"), "they arrive at the same time"),
        (("1; 5; 4; 57", "1; 5; 6; 57"), "the timetable misses their headway"),
    ],
)
def test_a_pair_that_cannot_share_a_track_is_reported(tmp_path, change, reason):
    imported = import_timpasslib(instance(tmp_path, change))
    reports = [note for note in imported.assumptions if "cannot share a track" in note]
    assert reports == [f"1>1 and 2>1 cannot share a track on 1–2, since {reason}. Their headway does not bind."]
    assert find_conflicts(imported.network) == []


def test_a_headway_between_other_runs_is_reported(tmp_path):
    imported = import_timpasslib(instance(tmp_path, ("1; 5; 4; 57", "3; 7; 4; 57")))
    assert imported.network.headways == ()
    assert "departure of 1>1 at 2 to the departure of 2<1 at 2 is left out" in imported.summary()


@pytest.mark.parametrize(
    ("config", "period_s"), [("period_length; 3600", 3600), ("period_length; 150\ntime_units_per_minute; 60", 150)]
)
def test_time_in_seconds(tmp_path, config, period_s):
    times = (INSTANCE["Timetable.csv"], "1; 0\n2; 12\n3; 14\n4; 19\n5; 5\n6; 14\n7; 20\n8; 85\n")
    network = import_timpasslib(instance(tmp_path, ("period_length; 60", config), times)).network
    assert (network.period_s, network.calls[1].arrival, network.calls[0].min_run_s) == (period_s, 12, 10)


def test_a_ring_is_cut_open_and_closed_by_a_turn(tmp_path):
    ring = [('"arrival"; 3;', '"arrival"; 1;'), ('"change"; 6; 3; 3; 62', '"wait"; 4; 1; 2; 61')]
    network = import_timpasslib(instance(tmp_path, *ring)).network
    assert [call.station for call in network.calls if call.train == "1>1"] == ["1", "2", "1"]
    assert Connection("1", "1>1", "1>1", 120, "turn", from_call=2) in network.connections


def test_a_train_in_two_pieces_is_dropped_with_the_reason(tmp_path):
    imported = import_timpasslib(instance(tmp_path, ('2; "wait"; 2; 3; 1; 3\n', "")))
    assert list(imported.dropped) == ["1>1"]
    assert imported.network.runs.trains == ("2>1", "2<1")


@pytest.mark.filterwarnings("ignore:.*is not read")
def test_a_zip_other_headers_and_more_columns_give_the_same(tmp_path):
    clean = network_texts(import_timpasslib(instance(tmp_path)).network)
    with zipfile.ZipFile(tmp_path / "instance.zip", "w") as archive:
        for name, content in INSTANCE.items():
            if name == "Activities.csv":
                content = content.replace("from_event", "tail-event-id").replace("\n", "; 0.5\r\n# a comment\r\n")
            content = content.replace('"drive"', '""" drive"""').replace("\n8; 25", "\n8.0; 25.0")
            archive.writestr(f"two/{name.replace('Timetable', 'BestTimetable')}", content.replace("# event", "event"))
    assert network_texts(import_timpasslib(tmp_path / "instance.zip").network) == clean


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("\n8; 25", ""), "Events.csv, row 9: event '8' has no time"),
        (("3; 4; 5; 5", "3; 9; 5; 5"), "Activities.csv, row 2: Events.csv has no event '9'"),
        (("\n4; 9", "\n4; 8"), "Activities.csv, row 2: the timetable gives this drive 64, over its upper_bound of 5"),
        (("3; 4; 5; 5", "4; 3; 5; 5"), "row 2: a drive leads from a train's departure to its arrival"),
        (("\n4; 9", "\n4; x"), "Timetable.csv, row 4: time 'x' is not a number"),
        (("period_length", "period"), "period_length is missing"),
    ],
)
def test_bad_instances(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        import_timpasslib(instance(tmp_path, change))


def test_an_instance_without_a_solution_and_a_zip_past_the_limit(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    archive = shutil.make_archive(tmp_path / "instance", "zip", instance(tmp_path / "in"))
    monkeypatch.setattr("railmpc.models.formats.timpasslib.files.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        import_timpasslib(archive)
    (tmp_path / "in/Timetable.csv").unlink()
    with pytest.raises(InputError, match=r"has no Timetable\.csv; add a solution"):
        import_timpasslib(tmp_path / "in")


def test_the_swiss_instance_keeps_its_runs_bounds_and_headways(shared):
    source = shared / "data/timpasslib/swiss"
    imported = import_timpasslib(source)
    network = imported.network
    with (source / "Activities.csv").open() as file:
        drives = [
            60 * int(row[4]) for row in csv.reader(file, delimiter=";", skipinitialspace=True) if row[1] == "drive"
        ]
    assert sorted(network.runs.min_run_s) == sorted(drives)
    assert (len(network.runs), network.period_s, len(network.headways)) == (1117, 7200, 2 * 1107)
    assert {row.departure_s for row in network.headways} == {180}
    assert sum("cannot share a track" in note for note in imported.assumptions) == 1
    assert find_conflicts(network) == []


def test_the_passengers_of_od_become_the_demand_unless_left_out(tmp_path):
    (tmp_path / "OD.csv").write_text("# origin; destination; customers\n1; 3; 14\n1; 9; 2\n")
    imported = import_timpasslib(instance(tmp_path))
    assert [(row.origin, row.destination, row.passengers) for row in imported.network.demand] == [
        ("1", "3", 14),
        ("1", "9", 2),
    ]
    assert "no train calls at their station: 2, at '9'" in imported.summary()
    assert network_texts(import_timpasslib(tmp_path, demand=False).network)["network.toml"].startswith("format = 1")
