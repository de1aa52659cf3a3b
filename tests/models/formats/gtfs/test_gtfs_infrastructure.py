"""What a user knows of the railway goes before what an import infers, and no import loses it."""

import shutil

import pytest
from commands import railmpc
from feeds import STOPS, calls_of, checked_import, noted, way_of, write_feed

from railmpc.models import InputError, InputWarning, find_conflicts, import_gtfs, load_network, save_network
from railmpc.models.formats.network.columns import network_texts

WAITING = ("local: A 8:00, B 8:05, C 8:20, D 8:25", "express: A 8:09, C 8:17", "later: A 9:00, B 9:05, C 9:10, D 9:15")
OVERTAKING = ("local: A 8:00, B 8:08-8:16, C 8:26", "express: A 8:10, C 8:23", "back: C 8:00, B 8:10-8:11, A 8:20")
ON_THE_LINE = ("slow: A 8:00, B 8:20", "fast: A 8:05, B 8:15")


@pytest.fixture
def imported_on(tmp_path):
    def imported(trips, stops=STOPS, **tables):
        (tmp_path / "mine").mkdir(exist_ok=True)
        for name, text in tables.items():
            (tmp_path / "mine" / (f"{name}.toml" if name == "network" else f"{name}.csv")).write_text(text)
        return import_gtfs(write_feed(tmp_path / "feed", *trips, stops=stops), infrastructure=tmp_path / "mine")

    return imported


def kinds(imported):
    conflicts = find_conflicts(imported.network)
    assert all(f"- {conflict}" in imported.summary() for conflict in conflicts)
    return [conflict.kind for conflict in conflicts]


def at(imported, station, column):
    return {call.train: getattr(call, column) for call in imported.network.calls if call.station == station}


def test_a_long_run_before_a_stop_with_one_time_is_a_wait_and_no_second_track(tmp_path):
    imported = checked_import(write_feed(tmp_path, *WAITING))
    assert calls_of(imported, "local") == "A 8:00, B 8:05, C 8:10-8:20, D 8:25"
    assert not any(track.track for track in imported.network.tracks)
    assert (noted(imported, "can overtake"), noted(imported, "wait at")) == (
        ["C"],
        ["local at C from 8:10 for express"],
    )


def test_an_invented_track_is_named_with_its_trains(tmp_path):
    imported = checked_import(write_feed(tmp_path, *ON_THE_LINE))
    assert noted(imported, "more tracks") == ["A–B for fast at 8:05"]
    assert "Trains on added tracks\n- A–B: fast at 8:05" in imported.summary()


@pytest.mark.parametrize(
    ("tracks", "taken", "broken"),
    [
        ("B,A,", ["", ""], ["overtaking"]),
        ("A,B,2", ["", "2"], []),
        ("A,B,slow\nA,B,fast", ["slow", "fast"], []),
    ],
)
def test_a_section_has_the_stated_tracks_and_no_others(imported_on, tracks, taken, broken):
    imported = imported_on(ON_THE_LINE, tracks="from,to,track\n" + tracks)
    assert (list(at(imported, "A", "track").values()), kinds(imported)) == (taken, broken)
    assert {track.track for track in imported.network.tracks} == set(taken)


@pytest.mark.parametrize(
    "tables",
    [
        {"network": "headway_s = 300"},
        {"tracks": "from,to,headway_s\nAshby,Birch,300"},
        {"headways": "from,to,first_train,second_train,departure_s\nA,B,one,two,300\nA,B,gone,two,300"},
    ],
)
def test_a_stated_headway_binds(imported_on, tables):
    imported = imported_on(("one: A 8:00, B 8:10", "two: A 8:04, B 8:14"), **tables)
    assert (kinds(imported), find_conflicts(imported.network)[0].missing_s) == (["headway"], 60)
    assert ("gone before two" in imported.summary()) == ("headways" in tables)


