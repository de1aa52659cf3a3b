"""What a study keeps of each run's log."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, SupportsFloat

import numpy as np
import xarray as xr

from railmpc.models.arrays import Floats
from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError
from railmpc.models.railway.cost import delay_cost
from railmpc.models.railway.network import Network
from railmpc.studies.scenario.controllers import import_own

OwnMeasure = Callable[[xr.Dataset], SupportsFloat]


class Measure(NamedTuple):
    """A measure's `long_name` and `units` in a study, and the unit that people read it in."""

    long_name: str
    units: str
    shown_in: str = ""
    factor: float = 1  # from `units` to `shown_in`

    @property
    def heading(self) -> str:
        """As in `cost (min)`."""
        return f"{self.long_name}{self.unit}"

    @property
    def unit(self) -> str:
        """The end of a heading, as in ` (min)`."""
        return f" ({self.shown_in})" if self.shown_in else ""

    @property
    def title(self) -> str:
        """As in `Cost`. A user's own measure, which has no units, keeps its name as typed."""
        return self.long_name[0].upper() + self.long_name[1:] if self.units else self.long_name


MEASURES = {
    "cost": Measure("cost", "s", "min", 1 / 60),
    "instructions": Measure("instructions", "1"),
    "reversals": Measure("reversals", "1"),
    "mean_delay": Measure("mean delay", "s", "min", 1 / 60),
    "max_delay": Measure("largest delay", "s", "min", 1 / 60),
    "punctuality_3min": Measure("punctuality at 3 min", "1", "%", 100),
    "punctuality_5min": Measure("punctuality at 5 min", "1", "%", 100),
    "knock_on_delay": Measure("knock-on delay", "s", "min", 1 / 60),
    "cancelled_runs": Measure("cancelled runs", "1"),
    "broken_connections": Measure("broken connections", "1"),
    "changed_orders": Measure("changed orders", "1"),
    "step_seconds": Measure("median step time", "s", "ms", 1000),
    "max_step_seconds": Measure("slowest step", "s", "ms", 1000),
    "fallbacks": Measure("steps that fell back", "1"),
    "uncontrolled_cost": Measure("cost in timetable order", "s", "min", 1 / 60),
    "bound": Measure("lower bound on the cost", "s", "min", 1 / 60),
}
PASSENGER_MEASURES = {  # of a network with demand
    "passengers": Measure("passengers", "1"),
    "passenger_delay": Measure("passengers' mean delay", "s", "s"),
    "missed_changes": Measure("passengers who miss a change", "1"),
}
SHARED_COST = Measure("cost of the shared trains", "s", "min", 1 / 60)  # in a comparison of networks
_COSTS = ("cost", "shared_cost", "uncontrolled_cost", "bound")
TRAJECTORIES = ("departure_delay", "arrival_delay")
_OTHER_NAMES = (
    *("network", "cycle", "run", "train", "line", "origin", "destination", "scheduled_departure", "scheduled_arrival"),
    *("cause", "shared_cost", "run_cost", "changes", "conflicts", "remarks", "unplayable"),
)


def measures_of(study: xr.Dataset) -> dict[str, Measure]:
    """The measures that a study holds. After ours come a user's own: any other numbers with the cost's dimensions."""
    ours = {"cost": MEASURES["cost"], "shared_cost": SHARED_COST}
    # In other studies, these names are free for a user's own measures, which have no attributes.
    ours |= {name: about for name, about in PASSENGER_MEASURES.items() if name in study and study[name].attrs}
    ours |= MEASURES
    if "cost" in study and (unit := study["cost"].attrs.get("shown_in")):
        ours |= {name: ours[name]._replace(shown_in=unit) for name in _COSTS}
    dims = set(study["cost"].dims) if "cost" in study else None
    return {name: about for name, about in ours.items() if name in study} | {
        str(name): Measure(str(name), "")
        for name, values in study.data_vars.items()
        if name not in ours and values.dtype.kind in "iuf" and set(values.dims) == dims
    }


