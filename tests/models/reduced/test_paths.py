"""The stored paths against the star matrix, Theorem 1, and the rules of the reduction."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from railways import railway, random_extras, random_network

from railmpc.models import InputError, load_network
from railmpc.models.graph.window import build_window
from railmpc.models.railway.span import span
from railmpc.models.reduced import tiers
from railmpc.models.reduced.paths import CIRCUIT, CUT, OVERSIZE, enumerate_paths
from railmpc.models.reduced.period_arcs import FIXED_ARC, period_arcs
from railmpc.models.reduced.tiers import load_bank, load_tier

NO_REDUCTION_S = 48 * 3600


class Stored(NamedTuple):
    source: int
    target: int
    weight: int
    literals: frozenset
    end: int


def stored_paths(tier, window):
    """Every path of a timetable that runs once, with the window's own literals."""
    names, tree = tier.arcs.names, tier.paths.tree.tolist()
    first = np.repeat(np.arange(len(names.start) - 1), np.diff(names.start))
    number = {name: d for d, name in enumerate(zip(window.kind, window.first, window.second, strict=True))}
    decision = [number[name] for name in zip(names.kind, first, first + names.gap, strict=True)]
    for source, root in enumerate(tier.paths.root):
        waiting = [(root, frozenset())]
        while waiting:
            at, literals = waiting.pop()
            event, weight, literal, begin, extensions = tree[at]
            literals |= set() if literal == FIXED_ARC else {2 * decision[literal >> 1] + (literal & 1)}
            yield Stored(source, event, weight, literals, min(extensions, 0))
            waiting += [(root + begin + place, literals) for place in range(extensions)]


def star(problem, choice):
    """Floyd and Warshall's longest paths, or None with a positive circuit."""
    matrix = np.where(np.eye(len(problem.earliest)), 0, -np.inf)
    held = (problem.literal < 0) | (np.append(choice, 0)[problem.literal >> 1] == problem.literal & 1)
    np.maximum.at(matrix, (problem.target[held], problem.source[held]), problem.length[held])
    for via in range(len(matrix)):
        matrix = np.maximum(matrix, matrix[:, [via]] + matrix[[via], :])
    return None if (matrix.diagonal() > 0).any() else matrix


def choices(problem, seed, count):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        choice = (rng.random(len(problem.price)) < rng.random()).astype(np.int64)
        yield choice, set(2 * np.arange(len(choice)) + choice)


def matrix_of(paths, events):
    matrix = np.full((events, events), -np.inf)
    for path in paths:
        matrix[path.target, path.source] = max(matrix[path.target, path.source], path.weight)
    return matrix


def test_with_nothing_reduced_the_paths_are_the_star_matrix_for_any_orders():
    seen = Counter()
    for seed in range(20):
        network = random_network(seed, trains=3 + seed % 2, stations=4, periodic=False, spread_s=900)
        window = build_window(network, span(network))
        paths = list(stored_paths(load_tier(network, NO_REDUCTION_S), window))
        whole = not any(path.end == CUT for path in paths)
        for choice, taken in choices(window.problem, seed, 12):
            expected, open_paths = star(window.problem, choice), [path for path in paths if path.literals <= taken]
            if whole:
                assert any(path.end == CIRCUIT for path in open_paths) == (expected is None)
            seen[whole, expected is not None] += 1
            if expected is not None:
                matrix = matrix_of(open_paths, len(expected))
                # A path that was cut goes on as the paths from its target.
                cut = matrix_of([path for path in open_paths if path.end == CUT], len(expected))
                for _ in range(0 if whole else len(cut)):
                    matrix = np.maximum(matrix, (matrix[:, :, None] + cut).max(axis=1))
                assert (matrix == expected).all()
    assert seen[True, True] > 100 and seen[True, False] > 20 and seen[False, True] > 0


def test_theorem_1_a_path_bounds_the_delay_from_below_whatever_the_disturbances():
    oversize = removed = 0
    for seed in range(25):
        network = random_network(seed, trains=5, periodic=False, conflict_free=True, spread_s=1200)
        runs, tier = span(network), load_tier(network, 600)
        window = build_window(network, runs, random_extras(seed, len(runs), share=seed % 2 * 0.3))
        paths, problem = list(stored_paths(tier, window)), window.problem
        forces = tier.arcs.earliest[problem.source] + problem.length - window.extra
        swaps = np.isin(2 * np.arange(len(problem.price)) + 1, problem.literal[forces > 600])
        for choice, taken in choices(window.problem, seed, 20):
            if (delays := window.problem.propagate(choice)) is None:
                continue
            open_paths = [path for path in paths if path.literals <= taken]
            assert all(delays[path.target] >= delays[path.source] + path.weight for path in open_paths)
            too_large = any(path.end == OVERSIZE for path in open_paths), choice[swaps].any()
            assert delays.max() > 600 or not any(too_large)
            oversize, removed = oversize + too_large[0], removed + too_large[1]
    assert oversize > 5 and removed > 50


