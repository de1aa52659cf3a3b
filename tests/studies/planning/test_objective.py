"""A user's own objective and measures, on cases solved on paper."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from commands import railmpc, small_line
from railways import railway

from railmpc.models import InputError, InputWarning, load_network, read_delays, save_network
from railmpc.models.railway.delays import Delay, Delays
from railmpc.mpc import MPC, TimetableOrder
from railmpc.simulator import Closure, simulate, verify
from railmpc.studies import Objective, Remove, compare, differences, plot_differences, summarize
from railmpc.studies.plots.style import new_axes

HERE = {"workers": 1, "progress": False}
PAIR = railway("Local@L: A 0, B 10 11, X 15, C 21\nExpress@E: A 5, B 15 16, X 20, C 26")
LATE = Delays((Delay("Local", "A", "departure", 240),))


@pytest.fixture
def line(tmp_path, monkeypatch):
    small_line(tmp_path)
    monkeypatch.chdir(tmp_path)
    return load_network("line")


@pytest.mark.parametrize(
    ("objective", "cost"),
    [
        # Each train has 6 events, 2 of them where it passes X. The local is 4 min late at all, and the express 2.
        (Objective(), 6 * 240 + 6 * 120),
        (Objective(lines={"E": 3}), 6 * 240 + 18 * 120),
        (Objective(trains={"Local": 0}, stations={"C": 2}), 7 * 120),
        (Objective(at="stops"), 4 * 360),
        (Objective(at="ends"), 360),
        (Objective(departures=False), 3 * 360),
        (Objective(grace_s=180), 6 * 60),
    ],
)
def test_the_cost_in_timetable_order(objective, cost):
    log = simulate(objective.apply(PAIR), TimetableOrder(), LATE)
    assert (log.cost, verify(log)) == (cost, [])


def test_mpc_follows_the_objective():
    # If the express goes first, it saves 2 min and the local loses 4 more.
    objectives = (Objective(), Objective(lines={"E": 3}), Objective(lines={"E": 3}, grace_s=120))
    logs = [simulate(objective.apply(PAIR), MPC(), LATE) for objective in objectives]
    assert [float(log.arrival_delay.where(log.train == "Express").max()) for log in logs] == [120, 0, 120]


def test_a_scenarios_objective_holds_for_every_network(line):
    Path("riders.csv").write_text("train,station,passengers\nslow,C,10\nnext,B,2\nnext,C,100\n")
    Path("s.toml").write_text('delays = "late.csv"\n[objective]\npassengers = "riders.csv"\ndepartures = false\n')
    save_network(Remove("next").apply(line), "fewer")
    options = ("--scenario", "s.toml", "--json")
    study = ("--controllers", "timetable", "--seeds", 1, "--workers", 1)
    lines = railmpc("compare", "line", "fewer", *study, *options).objects
    assert [one["mean_cost"]["timetable"] for one in lines] == [10 * 600 + 102 * 480, 10 * 600]
    assert railmpc("run", "line", "--controller", "timetable", *options).objects[0]["cost"] == 10 * 600 + 102 * 480
    Path("riders.csv").write_text("train,station,passengers\nslow,D,10\n")
    assert "riders.csv, row 2" in railmpc("run", "line", *options).err


def test_a_grace_time_can_be_swept_and_is_saved_in_a_format_that_the_first_release_refuses(line):
    study = compare(line, ["timetable"], read_delays("late.csv", line), seeds=1, sweep={"grace_s": [0, 500]}, **HERE)
    assert study.cost.values.ravel().tolist() == [4320, 400]
    save_network(Objective(grace_s=500).apply(line), "lenient")
    assert "format = 2" in Path("lenient/network.toml").read_text()


def test_costs_under_two_objectives_come_with_a_warning():
    with pytest.warns(InputWarning, match="weighs delay otherwise"):
        compare(PAIR, ["timetable"], LATE, variants=Objective(at="ends"), seeds=1, **HERE)


def late_arrivals(log):
    return (log.arrival_delay >= 300).sum()


def test_an_own_measure_goes_through_the_tables_and_the_plots(line):
    study = compare(line, ["timetable", "fcfs"], read_delays("late.csv", line), measures=late_arrivals, seeds=2, **HERE)
    assert differences(study, "late_arrivals")["mean"].values.tolist() == [0, -2]
    table = summarize(study).loc["fcfs"]
    assert table[["late_arrivals", "late_arrivals against timetable", "late_arrivals, 95% to"]].tolist() == [2, -2, -2]
    assert plot_differences(study, "late_arrivals", ax=new_axes()).lines[2].get_xdata() == -2


def test_a_measure_in_a_file_reaches_the_command(line):
    Path("own_measure.py").write_text("def worst(log):\n    return log.arrival_delay.max()\n")
    Path("s.toml").write_text('network = "line"\ndelays = "late.csv"\ncontrollers = ["fcfs"]\nseeds = 1\n')
    (result,) = railmpc("compare", "--scenario", "s.toml", "--measure", "own_measure:worst", "--json").objects
    assert result["measures"] == {"worst": {"fcfs": 600}}
    Path("s.toml").write_text('measures = ["own_measure:best"]')
    assert "row 1: cannot load the measure own_measure:best" in railmpc("compare", "--scenario", "s.toml").err


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        (lambda log: 1, "needs a name"),
        ({"cost": late_arrivals}, "called 'cost' already"),
        ({"min/km": late_arrivals}, "no slash"),
        ({"mine": lambda log: log.arrival_delay}, "one number for a log, and gave 4 values"),
        ({"mine": lambda log: None}, "gave None"),
        ({"mine": lambda log: log.delay}, "the measure mine failed on seed 0: AttributeError"),
        ("late_arrivals", "module:function"),
    ],
)
def test_a_bad_measure_is_explained(line, measures, message):
    with pytest.raises(InputError, match=message):
        compare(line, ["timetable"], measures=measures, seeds=1, **HERE)


def test_a_cancelled_run_is_not_punctual():
    network = replace(railway("Stuck: A 10, B 20\nFree: X 10, Y 20"), cancel_cost_s=100)
    closure = Closure("A", "B", start_s=0, duration_s=3000)
    with pytest.warns(InputWarning, match="fewer run"):
        study = compare(
            network, ["timetable", "mpc"], None, incidents=closure, variants=Remove("Free"), seeds=1, **HERE
        )
    expected = {
        "cost": [[4800, 4800], [100, 100]],
        "shared_cost": [[4800, 4800], [100, 100]],
        "cancelled_runs": [[0, 0], [1, 1]],
        "punctuality_3min": [[0.5, 0], [0.5, 0]],
        "mean_delay": [[1200, 2400], [0, np.nan]],
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(study[name].sel(seed=0), values, err_msg=name)
    assert "cancelled runs" in summarize(study)
