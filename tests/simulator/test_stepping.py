"""A simulation that is stepped by hand, and its forks."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from railways import railway
from scipy import stats
from simulations import events, extras_for, first_goes, trace

from railmpc.models import InputError, Orders
from railmpc.mpc import FCFS
from railmpc.simulator import Closure, Disturbance, Hold, Simulation, Weibull, simulate, verify

SOAK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "soak.py"))
LINE = railway("Slow: A 0, B 10 12, C 22 \n Fast: A 5, B 15 17, C 27", headway_s=120, min_dwell_s=120)
STUCK = extras_for(LINE, dwell={"Slow B": 9})


def until(time, simulation):
    while simulation.observe().time < time:
        simulation.step(None)
    return simulation


def played_out(simulation):
    while simulation.observe() is not None:
        simulation.step(None)
    return simulation.log()


def test_each_step_gives_the_cost_that_fell_due():
    simulation = Simulation(LINE, STUCK, step_s=600)
    # Slow leaves B at 21, 9 min late, and Fast follows at 23, 6 min late. Then the day is played out.
    assert [simulation.step(None) for _ in range(3)] == [0, 0, 60 * (9 + 9 + 6 + 6)]
    assert simulation.observe() is None and simulation.log().cost == 1800
    with pytest.raises(InputError, match="the day is over"):
        simulation.step(None)


def test_stepping_by_hand_gives_the_log_of_simulate():
    simulation, cost = Simulation("valley-line", hours=1, seed=2), 0
    while (observation := simulation.observe()) is not None:
        assert simulation.observe() is observation
        cost += simulation.step(FCFS().decide(observation))
    log, whole = simulation.log(), simulate("valley-line", "fcfs", hours=1, seed=2)
    assert log.drop_vars("seconds").equals(whole.drop_vars("seconds")) and cost == whole.cost > 0


def test_unsafe_orders_leave_the_simulation_as_it_was():
    simulation = Simulation(LINE, STUCK)
    for orders in (Orders([99]), Orders([], {(0, 3)}), Orders([], prediction="soon"), "go"):
        with pytest.raises(InputError):
            simulation.step(orders)
    assert simulation.observe().time == 0 and simulation.log().sizes["step"] == 0
    assert trace(played_out(simulation)) == trace(played_out(Simulation(LINE, STUCK)))


def test_a_fork_has_the_same_future_and_leaves_its_parent_alone():
    parent = until(900, Simulation(LINE, STUCK))
    fork = parent.fork()
    fork.step(first_goes(LINE, "Fast B"))
    assert played_out(fork.fork()).cost == played_out(fork).cost == 60 * (9 + 9)
    assert played_out(parent).cost == 1800 and parent.log().sizes["order"] == 0


def test_two_days_with_the_same_past_give_the_same_fork():
    closure = Closure("A", "B", start_s=240, duration_s=900, announced_s=720)
    one = [Weibull(share=0.9, start_s=1000), STUCK], [closure]
    other = (
        [Weibull(share=0.9, start_s=1000), extras_for(LINE, dwell={"Slow B": 30}, run={"Fast B": 4})],
        [replace(closure, duration_s=2000), Hold("Fast", start_s=1000, duration_s=500)],
    )
    days = [Simulation(LINE, *day[:1], incidents=day[1], seed=seed) for seed, day in enumerate((one, other))]
    forks = [played_out(until(840, day).fork(seed=7)) for day in days]
    assert trace(forks[0]) == trace(forks[1]) and np.array_equal(forks[0].extra_run, forks[1].extra_run)
    # The given delay has no distribution, so it ends now. The closure ends as announced.
    assert trace(forks[0])["Slow B"][0] == 14 and trace(forks[0])["Fast A"][0] == 16
    assert trace(played_out(days[0])) != trace(played_out(days[1]))


def test_the_rest_of_a_disturbance_is_drawn_given_how_long_it_has_lasted():
    alone, spread = railway("IC: A 0, B 10"), Disturbance(stats.uniform(0, 1000), share=0.5, kind="departure")
    simulation = until(600, Simulation(alone, [spread, extras_for(alone, departure={"IC A": 20})], step_s=600))
    drawn = [simulation.fork(seed)._traffic.day.extras.departure[0] for seed in range(100)]
    assert stats.kstest(drawn, stats.uniform(600, 400).cdf).pvalue > 0.05


def test_a_fork_at_the_start_is_the_day_of_its_seed():
    fork = Simulation("valley-line", hours=1, seed=1).fork(seed=2)
    assert np.array_equal(events(played_out(fork)), events(simulate("valley-line", "timetable", hours=1, seed=2)))


def test_an_incident_that_began_unnoticed_ends_at_the_fork():
    closure = Closure("A", "B", start_s=0, duration_s=3000, known_from_s=2000)
    assert trace(played_out(until(600, Simulation(LINE, None, incidents=closure)).fork(seed=1)))["Slow A"][0] == 10


@pytest.mark.parametrize("day", [1, 7])
@pytest.mark.filterwarnings("ignore::railmpc.models.InputWarning")
def test_on_a_bad_day_forks_keep_the_past_and_the_log_so_far_verifies(day):
    network, settings = SOAK["bad_day"](day)
    simulation, controller = (
        Simulation(network, step_s=360, **settings),
        SOAK["Whimsical"](np.random.default_rng(1), 0, 0),
    )
    cost = 0
    for step in range(8):
        cost += simulation.step(controller.decide(simulation.observe()))
        seen, forked = simulation.observe(), simulation.fork(seed=step).observe()
        for name in ("departure", "arrival", "extras", "standing_s", "earliest_departure"):
            assert np.array_equal(getattr(seen, name), getattr(forked, name))
        log = simulation.log()
        assert log.partial and log.cost == cost and verify(log) == []
    assert verify(played_out(simulation.fork(seed=0))) == []
