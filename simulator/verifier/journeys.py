"""The verifier's own reading of a log: each run as a plain record, made from the rows of the network's files.

It uses nothing that the simulator or a controller computes with, so that a fault there cannot hide itself here.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import ROUND_HALF_UP, Decimal
from itertools import pairwise
from typing import Any, NamedTuple

import xarray as xr

from railmpc.models.clock import clock
from railmpc.models.railway.description import Call, Track
from railmpc.models.railway.network import Network

DISTURBANCES = ("run", "dwell", "departure", "headway", "turn", "transfer")


class Violation(NamedTuple):
    """Something that a log should not hold. `rule` is `rule 1` to `rule 10`, `incident`, `hold`, `window` or `cost`."""

    rule: str
    message: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.message}"


class Way(NamedTuple):
    """The track and the side of it that a run is on, with that track's spacings."""

    rails: tuple[str, str, str]  # from, to and name, as the side is normally used; the ends are sorted on single track
    single: bool
    wrong: bool  # on the other direction's side
    headway_s: int
    separation_s: int
    price: int | None  # None if the run may not go this way


class Choices(NamedTuple):
    """What a log says of the options that a run took."""

    departure_platform: str
    arrival_platform: str
    track_used: str
    wrong_way: float
    cancelled: float
    vehicle_from: float
    option_cost: float


@dataclass(eq=False, slots=True)
class Leg:
    """Two rows in a row of `timetable.csv`, with the defaults filled in."""

    number: int  # in the order of the file
    start: Call
    end: Call
    start_call: int  # 2 if the train calls at that station for the second time
    end_call: int
    departure: int
    arrival: int
    min_run_s: int
    min_dwell_s: int
    way: Way  # the planned one
    line: str
    sets_out: int  # the train's first departure
    before: Leg | None = field(default=None, repr=False)
    after: Leg | None = field(default=None, repr=False)


@dataclass(eq=False, slots=True)
class Journey:
    """A leg as it was run `shift` seconds after the file has it. What has not happened is infinitely late."""

    leg: Leg
    shift: int
    departure: float
    arrival: float
    extra: dict[str, float]
    cell: tuple[int, int]  # in the log's (cycle, run) arrays
    serial: int
    choices: Choices
    way: Way

    def __str__(self) -> str:
        start, due = self.leg.start, clock(self.leg.departure + self.shift)
        return f"{start.train} on {start.station}–{self.leg.end.station} (due out {due})"


Journeys = dict[tuple[Leg, int], Journey]  # by leg and shift


