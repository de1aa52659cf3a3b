"""What the GTFS-Realtime reference allows a feed to say, and what it asks of a feed that we write."""

import pytest
from commands import railmpc
from feeds import write_feed
from google.transit.gtfs_realtime_pb2 import FeedMessage
from live_feeds import feed, posix, trip

from railmpc.models import InputError, InputWarning, load_network, save_network
from railmpc.models.clock import clock
from railmpc.studies import Shift, advise

pytestmark = pytest.mark.filterwarnings("ignore::railmpc.models.InputWarning")

STOPS = """stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station,platform_code
A,Alder,50.0,8,,,
B,Birk,50.1,8,1,,
B1,Birk,50.1,8,,B,1
B2,Birk,50.1,8,,B,2
B3,Birk,50.1,8,,B,3
C,Cress,50.2,8,,,
D,Dorn,50.3,8,,,
"""
TRIPS = (
    "t1: A 8:00, B1 8:09-8:10, C 8:19-8:20, D 8:29",
    "t2: A 8:15, B1 8:24-8:25, C 8:34-8:35, D 8:44",
    "t3: A 9:30, B2 9:39-9:40, C 9:49-9:50, D 9:59",
    "waits: A 10:00, B1 10:05, C 10:20, D 10:25",
    "passes: A 10:09, C 10:17",
    "reverses: A 11:00, B1 11:10, B1 11:14, C 11:24",
    "often: A 14:00, B1 14:10-14:11, C 14:20",
    "night: A 23:45, B1 23:54-23:55, C 24:04-24:05, D 24:14",
)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    tables = {
        "agency": "agency_name,agency_timezone\nTest,America/Los_Angeles\n",
        "frequencies": "trip_id,start_time,end_time,headway_secs\noften,14:00:00,15:00:00,1200\n",
    }
    write_feed(folder / "feed", *TRIPS, stops=STOPS, **tables)
    assert railmpc("import", "gtfs", folder / "feed", "--date", "2026-02-03", "--out", folder / "line").status == 0
    return folder / "line"


@pytest.fixture
def state(tmp_path):
    def written(now, *updates):
        (tmp_path / "in.pb").write_bytes(feed(now, *updates))
        return tmp_path / "in.pb"

    return written


@pytest.fixture
def published(line, state, tmp_path):
    def by_trip(now, *updates):
        assert railmpc("advise", line, "--state", state(now, *updates), "--out", tmp_path / "out.pb").status == 0
        entities = FeedMessage.FromString((tmp_path / "out.pb").read_bytes()).entity
        return {entity.trip_update.trip.trip_id: entity.trip_update for entity in entities}

    return by_trip


def late(delay_s, **stop):
    return {"arrival": {"delay": delay_s}, "departure": {"delay": delay_s}, **stop}


def ends(advice, train):
    return clock(advice.arrival.values[advice.train == train][-1])


STANDS = {"stop_sequence": 5, "arrival": {"delay": 0}, "departure": {"delay": 1800}}


@pytest.mark.parametrize(
    "update",
    [
        trip("t1", late(600, stop_id="B3")),
        trip("t1", late(600, stop_id="B")),
        trip(
            "", late(600, stop_sequence=5), route_id="t", direction_id=0, start_time="08:00:00", start_date="20260203"
        ),
        trip(
            "t1",
            {"stop_id": "B1", "stop_sequence": 1, "arrival": {"time": posix("8:19")}},
            schedule_relationship="REPLACEMENT",
        ),
    ],
    ids=["unused platform", "station", "no trip_id", "replacement"],
)
def test_each_way_to_name_a_trip_and_a_stop(line, state, update):
    assert ends(advise(line, state("8:05", update)), "t1") == "8:39"


def test_a_delay_counts_from_the_published_time_after_the_timetable_is_varied(line, state, tmp_path):
    save_network(Shift(train="t1", by_s=120).apply(load_network(line)), tmp_path / "varied")
    assert ends(advise(tmp_path / "varied", state("8:05", trip("t1", late(600, stop_id="B1")))), "t1") == "8:39"


def test_a_trip_is_over_though_its_times_are_uncertain(line, state):
    stops = ({"stop_sequence": number, "arrival": {"delay": 0, "uncertainty": 30}} for number in (0, 5, 10, 15))
    advice = advise(line, state("8:29", trip("t1", *stops)))
    assert (advice.cost, set(advice.train.values)) == (0, {"t2"})


