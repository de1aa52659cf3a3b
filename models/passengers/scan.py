"""The connection scan: for one destination, the best way on from every run.

The method is that of Dibbelt, Pajor, Strasser and Wagner (Connection scan algorithm, 2018). Runs are visited from the
last departure to the first. Whatever a passenger can do after a run leaves no earlier than that run, so it has been
visited by then, and one pass is enough.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import kernel
from railmpc.models.railway.description import stops
from railmpc.models.railway.network import Network

NO_WAY = 2**40  # in place of a time of arrival. It is later than any time in a timetable


class Access:
    """Where passengers can board and alight, and how long they need to change."""

    def __init__(self, network: Network) -> None:
        runs, links = network.runs, network.runs.connections
        at_stop, (start, end) = np.array(stops(network)), runs.call_rows
        self.board: Bools = (at_stop & [call.board for call in network.calls])[start]  # for each run of a cycle
        self.alight: Bools = (at_stop & [call.alight for call in network.calls])[end]
        own = {row.station: row.change_s for row in network.stations if row.change_s is not None}
        self._usual_s = np.array([own.get(name, network.change_s) for name in runs.stations])[runs.destination]
        feeders = (links.run + links.feeder) % len(runs)
        pairs = feeders * len(runs) + links.run
        order = np.argsort(pairs)
        self._pairs, self._listed_s = np.append(pairs[order], len(runs) ** 2), np.append(links.min_s[order], 0)
        self.longest_s: Ints = self._usual_s.copy()  # of any change from each run
        np.maximum.at(self.longest_s, feeders, links.min_s)

    def change_s(self, feeders: Ints, onward: Ints) -> Ints:
        """The least time for each change between these serials: its row in `connections.csv`, or the station's."""
        size = len(self.board)
        pairs = feeders % size * size + onward % size
        row = np.searchsorted(self._pairs, pairs)
        return np.where(self._pairs[row] == pairs, self._listed_s[row], self._usual_s[feeders % size])


access_of = lru_cache(maxsize=2)(Access)


class Ways(NamedTuple):
    """The best ways to one destination. Arrays have an entry for each run, and a last one for `Offer.none`."""

    measure: Ints  # aboard this run: the arrival plus the penalties of the changes still to come, or NO_WAY
    arrival: Ints  # the same without penalties
    onward: Ints  # the run to take next; none at the destination, and where there is no way
    best: Ints  # the run to board, of this one and those that leave its station later


class _Links(NamedTuple):
    """All that the scan reads. Arrays have an entry for each run."""

    arrival: Ints
    alight_at: Ints  # the station, or -1 if nobody can
    following: Ints  # the run that those who stay aboard make next
    next_to_leave: Ints  # the next run that can be boarded at its origin
    first_sure: Ints  # the first run at its destination from which on there is time for every change
    tight_start: Ints  # run r also has time for the earlier runs `tight[tight_start[r] : tight_start[r + 1]]`
    tight: Ints


class Offer:
    """Consecutive runs with their times, as passengers can use them.

    A run is named by its place among `serials`, and `none` is the place after the last. The times are the timetable's
    unless they are given. `longer_s` lengthens the changes into each run.
    """

    def __init__(
        self,
        network: Network,
        serials: range,
        times: Ints | None = None,
        cancelled: Bools | None = None,
        longer_s: Ints | None = None,
    ) -> None:
        runs, access, run = network.runs, access_of(network), np.arange(len(serials))
        row, self.none = (serials.start + run) % len(runs), len(serials)
        known: Ints = np.array(runs.scheduled(serials)) if times is None else times
        self.departure, self.arrival = known[0], known[1]
        self.origin, self._penalty_s = runs.origin[row], network.change_penalty_s
        gone = np.append(np.zeros(len(run), np.bool_) if cancelled is None else cancelled, False)
        longer_s = np.zeros_like(run) if longer_s is None else longer_s

        in_order = np.lexsort((self.arrival, self.departure))
        in_order = in_order[~gone[in_order]]
        self._latest_first = in_order[::-1].copy()
        leaving = in_order[access.board[row[in_order]]]
        leaving = leaving[np.argsort(self.origin[leaving], kind="stable")]
        self._keys = self.origin[leaving] * NO_WAY + self.departure[leaving]
        self._leaving, self._stations = np.append(leaving, self.none), np.append(self.origin[leaving], -1)
        self.next_to_leave = np.full(len(run), self.none)
        self.next_to_leave[leaving] = self._at(self.origin[leaving], np.arange(len(leaving)) + 1)

        following = np.where(runs.following[row] != 0, np.minimum(run + runs.following[row], self.none), self.none)
        # All get off a train that ends early.
        self.alight_at = np.where(access.alight[row] | gone[following], runs.destination[row], -1)
        can_stay = ~gone[following] & (np.append(self.departure, NO_WAY)[following] >= self.arrival)

        # Most changes have time enough whatever their train. Only the few before those are looked at one by one.
        sure_from = self.arrival + np.maximum(access.longest_s[row] + longer_s.max(), 1)
        low, high = (np.searchsorted(self._keys, self.alight_at * NO_WAY + time) for time in (self.arrival, sure_from))
        feeder = np.repeat(run, high - low)
        tight = leaving[np.repeat(np.cumsum(high - low) + low - 1, high - low) - np.arange(len(feeder))]  # latest first
        needed_s = access.change_s(row[feeder], row[tight]) + longer_s[tight]
        in_time = self.departure[tight] >= self.arrival[feeder] + needed_s
        self._links = _Links(
            self.arrival,
            self.alight_at,
            np.where(can_stay, following, self.none),
            self.next_to_leave,
            self.first_from(self.alight_at, sure_from),
            np.searchsorted(feeder[in_time], np.arange(len(run) + 1)),
            tight[in_time],
        )

    def first_from(self, stations: Ints, times: Ints) -> Ints:
        """The first run that can be boarded at each of these stations, from each of these times on."""
        return self._at(stations, np.searchsorted(self._keys, stations * NO_WAY + times))

    def ways_to(self, station: int) -> Ways:
        """The best way from every run to a station, by rule 11."""
        ways = Ways(*np.full((2, self.none + 1), NO_WAY), *np.full((2, self.none + 1), self.none))
        _scan(self._links, self._latest_first, int(station), self._penalty_s, ways)
        return ways

    def _at(self, stations: Ints, places: Ints) -> Ints:
        return np.where(self._stations[places] == stations, self._leaving[places], self.none)


@kernel
def _scan(links: _Links, latest_first: Ints, station: int, penalty_s: int, ways: Ways) -> None:
    """Fill in `ways`. An option replaces another only if it is better, so the one that is tried first wins a tie."""
    measure, arrival, onward, best = ways
    for run in latest_first:
        if links.alight_at[run] == station:
            measure[run] = arrival[run] = links.arrival[run]
        else:
            stay, change = links.following[run], best[links.first_sure[run]]
            for place in range(links.tight_start[run], links.tight_start[run + 1]):
                if measure[links.tight[place]] < measure[change]:
                    change = links.tight[place]
            if measure[change] + penalty_s < measure[stay]:
                measure[run], arrival[run], onward[run] = measure[change] + penalty_s, arrival[change], change
            elif measure[stay] < NO_WAY:
                measure[run], arrival[run], onward[run] = measure[stay], arrival[stay], stay
        later = best[links.next_to_leave[run]]
        best[run] = run if measure[run] < measure[later] else later
