"""`railmpc advise`."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from railmpc.cli.commands.precompute import load_tiers
from railmpc.cli.console import announce_compiling, count, duration, note, print_json, print_table, say
from railmpc.cli.options import DEFAULT_NETWORK, Json, Model, NetworkArgument, Solver, TimeLimit, seconds_of

if TYPE_CHECKING:
    from railmpc.studies.advice.advising import Advice, Adviser
    from railmpc.studies.advice.new_times import NewTime

_MOST_TRAINS = 40
_MOST_STOPS = 6
_OF_RUNS = ("train", "origin", "destination", "cycle", "departure", "arrival", "departed")
_OF_ROUTES = ("departure_platform", "arrival_platform", "track_used", "wrong_way", "cancelled")

State = Annotated[
    str, typer.Option(metavar="FILE or URL", help="A table of where the trains are, or GTFS-Realtime trip updates.")
]
Now = Annotated[str | None, typer.Option(metavar="H:MM", help="The present time. Default: the feed's own.")]
Horizon = Annotated[float, typer.Option(metavar="MINUTES", help="How far to look ahead.")]
Every = Annotated[float | None, typer.Option(metavar="SECONDS", help="Read the state again so often, until Ctrl-C.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the new times: .csv, or .pb for GTFS-Realtime.")]


def advise(
    state: State,
    network: NetworkArgument = None,
    now: Now = None,
    horizon: Horizon = 60,
    every: Every = None,
    model: Model = None,
    solver: Solver = None,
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
    from railmpc.mpc import MPC
    from railmpc.studies.advice.advising import Adviser
    from railmpc.studies.advice.new_times import check_out, write_advice

    if out:
        check_out(out)
        if out.resolve() == Path(state).resolve():
            raise InputError(f"--out would replace the state in {out}; name another file")
    if every is not None and not 0.1 <= every <= 86400:
        raise InputError(f"--every must be from 0.1 to 86400 seconds, not {every:g}; try 30")
    try:
        now_s = None if now is None else parse_clock(now)
    except InputError as error:
        raise InputError(f"--now: {error}") from None
    controller = MPC(model or "auto", solver, horizon_s=seconds_of("--horizon", horizon) or 0, time_limit_s=time_limit)
    adviser = Adviser(network or DEFAULT_NETWORK, controller)
    announce_compiling()
    if every is not None:
        load_tiers(adviser.network, controller.model, None)
        with suppress(KeyboardInterrupt):
            _follow(adviser, state, every, now_s, out, as_json)
        return
    present = adviser.read(state, now_s)
    load_tiers(adviser.network, controller.model, None)
    controller.prepare(adviser.network)
    advice = adviser.advise(present)
    if out:
        write_advice(advice, adviser.feed_stops, out)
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
                    write_advice(advice, adviser.feed_stops, out)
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
    costs = ("cost", "bound", "uncontrolled_cost", "later_cost", "uncontrolled_later_cost")
    keys = ("status", *costs, "seconds", "now_s", "matched", "unmatched")
    runs = zip(*(result[name].values.tolist() for name in _OF_RUNS + _OF_ROUTES), strict=True)
    return {key: result.attrs[key] for key in keys} | {
        "orders": [
            {"time": one.time, "station": one.station, "text": str(one.change), "saving": one.saving}
            for one in advice.instructions
        ],
        "runs": [dict(zip(_OF_RUNS + _OF_ROUTES, run, strict=True)) for run in runs],
        "cancelled_trains": sorted(advice.state.cancelled),
        "warnings": advice.state.warnings,
    }


def _print_advice(advice: Advice) -> None:
    from railmpc.models.clock import clock, minutes
    from railmpc.studies.advice.new_times import affected_trains, most_delay

    result, state = advice.dataset(), advice.state
    names = {station.station: station.name or station.station for station in state.network.stations}
    reported = count(state.matched, "train") + " reported" + f", {len(state.unmatched)} unknown" * bool(state.unmatched)
    say(
        f"{state.network.name} at {clock(state.now)}, {reported}: {result.status} in {duration(result.seconds)}", "bold"
    )
    say(f"Delay still to come: {minutes(result.cost)}, against {minutes(result.uncontrolled_cost)} without orders")
    if result.later_cost or result.uncontrolled_later_cost:
        say(f"Beyond the horizon: {minutes(result.later_cost)} more, against {minutes(result.uncontrolled_later_cost)}")
    say("")
    if advice.instructions:
        rows = (
            (_minute(one.time), names.get(one.station, one.station), one.change, minutes(one.saving))
            for one in advice.instructions
        )
        print_table(["Time", "At", "Order", "Saves"], rows, left=3)
    else:
        say("No orders are needed: the trains keep their turn.")
    if state.cancelled:
        say(f"\nReported as cancelled: {', '.join(sorted(state.cancelled))}")
    trains = affected_trains(advice)
    say()
    if trains:
        rows_of_trains = (
            (train, f"{most_delay(times) / 60:+.0f} min", _stops(times, names))
            for train, times in trains[:_MOST_TRAINS]
        )
        print_table(["Train", "Delay", "New times"], rows_of_trains, left=3)
    else:
        say("Every train is expected on time.")
    if len(trains) > _MOST_TRAINS:
        say(f"and {len(trains) - _MOST_TRAINS:,} more; --out FILE.csv has every train and stop")


def _stops(times: list[NewTime], names: dict[str, str]) -> str:
    """The departure from each station, or else the arrival. Of many, the first few and the last."""
    calls = {one.place: one for one in times if one.counts}.values()
    words = [
        f"{names.get(one.station, one.station)} {'cancelled' if one.expected is None else _minute(one.expected)}"
        for one in calls
    ]
    return ", ".join(words if len(words) <= _MOST_STOPS else [*words[: _MOST_STOPS - 2], "…", words[-1]])


def _minute(seconds: int) -> str:
    from railmpc.models.clock import clock

    return clock((seconds + 30) // 60 * 60)
