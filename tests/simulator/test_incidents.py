"""What each incident does to the trains, and what the controller is told of it."""

from dataclasses import replace

import numpy as np
import pytest
from railways import railway
from simulations import Scripted, extras_for, trace

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.graph.window import window_of
from railmpc.mpc import TimetableOrder
from railmpc.simulator import Closure, Hold, LongerHeadways, SpeedRestriction, replay, simulate, verify

LINE = railway("One: A 0, B 10 12, C 22 \n Two: A 5, B 15 \n Back: B 6, A 16", headway_s=120)
ON_TIME = {"One A": (0, 10), "One B": (12, 22), "Two A": (5, 15), "Back B": (6, 16)}


def during(start, end, **more):
    return {"start_s": 60 * start, "duration_s": 60 * (end - start), **more}


CASES = {
    "a train on a closed track runs on": ([Closure("B", "A", **during(1, 9))], {"Two A": (9, 19), "Back B": (9, 19)}),
    "a closure of one direction": ([Closure("A", "B", both_ways=False, **during(1, 9))], {"Two A": (9, 19)}),
    "a closure binds in its first second and not at its end": ([Closure("A", "B", **during(5, 6))], {"Two A": (6, 16)}),
    "closures back to back": (
        [Closure("B", "C", **during(11, 14)), Closure("B", "C", **during(14, 20))],
        {"One B": (20, 30)},
    ),
    "a hold in a station": ([Hold("One", **during(11, 18))], {"One B": (18, 28)}),
    "a hold on the line also holds the train behind": (
        [Hold("One", **during(4, 11))],
        {"One A": (0, 17), "Two A": (5, 19), "One B": (18, 28)},
    ),
    "two holds at once count once": ([Hold("Two", **during(6, 10)), Hold("Two", **during(8, 12))], {"Two A": (5, 21)}),
    "a hold catches a train that an earlier one made late": (
        [Hold("Two", **during(6, 10)), Hold("Two", **during(17, 18))],
        {"Two A": (5, 20)},
    ),
    "a speed restriction binds those that enter": (
        [SpeedRestriction("A", "B", **during(1, 6, extra_s=240))],
        {"Two A": (5, 19)},
    ),
    "longer headways": ([LongerHeadways("A", "B", **during(1, 30, extra_s=300))], {"Two A": (7, 17)}),
    "longer headways end for a waiting train": (
        [LongerHeadways("A", "B", **during(1, 8, extra_s=3000))],
        {"Two A": (8, 18)},
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_trace(case):
    incidents, changed = CASES[case]
    log = simulate(LINE, TimetableOrder(), None, incidents=incidents)
    assert trace(log) == ON_TIME | changed
    assert verify(log) == [] and trace(replay(log, TimetableOrder())) == trace(log)


@pytest.mark.parametrize("case", CASES)
def test_the_verifier_sees_trains_that_ignore_it(case):
    log, ignoring = simulate(LINE, Scripted(), None, incidents=CASES[case][0]), simulate(LINE, Scripted(), None)
    log.update(ignoring[["departure", "arrival", "departure_delay", "arrival_delay"]])
    assert {violation.rule for violation in verify(log.assign_attrs(cost=0.0))} == {"incident"}


@pytest.mark.parametrize("case", [case for case in CASES if "end for" not in case])
def test_a_true_announcement_makes_the_prediction_exact(case):
    incidents, controller = CASES[case][0], Scripted()
    network = replace(LINE, calls=LINE.calls + railway("Last: X 59, Y 60").calls)  # keeps the steps going
    log = simulate(network, controller, None, incidents=incidents)
    seen = controller.seen[max(incident.start_s for incident in incidents)]
    window = window_of(seen)
    assert np.array_equal((window.check(seen.orders) + window.scheduled)[1::2], log.arrival[0, seen.runs.start :])


def test_the_controller_is_told_the_announced_end_until_it_knows_better():
    def told(announced):
        controller = Scripted()
        closure = Closure("B", "C", **during(2, 20, announced_s=60 * announced))
        log = simulate(LINE, controller, None, incidents=closure)
        assert trace(log)["One B"] == (20, 30) and log.incident_announced_end == 60 * (2 + announced)
        return [controller.seen[60 * minute].earliest_departure[-1] for minute in (1, 2, 16, 20)]

    assert told(13) == [0, 15 * 60, 16 * 60 + 1, 0]
    assert told(58) == [0, 3600, 3600, 0]


def test_a_disturbance_that_lies_ahead_of_a_held_train_strikes_after_the_hold():
    controller, hold = Scripted(), Hold("One", start_s=1, duration_s=600)
    log = simulate(LINE, controller, extras_for(LINE, run={"One A": 3}), incidents=hold)
    assert trace(log)["One A"] == (0, 23) and controller.seen[600].extras.run[0] == 0


def test_a_hold_takes_one_train_of_those_that_share_its_name():
    def held(**settings):
        network = railway("IC: A 50, B 70 72, C 135", period_s=3600)
        log = simulate(network, TimetableOrder(), None, hours=4, incidents=Hold("IC", duration_s=60, **settings))
        assert verify(log) == []
        return log.scheduled_arrival.values[log.arrival_delay.values > 0].min() / 60

    assert held(start_s=115 * 60) == 130  # two are under way, and the newer is due in B
    assert held(start_s=115 * 60, cycle=0) == held(start_s=100 * 60) == 135
    short = railway("IC: A 10, B 20", period_s=3600)
    log = simulate(short, TimetableOrder(), None, hours=2, incidents=Hold("IC", **during(65, 75)))
    assert log.departure_delay.values.ravel().tolist() == [0, 300]


def test_an_incident_can_name_one_of_the_parallel_tracks():
    calls = tuple(replace(call, track="fast") if call.train == "Two" else call for call in LINE.calls)
    log = simulate(replace(LINE, calls=calls), Scripted(), None, incidents=Closure("A", "B", track="", **during(0, 9)))
    assert trace(log)["Two A"] == (5, 15) and trace(log)["One A"] == (9, 19) and verify(log) == []


def test_an_observer_is_told_what_is_in_force():
    steps = []
    simulate(LINE, Scripted(), None, incidents=Hold("One", **during(4, 6)), observer=steps.append)
    assert [step.time for step in steps if step.incidents] == [240, 300] and str(steps[4].incidents[0]) == "One held"
    assert steps[4].late == (("One", "A–B", 120, True),)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Hold("Onne", **during(0, 1)), "did you mean 'One'"),
        (lambda: Hold("One", cycle=1, **during(0, 1)), "runs once"),
        (lambda: Hold(7, **during(0, 1)), "name in quotes"),
        (lambda: Closure("A", "C", **during(0, 1)), "from A they run to B"),
        (lambda: Closure("A", "B", track="2", **during(0, 1)), "no track between A and B named '2'"),
        (lambda: Closure("A", "B", both_ways="no", **during(0, 1)), "true or false"),
        (lambda: Closure("A", "B", **during(5, 1)), "duration_s"),
        (lambda: Closure("A", "B", start_s="8:00", duration_s=60), "start_s"),
        (lambda: SpeedRestriction("A", "B", **during(0, 1, extra_s=-60)), "extra_s"),
    ],
)
def test_bad_incidents_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        simulate(LINE, TimetableOrder(), incidents=[make()])


@pytest.mark.parametrize(("start", "end", "warned"), [(0, 5, True), (0, 6, False), (22, 30, False), (23, 30, True)])
def test_an_incident_outside_the_span_gives_a_warning(start, end, warned, recwarn):
    simulate(LINE, TimetableOrder(), None, start_s=300, incidents=Closure("A", "B", **during(start, end)))
    ours = [str(warning.message) for warning in recwarn if warning.category is InputWarning]
    assert len(ours) == warned
    assert all("A–B closed from" in text and "lies outside the runs played" in text for text in ours)


def test_a_station_of_another_network_is_refused_with_this_networks_name():
    with pytest.raises(InputError, match=f"no station 'palo_alto' in {LINE.name}; choose from A, B, C"):
        simulate(LINE, TimetableOrder(), None, incidents=Closure("palo_alto", "B", **during(1, 9)))
