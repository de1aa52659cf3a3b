"""Rules 11 and 12 as plain shortest paths on the raw tables, one passenger at a time."""

import heapq
from collections import Counter, namedtuple
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
from railways import random_network

from railmpc.models.railway.description import Demand, calls_by_train

Ride = namedtuple("Ride", "train lap place start end departure arrival")


def network_with_demand(seed, periodic):
    """A random network with every kind of stop and change time, and demand at single instants."""
    rng = np.random.default_rng([seed, 7])
    network = random_network(seed, trains=7, periodic=periodic, spread_s=3000)
    calls = [
        replace(call, board=rng.random() > 0.1, alight=rng.random() > 0.1, stop=rng.choice([None, None, True, False]))
        if rng.random() < 0.4
        else call
        for call in network.calls
    ]
    pairs = [pair for pair in permutations(network.runs.stations, 2) for _ in range(3)]
    times = rng.integers(0, 3600, len(pairs)).tolist()
    return replace(
        network,
        calls=tuple(calls),
        stations=tuple(replace(row, change_s=rng.choice([None, 0, 400])) for row in network.stations),
        change_penalty_s=int(rng.choice([1, 300, 2000])),
        demand=tuple(Demand(*pair, int(rng.integers(1, 9)), at, at) for pair, at in zip(pairs, times, strict=True)),
    )


def rides_of(network, laps=range(-3, 11)):
    """Every run, by its train, lap and place in the train. No train here calls twice at a station."""
    return {
        (train, lap, place): Ride(train, lap, place, a, b, a.departure + shift, b.arrival + shift)
        for train, calls in calls_by_train(network.calls).items()
        for place, (a, b) in enumerate(pairwise(calls))
        for lap in (laps if network.period_s else [0])
        for shift in [lap * (network.period_s or 0)]
    }


def is_stop(network, call):
    if call.stop is not None:
        return call.stop
    kinds = {row.station: row.kind for row in network.stations}
    return kinds[call.station] != "junction" and not (call.weight == 0 and call.arrival == call.departure)


def change_s(network, feeder, ride):
    for row in network.connections:
        if (row.station, row.from_train, row.to_train) == (ride.start.station, feeder.train, ride.train):
            return row.min_s
    own = next(row.change_s for row in network.stations if row.station == ride.start.station)
    return network.change_s if own is None else own


def leaving(network, rides, station, time):
    return [
        ride
        for ride in rides.values()
        if ride and ride.start.station == station and ride.departure >= time
        if ride.start.board and is_stop(network, ride.start)
    ]


def best_journey(network, rides, starts, destination):
    """The rides of the best journey that begins with one of `starts`, by Dijkstra's method. A cancelled ride is None.

    A label is the measure, and then the choices made so far, in the order in which rule 11 prefers them.
    """
    heap = [(ride.arrival, (-ride.departure,), 0, [ride[:3]]) for ride in starts]
    heapq.heapify(heap)
    seen = set()
    while heap:
        _, choices, penalty, path = heapq.heappop(heap)
        if (path[-1], penalty) in seen:
            continue
        seen.add((path[-1], penalty))
        ride, key = rides[path[-1]], (*path[-1][:2], path[-1][2] + 1)
        can_alight = (ride.end.alight and is_stop(network, ride.end)) or (key in rides and not rides[key])
        if can_alight and ride.end.station == destination:
            return [rides[key] for key in path]
        options = [(rides[key], -np.inf, 0)] if rides.get(key) and rides[key].departure >= ride.arrival else []
        for other in leaving(network, rides, ride.end.station, ride.arrival) if can_alight else ():
            if other.departure >= ride.arrival + change_s(network, ride, other):
                options.append((other, -other.departure, network.change_penalty_s))
        for other, rank, more in options:
            heapq.heappush(heap, (other.arrival + penalty + more, (*choices, rank), penalty + more, [*path, other[:3]]))
    return None


def plans_of(network):
    """Each row of the demand with its journey, or None."""
    rides = rides_of(network)
    for row in network.demand:
        yield row, best_journey(network, rides, leaving(network, rides, row.origin, row.start), row.destination)


def day_of(network, actual):
    """Totals and loads, if the rides with these keys get these times or None, and all others are on time."""
    planned = rides_of(network)
    rides = planned | {
        key: times and planned[key]._replace(departure=times[0], arrival=times[1]) for key, times in actual.items()
    }
    totals, load = Counter(), Counter()
    for row, plan in plans_of(network):
        for cycle in (range(-2, 4) if network.period_s else [0]) if plan else ():
            keys = [(ride.train, ride.lap + cycle, ride.place) for ride in plan]
            if not set(keys) <= actual.keys():
                continue
            made = [rides[keys[0]]]
            if not made[0]:
                starts = leaving(network, rides, row.origin, planned[keys[0]].departure)
                made, keys_left = best_journey(network, rides, starts, row.destination) or [], []
                arrived = bool(made)
            else:
                keys_left, arrived = keys[1:], True
            for key in keys_left:
                feeder, ride = made[-1], rides[key]
                stays = key == (feeder.train, feeder.lap, feeder.place + 1)
                if ride and (stays or ride.departure >= feeder.arrival + change_s(network, feeder, ride)):
                    made.append(ride)
                    continue
                totals["missed"] += row.passengers * bool(ride)
                rest = best_journey(network, rides, [feeder], row.destination)
                made, arrived = made + (rest or [])[1:], bool(rest)
                break
            delay = max(made[-1].arrival - planned[keys[-1]].arrival, 0) if arrived else network.stranded_s
            totals.update(
                passengers=row.passengers, delay=row.passengers * delay, stranded=row.passengers * (not arrived)
            )
            for ride in made:
                load[ride[:3]] += row.passengers
    return totals, load
