"""Cancelling and short turns in a window (rule 10), as switches and what holds under them.

Each leg that can be cancelled has a switch at its price. So has each *handover*, for nothing: the vehicle of a train
that ends early, the *giver*, goes on as another train of its line, the *taker*, whose own vehicle does not come.

Any giver may meet any taker at its station, since a vehicle can wait for hours. So a handover gets one condition, and
no more. All else is said once for each giver and once for each taker.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import compress, product

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.events import Events
from railmpc.models.graph.switches import ALWAYS, Condition, OneOf, Switches
from railmpc.models.numbering import decision_of, run_of, side_of
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.rules import Rule
from railmpc.models.railway.runs import BARRED

_Bar = tuple[tuple[int, ...], str]  # a guard that rules a handover out, and why, with {taker} and {giver}


class Vehicles:
    """`made` has the literal under which each observed run is made, and `handovers` that of each (giver, taker).

    A leg can be cancelled until it has begun, but only once it is in sight with all that depends on its vehicle.

    Three more fields say what handovers do to platforms. `released` has an event for each giver with a platform, at
    which its vehicle leaves that. `own_platform` has the literal under which each run leaves from its planned stay, and
    not from its giver's. The takers in `setting_out` may get a vehicle that stands at no platform.
    """

    def __init__(self, observation: Observation, events: Events, switches: Switches) -> None:
        self._observation, self._events, self._switches = observation, events, switches
        self._rules, self._first = observation.network.rules, observation.runs.start
        self.made, self.own_platform = np.full((2, len(observation.runs)), ALWAYS)
        self.handovers: dict[tuple[int, int], int] = {}
        self.released: dict[int, int] = {}
        self.setting_out: list[int] = []
        self._leaving_elsewhere: dict[int, int] = {}  # the takers whose `own_platform` has a switch of its own
        # The runs of other legs that bring each run's vehicle, and those that each run's vehicle is to make next.
        self._suppliers: dict[int, list[int]] = defaultdict(list)
        self._dependants: dict[int, list[int]] = defaultdict(list)
        if self._rules.can_cancel:
            self._offer_cancelling()
            self._find_doubtful_links()
            self._offer_handovers()
        self.handover_switches = decision_of(np.array(list(self.handovers.values()), np.int64))

    def set_switches(self, orders: Orders, sides: Ints) -> None:
        """Turn on the switches that these orders need. What has been carried out stays, named or not."""
        seen = self._observation
        for run in sorted((orders.cancelled or frozenset()) - seen.cancelled):
            if run not in seen.runs or self._made(run) == ALWAYS:
                raise InputError(
                    f"{self._name(run)} cannot be cancelled: its leg has begun, "
                    "has a run with no price, or is not in sight with all that follows from it"
                )
            sides[decision_of(self._made(run))] = 1
        for taker, giver in (orders.vehicles or {}).items():
            if (giver, taker) in self.handovers:
                sides[decision_of(self.handovers[giver, taker])] = 1
                if taker in self._leaving_elsewhere and giver in self.released:
                    sides[decision_of(self._leaving_elsewhere[taker])] = 1
            elif (seen.orders.vehicles or {}).get(taker) != giver:
                raise InputError(
                    f"{self._name(taker)} cannot take the vehicle of {self._rules.runs.train_of(giver)}: that needs a "
                    "train of the same line that ends early there, and a station where vehicles can turn"
                )

    def require_allowed(self, sides: Ints) -> None:
        """Refuse, with the reason, the handovers that these sides of the switches turn on against the rule."""
        turned = self._turned_on(sides)
        for giver, taker in turned:
            for guard, objection in (*self._bars_to_giving(giver), *self._bars_to_taking(taker)):
                if self._is_waiting(taker) and all(sides[decision_of(one)] == side_of(one) for one in guard):
                    raise InputError(objection.format(taker=self._name(taker), giver=self._name(giver)))
        for giver, takers in Counter(giver for giver, _ in turned).items():
            if takers > 1:
                raise InputError(f"the vehicle of {self._name(giver)} is taken twice")

    def orders(self, sides: Ints) -> tuple[frozenset[int], dict[int, int]]:
        """The `cancelled` and `vehicles` of orders."""
        cancelled = self._first + np.flatnonzero(np.append(sides, 0)[decision_of(self.made)])
        return frozenset(cancelled.tolist()), {taker: giver for giver, taker in self._turned_on(sides)}

    def _offer_cancelling(self) -> None:
        seen, rules = self._observation, self._rules
        serials = np.arange(seen.runs.start, seen.runs.stop)
        row = serials % len(rules.runs)
        legs = defaultdict(list)
        for run in serials[rules.legs.cancel_price[row] != BARRED].tolist():
            legs[run + int(rules.legs.first[run % len(rules.runs)])].append(run - self._first)
        out_of_sight = (serials + rules.last_dependant[row] >= seen.runs.stop) & (seen.runs.stop < seen.simulated.stop)
        barred = (self._events.past[::2] | self._events.exposed[1::2] | out_of_sight).tolist()
        for head, places in legs.items():
            if self._first + places[0] in seen.cancelled:
                self.made[places] = self._switches.add(0, self._first + places[0], forced=1) ^ 1
            elif head in seen.runs and not any(barred[place] for place in places):
                self.made[places] = self._switches.add(int(rules.legs.cancel_price[row[places]].sum()), head) ^ 1

    def _find_doubtful_links(self) -> None:
        """Fill in the suppliers and the dependants that may be cancelled."""
        source, target, _, rule, _ = self._rules.precedences_of(self._observation.runs)
        before, after = run_of(source), run_of(target)
        brings, needs = self.made[before - self._first], self.made[after - self._first]
        linked = ((rule == Rule.DWELL) | (rule == Rule.TURN)) & (brings != needs)
        for supplier, run in np.transpose((before, after))[linked & (brings != ALWAYS)].tolist():
            self._suppliers[run].append(supplier)
        for run, dependant in np.transpose((before, after))[linked & (needs != ALWAYS)].tolist():
            self._dependants[run].append(dependant)

    def _offer_handovers(self) -> None:
        seen, runs, size = self._observation, self._rules.runs, len(self._rules.runs)
        waiting = [run for run in self._suppliers if self._is_waiting(run)]
        takers = defaultdict(list)
        for run in waiting:
            if self._rules.legs.turn_s[run % size] != BARRED and (line := runs.lines[runs.train[run % size]]):
                takers[runs.origin[run % size], line].append((run, self._train(run)))
        ordered = {giver: taker for taker, giver in (seen.orders.vehicles or {}).items()}
        givers = defaultdict(list)
        for giver in sorted(self._dependants):
            if giver in ordered and ordered[giver] in seen.runs and self._has_left(ordered[giver]):
                self._note_carried_out(giver, ordered[giver])
            elif self._has_vehicle_to_give(giver, ordered.get(giver)):
                there = takers[runs.destination[giver % size], runs.lines[runs.train[giver % size]]]
                train = self._train(giver)
                for taker in self._offer_vehicle(giver, [taker for taker, other in there if other != train]):
                    givers[taker].append(giver)
        for run in waiting:
            self._require_vehicle(run, givers[run])

    def _note_carried_out(self, giver: int, taker: int) -> None:
        on = self.handovers[giver, taker] = self._switches.add(0, taker, forced=1)
        if self._keep_platform(giver, [on], [2 * taker]):
            self.own_platform[taker - self._first] = on ^ 1

    def _has_vehicle_to_give(self, giver: int, ordered_taker: int | None) -> bool:
        """Once a train has arrived, its vehicle is there only while it waits for a run, and on the same platform."""
        arrival, platform = 2 * (giver - self._first) + 1, self._platform(2 * giver + 1)
        if giver in self._observation.cancelled or self._events.exposed[arrival]:
            return False
        if not self._events.past[arrival] or self._is_waiting(ordered_taker):
            return True
        return any(
            self._is_waiting(run) and platform in (-1, self._platform(2 * run)) for run in self._dependants[giver]
        )

    def _offer_vehicle(self, giver: int, takers: list[int]) -> list[int]:
        """Let one of these runs at most take a giver's vehicle, once it has had time to turn."""
        if takers:
            switches, turn_s = self._switches, int(self._rules.legs.turn_s[takers[0] % len(self._rules.runs)])
            offers = switches.add_all(np.zeros(len(takers), np.int64), np.array(takers)).tolist()
            self.handovers.update(zip(product([giver], takers), offers, strict=True))
            departures = [2 * taker for taker in takers]
            switches.require(offers, 2 * giver + 1, departures, turn_s)
            self._keep_platform(giver, offers, departures)
            given = OneOf(switches, offers)
            for guard, _ in self._bars_to_giving(giver):
                given.at_most(0, guard)
        return takers

    def _keep_platform(self, giver: int, offers: list[int], departures: list[int]) -> bool:
        """A giver's platform is released as it arrives, or as its taker leaves. False if it has none."""
        if self._platform(2 * giver + 1) < 0:
            return False
        events, switches, arrival = self._events, self._switches, 2 * (giver - self._first) + 1
        due = int(events.scheduled[arrival])
        released = self.released[giver] = switches.add_event(due, min(int(events.earliest[arrival]) - due, 0))
        switches.conditions.append(Condition((), 2 * giver + 1, released, 0))
        switches.require(offers, departures, released, 0)
        return True

    def _require_vehicle(self, run: int, givers: list[int]) -> None:
        """A run that is made without one of its suppliers takes exactly one vehicle, and any other takes none."""
        givers = sorted(givers, key=self.released.__contains__)  # those without a platform first
        offers = [self.handovers[giver, run] for giver in givers]
        for supplier in self._suppliers[run]:
            guard = (self._made(supplier) ^ 1, self._made(run), *(on ^ 1 for on in offers))
            self._switches.forbid(guard, "{0} has no vehicle, since {1} is cancelled", run, supplier)
        if not offers:
            return
        taken = OneOf(self._switches, offers)
        for guard, _ in self._bars_to_taking(run):
            taken.at_most(0, guard)
        if self._platform(2 * run) >= 0:
            self._choose_platform(run, taken, sum(giver not in self.released for giver in givers), len(givers))

    def _choose_platform(self, taker: int, taken: OneOf, without_platform: int, givers: int) -> None:
        """A taker leaves from its vehicle's platform. Only if that has none does it need its own."""
        suppliers, place = self._suppliers[taker], taker - self._first
        if without_platform:
            self.setting_out.append(taker)
        if not without_platform and len(suppliers) == 1:
            self.own_platform[place] = self._made(suppliers[0])
        elif without_platform < givers:  # no literal says it yet, so a new switch is on just if a later offer is
            elsewhere = self._leaving_elsewhere[taker] = self._switches.add(0, taker)
            self.own_platform[place] = elsewhere ^ 1
            taken.at_most(without_platform, (elsewhere ^ 1,))
            taken.at_least(without_platform + 1, (elsewhere,))

    def _bars_to_giving(self, giver: int) -> Iterator[_Bar]:
        goes_on = tuple(map(self._made, self._dependants[giver]))
        yield goes_on, "{taker} cannot take the vehicle of {giver}, which goes on"
        if self._made(giver) != ALWAYS:
            yield (self._made(giver) ^ 1,), "{giver} is cancelled, so no vehicle turns to or from it"

    def _bars_to_taking(self, taker: int) -> Iterator[_Bar]:
        own_comes = tuple(map(self._made, self._suppliers.get(taker, ())))
        yield own_comes, "{taker} needs no other vehicle, since its own comes"
        if self._made(taker) != ALWAYS:
            yield (self._made(taker) ^ 1,), "{taker} is cancelled, so no vehicle turns to or from it"

    def _turned_on(self, sides: Ints) -> list[tuple[int, int]]:
        return list(compress(self.handovers, sides[self.handover_switches].tolist()))

    def _made(self, run: int) -> int:
        return int(self.made[run - self._first])

    def _platform(self, event: int) -> int:
        return int(self._rules.planned_platform[event % (2 * len(self._rules.runs))])

    def _has_left(self, run: int) -> bool:
        return bool(self._events.past[2 * (run - self._first)])

    def _is_waiting(self, run: int | None) -> bool:
        seen = self._observation
        return run is not None and run in seen.runs and run not in seen.cancelled and not self._has_left(run)

    def _train(self, run: int) -> tuple[int, int]:
        cycle, row = divmod(run, len(self._rules.runs))
        return int(self._rules.runs.train[row]), cycle - int(self._rules.runs.lap[row])

    def _name(self, run: int) -> str:
        return f"{self._rules.runs.train_of(run)} on {self._rules.runs.place_of(run)}"
