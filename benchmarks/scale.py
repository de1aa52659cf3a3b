"""Closed loops: also on a network ten times as large, in a run ten times as long, and on a crowded line."""

from __future__ import annotations

import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from time import perf_counter
from typing import NamedTuple

import numpy as np
from page import duration, publish
from scenario_sets import DATA, network_named

from railmpc.models import Network
from railmpc.mpc import MPC
from railmpc.simulator import Weibull, simulate, verify

NAMES = ("train", "station", "origin", "destination", "first_train", "second_train", "from_train", "to_train")


class Case(NamedTuple):
    network: str
    model: str = "auto"
    share: float = 0.1
    start: int = 0  # the hour
    hours: int = 3
    seeds: int = 1
    copies: int = 1


CASES = [
    Case("dutch-intercity", "explicit", seeds=5),
    Case("dutch-intercity", seeds=5),
    Case("dutch-intercity", copies=10),
    Case("dutch-intercity", hours=30),
]
PUBLIC_CASES = [Case("nl-2025-national", share=0.02, hours=2), Case("lirr-2025", start=6, seeds=5)]


def copies(network: Network, count: int) -> Network:
    """So many copies side by side, each with its own trains, stations and disturbances."""
    tables = {
        table: tuple(
            replace(row, **{name: f"{getattr(row, name)}.{copy}" for name in NAMES if hasattr(row, name)})
            for copy in range(count)
            for row in getattr(network, table)
        )
        for table in ("calls", "tracks", "headways", "stations", "connections")
    }
    return replace(network, **tables) if count > 1 else network


def play(case: Case) -> list[str]:
    """A row of the table. Its times are over all the steps of all the seeds."""
    network, controller = copies(network_named(case.network), case.copies), MPC(case.model)
    run = partial(simulate, network, controller, Weibull(share=case.share), start_s=3600 * case.start)
    run(hours=0.25)  # loads the tiers and the compiled code
    started = perf_counter()
    logs = [run(hours=case.hours, seed=seed) for seed in range(case.seeds)]
    seconds, peak = perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    assert not any(map(verify, logs))
    steps, status, cost, bound, later = (
        np.concatenate([log[name].values for log in logs])
        for name in ("seconds", "status", "plan_cost", "plan_bound", "plan_later_cost")
    )
    gap = np.nanmax((cost - bound) / np.maximum(cost + later, 1))
    times = map(duration, (seconds / case.seeds, float(np.median(steps)), steps.max()))
    return [*times, f"{(status == 'optimal').mean():.0%}", f"{gap:.1%}", f"{peak:,.0f} MB"]


def main() -> None:
    cases, rows = CASES + PUBLIC_CASES * DATA.is_dir(), []
    # A process for each, so that its peak of memory is its own. The first two only compile and build the tiers.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in cases[:2]:
            pool.submit(play, case._replace(hours=1, seeds=1)).result()
        for case in cases:
            name = f"`{case.network}`{f' × {case.copies}' * (case.copies > 1)}, {case.hours} h"
            rows.append([name, f"`{case.model}`", f"{case.share:.0%}", case.seeds, *pool.submit(play, case).result()])
            print(*rows[-1], sep="  ", flush=True)
    header = ["Closed loop", "Model", "Runs disturbed", "Seeds", "One run", "Median step", "Slowest step"]
    publish("scale", [*header, "Steps proved", "Largest gap", "Peak memory"], rows, DATA.is_dir())


if __name__ == "__main__":
    main()
