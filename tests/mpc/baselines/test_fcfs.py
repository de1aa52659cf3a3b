import numpy as np
import pytest
from railways import railway, random_extras, random_network
from real_railways import real_network
from simulations import trace

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.graph.window import build_window
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.description import Connection, Platform, Station, Track
from railmpc.mpc import FCFS
from railmpc.mpc.baselines.fcfs import serve_in_turn
from railmpc.simulator import Closure, Weibull, simulate, verify


def departures(network, controller, *delays):
    log = simulate(network, controller, Delays(tuple(Delay(*row) for row in delays)), strict=True)
    assert verify(log) == []
    names = zip(log.train.values, log.origin.values, strict=True)
    return dict(zip(names, log.departure.values[0] / 60, strict=True))


@pytest.mark.parametrize(("lost_min", "first", "second"), [(4, 14, 17), (5, 15, 18), (6, 18, 15), (20, 30, 15)])
def test_the_train_that_is_ready_first_goes_first_and_at_a_tie_the_one_due_first(lost_min, first, second):
    network = railway("First: A 0, B 10, C 20\nSecond: B 15, C 25")
    left = departures(network, FCFS(), ("First", "A", "run", lost_min * 60))
    assert (left["First", "B"], left["Second", "B"]) == (first, second)


@pytest.mark.parametrize(("lost_min", "fast", "slow"), [(6, 16, 19), (14, 24, 27), (15, 38, 15)])
def test_a_slow_train_goes_first_only_if_that_makes_the_shorter_wait(lost_min, fast, slow):
    # Behind Slow, Fast reaches C at 0:48. Ahead of it, Fast holds Slow up until three minutes after it has left.
    network = railway("Fast: A 0, B 10, C 20\nSlow: B 15, C 45")
    log = simulate(network, FCFS(), Delays((Delay("Fast", "A", "departure", lost_min * 60),)), strict=True)
    assert (trace(log)["Fast B"][1] - 10, trace(log)["Slow B"][0]) == (fast, slow)


def test_a_ready_train_does_not_wait_behind_one_that_is_stuck_at_the_platform():
    network = railway("Slow: A 0, B 10\nFast: A 6, B 14")
    left = departures(network, FCFS(), ("Slow", "A", "departure", 600))
    assert left == {("Slow", "A"): 10, ("Fast", "A"): 6}


@pytest.mark.parametrize(("wait_s", "lost_s", "leaves"), [(180, 240, 16), (180, 241, 13), (600, 600, 22), (0, 61, 13)])
def test_a_transfer_waits_as_long_as_the_setting_says(wait_s, lost_s, leaves):
    # The transfer has a minute to spare, and the feeder's delay is over before the other train is due.
    transfer = Connection("B", "Feeder", "Onward", 120, break_cost_s=600)
    network = railway("Feeder: A 0, B 10\nOnward: B 13, C 20", connections=(transfer,))
    left = departures(network, FCFS(transfer_wait_s=wait_s), ("Feeder", "A", "departure", lost_s))
    assert left["Onward", "B"] == leaves


def test_opposing_trains_never_meet_at_a_halt_on_single_track():
    network = railway(
        "Up: Z 0, A 10, H 15, B 20\nDown: B 22, H 27, A 32",
        tracks=(Track("A", "H", single=True), Track("H", "B", single=True)),
        stations=(Station("H", kind="halt"),),
    )
    # Up reaches A a minute after Down has entered, and waits there for the whole stretch.
    left = departures(network, FCFS(), ("Up", "Z", "run", 13 * 60))
    assert (left["Down", "B"], left["Up", "A"]) == (22, 33)


def test_the_first_comer_waits_where_serving_it_would_deadlock():
    # Down may not leave before Up has come in, because it turns from it. Up is late, so Down is first at the track.
    network = railway(
        "Up: Z 0, A 10, B 20\nOther: Y 0, B 5\nDown: B 25, A 35",
        tracks=(Track("A", "B", single=True),),
        connections=(Connection("B", "Up", "Down", 120, "turn"),),
    )
    left = departures(network, FCFS(), ("Up", "Z", "run", 30 * 60))
    assert (left["Up", "A"], left["Down", "B"]) == (40, 52)


def test_a_train_does_not_go_first_to_a_platform_that_it_may_only_take_second():
    # Second stays at B until past the horizon, so it keeps its turn there. Only the arrivals show the deadlock.
    network = railway("First: Z 0, A 5, B/1 15 16, C 26\nSecond: A 8, B/1 18 200, C 210")
    left = departures(network, FCFS(), ("First", "Z", "run", 600))
    assert (left["First", "A"], left["Second", "A"]) == (15, 18)


