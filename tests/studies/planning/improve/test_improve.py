"""Improving a timetable: against the simulator, enumeration and a linear programme, and within its limits."""

import math
import signal
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from commands import railmpc
from railways import railway
from real_railways import real_network
from scipy.optimize import linprog
from timetable_limits import broken_limits, count_changes, shifts

from railmpc.models import InputError, load_network, save_network
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.description import Connection, Demand, Station
from railmpc.mpc import TimetableOrder
from railmpc.simulator import Weibull, simulate
from railmpc.simulator.disturbances import KINDS, draw_extras
from railmpc.studies import Objective, improve
from railmpc.studies.planning.improve.days import SampledDays
from railmpc.studies.planning.improve.limits import events_by_train, limits_of
from railmpc.studies.planning.improve.retimings import retimed, retimings
from railmpc.studies.planning.improve.search import Descent

pytestmark = pytest.mark.filterwarnings("ignore::railmpc.models.InputWarning")

EVERY_KIND = [Weibull(kind=kind, share=0.25) for kind in KINDS]
JUDGED = {"controllers": ["timetable"], "seeds": 2, "workers": 1, "progress": False}
CLOSE = "Slow: A 10, B 20 21, C 31\nNext: A 13, B 23 24, C 34"  # at the headway, with no time to spare
LATE = Delays((Delay("Slow", "A", "departure", 120),))


def search(network, sources, seeds, end_s, grid_s=60, max_shift_s=180, most=math.inf):
    """The improved network, its changes, and its mean cost before and after on the days of these seeds."""
    events = events_by_train(network)
    days = SampledDays(network, network.runs.between(0, end_s), sources, seeds, max_shift_s)
    limits = limits_of(network, events, (0, end_s), max_shift_s, ())
    before, descent = days.cost, Descent(days, events, limits, most)
    descent.run(grid_s, lambda share: None)
    return retimed(network, events, descent.shift), retimings(network, events, descent.shift, days), before, days.cost


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_keep_every_limit_and_cost_what_the_simulator_says(seed):
    network, grid_s = replace(real_network(seed, trains=5), grace_s=30 * (seed % 3)), (60, 6, 25)[seed % 3]
    sources = [one for one in EVERY_KIND if one.kind != "dwell" or not network.period_s]
    better, changes, before, after = search(network, sources, range(2), 7200, grid_s)
    assert broken_limits(network, better, grid_s) == []
    assert len(changes) == count_changes(network, better) > 0
    assert sum(change.gain for change in changes) == pytest.approx(before - after)
    for timetable, cost in ((network, before), (better, after)):
        logs = [simulate(timetable, TimetableOrder(), sources, hours=2, seed=day) for day in range(2)]
        assert np.mean([log.cost for log in logs]) == pytest.approx(cost)


def test_the_check_of_the_limits_notices_what_is_wrong():
    old = railway(CLOSE)
    assert broken_limits(old, railway(CLOSE.replace("13, B 23 24, C 34", "12, B 22 23, C 33"))) == ["conflicts"]
    assert "orders and connections" in broken_limits(old, railway(CLOSE.replace("A 13", "A 9")))
    assert broken_limits(old, railway(CLOSE.replace("C 34", "C 35"))) == ["end to end", "journeys", "minimum times"]


def two_trains():
    """Each run has a minute to spare. Gives the network, and the extra running times of 40 days by train and run."""
    network = railway("One: A 10, B 20 21, C 31\nTwo: A 14, B 24 25, C 35", run_supplement=0.1)
    extras = [draw_extras(network, Weibull(share=0.5), range(4), seed).run for seed in range(40)]
    return network, np.array(extras)[:, [[0, 2], [1, 3]]]


