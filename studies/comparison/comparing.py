"""Comparing controllers, or networks, on the same disturbances."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from railmpc.models.errors import InputError
from railmpc.models.railway.control import Controller
from railmpc.models.railway.incidents import Incident, incidents_of
from railmpc.models.railway.network import Network
from railmpc.simulator.disturbances import Disturbances, Weibull, sources_of
from railmpc.simulator.reports import Reports, checked_reports
from railmpc.studies.comparison.caveats import with_warnings
from railmpc.studies.comparison.measures import OwnMeasure, own_measures
from railmpc.studies.comparison.runner.running import Progress, run_study
from railmpc.studies.planning.changes import GivenVariant, labelled_variants
from railmpc.studies.planning.objective import Objective
from railmpc.studies.scenario.controllers import checked, make_controller, name_of
from railmpc.studies.scenario.setups import RIVALS, SEEDS, Setup


def compare(
    network: Network,
    controllers: Iterable[str | Controller] | Mapping[str, str | Controller] = RIVALS,
    disturbances: Disturbances = Weibull(),  # noqa: B008 (it is frozen)
    *,
    seeds: int | Sequence[int] = SEEDS,
    hours: float | None = None,
    start_s: int = 0,
    incidents: Incident | Iterable[Incident] = (),
    reports: Reports | None = None,
    variants: GivenVariant | Iterable[GivenVariant] | Mapping[str, GivenVariant] = (),
    measures: OwnMeasure | Iterable[OwnMeasure] | Mapping[str, OwnMeasure] = (),
    objective: Objective | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | Progress = True,
) -> xr.Dataset:
    """Play every controller on every seed and swept value, and give the measures as one Dataset, in seconds.

    `controllers` holds controllers or their names; a dict labels them. `seeds` is a count from 0, or a list. `sweep`
    maps settings to their values, as in `{"share": [0.05, 0.1], "horizon_s": [1800, 3600]}`. `disturbances`, `hours`,
    `start_s`, `incidents` and `reports` are as for `simulate`.

    `variants` holds what to compare with `network` on the same luck: other networks, changes such as `Shift`, or
    lists of changes. The study then has the dimension `network`. `measures` holds functions that take a run's log and
    give a number. A dict labels either. An `objective` is applied to each network, after its changes.

    The runs go to `workers` processes, by default one for each core, or to the Dask `scheduler` at that address. Each
    is saved as it finishes, so the same call goes on after an interruption. The study is also written to `out`.
    `progress` turns a line on standard error on or off, or is called with the runs done and their total.
    An `InputWarning` tells of steps that fell back, and of a hindsight cost that is not proved.
    """
    if not isinstance(network, Network):
        hint = "; give the others as variants=[...]" * isinstance(network, list | tuple | dict)
        raise InputError(f"compare needs one network from load_network, not {network!r}{hint}")
    if not isinstance(objective, Objective | None):
        raise InputError(f"objective is an Objective, such as Objective(passengers=True), not {objective!r}")
    setup = Setup(
        network,
        sources_of(disturbances),
        incidents_of(incidents),
        hours,
        start_s,
        controllers=labelled_controllers(controllers),
        seeds=seeds,
        sweep=sweep or {},
        reports=checked_reports(reports),
        variants=labelled_variants(variants, network.name),
        measures=own_measures(measures),
        objective=objective,
    )
    return with_warnings(run_study(setup, workers, scheduler, out, progress))


def labelled_controllers(controllers: Any) -> dict[str, Controller]:
    """One controller, several or a dict of them, each made from its name if need be and under a label of its own."""

    def made(one: Any) -> Controller:
        return make_controller(one) if isinstance(one, str) else checked(one)

    if isinstance(controllers, Mapping):
        return {str(label): made(one) for label, one in controllers.items()}
    several = (
        list(controllers) if isinstance(controllers, Iterable) and not isinstance(controllers, str) else [controllers]
    )
    labels = [one if isinstance(one, str) else name_of(checked(one)) for one in several]
    if len(set(labels)) < len(labels):
        raise InputError(
            f"two controllers share a name ({', '.join(labels)}): label them, as in {{'short': ..., 'long': ...}}"
        )
    return dict(zip(labels, map(made, several), strict=True))
