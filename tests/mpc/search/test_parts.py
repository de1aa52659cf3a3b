"""The bound from parts, against trying every choice."""

import math

import numpy as np
from crowded_problems import random_station
from railways import railway, random_extras
from raw_problems import as_problem, random_raw, raw_optimum

from railmpc.models import Extras, Observation
from railmpc.models.graph.window import build_window
from railmpc.mpc import MPC
from railmpc.mpc.limits import Limits
from railmpc.mpc.search import auto
from railmpc.mpc.search.parts import bound_by_parts


def bound(problem, budget):
    return bound_by_parts(problem, problem.propagate(problem.forced), problem.forced.clip(0), budget, Limits())[0]


def test_the_bound_never_passes_the_optimum_and_mostly_meets_it_with_enough_work():
    raws = [random_raw(seed, switches=seed % 4, events=4 + seed % 7) for seed in range(150)]
    raws += [random_station(seed, cancelling=seed % 3 == 0) for seed in range(8)]
    met = {0: [], 30: [], 10**6: []}
    for raw in raws:
        if (optimum := raw_optimum(raw)) < math.inf:
            for budget, results in met.items():
                results.append((found := bound(as_problem(raw), budget)) == optimum)
                assert found <= optimum
    assert np.mean(met[0]) < np.mean(met[30]) < np.mean(met[10**6])
    assert np.mean(met[10**6]) > 0.9


def test_two_conflicts_far_apart_add_up():
    # X and Z leave 4 and 3 min late, so Y and W wait 2 and 1 min for the headway. Each delay counts at both events.
    network = railway("X: A 0, B 10\nZ: C 1, D 11\nY: A 5, B 15\nW: C 6, D 16")
    extras = Extras.none(4)
    extras.departure[:2] = 240, 180
    assert bound(build_window(network, range(4), extras).problem, 1000) == 2 * 60 * (4 + 3 + 2 + 1)


def test_parts_raise_the_bound_of_a_step_on_a_saturated_line(monkeypatch):
    def train(number):
        return f"T{number}: " + ", ".join(f"S{stop} {3 * number + stop * (4 + number % 3)}" for stop in range(7))

    seen = Observation.before(railway("\n".join(map(train, range(40)))), range(240), random_extras(0, 240))
    monkeypatch.setattr(auto, "SEARCH_BUDGET", 10**6)
    with_parts = MPC().decide(seen).account
    monkeypatch.setattr(auto, "bound_by_parts", lambda problem, earliest, known, *_: (0.0, known))
    without = MPC().decide(seen).account
    assert without.bound < with_parts.bound < with_parts.cost <= without.cost
