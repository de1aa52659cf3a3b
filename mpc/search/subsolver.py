"""Handing a group that presolve has not settled to OR-Tools, on the same rows as `explicit`, and taking its answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.reduced.view import View
from railmpc.mpc.milp.checking import ROUNDING
from railmpc.mpc.milp.limits import FIRST_STAGE, STAGE_GROWTH, Limits
from railmpc.mpc.milp.row_generation import RowGeneration
from railmpc.mpc.search.groups import WAITING, Groups, reserve
from railmpc.mpc.stopwatch import Stopwatch

# Gives the tier that was picked, if there is one. It is called only when a group needs its rows.
LazyView = Callable[[], View | None]


class Subsolver:
    """The calls to OR-Tools of one solve."""

    def __init__(self, problem: Problem, least: Ints, view: LazyView, limits: Limits, stopwatch: Stopwatch) -> None:
        self.problem, self.least, self.view, self.limits, self.stopwatch = problem, least, view, limits, stopwatch
        self.rows = 0
        self.stages: dict[int, int] = {}  # of a decision: how often a group with it has run out of work
        self.by_tier: dict[int, bool] = {}  # of a group that was handed over: a tier gave all its rows

    def least_tried(self, groups: Groups, names: Ints) -> int:
        """The first of these groups among those that have had the least work."""
        return min(names.tolist(), key=lambda name: self._stage(groups, name))

    def least_stage(self, groups: Groups, names: Ints) -> int:
        """How often each of these groups has run out of work at least."""
        return self._stage(groups, self.least_tried(groups, names))

    def solve(self, groups: Groups, name: int) -> None:
        """Solve one group, and leave it waiting for presolve with the solver's sides and bound.

        Presolve follows those sides first, and stops there if they meet the bound. Where work is not limited, a group
        that is not proved comes back with more work each time, so that one hard group does not hold up all the rest.
        """
        problem, entry, limits = self.problem, groups.table[name], self.limits
        members, floor = np.flatnonzero(groups.group == name), problem.floor(self.least)
        stage = self._stage(groups, name)
        if limits.nodes is None:
            limits = replace(limits, nodes=FIRST_STAGE * STAGE_GROWTH**stage)
        self.stopwatch.lap("presolve")
        rounds, known = RowGeneration(problem, self.least, self.view(), limits, self.stopwatch), floor + entry["cost"]
        answer = rounds.solve_only(members, groups.liked, known)
        self.rows += answer.rows
        self.by_tier[name] = not rounds.counts()["implicit_groups"]
        if answer.choice is not None and rounds.best_cost < known:
            groups.liked[rounds.active] = answer.choice[rounds.active]
        again = self.limits.nodes is None and not answer.finished
        self.stages[name] = stage + again
        entry["state"], entry["sent"] = WAITING, -1 if again else entry["size"]

        # A bound above a plan that we know is an error, and one that is no higher than presolve's is of no use.
        if not floor + entry["bound"] < answer.bound <= min(known, rounds.best_cost) * (1 + ROUNDING):
            return
        proved = answer.bound >= known * (1 - ROUNDING) and known < math.inf
        bound = float(entry["cost"]) if proved else answer.bound - floor
        events, priced = rounds.counted()
        reserve(groups, name, np.append(events, len(self.least) + priced))
        while groups.group[name] != name:
            name = groups.group[name]
        # The bound may count events of the groups just merged with, so it does not add to theirs.
        groups.table[name]["bound"] = max(groups.table[name]["bound"], bound)

    def tier_groups(self, names: Ints) -> int:
        """How many of these groups were last solved on a tier's rows alone."""
        return sum(self.by_tier.get(name, False) for name in names.tolist())

    def _stage(self, groups: Groups, name: int) -> int:
        return max((stage for member, stage in self.stages.items() if groups.group[member] == name), default=0)
