"""The method: activate the decisions in conflict, find their rows, let OR-Tools solve each group, and repeat.

The proof. Every row holds for the full problem, and a decision that is not active imposes nothing, so the groups'
bounds add up to a bound for the full problem. The rounds end when the rows give the plan its true cost, no group can
do better, and no conflict is left. The plan then costs just that bound.

The rounds do end, since each adds a decision or a row, or solves a group for good on the rows that it has.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.models.numbering import decision_of
from railmpc.models.reduced.tier_rows import RowFinder
from railmpc.models.reduced.view import View
from railmpc.mpc.limits import Limits, SolverResult, Stopwatch
from railmpc.mpc.milp.backends import solve_lp
from railmpc.mpc.milp.checking import ROUNDING, cost_grain, round_up, solve_checked
from railmpc.mpc.milp.completing import completed, conflicts, settle_greedily, with_switches
from railmpc.mpc.milp.implicit import solve_by_arcs
from railmpc.mpc.milp.levels import Costs, counted_events, find_groups, group_costs, implicit_groups, level_model

ROWS_PER_ROUND = 20_000  # of paths near the plan; those that the plan itself needs are never left out
ROWS_PER_NODE = 200  # a work limit in nodes also limits the rows of all the LPs and MILPs together
MAX_LEVEL_ROWS = (
    20_000  # of one group's MILP. Past that, `solve_only` takes the big-M rows of the arcs, which are fewer
)

# Gives some sides of a complete choice that may not be taken together, or none if the choice is allowed.
Veto = Callable[[Ints], Ints]


class RowGeneration:
    """One solve of a problem, or of some of its decisions. Without a `view` of a tier, all rows come from the arcs."""

    def __init__(
        self, problem: Problem, earliest: Ints, view: View | None, limits: Limits, stopwatch: Stopwatch
    ) -> None:
        self.problem, self.earliest, self.limits, self.stopwatch = problem, earliest, limits, stopwatch
        self.finder, self.costs = RowFinder(problem, earliest, view), Costs.of(problem, earliest)
        self.active, self.plan = self.finder.active, self.finder.plan
        self.lower_bound, self.grain = problem.floor(earliest), cost_grain(problem)
        self.group = np.full(len(problem.price), -1)
        # At each group's name, above the lower bound: its bound, and what its plan cost when it was made.
        self.bounds, self.planned = np.zeros((2, len(problem.price)))
        self.lp_only = np.zeros(len(problem.price), np.bool_)  # no MILP solver has had the group since its last LP
        self.rows, self.finished = 0, True
        self.best: Ints | None = None  # the cheapest plan so far that has no conflict
        self.best_cost = math.inf
        self.last_safe = self.plan.copy()  # the last plan without a deadlock
        self.preferred = problem.in_force  # at a tie
        self.grows = True  # decisions in conflict become active
        self.veto: Veto | None = None
        self.most_rows, self.too_many_rows = math.inf, False
        self.implicit_bound, self.implicit_events = -math.inf, np.empty(0, np.int64)

    def start_from(self, sides: Ints, most_rows: int) -> None:
        """Activate the decisions that have a side here, and look for rows around these sides first.

        The solve is given up at a group with more than `most_rows`.
        """
        self.most_rows = most_rows
        self.active[:] = sides != OPEN
        self.plan[self.active] = sides[self.active]
        self.preferred = np.where(self.active, sides, 0 if self.preferred is None else self.preferred)

    def is_close_enough(self, known: float) -> bool:
        """Whether the bound proves the best plan, or one of the `known` cost, as nearly as the limits ask."""
        return self._bound() >= min(known, self.best_cost) * (1 - max(self.limits.gap, ROUNDING))

    def solve(self, known: float, veto: Veto | None = None) -> SolverResult:
        """The best plan for the whole problem. `known` is the cost of any plan, or infinite."""
        self.veto = veto
        self._run(known)
        if self.best is None and not self.finished and self.rows and veto is None:
            self._look_at(settle_greedily(self.problem, self.last_safe, self.limits))
        choice = self.problem.in_force if self.best is None and self.rows else self.best
        return self._result(choice)

    def solve_only(self, decisions: Ints, start: Ints, known: float) -> SolverResult:
        """The best sides for these decisions and their switches, if no other imposes anything.

        `start` has sides to begin with, and `known` is the cost of any plan for these decisions.
        """
        self.grows, self.limits = False, replace(self.limits, tell=None)
        self.active[with_switches(self.problem, decisions)] = True
        self.plan[self.active] = start[self.active]
        self._run(known)
        return self._result(self.best)

    def counted(self) -> tuple[Ints, Ints]:
        """The events whose lateness the bound counts, and the decisions whose prices it counts."""
        events = np.union1d(counted_events(self.finder.table, self.costs), self.implicit_events)
        return events, np.flatnonzero(self.active & (self.problem.price > 0))

    def _counts(self) -> dict[str, int]:
        """The fields of an `Account` that tell how the groups were settled."""
        names = self.group == np.arange(len(self.group))
        groups = implicit = int(names.sum())
        if self.implicit_bound > -math.inf:
            groups = implicit = 1
        elif groups and self.finder.has_tier:
            implicit = implicit_groups(self.finder.table, self.costs, self.group)
        return {
            "active_decisions": int(self.active.sum()),
            "solver_groups": groups,
            "tier_groups": groups - implicit,
            "implicit_groups": implicit,
        }

    def _run(self, known: float) -> None:
        self._look_at(self.plan)
        while self.active.any() and self._bound() < math.inf and self.best_cost * (1 - ROUNDING) > self._bound():
            if self.limits.gap and self.rows and self.is_close_enough(known):
                break
            if self._out_of_work():
                self.finished = False
                break
            before = self.plan.copy()
            if not (self._implicit_round(known) if self.too_many_rows else self._level_round()):
                break
            if self.best is None or (self.plan != before).any():
                self._look_at(self.plan)
            if self.limits.tell:
                self.limits.tell(self.last_safe, self._bound())

    def _look_at(self, plan: Ints | None) -> None:
        """Work out a plan's true times. Activate its conflicts, or keep it if it has none and is the best so far."""
        problem = self.problem
        if plan is not None and (times := problem.propagate(plan)) is not None:
            self.last_safe = plan = plan.copy()
            if self.grows:
                missing = with_switches(problem, conflicts(problem, plan, times))
            else:
                missing = np.flatnonzero(self.active & (plan == OPEN))
            self.active[missing] = True
            choice = completed(problem, plan, times) if self.grows and not len(missing) else plan
            if not len(missing) and not self._is_vetoed(choice):
                paid = self.active & (problem.binding(choice) == 1)
                cost = (
                    self.lower_bound
                    + problem.lateness(times)
                    - problem.lateness(self.earliest)
                    + problem.price[paid].sum()
                )
                if cost < self.best_cost:
                    self.best, self.best_cost = choice, cost
        self.stopwatch.lap("predict")

    def _is_vetoed(self, choice: Ints) -> bool:
        if self.veto is None or not len(literals := self.veto(choice)):
            return False
        self.active[decision_of(literals)] = True
        self.finder.forbid(literals)
        return True

    def _level_round(self) -> bool:
        """Add rows, and solve the groups that need it. False if none does.

        A group gets an LP if the new rows show its plan to be dearer than it seemed. A fractional LP is rounded, and
        goes to a MILP solver only once no LP is due, since the group may yet grow.
        """
        self.finder.add_nearby_rows(len(self.finder) + ROWS_PER_ROUND)
        self.finder.add_missing_rows()
        self._regroup()
        cost = self._costs_of(self.plan)
        due = cost > self.planned * (1 + ROUNDING)
        self.stopwatch.lap("rows")
        if due.any():
            self._solve_lp(due)
            cost = self._costs_of(self.plan)
            self.planned[due], self.lp_only[due] = cost[due], True
            unproved = (cost == math.inf) & self.lp_only
        else:
            unproved = (cost > self.bounds * (1 + ROUNDING)) & self.lp_only
        for name in np.flatnonzero(unproved).tolist():
            self._solve_milp(name, cost[name])
        return bool(due.any() or unproved.any())

    def _regroup(self) -> None:
        """Groups only ever merge, and a merged one starts with the sums of its parts' bounds and costs."""
        self.group = find_groups(self.finder.table, self.costs, self.active)
        members = np.flatnonzero(self.active)
        names, count = self.group[members], len(self.group)
        self.bounds[:] = np.bincount(names, self.bounds[members], count)
        self.planned[:] = np.bincount(names, self.planned[members], count)
        self.lp_only = np.bincount(names, self.lp_only[members], count) > 0

    def _solve_lp(self, due: Bools) -> None:
        """Give GLOP all these groups in one LP, since a call costs more than a small group does."""
        milp, decisions, group_of_column, group_of_row = level_model(self.finder.table, self.costs, self.group, due)
        if len(milp.rhs) > self.most_rows and np.bincount(group_of_row).max() > self.most_rows:
            self.too_many_rows = True
            return
        self.rows += len(milp.rhs)
        nudged = milp.cost.copy()
        if self.preferred is not None:
            # All these nudges together are less than any true difference.
            nudged[: len(decisions)] += (1 - 2 * self.preferred[decisions]) * self.grain / (4 * len(decisions))
        self.stopwatch.lap("rows")
        values, duals = solve_lp(milp._replace(cost=nudged), self.limits)
        self.stopwatch.lap("solver")
        self.plan[decisions] = values[: len(decisions)] > 0.5
        # Weak duality gives a bound from any duals of 0 or more, so this one does not rest on the solver being right.
        # A hair comes off each row for the rounding in these sums.
        matrix = milp.matrix
        paid = np.bincount(matrix.indices, matrix.data * duals.repeat(np.diff(matrix.indptr)), len(milp.cost))
        shortfall = np.minimum(milp.cost - paid, 0)
        bounds = np.bincount(group_of_column, shortfall, len(due))
        bounds += np.bincount(group_of_row, duals * (milp.rhs - ROUNDING / 100), len(due))
        self.bounds[due] = np.maximum(self.bounds[due], round_up(bounds[due], self.grain))

    def _solve_milp(self, name: int, known: float) -> None:
        if self.too_many_rows or self._out_of_work():
            return
        milp, decisions, _, _ = level_model(
            self.finder.table, self.costs, self.group, np.arange(len(self.group)) == name
        )
        self.stopwatch.lap("rows")
        if len(milp.rhs) > MAX_LEVEL_ROWS and self.veto is None:
            self.too_many_rows = True
            return

        def cost_of(sides: Ints) -> float:
            trial = self.plan.copy()
            trial[decisions] = sides
            return float(self._costs_of(trial)[name])

        found = solve_checked(milp, self.grain, self.limits, cost_of, known, self.plan[decisions])
        self.stopwatch.lap("solver")
        self.rows += len(milp.rhs)
        self.bounds[name], self.lp_only[name] = max(self.bounds[name], found.bound), False
        self.finished &= found.finished
        if found.choice is not None and (cost := cost_of(found.choice)) < known:
            self.plan[decisions], self.planned[name] = found.choice, cost

    def _implicit_round(self, known: float) -> bool:
        """Solve all the active decisions as one big-M MILP. False if that has been done, and none has come since."""
        problem, members, known = self.problem, np.flatnonzero(self.active), min(known, self.best_cost)
        if self.implicit_bound > -math.inf and not (self.plan[members] == OPEN).any():
            return False
        hint = self.plan if self.best is None else self.best
        result, events = solve_by_arcs(problem, self.earliest, members, known, self.limits, self.stopwatch, hint)
        self.rows += result.rows
        self.implicit_bound = max(self.implicit_bound, result.bound)
        self.implicit_events, self.finished = np.union1d(self.implicit_events, events), result.finished
        if result.choice is not None:
            self.plan[members] = result.choice[members]
        return result.choice is not None

    def _costs_of(self, plan: Ints) -> Floats:
        return group_costs(self.finder.table, self.costs, self.group, plan)

    def _bound(self) -> float:
        return max(self.lower_bound + float(self.bounds.sum()), self.implicit_bound)

    def _out_of_work(self) -> bool:
        """A whole problem is given up at the first group that is too hard, since the search can take over."""
        if self.grows and self.veto is None and (self.too_many_rows or not self.finished):
            return True
        nodes = self.limits.nodes
        return self.limits.seconds_left() <= 0 or (nodes is not None and self.rows > ROWS_PER_NODE * nodes)

    def _result(self, choice: Ints | None) -> SolverResult:
        return SolverResult(choice, self._bound(), self.finished, self.rows, self._counts())
