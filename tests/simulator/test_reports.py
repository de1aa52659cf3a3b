"""The controller learns of events late or with errors, and of incidents before or after they start."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from railways import railway
from simulations import Scripted, events, first_goes, serial, trace

from railmpc.models import NOT_YET, InputError, InputWarning, Orders
from railmpc.mpc import FCFS
from railmpc.simulator import Closure, Hold, Reports, Simulation, load_log, replay, simulate, verify

SOAK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "soak.py"))
LINE = railway("Slow: A 0, B 10 12, C 22 \n Fast: A 5, B 15 17, C 27", headway_s=120)


def test_an_event_is_seen_once_the_lag_has_passed():
    controller, fast = Scripted(), serial(LINE, "Fast", "A")
    simulate(LINE, controller, None, reports=Reports(lag_s=120))
    assert [controller.seen[time].departure[fast] for time in (360, 420, 480)] == [NOT_YET, NOT_YET, 300]
    assert controller.seen[420].reported_until == 300 and fast in controller.seen[420].orders.sequence


@pytest.mark.parametrize("controller", ["fcfs", "mpc"])
def test_a_train_that_is_not_reported_yet_is_not_taken_to_be_late(controller):
    log = simulate(LINE, controller, None, reports=Reports(lag_s=600), strict=True)
    assert log.cost == 0 and log.sizes["order"] == log.sizes["dropped"] == log.sizes["prediction"] == 0


def test_an_overtaken_order_is_dropped_alone(tmp_path):
    controller = Scripted({60: first_goes(LINE, "Fast A", "Fast B")})
    simulate(LINE, controller, None, reports=Reports(lag_s=120), strict=True, out=tmp_path / "log.nc")
    log = load_log(tmp_path / "log.nc")
    assert trace(log) == {"Slow A": (0, 10), "Fast A": (5, 15), "Fast B": (17, 27), "Slow B": (19, 29)}
    assert (log.dropped_step.item(), log.dropped_first.item()) == (1, serial(LINE, "Fast", "A"))
    assert log.order_first.item() == serial(LINE, "Fast", "B") and verify(log) == []
    assert (log.format, log.lag_s, log.noise_s) == (3, 120, 0)


def test_errors_are_normal_and_each_event_keeps_its_own():
    controller = Scripted(step_s=600)
    log = simulate("dutch-intercity", controller, None, reports=Reports(noise_s=20))
    early, late = controller.seen[2400], controller.seen[3000]
    true = events(log)[::2][late.runs.start : late.runs.stop]
    errors = (late.departure - true)[late.departure != NOT_YET]
    assert abs(errors.mean()) < 5 and 16 < errors.std() < 24 and late.departure.max() < late.time
    settled = np.flatnonzero((true < 2000) & (events(log)[1::2][late.runs.start : late.runs.stop] < 2400))
    before = early.departure[settled + late.runs.start - early.runs.start]
    assert len(settled) and np.array_equal(late.departure[settled], before)


@pytest.mark.parametrize(("known_from_s", "first_seen"), [(None, 660), (0, 0), (900, 900)])
def test_an_incident_is_announced_from_when_it_is_known(known_from_s, first_seen):
    controller, slow = Scripted(), serial(LINE, "Slow", "B")
    closure = Closure("B", "C", start_s=660, duration_s=540, known_from_s=known_from_s)
    log = simulate(LINE, controller, None, incidents=closure)
    told = [time for time, seen in controller.seen.items() if seen.earliest_departure[slow - seen.runs.start] == 1200]
    assert min(told) == first_seen == log.incident_known_from.item() and trace(log)["Slow B"][0] == 20


def test_a_hold_that_is_known_in_advance_delays_the_run_that_it_will_catch():
    controller = Scripted()
    log = simulate(LINE, controller, None, incidents=Hold("Fast", start_s=400, duration_s=300, known_from_s=0))
    assert controller.seen[0].earliest_arrival.tolist() == [0, 1200, 0, 0] and trace(log)["Fast A"] == (5, 20)


@pytest.mark.parametrize("day", [1, 2, 7])
@pytest.mark.filterwarnings("ignore::railmpc.models.InputWarning")
def test_random_orders_on_late_and_noisy_reports_are_never_refused_and_break_no_rule(day):
    network, settings = SOAK["bad_day"](day)
    controller = SOAK["Whimsical"](np.random.default_rng(day), 300, 1800)
    log = simulate(network, controller, reports=Reports(900, 200), strict=True, **settings)
    assert log.sizes["dropped"] and log.sizes["order"] and verify(log) == []


def test_a_log_is_replayed_with_its_reports():
    closure = Closure("Millbrook", "Stonebridge", start_s=600, duration_s=900, known_from_s=1200)
    log = simulate("valley-line", FCFS(step_s=180), hours=1, seed=3, incidents=closure, reports=Reports(240, 40))
    assert replay(log, FCFS(step_s=180)).drop_vars("seconds").equals(log.drop_vars("seconds"))


@pytest.mark.parametrize("settings", [{"lag_s": -1}, {"noise_s": float("nan")}, {"lag_s": "60"}])
def test_bad_reports_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Reports(**settings)
    with pytest.raises(InputError, match="reports must be"):
        simulate(LINE, FCFS(), reports=settings)


@pytest.mark.parametrize(("known_from_s", "first_shown"), [(0, 660), (900, 900)])
def test_an_observer_is_shown_an_incident_once_it_has_begun_and_is_known(known_from_s, first_shown):
    steps, closure = [], Closure("B", "C", start_s=660, duration_s=540, known_from_s=known_from_s)
    simulate(LINE, "timetable", None, incidents=closure, observer=steps.append)
    assert [step.time for step in steps if step.incidents] == list(range(first_shown, 1200, 60))


def test_safe_orders_are_taken_without_a_prediction_that_is_for_other_runs():
    simulation = Simulation(LINE, None)
    with pytest.warns(InputWarning, match="prediction=None"):
        simulation.step(Orders([], prediction=([1], [2]), not_before={0: 90}))
    simulation.step(None)
    assert simulation.observe().departure[0] == 90 and simulation.log().sizes["prediction"] == 0
