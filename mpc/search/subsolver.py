"""The MILP subsolver: OR-Tools gets a group that the search has not settled, on the same rows as `explicit`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.reduced.view import View
from railmpc.mpc.limits import FIRST_STAGE, STAGE_GROWTH, Limits, Stopwatch
from railmpc.mpc.milp.checking import ROUNDING
from railmpc.mpc.milp.row_generation import RowGeneration
from railmpc.mpc.search.groups import WAITING, Groups, reserve

# Gives the tier that was picked, if there is one. It is called only when a group needs its rows.
LazyView = Callable[[], View | None]


class Subsolver:
    """The calls to OR-Tools of one solve."""

    def __init__(self, problem: Problem, earliest: Ints, view: LazyView, limits: Limits, stopwatch: Stopwatch) -> None:
        self.problem, self.earliest, self.view, self.limits, self.stopwatch = problem, earliest, view, limits, stopwatch
        self.rows = 0
        self.stages: dict[int, int] = {}  # of a decision: how often a group with it has run out of work
        self.by_tier: dict[int, bool] = {}  # of a group that was handed over: the tier lacked none of its paths

    def least_tried(self, groups: Groups, names: Ints) -> int:
        """The first of these groups among those that have had the least work."""
        return min(names.tolist(), key=lambda name: self._stage(groups, name))

    def least_stage(self, groups: Groups, names: Ints) -> int:
        """How often each of these groups has run out of work at least."""
        return self._stage(groups, self.least_tried(groups, names))

    def solve(self, groups: Groups, name: int) -> None:
        """Solve one group, and leave it waiting for the search with the solver's sides and bound.

        The search follows those sides first, and stops there if they meet the bound. Where work is not limited, a group
        that is not proved comes back with more work each time, so that one hard group does not hold up all the rest.
        """
        problem, entry, limits = self.problem, groups.table[name], replace(self.limits, gap=0.0)
        members, lower_bound = np.flatnonzero(groups.group == name), problem.floor(self.earliest)
        stage = self._stage(groups, name)
        if limits.nodes is None:
            limits = replace(limits, nodes=FIRST_STAGE * STAGE_GROWTH**stage)
        self.stopwatch.lap("presolve")
        generation, known = (
            RowGeneration(problem, self.earliest, self.view(), limits, self.stopwatch),
            lower_bound + entry["cost"],
        )
        result = generation.solve_only(members, groups.liked, known)
        self.rows += result.rows
        self.by_tier[name] = not result.counts["implicit_groups"]
        if result.choice is not None and generation.best_cost < known:
            groups.liked[generation.active] = result.choice[generation.active]
        again = self.limits.nodes is None and not result.finished
        self.stages[name] = stage + again
        entry["state"], entry["sent"] = WAITING, -1 if again else entry["size"]

        # A bound above a plan that we know is an error, and one that is no higher than the search's is of no use.
        if not lower_bound + entry["bound"] < result.bound <= min(known, generation.best_cost) * (1 + ROUNDING):
            return
        proved = result.bound >= known * (1 - ROUNDING) and known < math.inf
        bound = float(entry["cost"]) if proved else result.bound - lower_bound
        events, priced = generation.counted()
        reserve(groups, name, np.append(events, len(self.earliest) + priced))
        while groups.group[name] != name:
            name = groups.group[name]
        # The bound may count events of the groups just merged with, so it does not add to theirs.
        groups.table[name]["bound"] = max(groups.table[name]["bound"], bound)

    def tier_groups(self, names: Ints) -> int:
        """How many of these groups were last solved without an implicit row."""
        return sum(self.by_tier.get(name, False) for name in names.tolist())

    def _stage(self, groups: Groups, name: int) -> int:
        return max((stage for member, stage in self.stages.items() if groups.group[member] == name), default=0)
