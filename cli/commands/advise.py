"""`railmpc advise`."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from railmpc.cli.commands.precompute import load_tiers
from railmpc.cli.console import announce_compiling, count, duration, note, print_json, print_table, say
from railmpc.cli.options import (
    DEFAULT_NETWORK,
    Gap,
    Json,
    Model,
    NetworkArgument,
    ObjectiveName,
    Solver,
    TimeLimit,
    seconds_of,
)

if TYPE_CHECKING:
    from railmpc.mpc import MPC
    from railmpc.studies.advice.advice import Advice, Forecast
    from railmpc.studies.advice.advising import Adviser

_MOST_TRAINS = 40
_MOST_STOPS = 6
_OF_RUNS = ("train", "origin", "destination", "cycle", "departure", "arrival", "departed", "guess")
_OF_ROUTES = ("departure_platform", "arrival_platform", "track_used", "wrong_way", "cancelled")

State = Annotated[
    str, typer.Option(metavar="FILE or URL", help="A table of where the trains are, or GTFS-Realtime trip updates.")
]
Now = Annotated[str | None, typer.Option(metavar="H:MM", help="The present time. Default: the feed's own.")]
Horizon = Annotated[float, typer.Option(metavar="MINUTES", help="How far to look ahead.")]
Controller = Annotated[
    str, typer.Option(metavar="mpc|mpc-steady", help="mpc-steady changes fewer orders, and holds trains at stations.")
]
Scenario = Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Its incidents are in force, or announced.")]
OwnOrders = Annotated[Path | None, typer.Option(metavar="FILE", help="Your own decisions, which the advice must keep.")]
Every = Annotated[float | None, typer.Option(metavar="SECONDS", help="Read the state again so often, until Ctrl-C.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the new times: .csv, or .pb for GTFS-Realtime.")]


def advise(
    state: State,
    network: NetworkArgument = None,
    now: Now = None,
    scenario: Scenario = None,
    orders: OwnOrders = None,
    controller: Controller = "mpc",
    horizon: Horizon = 60,
    every: Every = None,
    objective: ObjectiveName = None,
    model: Model = None,
    solver: Solver = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Say what to do now, given where the trains are.

    A feed's key is read from the environment variable RAILMPC_FEED_KEY.

    \b
    Example:
      railmpc advise dutch-intercity --state late.csv --now 7:40
    """
    from railmpc.models.errors import InputError
    from railmpc.models.formats.tables.clock_input import parse_clock
    from railmpc.studies.advice.advising import Adviser
    from railmpc.studies.advice.new_times import check_out, write_advice
    from railmpc.studies.planning.objective import named_objective
    from railmpc.studies.scenario.controllers import STEADY, make_controller

    if out:
        check_out(out)
        for what, path in (("state", state), ("orders", orders)):
            if path and out.resolve() == Path(path).resolve():
                raise InputError(f"--out would replace the {what} in {out}; name another file")
    if controller not in ("mpc", STEADY):
        raise InputError(f"--controller must be mpc or {STEADY} for advice, not {controller!r}")
    if every is not None and not 0.1 <= every <= 86400:
        raise InputError(f"--every must be from 0.1 to 86400 seconds, not {every:g}; try 30")
    try:
        now_s = None if now is None else parse_clock(now)
    except InputError as error:
        raise InputError(f"--now: {error}") from None
    settings = {"model": model or "auto", "solver": solver, "time_limit_s": time_limit, "gap": gap or 0.0}
    mpc = cast("MPC", make_controller(controller, settings | {"horizon_s": seconds_of("--horizon", horizon)}))
    adviser = Adviser(network or DEFAULT_NETWORK, mpc, scenario, orders, named_objective(objective))
    announce_compiling()
    if every is not None:
        load_tiers(adviser.network, mpc.model, None)
        with suppress(KeyboardInterrupt):
            _follow(adviser, state, every, now_s, out, as_json)
        return
    present = adviser.read(state, now_s)
    load_tiers(adviser.network, mpc.model, None)
    mpc.prepare(adviser.network)
    advice = adviser.advise(present)
    if out:
        write_advice(advice, adviser, out)
    _warn(advice, set())
    if as_json:
        print_json(_as_json(advice))
        return
    _print_advice(advice)
    if out:
        say(f"\nSaved the new times as {out}")


