"""From a day that has been played to its log."""

from __future__ import annotations

from bisect import bisect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.formats.network.columns import format_of
from railmpc.models.formats.network.folders import network_texts
from railmpc.models.railway.control import NOT_YET
from railmpc.models.railway.cost import Cost, cost_of, delay_cost
from railmpc.models.railway.itinerary import Itinerary, itinerary_of
from railmpc.models.railway.network import Network
from railmpc.simulator.dispatcher import COUNTS
from railmpc.simulator.log.layout import (
    COORDINATES,
    FORMAT,
    INSTRUCTION_VARIABLES,
    OPTION_VARIABLES,
    PASSENGER_VARIABLES,
    REPORT_VARIABLES,
    SPLIT_DELAYS,
    VARIABLES,
    Variable,
)
from railmpc.simulator.log.passengers import passengers_of
from railmpc.simulator.log.primary import split_delays
from railmpc.simulator.log.record import Entry
from railmpc.simulator.log.settings import describe_disturbances, describe_versions
from railmpc.simulator.log.view import LogView
from railmpc.simulator.realisation import Realisation
from railmpc.simulator.reports import Reports
from railmpc.simulator.traffic import Traffic


def build_log(traffic: Traffic, entries: Sequence[Entry], settings: Mapping[str, str | float]) -> xr.Dataset:
    """The log of all that has been played. `docs/reference/log.md` describes it."""
    day, network = traffic.day, traffic.day.network
    times, routes, (version, texts) = _times(traffic), _itinerary(traffic, day.runs), _as_saved(network)
    played = ~np.isnan(times) | routes.cancelled
    # With no order changed, the day was its own uncontrolled twin.
    uncontrolled = _uncontrolled(day, played) if any(entry.changes for entry in entries) else times
    cost = cost_of(network, day.runs, times, routes.cancelled, routes.option_cost, day.extras.transfer)
    outcomes = _outcomes(day, times, uncontrolled, routes, cost)
    values = {
        **_run_columns(day),
        **{name: _by_cycle(day, column) for name, column in outcomes.items()},
        **_step_columns(entries),
        **_change_columns(entries),
        **_incident_columns(day),
        "network_file": list(texts),
        "network_text": list(texts.values()),
    }
    attrs = {
        "format": version if _told_at_once(day) else FORMAT,
        "kind": "log",
        "network": network.name,
        "period_s": network.period_s or 0,
        "cost": cost.total,
        "uncontrolled_cost": float(delay_cost(network, day.runs, uncontrolled - day.scheduled).sum()),
        "start_s": day.start_s,
        "end_s": day.end_s,
        "partial": int(not played.all()),
        "played_until_s": traffic.now,
        **settings,
        "seed": day.seed,
        **vars(day.reports),
        "disturbances": describe_disturbances(day.sources),
        "fallbacks": sum(bool(entry.cause) for entry in entries),
        "instructions": len(values["instruction_step"]),
        "reversals": sum(values["instruction_reverses"]),
        "versions": describe_versions(),
    }
    variables = VARIABLES | OPTION_VARIABLES | REPORT_VARIABLES | INSTRUCTION_VARIABLES
    if network.demand:
        of_passengers, totals = passengers_of(day, times, routes.cancelled, uncontrolled)
        values |= of_passengers | {"passenger_load": _by_cycle(day, of_passengers["passenger_load"])}
        variables, attrs = variables | PASSENGER_VARIABLES, attrs | totals
    log = xr.Dataset(_labelled(variables, values), _labelled(COORDINATES, values), attrs)
    parts = {name: _by_cycle(day, part) for name, part in split_delays(LogView(log, network)).items()}
    return log.assign(_labelled(SPLIT_DELAYS, parts))


def cost_so_far(traffic: Traffic, runs: range) -> float:
    """What the runs with these serials have cost until now, without the transfers from other runs."""
    day, part = traffic.day, traffic.day.places(runs)
    cancelled, option_cost = np.zeros(len(runs), np.bool_), np.zeros(len(runs), np.int64)
    if not day.network.rules.plain:
        routes = _itinerary(traffic, runs)
        cancelled, option_cost = routes.cancelled, routes.option_cost
    return cost_of(day.network, runs, _times(traffic, part), cancelled, option_cost, day.extras.transfer[part]).total


