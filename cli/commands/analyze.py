"""`railmpc analyze`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from railmpc.cli.console import count, print_json, print_table, say
from railmpc.cli.options import DEFAULT_NETWORK, Json, NetworkArgument

if TYPE_CHECKING:
    from railmpc.models.analysis.spread import Spread
    from railmpc.models.analysis.stability import Analysis, Link

Delay = Annotated[
    tuple[str, str, float] | None,
    typer.Option(
        "--delay",
        metavar="TRAIN STATION MINUTES",
        help="Follow one delay: the train loses so many minutes on its run from that station.",
    ),
]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw that delay as PNG, SVG or PDF.")]


def analyze(network: NetworkArgument = None, delay: Delay = None, plot: Plot = None, as_json: Json = False) -> None:
    """Find where a timetable is fragile, with no simulation.

    Gives the buffers between trains and the recovery times, in timetable order with every connection kept. For a
    timetable that repeats, it also gives the minimum cycle time and the critical circuit.

    \b
    Example:
      railmpc analyze dutch-intercity --delay IC1a1 Ut 10 --plot spread.png
    """
    from railmpc.models.analysis import stability
    from railmpc.models.errors import InputError
    from railmpc.models.formats.network.folders import load_network

    if plot and not delay:
        raise InputError("--plot draws one delay: name it with --delay TRAIN STATION MINUTES")
    analysis = stability.analyze(load_network(network or DEFAULT_NETWORK))
    spread = analysis.spread(delay[0], delay[1], delay[2] * 60) if delay else None
    if plot and spread:
        from railmpc.studies.plots.series import plot_spread
        from railmpc.studies.plots.style import new_axes, save_figure

        save_figure(plot_spread(spread, ax=new_axes()), plot)
    if as_json:
        print_json(_as_json(analysis, spread))
        return
    say(f"{analysis.network.name}, in timetable order with every connection kept", "bold")
    _print_stability(analysis)
    _print_circuit(analysis)
    _print_buffers(analysis)
    _print_recovery(analysis)
    if spread:
        say(f"\n{spread}")
    if plot:
        say(f"Saved {plot}")


def _as_json(analysis: Analysis, spread: Spread | None) -> dict[str, Any]:
    result: dict[str, Any] = {
        "min_cycle_time_s": analysis.min_cycle_time_s,
        "period_s": analysis.network.period_s,
        "margin_s": analysis.margin_s,
        "structural_delay_s": analysis.structural_delay_s,
        "critical_circuit": [link._asdict() for link in analysis.critical_circuit],
        "buffers": [row._asdict() for row in analysis.buffers],
        "fragile_places": [row._asdict() for row in analysis.fragile_places],
        "recovery": [row._asdict() for row in analysis.recovery],
    }
    if spread:
        result["spread"] = {"dies_out": spread.dies_out, "trains": spread.trains, "total_delay_s": spread.delay_s.sum()}
    return result


def _print_stability(analysis: Analysis) -> None:
    from railmpc.models.clock import minutes

    cycle_s, margin_s = analysis.min_cycle_time_s, analysis.margin_s
    if cycle_s is not None and margin_s is not None:
        say(f"Minimum cycle time: {minutes(cycle_s)} ({round(cycle_s, 2):.10g} s) of {minutes(cycle_s + margin_s)}")
    if margin_s is None:
        say("It runs once, so it has no cycle time.")
    elif margin_s > 0:
        say(f"Margin: {minutes(margin_s)} ({round(margin_s, 2):.10g} s). Stable: every delay dies out.")
    elif margin_s == 0:
        say("Margin: none. A delay that reaches the critical circuit never dies out.", "yellow")
    else:
        say(f"Margin: {round(margin_s, 2):.10g} s. Unstable: delays grow by that much each period, undisturbed.", "red")
    if analysis.structural_delay_s:
        say(
            f"Its own conflicts delay trains by up to {analysis.structural_delay_s} s; `railmpc check` lists them.",
            "yellow",
        )


def _print_circuit(analysis: Analysis) -> None:
    from railmpc.models.clock import minutes

    if not (circuit := analysis.critical_circuit):
        return
    total_s, cycles = sum(link.min_s for link in circuit), sum(link.cycles for link in circuit)
    say(f"\nCritical circuit: {minutes(total_s)} in {count(cycles, 'period')}", "bold")
    print_table(
        ["Train", "Then", "Min"], [(link.train, _words(link), f"{link.min_s / 60:.1f}") for link in circuit], left=2
    )


def _words(link: Link) -> str:
    if link.rule == "run":
        return f"{'runs' if len(link.stations) > 1 else 'stops at'} {'–'.join(link.stations)}"
    return f"{link.rule} to {link.next_train} at {link.stations[0]}"


def _print_buffers(analysis: Analysis) -> None:
    from statistics import median

    from railmpc.models.clock import clock

    if not analysis.buffers:
        say("\nNo train ever has to wait for another.")
        return
    say("\nBuffers", "bold")
    say("The time to spare between two trains, beyond what the rule asks for.")
    rows = []
    for rule in dict.fromkeys(row.rule for row in analysis.buffers):
        tightest, *_ = of_rule = [row for row in analysis.buffers if row.rule == rule]
        spare = [row.buffer_s for row in of_rule]
        where = f"{tightest.next_train} after {tightest.train}, {tightest.place}, {clock(tightest.time)}"
        counts = (f"{len(spare):,}", f"{sum(one < 60 for one in spare):,}")
        rows.append((rule, where, f"{tightest.buffer_s:,} s", f"{median(spare):,.0f} s", *counts))
    print_table(["Rule", "Tightest", "Least", "Median", "Pairs", "Under 1 min"], rows, left=2)


def _print_recovery(analysis: Analysis) -> None:
    from statistics import median

    from railmpc.models.clock import clock, minutes

    if not analysis.recovery:
        return
    typical = minutes(median(row.recovery_s for row in analysis.recovery))
    say("\nMost fragile places", "bold")
    say(f"What a run can lose before it delays another train. The median is {typical}.")
    rows = [
        (
            f"{row.origin}–{row.destination}",
            row.train,
            clock(row.departure),
            f"{row.next_train} at {row.next_station} ({row.rule})",
            f"{row.recovery_s} s",
        )
        for row in analysis.fragile_places
    ]
    print_table(["Place", "Train", "Leaves", "Delays first", "Recovery"], rows, left=4)
