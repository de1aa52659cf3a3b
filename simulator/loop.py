"""The closed loop: observe, decide, apply, log."""

from __future__ import annotations

import os
import signal
import time
import warnings
from collections.abc import Callable, Iterable

import xarray as xr

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.railway.control import HORIZON_S, STEP_S, Controller, Extras
from railmpc.models.railway.delays import Delays, warn_of_missed_delays
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import check_step_count, check_steps
from railmpc.models.saving import check_writable
from railmpc.simulator.dispatcher import Dispatcher
from railmpc.simulator.disturbances import Disturbances, Weibull
from railmpc.simulator.interrupts import Interrupted, Interrupts
from railmpc.simulator.log.building import build_log
from railmpc.simulator.log.files import save_log
from railmpc.simulator.log.record import Record
from railmpc.simulator.log.settings import describe_controller
from railmpc.simulator.realisation import Realisation, draw_day, warn_of_missed_incidents
from railmpc.simulator.sensor import Sensor
from railmpc.simulator.step import Step
from railmpc.simulator.traffic import Traffic

Observer = Callable[[Step], object]


def play(
    traffic: Traffic,
    dispatcher: Dispatcher,
    record: Record,
    step_s: int,
    horizon_s: int,
    observer: Observer | None,
    interrupts: Interrupts,
) -> None:
    """The loop. A step at time t sees the events before t, and its orders bind those from t on."""
    watch = Sensor(traffic, horizon_s)
    while traffic.departed < len(traffic.day.runs):
        orders = dispatcher.in_force(watch.horizon())
        if len(orders.sequence):
            observation = watch.observe(orders)
            answer = dispatcher.ask(observation)
            interrupts.check()
            record.add(observation, answer, watch.delays(observation)[1])
            dispatcher.give(answer)
            if observer is not None:
                observer(record.last_step(traffic.departed, watch.late_trains(observation), observation))
        traffic.play_until(traffic.now + step_s)
    traffic.play_out()


def simulate(
    network: Network,
    controller: Controller,
    disturbances: Disturbances = Weibull(),  # noqa: B008 (it is frozen)
    *,
    hours: float | None = None,
    start_s: int = 0,
    seed: int = 0,
    incidents: Incident | Iterable[Incident] = (),
    strict: bool = False,
    observer: Observer | None = None,
    out: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Play the runs scheduled to depart within `hours` from `start_s` seconds, each to its arrival, and give the log.

    Without `hours` that is one period, or the rest of a timetable that runs once. `disturbances` is one source,
    several that add up, or `None`. If the controller raises or gives unsafe orders, those in force stay and the step
    is logged as `fallback`; `strict` raises instead. `observer` is called with each `Step`. The log is also saved as
    `out`, if given. Ctrl-C, or SIGTERM with `out`, saves the log so far and raises `Interrupted`, which holds it.
    """
    began = time.perf_counter()
    if out is not None:
        check_writable(out)
    day = draw_day(network, disturbances, hours, start_s, seed, incidents)
    warn_of_missed_incidents(day)
    for source in day.sources:
        if isinstance(source, Delays):
            warn_of_missed_delays(source, network, day.runs)
    step_s, horizon_s = _prepare(controller, day)
    settings = {**describe_controller(controller), "step_s": step_s, "horizon_s": horizon_s}
    traffic, record = Traffic(day), Record(day)
    with Interrupts(sigterm=out is not None) as interrupts:
        try:
            play(traffic, Dispatcher(traffic, controller, strict), record, step_s, horizon_s, observer, interrupts)
            interrupts.defer()
        except BaseException as error:
            interrupts.defer()
            if not (interrupts.caught or isinstance(error, KeyboardInterrupt)):
                raise
            interrupts.caught = interrupts.caught or signal.SIGINT
        log = build_log(traffic, record.entries, settings)
        log.attrs["wall_seconds"] = time.perf_counter() - began
        if out is not None:
            save_log(log, out)
    if interrupts.caught:
        raise Interrupted(log, interrupts.caught)
    if observer is None:
        _warn_of_fallbacks(log)
    return log


def _warn_of_fallbacks(log: xr.Dataset) -> None:
    """A controller that fails at every step would otherwise pass for one that keeps timetable order."""
    if causes := [cause for cause in log.cause.values if cause]:
        warnings.warn(
            f"the controller failed at {len(causes):,} of {log.cause.size:,} steps, where the orders in force stayed; "
            f"strict=True stops at the first. Its cause: {causes[0]}",
            InputWarning,
            stacklevel=3,
        )


def _prepare(controller: Controller, day: Realisation) -> tuple[int, int]:
    """Let the controller get ready, and give its step and horizon."""
    if isinstance(controller, type):
        raise InputError(f"the controller is a class: write {controller.__name__}() to make one")
    if not callable(getattr(controller, "decide", None)):
        hint = "; give an object, such as MPC() or FCFS() from railmpc.mpc" if isinstance(controller, str) else ""
        raise InputError(f"a controller needs a method decide(observation), and {controller!r} has none{hint}")
    if prepare := getattr(controller, "prepare", None):
        prepare(day.network)
    if foresee := getattr(controller, "foresee", None):
        extras = Extras(*(extra.copy() for extra in day.extras))
        foresee(day.network, day.runs, extras, tuple(incident for incident, _ in day.incidents))
    step_s = getattr(controller, "step_s", STEP_S)
    horizon_s = getattr(controller, "horizon_s", HORIZON_S)
    check_steps(step_s, horizon_s)
    check_step_count(day.network, day.runs, day.start_s, step_s)
    return int(step_s), int(horizon_s)
