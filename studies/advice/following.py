"""Following a state that changes. Whatever goes wrong with one reading, the last advice stays."""

from __future__ import annotations

from collections.abc import Iterator
from time import monotonic, sleep, time
from typing import NamedTuple

from railmpc.models.clock import minutes
from railmpc.models.errors import InputError, NoPlanError
from railmpc.studies.advice import sources
from railmpc.studies.advice.advice import Advice
from railmpc.studies.advice.advising import Adviser
from railmpc.studies.advice.state import State

STALE_S = 300


class Reading(NamedTuple):
    """The newest advice, if there has been any, and how long ago its state was read."""

    advice: Advice | None
    age_s: float
    problem: str  # with this reading, or empty if the advice is new


def follow(adviser: Adviser, source: str, every_s: float, now_s: int | None) -> Iterator[Reading]:
    """Read the state every so many seconds, for ever. A given `now_s` moves on with the clock.

    Each advice starts from the orders of the one before.
    """
    began = read_at = monotonic()
    advice: Advice | None = None
    while True:
        asked_at, problem = monotonic(), ""
        try:
            state = adviser.read(source, None if now_s is None else now_s + int(asked_at - began))
            _require_news(state, advice.state if advice else None, sources.name_of(source))
            advice, read_at = adviser.advise(state, advice), asked_at
        except (InputError, NoPlanError) as error:
            problem = str(error).partition("\n")[0]
        yield Reading(advice, monotonic() - read_at, problem)
        sleep(max(0.0, asked_at + every_s - monotonic()))


def _require_news(state: State, last: State | None, name: str) -> None:
    """A feed that has lost its trips or stopped its clock would otherwise pass for a railway that runs on time."""
    if state.date is None:
        return
    if not state.matched:
        raise InputError(f"{name} is empty: it has no trip updates")
    if state.timestamp and last and last.timestamp and state.timestamp <= last.timestamp:
        raise InputError(f"{name} is stale: it is no newer than the last reading")
    if state.timestamp and time() - state.timestamp > STALE_S:
        state.warnings.append(f"{name} is more than {minutes(STALE_S)} behind this computer's clock")
