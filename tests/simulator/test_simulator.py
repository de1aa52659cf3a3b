"""The trains play the rules: traces worked out on paper, and the max-plus model as an oracle."""

from dataclasses import replace

import numpy as np
import pytest
from railways import railway, random_extras, random_network
from simulations import Scripted, events, extras_for, first_goes, serial, trace

from railmpc.models import load_network
from railmpc.models.errors import InputError
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.window import build_window, window_of
from railmpc.models.railway.control import NOT_YET, Orders
from railmpc.models.railway.description import Connection, Headway, Station, Track
from railmpc.models.railway.span import span
from railmpc.mpc import FCFS, MPC, TimetableOrder
from railmpc.simulator import Closure, Hold, LongerHeadways, Weibull, draw_extras, prediction_at, simulate, verify

LINE = railway("Slow: A 0, B 10 12, C 22 \n Fast: A 5, B 13 15, C 25", headway_s=120)
CHANGE = railway("In: A 0, B 10 \n Out: B 15, C 25", connections=(Connection("B", "In", "Out", 180, break_cost_s=100),))


@pytest.fixture(scope="module")
def dutch():
    return load_network("dutch-intercity")


def test_a_slow_run_holds_up_the_train_behind_at_arrival_and_departure():
    log = simulate(LINE, TimetableOrder(), extras_for(LINE, run={"Slow A": 6}))
    assert trace(log) == {"Slow A": (0, 16), "Fast A": (5, 18), "Slow B": (17, 27), "Fast B": (19, 29)}
    assert log.cost == log.uncontrolled_cost == 60 * (6 + 5 + 5 + 5 + 4 + 4)


def test_orders_let_a_train_overtake_in_a_station_and_are_logged():
    controller, steps = Scripted({600: first_goes(LINE, "Fast B")}), []
    log = simulate(LINE, controller, extras_for(LINE, dwell={"Slow B": 9}), observer=steps.append)
    assert trace(log)["Fast B"] == (15, 25) and trace(log)["Slow B"] == (20, 30)
    assert (log.cost, log.uncontrolled_cost) == (60 * 16, 60 * (16 + 14))
    assert log.order_kind.values.tolist() == ["track"] and log.step_time[log.order_step.item()] == 600
    assert (log.order_first.item(), log.order_second.item()) == (serial(LINE, "Fast", "B"), serial(LINE, "Slow", "B"))
    assert log.changed_orders.sum() == log.changed_orders[0, serial(LINE, "Fast", "B")] == 1
    assert [str(change) for step in steps for change in step.changes] == ["Fast goes before Slow on B–C"]
    assert steps[14].late == (("Slow", "B", 120, True),) and log.max_delay[14] == log.total_delay[14] == 120


def test_opposing_trains_take_turns_on_single_track_and_at_a_junction():
    network = railway(
        "Up: A 0, B 10 \n Down: B 12, A 22 \n Branch: B 14, C 20",
        tracks=(Track("A", "B", single=True),),
        stations=(Station("B", kind="junction"),),
    )
    log = simulate(network, TimetableOrder(), extras_for(network, run={"Up A": 5}))
    assert trace(log) == {"Up A": (0, 15), "Down B": (16, 26), "Branch B": (17, 23)}


def test_a_headway_for_one_pair_binds_past_the_train_between():
    text = "One: A 0, B 10 \n Two: A 3, B 13 \n Three: A 6, B 16"
    network = railway(text, headways=(Headway("A", "B", "One", "Three", departure_s=480, arrival_s=600),))
    assert trace(simulate(network, TimetableOrder(), None))["Three A"] == (8, 20)


def test_a_transfer_is_waited_for_until_it_is_broken_and_costs_only_if_missed():
    late, breaking = extras_for(CHANGE, run={"In A": 10}), Orders([], frozenset({(0, 1)}))
    assert trace(simulate(CHANGE, TimetableOrder(), late))["Out B"] == (23, 33)
    log = simulate(CHANGE, Scripted({17 * 60: breaking}), late)
    assert trace(log)["Out B"] == (17, 27) and log.cost == 60 * 14 + 100
    assert log.broken_connections.sum() == 1 and log.break_cost.sum() == 100
    assert simulate(CHANGE, Scripted({0: breaking}), None).cost == 0
    log = simulate(CHANGE, Scripted({0: breaking, 60: Orders([])}), late)
    assert log.order_kind.values.tolist() == ["break", "keep"] and trace(log)["Out B"] == (23, 33)


