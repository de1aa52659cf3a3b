"""`solve` against enumeration, cases solved on paper, and published optima."""

import csv
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from all_orders import costs, longest_paths
from railways import railway, random_extras, random_network

from railmpc.models import Extras, InputError, Problem, load_network, read_problem
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.models.graph.propagation import OPEN
from railmpc.models.railway.description import Connection
from railmpc.mpc import solve
from railmpc.mpc.limits import SOLVERS
from railmpc.mpc.search import auto

DATA = Path(__file__).parents[1] / "data"


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def assert_optimum(plan, row):
    expected = ("optimal", float(row["optimal_cost"]), float(row["optimal_cost"]), float(row["uncontrolled_cost"]))
    assert (plan.status, plan.cost, plan.bound, plan.uncontrolled_cost) == expected, row


def late_start(network, seconds):
    extras = Extras.none(len(network.runs))
    extras.departure[0] = seconds
    return extras


@pytest.mark.parametrize(("model", "solver"), list(product(("auto", "implicit"), SOLVERS)))
def test_the_train_on_time_goes_first(model, solver, capfd):
    # In order, X is 10 min late and Y 8, twice each. With Y first, only X is.
    network = railway("X: A 0, B 10\nY: A 5, B 15")
    plan = solve(network, late_start(network, 600), model=model, solver=solver)
    assert (plan.status, plan.cost, plan.uncontrolled_cost) == ("optimal", 1200, 2160)
    assert [(run["train"], run["departure"], run["arrival"]) for run in plan.runs] == [
        ("X", 600, 1200),
        ("Y", 300, 900),
    ]
    assert list(plan.orders.sequence) == [1, 0]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("model", ["auto", "implicit"])
@pytest.mark.parametrize(("price", "cost", "broken"), [(359, 959, {(0, 1)}), (360, 960, set()), (361, 960, set())])
def test_a_transfer_is_broken_only_if_that_is_cheaper(model, price, cost, broken):
    # X costs 2 × 300. Waiting makes Y 3 min late, twice.
    network = railway("X: A 0, B 10\nY: B 15, C 25", connections=(Connection("B", "X", "Y", 180, "transfer", price),))
    plan = solve(network, late_start(network, 300), model=model)
    assert (plan.cost, plan.orders.broken) == (cost, broken)


def test_all_models_equal_an_enumeration_of_all_orders():
    tried = improved = 0
    for seed in range(90):
        network = random_network(seed, trains=3 + seed % 2, spread_s=900)
        start_s = seed % 3 * 300
        runs = network.runs.between(start_s, start_s + 3600)
        extras = random_extras(seed, len(runs), most_s=900, share=0.4)
        if runs and (expected := costs(network, start_s, start_s + 3600, extras)):
            for model in ("auto", "explicit", "implicit"):
                plan = solve(network, extras, model=model, start_s=start_s, horizon_s=3600)
                assert (plan.status, plan.uncontrolled_cost, plan.cost) == ("optimal", *expected), (seed, model)
            tried, improved = tried + 1, improved + (expected[1] < expected[0])
    assert tried > 50
    assert improved > 25


def random_problem(seed):
    """Negative times, zero lengths, latest times and weights that are no whole numbers."""
    rng = np.random.default_rng(seed)
    events, decisions, fixed = 6, 7, 3
    earliest = rng.integers(-20, 20, events)
    source = rng.integers(events, size=fixed + 2 * decisions)
    return Problem(
        earliest=earliest,
        latest=np.where(rng.random(events) < 0.4, earliest + rng.integers(0, 40, events), UNBOUNDED),
        due=rng.integers(-20, 30, events),
        weight=rng.choice([0, 1, 3, 0.37, np.pi], events),
        source=source,
        target=(source + rng.integers(0 if seed % 5 == 0 else 1, events, len(source))) % events,
        length=rng.integers(-5, 20, len(source)) * (rng.random(len(source)) < 0.8),
        literal=np.concatenate((np.full(fixed, -1), np.arange(2 * decisions))),
        price=np.zeros(decisions),
        forced=np.full(decisions, OPEN),
    )


