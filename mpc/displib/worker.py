"""One thread's search: a first plan, annealing, and taking over trains from another plan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.mpc.displib.effort import STEPS_PER_UNIT, Budget
from railmpc.mpc.displib.moves import anneal, insert_all
from railmpc.mpc.displib.solution import INFINITE, NONE, TIE_BITS, Numbering
from railmpc.mpc.displib.timing import lay_out

# The heat is a share of what a typical delayed train loses to other trains, so it needs no unit.
_HOTTEST, _COLDEST = 0.3, 0.02
_STEPS_AT_ONCE = 500_000


class Found(NamedTuple):
    """A plan: its cost, and the key of each of the board's operations. With no plan, the cost is INFINITE."""

    cost: int
    keys: Ints

    @property
    def events(self) -> Ints:
        """The operations on the routes, in a legal order."""
        made = np.flatnonzero(self.keys != NONE)
        return made[np.argsort(self.keys[made], kind="stable")]


class Worker:
    """A board with the plan that is being changed, and the best plan that it has held."""

    def __init__(self, layout: Numbering, alone: Ints, seed: tuple[int, int], effort: Budget) -> None:
        self.layout, self.effort = layout, effort
        self.random = np.random.default_rng(seed)
        self.board, self.scratch = layout.board(int(self.random.integers(2**62)))
        self.board.trains.alone = alone
        self.best = Found(INFINITE, np.full(len(layout.operations), NONE))
        trains = layout.trains
        # A train whose entry holds resources and cannot wait is in the way from the start, so it is inserted first.
        self.standing = (layout.original[trains.first] == NONE) & (
            layout.operations.latest[trains.first + 1] < UNBOUNDED
        )
        self.order: list[int] = np.lexsort((layout.departure, ~self.standing)).tolist()

    def compile(self) -> None:
        """Have Numba compile the kernels or load them, which is no part of the search's time."""
        nothing = np.zeros(0, np.int64)
        lay_out(self.board, nothing)
        insert_all(self.board, self.scratch, nothing, 1.0)
        anneal(self.board, self.scratch, 0, 1.0, nothing, 0)

    @property
    def present(self) -> Found:
        """The plan on the board."""
        return Found(int(self.board.tally.cost[0]), self.board.operations.key.copy())

    def take(self, plan: Found) -> None:
        """Go on from this plan."""
        cost = lay_out(self.board, plan.events)
        if cost != plan.cost:
            raise RuntimeError(f"a plan of cost {plan.cost} costs {cost} when it is timed afresh")
        self._note_best()

    def find_first_plan(self) -> None:
        """Try orders of insertion until one gives a plan, or the grant is spent."""
        while self.effort.left and not self._insert_in_order():
            pass

    def _insert_in_order(self) -> bool:
        """Insert train by train. One that finds no way goes earlier in the next attempt."""
        steps, placed = self.board.tally.work[0], 0
        if lay_out(self.board, self._all_away()) != INFINITE:
            placed = insert_all(self.board, self.scratch, np.array(self.order, np.int64), self.random.uniform(1, 3))
        self.effort.work += 1e-3 + (self.board.tally.work[0] - steps) / STEPS_PER_UNIT
        if placed == len(self.order):
            self._note_best()
            return True
        if placed:
            self.order.insert(int(self.random.integers(placed)) // 2, self.order.pop(placed))
        else:
            self._shuffle()
        return False

    def _shuffle(self) -> None:
        self.order = sorted(self.random.permutation(self.order).tolist(), key=lambda train: not self.standing[train])

    def _all_away(self) -> Ints:
        """The events of a board on which the trains have no routes yet, and only the standing ones hold anything."""
        trains, latest = self.layout.trains, self.layout.operations.latest
        order = np.array(self.order, np.int64)
        order = order[np.argsort(latest[trains.first[order] + 1], kind="stable")]
        moves = trains.first != trains.last
        events = np.column_stack([trains.first, trains.first + 1, trains.away, trains.last])
        return events[order][np.column_stack([np.ones_like(moves), self.standing, moves, moves])[order]]

    def explore(self, length: float, bound: int) -> None:
        """Spend what is granted on coolings of this length. The first starts from the best plan, and others afresh."""
        self.take(self.best)
        while self.best.cost > bound and (left := self.effort.left):
            self.anneal(0, 1, bound, spare=left - length if left > 2 * length else 0)
            if self.best.cost > bound and self.effort.left:
                self._shuffle()
                if not any(self.effort.left and self._insert_in_order() for _ in range(20)):
                    self.take(self.best)

    def anneal(self, begin: float, end: float, bound: int, spare: float = 0) -> None:
        """Spend what is granted, less `spare`, on cooling from `begin` to `end`. 0 is hottest, and 1 coldest."""
        granted, trains = self.effort.left - spare, self.board.trains
        keys = self.best.keys.copy()
        while self.best.cost > bound and (left := self.effort.left - spare) > 0:
            lost = trains.cost - trains.alone
            cooled = end - (end - begin) * left / granted
            heat = lost.sum() / max((lost > 0).sum(), 1) * _HOTTEST * (_COLDEST / _HOTTEST) ** cooled
            steps = int(min(_STEPS_AT_ONCE, granted * STEPS_PER_UNIT / 8)) + 1
            cost = anneal(self.board, self.scratch, steps, max(heat, 0.1), keys, self.best.cost)
            self.effort.work += steps / STEPS_PER_UNIT
            if cost < self.best.cost:
                self.best = Found(cost, keys.copy())

    def graft(self, keys: Ints, trains: Bools) -> None:
        """Give some trains of the best plan these keys instead, and keep the result if it is legal and cheaper."""
        mixed = Found(INFINITE, np.where(trains[self.layout.operations.train], keys, self.best.keys))
        if lay_out(self.board, mixed.events) < self.best.cost:
            self._note_best()
        elif self.best.cost != INFINITE:
            self.take(self.best)

    def graft_events(self, operations: Ints, times: Ints) -> None:
        """Graft the trains of a list of events, whose operations have the problem's numbers."""
        layout = self.layout
        keys = np.where(layout.original == NONE, layout.operations.earliest << TIE_BITS, NONE)
        keys[layout.trains.away] = NONE
        keys[layout.number[operations]] = (times << TIE_BITS) + 1 + np.arange(len(times))
        self.graft(keys, np.isin(np.arange(len(layout.trains)), layout.problem.train[operations]))

    def _note_best(self) -> None:
        if self.board.tally.cost[0] < self.best.cost:
            self.best = self.present
