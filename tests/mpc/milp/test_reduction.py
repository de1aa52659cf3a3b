"""The paper's reduction for a forced maximum delay, against its plain definition and the proved optima."""

import csv
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from railways import railway, random_extras, random_network

from railmpc.models import Extras, load_network
from railmpc.models.graph.window import build_window
from railmpc.models.railway.span import span
from railmpc.models.reduced.tiers import stored_paths
from railmpc.mpc import solve
from railmpc.mpc.limits import Limits, Stopwatch
from railmpc.mpc.milp.reduction import solve_reduced

DATA = Path(__file__).parents[2] / "data"
# X leaves 7 min late. If Y goes first, X leaves 8 min late; if not, Y leaves 5 min late.
LINE, LATE = railway("X: A 0, B 10 \n Y: A 5, B 15"), Extras.none(2)._replace(departure=np.array([420, 0]))


def test_it_gives_the_best_choice_that_forces_no_more_than_the_maximum_delay():
    checked = lost = proved = 0
    for seed in range(40):
        network = random_network(seed, trains=4, conflict_free=True)
        extras = random_extras(seed, len(span(network)), most_s=900)
        problem, undisturbed = (build_window(network, span(network), given).problem for given in (extras, None))
        if len(problem.price) > 8:
            continue
        choices = map(np.array, product(*[(0, 1) if side < 0 else (side,) for side in problem.forced]))
        plans = [(undisturbed.propagate(choice), problem.propagate(choice)) for choice in choices]
        plans = [(forced.max(), problem.cost(times)) for forced, times in plans if times is not None]
        optimum = min(cost for _, cost in plans)
        for max_delay_s in (300, 900, 4 * 3600):
            plan = solve(network, extras, model="explicit", max_delay_s=max_delay_s)
            assert plan.cost == min(cost for forced, cost in plans if forced <= max_delay_s), (seed, max_delay_s)
            assert plan.bound <= optimum
            checked, lost = checked + 1, lost + (plan.cost > optimum)
            proved += plan.status == "optimal" and plan.cost < plan.uncontrolled_cost
    assert checked > 60 and lost >= 3 and proved > 3


@pytest.mark.parametrize(("max_delay_s", "expected"), [(479, ("feasible", 1440, 840)), (480, ("optimal", 960, 960))])
def test_a_swap_past_the_maximum_delay_is_removed_and_the_proof_with_it(max_delay_s, expected):
    plan = solve(LINE, LATE, model="explicit", max_delay_s=max_delay_s)
    assert (plan.status, plan.cost, plan.bound, plan.account.tier) == (*expected, max_delay_s)


def test_a_swap_that_is_in_force_is_never_removed():
    window = build_window(LINE, span(LINE), LATE)
    window = replace(window, problem=replace(window.problem, in_force=np.array([1])))
    assert solve_reduced(window, stored_paths(LINE, 479), Limits(), Stopwatch()).choice.tolist() == [1]


def test_the_15_minute_tier_keeps_nearly_every_optimum_of_the_first_case_study():
    network = load_network("dutch-intercity")
    with (DATA / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["scenario"].startswith("dutch-intercity-case1")]
    excess = [
        solve(network, DATA / row["scenario"], model="explicit", max_delay_s=900).cost - int(row["optimal_cost"])
        for row in rows
    ]
    assert len(excess) == 50 and min(excess) == 0 and excess.count(0) >= 45 and excess[38] > 0
