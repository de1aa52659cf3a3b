"""The last advice as the orders in force, while a state is followed.

One state may be planned on another excerpt than the next, so all is kept in the numbers of the network that was loaded.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from railmpc.models.graph.orders import complete_orders
from railmpc.models.graph.safe_orders import mended
from railmpc.models.graph.window import Window, shared_window, window_of
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import NOT_YET, Observation, Orders
from railmpc.studies.advice.excerpt import original_events, original_serials
from railmpc.studies.advice.state import State, due, journey_of, journeys_of

_REMEMBERED_S = 1800  # after a train's last advised time
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class StandingOrders:
    """Without arguments: no advice has been given. Its cancellations and vehicles include those carried out."""

    orders: Orders = Orders(())  # noqa: RUF009 (it is frozen)
    advised: Mapping[int, int] = field(default_factory=dict)  # the time of each late event, when it was last to come

    def after(self, state: State, window: Window, orders: Orders) -> StandingOrders:
        """These with the orders of new advice. What has been carried out stays known for a while."""
        assert orders.prediction is not None
        runs, size = state.network.runs, 2 * len(window.runs)
        events, times = original_events(window.network, window.runs), np.column_stack(orders.prediction).ravel()
        to_come = set(events[~window.past[:size]].tolist())
        late = ~window.past[:size] & (times > window.scheduled[:size])
        advised = {event: time for event, time in self.advised.items() if event not in to_come}
        advised |= dict(zip(events[late].tolist(), times[late].tolist(), strict=True))
        for journey in journeys_of(runs, list(advised)):
            if max(advised.get(event, 0) for event in journey) < state.now - _REMEMBERED_S:
                advised = {event: time for event, time in advised.items() if event not in journey}
        new, old = renumbered(orders, dict(zip(window.runs, run_of(events[::2]).tolist(), strict=True))), self.orders
        past, (cancelled, vehicles) = set(events.tolist()) - to_come, self._carried_out(state)
        recent = {run for run in cancelled if due(runs, 2 * run) > state.now - 12 * _REMEMBERED_S}
        new = replace(
            new,
            platforms={
                **{event: name for event, name in (old.platforms or {}).items() if event in past},
                **(new.platforms or {}),
            },
            tracks={**{run: side for run, side in (old.tracks or {}).items() if 2 * run in past}, **(new.tracks or {})},
            cancelled=(new.cancelled or frozenset()) | recent,
            vehicles={**vehicles, **(new.vehicles or {})},
        )
        return StandingOrders(new, advised)

    def applied_to(self, state: State) -> State:
        """The state if the orders have been followed wherever no report says otherwise."""
        cancelled, vehicles = self._carried_out(state)
        waited = {event: min(time, state.now) for event, time in self.advised.items()}
        return replace(
            state,
            not_before=waited | state.not_before,
            cancelled=state.cancelled | cancelled,
            vehicles=vehicles,
            warnings=list(state.warnings),
        )

    def not_in(self, state: State) -> Orders:
        """The orders without the platforms and short turns that the state already has."""
        platforms, vehicles = (self.orders.platforms or {}).items(), (self.orders.vehicles or {}).items()
        return replace(
            self.orders,
            platforms={event: name for event, name in platforms if event not in state.platforms},
            vehicles={taker: giver for taker, giver in vehicles if taker not in state.vehicles},
        )

    def in_force(self, state: State, seen: Observation) -> Orders:
        """The orders for an observation, changed where the trains have made them impossible."""
        if not len(self.orders.sequence):
            return seen.orders
        serials = original_serials(seen.network, seen.runs).tolist()
        orders = renumbered(self.not_in(state), dict(zip(serials, seen.runs, strict=True)))
        unadvised, waiting = shared_window(seen), np.array(seen.runs)[seen.departure == NOT_YET]
        orders = replace(
            orders,
            platforms={**(seen.orders.platforms or {}), **(orders.platforms or {})},
            tracks={**(orders.tracks or {}), **(seen.orders.tracks or {})},
            cancelled=frozenset(run for run in orders.cancelled or () if unadvised.literal_made(run) is not None),
            not_before={run: time for run, time in (orders.not_before or {}).items() if run in waiting},
        )
        window = window_of(replace(seen, orders=complete_orders(orders, seen)))
        return replace(mended(window, seen.orders), not_before=orders.not_before)

    def _carried_out(self, state: State) -> tuple[set[int], dict[int, int]]:
        """The cancellations whose time has come, and the short turns and other cancellations that go with them."""
        runs, ordered = state.network.runs, self.orders.cancelled or frozenset()
        moved = {*state.happened, *state.implied}
        waiting, done = [], set[int]()
        for journey in journeys_of(runs, [2 * run for run in ordered]):
            own = {run_of(event) for event in journey} & ordered
            if any(2 * run in moved or 2 * run + 1 in moved for run in own):
                continue  # it runs after all
            before = journey[: journey.index(2 * min(own)) + 1][-2:]
            if max(self.advised.get(event, due(runs, event)) for event in before) < state.now:
                done |= own
            else:
                waiting.append(own)
        vehicles: dict[int, int] = {}
        for _ in self.orders.vehicles or ():  # each round takes in another short turn, or none is left
            for taker, giver in (self.orders.vehicles or {}).items():
                both = {run_of(event) for run in (taker, giver) for event in journey_of(runs, 2 * run)}
                if both & done:
                    vehicles[taker] = giver
                    done.update(*(own for own in waiting if own & both))
        return done, vehicles


def renumbered(orders: Orders, serial_of: Mapping[int, int]) -> Orders:
    """The orders with other serials. What is about a run that has none is left out."""
    event_of = {2 * run + end: 2 * serial + end for run, serial in serial_of.items() for end in (0, 1)}

    def pairs(given: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
        return [(serial_of[one], serial_of[other]) for one, other in given if one in serial_of and other in serial_of]

    def keyed(given: Mapping[int, Value] | None, number_of: Mapping[int, int]) -> dict[int, Value]:
        return {number_of[key]: value for key, value in (given or {}).items() if key in number_of}

    return Orders(
        np.array([serial_of[run] for run in orders.sequence if run in serial_of], np.int64),
        frozenset(pairs(orders.broken)),
        stays=[event_of[event] for event in (() if orders.stays is None else orders.stays) if event in event_of],
        platforms=keyed(orders.platforms, event_of),
        tracks=keyed(orders.tracks, serial_of),
        cancelled=frozenset(serial_of[run] for run in orders.cancelled or () if run in serial_of),
        vehicles=dict(pairs((orders.vehicles or {}).items())),
        not_before=keyed(orders.not_before, serial_of),
    )
