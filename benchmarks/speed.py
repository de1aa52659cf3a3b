"""Time the textbook MILP, `explicit` and `auto` side by side, check every cost, and write the manual's tables."""

from __future__ import annotations

import argparse
from itertools import islice
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

from page import README, duration, publish
from scenario_sets import DATA, DRAWS, Scenario, fresh, known, problem_files
from textbook import solve_textbook

from railmpc.mpc import Plan, planner, solve

TIMES = ["Textbook", "`explicit`", "`auto`", "Speed-up of `explicit`", "Speed-up of `auto`"]
SIZES = ["Decisions", "Active", "Rows", "Proved by OR-Tools", "Slowest `explicit`", "Slowest `auto`"]
TIERS = ["Groups without an implicit row", "Median step", "Without tiers", "Mean step", "Without tiers"]
FRESH_COUNTS = {"dutch-intercity-case1": 100, "dutch-intercity-case2": 40}  # the others have as many as are known
HEADLINES = {
    "dutch-intercity-case1": "`dutch-intercity`, with 360 runs an hour",
    "nl-2025-national-heavy": "A national network with 3,699 runs an hour and heavy delays",
}


class Measured(NamedTuple):
    """For each scenario: the baseline's seconds, and the plans of our models."""

    baseline: list[float]
    explicit: list[Plan]
    without_tiers: list[Plan]
    auto: list[Plan]


def measure(scenarios: list[Scenario]) -> Measured:
    """Each model solves each scenario once. A wrong or unproved cost ends the benchmark."""
    objectives, baseline = zip(*(solve_textbook(one.problem()) for one in scenarios), strict=True)
    optima = [round(objective) for objective in objectives]
    assert all(one.optimum in (None, optimum) for one, optimum in zip(scenarios, optima, strict=True))

    def plans_of(model: str) -> list[Plan]:
        plans = [solve(one.network, one.delays, model=model) for one in scenarios]
        assert [(plan.status, plan.cost) for plan in plans] == [("optimal", optimum) for optimum in optima]
        return plans

    explicit, auto = plans_of("explicit"), plans_of("auto")
    with patch.object(planner, "has_tiers", lambda network: False):
        return Measured(list(baseline), explicit, plans_of("explicit"), auto)


def seconds(plans: list[Plan]) -> list[float]:
    return [plan.seconds for plan in plans]


def times(measured: Measured) -> list[str]:
    baseline, ours = measured.baseline, [seconds(measured.explicit), seconds(measured.auto)]
    return [*(duration(median(column)) for column in (baseline, *ours)), *(ratios(baseline, one) for one in ours)]


def ratios(slow: list[float], fast: list[float]) -> str:
    each = [one / other for one, other in zip(slow, fast, strict=True)]
    return f"{median(each):,.0f}× / {sum(slow) / sum(fast):,.0f}×"


def sizes(scenario: Scenario, measured: Measured) -> list[str]:
    accounts = [plan.account for plan in measured.explicit]
    return [
        f"{len(scenario.problem().price):,}",
        f"{median(account.active_decisions for account in accounts):,.0f}",
        f"{median(account.rows for account in accounts):,.0f}",
        f"{sum(not account.presolve_groups for account in accounts)} of {len(accounts)}",
        *(duration(max(seconds(plans))) for plans in (measured.explicit, measured.auto)),
    ]


def tiers(measured: Measured) -> list[str]:
    by_tier = sum(plan.account.tier_groups for plan in measured.explicit)
    others = sum(plan.account.implicit_groups for plan in measured.explicit)
    both = seconds(measured.explicit), seconds(measured.without_tiers)
    means = [sum(column) / len(column) for column in both]
    return [f"{by_tier / (by_tier + others):.0%}", *map(duration, [*map(median, both), *means])]


def headline(measured: Measured) -> list[str]:
    return [
        f"{duration(sum(ours) / len(ours))}, {sum(measured.baseline) / sum(ours):,.0f} times as fast"
        for ours in (seconds(measured.explicit), seconds(measured.auto))
    ]


def known_sets(names: list[str], write: bool) -> None:
    rows = [[f"`{name}` ({len(known(name))})", *times(measure(known(name)))] for name in names]
    publish("times", ["Scenarios", *TIMES], rows, write)


def fresh_sets(names: list[str], seed: int, write: bool) -> None:
    time_rows, size_rows, tier_rows, headlines = [], [], [], []
    for name in names:
        like = known(name)
        scenarios = list(islice(fresh(name, like[0].network, seed), FRESH_COUNTS.get(name, len(like))))
        measured = measure(scenarios)
        time_rows.append([f"`{name}` ({len(scenarios)})", *times(measured)])
        size_rows.append([f"`{name}`", *sizes(scenarios[0], measured)])
        tier_rows.append([f"`{name}`", *tiers(measured)])
        if name in HEADLINES:
            headlines.append([HEADLINES[name], *headline(measured)])
        print(*time_rows[-1], sep="  ", flush=True)
    publish("fresh", ["Drawn like", *TIMES], time_rows, write)
    publish("sizes", ["Drawn like", *SIZES], size_rows, write)
    publish("tiers", ["Drawn like", *TIERS], tier_rows, write)
    publish("headline", ["The mean time of a step", "`explicit`", "`auto`"], headlines, write, README)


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
    parser.add_argument("--only", choices=("files", "known", "fresh"), help="measure and write just these tables")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(DRAWS):
        parser.error(f"there is no set {min(unknown)}: choose from {', '.join(DRAWS)}")
    names, write = [name for name in arguments.sets or DRAWS if known(name)], not arguments.sets and DATA.is_dir()
    measure(known("dutch-intercity-case2")[:3])  # so that no row pays for loading code
    if arguments.only in (None, "files"):
        files(write)
    if arguments.only in (None, "known"):
        known_sets(names, write)
    if arguments.only in (None, "fresh"):
        fresh_sets(names, arguments.seed, write)


if __name__ == "__main__":
    main()
