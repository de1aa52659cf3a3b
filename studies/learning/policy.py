"""The questions that a policy is asked in one control step, and a controller that puts them to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.flips import flip
from railmpc.models.graph.open_conflicts import OpenConflict, open_conflicts
from railmpc.models.graph.window import shared_window
from railmpc.models.railway.control import HORIZON_S, STEP_S, Observation, Orders
from railmpc.models.railway.rules import TRANSFER
from railmpc.models.railway.span import check_steps

Features = NDArray[np.float32]
KEEP, FLIP = 0, 1
FEATURES = (
    "wait",
    "flipped_wait",
    "ahead_delay",
    "behind_delay",
    "ahead_standing",
    "ahead_runs_left",
    "behind_runs_left",
    "is_transfer",
    "price",
    "saving",
)
LARGEST_FEATURE = 1440  # a day, in minutes


class Agenda:
    """The conflicts that cannot wait for the next control step and can safely be flipped, one after the other.

    `conflict` is the one to settle now, or `None` once all are. Each flip may end some and cause others.
    """

    def __init__(self, observation: Observation, step_s: int) -> None:
        self._observation, self._until = observation, observation.time + step_s
        self._window = shared_window(observation)
        assert self._window.problem.in_force is not None
        self._choice = self._in_force = self._window.problem.in_force
        self._asked: set[int] = set()
        self._list()
        self._next()

    def features(self) -> Features:
        """What a policy knows of the conflict, in the order of `FEATURES`. Times and costs are minutes."""
        conflict, seen, problem = self.conflict, self._observation, self._window.problem
        assert conflict is not None
        kept, flipped = (problem.cost(self._times(choice), choice) for choice in (self._choice, self._flipped))
        seconds = (conflict.wait_s, conflict.flipped_wait_s, conflict.ahead_delay_s, conflict.behind_delay_s)
        values = (
            *(value / 60 for value in seconds),
            seen.standing_s[conflict.ahead_run - seen.runs.start] / 60,
            *map(self._runs_left, (conflict.ahead_run, conflict.behind_run)),
            conflict.kind == TRANSFER,
            conflict.price / 60,
            (kept - flipped) / 60,
        )
        return np.array(values, np.float32).clip(-LARGEST_FEATURE, LARGEST_FEATURE)

    def settle(self, action: int) -> None:
        """Keep or flip the conflict, and go on to the next."""
        if action == FLIP:
            self._asked.update(np.flatnonzero(self._flipped != self._choice).tolist())
            self._choice = self._flipped
            self._list()
        self._next()

    def orders(self) -> Orders | None:
        """The orders that carry out the flips, or `None` if there were none."""
        if self._choice is self._in_force:
            return None
        return self._window.orders(self._choice, self._times(self._choice))

    def _list(self) -> None:
        self._waiting = iter(open_conflicts(self._window, self._choice, self._until))

    def _next(self) -> None:
        self.conflict: OpenConflict | None = None
        for conflict in self._waiting:
            if conflict.decision not in self._asked:
                self._asked.add(conflict.decision)
                if (flipped := flip(self._window, self._choice, conflict.decision)) is not None:
                    self.conflict, self._flipped = conflict, flipped
                    return

    def _times(self, choice: Ints) -> Ints:
        times = self._window.problem.propagate(choice)
        assert times is not None, "the choice in force and all flips are safe"
        return times

    def _runs_left(self, serial: int) -> int:
        """Of this run's train, with the run itself."""
        following, count = self._observation.network.runs.following, 1
        while step := following[serial % len(following)]:
            serial, count = serial + step, count + 1
        return count


def checked_action(action: Any) -> int:
    """A policy's answer as a plain number."""
    answer = np.asarray(action)
    if answer.size != 1 or answer.dtype.kind not in "biu" or answer.item() not in (KEEP, FLIP):
        raise InputError(f"an action is 0, to keep the order in force, or 1, to flip it, and not {action!r}")
    return int(answer.item())


@dataclass(frozen=True)
class PolicyController:
    """A policy for `dispatch_env` as a controller. `policy` takes the features of a conflict, and gives 0 or 1.

    With the environment's `step_s` and `horizon_s`, it is asked exactly what it would be asked there.
    """

    policy: Callable[[Features], Any]
    step_s: int = STEP_S
    horizon_s: int = HORIZON_S
    features: ClassVar[tuple[str, ...]] = FEATURES

    def __post_init__(self) -> None:
        check_steps(self.step_s, self.horizon_s)
        if not callable(self.policy):
            raise InputError(f"a policy is a function from features to 0 or 1, not {type(self.policy).__name__}")

    def decide(self, observation: Observation) -> Orders | None:
        """The orders that result from the policy's answers."""
        agenda = Agenda(observation, round(self.step_s))
        while agenda.conflict is not None:
            agenda.settle(checked_action(self.policy(agenda.features())))
        return agenda.orders()
