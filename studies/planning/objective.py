"""Which delay counts, and how much, said once for a whole network."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import ClassVar, Literal

from railmpc.models.diagnostics import Faults, InputWarning, quoted
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.cells import Number, text
from railmpc.models.formats.tables.tables import needed, read_rows
from railmpc.models.passengers.prices import priced_for_passengers
from railmpc.models.railway.description import Call
from railmpc.models.railway.names import as_code, number_of, station_code
from railmpc.models.railway.network import Network, with_weights
from railmpc.models.railway.span import MAX_HORIZON_S, whole_seconds
from railmpc.studies.planning.changes import Change, checked_network

PLACES = ("all", "stops", "ends")
MOST_WEIGHT = 10**6
_PASSENGER_COLUMNS = (needed("train", text), needed("station", text), needed("passengers", Number(0, MOST_WEIGHT)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Objective(Change):
    """What delay costs. It sets the network's weights, so controllers, the log and the verifier all count alike.

    `lines`, `trains` and `stations` map names to factors on the weight of their calls. `passengers` is a table with
    the columns train, station and passengers: a further factor, which is 0 for a call with no row. `at` counts delay
    at `all` calls, only at `stops`, or only where trains end (`ends`). Without `departures`, only arrivals count.
    The first `grace_s` seconds of each delay cost nothing. The prices of transfers and other options stay as they are.

    With `passengers=True`, the cost follows the delay of the network's demand. Its planned journeys first set the
    weights, and the prices of transfers and cancelled runs. They hold for that timetable, so apply it after changes.
    """

    kind: ClassVar[str] = "objective"
    lines: Mapping[str, float] = field(default_factory=dict)
    trains: Mapping[str, float] = field(default_factory=dict)
    stations: Mapping[str, float] = field(default_factory=dict)
    passengers: str | os.PathLike[str] | Literal[True] | None = None
    at: str = "all"
    departures: bool = True
    grace_s: int | None = None

    def __post_init__(self) -> None:
        for what, factors in self._factors().items():
            if not isinstance(factors, Mapping):
                raise InputError(f"{what}s maps each {what}'s name to a factor, as in {{'A': 2}}, not {factors!r}")
            for name, factor in factors.items():
                if not isinstance(name, str):
                    raise InputError(f"write the name of the {what} in quotes, as in '{name}'")
                if isinstance(factor, bool) or not isinstance(factor, Real) or not 0 <= factor <= MOST_WEIGHT:
                    raise InputError(f"the factor of {quoted(name)} is from 0 to {MOST_WEIGHT:,}, not {factor!r}")
        if not (self.passengers is True or isinstance(self.passengers, str | os.PathLike | None)):
            raise InputError(f"passengers is True, for the network's demand, or a path, not {self.passengers!r}")
        if self.at not in PLACES:
            raise InputError(f"at is one of {', '.join(PLACES)}, not {self.at!r}")
        if not isinstance(self.departures, bool):
            raise InputError(f"departures must be true or false, not {self.departures!r}")
        if self.grace_s is not None and whole_seconds("grace_s", self.grace_s, 0, MAX_HORIZON_S) != self.grace_s:
            raise InputError(f"grace_s must be whole seconds, not {self.grace_s!r}")

    def _factors(self) -> dict[str, Mapping[str, float]]:
        return {"line": self.lines, "train": self.trains, "station": self.stations}

    def _apply(self, network: Network) -> Network:
        for what, factors in self._factors().items():
            for name in factors:
                if what == "station":
                    station_code(network, name)
                else:
                    number_of(what, name, getattr(network.runs, f"{what}s"), network.name)
        return self._weighed(network, strict=True)

    def _weighed(self, network: Network, strict: bool) -> Network:
        line_of = dict(zip(network.runs.trains, network.runs.lines, strict=True))
        counted, passengers = self._counted(network), None
        if self.passengers is True:
            network = priced_for_passengers(network)
        elif self.passengers is not None:
            passengers = _read_passengers(self.passengers, network, strict)
        stations = {as_code(network, name): factor for name, factor in self.stations.items()}
        if len(stations) < len(self.stations):
            raise InputError("a station has a factor both by its code and by its name; keep one")
        weights = []
        for call, counts in zip(network.calls, counted, strict=True):
            factor = self.lines.get(line_of[call.train], 1) * self.trains.get(call.train, 1)
            factor *= stations.get(call.station, 1) * counts
            factor *= 1 if passengers is None else passengers.get((call.train, call.station), 0)
            # Twelve digits, or 0.1 × 3 would leave a weight that has no common unit with the others.
            weights.append(float(f"{call.weight * factor:.12g}"))
        network = with_weights(network, weights)
        if not any(call.weight for call in network.calls if self.departures or call.arrival is not None):
            raise InputError("no delay would cost anything")
        return replace(
            network,
            grace_s=network.grace_s if self.grace_s is None else int(self.grace_s),
            departure_weight=network.departure_weight * self.departures,
        )

    def _counted(self, network: Network) -> list[bool]:
        if self.at == "stops":
            return _stops(network.calls)
        return [self.at == "all" or call.departure is None for call in network.calls]

    def __str__(self) -> str:
        where = {"all": "", "stops": " at stops", "ends": " where trains end"}[self.at]
        words = [f"the delay of {'arrivals and departures' if self.departures else 'arrivals'}{where}"]
        if self.passengers is True:
            words = [f"the passengers' delay{where}"]
        elif self.passengers is not None:
            words += [f"times the passengers in {Path(self.passengers).name}"]
        words[1:1] = [f"past {self.grace_s:g} s"] if self.grace_s else []
        for what, factors in self._factors().items():
            words += [f"times {factor:g} for the {what} {name}" for name, factor in factors.items()]
        return ", ".join(words)


def named_objective(name: str | None) -> Objective | None:
    """What `--objective` names. The trains' delay is what a network's own weights count."""
    if name not in (None, "trains", "passengers"):
        raise InputError(f"the objective is trains or passengers, not {quoted(name)}")
    return Objective(passengers=True) if name == "passengers" else None


def under(objective: Objective | None, network: Network) -> Network:
    """The network under an objective, if there is one."""
    return network if objective is None else objective.apply(network)


def weighed_alike(network: Network, objective: Objective) -> Network:
    """A further network under an objective that was checked against the first. It may lack some of the names."""
    return checked_network(objective._weighed(network, strict=False))


def _stops(calls: tuple[Call, ...]) -> list[bool]:
    """Whether each call is a stop. One with no dwell is not, unless the timetable marks its passing points.

    Many feeds give a stop one time for both arrival and departure, so an import marks them, with a weight of 0.
    """
    no_dwell = [call for call in calls if call.arrival == call.departure]
    if any(call.weight == 0 for call in no_dwell):
        return [True] * len(calls)
    if 0 < len(no_dwell) == sum(None not in (call.arrival, call.departure) for call in calls):
        warnings.warn(
            "no train has a dwell between its ends, so delay at stops counts only at those ends; "
            "if the other calls are stops too, count delay at all calls",
            InputWarning,
            stacklevel=2,
        )
    return [call.arrival != call.departure for call in calls]


def _read_passengers(path: str | os.PathLike[str], network: Network, strict: bool) -> dict[tuple[str, str], float]:
    """The passengers by train and station. Rows for one call add up. If `strict`, each must name a call."""
    faults, passengers = Faults(str(path)), dict[tuple[str, str], float]()
    called = {(call.train, call.station) for call in network.calls}
    for row in read_rows(Path(path), _PASSENGER_COLUMNS, faults, "passengers"):
        if not row.sound:
            continue
        train, station, number = row.values
        try:
            station = as_code(network, station)
            passengers[train, station] = passengers.get((train, station), 0) + number
            if strict and (train, station) not in called:
                number_of("train", train, network.runs.trains, network.name)
                station_code(network, station)
                raise InputError(f"{train} does not call at {station} in {network.name}")
        except InputError as error:
            faults.add(row.number, str(error))
    faults.raise_any()
    return passengers
