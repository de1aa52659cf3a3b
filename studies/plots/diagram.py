"""The time-distance diagram."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.clock import clock
from railmpc.models.errors import InputError
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.runs import Runs
from railmpc.simulator import network_of
from railmpc.simulator.changed_decisions import REORDERINGS
from railmpc.simulator.log.orders import carried_out
from railmpc.simulator.log.view import NO_RUN, LogView, incidents_in
from railmpc.studies.plots import style
from railmpc.studies.plots.labels import Label, Labels
from railmpc.studies.plots.routes import (
    AFTER_S,
    BEFORE_S,
    distances,
    importance_of_stations,
    is_long,
    listed_route,
    route_of,
    route_to_show,
    runs_between,
    station_names,
)

_NAMED_INCIDENTS = 6
_SHADING = {
    "closure": ("#666666", "xxx"),
    "speed_restriction": (style.ORANGE, "..."),
    "longer_headways": (style.GREEN, "|||"),
}
_MARKS = {
    "break": ("Left without a transfer", "x", style.INK),
    "change_platform": ("Other platform", "s", "white"),
    "vehicle": ("Short turn", "o", style.ORANGE),
    "hold": ("Held at the station", "^", "white"),
    **dict.fromkeys(REORDERINGS, ("Changed order: went first", "D", "white")),
}


class _Shown(NamedTuple):
    """The runs on a route, and where on the y axis each starts and ends."""

    view: LogView
    run: Ints
    start: Floats
    end: Floats

    def get(self, variable: str) -> Floats:
        """A variable of the log for each run."""
        return self.view.of_runs(variable)[self.run]

    def arrived(self, variable: str) -> Floats:
        """A variable for the run that brought each one's vehicle, and NaN if it starts here."""
        view = self.view
        taken = (view.vehicle_from != NO_RUN) & (variable == "arrival")
        before = np.where(taken, view.vehicle_from, view.previous)[self.run]
        return np.where(before != NO_RUN, view.of_runs(variable)[before], np.nan)

    def only(self, which: Bools) -> _Shown:
        return _Shown(self.view, self.run[which], self.start[which], self.end[which])


