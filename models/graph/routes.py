"""The choices of platform and track in a window (rules 8 and 9), as chains of switches.

A choice's options are sorted by price. Each but the last has a switch that gives it up, and that costs what the next
option costs more. So with platforms at 0, 60 and 90 s, the switches cost 60 and 30 s, and the second platform is taken
if the first switch is on and the second off. No switch makes a plan cheaper, which the solvers' bounds rely on.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.events import Events
from railmpc.models.graph.switches import ALWAYS, Switches
from railmpc.models.numbering import decision_of, run_of
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.rules import PLATFORM, TRACK, Uses
from railmpc.models.railway.runs import BARRED

# For a use that has no place in the chains: it is always taken, or never.
_TAKEN, _IMPOSSIBLE = -1, -2


class _Chains(NamedTuple):
    """The options of the open choices: choice by choice, and from the cheapest on."""

    choice: Ints
    option: Ints
    given_up: Ints  # the literal that gives this option up; ALWAYS for a choice's last, which cannot be


def _is_settled(observation: Observation, events: Events, uses: Uses, on_track: Bools) -> Bools:
    """The uses that show their choice to be begun, or to reach past the horizon."""
    rules, serials, simulated = observation.network.rules, observation.runs, observation.simulated
    enter, leave = uses.enter - events.first, uses.leave - events.first
    # A choice of track covers the runs through halts, so it has begun once the run before this one has.
    before = run_of(uses.enter) + rules.runs.previous[rules.row(uses.enter)]
    continues = on_track & (run_of(uses.enter) > uses.first_run) & (before >= simulated.start)
    before_has_left = (before < serials.start) | events.past[2 * (before - serials.start).clip(0)]
    stands_since_long = ~on_track & (uses.first_run < serials.start) & (serials.start > simulated.start)
    begun = events.past[enter] | events.past[leave] | (continues & before_has_left) | stands_since_long
    out_of_sight = events.exposed[leave] | ((uses.last_run >= serials.stop) & (serials.stop < simulated.stop))
    return begun | out_of_sight


def _by_leg(on_tracks: Uses) -> Ints:
    """The choices that are paid for leg by leg, since they span several and a part may be cancelled."""
    _, first, of = np.unique(on_tracks.choice, return_index=True, return_inverse=True)
    return np.unique(on_tracks.choice[on_tracks.leg != on_tracks.leg[first][of]])


def _repeats(uses: Uses, among: Bools, serials: range) -> Bools:
    """The uses of each way that differs from an earlier one only outside these runs. Orders could not tell the two."""
    cut = np.flatnonzero(among & ((uses.first_run < serials.start) | (uses.last_run >= serials.stop)))
    ways: dict[tuple[int, int], list[int]] = defaultdict(list)
    for use in cut.tolist():
        ways[uses.choice[use], uses.option[use]].append(use)
    repeats, seen = np.zeros_like(among), set()
    for (choice, _), way in sorted(ways.items()):
        sides = (choice, *uses.resource[way], *uses.price[way])
        repeats[way] = sides in seen
        seen.add(sides)
    return repeats


def _chains_of(uses: Uses, by_leg: Ints, switches: Switches) -> tuple[_Chains, Ints]:
    """Add the switches for the uses of the open choices. Gives the chains, and each use's place in them."""
    _, head, of_choice = np.unique(uses.choice, return_index=True, return_inverse=True)
    head = head[of_choice]  # the first use of each one's choice
    key = head * (uses.option.max(initial=0) + 1) + uses.option
    _, first, of_option = np.unique(key, return_index=True, return_inverse=True)
    # A holder pays once for an option, however many uses it has under it.
    paying = np.unique(uses.holder * len(first) + of_option, return_index=True)[1]
    due = uses.price * ~np.isin(uses.choice, by_leg)
    price = np.bincount(of_option[paying], due[paying], len(first)).astype(np.int64)
    priced = np.flatnonzero(np.bincount(of_option, due == BARRED, len(first)) == 0)
    order = priced[np.lexsort((price[priced], head[first[priced]]))]
    use, place, given_up = first[order], np.full(len(first), _IMPOSSIBLE), np.full(len(order), ALWAYS)
    place[order] = np.arange(len(order))
    cheaper = np.flatnonzero(np.diff(head[use]) == 0)
    given_up[cheaper] = switches.add_all(np.diff(price[order])[cheaper], run_of(uses.enter[head[use[cheaper]]]))
    return _Chains(uses.choice[use], uses.option[use], given_up), place[of_option]


