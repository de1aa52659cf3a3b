"""Each search kernel against its plain definition. They run as plain Python here, as with NUMBA_DISABLE_JIT."""

import math
import random
from functools import cache
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from raw_problems import as_problem, random_raw, raw_cost, raw_times

from railmpc.mpc.search import claims, conflicts, enumeration, groups, improving, probing, queues, schedule
from railmpc.mpc.search.schedule import FITS, IMPOSSIBLE, TOO_DEAR

SEEDS = range(120)


@pytest.fixture(autouse=True)
def plain_python(monkeypatch):
    for module in (claims, conflicts, enumeration, groups, improving, probing, queues, schedule):
        for name, function in vars(module).copy().items():
            if hasattr(function, "py_func") and function.py_func.__module__.startswith("railmpc.mpc"):
                monkeypatch.setattr(module, name, function.py_func)


def with_plans(raw):
    """The problem, and what each plan costs above the lower bound. `None` if there are no earliest times."""
    problem = as_problem(raw)
    if (earliest := problem.propagate(problem.forced)) is None:
        return None
    every = product(*[(0, 1) if side < 0 else (side,) for side in problem.forced.tolist()])
    costs = {sides: float(raw_cost(raw, sides)) - problem.floor(earliest) for sides in every}
    plans = {sides: cost for sides, cost in costs.items() if cost < math.inf}
    return {"raw": raw, "problem": problem, "earliest": earliest, "plans": plans}


def started(known):
    state = schedule.start_schedule(known["problem"], known["earliest"])
    table = groups.start_groups(state)
    return SimpleNamespace(**known, state=state, groups=table, search=enumeration.start_search(state, table.group))


@cache
def drawn(events):
    """Every second one has guards."""
    return [with_plans(random_raw(seed, switches=seed % 2 * 3, events=events, decisions=5)) for seed in SEEDS]


def cases(events=6):
    return map(started, filter(None, drawn(events)))


def two_trains(*more):
    """The example of the docstrings: X and Y leave at 100 and 130, 120 s apart, and each has an arrival."""
    order = SimpleNamespace(sides=([(0, 2, 120)], [(2, 0, 120)]), guard=[], price=0, forced=None)
    times = [100, 200, 130, 230]
    lists = {"earliest": times, "due": times, "latest": [None] * 4, "weight": [1] * 4}
    raw = SimpleNamespace(**lists, fixed=[(0, 1, 100), (2, 3, 100)], decisions=[order, *more], switches=0)
    return started(with_plans(raw))


def sides_of(case):
    return case.state.decisions["side"][:-1].copy()


def times_of(case):
    return case.state.events["time"][: len(case.earliest)].tolist()


def as_one_group(case):
    members = np.arange(case.raw.switches, len(case.raw.decisions))
    case.search.active[: len(members)], case.search.group[members] = members, members[0]
    found = case.search.found[0]
    found["active"], found["cost"] = len(members), math.inf
    return found


def test_the_worked_example():
    case = two_trains()
    start = schedule.mark(case.state)
    assert schedule.take(case.state, 0, math.inf) == FITS
    assert (times_of(case), case.state.tops[0]["cost"]) == ([100, 200, 220, 320], 180)
    schedule.undo(case.state, start)
    assert schedule.take(case.state, 1, 300) == TOO_DEAR
    schedule.undo(case.state, start)
    assert probing.probe(case.state, np.array([0]), math.inf, case.search.probes) == (0, 180)
    left = case.search.probes.seconds[:4]
    assert np.maximum(left["low"], left["high"]).tolist() == [190, 290, 220, 320]
    assert probing.probe(case.state, np.array([0]), 300, case.search.probes) == (probing.NO_CONFLICT, 180)
    assert sides_of(case).tolist() == [0]


def test_two_conflicts_that_delay_one_train_claim_each_second_once():
    # Whichever side the second decision takes, Y leaves 100 s late. X first adds nothing to that.
    case = two_trains(SimpleNamespace(sides=([(0, 2, 130)], [(1, 2, 30)]), guard=[], price=0, forced=None))
    assert probing.probe(case.state, np.arange(2), math.inf, case.search.probes)[1] == pytest.approx(200)
    assert min(case.plans.values()) == 200


def test_a_dear_way_leaves_the_seconds_that_another_conflict_needs():
    # The second decision makes X at least 60 s late. Y first makes it 150 s late, so 90 are left to claim.
    case = two_trains(SimpleNamespace(sides=([(2, 0, 30)], [(3, 0, 370)]), guard=[], price=0, forced=None))
    assert probing.probe(case.state, np.arange(2), math.inf, case.search.probes)[1] == pytest.approx(120 + 180)
    assert min(case.plans.values()) == 300


def test_taking_and_undoing_give_the_longest_paths():
    outcomes = []
    for seed, case in enumerate(cases()):
        rng, problem, marks = random.Random(seed), case.problem, []
        for _ in range(25):
            free = np.flatnonzero(sides_of(case) < 0).tolist()
            if free and rng.random() < 0.7:
                marks.append(schedule.mark(case.state))
                outcomes.append(schedule.take(case.state, 2 * rng.choice(free) + rng.randrange(2), math.inf))
                assert (outcomes[-1] == IMPOSSIBLE) == (problem.propagate(sides_of(case)) is None)
                if outcomes[-1] == IMPOSSIBLE:
                    schedule.undo(case.state, marks.pop())
            elif marks:
                marks = marks[: rng.randint(1, len(marks))]
                schedule.undo(case.state, marks.pop())
            times = problem.propagate(sides_of(case))
            prices = problem.price[problem.binding(sides_of(case)) == 1].sum()
            assert times_of(case) == times.tolist()
            assert case.state.tops[0]["cost"] == problem.lateness(times) + prices - problem.floor(case.earliest)
    assert min(outcomes.count(FITS), outcomes.count(IMPOSSIBLE)) > 100


