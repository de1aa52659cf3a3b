"""Platforms, other tracks and cancelling in the closed loop, as orders of a user's controller and under MPC."""

from dataclasses import replace

import numpy as np
import pytest
from railways import railway
from simulations import Scripted, extras_for, first_goes, serial, trace

from railmpc.models import InputError, Orders, analyze, find_conflicts, load_network, window_of
from railmpc.models.analysis.matrices import SwitchingModel
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.description import Connection, Platform, Station, Track
from railmpc.mpc import MPC, TimetableOrder
from railmpc.simulator import Closure, LongerHeadways, Weibull, draw_extras, simulate, verify

ONE_PLATFORM = "X: A 0, B/1 10 12, C 22\nY: A 5, B/1 15 17, C 27"
FOUR_STATIONS = railway(
    "Up@L: A 0, B 10 12, C 22 24, D 34\nDown@L: D 5, C 15 17, B 27 29, A 39",
    period_s=1800,
    cancel_cost_s=1800,
    stations=(Station("B", turn_s=180), Station("C", turn_s=180)),
)
SHUTTLE = railway(
    "Up@L: A 0, B/1 10 12, C 22\nDown@L: C 10, B/2 20 22, A 32\nOther@M: A 5, B/1 15 16, C 26",
    cancel_cost_s=100,
    stations=(Station("B", turn_s=180),),
)


def played(network, controller, extras=None, **settings):
    log = simulate(network, controller, extras, strict=True, **settings)
    assert verify(log) == []
    return log


def runs_of(network, *names):
    return [serial(network, *name.split()) for name in names]


def test_a_train_waits_on_the_line_until_its_platform_is_clear():
    network = railway(ONE_PLATFORM)
    log = played(network, TimetableOrder(), extras_for(network, departure={"X B": 10}))
    assert trace(log)["Y A"] == (5, 23)  # X leaves at 22, and the platform clears in a minute


def test_an_order_moves_a_stay_and_its_price_joins_the_cost():
    network = railway(ONE_PLATFORM, platforms=(Platform("B", "2", change_cost_s=45),))
    x_on, y_in, y_on = runs_of(network, "X B", "Y A", "Y B")
    overtake = Orders([y_on, x_on], platforms={2 * y_in + 1: "2"})
    log = played(network, Scripted({0: overtake}), extras_for(network, departure={"X B": 10}))
    assert trace(log)["Y B"] == (17, 27)
    assert log.departure_platform.values[0, y_on] == "2"
    assert log.cost == log.departure_delay.sum() + log.arrival_delay.sum() + 45
    assert "Y takes platform 2 of B" in log.order_text.values


def test_a_controller_that_only_orders_runs_has_the_platforms_follow():
    network = railway(ONE_PLATFORM)
    y_first = Orders(runs_of(network, "Y A", "Y B", "X A", "X B"))
    assert trace(played(network, Scripted({0: y_first})))["X A"] == (8, 18)


def test_an_earlier_controller_can_still_try_orders_out():
    network = railway(ONE_PLATFORM, platforms=(Platform("B", "2", change_cost_s=45),))
    watcher = Scripted()
    played(network, watcher)
    window = window_of(watcher.seen[0])
    delays = window.problem.propagate(window.problem.in_force)
    assert (len(delays), window.problem.cost(delays)) == (2 * len(window.runs), 0)


def test_a_vehicle_keeps_its_platform_until_its_taker_leaves():
    up_in, up_on, down_in, down_on = runs_of(SHUTTLE, "Up A", "Up B", "Down C", "Down B")
    turn = Orders([], cancelled={up_on, down_in}, vehicles={down_on: up_in})
    log = played(SHUTTLE, Scripted({0: turn}))
    assert trace(log)["Other A"] == (5, 23)  # Down leaves from platform 1 at 22
    assert log.departure_platform.values[0, down_on] == "1"
    assert (log.vehicle_from.values[0, down_on], log.option_cost.sum()) == (up_in, 200)
    assert np.isnan(log.departure.values[0, up_on]) and not log.partial


