"""What the expected times of a window mean for the planned journeys. Nobody is rerouted here.

`times` has a row of departures and one of arrivals, with a column for each of `serials`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.passengers.journeys import Journeys

LATE_S = 180


class ChangeAtRisk(NamedTuple):
    """Passengers miss the change between the runs with these serials, unless `run` waits `short_s` seconds."""

    feeder: int
    run: int
    passengers: float
    short_s: int


def late_passengers(journeys: Journeys, serials: range, times: Ints, over: Bools, now: int) -> float:
    """The planned load of the trains that should be under way, and will be `LATE_S` late at their next station."""
    runs, run = journeys.network.runs, np.arange(len(serials))
    row, (leaves, due) = (serials.start + run) % len(runs), runs.scheduled(serials)
    before = run + runs.previous[row]
    first = (before == run) | (before < 0)
    current = ~over[1] & np.where(first, leaves <= now, over[1, np.maximum(before, 0)])
    return float(journeys.load[row[current & (times[1] - due >= LATE_S)]].sum())


def changes_at_risk(journeys: Journeys, serials: range, times: Ints, left: Bools) -> list[ChangeAtRisk]:
    """The planned changes into runs that have not `left` for which these times are too tight, the busiest first."""
    changes, size = journeys.changes, len(journeys.network.runs)
    found: list[ChangeAtRisk] = []
    for cycle in range(serials.start // size, (serials.stop - 1) // size + 1):
        feeder, run = (column + cycle * size - serials.start for column in (changes.feeder, changes.run))
        inside = np.flatnonzero((feeder >= 0) & (run < len(serials)))
        feeder, run = feeder[inside], run[inside]
        short_s = times[1, feeder] + changes.min_s[inside] - times[0, run]
        columns = (serials.start + feeder, serials.start + run, changes.passengers[inside], short_s)
        found += map(ChangeAtRisk, *(column[(short_s > 0) & ~left[run]].tolist() for column in columns))
    return sorted(found, key=lambda change: -change.passengers)