def test_trains_pass_a_stated_junction_that_the_feed_does_not_have(imported_on):
    tables = {"stations": "station,kind\nJ,junction", "tracks": "from,to\nA,J\nJ,B\nB,N\nN,C"}
    imported = imported_on(["one: A 8:00, B 8:10, C 8:20", "north: N 9:00, C 9:20"], **tables)
    assert way_of(imported, "one") == "A J B C"  # by N would be a long detour
    assert noted(imported, "does not list") == ["B–C"]


def test_a_stated_halt_stays_one_and_the_summary_says_what_that_breaks(imported_on):
    imported = imported_on(OVERTAKING, stations="station,kind\nB,halt")
    assert kinds(imported) == ["order"]
    assert "cannot be played" in imported.summary()
    assert {row.station: row.name for row in imported.network.stations}["B"] == "Birch"


@pytest.mark.parametrize(
    ("platforms", "taken", "broken"),
    [
        ("B,1,up\nB,2,up\nB,3,down", "123", []),
        ("B,1,up\nB,3,down", "113", ["platform"]),
        ("B,1,\nB,2,\nB,3,", "122", []),
    ],
)
def test_a_station_has_the_stated_platforms_and_no_others(imported_on, platforms, taken, broken):
    imported = imported_on(OVERTAKING, platforms="station,platform,group\n" + platforms)
    assert (at(imported, "B", "platform"), kinds(imported)) == (
        dict(zip(("local", "express", "back"), taken, strict=True)),
        broken,
    )


def test_the_earlier_timetable_says_which_platform_is_for_which_direction(imported_on):
    earlier = "train,station,arrival,departure,platform\nx,A,,7:00,\nx,B,7:05,7:06,B1\nx,C,7:10,,"
    platforms = "station,platform,group\nB,A1,A\nB,B1,B\nB,B2,B"
    back = "\ny,C,,7:00,\ny,B,7:05,7:06,A1\ny,A,7:10,,"
    imported = imported_on(OVERTAKING, timetable=earlier + back, platforms=platforms)
    assert at(imported, "B", "platform") == {"local": "B1", "express": "B2", "back": "A1"}


def test_an_import_on_its_own_infrastructure_is_the_same_network(tmp_path):
    feed = write_feed(tmp_path / "feed", *WAITING, "slow: D 8:00, E 8:20", "fast: D 8:05, E 8:15", "b: D 8:40, A 9:00")
    first = import_gtfs(feed, cancelling=True, single_line_working=True).network
    save_network(first, tmp_path / "first")
    assert network_texts(import_gtfs(feed, infrastructure=tmp_path / "first").network) == network_texts(first)


def test_a_folder_without_infrastructure_is_refused(imported_on):
    with pytest.raises(InputError, match="holds no infrastructure"):
        imported_on(OVERTAKING)


def test_overwriting_keeps_the_earlier_folder_and_says_so(tmp_path):
    feed, out = write_feed(tmp_path / "feed", *WAITING), tmp_path / "n"
    mine = {
        "tracks.csv": "from,to,single\nC,D,true",
        "headways.csv": "from,to,first_train,second_train\nA,B,local,later",
    }
    command = ("import", "gtfs", feed, "--out", out, "--overwrite")
    assert railmpc(*command).status == railmpc(*command).status == 0
    assert not list(tmp_path.glob("n.*"))
    for name, text in mine.items():
        (out / name).write_text(text)
    with pytest.warns(InputWarning, match=r"'headways.csv' and 'tracks.csv'.*n\.replaced-1"):
        save_network(import_gtfs(feed).network, out, overwrite=True)
    assert {name: (tmp_path / "n.replaced-1" / name).read_text() for name in mine} == mine
    shutil.copytree(tmp_path / "n.replaced-1", out, dirs_exist_ok=True)
    assert "n.replaced-2" in railmpc(*command, "--infrastructure", out).err
    network = load_network(out)
    assert (len(network.headways), [row.origin for row in network.tracks if row.single]) == (1, ["C"])
