"""The optimum of a window under rules 1 to 10, by a plain CP-SAT model that shares no code with the product."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import combinations, product
from typing import NamedTuple

from ortools.sat.python import cp_model
from raw_rules import Reading, call_of, scheduled

LATEST_S = 2 * 24 * 3600  # after the window's end
KINDS = ("run", "dwell", "departure", "headway", "turn", "transfer")


class Planned(NamedTuple):
    """What a plan says of one run. A cancelled run has no times, platforms or track."""

    departure: int | None
    arrival: int | None
    departure_platform: str = ""
    arrival_platform: str = ""
    track_used: str = ""
    wrong_way: bool = False
    cancelled: bool = False


class Optimum(NamedTuple):
    cost: float
    runs: list[Planned]  # in timetable order
    vehicles: dict[int, int]  # after each unplanned turn: the place in `runs` of the arriving run, by the leaving one's
    prices: list[int]  # of each run's options; a stay's is on the run that begins it


def optimum(network, start_s, end_s, extras=None):
    """The best plan for the runs due to leave in [start_s, end_s). `extras` has an entry for each of them."""
    return _Model(network, start_s, end_s, extras).solve()


def timetable_order_cost(network, start_s, end_s, extras=None):
    """The cost with every planned order, platform, track and connection kept, or `None` if that deadlocks."""
    model = _Model(network, start_s, end_s, extras)
    model.cp.add_bool_and(model.as_planned)
    return (best := model.solve()) and best.cost


def cost_of(plan, network, start_s, end_s, extras=None, vehicles=None):
    """What a list of `Planned` costs, or `None` if it breaks a rule. Without `vehicles`, any that fit will do."""
    model = _Model(network, start_s, end_s, extras)
    for run, planned in zip(model.runs, plan, strict=True):
        model.hold_to(run, planned)
    for (giver, taker), taken in model.takes.items() if vehicles is not None else ():
        model.cp.add(taken == int(vehicles.get(model.runs.index(taker)) == model.runs.index(giver)))
    return (best := model.solve()) and best.cost


class _Model:
    def __init__(self, network, start_s, end_s, extras):
        self.network, self.reading, self.cp = network, Reading(network, start_s, end_s), cp_model.CpModel()
        self.runs = self.reading.runs
        columns = [[0] * len(self.runs)] * len(KINDS) if extras is None else [getattr(extras, kind) for kind in KINDS]
        self.extra = {
            run: dict(zip(KINDS, map(int, values), strict=True))
            for run, *values in zip(self.runs, *columns, strict=True)
        }
        self.latest = max((run.arrival for run in self.runs), default=0) + LATEST_S
        self.time = {event: self.cp.new_int_var(start_s, self.latest, "") for event in product(self.runs, "da")}
        self.true = self.cp.new_constant(1)
        self.costs = []  # (price, variable)
        self.prices = defaultdict(int)  # of each run's options, as an expression
        self.as_planned = []  # the literals that timetable order takes
        self.made = self._cancelling()
        self.takes = self._vehicles()
        self.way = self._ways()
        self.platform = self._platforms()
        self._trains()
        self._order_at_halts(self._tracks())
        self._junctions()
        self._connections()
        self.costs += [(1, price) for price in self.prices.values()]

    def flag(self):
        return self.cp.new_bool_var("")

    def both(self, *literals):
        flag = self.flag()
        self.cp.add_bool_and(literals).only_enforce_if(flag)
        self.cp.add_bool_or([flag, *(~literal for literal in literals)])
        return flag

    def after(self, first, second, gap, *conditions):
        self.cp.add(self.time[second] >= self.time[first] + gap).only_enforce_if(conditions)

    def order(self):
        """A decision that is true in timetable order."""
        self.as_planned.append(self.flag())
        return self.as_planned[-1]

    def _cancelling(self):
        """Rule 10: a leg is made or cancelled whole."""
        made = {}
        for run in self.runs:
            leg = self.reading.leg(run)
            if leg[0] not in self.reading.inside or any(self.reading.cancel_cost_s(part) is None for part in leg):
                made[run] = self.true
            else:
                made[run] = self.order() if run is leg[0] else made[leg[0]]
                self.prices[run] += self.reading.cancel_cost_s(run) * (1 - made[run])
        return made

    def _vehicles(self):
        """Rule 10: a run whose own vehicle does not come takes that of a train which ended early."""
        made, takes = self.made, {}
        feeders = {run: [run.before] for run in self.runs}
        for row, feeder, onward in self.reading.connections:
            if row.kind == "turn" and onward in made:
                feeders[onward].append(feeder)
        onward_of = {giver: [run for run in self.runs if giver in feeders[run]] for giver in self.runs}
        for taker in self.runs:
            own = [made[feeder] for feeder in feeders[taker] if feeder in made]
            if not own:
                continue
            station, offers = taker.start.station, []
            for giver in self.runs if station in self.reading.turn_s and taker.line else ():
                same_train = (giver.start.train, giver.lap) == (taker.start.train, taker.lap)
                if (giver.end.station, giver.line) == (station, taker.line) and onward_of[giver] and not same_train:
                    offers.append(takes.setdefault((giver, taker), self.flag()))
                    goes_on = self.both(*(made[run] for run in onward_of[giver]))
                    self.cp.add_bool_and([made[giver], ~goes_on]).only_enforce_if(offers[-1])
                    self.after((giver, "a"), (taker, "d"), self.reading.turn_s[station], offers[-1])
            self.cp.add(sum(offers) == self.both(made[taker], ~self.both(*own)))
        for run in self.runs:
            self.cp.add_at_most_one(taken for (giver, _), taken in takes.items() if giver is run)
        return takes

    def _ways(self):
        """Rule 9. Runs outside the window keep their plan."""
        way = {run: {self.reading.ways(run)[0]: self.true} for run in self.reading.every}
        for run in self.runs:
            way[run] = {option: self.flag() for option in self.reading.ways(run)}
            self.cp.add(sum(way[run].values()) == self.made[run])
            self.prices[run] += sum(option.price * taken for option, taken in way[run].items())
            self.as_planned.append(next(iter(way[run].values())))
        for run in self.runs:
            if run.after in self.made and self.reading.kinds[run.end.station] == "halt":
                planned = next(iter(way[run])), next(iter(way[run.after]))
                for into, out in product(way[run], way[run.after]):
                    straight = into.track == out.track and (
                        into.single or out.single or into.wrong_way == out.wrong_way
                    )
                    if not straight and (into, out) != planned:
                        self.cp.add_bool_or([~way[run][into], ~way[run.after][out]])
        return way

    def _platforms(self):
        """Rule 8. Returns for each event the platforms that it may happen at, each with its condition."""
        stays = []  # the station, the condition of each event, and that of each platform
        for planned in self.reading.stays():
            call, events = call_of(planned[0]), {}
            for run, end in (event for event in planned if event[0] in self.made):
                # A train that takes a vehicle at a platform leaves from there, and no longer from its own.
                away = [taken for (giver, taker), taken in self.takes.items() if taker is run and giver.end.platform]
                events[run, end] = self.both(self.made[run], *(~taken for taken in away if end == "d"))
            for (giver, taker), taken in self.takes.items():
                if (giver, "a") in events:
                    present = events.get((taker, "d"), ~self.true)
                    events[taker, "d"] = ~self.both(~present, ~taken)
            prices = self.reading.platforms(call)
            at = {name: self.flag() for name in prices}
            self.cp.add(sum(at.values()) == 1 - self.both(*(~present for present in events.values())))
            absent = []
            for (run, _), present in events.items():
                self.prices[run] += sum(price * self.both(at[name], present, *absent) for name, price in prices.items())
                absent.append(~present)
            self.as_planned.append(at[call.platform])
            stays.append((call.station, events, at))
        for (station, events, at), (other_station, other_events, other_at) in combinations(stays, 2):
            shared = [name for name in at if name in other_at] if station == other_station else []
            first = self.order() if shared else None
            for name, one, other in product(shared, events, other_events):
                there = at[name], other_at[name], events[one], other_events[other]
                self.after(one, other, self.network.platform_clearing_s, first, *there)
                self.after(other, one, self.network.platform_clearing_s, ~first, *there)
        platform = defaultdict(list)
        for _, events, at in stays:
            for event, name in product(events, at):
                platform[event].append((name, self.both(events[event], at[name])))
        return platform

    def _trains(self):
        """Rules 1 and 2, and the cost of delay."""
        for run in self.runs:
            extra, made, leaves = self.extra[run], self.made[run], self.time[run, "d"]
            self.cp.add(leaves >= run.departure + extra["departure"] + (0 if run.before else extra["dwell"]))
            if not self.network.early_arrival:
                self.cp.add(self.time[run, "a"] >= run.arrival)
            self.after((run, "d"), (run, "a"), self.reading.min_run_s(run) + extra["run"], made)
            if run.before in self.made:
                dwell = self.reading.min_dwell_s(run) + extra["dwell"]
                self.after((run.before, "a"), (run, "d"), dwell, made, self.made[run.before])
            elif run.before and extra["dwell"]:
                self.cp.add(leaves >= run.before.arrival + self.reading.min_dwell_s(run) + extra["dwell"])
            for event in ((run, "d"), (run, "a")):
                late = self.cp.new_int_var(0, self.latest, "")
                self.cp.add(late >= self.time[event] - scheduled(event) - self.network.grace_s).only_enforce_if(made)
                factor = self.network.departure_weight if event[1] == "d" else 1
                self.costs.append((call_of(event).weight * factor, late))

    def _sharing(self, one, other):
        """Each way of `one` that `other` may be on too, with the two conditions."""
        ways = product(self.way[one].items(), self.way[other].items())
        return [(way, taken, also) for (way, taken), (second, also) in ways if way.rails == second.rails]

    def _tracks(self):
        """Rules 3 and 4. Returns for each pair of runs that may share a track whether the first goes first."""
        ahead = {}
        for one, other in combinations(self.runs, 2):
            for way, *conditions in self._sharing(one, other):
                if (one, other) not in ahead:
                    ahead[one, other] = self.order()
                    ahead[other, one] = ~ahead[one, other]
                for first, second in ((one, other), (other, one)):
                    for source, target, gap in self._spacings(first, second, way):
                        self.after(
                            source, target, gap + self.extra[second]["headway"], ahead[first, second], *conditions
                        )
        return ahead

    def _spacings(self, first, second, way):
        names = first.start.train, first.start.station, first.start_call, first.end.station, second.start.train
        rows = self.network.headways
        own = next((r for r in rows if (r.first_train, r.origin, r.call, r.destination, r.second_train) == names), None)
        if first.start.station == second.start.station:
            yield (first, "d"), (second, "d"), (own and own.departure_s) or way.headway_s
            yield (first, "a"), (second, "a"), (own and own.arrival_s) or way.headway_s
        else:
            yield (first, "a"), (second, "d"), (own and own.separation_s) or way.separation_s

    def _order_at_halts(self, ahead):
        """Rule 5: follow each pair of runs backwards along its first train, while the two may share a track."""
        for (one, other), first in ahead.items():
            same_way, a, b = one.start.station == other.start.station, one, other
            conditions = [self._share(a, b)]
            while self.reading.kinds[a.start.station] != "station":
                a, b = a.before, b.before if same_way else b.after
                if not (a and b and a is not b and self._sharing(a, b)):
                    break
                conditions.append(self._share(a, b))
                if (a, b) in ahead:
                    self.cp.add(first == ahead[a, b]).only_enforce_if(conditions)
                    break
                if min(a.departure, b.departure) < self.reading.start_s:
                    self.cp.add(first == int(a.due < b.due)).only_enforce_if(conditions)
                    break

    def _share(self, one, other):
        return ~self.both(*(~self.both(taken, also) for _, taken, also in self._sharing(one, other)))

    def _junctions(self):
        """Rule 6."""
        for one, other in combinations(self.runs, 2):
            if one.start.station == other.start.station and self.reading.kinds[one.start.station] == "junction":
                first, made = self.order(), (self.made[one], self.made[other])
                self.after((one, "d"), (other, "d"), self.network.clearing_s, first, *made)
                self.after((other, "d"), (one, "d"), self.network.clearing_s, ~first, *made)

    def _connections(self):
        """Rule 7."""
        for row, feeder, onward in self.reading.connections:
            if feeder in self.made and onward in self.made:
                kept = self.true
                if row.kind == "transfer" and row.break_cost_s is not None:
                    kept = self.order()
                    self.costs.append((row.break_cost_s, 1 - kept))
                gap = row.min_s + self.extra[onward][row.kind]
                self.after((feeder, "a"), (onward, "d"), gap, kept, self.made[feeder], self.made[onward])

    def hold_to(self, run, planned):
        self.cp.add(self.made[run] == int(not planned.cancelled))
        if planned.cancelled:
            return
        wanted = planned.track_used, bool(planned.wrong_way)
        self.cp.add_bool_or(taken for way, taken in self.way[run].items() if (way.track, way.wrong_way) == wanted)
        for event, time, platform in zip(product([run], "da"), planned[:2], planned[2:4], strict=True):
            self.cp.add(self.time[event] == int(time))
            if platform:
                self.cp.add_bool_or(there for name, there in self.platform[event] if name == platform)
            else:
                self.cp.add_bool_and(~there for _, there in self.platform[event])

    def solve(self):
        prices = [Fraction(str(price)) for price, _ in self.costs]
        scale = math.lcm(*(price.denominator for price in prices))
        self.cp.minimize(sum(int(price * scale) * term for price, (_, term) in zip(prices, self.costs, strict=True)))
        solver = cp_model.CpSolver()
        solver.parameters.num_workers = 1
        status = solver.solve(self.cp)
        if status == cp_model.INFEASIBLE:
            return None
        assert status == cp_model.OPTIMAL, solver.status_name(status)
        place = self.runs.index
        vehicles = {place(taker): place(giver) for (giver, taker), taken in self.takes.items() if solver.value(taken)}
        runs, paid = (
            [self._read(solver, run) for run in self.runs],
            [solver.value(self.prices[run]) for run in self.runs],
        )
        return Optimum(round(solver.objective_value) / scale, runs, vehicles, paid)

    def _read(self, solver, run):
        if not solver.value(self.made[run]):
            return Planned(None, None, cancelled=True)
        events = (run, "d"), (run, "a")
        platforms = ("".join(name for name, there in self.platform[event] if solver.value(there)) for event in events)
        way = next(way for way, taken in self.way[run].items() if solver.value(taken))
        return Planned(*(solver.value(self.time[event]) for event in events), *platforms, way.track, way.wrong_way)
