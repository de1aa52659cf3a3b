"""Incidents that are known in advance, as cases of one problem.

Whether an incident binds a run depends on when the run departs, which no arc can say. A *case* narrows the times of
some events, and holds only what the incidents then cost for certain, so its optimum is a true lower bound.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.pairs import FIXED
from railmpc.models.graph.problem import Problem, replace_unchecked
from railmpc.models.graph.window import Window, window_of
from railmpc.models.numbering import decision_of, run_of
from railmpc.models.railway.control import Extras, Observation, Restriction
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import OPTION


class _Reach(NamedTuple):
    """The uses of tracks that an incident can bind, with their departures and the literal under which each is there."""

    incident: Incident
    uses: Ints
    departures: Ints
    literals: Ints


class Foreseen:
    """A whole simulation's window and the simulator's incidents. Times here are delays, as in the window's problem."""

    def __init__(self, network: Network, runs: range, extras: Extras, incidents: Sequence[Incident]) -> None:
        self.window = window = _with_room_for(incidents, Observation.before(network, runs, extras))
        uses, self.incidents = window.layout.uses, []
        for incident in incidents:
            bound = np.flatnonzero(incident.binds(network, uses))
            self.incidents.append(
                _Reach(incident, bound, uses.enter[bound] - 2 * runs.start, window.literals_of(bound))
            )

    def whole(self) -> list[Problem]:
        """The one case that holds every plan."""
        return list(self._tightened(self.window.problem))

    def split(self, case: Problem, choice: Ints, times: Ints) -> list[Problem] | None:
        """The feasible halves of a case, cut where its plan first ignores an incident, if it ever does."""
        cuts = list(self._cuts(case, choice, times))
        if not cuts:
            return None
        moment, event = min(cuts)
        earliest, latest = case.earliest.copy(), case.latest.copy()
        earliest[event] = moment - self.window.scheduled[event]
        latest[event] = earliest[event] - 1
        return [
            *self._tightened(replace_unchecked(case, earliest=earliest)),
            *self._tightened(replace_unchecked(case, latest=latest)),
        ]

    def holds(self, times: Ints) -> dict[int, int]:
        """The runs that a plan keeps back until a restriction ends. Without a hold they would enter under it."""
        planned, first = times + self.window.scheduled, self.window.runs.start
        return {
            first + run: incident.end_s
            for incident, _, departures, _ in self.incidents
            if not incident.bars_entry
            for run in run_of(departures[(planned[departures] == incident.end_s) & (times[departures] > 0)]).tolist()
        }

    def _cuts(self, case: Problem, choice: Ints, times: Ints) -> Iterator[tuple[int, int]]:
        """For each run that the plan puts in an incident, the moments that its events could still be either side of."""
        soonest, options = case.propagate(case.forced), self.window.layout.options
        assert soonest is not None
        least, latest, planned = (delays + self.window.scheduled for delays in (soonest, case.latest, times))
        present = options.present(choice[self.window.kind == OPTION]) if options else None
        for incident, uses, departures, _ in self.incidents:
            departures = departures if present is None else departures[present[uses]]
            start, end, leaves = incident.start_s, incident.end_s, planned[departures]
            enters = departures[(start <= leaves) & (leaves < end)]
            open_questions = [(start, enters), (end, enters)]
            if incident.stops_under_way:
                caught = departures[(leaves < start) & (start <= planned[departures + 1])]
                open_questions += [(start, caught), (start, caught + 1)]
            for moment, events in open_questions:
                yield from ((moment, event) for event in events.tolist() if least[event] < moment <= latest[event])

    def _tightened(self, case: Problem) -> Iterator[Problem]:
        """The case with all that the incidents cost in it for certain, unless it is infeasible."""
        while (least := case.propagate(case.forced)) is not None:
            earliest, length = case.earliest.copy(), case.length.copy()
            for reach in self.incidents:
                self._bind(reach, least, case.latest, earliest, length)
            if np.array_equal(earliest, case.earliest) and np.array_equal(length, case.length):
                yield case
                return
            case = replace_unchecked(case, earliest=earliest, length=length)

    def _bind(self, reach: _Reach, least: Ints, latest: Ints, earliest: Ints, length: Ints) -> None:
        """Raise `earliest` and `length` in place. Of several incidents on one arc, only the longest counts."""
        problem, scheduled, (incident, uses, departures, literals) = self.window.problem, self.window.scheduled, reach
        start, end = incident.start_s - scheduled, incident.end_s - scheduled

        def until_the_end(events: Ints, literals: Ints) -> None:
            always = events[literals == FIXED]
            earliest[always] = np.maximum(earliest, end)[always]
            arcs = self._arcs(np.full_like(events, 2 * len(self.window.runs)), events, literals)
            length[arcs] = np.maximum(length[arcs], end[problem.target[arcs]])

        def lengthen(arcs: Ints, seconds: int) -> None:
            length[arcs] = np.maximum(length[arcs], problem.length[arcs] + seconds)

        entering = (start <= least)[departures] & (least < end)[departures]
        if incident.bars_entry:
            until_the_end(departures[entering], literals[entering])
        if incident.stops_under_way:
            caught = (latest < start)[departures] & (start <= least)[departures + 1]
            until_the_end(departures[caught] + 1, literals[caught])
            lengthen(self._arcs(departures[caught], departures[caught] + 1, literals[caught]), incident.duration_s)
        during = entering & (latest < end)[departures]
        if incident.added_run_s:
            lengthen(self._arcs(departures[during], departures[during] + 1, literals[during]), incident.added_run_s)
        if incident.added_headway_s:
            lengthen(self._behind_others(uses[during]), incident.added_headway_s)

    def _arcs(self, source: Ints, target: Ints, literal: Ints) -> Ints:
        """The arcs with these ends and literals."""
        problem, events = self.window.problem, len(self.window.past) + 1
        keys = (problem.literal * events + problem.source) * events + problem.target
        return np.flatnonzero(np.isin(keys, (literal * events + source) * events + target))

    def _behind_others(self, uses: Ints) -> Ints:
        """The arcs by which these uses wait for another train on their track."""
        problem, layout, size = self.window.problem, self.window.layout, len(self.window.past)
        pairs, run = layout.pairs, run_of(layout.uses.enter) - self.window.runs.start
        keys = [
            (pairs.decision * size + run[use])[np.isin(use, uses) & (pairs.decision != FIXED)]
            for use in (pairs.ahead, pairs.behind)
        ]
        return np.flatnonzero(
            np.isin(decision_of(problem.literal) * size + run_of(problem.target), np.concatenate(keys))
        )


def _with_room_for(incidents: Sequence[Incident], observation: Observation) -> Window:
    """The window, with arcs that a case can lengthen for each use that may or may not be taken."""
    network = observation.network
    if network.rules.plain:
        return window_of(observation)
    uses, names = network.rules.uses_of(observation.runs), network.rules.resources.name
    bound = np.any([np.zeros(len(uses.serial), bool), *(one.binds(network, uses) for one in incidents)], axis=0)
    sides = np.transpose((run_of(uses.enter), uses.resource, uses.wrong_way))[bound].tolist()
    rows = dict.fromkeys(Restriction(run, names[resource], bool(wrong_way)) for run, resource, wrong_way in sides)
    return window_of(replace(observation, restrictions=tuple(rows)))
