"""A timetable handed on as a feed or in print, and read back."""

import csv
import io
import zipfile
from dataclasses import replace

import openpyxl
import pytest
from commands import railmpc
from feeds import TRANSFERS, calls_of, links_of, write_feed

from railmpc.models import InputWarning, export_gtfs, export_timetable, import_gtfs, load_network, save_network
from railmpc.models.formats.network.columns import network_texts
from railmpc.models.railway.description import Call, Connection, Station
from railmpc.models.railway.network import Network

AGENCY = "agency_id,agency_name,agency_url,agency_timezone\nvr,Vale Rail,https://example.org,Europe/London"
TRIPS = (
    "local: A 8:00, B 8:05, C1 8:20, D 8:25",  # waits at C
    "express: A 8:09, C2 8:17",  # passes B
    "back e: C1 8:40, B 8:45 pass, A 8:50",
    "front: A 9:00, B 9:05, C1 9:10-9:14, D 9:20, E 9:30",
    "rear f: A 9:00, B 9:05, C1 9:10-9:16, N 9:25",  # a portion
    "night: E 23:50, D 24:10",
)


@pytest.fixture
def feed(tmp_path):
    rules = "C2,C1,,,express,local,1,100\nC,C,,,,,2,240"
    return write_feed(tmp_path / "feed", *TRIPS, agency=AGENCY, transfers=TRANSFERS + rules)


def rows(text, *columns):
    return sorted(tuple(row[column] for column in columns) for row in csv.DictReader(io.StringIO(text)))


def table(path, name, *columns):
    return rows(zipfile.ZipFile(path).read(f"{name}.txt").decode(), *columns)


@pytest.mark.parametrize("names", [False, True])
def test_an_import_is_exported_with_the_ids_and_times_of_its_feed(feed, tmp_path, names):
    network = import_gtfs(feed, "2026-02-03", names=names).network
    export_gtfs(network, out := tmp_path / "feed.zip")
    columns = ("trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time")
    published = rows((feed / "stop_times.txt").read_text(), *columns)
    assert table(out, "stop_times", *columns) == [(*row[:3], *(time.zfill(8) for time in row[3:])) for row in published]
    ids = ("trip_id", "route_id", "service_id")
    assert table(out, "trips", *ids) == rows((feed / "trips.txt").read_text(), *ids)
    assert table(out, "agency", "agency_id", "agency_url") == [("vr", "https://example.org")]
    assert network_texts(import_gtfs(out, names=names).network) == network_texts(network)


def test_a_planners_changes_are_in_the_feed(feed, tmp_path):
    network = import_gtfs(feed).network
    changes = {
        ("express", "B"): {
            "departure": 8 * 3600 + 13 * 60,
            "arrival": 8 * 3600 + 12 * 60,
            "min_dwell_s": None,
            "weight": 1,
        },
        ("front", "C"): {"arrival": 9 * 3600 + 11 * 60},
        ("local", "C"): {"platform": "C2"},
    }
    calls = [replace(call, **changes.get((call.train, call.station), {})) for call in network.calls]
    added = [Call("extra", "A", None, 36000, "e"), Call("extra", "B", 36200, 36200, "e", min_dwell_s=0, weight=0)]
    calls += [*added, Call("extra", "C", 36480, None, "e")]
    export_gtfs(replace(network, calls=tuple(calls)), out := tmp_path / "new.zip", "2027-01-04")
    written = table(out, "stop_times", "trip_id", "stop_id", "arrival_time")
    assert {("front", "C1", "09:11:00"), ("rear", "C1", "09:11:00"), ("local", "C2", "08:20:00")} <= set(written)
    assert [stop for trip, stop, _ in written if trip == "extra"] == ["A", "C1"]
    assert calls_of(import_gtfs(out, "2027-01-04"), "express") == "A 8:09, B 8:12-8:13, C 8:17"


