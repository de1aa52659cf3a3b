"""Delay is traced to the right cause in cases solved on paper, and adds up in any log."""

from dataclasses import replace

import numpy as np
import pytest
from closed_line import on_one_side, turned_short
from railways import railway, random_extras, random_network
from real_railways import real_network
from simulations import Scripted, extras_for, first_goes, serial

from railmpc.models import Orders
from railmpc.models.railway.description import Connection, Station, Track
from railmpc.models.railway.span import span
from railmpc.mpc import FCFS, MPC, TimetableOrder
from railmpc.simulator import (
    Closure,
    Hold,
    LongerHeadways,
    SpeedRestriction,
    network_of,
    simulate,
    trace_delay,
)
from railmpc.simulator.log.orders import carried_out, times_given
from railmpc.simulator.log.view import LogView

# The headway is 3 min, so there are 2 min of buffer between these trains.
THREE = railway("One: A 0, B 10 11, C 21\nTwo: A 5, B 15 16, C 26\nThree: A 10, B 20 21, C 31")


def traced(network, controller=None, incidents=(), **extras):
    log = simulate(network, controller or TimetableOrder(), extras_for(network, **extras), incidents=incidents)
    return trace_delay(log)


def parts(trace, train, station, event="arrival"):
    """The minutes of an event's delay, by cause and by who passed them on where."""
    rows = trace[(trace.train == train) & (trace.station == station) & (trace.event == event)]
    assert (rows.primary <= (rows.passed_by == "")).all()
    return [(row.seconds / 60, row.cause, f"{row.passed_by} {row.passed_at}".strip()) for row in rows.itertuples()]


def test_one_disturbance_is_passed_down_a_line_of_trains():
    trace, cause = traced(THREE, run={"One A": 10}), "One lost 10 min on A–B"
    assert parts(trace, "One", "C") == [(10, cause, "")]
    assert parts(trace, "Two", "C") == [(8, cause, "One A–B")]
    assert parts(trace, "Three", "C") == [(6, cause, "Two A–B")]
    assert trace.groupby("primary").seconds.sum().to_dict() == {True: 3 * 600, False: 3 * (480 + 360)}
    assert set(trace[~trace.primary].passed_through) == {"headway"}


def test_what_a_train_would_have_lost_anyway_is_its_own():
    trace = traced(THREE, departure={"One A": 10, "Two A": 3})
    assert parts(trace, "Two", "B") == [(3, "Two was kept 3 min at A", ""), (5, "One was kept 10 min at A", "One A–B")]
    # Two passes on 6 of its 8 min. The buffer takes the oldest 2, which are its own.
    assert [part[:2] for part in parts(trace, "Three", "B")] == [
        (1, "Two was kept 3 min at A"),
        (5, "One was kept 10 min at A"),
    ]


def test_slack_takes_the_oldest_delay():
    network = railway("One: A 0, B 10 15, C 25")  # 4 min of slack at B
    trace = traced(network, run={"One A": 6, "One B": 3})
    assert parts(trace, "One", "C") == [(2, "One lost 6 min on A–B", ""), (3, "One lost 3 min on B–C", "")]


@pytest.mark.parametrize(
    ("settings", "text", "rule", "place", "minutes"),
    [
        ({"tracks": (Track("A", "B", single=True),)}, "Two: B 13, A 23", "separation", "B–A", 8),
        ({"connections": (Connection("B", "One", "Two", 120, "turn"),)}, "Two: B 13, C 23", "turn", "B", 9),
        ({"connections": (Connection("B", "One", "Two", 180),)}, "Two: B 13, C 23", "transfer", "B", 10),
        ({"stations": (Station("A", kind="junction"),)}, "Two: A 4, C 14", "clearing", "A", 7),
    ],
)
def test_each_rule_passes_delay_on(settings, text, rule, place, minutes):
    trace = traced(railway(f"One: A 0, B 10\n{text}", **settings), departure={"One A": 10})
    passed = trace[trace.train == "Two"][["seconds", "cause_train", "passed_by", "passed_at", "passed_through"]]
    assert passed.values.tolist() == [[60 * minutes, "One", "One", place, rule]] * 2


def test_a_platform_passes_delay_on():
    network = railway("One: A 0, B 10 12, C 22\nTwo: D 5, B 15")
    network = replace(
        network, calls=tuple(replace(call, platform="1" * (call.station == "B")) for call in network.calls)
    )
    # One leaves B at 0:21, and the platform is clear a minute later.
    assert parts(traced(network, dwell={"One B": 10}), "Two", "B") == [
        (7, "One stopped 10 min longer at B", "One platform 1 of B")
    ]


