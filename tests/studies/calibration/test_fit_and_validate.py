"""Fitting days that were simulated with known parameters, and holding the fit against other such days."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from commands import railmpc
from railways import railway

from railmpc.models import InputError, load_network, read_delays
from railmpc.models.clock import clock
from railmpc.models.railway.description import Connection, Station
from railmpc.mpc import TimetableOrder
from railmpc.simulator import Weibull, draw_extras, simulate
from railmpc.studies import Scenario, fit, read_scenario, validate, write_observed
from railmpc.studies.calibration.agreement import gap
from railmpc.studies.calibration.fit import calibration
from railmpc.studies.calibration.fit.quick_days import lay_out, play_days

TRUTH = {
    "origin": Weibull(kind="departure", calls="first", share=0.3, scale_s=120, shape=1, cutoff_s=1800),
    "run": Weibull(share=0.15, scale_s=150, shape=0.8, cutoff_s=1800),
    "dwell": Weibull(kind="dwell", calls="later", share=0.2, scale_s=90, shape=1.2, cutoff_s=1800),
}
HEADER = "date,train,station,planned_arrival,planned_departure,actual_arrival,actual_departure\n"


def shuttle(trains=30):
    """A train every 10 min from A to E. Each turns there in 4 min, of which it needs 3, and runs back."""
    rows = []
    for number in range(trains):
        for name, stations, start in (("up", "ABCDE", 10 * number), ("down", "EDCBA", 10 * number + 47)):
            stops = (f"{one} {start + 11 * place - 1} {start + 11 * place}" for place, one in enumerate(stations))
            rows.append(f"{name}{number}: {', '.join(stops)}")
    turns = tuple(Connection("E", f"up{number}", f"down{number}", 180, "turn") for number in range(trains))
    return railway("\n".join(rows), connections=turns, run_supplement=0.08, min_dwell_s=40, early_arrival=True)


class Unattended(TimetableOrder):
    step_s = 3600


@pytest.fixture(scope="module")
def truth():
    return Scenario(shuttle(), tuple(TRUTH.values()), controller=Unattended())


@pytest.fixture(scope="module")
def folder(truth, tmp_path_factory):
    """40 days in `days.csv`, of which the first 30 are fitted."""
    folder = tmp_path_factory.mktemp("fit")
    write_observed((replace(truth, seed=100 + day).play() for day in range(40)), folder / "days.csv")
    return folder


@pytest.fixture(scope="module")
def fitted(folder):
    return fit(folder / "days.csv", folder / "fitted", until_date="2024-02-09")


@pytest.mark.parametrize("name", TRUTH)
def test_known_disturbances_are_recovered_without_their_knock_on_delay(fitted, name):
    found, true = fitted.sel(disturbance=name), TRUTH[name]
    for parameter in ("share", "scale_s", "shape"):
        assert found[parameter].item() == pytest.approx(getattr(true, parameter), rel=0.15), parameter


def test_so_are_the_minimum_times_the_turns_and_early_running(fitted, folder, truth):
    network = load_network(folder / "fitted")
    assert np.abs(network.runs.min_run_s - 552).max() <= 2
    assert np.abs(network.runs.min_dwell_s[network.runs.previous != 0] - 40).max() <= 2
    assert set(network.connections) == set(truth.network.connections)
    assert (network.early_arrival, network.headway_s, fitted.controller) == (True, 180, "timetable")
    assert fitted.day_spread < 0.2


def test_good_and_bad_days_are_recovered_and_from_whole_minutes_the_mean_loss(truth, tmp_path):
    uneven = replace(truth, disturbances=(replace(TRUTH["run"], day_spread=0.6),))
    logs = [replace(uneven, seed=day).play() for day in range(30)]
    write_observed(logs, tmp_path / "seconds.csv")
    found = fit(tmp_path / "seconds.csv", tmp_path / "exact", network=truth.network)
    assert found.day_spread == pytest.approx(0.6, abs=0.15)
    write_observed(logs, tmp_path / "minutes.csv", resolution_s=60)
    found = fit(tmp_path / "minutes.csv", tmp_path / "rounded", network=truth.network)
    mean_s = 0.15 * 150 * 1.133  # the gamma function at 1 + 1 / 0.8
    assert found.mean_s.sel(disturbance="run").item() == pytest.approx(mean_s, rel=0.2)


def test_the_quick_days_have_the_simulators_times(truth):
    runs, serials = truth.network.runs, range(len(truth.network.runs))
    extras = draw_extras(truth.network, truth.disturbances, serials)
    times = (extras.departure, runs.min_run_s + extras.run, runs.min_dwell_s + extras.dwell)
    quick = play_days(lay_out(truth.network, serials), *(one[None] for one in times), -1)
    assert quick[0, 1::2].tolist() == truth.play().arrival.values[0].tolist()


def test_the_fit_holds_on_later_days_where_the_stress_test_does_not(fitted, folder):
    scenario = replace(read_scenario(folder / "fitted/scenario.toml"), controller=Unattended())
    result = validate(folder / "days.csv", scenario, from_date="2024-02-12", seeds=15)
    assert result.days.values.tolist() == [10, 15, 5, 5]
    assert result.gap < 4
    errors = result.forecast_error.sel(ahead=1800)
    assert errors.sel(forecast="railmpc") < errors.sel(forecast="delay stays")
    assert validate(folder / "days.csv", from_date="2024-02-12", seeds=2).gap > 8


def test_the_gap_rounds_to_the_nearest_minute():
    assert gap(np.array([-100, 29, 30, 200]), np.array([0, 0, 0, 0])) == 50
    assert gap(np.array([1830]), np.array([9000])) == 0  # both are beyond 30 min


def test_the_commands(folder, fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "_RUNS_PLAYED", 1)
    printed = railmpc("fit", folder / "days.csv", "--until", "2 Jan 2024", "--out", tmp_path / "few")
    assert "Fitted to 2 days" in printed.out
    assert "Too little data" in printed.err and "Too few days" in printed.err
    page = tmp_path / "check.html"
    arguments = ["--scenario", folder / "fitted", "--from", "2024-02-12", "--seeds", 1, "--out", page, "--json"]
    (result,) = railmpc("validate", folder / "days.csv", *arguments).objects
    assert 0 < result["gap"] < 30 and result["days"]["real"] == 10
    assert "10 real days against 1 simulated" in page.read_text(encoding="utf-8")
    assert f"up to {result['gap']:.1f} points" in page.read_text(encoding="utf-8").partition('id="answer"')[2][:300]


def test_too_little_data_is_refused(tmp_path):
    rows = (f"2024-01-01,t{n},A,,{clock(600 * n)},,\n2024-01-01,t{n},B,23:00,,23:01,\n" for n in range(1, 6))
    (tmp_path / "few.csv").write_text(HEADER + "".join(rows))
    with pytest.raises(InputError, match="too little data: only 5 arrivals"):
        fit(tmp_path / "few.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_imported_network_keeps_what_live_feeds_need(folder, fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "_RUNS_PLAYED", 1)
    stops = "train,station,trip_id,stop_id\nup0,A,trip 1,stop 1\n"
    (folder / "fitted/feed-stops.csv").write_text(stops)
    fit(folder / "days.csv", tmp_path / "again", network=folder / "fitted", until_date="2024-01-02")
    assert (tmp_path / "again/feed-stops.csv").read_text() == stops


def mixed_traffic(path, *lines):
    """Each line runs hourly on eight days, and is given as its name and its stations with their minutes."""
    rows = []
    for day, hour, (name, *calls) in itertools.product(range(1, 9), range(6, 12), lines):
        for station, minute in calls:
            due = 3600 * hour + 60 * minute
            actual = due + 60 * ((station, minute) != calls[0]) * (name == "X")
            rows.append(
                f"2024-01-0{day},{name}{hour},{station},{clock(due)},{clock(due)},{clock(actual)},{clock(actual)}\n"
            )
    path.write_text(HEADER + "".join(rows))
    return path


@pytest.mark.parametrize(
    "locals_",
    [
        [("L", ("Ash", 0), ("Bay", 10), ("Cove", 20))],
        [("L", ("Ash", 0), ("Bay", 10)), ("M", ("Bay", 10), ("Cove", 20))],
    ],
    ids=["one local", "two locals"],
)
def test_an_express_shares_the_track_of_the_stations_that_it_skips(tmp_path, monkeypatch, locals_):
    monkeypatch.setattr(calibration, "_RUNS_PLAYED", 1)
    observed = mixed_traffic(tmp_path / "days.csv", *locals_, ("X", ("Ash", 10), ("Cove", 26)))
    found = fit(observed, tmp_path / "net", days="all")
    assert "100% of the observed runs are in the network" in found.notes
    scenario = read_scenario(tmp_path / "net/scenario.toml")
    assert [(call.station, call.weight) for call in scenario.network.calls if call.train == "X7"] == [
        ("Ash", 1),
        ("Bay", 0),
        ("Cove", 1),
    ]
    assert len(scenario.network.tracks) == 2
    # The express's daily minute is shared between its two runs, and its passing point is no arrival to compare.
    result = validate(observed, tmp_path / "net", days="all", seeds=1)
    assert result.arrivals.values[:2].tolist() == [8 * 6 * 3, 6 * 3]
    assert result.gap == 0  # to the minute, as the table has it

    (tmp_path / "late.csv").write_text("train,station,kind,delay_s\nL7,Ash,run,1800\n")
    late = read_delays(tmp_path / "late.csv", scenario.network)
    log = simulate(scenario.network, TimetableOrder(), late)
    assert (log.arrival - log.scheduled_arrival).where(log.train == "X7").min() > 1200


def test_dwell_disturbances_at_stops_spare_passing_points():
    network = railway("X: A 0, B 10 10, C 20 21, D 30")
    network = replace(network, calls=tuple(replace(call, weight=float(call.station != "B")) for call in network.calls))
    extras = draw_extras(network, Weibull(kind="dwell", calls="stops", share=1, scale_s=10**4), range(3))
    assert (extras.dwell > 0).tolist() == [False, False, True]


def test_a_table_may_call_the_stations_of_a_given_network_by_their_names(folder, truth, tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "_RUNS_PLAYED", 1)
    network = replace(truth.network, stations=(Station("B", "Brook"),))
    (tmp_path / "named.csv").write_text((folder / "days.csv").read_text().replace(",B,", ",Brook,"))
    found = fit(tmp_path / "named.csv", tmp_path / "out", network=network, until_date="2024-01-01")
    assert "100% of the observed runs are in the network" in found.notes