def test_a_timetable_that_repeats_runs_all_day_with_its_turns(tmp_path):
    calls = (
        *(Call("up", "X", None, 3000, platform="1"), Call("up", "Y", 3900, None, platform="2")),
        *(Call("down", "Y", None, 4200 + 3600, platform="2"), Call("down", "X", 8400, None, platform="1")),
    )
    network = Network("hourly", calls, connections=(Connection("Y", "up", "down", 240, "turn"),), period_s=3600)
    with pytest.warns(InputWarning) as said:
        export_gtfs(network, tmp_path / "hourly.zip")
    assert all(any(words in str(one.message) for one in said) for words in ("0,0", "UTC", "web address"))
    imported = import_gtfs(tmp_path / "hourly.zip", turns=False)
    assert (len(imported.network.runs.trains), calls_of(imported, "down@0:10")) == (48, "Y 0:10, X 0:20")
    assert links_of(imported)[0] == ("up@0:50", "down@1:10", "turn", 240)
    assert {(call.station, call.platform) for call in imported.network.calls} == {("X", "1"), ("Y", "2")}


@pytest.mark.parametrize("source", ["valley-line", "dutch-intercity", "imported"])
def test_a_printed_timetable_comes_back_whole(feed, tmp_path, source):
    network = import_gtfs(feed, cancelling=True).network if source == "imported" else load_network(source)
    export_timetable(network, tmp_path / "book.xlsx")
    assert network_texts(load_network(tmp_path / "book.xlsx")) == network_texts(network)
    save_network(network, tmp_path / "folder")
    export_timetable(network, tmp_path / "folder" / "timetable.csv")
    assert load_network(tmp_path / "folder").calls == network.calls


def test_a_printed_timetable_alone_keeps_the_rules_for_passengers(tmp_path):
    calls = (Call("t", "A", None, 0), Call("t", "B", 60, 90, stop=False), Call("t", "C", 200, 260, board=False))
    network = Network("n", (*calls, Call("t", "D", 400, None)))
    export_timetable(network, tmp_path / "timetable.csv")
    assert load_network(tmp_path).calls == network.calls


def test_the_trains_are_in_columns_by_time(tmp_path):
    feed = write_feed(tmp_path / "feed", "slow r: A 8:00, B 8:10-8:11, C 8:20", "fast r: A 8:30, C 8:44")
    export_timetable(import_gtfs(feed, platforms=False).network, tmp_path / "print.csv")
    assert (tmp_path / "print.csv").read_text().splitlines() == [
        "Station,Full name,,slow,fast",
        "Line,,,r,r",
        "A,Ashby,dep,8:00,8:30",
        "B,Birch,arr,8:10,[8:37:11]",
        ",,dep,8:11,[8:37:11]",
        "C,Corve,arr,8:20,8:44",
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["=1+1", "'=x", "@A1", "007", "1e5", "x", "Line", "Platform", 'p,"q"', "Zürich ab"])
def test_a_users_text_stays_text(tmp_path, name):
    calls = (Call(name, name, None, 60, name, platform=name), Call(name, "End", 600, None, name))
    network = Network(name, calls, stations=(Station("End", name + "!"),))
    export_timetable(network, tmp_path / "book.xlsx")
    assert network_texts(load_network(tmp_path / "book.xlsx")) == network_texts(network)
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "book.xlsx") for row in sheet for cell in row]
    assert not any(cell.data_type == "f" for cell in cells)
    export_timetable(network, tmp_path / "print.csv")
    lines = (tmp_path / "print.csv").read_text("utf-8-sig").splitlines()
    assert not any(cell[:1] in ("=", "@") for row in csv.reader(lines) for cell in row)


def test_a_name_that_the_layout_cannot_hold_is_named(tmp_path):
    with pytest.warns(InputWarning, match="would not read these trains back as they are: 'km'"):
        export_timetable(Network("n", (Call("km", "A", None, 0), Call("km", "B", 60, None))), tmp_path / "t.csv")


@pytest.mark.parametrize(("kind", "file"), [("gtfs", "out.zip"), ("timetable", "out.xlsx")])
def test_the_commands_count_the_trains_and_refuse_another_suffix(tmp_path, kind, file):
    assert railmpc("export", kind, "valley-line", "--out", tmp_path / file, "--json").objects[0]["trains"] == 4
    refused = railmpc("export", kind, "valley-line", "--out", tmp_path / "out.pdf")
    assert (refused.status, [path.name for path in tmp_path.iterdir()]) == (2, [file])