def test_a_cancellation_can_be_taken_back_until_it_is_carried_out():
    (up_on,) = runs_of(SHUTTLE, "Up B")
    cancel, reinstate = Orders([], cancelled={up_on}), Orders([], cancelled=frozenset())
    assert played(SHUTTLE, Scripted({0: cancel, 600: reinstate})).cancelled.sum() == 0
    too_late = Scripted({0: cancel, 660: reinstate})  # Up has reached B at 600
    assert played(SHUTTLE, too_late).cancelled.sum() == 1
    assert too_late.seen[660].cancelled == {up_on}


@pytest.mark.parametrize(
    ("time", "orders", "message"),
    [
        (0, {"cancelled": {2}}, "Down on B–A has no vehicle, since Down on C–B is cancelled"),
        (60, {"cancelled": {0}}, "Up on A–B cannot be cancelled: its leg has begun"),
        (0, {"cancelled": {2}, "vehicles": {5: 0}}, "cannot take the vehicle of Up on A–B, which goes on"),
        (0, {"cancelled": {2, 4}, "vehicles": {5: 1}}, "that needs a train of the same line"),
        (0, {"cancelled": {3}, "vehicles": {5: 0}}, "needs no other vehicle"),
        (0, {"platforms": {1: "2"}}, "Up cannot take platform '2' of B: it is not open"),
        (0, {"tracks": {0: ("", True)}}, "Up cannot take the wrong side of track '' on A–B"),
        (0, {"stays": [0]}, "Up has no platform to take at A"),
        (0, {"stays": [3, 1]}, "wait for each other for ever"),
        (0, {"platforms": {1: 2}}, "a name for each event"),
        (0, {"cancelled": {99}}, "the orders name run 99"),
    ],
)
def test_orders_against_the_rules_are_refused_with_the_reason(time, orders, message):
    assert runs_of(SHUTTLE, "Up A", "Other A", "Down C", "Up B", "Other B", "Down B") == list(range(6))
    with pytest.raises(InputError, match=message):
        simulate(SHUTTLE, Scripted({time: Orders([], **orders)}), None, strict=True)


def test_a_network_without_options_refuses_orders_for_them():
    with pytest.raises(InputError, match="has no platforms, other tracks or cancelling"):
        simulate(railway("X: A 0, B 10"), Scripted({0: Orders([], cancelled={0})}), None, strict=True)


def test_a_stay_that_ends_past_the_horizon_keeps_its_platform_for_now():
    network = railway("X: A 0, B/1 10 50, C 60", platforms=(Platform("B", "2", change_cost_s=0),))
    with pytest.raises(InputError, match="goes on past the horizon"):
        simulate(network, Scripted({0: Orders([], platforms={1: "2"})}, horizon_s=1800), None, strict=True)


def test_mpc_turns_the_trains_on_both_sides_of_a_closed_section():
    log = played(FOUR_STATIONS, MPC(step_s=300), hours=4, incidents=Closure("B", "C", start_s=3600, duration_s=7200))
    cancelled = log.cancelled.sum("cycle").values
    across = [
        {origin, end} == {"B", "C"} for origin, end in zip(log.origin.values, log.destination.values, strict=True)
    ]
    assert list(cancelled) == [4 * one for one in across]
    assert (log.cost, log.vehicle_from.count()) == (8 * 1800, 8)
    assert (log.status == "optimal").all()


def test_working_both_ways_on_one_side_costs_under_a_quarter_of_waiting():
    network = replace(FOUR_STATIONS, cancel_cost_s=None, tracks=(Track("B", "C", wrong_way_cost_s=60),))
    closure = Closure("B", "C", start_s=3600, duration_s=7200, both_ways=False)
    log = played(network, MPC(step_s=300), hours=4, incidents=closure)
    assert log.wrong_way.sum() == 4 and log.cost < log.uncontrolled_cost / 4


