"""Improving a timetable: search on sampled days, and judge the result by simulating others."""

from __future__ import annotations

import math
import os
import signal
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from railmpc.models.clock import clock
from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import check_destination, save_network
from railmpc.models.passengers.prices import cost_unit
from railmpc.models.railway.control import Controller
from railmpc.models.railway.incidents import Incident, incidents_of
from railmpc.models.railway.network import Network
from railmpc.simulator.disturbances import Disturbance, Disturbances, Weibull, sources_of
from railmpc.simulator.interrupts import Interrupts
from railmpc.simulator.realisation import Realisation, draw_day
from railmpc.simulator.reports import Reports, checked_reports
from railmpc.studies.comparison.caveats import with_warnings
from railmpc.studies.comparison.comparing import labelled_controllers
from railmpc.studies.comparison.runner.grid import axes_of
from railmpc.studies.comparison.runner.running import Progress, reporting, run_study
from railmpc.studies.comparison.runner.workers import local_workers
from railmpc.studies.comparison.study_files import save_study
from railmpc.studies.planning.changes import free_name
from railmpc.studies.planning.improve.days import SampledDays
from railmpc.studies.planning.improve.limits import events_by_train, limits_of
from railmpc.studies.planning.improve.passengers import PassengerSearch
from railmpc.studies.planning.improve.retimings import Retiming, retimed, retimings
from railmpc.studies.planning.improve.search import Descent
from railmpc.studies.planning.improve.stored import CHANGES_FILE, STUDY_FILE, with_improvement
from railmpc.studies.planning.objective import Objective, under
from railmpc.studies.scenario.setups import Setup

JUDGES = ("timetable", "mpc")
_LONGEST_SHIFT_S = 3600
_FEWEST_DAYS, _MOST_DAYS = 64, 1024
_MOST_TIMES = 2**23  # of all events on all days, which sets the memory and the time of a move
_FIRST_SEED = 2**40
_FEWEST_SEEDS, _MOST_SEEDS = 5, 20
_RUNS_JUDGED = 12_000  # on all days together. A large railway takes longer to play, and varies less from day to day


class Freedom(NamedTuple):
    """How far a planner lets the search go. The fields are the arguments of `improve`."""

    grid_s: int
    max_shift_s: int
    changes: int | None
    keep: Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class Improvement:
    """What `improve` found: the improved `network`, and its `changes`, best first.

    Each change has a `train`, a `text`, the `time_s` of its first event, `by_s`, and its share in the `gain`.
    `study` compares the two timetables on days that the search did not see. It is `None` if there is no change.
    """

    network: Network
    changes: tuple[Retiming, ...]
    study: xr.Dataset | None = None

    def __repr__(self) -> str:
        return f"<Improvement of {self.network.name}: {len(self.changes)} change{'s' * (len(self.changes) != 1)}>"


class Unfinished(KeyboardInterrupt):
    """`improve` was stopped by the signal numbered `signal`. `improvement` is the best so far, and has no study."""

    def __init__(self, improvement: Improvement, signal: int) -> None:
        super().__init__(improvement, signal)
        self.improvement, self.signal = improvement, signal


