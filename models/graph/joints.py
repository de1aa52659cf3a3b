"""Keeping two trains in one order (rule 5) where their options change from one side of a place to the other.

Say that X and Y come to a junction by one track, and that each has a choice of tracks after it. They must keep their
order only if both go on by the same track, so their pairs on the two sides cannot be one stretch. Each pair is a
decision of its own, and one more decision, the *joint's*, holds both pairs. It binds when all four uses are taken,
and then has the same train lead on both sides. If the pair on one side is out of sight, timetable order holds.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, product

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.pairs import AHEAD_LEADS, BEHIND_LEADS, FIXED, Pairs, Stretches
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import NOT_YET, Observation
from railmpc.models.railway.rules import Uses

_Pair = tuple[int, int]  # the serials of two uses of one resource: ahead and behind


def with_joints(observation: Observation, uses: Uses, pairs: Pairs, stretches: Stretches) -> tuple[Pairs, Stretches]:
    """A window's pairs and stretches, with those of its joints' decisions after them."""
    joints, more_pairs, more_stretches = _Joints(observation, uses), list[tuple[int, ...]](), list[tuple[int, ...]]()
    for pair in joints.pairs_beside(pairs):
        for other in joints.pairs_across(pair):
            held, settled = joints.decision(pair, other)
            if held:
                begin, decision = len(pairs.ahead) + len(more_pairs), len(stretches.first) + len(more_stretches)
                more_pairs += [(joints.place[ahead], joints.place[behind], decision) for ahead, behind in held]
                more_stretches.append((*map(joints.run_of, pair), begin, begin + len(held), settled))
    return Pairs(*_appended(pairs, more_pairs)), Stretches(*_appended(stretches, more_stretches))


class _Joints:
    """The joints as one window sees them. `place` gives the place among its uses for each serial that it has."""

    def __init__(self, observation: Observation, uses: Uses) -> None:
        self._seen, self._uses, self._rules = observation, uses, observation.network.rules
        self._size = len(self._rules.uses.serial)
        self.place = {use: place for place, use in enumerate(uses.serial.tolist())}

    def pairs_beside(self, pairs: Pairs) -> Iterator[_Pair]:
        """The pairs of two trains of which at least one comes from a joint or goes to one."""
        serial = self._uses.serial
        at_joint = np.isin(serial % self._size, [*chain(*self._rules.joints)])
        near = (at_joint[pairs.ahead] | at_joint[pairs.behind]) & (pairs.decision != FIXED)
        return zip(serial[pairs.ahead[near]].tolist(), serial[pairs.behind[near]].tolist(), strict=True)

    def pairs_across(self, pair: _Pair) -> Iterator[_Pair]:
        """The pairs that the same two trains can form on the other side of a joint at either end."""
        (ahead, behind), size, cycle, joints = pair, self._size, self._rules.uses, self._rules.joints
        same_way = bool(cycle.way[ahead % size] == cycle.way[behind % size])
        for onward in (False, True):
            behind_onward = onward == same_way  # an opposing train comes from where the other goes
            if ahead % size in joints[onward] or behind % size in joints[behind_onward]:
                for one, other in product(self._next_uses(ahead, onward), self._next_uses(behind, behind_onward)):
                    if cycle.resource[one % size] == cycle.resource[other % size]:
                        yield one, other

    def decision(self, pair: _Pair, other: _Pair) -> tuple[list[_Pair], int]:
        """The pairs that a joint's decision holds, and the flags that settle it. No pairs if none is needed here."""
        if all(use in self.place for use in other):
            if min(other) < min(pair):
                return [], 0  # the decision is made when `other` has its turn
            return [pair, other], self._by_departures(pair) | self._by_departures(other)
        by_timetable = self._by_timetable(other)
        lending_guards = [(use, use) for use in other if use in self.place]
        return [pair, *lending_guards] if by_timetable else [], self._by_departures(pair) | by_timetable

    def run_of(self, use: int) -> int:
        """The serial of the run that makes a use."""
        cycle, row = divmod(use, self._size)
        return cycle * len(self._rules.runs) + run_of(int(self._rules.uses.enter[row]))

    def _next_uses(self, use: int, onward: bool) -> list[int]:
        """The uses that a train may go on to, or may have come from, without a chance to change order."""
        row, cycle = use % self._size, self._rules.uses
        gaps = self._rules.joints[onward].get(row) or (int((cycle.after if onward else cycle.before)[row]),)
        return [use + gap for gap in gaps if gap]

    def _by_departures(self, pair: _Pair) -> int:
        """Whichever train has left first leads."""
        ahead, behind = (self._seen.departure[self.run_of(use) - self._seen.runs.start] for use in pair)
        if ahead == behind == NOT_YET:
            return 0
        return AHEAD_LEADS if behind == NOT_YET or NOT_YET < ahead < behind else BEHIND_LEADS

    def _by_timetable(self, pair: _Pair) -> int:
        """Who leads in a pair that is not wholly in the window, or 0 if the two trains do not meet there.

        Before the simulation and beyond the horizon, a train is on its planned track. A use that is missing for
        any other reason was not chosen, or is too long past to bind. Runs after the simulation's end are never made.
        """
        simulated, runs = self._seen.simulated, [self.run_of(use) for use in pair]
        for use, run in zip(pair, runs, strict=True):
            as_planned = not self._rules.uses.option[use % self._size]
            if not (use in self.place or (as_planned and not simulated.start <= run < self._seen.runs.stop)):
                return 0
        if min(runs) >= simulated.start and max(runs) >= simulated.stop:
            return 0
        return AHEAD_LEADS if runs[0] < runs[1] else BEHIND_LEADS


def _appended(columns: tuple[Ints, ...], rows: list[tuple[int, ...]]) -> Ints:
    return np.hstack((columns, np.array(rows, np.int64).reshape(-1, len(columns)).T))
