"""Where a control step's time goes."""

from time import perf_counter

PHASES = ("predict", "rows", "presolve", "solver")


class Stopwatch:
    """Starts when it is made. `lap` books the time since the last lap on a phase."""

    def __init__(self) -> None:
        self.started = self._last = perf_counter()
        self.seconds = dict.fromkeys(PHASES, 0.0)

    def lap(self, phase: str) -> None:
        now = perf_counter()
        self.seconds[phase] += now - self._last
        self._last = now
