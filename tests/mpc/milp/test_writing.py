"""A written MILP, read back and solved by other code than ours."""

from dataclasses import replace

import numpy as np
import pytest
from commands import railmpc, small_line
from railways import random_extras
from raw_problems import as_problem, random_raw, raw_optimum
from real_railways import real_network

from railmpc.models import InputError, Observation, Problem, window_of
from railmpc.mpc import solve, write_milp


def solved_by_highs(path):
    """The optimum and each variable's value. SciPy's HiGHS has its own readers for both formats."""
    highs = pytest.importorskip("scipy.optimize._highspy._core", reason="SciPy before 1.15 has no reader")._Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)).name == "kOk"
    highs.run()
    if highs.getModelStatus().name == "kInfeasible":
        return np.inf, {}
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    return highs.getInfo().objective_function_value, values


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_the_optimum_is_that_of_an_enumeration(tmp_path, suffix):
    for seed in range(20):
        raw = random_raw(seed, weights=[0, 1, np.pi, 0.1 / 3], switches=seed % 3)
        if (problem := as_problem(raw)).propagate(problem.forced) is not None:
            write_milp(problem, path := tmp_path / f"problem{suffix}")
            assert solved_by_highs(path)[0] == pytest.approx(raw_optimum(raw), abs=1e-3), seed


@pytest.mark.parametrize("seed", range(4))
def test_with_options_and_transfers_the_sides_in_the_file_are_a_best_choice(tmp_path, seed):
    network = replace(real_network(seed), grace_s=60 * (seed % 2))
    runs = network.runs.between(0, 3600)
    problem = window_of(Observation.before(network, runs, random_extras(seed, len(runs), most_s=1200))).problem
    write_milp(problem, tmp_path / "window.lp")
    optimum, values = solved_by_highs(tmp_path / "window.lp")
    choice = [round(values.get(f"side_{decision}", max(side, 0))) for decision, side in enumerate(problem.forced)]
    assert problem.cost(problem.propagate(choice), choice) == solve(problem).cost == pytest.approx(optimum, abs=0.01)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_long_numbers_keep_all_their_digits(tmp_path, suffix):
    problem = Problem([1_234_567, 0], [2**31] * 2, [0, 0], [np.pi, 1], [0], [1], [7_654_321], [0], [9e6 + 0.125], [-1])
    write_milp(problem, path := tmp_path / f"problem{suffix}")
    assert solved_by_highs(path)[0] == pytest.approx(np.pi * 1_234_567 + 1_234_567 + 7_654_321, abs=1e-6)


def test_what_cannot_be_written_is_refused(tmp_path):
    problem = as_problem(random_raw(1))
    for path, given, cause in (
        ("problem.txt", problem, "must end in .mps or .lp"),
        ("missing/problem.lp", problem, "there is no folder"),
        ("problem.lp", problem.with_arcs(0, 0, 1), "has no plan"),
        ("problem.lp", "dutch-intercity", "needs a Problem"),
    ):
        with pytest.raises(InputError, match=cause):
            write_milp(given, tmp_path / path)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_the_problem_that_it_solves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_line(tmp_path)
    [plan] = railmpc("solve", "line", "--delays", "late.csv", "--write-milp", "line.mps", "--json").objects
    assert plan["cost"] == 2400 == pytest.approx(solved_by_highs("line.mps")[0])
    for refused in (("--write-milp", "line.txt"), ("--write-milp", "other.lp", "--delays", ".")):
        result = railmpc("solve", "line", *refused)
        assert (result.status, result.out) == (2, "")