@pytest.mark.parametrize("announced_s", [1800, 7200])
def test_short_turns_on_the_bundled_line_keep_every_rule_whenever_the_closure_ends(announced_s):
    closure = Closure("Millbrook", "Stonebridge", start_s=1800, duration_s=4500, announced_s=announced_s)
    log = played(load_network("valley-line"), MPC(step_s=300), Weibull(), hours=3, incidents=closure)
    assert log.vehicle_from.count() > 0 and log.cost < log.uncontrolled_cost


def test_two_trains_planned_on_one_platform_are_a_conflict():
    (conflict,) = find_conflicts(railway("X: A 0, B/1 10 16, C 26\nY: D 5, B/1 15 19, E 29"))
    assert str(conflict) == "0:15: Y needs platform 1 of B before X has cleared it; 120 s missing (rule 8)"


def test_a_planned_overtaking_on_one_platform_cannot_be_played():
    with pytest.raises(InputError, match="wait for each other for ever"):
        simulate(railway("X: A 0, B/1 10 22, C 32\nY: A 5, B/1 15 17, C 27"), TimetableOrder(), None)


def test_a_turn_holds_its_platform_in_the_cycle_time():
    turn = (Connection("B", "X", "Y", 600, "turn"),)
    network = railway("X: A 0, B/1 10\nY: B/1 25, A 35", period_s=1800, connections=turn)
    assert analyze(network).min_cycle_time_s == 600 + 60


def test_the_max_plus_recursion_with_platforms_gives_the_simulated_times():
    """X arrives in the next cycle, behind a train that clears the platform in that cycle."""
    network = railway("X: A 25, B/1 37 38, C 48\nY: B/1 4, D 14", period_s=1800)
    extras = draw_extras(network, [Weibull(share=0.5), Weibull(share=0.5, kind="departure")], range(12), seed=1)
    log = played(network, TimetableOrder(), extras, hours=2)
    assert np.array_equal(SwitchingModel(network).times(4, extras=extras), np.hstack((log.departure, log.arrival)))
    assert analyze(network).spread("Y", "B", 300, "departure").trains == 1


def test_a_train_that_changed_track_before_a_halt_is_not_overtaken_there_however_long_it_stands():
    # One moves to Two's track, so the two share both sides of the halt. From there on, One has just one way to go.
    tracks = (Track("A", "H", change_cost_s=0), Track("H", "B", single=True, change_cost_s=0))
    halt = (Station("H", kind="halt"),)
    network = railway("One: A>b 0, H 5, B 10\nTwo: A 20, H 25, B 30", tracks=tracks, stations=halt)
    moved = Orders([], tracks={serial(network, "One", "A"): ("", False)})
    script = {0: moved, 900: Orders([]), 1260: first_goes(network, "Two H")}
    with pytest.raises(InputError, match="Two on H–B cannot go before One"):
        simulate(network, Scripted(script), extras_for(network, dwell={"One H": 40}), strict=True)


@pytest.mark.parametrize("first_due", ["One", "Two"])
def test_a_train_that_was_passed_at_a_junction_cannot_go_back_to_the_other_ones_track(first_due):
    # Two comes in behind One, and may pass it only because One is to leave on track b. One then stands for an hour.
    two = "Two: A 8, J 13, B 18" if first_due == "One" else "Two: A 0, J 5, B 10"
    tracks = (Track("J", "B", change_cost_s=0), Track("J", "B", "b", change_cost_s=0))
    network = railway(f"One: A 4, J>b 9, B 14\n{two}", tracks=tracks, stations=(Station("J", kind="junction"),))
    back = Orders([], tracks={serial(network, "One", "J"): ("", False)})
    script = {0: first_goes(network, "One A", "Two A", "Two J"), 3600: back}
    with pytest.raises(InputError, match="on A–J would meet where one of them has begun"):
        simulate(network, Scripted(script), extras_for(network, dwell={"One J": 60}), strict=True)