class Routes:
    """`uses` are those that a plan can still make, and `guard` has the two literals under which each is taken.

    A choice is settled once its train has begun on it. It is not yet open while it reaches past the horizon.
    """

    def __init__(self, observation: Observation, events: Events, uses: Uses, switches: Switches) -> None:
        self._rules, self._in_force = observation.network.rules, observation.orders
        self._offered = offered = uses.only(uses.options > 1)
        self._kind = self._rules.resources.kind[offered.resource]
        fixed = _is_settled(observation, events, offered, self._kind == TRACK)
        ordered = {choice: min(options) for choice, options in self._named(observation.orders, {}).items()}
        self._settled = {choice: ordered.get(choice, 0) for choice in offered.choice[fixed].tolist()}
        is_open = ~np.isin(offered.choice, offered.choice[fixed])
        self.by_leg = _by_leg(offered.only(is_open & (self._kind == TRACK)))
        distinct = is_open & ~_repeats(offered, is_open & (self._kind == TRACK), observation.runs)
        self._chains, place = _chains_of(offered.only(distinct), self.by_leg, switches)
        self._place = np.full(len(uses.serial), _TAKEN)  # of each use: its option's place in the chains
        among = np.flatnonzero(uses.options > 1)
        kept = np.array([self._settled[choice] for choice in offered.choice[~is_open].tolist()], np.int64)
        self._place[among[is_open]] = _IMPOSSIBLE
        self._place[among[distinct]] = place
        self._place[among[~is_open][offered.option[~is_open] != kept]] = _IMPOSSIBLE
        self.uses, self._place = uses.only(self._place != _IMPOSSIBLE), self._place[self._place != _IMPOSSIBLE]
        given_up = self._chains.given_up
        guards = np.column_stack((np.roll(given_up, 1), np.where(given_up == ALWAYS, ALWAYS, given_up ^ 1)))
        self.guard = np.vstack((guards, [ALWAYS, ALWAYS]))[self._place]

    def set_switches(self, orders: Orders, sides: Ints) -> None:
        """Turn on the switches that these orders need. A settled choice that they do not name stays as it is."""
        chains = self._chains
        for choice, allowed in self._named(orders, self._settled).items():
            if choice not in self._settled:
                chain = np.flatnonzero(chains.choice == choice)
                options = chains.option[chain].tolist()
                if allowed.isdisjoint(options):
                    run = self._rules.runs.train_of(run_of(int(self._offered.enter[self._offered.choice == choice][0])))
                    raise InputError(f"{run} cannot take that track: it has no price on a run across a halt from there")
                sides[decision_of(chains.given_up[chain[: options.index(min(allowed.intersection(options)))]])] = 1

    def switches(self) -> tuple[Ints, Ints]:
        """The switches of the open choices, and the choice of each."""
        has_one = self._chains.given_up != ALWAYS
        return decision_of(self._chains.given_up[has_one]), self._chains.choice[has_one]

    def taken(self, sides: Ints) -> Bools:
        """Which of `uses` the switches choose: of each chain, the first option that is not given up."""
        chains, chosen = self._chains, np.zeros(len(self._chains.choice) + 1, np.bool_)
        left = np.flatnonzero(np.append(sides, 0)[decision_of(chains.given_up)] == 0)
        chosen[left[np.unique(chains.choice[left], return_index=True)[1]]] = chosen[_TAKEN] = True
        return chosen[self._place]

    def orders(self, sides: Ints) -> tuple[dict[int, str], dict[int, tuple[str, bool]]]:
        """The `platforms` and `tracks` of orders."""
        return self._rules.route_orders(self.uses, np.flatnonzero(self.taken(sides) & self.uses.off_plan))

    def _named(self, orders: Orders, settled: dict[int, int]) -> dict[int, set[int]]:
        """For each choice that orders name, the options that fit all that they say of it."""
        fitting: dict[int, set[int]] = {}
        offered, names = self._offered, self._rules.resources.name
        for event, (name, wrong_way), about, in_force in self._entries(orders):
            fits = [
                use
                for use in np.flatnonzero(about & (offered.price != BARRED)).tolist()
                if names[offered.resource[use]] == name and offered.wrong_way[use] == bool(wrong_way)
            ]
            if not fits:
                if not (in_force or self._is_planned(event, name, wrong_way)):
                    raise self._refusal(event, name, wrong_way, "it is not open to that train, or has no price")
                continue
            choice, options = int(offered.choice[fits[0]]), set(offered.option[fits].tolist())
            fitting[choice] = fitting.get(choice, options) & options
            if not fitting[choice]:
                raise self._refusal(event, name, wrong_way, "a stay has one platform, and a halt allows no change")
            if choice in settled and settled[choice] not in options:
                raise self._refusal(event, name, wrong_way, "it has begun there, or goes on past the horizon")
        return fitting

    def _entries(self, orders: Orders) -> Iterator[tuple[int, tuple[str, Any], Bools, bool]]:
        """For each platform and track in orders: its event, the place, the uses it is about, and if it is in force."""
        offered, old = self._offered, self._in_force
        for event, name in (orders.platforms or {}).items():
            about = (self._kind == PLATFORM) & (
                (offered.holder == event) | (offered.enter == event) | (offered.leave == event)
            )
            yield event, (name, None), about, (old.platforms or {}).get(event) == name
        for run, side in (orders.tracks or {}).items():
            about = (self._kind == TRACK) & (offered.holder == 2 * run)
            yield 2 * run, side, about, (old.tracks or {}).get(run) == side

    def _is_planned(self, event: int, name: str, wrong_way: bool | None) -> bool:
        uses, (kinds, names) = self._rules.uses_of(range(run_of(event), run_of(event) + 1)), self._rules.resources
        here = (uses.enter == event) & (kinds[uses.resource] == (PLATFORM if wrong_way is None else TRACK))
        return not wrong_way and name in [names[resource] for resource in uses.resource[here & (uses.option == 0)]]

    def _refusal(self, event: int, name: str, wrong_way: bool | None, reason: str) -> InputError:
        runs = self._rules.runs
        place = f"platform {name!r} of {runs.station_of(event)}"
        if wrong_way is not None:
            place = f"{'the wrong side of ' * wrong_way}track {name!r} on {runs.place_of(run_of(event))}"
        return InputError(f"{runs.train_of(run_of(event))} cannot take {place}: {reason}")
