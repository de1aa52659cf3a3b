"""Between the controller and the trains: it refuses unsafe orders, and passes on what changed."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.graph.orders import OPTION_FIELDS, complete_orders, safe_orders
from railmpc.models.graph.window import Window, shared_window
from railmpc.models.railway.control import NOT_YET, Account, Observation, Orders
from railmpc.simulator.changed_decisions import ChangedDecision, changed_decisions
from railmpc.simulator.traffic import Traffic

PLANNED = ("optimal", "feasible")
COUNTS = tuple(name for name, default in vars(Account()).items() if isinstance(default, int))
COSTS = tuple(name for name, default in vars(Account()).items() if isinstance(default, float))


class Accepted(NamedTuple):
    """Orders that have passed the checks. With no `orders`, those in force stay."""

    orders: Orders | None = None
    changes: Sequence[ChangedDecision] = ()
    window: Window | None = None  # in which the changes were found
    dropped: Sequence[ChangedDecision] = ()  # those that were asked for too, but that events had overtaken
    expected: Ints | None = None  # the time of each of that window's events under the orders


class Dispatcher:
    """Keeps the orders in force. Runs beyond them follow in timetable order, so they are always complete."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._day = traffic, traffic.day
        self._orders = Orders(np.empty(0, np.int64), frozenset(), None, None, (), {}, {}, frozenset(), {}, {})
        self._covered = 0

    def in_force(self, stop: int) -> Orders:
        """The orders for those of the day's first `stop` runs that have neither left nor been cancelled for good."""
        first, traffic, orders = self._day.runs.start, self._traffic, self._orders
        sequence = np.concatenate((orders.sequence, np.arange(first + self._covered, first + stop)))
        runs = sequence - first
        waiting = (traffic.departure[runs] == NOT_YET) & (traffic.cancelled_at[runs] == NOT_YET)
        broken = frozenset(pair for pair in orders.broken if traffic.departure[pair[1] - first] == NOT_YET)
        cancelled = frozenset(run for run in orders.cancelled or () if traffic.cancelled_at[run - first] == NOT_YET)
        holds = {run: until for run, until in (orders.not_before or {}).items() if until > traffic.now}
        holds = {run: until for run, until in holds.items() if traffic.cancelled_at[run - first] == NOT_YET}
        kept: dict[str, Any] = {**vars(orders), "sequence": sequence[waiting], "broken": broken}
        kept |= {"cancelled": cancelled, "not_before": holds}
        self._orders, self._covered = Orders(**kept), stop
        # The controller gets copies, so that what it does with them cannot change what is in force.
        return Orders(**(kept | {name: copy(kept[name]) for name in ("stays", "not_before", *OPTION_FIELDS)}))

    def fork(self, traffic: Traffic) -> Dispatcher:
        """The same orders in force, for other trains that have had the same past."""
        twin = copy(self)
        twin._traffic, twin._day = traffic, traffic.day
        return twin

    def give(self, accepted: Accepted) -> None:
        """Put checked orders in force."""
        if accepted.orders is None:
            return
        first, traffic = self._day.runs.start, self._traffic
        old, new = self._orders, replace(accepted.orders, prediction=None, account=None)
        self._orders = new
        if new.broken != old.broken:
            traffic.break_transfers([(feeder - first, run - first) for feeder, run in new.broken])
        if new.not_before != old.not_before:
            traffic.hold({run - first: until for run, until in (new.not_before or {}).items()})
        if accepted.window is None or not accepted.changes:
            return
        layout = accepted.window.layout
        turned = layout.pairs.ahead[layout.swapped(old) != layout.swapped(new)]
        moved = np.flatnonzero(layout.present(old) != layout.present(new))
        resources = np.unique(layout.uses.resource[np.append(turned, moved)])
        traffic.reorder(layout.queues(old, resources), layout.queues(new, resources))
        if layout.options:
            traffic.reroute(layout.routes_taken(old).serial, layout.routes_taken(new).serial)
            vehicles = {taker - first: giver - first for taker, giver in (new.vehicles or {}).items()}
            traffic.cancel([run - first for run in new.cancelled or ()], vehicles)
            traffic.wake_all()


def accept(answer: Orders, observation: Observation) -> Accepted:
    """Orders that are complete, safe and fit for the log, and how they differ from those in force."""
    orders, plain = complete_orders(answer, observation), observation.network.rules.plain
    try:
        prediction = None if orders.prediction is None else _fitting(orders.prediction, len(observation.runs))
        account = None if orders.account is None else _plain(orders.account)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the prediction and the account of orders need numbers ({error})") from error
    orders = replace(orders, broken=_open_transfers(orders.broken, observation), prediction=prediction, account=account)
    in_force = replace(observation.orders, broken=_open_transfers(observation.orders.broken, observation))
    same = orders.broken == in_force.broken and orders.not_before == (in_force.not_before or {})
    if plain and same and np.array_equal(orders.sequence, in_force.sequence):
        return Accepted(orders)
    window = shared_window(observation)
    if not plain:
        orders = safe_orders(window, orders, stays_given=answer.stays is not None)
    if not (changes := changed_decisions(window, in_force, orders)):
        return Accepted(orders)
    return Accepted(orders, changes, window, expected=window.check(orders) + window.scheduled)


def _open_transfers(broken: frozenset[tuple[int, int]], observation: Observation) -> frozenset[tuple[int, int]]:
    """Without those that are settled: the train has left, or its feeder came so long ago that it is not observed."""
    runs = observation.runs
    for feeder, run in broken:
        if max(feeder, run) >= runs.stop or min(feeder, run) < observation.simulated.start:
            raise InputError(f"the transfer from run {feeder} to run {run} is not among those observed")
    observed = (pair for pair in broken if min(pair) >= runs.start)
    return frozenset(pair for pair in observed if observation.departure[pair[1] - runs.start] == NOT_YET)


def _fitting(prediction: Any, runs: int) -> Any:
    """In whole seconds. One for other runs is left out: it is only for the log, and no reason to refuse safe orders."""
    times = np.asarray(prediction, dtype=float)
    if times.ndim != 2 or len(times) != 2 or not (np.abs(times) < 2**52).all():
        raise InputError("Orders.prediction needs a row of departures and a row of arrivals, in seconds")
    if times.shape[1] != runs:
        warnings.warn(
            "Orders.prediction is not for the observed runs, so the orders are taken and logged without it; "
            "for orders made from an earlier observation, give prediction=None, or simulate with Reports(lag_s=...)",
            InputWarning,
            stacklevel=1,  # one place, so that it is shown once
        )
        return None
    return tuple(np.rint(times).astype(np.int64))


def _plain(account: Account) -> Account:
    """A copy in plain types. A wrong one that showed only when the log is built would cost the whole run."""
    if not isinstance(account, Account):
        raise InputError(f"the account of orders must be an Account or None, not {type(account).__name__}")
    if account.status not in PLANNED:
        raise InputError(f"the controller found no plan (status {account.status})")
    plain: dict[str, Any] = {name: int(np.int64(getattr(account, name))) for name in COUNTS}
    phases = {one_line(str(phase)): float(seconds) for phase, seconds in account.phase_seconds.items()}
    plain |= {name: float(getattr(account, name)) for name in COSTS}
    return replace(account, phase_seconds=phases, **plain)


def one_line(text: str) -> str:
    """A short line that any file and terminal can hold."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:1000]).strip().removesuffix(":")
