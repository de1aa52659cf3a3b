"""The `explicit` model: exact, on the tier's stored paths, and with true bounds at its limits."""

import csv
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from railways import railway, random_extras, random_network
from raw_problems import as_problem, random_raw

from railmpc.models import Extras, load_network
from railmpc.models.graph.window import build_window
from railmpc.models.railway.span import span
from railmpc.models.reduced import tiers
from railmpc.models.reduced.paths import PathStore
from railmpc.models.reduced.tier_rows import RowFinder
from railmpc.models.reduced.view import place
from railmpc.mpc import MPC, TimetableOrder, explicit, solve
from railmpc.mpc.limits import SOLVERS, Limits, Stopwatch
from railmpc.mpc.milp import row_generation
from railmpc.mpc.milp.levels import Costs, find_groups, group_costs, level_model
from railmpc.mpc.search.groups import GroupBudget
from railmpc.simulator import Weibull, simulate, verify

DATA = Path(__file__).parents[2] / "data"
DUTCH = load_network("dutch-intercity")


def run(problem, view=None, **limits):
    solver = row_generation.RowGeneration(
        problem, problem.propagate(problem.forced), view, Limits(**limits), Stopwatch()
    )
    return solver.solve(problem.cost(problem.propagate(problem.in_force)))


def test_every_known_optimum_is_proved_by_or_tools():
    with (DATA / "optima.csv").open() as file:
        known = list(csv.DictReader(file))
    by_tier = groups = 0
    for number, row in enumerate(known):
        plan = solve(DUTCH, DATA / row["scenario"], model="explicit", solver=SOLVERS[number % 3])
        account = plan.account
        assert (plan.status, plan.cost, account.presolve_groups) == ("optimal", float(row["optimal_cost"]), 0), row
        assert account.tier == min((d for d in (300, 600, 900, 1200, 1800) if d >= account.max_delay), default=0)
        assert account.solver_groups > 0 and account.rows > 0
        by_tier, groups = by_tier + account.tier_groups, groups + account.solver_groups
    assert by_tier > 0.9 * groups


def test_the_levels_give_each_plan_the_cost_that_its_times_have():
    checked = 0
    for seed in range(40):
        problem = as_problem(random_raw(seed, decisions=4))
        if (earliest := problem.propagate(problem.forced)) is None:
            continue
        finder, costs = RowFinder(problem, earliest, None), Costs.of(problem, earliest)
        finder.active[:] = True
        plans = [np.array(plan) for plan in product((0, 1), repeat=4)]
        for plan in plans:
            finder.plan[:] = plan
            finder.add_missing_rows()
        group = find_groups(finder.table, costs, finder.active)
        milp, _, group_of_column, group_of_row = level_model(finder.table, costs, group, np.ones(4, bool))
        matrix = milp.matrix.toarray()
        assert (group_of_row[:, None] == group_of_column)[matrix != 0].all()
        for plan in plans:
            values = np.append(plan, np.zeros(len(milp.cost) - 4))
            for row, rhs in zip(matrix, milp.rhs, strict=True):  # turn on the levels that must be
                values[4:][row[4:] > 0] += row @ values < rhs
            by_levels = milp.cost @ values if (matrix @ values >= milp.rhs).all() else np.inf
            times = problem.propagate(plan)
            true = np.inf if times is None else problem.lateness(times) - problem.lateness(earliest)
            assert by_levels == group_costs(finder.table, costs, group, plan).sum() == true, (seed, plan)
            checked += 0 < true < np.inf
    assert checked > 100


def test_the_rows_come_from_the_stored_paths():
    network = railway("X: A 0, B 10 \n Y: A 5, B 15")
    window = build_window(network, span(network), Extras.none(2)._replace(departure=np.array([420, 0])))
    tier = tiers.load_tier(network, 900)
    assert run(window.problem, place(PathStore(tier.arcs, 900, tier.paths), window)).choice.tolist() == [1]

    # Make the stored swap 4 min dearer. The window's own arcs are as they were.
    tree = tier.paths.tree.copy()
    tree["weight"][tree["weight"] == 480] = 720
    store = PathStore(tier.arcs, 900, tier.paths._replace(tree=tree))
    assert run(window.problem, place(store, window)).choice.tolist() == [0]


