"""Two closures and a crowded peak under MPC, with and without a gap, and beside an earlier release if one is given."""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from page import duration, publish
from scenario_sets import DATA

SCENARIOS = ("caltrain-closure", "dutch-closure", "lirr-peak")
CALTRAIN = ("--date", "2026-02-03", "--single-line-working", "--cancelling")


def railmpc(command: Path, *arguments: object) -> None:
    subprocess.run([command, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def play(command: Path, scenario: str, options: tuple[str, ...], folder: Path) -> xr.Dataset:
    network = [folder / "caltrain"] * scenario.startswith("caltrain")
    file = DATA / "scenarios" / "bad-days" / f"{scenario}.toml"
    railmpc(command, "run", *network, "--scenario", file, "--strict", "--json", "--out", folder / "log.nc", *options)
    return xr.load_dataset(folder / "log.nc")


def figures(logs: list[xr.Dataset]) -> list[str]:
    seconds, status, cost, bound, later = (
        np.concatenate([log[name].values for log in logs])
        for name in ("seconds", "status", "plan_cost", "plan_bound", "plan_later_cost")
    )
    return [
        duration(seconds.sum()),
        f"{sum(log.attrs['cost'] for log in logs) / 60:,.0f}",
        f"{(status == 'optimal').sum()} of {len(status)}",
        f"{np.nanmax((cost - bound) / np.maximum(cost + later, 1)):.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="the railmpc command of an earlier release, in its own environment")
    earlier, ours = parser.parse_args().beside, Path(sys.executable).with_name("railmpc")
    if not DATA.is_dir():
        print("These scenarios need the public data: see Data in docs/explanation/performance.md")
        return
    runs: dict[str, tuple[Path, tuple[str, ...]]] = {"Earlier release": (earlier, ())} if earlier else {}
    runs |= {"`MPC()`": (ours, ()), "`MPC(gap=0.05)`": (ours, ("--gap", "0.05"))}
    rows, logs = [], {name: [] for name in runs}
    with TemporaryDirectory() as folder:
        # The earlier release imports the feed, since it cannot read what a later one writes.
        railmpc(
            earlier or ours, "import", "gtfs", DATA / "data/gtfs/caltrain", *CALTRAIN, "--out", f"{folder}/caltrain"
        )
        for scenario in SCENARIOS:
            for name, (command, options) in runs.items():
                logs[name].append(play(command, scenario, options, Path(folder)))
                rows.append([f"`{scenario}`", name, *figures(logs[name][-1:])])
                print(*rows[-1], sep="  ", flush=True)
    rows += [["All three", name, *figures(logs[name])] for name in runs]
    publish("bad-days", ["Scenario", "Controller", "Its time", "Cost (min)", "Steps proved", "Largest gap"], rows, True)


if __name__ == "__main__":
    main()
