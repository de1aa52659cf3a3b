"""In timetable order the simulator, which knows nothing of matrices, equals max-plus theory to the second."""

import numpy as np
import pytest
from railways import random_extras, random_network

from railmpc.models.analysis.matrices import SwitchingModel
from railmpc.models.analysis.stability import analyze
from railmpc.models.formats.network.folders import load_network
from railmpc.models.railway.control import Extras
from railmpc.simulator import Weibull, draw_extras, simulate


class Idle:
    """Leaves timetable order in force."""

    step_s = 3600

    def decide(self, observation):
        return None


def play(network, cycles, extras):
    """The simulated x(0), x(1), …"""
    log = simulate(network, Idle(), extras, hours=cycles if network.period_s else None)
    return np.hstack([log.departure, log.arrival])


def one_delay(network, cycles, run, kind, delay_s):
    """How much later each event is, by cycle, for one delay of `run` in cycle 2, when the railway is under way."""
    extras = Extras.none(cycles * len(network.runs))
    getattr(extras, kind)[2 * len(network.runs) + run] = delay_s
    runs = network.runs
    scheduled = np.append(runs.departure, runs.arrival) + np.arange(cycles)[:, None] * runs.period_s
    return (play(network, cycles, extras) - scheduled).clip(min=0)


def others_delayed(network, run, delays):
    runs = network.runs
    cycle, event = np.nonzero(delays)
    hit = event % len(runs)
    other = (runs.train[hit] != runs.train[run]) | (cycle - runs.lap[hit] != 2 - runs.lap[run])
    return {runs.train_of(each) for each in hit[other]}


def check_recovery(network, analysis, run, cycles, usual=0):
    row = analysis.recovery[run]
    for kind, recovery_s in (("run", row.recovery_s), ("departure", row.departure_recovery_s)):
        absorbed, felt = (one_delay(network, cycles, run, kind, recovery_s + more) - usual for more in (0, 1))
        assert not others_delayed(network, run, absorbed)
        delayed = others_delayed(network, run, felt)
        assert delayed
        assert kind == "departure" or network.early_arrival or row.next_train in delayed


@pytest.mark.parametrize("seed", range(40))
def test_the_simulator_equals_the_recursion_under_every_kind_of_disturbance(seed):
    network = random_network(seed, trains=6, spread_s=3600)
    cycles = 4 if network.period_s else 1
    extras = random_extras(seed, cycles * len(network.runs), most_s=(300, 5400)[seed % 2])
    assert np.array_equal(play(network, cycles, extras), SwitchingModel(network).times(cycles, extras=extras))


@pytest.mark.parametrize("name", ["dutch-intercity", "nl-2025-intercity", "nl-2025-national"])
def test_the_simulator_equals_the_recursion_on_a_whole_country(name, request):
    network = load_network(name if name == "dutch-intercity" else request.getfixturevalue("shared") / "networks" / name)
    extras = draw_extras(network, [Weibull(kind=kind) for kind in Extras._fields], range(3 * len(network.runs)), seed=1)
    model = SwitchingModel(network)
    assert model.delays(3, extras=extras).max() > 900
    assert np.array_equal(play(network, 3, extras), model.times(3, extras=extras))


@pytest.mark.parametrize("seed", range(12))
def test_recovery_times_agree_with_the_simulator(seed):
    network = random_network(seed, periodic=True, conflict_free=seed % 2 == 0, spread_s=3600)
    analysis = analyze(network)
    usual = one_delay(network, 5, 0, "run", 0)
    assert usual[-1].max() == analysis.structural_delay_s
    for run in range(0, len(network.runs), 3):
        check_recovery(network, analysis, run, 5, usual)


def test_the_recovery_times_of_the_bundled_network_agree_with_the_simulator():
    network = load_network("dutch-intercity")
    analysis = analyze(network)
    for row in (analysis.fragile_places[0], max(analysis.recovery, key=lambda row: row.recovery_s)):
        check_recovery(network, analysis, analysis.recovery.index(row), 5)


@pytest.mark.parametrize(("seed", "kind"), [(seed, kind) for seed in range(6) for kind in ("run", "departure")])
def test_a_delay_spreads_as_in_the_simulator(seed, kind):
    network = random_network(seed, trains=6, periodic=True, spread_s=3600)
    runs, analysis = network.runs, analyze(network)
    row = analysis.recovery[seed]
    spread = analysis.spread(row.train, row.origin, 2400, kind)
    usual, delays = (one_delay(network, 12, seed, kind, delay_s)[2:] for delay_s in (0, 2400))
    times = np.append(runs.departure, runs.arrival) + np.arange(10)[:, None] * runs.period_s + delays
    late = delays > usual
    assert sorted(zip(spread.time, spread.delay_s, strict=True)) == sorted(
        zip(times[late], (delays - usual)[late], strict=True)
    )
    assert spread.dies_out == times[late].max()
