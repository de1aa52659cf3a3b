"""Cancelling and short turns in a window (rule 10), as switches and the combinations that they forbid.

Each leg that can be cancelled has a switch at its price. So has each *handover*, for nothing: the vehicle of a train
that ends early goes on as another train of its line, whose own vehicle does not come.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.events import Events
from railmpc.models.graph.switches import ALWAYS, Condition, Switches
from railmpc.models.railway.control import Observation, Orders
from railmpc.models.railway.rules import Rule
from railmpc.models.railway.runs import BARRED


class Vehicles:
    """`made` has the literal under which each observed run is made, and `handovers` that of each (giver, taker).

    A leg can be cancelled until it has begun, but only once it is in sight with all that depends on its vehicle.
    """

    def __init__(self, observation: Observation, events: Events, switches: Switches) -> None:
        self._observation, self._events, self._switches = observation, events, switches
        self._rules, self._first = observation.network.rules, observation.runs.start
        self.made = np.full(len(observation.runs), ALWAYS)
        self.handovers: dict[tuple[int, int], int] = {}
        if self._rules.can_cancel:
            self._offer_cancelling()
            suppliers = self._suppliers()
            self._offer_handovers(suppliers)
            self._require_vehicles(suppliers)

    def set_switches(self, orders: Orders, sides: Ints) -> None:
        """Turn on the switches that these orders need. What has been carried out stays, named or not."""
        seen, runs = self._observation, self._rules.runs
        for run in sorted((orders.cancelled or frozenset()) - seen.cancelled):
            if run not in seen.runs or self._made(run) == ALWAYS:
                raise InputError(
                    f"{runs.train_of(run)} on {runs.place_of(run)} cannot be cancelled: its leg has begun, "
                    "has a run with no price, or is not in sight with all that follows from it"
                )
            sides[self._made(run) >> 1] = 1
        for taker, giver in (orders.vehicles or {}).items():
            if (giver, taker) in self.handovers:
                sides[self.handovers[giver, taker] >> 1] = 1
            elif (seen.orders.vehicles or {}).get(taker) != giver:
                raise InputError(
                    f"{runs.train_of(taker)} on {runs.place_of(taker)} cannot take the vehicle of "
                    f"{runs.train_of(giver)}: that needs a train of the same line that ends early there, "
                    "and a station where vehicles can turn"
                )

    def orders(self, sides: Ints) -> tuple[frozenset[int], dict[int, int]]:
        """The `cancelled` and `vehicles` of orders."""
        cancelled = self._first + np.flatnonzero(np.append(sides, 0)[self.made >> 1])
        return frozenset(cancelled.tolist()), {t: giver for (giver, t), on in self.handovers.items() if sides[on >> 1]}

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

    def _suppliers(self) -> dict[int, list[int]]:
        """For each run, the runs of other legs that bring its vehicle and may be cancelled."""
        source, target, _, rule, _ = self._rules.precedences_of(self._observation.runs)
        brings, needs = (self.made[(event >> 1) - self._first] for event in (source, target))
        doubtful = ((rule == Rule.DWELL) | (rule == Rule.TURN)) & (brings != ALWAYS) & (brings != needs)
        suppliers = defaultdict(list)
        for supplier, run in zip((source[doubtful] >> 1).tolist(), (target[doubtful] >> 1).tolist(), strict=True):
            suppliers[run].append(supplier)
        return suppliers

    def _offer_handovers(self, suppliers: dict[int, list[int]]) -> None:
        seen, runs, size = self._observation, self._rules.runs, len(self._rules.runs)
        takers = defaultdict(list)
        for run in suppliers:
            if self._rules.legs.turn_s[run % size] != BARRED and self._is_waiting(run):
                takers[runs.origin[run % size], runs.lines[runs.train[run % size]]].append(run)
        ordered = {giver: taker for taker, giver in (seen.orders.vehicles or {}).items()}
        for giver in seen.runs:
            onward, line = giver + int(runs.following[giver % size]), runs.lines[runs.train[giver % size]]
            if not (line and onward in seen.runs) or self._made(onward) in (ALWAYS, self._made(giver)):
                continue
            arrival = 2 * (giver - self._first) + 1
            if giver in ordered and ordered[giver] in seen.runs and self._has_left(ordered[giver]):
                self.handovers[giver, ordered[giver]] = self._switches.add(0, ordered[giver], forced=1)
                continue
            # A vehicle that nobody was to take has left its platform for good.
            gone = self._events.past[arrival] and onward in seen.cancelled and not self._is_waiting(ordered.get(giver))
            if gone or giver in seen.cancelled or self._events.exposed[arrival]:
                continue
            for taker in takers[runs.destination[giver % size], line]:
                if self._train(taker) != self._train(giver):
                    self._offer_handover(giver, onward, taker, suppliers[taker])

    def _offer_handover(self, giver: int, onward: int, taker: int, own: list[int]) -> None:
        switches = self._switches
        on = self.handovers[giver, taker] = switches.add(0, taker)
        turn_s = int(self._rules.legs.turn_s[taker % len(self._rules.runs)])
        switches.conditions.append(Condition((on,), 2 * giver + 1, 2 * taker, turn_s))
        switches.forbid((on, self._made(onward)), "{0} cannot take the vehicle of {1}, which goes on", taker, giver)
        switches.forbid((on, *map(self._made, own)), "{0} needs no other vehicle, since its own comes", taker)
        for run in (giver, taker):
            if self._made(run) != ALWAYS:
                switches.forbid((on, self._made(run) ^ 1), "{0} is cancelled, so no vehicle turns to or from it", run)

    def _require_vehicles(self, suppliers: dict[int, list[int]]) -> None:
        given, taken = defaultdict(list), defaultdict(list)
        for (giver, taker), on in self.handovers.items():
            given[giver].append(on)
            taken[taker].append(on)
        for offers, objection in ((given, "the vehicle of {0} is taken twice"), (taken, "{0} takes two vehicles")):
            for run, literals in offers.items():
                for both in combinations(literals, 2):
                    self._switches.forbid(both, objection, run)
        for run, own in suppliers.items():
            for supplier in own if self._is_waiting(run) else ():
                guard = (self._made(supplier) ^ 1, self._made(run), *(on ^ 1 for on in taken[run]))
                self._switches.forbid(guard, "{0} has no vehicle, since {1} is cancelled", run, supplier)

    def _made(self, run: int) -> int:
        return int(self.made[run - self._first])

    def _has_left(self, run: int) -> bool:
        return bool(self._events.past[2 * (run - self._first)])

    def _is_waiting(self, run: int | None) -> bool:
        seen = self._observation
        return run is not None and run in seen.runs and run not in seen.cancelled and not self._has_left(run)

    def _train(self, run: int) -> tuple[int, int]:
        cycle, row = divmod(run, len(self._rules.runs))
        return self._rules.runs.train[row], cycle - self._rules.runs.lap[row]
