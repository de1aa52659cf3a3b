"""The timetable of a typical day, and the tracks and headway that go with it."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from railmpc.models.formats.network.inferred.fitting import SHORTEST_HEADWAY_S, fit_tracks
from railmpc.models.railway.description import Call
from railmpc.models.railway.network import Network
from railmpc.studies.calibration.table import Observed

LONGEST_HEADWAY_S = 300
_CLOSE_S = 900  # trains further apart say nothing of the headway
_FEWEST_PAIRS = 20

_Plan = tuple[tuple[str, str, float, float], ...]  # of a journey: each run's stations and planned times


def typical_network(observed: Observed) -> tuple[Network, list[str]]:
    """The network of the day whose trains run most often, with any that it lacks and that run on most days.

    One real day is taken, since a mixture of two timetables would have conflicts that no day had. Journeys are
    compared by their plans, because some publishers give a train a new name each day.
    """
    runs = observed.runs
    starts = np.flatnonzero(runs["first"]).tolist()
    legs = list(zip(*(runs[name].tolist() for name in ("origin", "destination", "due_out", "due_in")), strict=True))
    plans = [tuple(legs[start:end]) for start, end in zip(starts, [*starts[1:], len(legs)], strict=True)]
    journeys = list(zip(runs.day.iloc[starts], runs.train.iloc[starts], plans, strict=True))
    days_run = Counter(plan for _, plan in {(day, plan) for day, _, plan in journeys})
    day = int(np.bincount([day for day, _, _ in journeys], [days_run[plan] for plan in plans]).argmax())

    chosen = [(train, plan) for own_day, train, plan in journeys if own_day == day]
    names, known = {train for train, _ in chosen}, {plan for _, plan in chosen}
    for _, train, plan in journeys:
        if train not in names and plan not in known and 2 * days_run[plan] > observed.whole_days.sum():
            chosen.append((train, plan))
            names.add(train)
            known.add(plan)

    calls: list[Call] = []
    uses: Counter[str] = Counter()
    for train, plan in sorted(chosen, key=lambda journey: journey[1][0][2]):
        uses[train] += 1
        calls += _calls(train if uses[train] == 1 else f"{train} #{uses[train]}", plan)
    network = Network(observed.name, tuple(calls))
    headway_s = _headway(runs)
    network, track_notes = fit_tracks(replace(network, headway_s=headway_s or network.headway_s))
    alike = sum(plan in known for plan in plans) / len(plans)
    notes = [
        f"The timetable is that of {observed.dates[day]}. {alike:.0%} of all journeys have exactly one of its plans.",
        f"The headway is {headway_s} s, by how closely trains followed each other."
        if headway_s
        else f"Too few trains followed each other closely to show the headway, so it is {network.headway_s} s.",
        # The last note is about lines, which an observed table does not have.
        *(note for note in track_notes if "another line" not in note),
    ]
    if len(chosen) > len(uses):
        notes.append(f"{len(chosen) - len(uses):,} journeys use an earlier one's name, and get a number as in 'A #2'.")
    return network, notes


def _calls(train: str, plan: _Plan) -> list[Call]:
    stations = [plan[0][0], *(leg[1] for leg in plan)]
    arrivals, departures = [None, *(int(leg[3]) for leg in plan)], [*(int(leg[2]) for leg in plan), None]
    return [Call(train, *call) for call in zip(stations, arrivals, departures, strict=True)]


def _headway(runs: pd.DataFrame) -> int | None:
    """The time between close departures that few fall short of, on the median section."""
    runs = runs[runs.timed].sort_values("left")
    gaps = runs.assign(gap=runs.groupby(["origin", "destination", "day"]).left.diff())
    close = gaps[gaps.gap <= _CLOSE_S].groupby(["origin", "destination"]).gap
    shortest = close.quantile(0.02, interpolation="lower")[close.size() >= _FEWEST_PAIRS]
    # Where no train ever came close, the timetable set the gaps and the signals did not.
    shortest = shortest[shortest <= LONGEST_HEADWAY_S]
    return max(SHORTEST_HEADWAY_S, round(shortest.quantile(0.5, interpolation="lower"))) if len(shortest) else None
