"""Timetables as people type and print them, in workbooks, and in other code pages."""

import gzip
import re
import warnings
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from railmpc.models import InputError, InputWarning, load_network, read_delays
from railmpc.models.clock import clock

HEADER = "train,station,arrival,departure\n"
LOCAL = "L: Aston 8:00, Brook 8:10 8:11, Carr 8:20"
ROWS = [HEADER.strip().split(","), ["L", "Aston", None, time(8)], ["L", "Brook", time(8, 10), None]]


def load(path):
    """The network, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        network = load_network(path)
    return network, "\n".join(str(warning.message) for warning in caught)


def typed(tmp_path, content, encoding="utf-8"):
    (tmp_path / "timetable.csv").write_bytes(content.encode(encoding))
    return load(tmp_path)


def trains(network):
    calls = {}
    for call in network.calls:
        times = [clock(time) for time in (call.arrival, call.departure) if time is not None]
        calls.setdefault(call.train, []).append(" ".join([call.station, *times]))
    return "; ".join(f"{train}: {', '.join(stops)}" for train, stops in calls.items())


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        HEADER + "L,Aston,-,8:00\nL,Brook,8:10,8:11\nL,Carr,8:20,–",
        HEADER + "L,Aston,,8:00\n,Brook,8:10,8:11\n,Carr,8:20,",
        HEADER + "L,Aston,,0800\nL,Brook,0810,8h11\nL,Carr,08 20,",
        HEADER + "L,Aston,8:00,\nL,Brook,8:10,8:11\nL,Carr,,8:20",
        "Train no.;Station name;Arr;Dep\nL;Aston;;8:00\nL;Brook;8:10;8:11\nL;Carr;8:20;",
        "Station,,L\nAston,dep,8:00\nBrook,arr,8:10\n,dep,8:11\nCarr,arr,8:20",
        "Northbound,,L\nAston,dep,8:00\nBrook,arr,8:10\n,dep,8:11\nCarr,arr,8:20",
        ",,L\nAston,ab,8:00\nBrook,an,8:10\n,ab,8:11\nCarr,an,8:20",
        "Fahrplan\n\nZug;;L\nAston;ab;08:00\nBrook;an;08:10\nBrook;ab;08:11\nCarr;an;08:20\n;ab;-",
        ",L\nAston dep.,0800\nBrook (arr),0810\nBrook (dep),0811\nCarr arr,0820",
        "\tStation\tL\nd\tAston\t8:00\na\tBrook\t8:10\nd\t\t8:11\na\tCarr\t8:20",
        "Station,L\nYew,..\nAston,8:00\nBranch,<\nBrook,8:10\nBrook,8:11\nCarr,8:20\nDale,|",
    ],
)
def test_forms_with_one_meaning_are_read_without_a_word(tmp_path, content):
    network, said = typed(tmp_path, content)
    assert (trains(network), said) == (LOCAL, "")


@pytest.mark.parametrize(
    ("content", "expected", "warning"),
    [
        (
            "train,station,time\nL,Aston,8:00\nL,Brook,8:11\nL,Carr,8:20",
            "L: Aston 8:00, Brook 8:11 8:11, Carr 8:20",
            "stops with one time.*: 1, the first in row 3",
        ),
        (HEADER + "L,Aston,7:55,8:00\nL,Brook,8:10,8:11\nL,Carr,8:20,", LOCAL, "not read: 1, the first in row 2"),
        (HEADER + "L,Aston,,800\nL,Brook,810,811\nL,Carr,820,", LOCAL, "'800' are read as 8:00"),
        (HEADER + "L,A,,0.333333333\nL,B,0.375,", "L: A 8:00, B 9:00", "'0.333333333' are read as 8:00"),
        ("km;Bahnhof;L\n0;A;8.00\n7,5;B;8.10", "L: A 8:00, B 8:10", "'km' is not read\n.*'8.00' are read as 8:00"),
        (
            "Station,101,X\nDays,daily,Sa\nA,8:00,9:00\nB,8:10,|\nC,8:30,9:15",
            "101: A 8:00, B 8:10 8:10, C 8:30; X: A 9:00, B 9:05 9:05, C 9:15",
            "not read: 'Days'\n.*estimated.*'X at B'",
        ),
        (
            "Station,,Down,Up\nA,dep,23:50,9:21\nB,arr,23:59,9:11\n,dep,0:01,9:10\nC,arr,0:10,9:00",
            "Down: A 23:50, B 23:59 24:01, C 24:10; Up: C 9:00, B 9:10 9:11, A 9:21",
            "bottom up.*'Up'\n.*past midnight: 'Down'",
        ),
        ("North,1\nA,8:00\nB,8:10\n\nSouth,2\nB,9:00\nA,9:10", "1: A 8:00, B 8:10; 2: B 9:00, A 9:10", "^$"),
        ("Station,1\nA,8:00\n\nB,8:10\nStation,2\nB,9:00\nA,9:10", "1: A 8:00, B 8:10; 2: B 9:00, A 9:10", "^$"),
        ("Train,Aston,Brook\nS1,8:00,8:10", "S1: Aston 8:00, Brook 8:10", "trains are taken to be the rows"),
    ],
)
def test_what_is_worked_out_is_said(tmp_path, content, expected, warning):
    network, said = typed(tmp_path, content)
    assert trains(network) == expected
    assert re.search(warning, said), said


def test_the_printed_layout_has_lines_and_platforms(tmp_path):
    (tmp_path / "network.toml").write_text("format = 2")
    network, said = typed(tmp_path, "Train,,101\nLine,,S1\nA,dep,8:00\n,plat,2\nB,arr,8:10\nPlatform,,3a")
    assert ([(call.line, call.platform) for call in network.calls], said) == ([("S1", "2"), ("S1", "3a")], "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "L,A,,8:00\nL,B,8:10,8:11\n,C,8:20,", "row 4: train is empty"),
        (HEADER + ",A,,8:00\n,B,8:10,", "row 2: train is empty"),
        (HEADER + "L,A,,8:00\n,B,8:10,\n,C,,9:00\n,D,9:10,", "row 3: .*two trains need two names"),
        (HEADER + "L,A,,8:00\nL,B,,\nL,C,8:20,", "row 3: L has no time at B"),
        ("train,station,when\nL,A,8:00\nL,B,8:10", "no times; put them in columns called arrival and departure"),
        ("Station,IC,IC\nA,8:00,9:00\nB,8:10,9:10", "row 1: two columns are both called 'IC'"),
        ("Station,1,\nA,8:00,9:00\nB,8:10,9:10", "row 1: a column of times has no name"),
        ("Station,1\nA,8:00\nB,8:1O\nC,8:20", "row 3: '8:1O' is not a time"),
        ("Station,1\nA,8:00\nB,soon\nC,8:20", "row 3: 'soon' is not a time"),
        ("Station,1\nA,8:00\nB,8:30\nC,8:20\nD,8:40", "row 4: 1 reaches C at 8:20, before it leaves B"),
    ],
)
def test_what_has_no_one_meaning_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        typed(tmp_path, content)


def test_a_workbook_is_a_whole_network(tmp_path):
    network, said = load(
        workbook(
            tmp_path / "Night.xlsx",
            Notes=[["by the planner"]],
            Timetable=[
                ["Winter"],
                ["Train", "Station", "Arrival", "Departure", "Platform", "Weight"],
                [101, "Aston", None, time(23, 49, 59, 999_000), 1, 1.125],
                [101, "Brook", timedelta(hours=24), datetime(1900, 1, 1, 0, 1), 2],
                [101, "Carr", "24:10"],
            ],
            Tracks=[["From", "To", "Single track", "Headway (min)"], ["Aston", "Brook", True, 2.5]],
            Platforms=[["station", "platform", "change_cost_s"], ["Brook", 3, 60]],
            Settings=[["Setting", "Value"], ["format", 2], ["Headway (s)", 90], ["period_s", time(1)]],
        )
    )
    assert trains(network) == "101: Aston 23:50, Brook 24:00 24:01, Carr 24:10"
    assert (network.name, network.headway_s, network.period_s, network.calls[0].weight) == ("Night", 90, 3600, 1.125)
    assert (network.tracks[0].single, network.tracks[0].headway_s, network.platforms[0].platform) == (True, 150, "3")
    assert re.fullmatch(r".*sheets that are not read: 'Notes'.*", said)


def test_a_workbook_may_hold_the_printed_layout_with_merged_cells(request):
    network, said = load(request.config.rootpath / "tests/data/printed.xlsx")
    assert (trains(network).split("; ")[0], said) == (LOCAL.replace("L", "101"), "")


def test_each_table_of_a_folder_and_a_delay_file_may_be_a_workbook_or_gzipped(tmp_path):
    workbook(tmp_path / "timetable.xlsx", Sheet1=ROWS)
    workbook(tmp_path / "Tracks.xlsx", Sheet1=[["from", "to", "single"], ["Aston", "Brook", "yes"]])
    (tmp_path / "stations.csv.gz").write_bytes(gzip.compress(b"station,kind\nBrook,halt"))
    network, said = load(tmp_path)
    assert (network.tracks[0].single, network.stations[0].kind, said) == (True, "halt", "")
    late = workbook(tmp_path / "late.xlsx", Sheet1=[["train", "station", "Delay"], ["L", "Aston", time(0, 4)]])
    assert read_delays(late, network).rows[0][2:4] == ("departure", 240)
    (tmp_path / "tracks.csv").write_text("from,to\nAston,Brook")
    network, said = load(tmp_path)
    assert not network.tracks[0].single and "Tracks.xlsx is not read, since there is tracks.csv" in said


def test_of_several_sheets_the_one_with_the_table_is_read(tmp_path):
    network, said = load(workbook(tmp_path / "book.xlsx", Cover=[["Winter"]], Monday=ROWS))
    assert trains(network) == "L: Aston 8:00, Brook 8:10" and "not read: 'Cover'" in said
    late = workbook(
        tmp_path / "late.xlsx", Cover=[["Winter"]], Monday=[["train", "station", "delay_s"], ["L", "Aston", 9]]
    )
    with pytest.warns(InputWarning, match="not read: 'Cover'"):
        assert read_delays(late, network).rows[0].delay_s == 9


def test_what_is_wrong_in_a_workbook_is_named(tmp_path):
    path = tmp_path / "book.xlsx"
    with pytest.raises(InputError, match="has the sheets 'Up' and 'Down'; name the one to read 'timetable'"):
        load(workbook(path, Up=ROWS, Down=ROWS))
    with pytest.raises(InputError, match=r"book\.xlsx, sheet 'Up', row 6: arrival 'x' is not a time"):
        load(workbook(path, Up=[[], [], *ROWS, ["L", "Carr", "x"]]))
    _, said = load(workbook(path, Up=[[*ROWS[0], "weight"], ROWS[1], [*ROWS[2], "=1+1"]]))
    assert "never calculated are read as empty cells: 1, the first in E3" in said
    book = openpyxl.load_workbook(path)
    book["Up"]["XFD1048576"] = "stray"
    book.save(path)
    with pytest.raises(InputError, match="reaches to column XFD and row 1048576"):
        load(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        load(path)


def line_through(names):
    return "Station,L\n" + "".join(f"{name},8:{place}0\n" for place, name in enumerate(names.split()))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", "Plzeň Přerov Łódź"),
        ("cp1250", "Poznań Łódź"),
        ("cp1251", "Москва Тверь"),
        ("cp1252", "Château Liège"),
        ("cp1252", "Köln Liège Málaga"),
        ("cp1253", "Αθήνα Λάρισα"),
        ("mac-roman", "Zürich Köln"),
        ("shift-jis", "東京 品川 新横浜"),
    ],
)
def test_a_code_page_is_detected_and_named_with_a_sample(tmp_path, encoding, names):
    network, said = typed(tmp_path, line_through(names), encoding)
    assert network.runs.stations == tuple(names.split())
    assert re.search(r"was assumed, which gives '(\w+)'", said)[1] in names


@pytest.mark.parametrize("setting", ["network.toml", "environment"])
def test_a_code_page_that_cannot_be_told_is_offered_as_a_setting(tmp_path, monkeypatch, setting):
    _, said = typed(tmp_path, line_through("Eskişehir İzmir"), "cp1254")
    assert """encoding = "windows-1254" in network.toml gives 'Eskişehir'""" in said or "1254 was assumed" in said
    if setting == "environment":
        monkeypatch.setenv("RAILMPC_ENCODING", "1254")
    else:
        (tmp_path / setting).write_bytes('name = "Ege İ"\nencoding = "windows-1254"'.encode("cp1254"))
    (tmp_path / "stations.csv").write_text("station\nİzmir", encoding="utf-8")
    network, said = load(tmp_path)
    assert (network.runs.stations, network.stations[0].station, said) == (("Eskişehir", "İzmir"), "İzmir", "")


def test_an_unknown_code_page_is_refused(tmp_path):
    (tmp_path / "network.toml").write_text('encoding = "klingon"')
    with pytest.raises(InputError, match=r"network\.toml: encoding 'klingon' is not a known code page"):
        typed(tmp_path, line_through("A B"))
