"""How full each section is, by the compression of UIC leaflet 406."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from numbers import Real
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.clock import DAY_S
from railmpc.models.errors import InputError
from railmpc.models.numbering import run_of
from railmpc.models.railway.names import short_names
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import PLATFORM, Rules
from railmpc.models.railway.span import MAX_DURATION_S, span, whole_seconds

HOUR_S = 3600
_MOST_HOURS = 168


class Occupancy(NamedTuple):
    """So many `trains` enter a section from `start_s` to `end_s`. Pushed together, they fill `occupancy` of that.

    A section is one side of a track, from `origin` to `destination`, or a `single` track between them.
    """

    origin: str
    destination: str
    track: str
    single: bool
    section: str  # for people, as in `Ut → Gd`, or `Ekz ↔ Hn` for a single track
    start_s: int
    end_s: int
    trains: int
    occupancy: float


class _Passage(NamedTuple):
    """One train's way through a section."""

    runs: list[int]  # serials, the first of cycle 0
    uses: list[int]  # serials: of the tracks, of the junctions, and of the platforms between its runs


def capacity(network: Network, *, start_s: int = 0, hours: float | None = None) -> list[Occupancy]:
    """The occupancy of each section in each hour from `start_s` in which a train enters it, the busiest first.

    Without `hours`, that is for all of a timetable that runs once, and for one whole period of one that repeats.
    It rests on the network's headways, and not on block sections.
    """
    start_s, end_s = studied_span(network, start_s, hours)
    length_s = network.period_s if hours is None and network.period_s else HOUR_S
    rules, runs, found = network.rules, network.runs, []
    serials, names = span(network, start_s, end_s - start_s), short_names(network)
    for passages in _sections(rules):
        named, entering = _name(network, passages, names), defaultdict(list)
        for passage in passages:
            first = passage.runs[0]
            for serial in serials[(first - serials.start) % len(runs) :: len(runs)]:
                cycle = serial // len(runs)
                hour = (int(runs.departure[first]) + cycle * runs.period_s - start_s) // length_s
                entering[hour].append((serial, np.array(passage.uses) + cycle * len(rules.uses.serial)))
        for hour, trains in entering.items():
            begin, end = start_s + hour * length_s, min(end_s, start_s + (hour + 1) * length_s)
            taken_s = _compressed(rules, sorted(trains, key=lambda train: train[0]))
            found.append(Occupancy(*named, begin, end, len(trains), taken_s / (end - begin)))
    return sorted(found, key=lambda one: (-one.occupancy, one.start_s, one))


def studied_span(network: Network, start_s: int, hours: float | None) -> tuple[int, int]:
    """From when until when: so many hours, or else one period, or whole hours up to the end of the timetable's day."""
    if not isinstance(network, Network):
        raise InputError(f"the network must be what load_network gives, not {network!r}")
    if hours is not None and (isinstance(hours, bool) or not isinstance(hours, Real) or not 0 < hours <= _MOST_HOURS):
        raise InputError(f"hours must be a number above 0 and at most {_MOST_HOURS}, not {hours!r}")
    start_s = whole_seconds("the start", start_s, 0, MAX_DURATION_S)
    if hours is None and not network.period_s:
        left_s = max(DAY_S, int(network.runs.departure[-1]) + 1, start_s + 1) - start_s
        return start_s, start_s + left_s + -left_s % HOUR_S
    return start_s, start_s + (max(1, round(hours * HOUR_S)) if hours else network.period_s or 0)