def _follow(adviser: Adviser, source: str, every_s: float, now_s: int | None, out: Path | None, as_json: bool) -> None:
    from railmpc.cli.live.advice import AdviceMonitor, kept_words
    from railmpc.studies.advice.following import follow
    from railmpc.studies.advice.new_times import write_advice

    warned: set[str] = set()
    with AdviceMonitor(live=not as_json) as monitor:
        for reading in follow(adviser, source, every_s, now_s):
            advice, age_s, problem = reading
            if advice and not problem:
                _warn(advice, warned)
                if out:
                    write_advice(advice, adviser, out)
            if as_json:
                print_json(
                    (_as_json(advice) if advice else {}) | {"age_s": round(age_s, 1), "problem": problem or None}
                )
            elif advice and monitor.live:
                monitor.show(reading)
            elif problem:
                say(kept_words(reading), "red")
            elif advice:
                _print_advice(advice)
                say()


def _warn(advice: Advice, warned: set[str]) -> None:
    """Each kind of warning is given once, since a feed repeats its faults at every reading."""
    for warning in advice.state.warnings:
        if warning.partition(": '")[0] not in warned:
            warned.add(warning.partition(": '")[0])
            note(f"Warning: {warning}", "yellow")


def _as_json(advice: Advice) -> dict[str, Any]:
    result = advice.dataset()
    costs = ("cost", "bound", "uncontrolled_cost", "later_cost", "uncontrolled_later_cost", "own_orders_cost")
    keys = ("status", *costs, "seconds", "now_s", "matched", "unmatched")
    runs = zip(*(result[name].values.tolist() for name in _OF_RUNS + _OF_ROUTES), strict=True)
    return {key: result.attrs[key] for key in keys if key in result.attrs} | {
        "orders": [
            {"time": told.time, "station": code, "station_name": told.station, "train": told.train, "text": told.text}
            | {"saving": saving, "new": new}
            for (told, _, saving, new, _), code in zip(advice.instructions, result.order_station.values, strict=True)
        ],
        "runs": [dict(zip(_OF_RUNS + _OF_ROUTES, run, strict=True)) for run in runs],
        "cancelled_trains": advice.cancelled_trains(),
        "warnings": advice.state.warnings,
    }


def _print_advice(advice: Advice) -> None:
    from railmpc.cli.live.advice import cost_lines, cost_words, on_time_words
    from railmpc.models.clock import clock
    from railmpc.models.railway.names import station_names

    state, account, names = advice.state, advice.orders.account, station_names(advice.state.network)
    assert account is not None
    reported = count(state.matched, "train") + " reported" + f", {len(state.unmatched)} unknown" * bool(state.unmatched)
    say(
        f"{state.network.name} at {clock(state.now)}, {reported}: {account.status} in {duration(advice.seconds)}",
        "bold",
    )
    for text in (*cost_lines(advice), ""):
        say(text)
    if advice.instructions:
        cost = cost_words(advice)
        rows = ((one.instruction, "" if one.takes_back else cost(one.saving)) for one in advice.instructions)
        print_table(["Order", "Saves"], rows)
    else:
        say("No orders are needed: the trains keep their turn.")
    if cancelled := advice.cancelled_trains():
        say(f"\nCancelled: {', '.join(cancelled)}")
    say()
    trains = advice.affected[:_MOST_TRAINS]
    if not trains:
        say(on_time_words(advice))
        return
    delays = [f"{train.delay_s / 60:+.0f} min" + "?" * train.guess for train in trains]
    rows_of_trains = (
        (train.train, delay, _stops(train, state.skipped, names)) for train, delay in zip(trains, delays, strict=True)
    )
    print_table(["Train", "Delay", "New times"], rows_of_trains, left=3)
    if more := len(advice.affected) - len(trains):
        say(f"and {more:,} more; --out FILE.csv has every train and stop")
    if any(train.guess for train in trains):
        say("? A guess, since nobody has reported that train.")


def _stops(train: Forecast, skipped: set[int], names: dict[str, str]) -> str:
    """The departure from each station, or else the arrival. Of many, the first few and the last."""
    calls: dict[int, str] = {}
    for one in train.times:
        if one.expected is None:
            calls.setdefault(one.place, f"{names[one.station]} cancelled")
        elif one.event in skipped:
            calls[one.place] = f"{names[one.station]} skipped"
        elif one.stops:
            calls[one.place] = f"{names[one.station]} {_minute(one.expected)}"
    words = list(calls.values())
    return ", ".join(words if len(words) <= _MOST_STOPS else [*words[: _MOST_STOPS - 2], "…", words[-1]])


def _minute(seconds: int) -> str:
    from railmpc.models.clock import clock

    return clock((seconds + 30) // 60 * 60)
