"""From observed times to a network and a scenario."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from railmpc.models.arrays import Floats, Ints
from railmpc.models.clock import clock
from railmpc.models.diagnostics import listed
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import check_destination, load_network, save_network
from railmpc.models.formats.tables.cells import spreadsheet_safe
from railmpc.models.formats.tables.tables import write_table
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.description import Connection
from railmpc.models.railway.network import Network
from railmpc.studies.calibration import usual
from railmpc.studies.calibration.fit.calibration import FEWEST_DAYS, Calibrated, calibrate
from railmpc.studies.calibration.fit.losses import FEWEST_SAMPLES
from railmpc.studies.calibration.fit.primary import Primary, estimate_primary
from railmpc.studies.calibration.fit.turns import find_turns
from railmpc.studies.calibration.matching import Days, match_days, run_table, stops_at
from railmpc.studies.calibration.table import Date, Observed, read_observed
from railmpc.studies.calibration.typical_day import typical_network

FEWEST_ARRIVALS = 50
_ENOUGH_ARRIVALS = 2000
_EARLY_SHARE = 0.01  # of the arrivals: with fewer early ones, trains are taken to wait for their time
_OVERRUNS = "overruns.csv"
_NEGLIGIBLE_S = 2
_SOURCES = {
    "origin": ("Late starts, beyond what the turns explain", "departure", "first"),
    "run": ("Time lost on a run", "run", "all"),
    "dwell": ("Time lost at a stop", "dwell", "later"),
}


def fit(
    observed: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    network: Network | str | os.PathLike[str] | None = None,
    from_date: Date = None,
    until_date: Date = None,
    days: str | None = None,
    columns: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Write a network and its `scenario.toml` into the folder `out`, fitted to a table of observed times.

    The network is that of a typical day, or else `network` with fitted times. The days from `from_date` to
    `until_date` are used, both included: Monday to Friday, or `days` such as `all` or `sun-thu`. `columns` gives the
    file's own names, as in `{"station": "location"}`.

    The result has each `disturbance`'s parameters, each `run`'s minimum times in seconds, and the attributes `notes`
    and `warnings`, with a sentence on each line.
    """
    check_destination(out, overwrite)
    given = network if network is None or isinstance(network, Network) else load_network(network)
    seen = read_observed(observed, from_date, until_date, days, columns)
    seen = seen if given is None else seen.in_codes(given)
    if len(seen.arrivals) < FEWEST_ARRIVALS:
        cause = (
            f"only {len(seen.arrivals)} arrivals have a planned and an actual time, and a fit needs {FEWEST_ARRIVALS}"
        )
        raise InputError(" ".join([f"{observed}: too little data: {cause}.", *seen.notes]))
    railway, notes = typical_network(seen) if given is None else (given, [])
    require_playable(railway)
    railway = replace(railway, early_arrival=bool((seen.arrivals.delay < 0).mean() > _EARLY_SHARE))
    matched = match_days(seen, railway)
    if not railway.period_s and not railway.runs.connections.turn.any():
        railway = replace(railway, connections=_with_turns(railway, matched))
    result = calibrate(railway, seen, matched, estimate_primary(railway, matched, seen.resolution_s))
    railway, overruns = _with_times(railway, matched, result.primary)

    notes = [*seen.notes, *notes, *_describe(railway, matched, result, len(overruns))]
    warnings = _warnings(seen, matched, result)
    files = {
        "scenario.toml": _scenario(railway, seen, matched, result),
        _OVERRUNS: write_table(("train", "station", "kind", "delay_s", "cycle", "call"), overruns),
        usual.FILE: usual.fit_usual_times(seen, matched.parts).text(),
        "fit.txt": "\n".join([f"Fitted to {_span(seen)}.", *warnings, *notes]) + "\n",
    }
    save_network(railway, out, overwrite, files=files)
    attributes = {"days": len(seen.dates), "arrivals": len(seen.arrivals), "span": _span(seen)}
    lines = {"notes": "\n".join(notes), "warnings": "\n".join(warnings)}
    return _dataset(railway, result).assign_attrs(attributes | lines)


def _span(seen: Observed) -> str:
    if len(seen.dates) == 1:
        return f"one day of {seen.name}, {seen.dates[0]}"
    return f"{len(seen.dates)} days of {seen.name}, {seen.dates[0]} to {seen.dates[-1]}"


def _with_turns(network: Network, days: Days) -> tuple[Connection, ...]:
    """A turn that was found takes the place of a transfer between the same two trains."""
    turns = find_turns(network, days)
    pairs = {(turn.station, turn.from_train, turn.to_train) for turn in turns}
    return (*(row for row in network.connections if (row.station, row.from_train, row.to_train) not in pairs), *turns)


def _with_times(network: Network, days: Days, primary: Primary) -> tuple[Network, list[list[str]]]:
    """The network with its minimum times, and the rows of a delay file for what they exceed the timetable by.

    Keeping that excess apart leaves a timetable without conflicts, and a list of where it is too tight.
    """
    runs, serials = network.runs, np.arange(days.serials.start, days.serials.stop)
    came = runs.scheduled(np.arange(len(runs)) + runs.previous)[1]
    planned = {"run": runs.arrival - runs.departure, "dwell": (runs.departure - came) * (runs.previous != 0)}
    fitted = {
        "run": _of_each_run(primary.run_s, days.row, runs.min_run_s),
        "dwell": _of_each_run(primary.dwell_s, days.row, runs.min_dwell_s),
    }
    overruns = []
    for kind in fitted:
        excess = fitted[kind] - planned[kind]
        for cycle, run in zip(*np.divmod(serials[excess[days.row] > _NEGLIGIBLE_S], len(runs)), strict=True):
            names = map(spreadsheet_safe, (runs.train_of(run), runs.stations[runs.origin[run]]))
            overruns.append([*names, kind, str(excess[run]), str(cycle), str(runs.call[run])])

    run_s, dwell_s = (np.minimum(fitted[kind], planned[kind]).tolist() for kind in fitted)
    calls = list(network.calls)
    for run, row in enumerate(runs.call_rows[0].tolist()):
        stops = calls[row].arrival is not None
        calls[row] = replace(calls[row], min_run_s=run_s[run], min_dwell_s=dwell_s[run] if stops else None)
    return replace(network, calls=tuple(calls)), overruns


