"""How well arrivals are forecast, by the usual times and by two rules of thumb."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from railmpc.models.arrays import Floats, Ints
from railmpc.models.railway.network import Network
from railmpc.studies.calibration.matching import run_table
from railmpc.studies.calibration.table import Observed
from railmpc.studies.calibration.usual import KINDS, UsualTimes

AHEAD_S = (900, 1800)
METHODS = ("railmpc", "delay stays", "median change")
_LEEWAY_S = 300  # an arrival counts as so far ahead if it is due at most this much later


def score_forecasts(seen: Observed, earlier: Observed | None, network: Network, usual: UsualTimes | None) -> xr.Dataset:
    """The mean absolute `forecast_error`, in seconds, from each departure to the train's arrival 15 and 30 min on.

    All methods know only that departure. The median change between the two stations is that of the `earlier` days,
    or else of the scored days themselves.
    """
    runs, times = seen.runs, _expected_times(seen.runs, network, usual)
    errors, counts = [], []
    for ahead_s in AHEAD_S:
        start, end = _cases(runs, ahead_s)
        cases = _changes(runs, start, end)
        learnt = cases if earlier is None else _changes(earlier.runs, *_cases(earlier.runs, ahead_s))
        medians = learnt.groupby(["origin", "destination"], as_index=False).change.median()
        median = cases.drop(columns="change").merge(medians, "left").change.fillna(0)
        ours = _forecast(runs, times, start, end) - runs.due_in.to_numpy()[end]
        # The other two forecasts are in the steps of the data, as a passenger's display is.
        ours = np.round(ours / seen.resolution_s) * seen.resolution_s - runs.delay.to_numpy()[end]
        errors.append([pd.Series(miss).abs().mean() for miss in (ours, cases.change, cases.change - median)])
        counts.append(len(start))
    return xr.Dataset(
        {"forecast_error": (("ahead", "forecast"), errors, {"units": "s"}), "forecast_cases": ("ahead", counts)},
        {"ahead": ("ahead", list(AHEAD_S), {"units": "s"}), "forecast": list(METHODS)},
    )


def _cases(runs: pd.DataFrame, ahead_s: int) -> tuple[Ints, Ints]:
    """The runs with a known departure, each with the first run of its journey that is due in `ahead_s` later."""
    offset = runs.journey.to_numpy() * 1e7  # so that one sorted array holds all journeys
    due_in, wanted = offset + runs.due_in.to_numpy(), offset + runs.due_out.to_numpy() + ahead_s
    end = np.minimum(np.searchsorted(due_in, wanted), len(runs) - 1)
    near = (due_in[end] >= wanted) & (due_in[end] <= wanted + _LEEWAY_S)
    start = np.flatnonzero(near & runs.timed & runs.delay.notna().to_numpy()[end])
    return start, end[start]


def _changes(runs: pd.DataFrame, start: Ints, end: Ints) -> pd.DataFrame:
    first, last = (runs.iloc[rows].reset_index(drop=True) for rows in (start, end))
    change = last.delay - (first.left - first.due_out)
    return pd.DataFrame({"origin": first.origin, "destination": last.destination, "change": change})


def _expected_times(runs: pd.DataFrame, network: Network, usual: UsualTimes | None) -> Floats:
    """Each run's running time, dwell, and earliest departure and arrival: the usual ones, or else by the rules."""
    table = network.runs
    minima = run_table(table, range(len(table))).assign(run_s=table.min_run_s, dwell_s=table.min_dwell_s)
    keys = ["train", "origin", "destination"]
    own = runs[keys].merge(minima.drop_duplicates(keys), "left", keys)
    run_s = own.run_s.fillna((runs.due_in - runs.due_out) * (1 - network.run_supplement))
    dwell_s = own.dwell_s.fillna((runs.due_out - runs.due_before).clip(upper=network.min_dwell_s))
    times = np.array([run_s, dwell_s, 0 * run_s])
    if usual is not None:
        fitted = np.array([usual.of(kind, runs) for kind in KINDS])
        times = np.where(np.isnan(fitted), times, fitted)
    return np.array([*times[:2], runs.due_out + times[2], runs.due_in - (np.inf if network.early_arrival else 0)])


def _forecast(runs: pd.DataFrame, times: Floats, start: Ints, end: Ints) -> Floats:
    """Follow each train from its known departure, a run at a time."""
    run_s, dwell_s, leaves, arrives = times
    at, time = start.copy(), np.maximum(runs.left.to_numpy()[start] + run_s[start], arrives[start])
    while len(going := np.flatnonzero(at < end)):
        at[going] += 1
        run = at[going]
        time[going] = np.maximum(np.maximum(time[going] + dwell_s[run], leaves[run]) + run_s[run], arrives[run])
    return time
