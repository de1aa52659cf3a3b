"""A scenario: the settings of a run or a study, ready to be played."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from railmpc.models.diagnostics import InputWarning
from railmpc.models.formats.network.folders import load_network
from railmpc.models.railway.control import Controller
from railmpc.models.railway.delays import read_delays
from railmpc.studies.comparison.measures import own_measures
from railmpc.studies.planning.changes import Variant, free_name
from railmpc.studies.planning.objective import Objective, named_objective, weighed_alike
from railmpc.studies.scenario.controllers import make_controller
from railmpc.studies.scenario.setups import Setup, unique, varied

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Scenario(Setup):
    """What goes wrong where, and who is in control. `read_scenario` gives one.

    `play` uses `controller` and `seed`; `compare` uses `controllers`, `seeds`, `variants`, `measures` and `sweep`. The
    others are the arguments of `simulate`. `named` holds the controllers that a file has set up, for `override` to
    choose from.
    """

    named: Mapping[str, Controller] = field(default_factory=dict, repr=False)
    # It has been applied to `network`, and is kept for the networks that `override` loads.
    _objective: Objective | None = field(default=None, repr=False, kw_only=True)

    def play(
        self,
        *,
        strict: bool = False,
        observer: Callable[[Any], None] | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> xr.Dataset:
        """The log of one run. The arguments are those of `simulate`."""
        from railmpc.simulator import simulate

        if self.variants:
            cause = f"this plays {self.network.name} unchanged; the scenario's changes are for compare"
            warnings.warn(cause, InputWarning, stacklevel=2)
        return simulate(
            self.played_network,
            self.controller,
            self.disturbances,
            hours=self.hours,
            start_s=self.start_s,
            seed=self.seed,
            incidents=self.incidents,
            reports=self.reports,
            strict=strict,
            observer=observer,
            out=out,
        )

    def compare(
        self,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        out: str | os.PathLike[str] | None = None,
        progress: bool | Callable[[int, int], None] = True,
    ) -> xr.Dataset:
        """The study of all its controllers, seeds and swept settings. The arguments are those of `compare`."""
        from railmpc.studies.comparison.caveats import with_warnings
        from railmpc.studies.comparison.runner.running import run_study

        return with_warnings(run_study(self, workers, scheduler, out, progress))

    def override(self, **options: Any) -> Scenario:
        """A copy with the commands' options, where `None` means not given.

        `network`, `controller`, `controllers` and `delays` are names and paths. So are `variants`, the networks to
        compare with, and `measures`, which add to the scenario's own. `objective` is `trains` or `passengers`. Any
        other setting goes to whichever of the network, changes, disturbances, incidents and controllers have it, and
        is no longer swept.
        """
        given = {name: value for name, value in options.items() if value is not None}
        scenario = self
        if "network" in given:
            network = load_network(given.pop("network"))
            scenario = replace(scenario, network=self._objective.apply(network) if self._objective else network)
        if "objective" in given:
            scenario = replace(scenario, objective=self._whose_delay(given.pop("objective")))
        if "variants" in given:
            scenario = replace(scenario, variants=scenario._with_networks(given.pop("variants")))
        if "measures" in given:
            scenario = replace(scenario, measures={**self.measures, **own_measures(given.pop("measures"))})
        if "delays" in given:
            scenario = replace(scenario, disturbances=(read_delays(given.pop("delays"), scenario.network),))
        if "controller" in given:
            scenario = replace(scenario, controller=self._named(given.pop("controller")))
        if "controllers" in given:
            names = unique("controller", given.pop("controllers"))
            scenario = replace(scenario, controllers={name: self._named(name) for name in names})
        for name, value in given.items():
            scenario = varied(scenario, name, value)
        return replace(scenario, sweep={name: values for name, values in self.sweep.items() if name not in given})

    def _with_networks(self, paths: Iterable[str | os.PathLike[str]]) -> dict[str, Variant]:
        """An edited copy of a folder has the name of the original, and then goes by its folder's."""
        variants: dict[str, Variant] = {}
        for path in paths:
            network, taken = load_network(path), {self.network.name, *self.variants, *variants}
            label = free_name(Path(path).resolve().name if network.name in taken else network.name, taken)
            variants[label] = weighed_alike(network, self._objective) if self._objective else network
        return {**variants, **self.variants}

    def _whose_delay(self, name: str) -> Objective | None:
        """The objective of this name, with the factors that the scenario has of its own."""
        if named := named_objective(name):
            return replace(self.objective or self._objective or named, passengers=True)
        if self.objective and self.objective.passengers is True:
            return replace(self.objective, passengers=None)
        return self.objective

    def _named(self, name: str) -> Controller:
        return self.named[name] if name in self.named else make_controller(name)
