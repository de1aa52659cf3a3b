"""What an import keeps for passengers."""

import pytest
from feeds import TRANSFERS, checked_import, noted, write_feed

from railmpc.models.formats.network.columns import format_of
from railmpc.models.railway.description import stops

STOP_TIMES = """trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type
night,8:00:00,8:00:00,A,1,0,1
night,8:10:00,8:11:00,B,2,0,1
night,8:20:00,8:25:00,C1,3,1,1
night,8:30:00,8:31:00,D,4,1,0
night,8:40:00,8:40:00,E,5,1,0"""
TRIPS = ("night: A 8:00, E 8:40",)


def test_where_passengers_may_board_and_alight_is_kept(tmp_path):
    network = checked_import(write_feed(tmp_path, *TRIPS, stop_times=STOP_TIMES)).network
    assert stops(network) == [True, True, False, True, True]
    assert [call.station for call in network.calls if not call.board] == ["D"]
    assert [call.station for call in network.calls if not call.alight] == ["B"]


@pytest.mark.parametrize(("free_passing", "version"), [(True, 2), (False, 3)])
def test_a_passing_point_is_no_stop(tmp_path, free_passing, version):
    feed = write_feed(tmp_path, "local: A 8:00, B 8:10, C 8:20", "express: A 9:00, C 9:15")
    network = checked_import(feed, free_passing=free_passing).network
    assert (stops(network)[3:], format_of(network)) == ([True, False, True], version)


def test_a_station_takes_the_longest_of_its_change_times(tmp_path):
    rules = "C1,C2,,,,,2,240\nC2,C1,,,,,2,300\nB,B,,,,,2,0\nA,B,,,,,2,600\nD,D,l,l,,,2,900"
    trips = ("l1: A 8:00, B 8:10, C1 8:20, D 8:30", "l2: D 9:00, C2 9:10")
    imported = checked_import(write_feed(tmp_path, *trips, transfers=TRANSFERS + rules), names=True)
    times = {row.station: row.change_s for row in imported.network.stations}
    assert times == {"Ashby": None, "Birch": 0, "Corve": 300, "Dunmere": None}
    assert len(noted(imported, "no time for a whole station")) == 2


def test_without_platforms_the_format_is_1_and_the_summary_says_what_is_lost(tmp_path):
    feed = write_feed(tmp_path, *TRIPS, stop_times=STOP_TIMES, transfers=TRANSFERS + "B,B,,,,,2,60")
    imported = checked_import(feed, platforms=False)
    assert format_of(imported.network) == 1
    assert "may not board or alight" in imported.summary()
