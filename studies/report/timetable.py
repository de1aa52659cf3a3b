"""What the report says of a network, with no simulation."""

from __future__ import annotations

import numpy as np

from railmpc.models.clock import clock, minutes
from railmpc.models.errors import InputError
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
    parts = [
        html.paragraph(
            f"{len(runs.trains):,} trains make {len(runs):,} runs between {len(runs.stations):,} stations, {repeat}."
        )
    ]
    try:
        require_playable(network)
    except InputError as error:
        parts.append(html.warning(f"It cannot be played until this is mended: {error}"))
    listed = conflicts[:_MOST_CONFLICTS]
    marks = [Mark(_event_of(plan, one), one.time_s, "conflict", str(one)) for one in listed]
    table = [html.subheading("Conflicts"), html.note(_about(len(conflicts)))]
    if listed:
        rows = ((clock(one.time_s), str(one).partition(": ")[2]) for one in listed)
        table.append(html.table(["Time", "Conflict"], rows, left=2))
    return html.page(f"The timetable of {network.name}", [*parts, explorer(plan, marks, table)], SCRIPTS)


def _about(conflicts: int) -> str:
    if not conflicts:
        return "None: the scheduled times keep every rule."
    first = f" These are the first {_MOST_CONFLICTS:,}; `railmpc check` lists all." * (conflicts > _MOST_CONFLICTS)
    return (
        f"The scheduled times break a rule in {conflicts:,} place{'s' * (conflicts > 1)}. Click one to see it.{first}"
    )


def _event_of(plan: LogView, conflict: Conflict) -> int:
    """The event of the train that would have to wait, nearest to the conflict's time. A departure wins a tie."""
    runs = plan.network.runs
    own = np.flatnonzero(runs.train[plan.row].repeat(2) == runs.trains.index(conflict.trains[-1]))
    return int(own[np.argmin(2 * np.abs(plan.due[own] - conflict.time_s) + (own & 1))])
