"""The dispatcher's own decisions: the table that has them, and what each one asks of a window's problem."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from railmpc.models.clock import clock
from railmpc.models.diagnostics import Faults, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import one_of, text
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.tables import Column, needed, read_rows
from railmpc.models.graph.problem import UNBOUNDED, Problem
from railmpc.models.graph.safe_orders import Deadlock, safe_choice
from railmpc.models.graph.window import Window, shared_window
from railmpc.models.numbering import decision_of, run_of, side_of
from railmpc.models.railway.names import number_of, station_code
from railmpc.models.railway.rules import DecisionKind, in_turn
from railmpc.studies.advice.excerpt import original_events
from railmpc.studies.advice.state import State, due, journeys_by_train
from railmpc.studies.advice.state_table import WHICH_COLUMNS, call_events, meant, on_service_day

_NEEDS = {
    "before": "another train",
    "hold": "a time",
    "platform": "a platform",
    "wait": "the feeder",
    "no-wait": "the feeder",
}
_COLUMNS = (
    needed("train", text),
    needed("station", text),
    needed("order", one_of(*_NEEDS, "cancel", "run")),
    Column("value", text, default=""),
    *WHICH_COLUMNS,
)


class OwnOrder(NamedTuple):
    """A row of the table. It is about one of `events`, in any cycle if `cycle` is `None`."""

    row: int
    train: str
    station: str
    order: str
    value: str
    events: list[int]
    cycle: int | None
    until: int = 0  # of a hold

    @property
    def words(self) -> tuple[str, ...]:
        """What the row says, which stays the same when other rows are added or removed."""
        return self.train, self.station, self.order, self.value


def read_own_orders(path: str | os.PathLike[str], state: State, earlier: Iterable[OwnOrder] = ()) -> list[OwnOrder]:
    """The rows of an orders table, checked against the timetable.

    A row that was read `earlier` still means the same train, and not its namesake of the next cycle.
    """
    cycles = {order.words: order.cycle for order in earlier}
    network, faults, orders = state.network, Faults(str(path)), []
    runs, journeys = network.runs, journeys_by_train(network.runs)
    for row in (row for row in read_rows(Path(path), _COLUMNS, faults, "orders") if row.sound):
        train, station, order, value, cycle, call = row.values
        try:
            if bool(value) != (order in _NEEDS):
                raise InputError(f"{order} needs {_NEEDS.get(order, 'an empty cell')} as its value")
            for name in (train, value) if order in ("before", "wait", "no-wait") else (train,):
                number_of("train", name, runs.trains, network.name)
            events = call_events(network, journeys[train], station, call, False, optional=order == "platform")
            events, until = events or call_events(network, journeys[train], station, call, True), 0
            if order == "hold":
                until = on_service_day(runs, parse_clock(value), events[0], state.now)
                events = [meant(runs, events, cycle, until)]
                cycle = run_of(events[0]) // len(runs)
            elif cycle is not None:
                meant(runs, events, cycle, state.now)  # refuses a cycle where nothing repeats
            orders.append(
                OwnOrder(row.number, train, station_code(network, station), order, value, events, cycle, until)
            )
        except InputError as error:
            faults.add(row.number, str(error))
    faults.raise_any()
    return [order._replace(cycle=cycles.get(order.words)) if order.cycle is None else order for order in orders]


def held_so_far(state: State, orders: Sequence[OwnOrder]) -> State:
    """The state in which no train has left against a hold, unless it is reported to have."""
    state = replace(state, not_before=dict(state.not_before), warnings=list(state.warnings))
    for order in orders:
        if order.order == "hold" and order.until > due(state.network.runs, order.events[0]):
            state.hold(order.events[0], min(order.until, state.now))
    return state


@dataclass
class Demands:
    """What one row asks of a window. Events count from the window's first."""

    order: OwnOrder  # with the cycle that it was taken to mean
    literals: list[int] = field(default_factory=list)
    before: list[tuple[int, int]] = field(default_factory=list)
    holds: dict[int, int] = field(default_factory=dict)


def demands_of(orders: Sequence[OwnOrder], state: State, window: Window, file: str) -> list[Demands]:
    """An order that cannot be kept even on its own is refused. One beyond the horizon waits, with a warning."""
    faults, reader, demands = Faults(file), _InWindow(state, window), []
    for order in orders:
        try:
            demands.append(reader.demands(order))
        except LookupError:
            state.warnings.append(
                f"{file}, row {order.row}: it is not about the time within the horizon, so it is not used"
            )
        except InputError as error:
            faults.add(order.row, str(error))
    faults.raise_any()
    return demands