def test_implicit_rows_are_taken_and_counted_only_where_the_tier_falls_short():
    # X runs slowly and holds up Y. Y's next run has 6 min of slack, so the 5 min tier has no path to it.
    network = railway("X: A 0, B 10 \n Y: A 3, B 13 20, C 30")
    for late_s, by_tier in ((120, 1), (600, 0)):
        window = build_window(network, span(network), Extras.none(3)._replace(run=np.array([late_s, 0, 0])))
        problem = replace(window.problem, weight=np.array([9.0, 9, 1, 1, 1, 1]))
        view = place(tiers.stored_paths(network, 300), window)
        solver = row_generation.RowGeneration(problem, problem.propagate(problem.forced), view, Limits(), Stopwatch())
        counts = solver.solve(np.inf).counts
        assert (counts["tier_groups"], counts["implicit_groups"]) == (by_tier, 1 - by_tier)


def test_paths_made_on_demand_give_the_same_step_as_a_whole_tier():
    tier = tiers.load_tier(DUTCH, 900)
    on_demand = PathStore(tier.arcs, 900)
    for seed in range(4):
        window = build_window(DUTCH, span(DUTCH, 500 * seed), random_extras(seed, 360, most_s=400, share=0.05))
        whole, lazy = (
            run(window.problem, place(s, window)) for s in (PathStore(tier.arcs, 900, tier.paths), on_demand)
        )
        assert whole[1:] == lazy[1:] and np.array_equal(whole.choice, lazy.choice)
    assert 0 < on_demand.size < tier.size / 2


@pytest.mark.parametrize("in_force", [0, 1])
def test_a_tie_keeps_the_order_in_force(in_force):
    network = railway("X: A 0, B 10\nY: A 5, B 15")
    problem = build_window(network, range(2), Extras.none(2)._replace(departure=np.array([300, 0]))).problem
    assert run(replace(problem, in_force=np.array([in_force]))).choice.tolist() == [in_force]


def test_stopped_at_any_amount_of_work_it_gives_a_plan_and_a_true_bound(monkeypatch):
    extras = random_extras(3, 360, most_s=500, share=0.08)
    problem, optimum = build_window(DUTCH, span(DUTCH), extras).problem, solve(DUTCH, extras).cost
    monkeypatch.setattr(row_generation, "ROWS_PER_NODE", 1)
    results = [run(problem, nodes=nodes) for nodes in (1, 200, 600, 10**6)]
    for result in results:
        assert result.bound <= optimum <= problem.cost(problem.propagate(result.choice))
    assert results[0].bound < results[-1].bound == optimum
    assert (results[0].finished, results[-1].finished) == (False, True)


def test_or_tools_finds_the_optimum_from_a_poor_first_plan(monkeypatch):
    monkeypatch.setattr(explicit, "START_BUDGET", GroupBudget())  # which only follows timetable order
    saved = 0
    for seed in range(5):
        extras = random_extras(seed, 360, most_s=500, share=0.05)
        plan = solve(DUTCH, extras, model="explicit")
        assert (plan.status, plan.cost, plan.account.presolve_groups) == ("optimal", solve(DUTCH, extras).cost, 0)
        saved += plan.cost < plan.uncontrolled_cost
    assert saved > 2


def test_the_search_takes_over_a_problem_with_too_many_rows_and_the_account_says_so(monkeypatch):
    monkeypatch.setattr(row_generation, "MAX_LEVEL_ROWS", 0)
    delays = [random_extras(seed, 360, most_s=500, share=0.08) for seed in range(8)]
    plans = [solve(DUTCH, extras, model="explicit") for extras in delays]
    assert [(plan.status, plan.cost) for plan in plans] == [("optimal", solve(DUTCH, one).cost) for one in delays]
    assert any(plan.account.presolve_groups for plan in plans)


def test_a_closed_loop_proves_every_step_and_takes_implicit_rows_past_the_last_tier():
    network = random_network(1, trains=8, periodic=True, conflict_free=True, spread_s=3600)
    disturbances = Weibull(scale_s=1500, cutoff_s=3000, share=0.2)
    log, uncontrolled = (
        simulate(network, controller, disturbances, hours=2, seed=2, strict=True)
        for controller in (MPC(model="explicit", step_s=180), TimetableOrder())
    )
    assert not verify(log) and log.attrs["cost"] < uncontrolled.attrs["cost"]
    covering = [
        min((d for d in (300, 600, 900, 1200, 1800) if d >= delay), default=0) for delay in log.max_delay.values
    ]
    assert log.tier.values.tolist() == covering and {0, 1800} <= set(covering)
    assert (log.status == "optimal").all() and not log.tier_groups[log.tier == 0].any()
