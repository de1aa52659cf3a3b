import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import railmpc, small_line
from railways import railway, random_network
from scipy import stats

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.models.railway.delays import read_delays
from railmpc.models.railway.description import Connection
from railmpc.mpc import FCFS, MPC, Hindsight, TimetableOrder
from railmpc.simulator import Closure, Disturbance, Hold, SpeedRestriction, Weibull, load_log, simulate
from railmpc.studies import Scenario, compare, differences, load_study, save_study, summarize
from railmpc.studies.comparison.caveats import caveats
from railmpc.studies.comparison.runner.fingerprint import fingerprint

STORED = Path(__file__).parents[2] / "data" / "study-format-1.nc"
BUSY = Weibull(share=0.5)
HERE = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def network():
    return random_network(1, trains=6, periodic=True)


@pytest.fixture(scope="module")
def study(network):
    return compare(network, ["timetable", FCFS(step_s=300)], BUSY, seeds=4, **HERE)


@pytest.fixture
def line(tmp_path):
    small_line(tmp_path)
    return load_network(tmp_path / "line")


@dataclass
class Idle:
    step_s: int = 3600

    def decide(self, observation):
        return None


class Broken(Idle):
    def decide(self, observation):
        raise ZeroDivisionError("oops")


def test_the_measures_of_a_case_solved_on_paper(line, tmp_path):
    # slow is 10 min late at 4 events. In timetable order next is 8 min late at 4; with hindsight it goes first.
    study = compare(line, ["timetable", "hindsight"], read_delays(tmp_path / "late.csv", line), seeds=1, **HERE)
    expected = {
        "cost": [4320, 2400],
        "mean_delay": [540, 300],
        "max_delay": [600, 600],
        "punctuality_3min": [0, 0.5],
        "knock_on_delay": [1920, 0],
        "changed_orders": [0, 2],
        "bound": [np.nan, 2400],
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(study[name].sel(seed=0), values, err_msg=name)
    assert caveats(study) == []


def test_a_broken_transfer_is_counted():
    network = railway(
        "In: A 0, B 10\nOut: B 12, C 20", connections=(Connection("B", "In", "Out", 120, break_cost_s=60),)
    )
    study = compare(
        network, ["timetable", "fcfs"], None, incidents=Hold("In", start_s=60, duration_s=600), seeds=1, **HERE
    )
    assert study.broken_connections.values.tolist() == [[0], [1]]
    assert study.knock_on_delay.values.tolist() == [[1200], [0]]


def test_a_train_that_is_alone_has_no_knock_on_delay_and_needs_all_of_its_own():
    network = railway("One: A 0, B 10 12, C 20 21, D 30 33, E 40", run_supplement=0.1)
    incidents = [
        Closure("B", "C", start_s=700, duration_s=400),
        SpeedRestriction("C", "D", start_s=1300, duration_s=900, extra_s=100),
        Hold("One", start_s=2000, duration_s=300),
        Hold("One", start_s=2100, duration_s=400),
    ]
    own = [replace(BUSY, kind=kind) for kind in ("run", "dwell", "departure")]
    study = compare(network, [Idle()], own, incidents=incidents, seeds=8, **HERE)
    assert (study.cost > 0).all()
    assert (study.knock_on_delay == 0).all()


def test_a_result_equals_the_run_with_that_seed(tmp_path):
    day = ("--hours", 0.5, "--share", 0.3)
    result = railmpc(
        "compare", *day, "--controllers", "fcfs,mpc", "--seeds", 2, "--workers", 1, "--out", tmp_path / "s.nc", "--json"
    )
    study = load_study(tmp_path / "s.nc")
    assert result.objects[0]["mean_cost"] == study.cost.mean("seed").to_series().to_dict()
    for controller in ("fcfs", "mpc"):
        railmpc("run", *day, "--controller", controller, "--seed", 1, "--out", tmp_path / "log.nc")
        log, one = load_log(tmp_path / "log.nc"), study.sel(controller=controller, seed=1)
        assert one.cost == log.cost > 0
        np.testing.assert_array_equal(one.scheduled_departure + one.departure_delay, log.departure)
        np.testing.assert_array_equal(one.scheduled_arrival + one.arrival_delay, log.arrival)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.nc", "s.nc"]


def test_a_sweep_sets_what_it_names_and_plays_equal_runs_once(network):
    totals = set()
    sweep = {"transfer_wait_s": [0, 3600], "hours": [0.5, 2]}
    controllers = {"none": Idle(), "rule": FCFS(step_s=600)}
    study = compare(
        network, controllers, BUSY, seeds=[7], sweep=sweep, workers=1, progress=lambda _, total: totals.add(total)
    )
    assert (study.cost.dims, totals) == (("controller", "seed", "transfer_wait_s", "hours"), {2 + 4})
    for wait_s, hours in ((0, 2), (3600, 0.5)):
        log = simulate(network, FCFS(wait_s, step_s=600), BUSY, hours=hours, seed=7)
        one = study.sel(controller="rule", seed=7, transfer_wait_s=wait_s, hours=hours)
        assert (one.cost, one.arrival_delay.count()) == (log.cost, log.arrival.count())
    assert len(summarize(study)) == 8


def test_a_setting_of_the_network_can_be_swept(line, tmp_path):
    late = read_delays(tmp_path / "late.csv", line)
    study = compare(line, [Idle()], late, seeds=1, sweep={"headway_s": [60, 180]}, **HERE)
    assert study.cost.values.ravel().tolist() == [4 * (600 + 360), 4 * (600 + 480)]


def test_paired_differences_equal_scipys(study):
    fcfs, timetable = study.cost.sel(controller="fcfs"), study.cost.sel(controller="timetable")
    expected = stats.ttest_rel(fcfs, timetable).confidence_interval(0.9)
    paired = differences(study, confidence=0.9).sel(controller="fcfs")
    assert expected.low < expected.high
    assert (paired.low.item(), paired.high.item()) == pytest.approx((expected.low, expected.high))
    assert summarize(study).loc["fcfs", "cost against timetable (min)"] == pytest.approx(np.mean(expected) / 60)
    assert np.isnan(differences(study.isel(seed=[0])).low).all()


def test_each_run_gets_a_fresh_controller(line):
    class Once(Idle):
        def prepare(self, network):
            assert not hasattr(self, "used")
            self.used = True

    assert compare(line, [Once()], seeds=2, **HERE).sizes["seed"] == 2


def test_a_failing_controller_and_an_unproved_hindsight_are_flagged(line):
    with pytest.warns(InputWarning, match=r"Broken failed at 1 steps.*ZeroDivisionError: oops"):
        compare(line, [Broken()], seeds=1, **HERE)
    with pytest.warns(InputWarning, match="Broken failed at 1 steps"):
        Scenario(line, controllers={"Broken": Broken()}, seeds=1).compare(**HERE)
    with pytest.warns(InputWarning, match="hindsight is not proved optimal in 1 of 1 runs"):
        compare(load_network(), [Hindsight(time_limit_s=1e-9)], BUSY, seeds=1, hours=2, **HERE)


def interrupt_at(runs):
    def progress(done, total):
        if done == runs:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("out", [None, "study.nc"])
def test_an_interrupted_study_goes_on_where_it_was(network, study, tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RAILMPC_CACHE", str(tmp_path))
    arguments, seen = (network, ["timetable", FCFS(step_s=300)], BUSY), []
    with pytest.raises(KeyboardInterrupt):
        compare(*arguments, seeds=4, workers=1, out=out, progress=interrupt_at(6))
    saved = sorted(tmp_path.glob("*/*.nc"))
    saved[0].write_bytes(saved[0].read_bytes()[:999])
    resumed = compare(*arguments, seeds=4, workers=1, out=out, progress=lambda done, _: seen.append(done))
    assert seen == [5, 6, 7, 8]
    timings = ["step_seconds", "max_step_seconds"]
    xr.testing.assert_identical(resumed.drop_vars(timings), study.drop_vars(timings))
    assert [path.name for path in tmp_path.iterdir()] == ([out] if out else [])


def defined(source):
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return scope["Mine"]()


def test_a_saved_run_is_not_taken_for_one_with_other_code_or_settings(network):
    source = (
        "LIMIT = 1\ndef late(x): return x > LIMIT + 2\nclass Mine:\n  gap = 3\n  def decide(self, o): return late(4)"
    )
    variants = [source, *(source.replace(digit, "9") for digit in "1234"), source.replace(">", "<")]
    things = [
        *map(defined, variants),
        *(MPC(), MPC(step_s=61), TimetableOrder(), network, replace(network, headway_s=1), Weibull(), BUSY),
        *(Disturbance(stats.expon(scale=scale)) for scale in (1, 2)),
        *(np.arange(5000), np.arange(5000) * (np.arange(5000) != 2500)),
    ]
    assert len(set(map(fingerprint, things))) == len(things)
    assert fingerprint(defined(source)) == fingerprint(things[0])
    before = fingerprint(Disturbance(stats.expon(scale=1)), Idle())
    np.random.random()
    assert fingerprint(Disturbance(stats.expon(scale=1)), Idle()) == before


def test_a_study_survives_its_file_and_plain_xarray_reads_it(study, tmp_path):
    save_study(study, tmp_path / "study.nc")
    xr.testing.assert_identical(load_study(tmp_path / "study.nc"), study)
    assert xr.load_dataset(tmp_path / "study.nc").cost.equals(study.cost)


def test_a_study_of_format_1_still_opens(tmp_path):
    study = load_study(STORED)
    assert study.equals(xr.load_dataset(STORED))
    assert railmpc("report", STORED, "--out", tmp_path / "study.html").status == 0
    assert study.cost.sel(seed=0).to_series().to_dict() == {"timetable": 4320, "hindsight": 2400}
    assert summarize(study).loc["hindsight", "cost against timetable (min)"] == -32


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda study: study.assign_attrs(format=4), "format 4.*upgrade"),
        (lambda study: study.assign_attrs(kind="log"), "a log, not a study"),
        (lambda study: study.drop_vars("cost"), "no cost"),
        (lambda study: study.isel(seed=0), "seeds are missing"),
    ],
)
def test_a_newer_or_incomplete_study_is_refused(study, tmp_path, spoil, message):
    save_study(spoil(study), tmp_path / "study.nc")
    with pytest.raises(InputError, match=message):
        load_study(tmp_path / "study.nc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--seeds", 0], "at least one seed"),
        (["--seeds", 10**12], "limited to 100,000 runs"),
        (["--seeds", 9000, "--hours", 168], "the limit is"),
        (["--controllers", "mpc,mpc"], "twice"),
        (["--controllers", "fcsf"], "did you mean 'fcfs'"),
        (["--controllers", "json:JSONDecoder"], "needs a method decide"),
        (["--against", "nobody"], "no controller 'nobody'"),
        (["--sweep", "share"], "share=0.05,0.1"),
        (["--sweep", "share=0.1,2"], "from 0 to 1"),
        (["--sweep", "colour=1,2"], "cannot sweep"),
        (["--workers", 0], "workers"),
        (["--hours", "nan"], "nan"),
        (["--out", "missing/study.nc"], "no folder"),
    ],
)
def test_bad_options_exit_with_2_and_leave_an_earlier_study(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED, "study.nc")
    result = railmpc("compare", "--out", "study.nc", *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert Path("study.nc").read_bytes() == STORED.read_bytes()


def test_the_table_shows_names_as_typed(line, tmp_path):
    name = "<b>&[red]$x$"
    (tmp_path / "s.toml").write_text(
        f'network = "line"\ncontrollers = ["{name}"]\n[settings."{name}"]\ncontroller = "fcfs"'
    )
    result = railmpc("compare", "--scenario", tmp_path / "s.toml", "--seeds", 1, "--sweep", "share=0,1", "--workers", 1)
    assert f"cost against {name} (min)" in result.out
    assert "share = 1" in result.out


class Misspelt:
    def decide(self, observation):
        return observation.order


def test_steps_that_fall_back_give_a_warning(network):
    with pytest.warns(InputWarning, match=r"failed at (\d+) of \1 steps.*AttributeError"):
        simulate(network, Misspelt())


def test_a_study_warns_once_for_all_its_runs(network, recwarn):
    late = Hold(network.runs.trains[0], start_s=100 * 3600, duration_s=60)
    compare(network, ["timetable", Misspelt()], seeds=2, incidents=late, **HERE)
    missed, failed = (str(warning.message) for warning in recwarn if warning.category is InputWarning)
    assert "lies outside the runs played" in missed
    assert failed.startswith("Misspelt failed at")


def test_an_incident_is_no_disturbance_and_a_file_name_no_study(network):
    with pytest.raises(InputError, match="give it as incidents="):
        compare(network, ["timetable"], Closure("A", "B", start_s=0, duration_s=60), **HERE)
    with pytest.raises(InputError, match="load_study"):
        summarize("study.nc")
