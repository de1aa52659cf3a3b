"""Between the controller and the trains: it asks for orders, refuses unsafe ones, and passes on what changed."""

from __future__ import annotations

import time
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from railmpc.models.errors import InputError
from railmpc.models.graph.layout import Layout
from railmpc.models.graph.orders import OPTION_FIELDS, complete_orders, safe_orders
from railmpc.models.graph.window import shared_window
from railmpc.models.railway.control import NOT_YET, Account, Controller, Observation, Orders
from railmpc.simulator.amendments import Amendment, amendments_between
from railmpc.simulator.traffic import Traffic

PLANNED = ("optimal", "feasible")
COUNTS = tuple(name for name, default in vars(Account()).items() if isinstance(default, int))


class Answer(NamedTuple):
    """What came of asking the controller. With no `orders`, those in force stay."""

    seconds: float
    orders: Orders | None = None
    amendments: Sequence[Amendment] = ()
    layout: Layout | None = None  # of the window in which the amendments were found
    cause: str = ""  # of a fallback


class Dispatcher:
    """Keeps the orders in force. Runs beyond them follow in timetable order, so they are always complete."""

    def __init__(self, traffic: Traffic, controller: Controller, strict: bool) -> None:
        self._traffic, self._day, self._controller, self._strict = traffic, traffic.day, controller, strict
        self._orders = Orders(np.empty(0, np.int64), frozenset(), None, None, (), {}, {}, frozenset(), {})
        self._covered = 0

    def in_force(self, stop: int) -> Orders:
        """The orders for those of the day's first `stop` runs that have neither left nor been cancelled for good."""
        first, traffic, orders = self._day.runs.start, self._traffic, self._orders
        sequence = np.concatenate((orders.sequence, np.arange(first + self._covered, first + stop)))
        runs = sequence - first
        waiting = (traffic.departure[runs] == NOT_YET) & (traffic.cancelled_at[runs] == NOT_YET)
        broken = frozenset(pair for pair in orders.broken if traffic.departure[pair[1] - first] == NOT_YET)
        cancelled = frozenset(run for run in orders.cancelled or () if traffic.cancelled_at[run - first] == NOT_YET)
        kept: dict[str, Any] = {**vars(orders), "sequence": sequence[waiting], "broken": broken, "cancelled": cancelled}
        self._orders, self._covered = Orders(**kept), stop
        # The controller gets copies, so that what it does with them cannot change what is in force.
        return Orders(**(kept | {name: copy(kept[name]) for name in ("stays", *OPTION_FIELDS)}))

    def ask(self, observation: Observation) -> Answer:
        """The controller's orders if they are safe, or else the cause of the fallback."""
        began, seconds = time.perf_counter(), None
        try:
            orders = self._controller.decide(observation)
            seconds = time.perf_counter() - began
            return Answer(seconds) if orders is None else Answer(seconds, *_checked(orders, observation))
        except (Exception, SystemExit) as error:
            if self._strict:
                error.add_note(f"in the control step at {observation.time} s")
                raise
            if seconds is None:
                return Answer(time.perf_counter() - began, cause=_one_line(f"{type(error).__name__}: {error}"))
            return Answer(seconds, cause=_one_line(f"orders refused: {error}"))

    def give(self, answer: Answer) -> None:
        """Put checked orders in force."""
        if answer.orders is None:
            return
        first, traffic, layout = self._day.runs.start, self._traffic, answer.layout
        old, new = self._orders, replace(answer.orders, prediction=None, account=None)
        self._orders = new
        if new.broken != old.broken:
            traffic.break_transfers((feeder - first, run - first) for feeder, run in new.broken)
        if layout is None or not answer.amendments:
            return
        turned = layout.pairs.ahead[layout.swapped(old) != layout.swapped(new)]
        moved = np.flatnonzero(layout.present(old) != layout.present(new))
        resources = np.unique(layout.uses.resource[np.append(turned, moved)])
        traffic.reorder(layout.queues(old, resources), layout.queues(new, resources))
        if layout.options:
            traffic.occupation.reroute(layout.routes_taken(old).serial, layout.routes_taken(new).serial)
            vehicles = {taker - first: giver - first for taker, giver in (new.vehicles or {}).items()}
            traffic.cancel((run - first for run in new.cancelled or ()), vehicles)
            traffic.wake_all()


def _checked(answer: Orders, observation: Observation) -> tuple[Orders, list[Amendment], Layout | None]:
    """Orders that are complete, safe and fit for the log, and how they differ from those in force."""
    orders, plain = complete_orders(answer, observation), observation.network.rules.plain
    orders = replace(
        orders,
        broken=_open_transfers(orders.broken, observation),
        prediction=None if orders.prediction is None else _whole_seconds(orders.prediction, len(observation.runs)),
        account=None if orders.account is None else _plain(orders.account),
    )
    in_force = replace(observation.orders, broken=_open_transfers(observation.orders.broken, observation))
    if plain and orders.broken == in_force.broken and np.array_equal(orders.sequence, in_force.sequence):
        return orders, [], None
    window = shared_window(observation)
    if not plain:
        orders = safe_orders(window, orders, stays_given=answer.stays is not None)
    amendments = amendments_between(window.layout, in_force, orders)
    if plain and amendments:
        window.check(orders)
    return orders, amendments, window.layout


def _open_transfers(broken: frozenset[tuple[int, int]], observation: Observation) -> frozenset[tuple[int, int]]:
    """Without those that are settled: the train has left, or its feeder came so long ago that it is not observed."""
    runs = observation.runs
    for feeder, run in broken:
        if max(feeder, run) >= runs.stop or min(feeder, run) < observation.simulated.start:
            raise InputError(f"the transfer from run {feeder} to run {run} is not among those observed")
    observed = (pair for pair in broken if min(pair) >= runs.start)
    return frozenset(pair for pair in observed if observation.departure[pair[1] - runs.start] == NOT_YET)


def _whole_seconds(prediction: Any, runs: int) -> Any:
    times = np.asarray(prediction, dtype=float)
    if times.shape != (2, runs) or not (np.abs(times) < 2**52).all():
        raise InputError(f"a prediction needs a departure and an arrival for each of the {runs} observed runs")
    return tuple(np.rint(times).astype(np.int64))


def _plain(account: Account) -> Account:
    """A copy in plain types. A wrong one that showed only when the log is built would cost the whole run."""
    if not isinstance(account, Account):
        raise InputError(f"the account of orders must be an Account or None, not {type(account).__name__}")
    if account.status not in PLANNED:
        raise InputError(f"the controller found no plan (status {account.status})")
    plain: dict[str, Any] = {name: int(np.int64(getattr(account, name))) for name in COUNTS}
    phases = {_one_line(str(phase)): float(seconds) for phase, seconds in account.phase_seconds.items()}
    plain |= {name: float(getattr(account, name)) for name in ("cost", "bound", "later_cost")}
    return replace(account, phase_seconds=phases, **plain)


def _one_line(text: str) -> str:
    """A short line that any file and terminal can hold."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:1000]).strip().removesuffix(":")
