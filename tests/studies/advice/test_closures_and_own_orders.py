"""Advice with incidents, the dispatcher's own decisions, and the last advice in force. The cases are worked by hand."""

import io
from dataclasses import replace

import numpy as np
import pytest
from closed_line import platform_line
from commands import railmpc
from railways import railway, random_network
from rich.console import Console

from railmpc.cli.live.advice import AdviceScreen
from railmpc.models import InputError, InputWarning, load_network, save_network
from railmpc.models.errors import NoPlanError
from railmpc.models.railway.description import Connection, Platform, Station, Track
from railmpc.mpc import MPC
from railmpc.studies import advise
from railmpc.studies.advice import present
from railmpc.studies.advice.advising import Adviser
from railmpc.studies.advice.following import Reading

pytestmark = pytest.mark.filterwarnings("ignore::railmpc.models.InputWarning")

LINE = railway("slow: A 450, B 460 461, C 471\nnext: A 462, B 472 473, C 483")
STEADY = MPC(change_cost_s=300, max_stand_s=240)
STATE = "train,station,actual_arrival,actual_departure,delay_s,platform,cancelled"


@pytest.fixture
def files(tmp_path):
    """Writes the arguments of `advise`. Semicolons part a table's rows, which may leave out their last cells."""

    def table(name, header, rows):
        padded = (row + "," * (header.count(",") - row.count(",")) for row in rows.split(";") if row)
        (tmp_path / name).write_text("\n".join([header, *padded]) + "\n")
        return tmp_path / name

    def written(state="", orders=None, incident=None):
        arguments = {"state": table("state.csv", STATE, state)}
        if orders is not None:
            arguments["orders"] = table("orders.csv", "train,station,order,value", orders)
        if incident is not None:
            (tmp_path / "scenario.toml").write_text(f"incident = [{{{incident}}}]")
            arguments["scenario"] = tmp_path / "scenario.toml"
        return arguments

    return written


def closure(start, end, more=""):
    return f'kind = "closure", from = "B", to = "C", start = "{start}", end = "{end}"{more}'


def departures(advice, train):
    return (advice.departure[advice.train == train] / 60).values.tolist()


def test_trains_without_a_report_have_waited_at_a_closure(files):
    advice = advise(LINE, now_s=475 * 60, **files(incident=closure("7:35", "8:00")))
    assert (departures(advice, "slow"), departures(advice, "next")) == ([480], [483])
    assert advice.guess.all() and "'slow' and 'next'" in advice.warnings


def test_a_planned_closure_binds_a_train_only_if_it_is_late(files):
    planned = closure("7:45", "7:50")
    assert advise(LINE, now_s=449 * 60, **files(incident=planned)).cost == 0
    late = advise(LINE, now_s=449 * 60, **files("slow,A,,,300", incident=planned))
    assert (departures(late, "slow"), late.status) == ([455, 470], "optimal")
    secret = advise(LINE, now_s=449 * 60, **files("slow,A,,,300", incident=f'{planned}, known_from = "7:45"'))
    assert departures(secret, "slow") == [455, 466]


def test_no_order_sends_a_train_into_a_planned_closure(files):
    # Behind the slow train, the next would leave B at 7:55, in the closure. So it is held to 7:56.
    arguments = files("slow,A,,7:41", incident=closure("7:54", "7:56"))
    assert departures(advise(LINE, now_s=461 * 60 + 30, **arguments), "next") == [464, 476]


def test_a_train_that_left_into_a_closed_side_is_on_the_other(files):
    network = railway("out: B 450, C 460\nback: C 455, B 465", tracks=(Track("B", "C", wrong_way_cost_s=60),))
    advice = advise(
        network, now_s=452 * 60, **files("out,B,,7:30", incident=closure("7:00", "9:00", ", both_ways = false"))
    )
    assert (advice.wrong_way.values.tolist(), departures(advice, "back")) == ([1, 0], [461])


