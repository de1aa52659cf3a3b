"""Reading a feed: its files, calendar, selection and times."""

import datetime
import random
import tomllib
import zipfile

import pytest
from feeds import STOPS, WEEK, calls_of, checked_import, write_feed

from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs import feed as gtfs_feed
from railmpc.models.formats.gtfs.importing import import_gtfs
from railmpc.models.formats.network.folders import network_from_texts, network_texts

TRIP = "t: A 8:00, B 8:10"
DATES = "service_id,date,exception_type\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"
STOP_TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled\n"


def trains(source, *date, **options):
    return " ".join(checked_import(source, *date, **options).network.runs.trains)


def zipped(folder, inside=""):
    with zipfile.ZipFile(folder.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.iterdir()):
            archive.write(path, inside + path.name)
    return folder.with_suffix(".zip")


@pytest.fixture
def week(tmp_path):
    """Monday 5 to Sunday 11 January, with a holiday on Tuesday and an extra train on Thursday."""
    return write_feed(
        tmp_path,
        *("work r work: A 8:00, B 8:10", "rest r rest: A 9:00, B 9:10", "extra r extra: A 10:00, B 10:10"),
        calendar=WEEK + "work,1,1,1,1,1,0,0,20260105,20260111\nrest,0,0,0,0,0,1,1,20260105,20260111",
        calendar_dates=DATES + "work,20260106,2\nrest,20260106,1\nextra,20260108,1",
    )


def test_both_calendar_files(week):
    days = [trains(week, datetime.date(2026, 1, day)) for day in range(5, 12)]
    assert days == ["work", "rest", "work", "work extra", "work", "rest", "rest"]


def test_either_calendar_file_alone(week):
    dates = (week / "calendar_dates.txt").rename(week / "aside")
    assert trains(week, "2026-01-06") == "work"
    dates.rename(week / "calendar_dates.txt")
    (week / "calendar.txt").unlink()
    assert trains(week, "2026-01-08") == "extra"
    (week / "calendar_dates.txt").unlink()
    with pytest.raises(InputError, match=r"needs calendar\.txt or calendar_dates\.txt"):
        import_gtfs(week)


def test_without_a_date_the_busiest_is_taken_and_named(week):
    assert "Thursday 2026-01-08, the busiest" in checked_import(week).summary()
    (week / "frequencies.txt").write_text(FREQUENCIES + "rest,9:00:00,12:00:00,3600")
    assert "Tuesday 2026-01-06, the busiest" in checked_import(week).summary()


def test_a_date_without_service_names_those_covered(week):
    with pytest.raises(InputError, match=r"covers 2026-01-05 to 2026-01-11; the nearest date .* is 2026-01-11"):
        import_gtfs(week, "2026-03-01")
    with pytest.raises(InputError, match="YYYY-MM-DD"):
        import_gtfs(week, "5/1/2026")


def test_a_service_without_end(tmp_path):
    write_feed(tmp_path, TRIP, calendar=WEEK + "daily,0,0,1,0,0,0,0,20260101,99991231")
    assert "Wednesday 2026-01-07" in checked_import(tmp_path).summary()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "a b c"),
        ({"modes": ["bus"]}, "d e"),
        ({"modes": ["rail", 700]}, "a b c e"),
        ({"agencies": ["2"]}, "c"),
        ({"agencies": "North"}, "a b"),
        ({"routes": ["a", "S2"]}, "a b"),
        ({"start_s": 9 * 3600}, "b c"),
        ({"start_s": 8 * 3600, "hours": 2}, "a b"),
    ],
)
def test_selection(tmp_path, options, expected):
    write_feed(
        tmp_path,
        *(f"{name}: A {hour}:00, B {hour}:10" for hour, name in enumerate("abcde", 8)),
        agency="agency_id,agency_name\n1,North\n2,South",
        routes="route_id,agency_id,route_short_name,route_type\na,1,S1,2\nb,1,S2,100\nc,2,S3,117\nd,1,,3\ne,1,,700",
    )
    assert trains(tmp_path, **options) == expected
    assert not import_gtfs(tmp_path, **options).dropped


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no rail route. Ask for what it has: --mode bus"),
        ({"modes": ["zeppelin"]}, "no mode 'zeppelin'"),
        ({"modes": ["bus"], "routes": ["Costal"]}, "did you mean 'Coastal'"),
        ({"modes": ["bus"], "start_s": 36000}, "They start from 8:00 to 8:00"),
    ],
)
def test_an_empty_selection_says_what_there_is(tmp_path, options, message):
    write_feed(tmp_path, TRIP, routes="route_id,route_long_name,route_type\nt,Coastal,3")
    with pytest.raises(InputError, match=message):
        import_gtfs(tmp_path, **options)


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("A 23:50, B 24:05-24:06, C 49:00", "A 23:50, B 24:05-24:06, C 49:00"),
        ("A 23:50, B 23:59-0:01, C 0:10", "A 23:50, B 23:59-24:01, C 24:10"),
        ("A 8:00, B, D 8:30", "A 8:00, B 8:10, D 8:30"),
        ("A -8:00, B 8:10-, C 8:20-", "A 8:00, B 8:10, C 8:20"),
        ("A 8:00, B 8:10 pass, C 8:20", "A 8:00, B 8:10 pass, C 8:20"),
        ("B 8:00, C1 8:10, C2 8:14, D 8:20", "B 8:00, C 8:10-8:14, D 8:20"),
        ("A 8:00, B 8:00, C 8:05", "A 8:00, B 8:00:20, C 8:05"),
        ("A 8:00, B 8:10, C 8:20, B 8:30, A 8:40", "A 8:00, B 8:10, C 8:20, B 8:30, A 8:40"),
    ],
)
def test_times_and_stops(tmp_path, written, read):
    assert calls_of(checked_import(write_feed(tmp_path, f"t: {written}")), "t") == read


