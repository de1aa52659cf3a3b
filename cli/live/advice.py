"""Advice that follows a feed, in the live monitor."""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import TYPE_CHECKING

from rich.live import Live

from railmpc.cli.console import console, on_screen
from railmpc.cli.live.history import History
from railmpc.cli.live.screen import Screen
from railmpc.models.clock import clock, minutes
from railmpc.simulator.instructions import Instruction
from railmpc.simulator.step import LateTrain, Step
from railmpc.studies.advice.new_times import affected_trains, most_delay

if TYPE_CHECKING:
    from railmpc.studies.advice.advising import Advice
    from railmpc.studies.advice.following import Reading


class AdviceMonitor:
    """Draws each reading, if it is `live`: that needs a terminal."""

    def __init__(self, live: bool) -> None:
        self.live = live and on_screen() and sys.stdout.isatty()
        self._history = History()
        self._screen = Live(console=console(stderr=True), auto_refresh=False, vertical_overflow="crop")

    def __enter__(self) -> AdviceMonitor:
        return self

    def __exit__(self, *exception: object) -> None:
        self._screen.stop()

    def show(self, reading: Reading) -> None:
        """The orders are those of this advice alone, each at the time for which it is needed."""
        advice, age_s, problem = reading
        assert advice is not None
        step = replace(_as_step(advice), cause=problem)
        if not problem:
            self._history.add(step)
        if not self._screen.is_started:
            self._screen.start()
            self._screen.console.show_cursor()
        orders = [Instruction(one.time, one.station, str(one.change), "", one.event, ()) for one in advice.instructions]
        title = f"{_age(age_s).upper()} OLD: advice" if problem else "Advice"
        history = replace(self._history, trend=list(self._history.trend), orders=orders)
        self._screen.update(Screen(f"{title} for {advice.state.network.name}", step, history), refresh=True)


def kept_words(reading: Reading) -> str:
    """Why there is no new advice, and how old the last one is."""
    if reading.advice is None:
        return f"No advice yet: {reading.problem}"
    return f"The advice of {clock(reading.advice.state.now)} stays, {_age(reading.age_s)} old: {reading.problem}"


def _age(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else minutes(seconds)


def _as_step(advice: Advice) -> Step:
    window, seen = advice.window, replace(advice.window.layout.observation, orders=advice.orders)
    late = tuple(
        LateTrain(train, times[0].station, most_delay(times), False) for train, times in affected_trains(advice)
    )
    assert advice.orders.account is not None
    departed, total = int(window.past[: len(advice.expected) : 2].sum()), sum(train.delay_s for train in late)
    span = int(window.scheduled[0]), int(window.scheduled[len(advice.expected) - 2])
    return Step(
        seen.time,
        *span,
        departed,
        len(window.runs),
        late,
        total,
        advice.orders.account,
        advice.seconds,
        "",
        (),
        (),
        seen,
    )
