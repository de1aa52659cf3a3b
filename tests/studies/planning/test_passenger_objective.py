"""Dispatching for passengers, from a case on paper through logs, studies, commands and pages."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from commands import railmpc
from railways import railway

from railmpc.cli.live.passengers import passenger_panel
from railmpc.models import InputError, load_network, read_delays, save_network
from railmpc.models.railway.description import Demand, metres, stops
from railmpc.models.reduced.tiers import _shelf
from railmpc.mpc import FCFS, MPC
from railmpc.simulator import Closure, Weibull, load_log, network_of, simulate, verify
from railmpc.studies import Objective, Shift, compare, load_study, read_scenario, summarize, write_report

DATA = Path(__file__).parents[2] / "data"
PASSENGERS = Objective(passengers=True)

# 30 passengers change at B with 2 min to spare, and 90 more board there. Missing it loses them 30 min, or 54,000 s
# in all. So it pays to keep the 120 waiting for up to 450 s: for a feeder that is up to 570 s late.
JUNCTION = railway(
    "feeder: A 0, B 10\nonward: B 15, C 25\nlater: B 45, C 55",
    demand=(Demand("A", "C", 30, 0, 0), Demand("B", "C", 90, 900, 900)),
)


def late_feeder(folder, seconds):
    (folder / "late.csv").write_text(f"train,station,kind,delay_s\nfeeder,A,departure,{seconds}\n")
    return read_delays(folder / "late.csv", JUNCTION)


@pytest.mark.parametrize(("late_s", "total_s", "missed"), [(120, 0, 0), (560, 120 * 440, 0), (900, 54_000, 30)])
def test_a_train_waits_while_that_costs_less_and_the_cost_is_the_passengers_delay(tmp_path, late_s, total_s, missed):
    log = simulate(PASSENGERS.apply(JUNCTION), MPC(), late_feeder(tmp_path, late_s))
    assert (log.cost, log.passengers, log.passenger_delay, log.missed_changes) == (total_s, 120, total_s / 120, missed)
    assert log.passenger_load.values.tolist() == [[30, 120 - missed, missed]]
    assert verify(log) == []


def test_under_the_trains_objective_nobody_waits_and_the_log_says_who_lost(tmp_path):
    simulate(JUNCTION, MPC(), late_feeder(tmp_path, 121), out=tmp_path / "log.nc")
    log = load_log(tmp_path / "log.nc")
    missed = [log[f"missed_{name}"].item() for name in ("feeder", "run", "passengers", "delay")]
    assert (log.attrs["format"], missed, network_of(log).demand) == (3, [0, 1, 30, 54_000], JUNCTION.demand)
    write_report(log, tmp_path / "report.html")
    cells = "".join(f'<td class="number">{cell}</td>' for cell in ("2.0", "30.0", "30.0", "15.0"))
    assert f"<td>feeder</td><td>onward</td>{cells}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_cancelled_train_costs_what_its_passengers_lose():
    # Behind the closure its 90 passengers would be 25 min late, and they would hold up the later train too.
    network = replace(JUNCTION, demand=(Demand("B", "C", 90, 900, 900), Demand("B", "C", 500, 2700, 2700)))
    network = PASSENGERS.apply(replace(network, cancel_cost_s=10**6, headway_s=900))
    log = simulate(network, MPC(), None, incidents=Closure("B", "C", start_s=0, duration_s=2400))
    assert log.cancelled.values.tolist() == [[0, 1, 0]]
    assert log.cost == 90 * 1800 == pytest.approx(log.passengers * log.passenger_delay)
    assert (log.missed_changes, verify(log)) == (0, [])


def test_a_study_prices_each_variant_after_its_change(tmp_path):
    # With the later train at 0:20, missing the change loses only 5 min, and MPC no longer waits.
    study = compare(
        JUNCTION,
        {"never": FCFS(transfer_wait_s=0), "mpc": MPC()},
        late_feeder(tmp_path, 300),
        seeds=1,
        variants=Shift("later", by_s=-1500),
        objective=PASSENGERS,
        workers=1,
        progress=False,
    )
    assert (120 * study.passenger_delay.isel(seed=0)).values.tolist() == [[54_000, 9000], [120 * 180, 9000]]
    assert study.cost.values.tolist() == (120 * study.passenger_delay).values.tolist()
    assert study.attrs["format"] == 3


def test_without_demand_there_is_nothing_of_passengers():
    plain = replace(JUNCTION, demand=())
    study = compare(plain, "timetable", seeds=1, measures={"passengers": lambda log: 7}, workers=1, progress=False)
    assert (study.attrs["format"], study.passengers.item(), "passenger_delay" in study) == (1, 7, False)
    with pytest.raises(InputError, match="has no demand; add a"):
        PASSENGERS.apply(plain)


def test_the_commands_take_the_objective_and_say_for_how_many_a_train_waits(tmp_path):
    save_network(JUNCTION, folder := tmp_path / "junction")
    late_feeder(tmp_path, 300)
    case, whose = (folder, "--delays", tmp_path / "late.csv"), ("--objective", "passengers")
    (result,) = railmpc("run", *case, *whose, "--json").objects
    assert [result[key] for key in ("passengers", "passenger_delay", "missed_changes")] == [120, 180, 0]
    order = "onward waits for feeder, until about 0:18 (30 passengers)"
    assert order in railmpc("solve", *case, *whose).out
    (tmp_path / "state.csv").write_text("train,station,delay_s\nfeeder,A,300\n")
    (advice,) = railmpc("advise", folder, *whose, "--state", tmp_path / "state.csv", "--now", "0:01", "--json").objects
    assert ([one["text"] for one in advice["orders"]], advice["cost"]) == ([order], 120 * 180)
    assert railmpc("run", folder, "--objective", "goods").status == 2


def test_a_scenario_asks_for_passengers_and_an_option_overrides_it(tmp_path):
    (tmp_path / "scenario.toml").write_text("[objective]\npassengers = true\n")
    scenario = read_scenario(tmp_path / "scenario.toml", JUNCTION)
    assert len(scenario.played_network.connections) == 1
    assert scenario.override(change_s=600).played_network.connections[0].to_train == "later"
    assert scenario.override(objective="trains").played_network.calls == JUNCTION.calls


def test_the_monitor_names_the_change_at_risk(tmp_path):
    panels = {}

    def watch(step):
        heading, lines = passenger_panel(step, 2)
        panels[step.time] = [heading, *(line.plain for line in lines)]

    simulate(PASSENGERS.apply(JUNCTION), MPC(), late_feeder(tmp_path, 300), observer=watch)
    assert panels[600] == [
        "Passengers: 30 at least 3 min late, 30 in 1 change at risk",
        " 0:15 B: 30 from feeder; onward waits 3 min",
    ]


def test_the_bundled_demand_follows_its_rule_and_changes_nothing_for_the_trains():
    plain, network = load_network(), load_network("dutch-passengers")
    leaving = Counter(
        c.station for c, stop in zip(plain.calls, stops(plain), strict=True) if stop and c.departure is not None
    )
    rule = [
        Demand(a.station, b.station, round(20 * leaving[a.station] * leaving[b.station] / (metres(a, b) / 1000)))
        for a in plain.stations
        for b in plain.stations
        if a != b
    ]
    assert network.demand == tuple(row for row in rule if row.passengers)
    assert _shelf(network) is _shelf(plain)
    logs = [simulate(one, FCFS(), hours=0.3) for one in (plain, network)]
    assert (logs[0].cost, [log.attrs["format"] for log in logs]) == (logs[1].cost, [1, 3])


def test_stored_files_of_format_3_open_whole():
    log, study = load_log(DATA / "log-format-3.nc"), load_study(DATA / "study-format-3.nc")
    assert (log.passenger_delay, log.missed_delay.item(), verify(log)) == (450, 54_000, [])
    assert network_of(log).demand == JUNCTION.demand
    assert study.passenger_delay.values.tolist() == [[450], [180]]


def test_both_objectives_play_the_same_day():
    slow_changes = Weibull(kind="transfer", share=1)
    days = [simulate(network, "timetable", slow_changes) for network in (JUNCTION, PASSENGERS.apply(JUNCTION))]
    assert days[0].extra_transfer.variable.equals(days[1].extra_transfer.variable)
    assert (days[0].extra_transfer.values > 0).tolist() == [[False, True, False]]


@pytest.mark.parametrize(
    ("objective", "unit"), [(None, "min"), (Objective(departures=False), "min"), (PASSENGERS, "passenger-min")]
)
def test_a_cost_in_passengers_says_so(objective, unit):
    study = compare(JUNCTION, ["timetable"], None, seeds=1, objective=objective, workers=1, progress=False)
    assert {f"cost ({unit})", "mean delay (min)"} <= set(summarize(study).columns)


def test_passengers_who_take_another_train_in_a_variant_still_weigh_the_same():
    settings = {"variants": Shift("onward", by_s=-240), "objective": PASSENGERS, "workers": 1, "progress": False}
    study = compare(JUNCTION, ["timetable"], None, seeds=1, **settings)
    assert "weighs delay otherwise" not in str(study.remarks.values)
