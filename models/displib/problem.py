"""A problem in which each train chooses its route through a graph of operations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import UNBOUNDED


class Successors(NamedTuple):
    """The steps that a train may take. If it takes one, `target` starts at least `source`'s duration after it."""

    source: Ints
    target: Ints


class Occupations(NamedTuple):
    """An operation holds a resource until the train's next event, and keeps others out for `release` longer."""

    operation: Ints
    resource: Ints
    release: Ints


class Penalties(NamedTuple):
    """An operation that starts at `due` or later costs `price`, and `weight` for each unit of time after `due`."""

    operation: Ints
    due: Ints
    weight: Ints
    price: Ints


@dataclass(frozen=True, eq=False, repr=False)
class RoutingProblem:
    """A DISPLIB problem. Operations are numbered through all trains, and the tables are sorted by operation.

    Train `t` has the operations from `first[t]`, its entry, to `first[t + 1] - 1`, its exit. An event is the start of
    an operation, at a time from `earliest` to `latest`. An exit never ends.
    """

    first: Ints
    earliest: Ints
    latest: Ints  # or UNBOUNDED
    duration: Ints
    precedences: Successors
    uses: Occupations
    costs: Penalties
    resources: tuple[str, ...]

    @property
    def trains(self) -> int:
        """How many trains there are."""
        return len(self.first) - 1

    @cached_property
    def train(self) -> Ints:
        """The train of each operation."""
        return np.repeat(np.arange(self.trains), np.diff(self.first))

    @cached_property
    def horizon(self) -> int:
        """A time that no event passes, in any plan whose events are as early as its routes and orders allow."""
        release = np.zeros_like(self.duration)
        np.maximum.at(release, self.uses.operation, self.uses.release)
        return min(int(self.earliest.max(initial=0) + self.duration.sum() + release.sum()), UNBOUNDED)

    def rows(self, operations: Ints) -> Ints:
        """Where each operation's rows begin in a table with this column of operations, and where the last ones end."""
        return np.searchsorted(operations, np.arange(len(self.duration) + 1))

    def __repr__(self) -> str:
        sizes = f"{self.trains} trains, {len(self.duration)} operations, {len(self.resources)} resources"
        return f"<RoutingProblem: {sizes}>"
