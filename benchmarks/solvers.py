"""The three solvers side by side: on levels, on the whole implicit MILP, and on problem files with no search."""

from __future__ import annotations

from typing import Any

from page import duration, publish
from scenario_sets import DATA, known, problem_files

from railmpc.mpc import solve
from railmpc.mpc.limits import SOLVERS
from railmpc.mpc.search import auto

LIMIT_S = 5


def total(cases: list[tuple[tuple, float]], model: str, solver: str) -> str:
    seconds, unproved = 0.0, 0
    for arguments, optimum in cases:
        plan = solve(*arguments, model=model, solver=solver, time_limit_s=LIMIT_S)
        assert plan.bound <= optimum, plan
        assert plan.status == "unknown" or optimum <= plan.cost, plan
        seconds, unproved = seconds + plan.seconds, unproved + (plan.status != "optimal")
    return duration(seconds) + f" ({unproved} unproved)" * bool(unproved)


def main() -> None:
    auto.SEARCH_BUDGET = 0
    work = [
        ("explicit", "dutch-intercity-case2", 20),
        ("explicit", "nl-2025-national-light", 5),
        ("implicit", "dutch-intercity-case2", 10),
    ]
    cases: dict[tuple[str, str], list[tuple[tuple, Any]]] = {
        (model, f"`{name}`"): [((one.network, one.delays), one.optimum) for one in known(name)[:count]]
        for model, name, count in work
    }
    cases["auto", "problem files"] = [((problem,), optimum) for _, problem, optimum, _ in problem_files()]
    for (model, _), some in cases.items():  # so that the first solver does not pay for finding a tier's paths
        if model == "explicit":
            total(some, model, SOLVERS[0])
    rows = [
        [f"`{model}`, {name} ({len(some)})", *(total(some, model, solver) for solver in SOLVERS)]
        for (model, name), some in cases.items()
        if some
    ]
    publish("solvers", ["Total time", *(f"`{solver}`" for solver in SOLVERS)], rows, DATA.is_dir())


if __name__ == "__main__":
    main()
