"""What dispatching for passengers saves, and how long it takes. Writes its tables into the manual."""

from __future__ import annotations

import argparse
import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from page import RESULTS, duration, publish, with_interval
from scenario_sets import DATA

from railmpc.models import Network, import_gtfs, import_timpasslib, load_network
from railmpc.models.formats.network.folders import network_from_texts, network_texts
from railmpc.models.passengers.journeys import plan_journeys
from railmpc.mpc import FCFS, MPC
from railmpc.simulator import Weibull, simulate
from railmpc.studies import Objective, compare

DISTURBANCES = Weibull(share=0.05)
PASSENGERS = Objective(passengers=True)
# The settings of each study, and the waiting times that are tried.
STUDIES: dict[str, tuple[dict[str, Any], tuple[int, ...]]] = {
    "swiss": ({"hours": 6, "seeds": 10}, (0, 60, 120, 180, 300)),
    "bart": ({"hours": 2, "start_s": 7 * 3600, "seeds": 4}, (0, 180)),
}


def swiss() -> Network:
    return import_timpasslib(DATA / "data/timpasslib/swiss").network


def bart() -> Network:
    """The timetable of a day in 2019, with the passengers of one in 2011."""
    texts = network_texts(import_gtfs(DATA / "data/realtime/bart/gtfs.zip", date="2019-08-07", modes=["metro"]).network)
    return network_from_texts(texts | {"demand.csv": (DATA / "data/demand/bart-2011-09-23.csv").read_text("utf-8")})


def proved(log: xr.Dataset) -> float:
    return float((log.status == "optimal").mean())


def savings(name: str, workers: int | None) -> None:
    network, (settings, waits) = {"swiss": swiss, "bart": bart}[name](), STUDIES[name]
    settings = settings | {"measures": proved, "workers": workers}
    rules = {f"`fcfs`, waiting up to {wait // 60} min": FCFS(transfer_wait_s=wait) for wait in waits}
    for_trains = compare(network, {"`mpc` for the trains": MPC()}, DISTURBANCES, **settings)
    controllers = rules | {"`timetable`, which always waits": "timetable", "`mpc` for the passengers": MPC()}
    for_passengers = compare(network, controllers, DISTURBANCES, objective=PASSENGERS, **settings)
    best, rows = for_passengers.passenger_delay.isel(controller=-1), []
    for study in (for_trains, for_passengers):
        for label in study.controller.values:
            one = study.sel(controller=label)
            rows.append([
                label,
                f"{one.passenger_delay.mean():.1f}",
                with_interval((one.passenger_delay - best).values) if not one.passenger_delay.equals(best) else "",
                f"{one.mean_delay.mean():.1f}",
                f"{(one.missed_changes / one.passengers).mean():.2%}",
                f"{(one.cost / one.passengers).mean():.1f}" if study is for_passengers else "",
                f"{one.proved.mean():.1%}" if "mpc" in label else "",
            ])  # fmt: skip
    header = ["Controller", "Passengers' delay (s)", "More than the last row", "Trains' delay (s)", "Miss a change"]
    publish(f"passengers-{name}", [*header, "Cost for each passenger (s)", "Steps proved"], rows, True, RESULTS)


def speed() -> None:
    """Ten times the rows: each row of the Swiss demand is cut into ten spans of the period."""
    network = swiss()
    edges = np.linspace(0, network.runs.period_s, 11).astype(int).tolist()
    tenfold = tuple(replace(row, start=edges[k], end=edges[k + 1]) for row in network.demand for k in range(10))
    cases = [("Swiss", network, "swiss"), ("Swiss, ten times the rows", replace(network, demand=tenfold), "swiss")]
    simulate(PASSENGERS.apply(load_network("dutch-passengers")), MPC(), hours=0.5)  # loads the compiled code
    rows = []
    for label, one, name in [*cases, ("BART", bart(), "bart")]:
        span = {key: value for key, value in STUDIES[name][0].items() if key != "seeds"}
        began = time.process_time()
        plan_journeys(replace(one))  # a copy, so that nothing is kept for the runs below
        seconds = [time.process_time() - began]
        for played, objective in ((replace(one, demand=()), None), (replace(one), PASSENGERS)):
            began = time.process_time()
            simulate(objective.apply(played) if objective else played, MPC(), DISTURBANCES, **span)
            seconds.append(time.process_time() - began)
        rows.append([label, f"{len(one.demand):,}", *map(duration, seconds)])
    header = ["Network", "Rows of demand", "Planning the journeys", "MPC without demand", "MPC for the passengers"]
    publish("passengers-speed", header, rows, True, RESULTS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=(*STUDIES, "speed"), help="measure just this")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    for name in [options.only] if options.only else [*STUDIES, "speed"]:
        speed() if name == "speed" else savings(name, options.workers)


if __name__ == "__main__":
    main()
