"""What a reader must know before trusting a study's figures."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr

from railmpc.models.diagnostics import InputWarning
from railmpc.studies.comparison.measures import measures_of

ENOUGH_SEEDS = 5


def caveats(study: xr.Dataset) -> list[str]:
    """Of the controllers and of the networks, in sentences."""
    found = []
    for name in study.controller.values:
        one = study.sel(controller=name)
        if steps := int(one.fallbacks.sum()):
            cause = next(cause for cause in one.cause.values.flat if cause)
            found.append(f"{name} failed at {steps:,} steps, where the orders in force stayed. First cause: {cause}")
        if unproved := int((one.cost > one.bound + 1e-6 * np.maximum(1, one.cost)).sum()):
            found.append(
                f"{name} is not proved optimal in {unproved} of {one.cost.size} runs, so its cost is no lower bound "
                f"there. No controller can have a mean cost below {float(one.bound.mean()) / 60:,.1f} "
                f"{measures_of(study)['cost'].shown_in}."
            )
    for where, cause in unplayable(study):
        found.append(f"{', '.join(f'{dim} = {value}' for dim, value in where.items())} has no result: {cause}")
    if "remarks" in study:
        found += dict.fromkeys(line for text in study.remarks.values.flat for line in text.splitlines())
    if "network" in study.dims and study.sizes["seed"] > 1:
        found += _rare_differences(study)
    return found


def unplayable(study: xr.Dataset) -> Iterator[tuple[dict[str, object], str]]:
    """Each point of a sweep that could not be played, and why."""
    for places in np.argwhere(study.unplayable.values != "") if "unplayable" in study else ():
        point = study.unplayable[tuple(places)]
        yield {str(dim): point[dim].item() for dim in study.unplayable.dims}, point.item()


def with_warnings(study: xr.Dataset) -> xr.Dataset:
    """The study, after a warning of each caveat to the program that asked for it."""
    for caveat in caveats(study):
        warnings.warn(caveat, InputWarning, stacklevel=3)
    return study


def _rare_differences(study: xr.Dataset) -> Iterator[str]:
    """A small change matters only on the days that disturb its trains. Student's interval needs several such days."""
    seeds = study.sizes["seed"]
    differing = (abs(study.cost - study.cost.isel(network=0, drop=True)) > 0).sum("seed")
    for label in study.network.values[1:]:
        most = int(differing.sel(network=label).max())
        if most < min(ENOUGH_SEEDS, seeds) and (most or any(study.changes.sel(network=label).values.flat)):
            yield (
                f"{label} changes the cost on {f'only {most}' if most else 'none'} of the {seeds} seeds, which is too "
                "few to trust the interval. Take more seeds, or disturb more runs near the change."
            )


def variants_of(study: xr.Dataset) -> Iterator[tuple[str, list[str]]]:
    """Each network but the first: its label with its changes, and its new conflicts. A swept change has several."""
    seen = set()
    for label in study.network.values[1:]:
        one = study[[name for name in ("changes", "conflicts", "unplayable") if name in study]].sel(network=label)
        matters = [dim for dim in one.conflicts.dims if (one.conflicts != one.conflicts.isel({dim: 0})).any()]
        matters = [dim for dim in matters if (one.changes == one.changes.isel({dim: 0})).all()]
        for places in product(*(range(size) for size in one.conflicts.shape)):
            point = one.isel(dict(zip(one.conflicts.dims, places, strict=True)))
            title = ", ".join([label, *(f"{dim} = {point[dim].item()}" for dim in matters)])
            title += f" ({point.changes.item()})" if point.changes.item() else ""
            if title not in seen and not point.get("unplayable", xr.DataArray("")).item():
                seen.add(title)
                yield title, point.conflicts.item().splitlines()
