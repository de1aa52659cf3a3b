"""Where each run goes once the options are chosen, and what those cost: for a plan's runs and for the log."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.rules import PLATFORM, TRACK, Rules, Uses


class Itinerary(NamedTuple):
    """An entry for each run. Names are empty where there is none, or the run is cancelled."""

    departure_platform: np.ndarray
    arrival_platform: np.ndarray
    track_used: np.ndarray
    wrong_way: Ints
    cancelled: Bools
    vehicle_from: Floats  # the serial of the arriving run whose vehicle it takes, or NaN
    option_cost: Ints  # of its track or its cancellation, and of the stays that it begins
    side: Ints  # the resource of its track, or -1


def itinerary_of(
    rules: Rules, serials: range, taken: Uses, cancelled: Collection[int], vehicles: Mapping[int, int]
) -> Itinerary:
    """`taken` are the uses of the chosen options, and `vehicles` has the giver of each taker. Runs are serials."""
    size, first, kinds = len(serials), serials.start, rules.resources.kind
    names = np.array([*rules.resources.name, ""], object)
    gone = np.zeros(size, np.bool_)
    gone[np.array(list(cancelled), np.int64) - first] = True
    cost = rules.legs.cancel_price[np.arange(first, serials.stop) % len(rules.runs)] * gone

    on_track = taken.only((kinds[taken.resource] == TRACK) & ~gone[run_of(taken.enter) - first])
    run, side, wrong_way = run_of(on_track.enter) - first, np.full(size, -1), np.zeros(size, np.int64)
    side[run], wrong_way[run], cost[run] = on_track.resource, on_track.wrong_way, on_track.price

    stays, stay = taken.only(kinds[taken.resource] == PLATFORM), np.full(2 * size, -1)
    stay[stays.enter - 2 * first] = stay[stays.leave - 2 * first] = np.arange(len(stays.serial))
    giver = np.full(size, np.nan)
    for taker, serial in vehicles.items():
        giver[taker - first] = serial
        if (its := stay[2 * (serial - first) + 1]) >= 0:
            stay[2 * (taker - first)] = its
    stay[np.repeat(gone, 2)] = -1
    moved = np.flatnonzero(np.append(stays.price, 0)[stay] > 0)
    taking_over = ~np.isnan(giver[run_of(moved)]) & ~is_arrival(moved)
    moved = moved[np.lexsort((rules.scheduled(2 * first + moved), taking_over))]
    begins = moved[np.unique(stays.holder[stay[moved]], return_index=True)[1]]
    np.add.at(cost, run_of(begins), stays.price[stay[begins]])
    platform = names[np.append(stays.resource, -1)[stay]]
    return Itinerary(platform[::2], platform[1::2], names[side], wrong_way, gone, giver, cost, side)
