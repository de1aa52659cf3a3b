"""A *move* shifts a span of one train by a step, together with every event that the limits then push along."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.compiled import inner, kernel
from railmpc.models.graph.propagation import bucket
from railmpc.studies.planning.improve.limits import ShiftLimits

_BLOCKED = -1


class Pushes(NamedTuple):
    """The limits as seen in one direction of time: an event that moves further than `slack_s` pushes another."""

    step_s: int  # negative for earlier
    room_s: Ints  # how far each event may move that way, from its first time
    start: Ints  # event e can push the events from start[e] to start[e + 1] of the next two columns
    pushed: Ints
    slack_s: Ints


def pushes_of(limits: ShiftLimits, step_s: int) -> Pushes:
    """For moves by this many seconds."""
    early, late, slack_s = limits.gaps
    pushing, pushed, room_s = (early, late, limits.highest) if step_s > 0 else (late, early, -limits.lowest)
    start, order = bucket(pushing, len(room_s))
    return Pushes(step_s, room_s, start, pushed[order], slack_s[order])


@kernel
def moved_by(pushes: Pushes, shift: Ints, first: int, last: int) -> Ints:
    """The events that move with the span from `first` to `last`. There are none if one of them has no room."""
    moving, members, count = np.zeros(len(shift), np.bool_), np.empty(len(shift), np.int64), 0
    for event in range(first, last + 1):
        count = _add(pushes, shift, event, moving, members, count)
        if count == _BLOCKED:
            return members[:0]
    return members[:count]


@kernel
def promising_spans(pushes: Pushes, shift: Ints, train_start: Ints, promise: Floats) -> list[tuple[float, int, int]]:
    """Each span whose move's events have a positive sum of `promise`: that sum, and its first and last event.

    Many spans of a train come to the same move. Only the one that reaches furthest back is listed.
    """
    moving, members = np.zeros(len(shift), np.bool_), np.empty(len(shift), np.int64)
    spans = [(0.0, 0, 0)][:0]
    for train in range(len(train_start) - 1):
        for first in range(train_start[train], train_start[train + 1]):
            moving[:] = False
            count, total = 0, 0.0
            for last in range(first, train_start[train + 1]):
                known, count = count, _add(pushes, shift, last, moving, members, count)
                if count == _BLOCKED or (first > train_start[train] and moving[first - 1]):
                    break
                for place in range(known, count):
                    total += promise[members[place]]
                if count > known and total > 0:
                    spans.append((total, first, last))
    return spans


@inner
def _add(pushes: Pushes, shift: Ints, event: int, moving: Bools, members: Ints, count: int) -> int:
    """Add an event and all that it pushes to the first `count` of `members`. Gives their new count, or _BLOCKED."""
    if moving[event]:
        return count
    way, done = 1 if pushes.step_s > 0 else -1, count
    moving[event], members[count], count = True, event, count + 1
    while done < count:
        event, done = members[done], done + 1
        reach_s = way * (shift[event] + pushes.step_s)
        if reach_s > pushes.room_s[event]:
            return _BLOCKED
        for slot in range(pushes.start[event], pushes.start[event + 1]):
            other = pushes.pushed[slot]
            if not moving[other] and reach_s - way * shift[other] > pushes.slack_s[slot]:
                moving[other], members[count], count = True, other, count + 1
    return count
