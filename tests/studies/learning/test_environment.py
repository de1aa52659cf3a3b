"""The Gymnasium environment, and its policies as controllers."""

import numpy as np
import pytest
from railways import railway
from simulations import events, extras_for

from railmpc.models import InputError
from railmpc.simulator import Reports, Weibull, simulate, verify
from railmpc.studies import PolicyController, compare, dispatch_env

check_env = pytest.importorskip("gymnasium.utils.env_checker").check_env
LINE = railway("Slow: A 0, B 10 12, C 22 \n Fast: A 5, B 15 17, C 27", headway_s=120, min_dwell_s=120)
ROUGH = Weibull(share=0.4)


def episode(env, policy, seed=0):
    (features, info), rewards, over = env.reset(seed=seed), [], False
    while not over:
        action = policy(features) if info["action_mask"][1] else 0
        features, reward, over, _, info = env.step(action)
        rewards.append(reward)
    return rewards


def greedy(features):
    return features[-1] > 0


@pytest.mark.filterwarnings("error")
def test_it_passes_the_checker_of_gymnasium():
    check_env(dispatch_env("dutch-intercity", ROUGH, hours=0.25))


def test_one_conflict_on_paper():
    env = dispatch_env(LINE, extras_for(LINE, dwell={"Slow B": 9}))
    features, info = env.reset(seed=0)
    # At 0:16 Slow has stood for 4 min. If it left now, Fast would wait 1 min, and if Fast went first, Slow 3 min.
    assert str(info["conflict"]) == "0:16 Fast waits 1 min for Slow on B–C"
    assert dict(zip(env.unwrapped.features, features, strict=True)) == {
        "wait": 1,
        "flipped_wait": 3,
        "ahead_delay": 4,
        "behind_delay": 0,
        "ahead_standing": 4,
        "ahead_runs_left": 1,
        "behind_runs_left": 1,
        "is_transfer": 0,
        "price": 0,
        "saving": 2 * 1 - 2 * 3,
    }
    assert sum(episode(env, lambda _: 0)) == -(9 + 9 + 6 + 6)
    assert sum(episode(env, lambda features: features[1] == 3)) == -(9 + 9)


@pytest.mark.parametrize("reports", [None, Reports(120, 30)])
def test_random_actions_are_never_refused_and_the_rewards_add_up_to_the_cost(reports):
    env, rng = (
        dispatch_env("valley-line", Weibull(share=0.5, scale_s=600, cutoff_s=1500), hours=1.5, reports=reports),
        np.random.default_rng(0),
    )
    rewards = episode(env, lambda _: rng.integers(2))
    log = env.unwrapped.log()
    assert log.sizes["order"] and verify(log) == [] and sum(rewards) == pytest.approx(-log.cost / 60)


def test_a_policy_does_the_same_as_a_controller():
    env, settings = dispatch_env(disturbances=ROUGH, hours=0.5), {"disturbances": ROUGH, "hours": 0.5}
    episode(env, greedy, seed=1)
    log = simulate("dutch-intercity", PolicyController(greedy), seed=1, strict=True, **settings)
    assert log.sizes["order"] and np.array_equal(events(log), events(env.unwrapped.log()))
    study = compare(LINE, [PolicyController(greedy), "timetable"], ROUGH, seeds=1, workers=1, progress=False)
    assert not study.fallbacks.any()


def test_a_day_without_a_conflict_is_one_step_and_misuse_is_refused():
    env = dispatch_env(LINE, extras_for(LINE, run={"Fast B": 2}))
    with pytest.raises(InputError, match="call reset"):
        env.step(0)
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [1, 0]
    with pytest.raises(InputError, match="an action is 0"):
        env.step(2)
    assert env.step(0)[1:3] == (-2, True)
    with pytest.raises(InputError, match="call reset"):
        env.step(0)
