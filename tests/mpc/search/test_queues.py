"""The one-machine bound, against a case solved on paper and against trying every order."""

import math
import random
from itertools import combinations
from types import SimpleNamespace

import pytest
from raw_problems import as_problem, raw_optimum

from railmpc.mpc.limits import Limits, Stopwatch
from railmpc.mpc.search import auto
from railmpc.mpc.search.groups import GroupBudget


def order(one, other, there, back):
    return SimpleNamespace(sides=([(one, other, there)], [(other, one, back)]), guard=[], price=0, forced=None)


def raw_problem(earliest, due, weight, fixed, decisions):
    lists = {"earliest": earliest, "due": due, "weight": weight, "latest": [None] * len(due)}
    return SimpleNamespace(**lists, fixed=fixed, decisions=decisions, switches=0)


def searched(raw, work, queues=True):
    """The bound and the cost after one try with so much work."""
    problem = as_problem(raw)
    solver = auto.Auto(problem, problem.propagate(problem.forced), lambda: None, Limits(), Stopwatch())
    if queues:
        solver._count_queues([])
        solver.groups.table["state"] = 0
    while solver._search(GroupBudget(work)):
        pass
    return solver._bound(), solver._cost()


def test_three_trains_that_are_ready_at_once():
    raw = raw_problem([0] * 3, [0] * 3, [1, 2, 3], [], [order(*pair, 100, 100) for pair in combinations(range(3), 2)])
    assert searched(raw, 1, queues=False)[0] < searched(raw, 1)[0] == 100 * (1 + 2) + 100 * 1


def random_queue(seed, trains=4):
    """Train t enters a track at event 2t. Each event has a clock of its own, and a few pairs differ from the rest."""
    rng = random.Random(seed)
    clock = [rng.randint(-50, 50) for _ in range(2 * trains)]

    def arc(source, target, seconds):
        return source, target, seconds + clock[source] - clock[target]

    def headway(one, other):
        there, back = (rng.choice([10] * 8 + [3, 14]) for _ in range(2))
        return order(one, other, arc(one, other, there)[2], arc(other, one, back)[2])

    decisions = [headway(*pair) for pair in combinations(range(0, 2 * trains, 2), 2) if rng.random() < 0.95]
    decisions.append(headway(*rng.sample(range(1, 2 * trains, 2), 2)))
    fixed = [arc(2 * train, 2 * train + 1, rng.randint(5, 15)) for train in range(trains)]
    fixed += [arc(2 * rng.randrange(trains), 2 * rng.randrange(trains) + 1, 4)]
    earliest = [rng.randint(0, 12) + 10 * (event % 2) - own for event, own in enumerate(clock)]
    due = [time + rng.randint(-2, 8) for time in earliest]
    return raw_problem(earliest, due, [rng.choice([0, 1, 1, 3]) for _ in due], fixed, decisions)


def test_the_bound_never_passes_the_optimum_and_often_beats_that_of_the_conflicts():
    higher = 0
    for raw in map(random_queue, range(120)):
        optimum, first = raw_optimum(raw), searched(raw, 1)[0]
        assert first <= optimum + 1e-9 < math.inf
        assert searched(raw, 10**6) == pytest.approx((optimum, optimum))
        higher += first > searched(raw, 1, queues=False)[0]
    assert higher > 20