def keeping(demands: Sequence[Demands], window: Window) -> Problem:
    """The window's problem with these demands, and a choice in force that meets them if one is easily found."""
    times = np.full(2 * len(window.runs), -UNBOUNDED // 2)
    for event, until in (hold for one in demands for hold in one.holds.items()):
        times[event] = max(times[event], until)
    problem = window.not_before(times).problem
    # A steady controller leaves far platforms and tracks alone, which does not bind the dispatcher.
    forced, fixed = problem.forced.copy(), shared_window(window.observation).problem.forced.copy()
    for literal in (literal for one in demands for literal in one.literals):
        if fixed[decision_of(literal)] == 1 - side_of(literal):
            raise InputError("two orders ask for opposite things")
        forced[decision_of(literal)] = fixed[decision_of(literal)] = side_of(literal)
    first, second = np.array([pair for one in demands for pair in one.before], np.int64).reshape(-1, 2).T
    problem = replace(problem, forced=forced).with_arcs(
        first, second, 1 + window.scheduled[first] - window.scheduled[second]
    )
    assert problem.in_force is not None
    try:
        return replace(problem, in_force=safe_choice(replace(window, problem=problem), problem.in_force, forced))
    except Deadlock:
        return problem


class _InWindow:
    """One method for each kind of order. A `LookupError` says that an order is about runs outside the window."""

    def __init__(self, state: State, window: Window) -> None:
        self._state, self._window, self._runs, self._first = state, window, window.network.runs, 2 * window.runs.start
        self._events = original_events(window.network, window.runs)
        self._actual = in_turn(window.observation.departure, window.observation.arrival)

    def demands(self, order: OwnOrder) -> Demands:
        cycle_size = 2 * len(self._state.network.runs)
        own = np.isin(self._events % cycle_size, np.array(order.events) % cycle_size)
        own &= order.cycle is None or self._events // cycle_size == order.cycle
        if (
            not own.any()
            and run_of(order.events[0] % cycle_size + (order.cycle or 0) * cycle_size) in self._state.cancelled
        ):
            if order.order in ("run", "before"):
                raise InputError(f"{order.train} is cancelled from {order.station}")
            return Demands(order)
        methods = {"before": self._before, "hold": self._hold, "platform": self._platform}
        method = methods.get(order.order, self._transfer if "wait" in order.order else self._cancel_or_run)
        event = self._next(np.flatnonzero(own).tolist())
        demands = Demands(order._replace(cycle=int(self._events[event] // cycle_size)))
        method(order, event, demands)
        return demands

    def _before(self, order: OwnOrder, event: int, demands: Demands) -> None:
        """The other train leaves the same station, or comes towards it over a track that the two cannot share."""
        past, times, meeting = self._window.past, self._actual, self._window.rivals(event)
        leaving = [
            other
            for other in range(0, len(times), 2)
            if other != event
            and self._train(other) == order.value
            and (self._station(other) == order.station or other in meeting)
        ]
        if not leaving and not any(
            call.train == order.value and call.station == order.station and call.departure is not None
            for call in self._state.network.calls
        ):
            raise InputError(
                f"{order.value} neither leaves {order.station}, nor needs the track of {order.train} there"
            )
        other = self._next(leaving)
        if past[other] and not (past[event] and times[event] < times[other]):
            raise self._too_late(other)
        if not past[event]:
            demands.before.append((event, other))
            demands.literals += self._made(event, other)

    def _hold(self, order: OwnOrder, event: int, demands: Demands) -> None:
        if self._window.past[event] and order.until > self._state.now:
            raise self._too_late(event)
        demands.holds[event] = order.until

    def _platform(self, order: OwnOrder, event: int, demands: Demands) -> None:
        platforms = self._window.platform_literals(event)
        if order.value in platforms:
            demands.literals += platforms[order.value]
        elif not self._window.past[event]:
            open_to_it = f"only {', '.join(platforms)}" if platforms else "none"
            raise InputError(
                f"{order.train} cannot take platform {quoted(order.value)} of {order.station}: it can take "
                f"{open_to_it}. A change needs a price in platforms.csv, and a stay that has not begun and ends within "
                "the horizon"
            )

    def _transfer(self, order: OwnOrder, event: int, demands: Demands) -> None:
        window, ends = self._window, (order.station, order.value, order.train)
        rows = [row for row in self._state.network.connections if (row.station, row.from_train, row.to_train) == ends]
        if not rows:
            raise InputError(f"{order.value} has no connection to {order.train} at {order.station}")
        if order.order == "no-wait" and any(row.kind == "turn" or row.break_cost_s is None for row in rows):
            raise InputError(
                f"{order.train} must wait for {order.value}: that connection is a turn, or has no break_cost_s"
            )
        transfers = np.flatnonzero(
            (window.kind == DecisionKind.TRANSFER) & (window.second == window.runs[run_of(event)])
        )
        for decision in transfers.tolist():
            feeder = 2 * int(window.first[decision]) + 1 - self._first
            if self._train(feeder) == order.value and not window.past[event]:
                demands.literals.append(2 * decision + (order.order == "no-wait"))
            elif self._train(feeder) == order.value and order.order == "wait" and not window.past[feeder]:
                raise self._too_late(event)

    def _cancel_or_run(self, order: OwnOrder, event: int, demands: Demands) -> None:
        made = self._made(event)
        if order.order == "run":
            demands.literals += made
            return
        if self._window.past[event]:
            raise self._too_late(event)
        if not made:
            raise InputError(
                f"{order.train} cannot be cancelled from {order.station}. That needs a cancel_cost_s, a turn_s there "
                "unless it starts there, and a horizon that reaches to all that its vehicle does next"
            )
        if self._window.network.rules.legs.first[self._window.runs[run_of(event)] % len(self._runs)]:
            raise InputError(f"{order.train} cannot end at {order.station}, which has no turn_s in stations.csv")
        demands.literals.append(made[0] ^ 1)

    def _next(self, events: list[int]) -> int:
        """The first of these events that is still to come, or else the last."""
        return next((event for event in events if not self._window.past[event]), events[-1])

    def _made(self, *events: int) -> list[int]:
        """The literals under which these events happen, for those that need not."""
        literals = (self._window.literal_made(self._window.runs[run_of(event)]) for event in events)
        return [literal for literal in literals if literal is not None]

    def _train(self, event: int) -> str:
        return self._runs.train_of(run_of(self._first + event))

    def _station(self, event: int) -> str:
        return self._runs.station_of(self._first + event)

    def _too_late(self, event: int) -> InputError:
        time, reported = clock(int(self._actual[event])), self._events[event] in self._state.happened
        guess = "" if reported else "; nobody reported that, so if it has not, say so in the state"
        return InputError(f"{self._train(event)} left {self._station(event)} at {time}{guess}")
