"""How much work the search spends on the groups that its first try has not proved.

Each further try aims at a bound that is a tenth of the plan's cost higher, and takes several times the work of the one
before. So the early tries cost little, and tell whether a proof is within reach. If it is not, they go on only while
the gap is wide.

**Example.** The aims 0.7 and 0.8 took 1 and 5 million units. A proof is two steps off, at over 5 × 5 × 5 million. With
50 million left, the tries end here, and the bound is 0.8 of the cost.
"""

from __future__ import annotations

import math

from railmpc.mpc.search.groups import GroupBudget

FURTHER = 30  # times the work of the first try, for all further tries together
AIM_STEP = 0.1
LEAST_GROWTH, MOST_GROWTH = 3, 10  # of the work from one step to the next, whatever the last two tries suggest
STEEPENING = 1.4  # the growth itself grows towards the proof
# In steps: what a try keeps in hand, since it gains nothing if it runs out of work, and the least that is worth a try.
MARGIN, LEAST_STEP = 0.5, 0.2
WIDE_GAP = 0.05


class Effort:
    """One series of tries. A solve without a work limit goes through ever higher stages, with four times the work."""

    def __init__(self, first_work: int, stage: int = 0) -> None:
        self.stage, self._left = stage, FURTHER * first_work * 4**stage
        self._first_try = GroupBudget(first_work // 4, self._left // 4 if stage else 3 * first_work // 4)
        self._telling = first_work // 2  # a try that takes less says little about the next
        self._aim: float | None = None  # of the further try that is under way
        self._began = 0  # the work done before it
        self._spent: list[int] = []  # on each that has ended

    def budget(self, work: int) -> GroupBudget:
        """What a group may take, after so much `work` has been done in all."""
        if self._aim is None:
            return self._first_try
        return GroupBudget(max(self._left - (work - self._began), self._first_try.proving), 0, self._aim)

    def go_on(self, work: int, reached: float, gap: float) -> bool:
        """Begin the next try, or say that none is worth making.

        `reached` is the least share of its cost that a group's bound has, and `gap` that of the whole problem.
        """
        if self._aim is None:
            self._aim = None if self._spent else reached + AIM_STEP
        else:
            self._spent.append(max(work - self._began, 1))
            self._left -= self._spent[-1]
            self._aim = self._next_aim(self._aim, gap)
        self._began = work
        return self._aim is not None

    def _next_aim(self, aim: float, gap: float) -> float | None:
        spent = self._spent[-1]
        if aim >= 1 or self._left <= 0:
            return None
        onward = 1.0 if aim + 1.5 * AIM_STEP >= 1 else aim + AIM_STEP  # a try just short of the proof would be wasted
        if spent < self._telling:
            return onward
        growth = spent / self._spent[-2] if len(self._spent) > 1 else MOST_GROWTH
        steps_left = math.log(self._left / spent, STEEPENING * min(max(growth, LEAST_GROWTH), MOST_GROWTH))
        if aim + steps_left * AIM_STEP >= 1:
            return onward
        steps = min(1, steps_left - MARGIN)
        return aim + steps * AIM_STEP if gap > WIDE_GAP and steps > LEAST_STEP else None