def test_every_plan_takes_a_way_out_of_each_conflict():
    counts = []
    for case in cases():
        times, ways, sides = times_of(case), case.search.probes.ways, sides_of(case)
        for place, decision in enumerate(case.raw.decisions):
            allowed = (0, 1) if decision.forced is None else (decision.forced,)
            met = [all(times[a] + length <= times[b] for a, b, length in arcs) for arcs in decision.sides]
            holds = all(max(sides[switch], 0) == side for switch, side in decision.guard)
            free = [side for side in allowed if side == 0 or not decision.price or decision.forced]
            expected = holds and not any(met[side] for side in free)
            assert conflicts.in_conflict(case.state, case.state.events, place) == expected
            if expected:
                counts.append(conflicts.list_ways(case.state, place, ways))
                literals = ways["literal"][: counts[-1]].tolist()
                for plan in case.plans:
                    binds = all(plan[switch] == side for switch, side in decision.guard)
                    assert any(plan[way >> 1] == way & 1 and binds == (way >> 1 == place) for way in literals)
    assert set(counts) >= {2, 3, 4}


def test_probing_keeps_every_plan_below_the_cutoff_and_bounds_it():
    raised = ruled_out = 0
    for case in cases():
        costs, start = sorted(set(case.plans.values())), schedule.mark(case.state)
        active = np.arange(case.raw.switches, len(case.raw.decisions))
        for cutoff in [math.inf, *(cost + 0.5 for cost in costs[:3])]:
            way, bound = probing.probe(case.state, active, cutoff, case.search.probes)
            sides = sides_of(case)
            for plan in (plan for plan, cost in case.plans.items() if cost < cutoff):
                binding = case.problem.binding(np.array(plan))
                assert way != probing.HOPELESS
                assert bound <= case.plans[plan] + 1e-9
                assert ((sides < 0) | (binding < 0) | (sides == binding)).all()
            raised += way >= 0 and bound > case.state.tops[0]["cost"]
            ruled_out += case.state.tops[0]["taken"] > 0
            schedule.undo(case.state, start)
    assert min(raised, ruled_out) > 40


@pytest.mark.parametrize("budget", [0, 60, 10**6])
def test_enumeration_brackets_the_optimum_and_meets_it_given_time(budget):
    for case in cases():
        found, optimum = as_one_group(case), min(case.plans.values(), default=math.inf)
        enumeration.enumerate_orders(case.state, case.search, budget, math.inf)
        assert found["bound"] - 1e-9 <= optimum <= found["cost"]
        assert budget < 10**6 or found["bound"] == found["cost"]
        assert times_of(case) == case.earliest.tolist()


@pytest.mark.parametrize("share", [0.5, 1, 1.5])
def test_a_search_with_an_aim_proves_that_bound_or_finds_the_optimum_below_it(share):
    for case in (case for case in cases() if case.plans):
        found, optimum = as_one_group(case), min(case.plans.values())
        enumeration.enumerate_orders(case.state, case.search, 10**6, share * optimum)
        assert found["bound"] == min(share, 1) * optimum
        assert found["cost"] == (optimum if share * optimum > optimum else math.inf)


def test_following_a_plan_costs_no_more_than_it_and_improving_never_harms():
    improved = 0
    for case in (case for case in cases() if case.plans):
        found, worst = as_one_group(case), max(case.plans, key=case.plans.get)
        enumeration.follow(case.state, case.search, np.array(worst), math.inf)
        followed = found["cost"]
        improving.improve(case.state, case.search, 300)
        assert found["bound"] == 0
        assert min(case.plans.values()) <= found["cost"] <= followed <= case.plans[worst]
        improved += found["cost"] < followed
    assert improved > 25


def test_each_groups_bound_is_paid_at_its_own_events_by_every_plan():
    apart = 0
    for case in cases(events=16):
        problem, table, earliest = case.problem, case.groups, case.earliest
        while groups.settle(table, case.state, case.search, problem.forced, groups.GroupBudget(10**6, 10**6)):
            pass
        names = np.flatnonzero(table.group == np.arange(len(table.group)))
        owner = np.where(table.owner < 0, -1, table.group[table.owner])
        for plan in case.plans:
            times = np.array(raw_times(case.raw, plan))
            late = problem.weight * (np.maximum(times, problem.due) - np.maximum(earliest, problem.due))
            added = np.append(late, problem.price * np.array(plan) * (problem.forced < 0))
            assert all(table.table[name]["bound"] <= added[owner == name].sum() + 1e-9 for name in names)
        optimum = min(case.plans.values(), default=math.inf)
        assert table.table["bound"][names].sum() == optimum
        if case.plans:
            assert case.plans[tuple(groups.joint_choice(table, case.state, problem).tolist())] == optimum
        apart += (table.table["bound"][names] > 0).sum() > 1
    assert apart > 5
