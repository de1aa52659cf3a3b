"""Minimum times and primary disturbances, from the runs and stops that nothing else could have held up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.railway.network import Network
from railmpc.studies.calibration.centres import centres
from railmpc.studies.calibration.fit.losses import Loss, fit_loss
from railmpc.studies.calibration.matching import Days, held_until, run_table, stops_at

_FASTEST = 0.8  # of its planned time: no run is expected to be quicker


class Primary(NamedTuple):
    """The least time of each run in `Days` and of the stop before it, and what is lost at origins, runs and stops."""

    run_s: Floats
    dwell_s: Floats
    losses: dict[str, Loss]


def estimate_primary(network: Network, days: Days, resolution_s: int) -> Primary:
    """Estimate from the processes that were *free*: neither the timetable nor another train could have set their end.

    That is judged from when a process began, and not from how long it took. Leaving out only those that did end at a
    bound would keep the long ones, and count too many as disturbed.
    """
    runs, row = network.runs, days.row
    may_leave, may_arrive = held_until(days, network)
    names = run_table(runs, days.serials)

    soonest = days.left + np.minimum(runs.min_run_s[row], _FASTEST * (days.due_in - days.due_out))
    free = (may_arrive <= soonest) & (network.early_arrival | (days.due_in <= days.left + runs.min_run_s[row] * 0.95))
    planned = names.assign(planned_s=names.due_in - names.due_out)
    run_s, run = _process(planned, days.arrived - days.left, free, ~days.estimated, runs.min_run_s[row], resolution_s)

    free = (may_leave <= days.came) & (days.due_out <= days.came) & ~(days.estimated & days.passing)
    at_stops = np.broadcast_to(stops_at(network)[0][row], free.shape)
    came = runs.scheduled(np.arange(days.serials.start, days.serials.stop) + runs.previous[row])[1]
    planned = names.assign(planned_s=np.maximum(names.due_out - came, 0))
    dwell_s, dwell = _process(planned, days.left - days.came, free, at_stops, runs.min_dwell_s[row], resolution_s)

    delay = np.maximum(days.left - days.due_out, 0)
    free = (runs.previous[row] == 0) & (may_leave <= days.due_out) & ~np.isnan(delay)
    origin = fit_loss(delay[free], resolution_s, from_schedule=True)
    stops = (runs.previous[row] != 0) & ~days.passing
    return Primary(run_s, dwell_s * stops, {"origin": origin, "run": run, "dwell": dwell})


def _process(
    keys: pd.DataFrame, took: Floats, free: Bools, timed: Bools, least_s: Ints, resolution_s: int
) -> tuple[Floats, Loss]:
    """The minimum time of each run's process, and its disturbance. `least_s` is what was assumed so far.

    A time that was shared out, and not `timed`, shows the minimum. It would show one loss as several small ones.
    """
    day, column = np.nonzero(free & ~np.isnan(took))
    longer = took[day, column] - least_s[column]
    # Each run joins the samples once more without a value, to be given its centre.
    rows = keys.iloc[np.append(np.arange(len(keys)), column)].reset_index(drop=True)
    centre = (
        centres(rows, pd.Series(np.append(np.full(len(keys), np.nan), longer)), resolution_s).iloc[:, -1].to_numpy()
    )
    loss = fit_loss((longer - centre[len(keys) :])[timed[day, column]], resolution_s)
    return np.maximum(least_s + centre[: len(keys)] + loss.offset_s, 0), loss
