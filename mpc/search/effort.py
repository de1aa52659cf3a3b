"""How much work the search spends on the groups that its first try has not proved.

The way from a group's first bound to the cost of its plan is cut into *rungs*. Each further try aims one rung higher,
and takes several times the work of the one before. So the early tries cost little, and tell whether a proof is within
reach. If it is not, they go on only while the gap is wide, and with less work.

**Example.** The aims 0.7 and 0.8 took 1 and 5 million units. A proof is two rungs off, at over 5 × 5 × 5 million. With
50 million left, the tries end here, and the bound is 0.8 of the cost.
"""

from __future__ import annotations

import math

from railmpc.mpc.search.groups import GroupBudget

# In times the work of the first try: for all further tries together, and for one that only narrows a wide gap.
FURTHER, NARROWING = 30, 4
RUNGS = 6
LEAST_GROWTH, MOST_GROWTH = 3, 10  # of the work from one rung to the next, whatever the last tries suggest
STEEPENING = 1.25  # the growth itself grows towards the proof
LAST_LEAP = 1.5  # rungs; a try that ends so little short of the goal would be wasted
WIDE_GAP = 0.05


class Effort:
    """One series of tries. A solve without a work limit goes through ever higher stages, with four times the work."""

    def __init__(self, first_work: int, stage: int = 0, rung: float = 0.0) -> None:
        self.first_work, self.stage, self._rung = first_work, stage, rung
        self._left = FURTHER * first_work * 4**stage
        self._first_try = GroupBudget(first_work // 16, self._left // 4 if stage else first_work // 4)
        self._try: GroupBudget | None = None  # the further one that is under way
        self._began = 0  # the work done before it
        self._spent: list[int] = []  # on each that has ended

    def next_stage(self) -> Effort:
        return Effort(self.first_work, self.stage + 1, self._rung)

    def budget(self, work: int) -> GroupBudget:
        """What a group may take, after so much `work` has been done in all."""
        if self._try is None:
            return self._first_try
        return self._try._replace(proving=max(self._try.proving - (work - self._began), self._first_try.proving))

    def go_on(self, work: int, reached: float, goal: float, narrow: float, patient: bool = False) -> bool:
        """Begin the next try, or say that none is worth making.

        All three are shares of a group's cost. Every group's bound has `reached` one. At `goal` the solve may end, and
        from `narrow` on its gap is no longer wide. If it is `patient`, the tries go on while any work is left.
        """
        if self._try is not None:
            self._spent.append(max(work - self._began, 1))
            self._left -= self._spent[-1]
            self._try = self._next_try(self._try, goal, narrow, patient)
        elif not self._spent:
            self._rung = self._rung or max((1 - reached) / RUNGS, 1e-3)
            self._try = self._towards(reached, goal, self._left)
        self._began = work
        return self._try is not None

    def _next_try(self, last: GroupBudget, goal: float, narrow: float, patient: bool) -> GroupBudget | None:
        spent = self._spent[-1]
        if last.aim >= goal or spent >= last.proving or self._left <= 0:
            return None
        if patient or spent < self.first_work // 4:  # a short try says little about the next
            return self._towards(last.aim, goal, self._left)
        before = self._spent[-3:-1]
        growth = (spent / before[0]) ** (1 / len(before)) if before else MOST_GROWTH
        growth = STEEPENING * min(max(growth, LEAST_GROWTH), MOST_GROWTH)

        def within_reach(work: int) -> float:
            return last.aim + self._rung * math.log(work / spent, growth)

        if within_reach(self._left // 2) >= goal:
            return self._towards(last.aim + self._rung, goal, self._left)
        if within_reach(self._left) >= goal:
            return self._towards(last.aim, goal, self._left)
        work = min(self._left, NARROWING * self.first_work * 4**self.stage)
        aim = min(narrow, last.aim + self._rung, within_reach(work))
        worthwhile = aim > last.aim and (aim == narrow or aim > last.aim + self._rung / 2)
        return GroupBudget(min(self._left, 2 * work), 0, aim) if worthwhile else None

    def _towards(self, aim: float, goal: float, work: int) -> GroupBudget:
        return GroupBudget(work, 0, goal if aim + LAST_LEAP * self._rung >= goal else aim + self._rung)
