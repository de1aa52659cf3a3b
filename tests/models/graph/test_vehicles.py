"""Short turns and skipped round trips (rule 10), and how a window with many of them grows."""

from dataclasses import replace

import numpy as np
import pytest
from railways import railway
from raw_rules import Reading
from real_railways import real_network
from reference_model import Planned, cost_of, optimum
from simulations import Scripted, extras_for, serial, trace

from railmpc.models import Extras, InputError, Observation, Orders, window_of
from railmpc.models.railway.description import Connection, Station
from railmpc.mpc import MPC, solve
from railmpc.mpc.search import nearby, starting
from railmpc.simulator import Closure, simulate, verify


def shuttle(arrives_at="1"):
    """One vehicle makes One, Two, Three and Four. Guest is planned for B's platform 1 while the vehicle is away."""
    network = railway(
        f"One@S: A 0, B/{arrives_at} 10\nTwo@S: B/1 15, A 25\nThree@S: A 30, B/1 40\nFour@S: B/1 45, A 55\n"
        "Guest: C 20, B/1 30",
        stations=(Station("B", turn_s=120),),
        connections=tuple(
            Connection(*turn, 120, "turn")
            for turn in (("B", "One", "Two"), ("A", "Two", "Three"), ("B", "Three", "Four"))
        ),
    )
    prices = [600 if call.train in ("Two", "Three") and call.departure else None for call in network.calls]
    calls = tuple(replace(call, cancel_cost_s=price) for call, price in zip(network.calls, prices, strict=True))
    network = replace(network, calls=calls)
    one, two, three, four = (serial(network, *run.split()) for run in ("One A", "Two B", "Three A", "Four B"))
    return network, Orders([], cancelled={two, three}, vehicles={four: one})


@pytest.mark.parametrize("model", ["auto", "explicit", "implicit"])
def test_a_vehicle_skips_a_round_trip_that_would_lose_an_hour(model):
    network, skip = shuttle()
    plan = solve(network, extras_for(network, run={"Two B": 60}), model=model)
    # Two runs are cancelled. The vehicle keeps platform 1 until 45, so Guest comes in at 46 and not at 30.
    assert (plan.status, plan.cost) == ("optimal", 2 * 600 + 16 * 60)
    assert (plan.orders.cancelled, plan.orders.vehicles) == (skip.cancelled, skip.vehicles)


def test_mpc_skips_the_round_trip_through_a_closure():
    network, _ = shuttle()
    log = simulate(network, MPC(), None, incidents=[Closure("A", "B", start_s=660, duration_s=1980)], strict=True)
    assert verify(log) == [] and log.cost == 2 * 600 + 16 * 60


@pytest.mark.parametrize(("arrives_at", "guest_arrives"), [("1", 46), ("2", 30)])
def test_the_skipping_vehicle_waits_where_it_arrived(arrives_at, guest_arrives):
    network, skip = shuttle(arrives_at)
    log = simulate(network, Scripted({0: skip}), None, strict=True)
    assert verify(log) == [] and trace(log)["Guest C"][1] == guest_arrives
    assert log.departure_platform.values[0, serial(network, "Four", "B")] == arrives_at


def test_a_vehicle_that_has_left_its_platform_cannot_be_taken():
    network, skip = shuttle("1")
    assert verify(simulate(network, Scripted({720: skip}), None, strict=True)) == []
    network, skip = shuttle("2")
    with pytest.raises(InputError, match="cannot take the vehicle of One"):
        simulate(network, Scripted({720: skip}), None, strict=True)


def test_the_verifier_sees_a_vehicle_taken_from_a_train_whose_turn_is_made():
    network, skip = shuttle()
    (two, three), ((four, one),) = sorted(skip.cancelled), skip.vehicles.items()
    log = simulate(network, Scripted(), None)
    for name in ("departure", "arrival"):
        log[name].values[0, three] = np.nan
    log.cancelled.values[0, three], log.vehicle_from.values[0, four] = 1, one
    assert not log.cancelled.values[0, two]
    assert any("did not end early at B" in str(violation) for violation in verify(log))


def line(trains):
    """Trains in both directions, any of which can take the vehicle of any other at B."""
    ends = ["A", "C"]
    rows = (
        f"T{k}@L: {ends[k % 2]} {10 * k}, B/{k % 2} {10 * k + 3}, {ends[~k % 2]} {10 * k + 6}" for k in range(trains)
    )
    return railway("\n".join(rows), cancel_cost_s=600, stations=(Station("B", turn_s=60),))


def test_a_vehicle_is_taken_once():
    network = line(3)
    (giver, onward), (first, taker), (second, other) = (
        (serial(network, f"T{k}", "AC"[k % 2]), serial(network, f"T{k}", "B")) for k in range(3)
    )
    twice = Orders([], cancelled={onward, first, second}, vehicles={taker: giver, other: giver})
    with pytest.raises(InputError, match="the vehicle of T0 on A–B is taken twice"):
        simulate(network, Scripted({0: twice}), None, strict=True)


def test_a_window_grows_with_the_pairs_of_trains_and_no_faster():
    def size(trains):
        problem = window_of(Observation.before(line(trains), range(2 * trains))).problem
        return len(problem.source) + len(problem.guards.literals)

    assert size(40) < 4.2 * size(20)


@pytest.mark.parametrize("far_from_s", [None, 30])
def test_networks_that_turn_often_have_the_optimum_of_the_reference(monkeypatch, far_from_s):
    if far_from_s:  # as for a very large window, but so that plans often bring far decisions into conflict
        monkeypatch.setattr(starting, "MANY_DECISIONS", 0)
        monkeypatch.setattr(nearby, "FIRST_MARGIN_S", far_from_s)
    turned = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        network = real_network(seed, 5, 3, spread_s=2000, features=("platforms", "cancelling", "portions"))
        prices = (int(rng.choice([50, 200, 6000])) if call.departure else None for call in network.calls)
        calls = tuple(replace(call, line="L", cancel_cost_s=next(prices)) for call in network.calls)
        network = replace(network, calls=calls, stations=tuple(replace(row, turn_s=60) for row in network.stations))
        extras = Extras.none(len(Reading(network, 0, 3600).runs))
        extras.run[rng.random(len(extras.run)) < 0.25] = 2500
        plan, case = solve(network, extras, horizon_s=3600), (network, 0, 3600, extras)
        runs = [Planned(*(run[name] for name in Planned._fields)) for run in plan.runs]
        assert plan.status == "optimal" and plan.cost == optimum(*case).cost == cost_of(runs, *case), seed
        turned += bool(plan.orders.vehicles)
    assert turned >= 2
