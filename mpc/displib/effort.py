"""How much a search may spend: seconds on the clock, or units of work, which make it repeatable."""

from __future__ import annotations

import math
from threading import Event
from time import perf_counter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ortools.sat.python.cp_model import CpSolver

# One unit of work is about a second on one core. These say what that is for the kernels and for CP-SAT.
STEPS_PER_UNIT = 22_000_000
_SOLVER_TIME_PER_UNIT = 0.15


class Budget:
    """One thread's account. With a work limit, the clock can end the search but decides nothing in it."""

    def __init__(self, deadline: float, by_work: bool) -> None:
        self.deadline, self.by_work = deadline, by_work
        self.work = 0.0
        self._until = math.inf
        self._stopped = Event()
        self._solver: CpSolver | None = None

    def _now(self) -> float:
        return self.work if self.by_work else perf_counter()

    def grant(self, amount: float) -> None:
        """Allow so much more, from now."""
        self._until = self._now() + amount

    @property
    def over(self) -> bool:
        """Whether the whole search must end."""
        return self._stopped.is_set() or perf_counter() >= self.deadline

    @property
    def left(self) -> float:
        """What remains of the last grant."""
        return 0 if self.over else max(self._until - self._now(), 0)

    def stop(self) -> None:
        """End the search, from any thread. A solver that is only just starting can miss this, so call it again."""
        self._stopped.set()
        if self._solver is not None:
            self._solver.stop_search()

    def solver(self, amount: float) -> CpSolver:
        """CP-SAT on one thread, for at most this much. Pass it to `charge` afterwards."""
        from ortools.sat.python.cp_model import CpSolver

        self._solver = solver = CpSolver()
        solver.parameters.num_workers = 1
        solver.parameters.catch_sigint_signal = False
        solver.parameters.linearization_level = 0
        solver.parameters.max_time_in_seconds = max(self.deadline - perf_counter(), 0)
        if self.by_work:
            solver.parameters.max_deterministic_time = amount * _SOLVER_TIME_PER_UNIT
        else:
            solver.parameters.max_time_in_seconds = min(solver.parameters.max_time_in_seconds, amount)
        return solver

    def charge(self, solver: CpSolver) -> None:
        """Count a solver's work."""
        self.work += solver.deterministic_time / _SOLVER_TIME_PER_UNIT
