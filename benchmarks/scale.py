"""Time and memory of a closed loop, on a network ten times as large and in a run ten times as long."""

from __future__ import annotations

import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from time import perf_counter

from page import duration, publish
from scenario_sets import DATA, network_named

from railmpc.models import Network, load_bank
from railmpc.mpc import MPC
from railmpc.simulator import Weibull, simulate, verify

NAMES = ("train", "station", "origin", "destination", "first_train", "second_train", "from_train", "to_train")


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


def build(name: str, count: int) -> None:
    load_bank(copies(network_named(name), count))


def play(name: str, count: int, hours: int, share: float) -> list[str]:
    network = copies(network_named(name), count)
    simulate(network, MPC(), Weibull(share=share), hours=0.25)  # loads the tiers and the compiled code
    started = perf_counter()
    log = simulate(network, MPC(), Weibull(share=share), hours=hours)
    seconds, peak = perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    assert not verify(log)
    steps = [duration(float(value)) for value in (log.seconds.median(), log.seconds.max())]
    return [duration(seconds), *steps, f"{float((log.status == 'optimal').mean()):.0%}", f"{peak:,.0f} MB"]


def main() -> None:
    cases = [("dutch-intercity", 1, 3, 0.1), ("dutch-intercity", 10, 3, 0.1), ("dutch-intercity", 1, 30, 0.1)]
    cases += [("nl-2025-national", 1, 2, 0.02)] * DATA.is_dir()
    rows = []
    for name, count, hours, share in cases:
        # A process for each, so that its peak of memory is its own.
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            pool.submit(build, name, count).result()
            label = f"`{name}`{f' × {count}' * (count > 1)}, {hours} h, {share:.0%} of runs disturbed"
            rows.append([label, *pool.submit(play, name, count, hours, share).result()])
    header = ["Closed loop", "Whole run", "Median step", "Slowest step", "Steps proved", "Peak memory"]
    publish("scale", header, rows, DATA.is_dir())


if __name__ == "__main__":
    main()
