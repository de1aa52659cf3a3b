"""What each control step leaves behind, kept as changes so that a long run stays small."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.railway.control import Account, Observation
from railmpc.simulator.changed_decisions import ChangedDecision, in_words
from railmpc.simulator.dispatcher import Accepted
from railmpc.simulator.instructions import Instruction, OrderBook
from railmpc.simulator.realisation import Realisation
from railmpc.simulator.step import LateTrain, Step

_NO_PREDICTION = np.empty((3, 0), np.int64)


class Entry(NamedTuple):
    """The result of a step, as the log keeps it. An observer gets the same in words, as a `Step`."""

    time: int
    account: Account
    seconds: float
    cause: str
    total_delay: int
    changes: Sequence[ChangedDecision]
    dropped: Sequence[ChangedDecision]
    instructions: Sequence[Instruction]
    prediction: Ints  # rows: serial, departure, arrival; a column for each run whose prediction changed


class Record:
    """The steps so far. Each is added in one piece, so an interrupt leaves none half written."""

    def __init__(self, day: Realisation) -> None:
        self._day = day
        self._expected = np.array(day.scheduled)
        self._book = OrderBook()
        self.entries: list[Entry] = []

    def add(self, observation: Observation, accepted: Accepted, seconds: float, cause: str, delays: Ints) -> None:
        """Note a step, with the `cause` of a fallback. `delays` are those of the late trains."""
        orders, changes, dropped = accepted.orders, accepted.changes, accepted.dropped
        account = (orders and orders.account) or Account(max_delay=int(delays.max(initial=0)))
        if cause:
            account = replace(account, status="fallback")
        news = _NO_PREDICTION
        if orders is not None and orders.prediction is not None:
            news = self._news(observation.runs, np.array(orders.prediction))
        total_delay = int(delays.sum())
        told = []
        if orders is not None and accepted.window is not None and accepted.expected is not None:
            told = self._book.enter(accepted.window, changes, orders, accepted.expected)
        self.entries.append(Entry(observation.time, account, seconds, cause, total_delay, changes, dropped, told, news))

    def fork(self) -> Record:
        """A copy that goes on by itself."""
        twin = copy(self)
        twin.entries, twin._expected, twin._book = self.entries.copy(), self._expected.copy(), self._book.fork()
        return twin

    def last_step(self, departed: int, late: tuple[LateTrain, ...], observation: Observation) -> Step:
        """The newest entry, for an observer."""
        day, entry = self._day, self.entries[-1]
        known = (incident for incident, _ in day.incidents if incident.is_known_at(entry.time))
        return Step(
            time=entry.time,
            start_s=day.start_s,
            end_s=day.end_s,
            departed=departed,
            runs=len(day.runs),
            late=late,
            total_delay=entry.total_delay,
            account=entry.account,
            seconds=entry.seconds,
            cause=entry.cause,
            changes=in_words(entry.changes),
            incidents=tuple(incident for incident in known if incident.lasts_at(entry.time)),
            observation=observation,
            instructions=tuple(entry.instructions),
        )

    def _news(self, observed: range, prediction: Ints) -> Ints:
        first = observed.start - self._day.runs.start
        expected = self._expected[:, first : first + len(observed)]
        changed = np.flatnonzero((expected != prediction).any(axis=0))
        expected[:] = prediction
        return np.vstack((observed.start + changed, prediction[:, changed]))