@pytest.mark.parametrize(
    ("max_delay_s", "weights"),
    [
        (120, {}),  # two minutes of slack stop any delay within the tier
        (479, {(0, 2): -120}),
        (480, {(0, 2): -120, (2, 0): 480}),  # going first costs the leader its 5 min lead and a 3 min headway
    ],
)
def test_slack_and_size_decide_which_arcs_of_two_trains_stay(max_delay_s, weights):
    network = railway("X: A 0, B 10 \n Y: A 5, B 15")
    paths = stored_paths(load_tier(network, max_delay_s), build_window(network, span(network)))
    departures = [path for path in paths if {path.source, path.target} == {0, 2}]
    assert {(path.source, path.target): path.weight for path in departures} == weights


def test_of_two_equal_paths_one_is_kept():
    # X's departure reaches Y's arrival by the headway at either end, with the same weight and the same order.
    network = railway("X: A 0, B 10 \n Y: A 5, B 15")
    paths = stored_paths(load_tier(network, 300), build_window(network, span(network)))
    assert [path.weight for path in paths if (path.source, path.target) == (0, 3)] == [-120]


def test_a_delay_that_never_dies_out_is_followed_for_an_hour_and_then_cut():
    calls = ", ".join(f"S{stop} {25 * stop}" for stop in range(6))
    network = railway(f"X: {calls}")
    paths = stored_paths(load_tier(network, 300), build_window(network, span(network)))
    assert [(path.target, path.end) for path in paths if path.source == 0][-2:] == [(4, 0), (5, CUT)]


def test_the_bank_picks_the_smallest_tier_that_covers_a_delay():
    bank = load_bank(load_network("dutch-intercity"))
    assert [tier.max_delay_s for tier in bank.tiers] == [300, 600, 900, 1200, 1800]
    assert [bank.pick(delay).max_delay_s for delay in (0, 300, 301, 1800)] == [300, 300, 600, 1800]
    assert bank.pick(1801) is None and bank.too_large_s is None
    assert tiers.load_tier(bank.network, 900) is bank.tiers[2] and bank.last is bank.tiers[4]


def test_the_bank_ends_before_the_first_tier_that_passes_the_budget(monkeypatch):
    monkeypatch.setattr(tiers, "BUDGET", 100_000)
    network = load_network("dutch-intercity")
    bank = load_bank(network)
    assert (len(bank.tiers), bank.too_large_s) == (1, 600)
    with pytest.raises(InputError, match="10 min tier of dutch-intercity would pass the budget of 100,000 paths"):
        tiers.load_tier(network, 600)


def test_a_hopeless_tier_is_given_up_long_before_it_fills_the_budget():
    arcs, done = period_arcs(load_network("dutch-intercity")), [0]
    assert enumerate_paths(arcs, 1800, 100_000, done.append) is None
    assert done[-1] <= 32  # of 720 events, where 140 or so would fill it


def test_a_day_taken_in_pieces_has_the_arcs_of_one_window():
    network = random_network(3, trains=30, periodic=False, spread_s=12 * 3600)
    window, arcs = build_window(network, span(network)), period_arcs(network)
    problem = window.problem
    near = np.abs(window.scheduled[problem.target] - window.scheduled[problem.source]) <= 3600
    source = np.repeat(np.arange(len(arcs.earliest)), np.diff(arcs.start))
    expected = zip(problem.source[near], problem.target[near], problem.length[near], strict=True)
    assert sorted(zip(source, arcs.target, arcs.length, strict=True)) == sorted(expected)


@pytest.mark.parametrize("max_delay_s", [0, -60, float("nan"), 1e9, "15"])
def test_a_maximum_delay_out_of_range_is_refused(max_delay_s):
    with pytest.raises(InputError, match=r"the maximum delay must be (from 1 s to 48 hours|a number of seconds)"):
        load_tier(replace(railway("X: A 0, B 10"), period_s=3600), max_delay_s)
