"""When a solve must stop, and what it hands back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Timer
from time import perf_counter
from typing import NamedTuple

from railmpc.models.arrays import Ints

SOLVERS = ("scip", "highs", "cp-sat")
# A solve without a work limit can still go in stages, so that each leaves a plan. These are their limits in nodes.
FIRST_STAGE, STAGE_GROWTH = 500, 4


class StopRequest:
    """A request from another thread to stop now."""

    def __init__(self) -> None:
        self.requested = False
        self._listeners: list[Callable[[], object]] = []

    def request(self) -> None:
        self.requested = True
        for listener in list(self._listeners):
            listener()

    @contextmanager
    def calling(self, listener: Callable[[], object]) -> Iterator[None]:
        """While open, a request calls `listener`. So does one that came before."""
        self._listeners.append(listener)
        try:
            if self.requested:
                listener()
            yield
        finally:
            self._listeners.remove(listener)


@dataclass(frozen=True)
class Limits:
    """Which solver, and when it must stop. Only `deadline`, a value of `perf_counter`, and `stop` make two runs differ.

    `tell(plan, bound)` is for showing progress. The plan may leave decisions open; the bound is the full problem's.
    """

    solver: str = SOLVERS[0]
    deadline: float | None = None
    nodes: int | None = None
    stop: StopRequest = field(default_factory=StopRequest)
    tell: Callable[[Ints | None, float], None] | None = None

    def seconds_left(self) -> float:
        """Infinite without a deadline, and 0 once a stop is requested."""
        if self.stop.requested:
            return 0.0
        return math.inf if self.deadline is None else self.deadline - perf_counter()

    @contextmanager
    def alarm(self, ring: Callable[[], object]) -> Iterator[None]:
        """While open, call `ring` from another thread when the time is up. This is for code that has no clock."""
        timer = None if self.deadline is None else Timer(max(0.0, self.seconds_left()), ring)
        if timer is not None:
            timer.start()
        try:
            with self.stop.calling(ring):
                yield
        finally:
            if timer is not None:
                timer.cancel()
                timer.join()


class SolverResult(NamedTuple):
    """The best choice found, or `None`, and a lower bound on the cost, which is infinite if there is no plan."""

    choice: Ints | None
    bound: float
    rows: int = 0
    binaries: int = 0
    finished: bool = True  # it did not stop at a limit, so more work would change nothing
