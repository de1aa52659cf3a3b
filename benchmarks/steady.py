"""What steady orders cost, on ordinary days and behind closures. Writes its tables into the manual."""

from __future__ import annotations

import argparse
from collections import Counter

import xarray as xr
from page import RESULTS, publish
from scenario_sets import DATA

from railmpc.models import import_gtfs, load_network
from railmpc.simulator import Closure, Reports, simulate, verify
from railmpc.studies import compare

CONTROLLERS = ("mpc", "mpc-steady")
CLOSURES = {
    "San Mateo, 45 min from 7:30": Closure("san_mateo", "burlingame", start_s=27000, duration_s=2700),
    "Mountain View, 45 min from 8:00": Closure("mountain_view", "san_antonio", start_s=28800, duration_s=2700),
    "San Bruno, 75 min from 7:20": Closure("san_bruno", "south_sf", start_s=26400, duration_s=4500),
}
SAME_DECISION = {"keep": "break", "reinstate": "cancel", "release": "hold"}


def ordinary_days(workers: int | None) -> None:
    network, rows = load_network("dutch-intercity"), []
    for lag_s in (0, 120):
        study = compare(network, CONTROLLERS, hours=3, seeds=20, reports=Reports(lag_s), workers=workers)
        for name in CONTROLLERS:
            mean = study[["cost", "instructions", "reversals"]].sel(controller=name).mean("seed")
            counts = (f"{mean[measure].item():.1f}" for measure in ("instructions", "reversals"))
            rows.append([f"`{name}`", f"{lag_s} s", f"{mean.cost.item() / 60:,.0f}", *counts])
    publish("steady", ["Controller", "Reports late by", "Cost", "Instructions", "Reversals"], rows, True, RESULTS)


def closures() -> None:
    feed = DATA / "data/gtfs/caltrain"
    network, rows = import_gtfs(feed, "2026-02-03", single_line_working=True, cancelling=True).network, []
    for title, closure in CLOSURES.items():
        for name in CONTROLLERS:
            log = simulate(network, name, None, start_s=23400, hours=3.5, incidents=closure, strict=True)
            assert not verify(log)
            lost_s = (log.arrival_delay - log.departure_delay).where(log.departure >= closure.start_s).max().item()
            counts = log.instructions, log.reversals, revised(log)
            rows.append([title, f"`{name}`", f"{log.cost / 60:,.0f}", *counts, f"{lost_s / 60:.0f} min"])
            print(rows[-1], flush=True)
    header = ["Closure", "Controller", "Cost", "Instructions", "Reversals", "Decisions revised", "Lost on the line"]
    publish("closures", header, rows, True, RESULTS)


def revised(log: xr.Dataset) -> str:
    """How many of the decisions that were changed at all were changed more than once."""
    rows = zip(log.order_kind.values, log.order_first.values, log.order_second.values, strict=True)
    changes = Counter((SAME_DECISION.get(kind, kind), frozenset(runs)) for kind, *runs in rows)
    return f"{sum(times > 1 for times in changes.values())} of {len(changes)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("days", "closures"), help="measure just this")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    if options.only != "closures":
        ordinary_days(options.workers)
    if options.only != "days" and DATA.is_dir():
        closures()


if __name__ == "__main__":
    main()