@lru_cache(maxsize=1)
def _as_saved(network: Network) -> tuple[int, Mapping[str, str]]:
    """A network's format and files. They are kept, since a study plays one network many times."""
    return format_of(network), network_texts(network)


def _told_at_once(day: Realisation) -> bool:
    """Whether the controller learns of everything as it happens. A release that reads only format 2 assumes that."""
    return day.reports == Reports() and all(one.known_from_s in (None, one.start_s) for one, _ in day.incidents)


def _labelled(layout: Mapping[str, Variable], values: Mapping[str, Any]) -> dict[str, xr.Variable]:
    # Objects, because fixed-width strings get cut when logs are joined.
    types = {str: object, int: np.int64, float: np.float64}
    return {
        name: xr.Variable(
            dims, np.array(values[name], types[dtype]), {"long_name": long_name} | ({"units": units} if units else {})
        )
        for name, (dims, dtype, long_name, units) in layout.items()
    }


def _times(traffic: Traffic, part: slice = slice(None)) -> Floats:
    """A row of departures and a row of arrivals, with NaN for what has not happened."""
    times = np.array((traffic.departure[part], traffic.arrival[part]))
    return np.where(times == NOT_YET, np.nan, times)


def _itinerary(traffic: Traffic, runs: range) -> Itinerary:
    """Where these runs went. Those still to leave count as having no route."""
    day, occupation, rules = traffic.day, traffic.occupation, traffic.day.network.rules
    gone, waiting = traffic.cancelled_at[day.places(runs)] != NOT_YET, traffic.departure[day.places(runs)] == NOT_YET
    turns = ((day.runs[taker], day.runs[giver]) for taker, giver in occupation.vehicles.items())
    vehicles = {
        taker: giver for taker, giver in turns if taker in runs and giver in runs and not waiting[taker - runs.start]
    }
    uses, unmade = rules.uses_of(runs), (runs.start + np.flatnonzero(waiting)).tolist()
    taken = uses.only(occupation.taken[day.uses.serial.searchsorted(uses.serial)])
    routes = itinerary_of(rules, runs, taken, unmade, vehicles)
    return routes._replace(cancelled=gone, option_cost=routes.option_cost * (gone | ~waiting))


def _uncontrolled(day: Realisation, played: Bools) -> Floats:
    """The times that the events which were played, or cancelled, get in timetable order."""
    twin = Traffic(day)
    if played.all():
        twin.play_out()
    while np.isnan(_times(twin)[played]).any():
        twin.play_until(twin.now + 3600)
    return np.where(played, _times(twin), np.nan)


def _outcomes(day: Realisation, times: Floats, uncontrolled: Floats, routes: Itinerary, cost: Cost) -> dict[str, Any]:
    outcomes: dict[str, Any] = {f"extra_{kind}": extra for kind, extra in day.extras._asdict().items()}
    for event, actual, twin, due in zip(("departure", "arrival"), times, uncontrolled, day.scheduled, strict=True):
        outcomes |= {event: actual, f"scheduled_{event}": due, f"{event}_delay": actual - due}
        outcomes[f"uncontrolled_{event}_delay"] = twin - due
    return outcomes | {
        **routes._asdict(),
        "changed_orders": _swaps(day, times[0], routes),
        "broken_connections": cost.broken_connections,
        "break_cost": cost.break_cost,
    }


def _swaps(day: Realisation, departure: Floats, routes: Itinerary) -> Ints:
    """For each run, how many that the timetable puts first on its track left after it."""
    swaps = np.zeros(len(day.runs), np.int64)
    earlier: dict[int, list[float]] = defaultdict(list)
    planned = day.network.rules.uses.resource[day.network.rules.on_track[day.row]]
    tracks = np.where((routes.side >= 0) | routes.cancelled, routes.side, planned).tolist()
    for run, (track, left) in enumerate(zip(tracks, np.nan_to_num(departure, nan=np.inf).tolist(), strict=True)):
        place = bisect(earlier[track], left)
        swaps[run] = len(earlier[track]) - place
        earlier[track].insert(place, left)
    return swaps


