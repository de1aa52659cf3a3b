"""Time the textbook MILP, `explicit` and `auto` side by side, check every cost, and write the manual's tables."""

from __future__ import annotations

import argparse
from itertools import islice
from statistics import median

from page import duration, publish
from scenario_sets import DATA, DRAWS, Scenario, fresh, known, problem_files
from textbook import solve_textbook

from railmpc.mpc import Plan, solve

TIMES = ["Textbook", "`explicit`", "`auto`", "Speed-up of `explicit`", "Speed-up of `auto`"]
SIZES = ["Decisions", "Active", "Rows", "Groups on a tier alone", "Slowest `explicit`", "Slowest `auto`"]
PASSES = 5


def measure(scenarios: list[Scenario]) -> tuple[list[float], list[Plan], list[Plan]]:
    """The baseline's seconds, and the plans of `explicit` and `auto`. A wrong or unproved cost ends the benchmark.

    One pass of `auto` is so short that a single hiccup of the machine could cover all of it. So its passes are spread
    among the baseline's solves, and each scenario counts with its median time.
    """
    solved, passes = [], []
    for part in range(PASSES):
        some = scenarios[part * len(scenarios) // PASSES : (part + 1) * len(scenarios) // PASSES]
        solved += [solve_textbook(one.problem()) for one in some]
        passes.append(plans_of(scenarios, "auto"))
    explicit, optima = plans_of(scenarios, "explicit"), [round(objective) for objective, _ in solved]
    assert all(one.optimum in (None, optimum) for one, optimum in zip(scenarios, optima, strict=True))
    for plans in (explicit, *passes):
        assert [(plan.status, plan.cost) for plan in plans] == [("optimal", optimum) for optimum in optima]
    auto = [sorted(plans, key=lambda plan: plan.seconds)[PASSES // 2] for plans in zip(*passes, strict=True)]
    return [seconds for _, seconds in solved], explicit, auto


def plans_of(scenarios: list[Scenario], model: str) -> list[Plan]:
    return [solve(one.network, one.delays, model=model) for one in scenarios]


def times(baseline: list[float], *models: list[Plan]) -> list[str]:
    ours = [[plan.seconds for plan in plans] for plans in models]
    return [*(duration(median(column)) for column in (baseline, *ours)), *(ratios(baseline, one) for one in ours)]


def ratios(slow: list[float], fast: list[float]) -> str:
    each = [one / other for one, other in zip(slow, fast, strict=True)]
    return f"{median(each):,.0f}× / {sum(slow) / sum(fast):,.0f}×"


def sizes(scenario: Scenario, explicit: list[Plan], auto: list[Plan]) -> list[str]:
    accounts = [plan.account for plan in explicit]
    return [
        f"{len(scenario.problem().price):,}",
        f"{median(account.active_decisions for account in accounts):,.0f}",
        f"{median(account.rows for account in accounts):,.0f}",
        f"{sum(account.tier_groups for account in accounts) / sum(account.solver_groups for account in accounts):.0%}",
        *(duration(max(plan.seconds for plan in plans)) for plans in (explicit, auto)),
    ]


def known_sets(names: list[str], write: bool) -> None:
    time_rows, size_rows = [], []
    for name in names:
        if scenarios := known(name):
            baseline, explicit, auto = measure(scenarios)
            time_rows.append([f"`{name}` ({len(scenarios)})", *times(baseline, explicit, auto)])
            size_rows.append([f"`{name}`", *sizes(scenarios[0], explicit, auto)])
            print(*time_rows[-1], sep="  ", flush=True)
    publish("times", ["Scenarios", *TIMES], time_rows, write)
    publish("sizes", ["Scenarios", *SIZES], size_rows, write)


def fresh_sets(names: list[str], seed: int, write: bool) -> None:
    rows = []
    for name in names:
        if like := known(name):
            scenarios = list(islice(fresh(name, like[0].network, seed), len(like)))
            rows.append([f"`{name}` ({len(like)})", *times(*measure(scenarios))])
    publish("fresh", ["Drawn like", *TIMES], rows, write)


def files(write: bool) -> None:
    results = []
    for name, problem, optimum, gurobi in problem_files():
        plan = solve(problem)
        assert (plan.status, plan.cost) == ("optimal", optimum), (name, plan)
        results.append((name.split("-")[0], plan.seconds, gurobi))
    rows = []
    for family in dict.fromkeys(result[0] for result in results):
        _, ours, theirs = zip(*(result for result in results if result[0] == family), strict=True)
        published = "none" if None in theirs else duration(sum(theirs))
        rows.append([f"`{family}-*` ({len(ours)})", duration(sum(ours)), duration(max(ours)), published])
    publish("files", ["Problem files", "`auto`, total", "Slowest", "Published Gurobi total"], rows, write)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="only these sets of scenarios; the page is then left alone")
    parser.add_argument("--seed", type=int, default=1000, help="the first seed of the fresh scenarios")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(DRAWS):
        parser.error(f"there is no set {min(unknown)}: choose from {', '.join(DRAWS)}")
    names, write = arguments.sets or list(DRAWS), not arguments.sets and DATA.is_dir()
    measure(known("dutch-intercity-case2")[:3])  # so that no row pays for loading code
    files(write)
    known_sets(names, write)
    fresh_sets(names, arguments.seed, write)


if __name__ == "__main__":
    main()
