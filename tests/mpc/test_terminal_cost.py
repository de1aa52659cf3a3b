import numpy as np
import pytest
from railways import railway, random_network
from real_railways import real_network
from simulations import Scripted, trace

from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.description import Connection
from railmpc.mpc import MPC, Hindsight
from railmpc.simulator import Weibull, simulate, verify

MODELS = ("auto", "explicit", "implicit")


def late(train, station, minutes):
    return Delays((Delay(train, station, "run", 60 * minutes),))


@pytest.mark.parametrize("model", MODELS)
def test_a_train_with_far_to_go_is_not_held_for_one_that_soon_ends(model):
    # Both are ready at B at 0:14, and the second to leave waits 3 min. Within the horizon that costs Long two events
    # and Short four. But Long has eight more beyond it, so Short must wait: 4 × 3 min, on top of its own 5 × 4 min.
    network = railway("Short: A 0, B 10, C 20, Z 25\nLong: B 14, C 24, D 60, E 70, F 80, G 90")
    log = simulate(network, MPC(model, horizon_s=600), late("Short", "A", 4), strict=True)
    assert trace(log)["Long B"] == (14, 24)
    assert log.cost == 60 * (5 * 4 + 4 * 3) == simulate(network, Hindsight(), late("Short", "A", 4)).cost
    assert set(log.status.values) == {"optimal"}


@pytest.mark.parametrize(("turn_min", "later_min"), [(10, 4 * 8), (7, 2 * 8 + 2 * 5), (1, 2 * 8)])
def test_the_later_cost_follows_the_vehicle_through_its_turn_and_counts_the_slack(turn_min, later_min):
    # At 0:19 Out has just reached B, 8 min late. Its run from C and the return are due beyond the horizon.
    turn = Connection("D", "Out", "Back", 60 * turn_min, "turn")
    network = railway("Out: A 0, B 10, C 30, D 40\nBack: D 50, C 60\nOther: X 20, Y 25", connections=(turn,))
    log = simulate(network, MPC(horizon_s=300), late("Out", "A", 8), strict=True)
    step = log.isel(step=list(log.step_time.values).index(19 * 60))
    assert (step.plan_cost, step.plan_bound, step.plan_later_cost) == (8 * 60, 8 * 60, 60 * later_min)


def test_the_later_cost_leaves_out_the_grace_time():
    network = railway("Out: A 0, B 10, C 30, D 40\nOther: X 20, Y 25", grace_s=180)
    log = simulate(network, MPC(horizon_s=300), late("Out", "A", 8), strict=True)
    assert log.plan_later_cost.values[log.step_time.values == 19 * 60] == 2 * 5 * 60


def test_nothing_lies_beyond_a_horizon_that_holds_the_whole_simulation():
    log = simulate(random_network(1, periodic=True), MPC(step_s=600), Weibull(share=0.5), hours=1, strict=True)
    assert log.plan_cost.max() > 0 and not log.plan_later_cost.any()


def test_a_vehicle_that_never_wins_time_back_is_followed_for_six_hours():
    turns = (Connection("B", "Out", "Back", 600, "turn"), Connection("A", "Back", "Out", 600, "turn"))
    network = railway("Out: A 0, B 20\nBack: B 30, A 50", connections=turns, period_s=3600)
    log = simulate(network, MPC(horizon_s=600), late("Out", "A", 5), hours=2, strict=True)
    # At 0:26 the run from B is in sight. Twelve more depart in the six hours after its arrival.
    assert log.plan_later_cost.values[log.step_time.values == 26 * 60] == 12 * 2 * 300


@pytest.mark.parametrize("seed", range(8))
def test_the_three_models_prove_the_same_sum_at_each_step(seed):
    network = real_network(seed) if seed % 4 == 3 else random_network(seed, trains=6, periodic=True)
    watcher = Scripted(step_s=600, horizon_s=900)
    assert verify(simulate(network, watcher, Weibull(share=0.4), hours=1.5, seed=seed)) == []
    for seen in watcher.seen.values():
        accounts = [MPC(model, horizon_s=900).decide(seen).account for model in MODELS]
        assert {account.status for account in accounts} == {"optimal"}
        assert np.ptp([account.cost + account.later_cost for account in accounts]) < 1e-6
