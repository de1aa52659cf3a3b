"""The report's charts against the clock."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from railmpc.models.clock import clock, minutes
from railmpc.models.railway.incidents import merge_spells
from railmpc.simulator.log.primary import split_delays
from railmpc.simulator.log.view import LogView
from railmpc.studies.plots import style
from railmpc.studies.plots.series import STATUSES, intervals
from railmpc.studies.report import page as html


def delay_over_time(played: LogView) -> str:
    """The mean arrival delay beside no control, with its primary part, and the runs that were cancelled."""
    due, name = played.due[::2], played.log.attrs["controller"]
    edges = 60 * intervals(due.min() / 60, due.max() / 60)
    middles = (edges[1:] + edges[:-1]) / 2
    spans = [f"{clock(start)} to {clock(end)}" for start, end in pairwise(edges)]

    def curve(words: str, delay: np.ndarray, colour: str, dash: str) -> dict[str, Any]:
        known = np.isfinite(delay)
        runs, total = (np.histogram(due[known], edges, weights=part)[0] for part in (None, delay[known].clip(0)))
        mean = total / np.where(runs, runs, np.nan)
        hover = [html.label(f"{words}, {span}: {value / 60:.2f} min") for span, value in zip(spans, mean, strict=True)]
        looks = {"mode": "lines+markers", "line": {"color": colour, "dash": dash}, "marker": {"size": 5}}
        return {"name": html.label(words), "x": middles, "y": mean / 60, "hovertext": hover, **looks}

    colour = style.looks(played.log, name)[0]
    traces = [
        curve("No control", played.of_runs("uncontrolled_arrival_delay"), style.GREY, "dash"),
        curve(name, played.of_runs("arrival_delay"), colour, "solid"),
        curve("Primary part", split_delays(played)["primary_arrival_delay"], colour, "dot"),
    ]
    layout: dict[str, Any] = {"yaxis": {"title": {"text": "Mean arrival delay (min)"}, "rangemode": "tozero"}}
    if played.cancelled.any():
        lost = np.histogram(due[played.cancelled], edges)[0]
        hover = [f"{span}: {number} cancelled" for span, number in zip(spans, lost, strict=True)]
        bars = {"type": "bar", "yaxis": "y2", "marker": {"color": style.INK, "opacity": 0.2}}
        traces.append({"name": "Cancelled runs", "x": middles, "y": lost, "hovertext": hover, **bars})
        axis = {"overlaying": "y", "side": "right", "showgrid": False, "tickmode": "auto", "tickformat": "d"}
        layout["yaxis2"] = {"title": {"text": "Cancelled runs"}, "automargin": True, **axis}
    caption = f"The mean arrival delay of the runs made, by the {minutes(edges[1] - edges[0])} of their departure."
    return _against_the_clock(played.log, traces, layout, edges[[0, -1]], caption)


def step_times(log: xr.Dataset) -> str:
    """How long each control step took, and how it ended."""
    time, taken = log.step_time.values, (log.seconds.values * 1000).clip(min=1e-3).round(3)
    traces = [
        {
            "name": f"{status.capitalize()} ({steps.sum():,})",
            "x": time[steps],
            "y": taken[steps],
            "hovertext": [f"{clock(at)}: {ms:,.3g} ms" for at, ms in zip(time[steps], taken[steps], strict=True)],
            "mode": "markers",
            "marker": {"color": colour, "size": size + 1},
        }
        for status, (colour, _, size) in STATUSES.items()
        if (steps := log.status.values == status).any()
    ]
    layout = {
        "yaxis": {"title": {"text": "Step time (ms)"}, "type": "log", "dtick": "D2", "minorloglabels": "complete"}
    }
    caption = f"{len(time):,} steps, one every {log.step_s} s. The median took {np.median(taken):,.3g} ms."
    return _against_the_clock(log, traces, layout, time[[0, -1]] + [-60, 60], caption)


def tiers(log: xr.Dataset) -> str:
    """The largest delay that each step saw, and the tier that it picked."""
    time = log.step_time.values

    def curve(name: str, seconds: np.ndarray, **line: Any) -> dict[str, Any]:
        hover = [f"{clock(at)}: {minutes(value)}" for at, value in zip(time, seconds, strict=True)]
        looks = {"mode": "lines", "line": {"shape": "hv", **line}}
        return {"name": name, "x": time, "y": (seconds / 60).round(2), "hovertext": hover, **looks}

    traces = [curve("Observed maximum delay", log.max_delay.values, color=style.INK, width=1.2)]
    caption = "The largest delay that each step saw."
    if log.tier.any():
        traces.insert(0, curve("Tier picked", log.tier.values, color=style.SKY, width=0) | {"fill": "tozeroy"})
        caption += " A tier is a precomputed model that covers delays up to its size."
    layout = {"yaxis": {"title": {"text": "Delay (min)"}, "rangemode": "tozero"}}
    return _against_the_clock(log, traces, layout, time[[0, -1]] + [-60, 60], caption)


def _against_the_clock(
    log: xr.Dataset, traces: list[dict[str, Any]], layout: dict[str, Any], span: np.ndarray, caption: str
) -> str:
    spells = merge_spells(zip(log.incident_start.values.tolist(), log.incident_end.values.tolist(), strict=True))
    shading = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": style.ORANGE, "opacity": 0.12}
    layout = layout | {
        "meta": {"clock": span},
        "shapes": [
            {"x0": start, "x1": end, "line": {"width": 0}, "layer": "below", **shading} for start, end in spells
        ],
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    }
    caption += " Incidents are shaded." * bool(spells)
    return html.chart([trace | {"hoverinfo": "text"} for trace in traces], layout, caption, height=340)
