"""How a run went, against no control."""

from __future__ import annotations

from collections import Counter
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr

from railmpc.cli.console import count, duration, print_table, say
from railmpc.cli.live.screen import tier_words
from railmpc.models.clock import clock, from_to
from railmpc.simulator import network_of
from railmpc.simulator.log.view import LogView
from railmpc.studies.comparison.measures import MEASURES, PASSENGER_MEASURES
from railmpc.studies.report.outcome import against_no_control, answer, remarks


def summary_json(log: xr.Dataset) -> dict[str, Any]:
    """What `run --json` prints."""
    return {
        "cost": log.cost,
        "uncontrolled_cost": log.uncontrolled_cost,
        "instructions": log.instructions,
        "reversals": log.reversals,
        "runs": int(log.arrival.count()),
        "steps": log.sizes["step"],
        "seconds": log.wall_seconds,
        "fallbacks": log.fallbacks,
        **{name: log.attrs[name] for name in PASSENGER_MEASURES if name in log.attrs},
    }


def print_summary(log: xr.Dataset, title: str, controller: str) -> None:
    """Print the measures with and without control, and how the control steps ended."""
    runs = count(int(log.scheduled_departure.count()), "run")
    say(f"{title}: {runs} {from_to(log.start_s, log.end_s)}, seed {log.seed}", "bold")
    for text, start, end in zip(*(log[f"incident_{part}"].values for part in ("text", "start", "end")), strict=True):
        say(f"Incident: {text} from {clock(start)} to {clock(end)}", "yellow")
    say()
    played = LogView(log, network_of(log))
    print_table(["", "no control", controller, "change"], _rows(played))
    say()
    say(f"{fill(answer(played, controller), 100)}\n", "bold")
    for remark in remarks(played):
        say(f"{fill(remark, 100)}\n", "yellow")
    _print_steps(log)


def _rows(played: LogView) -> list[list[str]]:
    rows = []
    for measure, (old, new) in against_no_control(played).items():
        if measure.shown_in == "%":
            change = f"{(new - old) * 100:+.1f} points"
        else:
            change = f"{new / old - 1:+.1%}" if old else ""
        digits = 2 if measure == MEASURES["mean_delay"] else 1 if measure.shown_in else 0
        values = (f"{value * measure.factor:,.{digits}f}" if np.isfinite(value) else "–" for value in (old, new))
        rows.append([measure.heading, *values, change if new != old and np.isfinite(new) else ""])
    return rows


def _print_steps(log: xr.Dataset) -> None:
    seconds, steps = log.seconds.values, log.sizes["step"]
    if not steps:
        return
    ends = ", ".join(f"{number:,} {status}" for status, number in Counter(log.status.values).most_common())
    say(f"{count(steps, 'step')}: {ends}; median {duration(np.median(seconds))}, slowest {duration(seconds.max())}")
    if log.tier.any():
        shares = sorted(Counter(log.tier.values).items(), key=lambda item: item[0] or np.inf)
        say("Steps by tier: " + ", ".join(f"{tier_words(tier)} {number / steps:.1%}" for tier, number in shares))
    if log.attrs.get("lag_s") or log.attrs.get("noise_s"):
        dropped = count(log.sizes["dropped"], "order")
        say(f"Reports came {log.lag_s} s late, with an error of {log.noise_s} s; events had overtaken {dropped}.")
    if log.fallbacks:
        first = int(np.argmax(log.status.values == "fallback"))
        say(f"{count(log.fallbacks, 'step')} fell back on the orders in force; --strict stops at the first.", "red")
        say(f"That was at {clock(log.step_time.values[first])}: {log.cause.values[first]}", "red")
