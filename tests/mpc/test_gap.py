"""A gap ends a solve early, with a plan that is as close to the optimum as it says."""

import pytest
from railways import railway, random_extras

from railmpc.models import InputError, Observation
from railmpc.mpc import MPC, solve
from railmpc.mpc.search import auto


def crowded_line(trains):
    stops = [", ".join(f"S{stop} {3 * n + stop * (4 + n % 3)}" for stop in range(4)) for n in range(trains)]
    return railway("\n".join(f"T{n}: {calls}" for n, calls in enumerate(stops)))


@pytest.mark.parametrize("model", ["auto", "explicit", "implicit"])
def test_a_plan_is_proved_within_the_gap(model, monkeypatch):
    line, delays = crowded_line(4), [random_extras(seed, 12) for seed in range(4)]
    optima = [solve(line, extras).cost for extras in delays]
    monkeypatch.setattr(auto, "SEARCH_BUDGET", 1000)
    plans = [solve(line, extras, model=model, gap=0.3) for extras in delays]
    for plan, optimum in zip(plans, optima, strict=True):
        assert 0.7 * plan.cost <= plan.bound <= optimum <= plan.cost
        assert (plan.status == "optimal") == (plan.bound == plan.cost)
    assert "feasible" in [plan.status for plan in plans]


def test_a_step_ends_at_the_gap(monkeypatch):
    monkeypatch.setattr(auto, "SEARCH_BUDGET", 20_000)
    seen = Observation.before(crowded_line(6), range(18), random_extras(1, 18))
    proved, close = (MPC(gap=gap).decide(seen).account for gap in (0, 0.2))
    assert (proved.status, close.status) == ("optimal", "feasible")
    assert 0.8 * close.cost <= close.bound <= proved.cost <= close.cost


@pytest.mark.parametrize("gap", [-0.1, 1, 5, float("nan"), "0.05", True, None])
def test_a_gap_is_a_share(gap):
    with pytest.raises(InputError, match=r"such as 0\.05"):
        MPC(gap=gap)