def test_rows_in_any_order_and_empty_times_by_the_distance_travelled(tmp_path):
    rows = "t,8:20:00,8:20:00,C,100,20\nt,8:00:00,8:00:00,A,9,0\nt,,,B,10,15\nt,,,B,10,15"
    imported = checked_import(write_feed(tmp_path, TRIP, stop_times=STOP_TIMES + rows))
    assert calls_of(imported, "t") == "A 8:00, B 8:15, C 8:20"


def test_frequencies_stop_short_of_their_end_time(tmp_path):
    rows = "t,6:00:00,7:00:00,1800\nt,7:00:00,7:30:00,1200"
    imported = checked_import(write_feed(tmp_path, "t: A 0:00-0:02, B 0:12", frequencies=FREQUENCIES + rows))
    assert imported.network.runs.trains == ("t@6:00", "t@6:30", "t@7:00", "t@7:20")
    assert calls_of(imported, "t@6:30") == "A 6:30, B 6:40"


@pytest.mark.parametrize(
    ("calls", "reason"),
    [
        ("A 9:00", "fewer than two stations"),
        ("C1 9:00, C2 9:05", "fewer than two stations"),
        ("A 9:00, B", "no time at its first or its last stop"),
        ("A 9:00, B 8:50", "go back from 9:00 to 8:50 at B"),
        ("A 9:00, Z 9:10", "stop_times.txt, row 5: stops.txt has no stop 'Z'"),
        ("A 9:00, B 9:70", "stop_times.txt, row 5: '9:70:00' is not a time"),
    ],
)
def test_a_broken_trip_is_dropped_with_its_reason(tmp_path, calls, reason):
    imported = checked_import(write_feed(tmp_path, TRIP, f"broken: {calls}"))
    assert imported.network.runs.trains == ("t",)
    assert reason in imported.dropped["broken"]
    assert reason in imported.summary()


def test_platforms_without_a_parent_are_one_station(tmp_path):
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA1,Ash,0,1\nA2,Ash,0,1.001\nB,Birch,0,1.1\nZ,Ash,0,1.2"
    imported = checked_import(write_feed(tmp_path, "a: A1 8:00, B 8:10", "b: A2 9:00, B 9:10, Z 9:20", stops=stops))
    assert calls_of(imported, "b") == "A1 9:00, B 9:10, Z 9:20"
    assert "of the same name within 300 m: 1." in imported.summary()


def test_a_table_with_too_many_rows_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(gtfs_feed, "MOST_ROWS", 5)
    with pytest.raises(InputError, match=r"stops\.txt, row 6: the table is longer than the limit of 5 rows"):
        import_gtfs(write_feed(tmp_path, TRIP))


def test_names_in_place_of_ids(tmp_path):
    stops = STOPS.replace("Birch", "Ashby")
    write_feed(tmp_path, "t1: A 8:00, B 8:10, C1 8:20", "t2: C2 8:00, B 8:10", stops=stops)
    imported = checked_import(tmp_path, names=True)
    assert calls_of(imported, "t 8:00") == "Ashby (A) 8:00, Ashby (B) 8:10, Corve 8:20"
    assert calls_of(imported, "t 8:00 (2)") == "Corve 8:00, Ashby (B) 8:10"


