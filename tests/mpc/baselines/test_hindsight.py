from dataclasses import replace
from itertools import count, islice, product

import numpy as np
import pytest
from railways import railway, random_extras, random_network

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.graph.window import build_window
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.span import span
from railmpc.mpc import FCFS, MPC, Hindsight, TimetableOrder
from railmpc.simulator import Closure, Hold, LongerHeadways, SpeedRestriction, Weibull, simulate, verify


class Follow:
    """Gives one set of orders at the start."""

    step_s, horizon_s = 3600, 86400

    def __init__(self, orders):
        self.orders = orders

    def decide(self, observation):
        orders, self.orders = self.orders, None
        return orders


def all_orders(network, extras):
    window = build_window(network, span(network), extras)
    free = np.flatnonzero(window.problem.forced < 0)
    for sides in product((0, 1), repeat=len(free)):
        choice = window.problem.forced.copy()
        choice[free] = sides
        if (times := window.problem.propagate(choice)) is not None:
            yield window.orders(choice, times)


def small_days():
    for seed in count():
        network = random_network(seed, trains=3, stations=4, periodic=False, spread_s=600)
        if 2 <= len(build_window(network, span(network)).kind) <= 3:
            yield seed, network, random_extras(seed, len(span(network)))


def random_incidents(seed, network):
    rng, runs = np.random.default_rng(seed), network.runs
    for _ in range(2):
        run = int(rng.integers(len(runs)))
        ends = runs.stations[runs.origin[run]], runs.stations[runs.destination[run]]
        when = {
            "start_s": max(0, int(runs.departure[run] + rng.integers(-300, 500))),
            "duration_s": int(rng.integers(60, 900)),
        }
        yield (
            Closure(*ends, **when),
            Hold(runs.train_of(run), **when),
            SpeedRestriction(*ends, extra_s=400, **when),
            LongerHeadways(*ends, extra_s=200, **when),
        )[rng.integers(4)]


def test_it_costs_what_the_best_of_all_orders_costs_in_the_simulator():
    for seed, network, extras in islice(small_days(), 3):
        best = min(
            simulate(network, Follow(orders), extras, strict=True).cost for orders in all_orders(network, extras)
        )
        log = simulate(network, Hindsight(), extras, strict=True)
        assert log.cost == log.bound == best, seed


def test_with_incidents_its_bound_is_below_the_best_of_all_orders_and_it_meets_it():
    for seed, network, extras in islice(small_days(), 10):
        day = {"disturbances": extras, "incidents": list(random_incidents(seed, network)), "strict": True}
        best = min(simulate(network, Follow(orders), **day).cost for orders in all_orders(network, extras))
        log = simulate(network, Hindsight(), **day)
        assert verify(log) == []
        assert log.bound == log.cost <= best, seed


def test_it_holds_a_train_for_a_restriction_that_is_about_to_end():
    restriction = SpeedRestriction("A", "B", start_s=0, duration_s=60, extra_s=600)
    log = simulate(railway("T: A 0, B 10", run_supplement=0), Hindsight(), None, incidents=restriction, strict=True)
    assert (log.cost, log.bound, log.departure.item(), verify(log)) == (60 + 60, 120, 60, [])


@pytest.mark.parametrize("start_s", [0, 1234])
def test_no_controller_beats_it_in_the_closed_loop(start_s):
    day = {"disturbances": [Weibull(share=0.3), Weibull(share=0.2, kind="dwell")], "hours": 1.5, "start_s": start_s}
    for seed in range(2):
        network = random_network(seed, trains=6, periodic=True)
        log = simulate(network, Hindsight(), seed=seed, strict=True, **day)
        assert log.cost == log.bound
        for rival in (TimetableOrder(), FCFS(), MPC(step_s=180)):
            assert simulate(network, rival, seed=seed, strict=True, **day).cost >= log.cost


def test_it_knows_of_a_hold_before_it_starts():
    network = railway("Slow: A 0, B 10\nFast: A 6, B 16", headway_s=180)
    hold = Hold("Slow", start_s=300, duration_s=1200)
    log = simulate(network, Hindsight(), None, incidents=hold, strict=True)
    # First: Slow arrives 20 min late, and Fast 17. Second: Slow leaves and arrives 25 min late.
    assert log.cost == log.bound == 37 * 60


def test_it_gets_a_train_through_before_a_closure():
    # Behind Late, Next would leave at 0:07 and miss the closure's start by a minute. Going first, it shuts Late out.
    network = railway("Late: A 0, B 10\nNext: A 5, B 15")
    network = replace(
        network, calls=tuple(replace(call, weight=3.0 if call.train == "Next" else 1.0) for call in network.calls)
    )
    late, closure = Delays((Delay("Late", "A", "departure", 240),)), Closure("A", "B", start_s=360, duration_s=1800)
    log = simulate(network, Hindsight(), late, incidents=closure, strict=True)
    assert log.cost == log.bound == 2 * 36 * 60
    assert log.uncontrolled_cost == 2 * (4 + 3 * 31) * 60


def test_out_of_time_it_still_gives_a_safe_plan_and_a_bound():
    network, heavy = load_network(), Weibull(share=0.3)
    log = simulate(network, Hindsight(time_limit_s=1e-9), heavy, hours=3, strict=True)
    assert verify(log) == []
    assert 0 < log.bound < log.cost <= log.uncontrolled_cost


def test_a_run_too_long_to_plan_at_once_is_refused():
    with pytest.raises(InputError, match="at most 47 hours"):
        simulate(load_network(), Hindsight(), hours=48)
