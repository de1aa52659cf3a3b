"""Where the trains are at one moment, as far as an observation tells."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import NOT_YET, Observation
from railmpc.models.railway.rules import PLATFORM
from railmpc.simulator.step import Step


class Position(NamedTuple):
    """A train on its run from `origin` to `destination`."""

    train: str
    origin: str
    destination: str
    done: float | None  # the share of the run that it has behind it, or None if it has yet to leave
    delay_s: int
    other_track: bool
    wrong_way: bool


def positions(step: Step, seen: Observation) -> list[Position]:
    """The trains that are under way or due to leave, the most delayed last."""
    runs, serials = seen.network.runs, np.array(seen.runs)
    due, due_in = runs.scheduled(serials)
    before = runs.previous[serials % len(runs)]
    from_the_start = (before == 0) | (serials + before < seen.simulated.start)
    came = np.where(from_the_start, due <= seen.time, _happened(seen, 2 * (serials + before) + 1))
    cancelled = np.isin(serials, list(seen.cancelled | (seen.orders.cancelled or frozenset())))
    present = (seen.arrival == NOT_YET) & ~cancelled & (came | (seen.departure != NOT_YET))
    done = (seen.time - seen.departure) / np.maximum(1, due_in - due + seen.extras.run)
    delays = {(late.train, late.place): late.delay_s for late in step.late}
    found = []
    for at in np.flatnonzero(present).tolist():
        serial, left = seen.runs[at], seen.departure[at] != NOT_YET
        train, row = runs.train_of(serial), serial % len(runs)
        origin, destination = runs.stations[runs.origin[row]], runs.stations[runs.destination[row]]
        planned = runs.track_names[runs.track[row]]
        track, wrong_way = (seen.orders.tracks or {}).get(serial, (planned, False))
        delay_s = delays.get((train, runs.place_of(serial) if left else origin), 0)
        share = min(float(done[at]), 1.0) if left else None
        found.append(Position(train, origin, destination, share, delay_s, track != planned, wrong_way))
    return sorted(found, key=lambda position: position.delay_s)


def platforms_in_use(seen: Observation) -> Counter[str]:
    """How many trains or waiting vehicles stand at the platforms of each station."""
    rules = seen.network.rules
    uses = rules.uses_of(seen.runs)
    uses = uses.only((rules.resources.kind[uses.resource] == PLATFORM) & (uses.option == 0))
    cancelled = list(seen.cancelled | (seen.orders.cancelled or frozenset()))
    stands = _happened(seen, uses.enter) & ~_happened(seen, uses.leave) & ~np.isin(run_of(uses.leave), cancelled)
    return Counter(map(rules.runs.station_of, set(uses.holder[stands].tolist()))) + turning_short(seen)


def turning_short(seen: Observation) -> Counter[str]:
    """How many vehicles wait at each station, to take over another train."""
    pairs = np.array(list((seen.orders.vehicles or {}).items()), np.int64).reshape(-1, 2)
    taker, arrival = 2 * pairs[:, 0], 2 * pairs[:, 1] + 1
    waiting = _happened(seen, arrival) & ~_happened(seen, taker)
    return Counter(map(seen.network.runs.station_of, arrival[waiting].tolist()))


def _happened(seen: Observation, events: Ints) -> Bools:
    """The runs before those observed are finished, and those after them have not begun."""
    times, at = np.column_stack((seen.departure, seen.arrival)).ravel(), events - 2 * seen.runs.start
    return (at < 0) | ((at < len(times)) & (times[at.clip(0, len(times) - 1)] != NOT_YET))