def _sections(rules: Rules) -> Iterator[list[_Passage]]:
    """The passages of each section. A section goes on through a halt or junction, unless trains branch off there."""
    runs, track = rules.runs, rules.uses.resource[rules.on_track].tolist()
    through = [(run, (run + int(runs.previous[run])) % len(runs)) for run in np.flatnonzero(rules.order_kept).tolist()]
    through = [(run, before) for run, before in through if runs.previous[run]]
    beyond = defaultdict(set)  # for a track and one of its ends, the tracks that trains use on the other side
    for run, before in through:
        beyond[track[run], runs.origin[run]].add(track[before])
        beyond[track[before], runs.origin[run]].add(track[run])
    section, goes_on = {resource: {resource} for resource in track}, set()
    for run, before in through:
        ends = [beyond[track[one], runs.origin[run]] for one in (run, before)]
        if len(ends[0]) == len(ends[1]) == 1 and track[run] != track[before]:
            goes_on.add(run)
            joined = section[track[run]] | section[track[before]]
            section |= dict.fromkeys(joined, joined)

    uses_of, passages = _uses_by_run(rules, goes_on), defaultdict(list)
    for first in sorted(set(range(len(runs))) - goes_on):
        own = [first]
        while (step := int(runs.following[own[-1] % len(runs)])) and (own[-1] + step) % len(runs) in goes_on:
            own.append(own[-1] + step)
        uses = [use + run // len(runs) * len(rules.uses.serial) for run in own for use in uses_of[run % len(runs)]]
        passages[min(section[track[first]])].append(_Passage(own, uses))
    yield from passages.values()


def _uses_by_run(rules: Rules, goes_on: set[int]) -> dict[int, list[int]]:
    """The planned uses that end with each run of cycle 0. Platforms count only within a section."""
    plan, uses_of = rules.uses.only(rules.uses.option == 0), defaultdict(list)
    cycles, rows = np.divmod(run_of(plan.leave), len(rules.runs))
    is_stay = rules.resources.kind[plan.resource] == PLATFORM
    is_stop = (plan.leave == 2 * run_of(plan.leave)) & (run_of(plan.enter - plan.leave) == rules.runs.previous[rows])
    for use, cycle, run, stay, stop in np.transpose((plan.serial, cycles, rows, is_stay, is_stop)).tolist():
        if not stay or (stop and run in goes_on):
            uses_of[run].append(use - cycle * len(rules.uses.serial))
    return uses_of


def _name(network: Network, passages: list[_Passage], names: dict[str, str]) -> tuple[str, str, str, bool, str]:
    """The first fields of `Occupancy`. The ends are in the direction of the longest passage."""
    runs = network.runs
    rows = [[run % len(runs) for run in passage.runs] for passage in sorted(passages, key=lambda one: -len(one.runs))]
    steps = {(int(runs.origin[run]), int(runs.destination[run])) for own in rows for run in own}
    way = [int(runs.origin[rows[0][0]]), *runs.destination[rows[0]].tolist()]
    for _ in range(2 * len(steps)):  # no train need run its whole length, so the way may grow at either end
        way += [b for step in steps for a, b in (step, step[::-1]) if a == way[-1] and b not in way][:1]
        way.reverse()
    name, ends = runs.track_names[runs.track[rows[0][0]]], {runs.stations[one] for one in way[:2]}
    single = any(row.single and row.track == name and {row.origin, row.destination} == ends for row in network.tracks)
    origin, destination = runs.stations[way[0]], runs.stations[way[-1]]
    words = f"{names[origin]} {'↔' if single else '→'} {names[destination]}" + f" (track {name})" * bool(name)
    return origin, destination, name, single, words


def _compressed(rules: Rules, trains: list[tuple[int, Ints]]) -> int:
    """Seconds from the first train to its repeat, if each keeps its times and goes as soon as those before it allow.

    Each train is given as its first run and its uses.
    """
    trains = [*trains, trains[0]]
    uses = rules.uses_at(np.concatenate([own for _, own in trains]))
    train = np.repeat(np.arange(len(trains)), [len(own) for _, own in trains])
    first, second = np.nonzero((uses.resource[:, None] == uses.resource) & (train[:, None] < train))
    waits, enters = rules.waits(uses, first, second), rules.runs.scheduled(np.array([run for run, _ in trains]))[0]
    ahead, behind = train[first[waits.pair]], train[second[waits.pair]]
    gap_s = np.zeros((len(trains), len(trains)), np.int64)  # the least time between their entries
    after_entry_s = rules.scheduled(waits.source) - enters[ahead], rules.scheduled(waits.target) - enters[behind]
    np.maximum.at(gap_s, (behind, ahead), after_entry_s[0] + waits.min_s - after_entry_s[1])
    entry_s = np.zeros(len(trains), np.int64)
    for one in range(1, len(trains)):
        entry_s[one] = (entry_s[:one] + gap_s[one, :one]).max()
    return int(entry_s[-1])
