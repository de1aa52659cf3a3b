"""The limits on an improved timetable, read from the rows of both networks without any of the product's code."""

from collections import defaultdict
from dataclasses import fields, replace
from itertools import combinations, groupby

from raw_rules import Reading, call_of, scheduled


def shifts(old, new):
    """For each train, how much later each of its arrivals and departures is."""
    moved = defaultdict(list)
    for was, now in zip(old.calls, new.calls, strict=True):
        pairs = ((was.arrival, now.arrival), (was.departure, now.departure))
        moved[was.train] += [after - before for before, after in pairs if before is not None]
    return moved


def count_changes(old, new):
    return sum(by_s != 0 for moved in shifts(old, new).values() for by_s, _ in groupby(moved))


def journey_times(network):
    """Between all pairs of stops of each train."""
    junctions, total = {row.station for row in network.stations if row.kind == "junction"}, 0
    for _, calls in groupby(network.calls, lambda call: call.train):
        stops = [c for c in calls if c.station not in junctions and (c.weight or c.arrival != c.departure)]
        total += sum(end.arrival - start.departure for start, end in combinations(stops, 2))
    return total


def broken_limits(old, new, grid_s=60, max_shift_s=180, journeys=journey_times):
    """The names of the limits that `new` does not keep."""
    moved, untimed = shifts(old, new).values(), dict.fromkeys(("arrival", "departure", "min_run_s", "min_dwell_s"))
    (minimum, spare), (new_minimum, new_spare) = _facts(old), _facts(new)
    kept = {
        "tables": all(getattr(old, one.name) == getattr(new, one.name) for one in fields(old) if one.name != "calls"),
        "calls": [replace(call, **untimed) for call in old.calls] == [replace(call, **untimed) for call in new.calls],
        "stops": [c.arrival == c.departure for c in old.calls] == [c.arrival == c.departure for c in new.calls],
        "grid": all(by_s % grid_s == 0 for train in moved for by_s in train),
        "shift": all(abs(by_s) <= max_shift_s for train in moved for by_s in train),
        "end to end": all(train[-1] <= train[0] for train in moved),
        "journeys": journeys(new) <= journeys(old),
        "minimum times": minimum == new_minimum,
        "orders and connections": spare.keys() == new_spare.keys(),
        "conflicts": all(new_spare.get(name, 0) >= min(0, was) for name, was in spare.items()),
    }
    return [name for name, holds in kept.items() if not holds]


def _facts(network):
    """Each run's minimum times, and the seconds to spare in each rule, under a name that says who goes first."""
    reading, spare, minimum = Reading(network, 0, 2 * (network.period_s or 10**6)), {}, {}
    own = {(row.first_train, row.origin, row.destination, row.second_train): row for row in network.headways}

    def name(run):
        return run.listed, run.lap

    sharing = defaultdict(list)
    for run in reading.runs:
        minimum[name(run)] = reading.min_run_s(run), run.before and reading.min_dwell_s(run)
        spare["run", name(run)] = run.arrival - run.departure - reading.min_run_s(run)
        if run.before:
            spare["dwell", name(run)] = run.departure - run.before.arrival - reading.min_dwell_s(run)
        sharing["track", reading.ways(run)[0].rails].append(run)
        if reading.kinds[run.start.station] == "junction":
            sharing["junction", run.start.station].append(run)
    for (kind, _), runs in sharing.items():
        way = reading.ways(runs[0])[0]
        for first, second in combinations(runs, 2):
            pair = kind, name(first), name(second)
            row = own.get((first.start.train, first.start.station, first.end.station, second.start.train))
            if kind == "junction":
                spare[pair] = second.departure - first.departure - network.clearing_s
            elif first.start.station == second.start.station:
                spare[*pair, "d"] = second.departure - first.departure - ((row and row.departure_s) or way.headway_s)
                spare[*pair, "a"] = second.arrival - first.arrival - ((row and row.arrival_s) or way.headway_s)
            else:
                spare[pair] = second.departure - first.arrival - ((row and row.separation_s) or way.separation_s)
    for row, feeder, onward in reading.connections:
        if onward in reading.inside:
            spare[row, name(feeder), name(onward)] = onward.departure - feeder.arrival - row.min_s
    platforms = defaultdict(list)
    for stay in reading.stays():
        platforms[call_of(stay[0]).station, call_of(stay[0]).platform].append(stay)
    for first, second in (pair for stays in platforms.values() for pair in combinations(stays, 2)):
        names = (frozenset((name(run), end) for run, end in stay) for stay in (first, second))
        spare["platform", *names] = scheduled(second[0]) - scheduled(first[-1]) - network.platform_clearing_s
    return minimum, spare
