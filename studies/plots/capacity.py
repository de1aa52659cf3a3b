"""How full the sections are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from railmpc.models.analysis.capacity import Occupancy
from railmpc.models.clock import clock
from railmpc.models.errors import InputError
from railmpc.studies.plots import style

_MOST_SECTIONS = 30
_MOST_NUMBERED = 26  # hours, for which a cell still has room for its figure


def capacity_size(occupancies: Sequence[Occupancy]) -> tuple[float, float]:
    """A figure size in inches that suits them."""
    return 10, 1.6 + 0.24 * min(len({one.section for one in occupancies}), _MOST_SECTIONS)


def plot_capacity(occupancies: Sequence[Occupancy], *, ax: Axes | None = None) -> Axes:
    """What `capacity` gives, for the 30 busiest sections: a cell for each hour, or a bar if there is only one."""
    if not isinstance(occupancies, Sequence) or {type(one) for one in occupancies} != {Occupancy}:
        raise InputError("this needs what `capacity` gives")
    sections = list(dict.fromkeys(one.section for one in sorted(occupancies, key=lambda one: -one.occupancy)))
    rows = {section: row for row, section in enumerate(sections[:_MOST_SECTIONS])}
    edges = sorted({time for one in occupancies for time in (one.start_s, one.end_s)})
    percent = np.full((len(rows), len(edges) - 1), np.nan)
    for one in occupancies:
        if one.section in rows:
            percent[rows[one.section], edges.index(one.start_s)] = 100 * one.occupancy

    ax = style.axes_or_new(ax, capacity_size(occupancies))
    if len(edges) == 2:
        bars = ax.barh(
            range(len(rows)), percent[:, 0], color=np.where(percent[:, 0] > 100, style.VERMILION, style.BLUE)
        )
        ax.bar_label(bars, fmt="%.0f%%", padding=3, fontsize="small")
        ax.xaxis.set_major_formatter(PercentFormatter())
        ax.set(
            xlim=(0, max(100, 1.08 * percent.max())), xlabel=f"Occupancy from {clock(edges[0])} to {clock(edges[1])}"
        )
    else:
        minutes = np.array(edges) / 60
        cells = ax.pcolormesh(minutes, np.arange(len(rows) + 1) - 0.5, percent, cmap="YlOrRd", vmin=0, vmax=100)
        ax.figure.colorbar(cells, ax=ax, label="Occupancy (%)", extend="max", aspect=40, pad=0.015)
        for row, column in np.argwhere(np.isfinite(percent)) if percent.shape[1] <= _MOST_NUMBERED else ():
            value, middle = percent[row, column], minutes[column : column + 2].mean()
            colour = "white" if value > 65 else style.INK
            ax.text(middle, row, f"{value:.0f}", ha="center", va="center", fontsize="x-small", color=colour)
        style.clock_axis(ax)
    style.name_rows(ax, list(rows))
    ax.tick_params(axis="y", labelsize="small")
    which = f"the {len(rows)} busiest of {len(sections):,} sections" if len(sections) > len(rows) else "each section"
    style.title(ax, f"Occupancy of {which}, by headways")
    return ax
