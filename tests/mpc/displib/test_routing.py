"""The search over routes, against cases solved on paper and against enumeration."""

import math
import random

import numpy as np
import pytest
from routes import arrays, optimum, problem, random_problem, single_track, stay, term, train

from railmpc.models import InputError
from railmpc.mpc import solve
from railmpc.mpc.displib.effort import Budget
from railmpc.mpc.displib.exact import Part
from railmpc.mpc.displib.proving import costs_alone
from railmpc.mpc.displib.solution import INFINITE, Numbering, earliest_starts
from railmpc.mpc.displib.worker import Worker
from railmpc.simulator.verifier.displib import check_solution

OUTSIDE, GONE = stay(0, start_ub=0), stay(0)

ON_PAPER = {
    # They cannot exchange a and b at time 5, so one waits outside until the other has left at 10: 10 + 20.
    "no swap": (
        problem(train(OUTSIDE, stay(5, "a"), stay(5, "b"), GONE), train(OUTSIDE, stay(5, "b"), stay(5, "a"), GONE)),
        30,
    ),
    # The second train stands on a, and gives it to the first within the instant 5: 5 + 10.
    "handover": (problem(train(OUTSIDE, stay(5, "a"), GONE), train(stay(5, "a", start_ub=0), GONE)), 15),
    # A stay of length 0 still needs a, which is held until 9: 9 + 9.
    "zero length": (problem(train(stay(9, "a", start_ub=0), GONE), train(OUTSIDE, stay(0, "a", start_lb=4), GONE)), 18),
    # The first stay ends at 2 and releases a at 22, later than the second stay does. The exits are at 4 and 23.
    "earlier release": (
        problem(
            train(stay(2, "a", release=20, start_ub=0), stay(2, "a", release=1), GONE),
            train(OUTSIDE, stay(1, "a"), GONE),
        ),
        27,
    ),
    # The quick route has a price of 4, and the slow one arrives at the threshold itself, which costs 5.
    "steps": (
        problem(
            train(stay(0, to=[1, 2]), stay(3, to=[3]), stay(10), GONE),
            objective=[term(0, 1, 0, 0, 4), term(0, 3, 10, 0, 2), term(0, 3, 10, 0, 3)],
        ),
        4,
    ),
    # The first train stays on a for ever, so it waits until the second has passed at 55: 55 + 55.
    "exit resources": (problem(train(OUTSIDE, stay(0, "a")), train(OUTSIDE, stay(5, "a", start_lb=50), GONE)), 110),
    "deadlock": (
        problem(
            train(stay(5, "a", start_ub=0), stay(5, "b"), GONE), train(stay(5, "b", start_ub=0), stay(5, "a"), GONE)
        ),
        math.inf,
    ),
    "too late alone": (problem(train(stay(5), stay(0, start_ub=4))), math.inf),
    "no trains": (problem(), 0),
}


def solved(content, **settings):
    plan = solve(arrays(content), **settings)
    if plan.events is not None:
        assert check_solution(content, {"objective_value": plan.cost, "events": plan.events}) == []
    return plan


@pytest.mark.parametrize("name", ON_PAPER)
def test_cases_on_paper(name):
    content, cost = ON_PAPER[name]
    plan = solved(content, work_limit=2)
    assert optimum(content) == cost
    assert (plan.status, plan.cost, plan.bound) == ("optimal" if cost < math.inf else "infeasible", cost, cost)


def test_solve_proves_what_enumeration_finds():
    statuses = set()
    for seed in range(60):
        content = random_problem(random.Random(seed))
        plan = solved(content, work_limit=2, seed=seed)
        assert plan.cost == plan.bound == optimum(content), seed
        statuses.add(plan.status)
    assert statuses == {"optimal", "infeasible"}


def test_the_model_and_the_bound_alone_agree_with_enumeration():
    for seed in range(100, 220):
        content = random_problem(random.Random(seed))
        loaded, best = arrays(content), optimum(content)
        earliest, effort = earliest_starts(loaded), Budget(math.inf, True)
        allowance = np.full(loaded.trains, best) if seed % 2 and best < math.inf else None  # the narrowest that fits
        assert Part(loaded, earliest, range(loaded.trains), allowance, math.inf).solve(effort, 10).bound == best, seed
        assert sum(costs_alone(loaded, earliest).tolist()) <= best


def test_moves_alone_reach_nearly_every_optimum_and_keep_their_times_true():
    reached = []
    for seed in range(300, 420):
        content = random_problem(random.Random(seed))
        lane = Worker(Numbering(arrays(content)), np.zeros(len(content["trains"])), (seed, 0), Budget(math.inf, True))
        lane.effort.grant(0.01)
        lane.find_first_plan()
        if lane.best.cost < INFINITE:
            lane.anneal(0, 1, -1)
            incremental = lane.present
            lane.take(incremental)
            assert np.array_equal(lane.present.keys, incremental.keys), seed
            assert lane.best.cost >= optimum(content), seed
            reached.append(lane.best.cost == optimum(content))
    assert len(reached) > 60 and np.mean(reached) > 0.9


def test_a_work_limit_and_a_seed_give_the_same_plan():
    content, seen = single_track(14), []
    one = solved(content, work_limit=0.4, seed=3, progress=lambda cost, bound: seen.append((cost, bound)))
    again = solved(content, work_limit=0.4, seed=3)
    assert (one.status, one.bound, one.events) == ("feasible", again.bound, again.events)
    assert seen[0][0] > seen[-1][0] == one.cost > one.bound >= seen[0][1] > 0


def test_ctrl_c_keeps_the_best_plan():
    def interrupt(cost, bound):
        if cost < math.inf:
            raise KeyboardInterrupt

    plan = solved(single_track(14), progress=interrupt)
    assert (plan.status, plan.interrupted) == ("feasible", True)


def test_a_limit_that_passes_with_no_plan_proves_nothing():
    plan = solved(ON_PAPER["deadlock"][0], time_limit_s=1e-9)
    assert (plan.status, plan.events) == ("unknown", None)
    with pytest.raises(InputError, match="no plan"):
        plan.save("solution.json")


@pytest.mark.parametrize(
    "settings", [{"time_limit_s": 0}, {"work_limit": math.nan}, {"seed": -1}, {"model": "implicit"}, {"start_s": 60}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        solve(arrays(single_track(2)), **settings)
