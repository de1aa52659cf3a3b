"""The `auto` model against the implicit MILP, and the ways by which it reaches its proof."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from railways import railway, random_extras, random_network

from railmpc.models import Extras, Observation, load_network, read_delays
from railmpc.models.graph.window import build_window
from railmpc.models.railway.span import span
from railmpc.mpc import MPC, solve
from railmpc.mpc.limits import SOLVERS, Limits, Stopwatch
from railmpc.mpc.milp.bounds import latest_times
from railmpc.mpc.search import auto
from railmpc.simulator import Weibull, simulate, verify

SCENARIO = Path(__file__).parents[2] / "data" / "dutch-intercity-case1" / "39.csv"
OPTIMUM = 29010


@pytest.fixture(scope="module")
def dutch():
    return load_network("dutch-intercity")


@pytest.fixture(scope="module")
def window(dutch):
    return build_window(dutch, span(dutch), read_delays(SCENARIO, dutch).extras(dutch, span(dutch)))


def solve_with(problem, view=None, limits=None):
    solver = auto.Auto(problem, problem.propagate(problem.forced), lambda: view, limits or Limits(), Stopwatch())
    answer = solver.solve()
    return answer, problem.cost(problem.propagate(answer.choice)), answer.counts


@pytest.mark.parametrize("solver", SOLVERS)
def test_auto_equals_implicit_on_random_networks(solver, monkeypatch):
    accounts = []
    for seed in range(SOLVERS.index(solver), 45, 3):
        network = random_network(seed, trains=7, stations=6)
        window = {"start_s": seed * 37 % 1200, "horizon_s": 2400 + seed % 4 * 600}
        extras = random_extras(seed, len(span(network, *window.values())), most_s=(240, 900, 2400, 2400)[seed % 4])
        expected = solve(network, extras, model="implicit", **window)
        for budget in (10**7, 40, 0):
            monkeypatch.setattr(auto, "SEARCH_BUDGET", budget)
            plan = solve(network, extras, solver=solver, **window)
            assert (plan.status, expected.status, plan.cost) == ("optimal", "optimal", expected.cost), (seed, budget)
            accounts.append(plan.account)
    assert any(account.max_delay > 1800 for account in accounts)
    assert all(any(getattr(account, f"{way}_groups") for account in accounts) for way in ("tier", "implicit", "solver"))


def test_auto_equals_implicit_at_each_step_of_a_closed_loop():
    compared = []

    class Both(MPC):
        def decide(self, observation):
            orders = super().decide(observation)
            if orders.account.active_decisions:
                expected = MPC("implicit", "highs", self.step_s, self.horizon_s).decide(observation).account
                compared.append((orders.account.status, orders.account.cost) == ("optimal", expected.cost))
            return orders

    for seed in range(8):
        network = random_network(seed, trains=7, periodic=True)
        disturbances = [Weibull(scale_s=600, cutoff_s=2400, share=0.3), Weibull(share=0.2, kind="departure")]
        log = simulate(network, Both(step_s=300, horizon_s=1500), disturbances, hours=1.5, seed=seed, strict=True)
        assert not verify(log)
    assert len(compared) > 40
    assert all(compared)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_group_that_the_search_leaves_goes_to_or_tools_on_a_tiers_rows(dutch, solver, monkeypatch, capfd):
    monkeypatch.setattr(auto, "SEARCH_BUDGET", 0)
    plan = solve(dutch, SCENARIO, solver=solver)
    assert (plan.status, plan.cost, plan.account.tier) == ("optimal", OPTIMUM, 900)
    assert plan.account.solver_groups >= plan.account.tier_groups > 0
    assert capfd.readouterr() == ("", "")


def test_no_tier_is_touched_while_the_search_settles_everything(dutch, monkeypatch):
    monkeypatch.setattr("railmpc.models.reduced.tiers._shelf", None)
    plan = solve(dutch, SCENARIO)
    assert (plan.cost, plan.account.tier, plan.account.solver_groups) == (OPTIMUM, 0, 0)


@pytest.mark.parametrize("model", ["auto", "explicit", "implicit"])
def test_with_no_time_the_plan_is_safe_and_no_worse_than_the_orders_in_force(dutch, window, model):
    plan = solve(dutch, SCENARIO, model=model, time_limit_s=1e-9)
    assert plan.status == "feasible"
    assert plan.bound <= OPTIMUM <= plan.cost <= plan.uncontrolled_cost
    assert window.problem.cost(window.check(plan.orders)) == plan.cost


def test_a_search_stopped_at_any_point_gives_a_plan_and_a_true_bound(window, monkeypatch):
    bounds = []
    for rounds in range(8):
        clock = iter([100.0] * (1 + rounds))
        monkeypatch.setattr(Limits, "seconds_left", lambda self, clock=clock: next(clock, 0.0))
        answer, cost, _ = solve_with(window.problem, limits=Limits(deadline=1.0))
        assert answer.bound <= OPTIMUM <= cost
        bounds.append(answer.bound)
    assert bounds[0] < bounds[-1] == OPTIMUM


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_stops_at_its_limits_with_a_true_bound(dutch, solver, capfd):
    runs = span(dutch, 0, 4 * 3600)  # with these delays, far more than a solver can prove
    extras = random_extras(0, len(runs), most_s=1500)
    problem = build_window(dutch, runs, extras).problem
    plan = solve(dutch, extras, model="implicit", solver=solver, horizon_s=4 * 3600, time_limit_s=0.5)
    assert plan.status == "feasible"
    assert problem.lateness(problem.propagate(problem.forced)) <= plan.bound < plan.cost <= plan.uncontrolled_cost
    assert capfd.readouterr() == ("", "")


def test_no_plan_within_the_margin_passes_the_latest_times():
    checked = 0
    for seed in range(30):
        network = random_network(seed, trains=5)
        problem = build_window(network, span(network), random_extras(seed, len(span(network)))).problem
        earliest, free = problem.propagate(problem.forced), np.flatnonzero(problem.forced < 0)
        for swap in free:
            choice = problem.in_force.copy()
            choice[swap] = 1
            if (times := problem.propagate(choice)) is not None:
                margin = problem.lateness(times) - problem.lateness(earliest)
                assert (times <= latest_times(problem, earliest, free, margin)).all()
                checked += 1
    assert checked > 50


@pytest.mark.parametrize("in_force", [0, 1])
def test_a_tie_keeps_the_order_in_force(in_force):
    # X and Y are ready together, so either order costs the same. Z and W make a change elsewhere worth while.
    network = railway("X: A 0, B 10\nZ: C 1, D 11\nY: A 5, B 15\nW: C 6, D 16")
    extras = Extras.none(4)
    extras.departure[:2] = 300, 900
    problem = build_window(network, range(4), extras).problem
    answer, _, _ = solve_with(replace(problem, in_force=np.array([in_force, 0])))
    assert list(answer.choice) == [in_force, 1]


def test_on_a_saturated_line_a_step_ends_with_a_better_plan_and_the_same_one_twice(monkeypatch):
    def train(number):
        pace = 4 + number * 7 % 3
        return f"T{number}: " + ", ".join(f"S{stop} {3 * number + stop * pace}" for stop in range(7))

    network = railway("\n".join(map(train, range(20))))
    seen = Observation.before(network, range(120), random_extras(0, 120))
    monkeypatch.setattr(auto, "SEARCH_BUDGET", 0)
    greedy = MPC(max_delay_s=60).decide(seen).account
    monkeypatch.setattr(auto, "SEARCH_BUDGET", 10**6)
    first, second = (MPC(max_delay_s=60).decide(seen) for _ in range(2))
    assert (first.account.status, first.account.solver_groups) == ("feasible", 0)
    assert first.account.bound < first.account.cost < 0.95 * greedy.cost
    assert np.array_equal(first.sequence, second.sequence)


@pytest.mark.parametrize(("stoppage_s", "sequence"), [(0, [0, 1]), (60, [1, 0])])
def test_mpc_expects_a_standing_train_to_stand_on(stoppage_s, sequence):
    # X has been stuck at its platform until Y is due. Either order costs the same if X can leave now.
    network = railway("X: A 0, B 10\nY: A 5, B 15")
    seen = replace(Observation.before(network, range(2)), time=300, standing_s=np.array([300, 0]))
    assert list(MPC(stoppage_s=stoppage_s).decide(seen).sequence) == sequence