class Tracks:
    """The rows of `tracks.csv`."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._rows = {(frozenset((row.origin, row.destination)), row.track): row for row in network.tracks}

    def way(self, start: Call, end: Call, name: str, wrong: bool) -> Way:
        """The way of a run between these calls on the track of this name."""
        ends = start.station, end.station
        row = self._rows.get((frozenset(ends), name)) or Track(*ends, name)
        one, other = sorted(ends) if row.single else ends[::-1] if wrong else ends
        price = 0 if name == start.track else row.change_cost_s
        if wrong and price is not None:
            price = None if row.single or row.wrong_way_cost_s is None else price + row.wrong_way_cost_s
        spacings = row.headway_s or self._network.headway_s, row.separation_s or self._network.separation_s
        return Way((one, other, name), row.single, wrong, *spacings, price)


def read_legs(network: Network) -> list[Leg]:
    """The legs of every train."""
    tracks = Tracks(network)
    by_train = defaultdict(list)
    for call in network.calls:
        by_train[call.train].append(call)
    speed = 1 - Decimal(str(network.run_supplement))
    legs: list[Leg] = []
    for calls in by_train.values():
        visits, before = Counter([calls[0].station]), None
        line = next((call.line for call in calls if call.line), "")
        for start, end in pairwise(calls):
            start_call = visits[start.station]
            visits[end.station] += 1
            departure, arrival = start.departure or 0, end.arrival or 0
            usual_run_s = int((speed * (arrival - departure)).to_integral_value(ROUND_HALF_UP))
            usual_dwell_s = min(network.min_dwell_s, departure - before.arrival) if before else 0
            leg = Leg(
                *(len(legs), start, end, start_call, visits[end.station], departure, arrival),
                min_run_s=usual_run_s if start.min_run_s is None else start.min_run_s,
                min_dwell_s=usual_dwell_s if start.min_dwell_s is None else start.min_dwell_s,
                way=tracks.way(start, end, start.track, False),
                line=line,
                sets_out=calls[0].departure or 0,
                before=before,
            )
            if before:
                before.after = leg
            legs.append(before := leg)
    return legs


def read_journeys(log: xr.Dataset, network: Network, legs: list[Leg], faults: list[str]) -> tuple[Journeys, Journeys]:
    """The runs of the log's window that were made, and those cancelled.

    Where the log does not fit its own timetable, `faults` gets a line.
    """
    start, end, period_s = int(log.attrs["start_s"]), int(log.attrs["end_s"]), network.period_s
    tracks, runs = Tracks(network), log.sizes["run"]
    made: Journeys = {}
    cancelled: Journeys = {}
    for leg, cycle, cell, values in _cells(log, legs, faults):
        departure, arrival, due_out, due_in = values[:4]
        extras, stated = values[4 : 4 + len(DISTURBANCES)], values[4 + len(DISTURBANCES) :]
        # A log of format 1 states no choices: its runs keep their plan.
        choices = Choices(*stated or (leg.start.platform, leg.end.platform, leg.start.track, 0, 0, math.nan, 0))
        way = tracks.way(leg.start, leg.end, choices.track_used, choices.wrong_way == 1) if stated else leg.way
        shift = (cycle - leg.departure // period_s) * period_s if period_s else 0
        left, came = (math.inf if math.isnan(time) else time for time in (departure, arrival))
        extra = dict(zip(DISTURBANCES, extras, strict=True))
        journey = Journey(leg, shift, left, came, extra, cell, cycle * runs + cell[1], choices, way)
        if not start <= leg.departure + shift < end or (cycle and not period_s):
            if min(journey.departure, journey.arrival) < math.inf:
                faults.append(f"{journey} has times, but is not in the window")
        elif not all(0 <= extra < 2**53 for extra in extras) or min(journey.departure, journey.arrival) < -(2**53):
            faults.append(f"{journey} has a time or a disturbance that is impossible")
        elif not {choices.wrong_way, choices.cancelled} <= {0, 1}:
            faults.append(f"{journey} has a `wrong_way` or `cancelled` that is neither 0 nor 1")
        else:
            (cancelled if choices.cancelled else made)[leg, shift] = journey
            if (due_out, due_in) != (leg.departure + shift, leg.arrival + shift):
                faults.append(f"{journey} has other scheduled times than the timetable")
            if max(journey.departure, journey.arrival) == math.inf and not (log.attrs["partial"] or choices.cancelled):
                faults.append(f"{journey} never {'left' if journey.departure == math.inf else 'arrived'}")
    if missing := sum(_repeats(leg.departure, start, end, period_s) for leg in legs) - len(made) - len(cancelled):
        faults.append(f"{missing} of the runs due from {clock(start)} to {clock(end)} are not in the log")
    return made, cancelled


def short_of(time: float, least: float) -> str:
    """By how much a time is too early, in words."""
    return f"{least - time:g} s" if least < math.inf else "an unknown time"


def _cells(log: xr.Dataset, legs: list[Leg], faults: list[str]) -> Iterator[tuple[Leg, int, tuple[int, int], Any]]:
    """The leg, the cycle, the place in the arrays and the values of each entry."""
    named = {(leg.start.train, leg.start.station, leg.end.station, leg.start_call): leg for leg in legs}
    columns = []
    for name in zip(*(log[label].values.tolist() for label in ("train", "origin", "destination", "call")), strict=True):
        columns.append(named.pop(name, None))
        if columns[-1] is None:
            faults.append(f"{name[0]} on {name[1]}–{name[2]} is not in the timetable, or is in the log twice")
    names = ["departure", "arrival", "scheduled_departure", "scheduled_arrival", *(f"extra_{k}" for k in DISTURBANCES)]
    names += Choices._fields if "cancelled" in log.variables else ()
    grids = [log.variables[name].values for name in names]
    for row, cycle in enumerate(log["cycle"].values.tolist()):
        for column, (leg, *values) in enumerate(zip(columns, *(grid[row].tolist() for grid in grids), strict=True)):
            if leg:
                yield leg, cycle, (row, column), values


def _repeats(departure: int, start: int, end: int, period_s: int | None) -> int:
    """How often a leg is due to leave in [start, end)."""
    if not period_s:
        return int(start <= departure < end)
    return max(0, (end - 1 - departure) // period_s - (start - 1 - departure) // period_s)
