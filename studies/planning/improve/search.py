"""Greedy descent: make the move that gains most for each change that it adds, until none is worth making.

Every timetable on the way keeps all the limits.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.studies.planning.improve.days import SampledDays
from railmpc.studies.planning.improve.limits import ShiftLimits, TrainEvents
from railmpc.studies.planning.improve.moves import Pushes, moved_by, promising_spans, pushes_of

_LEAST_GAIN = 0.02  # that is worth one more change to a planner, as a share of the mean cost of an event
_LEAST_STEP = 0.1  # the part of that which a move must gain even if it adds no change
_LONGEST_STEP_S = 60
_ROUNDING_S = 1e-6


def change_starts(shift: Ints, events: TrainEvents) -> Bools:
    """The first event of each *change*: a longest span of one train whose events have all moved equally far."""
    differs = np.append(True, shift[1:] != shift[:-1])
    differs[events.train_start[:-1]] = True
    return differs & (shift != 0)


class Descent:
    """`shift` is the best so far, so a search that is stopped still has a result.

    With a `price`, each second that is added to the summed journey times counts as that much cost.
    """

    def __init__(
        self, days: SampledDays, events: TrainEvents, limits: ShiftLimits, most_changes: float, price: float = 0
    ) -> None:
        self.days, self.shift = days, days.shift
        self._events, self._limits, self._most_changes, self._price = events, limits, most_changes, price
        self._changes = 0
        self._worth = _LEAST_GAIN * days.cost / max(1, int(np.count_nonzero(limits.highest - limits.lowest)))

    def run(self, grid_s: int, progress: Callable[[float], None]) -> None:
        """Search with long steps first, and halve them down to the grid. `progress` gets the share that is done."""
        longest = max(1, _LONGEST_STEP_S // grid_s)
        steps = [longest // 2**halved * grid_s for halved in range(longest.bit_length())]
        for done, step_s in enumerate(steps):
            ways, left = (pushes_of(self._limits, step_s), pushes_of(self._limits, -step_s)), 1.0
            while self._round(ways):
                left *= 0.8  # nobody knows how many rounds it will take
                progress((done + 1 - left) / len(steps))

    def _round(self, ways: tuple[Pushes, Pushes]) -> bool:
        """Make the moves that pay, best first, and say whether there were any.

        Each waits in a queue with the most that its slopes promise, or with what it gained when it was last tried.
        """
        slopes, queue, before = self.days.slopes() + self._price * self._limits.journey, [], self.shift
        for way, pushes in enumerate(ways):
            spans = promising_spans(pushes, before, self._events.train_start, -pushes.step_s * slopes)
            queue += [(-most, way, first, last) for most, first, last in spans if most > _LEAST_STEP * self._worth]
        heapq.heapify(queue)
        while queue:
            _, way, first, last = heapq.heappop(queue)
            shift = self.shift.copy()
            shift[moved_by(ways[way], shift, first, last)] += ways[way].step_s
            if (merit := self._merit(shift)) <= 0:
                continue
            if not queue or merit >= -queue[0][0]:
                self.shift, self._changes = shift, self._count(shift)
                self.days.adopt(shift)
            heapq.heappush(queue, (-merit, way, first, last))
        return self.shift is not before

    def _merit(self, shift: Ints) -> float:
        """What a move gains beyond the worth of its changes, for each that it adds. 0 if it is not allowed."""
        changes = self._count(shift)
        before_s, journey_s = ((self._limits.journey * one).sum() for one in (self.shift, shift))  # @ starts threads
        if journey_s > max(before_s, -self._limits.reserve_s) + _ROUNDING_S or changes > self._most_changes:
            return 0.0
        added = changes - self._changes
        gain = self.days.gain(shift) - self._price * (journey_s - before_s)
        return (gain - self._worth * (added + _LEAST_STEP)) / max(1, added)

    def _count(self, shift: Ints) -> int:
        return int(np.count_nonzero(change_starts(shift, self._events)))
