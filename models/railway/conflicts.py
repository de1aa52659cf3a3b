"""A timetable's own conflicts: where its scheduled times break a rule before any train is late."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.clock import clock
from railmpc.models.diagnostics import Faults
from railmpc.models.errors import InputError
from railmpc.models.numbering import run_of
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import KINDS, Rule, Rules, Uses, Waits

MAX_CLOSE_PAIRS = 10_000_000
MAX_CONFLICTS = 1_000_000

_KINDS = {
    "running time": (2, "{0} is scheduled faster than its minimum running time on {place}"),
    "dwell": (2, "{0} stops for less than its minimum dwell at {place}"),
    "headway": (3, "{1} follows {0} too closely on {place}"),
    "overtaking": (3, "{1} overtakes {0} on the track {place}"),
    "order": (5, "{1} overtakes {0} at {place}, where trains cannot change order"),
    "crossing": (5, "{0} and {1} cross at {place}, where single track has no loop"),
    "turn": (7, "{1} leaves {place} too soon for the turn from {0}"),
    "transfer": (7, "{1} leaves {place} too soon for the transfer from {0}"),
    **{kind.clearing.name.lower(): (kind.rule, kind.too_soon) for kind in KINDS.values()},
}


class Conflict(NamedTuple):
    """A rule that the scheduled times break. The last of `trains` would have to be `missing_s` seconds later."""

    rule: int
    kind: str
    trains: tuple[str, ...]
    place: str  # a station, a platform, or a run's two stations
    time_s: (
        int  # of that train's departure, or of when it takes the platform; in a periodic timetable, within the period
    )
    missing_s: int

    def __str__(self) -> str:
        what = _KINDS[self.kind][1].format(*self.trains, place=self.place)
        return f"{clock(self.time_s)}: {what}; {self.missing_s} s missing (rule {self.rule})"


class _Breaches(NamedTuple):
    """Cases of one kind. The events `held` would have to be later, because of the events `causes`."""

    kind: str
    causes: Ints
    held: Ints
    missing_s: Ints
    resource: Ints | None = None


def find_conflicts(network: Network) -> list[Conflict]:
    """Every conflict, in order of time. One that repeats with the period is listed once."""
    rules = network.rules
    breaches = [*_of_precedences(rules), *_on_resources(rules), *_at_halts(rules)]
    if sum(len(some.held) for some in breaches) > MAX_CONFLICTS:
        raise InputError(f"timetable.csv has more than {MAX_CONFLICTS:,} conflicts; check its times and the headways")
    conflicts = [conflict for some in breaches for conflict in _describe(rules, some)]
    return sorted(conflicts, key=lambda conflict: (conflict.time_s, conflict))


@lru_cache(maxsize=2)
def require_playable(network: Network) -> None:
    """Refuse a network whose trains cannot all arrive in timetable order. Other conflicts only cause delay."""
    rules, runs = network.rules, network.runs
    faults = Faults("timetable.csv")
    for some in _at_halts(rules):
        for conflict in _describe(rules, some):
            faults.add(None, f"{conflict}; change their times, or make {conflict.place} a station in stations.csv")
    faults.raise_any()
    if waiting := _deadlock(rules):
        names = list(dict.fromkeys(f"{runs.train_of(run)} on {runs.place_of(run)}" for run in waiting))
        cause = f"in timetable order these runs would wait for each other for ever: {', '.join(names[:12])}"
        if rules.has_platforms:
            raise InputError(f"timetable.csv: {cause}; mend the conflicts of these trains that `railmpc check` lists")
        raise InputError(
            f"connections.csv: {cause}; remove the connection whose train is scheduled to leave before its feeder"
        )


def waits_against_the_clock(rules: Rules) -> tuple[Ints, Ints]:
    """Where timetable order has an event wait for one that is not due before it: when the two are due, in cycle 0."""
    waits = close_pairs(rules)[3]
    waiting = rules.scheduled(np.concatenate((waits.target, rules.precedences.target)))
    awaited = rules.scheduled(np.concatenate((waits.source, rules.precedences.source)))
    backward = awaited >= waiting + (np.concatenate((waits.min_s, rules.precedences.min_s)) == 0)
    return waiting[backward], awaited[backward]


def _describe(rules: Rules, some: _Breaches) -> Iterator[Conflict]:
    runs, rule = rules.runs, _KINDS[some.kind][0]
    times = rules.scheduled(some.held) % runs.period_s if runs.period_s else rules.scheduled(some.held)
    for case, (cause, held) in enumerate(zip(some.causes.tolist(), some.held.tolist(), strict=True)):
        trains = tuple(runs.train_of(run_of(event)) for event in ((held,) if rule == 2 else (cause, held)))
        if some.resource is not None:
            place = rules.place_of(some.resource[case], held)
        else:
            place = runs.place_of(run_of(held)) if some.kind == "running time" else runs.station_of(held)
        yield Conflict(rule, some.kind, trains, place, int(times[case]), int(some.missing_s[case]))


def _of_precedences(rules: Rules) -> Iterator[_Breaches]:
    source, target, min_s, rule, _ = rules.precedences
    missing_s = rules.scheduled(source) + min_s - rules.scheduled(target)
    kinds = {Rule.RUN: "running time", Rule.DWELL: "dwell", Rule.TURN: "turn", Rule.TRANSFER: "transfer"}
    for number, kind in kinds.items():
        found = (rule == number) & (missing_s > 0)
        yield _Breaches(kind, source[found], target[found] & ~1, missing_s[found])


def _on_resources(rules: Rules) -> Iterator[_Breaches]:
    uses, first, second, waits = close_pairs(rules)
    missing_s = np.zeros(len(first), np.int64)
    np.maximum.at(missing_s, waits.pair, _missing(rules, waits))
    # Two stays have a pair for each two of their uses. The worst stands for all.
    worst = np.argsort(-missing_s, kind="stable")[: np.count_nonzero(missing_s)]
    if len(worst) <= MAX_CONFLICTS:
        names = (uses.resource[first[worst]], uses.holder[first[worst]], uses.holder[second[worst]])
        worst = worst[np.unique(names, axis=1, return_index=True)[1]]
    first, second, missing_s = first[worst], second[worst], missing_s[worst]
    kinds = np.array([rule.name.lower() for rule in Rule], object)[rules.rule_between(uses, first, second)]
    passes = rules.scheduled(uses.leave[second]) < rules.scheduled(uses.leave[first])
    kinds[(kinds == "headway") & passes] = "overtaking"
    for kind in set(kinds.tolist()):
        ahead, behind = first[kinds == kind], second[kinds == kind]
        yield _Breaches(kind, uses.leave[ahead], uses.enter[behind], missing_s[kinds == kind], uses.resource[ahead])


def close_pairs(rules: Rules, margin_s: int = 0) -> tuple[Uses, Ints, Ints, Waits]:
    """The planned uses that are scheduled so close together that the second may have to wait, and those waits.

    With `margin_s`, also those that would be if they came that much closer.
    """
    plan = rules.uses.only(rules.uses.option == 0)
    harmless_from = np.maximum(rules.scheduled(plan.leave) + rules.widest_s[plan.resource], plan.due + 1) + margin_s
    first, second, cycle = _overlapping(plan.resource, plan.due, harmless_from, rules.runs.period_s)
    other = (plan.holder[first] != plan.holder[second]) | (cycle > 0)
    later = plan.serial[second[other]] + cycle[other] * len(rules.uses.serial)
    uses, first, second = _unrolled(rules, plan.serial[first[other]], later)
    return uses, first, second, rules.waits(uses, first, second)


def _unrolled(rules: Rules, first: Ints, second: Ints) -> tuple[Uses, Ints, Ints]:
    """The uses with these serials, each once, and where the given ones are among them."""
    serials, place = np.unique(np.concatenate((first, second)), return_inverse=True)
    return rules.uses_at(serials), place[: len(first)], place[len(first) :]


def _missing(rules: Rules, waits: Waits) -> Ints:
    return rules.scheduled(waits.source) + waits.min_s - rules.scheduled(waits.target)


def _at_halts(rules: Rules) -> Iterator[_Breaches]:
    """Rule 5. A train is *through* a halt from the serial of its run there to that of its run on."""
    runs, track = rules.runs, rules.uses.resource[rules.on_track]
    out = np.flatnonzero(rules.order_kept & (runs.previous != 0))
    into = np.sort((out + runs.previous[out]) % len(runs))
    out = into + runs.following[into]
    track_in, track_out = track[into], track[out % len(runs)]
    tracks = np.minimum(track_in, track_out) * len(rules.resources.kind) + np.maximum(track_in, track_out)
    group = np.unique(tracks * len(runs.stations) + runs.destination[into], return_inverse=True)[1]
    a, b, cycle = _overlapping(group, into, out, len(runs) if runs.period_s else 0)
    a_out, b_in, b_out = out[a], into[b] + cycle * len(runs), out[b] + cycle * len(runs)
    overtakes = (track_in[a] == track_in[b]) & (b_out < a_out)
    crosses = (track_in[a] == track_out[b]) & ~overtakes
    for kind, found, behind in (("order", overtakes, b_out), ("crossing", crosses, b_in)):
        cycles, rows = np.divmod((a_out[found], behind[found]), len(runs))
        waits = rules.waits(*_unrolled(rules, *(rules.on_track[rows] + cycles * len(rules.uses.serial))))
        missing_s = _missing(rules, waits)[: found.sum()]
        late = missing_s > 0
        yield _Breaches(kind, 2 * a_out[found][late], 2 * b_out[found][late], missing_s[late])


def _overlapping(group: Ints, start: Ints, end: Ints, period: int) -> tuple[Ints, Ints, Ints]:
    """Each interval, each later one of its group that starts before it ends, and how many periods later that is.

    `start` is sorted, and below `period` if that is not 0. The work follows the number of pairs found.
    """
    members = np.argsort(group, kind="stable")
    group, start, end = group[members], start[members], end[members]
    low, high = np.searchsorted(group, group), np.searchsorted(group, group, side="right")
    laps, rest = np.divmod(end, period) if period else (0, end)
    stride = int(max(start.max(initial=0), rest.max(initial=0))) + 1
    reach = np.searchsorted(group * stride + start, group * stride + rest) + laps * (high - low)
    count = reach - np.arange(len(members)) - 1
    if count.sum() > MAX_CLOSE_PAIRS:
        raise InputError(
            f"timetable.csv: {count.sum():,} pairs of trains are in one place at the same time, "
            f"and the limit is {MAX_CLOSE_PAIRS:,}; check its times and the headways"
        )
    slot = np.repeat(np.arange(len(members)), count)
    ahead = np.arange(len(slot)) - (np.cumsum(count) - count)[slot] + 1
    cycle, later = np.divmod(slot + ahead - low[slot], (high - low)[slot])
    return members[slot], members[low[slot] + later], cycle


def _deadlock(rules: Rules) -> list[int]:
    """The runs on a circuit of events that wait for each other in timetable order, if there is one.

    Only a connection or a platform can make a run wait for a later one, and a platform only in a conflict.
    """
    runs, precedences = rules.runs, rules.precedences
    reach = run_of(precedences.source) - run_of(precedences.target)
    backward = ((reach >= 0) & (precedences.rule != Rule.RUN)).any()
    if not (backward or (rules.has_platforms and len(waits_against_the_clock(rules)[0]))):
        return []
    longest = int((rules.uses.last_run - rules.uses.first_run).max())
    serials = range(3 * len(runs) + 2 * longest if runs.period_s else len(runs))
    uses = rules.uses_of(serials)
    uses = uses.only(uses.option == 0)
    circuit = TopologicalSorter[int]()
    for some in (rules.precedences_of(serials), rules.waits(uses, *_successive(uses))):
        for source, target in zip(some.source.tolist(), some.target.tolist(), strict=True):
            circuit.add(target, source)
    try:
        circuit.prepare()
    except CycleError as error:
        return [run_of(event) for event in error.args[1]]
    return []


def _successive(uses: Uses) -> Ints:
    """Each use, after each of those of the holder that has its resource before it."""
    holders: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for use, (resource, holder) in enumerate(zip(uses.resource.tolist(), uses.holder.tolist(), strict=True)):
        holders[resource][holder].append(use)
    pairs = [pair for queue in holders.values() for two in pairwise(queue.values()) for pair in product(*two)]
    return np.array(pairs, np.int64).reshape(-1, 2).T