def plot_time_distance(
    log: xr.Dataset,
    route: str | Sequence[str] | None = None,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every train along a route, planned against actual, with the orders carried out and the incidents.

    `route` is a line, a train or a list of stations; by default the line of the first incident, or else the most
    delayed. `start_s` and `end_s` are seconds from time 0; by default three hours around that incident or delay.
    The x axis is in minutes.
    """
    style.require_kind(log, "log")
    network = network_of(log)
    route = route_to_show(log, network.runs) if route is None else route
    stations = route_of(network.runs, route) if isinstance(route, str) else listed_route(network, route)
    position, unit = distances(network, stations)
    shown = _runs_on(LogView(log, network), stations, position)
    boxes, holds = _incident_boxes(log, stations, position), _holds(shown)
    start_s, end_s = _span(shown, [incident for incident, *_ in (*boxes, *holds)], start_s, end_s)
    latest = np.fmax(shown.get("arrival"), shown.get("scheduled_arrival"))
    shown = shown.only(
        (latest >= start_s) & (np.fmin(shown.get("scheduled_departure"), shown.arrived("arrival")) <= end_s)
    )

    ax = style.axes_or_new(ax, diagram_size(stations))
    _draw_trains(ax, shown)
    _draw_orders(ax, shown)
    _draw_incidents(ax, boxes, holds, start_s, end_s)
    _name_trains(ax, shown)
    ax.hlines(position, start_s / 60, end_s / 60, color=style.FAINT, linewidth=0.6, zorder=0)
    ax.set(xlim=(start_s / 60, end_s / 60), ylim=(position[-1] * 1.03, position[-1] * -0.03))
    style.clock_axis(ax)
    names = station_names(network, stations)
    _name_stations(ax, network.runs, stations, names, position)
    part = style.part_of_the_run(log, start_s, end_s)
    ax.set_ylabel(f"Distance ({position[-1]:,.0f} {unit})")
    style.title(ax, f"{f'Route of {route}: ' if isinstance(route, str) else ''}{names[0]} to {names[-1]}{part}")
    style.legend(ax, below=True)
    return ax


def diagram_size(stations: list[str]) -> tuple[float, float]:
    """A figure size in inches that suits a route."""
    return 10, min(max(6.5, 2 + 0.3 * len(stations)), 10)


def _name_stations(ax: Axes, runs: Runs, stations: list[str], names: list[str], position: Floats) -> None:
    order = importance_of_stations(runs, stations)
    # Incidents and orders name stations by their codes, so a short code stands beside the name.
    both = [
        f"{names[i]} ({stations[i]})" if len(stations[i]) <= 5 and stations[i] != names[i] else names[i] for i in order
    ]
    style.station_axis(ax, position[order].tolist(), both)


def _runs_on(view: LogView, stations: list[str], position: Floats) -> _Shown:
    runs = view.network.runs
    start, end = np.full((2, len(runs)), np.nan)
    # Backwards, so that a route that comes back over its own track is drawn on the way out.
    for (one, other), (near, far) in reversed(list(zip(pairwise(stations), pairwise(position), strict=True))):
        between = runs_between(runs, one, other)
        outward = runs.origin[between] == runs.stations.index(one)
        start[between], end[between] = np.where(outward, near, far), np.where(outward, far, near)
    run = np.flatnonzero(np.isfinite(start[view.row]))
    return _Shown(view, run, start[view.row[run]], end[view.row[run]])


def _span(
    shown: _Shown, incidents: list[xr.Dataset], start_s: float | None, end_s: float | None
) -> tuple[float, float]:
    log, scheduled = shown.view.log, shown.get("scheduled_departure")
    first = scheduled.min() if len(scheduled) else log.attrs["start_s"]
    first = min([first, *(max(float(one.incident_start), log.attrs["start_s"]) for one in incidents)])
    last = np.fmax(shown.get("arrival"), shown.get("scheduled_arrival")).max(initial=first + 60)
    if start_s is None and end_s is None and is_long(log):
        worst = scheduled[np.nan_to_num(shown.get("arrival_delay")).argmax()] if len(scheduled) else first
        starts = [float(incident.incident_start) for incident in incidents]
        focus = min((start for start in starts if start < last), default=worst)
        start_s = max(first, min(focus - BEFORE_S, last - BEFORE_S - AFTER_S))
        end_s = min(last, start_s + BEFORE_S + AFTER_S)
    start_s = first if start_s is None else start_s
    end_s = last if end_s is None else end_s
    if not (np.isfinite([start_s, end_s]).all() and start_s < end_s):
        raise InputError(f"start_s must lie before end_s; this route has trains from {first:.0f} s to {last:.0f} s")
    return start_s, end_s


def _draw_trains(ax: Axes, shown: _Shown) -> None:
    def draw(which: _Shown, prefix: str, label: str, **looks: Any) -> None:
        """Each run with the stop before it, all as one line with gaps."""
        gap = np.full(len(which.run), np.nan)
        times = [which.arrived(f"{prefix}arrival"), which.get(f"{prefix}departure"), which.get(f"{prefix}arrival"), gap]
        places = [which.start, which.start, which.end, gap]
        if len(gap):
            ax.plot(np.ravel(times, "F") / 60, np.ravel(places, "F"), label=label, **looks)

    view = shown.view
    late = np.fmax(shown.get("departure_delay"), shown.get("arrival_delay")) >= style.LATE_S
    cancelled, diverted, wrong_way = (flags[shown.run] for flags in (view.cancelled, view.diverted, view.wrong_way))
    draw(shown, "scheduled_", "Planned", color=style.GREY, lw=0.8, ls=(0, (3, 2)))
    draw(shown.only(wrong_way), "", "Wrong side", color=style.PURPLE, lw=5, alpha=0.6)
    draw(shown.only(diverted & ~wrong_way), "", "Other track", color=style.GREEN, lw=5, alpha=0.4)
    draw(shown.only(~late & ~cancelled), "", "Actual", color=style.BLUE, lw=0.9)
    draw(shown.only(late), "", f"Actual, {style.LATE_S // 60} min late or more", color=style.VERMILION, lw=1.7)
    draw(shown.only(cancelled), "scheduled_", "Cancelled", color=style.INK, lw=2, ls=":")


def _draw_orders(ax: Axes, shown: _Shown) -> None:
    ends = dict(zip(shown.run.tolist(), zip(shown.start, shown.end, strict=True), strict=True))
    points = defaultdict(list)
    for order in carried_out(shown.view):
        if order.kind in _MARKS and run_of(order.event) in ends:
            points[_MARKS[order.kind]].append((order.time / 60, ends[run_of(order.event)][is_arrival(order.event)]))
    for (label, marker, face), marked in points.items():
        ax.plot(*np.transpose(marked), marker, label=label, mfc=face, mec=style.INK, ms=5.5, zorder=5)


def _incidents(log: xr.Dataset) -> list[xr.Dataset]:
    table = log[[name for name in log.data_vars if str(name).startswith("incident_")]]
    return [table.isel(incident=number) for number in range(log.sizes.get("incident", 0))]


def _incident_boxes(log: xr.Dataset, stations: list[str], position: Floats) -> list[tuple[xr.Dataset, float, float]]:
    """The incidents on this route's tracks, each with the places of its two ends."""
    return [
        (incident, near, far)
        for incident in _incidents(log)
        for pair, (near, far) in zip(pairwise(stations), pairwise(position), strict=True)
        if set(pair) == {incident.incident_origin.item(), incident.incident_destination.item()}
    ]


def _holds(shown: _Shown) -> list[tuple[xr.Dataset, Floats, Floats]]:
    """The holds on this route, each with the part of its train's line that it covers, as times and places."""
    view, holds = shown.view, []
    arrived = shown.arrived("arrival")
    ready = np.where(np.isnan(arrived), shown.get("scheduled_departure"), arrived)
    times = np.array([ready, shown.get("departure"), shown.get("arrival")]).T
    places = np.array([shown.start, shown.start, shown.end]).T
    for hold, given in zip(_incidents(view.log), incidents_in(view.log), strict=True):
        if not given.stops_under_way:
            continue
        its_runs = given.serials(view.network, view.serials) - view.serials.start
        own = np.isin(shown.run, its_runs)[:, None] & np.isfinite(times)
        held = np.unique(times[own].clip(float(hold.incident_start), float(hold.incident_end)))
        if len(held) > 1:
            held = np.union1d(held, np.linspace(held[0], held[-1], 20))  # enough points to keep names off it
            holds.append((hold, held, np.interp(held, times[own], places[own])))
    return holds


def _draw_incidents(
    ax: Axes,
    boxes: list[tuple[xr.Dataset, float, float]],
    holds: list[tuple[xr.Dataset, Floats, Floats]],
    start_s: float,
    end_s: float,
) -> None:
    def visible(entries: list[Any]) -> list[Any]:
        return [entry for entry in entries if entry[0].incident_start < end_s and entry[0].incident_end > start_s]

    boxes, holds = visible(boxes), visible(holds)

    def describe(incident: xr.Dataset) -> tuple[float, float, str]:
        start, end = float(incident.incident_start), float(incident.incident_end)
        words = f"{fill(incident.incident_text.item(), 30, break_on_hyphens=False)}\n{clock(start)} to {clock(end)}"
        if len(boxes) + len(holds) > _NAMED_INCIDENTS:
            words = incident.incident_kind.item().replace("_", " ").capitalize()
        return start / 60, end / 60, style.legend_text(words)

    for incident, near, far in boxes:
        (start, end, label), (colour, hatch) = (
            describe(incident),
            _SHADING.get(incident.incident_kind.item(), (style.GREY, "++")),
        )
        box = Rectangle((start, near), end - start, far - near, fc="none", ec=colour, hatch=hatch, lw=1.2, label=label)
        ax.add_patch(box)
    for hold, times, places in holds:
        ax.plot(times / 60, places, color=style.INK, lw=5, solid_capstyle="butt", label=describe(hold)[2], zorder=4)


def _name_trains(ax: Axes, shown: _Shown) -> None:
    """Name each train once, on the latest of its runs that has room. The latest trains choose first."""
    shown = shown.only(shown.get("arrival") > shown.get("departure"))
    view, departure, arrival = shown.view, shown.get("departure") / 60, shown.get("arrival") / 60
    x, y = (departure + arrival) / 2, (shown.start + shown.end) / 2
    slope = (shown.end - shown.start) / (arrival - departure)
    labels = [
        Label(view.journey[shown.run[i]], view.train_of(shown.run[i]), x[i], y[i], slope[i])
        for i in np.argsort(-shown.get("arrival_delay"), kind="stable")
    ]
    marks_and_holds = [np.asarray(line.get_xydata()) for line in ax.lines if line.get_zorder() > 3]
    Labels(ax, labels, most=14, avoid=np.vstack([np.empty((0, 2)), *marks_and_holds]))