def test_it_finds_the_best_of_all_timetables():
    network, extras = two_trains()
    due = np.array([[600, 1200, 1260, 1860], [840, 1440, 1500, 2100]])
    plans = due + 60 * np.array(list(product((-1, 0, 1), repeat=8))).reshape(-1, 2, 4)
    journeys = (plans * [-2, 1, -1, 2]).sum(axis=(1, 2)) <= (due * [-2, 1, -1, 2]).sum()
    apart = (np.diff(plans) >= [540, 60, 540]).all(axis=(1, 2)) & (plans[:, 1] - plans[:, 0] >= 180).all(axis=1)
    plans = plans[journeys & apart & (plans[:, :, 3] - plans[:, :, 0] <= 1260).all(axis=1)]
    times = np.repeat(plans[..., None], 40, axis=3)
    for train, event in product(range(2), range(4)):
        if event:
            least_s = 540 + extras[:, train, event // 2] if event % 2 else 60
            times[:, train, event] = np.maximum(times[:, train, event], times[:, train, event - 1] + least_s)
        if train:
            times[:, 1, event] = np.maximum(times[:, 1, event], times[:, 0, event] + 180)
    costs = (times - plans[..., None]).sum(axis=(1, 2)).mean(axis=1)
    *_, before, after = search(network, [Weibull(share=0.5)], range(40), 3600, max_shift_s=60)
    assert after == pytest.approx(costs.min()) and after < 0.95 * before


def test_on_a_fine_grid_it_comes_close_to_the_linear_programme():
    network, extras = two_trains()
    due, rows, least = [600, 1200, 1260, 1860, 840, 1440, 1500, 2100], [], []

    def at_least(seconds, terms):
        rows.append(np.bincount(list(terms), list(terms.values()), 8 * 41))
        least.append(seconds)

    for day, (train, event) in product(range(41), product(range(2), range(4))):  # day 0 is the timetable
        at = 8 * day + 4 * train + event
        if day:
            at_least(0, {at: 1, at % 8: -1})
        if event:
            at_least(540 + (day and extras[day - 1, train, event // 2]) if event % 2 else 60, {at: 1, at - 1: -1})
        if train:
            at_least(180, {at: 1, at - 4: -1})
    for first in (0, 4):
        at_least(-1260, {first: 1, first + 3: -1})
    at_least(np.dot(due, [2, -1, 1, -2] * 2), dict(enumerate([2, -1, 1, -2] * 2)))
    bounds = [(time - 180, time + 180) for time in due] + [(None, None)] * 320
    optimum = linprog([-1] * 8 + [1 / 40] * 320, -np.array(rows), -np.array(least), bounds=bounds).fun
    *_, before, after = search(network, [Weibull(share=0.5)], range(40), 3600, grid_s=1)
    assert optimum - 1e-6 <= after <= optimum + 0.02 * (before - optimum)


def test_a_follower_is_moved_clear_of_a_train_that_is_always_late():
    # Next takes over all of Slow's 2 min, at its four events. Slow is kept, so only Next can make room.
    found = improve(railway(CLOSE), LATE, keep="Slow", **JUDGED)
    assert [(one.train, one.text, one.gain) for one in found.changes] == [
        ("Next", "Next runs 2 min later throughout", 480)
    ]
    assert found.study.cost.mean(["controller", "seed"]).values.tolist() == [960, 480]


def test_slack_moves_to_where_the_delay_is():
    # The run to B always loses a minute, and the run to C has one to spare.
    # Only arriving later would make the journey to B longer, so the one from B gets shorter.
    network = railway("One: A 0, B 10 12, C 22")
    network = replace(
        network,
        calls=tuple(replace(call, min_run_s=s) for call, s in zip(network.calls, (600, 540, None), strict=True)),
    )
    found = improve(network, Delays((Delay("One", "A", "run", 60),)), **JUDGED)
    assert [(one.text, one.gain) for one in found.changes] == [("One reaches and leaves B 1 min later", 60)]
    assert broken_limits(network, found.network) == []


def test_slack_goes_to_the_passengers_only_if_others_gain_as_much_time():
    # The run to B always loses a minute. A later arrival lengthens the journeys to B, and shortens those from there.
    network = railway("One: A 10, B 20 21, C 41", run_supplement=0.05, period_s=3600)
    late, objective = Delays((Delay("One", "A", "run", 90),)), Objective(passengers=True)
    for from_b, texts in ((100, ["One reaches and leaves B 1 min later"]), (99, [])):
        demand = (Demand("A", "B", 100), Demand("B", "C", from_b))
        found = improve(replace(network, demand=demand), late, objective=objective, keep=["A", "C"], **JUDGED)
        assert [(one.text, one.gain) for one in found.changes] == [(text, 100 * 60) for text in texts]
        assert found.network.departure_weight == 1 and {call.weight for call in found.network.calls} == {1}


def test_passengers_who_plan_anew_have_no_longer_journeys():
    # The slow trains would have less delay if they left later, but then more would take them in place of Fast.
    network = railway(
        "Fast: A 10, B 20\nSlow: A 17, B 37\nLate: A 20, B 40", period_s=3600, demand=(Demand("A", "B", 60),)
    )
    late = Delays((Delay("Fast", "A", "run", 1200),))
    found = improve(network, late, objective=Objective(passengers=True), keep="Fast", **JUDGED)
    assert found.changes == ()
    assert improve(network, late, keep="Fast", **JUDGED).changes


def test_no_change_between_trains_is_opened_that_would_have_no_time_to_spare():
    # Link is behind Slow, which is always late, so it should leave later. But at 2 min later, the passengers of Feeder
    # could just catch it in place of Last. Feeder is always late too, and they would hold Link up for all its own.
    text = "Slow: A 10, B 20\nLink: A 13, B 23\nFeeder: D 2, A 12\nLast: A 40, B 50"
    demand = (Demand("A", "B", 10, 660, 720), Demand("D", "B", 1, 0, 60))
    network = railway(text, period_s=3600, demand=demand)
    late = Delays((*LATE.rows, Delay("Feeder", "D", "run", 600)))
    found = improve(network, late, objective=Objective(passengers=True), keep=["Slow", "Feeder", "Last"], **JUDGED)
    assert [one.text for one in found.changes] == ["Link runs 1 min later throughout"]


@pytest.mark.parametrize("name", ["Next", "L", "B", "Bay"])
def test_what_is_kept_does_not_move(name):
    network = railway(CLOSE.replace("Next", "Next@L"), stations=(Station("B", "Bay"),))
    moved = shifts(network, improve(network, LATE, keep=[name], **JUDGED).network)
    assert moved["Next"] == [0] * 4 and (moved["Slow"] == [0] * 4) == name.startswith("B")


def test_no_run_is_moved_out_of_the_hours_played():
    network = railway("Slow: A 0, B 10\nNext: A 3, B 13\nLast: A 20, B 30")
    moved = shifts(network, improve(network, LATE, hours=5 / 60, **JUDGED).network)
    assert moved == {"Slow": [0, 0], "Next": [60, 60], "Last": [0, 0]}


def test_a_connection_stays_with_the_same_train_of_the_period():
    # A minute later, Next would make the transfer from the Feeder of an hour later.
    transfer = Connection("A", "Feeder", "Next", 120)
    network = railway(CLOSE + "\nFeeder: D 2, A 12", period_s=3600, connections=(transfer,))
    assert improve(network, LATE, keep=["Slow", "Feeder"], **JUDGED).changes == ()


def test_the_bundled_railway_gains_with_few_changes_and_more_with_many():
    network = load_network("dutch-intercity")
    gains = []
    for most in (10, math.inf):
        better, changes, before, after = search(network, [Weibull()], range(128), 3 * 3600, most=most)
        assert broken_limits(network, better) == [] and len(changes) == count_changes(network, better) <= most
        gains.append(1 - after / before)
    assert gains[0] > 0.025 and gains[1] > 0.07


@pytest.mark.parametrize("phase_total", [100, 4], ids=["searching", "judging"])
def test_ctrl_c_keeps_the_best_timetable_so_far(tmp_path, phase_total, request):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))

    def press(done, total):
        if total == phase_total:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as stop:
        improve(railway(CLOSE), LATE, keep="Slow", out=tmp_path / "new", **JUDGED | {"progress": press})
    assert [one.gain for one in stop.value.improvement.changes] == [480]
    assert shifts(railway(CLOSE), load_network(tmp_path / "new"))["Next"] == [120] * 4


def test_the_command_prints_saves_and_reports(tmp_path):
    save_network(railway(CLOSE.replace("Next", "<b>Next")), tmp_path / "net")
    command = ("improve", tmp_path / "net", "--share", 0.5, "--keep", "Slow", "--workers", 1)
    [result] = railmpc(*command, "--seeds", 2, "--json", "--out", tmp_path / "new").objects
    assert [(one["train"], one["text"]) for one in result["changes"]] == [
        ("<b>Next", "<b>Next runs 3 min later throughout")
    ]
    compared = railmpc(
        "compare",
        tmp_path / "net",
        tmp_path / "new",
        *command[2:4],
        "--controllers",
        "timetable,mpc",
        "--seeds",
        2,
        "--workers",
        1,
        "--json",
    )
    assert result["difference"] == compared.objects[1]["network_difference"]

    assert railmpc("report", tmp_path / "new").status == 0
    page = (tmp_path / "new.html").read_text()
    assert "Old times" in page and "New times, later" in page and "<b>Next" not in page

    assert "already exists" in railmpc(*command, "--out", tmp_path / "new").err
    assert "cannot be told from none" in railmpc(*command, "--seeds", 1).out
    assert "found no change" in railmpc(*command, "--share", 0).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid_s": 0}, "the grid must be whole seconds"),
        ({"grid_s": 300}, "no time can move"),
        ({"max_shift_s": 1.5}, "the largest shift must be whole seconds"),
        ({"changes": 0}, "number of changes"),
        ({"keep": "Slo"}, "no train, line or station 'Slo'"),
        ({"keep": [7]}, "as text"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        improve(railway(CLOSE), **options)
