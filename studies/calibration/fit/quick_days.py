"""Many days in one compiled pass. The calibration needs thousands, which would take the simulator an hour."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import inner, kernel
from railmpc.models.graph.propagation import bucket
from railmpc.models.numbering import run_of
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import PLATFORM
from railmpc.models.railway.runs import BARRED
from railmpc.studies.calibration.matching import connections_among, in_succession, planned_uses

_LONG_AGO = -(2**40)


class FixedOrderGraph(NamedTuple):
    """The rules for some runs, which count from 0. Run `r` has the events `2 * r` and `2 * r + 1`."""

    due_out: Ints
    due_in: Ints
    following: Ints  # or -1
    early_arrival: bool
    use_start: Ints  # run r takes the uses from use_start[r] to use_start[r + 1] as it leaves. Five columns follow
    resource: Ints
    leave: Ints
    way: Ints
    follow_s: Ints
    clear_s: Ints
    stay_before: Ints  # for an event that begins a stay, the one planned before it: its two events and clearing time
    onward_start: Ints  # run r feeds the connections from onward_start[r] to onward_start[r + 1]
    onward: Ints
    min_s: Ints
    breakable: Bools
    awaited: Ints  # how many arrivals each run waits for, its own train's included


def lay_out(network: Network, serials: range) -> FixedOrderGraph:
    """The arrays for these runs."""
    runs, size = network.runs, len(serials)
    step = runs.following[np.arange(serials.start, serials.stop) % len(runs)]
    following = np.where((step != 0) & (np.arange(size) + step < size), np.arange(size) + step, -1)

    uses = planned_uses(network, serials)
    uses = uses._replace(enter=uses.enter - 2 * serials.start, leave=uses.leave - 2 * serials.start)
    is_stay = network.rules.resources.kind[uses.resource] == PLATFORM
    stays, moves = uses.only(is_stay), uses.only(~is_stay)
    use_start, by_run = bucket(run_of(moves.enter), size)
    moves = moves.only(by_run)
    stay_before, (first, second) = np.full((2 * size, 3), -1), in_succession(stays, stays.serial)
    stay_before[stays.enter[second]] = np.column_stack((stays.enter, stays.leave, stays.clear_s))[first]

    feeder, onward, link = connections_among(runs, serials)
    onward_start, order = bucket(feeder, size)
    return FixedOrderGraph(
        *runs.scheduled(serials),
        following,
        network.early_arrival,
        use_start,
        moves.resource,
        moves.leave,
        moves.way,
        moves.follow_s,
        moves.clear_s,
        stay_before,
        onward_start,
        onward[order],
        runs.connections.min_s[link[order]],
        runs.connections.price[link[order]] != BARRED,
        np.bincount(np.append(onward, following[following >= 0]), minlength=size),
    )


@kernel
def play_days(net: FixedOrderGraph, start_s: Ints, run_s: Ints, dwell_s: Ints, transfer_wait_s: int) -> Ints:
    """The time of each event, given each day's starting delays, running times and dwells as rows.

    A run joins a queue once all that it waits for has arrived. With a negative `transfer_wait_s` the queue is served
    in timetable order. That gives the simulator's times, unless there are platforms or headways for single pairs.
    Otherwise the run that is ready first goes first. That is near to `FCFS`, which also looks ahead, and cannot let
    trains change order at a halt.
    """
    times = np.full((len(run_s), 2 * run_s.shape[1]), _LONG_AGO)
    first_come = transfer_wait_s >= 0
    for day in range(len(run_s)):
        time, awaited = times[day], net.awaited.copy()
        for run in range(len(awaited)):  # until a run has left, its departure is the time at which it is ready
            time[2 * run] = net.due_out[run] + start_s[day, run]
        last_use = np.full(net.resource.max() + 1, -1)
        queue = [(time[2 * run] * first_come, run) for run in range(len(awaited)) if not awaited[run]]
        heapq.heapify(queue)
        while queue:
            run = heapq.heappop(queue)[1]
            leaves = _at_platform(net.stay_before[2 * run], time, time[2 * run], first_come)
            arrives = _LONG_AGO if net.early_arrival else net.due_in[run]
            for use in range(net.use_start[run], net.use_start[run + 1]):
                ahead, last_use[net.resource[use]] = last_use[net.resource[use]], use
                if ahead >= 0 and net.follow_s[ahead] and net.way[ahead] == net.way[use]:
                    leaves = max(leaves, time[net.leave[ahead] - 1] + net.follow_s[ahead])
                    arrives = max(arrives, time[net.leave[ahead]] + net.follow_s[ahead])
                elif ahead >= 0:
                    leaves = max(leaves, time[net.leave[ahead]] + net.clear_s[ahead])
            arrives = _at_platform(
                net.stay_before[2 * run + 1], time, max(arrives, leaves + run_s[day, run]), first_come
            )
            time[2 * run], time[2 * run + 1] = leaves, arrives

            # The slot after its connections stands for the train's own next run.
            for slot in range(net.onward_start[run], net.onward_start[run + 1] + (net.following[run] >= 0)):
                own = slot == net.onward_start[run + 1]
                onward = net.following[run] if own else net.onward[slot]
                ready = arrives + (dwell_s[day, onward] if own else net.min_s[slot])
                if own or not (first_come and net.breakable[slot] and ready > net.due_out[onward] + transfer_wait_s):
                    time[2 * onward] = max(time[2 * onward], ready)
                awaited[onward] -= 1
                if not awaited[onward]:
                    heapq.heappush(queue, (time[2 * onward] * first_come, onward))
    return times


@inner
def _at_platform(before: Ints, time: Ints, soonest: int, first_come: bool) -> int:
    """When a stay can begin. If the train before it has yet to leave, it is taken to do so as soon as it is ready."""
    if before[0] < 0 or (first_come and time[before[0]] > soonest):
        return soonest
    return max(soonest, time[before[1]] + before[2])