def _of_each_run(times: Floats, row: Ints, so_far: Ints) -> Ints:
    each = so_far.copy()
    each[row] = np.rint(times)
    return each


def _scenario(network: Network, seen: Observed, days: Days, result: Calibrated) -> str:
    lines = [
        f"# Fitted to {''.join(filter(str.isprintable, _span(seen)))}. Each seed is one day.",
        'network = "."',
        f'controller = "{result.controller}"  # the nearest to how the trains were dispatched',
        f'controllers = ["{result.controller}", "mpc"]',
        f'delays = "{_OVERRUNS}"  # runs and stops that take longer than planned every day',
    ]
    if network.period_s:
        first, last = network.runs.scheduled(days.serials)[0][[0, -1]].tolist()
        lines += [f'start = "{clock(first)}"', f"hours = {(last + 1 - first) / 3600:.5f}"]
    else:
        lines.append(f'start = "{clock(network.runs.departure[0])}"')
    for name, loss in result.primary.losses.items():
        meaning, kind, calls = _SOURCES[name]
        if calls == "later" and not stops_at(network).all():
            calls = "stops"
        lines += [
            f"\n[[disturbance]]  # {meaning}, from {loss.samples:,} cases",
            f'kind = "{kind}"',
            f'calls = "{calls}"',
            f"share = {loss.share:.4f}",
            f"scale_s = {loss.scale_s:.1f}",
            f"shape = {loss.shape:.3f}",
            f"cutoff_s = {max(0, loss.cutoff_s)}",
            f"day_spread = {result.adjustment.day_spread:.2f}",
        ]
    return "\n".join(lines) + "\n"


def _describe(network: Network, days: Days, result: Calibrated, overruns: int) -> list[str]:
    turns = [row.station for row in network.connections if row.kind == "turn"]
    by = result.adjustment
    notes = [
        f"{days.matched:.0%} of the observed runs are in the network.",
        f"Trains may {'' if network.early_arrival else 'not '}arrive early.",
        f"Turns: {len(turns):,}, at {listed(sorted(set(turns)))}." if turns else "The delays show no turns.",
        f"The trains were dispatched most like the controller {result.controller}.",
    ]
    if overruns:
        notes.append(f"{overruns:,} runs and stops take longer than planned even when undisturbed; see {_OVERRUNS}.")
    if any(by[:-1]):
        notes.append(
            f"To match the delays of whole days, running times were changed by {60 * by.run_time:+.0f} s on average, "
            f"the shares of disturbed runs and stops by {np.expm1(by.run_share):+.0%} and "
            f"{np.expm1(by.dwell_share):+.0%}, and their scale by {np.expm1(by.scale):+.0%}."
        )
    return notes


def _warnings(seen: Observed, days: Days, result: Calibrated) -> list[str]:
    warnings = []
    if len(seen.arrivals) < _ENOUGH_ARRIVALS:
        warnings.append(
            f"Too little data for a firm fit: {len(seen.arrivals):,} arrivals, of {_ENOUGH_ARRIVALS:,} wanted."
        )
    if (whole := seen.whole_days.sum()) < FEWEST_DAYS:
        warnings.append(f"Too few days to tell good days from bad: {whole}, of {FEWEST_DAYS} needed. All are alike.")
    for name, loss in result.primary.losses.items():
        if loss.samples < FEWEST_SAMPLES:
            warnings.append(f"Too little data for {name} disturbances: {loss.samples} cases that nothing else held up.")
    if (unseen := np.isnan(days.arrived - days.left).all(axis=0).mean()) > 0.25:
        warnings.append(f"{unseen:.0%} of the network's runs were never timed, and take the times of similar ones.")
    if result.gap > 3:
        warnings.append(f"The model does not fit these days well: it leaves a gap of {result.gap:.1f} points.")
    return warnings


def _dataset(network: Network, result: Calibrated) -> xr.Dataset:
    losses = pd.DataFrame(result.primary.losses.values(), pd.Index(result.primary.losses, name="disturbance"))
    losses = losses.drop(columns="offset_s").assign(mean_s=[loss.mean_s() for loss in result.primary.losses.values()])
    runs = network.runs
    names = run_table(runs, range(len(runs)))
    return (
        xr.Dataset(
            {name: ("disturbance", losses[name].to_numpy()) for name in losses}, {"disturbance": list(losses.index)}
        )
        .assign(min_run_s=("run", runs.min_run_s), min_dwell_s=("run", runs.min_dwell_s))
        .assign_coords({name: ("run", names[name].to_numpy(str)) for name in ("train", "origin", "destination")})
        .assign_attrs(
            network=network.name,
            controller=result.controller,
            day_spread=float(result.adjustment.day_spread),
            early_arrival=int(network.early_arrival),
            turns=int(runs.connections.turn.sum()),
            gap=result.gap,
        )
    )
