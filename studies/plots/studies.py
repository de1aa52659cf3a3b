"""Controllers and networks side by side. A colour always stands for a controller."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from railmpc.studies.comparison.statistics import about, differences, means
from railmpc.studies.plots import style
from railmpc.studies.plots.fonts import families_for

_DASHES = (":", "-", "--", "-.")  # for networks


def plot_controllers(study: xr.Dataset, measure: str = "cost", *, ax: Axes | None = None) -> Axes:
    """Each controller's mean of a measure with its 95% interval, and each seed. One swept number becomes the x axis."""
    style.require_kind(study, "study")
    shown = about(study, measure)
    ax = _draw(ax, study, study[measure] * shown.factor, means(study, measure) * shown.factor, shown.title + shown.unit)
    by = "controller and network" if "network" in study.dims else "controller"
    style.title(ax, f"{shown.title} by {by}, {_seeds(study)}")
    return ax


def plot_differences(
    study: xr.Dataset,
    measure: str = "cost",
    against: str | None = None,
    *,
    between: str = "controller",
    ax: Axes | None = None,
) -> Axes:
    """As `plot_controllers`, less the measure of `against` on the same seed. By default the first controller's.

    With `between="network"`, `against` is a network, by default the first.
    """
    style.require_kind(study, "study")
    shown, paired = about(study, measure), differences(study, measure, against, between=between)
    against = paired.attrs["against"]
    values = (study[measure] - study[measure].sel({between: against}, drop=True)).drop_sel({between: against})
    unit = shown.shown_in.replace("%", "percentage points") or ("count" if shown.units else shown.long_name)
    ax = _draw(ax, study, values * shown.factor, paired * shown.factor, f"Difference ({unit})", against)
    style.title(ax, f"{shown.title} against {against}, {_seeds(study)}")
    return ax


def swept(study: xr.Dataset | xr.DataArray) -> list[str]:
    """The settings that a study sweeps, or one of its measures."""
    dims = study.dims if isinstance(study, xr.DataArray) else study.cost.dims
    return [str(dim) for dim in dims if dim not in ("controller", "seed", "network")]


def rows_size(study: xr.Dataset, between: str | None = None) -> tuple[float, float]:
    """A figure size in inches with room for each row. The differences `between` something have none for the first."""
    return _size(study.cost if between is None else study.cost.isel({between: slice(1, None)}))


def _draw(
    ax: Axes | None,
    study: xr.Dataset,
    values: xr.DataArray,
    interval: xr.Dataset,
    heading: str,
    against: str | None = None,
) -> Axes:
    ax = style.axes_or_new(ax, _size(values))
    along = _number_swept(values)
    if along:
        _draw_lines(ax, study, values, interval.sortby(along), along)
    else:
        _draw_rows(ax, study, values, interval)
    (ax.set_ylabel if along else ax.set_xlabel)(style.plain(heading), family=families_for(heading))
    ax.grid(axis="y" if along else "x", color=style.FAINT)
    (ax.yaxis if along else ax.xaxis).set_major_formatter("{x:,g}")
    if against is not None:
        (ax.axhline if along else ax.axvline)(0, color=style.GREY, ls="--", lw=1, label=style.legend_text(against))
    style.legend(ax, "Mean, 95% interval" if along and values.sizes["seed"] > 1 else None)
    return ax


def _each(values: xr.DataArray, settings: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The label and the place of each line or row. The networks of one controller stand together."""
    named = [dim for dim in ("controller", "network") if dim in values.dims]
    for combination in product(*(values[dim].values for dim in (*settings, *named))):
        where = dict(zip((*settings, *named), combination, strict=True))
        yield ", ".join([*(where[dim] for dim in named), *(f"{dim} = {where[dim]}" for dim in settings)]), where


def _draw_lines(ax: Axes, study: xr.Dataset, values: xr.DataArray, interval: xr.Dataset, along: str) -> None:
    x, lines = interval[along].values, list(_each(values, []))
    for number, (label, where) in enumerate(lines):
        one, (colour, marker) = interval.sel(where), style.looks(study, where["controller"])
        looks: dict[str, Any] = {"marker": marker, "color": colour, "label": style.legend_text(label)}
        if "network" not in where:
            ax.plot(x, one["mean"], **looks)
            ax.fill_between(x, one.low, one.high, color=colour, alpha=0.15, lw=0)
            continue
        # Bands of one colour could not be told apart, so the intervals are bars, a few points apart.
        aside = offset_copy(ax.transData, ax.figure.figure, 4 * number - 2 * (len(lines) - 1), units="points")
        dashes = _DASHES[study.indexes["network"].get_loc(where["network"]) % len(_DASHES)]
        ax.plot(x, one["mean"], ls=dashes, ms=5, transform=aside, **looks)
        ax.vlines(x, one.low, one.high, color=colour, lw=1, transform=aside)
        ends = np.column_stack((np.tile(x, 3), np.concatenate((one["mean"], one.low, one.high))))
        ax.update_datalim(ends)
        ax.autoscale_view()
    if x.dtype.kind in "iu" and len(x) <= 12:
        ax.set_xticks(x)
    ax.set_xlabel(style.plain(along), family=families_for(along))


def _draw_rows(ax: Axes, study: xr.Dataset, values: xr.DataArray, interval: xr.Dataset) -> None:
    seeds, rows = values.sizes["seed"], list(_each(values, swept(values)))
    for row, (_, where) in enumerate(rows):
        one, (colour, _), each = interval.sel(where), style.looks(study, where["controller"]), values.sel(where)
        ax.plot(each, row + 0.22 + np.linspace(-0.06, 0.06, seeds), "o", color=colour, ms=3, alpha=0.6, mew=0)
        ax.plot([one.low, one.high], [row, row], color=colour, lw=2.5, solid_capstyle="butt")
        ax.plot(one["mean"], row, "D", color=colour, mec="white", ms=8)
    if seeds > 1:
        ax.plot([], [], "D-", color=style.INK, mec="white", ms=8, lw=2.5, label="Mean, 95% interval")
    ax.plot([], [], "o", color=style.INK, ms=3, alpha=0.6, mew=0, label="One seed")
    style.name_rows(ax, [label for label, _ in rows])


def _number_swept(values: xr.DataArray) -> str | None:
    settings = swept(values)
    return settings[0] if len(settings) == 1 and values[settings[0]].dtype.kind in "iuf" else None


def _size(values: xr.DataArray) -> tuple[float, float]:
    rows = values.size // values.sizes["seed"]
    return style.SIZE if _number_swept(values) else (style.SIZE[0], min(1.3 + 0.42 * max(rows, 2), 60))


def _seeds(study: xr.Dataset) -> str:
    return f"{study.sizes['seed']} seed{'s' * (study.sizes['seed'] > 1)}"