def test_a_step_sees_the_time_lost_so_far_and_nothing_of_its_own_second():
    controller = Scripted(step_s=1)
    simulate(CHANGE, controller, extras_for(CHANGE, run={"In A": 4}), seed=3)
    seen = controller.seen
    assert (seen[0].departure[0], seen[1].departure[0]) == (NOT_YET, 0)
    assert (seen[840].arrival[0], seen[841].arrival[0]) == (NOT_YET, 840)
    lost = np.array([seen[time].extras.run[0] for time in range(900)])
    strike = np.flatnonzero(lost)[0] - 1
    assert 0 < strike < 600 and np.array_equal(lost, np.clip(np.arange(900) - strike, 0, 240))
    assert [seen[strike + since].standing_s[0] for since in (0, 1, 240, 241)] == [0, 1, 240, 0]


def test_a_train_that_cannot_leave_its_platform_is_seen_standing():
    controller = Scripted()
    simulate(CHANGE, controller, extras_for(CHANGE, departure={"Out B": 3}))
    seen = [controller.seen[60 * minute] for minute in (15, 16, 18)]
    assert [(one.standing_s[-1], one.extras.departure[-1]) for one in seen] == [(0, 0), (60, 60), (180, 180)]


@pytest.mark.parametrize("seed", range(30))
def test_timetable_order_is_the_max_plus_recursion(seed):
    network = random_network(seed, trains=6)
    start_s = 300 * (seed % 4)
    runs = span(network, start_s, 7200)
    extras = random_extras(seed, len(runs), most_s=1500)
    log = simulate(network, Scripted(step_s=1800), extras, hours=2, start_s=start_s)
    problem = build_window(network, runs, extras).problem
    delays = problem.propagate(problem.in_force)
    assert np.array_equal(events(log, "_delay"), delays) and log.cost == problem.cost(delays)
    assert verify(log) == []


def test_the_default_network_follows_the_recursion_too(dutch):
    runs = span(dutch, 0, 5 * 3600)
    problem = build_window(dutch, runs, draw_extras(dutch, Weibull(), runs, 4)).problem
    log = simulate(dutch, TimetableOrder(), hours=5, seed=4)
    assert np.array_equal(events(log, "_delay"), problem.propagate(problem.in_force))


@pytest.mark.parametrize("seed", range(30))
def test_any_safe_orders_give_the_times_and_cost_of_the_switching_model(seed):
    network, rng = random_network(seed, trains=6), np.random.default_rng(seed)
    runs = span(network)
    extras = random_extras(seed, len(runs))
    window = build_window(network, runs, extras)
    problem, choice = window.problem, window.problem.in_force
    for decision in np.flatnonzero((problem.forced == OPEN) & (rng.random(len(choice)) < 0.6)):
        trial = np.where(np.arange(len(choice)) == decision, 1, choice)
        choice = choice if problem.propagate(trial) is None else trial
    delays = problem.propagate(choice)
    log = simulate(network, Scripted({0: window.orders(choice, delays)}, 7200, 7200), extras, strict=True)
    assert np.array_equal(events(log, "_delay"), delays) and log.cost == problem.cost(delays)
    assert verify(log) == []