def improve(
    network: Network,
    disturbances: Disturbances = Weibull(),  # noqa: B008 (it is frozen)
    *,
    hours: float | None = None,
    start_s: int = 0,
    incidents: Incident | Iterable[Incident] = (),
    reports: Reports | None = None,
    objective: Objective | None = None,
    grid_s: int = 60,
    max_shift_s: int = 180,
    changes: int | None = None,
    keep: str | Iterable[str] = (),
    controllers: Iterable[str | Controller] | Mapping[str, str | Controller] = JUDGES,
    seeds: int | Sequence[int] | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | Progress = True,
) -> Improvement:
    """Move scheduled times so that the same trains have less delay, with no longer journeys and no new conflict.

    Times move by multiples of `grid_s` seconds, and by at most `max_shift_s`. `changes` limits their number. `keep`
    names trains, lines and stations whose times stay. The other arguments are those of `compare`, which judges the
    result, by default on 5 to 20 seeds. The network and the study are saved in the folder `out`. Ctrl-C saves the
    best timetable so far, and raises a `KeyboardInterrupt` that holds it as `improvement`.
    """
    if not isinstance(objective, Objective | None):
        raise InputError(f"objective is an Objective, such as Objective(passengers=True), not {objective!r}")
    setup = Setup(
        network,
        sources_of(disturbances),
        incidents_of(incidents),
        hours,
        start_s,
        controllers=labelled_controllers(controllers),
        reports=checked_reports(reports),
        objective=objective,
    )
    names = tuple(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else (keep,)
    freedom = Freedom(grid_s, max_shift_s, changes, names)
    found = run_improvement(setup, freedom, seeds, workers, out, partial(reporting, progress))
    if found.study is not None:
        with_warnings(found.study)
    return found


def run_improvement(
    setup: Setup,
    freedom: Freedom,
    seeds: int | Sequence[int] | None,
    workers: int | None,
    out: str | os.PathLike[str] | None,
    phase: Callable[[str], AbstractContextManager[Progress]],
    overwrite: bool = False,
) -> Improvement:
    """Check the settings, search, save and judge. `phase` gives the progress callback of each part, by its name."""
    _check(freedom)
    if setup.variants or setup.sweep:
        warnings.warn("improve leaves out the scenario's changes and sweep, which are for compare", InputWarning, 3)
    if setup.incidents:
        warnings.warn("the search leaves out the incidents; they are played when its result is judged", InputWarning, 3)
    day = draw_day(setup.network, setup.disturbances, setup.hours, setup.start_s, 0, setup.incidents)
    if seeds is None:
        seeds = min(max(_RUNS_JUDGED // len(day.runs), _FEWEST_SEEDS), _MOST_SEEDS)
    setup, workers = replace(setup, variants={}, sweep={}, seeds=seeds), local_workers(workers)
    if out is not None:
        check_destination(out, overwrite)
    with Interrupts(sigterm=out is not None) as interrupts:
        with phase("Searching") as progress:
            found = _search(setup, day, freedom, progress, interrupts)
        if out is not None:
            unit = cost_unit(setup.played_network)
            lines = (f"{one.gain / 60:8.2f} {unit}  {clock(one.time_s):>8}  {one.text}\n" for one in found.changes)
            save_network(found.network, out, overwrite, files={CHANGES_FILE: "".join(lines)})
            Path(out, STUDY_FILE).unlink(missing_ok=True)  # that of an earlier timetable
    if interrupts.caught:
        raise Unfinished(found, interrupts.caught)
    if not found.changes:
        return found
    with Interrupts(sigterm=out is not None) as interrupts:
        try:
            with phase("Judging") as progress:
                study = _judge(setup, found, workers, progress)
        except KeyboardInterrupt:
            raise Unfinished(found, interrupts.caught or signal.SIGINT) from None
    if out is not None:
        save_study(study, Path(out, STUDY_FILE))
    return replace(found, study=study)


def _check(freedom: Freedom) -> None:
    def is_count(value: object, most: float) -> bool:
        return isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= most

    for name, value in (("grid", freedom.grid_s), ("largest shift", freedom.max_shift_s)):
        if not is_count(value, _LONGEST_SHIFT_S):
            raise InputError(f"the {name} must be whole seconds from 1 to {_LONGEST_SHIFT_S}, not {value!r}")
    if freedom.grid_s > freedom.max_shift_s:
        raise InputError(
            f"no time can move, since the grid ({freedom.grid_s} s) is more than the largest shift "
            f"({freedom.max_shift_s} s); take a finer grid, or allow a larger shift"
        )
    if freedom.changes is not None and not is_count(freedom.changes, math.inf):
        raise InputError(f"the number of changes must be a whole number from 1 up, not {freedom.changes!r}")


def _search(
    setup: Setup, day: Realisation, freedom: Freedom, progress: Progress, interrupts: Interrupts
) -> Improvement:
    """The best timetable that is found before the search ends or is stopped. From then on, signals are only noted."""
    network, judged = setup.network, set(axes_of(setup)["seed"])
    events = events_by_train(network)
    end_s = day.end_s if setup.hours or network.period_s else day.end_s + _LONGEST_SHIFT_S  # else all runs are played
    limits = limits_of(setup.played_network, events, (day.start_s, end_s), freedom.max_shift_s, freedom.keep)
    for_passengers = setup.objective is not None and setup.objective.passengers is True
    count = min(_MOST_TIMES // (2 * len(day.runs)), _MOST_DAYS)
    count = max(count // 4 if for_passengers else count, _FEWEST_DAYS)  # that search is made several times
    if not any(isinstance(source, Weibull | Disturbance) for source in day.sources):
        count = 1  # all days are alike
    seeds = [seed for seed in range(_FIRST_SEED, _FIRST_SEED + count + len(judged)) if seed not in judged][:count]

    def sample(timetable: Network) -> SampledDays:
        return SampledDays(under(setup.objective, timetable), day.runs, day.sources, seeds, freedom.max_shift_s)

    most = freedom.changes or math.inf
    search = (
        PassengerSearch(network, sample, limits, most)
        if for_passengers
        else Descent(sample(network), events, limits, most)
    )
    with interrupts.stopping():
        search.run(freedom.grid_s, lambda share: progress(round(100 * share), 100))
    return Improvement(retimed(network, events, search.shift), retimings(network, events, search.shift, search.days))


def _judge(setup: Setup, found: Improvement, workers: int, progress: Progress) -> xr.Dataset:
    variants = {free_name("improved", [setup.network.name]): found.network}
    study = run_study(replace(setup, variants=variants), workers, None, None, progress)
    return with_improvement(study, setup.network, found.network, found.changes)
