"""A long solve shows its plan and bound as it works, and Ctrl-C returns them."""

import pytest
from railways import railway, random_extras

from railmpc.mpc import progress as watching
from railmpc.mpc import solve
from railmpc.mpc.milp import implicit
from railmpc.mpc.search import auto


def crowded_train(number):
    pace = 4 + number * 7 % 3
    return f"T{number}: " + ", ".join(f"S{stop} {3 * number + stop * pace}" for stop in range(7))


@pytest.mark.parametrize("model", ["auto", "explicit", "implicit"])
def test_ctrl_c_returns_the_plan_that_was_shown_or_a_better_one(model, monkeypatch):
    monkeypatch.setattr(watching, "EVERY_S", 0.02)
    monkeypatch.setattr(auto, "SEARCH_BUDGET", 10**4)
    monkeypatch.setattr(auto, "QUIET_S", 0)
    monkeypatch.setattr(implicit, "FIRST_STAGE", 1)
    network, shown = railway("\n".join(map(crowded_train, range(9)))), []

    def progress(cost, bound):
        shown.append((cost, bound))
        if bound > shown[0][1] or cost < shown[0][0] or len(shown) > 150:
            raise KeyboardInterrupt

    plan = solve(network, random_extras(0, 54, most_s=900), model=model, progress=progress)
    assert (plan.status, plan.interrupted) == ("feasible", True)
    assert shown[-1][1] <= plan.bound < plan.cost <= shown[-1][0] <= plan.uncontrolled_cost
    assert plan._window.problem.cost(plan._window.check(plan.orders)) == plan.cost


def test_a_quick_solve_is_the_same_with_progress():
    network, extras = railway("\n".join(map(crowded_train, range(3)))), random_extras(0, 18)
    quiet, watched = solve(network, extras), solve(network, extras, progress=lambda cost, bound: None)
    assert (watched.status, watched.interrupted, watched.runs) == ("optimal", False, quiet.runs)
