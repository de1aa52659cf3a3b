"""The Gymnasium environment. `making.dispatch_env` gives one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import xarray as xr

from railmpc.models.errors import InputError
from railmpc.simulator.simulation import Simulation
from railmpc.studies.learning.policy import FEATURES, LARGEST_FEATURE, Agenda, Features, checked_action


class DispatchEnv(gymnasium.Env[Features, Any]):
    """An episode is a day. `simulation` is the one being played, and `features` names the observation's entries."""

    features = FEATURES

    def __init__(self, day_of: Callable[[int], Simulation], step_s: int) -> None:
        self.observation_space = gymnasium.spaces.Box(-LARGEST_FEATURE, LARGEST_FEATURE, (len(FEATURES),), np.float32)
        self.action_space = gymnasium.spaces.Discrete(2)
        self.simulation: Simulation | None = None
        self._day_of, self._step_s, self._over = day_of, step_s, True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """Play the day of this seed up to its first conflict. Without a seed, the environment draws one."""
        simulation = None if seed is None else self._day_of(seed)  # first, since it refuses a bad seed
        super().reset(seed=None if seed is None else int(seed))
        self.simulation = simulation or self._day_of(int(self.np_random.integers(2**63)))
        self._over, self._unpaid = False, 0.0
        self._agenda = self._agenda_of(self.simulation)
        self._play_on(self.simulation)
        return self._question()

    def step(self, action: Any) -> tuple[Features, float, bool, bool, dict[str, Any]]:
        """Settle the conflict, and play on to the next. The reward is minus the minutes that fell due meanwhile."""
        if self.simulation is None or self._over:
            raise InputError("there is no day under way: call reset first")
        action = checked_action(action)
        if self._agenda is not None:
            self._agenda.settle(action)
            self._play_on(self.simulation)
        reward, self._unpaid, self._over = -self._unpaid / 60, 0.0, self._agenda is None
        features, info = self._question()
        return features, reward, self._over, False, info

    def log(self) -> xr.Dataset:
        """The log of the day so far."""
        if self.simulation is None:
            raise InputError("no day has been played yet: call reset first")
        return self.simulation.log()

    def _play_on(self, simulation: Simulation) -> None:
        """Until there is a conflict to settle, or the day is over."""
        while self._agenda is not None and self._agenda.conflict is None:
            self._unpaid += simulation.step(self._agenda.orders())
            self._agenda = self._agenda_of(simulation)

    def _agenda_of(self, simulation: Simulation) -> Agenda | None:
        observation = simulation.observe()
        return None if observation is None else Agenda(observation, self._step_s)

    def _question(self) -> tuple[Features, dict[str, Any]]:
        if self._agenda is None:
            return np.zeros(len(FEATURES), np.float32), {"action_mask": np.array([1, 0], np.int8), "conflict": None}
        return self._agenda.features(), {"action_mask": np.array([1, 1], np.int8), "conflict": self._agenda.conflict}
