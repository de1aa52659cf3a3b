"""The timetable of a typical day, and the tracks and headway that go with it."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from railmpc.models.diagnostics import listed
from railmpc.models.formats.gtfs.passing import fit_passing_times
from railmpc.models.formats.gtfs.routing import route_trips
from railmpc.models.formats.gtfs.trips import Stop, Trip
from railmpc.models.formats.imported import Notes
from railmpc.models.formats.network.inferred.fitting import SHORTEST_HEADWAY_S, fit_tracks
from railmpc.models.formats.network.lint.routes import skipping_runs
from railmpc.models.railway.description import Call, Station
from railmpc.models.railway.network import Network
from railmpc.studies.calibration.table import Observed

LONGEST_HEADWAY_S = 300
_CLOSE_S = 900  # trains further apart say nothing of the headway
_FEWEST_PAIRS = 20
# A way along the sections of several trains is taken for the line of a direct run if it is within both these limits.
_MOST_SLOWER, _MOST_SKIPPED = 1.5, 3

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

    trips = []
    uses: Counter[str] = Counter()
    for train, plan in sorted(chosen, key=lambda journey: journey[1][0][2]):
        uses[train] += 1
        trips.append(_trip(train if uses[train] == 1 else f"{train} #{uses[train]}", plan))
    headway_s = _headway(runs)
    network, route_notes = _routed(Network(observed.name, (), headway_s=headway_s or Network.headway_s), trips)
    network, track_notes = fit_tracks(network)
    alike = sum(plan in known for plan in plans) / len(plans)
    notes = [
        f"The timetable is that of {observed.dates[day]}. {alike:.0%} of all journeys have exactly one of its plans.",
        f"The headway is {headway_s} s, by how closely trains followed each other."
        if headway_s
        else f"Too few trains followed each other closely to show the headway, so it is {network.headway_s} s.",
        *route_notes,
        # The last note is about lines, which an observed table does not have.
        *(note for note in track_notes if "another line" not in note),
    ]
    if len(chosen) > len(uses):
        notes.append(f"{len(chosen) - len(uses):,} journeys use an earlier one's name, and get a number as in 'A #2'.")
    return network, notes


def _trip(train: str, plan: _Plan) -> Trip:
    stations = [plan[0][0], *(leg[1] for leg in plan)]
    arrivals, departures = [plan[0][2], *(leg[3] for leg in plan)], [*(leg[2] for leg in plan), plan[-1][3]]
    stops = [Stop(*stop) for stop in zip(stations, map(int, arrivals), map(int, departures), strict=True)]
    return Trip(train, train, route="", service="", block="", shape="", route_type=0, stops=stops)


def _routed(network: Network, trips: list[Trip]) -> tuple[Network, list[str]]:
    """With each train's calls, and a passing point at each station that it skips.

    The GTFS import follows a train that calls at those stations. Where no one train does, it goes by their places.
    An observed table has none, so running times stand in for them.
    """
    notes, places = Notes(), {stop.station: Station(stop.station) for trip in trips for stop in trip.stops}
    passed = route_trips(trips, places, {}, notes)
    ways = [way for way, _ in skipping_runs(_with_calls(network, trips), _MOST_SLOWER) if len(way) <= _MOST_SKIPPED + 2]
    by_ends = {(way[0], way[-1]): way for one in ways for way in (one, one[::-1])}
    drawn = {
        start: way
        for trip in trips
        for start, end in pairwise(trip.stops)
        if (way := by_ends.get((start.station, end.station)))
        and not any(stop.station in way[1:-1] for stop in trip.stops)
    }
    if drawn:
        passed += route_trips(trips, places, drawn, notes)
    if passed:
        notes.say(f"Trains are routed through the stations that they skip: {passed:,} estimated passing times.")
    for way in drawn.values():
        notes.add("Ways that are judged by running times alone", "–".join(min(way, way[::-1])))
    fit_passing_times(trips, network.headway_s)
    network = _with_calls(network, trips)
    for (origin, *skipped, destination), _ in skipping_runs(network):
        notes.say(f"{origin}–{destination} is a track of its own, apart from the trains that go by {listed(skipped)}.")
    return network, list(notes)


def _with_calls(network: Network, trips: list[Trip]) -> Network:
    calls = tuple(
        Call(
            trip.name,
            stop.station,
            None if stop is trip.stops[0] else stop.arrival,
            None if stop is trip.stops[-1] else stop.departure,
            weight=0.0 if stop.estimated else 1.0,
        )
        for trip in trips
        for stop in trip.stops
    )
    return replace(network, calls=calls)


def _headway(runs: pd.DataFrame) -> int | None:
    """The time between close departures that few fall short of, on the median section."""
    runs = runs[runs.timed].sort_values("left")
    gaps = runs.assign(gap=runs.groupby(["origin", "destination", "day"]).left.diff())
    close = gaps[gaps.gap <= _CLOSE_S].groupby(["origin", "destination"]).gap
    shortest = close.quantile(0.02, interpolation="lower")[close.size() >= _FEWEST_PAIRS]
    # Where no train ever came close, the timetable set the gaps and the signals did not.
    shortest = shortest[shortest <= LONGEST_HEADWAY_S]
    return max(SHORTEST_HEADWAY_S, round(shortest.quantile(0.5, interpolation="lower"))) if len(shortest) else None
