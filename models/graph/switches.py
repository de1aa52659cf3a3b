"""The switches of a window, and what holds under them. `Guards` in `problem.py` says what a switch is."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.models.graph.propagation import OPEN

ALWAYS = -1  # in a guard: a place that asks for nothing


class Condition(NamedTuple):
    """If all of `guard` is taken, the event `target` is at least `min_s` after the event `source`."""

    guard: tuple[int, ...]
    source: int
    target: int
    min_s: int
    objection: str = ""  # if it forbids the guard: why, with {0} and {1} for the runs `about`
    about: tuple[int, int] = (0, 0)


class Switches:
    """Switch `s` is off under the literal `2 * s` and on under `2 * s + 1`, so `literal ^ 1` is the opposite.

    Conditions may need *auxiliary* events, which belong to no run and cost nothing. Their serials follow `zero`.
    """

    def __init__(self, zero: int) -> None:
        self._zero = zero
        self.auxiliary: list[tuple[int, int, int]] = []  # when each is scheduled, and its least and greatest delay
        self.price: list[int] = []
        self.run: list[int] = []
        self.forced: list[int] = []
        self.conditions: list[Condition] = []
        # More of them, where a guard is one literal: that, and the source, target and length of an arc.
        self.simple_conditions: tuple[list[int], ...] = ([], [], [], [])

    def __len__(self) -> int:
        return len(self.price)

    def add(self, price: int, run: int, forced: int = OPEN) -> int:
        """A new switch that concerns a run. Gives the literal under which it is on."""
        self.price.append(price)
        self.run.append(run)
        self.forced.append(forced)
        return 2 * len(self) - 1

    def add_all(self, prices: Ints, runs: Ints) -> Ints:
        """The same for many open switches."""
        self.price += prices.tolist()
        self.run += runs.tolist()
        self.forced += [OPEN] * len(prices)
        return 2 * np.arange(len(self) - len(prices), len(self)) + 1

    def require(self, literals: list[int], *arcs: Iterable[int] | int) -> None:
        """Under each of many literals, an arc holds. Its source, target and length are each one number or a list."""
        for column, values in zip(self.simple_conditions, (literals, *arcs), strict=True):
            column += [values] * len(literals) if isinstance(values, int) else values

    def add_event(self, scheduled: int = 0, earliest: int = 0, latest: int = UNBOUNDED) -> int:
        """A new auxiliary event. Gives its serial."""
        self.auxiliary.append((scheduled, earliest, latest))
        return self._zero + len(self.auxiliary)

    def forbid(self, guard: Iterable[int], objection: str, run: int, other: int | None = None) -> None:
        """Rule out a combination. The objection names `run` as {0} and `other` as {1}."""
        about = (run, run if other is None else other)
        self.conditions.append(Condition(tuple(guard), 2 * run, 2 * run, 1, objection, about))


class OneOf:
    """At most one of some switches is on.

    To forbid each two of them would take a condition for each pair. Instead there are two auxiliary events, and
    switch number k, counted from 1, puts the second exactly k seconds after the first. Two switches then ask for two
    different gaps, which is a positive circuit. So does any switch together with a condition that allows no gap.
    """

    def __init__(self, switches: Switches, literals: list[int]) -> None:
        self._conditions = switches.conditions
        self._first, self._second = first, second = [switches.add_event(latest=len(literals)) for _ in range(2)]
        switches.require(literals, first, second, range(1, len(literals) + 1))
        switches.require(literals, second, first, range(-1, -len(literals) - 1, -1))

    def at_most(self, number: int, guard: Iterable[int]) -> None:
        """Under this guard, no switch after that number is on. With 0, none is."""
        self._conditions.append(Condition(tuple(guard), self._second, self._first, -number))

    def at_least(self, number: int, guard: Iterable[int]) -> None:
        """Under this guard, no switch before that number is on, and no `at_most` with a lower number may bind."""
        self._conditions.append(Condition(tuple(guard), self._first, self._second, number))
