"""What all solvers share: when to stop, where the time goes, and the result that they give back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Timer
from time import perf_counter
from types import MappingProxyType
from typing import NamedTuple

from railmpc.models.arrays import Ints

SOLVERS = ("scip", "highs", "cp-sat")
# A solve without a work limit can still go in stages, so that each leaves a plan. These are their limits in nodes.
FIRST_STAGE, STAGE_GROWTH = 500, 4
PHASES = ("predict", "rows", "presolve", "solver")  # as the log names them: "presolve" is the search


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
    gap: float = 0.0  # a solve may end once its bound is within this share of its plan's cost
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


class Stopwatch:
    """Where a step's time goes. It starts when it is made, and `lap` books the time since the last lap on a phase."""

    def __init__(self) -> None:
        self.started = self._last = perf_counter()
        self.seconds = dict.fromkeys(PHASES, 0.0)

    def elapsed(self) -> float:
        return perf_counter() - self.started

    def lap(self, phase: str) -> None:
        now = perf_counter()
        self.seconds[phase] += now - self._last
        self._last = now


class SolverResult(NamedTuple):
    """What every solver gives back, from one call to OR-Tools up to a whole model."""

    choice: Ints | None  # the best sides found for the decisions that it was given
    bound: float  # no choice costs less. It is infinite if there is no plan
    finished: bool = True  # it did not stop at a limit, so more work would change nothing
    rows: int = 0  # that went to OR-Tools
    counts: Mapping[str, int] = MappingProxyType({})  # the fields of an `Account` that tell how groups were settled
