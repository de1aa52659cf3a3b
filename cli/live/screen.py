"""The monitor's picture of one control step. It needs a terminal of 80 by 24, and fills a larger one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from railmpc.cli.console import count, duration
from railmpc.cli.live.history import History
from railmpc.cli.live.passengers import passenger_panel
from railmpc.cli.live.strips import ASCII, UNICODE, strips
from railmpc.cli.live.text import GAP, delay_style, fitted, line, padded, shortened, side_by_side
from railmpc.models.clock import clock, minutes
from railmpc.models.passengers.prices import cost_unit

if TYPE_CHECKING:
    from railmpc.models.railway.incidents import Incident
    from railmpc.models.railway.network import Network
    from railmpc.simulator.instructions import Instruction
    from railmpc.simulator.step import LateTrain, Step

_PANEL = 5  # the lines of each of the two panels on the control step
_TALL = 16  # from so many lines on, the list of trains has those panels beside it, and not under it
_INCIDENTS = 3
_STATUS_STYLES = {"optimal": "green", "feasible": "yellow", "fallback": "bold red"}


@dataclass(frozen=True)
class Screen:
    """A rich renderable. `history` includes the step."""

    title: str
    step: Step
    history: History

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        width, plain = options.max_width, options.ascii_only
        height = console.height - 2  # without the header, and the cursor's line
        alerts = self._alerts(width, plain)
        if panel := passenger_panel(self.step, rows := height // 11):
            alerts += section(panel[0], padded(panel[1], rows), width, plain)
        room = height - len(alerts)
        # The trains and the orders say what they need, within their shares. The railway gets the rest.
        orders = min(1 + max(len(self.history.orders), 3), room // 4)
        delays = max(min(1 + self.history.most_late, room // 2), _TALL if room >= 2 * _TALL else 12)
        lines = railway_lines(self.step, width, room - orders - delays, plain)
        if len(lines) > room - _PANEL - 6:
            lines = []
        spare = room - orders - delays - len(lines)
        delays += min(spare, max(spare // 3, 1 + self.history.most_late - delays))
        lines += self._delays(width, max(delays, _PANEL + 3), plain) + alerts
        orders = height - len(lines) - 1
        lines += section("Newest orders", order_lines(self.history.orders[:orders], width), width, plain)
        yield self._header()
        for text in padded(lines, height):
            yield fitted(text, width)

    def _header(self) -> Table:
        step, history = self.step, self.history
        title = Text.assemble((clock(step.time), "bold cyan"), "  ", line(self.title, "bold"))
        progress = Text(f"{step.departed:,} of {step.runs:,} runs")
        if cancelled := history.cancelled.union((step.observation and step.observation.orders.cancelled) or ()):
            progress.append(f", {len(cancelled):,} cancelled", "red")
        if history.fallbacks:
            progress.append(f", {count(history.fallbacks, 'fallback')}", "red")
        header = Table.grid(padding=(0, GAP), expand=True)
        header.add_column(ratio=1, no_wrap=True)
        header.add_column(width=14)
        header.add_column(no_wrap=True)
        header.add_row(title, ProgressBar(step.runs, step.departed, complete_style="cyan"), progress)
        return header

    def _delays(self, width: int, height: int, plain: bool) -> list[Text]:
        """The late trains, the chart of their total, and the two panels on the control step."""
        step, half, tall = self.step, (width - GAP) // 2, height >= _TALL
        outcome = section("Control step", _outcome(step), half, plain)
        method = section("How it was found", _method(step), half, plain)
        rows = height - 1 - _PANEL * (not tall)
        late = [row._replace(place=self._spelt_out(row.place)) for row in step.late[:rows]]
        shown = f" ({rows} of {len(step.late):,})" * (len(step.late) > rows)
        trains = section(f"Most delayed trains{shown}", padded(train_lines(late, half), rows), half, plain)
        bars = _chart(self.history.trend, step, half, rows - 2 * _PANEL * tall, "    #####" if plain else " ▁▂▃▄▅▆▇█")
        chart = section(f"Total delay {minutes(step.total_delay)}, {count(len(step.late), 'train')}", bars, half, plain)
        if tall:
            return side_by_side(trains, chart + outcome + method, half)
        return side_by_side(trains + outcome, chart + method, half)

    def _spelt_out(self, place: str) -> str:
        """A place with the names of its stations, where their codes are numbers that tell a reader nothing."""
        names = _names_of_numbers(self.step.observation.network) if self.step.observation else {}
        return "–".join(names.get(code, code) for code in place.split("–"))

    def _alerts(self, width: int, plain: bool) -> list[Text]:
        lines = [line(f"The orders in force stay: {self.step.cause}", "red")] if self.step.cause else []
        if self.step.incidents:
            lines += section("Incidents", _incidents(self.step.incidents), width, plain)
        return lines


def railway_lines(step: Step, width: int, height: int, plain: bool) -> list[Text]:
    """The routes that fit into so many lines, with the trains on them."""
    drawn = strips(step, width, height, ASCII if plain else UNICODE)
    return [text for strip in drawn for text in section(strip.heading, strip.lines, width, plain, strip.key)]


def tier_words(tier_s: float) -> str:
    """A step's tier, as in `15 min` or `none`."""
    return minutes(tier_s) if tier_s else "none"


def incident_words(incident: Incident) -> str:
    """An incident as the controller knows it: with its announced end, not its true one."""
    return f"{incident} since {clock(incident.start_s)}, announced until {clock(incident.announced_end_s)}"


