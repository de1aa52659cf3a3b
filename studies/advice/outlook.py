"""Incidents in advice. Whether one binds a run depends on when the run leaves, and that depends on the incidents."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.railway.announcements import announce
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.incidents import Incident

_MOST_ROUNDS = 50
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Outlook:
    """An observation without incidents, the incidents, and the time at which each run is taken to leave."""

    bare: Observation
    incidents: tuple[Incident, ...]
    leaves: Ints | None = None

    @cached_property
    def seen(self) -> Observation:
        """The observation with the incidents written in."""
        return announce(self.bare, self.incidents, self.leaves)

    def under(self, orders: Orders) -> Outlook:
        """The same with other orders in force."""
        return replace(self, bare=replace(self.bare, orders=orders))

    def settle(self, play: Callable[[Observation], tuple[Ints, Result]]) -> tuple[Outlook, Result]:
        """Play until the incidents are written in for just the runs that leave while they last.

        `play` gives the runs' departures and its own result. No departure is ever taken to be earlier than in the round
        before, so each run enters and leaves each incident once at most.
        """
        outlook = self
        for _ in range(_MOST_ROUNDS):
            leaves, result = play(outlook.seen)
            later = replace(outlook, leaves=leaves if outlook.leaves is None else np.maximum(leaves, outlook.leaves))
            if not self.incidents or _alike(later.seen, outlook.seen):
                return outlook, result
            outlook = later
        return outlook, play(outlook.seen)[1]


def _alike(one: Observation, other: Observation) -> bool:
    ours, theirs = (np.array((seen.earliest_departure, seen.earliest_arrival, *seen.extras)) for seen in (one, other))
    return one.restrictions == other.restrictions and np.array_equal(ours, theirs)
