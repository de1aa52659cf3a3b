"""Some trains of a problem, with all others left out, as a CP-SAT model.

Leaving trains out only removes rules, so the least cost of the part is a bound on what these trains cost in any plan.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from ortools.sat.python import cp_model
from scipy.cluster.hierarchy import DisjointSet

from railmpc.models.arrays import Ints
from railmpc.models.displib.problem import RoutingProblem
from railmpc.mpc.displib.effort import Budget

MAX_ORDERS = 30_000


class Outcome(NamedTuple):
    """What CP-SAT found. The bound is infinite if the part has no plan within the ceiling."""

    bound: float
    finished: bool  # the bound is the least cost
    operations: Ints | None = None  # the events of its best plan, in order
    times: Ints | None = None


class Part:
    """The plans of some trains in which train `t` costs at most `allowance[t]`, and all together `ceiling`."""

    def __init__(
        self, problem: RoutingProblem, earliest: Ints, trains: Sequence[int], allowance: Ints | None, ceiling: float
    ) -> None:
        self.problem, self.trains, self.ceiling = problem, trains, ceiling
        self.operations = [o for train in trains for o in range(problem.first[train], problem.first[train + 1])]
        self.earliest = dict(zip(self.operations, earliest[self.operations].tolist(), strict=True))
        self.duration = dict(zip(self.operations, problem.duration[self.operations].tolist(), strict=True))
        self.successors: dict[int, list[int]] = {operation: [] for operation in self.operations}
        for source, target in self.rows_of(problem.precedences):
            self.successors[source].append(target)
        self.latest = self._latest_starts(allowance)
        self.orders = self._orders()

    def rows_of(self, table: Sequence[Ints]) -> list[list[int]]:
        """The rows of one of the problem's tables that belong to these trains."""
        return np.column_stack(table)[np.isin(self.problem.train[table[0]], self.trains)].tolist()

    def _latest_starts(self, allowance: Ints | None) -> dict[int, int]:
        """The time after which an operation leaves no route that keeps the limits and the allowance."""
        limits = np.minimum(self.problem.latest[self.operations], self.problem.horizon)
        latest = dict(zip(self.operations, limits.tolist(), strict=True))
        for operation, due, weight, price in self.rows_of(self.problem.costs) if allowance is not None else ():
            assert allowance is not None
            left = int(allowance[self.problem.train[operation]]) - price
            if left < 0 or weight:
                latest[operation] = min(latest[operation], due - 1 if left < 0 else due + left // weight)
        for operation in reversed(self.operations):
            if self.successors[operation]:
                leaves = max(latest[successor] for successor in self.successors[operation])
                latest[operation] = min(latest[operation], leaves - self.duration[operation])
            if latest[operation] < self.earliest[operation]:
                latest[operation] = -1  # it is on no route
        return latest

    def _orders(self) -> dict[tuple[int, int], tuple[int, int]] | None:
        """The pairs of operations that may clash, each with its release towards the other. None if too many."""
        uses: dict[int, dict[int, list[tuple[int, int, float]]]] = defaultdict(lambda: defaultdict(list))
        for operation, resource, release in self.rows_of(self.problem.uses):
            if self.latest[operation] >= 0:
                gone = max((self.latest[successor] for successor in self.successors[operation]), default=math.inf)
                uses[resource][self.problem.train[operation]].append((operation, release, gone + release))
        orders: dict[tuple[int, int], tuple[int, int]] = {}
        for by_train in uses.values():
            for ones, others in combinations(by_train.values(), 2):
                for one, release, free in ones:
                    for other, other_release, other_free in others:
                        if free >= self.earliest[other] and other_free >= self.earliest[one]:
                            known = orders.get((one, other), (0, 0))
                            orders[one, other] = max(known[0], release), max(known[1], other_release)
                if len(orders) > MAX_ORDERS:
                    return None
        return orders

    def solve(self, effort: Budget, amount: float, floors: Sequence[tuple[Sequence[int], int]] = ()) -> Outcome:
        """Build and solve the model. Each of `floors` is some of the trains, and a known bound on their cost."""
        model = _Model(self)
        costs = model.costs()
        for trains, floor in floors:
            model.cp.add(sum(costs[train] for train in trains) >= floor)
        total = sum(costs.values())
        if math.isfinite(self.ceiling):
            model.cp.add(total <= int(self.ceiling))
        model.cp.minimize(total)
        solver = effort.solver(amount)
        status = solver.solve(model.cp)
        effort.charge(solver)
        if status == cp_model.INFEASIBLE:
            return Outcome(math.inf, True)
        if status == cp_model.MODEL_INVALID:  # its sums could pass 64 bits
            return Outcome(0, False)
        bound = max(round(solver.best_objective_bound), 0)
        if status == cp_model.UNKNOWN:
            return Outcome(bound, False)
        made = [operation for operation in self.operations if solver.value(model.made[operation])]
        starts = [model.start[operation] for operation in made]
        times = np.array([solver.value(start.time) for start in starts])
        order = np.lexsort(([solver.value(start.rank) for start in starts], times))
        return Outcome(bound, status == cp_model.OPTIMAL, np.array(made)[order], times[order])


class _Moment(NamedTuple):
    """When a train passes a point. `rank` orders the events of one instant, which is what forbids a swap."""

    time: Any
    rank: Any


class _Model:
    def __init__(self, part: Part) -> None:
        self.part, self.cp = part, cp_model.CpModel()
        self.made: dict[int, Any] = {}
        self.start: dict[int, _Moment] = {}
        self.end: dict[int, _Moment] = {}
        assert part.orders is not None
        self.ranked = any(0 in releases for releases in part.orders.values())
        for train in part.trains:
            operations = range(part.problem.first[train], part.problem.first[train + 1])
            self._moments(operations)
            self._route(operations)
        for (one, other), (release, other_release) in part.orders.items():
            first = self.cp.new_bool_var("")
            both = [self.made[one], self.made[other]]
            self._precede(one, other, release, [first, *both])
            self._precede(other, one, other_release, [~first, *both])

    def _moments(self, operations: range) -> None:
        """Make a train's times. Operations side by side, such as a station's tracks, share their start and their end.

        Points 2o and 2o + 1 are the start and the end of operation o, and each step joins two. That is right if no
        route can pass a joined point twice. Otherwise each point keeps a time of its own.
        """
        part = self.part
        points = DisjointSet(range(2 * operations.start, 2 * operations.stop))
        for operation in operations:
            for successor in part.successors[operation]:
                points.merge(2 * operation + 1, 2 * successor)
        sorter: TopologicalSorter[int] = TopologicalSorter()
        for operation in operations:
            sorter.add(points[2 * operation + 1], points[2 * operation])
        try:
            sorter.prepare()
        except CycleError:
            points = DisjointSet(range(2 * operations.start, 2 * operations.stop))
        for joined in points.subsets():
            starting = [o for point in joined for o in (part.successors[point // 2] if point % 2 else [point // 2])]
            if starting:
                least = min(part.earliest[operation] for operation in starting)
                time = self.cp.new_int_var(least, max(least, *(part.latest[o] for o in starting)), "")
                moment = _Moment(time, self.cp.new_int_var(0, len(part.operations), "") if self.ranked else 0)
                for point in joined:
                    (self.end if point % 2 else self.start)[point // 2] = moment

    def _route(self, operations: range) -> None:
        """One path from the entry to the exit, with the limits and durations of the operations on it."""
        part, cp = self.part, self.cp
        self.made |= {operation: cp.new_bool_var("") for operation in operations}
        arriving: dict[int, list[Any]] = defaultdict(list)
        cp.add(self.made[operations[0]] == 1)
        for operation in operations:
            made, start = self.made[operation], self.start[operation]
            cp.add_linear_constraint(start.time, part.earliest[operation], part.latest[operation]).only_enforce_if(made)
            if operation != operations[0]:
                cp.add_exactly_one(~made, *arriving[operation])
            if operation == operations[-1]:
                break
            end, steps = self.end[operation], [cp.new_bool_var("") for _ in part.successors[operation]]
            cp.add_exactly_one(~made, *steps)
            self._later(start, end, part.duration[operation], [made])
            for successor, step in zip(part.successors[operation], steps, strict=True):
                arriving[successor].append(step)
                if self.start[successor] is not end:
                    cp.add(self.start[successor].time == end.time).only_enforce_if(step)
                    cp.add(self.start[successor].rank == end.rank).only_enforce_if(step)
        self._least_journeys(operations)

    def _least_journeys(self, operations: range) -> None:
        """Between two operations that every route has, the quickest way binds before any route is chosen."""
        part = self.part
        quickest, furthest, passed = {operations[0]: 0}, operations[0], []
        for operation in operations:
            if operation == furthest:  # no step jumps over it
                passed.append(operation)
            for successor in part.successors[operation]:
                time = quickest[operation] + part.duration[operation]
                quickest[successor], furthest = min(quickest.get(successor, time), time), max(furthest, successor)
        for one, other in pairwise(passed):
            self.cp.add(self.start[other].time >= self.start[one].time + quickest[other] - quickest[one])

    def _later(self, one: _Moment, other: _Moment, length: int, when: list[Any]) -> None:
        self.cp.add(other.time >= one.time + length).only_enforce_if(when)
        if self.ranked and length == 0:
            self.cp.add(other.rank > one.rank).only_enforce_if(when)

    def _precede(self, one: int, other: int, release: int, when: list[Any]) -> None:
        if self.part.successors[one]:
            self._later(self.end[one], self.start[other], release, when)
        else:  # an exit never ends
            self.cp.add_bool_or(~literal for literal in when)

    def costs(self) -> dict[int, Any]:
        """Each train's cost. A term may be overpaid, which no least plan does."""
        part, cp = self.part, self.cp
        costs: dict[int, Any] = {train: cp_model.LinearExpr.constant(0) for train in part.trains}
        for operation, due, weight, price in part.rows_of(part.problem.costs):
            made, time = self.made[operation], self.start[operation].time
            late, reached = cp.new_int_var(0, max(part.latest[operation] - due, 0), ""), cp.new_bool_var("")
            cp.add(late >= time - due).only_enforce_if(made)
            if price:
                cp.add(time < due).only_enforce_if([made, ~reached])
            costs[part.problem.train[operation]] += weight * late + price * reached
        return costs
