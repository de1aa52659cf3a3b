"""What the plots share: colours, clock axes, legends, and labels that keep out of each other's way."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, Locator
from matplotlib.transforms import Bbox

from railmpc.models.arrays import Floats
from railmpc.models.clock import clock
from railmpc.models.errors import InputError
from railmpc.models.saving import replacing

# Okabe and Ito's colours, which readers with any common colour blindness tell apart. Shapes differ as well.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY, INK = "#8C8C8C", "#1A1A1A"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
SIZE = (9.0, 4.0)
_FORMATS = (".png", ".svg", ".pdf")


def plain(text: object) -> str:
    """A user's text, with Matplotlib's formula signs escaped so that it shows as typed."""
    return str(text).replace("$", r"\$")


def legend_text(text: object) -> str:
    """As `plain`. A legend skips a label that starts with `_`, so such a one gets a space in front."""
    return (" " if str(text).startswith("_") else "") + plain(text)


def new_axes(size: tuple[float, float] = SIZE) -> Axes:
    """Axes on a figure that pyplot does not know of, so no window opens and nothing needs closing."""
    return Figure(figsize=size, layout="constrained").add_subplot()


def axes_or_new(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The caller's axes, or new ones that `plt.show()` and a notebook will show."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def save_figure(ax: Axes, path: str | os.PathLike[str]) -> None:
    """Write the figure of these axes, in the format that the path ends in."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw {path}: end its name in one of {', '.join(_FORMATS)}")
    with replacing(path) as temporary:
        ax.figure.figure.savefig(temporary, dpi=150, format=Path(path).suffix[1:].lower())


def require_kind(dataset: object, kind: str) -> None:
    """Refuse anything but a `log` or a `study`."""
    if not isinstance(dataset, xr.Dataset) or dataset.attrs.get("kind") != kind:
        raise InputError(f"this plot needs a {kind}, as `{'simulate' if kind == 'log' else 'compare'}` returns it")


def title(ax: Axes, text: str) -> None:
    """Set a title that may hold users' names."""
    ax.set_title(plain(text), loc="left", fontsize="medium", fontweight="bold", wrap=True)


def legend(ax: Axes) -> None:
    """A legend beside the axes, where it hides nothing. Each label appears once."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if entries:
        ax.legend(
            entries.values(), entries, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small"
        )


def clock_axis(ax: Axes) -> None:
    """Show an x axis in minutes from time 0 as a clock."""
    ax.xaxis.set_major_locator(_ClockTicks())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda minute, _: clock(minute * 60)))
    ax.set_xlabel("Time (h:mm)")


def station_axis(ax: Axes, positions: Sequence[float], names: Sequence[str]) -> None:
    """Name the stations on the y axis, as many as there is room for."""
    named = dict(zip(positions, map(plain, names), strict=True))
    ax.yaxis.set_major_locator(_SpacedTicks(positions))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda position, _: named.get(position, "")))
    ax.tick_params(axis="y", labelsize="small")


class _ClockTicks(Locator):
    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        least = (high - low) / max(1, axis.get_tick_space() * 0.6)
        steps = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)
        step = next((step for step in steps if step >= least), 1440 * np.ceil(least / 1440))
        return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step


class _SpacedTicks(Locator):
    def __init__(self, positions: Sequence[float]) -> None:
        self._positions = sorted(positions)

    def __call__(self) -> Any:
        axis: Any = self.axis
        gap = np.ptp(axis.get_view_interval()) * 10.5 / (axis.axes.bbox.height * 72 / axis.figure.dpi)
        first, *between, last = self._positions
        ticks = [first]
        for position in between:
            if position - ticks[-1] >= gap and last - position >= gap:
                ticks.append(position)
        return [*ticks, last]


class Labels(Artist):
    """Names beside points, the most important first. One that would cover another, or a point to `avoid`, is left out.

    Places are chosen on drawing, so they hold at any size and zoom.
    """

    _OFFSETS = ((4, 4), (4, -4), (-4, 4), (-4, -4))

    def __init__(self, ax: Axes, labels: Iterable[tuple[str, float, float]], most: int, avoid: Floats) -> None:
        super().__init__()
        self._labels, self._most, self._avoid = list(labels), most, avoid
        self.set_zorder(10)
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        """Draw the labels that fit."""
        ax: Any = self.axes
        taken: list[Bbox] = []
        points = ax.transData.transform(self._avoid)
        for name, x, y in self._labels:
            if len(taken) == self._most:
                break
            for offset in self._OFFSETS if ax.bbox.contains(*ax.transData.transform((x, y))) else ():
                text = self._text(ax, name, (x, y), offset)
                box = text.get_window_extent(renderer).padded(1)
                inside = ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1)
                if inside and not box.count_overlaps(taken) and not box.padded(1).count_contains(points):
                    taken.append(box)
                    text.draw(renderer)
                    break

    @staticmethod
    def _text(ax: Axes, name: str, point: tuple[float, float], offset: tuple[int, int]) -> Annotation:
        text = Annotation(plain(name), point, offset, textcoords="offset points", fontsize="x-small", color=INK)
        text.set(ha="left" if offset[0] > 0 else "right", va="bottom" if offset[1] > 0 else "top", figure=ax.figure)
        text.set_bbox({"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.8})
        text.axes = ax
        return text
