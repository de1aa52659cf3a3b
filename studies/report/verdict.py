"""A study's answer: which controller or timetable is best, by how much, and how sure that is."""

from __future__ import annotations

import numpy as np
import xarray as xr

from railmpc.studies.comparison.caveats import ENOUGH_SEEDS
from railmpc.studies.comparison.statistics import mean_with_interval, shown_measures
from railmpc.studies.report.outcome import amount, percent

_NO_CONTROL = "no control"
_OLD_AND_NEW = ("the old timetable", "the improved timetable")


def verdict(study: xr.Dataset) -> str:
    """Two sentences. Timetables are judged if there are several, and else controllers.

    Whatever else the study varies is averaged for each seed, over the cases in which all have a result.
    """
    between = "network" if study.sizes.get("network", 1) > 1 else "controller"
    # A timetable with fewer trains would win by its total.
    measure = "shared_cost" if "shared_cost" in shown_measures(study) else "cost"
    names, costs = _rivals(study, measure, between)
    if not costs.size:
        return "No case of this study could be played in every timetable, so none can be called the best."
    by_seed, cases = costs.mean(axis=1), costs.shape[1]
    mean = by_seed.mean(axis=1)
    best, second = np.argsort(mean, kind="stable")[:2].tolist()
    cost = "cost of the shared trains" if measure == "shared_cost" else "cost"
    unit = shown_measures(study)[measure].shown_in
    if (costs == costs[0]).all():
        return (
            f"There is nothing to choose between {', '.join(names[:-1])} and {names[-1]}: the {cost} is the same on "
            f"every seed, {amount(mean[0], unit)} on average. To tell them apart, play more hours or disturb more runs."
        )
    left_out = between == "controller" and not set(study.controller.values) <= set(names)
    foresight = " of those that do not know the future" * left_out
    reference = second if best == 0 else 0
    subject = names[best].capitalize() if names[best] in (*_OLD_AND_NEW, _NO_CONTROL) else names[best]
    text = f"{subject} is best{foresight}, with a mean {cost} of {amount(mean[best], unit)}"
    if mean[best] < mean[reference]:
        text += f", which is {percent(1 - mean[best] / mean[reference])} less than {names[reference]}"
    if cases > 1:
        wins = (costs.mean(axis=2)[best] == costs.mean(axis=2).min(axis=0)).sum()
        text += f", taken over {cases} cases of which it wins {wins}"
    rival = names[second] + ", the next best," * (second != reference)
    return f"{text}. {_how_sure(by_seed[second] - by_seed[best], rival, unit)}"


def _rivals(study: xr.Dataset, measure: str, between: str) -> tuple[list[str], np.ndarray]:
    """Their names, and their costs by rival, case and seed. A single controller has no control as its rival."""
    values = study[measure]
    if between == "controller" and "bound" in study:
        # Hindsight knows the future, so it is a yardstick and no choice.
        foresees = study.bound.notnull().any([dim for dim in study.bound.dims if dim != "controller"])
        values = values if foresees.all() else values.isel(controller=~foresees.values)
    names = [str(name) for name in values[between].values]
    if len(names) == 1:
        without = study.uncontrolled_cost.sel(controller=names).assign_coords(controller=[_NO_CONTROL])
        names, values = [_NO_CONTROL, *names], xr.concat([without, values], between)
    if "improvement" in study.attrs and between == "network":
        names = list(_OLD_AND_NEW)
    costs = values.transpose(between, ..., "seed").values.reshape(len(names), -1, study.sizes["seed"])
    return names, costs[:, np.isfinite(costs).all(axis=(0, 2))]


def _how_sure(lead: np.ndarray, rival: str, unit: str) -> str:
    """`lead` is what the best saves against the next best on each seed."""
    seeds, differing = len(lead), np.count_nonzero(lead)
    if not differing:
        return f"It ties with {rival.removesuffix(', the next best,')} on every seed."
    text = f"Its lead over {rival} is {amount(lead.mean(), unit)}"
    if seeds == 1:
        return f"{text}, but one seed cannot tell that from chance."
    if differing < min(ENOUGH_SEEDS, seeds):
        return f"{text}, but they differ on only {differing} of {seeds} seeds, which is too few to be sure."
    interval = mean_with_interval(xr.DataArray(lead, dims="seed"), 0.95)
    low, high = (amount(float(interval[end]), unit) for end in ("low", "high"))
    sure = "so the lead is clear" if interval.low > 0 else "so it may be chance"
    return f"{text}, with a 95% interval from {low} to {high} over {seeds} seeds, {sure}."