def enumerated_optimum(problem):
    arcs = list(zip(problem.source, problem.target, problem.length, problem.literal, strict=True))
    best = np.inf
    for sides in product((0, 1), repeat=len(problem.price)):
        chosen = [(a, b, gap) for a, b, gap, literal in arcs if literal < 0 or sides[literal // 2] == literal % 2]
        if times := longest_paths(dict(enumerate(problem.earliest)), chosen):
            times = np.array(list(times.values()))
            if (times <= problem.latest).all():
                best = min(best, problem.weight @ np.maximum(times - problem.due, 0))
    return best


@pytest.mark.parametrize("solver", SOLVERS)
def test_problem_files_equal_an_enumeration(solver, monkeypatch):
    statuses = set()
    for seed in range(SOLVERS.index(solver), 90, 3):
        problem = random_problem(seed)
        expected = enumerated_optimum(problem)
        for model, budget in (("auto", 10**6), ("auto", 10), ("auto", 0), ("implicit", 0)):
            monkeypatch.setattr(auto, "SEARCH_BUDGET", budget)
            plan = solve(problem, model=model, solver=solver)
            statuses.add(plan.status)
            if expected == np.inf:
                assert (plan.status, plan.times) == ("infeasible", None), (seed, model)
            else:
                assert (plan.status, plan.cost) == ("optimal", pytest.approx(expected)), (seed, model)
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.parametrize("solver", SOLVERS)
def test_tiny_weights_give_the_same_plans(solver):
    for seed in range(SOLVERS.index(solver), 90, 3):
        problem = random_problem(seed)
        if (expected := enumerated_optimum(problem)) < np.inf:
            plan = solve(replace(problem, weight=problem.weight * 1e-8), model="implicit", solver=solver)
            assert (plan.status, plan.cost * 1e8) == ("optimal", pytest.approx(expected)), seed


def test_the_known_optima_of_the_bundled_network():
    network, known = load_network("dutch-intercity"), rows(DATA / "optima.csv")
    assert len(known) == 70
    for row in known:
        assert_optimum(solve(network, DATA / row["scenario"]), row)
    for row, solver in zip(known[38::15], SOLVERS, strict=True):
        assert_optimum(solve(network, DATA / row["scenario"], model="implicit", solver=solver), row)


def test_the_known_optima_of_a_real_network(shared):
    network = load_network(shared / "networks" / "nl-2025-intercity")
    known = [row for row in rows(shared / "scenarios" / "optima.csv") if row["network"] == "nl-2025-intercity"]
    assert len(known) == 10
    for row in known:
        assert_optimum(solve(network, shared / "scenarios" / row["scenario"]), row)


def test_the_published_optima_of_problem_files(shared):
    known = rows(shared / "data" / "problems" / "optima.csv")
    assert len(known) == 29
    for row in known:
        plan = solve(read_problem(shared / "data" / "problems" / row["file"]))
        assert (plan.status, plan.cost) == ("optimal", float(row["optimal_cost"])), row


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "exact"}, "no model 'exact': choose from auto, explicit, implicit"),
        ({"solver": "gurobi"}, "no solver 'gurobi'"),
        ({"time_limit_s": 0}, "time limit must be more than 0"),
        ({"time_limit_s": float("nan")}, "time limit must be more than 0"),
        ({"horizon_s": 10**9}, "horizon must be from 1 s to 48 hours"),
        ({"start_s": 7200}, "no run of test departs"),
        ({"model": "implicit", "max_delay_s": 300}, "uses no tier"),
        ({"delays": Extras.none(5)}, "window's 2 runs"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        solve(railway("X: A 0, B 10\nY: A 5, B 15"), **settings)
