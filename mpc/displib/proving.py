"""The bound: the trains are split into groups, and no plan costs less than the sum of what each group costs alone.

Each train begins as a group. Two groups that hold each other up in the best plan are joined, and CP-SAT solves the
joint group without the others. That raises the bound, or finds a better way for these trains, which is grafted on the
plan if it fits. When every group costs in the plan what it must cost alone, the plan is optimal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.displib.problem import RoutingProblem
from railmpc.mpc.displib.solution import INFINITE, NONE, TIE_BITS
from railmpc.mpc.displib.worker import Worker

_WORK_PER_ITEM = 1e-4  # of building a model, for each operation and each order


def costs_alone(problem: RoutingProblem, earliest: Ints) -> Ints:
    """Each train's cheapest route if every operation started at its earliest. INFINITE if no route keeps the limits."""
    operation, due, weight, price = problem.costs
    own = np.zeros(len(earliest), np.int64)
    np.add.at(own, operation, np.where(earliest[operation] >= due, weight * (earliest[operation] - due) + price, 0))
    own[earliest > problem.latest] = INFINITE
    cost, least = own.tolist(), [INFINITE] * len(own)
    for entry in problem.first[:-1].tolist():
        least[entry] = cost[entry]
    for source, target in zip(*(column.tolist() for column in problem.precedences), strict=True):
        least[target] = min(least[target], least[source] + cost[target])
    return np.array(least, np.int64)[problem.first[1:] - 1]


@dataclass(eq=False)
class _Group:
    trains: list[int]
    bound: int
    parts: tuple[_Group, ...] = ()
    solved: bool = False  # its bound is its least cost alone
    tried: float = 0  # the most effort that CP-SAT has had for it

    def floors(self) -> list[tuple[list[int], int]]:
        """The bounds of this group and of all that were joined in it."""
        return [(self.trains, self.bound), *(floor for part in self.parts for floor in part.floors())]


