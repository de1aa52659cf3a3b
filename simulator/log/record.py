"""What each control step leaves behind, kept as changes so that a long run stays small."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.railway.control import Account, Observation
from railmpc.simulator.amendments import Amendment, in_words
from railmpc.simulator.dispatcher import Answer
from railmpc.simulator.realisation import Realisation
from railmpc.simulator.step import LateTrain, Step

_NO_PREDICTION = np.empty((3, 0), np.int64)


class Entry(NamedTuple):
    """One step of the log."""

    time: int
    account: Account
    seconds: float
    cause: str
    total_delay: int
    amendments: Sequence[Amendment]
    prediction: Ints  # rows: serial, departure, arrival; a column for each run whose prediction changed


class Record:
    """The steps so far. Each is added in one piece, so an interrupt leaves none half written."""

    def __init__(self, day: Realisation) -> None:
        self._day = day
        self._expected = np.array(day.scheduled)
        self.entries: list[Entry] = []

    def add(self, observation: Observation, answer: Answer, delays: Ints) -> None:
        """Note a step. `delays` are those of the late trains."""
        account = (answer.orders and answer.orders.account) or Account(max_delay=int(delays.max(initial=0)))
        if answer.cause:
            account = replace(account, status="fallback")
        news = _NO_PREDICTION
        if answer.orders is not None and answer.orders.prediction is not None:
            news = self._news(observation.runs, np.array(answer.orders.prediction))
        self.entries.append(
            Entry(observation.time, account, answer.seconds, answer.cause, int(delays.sum()), answer.amendments, news)
        )

    def last_step(self, departed: int, late: tuple[LateTrain, ...], observation: Observation) -> Step:
        """The newest entry, for an observer."""
        day, entry = self._day, self.entries[-1]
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
            changes=in_words(entry.amendments),
            incidents=tuple(
                incident for incident, _ in day.incidents if incident.start_s <= entry.time < incident.end_s
            ),
            observation=observation,
        )

    def _news(self, observed: range, prediction: Ints) -> Ints:
        first = observed.start - self._day.runs.start
        expected = self._expected[:, first : first + len(observed)]
        changed = np.flatnonzero((expected != prediction).any(axis=0))
        expected[:] = prediction
        return np.vstack((observed.start + changed, prediction[:, changed]))
