"""Primary delay: what each train would have lost with the railway to itself. The rest of its delay is knock-on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.railway.incidents import after_standing
from railmpc.simulator.log.view import EVENTS, NO_RUN, LogView, Spell

TIMETABLE = "timetable"


class Setback(NamedTuple):
    """An event cannot happen before `time`, because of an incident, a kind of disturbance, or the TIMETABLE."""

    time: int
    cause: Spell | str


class Alone(NamedTuple):
    """The time of each event, and for those that were set back the setbacks, each later than the one before."""

    times: Ints
    setbacks: dict[int, list[Setback]]


def split_delays(played: LogView) -> dict[str, Floats]:
    """The log's variables for primary and knock-on delay, with an entry for each run."""
    delay = played.times - played.due
    primary = np.minimum(delay, np.maximum(run_alone(played).times - played.due, 0))
    parts = {"primary": primary, "knock_on": delay - primary}
    return {f"{name}_{event}_delay": part[at::2] for name, part in parts.items() for at, event in enumerate(EVENTS)}


def run_alone(played: LogView) -> Alone:
    """Run each train on its planned tracks, with its own disturbances and the incidents, and no other train."""
    runs, row, extras = played.network.runs, played.row, played.extras
    due, times, spells = played.due.tolist(), played.due.tolist(), played.planned_spells
    setbacks: dict[int, list[Setback]] = defaultdict(list)

    def not_before(event: int, time: int, cause: Spell | str) -> None:
        if time > times[event]:
            times[event] = time
            setbacks[event].append(Setback(time, cause))

    # A train that starts again after a cancelled run brings no delay along, and an arrival before the log was on time.
    previous = np.where(played.cancelled[played.previous], NO_RUN, played.previous)
    step = runs.previous[row]
    due_before = runs.scheduled(np.arange(played.serials.start, played.serials.stop) + step)[1]
    columns = (previous, step == 0, due_before, runs.min_dwell_s[row], runs.min_run_s[row], *extras[:3])
    for run, facts in enumerate(np.transpose(columns).tolist()):
        before, first_call, came, dwell_s, run_s, slower, longer, later = facts
        out, into, own = 2 * run, 2 * run + 1, spells.get(run, ())
        if before != NO_RUN:
            came = times[2 * before + 1]
            not_before(out, came + dwell_s, TIMETABLE)
        if later:
            not_before(out, due[out] + later, "departure")
        if longer:
            not_before(out, (due[out] + later if first_call else came + dwell_s) + longer, "dwell")
        for spell in own:
            if spell.incident.bars_entry and spell.incident.lasts_at(times[out]):
                not_before(out, spell.end, spell)
        times[into] = times[out] + run_s if played.network.early_arrival else due[into]
        if times[into] > due[into]:
            setbacks[into].append(Setback(times[into], TIMETABLE))
        not_before(into, times[out] + run_s, TIMETABLE)
        if slower or own:
            not_before(into, times[out] + run_s + slower, "run")
            for time, cause in setbacks_on_the_way(own, times[out], times[out] + run_s + slower, times[into]):
                not_before(into, time, cause)
    return Alone(np.array(times), dict(setbacks))


def setbacks_on_the_way(spells: Sequence[Spell], left: int, at_end: int, arrives: int) -> Iterator[Setback]:
    """What incidents do to a run that left at `left`, and would reach its end at `at_end` and arrive at `arrives`."""
    for spell in spells:
        if spell.incident.added_run_s and spell.incident.lasts_at(left):
            at_end += spell.incident.added_run_s
            yield Setback(at_end, spell)
    moving_again = 0
    for spell in spells:
        if spell.incident.stops_under_way and left < spell.start <= max(at_end, arrives):
            stops, moving_again = max(spell.start, moving_again), max(spell.end, moving_again)
            at_end = after_standing(at_end, stops, moving_again)
            yield Setback(at_end, spell)