def test_of_two_updates_for_a_trip_the_later_counts(line, state):
    updates = trip("t2", schedule_relationship="CANCELED"), trip("t2", late(300, stop_id="A"))
    with pytest.warns(InputWarning, match="several updates"):
        advice = advise(line, state("8:05", *updates))
    assert (advice.matched, ends(advice, "t2")) == (1, "8:49")


@pytest.mark.parametrize("dated", [{}, {"start_date": "20260204"}])
def test_after_midnight_tomorrows_trips_are_left_out(line, state, dated):
    tomorrow = [trip(name, schedule_relationship="CANCELED", **dated) for name in ("t1", "t2")]
    advice = advise(line, state("24:05", trip("night", late(900, stop_id="D")), *tomorrow))
    assert (advice.unmatched, advice.cancelled_trains, ends(advice, "night")) == (2, "", "24:29")


@pytest.mark.parametrize(
    ("now", "update", "cause"),
    [
        ("32:05", trip("t1", late(60, stop_id="A")), "--date 2026-02-04"),
        (f"{365 * 24 + 8}:05", trip("t1", late(60, stop_id="A")), "is of 2027-02-03"),
        ("8:05", trip("t1", late(60, stop_id="nowhere")), "stops that they do not have"),
        ("8:05", trip("", late(60, stop_id="A"), route_id="t"), "no trip_id"),
    ],
)
def test_a_feed_of_no_use_is_refused_with_the_cause(line, state, now, update, cause):
    with pytest.raises(InputError, match=cause):
        advise(line, state(now, update))


def test_lost_updates_never_read_as_all_on_time(line, state):
    printed = railmpc("advise", line, "--state", state("8:05", trip("t1", late(0, stop_id="B1")), trip("ghost")))
    assert "on time" not in printed.out and "reports are missing" in printed.out


def test_an_assigned_platform_is_taken_and_a_new_one_is_published(line, state, published):
    assigned = STANDS | {"stop_time_properties": {"assigned_stop_id": "B2"}}
    advice = advise(line, state("8:20", trip("t1", assigned)))
    assert advice.departure_platform.values[advice.origin == "B"].tolist() == ["2", "1"]
    at = published("8:20", trip("t1", STANDS))["t2"].stop_time_update[0]
    assert (at.stop_sequence, at.HasField("stop_id"), at.stop_time_properties.assigned_stop_id) == (5, False, "B2")


def test_a_wait_that_only_the_network_has_is_neither_late_nor_early(line, state, published):
    on_time = trip("waits", late(0, stop_id="B1"), late(0, stop_id="C"))
    advice = advise(line, state("10:02", on_time))
    assert (advice.cost, advice.arrival.values[1] < 10 * 3600 + 17 * 60) == (0, True)
    assert not published("10:02", on_time)


def test_what_is_deleted_or_skipped_stays_so(published):
    skips = ({"stop_id": stop, "schedule_relationship": "SKIPPED"} for stop in ("B1", "D"))
    updates = published("8:05", trip("t1", schedule_relationship="DELETED"), trip("t2", *skips))
    assert updates["t1"].trip.schedule_relationship == updates["t1"].trip.DELETED
    assert [at.schedule_relationship == at.SKIPPED for at in updates["t2"].stop_time_update] == [0, 1, 0, 1]
    assert not updates["t2"].stop_time_update[2].HasField("departure")  # it ends at C


def test_times_go_forward_where_a_train_reverses(published):
    stops = published("11:05", trip("reverses", late(300, stop_sequence=5)))["reverses"].stop_time_update
    told = [(event.time, event.delay) for at in stops[:2] for event in (at.arrival, at.departure)]
    assert told == [(posix(time), 300) for time in ("11:15", "11:15", "11:19", "11:19")]


def test_a_trip_by_frequency_keeps_its_own_start_and_is_unscheduled(published):
    at = {"stop_id": "B1", "arrival": {"time": posix("14:35")}}
    (update,) = published("14:25", trip("often", at, start_time="14:22:00")).values()
    assert (update.trip.start_time, update.trip.schedule_relationship) == ("14:22:00", update.trip.UNSCHEDULED)
    last = update.stop_time_update[-1]
    assert (last.schedule_relationship, last.arrival.time) == (last.UNSCHEDULED, posix("14:45"))
