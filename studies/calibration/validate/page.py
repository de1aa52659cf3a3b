"""A validation for people: its tables, and a page of plots."""

from __future__ import annotations

import math
import os
from typing import Any

import xarray as xr

from railmpc.studies.plots.style import BLUE, GREY, INK
from railmpc.studies.report import page as html

HEADINGS = ("", "real", "simulated", "difference", "between halves")
_LINES = {
    "real": (INK, "solid"),
    "simulated": (BLUE, "solid"),
    "first half": (GREY, "dot"),
    "second half": (GREY, "dash"),
}


def title_of(result: xr.Dataset) -> str:
    """What was compared."""
    real, simulated = (int(result.days.sel(sample=sample)) for sample in ("real", "simulated"))
    return (
        f"{result.observed} from {result.first_date} to {result.last_date}: "
        f"{real} real day{'s' * (real != 1)} against {simulated} simulated"
    )


def measure_rows(result: xr.Dataset) -> list[list[str]]:
    """The rows under `HEADINGS`. The last column is the second half of the real days less the first."""
    measures = {f"At most {k} min late (%)": result.within.sel(minutes=k) for k in (0, 3, 5, 15)}
    measures["Mean delay (min)"] = result.mean_delay / 60
    measures |= {f"{q:.0%} quantile (min)": result.delay_quantile.sel(level=q) / 60 for q in result.level.values}
    measures["Spread of daily means (min)"] = result.day_spread / 60
    rows = []
    for name, values in measures.items():
        real, simulated, first, second = values.values
        digits = 1 if name.endswith("(%)") else 2
        differences = (_figure(change, f"+.{digits}f") for change in (simulated - real, second - first))
        rows.append([name, _figure(real, f".{digits}f"), _figure(simulated, f".{digits}f"), *differences])
    for by in ("station", "hour"):
        real, simulated, first, second = result[f"{by}_delay"] / 60
        apart = (abs(one - other).to_series().mean() for one, other in ((simulated, real), (second, first)))
        rows.append([f"Delay by {by}, mean miss (min)", "", "", *(_figure(miss, ".2f") for miss in apart)])
    return [["Gap (points)", "", "", _figure(result.gap, ".1f"), _figure(result.gap_between_halves, ".1f")], *rows]


def forecast_table(result: xr.Dataset) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows."""
    rows = [
        [f"{ahead_s // 60} min ahead", *(_figure(error, ".0f") for error in errors), f"{cases:,}"]
        for ahead_s, errors, cases in zip(
            *(result[name].values for name in ("ahead", "forecast_error", "forecast_cases")), strict=True
        )
    ]
    return ["Forecast error (s)", *result.forecast.values, "cases"], rows


def write_page(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write one HTML file that needs no network."""
    stations = result.station_delay.sortby(-result.station_delay.sel(sample="real", drop=True)) / 60
    days = [
        {"type": "box", "name": name, "x": result[f"{name}_day"].values / 60, "boxpoints": "all", "pointpos": 0}
        | {"marker": {"color": _LINES[name][0]}}
        for name in ("simulated", "real")
    ]
    parts = [
        html.paragraph(
            "The model is as good as these data can show where its difference from the real days is no larger than "
            "that between their two halves. Delays are those of arrivals, and an early arrival counts as 0."
        ),
        html.table(HEADINGS, (rows := measure_rows(result))[:5]),
        html.table(HEADINGS, rows[5:]),
        html.table(*forecast_table(result)),
        *map(html.paragraph, result.notes.splitlines()),
        html.heading("Punctuality"),
        _chart(
            result.within, "Minutes late, at most", "Arrivals (%)", "The gap is the greatest height between two lines."
        ),
        html.heading("Good and bad days"),
        html.chart(days, {"xaxis": _axis("Mean delay (min)"), "showlegend": False}, "Each point is one day.", 260),
        html.heading("By hour"),
        _chart(result.hour_delay / 60, "Hour of the planned arrival", "Mean delay (min)", "Mean delay in each hour."),
        html.heading("By station"),
        _chart(stations, "", "Mean delay (min)", "Mean delay at each station, with the worst real one first."),
    ]
    html.save_page(html.page(title_of(result), _answer(result), parts), path)


def _answer(result: xr.Dataset) -> str:
    gap, halves = float(result.gap), float(result.gap_between_halves)
    real, simulated = (float(result.mean_delay.sel(sample=name)) / 60 for name in ("real", "simulated"))
    apart = f"punctuality is up to {gap:.1f} points from the real one"
    if math.isfinite(halves):
        how = "is as close to the real days as these data can show" if gap <= halves else "differs from the real days"
        verdict = f"The model {how}: its {apart}, and the two halves of the real days are {halves:.1f} points apart"
    else:
        verdict = f"The model's {apart}, and there are too few real days to tell whether that is close"
    return f"{verdict}. The mean delay is {simulated:.2f} min in the model, and {real:.2f} min in reality."


def _chart(values: xr.DataArray, across: str, up: str, caption: str) -> str:
    x = values[values.dims[1]].values
    named = values.dims[1] == "station"
    traces = [
        {"x": list(map(html.label, x)) if named else x, "y": values.sel(sample=name).values, "name": name}
        | {"mode": "lines", "line": {"color": colour, "dash": dash, "width": 2.5 if dash == "solid" else 1}}
        for name, (colour, dash) in _LINES.items()
    ]
    layout = {"xaxis": _axis(across) | {"type": "category" if named else "linear"}, "yaxis": _axis(up)}
    return html.chart(traces, layout | {"hovermode": "x unified"}, caption)


def _axis(title: str) -> dict[str, Any]:
    return {"title": {"text": title}, "automargin": True}


def _figure(value: Any, style: str) -> str:
    return format(float(value), style) if math.isfinite(value) else "–"