def test_a_hold_binds_the_right_one_of_two_namesakes(files):
    hold = 'kind = "hold", train = "Out", start = "1:02", duration_s = 300'
    advice = advise(platform_line(), now_s=3780, **files("Back,,,,,,yes", incident=hold))
    assert departures(advice, "Out")[:4] == [60, 72, 79, 90]


def test_one_train_of_a_timetable_that_repeats_can_be_cancelled(files):
    advice = advise(platform_line(), now_s=59 * 60, **files("Out,,,,,,yes;Back,C,,,,,yes"))
    assert (advice.cancelled_trains, advice.cost) == ("Out", 0)
    assert (departures(advice, "Out"), departures(advice, "Back")) == ([90, 98, 106], [61, 91, 99, 107])
    assert advice.cycle[advice.train == "Back"].values.tolist() == [2, 3, 3, 3]


def test_a_cancelled_train_starts_again_where_it_is_reported(files):
    network = railway("one: A 450, B 460 461, C 471 472, D 482")
    assert departures(advise(network, now_s=465 * 60, **files("one,B,7:40,,,,yes;one,C,,,120")), "one") == [474]
    with pytest.raises(InputError, match="row 2: another row has it on C–D"):
        advise(network, now_s=483 * 60, **files("one,B,7:40,,,,yes;one,D,8:02"))


def test_a_reported_platform_is_occupied_and_the_planned_one_free(files):
    network = railway("slow: A 450, B/1 460 461, C 471\nnext: A 462, B/1 472 473, C 483")
    assert advise(network, now_s=465 * 60, **files("slow,B,7:40,,1800")).cost > 2 * 1800
    assert advise(network, now_s=465 * 60, **files("slow,B,7:40,,1800,2")).cost == 2 * 1800


def test_a_train_without_a_report_has_not_waited_long_for_a_platform_that_has_others_beside_it(files):
    network = railway("stuck: A 450, B/1 460 461, C 471\nnext: A 462, B/1 472 473, D 483\nlast: A 540, B/2 550")
    network = replace(network, platforms=tuple(Platform("B", name, "", 60) for name in "12"))
    trains = [set(advise(network, now_s=60 * now, **files("stuck,B,7:40,,7200")).train.values) for now in (480, 500)]
    assert ["next" in under_way for under_way in trains] == [True, False]


@pytest.mark.parametrize("seed", range(4))
def test_an_excerpt_gives_the_same_advice_as_the_whole_network(files, monkeypatch, seed):
    network = random_network(seed, trains=5, periodic=seed % 2 == 0)
    arguments = files(";".join(f"{train},,,,{400 * number}" for number, train in enumerate(network.runs.trains[:3])))
    now_s = 2 * (network.period_s or 0) + 900
    whole, original = advise(network, now_s=now_s, **arguments), present.as_reported
    monkeypatch.setattr(present, "as_reported", lambda state, runs, *_: original(state, runs, {"nowhere"}, set()))
    part = advise(network, now_s=now_s, **arguments)
    assert (part.cost, part.uncontrolled_cost) == (whole.cost, whole.uncontrolled_cost) and whole.cost
    assert part.train.values.tolist() == whole.train.values.tolist()


def test_an_excerpt_follows_a_late_vehicle_into_its_later_trains(files):
    turns = (Connection("B", "out", "back", 120, "turn"), Connection("A", "back", "out", 120, "turn"))
    network = railway("out: A 0, B 12\nback: B 15, A 27\nother: X 5, Y 10", period_s=1800, connections=turns)
    whole, part = (advise(network, now_s=3600, **files(f"out,A,,,1200{more}")) for more in ("", ";other,,,,,,yes"))
    assert part.later_cost == whole.later_cost > 0


