"""How events and literals are numbered. Each function takes one number or an array of them.

Run `r` has two *events*: its departure `2 * r`, and its arrival `2 * r + 1`.
Decision `d` has two sides, and side `s` of it is the *literal* `2 * d + s`.

Compiled kernels write the same arithmetic as shifts and masks.
"""

from __future__ import annotations

from typing import Any, TypeVar

from railmpc.models.arrays import Ints

Numbers = TypeVar("Numbers", int, Ints)


def run_of(event: Numbers) -> Numbers:
    """The run whose departure or arrival this is."""
    return event >> 1


def is_arrival(event: int | Ints) -> Any:
    """Whether the event is its run's arrival, and not its departure."""
    return event & 1 == 1


def decision_of(literal: Numbers) -> Numbers:
    """The decision of which this is a side."""
    return literal >> 1


def side_of(literal: Numbers) -> Numbers:
    """Which side of its decision this is: 0 or 1."""
    return literal & 1
