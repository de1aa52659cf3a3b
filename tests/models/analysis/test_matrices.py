"""The switching model against a case worked on paper, the MILP's problem and the simulator."""

import csv
from pathlib import Path

import numpy as np
import pytest
from railways import railway, random_extras, random_network

from railmpc.models.analysis.matrices import SwitchingModel
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.window import build_window
from railmpc.models.maxplus import EPSILON, PositiveCircuit, oplus, otimes, star
from railmpc.models.railway.control import Extras, Orders
from railmpc.models.railway.delays import read_delays
from railmpc.models.railway.description import Station, Track

E = EPSILON
TWO_TRAINS = "Slow: A 0, B 10\nFast: A 8, B 14"


def in_minutes(array):
    return (array / 60).tolist()


def as_state(events, runs):
    """A window's events, departure and arrival in turn, as rows x(0), x(1), …"""
    return events.reshape(-1, runs, 2).transpose(0, 2, 1).reshape(-1, 2 * runs)


def dense_recursion(model, cycles, extras):
    """Equation 11 as it is printed, solved for x(k) with the star."""
    runs, states = len(model.network.runs), []
    for cycle in range(cycles):
        within, *earlier = model.matrices(extras=Extras(*(kind[cycle * runs : (cycle + 1) * runs] for kind in extras)))
        terms = [otimes(matrix, state) for matrix, state in zip(earlier, reversed(states), strict=False)]
        states.append(otimes(star(within), oplus(model.reference(cycle), *terms)))
    return np.array(states)


def test_the_matrices_of_two_trains_on_one_track():
    model = SwitchingModel(railway(TWO_TRAINS, period_s=1200))
    assert model.events == ("Slow leaves A", "Fast leaves A", "Slow reaches B", "Fast reaches B")
    assert in_minutes(model.reference(2)) == [40, 48, 50, 54]
    a0, a1 = in_minutes(model.matrices())
    assert a0 == [[E, E, E, E], [3, E, E, E], [10, E, E, E], [E, 6, 3, E]]
    assert a1 == [[3, 3, E, E], [3, 3, E, E], [E, E, 3, 3], [E, E, 3, 3]]
    a0, a1 = in_minutes(model.delay_matrices())
    assert a0 == [[E, E, E, E], [-5, E, E, E], [0, E, E, E], [E, 0, -1, E]]
    assert a1 == [[-17, -9, E, E], [-25, -17, E, E], [E, E, -17, -13], [E, E, -21, -17]]


def test_a_swap_switches_the_headways_of_a0_only():
    model, swap = SwitchingModel(railway(TWO_TRAINS, period_s=1200)), Orders([1, 0])
    assert in_minutes(model.matrices(swap)[0]) == [[E, 3, E, E], [E, E, E, E], [10, E, E, 3], [E, 6, E, E]]
    assert np.array_equal(model.matrices(swap)[1], model.matrices()[1])
    assert in_minutes(model.delays(2, swap)) == [[11, 0, 11, 0], [0, 0, 0, 0]]


def test_the_next_cycle_follows_the_train_that_went_last():
    model = SwitchingModel(railway(TWO_TRAINS, period_s=720, headway_s=120))
    # Slow leaves at 10 and arrives at 20, so the next Slow is just on time; five minutes more reach it in full.
    late = Extras.none(2)._replace(run=np.array([300, 0]))
    assert in_minutes(model.delays(2, Orders([1, 0]), late)[1]) == [0, 0, 5, 3]


def test_a_long_turn_has_a_matrix_of_its_own():
    model = SwitchingModel(railway("T: A 0, B 25 26, C 30", period_s=600))
    assert len(model.matrices()) == 3
    assert model.matrices()[2][model.events.index("T leaves B"), model.events.index("T reaches B")] == 60


def test_orders_against_the_rules_are_refused():
    line = "Slow: A 0, B 10 11, C 20\nFast: A 8, B 14 15, C 24"
    with pytest.raises(InputError, match="halt"):
        SwitchingModel(railway(line, stations=(Station("B", kind="halt"),))).matrices(Orders([1, 0]))
    single = (Track("A", "B", single=True), Track("B", "C", single=True))
    model = SwitchingModel(railway("Up: A 0, B 10 12, C 20\nDown: C 1, B 11 13, A 21", tracks=single))
    with pytest.raises(
        PositiveCircuit, match="Up leaves A → Up reaches B → Up leaves B → Up reaches C → Down leaves C"
    ):
        model.explicit(Orders([2, 3, 0, 1]))
    with pytest.raises(InputError, match="for ever"):
        model.times(orders=Orders([2, 3, 0, 1]))
    with pytest.raises(InputError, match="runs once"):
        model.times(2)


def test_dense_matrices_have_a_limit(monkeypatch):
    monkeypatch.setattr("railmpc.models.analysis.matrices.MAX_ENTRIES", 10)
    with pytest.raises(InputError, match="work without them"):
        SwitchingModel(railway(TWO_TRAINS)).matrices()


@pytest.mark.parametrize("seed", range(25))
def test_equations_11_20_and_24_give_the_same_times(seed):
    network = random_network(seed, periodic=True, spread_s=3600)
    model, runs = SwitchingModel(network), len(network.runs)
    extras = random_extras(seed, 3 * runs, most_s=2400)._replace(departure=np.zeros(3 * runs, int))
    extras = extras._replace(dwell=extras.departure)  # at the edge of a simulation these two change r(k), not A
    times = model.times(3, extras=extras)
    assert np.array_equal(times, dense_recursion(model, 3, extras))
    last = Extras(*(kind[2 * runs :] for kind in extras))
    inputs = [model.reference(2), times[1], times[0]]
    assert np.array_equal(times[2], oplus(*map(otimes, model.explicit(extras=last), inputs)))
    delays = model.delays(3, extras=extras)
    zero = np.repeat([0, E if network.early_arrival else 0], runs)
    assert np.array_equal(delays[2], oplus(zero, *map(otimes, model.delay_matrices(extras=last), delays[::-1])))


@pytest.mark.parametrize("seed", range(25))
def test_any_orders_give_the_times_of_the_rescheduling_problem(seed):
    network, rng = random_network(seed, trains=5), np.random.default_rng(seed)
    model, runs = SwitchingModel(network), len(network.runs)
    extras = random_extras(seed, runs)
    window = build_window(network, range(runs), extras)
    problem, choice = window.problem, window.problem.in_force
    for decision in rng.permutation(np.flatnonzero(problem.forced == OPEN))[:8]:
        flipped = np.where(np.arange(len(choice)) == decision, 1, choice)
        choice = choice if problem.propagate(flipped) is None else flipped
    delays = problem.propagate(choice)
    assert np.array_equal(model.delays(1, window.orders(choice, delays), extras), as_state(delays, runs))


def test_a_conflict_free_timetable_has_no_positive_slack_and_solves_its_own_model():
    model = SwitchingModel(load_network("dutch-intercity"))
    assert model.delay_matrices().max() <= 0
    assert np.array_equal(model.times(2), [model.reference(0), model.reference(1)])


def test_the_recursion_gives_each_scenarios_uncontrolled_cost():
    data, network = Path(__file__).parents[2] / "data", load_network("dutch-intercity")
    with (data / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["network"] == "dutch-intercity"]
    model = SwitchingModel(network)
    assert len(rows) == 70
    for row in rows:
        delays = model.delays(extras=read_delays(data / row["scenario"], network))
        assert (delays.sum(), delays.max()) == (int(row["uncontrolled_cost"]), int(row["max_uncontrolled_delay_s"]))
