import json

import ortools
import pytest
import xarray as xr
from commands import railmpc

from railmpc.studies import beside_the_paper, plot_case_costs
from railmpc.studies.plots.style import new_axes


@pytest.fixture
def results():
    both = ("scenario", "model")
    return xr.Dataset(
        {
            "cost": (both, [[540.0, 540, 540], [600, 660, 600], [900, 900, 900]]),
            "seconds": (both, [[8, 3, 0.1]] * 3),
            "solver_seconds": (both, [[6, 2, 0]] * 3),
            "uncontrolled_cost": ("scenario", [600.0, 840, 1260]),
            "uncontrolled_max_delay": ("scenario", [300, 960, 1200]),
        },
        {"model": ["implicit", "explicit", "auto"], "case": ("scenario", [1, 2, 2])},
        {"network": "made-up"},
    )


def test_the_table_on_results_worked_out_on_paper(results):
    ours = beside_the_paper(results).ours
    assert ours[1, "saving (%)"] == pytest.approx(10)
    assert (ours[1, "speed-up of explicit, solver alone"], ours[1, "speed-up of auto, whole step"]) == (3, 80)
    assert (ours[2, "saving that explicit misses (%)"], ours[2, "the same in the worst scenario (%)"]) == (10, 25)
    assert (ours[2, "explicit finds the optimum in"], ours[2, "auto finds the optimum in"]) == (1, 2)


def test_figure_3_has_a_bar_in_minutes_for_each_scenario_and_model(results):
    bars = plot_case_costs(results, 2, ax=new_axes()).patches
    assert [bar.get_height() for bar in bars] == [14, 21, 10, 15, 11, 15]


def test_the_command_draws_three_figures_and_says_that_the_timetable_differs(tmp_path):
    (answer,) = railmpc("reproduce", "--scenarios", 1, "--out", tmp_path, "--json").objects
    assert "timetable is a different one" in answer["note"]
    assert answer["case_2"]["largest uncontrolled delay, from (min)"]["ours"] > 15
    assert answer["case_1"]["auto finds the optimum in"]["ours"] == 1
    assert [path.read_bytes()[1:4] for path in sorted(tmp_path.glob("figure-*"))] == [b"PNG"] * 3
    saved = json.loads((tmp_path / "numbers.json").read_text())
    assert saved | {"figures": answer["figures"]} == answer
    assert (saved["solver"], saved["versions"]["ortools"]) == ("scip", ortools.__version__)
    results = xr.load_dataset(tmp_path / "results.nc", decode_timedelta=False)
    assert (results.solver, json.loads(results.versions)) == ("scip", saved["versions"])
    ours = beside_the_paper(results).ours[1, "mean cost, optimal (min)"]
    assert ours == pytest.approx(saved["case_1"]["mean cost, optimal (min)"]["ours"])
