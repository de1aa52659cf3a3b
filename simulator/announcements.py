"""What a controller is told of the incidents that have begun."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Bools
from railmpc.models.railway.control import NOT_YET, Observation, Restriction
from railmpc.models.railway.incidents import Closure, Hold, Incident, SpeedRestriction, merge_spells
from railmpc.models.railway.rules import TRACK
from railmpc.models.railway.runs import BARRED
from railmpc.simulator.realisation import Realisation


def announce(day: Realisation, taken: Bools, seen: Observation) -> Observation:
    """Write the incidents into an observation, each with the end that is known for it.

    What binds a run on every track that it may still take goes into the run's own entries. The rest become
    restrictions. `taken` marks those of the day's uses whose option is in force.
    """
    rules, first = day.network.rules, seen.runs.start - day.runs.start
    due = day.scheduled[0][[first, first + len(seen.runs) - 1]]
    within = np.arange(*np.searchsorted(day.uses.due, due + np.array((0, 1))))
    run = day.runs_of(within) - first
    within, run = (column[(run >= 0) & (run < len(seen.runs))] for column in (within, run))
    possible = (rules.resources.kind[day.uses.resource[within]] == TRACK) & (
        taken[within] | (seen.departure[run] == NOT_YET)
    )
    possible &= taken[within] | (day.uses.price[within] != BARRED)
    uses, run = within[possible], run[possible]
    left, known = (
        seen.departure[run],
        [(one, np.isin(uses, bound)) for one, bound in day.incidents if one.start_s <= seen.time],
    )

    reopens, slower_s, wider_s = effects = np.zeros((3, len(uses)), np.int64)
    for incident, bound in known:
        if isinstance(incident, Hold | Closure) and seen.time < incident.end_s:
            np.maximum(reopens, _end(incident, seen.time), out=reopens, where=bound & (left == NOT_YET))
    enters = np.where(left == NOT_YET, np.maximum(np.maximum(day.uses.due[uses], reopens), seen.time), left)
    holds = defaultdict(list)
    for incident, bound in known:
        end = _end(incident, seen.time)
        if isinstance(incident, Hold):
            for one in run[
                bound & (left != NOT_YET) & (left < incident.start_s) & (seen.arrival[run] == NOT_YET)
            ].tolist():
                holds[one].append((incident.start_s, end))
        elif not isinstance(incident, Closure):
            added_s = slower_s if isinstance(incident, SpeedRestriction) else wider_s
            added_s[bound & (enters >= incident.start_s) & (enters < end)] += incident.extra_s  # type: ignore[attr-defined]

    everywhere = np.minimum.reduceat(effects, np.searchsorted(run, np.arange(len(seen.runs))), axis=1)
    seen.earliest_departure[:] = everywhere[0]
    seen.extras.run[:] += everywhere[1]
    seen.extras.headway[:] += everywhere[2]
    for one, spells in holds.items():
        at_end = seen.departure[one] + day.network.runs.min_run_s[day.row[first + one]] + seen.extras.run[one]
        for start, end in merge_spells(spells):
            at_end = max(at_end, start) + end - start
        seen.earliest_arrival[one] = at_end

    restrictions = []
    for place in np.flatnonzero((effects > everywhere[:, run]).any(axis=0)).tolist():
        side = rules.resources.name[day.uses.resource[uses[place]]], bool(day.uses.wrong_way[uses[place]])
        more_s = (effects[1:, place] - everywhere[1:, run[place]]).tolist()
        restrictions.append(Restriction(seen.runs[run[place]], *side, int(reopens[place]), *more_s))
    return replace(seen, restrictions=tuple(dict.fromkeys(restrictions)))


def _end(incident: Incident, now: int) -> int:
    """The true end once it has come. Until then the announced one, or the next second if that is overdue."""
    return incident.end_s if incident.end_s <= now else max(incident.announced_end_s, now + 1)
