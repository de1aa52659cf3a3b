"""Holding a scenario against observed days."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from railmpc.models.arrays import Bools
from railmpc.models.errors import InputError
from railmpc.models.saving import check_writable
from railmpc.mpc import TimetableOrder
from railmpc.studies.calibration.agreement import MINUTES, daily_means, gap, shares_within
from railmpc.studies.calibration.matching import compared_arrivals
from railmpc.studies.calibration.table import Date, Observed, read_observed
from railmpc.studies.calibration.typical_day import typical_network
from railmpc.studies.calibration.usual import read_usual_times
from railmpc.studies.calibration.validate.forecasts import score_forecasts
from railmpc.studies.scenario.reading import is_preset, read_scenario
from railmpc.studies.scenario.scenario import Scenario

_FEWEST_SEEDS, _MOST_SEEDS = 21, 120
_ARRIVALS_WANTED = 50_000  # with fewer, the luck of the seeds adds a point or more to the gap
_FEWEST_FOR_A_MEAN = 20  # arrivals. A station that only diverted trains call at would otherwise lead the list
SAMPLES = ("real", "simulated", "first half", "second half")
QUANTILES = (0.5, 0.9, 0.99)


def validate(
    observed: str | os.PathLike[str],
    scenario: Scenario | str | os.PathLike[str] = "stress",
    *,
    from_date: Date = None,
    until_date: Date = None,
    days: str | None = None,
    columns: Mapping[str, str] | None = None,
    seeds: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Play a scenario for so many `seeds`, and compare its arrival delays with those of the observed days.

    `scenario` is a file, the folder that `fit` wrote, or a `Scenario`. A preset, `stress` or `mild`, is played on a
    typical day in timetable order. The days are chosen as in `fit`. By default there are 21 seeds, and up to 120 on
    a small railway. `out` gets a page of plots.

    Each measure is given for the `sample`s: the real days, the simulated ones, and the two halves of the real ones.
    Delays are seconds, and `gap` and `gap_between_halves` are percentage points.
    """
    if seeds is not None and (isinstance(seeds, bool) or not isinstance(seeds, int) or not 1 <= seeds <= 10_000):
        raise InputError(f"seeds must be a whole number from 1 to 10,000, not {seeds!r}")
    if out is not None:
        check_writable(out)
    seen = read_observed(observed, from_date, until_date, days, columns)
    notes, usual = list(seen.notes), None
    if isinstance(scenario, Scenario):
        notes.append("The forecasts use minimum times. For the fitted usual times, name the scenario by its file.")
    elif is_preset(scenario):
        notes.append(f"The preset {scenario} is played on a typical day, in timetable order. Nothing is fitted.")
        scenario = replace(read_scenario(scenario, typical_network(seen)[0]), controller=TimetableOrder())
    else:
        file = Path(scenario, "scenario.toml") if Path(scenario).is_dir() else Path(scenario)
        scenario, usual = read_scenario(file), read_usual_times(file.parent)
    seen = seen.in_codes(scenario.network)
    known = seen.arrivals.station.isin(scenario.network.runs.stations)
    if known.mean() < 0.5:
        raise InputError(
            f"{observed}: most arrivals are at stations that {scenario.network.name} lacks, such as "
            f"{seen.arrivals.station[~known].iloc[0]}; name the scenario that was fitted to this railway"
        )
    if earlier := _earlier_days(observed, seen, days, columns):
        earlier = earlier.in_codes(scenario.network)
    else:
        notes.append("The table has no earlier days, so the median change is that of the very days that are scored.")

    seeds = seeds or int(np.clip(_ARRIVALS_WANTED * len(seen.dates) // len(seen.arrivals), _FEWEST_SEEDS, _MOST_SEEDS))
    result = _compare(seen, _simulate(scenario, compared_arrivals(seen, scenario.network), seeds, progress))
    result = result.merge(score_forecasts(seen, earlier, scenario.network, usual)).assign_attrs(
        kind="validation",
        observed=seen.name,
        network=scenario.network.name,
        first_date=str(seen.dates[0]),
        last_date=str(seen.dates[-1]),
        notes="\n".join(notes),
    )
    if out is not None:
        from railmpc.studies.calibration.validate.page import write_page

        write_page(result, out)
    return result


def _earlier_days(
    path: str | os.PathLike[str], seen: Observed, days: str | None, columns: Mapping[str, str] | None
) -> Observed | None:
    with suppress(InputError):  # the file has been read once, so only the lack of such days is left
        return read_observed(path, None, seen.dates[0] - datetime.timedelta(1), days, columns)
    return None


def _simulate(
    scenario: Scenario, compared: Bools, seeds: int, progress: Callable[[int, int], None] | None
) -> pd.DataFrame:
    """The arrivals of each seed that are `compared`, as `Observed.arrivals` has them."""
    tables = []
    for seed in range(seeds):
        log = replace(scenario, seed=seed).play()
        due, arrived = log.scheduled_arrival.values, log.arrival.values
        station = np.broadcast_to(log.destination.values, due.shape)
        made = ~np.isnan(arrived) & compared
        tables.append(
            pd.DataFrame({"day": seed, "station": station[made], "due": due[made], "delay": (arrived - due)[made]})
        )
        if progress:
            progress(seed + 1, seeds)
    return pd.concat(tables, ignore_index=True)


def _compare(seen: Observed, simulated: pd.DataFrame) -> xr.Dataset:
    real = seen.arrivals
    early = real.day < len(seen.dates) // 2
    tables = [real, simulated, real[early], real[~early]]
    means = [daily_means(table, None if table is simulated else seen.whole_days) for table in tables]
    samples = [_measures(table, of_days) for table, of_days in zip(tables, means, strict=True)]
    result = xr.concat(samples, pd.Index(SAMPLES, name="sample", dtype=object), join="outer")
    return result.assign(
        gap=gap(real.delay, simulated.delay),
        gap_between_halves=gap(real.delay[early], real.delay[~early]) if early.any() and not early.all() else np.nan,
        real_day=("date", means[0].to_numpy(), {"units": "s"}),
        simulated_day=("seed", means[1].to_numpy(), {"units": "s"}),
    ).assign_coords(date=[str(seen.dates[day]) for day in means[0].index], seed=means[1].index.to_numpy())


def _measures(arrivals: pd.DataFrame, means_of_days: pd.Series) -> xr.Dataset:
    late, seconds = arrivals.delay.clip(lower=0), {"units": "s"}
    groups = (late.groupby(key) for key in (arrivals.station, (arrivals.due // 3600).astype(int)))
    by_station, by_hour = (group.mean()[group.size() >= _FEWEST_FOR_A_MEAN] for group in groups)
    within = shares_within(late.to_numpy()) if len(late) else np.full(len(MINUTES), np.nan)
    return xr.Dataset(
        {
            "days": arrivals.day.nunique(),
            "arrivals": len(arrivals),
            "within": ("minutes", within, {"units": "%"}),
            "mean_delay": ((), late.mean(), seconds),
            "delay_quantile": ("level", late.quantile(QUANTILES).to_numpy(), seconds),
            "day_spread": ((), means_of_days.std(), seconds),
            "station_delay": ("station", by_station.to_numpy(), seconds),
            "hour_delay": ("hour", by_hour.to_numpy(), seconds),
        },
        {
            "minutes": MINUTES,
            "level": list(QUANTILES),
            "station": by_station.index.to_numpy(object),
            "hour": by_hour.index.to_numpy(int),
        },
    )
