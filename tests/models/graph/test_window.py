"""Windows, and the check of a controller's orders."""

from dataclasses import replace

import numpy as np
import pytest
from railways import railway
from real_railways import real_network

from railmpc.models import Extras, InputError, Observation, Orders, load_network
from railmpc.models.clock import clock, minutes
from railmpc.models.graph.arcs import decisions_and_arcs
from railmpc.models.graph.layout import Layout
from railmpc.models.graph.orders import complete_orders
from railmpc.models.graph.pairs import FIXED
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.window import build_window, window_of
from railmpc.models.railway.description import Connection, Station, Track
from railmpc.models.railway.rules import TRANSFER
from railmpc.models.railway.span import span

TWO_TRAINS = "X: A 0, B 10, C 20\nY: A 5, B 15, C 25"  # serials: X 0 and 2, Y 1 and 3
HALT = (Station("B", kind="halt"),)


def test_the_bundled_network_has_its_published_size():
    network = load_network("dutch-intercity")
    window = build_window(network, span(network))
    free = window.problem.forced == OPEN
    assert (len(window.runs), (free & (window.kind != TRANSFER)).sum()) == (360, 621)
    assert not window.problem.propagate(window.problem.in_force).any()


def test_a_stretch_through_a_halt_is_one_decision():
    assert len(build_window(railway(TWO_TRAINS), range(4)).kind) == 2
    window = build_window(railway(TWO_TRAINS, stations=HALT), range(4))
    assert (list(window.first), list(window.second)) == ([0], [1])
    # Y first holds X until 0:08.
    assert list(window.check(Orders([1, 0, 3, 2]))) == [480, 480, 0, 0, 480, 480, 0, 0]
    with pytest.raises(InputError, match="Y on B–C cannot go before X on B–C: trains cannot change order at a halt"):
        window.check(Orders([0, 1, 3, 2]))


def test_a_stretch_is_locked_once_entered_and_while_it_passes_the_horizon():
    network = railway("X: A 0, B 10, C 20, D 30\nY: A 5, B 15, C 25, D 35", stations=(*HALT, Station("C", kind="halt")))
    assert list(build_window(network, range(2, 6)).problem.forced) == [0]
    assert list(build_window(network, range(4)).problem.forced) == [OPEN]
    seen = replace(Observation.before(network, range(4)), simulated=range(6))
    with pytest.raises(InputError, match="reaches past the horizon"):
        window_of(seen).check(Orders([1, 0, 3, 2]))


def test_orders_that_deadlock_on_single_track_name_the_trains():
    network = railway(
        "X: A 0, B 10, C 20\nY: C 0, B 9 12, A 22", tracks=(Track("A", "B", single=True), Track("B", "C", single=True))
    )
    with pytest.raises(InputError, match=r"wait for each other for ever: .*X on A–B"):
        build_window(network, range(4)).check(Orders([3, 2, 0, 1]))


def test_only_a_priced_transfer_can_be_broken():
    network = railway("X: A 0, B 10\nY: B 15, C 25", connections=(Connection("B", "X", "Y", 180),))
    with pytest.raises(InputError, match="X on A–B has no transfer to Y on B–C that can be broken"):
        build_window(network, range(2)).check(Orders([0, 1], frozenset({(0, 1)})))


def test_a_timetable_that_overtakes_at_a_halt_is_refused():
    with pytest.raises(InputError, match="X and Y change order before B–C"):
        build_window(railway("X: A 0, B 10 20, C 30\nY: A 5, B 15, C 25", stations=HALT), range(4))


def test_runs_left_out_follow_in_their_old_order():
    seen = Observation.before(railway(TWO_TRAINS), range(4))
    assert list(complete_orders(Orders([3, 1]), seen).sequence) == [3, 1, 0, 2]
    assert list(complete_orders(Orders([]), seen).sequence) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([0, 1], "Orders or None, not list"),
        (Orders([0, 0]), "run 0 more than once"),
        (Orders([4]), "observed runs are 0 to 3"),
        (Orders(np.array([0.5])), "whole numbers"),
        (Orders([0], {1}), "pairs of serials"),
    ],
)
def test_malformed_orders_are_refused(answer, message):
    with pytest.raises(InputError, match=message):
        complete_orders(answer, Observation.before(railway(TWO_TRAINS), range(4)))


def test_times_as_people_read_them():
    assert [clock(29100), clock(90030), clock(-60), minutes(270), minutes(600)] == [
        "8:05",
        "25:00:30",
        "-0:01",
        "4.5 min",
        "10 min",
    ]


@pytest.mark.parametrize("headway", [[0, -1, 0, 0], [0, 0.9, 0, 0], [0, np.nan, 0, 0], [0, 60]])
def test_extras_must_be_whole_seconds_for_each_run_and_not_negative(headway):
    with pytest.raises(InputError, match="whole seconds, 0 or more"):
        build_window(railway(TWO_TRAINS), range(4), Extras.none(4)._replace(headway=np.array(headway)))


@pytest.mark.parametrize("seed", range(20))
def test_the_arcs_of_each_order_are_the_waits_that_the_rules_state(seed):
    network = real_network(seed)
    seen = Observation.before(network, span(network))
    layout, stated = Layout(seen), set()
    _, arcs = decisions_and_arcs(seen, layout.events, layout.uses, layout.pairs, layout.stretches, 0)
    for pair, (ahead, behind, decision) in enumerate(np.transpose(layout.pairs).tolist()):
        if ahead == behind:
            continue
        both = [(ahead, behind, 2 * decision), (behind, ahead, 2 * decision + 1)]
        for first, second, literal in [(ahead, behind, FIXED)] if decision == FIXED else both:
            waits = network.rules.waits(layout.uses, np.array([first]), np.array([second]))
            stated |= {(*wait, literal, pair) for wait in np.transpose(waits[1:]).tolist()}
    written = np.transpose((arcs.source, arcs.target, arcs.min_s, arcs.literal, arcs.pair))[arcs.pair >= 0]
    assert sorted(map(tuple, written.tolist())) == sorted(stated)


def test_the_lateness_of_too_few_times_is_refused():
    problem = build_window(railway(TWO_TRAINS), range(4)).problem
    with pytest.raises(ValueError, match="6 times for 8 events"):
        problem.lateness(np.zeros(6, np.int64))
