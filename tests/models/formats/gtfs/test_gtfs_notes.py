"""Whatever the reader of a feed drops, guesses or overrides is refused, or counted and named."""

import pytest
from feeds import STOPS, WEEK, calls_of, checked_import, noted, way_of, write_feed

from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.importing import import_gtfs

TRIP = "t: A 8:00, B 8:10"
TRIPS = "trip_id,route_id,service_id,trip_headsign,block_id\n"
TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\nt,8:00:00,8:00:00,A,1\nt,8:10:00,8:10:00,B,2\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"
PLACES = "stop_id,stop_name,stop_lat,stop_lon,parent_station\nA,Ash,50,8,\n"


@pytest.mark.parametrize(
    ("tables", "words", "case"),
    [
        ({"stops": STOPS + "B,Birch,0,1.1,"}, "repeat an earlier", "stops.txt, row 11"),
        ({"stops": STOPS + "N,Nowhere,5,5,"}, "several meanings", "'N'"),
        ({"stops": STOPS + ",Nowhere,5,5,"}, "without a stop_id", "stops.txt, row 11"),
        ({"stops": STOPS + "Z,Zed"}, "fewer cells", "stops.txt, row 11"),
        ({"stops": STOPS + "Z,Zed,5,5,,"}, "more cells", "stops.txt, row 11"),
        ({"stops": PLACES + "B,Bay,north,8,"}, "coordinates", "B"),
        ({"stops": PLACES + "B,Bay,50.1,8,P"}, "have no row", "'P'"),
        (
            {"trips": "trip_id,route_id,service_id,blockid\nt,t,daily,1"},
            "Unknown columns",
            "(did you mean 'block_id'?)",
        ),
        ({"trips": TRIPS + "t,t,daily,,\nu,gone,daily,,"}, "does not have their route", "'u'"),
        ({"trips": TRIPS + "t,t,daily,,\nu,t,Daily,,"}, "in no calendar", "'Daily'"),
        ({"routes": "route_id,route_type\nt,2\nt,2"}, "repeat an earlier", "routes.txt, row 3"),
        ({"routes": "route_id,route_type,route_short_name\nt,2,SEV 4"}, "named like a bus", "SEV 4"),
        ({"stop_times": TIMES + "T,8:20:00,8:20:00,C,3"}, "in stop_times.txt that", "'T'"),
        ({"stop_times": TIMES + "t,8:10:00,8:10:00,B,2"}, "repeated row", "t"),
        ({"frequencies": FREQUENCIES + "u,8:00:00,9:00:00,600"}, "in frequencies.txt that", "'u'"),
        ({"calendar": WEEK + "daily,1,1,1,1,1,1,1,20260101,20260102\n" * 2}, "several rows", "'daily'"),
        ({"calendar_dates": "service_id,date,exception_type\ndaily,20260301,1\ndaily,20260301,2"}, "both", "'daily'"),
        ({"transfer": ""}, "named almost", "'transfer.txt' (transfers.txt)"),
        ({"frequencies.txt": ""}, "named almost", "'frequencies.txt.txt' (frequencies.txt)"),
        ({"agency": "agency_id,agency_timezone\n1,Europe/Rome\n2,Europe/Rome\n3,UTC"}, "Time zones", "UTC"),
    ],
)
def test_a_slip_is_named(tmp_path, tables, words, case):
    imported = checked_import(write_feed(tmp_path, TRIP, **tables))
    (named,) = noted(imported, words)
    assert named.endswith(case)
    assert calls_of(imported, "t") == "A 8:00, B 8:10"


def test_a_sound_feed_has_nothing_to_name(tmp_path):
    assert "Namely" not in checked_import(write_feed(tmp_path, TRIP), platforms=False).summary()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"stops": STOPS + "B,Birchfield,52,13,"}, "stops.txt, row 11: each stop needs a stop_id of its own"),
        ({"routes": "route_id,route_type\nt,2\nt,3"}, "row 3: each route needs a route_id of its own"),
        ({"trips": TRIPS + "t,t,daily,Birch, Market,"}, "trips.txt, row 2: the row has 6 cells and the header 5"),
        ({"stops": "stop_id,stop_name,stop_lat,stop_lon\nA,Ash,Road,0,1\nB,Bay,0,1.1"}, "row 2: the row has 5 cells"),
        ({"stops": "stop_id,stop_name,stop_name\nA,a,b"}, "the column stop_name twice"),
        ({"stops": None, "stop": STOPS}, r"no stops.txt.*'stop.txt'"),
        ({"frequencies": FREQUENCIES + "t,8:00:00,8:03:30,1"}, "more than 200 trains are on A–B at once"),
    ],
)
def test_what_has_no_one_meaning_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        import_gtfs(write_feed(tmp_path, TRIP, **tables))


