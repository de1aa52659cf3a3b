"""The closed loop: observe, decide, apply, log."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable, Iterable

import xarray as xr

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.railway.control import HORIZON_S, STEP_S, Controller, Extras, Observation
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.models.saving import check_writable
from railmpc.simulator.dispatcher import Accepted, one_line
from railmpc.simulator.disturbances import Disturbances, Weibull
from railmpc.simulator.interrupts import Interrupted, Interrupts
from railmpc.simulator.log.files import save_log
from railmpc.simulator.log.settings import describe_controller
from railmpc.simulator.realisation import Realisation, draw_day, warn_of_misses
from railmpc.simulator.reports import Reports
from railmpc.simulator.simulation import Simulation
from railmpc.simulator.step import Step

Observer = Callable[[Step], object]


def play(
    simulation: Simulation, controller: Controller, strict: bool, observer: Observer | None, interrupts: Interrupts
) -> None:
    """The loop. It is `simulation.step(controller.decide(observation))`, with room for faults and for an observer."""
    while (observation := simulation.observe()) is not None:
        accepted, seconds, cause = _ask(controller, simulation, observation, strict)
        interrupts.check()
        simulation._give(accepted, seconds, cause)
        if observer is not None:
            observer(simulation._last_step())
        simulation._advance()


def simulate(
    network: Network | str | os.PathLike[str],
    controller: Controller | str,
    disturbances: Disturbances = Weibull(),  # noqa: B008 (it is frozen)
    *,
    hours: float | None = None,
    start_s: int = 0,
    seed: int = 0,
    incidents: Incident | Iterable[Incident] = (),
    reports: Reports | None = None,
    strict: bool = False,
    observer: Observer | None = None,
    out: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Play the runs scheduled to depart within `hours` from `start_s` seconds, each to its arrival, and give the log.

    Without `hours` that is one period, or the rest of a timetable that runs once. The network and the controller may
    be given by name, as on the command line. `disturbances` is one source, several that add up, or `None`. With
    `reports`, the controller learns of events late or with errors.

    If the controller raises or gives unsafe orders, those in force stay and the step is logged as `fallback`;
    `strict` raises instead. `observer` is called with each `Step`. The log is also saved as `out`, if given.
    Ctrl-C, or SIGTERM with `out`, saves the log so far and raises `Interrupted`, which holds it.
    """
    began = time.perf_counter()
    if out is not None:
        check_writable(out)
    day = draw_day(network, disturbances, hours, start_s, seed, incidents, reports)
    warn_of_misses(day)
    controller = _prepared(controller, day)
    settings = describe_controller(controller)
    simulation = Simulation._of(day, getattr(controller, "step_s", STEP_S), getattr(controller, "horizon_s", HORIZON_S))
    with Interrupts(sigterm=out is not None) as interrupts:
        with interrupts.stopping():
            play(simulation, controller, strict, observer, interrupts)
        log = simulation._log(settings)
        log.attrs["wall_seconds"] = time.perf_counter() - began
        if out is not None:
            save_log(log, out)
    if interrupts.caught:
        raise Interrupted(log, interrupts.caught)
    if observer is None:
        _warn_of_fallbacks(log)
    return log


def _ask(
    controller: Controller, simulation: Simulation, observation: Observation, strict: bool
) -> tuple[Accepted, float, str]:
    """The controller's orders if they are safe, the seconds that it took, and the cause of a fallback."""
    began, seconds = time.perf_counter(), None
    try:
        orders = controller.decide(observation)
        seconds = time.perf_counter() - began
        return simulation._check(orders), seconds, ""
    except (Exception, SystemExit) as error:
        if strict:
            error.add_note(f"in the control step at {observation.time} s")
            raise
        if seconds is None:
            return Accepted(), time.perf_counter() - began, one_line(f"{type(error).__name__}: {error}")
        return Accepted(), seconds, one_line(f"orders refused: {error}")


def _warn_of_fallbacks(log: xr.Dataset) -> None:
    """A controller that fails at every step would otherwise pass for one that keeps timetable order."""
    if causes := [cause for cause in log.cause.values if cause]:
        warnings.warn(
            f"the controller failed at {len(causes):,} of {log.cause.size:,} steps, where the orders in force stayed; "
            f"strict=True stops at the first. Its cause: {causes[0]}",
            InputWarning,
            stacklevel=3,
        )


def _prepared(controller: Controller | str, day: Realisation) -> Controller:
    """The controller, ready for this day."""
    if isinstance(controller, str):
        # The one import against the layers, and only for a name: the simulator itself knows no controller.
        from railmpc.studies.scenario.controllers import make_controller

        controller = make_controller(controller)
    if isinstance(controller, type):
        raise InputError(f"the controller is a class: write {controller.__name__}() to make one")
    if not callable(getattr(controller, "decide", None)):
        raise InputError(f"a controller needs a method decide(observation), and {controller!r} has none")
    if prepare := getattr(controller, "prepare", None):
        prepare(day.network)
    if foresee := getattr(controller, "foresee", None):
        extras = Extras(*(extra.copy() for extra in day.extras))
        foresee(day.network, day.runs, extras, tuple(incident for incident, _ in day.incidents))
    return controller
