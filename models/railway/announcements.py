"""What a controller is told of incidents: their effects, written into an observation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import NOT_YET, Observation, Restriction
from railmpc.models.railway.incidents import Incident, after_standing, merge_spells
from railmpc.models.railway.rules import TRACK, Uses
from railmpc.models.railway.runs import BARRED


def announce(seen: Observation, incidents: Iterable[Incident], leaves: Ints | None = None) -> Observation:
    """The observation with those incidents that are known at its time, each with the end that is known for it.

    What binds a run on every track that it may still take goes into the run's own entries, and the rest become
    restrictions. A waiting run is bound if the earliest time at which it could leave falls within the incident.
    `leaves` has a later time for each run, where it is known that late trains cannot leave so soon.
    """
    network, first_due = seen.network, int(seen.network.runs.scheduled(seen.runs[:1])[0][0])
    told = (one.as_known_at(seen.time) for one in incidents if one.is_known_at(seen.time))
    known = sorted((one for one in told if one.end_s > first_due), key=lambda one: one.start_s)
    if not known:
        return seen
    uses = _open_tracks(seen)
    run, bound = run_of(uses.enter) - seen.runs.start, [(one, one.binds(network, uses)) for one in known]
    waiting = seen.departure[run] == NOT_YET
    soonest = uses.due if leaves is None else np.maximum(uses.due, leaves[run])
    enters = np.where(waiting, np.maximum(soonest, seen.reported_until), seen.departure[run])

    reopens, slower_s, wider_s = effects = np.zeros((3, len(run)), np.int64)
    for incident, binds in bound:
        if incident.bars_entry and seen.reported_until < incident.end_s:
            barred = binds & waiting & (np.maximum(enters, reopens) >= incident.start_s)
            np.maximum(reopens, incident.end_s, out=reopens, where=barred)
    enters = np.maximum(enters, reopens)
    for incident, binds in bound:
        during = binds & (enters >= incident.start_s) & (enters < incident.end_s)
        slower_s[during] += incident.added_run_s
        wider_s[during] += incident.added_headway_s

    everywhere = np.minimum.reduceat(effects, np.searchsorted(run, np.arange(len(seen.runs))), axis=1)
    restrictions = list(seen.restrictions)
    for use in np.flatnonzero((effects > everywhere[:, run]).any(axis=0)).tolist():
        side = network.rules.resources.name[uses.resource[use]], bool(uses.wrong_way[use])
        more_s = (effects[1:, use] - everywhere[1:, run[use]]).tolist()
        restrictions.append(Restriction(seen.runs[run[use]], *side, int(reopens[use]), *more_s))
    seen = replace(
        seen,
        earliest_departure=np.maximum(seen.earliest_departure, everywhere[0]),
        extras=seen.extras._replace(run=seen.extras.run + everywhere[1], headway=seen.extras.headway + everywhere[2]),
        restrictions=tuple(dict.fromkeys(restrictions)),
    )
    return replace(seen, earliest_arrival=_after_stops(seen, bound, run, enters))


def _open_tracks(seen: Observation) -> Uses:
    """The uses of the track that each run has taken, or of all that it may still take. They are sorted by run."""
    rules = seen.network.rules
    uses = rules.uses_of(seen.runs)
    uses = uses.only(rules.resources.kind[uses.resource] == TRACK)
    serial, ordered = run_of(uses.enter), uses.option == 0
    for moved, (name, wrong_way) in (seen.orders.tracks or {}).items():
        for use in np.flatnonzero(serial == moved).tolist():
            ordered[use] = rules.resources.name[uses.resource[use]] == name and uses.wrong_way[use] == wrong_way
    return uses.only(ordered | ((seen.departure[serial - seen.runs.start] == NOT_YET) & (uses.price != BARRED)))


def _after_stops(seen: Observation, bound: Sequence[tuple[Incident, Bools]], run: Ints, enters: Ints) -> Ints:
    """The earliest arrivals, where incidents stop trains on the line. Each use has its `run`, and when it `enters`."""
    stops, left = defaultdict(list), dict[int, int]()
    for incident, binds in bound:
        if incident.stops_under_way:
            for use in np.flatnonzero(binds & (enters < incident.start_s) & (seen.arrival[run] == NOT_YET)).tolist():
                stops[run[use]].append((incident.start_s, incident.end_s))
                left[run[use]] = min(enters[use], left.get(run[use], enters[use]))
    table, earliest = seen.network.runs, seen.earliest_arrival.copy()
    for one, spells in stops.items():
        at_end = left[one] + table.min_run_s[seen.runs[one] % len(table)] + seen.extras.run[one]
        for start, end in merge_spells(spells):
            if start <= max(at_end, seen.reported_until):  # or else it may have arrived by then
                at_end = after_standing(at_end, start, end)
                earliest[one] = max(earliest[one], at_end)
    return earliest