def test_incidents_are_causes_also_for_a_train_that_only_meets_one_by_being_late():
    trace = traced(THREE, incidents=Closure("A", "B", start_s=0, duration_s=600))
    assert parts(trace, "Two", "B") == [(5, "A–B closed", ""), (3, "A–B closed", "One A–B")]
    # Alone, Two would have left B at 0:16. It is ready at 0:18, when the track closes until 0:30.
    trace = traced(THREE, incidents=Closure("B", "C", start_s=17 * 60, duration_s=13 * 60), departure={"One A": 4})
    assert parts(trace, "Two", "C") == [(2, "One was kept 4 min at A", "One A–B"), (12, "B–C closed", "")]
    trace = traced(THREE, incidents=LongerHeadways("A", "B", start_s=0, duration_s=420, extra_s=180))
    assert parts(trace, "Two", "A", "departure") == [(1, "A–B headways 3 min longer", "One A–B")]
    incidents = [
        SpeedRestriction("A", "B", start_s=0, duration_s=60, extra_s=60),
        Hold("One", start_s=60, duration_s=30),
    ]
    assert parts(traced(THREE, incidents=incidents), "One", "B") == [(1, "A–B 1 min slower", ""), (0.5, "One held", "")]


def test_a_conflict_of_the_timetable_is_a_cause():
    trace = traced(railway("One: A 0, B 10\nTwo: A 2, B 12"))
    assert parts(trace, "Two", "B") == [(1, "The timetable is too tight for Two at A", "One A–B")]


def test_a_late_train_that_gives_way_has_its_own_disturbance_to_blame():
    overtake = Scripted({0: first_goes(THREE, "Two A", "Two B")})
    trace, cause = traced(THREE, overtake, departure={"One A": 4}), "One was kept 4 min at A"
    assert parts(trace, "One", "B") == [(4, cause, ""), (4, cause, "Two A–B")]
    # With no disturbance at all, it is the order.
    assert parts(traced(THREE, overtake), "One", "B") == [(8, "An order held One back at A", "Two A–B")]


def test_a_train_that_waits_until_an_order_frees_it_was_held_by_the_one_it_waited_for():
    network = railway(
        "One: A 0, B 10\nTwo: B 13, C 23", connections=(Connection("B", "One", "Two", 120, "transfer", 60),)
    )
    give_up = Scripted({900: Orders([], frozenset({(serial(network, "One", "A"), serial(network, "Two", "B"))}))})
    assert parts(traced(network, give_up, run={"One A": 20}), "Two", "C") == [(2, "One lost 20 min on A–B", "One B")]


def test_the_closure_is_behind_all_delay_of_working_on_one_side():
    trace = trace_delay(on_one_side())
    assert set(trace.cause) == {"B to C closed"} and "separation" in set(trace.passed_through)


@pytest.mark.parametrize("seed", range(24))
def test_any_log_adds_up_and_timetable_order_leaves_nothing_unexplained(seed):
    network = (real_network if seed % 2 else random_network)(seed, conflict_free=True)
    runs, rng = network.runs, np.random.default_rng(seed)
    ends = runs.stations[runs.origin[0]], runs.stations[runs.destination[0]]
    when = [{"start_s": int(start), "duration_s": 500} for start in runs.departure[0] + rng.integers(600, size=4)]
    incidents = [
        Closure(*ends, **when[0], both_ways=bool(seed % 3)),
        Hold(runs.trains[-1], **when[1]),
        SpeedRestriction(*ends, **when[2], extra_s=90),
        LongerHeadways(*ends, **when[3], extra_s=90),
    ]
    extras = random_extras(seed, len(span(network)))
    for controller in (TimetableOrder(), MPC() if seed % 4 else FCFS()):
        log = simulate(network, controller, extras, incidents=incidents)
        trace = trace_delay(log)
        assert (trace.seconds > 0).all()
        for event in ("departure", "arrival"):
            rows = trace[trace.event == event]
            place = rows.serial - int(log.cycle[0]) * len(runs)
            whole, primary, knock_on = (
                log[f"{part}{event}_delay"].values.ravel() for part in ("", "primary_", "knock_on_")
            )
            assert np.array_equal(primary + knock_on, whole, equal_nan=True) and not (knock_on < 0).any()
            for part, seconds in ((primary, rows.seconds * rows.primary), (knock_on, rows.seconds * ~rows.primary)):
                assert np.array_equal(np.bincount(place, seconds, len(whole)), np.nan_to_num(part).clip(0))
        if isinstance(controller, TimetableOrder):
            assert not {"order", "timetable"} & set(trace.cause_kind)


def told(log):
    played = LogView(log, network_of(log))
    orders = carried_out(played)
    return [(given, order.time, order.text) for order, given in zip(orders, times_given(played, orders), strict=True)]


def test_an_overtaking_counts_once_and_an_order_that_is_taken_back_not_at_all():
    script = {
        60: first_goes(THREE, "Three A", "Three B"),
        120: Orders(range(6)),
        180: first_goes(THREE, "Two A", "Two B"),
    }
    log = simulate(THREE, Scripted(script), extras_for(THREE, departure={"One A": 4}), strict=True)
    assert log.changed_orders.sum() == 2
    assert told(log) == [(180, 300, "Two goes before One on A–B")]


def test_cancellations_turns_and_other_sides_are_told():
    assert [order[1:] for order in told(turned_short())[:4]] == [
        (38 * 60, "Out is cancelled from B to C"),
        (39 * 60, "Back is cancelled from C to B"),
        (46 * 60, "Back turns short at C, and goes on as Out"),
        (47 * 60, "Out turns short at B, and goes on as Back"),
    ]
    assert [order[2] for order in told(on_one_side())].count("Out runs on the wrong side from B to C") == 2