@pytest.mark.parametrize(
    ("orders", "cost", "leaves"),
    [
        ("slow,A,before,next", 2640, [473, 484]),  # 3 min behind the slow train, and so 11 min late at 4 events
        ("next,A,before,slow", 0, [462, 473]),
        ("next,A,hold,7:45", 720, [465, 476]),
        ("next,B,hold,7:55;next,A,run", 240, [462, 475]),
    ],
)
def test_own_orders_are_kept_and_priced(files, orders, cost, leaves):
    advice = advise(LINE, now_s=460 * 60, **files("slow,A,,,1200", orders))
    assert (advice.own_orders_cost, advice.cost, departures(advice, "next")) == (cost, 4800 + cost, leaves)
    assert advice.status == "optimal"


@pytest.mark.parametrize(("order", "delay_s", "cost"), [("wait", 900, 2 * 840 - 600), ("no-wait", 120, 600 - 2 * 60)])
def test_a_transfer_is_kept_or_broken_as_told(files, order, delay_s, cost):
    network = railway(
        "in: A 450, B 460\non: B 463, C 473", connections=(Connection("B", "in", "on", 120, break_cost_s=600),)
    )
    assert advise(network, now_s=449 * 60, **files(f"in,A,,,{delay_s}", f"on,B,{order},in")).own_orders_cost == cost


@pytest.mark.parametrize("controller", [MPC(), STEADY])
def test_a_platform_and_a_cancellation_as_told(files, controller):
    network = railway("one: A 450, B/1 505 506, C 508\ntwo: A 460, D 470", cancel_cost_s=900)
    network = replace(network, platforms=tuple(Platform("B", name, "", 30 * int(name)) for name in "123"))
    advice = advise(network, now_s=449 * 60, controller=controller, **files("", "one,B,platform,3;two,A,cancel"))
    assert (advice.own_orders_cost, advice.arrival_platform.values[0]) == (90 + 900, "3")
    assert np.isnan(departures(advice, "two")).all()


@pytest.mark.parametrize(
    ("orders", "cause"),
    [
        ("slow,B,before,next;next,B,hold,8:00;next,B,before,slow", "row 2 and row 4 cannot all be kept"),
        ("slow,A,hold,7:50", "row 2: slow left A at 7:30"),
        ("next,A,before,slow", "row 2: slow left A at 7:30"),
        ("next,A,cancel", "row 2: next cannot be cancelled"),
        ("next,B,wait,slow", "row 2: slow has no connection"),
        ("next,B,hold", "row 2: hold needs a time"),
        ("next,B,before,solw", "did you mean 'slow'"),
    ],
)
def test_orders_that_cannot_be_kept_are_refused_by_their_rows(files, orders, cause):
    with pytest.raises(InputError, match=cause):
        advise(LINE, now_s=455 * 60, **files("slow,A,,7:30", orders))


def test_an_order_does_not_pass_on_to_the_next_train_of_its_name(files):
    arguments = files("", "Out,A,cancel")
    adviser, advice = Adviser(platform_line(cancel_cost_s=900), MPC(), orders=arguments["orders"]), None
    for minute in (59, 62):
        advice = adviser.advise(adviser.read(str(arguments["state"]), 60 * minute), advice)
    assert (advice.cancelled_trains(), departures(advice.dataset(), "Out")[:3]) == (["Out"], [90, 98, 106])


def test_orders_clash_where_trains_cannot_pass_between_them(files):
    network = replace(LINE, stations=(Station("B", kind="halt"),))
    with pytest.raises(InputError, match="row 2 and row 3"):
        advise(network, now_s=449 * 60, **files("", "slow,A,before,next;next,B,before,slow"))


def test_passing_at_a_halt_is_a_fact_with_a_warning(files):
    network = replace(LINE, stations=(Station("B", kind="halt"),))
    with pytest.warns(InputWarning, match="bans on passing are left out at 'B'"):
        advice = advise(network, now_s=474 * 60, **files("slow,B,7:52,,1200;next,B,7:53,7:53"))
    assert departures(advice, "slow") == [481]


