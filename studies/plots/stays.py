"""The trains that stand at stations."""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.numbering import is_arrival
from railmpc.simulator.log.view import NO_RUN, LogView


def stays_of(view: LogView) -> tuple[Ints, Ints]:
    """The first and the last event of each stay on a platform, and of each call that has no platform."""
    times, uses = np.nan_to_num(view.times, nan=np.inf), view.uses.only(view.is_stay)

    def when(event: int) -> tuple[float, bool]:
        """In one second, arrivals come before departures."""
        return times[event], not is_arrival(event)

    stays: dict[int, tuple[int, int]] = {}
    for holder, enter, leave in zip(uses.holder.tolist(), uses.enter.tolist(), uses.leave.tolist(), strict=True):
        events = (*stays.get(holder, ()), enter, leave)
        stays[holder] = (min(events, key=when), max(events, key=when))
    free = (view.platforms == "") & np.isfinite(view.times)
    came_by = np.where(view.vehicle_from == NO_RUN, view.previous, view.vehicle_from)
    departures = np.flatnonzero(free[::2])
    arrivals = 2 * came_by[departures] + 1
    enters = np.where((arrivals >= 0) & free[arrivals], arrivals, 2 * departures)
    ends = np.setdiff1d(2 * np.flatnonzero(free[1::2]) + 1, enters)
    first, last = np.array(list(stays.values()), np.int64).reshape(-1, 2).T
    return np.concatenate((first, enters, ends)), np.concatenate((last, 2 * departures, ends))
