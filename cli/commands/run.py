"""`railmpc run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railmpc.cli.commands.precompute import load_tiers
from railmpc.cli.console import announce_compiling, complain, note, print_json, say, stdout_kept_clean
from railmpc.cli.options import (
    DEFAULT_NETWORK,
    Gap,
    Hours,
    Json,
    Model,
    NetworkArgument,
    ObjectiveName,
    ScenarioFile,
    Share,
    Solver,
    Start,
    TimeLimit,
    seconds_of,
    start_seconds,
)

if TYPE_CHECKING:
    import xarray as xr

    from railmpc.cli.live.monitor import Monitor
    from railmpc.studies.scenario.scenario import Scenario

Controller = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="mpc (the default), mpc-steady, timetable, fcfs, hindsight, or your own module:Class."
    ),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Of the random disturbances. Default: 0.")]
Delays = Annotated[Path | None, typer.Option(metavar="FILE", help="A delay file, in place of random disturbances.")]
Out = Annotated[Path | None, typer.Option(metavar="LOG.nc", help="Save the log, also if the run is interrupted.")]
ControlStep = Annotated[int | None, typer.Option(metavar="SECONDS", help="The time between control steps.")]
Horizon = Annotated[float | None, typer.Option(metavar="MINUTES", help="How far each step looks ahead.")]
Speed = Annotated[float | None, typer.Option(metavar="X", help="Slow down to X times real time, to watch; try 300.")]
Strict = Annotated[bool, typer.Option("--strict", help="Stop with the error where a step would fall back.")]


def run(
    network: NetworkArgument = None,
    controller: Controller = None,
    start: Start = None,
    hours: Hours = None,
    seed: Seed = None,
    share: Share = None,
    delays: Delays = None,
    scenario: ScenarioFile = None,
    objective: ObjectiveName = None,
    model: Model = None,
    solver: Solver = None,
    gap: Gap = None,
    step: ControlStep = None,
    horizon: Horizon = None,
    time_limit: TimeLimit = None,
    speed: Speed = None,
    strict: Strict = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Play a timetable under disturbances and control.

    A terminal shows the live monitor, and a pipe plain progress. The run ends with a summary against no control.

    \b
    Example:
      railmpc run dutch-intercity --hours 3 --out log.nc
    """
    from railmpc.cli.live.monitor import Monitor
    from railmpc.cli.summary import print_summary, summary_json
    from railmpc.models.formats.network.folders import load_network
    from railmpc.models.railway.short_turns import missing_short_turns
    from railmpc.models.saving import check_writable
    from railmpc.studies.scenario.controllers import has_setting, name_of
    from railmpc.studies.scenario.reading import read_scenario
    from railmpc.studies.scenario.scenario import Scenario

    if out:
        check_writable(out)
    if delays and share:
        note("Warning: --share has no effect, since --delays takes the place of random disturbances", "yellow")
    settings = {
        "--model": ("model", model),
        "--solver": ("solver", solver),
        "--gap": ("gap", gap),
        "--step": ("step_s", step),
        "--horizon": ("horizon_s", seconds_of("--horizon", horizon)),
        "--time-limit": ("time_limit_s", time_limit),
    }
    with stdout_kept_clean():
        chosen = read_scenario(scenario, network) if scenario else Scenario(load_network(network or DEFAULT_NETWORK))
        chosen = chosen.override(controller=controller, delays=delays, objective=objective, **dict(settings.values()))
        chosen = chosen.override(start_s=start_seconds(start), hours=hours, seed=seed, share=None if delays else share)
    name = name_of(chosen.controller)
    for flag, (setting, value) in settings.items():
        if value is not None and not has_setting(chosen.controller, setting):
            note(f"Warning: {flag} has no effect on the controller {name}", "yellow")
    for hint in missing_short_turns(chosen.network, chosen.incidents):
        note(f"Note: {hint}")
    title = f"{chosen.network.name} under {name}"
    log = _play(chosen, Monitor(title, speed), strict, out)
    if as_json:
        print_json(summary_json(log))
    else:
        print_summary(log, title, name)
        if out:
            say(f"Saved the log as {out}")
    if 0 < log.sizes["step"] == log.fallbacks:
        complain(f"Error: every step fell back, so {name} controlled nothing. The first cause: {log.cause.values[0]}")
        raise typer.Exit(1)


def _play(scenario: Scenario, monitor: Monitor, strict: bool, out: Path | None) -> xr.Dataset:
    from railmpc.models.clock import clock
    from railmpc.mpc import MPC
    from railmpc.simulator import Interrupted
    from railmpc.simulator.realisation import draw_day

    announce_compiling()
    if isinstance(controller := scenario.controller, MPC):
        # Bad settings are refused now, not after a wait for tiers.
        draw_day(scenario.network, None, scenario.hours, scenario.start_s, scenario.seed, scenario.incidents)
        load_tiers(scenario.played_network, controller.model, controller.max_delay_s)
    try:
        with stdout_kept_clean(), monitor:
            return scenario.play(strict=strict, observer=monitor, out=out)
    except Interrupted as stop:
        saved = f"Saved the log so far as {out}, marked as partial" if out else "To keep the log so far, give --out"
        complain(f"Interrupted at {clock(stop.log.played_until_s)}. {saved}.")
        raise typer.Exit(128 + stop.signal) from None
