"""Playing the runs of a study that an earlier attempt has not saved."""

from __future__ import annotations

import copy
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from time import monotonic

import cloudpickle
import xarray as xr

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.railway.control import Controller
from railmpc.models.reduced.tiers import prepare_tiers
from railmpc.models.saving import check_writable
from railmpc.mpc import MPC
from railmpc.simulator.realisation import draw_day, warn_of_missed_incidents
from railmpc.studies.comparison.measures import check_names
from railmpc.studies.comparison.runner.assembly import assemble
from railmpc.studies.comparison.runner.grid import axes_of, stages_of, swept_points
from railmpc.studies.comparison.runner.trials import Stage, Trial
from railmpc.studies.comparison.runner.workers import local_workers, on_cluster, on_cores
from railmpc.studies.comparison.study_files import FinishedRuns, save_study
from railmpc.studies.scenario.setups import Setup

Progress = Callable[[int, int], None]


def run_study(
    setup: Setup,
    workers: int | None,
    scheduler: str | None,
    out: str | os.PathLike[str] | None,
    progress: bool | Progress,
) -> xr.Dataset:
    """Check the settings, play what is missing, and give the study."""
    axes, workers = axes_of(setup), local_workers(workers)
    check_names(setup.measures, axes)
    points = list(swept_points(setup, axes))
    stages = stages_of(points, len(axes["controller"]) * len(axes["seed"]))
    if out is not None:
        check_writable(out)
    _check_portable(setup.controllers, travels=scheduler is not None or workers > 1)
    _warn_beforehand(stages, axes.get("network", []))
    trials = [
        Trial(stage, point.controllers[controller], setup.measures)
        for controller in axes["controller"]
        for of_network in stages
        for stage, (_, point) in zip(of_network, points, strict=True)
    ]
    # What a swept setting does not change has one name for all its values, and so is played once.
    names = [trial.name() for trial in trials]
    jobs = {
        f"{name}-{seed}": partial(trial.play, seed)
        for name, trial in zip(names, trials, strict=True)
        if not trial.stage.refusal
        for seed in axes["seed"]
    }
    saved = FinishedRuns(out)
    results = saved.load(jobs)
    left = {key: job for key, job in jobs.items() if key not in results}
    if scheduler is None:
        _build_tiers(trials if left else [])
        finishing = on_cores(left, workers)
    else:
        finishing = on_cluster(left, scheduler)
    with reporting(progress) as report, closing(finishing):
        report(len(results), len(jobs))
        for key, result in finishing:
            saved.add(key, result)
            results[key] = result
            report(len(results), len(jobs))
    keys = ((f"{name}-{seed}", trial) for name, trial in zip(names, trials, strict=True) for seed in axes["seed"])
    study = assemble(setup, axes, stages, [None if trial.stage.refusal else results[key] for key, trial in keys])
    if out is not None:
        save_study(study, out)
    saved.discard(jobs)
    return study


def _warn_beforehand(stages: list[list[Stage]], labels: list[str]) -> None:
    """Say what may make a user stop a long study: an incident that strikes nothing, or a variant with conflicts."""
    for one in {(one.hours, one.start_s, one.incidents): one for one in stages[0] if not one.refusal}.values():
        warn_of_missed_incidents(draw_day(one.network, None, one.hours, one.start_s, 0, one.incidents))
    for label, of_network in zip(labels, stages, strict=False):
        if first := next(chain(*(stage.conflicts for stage in of_network if not stage.refusal)), None):
            cause = f"{label} has conflicts that {labels[0]} lacks, such as {first}"
            warnings.warn(cause, InputWarning, stacklevel=4)


def _build_tiers(trials: list[Trial]) -> None:
    """Fill the cache once, or every worker would build the same tiers at the same time."""
    for trial in trials:
        if isinstance(mpc := trial.controller, MPC) and mpc.model == "explicit":
            prepare_tiers(trial.stage.network, mpc.max_delay_s)


def _check_portable(controllers: Mapping[str, Controller], travels: bool) -> None:
    for label, controller in controllers.items():
        try:
            (cloudpickle.dumps if travels else copy.deepcopy)(controller)
        except Exception as error:
            raise InputError(
                f"each run needs its own copy of {label}, which cannot be copied ({error}): "
                "open files and solvers in its method prepare(network)"
            ) from error


@contextmanager
def reporting(progress: bool | Progress, phase: str = "") -> Iterator[Progress]:
    """The caller's function, or one line that is rewritten in place, in a terminal or a notebook."""
    if callable(progress) or not progress:
        yield progress or (lambda done, total: None)
        return
    rewrites, shown_at = sys.stderr.isatty() or "ipykernel" in sys.modules, monotonic()

    def show(done: int, total: int) -> None:
        nonlocal shown_at
        if rewrites or monotonic() - shown_at > 10:
            shown_at = monotonic()
            words = f"{phase}: {done / total:.0%}" if phase else f"{done} of {total} runs"
            print(words, end="\r" if rewrites else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if rewrites:
            print(file=sys.stderr)