def measure(log: xr.Dataset, own: Mapping[str, OwnMeasure]) -> xr.Dataset:
    """The measures and the trajectories of a finished run."""
    due = log.scheduled_departure.notnull().values
    causes = log.cause.values[log.status.values == "fallback"]
    values = {
        **{name: log.attrs[name] for name in ("cost", "instructions", "reversals")},
        **delay_measures(*(log[name].values[due] for name in TRAJECTORIES)),
        "knock_on_delay": log.knock_on_departure_delay.sum() + log.knock_on_arrival_delay.sum(),
        "cancelled_runs": log.cancelled.sum(),
        "broken_connections": log.broken_connections.sum(),
        "changed_orders": log.changed_orders.sum(),
        "step_seconds": log.seconds.median(),
        "max_step_seconds": log.seconds.max(),
        "fallbacks": len(causes),
        "uncontrolled_cost": log.uncontrolled_cost,
        "bound": log.attrs.get("bound", np.nan),
    }
    result = xr.Dataset({name: float(values[name]) for name in MEASURES})
    result = result.assign({name: log.attrs.get(name, np.nan) for name in PASSENGER_MEASURES})
    result["cause"] = np.array(str(causes[0]) if len(causes) else "", dtype=object)
    for name in TRAJECTORIES:
        result[name] = xr.Variable(("cycle", "run"), log[name].values.astype(np.float32))
    result = result.assign({name: _own_value(name, function, log) for name, function in own.items()})
    return result.assign_coords(cycle=log.cycle.values).assign_attrs(
        {name: log.attrs[name] for name in ("start_s", "end_s", "versions")}
    )


def delay_measures(departure_delay: Floats, arrival_delay: Floats) -> dict[str, float]:
    """The measures that follow from the delays of some runs, in seconds. An early arrival counts as on time.

    A cancelled run has NaN. It is not punctual, and has no part in the mean or the largest delay.
    """
    made = np.isfinite(arrival_delay)
    return {
        "mean_delay": float(np.maximum(arrival_delay[made], 0).mean()) if made.any() else np.nan,
        "max_delay": float(max(departure_delay[made].max(), arrival_delay[made].max())) if made.any() else np.nan,
        "punctuality_3min": float((arrival_delay < 180).mean()),
        "punctuality_5min": float((arrival_delay < 300).mean()),
    }


def cost_by_run(log: xr.Dataset, network: Network) -> xr.Variable:
    """Each run's part of the log's cost, with the transfers that it did not wait for. NaN outside the window."""
    prices, first = (log.break_cost + log.option_cost).values, int(log.cycle[0]) * log.sizes["run"]
    delays = np.array([log[name].values.ravel() for name in TRAJECTORIES])
    of_delays = delay_cost(network, range(first, first + prices.size), delays)
    return xr.Variable(("cycle", "run"), prices + of_delays.reshape(prices.shape))


def own_measures(given: Any, folder: Path = Path()) -> dict[str, OwnMeasure]:
    """A user's measures by name, from one, several or a dict. Each is a function, or `module:function`."""

    def function_of(one: Any) -> OwnMeasure:
        if isinstance(one, str) and all(one.rpartition(":")):
            return import_own("measure", one, folder)
        if not callable(one):
            raise InputError(f"a measure is a function that takes a log, or its name as module:function, not {one!r}")
        return one

    if isinstance(given, Mapping):
        return {str(name): function_of(one) for name, one in given.items()}
    functions = [function_of(one) for one in (given if isinstance(given, list | tuple | set) else [given])]
    names = [getattr(function, "__name__", "<lambda>") for function in functions]
    if "<lambda>" in names or len(set(names)) < len(names):
        raise InputError("each measure needs a name of its own: label them, as in {'late trains': ...}")
    return dict(zip(names, functions, strict=True))


def check_names(own: Iterable[str], dimensions: Iterable[str]) -> None:
    """Refuse a name for a user's measure that a study or its file could not hold."""
    for name in own:
        if name in (*MEASURES, *TRAJECTORIES, *_OTHER_NAMES, *dimensions):
            raise InputError(f"a study has something called {quoted(name)} already; give your measure another name")
        if not name[:1].isalnum() or "/" in name or not name.isprintable() or name != name.strip():
            raise InputError(f"a measure's name starts with a letter or digit and has no slash, unlike {quoted(name)}")


def _own_value(name: str, function: OwnMeasure, log: xr.Dataset) -> float:
    try:
        value = np.asarray(function(log.copy(deep=True)))  # so that one measure cannot spoil the log for the next
    except Exception as error:
        raise InputError(f"the measure {name} failed on seed {log.seed}: {type(error).__name__}: {error}") from error
    if value.size != 1 or value.dtype.kind not in "biuf":
        gave = f"{value.size:,} values" if value.size != 1 else repr(value.item())
        raise InputError(f"the measure {name} must give one number for a log, and gave {gave}")
    return float(value.item())
