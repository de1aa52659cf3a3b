"""What the report says of a network, with no simulation."""

from __future__ import annotations

import numpy as np

from railmpc.models.clock import clock, minutes
from railmpc.models.errors import InputError
from railmpc.models.numbering import is_arrival
from railmpc.models.railway.conflicts import Conflict, find_conflicts, require_playable
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import span
from railmpc.simulator.log.view import LogView, as_planned
from railmpc.studies.report import page as html
from railmpc.studies.report.explorer.section import SCRIPTS, Mark, explorer

_PERIODS = 2
_MOST_CONFLICTS = 5000


def timetable_page(network: Network) -> str:
    """The timetable and its conflicts, as HTML."""
    runs, conflicts = network.runs, find_conflicts(network)
    plan = as_planned(network, span(network, 0, network.period_s and _PERIODS * network.period_s))
    repeat = f"every {minutes(runs.period_s)}, of which {_PERIODS} periods are drawn" if runs.period_s else "once"
    size = f"{len(runs.trains):,} trains make {len(runs):,} runs between {len(runs.stations):,} stations, {repeat}."
    parts = [html.paragraph(size)]
    try:
        require_playable(network)
    except InputError as error:
        parts.append(html.warning(f"It cannot be played until this is mended: {error}"))
    listed = conflicts[:_MOST_CONFLICTS]
    events = [[_event_of(plan, train, one) for train in reversed(one.trains)] for one in listed]
    marks = [Mark(at[0], one.time_s, "conflict", str(one)) for at, one in zip(events, listed, strict=True)]
    table = [html.subheading("Conflicts"), html.note(_about(len(conflicts)))]
    answer = "The scheduled times keep every rule, so no train is late on a day without disturbances."
    if listed:
        rows = ((clock(one.time_s), str(one).partition(": ")[2]) for one in listed)
        table.append(html.table(["Time", "Conflict"], rows, left=2, events=events))
        answer = f"The scheduled times break a rule in {len(conflicts):,} place{'s' * (len(conflicts) > 1)}. "
        answer += f"The worst is at {max(conflicts, key=lambda one: one.missing_s)}."
    return html.page(f"The timetable of {network.name}", answer, [*parts, explorer(plan, marks, table)], SCRIPTS)


def _about(conflicts: int) -> str:
    first = f" These are the first {_MOST_CONFLICTS:,}; `railmpc check` lists all." * (conflicts > _MOST_CONFLICTS)
    return f"Click one to see it.{first}" if conflicts else "None."


def _event_of(plan: LogView, train: str, conflict: Conflict) -> int:
    """The event of a train that is nearest to the conflict's time. A departure wins a tie."""
    runs = plan.network.runs
    own = np.flatnonzero(runs.train[plan.row].repeat(2) == runs.trains.index(train))
    return int(own[np.argmin(2 * np.abs(plan.due[own] - conflict.time_s) + is_arrival(own))])
