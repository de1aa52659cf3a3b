"""Advice from a typed state: small cases worked by hand, and the steps of simulated runs."""

import csv
import warnings

import numpy as np
import pytest
from commands import railmpc, small_line
from railways import railway, random_network

from railmpc.models import InputError, InputWarning, load_network, save_network
from railmpc.models.clock import clock
from railmpc.models.railway.control import NOT_YET
from railmpc.models.railway.description import Track
from railmpc.mpc import MPC
from railmpc.simulator import Weibull, simulate
from railmpc.studies import advise

HEADER = "train,station,actual_arrival,actual_departure,delay_s,cycle,call\n"
AS_TOLD = MPC(stoppage_s=0)  # advice takes a reported delay as it is, and does not expect it to grow
LINE = railway("slow: A 450, B 460 461, C 471\nnext: A 462, B 472 473, C 483")


@pytest.fixture
def state(tmp_path):
    def written(*rows):
        padded = (row + "," * (HEADER.count(",") - row.count(",")) for row in rows)
        (tmp_path / "state.csv").write_text(HEADER + "\n".join(padded))
        return tmp_path / "state.csv"

    return written


def test_an_overdue_train_stays_in_and_is_passed(state):
    # Due at 7:30, it leaves at 7:50: 4 events * 20 min. Behind it, the 7:42 would be 11 min late at 4 events.
    advice = advise(LINE, state("slow,A,,,1200"), now_s=460 * 60)
    assert (advice.status, advice.cost, advice.uncontrolled_cost) == ("optimal", 4800, 4800 + 2640)
    assert advice.order_text.item().startswith("next goes before slow")
    assert (advice.order_time.item(), advice.order_station.item(), advice.order_saving.item()) == (462 * 60, "A", 2640)
    assert (advice.departure / 60).values.tolist() == [470, 481, 462, 473]


@pytest.mark.parametrize(
    ("row", "arrives"),
    [
        ("slow,,,,300", 476),  # 5 min late now
        ("slow,A,,7:34", 475),  # left 4 min late
        ("slow,C,,,120", 473),  # at its last station, the delay is that of its arrival
    ],
)
def test_each_way_to_say_late(state, row, arrives):
    advice = advise(LINE, state(row), now_s=460 * 60)
    assert advice.arrival.values[advice.train == "slow"][-1] == 60 * arrives


def test_the_past_costs_nothing_and_cannot_be_changed(state):
    # The slow train left first at 7:41, so the next must follow 3 min behind it: 2 min late. Three events of the
    # slow train are still to come, each 11 min late.
    advice = advise(LINE, state("slow,A,,7:41"), now_s=461 * 60 + 30)
    assert advice.cost == 60 * (3 * 11 + 4 * 2)
    assert advice.sizes["order"] == 0


def test_a_report_against_the_rules_is_a_fact_with_a_warning(state):
    with pytest.warns(InputWarning, match="next entered A–B too soon after slow"):
        advice = advise(LINE, state("slow,A,,7:41", "next,A,,7:42"), now_s=463 * 60)
    assert advice.departure.values[advice.departed].tolist() == [461 * 60, 462 * 60]


def test_platforms_are_left_out_where_the_reports_rule_them_out(state):
    # The two face each other across a single track, and each stands at the only platform that the other needs.
    text = "early: A/1 0, B/1 10\nup: Z 440, A/1 450 451, B/1 461\ndown: C 460, B/1 470 471, A/1 481"
    network = railway(text, tracks=(Track("A", "B", single=True),))
    with pytest.warns(InputWarning, match="Platforms are left out"):
        advice = advise(network, state("up,A,7:30,,1260", "down,B,7:50"), now_s=470 * 60 + 30)
    # The down train goes on time, and the up train a minute after it has arrived.
    assert (advice.departure / 60).values.tolist() == [482, 471]


def test_only_the_stations_of_a_deadlock_lose_their_platforms(state):
    text = "up: Z 440, A/1 450 451, B/1 461\ndown: C 460, B/1 470 471, A/1 481\none: X 465, Y/1 475 490, Z 500"
    network = railway(f"{text}\ntwo: W 470, Y/1 491 492, X 502", tracks=(Track("A", "B", single=True),))
    with pytest.warns(InputWarning):
        advice = advise(network, state("up,A,7:30,,1260", "down,B,7:50", "one,Y,,,600"), now_s=470 * 60 + 30)
    assert set(advice.arrival_platform.values[advice.destination == "Y"]) == {"1"}


def test_a_train_that_has_passed_another_needs_no_order_to_stay_ahead(state):
    network = railway("L: A 480, B 490 491, C 501 502, D 512\nX: A 500, B 506 506, C 512 516, D 522")
    for now in (510, 515):  # on the line, and at the next station
        advice = advise(network, state("L,B,8:10,,1500", "X,B,8:26,8:26" if now == 510 else "X,C,8:32"), now_s=now * 60)
        assert (advice.sizes["order"], advice.uncontrolled_cost) == (0, advice.cost)


def test_the_delay_of_a_train_without_a_report_is_a_guess(state):
    with pytest.warns(InputWarning, match="a guess; report them: 'next'"):
        advice = advise(LINE, state("slow,A,,7:41"), now_s=463 * 60)
    assert advice.guess.values.tolist() == (advice.train == "next").values.tolist()


def test_times_after_midnight_need_no_24(state):
    network = railway("owl: A 1430, B 1440 1442, C 1470")
    assert advise(network, state("owl,B,,0:12"), now_s=1460 * 60).cost == 600
    with pytest.raises(InputError, match="give the present time as 24:20"):
        advise(railway("lark: A 10, B 30\nowl: A 1430, B 1440 1442, C 1470"), state("owl,B,,0:12"), now_s=20 * 60)


