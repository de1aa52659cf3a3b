"""The events of a window: when they are due, what has happened, and how early the rest can be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import NOT_YET, Observation
from railmpc.models.railway.rules import Uses, in_turn


class Events(NamedTuple):
    """Each array has the departure and the arrival of each observed run in turn. Times are seconds from time 0.

    Beyond the horizon, trains keep the plan and timetable order. Only an arrival at a station with platforms can
    wait for such a train, and only if it is due after the horizon's end. We call those arrivals *exposed*, and
    allow no order by which anything waits for one, unless the timetable has it so. Then whatever waits for a train
    beyond the horizon is itself due beyond it and in timetable order, so no circuit of waiting leads through there.
    """

    first: int  # the serial of event 0
    weight: Floats  # or 0, if it has happened
    scheduled: Ints
    actual: Ints  # or NOT_YET
    past: Bools
    earliest: Ints  # whatever the other runs do (equations 3 and 4)
    exposed: Bools

    @property
    def zero(self) -> int:
        """The serial of one more event, at time 0, for the arcs that say "not before"."""
        return self.first + len(self.past)


def events_of(observation: Observation) -> Events:
    """The events of the observed runs."""
    network, serials = observation.network, observation.runs
    place, scheduled, soonest = network.rules.events_of(serials)
    actual = in_turn(observation.departure, observation.arrival)
    past, exposed = actual != NOT_YET, np.zeros(len(actual), np.bool_)
    if network.rules.has_platforms and serials.stop < observation.simulated.stop:
        horizon = network.rules.scheduled(np.array([2 * serials.stop]))[0]
        exposed[1::2] = (scheduled[1::2] >= horizon) & network.rules.bound_for_platforms[run_of(place[1::2])]
    earliest = _earliest(observation, soonest if network.early_arrival else scheduled)
    earliest[past], weight = actual[past], network.rules.weight[place]
    weight[past] = 0
    return Events(2 * serials.start, weight, scheduled, actual, past, earliest, exposed)


def live_uses(observation: Observation, events: Events) -> Uses:
    """The uses of the observed runs under every option, without those that ended too long ago to hold anyone up."""
    rules, serials = observation.network.rules, observation.runs
    uses = rules.uses_of(serials)
    # A train that waits at a junction may not take the track of one that came in behind it, however long ago.
    if rules.joints.after or not np.count_nonzero(events.past):
        return uses
    enter, leave = uses.enter - events.first, uses.leave - events.first
    extra_s = observation.extras.headway.max() + max((row.headway_s for row in observation.restrictions), default=0)
    clear = np.maximum(events.actual[enter], events.actual[leave]) + rules.widest_s[uses.resource] + extra_s
    over = events.past[enter] & events.past[leave] & (clear <= observation.reported_until)
    over &= uses.last_run < serials.stop  # a train that leaves beyond the horizon still stands at its platform
    if rules.plain:
        return uses.only(~over)
    if vehicles := observation.orders.vehicles:  # one that is handed over stays for longer than planned
        over &= ~np.isin(uses.enter, [2 * giver + 1 for giver in vehicles.values()])
    optional = uses.options > 1
    still_open = optional & ~events.past[enter]
    # A halt is like such a junction for a train that came there before the simulation began, and still has a choice.
    if (still_open & (uses.before != 0) & (uses.first_run < observation.simulated.start)).any():
        return uses
    # Two ways through a halt may differ only before it, so the earlier runs are needed to tell which one is taken.
    over[optional] &= ~np.isin(uses.choice[optional], uses.choice[still_open])
    return uses.only(~over)


def _earliest(observation: Observation, by_timetable: Ints) -> Ints:
    runs, extras = observation.network.runs, observation.extras
    departure = by_timetable[::2] + extras.departure
    if np.count_nonzero(extras.dwell):
        serials = np.arange(observation.runs.start, observation.runs.stop)
        run = serials % len(runs)
        first_call, before = runs.previous[run] == 0, serials + runs.previous[run]
        departure += extras.dwell * first_call
        ready = runs.scheduled(before)[1] + runs.min_dwell_s[run] + extras.dwell
        arrived_on_time = ~first_call & (before < observation.simulated.start) & (extras.dwell > 0)
        departure = np.where(arrived_on_time, np.maximum(departure, ready), departure)
    known = in_turn(np.maximum(departure, observation.earliest_departure), observation.earliest_arrival)
    return np.maximum(np.maximum(by_timetable, known), observation.reported_until)