class Prover:
    """Raises `bound`, with the budget and the best plan of a worker. It is INFINITE if there is no plan."""

    def __init__(self, lane: Worker, alone: Ints) -> None:
        self.lane, self.alone = lane, alone
        self.groups = [_Group([train], cost) for train, cost in enumerate(alone.tolist())]
        self.bound = min(sum(alone.tolist()), INFINITE)

    def decide(self) -> None:
        """With no plan yet, look for one or for a proof that there is none. The standing trains alone may give that."""
        everyone, standing = list(range(len(self.alone))), np.flatnonzero(self.lane.standing).tolist()
        for trains in [standing] * (1 < len(standing) < len(everyone)) + [everyone]:
            if self.bound < INFINITE and self.lane.effort.left:
                bound = self._solve(_Group(trains, 0), None, self.lane.effort.left / (1 if trains is everyone else 2))
                self.bound = max(self.bound, bound)

    def prove(self) -> None:
        """Join and solve groups, until the plan is proved, the grant is spent, or no group is within reach."""
        lane, patience = self.lane, self.lane.effort.left / 3
        lane.take(lane.best)
        while self.bound < lane.best.cost and lane.effort.left:
            group = self._next_group(patience)
            if group is None:
                return
            cost = int(lane.board.trains.cost[group.trains].sum())
            group.tried = min(patience, lane.effort.left)
            if group.bound < cost:
                group.bound = max(group.bound, self._solve(group, cost, group.tried))
            if group.bound > lane.board.trains.cost[group.trains].sum():
                raise RuntimeError("CP-SAT's bound for a group of trains is above the cost of a known plan")
            self.bound = max(self.bound, sum(group.bound for group in self.groups))

    def _next_group(self, patience: float) -> _Group | None:
        """A new group of the two that are most closely bound, or else one that deserves a longer attempt."""
        costs, place = self.lane.board.trains.cost, np.zeros(len(self.alone), np.int64)
        for number, group in enumerate(self.groups):
            place[group.trains] = number
        short = np.array([group.bound < costs[group.trains].sum() for group in self.groups])
        stuck = np.array([bool(group.tried) and not group.solved for group in self.groups]) & short
        sizes = np.bincount(place)
        leader, waiting, closeness = self._meetings()
        self.lane.effort.work += 1e-3 + 1e-7 * len(self.lane.board.uses)
        one, other = place[leader], place[waiting]
        useful = (one != other) & (short[one] | short[other]) & ~stuck[one] & ~stuck[other]
        if useful.any():
            codes = np.minimum(one, other) * len(sizes) + np.maximum(one, other)
            pairs, pair = np.unique(codes[useful], return_inverse=True)
            one, other = np.divmod(pairs, len(sizes))
            best = np.argmax(np.bincount(pair, closeness[useful]) / (sizes[one] + sizes[other]) ** 2)
            parts = self.groups[one[best]], self.groups[other[best]]
            joint = _Group(sorted(parts[0].trains + parts[1].trains), parts[0].bound + parts[1].bound, parts)
            self.groups = [group for group in self.groups if group not in parts] + [joint]
            return joint
        waiting_groups = [group for group, is_short in zip(self.groups, short, strict=True) if is_short]
        again = [group for group in waiting_groups if not group.solved and group.tried < patience / 2]
        if again:
            return min(again, key=lambda group: len(group.trains))
        if not stuck.any() and len(self.groups) > 1:  # what is in the way lies on routes that the plan does not take
            self.groups = [_Group(list(range(len(place))), self.bound, tuple(self.groups))]
            return self.groups[0]
        return None

    def _meetings(self) -> tuple[Ints, Ints, np.ndarray]:
        """Each two trains that follow each other on a resource, and how much that matters: mostly by the wait."""
        operations, uses = self.lane.board.operations, self.lane.board.uses
        behind = uses[(uses.train != NONE) & (uses.before != NONE)]
        behind = behind[uses.train[behind.before] != NONE]
        ahead, times = uses[behind.before], operations.key >> TIE_BITS
        start, before = times[behind.operation], operations.before[behind.operation]
        gap = np.maximum(start - times[operations.after[ahead.operation]] - ahead.release, 0)
        ready = np.maximum(times[before] + operations.duration[before], operations.earliest[behind.operation])
        nearness = 1 / (1 + 20 * gap / self.lane.layout.journey) ** 4
        return ahead.train, behind.train, np.where(gap == 0, start - ready, 0) + nearness

    def _solve(self, group: _Group, cost: int | None, amount: float) -> int:
        """A bound for a group. CP-SAT looks only below its `cost` in the best plan, which narrows the times."""
        from railmpc.mpc.displib.exact import Part

        layout, effort = self.lane.layout, self.lane.effort
        allowance = None
        if cost is not None:
            # In a plan below `cost`, the other part of a joint group takes at least its bound, and so on downwards.
            allowance = np.zeros(len(self.alone), np.int64)
            _share_out(group, cost - 1, allowance)
        earliest = layout.operations.earliest[layout.number]
        part = Part(layout.problem, earliest, group.trains, allowance, math.inf if cost is None else cost - 1)
        if part.orders is None:
            group.tried = math.inf
            effort.work += _WORK_PER_ITEM * len(part.operations)
            return 0
        building = _WORK_PER_ITEM * (len(part.operations) + len(part.orders))
        if building > effort.left:  # which cannot be interrupted
            return 0
        effort.work += building
        outcome = part.solve(effort, amount, group.floors())
        group.solved = outcome.finished
        completes = cost is not None or len(group.trains) == len(self.alone)
        if completes and outcome.operations is not None and outcome.times is not None:
            self.lane.graft_events(outcome.operations, outcome.times)
        return int(min(outcome.bound, INFINITE if cost is None else cost))


def _share_out(group: _Group, most: int, allowance: Ints) -> None:
    """Note the most that each train can cost, if its group costs at most `most`."""
    allowance[group.trains] = most
    for part in group.parts:
        _share_out(part, most - sum(other.bound for other in group.parts if other is not part), allowance)
