"""What a simulation plays: the runs, and all that will go wrong with them. No controller has a say in it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from railmpc.models.arrays import Floats, Ints
from railmpc.models.clock import clock
from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.numbering import run_of
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.control import Extras
from railmpc.models.railway.delays import Delays, warn_of_missed_delays
from railmpc.models.railway.incidents import Incident, incidents_of
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import Precedences, Uses
from railmpc.models.railway.span import MAX_DURATION_S, span, whole_seconds
from railmpc.simulator.disturbances import Disturbances, Source, draw_errors, draw_extras, draw_points, sources_of
from railmpc.simulator.reports import Reports, checked_reports

NO_RUN = -1


@dataclass(frozen=True, eq=False)
class Realisation:
    """Arrays have an entry for each of `runs`. The simulator names a run by its place there, from 0."""

    network: Network
    start_s: int
    end_s: int
    runs: range
    seed: int
    sources: tuple[Source, ...]
    extras: Extras
    points: Ints  # seconds into the run at which its disturbance strikes
    uses: Uses  # under every option
    incidents: tuple[tuple[Incident, Ints], ...]  # each with the places in `uses` of those that it can bind
    reports: Reports
    errors: Floats  # of the report of each event, in standard deviations

    @cached_property
    def row(self) -> Ints:
        """Each run's entry in `network.runs`."""
        return np.arange(self.runs.start, self.runs.stop) % len(self.network.runs)

    @cached_property
    def scheduled(self) -> tuple[Ints, Ints]:
        """The departures and the arrivals."""
        return self.network.runs.scheduled(self.runs)

    @cached_property
    def previous(self) -> Ints:
        """The train's run before, or NO_RUN if there is none in this simulation."""
        return self._along(self.network.runs.previous)

    @cached_property
    def following(self) -> Ints:
        """The train's run after, or NO_RUN."""
        return self._along(self.network.runs.following)

    @cached_property
    def precedences(self) -> Precedences:
        """Those between the day's events, which are counted from its first."""
        source, target, *rest = self.network.rules.precedences_of(self.runs)
        return Precedences(source - 2 * self.runs.start, target - 2 * self.runs.start, *rest)

    @cached_property
    def off_plan(self) -> Ints:
        """The places in `uses` of those that it takes an order to make."""
        return np.flatnonzero(self.uses.off_plan)

    def places(self, serials: range) -> slice:
        """Where the day's arrays have the runs with these serials."""
        return slice(serials.start - self.runs.start, serials.stop - self.runs.start)

    def runs_of(self, uses: Ints) -> Ints:
        """The runs with which these uses begin."""
        return run_of(self.uses.enter[uses]) - self.runs.start

    def _along(self, steps: Ints) -> Ints:
        other = np.arange(len(self.runs)) + steps[self.row]
        return np.where((steps[self.row] != 0) & (other >= 0) & (other < len(self.runs)), other, NO_RUN)


def draw_day(
    network: Network | str | os.PathLike[str],
    disturbances: Disturbances,
    hours: float | None,
    start_s: int,
    seed: int,
    incidents: Incident | Iterable[Incident],
    reports: Reports | None = None,
) -> Realisation:
    """Check a simulation's settings, and draw its disturbances."""
    if isinstance(network, str | os.PathLike):
        network = load_network(network)
    if not isinstance(network, Network):
        raise InputError(f"the network must be a name, a folder or what load_network gives, not {network!r}")
    most = MAX_DURATION_S // 3600
    if hours is not None and (isinstance(hours, bool) or not isinstance(hours, Real) or not 0 < hours <= most):
        raise InputError(f"hours must be a number above 0 and at most {most:,}, not {hours!r}")
    duration_s = network.period_s if hours is None else max(1, round(hours * 3600))
    runs, sources = span(network, start_s, duration_s), sources_of(disturbances)
    start_s = whole_seconds("start_s", start_s, 0, MAX_DURATION_S)
    end_s = start_s + duration_s if duration_s else int(network.runs.departure[-1]) + 1
    uses = network.rules.uses_of(runs)
    given = (incident.in_codes(network) for incident in incidents_of(incidents))
    bound = tuple((incident, np.flatnonzero(incident.binds(network, uses))) for incident in given)
    extras, points = draw_extras(network, sources, runs, seed), draw_points(network, runs, seed)
    require_playable(network)
    reporting = checked_reports(reports), draw_errors(network, runs, seed)
    return Realisation(network, start_s, end_s, runs, int(seed), sources, extras, points, uses, bound, *reporting)


def warn_of_misses(day: Realisation) -> None:
    """Warn of the incidents and the given delays that meet none of the day's runs."""
    warn_of_missed_incidents(day)
    for source in day.sources:
        if isinstance(source, Delays):
            warn_of_missed_delays(source, day.network, day.runs)


def warn_of_missed_incidents(day: Realisation) -> None:
    """Warn of each incident that is over before the day starts, or begins after its last run is due."""
    last_due = int(day.scheduled[1].max())
    for incident, _ in day.incidents:
        if incident.end_s <= day.start_s or incident.start_s > last_due:
            warnings.warn(
                f"{incident} from {clock(incident.start_s)} to {clock(incident.end_s)} lies outside the runs played, "
                f"which depart from {clock(day.start_s)} to {clock(day.end_s)}; move the start or add hours",
                InputWarning,
                stacklevel=3,
            )
