"""The two case studies of Kersbergen, van den Boom and De Schutter (ITSC 2013), on `dutch-intercity`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np
import pandas as pd
import xarray as xr

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.graph.window import build_window
from railmpc.models.railway.control import Extras
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import span
from railmpc.mpc import solve
from railmpc.simulator.disturbances import Weibull, draw_extras
from railmpc.simulator.log.settings import describe_versions

MAX_DELAY_S = 900
MODELS = ("implicit", "explicit", "auto")
DISCLAIMER = (
    "The timetable is a different one: the paper used the Dutch timetable of 2006, which is not public, and "
    "dutch-intercity is a made-up one of the same size. Solver and machine differ too."
)
_MOST_SCENARIOS = 10_000
_DISTURBANCES = {1: Weibull(scale_s=300, cutoff_s=540), 2: Weibull(scale_s=480, cutoff_s=600)}
_SCENARIOS = {1: 50, 2: 20}


def reproduce(
    scenarios: int | None = None, *, solver: str | None = None, progress: Callable[[int, int], None] | None = None
) -> xr.Dataset:
    """Solve one hour of the paper's 50 and 20 random scenarios, or so many `scenarios` of each case, with each model.

    `explicit` uses the paper's maximum delay of 15 min. The Dataset has `cost`, `seconds` (the whole step) and
    `solver_seconds` over `(scenario, model)`, and `case`, `seed`, `uncontrolled_cost` and `uncontrolled_max_delay`
    over `scenario`. All are in seconds. Its attributes name the `solver` and the `versions` of the libraries.
    `progress` is called with the scenarios done and their total.
    """
    if scenarios is not None and not (isinstance(scenarios, int) and 1 <= scenarios <= _MOST_SCENARIOS):
        raise InputError(f"scenarios must be a whole number from 1 to {_MOST_SCENARIOS:,}, not {scenarios!r}")
    solver = solver or "scip"  # one for all the models, as in the paper
    network, plans = load_network("dutch-intercity"), []
    drawn = [one for case, size in _SCENARIOS.items() for one in islice(_draw(network, case), scenarios or size)]
    for *_, extras in drawn:
        plans.append(
            [
                solve(
                    network,
                    extras,
                    model=model,
                    solver=solver,
                    max_delay_s=MAX_DELAY_S if model == "explicit" else None,
                )
                for model in MODELS
            ]
        )
        if progress:
            progress(len(plans), len(drawn))
    cases, seeds, max_delays, _ = map(list, zip(*drawn, strict=True))
    both, seconds = ("scenario", "model"), {"units": "s"}
    return xr.Dataset(
        {
            "cost": (both, [[plan.cost for plan in row] for row in plans], seconds),
            "seconds": (both, [[plan.seconds for plan in row] for row in plans], seconds),
            "solver_seconds": (
                both,
                [[p.account.phase_seconds.get("solver", 0.0) for p in row] for row in plans],
                seconds,
            ),
            "uncontrolled_cost": ("scenario", [row[0].uncontrolled_cost for row in plans], seconds),
            "uncontrolled_max_delay": ("scenario", max_delays, seconds),
        },
        {"model": np.array(MODELS, object), "case": ("scenario", cases), "seed": ("scenario", seeds)},
        {"network": network.name, "note": DISCLAIMER, "solver": solver, "versions": describe_versions()},
    )


def _draw(network: Network, case: int) -> Iterator[tuple[int, int, int, Extras]]:
    """The case, seed, largest uncontrolled delay and disturbances of each scenario that the case admits."""
    runs = span(network)
    for seed in count():
        extras = draw_extras(network, _DISTURBANCES[case], runs, seed)
        problem = build_window(network, runs, extras).problem
        delays = problem.propagate(np.zeros_like(problem.forced))
        assert delays is not None
        if case == 1 or delays.max() > MAX_DELAY_S:
            yield case, seed, int(delays.max()), extras


def beside_the_paper(results: xr.Dataset) -> pd.DataFrame:
    """The figures that the paper reports, in the column `paper`, and the same from `reproduce` in `ours`."""
    one, two = (results.isel(scenario=results.case == case) for case in (1, 2))
    implicit_s, explicit_s, _ = one.solver_seconds.mean("scenario").values
    step_s = one.seconds.mean("scenario").values
    saved, saved_explicitly, _ = (two.uncontrolled_cost - two.cost).transpose("model", ...).values
    lost = np.divide(saved - saved_explicitly, saved, out=np.zeros_like(saved), where=saved > 0)
    rows = {
        (1, "scenarios"): (50, one.sizes["scenario"]),
        (1, "mean cost, uncontrolled (min)"): (813, one.uncontrolled_cost.mean() / 60),
        (1, "mean cost, optimal (min)"): (712, one.cost.sel(model="implicit").mean() / 60),
        (1, "saving (%)"): (12.5, 100 * (1 - one.cost.sel(model="implicit").sum() / one.uncontrolled_cost.sum())),
        (1, "explicit finds the optimum in"): (50, _optima(one, "explicit")),
        (1, "auto finds the optimum in"): (np.nan, _optima(one, "auto")),
        (1, "solver's mean time, implicit (ms)"): (5910, 1000 * implicit_s),
        (1, "solver's mean time, explicit (ms)"): (110, 1000 * explicit_s),
        (1, "speed-up of explicit, solver alone"): (51, implicit_s / explicit_s),
        (1, "whole step's mean time, auto (ms)"): (np.nan, 1000 * step_s[2]),
        (1, "speed-up of auto, whole step"): (np.nan, step_s[0] / step_s[2]),
        (2, "scenarios"): (20, two.sizes["scenario"]),
        (2, "largest uncontrolled delay, from (min)"): (18, two.uncontrolled_max_delay.min() / 60),
        (2, "largest uncontrolled delay, to (min)"): (31, two.uncontrolled_max_delay.max() / 60),
        (2, "mean cost, uncontrolled (min)"): (1218, two.uncontrolled_cost.mean() / 60),
        (2, "mean cost, implicit (min)"): (1036, two.cost.sel(model="implicit").mean() / 60),
        (2, "mean cost, explicit (min)"): (1049, two.cost.sel(model="explicit").mean() / 60),
        (2, "saving that explicit misses (%)"): (6.9, 100 * (saved - saved_explicitly).sum() / (saved.sum() or 1)),
        (2, "the same in the worst scenario (%)"): (25, 100 * lost.max()),
        (2, "explicit finds the optimum in"): (8, _optima(two, "explicit")),
        (2, "auto finds the optimum in"): (np.nan, _optima(two, "auto")),
    }
    index = pd.MultiIndex.from_tuples(rows, names=["case", "figure"])
    return pd.DataFrame([(paper, float(ours)) for paper, ours in rows.values()], index, ["paper", "ours"])


def _optima(results: xr.Dataset, model: str) -> int:
    return int((results.cost.sel(model=model) <= results.cost.sel(model="implicit")).sum())
