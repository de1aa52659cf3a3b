"""Plots against the clock: delays, the controller's steps, and the spread of one delay."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from railmpc.models.analysis.spread import Spread
from railmpc.models.clock import clock, minutes
from railmpc.models.errors import InputError
from railmpc.models.railway.incidents import merge_spells
from railmpc.studies.plots import style
from railmpc.studies.plots.labels import Label, Labels

_DENSE = 3000  # points past which a vector file holds a picture of them instead
STATUSES = {"optimal": (style.BLUE, "o", 3), "feasible": (style.ORANGE, "^", 3.5), "fallback": (style.INK, "x", 6)}


def plot_delay_over_time(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The mean arrival delay of the runs, by their scheduled departure. The x axis is in minutes.

    A log is drawn beside no control and its primary part. A study has a line for each controller, over all its seeds.
    """
    style.require_kind(result, "log", "study")
    curves = _curves(result)
    ax = style.axes_or_new(ax)
    due = result.scheduled_departure.where(result.arrival_delay.notnull()) / 60
    first, last = (float(due.min()), float(due.max())) if due.count() else (0, 0)
    edges = intervals(first, last)
    width = int(edges[1] - edges[0])
    for label, (delays, looks) in curves.items():
        late, due_s = (part.values.ravel() for part in xr.broadcast(delays, result.scheduled_departure))
        late, due_s = late[np.isfinite(late)].clip(min=0).astype(float), due_s[np.isfinite(late)]
        arrivals, total = (np.histogram(due_s / 60, edges, weights=weights)[0] for weights in (None, late / 60))
        mean = total / np.where(arrivals, arrivals, np.nan)
        label += _cancelled(result, delays) * (delays.name != "primary_arrival_delay")
        ax.plot(edges[:-1] + width / 2, mean, label=style.legend_text(label), ms=4, **looks)
    ax.set_xlim(edges[0], edges[-1])
    _shade_incidents(ax, result)
    _finish(ax, f"Delay over time, by {width} min", "Mean arrival delay (min)")
    ax.set_xlabel("Scheduled departure (h:mm)")
    return ax