def test_a_way_that_differs_only_before_the_hours_played_is_no_way_past_the_train_ahead():
    # Both came to the halt on one track. One would gladly let Two pass there, had it come on the other.
    tracks = (Track("A", "H", change_cost_s=0, wrong_way_cost_s=0), Track("H", "B", single=True, change_cost_s=0))
    halt = (Station("H", kind="halt"),)
    network = railway("One: A 0, H 10, B 20\nTwo: A 5, H 15, B 25", tracks=tracks, stations=halt)
    log = simulate(network, MPC(), Delays((Delay("One", "H", "departure", 1800),)), start_s=360, strict=True)
    assert verify(log) == [] and (trace(log)["One H"], trace(log)["Two H"]) == ((40, 50), (43, 53))


def test_an_order_from_before_the_hours_played_holds_again_when_a_train_comes_back_to_the_track():
    # Two may leave the halt first only while it is to take the wrong side.
    tracks, halt = (Track("H", "B", wrong_way_cost_s=0),), (Station("H", kind="halt"),)
    network = railway("One: A 0, H 10, B 20\nTwo: A 5, H 15, B 25", tracks=tracks, stations=halt)
    two = serial(network, "Two", "H")
    script = {360: Orders([two], tracks={two: ("", True)}), 420: Orders([two], tracks={})}
    with pytest.raises(InputError, match="Two on H–B cannot go before One"):
        simulate(network, Scripted(script), None, start_s=360, strict=True)


def test_a_train_that_was_passed_at_a_halt_cannot_go_back_to_the_other_ones_side():
    tracks, halt = (Track("H", "B", wrong_way_cost_s=0),), (Station("H", kind="halt"),)
    network = railway("One: A 0, H 10, B 20\nTwo: A 5, H 15, B 25", tracks=tracks, stations=halt)
    one, two = (serial(network, train, "H") for train in ("One", "Two"))
    script = {360: Orders([two], tracks={one: ("", True)}), 3000: Orders([], tracks={})}
    with pytest.raises(InputError, match="on H–B would meet where one of them has begun"):
        simulate(network, Scripted(script), Delays((Delay("One", "H", "departure", 3600),)), start_s=360, strict=True)


def test_a_run_that_comes_back_into_sight_is_on_the_track_that_it_took():
    # One has long arrived when the headways grow to 43 min. Had it kept its track, Two would wait until then.
    network = railway("One: A 0, B 10\nTwo: A 30, B 40", tracks=(Track("A", "B", "b", change_cost_s=0),))
    one, expected = serial(network, "One", "A"), {}

    class Watching(Scripted):
        def decide(self, observation):
            window = window_of(observation)
            expected[observation.time] = one in observation.runs, window.check(observation.orders).max()
            return super().decide(observation)

    script = {0: Orders([], tracks={one: ("b", False)}), 1200: Orders([])}
    longer = LongerHeadways("A", "B", start_s=1500, duration_s=3600, extra_s=2400)
    assert trace(played(network, Watching(script), incidents=longer))["Two A"] == (30, 40)
    assert (expected[1200], expected[1560]) == ((False, 0), (True, 0))


def test_a_platform_is_not_free_while_its_train_waits_for_a_departure_beyond_the_horizon():
    network = railway(
        "In: A 0, B/1 10\nOut: B/1 200, A 210\nLate: C 0, D 20 30, B/2 40 41, E 50",
        connections=(Connection("B", "In", "Out", 60, "turn"),),
        platforms=(Platform("B", "1", change_cost_s=0),),
    )
    moved = Orders([], platforms={2 * serial(network, "Late", "D") + 1: "1"})
    with pytest.raises(InputError, match="would meet where one of them has begun, or stays until past the horizon"):
        simulate(network, Scripted({1200: moved}), None, strict=True)
