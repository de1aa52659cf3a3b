"""Making the environment. This module loads without Gymnasium, which is an optional extra."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.railway.control import HORIZON_S, STEP_S
from railmpc.models.railway.incidents import Incident, incidents_of
from railmpc.models.railway.network import Network
from railmpc.simulator.disturbances import Disturbances, Weibull, sources_of
from railmpc.simulator.reports import Reports
from railmpc.simulator.simulation import Simulation

if TYPE_CHECKING:
    import gymnasium


def dispatch_env(
    network: Network | str | os.PathLike[str] = "dutch-intercity",
    disturbances: Disturbances = Weibull(),  # noqa: B008 (it is frozen)
    *,
    hours: float | None = None,
    start_s: int = 0,
    incidents: Incident | Iterable[Incident] = (),
    step_s: int = STEP_S,
    horizon_s: int = HORIZON_S,
    reports: Reports | None = None,
) -> gymnasium.Env[Any, Any]:
    """A Gymnasium environment in which each action settles one conflict. The arguments are those of `Simulation`.

    `reset(seed=k)` plays the day of that seed. Action 0 keeps the order in force, and 1 flips it. Rewards are minutes,
    and add up to minus the cost. `env.unwrapped.log()` gives the log. It needs the extra `railmpc[rl]`.
    """
    try:
        import gymnasium
    except ImportError:
        raise InputError("dispatch_env needs Gymnasium: pip install 'railmpc[rl]'") from None
    from railmpc.studies.learning.environment import DispatchEnv

    railway = load_network(network) if isinstance(network, str | os.PathLike) else network
    sources = sources_of(disturbances)
    settings: dict[str, Any] = {"hours": hours, "start_s": start_s, "step_s": step_s, "horizon_s": horizon_s}
    settings |= {"incidents": incidents_of(incidents), "reports": reports}
    Simulation(railway, sources, **settings)  # refuses bad settings now, and warns once

    def day_of(seed: int) -> Simulation:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return Simulation(railway, sources, seed=seed, **settings)

    def create(**_: Any) -> DispatchEnv:
        return DispatchEnv(day_of, int(step_s))

    # With a spec, Gymnasium's tools can make more of the same. The environment checks its own use.
    spec = gymnasium.envs.registration.EnvSpec(
        "railmpc/Dispatch-v0", create, order_enforce=False, disable_env_checker=True
    )
    return gymnasium.make(spec)
