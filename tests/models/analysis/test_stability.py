"""The minimum cycle time against a linear program, and cases worked on paper."""

from dataclasses import replace

import numpy as np
import pytest
from commands import railmpc
from railways import railway, random_network
from scipy.optimize import linprog

from railmpc.models.analysis.cycle_time import critical_circuit
from railmpc.models.analysis.recovery import Recovery
from railmpc.models.analysis.stability import Link, analyze
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network, save_network
from railmpc.models.graph.window import build_window
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.description import Connection, Track
from railmpc.mpc import TimetableOrder
from railmpc.simulator import simulate

TURNS = (Connection("B", "Out", "Back", 300, "turn"), Connection("A", "Back", "Out", 300, "turn"))


def shuttle(period_s=3600):
    """One vehicle: 20 min each way and 5 min to turn, so it needs 50 min."""
    return railway("Out: A 0, B 20\nBack: B 28, A 48", connections=TURNS, period_s=period_s)


def least_period(source, target, weight, offset, events):
    """The least T for which some times x meet x[target] + offset * T >= x[source] + weight."""
    rows = np.zeros((len(source), events + 1))
    np.add.at(rows, (np.arange(len(source)), source), 1)
    np.add.at(rows, (np.arange(len(source)), target), -1)
    rows[:, -1] = -offset
    return linprog(np.eye(events + 1)[-1], rows, -weight, bounds=(None, None)).fun


@pytest.mark.parametrize("seed", range(40))
def test_the_minimum_cycle_time_equals_a_linear_program_on_the_controllers_arcs(seed):
    network = random_network(seed, trains=6, periodic=True, spread_s=3600)
    events = 2 * len(network.runs)
    window = build_window(network, range(2 * events))
    problem = window.problem
    kept = (problem.literal < 0) | (problem.literal % 2 == 0)
    source, target = problem.source[kept], problem.target[kept]
    weight = problem.length[kept] + window.scheduled[target] - window.scheduled[source]
    expected = least_period(source % events, target % events, weight, target // events - source // events, events)
    analysis = analyze(network)
    assert analysis.min_cycle_time_s == pytest.approx(expected, abs=1e-6)
    links = analysis.critical_circuit
    assert sum(link.min_s for link in links) / sum(link.cycles for link in links) == analysis.min_cycle_time_s
    for link, following in zip(links, links[1:] + links[:1], strict=True):
        assert link.next_train == following.train


@pytest.mark.parametrize("seed", range(60))
def test_policy_iteration_equals_a_linear_program_on_any_graph(seed):
    rng = np.random.default_rng(seed)
    events, arcs = int(rng.integers(1, 30)), int(rng.integers(60))
    source, target = (np.append(np.arange(events), rng.integers(events, size=arcs)) for _ in range(2))
    weight = rng.integers(rng.choice([3, 1000]), size=len(source))
    offset = rng.integers(3, size=len(source)) + (source >= target)
    circuit = critical_circuit(source, target, weight, offset, np.arange(events))
    assert np.array_equal(target[circuit], np.roll(source[circuit], -1))
    expected = least_period(source, target, weight, offset, events)
    assert weight[circuit].sum() / offset[circuit].sum() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("name", "expected"), [("nl-2025-intercity", 1080), ("nl-2025-national", 1800)])
def test_the_minimum_cycle_times_of_the_real_timetables(shared, name, expected):
    assert analyze(load_network(shared / "networks" / name)).min_cycle_time_s == expected


