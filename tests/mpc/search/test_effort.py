"""The tries after the search's first: when they go on, and that their bounds are true."""

import pytest
from railways import railway, random_extras

from railmpc.models import Observation
from railmpc.mpc import MPC, solve
from railmpc.mpc.search import auto
from railmpc.mpc.search.effort import Effort

MILLION = 10**6


def aims(work_for, narrow, goal=1.0):
    """The aims that are tried, if each takes the work that `work_for` gives. There are 60 million units in all."""
    effort, work, tried = Effort(2 * MILLION), 0, []
    while effort.go_on(work, reached=0.4, goal=goal, narrow=narrow):
        budget = effort.budget(work)
        tried.append(round(budget.aim, 2))
        work += min(work_for(budget.aim), budget.proving)
    assert work <= 60 * MILLION
    assert effort.budget(work) == Effort(2 * MILLION).budget(0)
    return tried


def fivefold(at_seven_tenths):
    return lambda aim: round(at_seven_tenths * 5 ** (10 * aim - 7))


def test_tries_go_on_to_a_proof_that_is_within_reach():
    tried = aims(fivefold(MILLION / 100), narrow=0.5)
    assert tried == sorted(set(tried)) and tried[-1] == 1


def test_a_proof_that_is_out_of_reach_is_given_up_sooner_if_the_gap_is_narrow():
    narrow, wide = (aims(fivefold(MILLION), narrow) for narrow in (0.5, 0.95))
    assert max(narrow) < max(wide) < 1


def test_no_try_aims_past_the_goal():
    assert max(aims(fivefold(MILLION / 100), narrow=0.5, goal=0.83)) == 0.83


@pytest.mark.parametrize("seed", range(4))
def test_more_work_gives_a_higher_bound_and_never_one_above_the_optimum(seed, monkeypatch):
    def train(number):
        return f"T{number}: " + ", ".join(f"S{stop} {3 * number + stop * (4 + number % 3)}" for stop in range(4))

    network, extras = railway("\n".join(map(train, range(6)))), random_extras(seed, 18)
    optimum = solve(network, extras, model="implicit").cost
    monkeypatch.setattr(auto, "MAX_SOLVER_DECISIONS", 0)
    monkeypatch.setattr(auto, "bound_by_parts", lambda problem, earliest, known, *_: (0.0, known))
    bounds = []
    for budget in (4, 100, 1000, MILLION):
        monkeypatch.setattr(auto, "SEARCH_BUDGET", budget)
        account = MPC().decide(Observation.before(network, range(18), extras)).account
        assert account.bound <= optimum <= account.cost
        bounds.append(account.bound)
    assert bounds == sorted(bounds) and bounds[0] < bounds[-1] == optimum
