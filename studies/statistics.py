"""Means and paired differences over a study's seeds, with confidence intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from railmpc.models.errors import InputError
from railmpc.models.faults import quoted, suggest
from railmpc.studies.measures import MEASURES

_IN_THE_TABLE = [name for name in MEASURES if name not in ("uncontrolled_cost", "bound")]


def means(study: xr.Dataset, measure: str = "cost", confidence: float = 0.95) -> xr.Dataset:
    """Each controller's `mean` over the seeds, with Student's interval from `low` to `high`, in the measure's units."""
    return _interval(_measured(study, measure), confidence)


def differences(
    study: xr.Dataset, measure: str = "cost", against: str | None = None, confidence: float = 0.95
) -> xr.Dataset:
    """The `mean` of each controller's measure less that of `against`, seed by seed, with its `low` and `high`.

    The interval is Student's for paired samples, in the measure's units, and NaN for a single seed. `against` is the
    study's first controller by default.
    """
    values, against = _measured(study, measure), baseline(study, against)
    paired = (values - values.sel(controller=against, drop=True)).assign_attrs(values.attrs)
    return _interval(paired, confidence).assign_attrs(against=against)


def summarize(study: xr.Dataset, against: str | None = None, confidence: float = 0.95) -> pd.DataFrame:
    """A table for people, with units in its headings: a row for each controller and combination of swept values.

    It holds the mean of each measure, and the paired difference in cost from `against` with its interval.
    """
    paired, cost = differences(study, "cost", against, confidence), MEASURES["cost"]
    columns = {
        cost.heading: study.cost.mean("seed") * cost.factor,
        f"cost against {paired.against} (min)": paired["mean"] * cost.factor,
        f"{confidence * 100:g}% from (min)": paired.low * cost.factor,
        f"{confidence * 100:g}% to (min)": paired.high * cost.factor,
    }
    if "uncontrolled_cost" in study:
        with np.errstate(invalid="ignore", divide="ignore"):
            columns["saving (%)"] = 100 * (1 - study.cost.sum("seed") / study.uncontrolled_cost.sum("seed"))
    for name in _IN_THE_TABLE[1:]:
        columns[MEASURES[name].heading] = study[name].mean("seed") * MEASURES[name].factor
    if study.bound.notnull().any():
        columns[MEASURES["bound"].heading] = study.bound.mean("seed", skipna=False) * cost.factor
    order = [dimension for dimension in paired["mean"].dims if dimension != "controller"]
    return xr.Dataset(columns).reset_coords(drop=True).to_dataframe([*order, "controller"])


def baseline(study: xr.Dataset, against: str | None = None) -> str:
    """The checked name of the controller that the others are compared with."""
    return known_controller([str(name) for name in np.atleast_1d(study.controller.values)], against)


def known_controller(names: list[str], name: str | None) -> str:
    """`name` if it is one of `names`, and the first of them if it is `None`."""
    if name is not None and name not in names:
        raise InputError(f"the study has no controller {quoted(name)}; it has {', '.join(names)}")
    return names[0] if name is None else name


def _measured(study: xr.Dataset, measure: str) -> xr.DataArray:
    if not {"controller", "seed"} <= set(getattr(study, "dims", ())):
        raise InputError("this needs a study from compare or load_study, with its dimensions controller and seed")
    if measure not in study.data_vars:
        hint = suggest(measure, MEASURES) or f"; the measures are {', '.join(MEASURES)}"
        raise InputError(f"the study has no measure {quoted(measure)}{hint}")
    return study[measure]


def _interval(values: xr.DataArray, confidence: float) -> xr.Dataset:
    if not 0 < confidence < 1:
        raise InputError(f"confidence lies between 0 and 1, such as 0.95, not {confidence!r}")
    seeds, mean = values.sizes["seed"], values.mean("seed", skipna=False)
    reach = mean * np.nan
    if seeds > 1:
        reach = values.std("seed", ddof=1, skipna=False) / np.sqrt(seeds) * stdtrit(seeds - 1, (1 + confidence) / 2)
    parts = {"mean": mean, "low": mean - reach, "high": mean + reach}
    return xr.Dataset(
        {name: part.assign_attrs(values.attrs) for name, part in parts.items()}, attrs={"confidence": confidence}
    )