def test_a_shuttle_worked_on_paper():
    analysis = analyze(shuttle())
    assert (analysis.min_cycle_time_s, analysis.margin_s, analysis.structural_delay_s) == (3000, 600, 0)
    assert analysis.critical_circuit == (
        Link("run", "Out", "Out", ("A", "B"), 1200, 0),
        Link("turn", "Out", "Back", ("B",), 300, 0),
        Link("run", "Back", "Back", ("B", "A"), 1200, 0),
        Link("turn", "Back", "Out", ("A",), 300, 1),
    )
    assert analysis.recovery == (
        Recovery("Out", "A", "B", 0, 180, 180, "Back", "B", "turn"),
        Recovery("Back", "B", "A", 1680, 420, 420, "Out", "A", "turn"),
    )
    assert analysis.fragile_places == analysis.recovery[:1]
    # The turns take off 3 and 7 min in turn.
    spread = analysis.spread("Out", "A", 900)
    assert (spread.delay_s // 60).tolist() == [15, 12, 12, 5, 5, 2, 2]
    assert (spread.dies_out, spread.trains) == ((60 + 48 + 2) * 60, 3)
    assert "nothing is late" in repr(analysis.spread("Out", "A", 0))


def test_with_no_margin_a_delay_never_dies_out():
    network = railway("Out: A 0, B 20\nBack: B 25, A 45", connections=TURNS, period_s=3000)
    spread = analyze(network).spread("Out", "A", 1)
    assert spread.dies_out is None
    assert "has not died out" in repr(spread)


def test_an_unstable_timetable_has_no_recovery_times(tmp_path):
    network = railway("One: A 0, B 5\nTwo: A 2, B 7", period_s=300)
    analysis = analyze(network)
    assert (analysis.margin_s, analysis.recovery, analysis.structural_delay_s) == (-60, (), None)
    with pytest.raises(InputError, match="none dies out"):
        analysis.spread("One", "A", 60)
    save_network(network, tmp_path / "tight")
    assert "Unstable" in railmpc("analyze", tmp_path / "tight").out


def test_a_conflict_is_a_structural_delay_and_leaves_no_recovery():
    analysis = analyze(railway("One: A 0, B 5\nTwo: A 2, B 7", period_s=3600))
    assert (analysis.structural_delay_s, analysis.recovery[0].recovery_s) == (60, 0)
    assert analysis.spread("One", "A", 30).delay_s.tolist() == [30, 30]


def test_a_deadlock_in_timetable_order_names_its_trains():
    network = railway("Up: A 0, B 10\nDown: B 5, A 15", period_s=3600, tracks=(Track("A", "B", single=True),))
    assert analyze(network).min_cycle_time_s == 1320
    circle = (Connection("B", "One", "Two", 0), Connection("A", "Two", "One", 0))
    calls = railway("One: A 0, B 0\nTwo: B 0, A 0").calls
    network = replace(network, calls=calls, connections=circle)
    with pytest.raises(InputError, match=r"One.*Two|Two.*One"):
        analyze(network)


def test_the_command_gives_the_bundled_networks_cycle_time():
    (result,) = railmpc("analyze", "--json", "--delay", "IC1a1", "Ut", 10).objects
    assert (result["min_cycle_time_s"], result["margin_s"]) == (3512, 88)
    assert (len(result["recovery"]), len(result["fragile_places"])) == (360, 10)
    assert result["fragile_places"][0]["recovery_s"] == min(row["recovery_s"] for row in result["recovery"])
    assert result["spread"]["dies_out"] > 600


def test_the_command_shows_names_as_typed_and_draws(tmp_path):
    network = railway("One: A 0, B 5\nTwo: A 4, B 9", period_s=3600)
    calls = tuple(replace(call, station=call.station.replace("A", "<b>&[red]$x$")) for call in network.calls)
    save_network(replace(network, calls=calls), tmp_path / "odd")
    result = railmpc("analyze", tmp_path / "odd", "--delay", "One", "<b>&[red]$x$", 5, "--plot", tmp_path / "a.png")
    assert "<b>&[red]$x$–B" in result.out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--delay", "IC1a", "Ut", 5], "did you mean"),
        (["--delay", "IC1a1", "Nm", 5], "Nm"),
        (["--delay", "IC1a1", "Ut", "nan"], "the delay must be"),
        (["--plot", "spread.png"], "--delay"),
        (["--delay", "IC1a1", "Ut", 5, "--plot", "spread.doc"], ".png"),
    ],
)
def test_the_command_refuses_bad_input(arguments, message):
    result = railmpc("analyze", *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_a_timetable_that_runs_once_has_buffers_and_recovery_times_but_no_cycle_time(tmp_path):
    # Two is 5 min behind One at A, and 4 at B, with a headway of 3. Back turns from Two in 12 min, and needs 5.
    network = railway(
        "One: A 0, B 10\nTwo: A 5, B 14\nBack: B 26, A 36", connections=(Connection("B", "Two", "Back", 300, "turn"),)
    )
    analysis = analyze(network)
    assert (analysis.min_cycle_time_s, analysis.margin_s, analysis.critical_circuit) == (None, None, ())
    assert analysis.buffers == (("A–B", 300, "One", "Two", "headway", 60), ("B", 1560, "Two", "Back", "turn", 420))
    assert [(row.train, row.recovery_s, row.next_train) for row in analysis.recovery] == [
        ("One", 60, "Two"),
        ("Two", 420, "Back"),
    ]
    spread = analysis.spread("One", "A", 600)
    assert (spread.delay_s.tolist(), spread.trains, spread.dies_out) == ([600, 540, 120, 120], 2, 38 * 60)
    save_network(network, tmp_path / "once")
    (result,) = railmpc("analyze", tmp_path / "once", "--json").objects
    assert (result["min_cycle_time_s"], result["period_s"], len(result["buffers"])) == (None, None, 2)
    assert "Two after One, A–B, 0:05" in railmpc("analyze", tmp_path / "once").out


def test_a_train_on_its_own_has_nobody_to_delay(tmp_path):
    save_network(railway("One: A 0, B 5"), tmp_path / "alone")
    assert "No train ever has to wait" in railmpc("analyze", tmp_path / "alone", "--delay", "One", "A", 5).out


def test_a_platform_has_a_buffer_of_its_own():
    # One leaves the platform at 12, and Two, from another track, comes in at 15. Clearing it takes a minute.
    analysis = analyze(railway("One: A 0, B/1 10 12, C 20\nTwo: D 5, B/1 15 16, E 25"))
    assert analysis.buffers == (("B", 900, "One", "Two", "platform", 120),)


@pytest.mark.parametrize("seed", range(6))
def test_without_a_period_the_simulator_confirms_each_recovery_time(seed):
    network = random_network(seed, trains=4, periodic=False, conflict_free=True)
    recovery = {(row.train, row.origin): row for row in analyze(network).recovery}

    def delayed(train, station, delay_s):
        log = simulate(network, TimetableOrder(), Delays((Delay(train, station, "run", delay_s),)))
        return set(log.train.values[((log.departure_delay > 0) | (log.arrival_delay > 0)).values[0]]) - {train}

    assert recovery
    for train, station in [(call.train, call.station) for call in network.calls if call.departure is not None][::2]:
        row = recovery.get((train, station))
        assert not delayed(train, station, row.recovery_s if row else 7200)
        assert not row or row.next_train in delayed(train, station, row.recovery_s + 1)