def by_the_definition(window, wait_s):
    """Settle the earliest conflict, propagate from scratch, and repeat. `None` if that deadlocks."""
    problem, choice = window.problem, window.problem.forced.copy()
    while (times := problem.propagate(choice)) is not None:
        conflicts = []
        for decision in np.flatnonzero(choice < 0):
            sides = [np.flatnonzero(problem.literal == 2 * decision + side) for side in (0, 1)]
            needed = [times[problem.source[arcs]] + problem.length[arcs] for arcs in sides]
            if any(len(arcs) and (need <= times[problem.target[arcs]]).all() for arcs, need in zip(sides, needed)):  # noqa: B905
                continue
            second, first = ((times + window.scheduled)[problem.target[arcs]].min(initial=10**9) for arcs in sides)
            waits = [
                (need - times[problem.target[arcs]]).max(initial=0) for arcs, need in zip(sides, needed, strict=True)
            ]
            is_order = len(sides[1]) > 0
            side = second < first and waits[1] < waits[0] if is_order else needed[0][0] > wait_s
            conflicts.append((min(first, second), is_order, decision, side))
        if not conflicts:
            return times
        *_, decision, side = min(conflicts)
        choice[decision] = side
    return None


def test_the_compiled_pass_equals_the_plain_definition_and_is_always_safe():
    compared = 0
    for seed in range(60):
        network = random_network(seed, trains=6)
        runs = network.runs.between(0, 3600)
        window = build_window(network, runs, random_extras(seed, len(runs), most_s=1500))
        choice, times = serve_in_turn(window, 180)
        assert (window.check(window.orders(choice, times)) == times).all()
        if (expected := by_the_definition(window, 180)) is not None:
            assert (times == expected).all(), seed
            compared += 1
    assert compared > 40


def test_it_keeps_every_rule_and_never_falls_back_under_long_delays_on_random_networks():
    heavy = [
        Weibull(scale_s=900, cutoff_s=5400, share=0.3, kind=kind) for kind in ("run", "dwell", "headway", "transfer")
    ]
    for seed in range(8):
        log = simulate(random_network(seed, trains=6), FCFS(step_s=180), heavy, hours=2, seed=seed, strict=True)
        assert verify(log) == [], seed


@pytest.mark.parametrize(
    ("prices", "platform", "cost"), [((90, 30), "3", 30), ((90, None), "2", 90), ((999, None), "1", 360)]
)
def test_a_train_that_would_wait_takes_the_cheapest_platform_that_is_worth_its_price(prices, platform, cost):
    # First leaves platform 1 at 0:20, so Second could arrive there at 0:21, six minutes late.
    platforms = tuple(Platform("B", name, change_cost_s=price) for name, price in zip("23", prices, strict=True))
    network = railway("First: A 0, B/1 10 12, C 22\nSecond: A 5, B/1 15", platforms=platforms)
    log = simulate(network, FCFS(), None, incidents=Closure("B", "C", start_s=0, duration_s=1200), strict=True)
    assert verify(log) == []
    assert (log.arrival_platform.values[0, 1], log.cost) == (platform, 2 * 480 + cost)


def test_a_train_passes_a_closed_side_on_the_other_and_none_is_cancelled():
    network = railway(
        "Up: A 10, B 20\nDown: B 5, A 15", tracks=(Track("A", "B", wrong_way_cost_s=100),), cancel_cost_s=1
    )
    log = simulate(network, FCFS(), None, incidents=Closure("A", "B", both_ways=False, start_s=0, duration_s=7200))
    assert verify(log) == []
    assert (trace(log)["Up A"], log.wrong_way.sum(), log.cost) == ((16, 26), 1, 2 * 360 + 100)


def test_a_train_never_takes_a_side_that_has_no_price_for_one_of_its_runs():
    # Up cannot change sides at the halt, and only the first section may be worked the wrong way. So it waits.
    # The window does offer that side, for a plan that would cancel the second run.
    network = railway(
        "Up: A 10, H 15, B 20\nDown: B 45, H 50, A 55",
        tracks=(Track("A", "H", wrong_way_cost_s=100),),
        stations=(Station("H", kind="halt", turn_s=300),),
        cancel_cost_s=9000,
    )
    closed = Closure("A", "H", both_ways=False, start_s=0, duration_s=1800)
    log = simulate(network, FCFS(), None, incidents=closed, strict=True)
    assert verify(log) == []
    assert (trace(log)["Up A"], log.wrong_way.sum()) == ((30, 35), 0)


@pytest.mark.parametrize("seed", range(6))
def test_it_keeps_every_rule_and_cancels_nothing_with_platforms_and_other_tracks(seed):
    heavy = [Weibull(scale_s=600, cutoff_s=2400, share=0.3, kind=kind) for kind in ("run", "dwell")]
    log = simulate(real_network(seed, trains=5), FCFS(step_s=180), heavy, hours=1, seed=seed, strict=True)
    assert verify(log) == [] and not log.cancelled.sum()


def test_an_undisturbed_timetable_is_left_alone():
    log = simulate(load_network(), FCFS(step_s=300), None, strict=True)
    assert (log.cost, log.sizes["order"]) == (0, 0)


def test_trains_that_queue_at_a_closure_leave_in_timetable_order():
    network = railway("One: A 0, B 10\nTwo: A 5, B 15\nThree: A 10, B 20")
    log = simulate(network, FCFS(), None, incidents=Closure("A", "B", start_s=0, duration_s=1200), strict=True)
    assert (log.departure.values[0] / 60).tolist() == [20, 23, 26]


@pytest.mark.parametrize("wait_s", [-1, "3 min", None])
def test_an_impossible_wait_is_refused(wait_s):
    with pytest.raises(InputError, match="transfer_wait_s"):
        FCFS(transfer_wait_s=wait_s)