def test_a_train_can_be_ahead_on_its_way_to_a_platform_beyond_the_horizon(files):
    # There the problem has timetable order, so the slow train would have to be first on the platform.
    network = railway("slow: B 461, C/1 491 492, D 500\nnext: B 473, C/1 503 504, D 512")
    with pytest.warns(InputWarning, match="Platforms are left out at 'C'"):
        advice = advise(network, now_s=475 * 60, controller=MPC(horizon_s=600), **files("slow,B,,,1200;next,B,,7:53"))
    assert (advice.status, departures(advice, "slow")) == ("optimal", [481])


def test_a_train_that_left_before_its_vehicle_came_frees_the_platform(files):
    text = "in: A 450, B/1 460\nout: B/1 465, A 475\nlater: A 462, B/1 472"
    network = railway(text, connections=(Connection("B", "in", "out", 120, "turn"),))
    with pytest.warns(InputWarning, match="another vehicle, since they left before theirs came: 'out'"):
        advice = advise(network, now_s=466 * 60, **files("in,A,,,1800;out,B,,7:45"))
    assert advice.cost == 2 * 1800


def test_without_a_plan_the_orders_in_force_stay(files, monkeypatch):
    def decide(*_):
        raise NoPlanError

    monkeypatch.setattr(MPC, "decide", decide)
    advice = advise(LINE, now_s=460 * 60, **files("slow,A,,,1200"))
    assert (advice.status, advice.cost, advice.sizes["order"]) == ("fallback", 4800 + 2640, 0)


def test_the_last_advice_stays_in_force_until_a_change_pays(files):
    # The next train is due 12 min after the slow one. Letting it pass pays from a delay of 12 min on.
    adviser, advice, told = Adviser(LINE, STEADY), None, []
    for delay_s in (1200, 700, 300):
        advice = adviser.advise(adviser.read(str(files(f"slow,A,,,{delay_s}")["state"]), 450 * 60), advice)
        told.append([(one.instruction.text.split(" on ")[0].split(",")[0], one.new) for one in advice.instructions])
    assert told == [
        [("next goes before slow", True)],
        [("hold slow until next has passed", True)],
        [("slow goes before next", True)],
    ]


def test_short_turns_are_given_once_and_stay_on_the_screen_until_they_are_due(files):
    arguments = files(incident='kind = "closure", from = "Millbrook", to = "Stonebridge", start = "7:35", end = "8:20"')
    adviser, readings = Adviser(load_network("valley-line"), STEADY, arguments["scenario"]), [None]
    for minute in (456, 461, 466):
        readings.append(adviser.advise(adviser.read(str(arguments["state"]), 60 * minute), readings[-1]))
    first, last = (
        [one for one in advice.instructions if one.kind in ("cancel", "vehicle")] for advice in readings[1::2]
    )
    assert len(first) == 8 and not any(one.new for one in last)
    assert [str(one.instruction) for one in last] == [
        str(one.instruction) for one in first if one.instruction.time > 464 * 60
    ]
    console = Console(width=80, height=24, record=True, file=io.StringIO())
    console.print(AdviceScreen(Reading(readings[1], 0, "")))
    screen = console.export_text()
    assert all(f"* {one.instruction}" in screen for one in readings[1].instructions)


def test_the_command_takes_all_of_it(files, tmp_path):
    save_network(LINE, tmp_path / "line")
    arguments = files("slow,A,,,1200", "slow,A,before,next", closure("7:00", "7:30"))
    command = [
        "advise",
        tmp_path / "line",
        "--now",
        "7:40",
        *(word for name, path in arguments.items() for word in (f"--{name}", path)),
    ]
    (result,) = railmpc(*command, "--controller", "mpc-steady", "--json").objects
    assert (result["own_orders_cost"], result["orders"]) == (2640, [])
    assert "Your own orders add 44 min" in railmpc(*command).out
    assert "mpc or mpc-steady" in railmpc(*command, "--controller", "fcfs").err
