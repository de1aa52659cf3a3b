"""No false proof: every model and solver against an enumeration, at all the sizes that the formats allow."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from railways import railway
from raw_problems import WEIGHTS, as_problem, random_raw, raw_cost, raw_optimum

from railmpc.models import Delays, InputWarning, read_problem
from railmpc.models.railway.delays import Delay
from railmpc.mpc import TimetableOrder, solve
from railmpc.mpc.limits import SOLVERS
from railmpc.mpc.milp import checking, row_generation
from railmpc.mpc.planner import Planner
from railmpc.mpc.search import auto
from railmpc.mpc.solving import _plan
from railmpc.simulator import simulate

SCALES = (20, 10**4, 10**6, 10**7, 10**8, 2 * 10**9)


def assert_true(raw, plan, label):
    optimum = raw_optimum(raw)
    if optimum == math.inf:
        assert (plan.status, plan.times) == ("infeasible", None), label
        return
    noise = optimum * (1e-7 if {math.pi, 0.1 / 3} & set(raw.weight) else 1e-12)
    assert plan.bound <= optimum + noise, label
    assert plan.cost == pytest.approx(float(raw_cost(raw, plan._choice)), rel=1e-12), label
    if plan.status == "optimal":
        assert plan.cost <= optimum + noise, label
    else:  # a solver's objective has only so many digits
        assert (plan.status, optimum > 1e8, plan.bound) == ("feasible", True, pytest.approx(plan.cost, rel=1e-6)), label


def problem_file(folder, nodes, edge_sets):
    file = folder / "problem.json"
    nodes = [{"lb": 0, "ub": 2**31 - 1, "coeff": coeff, "threshold": 0} for coeff in nodes]
    edges = [[dict(zip(("src", "tgt", "weight"), edge, strict=True)) for edge in one] for one in edge_sets]
    file.write_text(json.dumps({"nodes": nodes, "edge_sets": edges}))
    return read_problem(file)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("switches", [0, 3])
def test_numbers_of_all_magnitudes_give_the_enumerated_optimum(solver, switches, monkeypatch):
    for seed in (*range(30 * SOLVERS.index(solver), 30 * SOLVERS.index(solver) + 30), 354, 422):
        raw = random_raw(seed, SCALES[seed % 6], WEIGHTS[seed % 5], switches)
        for model, budget in (
            ("implicit", 0),
            ("auto", 0),
            ("auto", 10**6),
        ):  # with no budget, OR-Tools gets the groups
            monkeypatch.setattr(auto, "SEARCH_BUDGET", budget)
            assert_true(raw, solve(as_problem(raw), model=model, solver=solver), (seed, model, budget))
        # `solve` keeps `explicit` for timetables, but its rounds take any problem.
        monkeypatch.setattr(row_generation, "MAX_LEVEL_ROWS", 0 if seed % 4 == 0 else 10**6)
        plan = _plan(Planner("explicit", solver, None, None), lambda raw=raw: as_problem(raw), None)
        assert_true(raw, plan, (seed, "explicit"))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("lengths", "cost"), [((9_000_000, 10_000_001), 10_000_001), ((2 * 10**7,) * 2, 2 * 10**7)])
def test_times_past_ten_million_are_not_cut(tmp_path, solver, lengths, cost):
    # One of two nodes waits for the other. The first costs five times as much, so the second waits.
    problem = problem_file(tmp_path, [5, 1], [[(1, 0, lengths[0]), (0, 1, lengths[1])]])
    plan = solve(problem, model="implicit", solver=solver)
    assert (plan.status, plan.cost) == ("optimal", cost)


@pytest.mark.parametrize("model", ["auto", "implicit"])
def test_a_node_with_no_upper_bound_has_none(tmp_path, model):
    longest = 2**31 - 1
    chain = [[(node, node + 1, longest)] for node in range(600)]
    plan = solve(problem_file(tmp_path, [0] * 601 + [1], [*chain, [(600, 601, 1), (601, 600, 1)]]), model=model)
    assert (plan.status, plan.cost, plan.times[600]) == ("optimal", 0, 600 * longest)


def test_a_hard_problem_with_large_times_gets_a_true_bound_by_the_default_limit(shared, monkeypatch):
    monkeypatch.setattr("railmpc.mpc.solving.DEFAULT_TIME_LIMIT_S", 2)
    plan = solve(read_problem(shared / "cases/answers/false-optimal-large-times/problem.json"))
    assert plan.bound <= 878_000_000  # what a known plan costs


@pytest.mark.parametrize(
    "lie",
    [
        {"choice": None, "bound": math.inf},
        {"bound": 1e6},
        {"choice": np.array([0]), "bound": 1e6},
        {"choice": np.array([0]), "bound": 0.0},
    ],
)
@pytest.mark.parametrize("model", ["auto", "explicit", "implicit"])
def test_a_solver_that_contradicts_a_known_plan_proves_nothing(model, lie, monkeypatch):
    # X is 10 min late. In timetable order that costs 2160; with Y first, 1200.
    network, delays = railway("X: A 0, B 10\nY: A 5, B 15"), Delays((Delay("X", "A", "departure", 600),))
    honest, liars = checking.solve_milp, {"scip"}

    def solve_milp(milp, limits, hint):
        said = honest(milp, limits, hint)
        return said._replace(**lie) if limits.solver in liars else said

    def solve_lp(milp, limits):  # timetable order, and duals that mean nothing
        return np.zeros(len(milp.cost)), np.full(len(milp.rhs), 1e5)

    monkeypatch.setattr(checking, "solve_milp", solve_milp)
    monkeypatch.setattr(row_generation, "solve_lp", solve_lp)
    monkeypatch.setattr(auto, "SEARCH_BUDGET", 0)
    plan = solve(network, delays, model=model, solver="scip")
    assert (plan.status, plan.cost) == ("optimal", 1200)
    liars.add("cp-sat")
    plan = solve(network, delays, model=model, solver="scip")
    assert plan.bound <= 1200 <= plan.cost
    assert plan.status == "feasible" or plan.cost == 1200


def test_a_delay_outside_the_window_gets_a_warning():
    network, delays = railway("X: A 0, B 10\nY: A 20, B 30"), Delays((Delay("X", "A", "departure", 1500),))
    message = r"delay of X at A \(due 0:00.*outside the window.*railmpc advise"
    with pytest.warns(InputWarning, match=message):
        assert solve(network, delays, start_s=600).cost == 0
    with pytest.warns(InputWarning, match=message):
        simulate(network, TimetableOrder(), delays, start_s=600)


def test_the_kernels_give_the_same_answers_as_plain_python(tmp_path):
    support = Path(__file__).parents[1] / "support"
    settings = {**os.environ, "NUMBA_DISABLE_JIT": "1", "RAILMPC_CACHE": str(tmp_path)}
    done = subprocess.run([sys.executable, support / "without_jit.py"], env=settings, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert int(done.stdout) >= 10
