"""Which other train each event waited for, read from the times of a log and the rules."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.rules import Rule
from railmpc.simulator.log.view import NO_RUN, LogView, Spell

_NO_RESOURCE = -1


class Wait(NamedTuple):
    """An event came as soon after the event `source` as `rule` allows."""

    source: int
    rule: Rule
    place: str
    planned: bool  # the timetable has this wait too, which is not so after a change of order, track or vehicle
    added: tuple[tuple[int, Spell | str], ...]  # the seconds by which a disturbance or an incident made it longer


class _Candidates(NamedTuple):
    source: Ints
    target: Ints
    min_s: Ints
    rule: Ints
    resource: Ints
    planned: Ints


def binding_waits(played: LogView) -> dict[int, Wait]:
    """The wait that set each event's time, if one did. Of several, a connection comes first, then the nearest train."""
    spells = {run: [spell for spell in own if spell.incident.added_headway_s] for run, own in played.spells.items()}
    longer_s = np.zeros(len(played.serials), np.int64)
    for bound, own in spells.items():
        # The end counts, since a train that such an incident holds back leaves at the moment that it is over.
        spells[bound] = [spell for spell in own if spell.start <= played.times[2 * bound] <= spell.end]
        longer_s[bound] = sum(spell.incident.added_headway_s for spell in spells[bound])
    parts = [_connections(played), _vehicles(played), *_on_resources(played, longer_s + played.extras.headway)]
    every = _Candidates(*np.hstack([np.broadcast_arrays(*part) for part in parts]).astype(np.int64))
    run, on_track = run_of(every.target), np.isin(every.rule, (Rule.HEADWAY, Rule.SEPARATION))
    extra_s = played.extras.added_to(every.rule, run)
    beyond_s = played.times[every.target] - played.times[every.source] - every.min_s
    binds = (beyond_s >= 0) & (beyond_s <= extra_s + longer_s[run] * on_track)
    waits: dict[int, Wait] = {}
    for at in np.flatnonzero(binds).tolist():
        source, target, _, rule, resource, planned = (int(column[at]) for column in every)
        if target in waits:
            continue
        causes: list[tuple[int, Spell | str]] = [
            (int(extra_s[at]), "headway" if on_track[at] else Rule(rule).name.lower())
        ]
        causes += [(spell.incident.added_headway_s, spell) for spell in spells.get(run_of(target), ()) if on_track[at]]
        added, left_s = [], int(beyond_s[at])
        for seconds, cause in causes:
            if seconds := min(seconds, left_s):
                added.append((seconds, cause))
                left_s -= seconds
        place = played.name_at(target) if resource == _NO_RESOURCE else played.place_of_use(resource, target)
        waits[target] = Wait(source, Rule(rule), place, bool(planned), tuple(added))
    return waits


def _connections(played: LogView) -> tuple[Ints | int, ...]:
    source, target, min_s, rule, _ = played.network.rules.precedences_of(played.serials)
    between_trains, shift = np.isin(rule, (Rule.TURN, Rule.TRANSFER)), 2 * played.serials.start
    return (*np.array((source - shift, target - shift, min_s, rule))[:, between_trains], _NO_RESOURCE, True)


def _vehicles(played: LogView) -> tuple[Ints | int, ...]:
    taker = np.flatnonzero(played.vehicle_from != NO_RUN)
    turn_s = played.network.rules.legs.turn_s[played.row[taker]]
    return 2 * played.vehicle_from[taker] + 1, 2 * taker, turn_s, Rule.TURN, _NO_RESOURCE, False


def _on_resources(played: LogView, added_s: Ints) -> Iterator[tuple[Ints, ...]]:
    """The waits of each use for the one before it, then for the one before that, until all are too far apart."""
    rules, uses, times, shift = played.network.rules, played.uses, played.times, 2 * played.serials.start
    as_planned = ~played.diverted[run_of(uses.enter)] & (played.platforms == played.planned_platforms)[uses.enter]
    as_planned &= played.vehicle_from[run_of(uses.leave)] == NO_RUN
    by_serial = uses._replace(enter=uses.enter + shift, leave=uses.leave + shift)
    matters_from = times[uses.enter] - rules.widest_s[uses.resource] - added_s[run_of(uses.enter)]
    for lag in count(1):
        first, second = np.arange(len(uses.serial) - lag), np.arange(lag, len(uses.serial))
        near = (uses.resource[first] == uses.resource[second]) & (times[uses.leave[first]] >= matters_from[second])
        if not near.any():
            return
        near &= uses.holder[first] != uses.holder[second]
        first, second = first[near], second[near]
        pair, source, target, min_s = rules.waits(by_serial, first, second)
        planned = (uses.serial[first] < uses.serial[second]) & as_planned[first] & as_planned[second]
        rule = rules.rule_between(uses, first, second)
        yield source - shift, target - shift, min_s, rule[pair], uses.resource[first[pair]], planned[pair]
