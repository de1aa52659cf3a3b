"""Means and paired differences over a study's seeds, with confidence intervals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from railmpc.models.diagnostics import quoted, suggest
from railmpc.models.errors import InputError
from railmpc.studies.comparison.measures import MEASURES, Measure, measures_of


class Contrast(NamedTuple):
    """A controller or network against another, in the unit that people read."""

    where: dict[str, object]  # its value along each of the study's dimensions
    against: str
    before: float  # the mean of `against`
    after: float
    mean: float  # of the difference
    low: float
    high: float
    verdict: str


def means(study: xr.Dataset, measure: str = "cost", confidence: float = 0.95) -> xr.Dataset:
    """Each controller's `mean` over the seeds, with Student's interval from `low` to `high`, in the measure's units."""
    about(study, measure)
    return mean_with_interval(study[measure], confidence)


def differences(
    study: xr.Dataset,
    measure: str = "cost",
    against: str | None = None,
    confidence: float = 0.95,
    *,
    between: str = "controller",
) -> xr.Dataset:
    """The `mean` of each controller's measure less that of `against`, seed by seed, with its `low` and `high`.

    The interval is Student's for paired samples, in the measure's units, and NaN for a single seed. `against` is the
    study's first controller by default. With `between="network"`, networks take the place of controllers.
    """
    about(study, measure)
    values, against = study[measure], baseline(study, against, between)
    paired = (values - values.sel({between: against}, drop=True)).assign_attrs(values.attrs)
    return mean_with_interval(paired, confidence).assign_attrs(against=against)


def summarize(
    study: xr.Dataset, against: str | None = None, confidence: float = 0.95, *, between: str = "controller"
) -> pd.DataFrame:
    """A table for people, with units in its headings: a row for each controller, network and swept value.

    It holds the mean of each measure. For the cost, the passengers' measures and your own, it also holds the paired
    difference from `against` with its interval. With `between="network"`, that is a network in place of a controller.
    """
    about(study, "cost")
    columns, percent = {}, f"{confidence * 100:g}%"
    for name, one in shown_measures(study).items():
        columns[one.heading] = study[name].mean("seed", skipna=False) * one.factor
        if name == "cost" or (name not in MEASURES and (name, one.units) != ("passengers", "1")):
            paired = differences(study, name, against, confidence, between=between)
            whose = "" if name == "cost" else f"{one.long_name}, "
            columns[f"{one.long_name} against {paired.against}{one.unit}"] = paired["mean"] * one.factor
            columns[f"{whose}{percent} from{one.unit}"] = paired.low * one.factor
            columns[f"{whose}{percent} to{one.unit}"] = paired.high * one.factor
        if name == "cost" and "uncontrolled_cost" in study:
            with np.errstate(invalid="ignore", divide="ignore"):
                columns["saving (%)"] = 100 * (1 - study.cost.sum("seed") / study.uncontrolled_cost.sum("seed"))
    order = [dimension for dimension in study.cost.dims if dimension not in (between, "seed")]
    table = xr.Dataset({heading: column.reset_coords(drop=True) for heading, column in columns.items()})
    return table.to_dataframe([*order, between])


def shown_measures(study: xr.Dataset) -> dict[str, Measure]:
    """The measures for a table: without those that would only repeat the cost, or be empty."""
    shown = measures_of(study)
    idle = {
        "uncontrolled_cost": True,
        "bound": "bound" in study and study.bound.isnull().all(),
        "cancelled_runs": "cancelled_runs" in study and not study.cancelled_runs.any(),
        "shared_cost": "shared_cost" in study and not (abs(study.shared_cost - study.cost) > 1e-9 * study.cost).any(),
    }
    return {name: one for name, one in shown.items() if not idle.get(name)}


def headline_measures(study: xr.Dataset) -> dict[str, Measure]:
    """The measures by which networks are judged first: the costs, punctuality, cancellations and a user's own."""
    shown = shown_measures(study)
    names = ["cost", "shared_cost", "punctuality_3min", "cancelled_runs", *(n for n in shown if n not in MEASURES)]
    return {name: shown[name] for name in names if name in shown}


def contrasts(study: xr.Dataset, measure: str, between: str, against: str) -> Iterator[Contrast]:
    """Each controller or network after `against` in the study, against it, for all values of the other dimensions."""
    mean, factor = study[measure].mean("seed", skipna=False), about(study, measure).factor
    table = differences(study, measure, against, between=between).assign(
        before=mean.sel({between: against}, drop=True), after=mean
    )
    later = slice(study.indexes[between].get_loc(against) + 1, None)
    order = [*(str(dim) for dim in mean.dims if dim != "controller"), "controller"]
    frame = (table.isel({between: later}) * factor).to_dataframe(order)[["before", "after", "mean", "low", "high"]]
    less, more = ("costs less", "costs more") if measure in ("cost", "shared_cost") else ("lower", "higher")
    for labels, before, after, difference, low, high in frame.itertuples():
        unclear = "" if np.isnan(low) else "the same" if low == high else "no clear difference"
        where = dict(zip(order, labels if len(order) > 1 else [labels], strict=True))
        verdict = less if high < 0 else more if low > 0 else unclear
        if (
            "unplayable" in study
            and study.unplayable.sel({dim: where[str(dim)] for dim in study.unplayable.dims}).item()
        ):
            verdict = "cannot be played"
        yield Contrast(where, against, before, after, difference, low, high, verdict)


def baseline(study: xr.Dataset, against: str | None, between: str) -> str:
    """The checked name of the controller or network that the others are compared with."""
    if between not in ("controller", "network"):
        raise InputError(f"between is 'controller' or 'network', not {between!r}")
    if between not in study.dims:
        raise InputError("the study has one network; give compare the others, or changes to it, as variants")
    names = [str(name) for name in study[between].values]
    if against not in names and against in study.indexes.get("network", ()):
        raise InputError(f"{quoted(against)} is a network: add between='network'")
    return known(between, names, against)


def about(study: xr.Dataset, measure: str) -> Measure:
    """How to show one of a study's measures. Anything else is refused."""
    if not {"controller", "seed"} <= set(getattr(study, "dims", ())):
        raise InputError("this needs a study from compare or load_study, with its dimensions controller and seed")
    if measure not in study.data_vars:
        names = measures_of(study)
        hint = suggest(measure, names) or f"; the measures are {', '.join(names)}"
        raise InputError(f"the study has no measure {quoted(measure)}{hint}")
    return measures_of(study).get(measure, Measure(measure, ""))


def known(what: str, names: list[str], name: str | None) -> str:
    """`name` if it is one of `names`, and the first of them if it is `None`."""
    if name is not None and name not in names:
        raise InputError(f"the study has no {what} {quoted(name)}; it has {', '.join(names)}")
    return names[0] if name is None else name


def mean_with_interval(values: xr.DataArray, confidence: float) -> xr.Dataset:
    """The `mean` over the seeds, and Student's interval from `low` to `high`."""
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
