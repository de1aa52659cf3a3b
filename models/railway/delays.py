"""Delay files: given disturbances, in place of random ones."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from railmpc.models.clock import clock
from railmpc.models.diagnostics import Faults, InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.network.calls import CallIndex
from railmpc.models.formats.tables.cells import Number, count, duration, one_of, text
from railmpc.models.formats.tables.tables import Column, needed, read_rows
from railmpc.models.railway.control import Extras
from railmpc.models.railway.names import as_code
from railmpc.models.railway.network import Network

_MOST_NAMED = 10
_KINDS = ("run", "dwell", "departure")


def _kind(value: object) -> str:
    if str(value).strip().casefold() == "arrival":
        remedy = "write run, with the station before, or departure to make the train leave this one late"
        raise InputError(f"'arrival' is not a kind, since a row names the run that leaves its station; {remedy}")
    return one_of(*_KINDS)(value)


_COLUMNS = (
    needed("train", text),
    needed("station", text),
    Column("kind", _kind, default="departure"),
    needed("delay_s", duration),
    Column("cycle", Number(0, 10**6, whole=True), default=0),
    Column("call", count, default=1),
)


class Delay(NamedTuple):
    """A row of a delay file: `delay_s` seconds for the run that leaves `station` in `cycle`."""

    train: str
    station: str
    kind: Literal["run", "dwell", "departure"]
    delay_s: int
    cycle: int = 0
    call: int = 1


@dataclass(frozen=True, repr=False)
class Delays:
    """The disturbances in a delay file, in seconds. Get them from `read_delays`."""

    rows: tuple[Delay, ...] = ()

    def extras(self, network: Network, runs: range) -> Extras:
        """The seconds that these delays add to each of `runs`. Rows for other runs have no effect."""
        extras = Extras.none(len(runs))
        cells = {kind: seconds.data for kind, seconds in extras._asdict().items()}  # quicker for single numbers
        for row, serial in zip(self.rows, _serials(self.rows, network), strict=True):
            if serial in runs:
                cells[row.kind][serial - runs.start] += int(row.delay_s)
        return extras

    def __repr__(self) -> str:
        return f"<Delays: {len(self.rows)} rows, {sum(row.delay_s for row in self.rows) / 60:.1f} min in all>"


def read_delays(path: str | os.PathLike[str], network: Network) -> Delays:
    """Read a delay file, and check that each row names a run of `network`."""
    faults = Faults(str(path))
    rows = []
    for row in read_rows(Path(path), _COLUMNS, faults, "delays"):
        if row.sound:
            delay = Delay(*row.values)
            try:
                rows.append(delay._replace(station=as_code(network, delay.station)))
                _serials(rows[-1:], network)
            except InputError as error:
                faults.add(row.number, str(error))
    faults.raise_any()
    return Delays(tuple(rows))


def warn_of_missed_delays(delays: Delays, network: Network, runs: range) -> None:
    """Warn of the rows that have no effect, because their runs are not among `runs`."""
    serials = zip(delays.rows, _serials(delays.rows, network), strict=True)
    missed = [(row, serial) for row, serial in serials if serial not in runs]
    if not missed:
        return
    due = network.runs.scheduled(np.array([runs[0], runs[-1], *(serial for _, serial in missed)]))[0].tolist()
    named = [
        f"{row.train} at {row.station} (due {clock(time)})" for (row, _), time in zip(missed, due[2:], strict=True)
    ]
    more = f" and {len(named) - _MOST_NAMED:,} more" if len(named) > _MOST_NAMED else ""
    advice = "move the start, or take a longer span"
    if min(due) < due[0]:
        advice += "; for trains that are late now, use `railmpc advise NETWORK --state FILE --now H:MM`"
    warnings.warn(
        f"no effect comes from the delay of {', '.join(named[:_MOST_NAMED])}{more}: that lies outside the window, "
        f"whose runs are due to depart from {clock(due[0])} to {clock(due[1])}; {advice}",
        InputWarning,
        stacklevel=3,
    )


def _serials(rows: Sequence[Delay], network: Network) -> list[int]:
    leaving, size, serials = _leaving(network), len(network.runs), []
    for train, station, _, _, cycle, call in rows:
        run = leaving.get((train, station, call))
        if run is None:
            _calls(network).next_station(train, station, call)  # raises, with the cause
            raise InputError(f"{train} has no call {call} at {station}; count from 1")
        if cycle and not network.period_s:
            raise InputError(f"cycle is {cycle}, but the timetable has no period and runs once; write 0")
        serials.append(cycle * size + run)
    return serials


@lru_cache(maxsize=1)
def _calls(network: Network) -> CallIndex:
    return CallIndex(network.calls)


@lru_cache(maxsize=2)
def _leaving(network: Network) -> dict[tuple[str, str, int], int]:
    """Each run by its train, its origin and its call there. Kept, since `extras` is part of a timed step."""
    runs = network.runs
    named = zip(runs.train.tolist(), runs.origin.tolist(), runs.call.tolist(), strict=True)
    return {(runs.trains[train], runs.stations[origin], call): run for run, (train, origin, call) in enumerate(named)}
