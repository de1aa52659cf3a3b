"""The occupation of a station's platforms."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from railmpc.models.arrays import Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.numbering import run_of
from railmpc.models.railway.names import station_code
from railmpc.simulator import network_of
from railmpc.simulator.log.view import LogView
from railmpc.studies.plots import style
from railmpc.studies.plots.labels import Label, Labels
from railmpc.studies.plots.routes import station_names
from railmpc.studies.plots.stays import stays_of


def plot_platforms(
    log: xr.Dataset, station: str, *, start_s: float | None = None, end_s: float | None = None, ax: Axes | None = None
) -> Axes:
    """A bar for each train's stay at a station, in the row of its platform. The x axis is in minutes.

    Trains with no platform are put in the first free slot, which shows how many are there at once. `start_s` and
    `end_s` are seconds from time 0; by default the whole log is drawn.
    """
    style.require_kind(log, "log")
    view = LogView(log, network_of(log))
    station = station_code(view.network, station)
    enter, leave = stays_of(view)
    here = np.flatnonzero([view.station_of(event) == station for event in enter.tolist()])
    here = here[np.argsort(view.times[enter[here]], kind="stable")]
    enter, leave = enter[here], leave[here]
    begin, end = view.times[enter], np.nan_to_num(view.times[leave], nan=log.attrs["played_until_s"])
    start_s = log.attrs["start_s"] if start_s is None else start_s
    end_s = end.max(initial=log.attrs["end_s"]) if end_s is None else end_s
    if not (np.isfinite([start_s, end_s]).all() and start_s < end_s):
        raise InputError(f"start_s must lie before end_s, and they are {start_s:g} and {end_s:g}")
    row, names = _rows(view.platforms[enter], begin, end)
    ax = style.axes_or_new(ax, (9, min(2 + 0.4 * len(names), 12)))
    length = np.maximum(end - begin, (end_s - start_s) / 500)  # so that a train that runs through shows
    for label, colour, which in _kinds(view, enter, leave):
        if which.any():
            ax.barh(row[which], length[which] / 60, 0.45, begin[which] / 60, color=colour, label=label)
    middle = (begin + length / 2) / 60
    trains = [Label(at, view.train_of(run_of(enter[at])), middle[at], row[at] - 0.38, 0) for at in np.argsort(-length)]
    Labels(ax, trains, most=60, avoid=np.empty((0, 2)))
    ax.set_xlim(start_s / 60, end_s / 60)
    style.name_rows(ax, names)
    style.clock_axis(ax)
    ax.grid(axis="x", color=style.FAINT)
    name = station_names(view.network, [station])[0]
    style.title(ax, f"Trains at {name}{style.part_of_the_run(log, start_s, end_s)}")
    style.legend(ax)
    return ax


def _kinds(view: LogView, enter: Ints, leave: Ints) -> list[tuple[str, str, np.ndarray]]:
    turned = view.vehicle_from[run_of(leave)] == run_of(enter)
    moved = ~turned & (view.platforms != view.planned_platforms)[enter]
    delay = view.times - view.due
    late = ~turned & ~moved & (np.fmax(delay[enter], delay[leave]) >= style.LATE_S)
    return [
        ("On time", style.BLUE, ~(turned | moved | late)),
        (f"{style.LATE_S // 60} min late or more", style.VERMILION, late),
        ("Other platform", style.GREEN, moved),
        ("Short turn", style.ORANGE, turned),
    ]


def _rows(platforms: np.ndarray, begin: Floats, end: Floats) -> tuple[Ints, list[str]]:
    """The row of each stay, and the rows' names. The stays are in order of time."""
    names = sorted(set(platforms) - {""}, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))
    free_from: list[float] = []
    rows = []
    for platform, came, left in zip(platforms, begin, end, strict=True):
        if platform:
            rows.append(names.index(platform))
            continue
        slot = next((slot for slot, time in enumerate(free_from) if time < came), len(free_from))
        free_from[slot : slot + 1] = [left]
        rows.append(len(names) + slot)
    slots = [f"Slot {slot + 1}" for slot in range(len(free_from))]
    return np.array(rows, np.int64), [f"Platform {name}" for name in names] + slots