@lru_cache(maxsize=1)
def _names_of_numbers(network: Network) -> dict[str, str]:
    return {row.station: row.name for row in network.stations if row.name and re.search(r"\d", row.station)}


def section(heading: str, body: Sequence[Text], width: int, plain: bool, key: Text | None = None) -> list[Text]:
    """Some lines under a heading with a rule, at whose end the `key` stands."""
    ending = Text.assemble(" ", key) if key else Text()
    title = line(heading, "bold")
    title.truncate(max(20, width - ending.cell_len - 2), overflow="ellipsis")
    rule = ("-" if plain else "─") * (width - title.cell_len - ending.cell_len - 1)
    return [Text.assemble(title, " ", (rule, "dim"), ending), *body]


def train_lines(late: Sequence[LateTrain], width: int) -> list[Text]:
    """A train's name comes before its place, which gets what room is left."""
    room = width - len(" 100.0 min")
    places = min(max((cell_len(row.place) + 7 * row.standing for row in late), default=0), room * 2 // 5)
    names = shortened((row.train for row in late), room - places - 1)
    longest = max(map(cell_len, names.values()), default=0)
    lines = [
        Text.assemble(
            fitted(Text(names[row.train]), longest),
            " ",
            fitted(line(row.place, "dim"), room - longest - 1 - 7 * row.standing),
            (" stands" * row.standing, "red"),
            (f"{row.delay_s / 60:6.1f} min", delay_style(row.delay_s)),
        )
        for row in late
    ]
    return lines or [Text("All on time", "green")]


def order_lines(orders: Sequence[Instruction], width: int) -> list[Text]:
    """Each in the words that `advise` has too. Only where a line is too long are its names cut."""
    trains = (name for one in orders for change in one.changes for name in (change.text.first, change.text.second))
    names, lines = shortened((*trains, *(one.station for one in orders)), width // 5), []
    for one in orders:
        time, words = str(one).split(" ", 1)
        for name in sorted(names, key=len, reverse=True) if cell_len(words) + 6 > width else ():
            words = words.replace(name, names[name])
        lines.append(Text.assemble((f"{time:>5} ", "dim"), line(words)))
    return lines or [Text("None yet: the timetable's order holds", "dim")]


def _chart(trend: Sequence[tuple[int, int]], step: Step, width: int, lines_high: int, blocks: str) -> list[Text]:
    """Total delay in minutes over the whole run, as bars that rise by eighths of a line."""
    time, delay_s = np.array(trend).T
    top = max(1, math.ceil(delay_s.max() / 60))
    margin, height = len(str(top)) + 1, lines_high - 1
    columns, end_s = max(1, width - margin), max(step.end_s, step.time + 1)
    column = (time - step.start_s) * columns // (end_s - step.start_s)
    bars = np.zeros(columns)
    np.maximum.at(bars, column, delay_s)
    # Where there are fewer steps than columns, a step's bar lasts until the next step.
    bars = bars[column[np.maximum(np.searchsorted(column, np.arange(column[-1] + 1), "right") - 1, 0)]]
    eighths = np.ceil(bars / (top * 60) * height * 8).astype(int)
    labels = {height - 1: top, 0: 0}
    lines = [
        Text.assemble(
            (f"{labels.get(level, ''):>{margin - 1}} ", "dim"),
            ("".join(blocks[part] for part in np.clip(eighths - 8 * level, 0, 8)), "cyan"),
        )
        for level in reversed(range(height))
    ]
    start, end = clock(step.start_s), clock(end_s // 60 * 60)
    return [*lines, Text(" " * margin + start + end.rjust(columns - len(start)), "dim")]


def _outcome(step: Step) -> list[Text]:
    account = step.account
    status = Text.assemble((account.status, _STATUS_STYLES.get(account.status, "")), f" in {duration(step.seconds)}")
    cost, bound = (f"{value / 60:,.1f}" if math.isfinite(value) else "-" for value in (account.cost, account.bound))
    unit = cost_unit(step.observation.network) if step.observation else "min"
    return [
        _fact("Status", status),
        _fact("Observed max delay", minutes(account.max_delay)),
        _fact("Tier", tier_words(account.tier)),
        _fact("Cost / bound", f"{cost} / {bound} {unit}"),
    ]


def _method(step: Step) -> list[Text]:
    account = step.account
    if not account.phase_seconds:
        return padded([Text("The controller gives no account", "dim")], 4)
    phases = [f"{phase} {duration(seconds)}" for phase, seconds in account.phase_seconds.items()]
    middle = (len(phases) + 1) // 2
    return [
        Text(f"{count(account.active_decisions, 'active decision')}, {count(account.rows, 'MILP row')}"),
        Text(f"Groups: {account.presolve_groups} by search, {account.solver_groups} by OR-Tools"),
        line("Time:   " + ", ".join(phases[:middle])),
        line("        " + ", ".join(phases[middle:])),
    ]


def _incidents(incidents: Sequence[Incident]) -> list[Text]:
    words = [incident_words(incident) for incident in incidents]
    if len(words) > _INCIDENTS:
        words[_INCIDENTS - 1 :] = [f"and {len(words) - _INCIDENTS + 1} more"]
    return [line(text, "yellow") for text in words]


def _fact(name: str, value: str | Text) -> Text:
    return Text.assemble((f"{name:19}", "dim"), value)
