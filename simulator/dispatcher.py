"""Between the controller and the trains: it asks for orders, refuses unsafe ones, and passes on what changed."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.control import NOT_YET, Account, Controller, Observation, Orders
from railmpc.models.errors import InputError
from railmpc.models.window import complete_orders, window_of
from railmpc.simulator.traffic import Traffic

PLANNED = ("optimal", "feasible")


class Amendment(NamedTuple):
    """One difference from the orders in force, as `order_kind`, `order_first` and `order_second` in the log."""

    kind: str
    first: int
    second: int


@dataclass(frozen=True)
class Answer:
    """What came of asking the controller. With no `orders`, those in force stay."""

    seconds: float
    orders: Orders | None = None
    account: Account | None = None
    cause: str = ""  # of a fallback
    amendments: list[Amendment] = field(default_factory=list)
    queues: dict[int, list[int]] = field(default_factory=dict)  # the new order at each place where it changed


class Dispatcher:
    """Keeps the orders in force. Runs beyond them follow in timetable order, so they are always complete."""

    def __init__(self, traffic: Traffic, controller: Controller, strict: bool) -> None:
        self._traffic, self._day, self._controller, self._strict = traffic, traffic.day, controller, strict
        self._sequence = np.empty(0, np.int64)
        self._covered = 0
        self._broken: frozenset[tuple[int, int]] = frozenset()
        self._places = {"track": self._day.network.runs.track[self._day.row], "junction": self._day.junction}

    def in_force(self, stop: int) -> Orders:
        """The orders for those of the day's first `stop` runs that have not left."""
        first, departure = self._day.runs.start, self._traffic.departure
        sequence = np.append(self._sequence, first + np.arange(self._covered, stop))
        self._sequence, self._covered = sequence[departure[sequence - first] == NOT_YET], stop
        self._broken = frozenset(pair for pair in self._broken if departure[pair[1] - first] == NOT_YET)
        return Orders(self._sequence, self._broken)

    def ask(self, observation: Observation) -> Answer:
        """The controller's orders if they are safe, or else the cause of the fallback."""
        began, seconds = time.perf_counter(), None
        try:
            orders = self._controller.decide(observation)
            seconds = time.perf_counter() - began
            return Answer(seconds) if orders is None else self._checked(orders, observation, seconds)
        except (Exception, SystemExit) as error:
            if self._strict:
                error.add_note(f"in the control step at {observation.time} s")
                raise
            if seconds is None:
                return Answer(time.perf_counter() - began, cause=_in_words(f"{type(error).__name__}: {error}"))
            return Answer(seconds, cause=_in_words(f"orders refused: {error}"))

    def give(self, answer: Answer) -> None:
        """Put checked orders in force."""
        if answer.orders is None:
            return
        self._sequence = np.asarray(answer.orders.sequence)
        for place, runs in answer.queues.items():
            self._traffic.reorder(place, runs)
        if answer.orders.broken != self._broken:
            self._broken, first = answer.orders.broken, self._day.runs.start
            self._traffic.break_transfers((feeder - first, run - first) for feeder, run in self._broken)

    def _checked(self, orders: Orders, observation: Observation, seconds: float) -> Answer:
        orders = _sound(complete_orders(orders, observation), observation)
        answer = Answer(seconds, orders, orders.account)
        if not np.array_equal(orders.sequence, self._sequence):
            for kind in self._places:
                self._note_swaps(kind, np.asarray(orders.sequence), observation.runs, answer)
        answer.amendments.extend(Amendment("break", *pair) for pair in sorted(orders.broken - self._broken))
        # A transfer whose feeder is no longer observed has been met, so nobody decided to keep it.
        kept = sorted(pair for pair in self._broken - orders.broken if pair[0] in observation.runs)
        answer.amendments.extend(Amendment("keep", *pair) for pair in kept)
        if answer.amendments:
            window_of(observation).check(orders)
        return answer

    def _note_swaps(self, kind: str, sequence: Ints, observed: range, answer: Answer) -> None:
        """Find the pairs on one track, or at one junction, whose order differs from that in force."""
        first = self._day.runs.start
        rank = np.empty(len(observed), np.int64)
        rank[sequence - observed.start] = np.arange(len(sequence))
        place = self._places[kind][self._sequence - first]
        by_place = np.argsort(place, kind="stable")
        place, old = place[by_place], self._sequence[by_place]
        new_rank = rank[old - observed.start]
        out_of_turn = (place[1:] == place[:-1]) & (new_rank[1:] < new_rank[:-1]) & (place[1:] >= 0)
        for changed in dict.fromkeys(place[1:][out_of_turn].tolist()):
            part = slice(*np.searchsorted(place, (changed, changed + 1)))
            serials, ranks = old[part], new_rank[part]
            answer.queues[changed] = (serials[np.argsort(ranks)] - first).tolist()
            for passed, passing in zip(*np.nonzero(ranks[:, None] > ranks), strict=True):
                if passed < passing:
                    answer.amendments.append(Amendment(kind, int(serials[passing]), int(serials[passed])))


def _sound(orders: Orders, observation: Observation) -> Orders:
    """Orders whose account and prediction can be logged, without the broken transfers that no longer matter."""
    runs, account, prediction = observation.runs, orders.account, orders.prediction
    if account is not None:
        account = _in_numbers(account)
        if account.status not in PLANNED:
            raise InputError(f"the controller found no plan (status {account.status})")
    if prediction is not None:
        times = np.asarray(prediction, dtype=float)
        if times.shape != (2, len(runs)) or not (np.abs(times) < 2**52).all():
            raise InputError(f"a prediction needs a departure and an arrival for each of the {len(runs)} observed runs")
        departure, arrival = np.rint(times).astype(np.int64)
        prediction = departure, arrival
    for feeder, run in orders.broken:
        if max(feeder, run) >= runs.stop or min(feeder, run) < observation.simulated.start:
            raise InputError(f"the transfer from run {feeder} to run {run} is not among those observed")
    waiting = (pair for pair in orders.broken if min(pair) >= runs.start)
    broken = frozenset(pair for pair in waiting if observation.departure[pair[1] - runs.start] == NOT_YET)
    return Orders(orders.sequence, broken, prediction, account)


def _in_numbers(account: Account) -> Account:
    """A copy in plain types. A wrong one found only when the log is built would cost the whole run."""
    if not isinstance(account, Account):
        raise InputError(f"the account of orders must be an Account or None, not {type(account).__name__}")
    phases = {_in_words(str(phase)): float(seconds) for phase, seconds in account.phase_seconds.items()}
    plain = {
        name: {int: lambda value: int(np.int64(value)), float: float, str: str}[type(default)](getattr(account, name))
        for name, default in vars(Account()).items()
        if name != "phase_seconds"
    }
    return replace(account, phase_seconds=phases, **plain)


def _in_words(text: str) -> str:
    """One short line that any file and terminal can hold."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:1000]).strip().removesuffix(":")