@pytest.mark.parametrize(("lat", "way"), [("50.1", "A B"), ("51", "A B2")])
def test_stops_of_a_missing_parent_are_one_station_if_they_lie_together(tmp_path, lat, way):
    stops = PLACES + f"B1,Bay 1,50.1,8,B\nB2,Bay 2,{lat},8.0001,B"
    imported = checked_import(write_feed(tmp_path, "a: A 8:00, B1 8:10", "b: A 9:00, B2 9:50", stops=stops))
    assert (way_of(imported, "b"), noted(imported, "have no row")) == (way, ["'B'"])


def test_ids_that_differ_only_in_case_are_named(tmp_path):
    imported = checked_import(write_feed(tmp_path, "t: A 8:00, a 8:10", stops=PLACES + "a,Bay,50.1,8,"))
    assert noted(imported, "only in case") == ["A and a"]


def test_coordinates_of_zero_are_unknown(tmp_path):
    stops = PLACES + "B,Bay,0.0,0.0,\nC,Cob,50.1,8,\nD,Dun,50.15,8,"
    imported = checked_import(write_feed(tmp_path, "t: A 8:00, B, C, D 8:21", stops=stops))
    assert calls_of(imported, "t") == "A 8:00, B 8:07, C 8:14, D 8:21"
    assert (imported.network.stations[1].lat, noted(imported, "0,0")) == (None, ["B"])


def test_midnight_is_counted_and_a_filler_is_not_midnight(tmp_path):
    imported = checked_import(write_feed(tmp_path, "eve: A 18:00, B 18:06, C 0:00", "night: A 23:50, B 0:00"))
    assert imported.dropped == {"eve": "its times go back from 18:06 to 0:00 at C"}
    assert noted(imported, "start again from 0:00") == ["night"]


def test_a_replacement_bus_is_a_bus(tmp_path):
    trips = "trip_id,route_id,service_id,trip_route_type\nt,t,daily,\nbus,t,daily,3"
    imported = checked_import(write_feed(tmp_path, TRIP, "bus t: A 7:55, B 8:15", trips=trips))
    assert (imported.network.runs.trains, noted(imported, "replacement bus")) == (("t",), ["bus (bus)"])
    assert checked_import(tmp_path, modes=["bus"]).network.runs.trains == ("bus",)


@pytest.mark.parametrize(
    ("second", "lines"), [("Ash - Elm", ("Ash - Bay", "Ash - Elm")), ("Bay - Ash", ("Hedge", "Hedge"))]
)
def test_a_line_takes_the_long_name_where_the_short_one_does_not_tell_routes_apart(tmp_path, second, lines):
    routes = f"route_id,route_type,route_short_name,route_long_name\nt,2,Hedge,Ash - Bay\nu,2,Hedge,{second}"
    assert checked_import(write_feed(tmp_path, TRIP, "u: A 9:00, B 9:10", routes=routes)).network.runs.lines == lines


@pytest.mark.parametrize(
    ("encoding", "names"), [("cp1251", ["Москва", "Санкт-Петербург"]), ("cp1250", ["Łódź Kaliska", "Częstochowa"])]
)
def test_a_code_page_is_named_or_can_be_given(tmp_path, encoding, names):
    write_feed(tmp_path, TRIP)
    (tmp_path / "stops.txt").write_bytes("stop_id,stop_name\nA,{}\nB,{}".format(*names).encode(encoding))
    assert [station.name for station in import_gtfs(tmp_path, encoding=encoding).network.stations] == names
    try:
        said = import_gtfs(tmp_path).summary()
    except InputError as error:
        said = str(error)
    assert "--encoding" in said
