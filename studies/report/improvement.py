"""What the report says of a study from `improve`: the changes, and the old and the new timetable drawn together."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import xarray as xr

from railmpc.models.clock import clock
from railmpc.studies.comparison.statistics import about
from railmpc.studies.planning.improve.stored import stored_improvement
from railmpc.studies.plots.diagram import diagram_size
from railmpc.studies.plots.retimed import plot_old_and_new
from railmpc.studies.report import page as html

_MOST_DIAGRAMS = 6
_DRAWN_S = 7200  # in a longer diagram, a minute would hardly show


def improvement_parts(study: xr.Dataset) -> Iterator[str]:
    """Nothing for any other study."""
    if (stored := stored_improvement(study)) is None:
        return
    old, new, changes = stored
    yield html.heading("Changes")
    yield html.paragraph(
        "Each change has its share in what they win together, in timetable order on the days of the search. Some win "
        "nothing themselves, but make room for others."
    )
    gains = html.numbers(one.gain / 60 for one in changes)
    rows = ((one.text, clock(one.time_s), gain) for one, gain in zip(changes, gains, strict=True))
    yield html.table(["Change", "Was at", f"Wins{about(study, 'cost').unit}"], rows)

    yield html.heading("The old and the new timetable")
    drawn: list[tuple[set[frozenset[str]], int]] = []
    for change in changes:
        stations = [call.station for call in old.calls if call.train == change.train]
        sections, start_s = set(map(frozenset, pairwise(stations))), max(0, change.time_s - _DRAWN_S // 4) // 900 * 900
        if not any(sections <= seen and (old.period_s or 0 <= change.time_s - at < _DRAWN_S) for seen, at in drawn):
            drawn.append((sections, start_s))
            plot = partial(plot_old_and_new, old, new, stations, start_s, start_s + _DRAWN_S)
            yield html.figure(plot, f"Around this change: {change.text}.", diagram_size(stations))
        if len(drawn) == _MOST_DIAGRAMS:
            yield html.note("These are the surroundings of the best changes. The table above has all of them.")
            return
