"""Giving another network the disturbances and the incidents of the first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from railmpc.models.errors import InputError
from railmpc.models.railway.control import Extras
from railmpc.models.railway.delays import Delays
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.runs import Runs
from railmpc.simulator.disturbances import Disturbance, Source, Weibull, draw_by_luck_of
from railmpc.studies.planning.matching import cycles_later, run_names


def what_strikes(
    network: Network, sources: Sequence[Source], incidents: Sequence[Incident]
) -> tuple[tuple[Source, ...], tuple[Incident, ...], tuple[str, ...]]:
    """The disturbances and incidents without those of trains and places that `network` lacks; and those, in words."""
    leaving = {name[:3] for name in run_names(network.runs)}
    kept: list[Source] = []
    striking, left_out = [], []
    for source in sources:
        if isinstance(source, Extras):
            raise InputError("Extras name runs by their numbers, which differ between networks; use read_delays")
        if isinstance(source, Delays):
            gone = [row for row in source.rows if (row.train, row.station, row.call) not in leaving]
            left_out += [f"the delay of {row.train} at {row.station}" for row in gone]
            kept.append(Delays(tuple(row for row in source.rows if row not in gone)))
        else:
            kept.append(_on_known_names(source, network.runs))
    for incident in incidents:
        try:
            incident.serials(network, range(0))
            striking.append(incident)
        except InputError:
            left_out.append(f"the incident '{incident}'")
    return tuple(kept), tuple(striking), tuple(left_out)


def same_luck(
    network: Network, first: Network, sources: Sequence[Source], serials: range, seed: int
) -> tuple[Source, ...]:
    """The disturbances under which each run of `network` loses what its twin in `first` does.

    A run's luck follows from its names and its cycle, so only a run that has changed its cycle needs any care.
    """
    runs = network.runs
    later = cycles_later(runs, first.runs)
    if not later.any():
        return tuple(sources)
    by_name = {name[:3]: cycles for name, cycles in zip(run_names(runs), later.tolist(), strict=True)}
    given = [
        Delays(tuple(row._replace(cycle=row.cycle + by_name[row.train, row.station, row.call]) for row in one.rows))
        for one in sources
        if isinstance(one, Delays)
    ]
    own, drawn = np.array(serials), [one for one in sources if not isinstance(one, Delays)]
    return (*given, draw_by_luck_of(own - later[own % len(runs)] * len(runs), network, drawn, serials, seed))


def _on_known_names(source: Weibull | Disturbance, runs: Runs) -> Source:
    """A source with nothing left to strike stays, since each one's draws follow from its place in the list."""
    lines = [line for line in source.lines if line in runs.lines]
    stations = [station for station in source.stations if station in runs.stations]
    idle = (source.lines and not lines) or (source.stations and not stations)
    return replace(source, lines=lines, stations=stations, share=0 if idle else source.share)
