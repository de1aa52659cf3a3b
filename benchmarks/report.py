"""How long the report of a whole day takes to open in headless Chromium, until every figure is drawn.

    python benchmarks/report.py NETWORK or LOG.nc or REPORT.html

A network is first played under first come, first served, with the default disturbances.
"""

from __future__ import annotations

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from railmpc.models import load_network
from railmpc.mpc import FCFS
from railmpc.simulator import Weibull, load_log, simulate
from railmpc.studies import write_report

REPEATS = 3
# The map is the last figure to be drawn. After two more frames, the browser has painted it.
PAINTED = """async () => {
  while (!document.querySelector("#map .scatterlayer .trace")) await new Promise(requestAnimationFrame);
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
}"""


def seconds_to_open(path: Path) -> tuple[float, float]:
    """By the clock, and in processor time of the page's main thread. Each is the median of some fresh pages."""
    taken = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        for _ in range(REPEATS):
            page = browser.new_page(viewport={"width": 1400, "height": 1000})
            session = page.context.new_cdp_session(page)
            session.send("Performance.enable", {"timeDomain": "threadTicks"})
            began = time.perf_counter()
            page.goto(path.resolve().as_uri(), timeout=0)
            page.evaluate(PAINTED)
            wall = time.perf_counter() - began
            metrics = {one["name"]: one["value"] for one in session.send("Performance.getMetrics")["metrics"]}
            taken.append((wall, metrics["TaskDuration"]))
            page.close()
    wall, busy = map(statistics.median, zip(*taken, strict=True))
    return wall, busy


def main(source: Path) -> None:
    """Print the size of the page, and the time to open it."""
    with tempfile.TemporaryDirectory() as folder:
        path = source if source.suffix == ".html" else Path(folder, "report.html")
        if path != source:
            log = load_log(source) if source.suffix == ".nc" else simulate(load_network(source), FCFS(), Weibull())
            write_report(log, path)
        wall, busy = seconds_to_open(path)
        print(f"{path.stat().st_size / 1e6:.1f} MB open in {wall:.1f} s, with {busy:.1f} s of work in the main thread")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
