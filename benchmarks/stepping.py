"""What owning the loop costs: a fork, and a random episode of the environment."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
from page import duration, publish

from railmpc.models import load_network
from railmpc.mpc import FCFS
from railmpc.simulator import Simulation, simulate
from railmpc.studies import dispatch_env

PAGE = Path(__file__).parent.parent / "docs/reference/stepping.md"
HOURS, SEEDS = 3, range(5)


def timed(work: Callable[[], object]) -> float:
    began = perf_counter()
    work()
    return perf_counter() - began


def random_episode(env: Any, seed: int) -> None:
    (_, info), over, rng = env.reset(seed=seed), False, np.random.default_rng(seed)
    while not over:
        _, _, over, _, info = env.step(rng.choice(np.flatnonzero(info["action_mask"])))


def main() -> None:
    network = load_network("dutch-intercity")
    env = dispatch_env(network, hours=HOURS)
    simulate(network, FCFS(), hours=0.5)  # loads the compiled code
    seconds: dict[str, list[float]] = {}
    for seed in SEEDS:
        simulation = Simulation(network, hours=HOURS, seed=seed)
        while (observation := simulation.observe()) is not None and observation.time < 7200:
            simulation.step(FCFS().decide(observation))
        for name, work in {
            "`fork()` at 2:00": simulation.fork,
            "`fork(seed=7)` at 2:00": partial(simulation.fork, seed=7),
            "`simulate` with `fcfs`": partial(simulate, network, FCFS(), hours=HOURS, seed=seed),
            "An episode with random actions": partial(random_episode, env, seed),
        }.items():
            seconds.setdefault(name, []).append(timed(work))
    rows = [[name, duration(median(times)), duration(max(times))] for name, times in seconds.items()]
    publish("stepping", ["", "Median", "Slowest"], rows, True, PAGE)


if __name__ == "__main__":
    main()