@pytest.mark.parametrize("inside", ["", "export/feed/"])
def test_a_zip_reads_like_its_folder(tmp_path, inside):
    folder = write_feed(tmp_path / "feed", TRIP)
    assert import_gtfs(zipped(folder, inside)).network.calls == import_gtfs(folder).network.calls


@pytest.mark.parametrize(
    ("encoding", "line_end", "delimiter"),
    [("utf-8-sig", "\r\n", ", "), ("cp1252", "\r", ";"), ("utf-16", "\n\n", "\t")],
)
def test_files_as_they_are_found(tmp_path, encoding, line_end, delimiter):
    write_feed(tmp_path, "007: NA 8:00, B 8:10", stops='"Stop_ID",stop_name\nNA,"Zürich ""HB"""\nB')
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_text("utf-8").replace(",", delimiter).replace("\n", line_end).encode(encoding))
    imported = checked_import(tmp_path)
    assert calls_of(imported, "007") == "NA 8:00, B 8:10"
    assert imported.network.stations[0].name == 'Zürich "HB"'


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"stops": None}, "it has no stops.txt"),
        ({"trips": "trip_id,route_id\nt,t"}, "trips.txt, row 1: the header has no column service_id"),
        ({"calendar": WEEK + "daily,1,1,1,1,1,1,1,20260101,soon"}, "calendar.txt, row 2: 'soon' is not a date"),
        ({"frequencies": FREQUENCIES + "t,6:00:00,7:00:00,0"}, "frequencies.txt, row 2"),
        ({"stops": STOPS.replace("Birch", '"Birch')}, "a quote above this row is not closed"),
        ({"stops": "stop_id\n" + "x" * 200_000}, "stops.txt, row 2: the row is longer than the limit"),
        ({"frequencies": FREQUENCIES + "t,0:00:00,200:00:00,1\n" * 2}, "limit of 2,000,000 calls"),
    ],
)
def test_a_broken_feed_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        import_gtfs(write_feed(tmp_path, TRIP, **tables))


def test_a_zip_that_unpacks_to_too_much_is_refused_unread(tmp_path, monkeypatch):
    archive = zipped(write_feed(tmp_path / "feed", TRIP, transfers="\n" * 1_000_000))
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    monkeypatch.setattr(gtfs_feed, "SMALL_BYTES", 100_000)
    with pytest.raises(InputError, match=r"transfers\.txt unpacks to 1 MB"):
        import_gtfs(archive)
    monkeypatch.setattr(gtfs_feed, "MOST_BYTES", 500_000)
    with pytest.raises(InputError, match="is too large: its tables hold"):
        import_gtfs(archive)


@pytest.mark.parametrize("packed", [False, True])
def test_damage_gives_a_sound_network_or_a_clear_error(tmp_path, packed):
    folder = write_feed(
        tmp_path / "feed",
        *("a a daily 1: A 8:00, B, C1 8:20-8:21, D 8:30", "b b daily 1: D 8:40, A 9:00", "c: C2 8:25, N 8:40"),
        frequencies=FREQUENCIES + "c,8:25:00,9:00:00,900",
        transfers="from_stop_id,to_stop_id,transfer_type,min_transfer_time\nC,C,1,60",
    )
    source = zipped(folder) if packed else folder
    paths, draw, outcomes = [source] if packed else sorted(folder.iterdir()), random.Random(0), set()
    for _ in range(120):
        whole = (path := draw.choice(paths)).read_bytes()
        at = draw.randrange(len(whole))
        noise = draw.choice([b"", b",", b"\n", b'"', b"-", b"9", b"nan", b"\xff"])
        path.write_bytes(whole[:at] + noise + whole[at + draw.choice([0, 1, 1, 3, 9999]) :])
        try:
            outcomes.add(bool(checked_import(source).network.calls))
        except InputError:
            outcomes.add(False)
        path.write_bytes(whole)
    assert outcomes == {True, False}


def test_the_time_zone_is_kept_where_a_reader_of_format_1_skips_it(tmp_path):
    network = import_gtfs(
        write_feed(tmp_path, TRIP, agency="agency_name,agency_timezone\nVale,Europe/Rome"), platforms=False
    ).network
    texts = network_texts(network)
    assert "timezone" not in tomllib.loads(texts["network.toml"])
    assert network_from_texts(texts).timezone == "Europe/Rome"
    texts["network.toml"] += 'timezone = "Europe/Oslo"'
    assert network_from_texts(texts).timezone == "Europe/Oslo"
