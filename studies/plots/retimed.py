"""An old timetable and a new one in one time-distance diagram."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from railmpc.models.arrays import Bools
from railmpc.models.railway.description import calls_by_train
from railmpc.models.railway.network import Network
from railmpc.studies.plots import style
from railmpc.studies.plots.labels import Label, Labels
from railmpc.studies.plots.routes import distances, importance_of_stations, station_names


def plot_old_and_new(old: Network, new: Network, stations: list[str], start_s: int, end_s: int, ax: Axes) -> Axes:
    """The trains along a route, of two networks that differ only in their times."""
    ax, (position, unit) = style.axes_or_new(ax), distances(old, stations)
    place = dict(zip(stations[::-1], position[::-1], strict=True))
    on_route, period_s = set(map(frozenset, pairwise(stations))), old.period_s or 0
    pieces, trains = [], []  # each run and each stop: its two places, its two old times and its two new ones
    for before, after in zip(calls_by_train(old.calls).values(), calls_by_train(new.calls).values(), strict=True):
        for (start, end), (new_start, new_end) in zip(pairwise(before), pairwise(after), strict=True):
            if frozenset((start.station, end.station)) not in on_route:
                continue
            here, there = place[start.station], place[end.station]
            own = [(here, there, start.departure, end.arrival, new_start.departure, new_end.arrival)]
            own += [(there, there, end.arrival, end.departure, new_end.arrival, new_end.departure)] * bool(
                end.departure
            )
            due = start.departure or 0
            for lap in range((start_s - due) // period_s - 1, (end_s - due) // period_s + 1) if period_s else [0]:
                pieces += [np.array(piece, float) + lap * period_s * (np.arange(6) > 1) for piece in own]
                trains += [(start.train, lap)] * len(own)
    table = np.array(pieces)
    places, was, now = table[:, :2], table[:, 2:4] / 60, table[:, 4:] / 60
    shown, moved_by = (now[:, 1] >= start_s / 60) & (now[:, 0] <= end_s / 60), (now - was).sum(axis=1)
    moved = shown & (now != was).any(axis=1)

    def draw(times: np.ndarray, which: Bools, label: str, **looks: Any) -> None:
        x, y = (np.pad(values[which], ((0, 0), (0, 1)), constant_values=np.nan).ravel() for values in (times, places))
        if which.any():
            ax.plot(x, y, label=label, **looks)

    draw(was, shown & ~moved, "Unchanged", color=style.GREY, lw=0.7)
    draw(was, moved, "Old times", color=style.INK, lw=0.9, ls=(0, (3, 2)))
    draw(now, moved & (moved_by >= 0), "New times, later", color=style.VERMILION, lw=1.5)
    draw(now, moved & (moved_by < 0), "New times, earlier", color=style.BLUE, lw=1.5)
    journeys = {train: number for number, train in enumerate(dict.fromkeys(trains))}
    runs = np.flatnonzero(moved & (places[:, 0] != places[:, 1]))
    slope = np.diff(places)[:, 0] / np.diff(now)[:, 0].clip(0.01)
    labels = [Label(journeys[trains[i]], trains[i][0], now[i].mean(), places[i].mean(), slope[i]) for i in runs]
    Labels(ax, labels, most=14, avoid=np.empty((0, 2)))
    ax.hlines(position, start_s / 60, end_s / 60, color=style.FAINT, linewidth=0.6, zorder=0)
    ax.set(xlim=(start_s / 60, end_s / 60), ylim=(position[-1] * 1.03, position[-1] * -0.03))
    ax.set_ylabel(f"Distance ({position[-1]:,.0f} {unit})")
    names, order = station_names(old, stations), importance_of_stations(old.runs, stations)
    style.station_axis(ax, position[order].tolist(), [names[i] for i in order])
    style.clock_axis(ax)
    style.title(ax, f"{names[0]} to {names[-1]}")
    style.legend(ax, below=True)
    return ax
