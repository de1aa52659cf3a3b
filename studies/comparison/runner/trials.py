"""One controller on one network, with one value of each swept setting. A study plays it for every seed."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from railmpc.models.diagnostics import InputWarning
from railmpc.models.railway.control import Controller
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import span
from railmpc.simulator import simulate
from railmpc.simulator.disturbances import Source
from railmpc.simulator.reports import Reports
from railmpc.studies.comparison.measures import OwnMeasure, cost_by_run, measure
from railmpc.studies.comparison.runner.fingerprint import fingerprint, own_source
from railmpc.studies.planning.common_random_numbers import same_luck


@dataclass(frozen=True, eq=False)
class Stage:
    """A network, and what goes wrong on it."""

    network: Network
    disturbances: tuple[Source, ...]
    incidents: tuple[Incident, ...]
    hours: float | None
    start_s: int
    reports: Reports
    first: Network | None = None  # in a comparison of networks: the one whose luck they all get
    changes: str = ""  # what was done to the first network
    conflicts: tuple[str, ...] = ()  # those that the first network lacks
    left_out: tuple[str, ...] = ()  # the disturbances and incidents that name something which this network lacks
    refusal: str = ""  # why it cannot be played. Only in a sweep, which goes on past it

    @property
    def serials(self) -> range:
        """The runs that are played."""
        return span(self.network, self.start_s, None if self.hours is None else max(1, round(self.hours * 3600)))


@dataclass(frozen=True, eq=False)
class Trial:
    """It travels to a worker, which calls `play`."""

    stage: Stage
    controller: Controller
    measures: Mapping[str, OwnMeasure]

    def name(self) -> str:
        """Equal for trials that give equal results."""
        stage = self.stage
        where = (stage.network, stage.first, stage.disturbances, stage.incidents, stage.hours, stage.start_s)
        return fingerprint(own_source(), self.controller, dict(self.measures), stage.reports, *where)

    def play(self, seed: int) -> xr.Dataset:
        """The measures and the trajectories of the run with this seed."""
        stage, sources = self.stage, self.stage.disturbances
        if stage.first is not None:
            sources = same_luck(stage.network, stage.first, sources, stage.serials, seed)
        # Each run gets its own copy, or what a controller remembers would depend on which worker plays what.
        controller = copy.deepcopy(self.controller)
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # the study warns once for all its runs
            log = simulate(
                stage.network,
                controller,
                sources,
                hours=stage.hours,
                start_s=stage.start_s,
                seed=seed,
                incidents=stage.incidents,
                reports=stage.reports,
            )
        result = measure(log, self.measures)
        return result if stage.first is None else result.assign(run_cost=cost_by_run(log, stage.network))
