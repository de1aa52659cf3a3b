"""A shift as a planner reads it, and as a network."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.numbering import is_arrival
from railmpc.models.railway.description import stops
from railmpc.models.railway.names import short_names
from railmpc.models.railway.network import Network
from railmpc.studies.planning.changes import checked_network, later
from railmpc.studies.planning.improve.days import SampledDays
from railmpc.studies.planning.improve.limits import TrainEvents
from railmpc.studies.planning.improve.search import change_starts

_STRIDES = 16


class Retiming(NamedTuple):
    """A span of one train's arrivals and departures is `by_s` seconds later. It saves `gain` seconds of cost a day."""

    train: str
    text: str
    time_s: int  # of the first of them, as it was scheduled
    by_s: int
    gain: float


def retimed(network: Network, events: TrainEvents, shift: Ints) -> Network:
    """The network with the new times. Minimum times that would follow the scheduled ones are written out."""
    runs, calls, moved = network.runs, list(network.calls), shift[events.number]
    for run, (start, end) in enumerate(np.transpose(runs.call_rows).tolist()):
        leaves_s, arrives_s = moved[2 * run : 2 * run + 2].tolist()
        if leaves_s:
            calls[start] = replace(calls[start], departure=(calls[start].departure or 0) + leaves_s)
        if arrives_s:
            calls[end] = replace(calls[end], arrival=(calls[end].arrival or 0) + arrives_s)
        if leaves_s != arrives_s:
            calls[start] = replace(calls[start], min_run_s=int(runs.min_run_s[run]))
        if runs.previous[run] and leaves_s != shift[events.number[2 * run] - 1]:
            calls[start] = replace(calls[start], min_dwell_s=int(runs.min_dwell_s[run]))
    return checked_network(replace(network, calls=tuple(calls)))


def retimings(network: Network, events: TrainEvents, shift: Ints, days: SampledDays) -> tuple[Retiming, ...]:
    """The changes that make up a shift, best first. No two overlap, so each sentence is true of the new timetable."""
    gains, is_stop, found = _shares_of_gain(days, shift), stops(network), []
    names = short_names(network)
    for first in np.flatnonzero(change_starts(shift, events)).tolist():
        by_s, train, last = int(shift[first]), events.train[first], first
        while last + 1 < events.train_start[train + 1] and shift[last + 1] == by_s:
            last += 1
        start, end = (network.calls[events.call[event]] for event in (first, last))
        begins_arriving, ends_arriving = is_arrival(events.event[[first, last]])
        if last + 1 - first == np.diff(events.train_start)[train]:
            text = f"runs {later(by_s)} throughout"
        elif start is end:
            verb = "reaches" if ends_arriving else "reaches and leaves" if begins_arriving else "leaves"
            verb = (
                "passes"
                if first < last and start.arrival == start.departure and not is_stop[events.call[first]]
                else verb
            )
            text = f"{verb} {names[start.station]} {later(by_s)}"
        else:
            text = (
                f"{'reaches' if begins_arriving else 'leaves'} {names[start.station]} {later(by_s)}, "
                f"and so on up to its {'arrival at' if ends_arriving else 'departure from'} {names[end.station]}"
            )
        time_s = (start.arrival if begins_arriving else start.departure) or 0
        found.append(Retiming(start.train, f"{start.train} {text}", time_s, by_s, float(gains[first : last + 1].sum())))
    return tuple(sorted(found, key=lambda one: -one.gain))


def _shares_of_gain(days: SampledDays, shift: Ints) -> Floats:
    """Each event's part in the gain: its slope, summed on the straight way from the old timetable to the new.

    Changes help and hinder each other, so what one gains alone would depend on their order. These parts do not.
    """
    days.restart()
    before, promised = days.cost, np.zeros(len(shift))
    for stride in range(1, _STRIDES + 1):
        promised -= days.slopes() * shift
        days.adopt(shift * stride // _STRIDES)
    return promised * (before - days.cost) / (promised.sum() or 1)
