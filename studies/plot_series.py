"""Plots against the clock: delays, the controller's steps, and the spread of one delay."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from railmpc.models.clock import clock, minutes
from railmpc.models.spread import Spread
from railmpc.studies import plot_style as style

_DENSE = 3000  # points past which a vector file holds a picture of them instead
_STATUSES = {"optimal": (style.BLUE, "o", 3), "feasible": (style.ORANGE, "^", 3.5), "fallback": (style.INK, "x", 6)}


def plot_delay_over_time(log: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The mean delay of arrivals by their scheduled time, beside timetable order's. The x axis is in minutes."""
    style.require_kind(log, "log")
    ax = style.axes_or_new(ax)
    arrived = np.isfinite(log.arrival_delay.values)
    due = log.scheduled_arrival.values[arrived] / 60
    first, last = (due.min(), due.max()) if len(due) else (0, 0)
    width = next((width for width in (10, 15, 30, 60, 180, 360) if last - first <= 60 * width), 1440)
    edges = np.arange(first // width, last // width + 2) * width
    arrivals = np.histogram(due, edges)[0]
    for variable, label, looks in (
        ("uncontrolled_arrival_delay", "No control", {"color": style.GREY, "linestyle": "--", "linewidth": 1.4}),
        ("arrival_delay", log.attrs["controller"], {"color": style.BLUE, "linewidth": 1.8}),
    ):
        total = np.histogram(due, edges, weights=np.nan_to_num(log[variable].values[arrived]).clip(min=0) / 60)[0]
        mean = total / np.where(arrivals, arrivals, np.nan)
        ax.stairs(mean, edges, baseline=None, label=style.legend_text(label), **looks)
    ax.set_xlim(edges[0], edges[-1])
    _shade_incidents(ax, log)
    _finish(ax, f"Delay over time, by {width} min", "Mean arrival delay (min)")
    ax.set_xlabel("Scheduled arrival (h:mm)")
    return ax


def plot_step_time(log: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """How long each control step took, in milliseconds, and how it ended. The x axis is in minutes."""
    style.require_kind(log, "log")
    ax = style.axes_or_new(ax)
    time, taken = log.step_time.values / 60, (log.seconds.values * 1000).clip(min=1e-3)
    for status, (colour, marker, size) in _STATUSES.items():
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
    ax.yaxis.set_minor_formatter(NullFormatter())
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
    worst: dict[str, tuple[str, float, float]] = {}
    for event in np.argsort(-delay, kind="stable")[:_DENSE]:
        worst.setdefault(spread.train[event], (spread.train[event], time[event], delay[event]))
    style.Labels(ax, worst.values(), most=12, avoid=np.column_stack([time, delay]))
    length = max(time.max(initial=0) - spread.start / 60, 10)
    ax.set(
        xlim=(spread.start / 60 - length * 0.02, spread.start / 60 + length * 1.04),
        ylim=(0, delay.max(initial=0.5) * 1.12),
    )
    _finish(ax, spread.cause + (": it does not die out" if spread.dies_out is None else ""), "Delay (min)")
    return ax


def _shade_incidents(ax: Axes, log: xr.Dataset) -> None:
    limits = ax.get_xlim()
    for start, end in zip(log.incident_start.values / 60, log.incident_end.values / 60, strict=True):
        looks = {"facecolor": "none", "edgecolor": (style.ORANGE, 0.6), "hatch": "//", "linewidth": 0}
        ax.axvspan(start, end, label="Incident", zorder=0, **looks)
    ax.set_xlim(limits)


def _finish(ax: Axes, title: str, quantity: str) -> None:
    style.clock_axis(ax)
    style.title(ax, title)
    style.legend(ax)
    ax.set_ylabel(quantity)
    ax.grid(axis="y", color="#E3E3E3")
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, max(ax.get_ylim()[1], 0.5))
