"""The search on problems with guards, against trying every choice."""

import math
from dataclasses import replace

import numpy as np
import pytest
from crowded_problems import random_station
from raw_problems import as_problem, random_raw, raw_cost, raw_optimum

from railmpc.mpc import solve
from railmpc.mpc.limits import Stopwatch
from railmpc.mpc.planner import Planner
from railmpc.mpc.search import auto


def step(problem):
    """As in a closed loop, where OR-Tools does not come to the rescue."""
    return Planner("auto", None, None, None, nodes=100).plan(problem, Stopwatch())


def in_timetable_order(raw):
    problem = as_problem(raw)
    return replace(problem, in_force=np.zeros_like(problem.forced))


def test_the_search_alone_proves_the_optimum_of_random_guarded_problems():
    optima = []
    for seed in range(200):
        raw = random_raw(seed, switches=1 + seed % 4, events=4 + seed % 7)
        optima.append(raw_optimum(raw))
        account = step(as_problem(raw)).account
        assert (account.status, account.bound) == ("optimal" if optima[-1] < math.inf else "infeasible", optima[-1])
    assert 5 < optima.count(math.inf) < 100


def test_the_search_alone_chooses_platforms_and_cancels():
    switched = 0
    for seed in range(12):
        raw = random_station(seed, cancelling=seed % 3 == 0)
        plan = step(in_timetable_order(raw))
        assert plan.account.status == "optimal"
        assert plan.account.cost == raw_cost(raw, plan.choice) == raw_optimum(raw)
        switched += plan.choice[: raw.switches].any()
    assert switched > 5


def test_a_larger_station_costs_what_the_implicit_model_proves():
    for seed in range(8):
        problem = in_timetable_order(random_station(seed, trains=5, platforms=3))
        account = step(problem).account
        assert (account.status, account.cost) == ("optimal", solve(problem, model="implicit", solver="cp-sat").cost)


@pytest.mark.parametrize("budget", [0, 1])
def test_or_tools_finishes_what_the_search_leaves(budget, monkeypatch):
    monkeypatch.setattr(auto, "SEARCH_BUDGET", budget)
    raws = [random_station(seed, cancelling=False) for seed in range(8)]
    plans = [solve(as_problem(raw)) for raw in raws]
    assert [(plan.status, plan.cost) for plan in plans] == [("optimal", raw_optimum(raw)) for raw in raws]
    assert any(plan.account.solver_groups for plan in plans)


def test_a_station_too_crowded_to_prove_still_gets_good_platforms(monkeypatch):
    raw = random_station(1, trains=16, platforms=4, cancelling=False)
    costs = []
    for budget in (0, 10**6):
        monkeypatch.setattr(auto, "SEARCH_BUDGET", budget)
        plan = step(in_timetable_order(raw))
        assert (plan.account.status, plan._answered) == ("feasible", True)
        assert plan.account.cost == raw_cost(raw, plan.choice)
        # No train gives up a platform that it never came to.
        assert (np.diff(plan.choice[: raw.switches].reshape(16, 3)) <= 0).all()
        costs.append(plan.account.cost)
    assert costs[1] < 0.9 * costs[0]
