"""Getting back from a log what it stores only as changes or as settings."""

from __future__ import annotations

import numpy as np
import xarray as xr

from railmpc.models.errors import InputError
from railmpc.models.railway.control import Controller, Extras
from railmpc.simulator.log.files import check_log, network_of
from railmpc.simulator.log.view import incidents_in
from railmpc.simulator.loop import simulate
from railmpc.simulator.reports import Reports


def prediction_at(log: xr.Dataset, step: int) -> xr.Dataset:
    """The `departure` and `arrival` of each run, in seconds, as last predicted up to that step.

    A run that no step had predicted by then has its scheduled times.
    """
    check_log(log, "the log")
    if not 0 <= step < log.sizes["step"]:
        raise InputError(f"the log has the steps 0 to {log.sizes['step'] - 1}, and no step {step}")
    newest_first = np.flatnonzero(log["prediction_step"].values <= step)[::-1]
    serials, newest = np.unique(log["prediction_serial"].values[newest_first], return_index=True)
    cycle, run = np.divmod(serials, log.sizes["run"])
    predicted = {}
    for event in ("departure", "arrival"):
        times = log[f"scheduled_{event}"].copy().assign_attrs(long_name=f"predicted {event}")
        times.values[cycle - log["cycle"].values[0], run] = log[f"predicted_{event}"].values[newest_first[newest]]
        predicted[event] = times
    return xr.Dataset(predicted)


def replay(log: xr.Dataset, controller: Controller | str) -> xr.Dataset:
    """Play a log's network, window, disturbances, incidents and reports again, under the same controller or another."""
    network, start_s, end_s = network_of(log), int(log.attrs["start_s"]), int(log.attrs["end_s"])
    inside = log["scheduled_departure"].notnull().values
    extras = Extras(*(np.nan_to_num(log[f"extra_{kind}"].values[inside]).astype(np.int64) for kind in Extras._fields))
    incidents = incidents_in(log)
    hours, seed = (end_s - start_s) / 3600, int(log.attrs["seed"])
    reports = Reports(log.attrs.get("lag_s", 0), log.attrs.get("noise_s", 0))
    again = simulate(
        network, controller, extras, hours=hours, start_s=start_s, seed=seed, incidents=incidents, reports=reports
    )
    return again.assign_attrs(disturbances=log.attrs["disturbances"])
