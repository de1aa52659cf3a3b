"""Holds in the simulator, and what a control room is told."""

from dataclasses import replace

import pytest
from closed_line import on_one_side, turned_short
from railways import railway
from simulations import Scripted, extras_for, first_goes, serial, trace

from railmpc.models import InputError, Orders
from railmpc.models.railway.description import Station, Track
from railmpc.simulator import Simulation, load_log, save_log, simulate, verify
from railmpc.studies import compare

LINE = railway(
    "Slow: A 0, B 10 12, C 22 23, D 33 \n Fast: A 5, B 13 15, C 24 25, D 35",
    headway_s=120,
    stations=(Station("B", name="Bay"),),
)
FAST_FIRST, SLOW_FIRST = first_goes(LINE, "Fast B", "Fast C"), first_goes(LINE, "Slow B", "Slow C")


def told(script, network=LINE, extras=None):
    """Each instruction with the minute in which it was given, and the log."""
    steps = []
    log = simulate(network, Scripted(script), extras, observer=steps.append, strict=True)
    return [(step.time // 60, str(one)) for step in steps for one in step.instructions], log


def holding(until_s):
    return Orders([], not_before={serial(LINE, "Slow", "B"): until_s})


def test_an_overtaking_on_two_tracks_is_one_instruction_to_the_train_that_must_wait():
    instructions, log = told({60: FAST_FIRST})
    assert instructions == [(1, "0:12 Bay: hold Slow until Fast has passed, about 0:17")]
    assert (log.sizes["order"], log.instructions, log.reversals, log.instruction_train.item()) == (2, 1, 0, "Slow")


def test_a_train_that_is_not_ready_anyway_needs_no_hold():
    late = railway("Slow: A 0, B 20 22, C 32 \n Fast: B 23, C 33", headway_s=60)
    instructions, _ = told({600: first_goes(late, "Fast B")}, late, extras_for(late, departure={"Slow A": 20}))
    assert instructions == [(10, "0:23 B: Fast goes before Slow on B–C")]


def test_carrying_an_overtaking_on_is_no_instruction_but_moving_or_withdrawing_it_is():
    later = first_goes(LINE, "Slow B", "Fast C")
    instructions, log = told({60: first_goes(LINE, "Fast B"), 120: FAST_FIRST, 180: later, 240: SLOW_FIRST})
    assert instructions == [
        (1, "0:12 Bay: hold Slow until Fast has passed, about 0:17"),
        (3, "0:23 C: hold Slow until Fast has passed, about 0:27"),
        (4, "0:23 C: Slow goes before Fast on C–D after all"),
    ]
    assert log.instruction_reverses.values.tolist() == [0, 1, 1] and log.reversals == 2


def test_on_single_track_a_train_waits_until_the_other_has_arrived():
    network = railway("Up: A 0, B 10 \n Down: B 12, A 22", tracks=(Track("A", "B", single=True),))
    assert told({0: first_goes(network, "Down B")}, network)[0] == [
        (0, "0:00 A: hold Up until Down has arrived, about 0:23")
    ]


def test_wrong_side_running_and_short_turns_are_told_by_the_stretch():
    assert set(on_one_side().instruction_text.values) >= {"Out takes the wrong side from B to C"}
    assert set(turned_short().instruction_text.values) >= {
        "Out is cancelled from B to C",
        "Out turns and goes on as Back",
    }


def test_a_hold_stays_in_force_and_a_small_shift_is_not_told():
    instructions, log = told({60: holding(900), 120: Orders([]), 180: holding(940), 240: holding(980)})
    assert instructions == [(1, "0:12 Bay: hold Slow until 0:15"), (4, "0:12 Bay: hold Slow until 0:16")]
    assert log.order_until.values.tolist() == [900, 940, 980] and trace(log)["Slow B"][0] == 980 / 60
    assert verify(log) == []


def test_a_hold_that_is_lifted_lets_the_train_go_at_once():
    instructions, log = told({60: holding(1800), 840: Orders([], not_before={})})
    assert trace(log)["Slow B"] == (14, 24) and instructions[1] == (14, "0:14 Bay: Slow is no longer held")
    assert log.order_kind.values.tolist() == ["hold", "release"] and verify(log) == []


def test_the_verifier_sees_a_train_leave_before_its_hold_ends(tmp_path):
    save_log(told({60: holding(900)})[1], tmp_path / "log.nc")
    log = load_log(tmp_path / "log.nc")
    log["order_until"] += 30
    assert [str(one) for one in verify(log)] == ["hold: Slow on B–C (due out 0:12) leaves 30 s before its hold ends"]


def test_a_fork_keeps_the_holds_and_what_was_told():
    simulation = Simulation(LINE, None)
    simulation.step(holding(900))
    fork = simulation.fork()
    fork.step(holding(930))
    while fork.observe():
        fork.step()
    assert trace(fork.log())["Slow B"][0] == 15.5 and fork.log().instructions == 1
    assert simulation.observe().orders.not_before == holding(900).not_before


@pytest.mark.parametrize("holds", [{99: 600}, {-1: 600}, {2: float("nan")}, {2: "8:00"}, {2: 10**12}, [1, 2]])
def test_a_bad_hold_is_refused(holds):
    with pytest.raises(InputError, match=r"hold|held|not_before"):
        Simulation(LINE, None).step(replace(SLOW_FIRST, not_before=holds))


def test_a_study_counts_instructions_and_reversals():
    controllers = {"wavering": Scripted({60: FAST_FIRST, 120: SLOW_FIRST}), "steady": "mpc-steady"}
    study = compare(LINE, controllers, None, seeds=1, workers=1)
    assert study.instructions.values.ravel().tolist() == [2, 0] and study.reversals.values.ravel().tolist() == [1, 0]
