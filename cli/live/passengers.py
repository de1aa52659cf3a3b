"""The monitor's lines on passengers: how many are late, and the changes at risk."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from rich.text import Text

from railmpc.cli.console import count
from railmpc.cli.live.text import line
from railmpc.models.clock import clock, minutes
from railmpc.models.graph.window import shared_window
from railmpc.models.passengers.journeys import plan_journeys
from railmpc.models.passengers.outlook import LATE_S, changes_at_risk, late_passengers
from railmpc.models.railway.names import station_names

if TYPE_CHECKING:
    from railmpc.simulator.step import Step


def passenger_panel(step: Step, rows: int) -> tuple[str, list[Text]] | None:
    """A heading, and a line for each of the changes at risk with most passengers. `None` without demand."""
    if step.observation is None or not step.observation.network.demand:
        return None
    network, window = step.observation.network, shared_window(step.observation)
    delays = window.problem.propagate(window.problem.forced)  # the least, whatever is ordered
    if delays is None:
        return None
    size = 2 * len(window.runs)
    times, past = (np.reshape(values[:size], (-1, 2)).T for values in (window.scheduled + delays, window.past))
    gone = np.isin(window.runs, list(step.observation.orders.cancelled or ()))
    journeys, runs, names = plan_journeys(network), network.runs, station_names(network)
    late = late_passengers(journeys, window.runs, times, past | gone, step.time)
    at_risk = changes_at_risk(journeys, window.runs, times, past[0] | gone)

    transfers = {(run + gap, run) for run, gap in zip(runs.connections.run, runs.connections.feeder, strict=True)}
    ordered = {(new.first, new.second): new.kind for one in step.instructions for new in one.changes}
    lines = []
    for feeder, run, passengers, short_s in at_risk[:rows]:
        row = run % len(runs)
        broken = ordered.get((feeder, run), "break" * ((feeder, run) in step.observation.orders.broken)) == "break"
        waits = (feeder - run + row, row) in transfers and not broken
        words = f"waits {minutes(short_s)}" if waits else f"would have to wait {minutes(short_s)}, and does not"
        lines.append(
            Text.assemble(
                (f"{clock(times[0, run - window.runs.start] // 60 * 60):>5} ", "dim"),
                line(f"{names[runs.station_of(2 * run)]}: {passengers:,.0f} from {runs.train_of(feeder)}; "),
                line(f"{runs.train_of(run)} {words}", "yellow" if waits else "red"),
            )
        )
    changing = sum(change.passengers for change in at_risk)
    risks = f"{changing:,.0f} in {count(len(at_risk), 'change')} at risk"
    heading = f"Passengers: {late:,.0f} at least {minutes(LATE_S)} late, {risks}"
    return heading, lines or [Text("No change is at risk", "green")]
