"""One `railmpc solve` of a long window with short turns: its time against its limit, and its memory."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from page import duration, publish
from scenario_sets import DATA

from railmpc.models import load_network

RAILMPC = str(Path(sys.executable).with_name("railmpc"))
CASES = [  # the feed, its date, the hours from and until, and the time limits
    ("caltrain", "2026-02-03", 4, 26, (2,)),
    ("israel-rail", "2023-01-24", 7, 17, (2, 10)),
]
DELAY_S = 1500  # of the run that leaves after a twentieth of the window's runs


def solved(*arguments: object) -> tuple[dict, float]:
    """The command's result, and the most memory that it held, in MB."""
    with subprocess.Popen([RAILMPC, "solve", *map(str, arguments), "--json"], stdout=subprocess.PIPE) as process:
        assert process.stdout
        result, (_, _, usage) = json.load(process.stdout), os.wait4(process.pid, 0)
    return result, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    if not DATA.is_dir():
        print(f"Long windows are left out: their feeds are in {DATA}, which does not exist.")
        return
    rows = []
    for feed, date, start, end, limits in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            folder, delays = Path(scratch, feed), Path(scratch, "delays.csv")
            options = ["--date", date, "--single-line-working", "--cancelling", "--out", folder]
            subprocess.run(
                [RAILMPC, "import", "gtfs", DATA / "data/gtfs" / feed, *options], check=True, capture_output=True
            )
            runs = load_network(folder).runs
            serials = runs.between(3600 * start, 3600 * end)
            late = serials[len(serials) // 20]
            row = f"{runs.train_of(late)},{runs.station_of(2 * late)},run,{DELAY_S}"
            delays.write_text(f"train,station,kind,delay_s\n{row}\n", encoding="utf-8")
            window = [folder, "--delays", delays, "--start", f"{start}:00", "--horizon"]
            solved(*window, 120, "--time-limit", 1)  # so that nothing is left to compile
            for limit in limits:
                plan, memory = solved(*window, 60 * (end - start), "--time-limit", limit)
                costs = (f"{plan[key] / 60:,.0f}" for key in ("uncontrolled_cost", "cost", "bound"))
                facts = f"{len(serials):,}", f"{limit} s", duration(plan["seconds"]), f"{memory:.0f} MB"
                rows.append((f"{feed}, {end - start} h", *facts, *costs))
    header = ["Window", "Runs", "Limit", "Step", "Memory", "No control (min)", "Plan (min)", "Bound (min)"]
    publish("long-windows", header, rows, write=True)


if __name__ == "__main__":
    main()
