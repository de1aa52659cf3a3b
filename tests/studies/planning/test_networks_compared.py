"""Networks on the same luck: cases on paper, and against separate simulations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import railmpc, small_line
from railways import railway, random_network
from scipy import stats

from railmpc.models import InputError, InputWarning, load_network, read_delays, save_network
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.description import Station
from railmpc.mpc import TimetableOrder
from railmpc.simulator import Hold, Weibull, simulate
from railmpc.studies import (
    Copy,
    Remove,
    Shift,
    compare,
    differences,
    load_study,
    plot_controllers,
    plot_differences,
    save_study,
    summarize,
    write_report,
)
from railmpc.studies.plots.style import GREY, new_axes

quiet = pytest.mark.filterwarnings("ignore::railmpc.models.InputWarning")

DATA = Path(__file__).parents[2] / "data"
HERE = {"workers": 1, "progress": False}
BUSY = Weibull(share=0.6)
SHIFT = 'network = "line"\ndelays = "late.csv"\n[[change]]\nkind = "shift"\ntrain = "next"\nby_s = 180\n'


@pytest.fixture
def line(tmp_path, monkeypatch):
    small_line(tmp_path)
    monkeypatch.chdir(tmp_path)
    return load_network("line")


@quiet
def test_variants_of_a_case_solved_on_paper(line):
    # slow is 10 min late at 4 events, and next follows 3 min behind it: 8 min late, or 5 if it is due 3 min later.
    variants = [Shift("next", by_s=180), Remove("next"), Copy("next", by_s=300), Remove("slow")]
    costs = {}
    for variant in variants:
        study = compare(line, ["timetable"], read_delays("late.csv", line), variants=variant, seeds=1, **HERE)
        costs[variant.label] = [study[name].values.ravel().tolist() for name in ("cost", "shared_cost")]
    assert costs == {
        "shift next": [[4320, 3600], [4320, 3600]],
        "remove next": [[4320, 2400], [2400, 2400]],
        "copy next": [[4320, 4320 + 4 * 360], [4320, 4320]],
        "remove slow": [[4320, 0], [1920, 0]],
    }


def test_a_network_against_itself_differs_by_exactly_0(tmp_path):
    save_network(random_network(1, trains=5), tmp_path / "one")
    options = ("--controllers", "timetable,fcfs", "--seeds", 3, "--share", 0.5, "--workers", 1, "--json")
    first, second = railmpc("compare", tmp_path / "one", tmp_path / "one", *options).objects
    assert (first["network"], second["network"]) == ("random-1", "one")
    assert first["mean_cost"] == second["mean_cost"] and second["mean_cost"]["fcfs"] > 0
    assert second["network_difference"] == {name: {"mean": 0, "low": 0, "high": 0} for name in ("timetable", "fcfs")}


@quiet
def test_the_interval_is_scipys_for_two_separate_sets_of_simulations():
    network = random_network(2, trains=5, periodic=False)
    moved = Shift("T1", by_s=240).apply(network)
    before, after = ([simulate(one, TimetableOrder(), BUSY, seed=n).cost for n in range(5)] for one in (network, moved))
    study = compare(network, ["timetable"], BUSY, variants={"moved": moved}, seeds=5, **HERE)
    paired = differences(study, between="network").sel(network="moved")
    expected = stats.ttest_rel(after, before).confidence_interval()
    assert expected.low < expected.high
    assert (paired.low.item(), paired.high.item()) == pytest.approx(tuple(expected))
    table = summarize(study, between="network")
    assert table.loc[("timetable", "moved"), "95% to (min)"] == pytest.approx(expected.high / 60)


@pytest.mark.parametrize(("period_s", "by_s"), [(None, 900), (3600, 900), (3600, -1500), (3600, 1800)])
@quiet
def test_a_trains_luck_depends_neither_on_its_shift_nor_on_other_trains(period_s, by_s):
    # One has a track to itself and no slack, so its delays are its disturbances. With a period, runs change cycle.
    network = railway("Other: X 0, Y 9\nOne: A 20, B 30 31, C 50 51, D 58 59, E 70", period_s=period_s)
    variants = [Shift("One", by_s=by_s), Remove("Other"), Copy("Other", by_s=600)]
    sources = [BUSY, replace(BUSY, kind="dwell"), Delays((Delay("One", "C", "run", 77, cycle=bool(period_s)),))]
    study = compare(network, ["timetable"], sources, variants=variants, seeds=2, hours=5, **HERE)
    lost = (study.arrival_delay - study.departure_delay).where(study.train == "One")
    both = lost.notnull().all("network")
    assert both.sum() >= (32 if period_s else 8) and lost.sum() > 0
    assert (lost == lost.isel(network=0)).where(both, True).all()
    due = study.scheduled_departure.where(study.train == "One", drop=True)
    assert (due.sel(network="shift One") - due.sel(network="test") == by_s).all()


def test_a_run_that_leaves_the_window_is_not_shared(line):
    late = read_delays("late.csv", line)
    with pytest.warns(InputWarning, match="shift next plays 1 fewer run than line"):
        study = compare(line, ["timetable"], late, variants=Shift("next", by_s=300), seeds=1, hours=1 / 3, **HERE)
    assert study.shared_cost.values.ravel().tolist() == [2400 + 2 * 480, 2400 + 2 * 180]


@quiet
def test_what_names_a_removed_train_is_left_out_and_said(line):
    sources = [read_delays("late.csv", line), Weibull(share=1, stations=["B"])]
    with pytest.warns(InputWarning, match="spared the delay of slow at A and the incident 'slow held'"):
        hold = Hold("slow", start_s=0, duration_s=60)
        compare(line, ["timetable"], sources, incidents=hold, variants=Remove("slow"), seeds=1, **HERE)


@quiet
def test_networks_with_nothing_in_common_have_no_shared_cost(line):
    with pytest.warns(InputWarning, match="No run is in all of these networks"):
        study = compare(line, ["timetable"], variants=railway("Else: X 0, Y 5"), seeds=1, **HERE)
    assert study.shared_cost.isnull().all()


def test_a_scenario_sweeps_a_change_and_reports_its_conflicts_first(line):
    Path("s.toml").write_text(f"{SHIFT}[sweep]\nby_s = [-180, 180, 480]\n")
    options = ("compare", "--scenario", "s.toml", "--controllers", "timetable", "--seeds", 2, "--workers", 1)
    _, moved = railmpc(*options, "--json").objects
    assert [(one["by_s"], one["network_difference"]["timetable"]["mean"]) for one in moved["sweep"]] == [
        (-180, 4 * 180),
        (180, -4 * 180),
        (480, -4 * 480),
    ]
    assert [len(one["conflicts"]) for one in moved["sweep"]] == [2, 0, 0]
    result = railmpc(*options)
    assert result.out.startswith("shift next (next runs 3 min earlier): 2 new conflicts\n  0:02: next follows slow")
    assert result.err.startswith("Warning: shift next has conflicts that line lacks")
    assert "-32.0 (-32.0 to -32.0)" in result.out


def test_changes_with_one_name_make_one_variant_and_run_says_that_it_plays_none(line):
    Path("s.toml").write_text(
        f'{SHIFT}variant = "both"\n[[change]]\nvariant = "both"\nkind = "shift"\ntrain = "slow"\nby_min = 3\n'
    )
    options = ("--controllers", "timetable", "--seeds", 1, "--workers", 1, "--json")
    lines = railmpc("compare", "--scenario", "s.toml", *options).objects
    assert [(one["network"], one["mean_cost"]["timetable"]) for one in lines] == [("line", 4320), ("both", 4320)]
    assert "plays line unchanged" in railmpc("run", "--scenario", "s.toml", "--controller", "timetable").err


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (('"next"', '"nxt"'), "s.toml, row 3: shift nxt: "),
        (("by_s = 180", ""), "kind shift needs by_s"),
        (("by_s", "count = 2\nby_s"), "kind shift has no count"),
        (("180", '180\nvariant = "line"'), "the name of the network itself"),
        (("180", "180\n[sweep]\nby_s = [-900, -960]"), "shift next, by_s = -900: next would leave 10 min before"),
        (("180", "180\n[sweep]\ncount = [1, 2]"), "cannot sweep 'count'"),
    ],
)
def test_a_bad_change_exits_with_2(line, spoil, message):
    Path("s.toml").write_text(SHIFT.replace(*spoil))
    result = railmpc("compare", "--scenario", "s.toml")
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_a_change_that_few_seeds_feel_comes_with_a_warning(line):
    with pytest.warns(InputWarning, match="shift next changes the cost on none of the 2 seeds"):
        compare(line, ["timetable"], None, variants=Shift("next", by_s=60), seeds=2, **HERE)


def test_a_variant_that_cannot_be_played_is_refused_with_its_conflicts():
    # Moved up to the local, the express would have to pass it at a station with one platform.
    network = railway("Local: A 0, B/1 10 15, C 25\nExpress: A 13, B/1 19, C 29")
    with pytest.raises(InputError, match=r"by_s = -360: it cannot be played.*\n.*Express needs platform 1 of B"):
        compare(network, variants=Shift("Express", by_s=0), sweep={"by_s": [-360]})


@pytest.mark.filterwarnings("ignore:.*too few to trust")
def test_a_sweep_goes_on_past_the_values_that_cannot_be_played(tmp_path):
    # 6 min earlier, the express would have to pass the local at a halt. 15 min earlier, it would leave before 0:00.
    network = railway("Local: A 0, B 10 15, C 25\nExpress: A 13, B 19, C 29", stations=(Station("B", kind="halt"),))
    save_network(network, tmp_path / "net")
    change = '[[change]]\nkind = "shift"\ntrain = "Express"\nby_s = 60'
    (tmp_path / "s.toml").write_text(f'network = "net"\ncontrollers = ["timetable"]\nseeds = 2\nshare = 1\n{change}')
    command = ("compare", "--scenario", tmp_path / "s.toml", "--workers", 1)

    alone = railmpc(*command, "--json").objects[1]
    swept = railmpc(*command, "--sweep", "by_s=-900,60,-420", "--json", "--out", tmp_path / "s.nc").objects[1]
    assert [point["playable"] for point in swept["sweep"]] == [False, True, False]
    assert [point["mean_cost"]["timetable"] for point in swept["sweep"]] == [
        None,
        alone["mean_cost"]["timetable"],
        None,
    ]
    assert (swept["mean_cost"], swept["network_difference"]) == (alone["mean_cost"], alone["network_difference"])
    assert [point["by_s"] for point in swept["unplayable"]] == [-900, -420]
    assert (
        "before 0:00" in swept["unplayable"][0]["cause"] and "overtakes Local at B" in swept["unplayable"][1]["cause"]
    )
    assert load_study(tmp_path / "s.nc").cost.isnull().sum() == 4

    said = railmpc(*command, "--sweep", "by_s=60,-420")
    assert said.status == 0 and "cannot be played" in said.out and "by_s = -420 has no result" in said.err


def test_a_sweep_goes_on_past_a_start_with_no_runs(line):
    with pytest.warns(InputWarning, match="start_s = 7200 has no result: no run"):
        study = compare(line, ["timetable"], None, sweep={"start_s": [7200, 0]}, seeds=1, **HERE)
    assert study.cost.isnull().values.ravel().tolist() == [True, False]


def test_mistakes_in_python_are_explained(line):
    with pytest.raises(InputError, match="give the others as variants"):
        compare([line, line])
    with pytest.raises(InputError, match="a variant is a network"):
        compare(line, variants=["line"])
    with pytest.raises(InputError, match="how many hours"):
        compare(line, variants=replace(line, period_s=3600))
    with pytest.raises(InputError, match="one network"):
        differences(load_study(DATA / "study-format-1.nc"), between="network")
    with pytest.raises(InputError, match="between='network'"):
        differences(load_study(DATA / "study-format-2.nc"), against="line")


def test_the_stored_study_of_format_2_opens_whole(tmp_path):
    study = load_study(DATA / "study-format-2.nc")
    assert (study.attrs["format"], study.network.values.tolist()) == (2, ["line", "shift next", "remove next"])
    paired = differences(study, between="network").sel(controller="timetable", network="shift next")
    assert paired["mean"].values.tolist() == [720, -720]
    assert study.late_arrivals.sel(controller="timetable", seed=0, by_s=180).values.tolist() == [4, 4, 2]
    save_study(study, tmp_path / "again.nc")
    xr.testing.assert_identical(load_study(tmp_path / "again.nc"), study)
    write_report(study, tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    parts = ("next follows slow too closely", "Against line</h2>", "Cost of the shared trains", "<h2>late_arrivals")
    assert sorted(parts, key=page.index) == list(parts)


def test_plots_keep_the_controllers_colour_for_every_network():
    study = load_study(DATA / "study-format-2.nc")
    ax = plot_differences(study, between="network", ax=new_axes())
    drawn = {one.get_label(): one for one in ax.lines}
    np.testing.assert_array_equal(drawn["timetable, shift next"].get_xydata(), [[-180, 12], [180, -12]])
    assert drawn["timetable, shift next"].get_color() == drawn["timetable, remove next"].get_color() == GREY
    ax = plot_controllers(study.sel(by_s=180), "late_arrivals", ax=new_axes())
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == ["timetable, line", "timetable, shift next"]
    assert [one.get_color() for one in ax.lines[:9]] == [GREY] * 9
