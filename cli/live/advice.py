"""Advice that follows a state, on one screen. The orders come first, since a dispatcher must see all of them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rich.console import Console, ConsoleOptions
from rich.live import Live
from rich.text import Text

from railmpc.cli.console import console, count, on_screen
from railmpc.cli.live.screen import incident_words, order_lines, railway_lines, section, train_lines
from railmpc.cli.live.text import GAP, fitted, line, padded, side_by_side
from railmpc.models.clock import clock, minutes
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.passengers.prices import cost_unit
from railmpc.models.railway.names import station_names
from railmpc.simulator.step import LateTrain, Step

if TYPE_CHECKING:
    from railmpc.studies.advice.advice import Advice
    from railmpc.studies.advice.following import Reading

_LEAST_FOR_TRAINS = 4  # lines


class AdviceMonitor:
    """Draws each reading, if it is `live`: that needs a terminal."""

    def __init__(self, live: bool) -> None:
        self.live = live and on_screen() and sys.stdout.isatty()
        self._screen = Live(console=console(stderr=True), auto_refresh=False, vertical_overflow="crop")

    def __enter__(self) -> AdviceMonitor:
        return self

    def __exit__(self, *exception: object) -> None:
        self._screen.stop()

    def show(self, reading: Reading) -> None:
        """Draw a reading that has advice."""
        if not self._screen.is_started:
            self._screen.start()
            self._screen.console.show_cursor()
        self._screen.update(AdviceScreen(reading), refresh=True)


@dataclass(frozen=True)
class AdviceScreen:
    """A rich renderable. The orders take the lines that they need. The railway and the late trains get the rest."""

    reading: Reading

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        advice, width, plain, height = self.reading.advice, options.max_width, options.ascii_only, console.height - 1
        assert advice is not None and advice.orders.account is not None
        title = f"  Advice for {advice.state.network.name}: {advice.orders.account.status}"
        lines = [Text.assemble((clock(advice.state.now), "bold cyan"), line(title, "bold"))]
        if self.reading.problem:
            lines = [line(kept_words(self.reading), "bold red")]
        lines += [line(text) for text in cost_lines(advice)]
        lines += _orders(advice, width, height - len(lines) - _LEAST_FOR_TRAINS, plain)
        step, half = _as_step(advice), (width - GAP) // 2
        railway = railway_lines(step, width, height - len(lines) - _LEAST_FOR_TRAINS, plain)
        lines += railway if len(lines) + len(railway) + _LEAST_FOR_TRAINS <= height else []
        rows = max(1, height - len(lines) - 1)
        names = station_names(advice.state.network)
        late = [
            LateTrain(train.train + "?" * train.guess, names[train.times[0].station], train.delay_s, False)
            for train in advice.affected[: 2 * rows]
        ]
        heading = f"{count(len(step.late), 'train')} affected" + "; ? marks a guess" * any(
            one.guess for one in advice.affected
        )
        left, right = late[: (len(late) + 1) // 2], late[(len(late) + 1) // 2 :]
        trains = (
            side_by_side(train_lines(left, half), padded(train_lines(right, half) * bool(right), len(left)), half)
            if late
            else []
        )
        lines += section(heading, trains or [line(on_time_words(advice))], width, plain)
        for text in padded(lines, height):
            yield fitted(text, width)


def cost_lines(advice: Advice) -> Iterator[str]:
    """The incidents, and what the advice comes to."""
    account, (uncontrolled, uncontrolled_later) = advice.orders.account, advice.uncontrolled
    assert account is not None
    for incident in advice.incidents:
        planned = f"{incident} from {clock(incident.start_s)} until {clock(incident.announced_end_s)}"
        yield planned if incident.start_s > advice.state.now else incident_words(incident)
    cost = cost_words(advice)
    yield f"Delay still to come: {cost(account.cost)}, against {cost(uncontrolled)} without orders"
    if account.later_cost or uncontrolled_later:
        yield f"Beyond the horizon: {cost(account.later_cost)} more, against {cost(uncontrolled_later)}"
    if advice.own_orders_cost is not None:
        yield f"Your own orders add {cost(advice.own_orders_cost)} to the best plan"


def cost_words(advice: Advice) -> Callable[[float], str]:
    """What writes a cost in the advice's unit: the minutes of trains, or of passengers."""
    unit = cost_unit(advice.state.network)
    return lambda seconds: minutes(seconds).replace("min", unit)


def on_time_words(advice: Advice) -> str:
    """What to say if no train is affected. A report that was left out, or is about a later time, may hide a delay."""
    if not advice.state.whole:
        return "No delay is known, but reports are missing: see the warnings."
    if advice.is_late_beyond_horizon():
        return "No train is late within the horizon, but one is reported late after it: see further with --horizon."
    return "Every train is expected on time."


def kept_words(reading: Reading) -> str:
    """Why there is no new advice, and how old the last one is."""
    if reading.advice is None:
        return f"No advice yet: {reading.problem}"
    age = f"{reading.age_s:.0f} s" if reading.age_s < 120 else minutes(reading.age_s)
    return f"The advice of {clock(reading.advice.state.now)} stays, {age} old: {reading.problem}"


def _orders(advice: Advice, width: int, height: int, plain: bool) -> list[Text]:
    """By the time at which each is needed. A mark shows what the last advice did not have."""
    shown = advice.instructions[: max(1, height - 1)]
    if not shown:
        return section("Orders", [Text("None are needed: the trains keep their turn", "dim")], width, plain)
    texts = order_lines([one.instruction for one in shown], width - 1)
    marked = [
        Text.assemble(("*" if one.new else " ", "bold yellow"), text) for one, text in zip(shown, texts, strict=True)
    ]
    part = f" (the next {len(shown)} of {len(advice.instructions)})" * (len(shown) < len(advice.instructions))
    return section(f"Orders{part}", marked, width, plain, Text("* new", "dim"))


def _as_step(advice: Advice) -> Step:
    window, runs = advice.window, advice.state.network.runs
    seen = replace(window.observation, orders=advice.orders)
    late = tuple(
        LateTrain(train, runs.place_of(run_of(one.event)) if is_arrival(one.event) else one.station, delay_s, False)
        for train, one, delay_s in ((train.train, train.times[0], train.delay_s) for train in advice.affected)
    )
    assert advice.orders.account is not None
    departed, total = int(window.past[: len(advice.expected) : 2].sum()), sum(train.delay_s for train in late)
    span = int(window.scheduled[0]), int(window.scheduled[len(advice.expected) - 2])
    in_force = tuple(one for one in advice.incidents if one.start_s <= seen.time)
    account = advice.orders.account
    return Step(
        seen.time, *span, departed, len(window.runs), late, total, account, advice.seconds, "", (), in_force, seen
    )