def test_a_delay_beside_another_actual_time_is_how_late_the_train_is_now(state):
    with pytest.warns(InputWarning, match="delay_s does not agree with 7:31"):
        advice = advise(LINE, state("slow,A,,7:31,300"), now_s=455 * 60)
    assert advice.arrival.values[0] == 465 * 60


def test_an_order_is_on_the_row_of_the_train_that_has_to_act(state, tmp_path):
    save_network(railway("L: A 480, B 490 491, D 521\nX: A 509, B 515 515, D 525"), tmp_path / "line")
    railmpc("advise", tmp_path / "line", "--state", state("L,B,,,1200"), "--now", "8:15", "--out", tmp_path / "new.csv")
    with (tmp_path / "new.csv").open() as file:
        orders = [(row["train"], row["orders"]) for row in csv.DictReader(file) if row["orders"]]
    assert orders == [("L", "8:31 B: hold L until X has passed, about 8:38")]


def test_an_unknown_train_is_counted_and_named(state):
    with pytest.warns(InputWarning, match="row 3: 'nxet' is no train.*did you mean 'next'"):
        advice = advise(LINE, state("slow,,,,60", "nxet,,,,60"), now_s=460 * 60)
    assert (advice.matched, advice.unmatched) == (1, 1)


@pytest.mark.parametrize(
    ("row", "cause"),
    [("slow,D,,,60", "row 2: slow does not call at 'D'"), ("slow,A", "row 2: give an"), ("fast,,,,60", "no train")],
)
def test_bad_rows_are_named(state, row, cause):
    with pytest.raises(InputError, match=cause):
        advise(LINE, state(row), now_s=460 * 60)


def rows_of(seen):
    """What a controller sees, as a state: every actual time, and the soonest next event of each disturbed run."""
    runs = seen.network.runs
    for place, serial in enumerate(seen.runs):
        cycle, run = divmod(serial, len(runs))
        train, origin, end = runs.train_of(run), runs.stations[runs.origin[run]], runs.stations[runs.destination[run]]
        left, arrived, due = seen.departure[place], seen.arrival[place], runs.departure[run] + cycle * runs.period_s
        if serial not in seen.simulated:
            continue
        if left != NOT_YET:
            soonest = max(left + runs.min_run_s[run] + seen.extras.run[place], seen.earliest_arrival[place])
            yield f"{train},{origin},,{clock(left)},,{cycle}"
            if arrived != NOT_YET or soonest > seen.time:
                yield f"{train},{end},{clock(soonest if arrived == NOT_YET else arrived)},,,{cycle}"
        elif due < seen.time:
            yield f"{train},{origin},,,{seen.extras.departure[place]},{cycle}"


def differences_from_steps(network, state, disturbances, controller, every, **options):
    steps = []
    simulate(network, controller, disturbances, observer=steps.append, strict=True, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        for step in steps[1::every]:
            # A simulation ignores the trains after its end, so there it prices later delay differently.
            if step.time + 2 * 3600 <= step.end_s or not network.period_s:
                advice = advise(network, state(*rows_of(step.observation)), now_s=step.time, controller=controller)
                yield step.time, advice.cost, step.account.cost


@pytest.mark.parametrize("seed", range(6))
def test_the_state_of_a_step_gives_that_steps_cost(state, seed):
    network = random_network(seed, trains=6, periodic=False)
    disturbances = [Weibull(share=0.4), Weibull(kind="departure", calls="first", share=0.4)]
    _, advised, planned = np.transpose(
        list(differences_from_steps(network, state, disturbances, AS_TOLD, 4, seed=seed))
    )
    assert planned.any()
    assert advised.tolist() == planned.tolist()


def test_so_it_does_on_the_default_network(state):
    controller = MPC(stoppage_s=0, horizon_s=1200, step_s=300)
    found = differences_from_steps(load_network(), state, Weibull(), controller, 1, hours=3, seed=1)
    _, advised, planned = np.transpose(list(found))
    assert planned.all()
    assert advised.tolist() == planned.tolist()


def test_the_command_prints_orders_and_writes_new_times(tmp_path, state):
    small_line(tmp_path)
    arguments = ["advise", tmp_path / "line", "--state", state("slow,A,,,600"), "--now", "0:02"]
    printed = railmpc(*arguments, "--out", tmp_path / "times.csv")
    assert "40 min, against 72 min without orders" in printed.out
    with (tmp_path / "times.csv").open(encoding="utf-8-sig") as file:
        slow = [row for row in csv.DictReader(file) if row["train"] == "slow"]
    assert [(row["expected_arrival"], row["expected_departure"]) for row in slow] == [
        ("", "0:10"),
        ("0:20", "0:21"),
        ("0:31", ""),
    ]
    (result,) = railmpc(*arguments, "--json").objects
    assert (result["cost"], result["matched"], result["unmatched"]) == (2400, 1, 0)
    assert [(order["time"], order["station"], order["saving"]) for order in result["orders"]] == [(300, "A", 1920)]
    assert "--now" in railmpc(*arguments[:-2]).err


def test_forecasts_take_the_usual_times(tmp_path, state):
    small_line(tmp_path)
    (tmp_path / "line/usual-times.csv").write_text("kind,from,to,planned_s,usual_s\nrun,A,B,600,660\n")
    advice = advise(tmp_path / "line", state("slow,A,,0:00"), now_s=60)
    assert (advice.arrival / 60).values.tolist() == [11, 16, 22, 27]
    assert advice.cost == 0
