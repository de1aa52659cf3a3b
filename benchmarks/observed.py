"""How well `fit` describes real railways, how good its forecasts are, and what MPC would save there.

    python benchmarks/observed.py [fit] [advice] [saving] [--only NAME] [--seeds N] [--write]

Each data set is fitted on the first half of its weekdays and scored on both halves. `--write` puts the tables into
docs/explanation/real-railways.md. With `--keep FOLDER`, the fits and each finished result stay there, and a later
call goes on from them.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from page import duration, publish

from railmpc.models import InputWarning, import_gtfs, save_network
from railmpc.mpc import MPC
from railmpc.studies import differences, read_scenario, validate
from railmpc.studies.advice.advising import Adviser
from railmpc.studies.calibration.table import read_observed

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs/explanation/real-railways.md"
DATA = Path(os.environ.get("RAILMPC_DATA", ROOT.parent / "shared")) / "data"
RAILWAYS = ("ie-dart-2025", "ie-mainline-2025", "uk-norwich-2024", "israel-2013")
FEEDS = {"caltrain": ("2023-11-07", "rail"), "bart": ("2019-08-07", "metro"), "wmata": ("2024-01-03", "metro")}
Row = dict[str, Any]


def table_of(name: str) -> Path:
    return DATA / "observed" / f"{name}.csv.gz"


def kept(file: Path, measure: Callable[[], Row]) -> Row:
    """The result in this file, which is measured first if it is not there."""
    if not file.is_file():
        file.write_text(json.dumps(measure()))
    return json.loads(file.read_text())


def fitted(name: str, folder: Path) -> Row:
    """Fit the first half by the command, so that the time and the memory are those that a user sees."""
    dates = read_observed(table_of(name)).dates
    until, later = map(str, dates[len(dates) // 2 - 1 :][:2])
    arguments = ["fit", table_of(name), "--until", until, "--out", folder / name, "--overwrite", "--json"]
    with subprocess.Popen([sys.executable, "-c", _COMMAND, *arguments], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        result, (_, status, used) = process.stdout.read(), os.wait4(process.pid, 0)
    assert status == 0, f"the fit of {name} failed"
    megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return json.loads(result) | {"later": later, "seconds": used.ru_utime + used.ru_stime, "megabytes": megabytes}


_COMMAND = "from railmpc.cli import main; main()"


def scored(name: str, folder: Path, later: str) -> Row:
    """A validation over all days has the two halves as samples, so one set of simulated days serves both."""
    result = validate(table_of(name), folder / name)
    ahead = validate(table_of(name), folder / name, from_date=later, seeds=1)
    untuned = {preset: validate(table_of(name), preset, from_date=later, seeds=5) for preset in ("stress", "mild")}
    return {
        "gaps": np.abs(result.within - result.within.sel(sample="simulated")).max("minutes").values[2:].tolist(),
        "between": float(result.gap_between_halves),
        "errors": ahead.forecast_error.values.tolist(),
        **{measure: (result[measure].values[1:] / 60).tolist() for measure in ("mean_delay", "day_spread")},
        **{key: [float(one.mean_delay[1]) / 60, float(one.gap)] for key, one in untuned.items()},
    }


def saved(name: str, folder: Path, seeds: int) -> Row:
    """Whole days under the controller that the fit chose, and under MPC."""
    study = read_scenario(folder / name / "scenario.toml").override(seeds=seeds).compare(workers=1, progress=False)
    paired, before = differences(study).sel(controller="mpc"), study.isel(controller=0)
    return {
        "against": str(before.controller.item()),
        "cost": float(before.cost.mean()),
        "saving": [-float(paired[part]) for part in ("mean", "high", "low")],
        "mean_delay": (study.mean_delay.mean("seed").values / 60).tolist(),
    }


def advised(name: str, folder: Path) -> list[str]:
    """From the bytes of the feed to the orders, with the network and the compiled code loaded."""
    date, mode = FEEDS[name]
    source = DATA / "realtime" / name
    imported = import_gtfs(source / "gtfs.zip", date, modes=[mode])
    save_network(imported.network, folder / name, overwrite=True, files=imported.files)
    adviser = Adviser(folder / name, MPC())
    for _ in range(2):  # the first time loads the compiled code
        began = time.process_time()
        result = adviser.advise(adviser.read(str(source / "trip-updates.pb"), None)).dataset()
    costs = (f"{cost / 60:,.0f}" for cost in (result.uncontrolled_cost, result.cost))
    return [name, result.matched, result.sizes["order"], *costs, result.status, duration(time.process_time() - began)]


def figures(values: list[float], style: str = ".2f") -> str:
    return " / ".join("–" if np.isnan(value) else format(value, style) for value in values)


def fit_tables(fits: dict[str, Row], scores: dict[str, Row]) -> dict[str, tuple[list[str], list[list[Any]]]]:
    """The headings and rows of each table, by its name in the page."""
    parameters = [
        [
            f"`{name}`",
            *(
                f"{one['share']:.0%}, {one['scale_s']:.0f} s, {one['shape']:.2f}"
                for one in fit["disturbances"].values()
            ),
            f"{fit['day_spread']:.2f}",
            fit["turns"],
            f"{duration(fit['seconds'])}, {fit['megabytes']:.0f} MB",
        ]
        for name, fit in fits.items()
    ]
    gaps = [
        [
            f"`{name}`",
            fits[name]["days"],
            *(f"{gap:.1f}" for gap in (*score["gaps"], score["between"])),
            *(figures(score[measure]) for measure in ("mean_delay", "day_spread")),
        ]
        for name, score in scores.items()
    ]
    forecasts = [
        [
            f"`{name}`",
            *(figures(errors, ".1f") for errors in np.transpose(score["errors"])),
            figures([1 - ours / stays for ours, stays, _ in score["errors"]], ".0%"),
        ]
        for name, score in scores.items()
    ]
    presets = [
        [
            f"`{name}`",
            f"{score['mean_delay'][2]:.2f}",
            *("{:.2f}, {:.0f}".format(*score[k]) for k in ("stress", "mild")),
        ]
        for name, score in scores.items()
    ]
    return {
        "parameters": (
            ["Data", "At origins", "On runs", "At stops", "`day_spread`", "Turns", "The fit took"],
            parameters,
        ),
        "gaps": (
            [
                "Data",
                "Days fitted",
                "Gap on those",
                "Gap on the later days",
                "Gap between the halves",
                "Mean delay (min)",
                "Spread of daily means (min)",
            ],
            gaps,
        ),
        "forecasts": (["Data", "railmpc", "The delay stays", "Median change", "Gain on the delay staying"], forecasts),
        "presets": (["Data", "Real mean delay (min)", "`stress`: mean, gap", "`mild`: mean, gap"], presets),
    }


def saving_row(name: str, seeds: int, row: Row) -> list[Any]:
    saving = "{:.1f}% ({:.1f} to {:.1f})".format(*(round(100 * part / row["cost"], 1) + 0.0 for part in row["saving"]))
    return [f"`{name}`", f"`{row['against']}`", seeds, saving, "{:.2f} to {:.2f}".format(*row["mean_delay"])]


def measure(parts: list[str], names: list[str], folder: Path, seeds: int, write: bool) -> None:
    # The fits come first, since a child process's peak memory counts what its parent held when it began.
    fitting = names if parts != ["advice"] else []
    fits = {name: kept(folder / f"{name}-fit.json", lambda name=name: fitted(name, folder)) for name in fitting}
    if "fit" in parts:
        scores = {
            name: kept(folder / f"{name}-scores.json", lambda name=name: scored(name, folder, fits[name]["later"]))
            for name in names
        }
        for title, (headings, rows) in fit_tables(fits, scores).items():
            publish(title, headings, rows, write, PAGE)
    if "saving" in parts:
        rows = [
            saving_row(
                name, seeds, kept(folder / f"{name}-saving-{seeds}.json", lambda n=name: saved(n, folder, seeds))
            )
            for name in names
        ]
        headings = ["Data", "Against", "Days", "Delay saved (95% interval)", "Mean arrival delay falls from (min)"]
        publish("saving", headings, rows, write, PAGE)
    if "advice" in parts:
        headings = ["Feed", "Trains reported", "Orders", "Delay without them (min)", "With them", "Status", "Time"]
        publish("advice", headings, [advised(name, folder) for name in FEEDS], write, PAGE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="fit, advice or saving; all by default")
    parser.add_argument("--only", choices=RAILWAYS, action="append", help="one data set")
    parser.add_argument("--seeds", type=int, default=8, help="days to play for the saving")
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    parser.add_argument("--write", action="store_true")
    given, every = parser.parse_args(), ["fit", "advice", "saving"]
    if set(given.parts) - set(every):
        parser.error(f"the parts are {', '.join(every)}")
    warnings.simplefilter("ignore", InputWarning)
    with tempfile.TemporaryDirectory() as temporary:
        folder = given.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        measure(given.parts or every, given.only or list(RAILWAYS), folder, given.seeds, given.write)


if __name__ == "__main__":
    main()