def plot_step_time(log: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """How long each control step took, in milliseconds, and how it ended. The x axis is in minutes."""
    style.require_kind(log, "log")
    ax = style.axes_or_new(ax)
    time, taken = log.step_time.values / 60, (log.seconds.values * 1000).clip(min=1e-3)
    for status, (colour, marker, size) in STATUSES.items():
        steps = log.status.values == status
        if steps.any():
            label = f"{status.capitalize()} ({steps.sum():,})"
            ax.plot(
                time[steps], taken[steps], marker, color=colour, ms=size, label=label, rasterized=len(time) > _DENSE
            )
    ax.set_yscale("log")
    if len(time):
        ax.axhline(np.median(taken), color=style.GREY, ls="--", lw=1, label=f"Median, {np.median(taken):.3g} ms")
        ax.set_ylim(10 ** np.floor(np.log10(taken.min() / 1.1)), 10 ** np.ceil(np.log10(taken.max() * 1.1)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    ax.minorticks_off()
    _finish(ax, "Time taken by each control step", "Step time (ms)")
    return ax


def plot_tiers(log: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The observed maximum delay at each control step, and the tier that it picked. The x axis is in minutes."""
    style.require_kind(log, "log")
    ax = style.axes_or_new(ax)
    time, tier = log.step_time.values / 60, log.tier.values / 60
    if tier.any():
        ax.fill_between(time, tier, step="post", color=style.SKY, alpha=0.4, lw=0, label="Tier picked (gap: none)")
    ax.step(time, log.max_delay.values / 60, where="post", color=style.INK, lw=1.2, label="Observed maximum delay")
    ax.margins(x=0)
    _shade_incidents(ax, log)
    _finish(ax, "Largest delay and tier" if tier.any() else "Largest delay (no tier was used)", "Delay (min)")
    return ax


def plot_spread(spread: Spread, *, ax: Axes | None = None) -> Axes:
    """Each arrival and departure that one delay makes late, from `Analysis.spread`. The x axis is in minutes."""
    ax = style.axes_or_new(ax)
    time, delay, own = spread.time / 60, spread.delay_s / 60, spread.journey == 0
    ax.plot(time[own], delay[own], "s-", color=style.VERMILION, ms=5, lw=1, label="The train itself", zorder=3)
    if spread.trains:
        label = f"{spread.trains:,} other train{'s' * (spread.trains > 1)}"
        others = np.argsort(spread.journey, kind="stable")[own.sum() :]
        ends = np.flatnonzero(np.diff(spread.journey[others])) + 1
        x, y = (np.insert(values[others], ends, np.nan) for values in (time, delay))
        ax.plot(x, y, "o-", color=style.BLUE, ms=3, lw=0.7, label=label, rasterized=len(time) > _DENSE)
    if spread.dies_out is not None:
        label = f"Dies out at {clock(spread.dies_out)},\nafter {minutes(spread.dies_out - spread.start)}"
        ax.axvline(spread.dies_out / 60, color=style.INK, ls="--", lw=1, label=label)
    worst = np.argsort(-delay, kind="stable")[:_DENSE]
    names = [Label(spread.train[event], spread.train[event], time[event], delay[event]) for event in worst]
    Labels(ax, names, most=12, avoid=np.column_stack([time, delay])[worst])
    length = max(time.max(initial=0) - spread.start / 60, 10)
    ax.set(
        xlim=(spread.start / 60 - length * 0.02, spread.start / 60 + length * 1.04),
        ylim=(0, delay.max(initial=0.5) * 1.12),
    )
    _finish(ax, spread.cause + (": it does not die out" if spread.dies_out is None else ""), "Delay (min)")
    return ax


def intervals(first: float, last: float) -> np.ndarray:
    """The edges of at most about 60 round intervals that cover these two times. All are in minutes."""
    width = next((width for width in (10, 15, 30, 60, 180, 360) if last - first <= 60 * width), 1440)
    return np.arange(first // width, last // width + 2) * width


def _curves(result: xr.Dataset) -> dict[str, tuple[xr.DataArray, dict[str, Any]]]:
    """The arrival delays of each line in the plot, and its looks."""

    def looks(name: str) -> dict[str, Any]:
        return dict(zip(("color", "marker"), style.looks(result, name), strict=True))

    if result.attrs["kind"] == "log":
        name = result.attrs["controller"]
        curves = {
            "No control": (result.uncontrolled_arrival_delay, looks("TimetableOrder") | {"ls": "--"}),
            name: (result.arrival_delay, looks(name)),
        }
        if "primary_arrival_delay" in result:
            curves["Primary part"] = (result.primary_arrival_delay, looks(name) | {"ls": ":", "marker": ""})
        return curves
    for setting in set(result.cost.dims) - {"controller", "seed"}:
        what = "has several networks" if setting == "network" else f"sweeps {setting}"
        raise InputError(f"the study {what}: pick one value, as in study.isel({setting}=0)")
    delays = result.arrival_delay if "controller" in result.dims else result.arrival_delay.expand_dims("controller")
    return {name: (delays.sel(controller=name), looks(name)) for name in delays.controller.values}


def _cancelled(result: xr.Dataset, delays: xr.DataArray) -> str:
    """Words for the legend, since a cancelled run has no delay to draw."""
    if result.attrs["kind"] == "log":
        runs = float((delays.isnull() & (result.get("cancelled", 0) == 1)).sum())
    else:
        counts = result.get("cancelled_runs", 0 * result.cost)
        runs = float(counts.where(counts.controller == delays.controller.item()).mean())
    return f"\n{runs:,.4g} runs cancelled{' a seed' * ('seed' in delays.dims)}" if runs else ""


def _shade_incidents(ax: Axes, result: xr.Dataset) -> None:
    if result.attrs["kind"] == "log":
        spells = list(zip(result.incident_start.values, result.incident_end.values, strict=True))
    else:
        spells = [(one["start_s"], one["start_s"] + one["duration_s"]) for one in json.loads(result.attrs["incidents"])]
    limits = ax.get_xlim()
    for start, end in merge_spells(spells):
        ax.axvspan(
            start / 60, end / 60, fc="none", ec=(style.ORANGE, 0.6), hatch="//", lw=0.6, label="Incident", zorder=0
        )
    ax.set_xlim(limits)


def _finish(ax: Axes, title: str, quantity: str) -> None:
    style.clock_axis(ax)
    style.title(ax, title)
    style.legend(ax)
    ax.set_ylabel(quantity)
    ax.grid(axis="y", color=style.FAINT)
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, max(ax.get_ylim()[1], 0.5))
