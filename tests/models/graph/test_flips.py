"""A window's conflicts, and flipping one."""

from itertools import product

import numpy as np
import pytest
from railways import railway, random_extras, random_network
from real_railways import real_network
from simulations import extras_for

from railmpc.models import DecisionKind, InputError
from railmpc.models.graph.window import build_window
from railmpc.models.railway.description import Connection

LINE = railway("Slow: A 0, B 10 12, C 22 23, D 33 \n Fast: A 5, B 15 17, C 27 28, D 38", headway_s=120, min_dwell_s=120)


def test_a_conflict_names_its_trains_and_a_flip_goes_on_along_their_way():
    window = build_window(LINE, range(6), extras_for(LINE, dwell={"Slow B": 9}))
    # Slow leaves B at 21, so Fast, which is ready at 17, waits until 23. Beyond C it is no longer held up.
    (conflict,) = window.conflicts()
    assert conflict[1:] == (DecisionKind.TRACK, "Slow", "Fast", 2, 3, "B–C", 17 * 60, 540, 0, 360, 0, 0)
    assert window.conflicts(until=17 * 60) == [] and window.conflicts(until=17 * 60 + 1) == [conflict]
    choice = window.flip(conflict)
    assert choice.tolist() == [0, 1, 1] and window.conflicts(choice) == []
    assert window.problem.cost(window.problem.propagate(choice)) == 4 * 540


def test_a_transfer_is_a_conflict_with_a_price():
    transfer = Connection("B", "In", "Out", 120, break_cost_s=500)
    network = railway("In: A 0, B 10 \n Out: B 13, C 20", connections=(transfer,))
    window = build_window(network, range(2), extras_for(network, run={"In A": 5}))
    (conflict,) = window.conflicts()
    assert (str(conflict), conflict.price) == ("0:13 Out waits 4 min for In at B", 500)
    choice = window.flip(conflict)
    assert window.orders(choice, window.problem.propagate(choice)).broken == {(0, 1)}
    with pytest.raises(InputError, match="this window's conflicts"):
        window.flip(5)


def test_a_flip_is_refused_exactly_if_enumeration_finds_no_safe_choice_with_it():
    outcomes = set()
    for seed in range(40):
        network = (random_network, real_network)[seed % 2](seed, 3, 4)
        runs = range(len(network.runs))
        window = build_window(network, runs, random_extras(seed, len(runs)))
        problem = window.problem
        free = np.flatnonzero((problem.forced < 0) & (window.kind <= DecisionKind.PLATFORM))
        if len(free) > 8:
            continue
        choices = np.tile(problem.in_force, (2 ** len(free), 1))
        choices[:, free] = list(product((0, 1), repeat=len(free)))
        safe = choices[[problem.propagate(choice) is not None for choice in choices]]
        for decision in free:
            flipped = window.flip(decision)
            assert (flipped is not None) == (safe[:, decision] != problem.in_force[decision]).any()
            if flipped is not None:
                assert flipped[decision] != problem.in_force[decision]
                window.check(window.orders(flipped, problem.propagate(flipped)))
            outcomes.add(None if flipped is None else min(2, np.count_nonzero(flipped != problem.in_force)))
    assert outcomes == {None, 1, 2}
