"""A problem that a user makes or edits: the checks at the door, and the edit of each step's problem."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from raw_problems import as_problem, random_raw

from railmpc.models import DecisionKind, Extras, InputError, Observation, Problem, load_network, window_of
from railmpc.mpc import MPC, solve
from railmpc.simulator import simulate, verify


def two_trains(**changes):
    """Event 0 first delays event 1 by 60 s, and event 1 first delays event 0 by 100 s."""
    events = {"earliest": [0, 0], "latest": [10_000, 10_000], "due": [0, 0], "weight": [1, 1]}
    arcs = {"source": [0, 1], "target": [1, 0], "length": [60, 100], "literal": [0, 1]}
    return Problem(**events | arcs | {"price": [0], "forced": [-1]} | changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"price": [-120]}, r"price\[0\] is -120"),
        ({"price": [math.nan]}, r"price\[0\] is nan"),
        ({"weight": [1, -1]}, r"weight\[1\] is -1"),
        ({"weight": [1, math.inf]}, r"weight\[1\] is inf"),
        ({"due": [0]}, "due has 1 values for 2 events"),
        ({"target": [1, 2]}, r"target\[1\] is 2; it must be from 0 to 1"),
        ({"source": [-1, 1]}, r"source\[0\] is -1"),
        ({"length": [60.5, 100]}, "must be a whole number"),
        ({"length": [60, 2**62]}, r"length\[1\]"),
        ({"length": [60]}, "length has 1 values for 2 arcs"),
        ({"literal": [0, 2]}, r"literal\[1\] is 2"),
        ({"forced": [2]}, r"forced\[0\] is 2"),
        ({"forced": []}, "forced has 0 sides for 1 decisions"),
        ({"in_force": [-1]}, "leaves decision 0 open"),
        ({"earliest": [[0, 0]]}, "flat list of numbers"),
        ({"earliest": ["0", "0"]}, "flat list of numbers"),
        ({"guards": ([True], [0, 0], [])}, "can have no arcs"),
        ({"guards": ([False], [0, 1], [0])}, "which is no switch"),
        ({"guards": ([False], [0], [])}, "guards.start"),
    ],
)
def test_a_malformed_problem_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        two_trains(**changes)
    with pytest.raises(InputError, match=cause):
        replace(two_trains(), **changes)


def test_solve_sees_what_was_written_into_the_arrays():
    problem = two_trains()
    assert solve(problem).cost == 60
    problem.source[:], problem.target[:] = [1, 0], [0, 1]
    assert solve(problem).times.tolist() == [60, 0]
    problem.price[0] = -120
    with pytest.raises(InputError, match="price"):
        solve(problem)


@pytest.mark.parametrize("choice", [[], [0, 0], np.array([2]), np.array([-2]), [0.7], [[0]], "0"])
def test_a_malformed_choice_is_refused(choice):
    problem = two_trains()
    for use in (problem.propagate, problem.circuit, lambda sides: problem.cost(problem.earliest, sides)):
        with pytest.raises(InputError, match="the choice"):
            use(choice)


def test_a_choice_may_be_any_list_of_sides_and_times_must_be_complete():
    for choice in ([1], [True], np.ones(1), np.ones(1, np.int8)):
        assert two_trains().propagate(choice).tolist() == [100, 0]
    with pytest.raises(InputError, match="1 times for 2 events"):
        two_trains().cost(np.zeros(1, np.int64))


@pytest.mark.parametrize("model", ["auto", "implicit"])
def test_added_arcs_events_and_prices_move_the_optimum(model):
    def optimum(problem):
        plan = solve(problem, model=model)
        assert plan.status == "optimal"
        return plan.cost, plan.choice.tolist()

    # Event 2 comes 10 s after event 1, and each second after 30 costs 5: 60 + 5 * 40 is more than 100.
    problem = two_trains().with_events(weight=5, due=30).with_arcs(1, 2, 10)
    assert optimum(problem) == (100, [1])
    assert optimum(problem.with_prices(0, 150)) == (250, [1])
    assert optimum(problem.with_prices(0, 170)) == (260, [0])
    # A connection from event 0 to event 2 would cost 5 * 70 to keep.
    assert optimum(problem.with_decisions(40).with_arcs(0, 2, 0, literal=2)) == (140, [1, 1])
    # Side 1 is forced, and side 0 cannot be met with it.
    assert optimum(two_trains(price=[120], forced=[1], in_force=[0])) == (220, [1])


@pytest.mark.parametrize("model", ["auto", "implicit"])
def test_no_answer_is_false_with_any_prices_forced_sides_and_choice_in_force(model):
    proved = 0
    for seed in range(40):
        rng, problem = np.random.default_rng(seed), as_problem(random_raw(seed, switches=seed % 3, decisions=4))
        count = len(problem.price)
        forced = np.where(rng.random(count) < 0.2, rng.integers(0, 2, count), problem.forced)
        price = rng.integers(0, 30, count) * (rng.random(count) < 0.6)
        problem = replace(problem, price=price, forced=forced, in_force=rng.integers(0, 2, count))
        choices = product(*[(0, 1) if side < 0 else (side,) for side in forced])
        costs = [problem.cost(times, sides) for sides in choices if (times := problem.propagate(sides)) is not None]
        plan = solve(problem, model=model)
        if not costs:
            assert plan.status == "infeasible", seed
            continue
        assert plan.bound <= min(costs) <= plan.cost == problem.cost(problem.propagate(plan.choice), plan.choice), seed
        assert (plan.choice == forced)[forced >= 0].all(), seed
        assert plan.status == "optimal" or price[forced == 1].any(), seed
        proved += plan.status == "optimal"
    assert proved >= 20


def test_the_window_of_mpc_is_what_it_solves():
    class Probe:
        mpc, differs, step_s = MPC(), 0, 300

        def decide(self, observation):
            orders, window = self.mpc.decide(observation), self.mpc.window(observation)
            best = solve(window.problem)
            assert best.cost == orders.account.cost + orders.account.later_cost
            assert best.cost == window.problem.cost(window.problem.propagate(window.choice(orders)))
            self.differs += best.cost != solve(window_of(observation).problem).cost
            window.problem.forced[:] = 1  # its arrays are the caller's own
            return orders

    probe = Probe()
    simulate(load_network("dutch-intercity"), probe, hours=1.1, seed=1, strict=True)
    assert probe.differs > 0


def late_start():
    rng, extras = np.random.default_rng(4), Extras.none(120)
    extras.run[:] = rng.integers(0, 500, 120) * (rng.random(120) < 0.15)
    return Observation.before(load_network("dutch-intercity"), range(120), extras)


def tightened(window):
    """Connections between any runs, one of them at a price, and a price on each swap."""
    problem, rng = window.problem, np.random.default_rng(0)
    feeder = rng.integers(0, 60, 12)
    problem = problem.with_prices(np.flatnonzero(problem.forced < 0), 20).with_decisions(90)
    literal = [-1] * 11 + [2 * len(window.kind)]
    return problem.with_arcs(2 * feeder + 1, 2 * (feeder + 55), 30, literal)


def loosened(window):
    return replace(window.problem, length=window.problem.length - 45)


@pytest.mark.parametrize("edit", [tightened, loosened])
def test_all_models_find_the_optimum_of_an_edited_problem(edit):
    seen = late_start()
    best = solve(edit(MPC().window(seen)), model="implicit").cost
    assert best != solve(MPC().window(seen).problem).cost
    for model in ("auto", "explicit", "implicit"):
        account = MPC(model, edit=edit).decide(seen).account
        assert (account.status, account.cost + account.later_cost) == ("optimal", best)
        assert (account.tier > 0) == (model == "explicit" and edit is tightened)


def test_a_forced_tier_takes_an_edit_unless_it_loosens():
    seen = late_start()
    best = solve(tightened(MPC(max_delay_s=900).window(seen))).cost
    account = MPC("explicit", max_delay_s=900, edit=tightened).decide(seen).account
    assert account.bound <= best == account.cost
    with pytest.raises(InputError, match="shortened"):
        MPC("explicit", max_delay_s=900, edit=loosened).decide(seen)


def test_an_edit_that_forces_transfers_off_has_them_broken():
    def never_wait(window):
        waits = (window.kind == DecisionKind.TRANSFER) & (window.problem.forced < 0)
        return replace(window.problem, forced=np.where(waits, 1, window.problem.forced))

    seen = late_start()
    assert len(MPC(edit=never_wait).decide(seen).broken) == (window_of(seen).kind == DecisionKind.TRANSFER).sum() > 0
    log = simulate(seen.network, MPC(edit=never_wait, step_s=300), hours=0.5, seed=1, strict=True)
    assert verify(log) == []


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda window: None, "must give a Problem, not NoneType"),
        (lambda window: two_trains(), "must keep the window's events"),
        (lambda window: window.problem.with_arcs(0, 0, 1), "no plan"),
        (lambda window: window.problem.with_arcs(1, 0, -9000), "event 0 has happened"),
        (lambda window: window.problem.with_arcs([1, 2], [1, 2, 3], 0), "lists of one length"),
    ],
)
def test_a_bad_edit_is_refused(edit, cause):
    with pytest.raises(InputError, match=cause):
        simulate(load_network("dutch-intercity"), MPC(edit=edit), hours=0.2, strict=True)