@pytest.mark.parametrize("seed", range(12))
def test_an_observation_holds_all_that_is_needed_to_predict_and_promises_nothing_false(seed):
    network, controller = random_network(seed, trains=6), Scripted(step_s=97, horizon_s=7200)
    runs = span(network, 0, 7200)
    extras = random_extras(seed, len(runs))
    for extra in extras:
        extra[len(runs) // 3 :] = 0
    actual, exact = events(simulate(network, controller, extras, hours=2)), 0
    for seen in controller.seen.values():
        window, first = window_of(seen), seen.runs.start - runs.start
        predicted = window.check(seen.orders) + window.scheduled
        truth = actual[2 * first :][: len(predicted)]
        assert (predicted <= truth).all()
        if (seen.arrival[: max(0, len(runs) // 3 - first)] != NOT_YET).all():  # no disturbance is left to strike
            exact += 1
            assert np.array_equal(predicted, truth)
    assert exact


@pytest.mark.parametrize("controller", [TimetableOrder(), FCFS(), MPC()], ids=lambda one: type(one).__name__)
def test_no_disturbance_means_no_delay_and_no_reordering(controller):
    for seed in range(3):
        log = simulate(random_network(seed, conflict_free=True), controller, None, hours=2, strict=True)
        assert log.cost == 0 and log.sizes["order"] == 0 and events(log, "_delay").max() == 0


def test_one_seed_gives_one_trajectory_and_every_controller_the_same_disturbances(dutch):
    one, again, plain = (simulate(dutch, each, seed=5) for each in (FCFS(), FCFS(), TimetableOrder()))
    assert one.drop_vars("seconds").equals(again.drop_vars("seconds"))
    assert one.extra_run.equals(plain.extra_run) and one.cost != plain.cost == one.uncontrolled_cost
    assert np.array_equal(one.uncontrolled_arrival_delay, plain.arrival_delay)


class Watched(FCFS):
    def prepare(self, network):
        self.seen = []

    def decide(self, observation):
        parts = {**vars(observation), "orders": list(observation.orders.sequence), "network": None}
        self.seen.append((observation.time, repr({name: np.asarray(part).tolist() for name, part in parts.items()})))
        return super().decide(observation)


@pytest.mark.parametrize("seed", range(12))
def test_a_longer_disturbance_changes_nothing_before_it_strikes(seed):
    network, kind = random_network(seed, trains=6, periodic=True), seed % 6
    runs = span(network, 0, 7200)
    extras = random_extras(seed, len(runs))
    longer = type(extras)(*(extra.copy() for extra in extras))
    longer[kind][len(runs) // 2 :] += 900
    one, other = Watched(), Watched()
    times, changed = (events(simulate(network, c, e, hours=2)) for c, e in ((one, extras), (other, longer)))
    differs = np.minimum(times, changed)[times != changed].min(initial=np.inf)
    strikes = times[::2][len(runs) // 2 :].min()  # until one of these runs leaves, no longer time can show
    assert differs >= strikes
    assert [seen for seen in one.seen if seen[0] <= strikes] == [seen for seen in other.seen if seen[0] <= strikes]


def test_an_incident_changes_nothing_before_it_starts(dutch):
    when = {"start_s": 1830, "duration_s": 900}
    incidents = [Closure("Ut", "Gd", **when), Hold("IC1a1", **when), LongerHeadways("Ut", "Ah", extra_s=900, **when)]
    one, other = Watched(step_s=300), Watched(step_s=300)
    times, changed = events(simulate(dutch, one)), events(simulate(dutch, other, incidents=incidents))
    assert one.seen[:7] == other.seen[:7] and one.seen[7] != other.seen[7]
    assert np.minimum(times, changed)[times != changed].min() >= 1830


def test_what_a_step_observes_does_not_grow_with_the_log(dutch):
    controller = Scripted(step_s=1800)
    simulate(dutch, controller, Weibull(share=0.01), hours=24)
    assert max(len(seen.runs) for seen in controller.seen.values()) < 2.2 * len(dutch.runs)


def test_each_steps_prediction_comes_back_from_its_changes(dutch):
    class Remembering(FCFS):
        def decide(self, observation):
            orders = super().decide(observation)
            told.append((observation.runs, orders.prediction))
            return orders

    told = []
    log = simulate(dutch, Remembering(step_s=600), hours=2, start_s=5000)
    for step, (runs, (departure, arrival)) in enumerate(told):
        stored, part = prediction_at(log, step), slice(runs.start - len(dutch.runs), runs.stop - len(dutch.runs))
        assert np.array_equal(stored.departure.values.ravel()[part], departure)
        assert np.array_equal(stored.arrival.values.ravel()[part], arrival)
    assert log.sizes["prediction"] < sum(len(runs) for runs, _ in told) / 4


def test_there_is_no_step_while_no_train_is_due_within_the_horizon():
    log = simulate(railway("Late: A 300, B 310"), Scripted(step_s=600, horizon_s=1200), None)
    assert log.step_time.values.tolist() == [290 * 60, 300 * 60]


def test_a_feeder_that_is_due_after_the_horizon_is_observed_with_the_run_that_waits_for_it():
    network = railway("Out: B 0, C 10 \n In: A 30, B 40", connections=(Connection("B", "In", "Out", 60),))
    controller = Scripted(step_s=60, horizon_s=60)
    assert trace(simulate(network, controller, None))["Out B"] == (41, 51)
    assert controller.seen[0].runs == range(2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"hours": 0}, "hours must be"),
        ({"hours": float("nan")}, "hours must be"),
        ({"hours": 10**9}, "at most 8,784"),
        ({"start_s": 10**6}, "no run of test departs"),
        ({"seed": -1}, "seed"),
        ({"controller": TimetableOrder}, r"write TimetableOrder\(\)"),
        ({"controller": 3}, "needs a method decide"),
        ({"controller": Scripted(step_s=0)}, "step_s"),
        ({"network": 3}, "load_network"),
        ({"disturbances": "delays.csv"}, "read_delays"),
        ({"disturbances": random_extras(0, 3)}, "each of the 4 runs"),
        ({"incidents": [Weibull()]}, "an incident is"),
        ({"network": replace(LINE, stations=(Station("B", kind="halt"),), calls=railway(
            "Slow: A 0, B 10 20, C 30 \n Fast: A 5, B 13 15, C 25").calls)}, "Slow"),
    ],
)  # fmt: skip
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**{"network": LINE, "controller": TimetableOrder(), **settings})
