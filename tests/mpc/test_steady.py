"""A price on changing orders, against enumeration, and holds, against cases worked out on paper."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from closed_line import platform_line
from railways import railway, random_extras, random_network
from real_railways import real_network
from simulations import extras_for, serial, trace

from railmpc.models import DecisionKind, InputError, Observation, window_of
from railmpc.models.graph.propagation import OPEN
from railmpc.models.railway.description import Track
from railmpc.mpc import MPC
from railmpc.simulator import Closure, SpeedRestriction, Weibull, simulate, trace_delay, verify

LINE = railway("Slow: A 0, B 10 12, C 22 \n Fast: A 5, B 13 15, C 25", headway_s=120)
QUEUE = railway("One: A/1 0, B/1 5 6, C/1 11 \n Two: A/1 10, B/1 15 16, C/1 21")


def after_other_orders(network, seed):
    """An observation with delays, while the orders in force are the best for quite different ones."""
    runs = network.runs.between(0, 1500)
    earlier = MPC().decide(Observation.before(network, runs, random_extras(seed + 1000, len(runs), 900, 0.4)))
    return replace(Observation.before(network, runs, random_extras(seed, len(runs))), orders=earlier)


def with_changes(window, choice, price_s):
    """The cost of a choice with the price of its changes, which are counted on the orders themselves."""
    problem, old = window.problem, window.layout.observation.orders
    if (times := problem.propagate(choice)) is None:
        return np.inf
    new, (was, now) = window.orders(choice, times), map(problem.binding, (problem.in_force, choice))
    changes = ((was != now) & (was != OPEN) & (now != OPEN) & (window.kind != DecisionKind.OPTION)).sum()
    if window.layout.options:
        before, after = (
            set(zip(uses.choice, uses.option, strict=True)) for uses in map(window.layout.routes_taken, (old, new))
        )
        legs = (
            run + window.network.rules.legs.first[run % len(window.network.runs)]
            for run in old.cancelled ^ new.cancelled
        )
        changes += len(after - before) + len(set(legs)) + len(old.vehicles.items() ^ new.vehicles.items())
    return problem.lateness(times) + problem.price[now == 1].sum() + price_s * changes


@pytest.mark.parametrize("make", [random_network, lambda seed: real_network(seed, trains=2, stations=4)])
def test_every_model_finds_the_optimum_of_enumeration_with_the_price_of_changes(make):
    tried = kept = taken_back = 0
    for seed in range(90):
        seen = after_other_orders(make(seed), seed)
        window, price_s = window_of(seen), [60, 300, 1500][seed % 3]
        free, in_force = np.flatnonzero(window.problem.forced == OPEN), window.problem.in_force
        if len(free) > 9 or not in_force[free].any():
            continue
        choices = np.tile(in_force, (2 ** len(free), 1))
        choices[:, free] = list(product((0, 1), repeat=len(free)))
        best = min(with_changes(window, choice, price_s) for choice in choices)
        for model in ("auto", "explicit", "implicit"):
            orders = MPC(model, change_cost_s=price_s).decide(seen)
            assert orders.account.status == "optimal" and orders.account.bound == orders.account.cost
            assert with_changes(window, window.choice(orders), price_s) == pytest.approx(best), (seed, model)
            assert orders.account.cost + orders.account.change_cost == pytest.approx(best), (seed, model)
        tried += 1
        taken_back += (window.choice(orders) < in_force).any()
        kept += MPC().decide(seen).account.cost < orders.account.cost
    assert tried >= 10 and kept >= 2 and taken_back >= 2


@pytest.mark.parametrize(("price_s", "overtakes"), [(839, True), (841, False)])
def test_an_order_is_changed_only_if_it_saves_more_than_its_price(price_s, overtakes):
    # Slow leaves B at 20 either way. Behind it Fast is 7 min late at two events, which is 840 s.
    seen = Observation.before(LINE, range(4), extras_for(LINE, dwell={"Slow B": 9}))
    orders = MPC(change_cost_s=price_s).decide(seen)
    order = list(orders.sequence)
    assert (order.index(serial(LINE, "Fast", "B")) < order.index(serial(LINE, "Slow", "B"))) == overtakes
    assert (orders.account.cost, orders.account.change_cost) == ((960, price_s) if overtakes else (1800, 0))


def test_a_train_waits_at_its_station_and_not_on_the_line():
    # One stands at B until 0:40, and its platform is free a minute later. Two may lose 4 min on its run of 5.
    closure = Closure("B", "C", start_s=300, duration_s=2100)
    assert trace(simulate(QUEUE, MPC(), None, incidents=closure))["Two A"] == (10, 41)
    log = simulate(QUEUE, MPC(max_stand_s=240), None, incidents=closure, strict=True)
    assert trace(log)["Two A"] == (32, 41) and verify(log) == []
    assert log.order_kind.values.tolist() == ["hold"] and log.order_until.item() == 32 * 60
    assert (log.instruction_time.item(), log.instruction_text.item()) == (600, "hold Two until 0:32")
    assert set(trace_delay(log).cause_kind) == {"closure"}


def test_a_train_that_is_slow_by_itself_is_not_held():
    restriction = SpeedRestriction("A", "B", start_s=0, duration_s=3600, extra_s=420)
    assert simulate(QUEUE, MPC(max_stand_s=240), None, incidents=restriction).instructions == 0


def test_steady_orders_stand_behind_a_closure_and_keep_trains_off_the_line():
    network = platform_line(tracks=(Track("B", "C", wrong_way_cost_s=60),))
    log = simulate(network, "mpc-steady", None, hours=3, incidents=Closure("B", "C", start_s=1800, duration_s=3600))
    assert log.instructions > 0 == log.reversals == log.fallbacks and verify(log) == []
    assert (log.arrival_delay - log.departure_delay).max() <= 240


@pytest.mark.parametrize("seed", range(6))
def test_any_day_with_holds_keeps_the_rules(seed):
    controller = MPC(step_s=120, change_cost_s=120, max_stand_s=30)
    log = simulate(real_network(seed, trains=5), controller, Weibull(share=0.4), hours=1, seed=seed, strict=True)
    assert verify(log) == [] and set(log.status.values) == {"optimal"}


@pytest.mark.parametrize("setting", [{"change_cost_s": -1}, {"change_cost_s": "a"}, {"max_stand_s": -5}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        MPC(**setting)
