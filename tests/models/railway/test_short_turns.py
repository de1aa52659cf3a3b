"""Further stations for short turns, and the hint that a closure needs one."""

import pytest
from feeds import write_feed

from railmpc.models import InputError, import_gtfs
from railmpc.models.railway.incidents import Closure
from railmpc.models.railway.short_turns import missing_short_turns
from railmpc.mpc import MPC
from railmpc.simulator import simulate, verify

TRIPS = ("east r: A 8:00, B 8:15, C 8:30, D 8:45", "west r: D 8:00, C 8:15, B 8:30, A 8:45")
CLOSED = Closure("B", "C", start_s=7 * 3600, duration_s=4 * 3600)


@pytest.fixture
def network(tmp_path):
    return lambda **options: import_gtfs(write_feed(tmp_path, *TRIPS), **options).network


def test_trains_turn_short_at_the_stations_that_a_user_names(network):
    railway = network(turn_at=["Birch", "C"], platforms=False)
    log = simulate(railway, MPC(), None, incidents=CLOSED)
    assert (log.cost, verify(log)) == (2 * 3600, [])  # each train loses one stop, and takes the other's vehicle
    assert missing_short_turns(railway, [CLOSED]) == []
    with pytest.raises(InputError, match="did you mean 'Birch'"):
        network(turn_at=["Brich"])


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "cancel_cost_s in network.toml, or import the feed with --turn-at B --turn-at C"),
        ({"cancelling": True}, "stations.csv, or import the feed with --turn-at B --turn-at C"),
        ({"turn_at": ["B"]}, "with --turn-at C"),
    ],
)
def test_a_long_closure_far_from_any_short_turn_gets_a_hint(network, options, remedy):
    (hint,) = missing_short_turns(network(**options), [CLOSED])
    assert hint.endswith(remedy)


def test_there_is_no_hint_where_trains_wait_briefly_or_can_go_round(network):
    brief = Closure("B", "C", start_s=8 * 3600, duration_s=1200)
    one_side = Closure("B", "C", start_s=7 * 3600, duration_s=4 * 3600, both_ways=False)
    assert missing_short_turns(network(single_line_working=True), [brief, one_side]) == []
