"""The finished runs of a study as one labelled Dataset."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from itertools import chain, cycle
from typing import Any

import numpy as np
import xarray as xr

from railmpc.models.arrays import Floats, Ints
from railmpc.models.passengers.prices import PASSENGER_MINUTES, cost_unit
from railmpc.simulator.log.settings import describe_controller, describe_disturbances
from railmpc.studies.comparison.measures import MEASURES, PASSENGER_MEASURES, SHARED_COST, TRAJECTORIES
from railmpc.studies.comparison.runner.trials import Stage
from railmpc.studies.planning.matching import RunName, cycles_later, run_names
from railmpc.studies.scenario.setups import Setup


class _Table:
    """A row for each cycle and a column for each run of any network. A run and its twins share one cell."""

    def __init__(self, stages: list[Stage]) -> None:
        first = stages[0].network.runs
        self.lines: dict[RunName, str] = {}
        names = {network: run_names(network.runs) for network in dict.fromkeys(stage.network for stage in stages)}
        for network, of_runs in names.items():
            for name, train in zip(of_runs, network.runs.train.tolist(), strict=True):
                self.lines.setdefault(name, network.runs.lines[train])
        column = {name: number for number, name in enumerate(self.lines)}
        self.columns = {network: np.array([column[name] for name in of_runs]) for network, of_runs in names.items()}
        self._later = {network: cycles_later(network.runs, first) for network in names}
        played = [self._cells(stage)[0] for stage in stages]
        self.cycles = np.arange(min(map(np.min, played)), max(map(np.max, played)) + 1)

    def placed(self, stage: Stage, values: np.ndarray) -> np.ndarray:
        """Values over the cycles and the runs of a stage's log, in this table's cells."""
        cycles, columns = self._cells(stage)
        table = np.full((len(self.cycles), len(self.lines)), np.nan, values.dtype)
        table[cycles - self.cycles[0], columns] = values.ravel()[stage.serials.start % values.shape[1] :][: len(cycles)]
        return table

    def scheduled(self, stage: Stage, event: str) -> Floats:
        """The scheduled departures or arrivals, also outside the window."""
        network, table = stage.network, np.full((len(self.cycles), len(self.lines)), np.nan)
        if stage.refusal:
            return table
        shift = (self.cycles[:, None] + self._later[network]) * network.runs.period_s
        table[:, self.columns[network]] = getattr(network.runs, event) + shift
        return table

    def _cells(self, stage: Stage) -> tuple[Ints, Ints]:
        serials = stage.serials
        cycles, run = np.divmod(np.arange(serials.start, serials.stop), len(stage.network.runs))
        return cycles - self._later[stage.network][run], self.columns[stage.network][run]


def assemble(
    setup: Setup, axes: Mapping[str, list[Any]], stages: list[list[Stage]], results: list[xr.Dataset | None]
) -> xr.Dataset:
    """`stages` is what `stages_of` gives. `results` has one for each controller, stage and seed, in that order.

    A stage that was refused has `None` there, and NaN in the study.
    """
    dims = ["controller", *list(axes)[2:], "seed"]
    shape, flat = [len(axes[dim]) for dim in dims], list(chain(*stages))
    playable, played = [stage for stage in flat if not stage.refusal], [one for one in results if one is not None]
    table = _Table(playable)

    def by_run(name: str) -> np.ndarray:
        rows = np.full((len(results), len(table.cycles), len(table.lines)), np.nan, played[0][name].dtype)
        for row, one, stage in zip(rows, results, cycle([one for one in flat for _ in axes["seed"]]), strict=False):
            if one is not None:
                row[:] = table.placed(stage, one[name].values)
        return rows.reshape(*shape, *rows.shape[1:])

    study = xr.Dataset(coords={name: _labels(values) for name, values in axes.items()}, attrs=_settings(setup, played))
    ours = dict(MEASURES)
    if any(stage.network.demand for stage in playable):
        ours |= {name: one for name, one in PASSENGER_MEASURES.items() if name not in setup.measures}
        study.attrs["format"] = 3
    for name in (*ours, *setup.measures):
        about = {"long_name": ours[name].long_name, "units": ours[name].units} if name in ours else {}
        study[name] = (dims, np.reshape([np.nan if one is None else float(one[name]) for one in results], shape), about)
    if all(cost_unit(stage.network) == PASSENGER_MINUTES for stage in playable):
        study["cost"].attrs["shown_in"] = PASSENGER_MINUTES
    study["cause"] = (dims, _labels(["" if one is None else one.cause.item() for one in results]).reshape(shape))
    if len(playable) < len(flat):
        study["unplayable"] = (dims[1:-1], _labels([stage.refusal for stage in flat]).reshape(shape[1:-1]))
    for name in TRAJECTORIES:
        study[name] = ((*dims, "cycle", "run"), by_run(name), {"long_name": name.replace("_", " "), "units": "s"})
    for event in ("departure", "arrival"):
        if setup.variants:
            times = np.reshape([table.scheduled(stage, event) for stage in flat], (*shape[1:-1], -1, len(table.lines)))
        else:
            times = table.scheduled(playable[0], event).astype(np.int64)
        study[f"scheduled_{event}"] = ((*dims[1:-1], "cycle", "run")[-times.ndim :], times, {"units": "s"})
    if setup.variants:
        cost = xr.DataArray(by_run("run_cost"), dims=(*dims, "cycle", "run"))
        study = _with_networks(study, cost, stages, table)
    trains, origins, _, destinations = (_labels(list(column)) for column in zip(*table.lines, strict=True))
    return study.assign_coords(
        cycle=table.cycles,
        run=np.arange(len(table.lines)),
        train=("run", trains),
        line=("run", _labels(list(table.lines.values()))),
        origin=("run", origins),
        destination=("run", destinations),
    ).transpose("controller", "seed", ...)


def _with_networks(study: xr.Dataset, cost: xr.DataArray, stages: list[list[Stage]], table: _Table) -> xr.Dataset:
    """Add what only a comparison of networks has. A run is shared if it is played in every one of them."""
    periods = {stage.network.period_s for stage in chain(*stages)}
    played = cost.isel(controller=0, seed=0).notnull()
    shared = (played | ~played.any(("cycle", "run"))).all("network") & (len(periods) == 1)
    total = cost.where(shared).sum(("cycle", "run"), min_count=1)
    study["shared_cost"] = total.assign_attrs(long_name=SHARED_COST.long_name, units=SHARED_COST.units)
    labels, dims = study.network.values, cost.dims[1:-3]
    counts = shared.sum(("cycle", "run")).values.ravel().tolist()
    texts: dict[str, list[str]] = {"changes": [], "conflicts": [], "remarks": []}
    for number, of_network in enumerate(stages):
        for stage, first, count in zip(of_network, stages[0], counts, strict=True):
            remarks = (
                _remarks(stage, first, labels[number], labels[0], table) if number else [_NONE_SHARED] * (not count)
            )
            for name, lines in zip(texts, ([stage.changes], stage.conflicts, remarks), strict=True):
                texts[name].append("\n".join(" ".join(line.splitlines()) for line in lines))
    shape = [study.sizes[dim] for dim in dims]
    return study.assign({name: (dims, _labels(values).reshape(shape)) for name, values in texts.items()})


_NONE_SHARED = (
    "No run is in all of these networks, so there is no cost of the shared trains. "
    "A train meets the same disturbances only where it has the same name, stations and period."
)


def _remarks(stage: Stage, first: Stage, label: str, first_label: str, table: _Table) -> Iterator[str]:
    """Why a difference in cost may not be one in robustness."""
    if stage.refusal:
        return
    if (more := len(stage.serials) - len(first.serials)) != 0:
        yield (
            f"{label} plays {abs(more):,} {'more' if more > 0 else 'fewer'} run{'s' * (abs(more) > 1)} than "
            f"{first_label}, which by itself changes the cost. The cost of the shared trains leaves that out."
        )
    _, own, twin = np.intersect1d(table.columns[stage.network], table.columns[first.network], return_indices=True)
    runs, twins = stage.network.runs, first.network.runs
    # Passengers take other trains on another timetable, but each of them counts the same.
    weighed_alike = cost_unit(stage.network) == cost_unit(first.network) == PASSENGER_MINUTES or (
        np.array_equal(runs.departure_weight[own], twins.departure_weight[twin])
        and np.array_equal(runs.arrival_weight[own], twins.arrival_weight[twin])
    )
    if stage.network.grace_s != first.network.grace_s or not weighed_alike:
        yield f"{label} weighs delay otherwise than {first_label}, so compare them by another measure than the cost."
    if stage.left_out:
        spared = " and ".join(stage.left_out[:3]) + f" and {len(stage.left_out) - 3} more" * (len(stage.left_out) > 3)
        yield f"{label} is spared {spared}, since it has no such train or track."


def _settings(setup: Setup, results: list[xr.Dataset]) -> dict[str, Any]:
    """The attributes. They hold the values that a sweep started from."""
    controllers = {}
    for label, controller in setup.controllers.items():
        described = describe_controller(controller)
        controllers[label] = {"class": described["controller"], **json.loads(str(described["controller_settings"]))}
    incidents = [{"kind": one.kind, "text": str(one), **vars(one)} for one in setup.incidents]
    versions = {one.versions for one in results}
    return {
        "format": 2 if setup.variants else 1,
        "kind": "study",
        "network": setup.network.name,
        "period_s": setup.network.period_s or 0,
        "start_s": min(one.start_s for one in results),
        "end_s": max(one.end_s for one in results),
        "controllers": json.dumps(controllers),
        "disturbances": describe_disturbances(setup.disturbances),
        "incidents": json.dumps(incidents, default=int),
        "reports": json.dumps(vars(setup.reports)),
        "versions": json.dumps([json.loads(text) for text in sorted(versions)]),
    }


def _labels(values: list[Any]) -> np.ndarray:
    # Strings of a fixed width would be cut when a user joins two studies.
    return np.array(values, dtype=object if isinstance(values[0], str) else None)
