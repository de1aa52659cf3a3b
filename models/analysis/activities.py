"""The paper's constraints between the events of a cycle and earlier ones: its matrices, in sparse form.

With q runs a cycle, event i is the departure of run i and event q + i its arrival, as in the paper's x(k).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.maxplus import EPSILON
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.control import Extras, Orders
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import Rules, Uses
from railmpc.models.railway.runs import BARRED, Runs


class Activities(NamedTuple):
    """x[`target`](k) >= x[`source`](k - `offset`) + `min_s`. The offset is the paper's μ.

    It is below 0 only where a train that left in one cycle waits for a platform that is cleared in the next.
    """

    source: Ints
    target: Ints
    offset: Ints
    min_s: Ints
    rule: Ints

    def only(self, which: Bools | Ints) -> Activities:
        """Some of the activities."""
        return Activities(*(column[which] for column in self))


def activities_of(
    network: Network, orders: Orders | None = None, extras: Extras | None = None, *, implied: bool = True
) -> Activities:
    """All activities into one cycle, under complete `orders` for cycle 0 (default: the timetable's).

    They are the terms of equations 9 and 10. `extras` lengthen the cycle's process times. Without `implied`, most
    headways that follow from others are left out.
    """
    rules, q = network.rules, len(network.runs)
    source, target, min_s, rule, price = rules.precedences
    broken = frozenset() if orders is None else orders.broken
    ends = zip(run_of(source).tolist(), run_of(target).tolist(), strict=True)
    kept = (price == BARRED) | np.array([pair not in broken for pair in ends])

    plan = rules.uses.only(rules.uses.option == 0)
    rank = plan.serial if orders is None else np.argsort(np.asarray(orders.sequence))[run_of(plan.enter)]
    first, second = ordered_pairs(plan.resource, rank, implied | _irregular(rules, plan), bool(network.period_s))
    uses = rules.uses_at(np.concatenate((plan.serial, plan.serial - len(rules.uses.serial))))
    spacing = _spacing(rules, uses, first, second)

    source, target, min_s, rule = np.hstack((np.array((source, target, min_s, rule))[:, kept], spacing))
    min_s += (extras or Extras.none(q)).added_to(rule, rules.row(target))
    source_at, target_at = (rules.row(event) + q * is_arrival(event) for event in (source, target))
    return Activities(source_at, target_at, target // (2 * q) - source // (2 * q), min_s, rule)


def ordered_pairs(resource: Ints, rank: Ints, every_pair: Bools, periodic: bool) -> tuple[Ints, Ints]:
    """The switches of equations 12, 13, 14, 15, 16 and 17: which use goes before which on each resource.

    Within a cycle, u_il is 0 if use l has a lower `rank` than use i, and ε otherwise; of each two opposite terms
    only the one that is not ε is listed. The cycle before goes first whatever the ranks, and implies all earlier ones.
    Its uses are numbered on from this cycle's. Where `every_pair` is false, a use is paired only with the one before.
    """
    members = np.lexsort((rank, resource))
    start = np.searchsorted(resource[members], resource[members])
    size = np.searchsorted(resource[members], resource[members], side="right") - start
    position = np.arange(len(members)) - start
    count = position + size * periodic
    count = np.where(every_pair[members], count, np.minimum(count, 1))
    slot = np.repeat(np.arange(len(members)), count)
    back = np.arange(len(slot)) - (np.cumsum(count) - count)[slot] + 1
    cycle, earlier = np.divmod(position[slot] - back, size[slot])
    return members[start[slot] + earlier] - cycle * len(members), members[slot]


def schedule(runs: Runs) -> Ints:
    """The scheduled time of each event of cycle 0."""
    return np.concatenate([runs.departure, runs.arrival])


def negative_slack(runs: Runs, activities: Activities) -> Ints:
    """Equations 22 and 23, for any offset μ: [A_μ^d]_ij = [A_μ]_ij - (r_i(0) - (r_j(0) - μT))."""
    source, target, offset, min_s, _ = activities
    scheduled = schedule(runs)
    return min_s - (scheduled[target] - (scheduled[source] - offset * runs.period_s))


def earliest_delays(network: Network) -> Floats:
    """The last term of equation 24: no delay is negative, except an arrival's where trains may arrive early."""
    return np.repeat([0.0, EPSILON if network.early_arrival else 0.0], len(network.runs))


def next_delays(activities: Activities, weight: Ints, past: Sequence[Floats], earliest: Floats) -> Floats:
    """One cycle of equation 24: x^d(k) = A0^d ⊗ x^d(k) ⊕ A1^d ⊗ x^d(k-1) ⊕ … ⊕ `earliest`.

    `past` ends with x^d(k-1).
    """
    source, target, offset, _, _ = activities
    earliest = earliest.copy()
    for back in np.unique(offset[(offset > 0) & (offset <= len(past))]):
        arcs = offset == back
        np.maximum.at(earliest, target[arcs], past[-back][source[arcs]] + weight[arcs])
    return least_solution(source[offset == 0], target[offset == 0], weight[offset == 0], earliest)


def joint_delays(cycles: Sequence[tuple[Activities, Ints, Floats]]) -> Floats:
    """Equation 24 for several cycles at once, each with its activities, weights and earliest.

    This serves where an offset is below 0, so that a cycle cannot be worked out from those before it alone.
    """
    events, parts = len(cycles[0][2]), []
    for cycle, ((source, target, offset, _, _), weight, _) in enumerate(cycles):
        inside = (cycle - offset >= 0) & (cycle - offset < len(cycles))
        parts.append(np.array((source + (cycle - offset) * events, target + cycle * events, weight))[:, inside])
    source, target, weight = np.hstack(parts)
    return least_solution(source, target, weight, np.concatenate([earliest for *_, earliest in cycles])).reshape(
        -1, events
    )


def delays_from_start(rules: Rules, extras: Extras, earliest: Floats) -> Floats:
    """Equation 24 for the cycles of a simulation at once, in timetable order. `earliest` has a row for each cycle.

    One cycle's activities will not do with platforms: a stay that began before the first run, or ends after the last,
    is cut short, so the first and the last cycles have activities of their own.
    """
    q, serials = len(rules.runs), range(earliest.size // 2)
    source, target, min_s, rule = waits_in_timetable_order(rules, serials)
    weight = min_s + extras.added_to(rule, run_of(target)) - (rules.scheduled(target) - rules.scheduled(source))
    source_at, target_at = (
        event // (2 * q) * 2 * q + rules.row(event) + q * is_arrival(event) for event in (source, target)
    )
    return least_solution(source_at, target_at, weight, earliest.ravel()).reshape(earliest.shape)


def waits_in_timetable_order(rules: Rules, serials: range) -> Ints:
    """The source, target, least time and rule of all waits among these runs, as four rows. Events are the rules'."""
    uses = rules.uses_of(serials)
    plan = uses.only(uses.option == 0)
    first, second = ordered_pairs(plan.resource, plan.serial, _irregular(rules, plan), periodic=False)
    return np.hstack((rules.precedences_of(serials)[:4], _spacing(rules, plan, first, second)))


def starting_delays(runs: Runs, serials: range, extras: Extras, first: int) -> Ints:
    """How late these runs leave by disturbances that no wait carries, in a simulation from the serial `first`."""
    serial = np.arange(serials.start, serials.stop)
    previous, min_dwell_s = runs.previous[serial % len(runs)], runs.min_dwell_s[serial % len(runs)]
    slack = runs.scheduled(serial)[0] - runs.scheduled(serial + previous)[1] - min_dwell_s
    arrived_earlier = (previous != 0) & (serial + previous < first)
    return np.maximum(extras.departure + extras.dwell * (previous == 0), (extras.dwell - slack) * arrived_earlier)


def least_solution(source: Ints, target: Ints, weight: Ints | Floats, earliest: Floats) -> Floats:
    """The least x with x = A ⊗ x ⊕ `earliest`, for a sparse A. In plain NumPy, so that nothing is compiled."""
    x = earliest.copy()
    for _ in range(len(x) + 1):
        offer = x[source] + weight
        raising = np.flatnonzero(offer > x[target])
        if not len(raising):
            return x
        np.maximum.at(x, target[raising], offer[raising])
    raise InputError("in this order trains would wait for each other for ever; `SwitchingModel.explicit` names them")


def _spacing(rules: Rules, uses: Uses, first: Ints, second: Ints) -> tuple[Ints, ...]:
    """The source, target, least time and rule of each wait, if the uses `first` go before the uses `second`."""
    other = uses.holder[first] != uses.holder[second]
    waits = rules.waits(uses, first[other], second[other])
    return *waits[1:], rules.rule_between(uses, first[other], second[other])[waits.pair]


def _irregular(rules: Rules, plan: Uses) -> Bools:
    """The uses of resources on which spacing each from the one before does not space it from all."""
    way_of = np.zeros(len(rules.resources.kind), np.int64)
    way_of[plan.resource] = plan.way
    both_ways = plan.resource[plan.way != way_of[plan.resource]]
    own_headways = rules.uses.resource[rules.on_track[rules.runs.pair_headways.key // len(rules.runs)]]
    in_parts = plan.resource[1:][(plan.resource[1:] == plan.resource[:-1]) & (plan.holder[1:] == plan.holder[:-1])]
    return np.isin(plan.resource, np.concatenate((both_ways, own_headways, in_parts)))
