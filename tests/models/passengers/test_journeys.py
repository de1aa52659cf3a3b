"""Planned journeys and the passengers' delay, on paper and against plain shortest paths."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from plain_passengers import day_of, network_with_demand, plans_of, rides_of
from railways import railway

from railmpc.models.passengers.delay import passenger_delay
from railmpc.models.passengers.journeys import plan_journeys, unserved_demand
from railmpc.models.passengers.prices import priced_for_passengers
from railmpc.models.railway.description import Connection, Demand, Station, stops


def loads(network):
    runs, load = network.runs, plan_journeys(network).load
    return {f"{runs.train_of(run)} {runs.place_of(run)}": load[run] for run in np.flatnonzero(load)}


def keys_of(network, serials):
    """The plain model's key for each of these runs."""
    runs, by_time = network.runs, {(ride.train, ride.departure): key for key, ride in rides_of(network).items()}
    return [
        by_time[runs.train_of(serial), time] for serial, time in zip(serials, runs.scheduled(serials)[0], strict=True)
    ]


def test_passengers_spread_over_the_trains_that_are_worth_taking():
    # The slow train is overtaken, so nobody takes it. Those of the last 20 minutes wait for the next period.
    trains = "first: A 10, B 30\nslow: A 20, B 70\nlast: A 40, B 60"
    assert loads(railway(trains, period_s=3600, demand=(Demand("A", "B", 60),))) == {"first A–B": 30, "last A–B": 30}
    hours = railway(trains, period_s=3600, demand=(Demand("A", "B", 150, 7 * 3600, 9 * 3600 + 1800),))
    assert loads(hours) == pytest.approx({"first A–B": 70, "last A–B": 80})
    once = railway(trains, demand=(Demand("A", "B", 60, 0, 3600),))
    assert loads(once) == {"first A–B": 10, "last A–B": 30}
    assert plan_journeys(once).without_journey.tolist() == [20]


@pytest.mark.parametrize(
    ("settings", "onward"),
    [
        ({}, "slow"),  # changing saves exactly the penalty
        ({"change_penalty_s": 299}, "fast"),
        ({"change_penalty_s": 0, "change_s": 241}, "slow"),
        ({"change_penalty_s": 0, "stations": (Station("B", change_s=241),)}, "slow"),
        ({"change_penalty_s": 0, "change_s": 241, "connections": (Connection("B", "slow", "fast", 240),)}, "fast"),
        ({"change_penalty_s": 0, "connections": (Connection("B", "slow", "fast", 241),)}, "slow"),
    ],
)
def test_a_change_needs_its_time_and_must_save_more_than_its_penalty(settings, onward):
    network = railway("slow: A 0, B 10 11, C 30\nfast: B 14, C 25", demand=(Demand("A", "C", 1, 0, 0),), **settings)
    assert set(loads(network)) == {"slow A–B", f"{onward} B–C"}


def test_a_journey_may_take_many_periods():
    # Each change is just missed, so the journey takes seven periods.
    trains = "\n".join(f"T{leg}: S{leg} 0, S{leg + 1} 9" for leg in range(4))
    journeys = plan_journeys(railway(trains, period_s=600, demand=(Demand("S0", "S4", 5),)))
    assert journeys.load.tolist() == [5] * 4
    assert (journeys.changes.run // 4).tolist() == [2] * 3
    assert (journeys.changing(4, 13), journeys.changing(4, 9)) == (5, 0)


def test_demand_that_cannot_travel_is_counted_and_named():
    rows = (Demand("Aa", "Bb", 1), Demand("Aa", "Bc", 2.5), Demand("Aa", "Aa", 3), Demand("Bb", "Aa", 4))
    unknown, circular, stuck = unserved_demand(railway("T: Aa 0, Bb 10", demand=rows))
    assert unknown.endswith("no train calls at their station: 2.5, at 'Bc'; did you mean 'Bb'?")
    assert circular.endswith("they end where they begin: 3, at 'Aa'")
    assert stuck.endswith(": 4, at 'Bb–Aa'")


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_planned_journeys_are_the_shortest_paths(seed, periodic):
    network = network_with_demand(seed, periodic)
    journeys, expected, left = plan_journeys(network), Counter(), []
    for row, plan in plans_of(network):
        left.append(0 if plan else row.passengers)
        for ride in plan or ():
            expected[f"{ride.train} {ride.start.station}–{ride.end.station}"] += row.passengers
    assert loads(network) == expected
    assert journeys.without_journey.tolist() == left


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_days_delay_is_that_of_passengers_followed_one_by_one(seed, periodic):
    network, rng = network_with_demand(seed, periodic), np.random.default_rng(seed)
    serials = network.runs.between(600, 3 * 3600 if periodic else 3000)
    keys, late = keys_of(network, serials), Counter()
    times = np.array(network.runs.scheduled(serials), float)
    for run, key in enumerate(keys):
        times[0, run] += late[key[:2]]
        late[key[:2]] += rng.integers(900) * (rng.random() < 0.3)
        times[1, run] += late[key[:2]]
    cancelled = rng.random(len(keys)) < 0.1
    times[:, cancelled] = np.nan
    day = passenger_delay(network, serials, times, cancelled, np.zeros(len(keys), np.int64))
    totals, load = day_of(
        network, {key: None if cancelled[run] else tuple(times[:, run]) for run, key in enumerate(keys)}
    )
    found = (day.passengers, day.total_s, day.stranded, day.missed.passengers.sum())
    assert found == tuple(totals[name] for name in ("passengers", "delay", "stranded", "missed"))
    assert day.load.tolist() == [load[key] for key in keys]


def test_weights_and_prices_on_paper():
    # Who misses the 0:15 at B arrives half an hour later. Who is left by the last train is stranded for an hour.
    network = railway(
        "feeder: A 0, X 5, B 10\nfirst: B 15, C 25\nlast: B 45, C 55",
        demand=(Demand("A", "C", 30, 0, 0), Demand("A", "B", 7, 0, 0), Demand("B", "C", 90, 0, 2700)),
        cancel_cost_s=600,
    )
    priced = priced_for_passengers(network)
    assert priced.connections == (Connection("B", "feeder", "first", 180, break_cost_s=30 * 1800),)
    assert [call.weight for call in priced.calls] == [0, 0, 7, 0, 60, 0, 60]
    assert [call.cancel_cost_s for call in priced.calls] == [37 * 3600, 1, None, 60 * 1800, None, 60 * 3600, None]
    assert (priced.departure_weight, stops(priced)) == (0, stops(network))
    never = replace(network, connections=(Connection("B", "feeder", "first", 60),), cancel_cost_s=None)
    assert priced_for_passengers(never).connections == never.connections
    assert not priced_for_passengers(never).rules.can_cancel


@pytest.mark.parametrize("seed", range(4))
def test_prices_change_no_journey(seed):
    network = network_with_demand(seed, periodic=seed % 2 == 0)
    assert loads(priced_for_passengers(network)) == loads(network)
