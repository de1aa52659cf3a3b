"""When the timetable's trains hold a track or a platform, and so where there is room for one more."""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.railway.description import Call
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import PLATFORM, Rules, Uses


def planned_uses(rules: Rules, resource: int, start_s: int, end_s: int) -> Uses:
    """The planned uses of a resource in every cycle that can bear on a train which needs it between these times."""
    own, period = rules.uses.only((rules.uses.resource == resource) & (rules.uses.option == 0)), rules.runs.period_s
    if not period:
        return own
    lasts_until = int(rules.scheduled(own.leave).max(initial=0) + rules.widest_s[resource])
    cycles = np.arange((start_s - lasts_until) // period, (end_s + rules.widest_s[resource]) // period + 1)
    return rules.uses_at((own.serial + cycles[:, None] * len(rules.uses.serial)).ravel())


def free_until(network: Network, call: Call, arrivals: Ints) -> dict[str, Ints]:
    """Until when a train could stay that came at each of these times: on the call's platform, and others of its group.

    Where a platform is taken at that time, the answer lies before it.
    """
    rules, clear_s = network.rules, network.platform_clearing_s
    groups = {one.platform: "" for one in network.calls if one.station == call.station and one.platform}
    groups |= {row.platform: row.group for row in network.platforms if row.station == call.station}
    until = {
        name: np.full(len(arrivals), 2**40)
        for name in (call.platform, *groups)
        if groups[name] == groups[call.platform]
    }
    resources, use = np.unique(rules.uses.resource, return_index=True)
    for resource in np.flatnonzero(rules.resources.kind[resources] == PLATFORM).tolist():
        name = rules.resources.name[resources[resource]]
        if name in until and rules.runs.station_of(int(rules.uses.enter[use[resource]])) == call.station:
            last_s = int(arrivals.max()) + rules.runs.period_s
            stays = planned_uses(rules, resources[resource], int(arrivals.min()), last_s)
            order = np.argsort(cleared := rules.scheduled(stays.leave) + clear_s)
            # Of the stays that have not been cleared by an arrival, the one that begins first sets its limit.
            needed = np.minimum.accumulate(np.append(rules.scheduled(stays.enter)[order] - clear_s, 2**40)[::-1])[::-1]
            until[name] = needed[np.searchsorted(cleared[order], arrivals, side="right")]
    return until


def free_platform(network: Network, call: Call) -> str:
    """For a call of a new train: the first platform of its group that is free, or its own if none is."""
    times = [time for time in (call.arrival, call.departure) if time is not None]
    until = free_until(network, call, np.array(times[:1])) if call.platform else {}
    return next((name for name, limit in until.items() if limit[0] >= times[-1]), call.platform)