def _cycles(day: Realisation) -> range:
    size = len(day.network.runs)
    return range(day.runs.start // size, (day.runs.stop - 1) // size + 1)


def _by_cycle(day: Realisation, column: np.ndarray) -> np.ndarray:
    size, is_text = len(day.network.runs), column.dtype == object
    grid = np.full(len(_cycles(day)) * size, "" if is_text else np.nan, object if is_text else float)
    grid[day.runs.start % size :][: len(column)] = column
    return grid.reshape(-1, size)


def _run_columns(day: Realisation) -> dict[str, Any]:
    table = day.network.runs
    trains, lines, stations = (np.array(names, object) for names in (table.trains, table.lines, table.stations))
    return {
        "cycle": _cycles(day),
        "run": range(len(table)),
        "train": trains[table.train],
        "line": lines[table.train],
        "origin": stations[table.origin],
        "destination": stations[table.destination],
        **{name: getattr(table, name) for name in ("call", "track", "departure_weight", "arrival_weight")},
    }


def _step_columns(entries: Sequence[Entry]) -> dict[str, Any]:
    accounts = [entry.account for entry in entries]
    phases = list(dict.fromkeys(phase for account in accounts for phase in account.phase_seconds))
    by_phase = [[account.phase_seconds.get(phase, 0.0) for phase in phases] for account in accounts]
    return {
        "step": range(len(entries)),
        "step_time": [entry.time for entry in entries],
        **{name: [getattr(entry, name) for entry in entries] for name in ("cause", "seconds", "total_delay")},
        **{name: [getattr(account, name) for account in accounts] for name in ("status", *COUNTS)},
        "plan_cost": [account.cost for account in accounts],
        "plan_bound": [account.bound for account in accounts],
        "plan_later_cost": [account.later_cost for account in accounts],
        "phase": phases,
        "phase_seconds": np.reshape(by_phase, (len(entries), len(phases))),
    }


def _change_columns(entries: Sequence[Entry]) -> dict[str, Any]:
    changes = [change for entry in entries for change in entry.changes]
    dropped = [change for entry in entries for change in entry.dropped]
    serial, departure, arrival = np.hstack([np.empty((3, 0), np.int64), *(entry.prediction for entry in entries)])
    return {
        "order_step": [step for step, entry in enumerate(entries) for _ in entry.changes],
        **{f"order_{name}": [getattr(row, name) for row in changes] for name in ("kind", "first", "second")},
        "order_text": [str(row.text) for row in changes],
        "order_until": [row.until if row.kind == "hold" else np.nan for row in changes],
        "instruction_step": [step for step, entry in enumerate(entries) for _ in entry.instructions],
        **{
            f"instruction_{name}": [getattr(one, name) for entry in entries for one in entry.instructions]
            for name in ("time", "station", "train", "text", "reverses")
        },
        "dropped_step": [step for step, entry in enumerate(entries) for _ in entry.dropped],
        **{f"dropped_{name}": [getattr(row, name) for row in dropped] for name in ("kind", "first", "second")},
        "dropped_text": [str(row.text) for row in dropped],
        "prediction_step": np.arange(len(entries)).repeat([entry.prediction.shape[1] for entry in entries]),
        "prediction_serial": serial,
        "predicted_departure": departure,
        "predicted_arrival": arrival,
    }


def _incident_columns(day: Realisation) -> dict[str, Any]:
    incidents = [incident for incident, _ in day.incidents]

    def column(name: str, default: object = None) -> list[Any]:
        return [getattr(incident, name, default) for incident in incidents]

    return {
        "incident_kind": column("kind"),
        "incident_text": [str(incident) for incident in incidents],
        **{f"incident_{name}": column(f"{name}_s", 0) for name in ("start", "end", "announced_end", "extra")},
        **{f"incident_{name}": column(name, "") for name in ("train", "origin", "destination")},
        "incident_cycle": [incident.first_cycle(day.network) for incident in incidents],
        "incident_known_from": [one.start_s if one.known_from_s is None else one.known_from_s for one in incidents],
        "incident_both_ways": column("both_ways", False),
        "incident_track": [track or "" for track in column("track")],
        "incident_all_tracks": [track is None for track in column("track", "")],
    }
