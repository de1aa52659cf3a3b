"""What `railmpc improve` gains, and what it takes. Prints the figures of docs/reference/improve.md.

python benchmarks/improve.py gains    on dutch-intercity; with 20 seeds it writes its table into the manual
python benchmarks/improve.py search   the search alone on dutch-intercity, in seconds
python benchmarks/improve.py day      the whole command on a day of Israel's railways, with the memory of all processes
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from time import perf_counter, sleep

import psutil
from feeds import imported
from page import PAGE, duration, publish

from railmpc.models import Network, load_network
from railmpc.studies import compare, differences, improve

SETTINGS = {"`--changes 10`": {"changes": 10}, "the defaults": {}, "`--grid 6`": {"grid_s": 6}}
SEEDS = 20


def searched(network: Network, **settings: int) -> tuple[Network, int, float]:
    """The improved network, its number of changes, and the seconds until the judging began."""
    times: dict[int, float] = {}
    began = perf_counter()
    found = improve(
        network,
        hours=3,
        controllers=["timetable"],
        seeds=1,
        workers=1,
        progress=lambda _, total: times.setdefault(total, perf_counter()),
        **settings,
    )
    return found.network, len(found.changes), max(times.values()) - began


def search() -> None:
    network = load_network("dutch-intercity")
    for name, settings in SETTINGS.items():
        print(f"{name}: {duration(searched(network, **settings)[2])}")


def gains(seeds: int, workers: int | None) -> None:
    network = load_network("dutch-intercity")
    found = {name: searched(network, **settings) for name, settings in SETTINGS.items()}
    variants = {name: better for name, (better, *_) in found.items()}
    study = compare(network, ["timetable", "mpc"], variants=variants, hours=3, seeds=seeds, workers=workers)
    saved = -100 * differences(study, between="network") / study.cost.isel(network=0, drop=True).mean("seed")
    rows = []
    for name, (_, changes, _) in found.items():
        cells = (saved.sel(network=name, controller=controller) for controller in ("timetable", "mpc"))
        rows.append([name, changes, *(f"{one['mean']:.1f}% ± {one.low - one['mean']:.1f}" for one in cells)])
    header = ["With", "Changes", "Less cost in timetable order", "Less cost under MPC"]
    publish("gains", header, rows, seeds == SEEDS, PAGE.parents[1] / "reference/improve.md")


def day(options: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "result"), "w+") as result:
        imported("israel-rail", Path(folder))
        command = [Path(sys.executable).with_name("railmpc"), "improve", Path(folder, "israel-rail"), "--json"]
        began, most = perf_counter(), 0
        process = psutil.Popen([*command, "--out", Path(folder, "better"), *options], stdout=result)
        while process.poll() is None:
            with suppress(psutil.Error):
                most = max(most, sum(one.memory_full_info().pss for one in (process, *process.children(True))))
            sleep(0.5)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        result.seek(0)
        found = json.load(result)
    print(
        f"{perf_counter() - began:.0f} s, {most / 1e6:.0f} MB, {len(found['changes'])} changes, {found['seeds']} seeds"
    )
    for name, difference in found["difference"].items():
        print(name, {key: f"{value / found['cost_before'][name]:+.1%}" for key, value in difference.items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["gains", "search", "day"])
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if given.what == "gains":
        gains(given.seeds or SEEDS, given.workers)
    elif given.what == "search":
        search()
    else:
        day([f"--{name}={value}" for name in ("seeds", "workers") if (value := getattr(given, name))])
