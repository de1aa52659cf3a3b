"""Scenario files and sweeps take late reports, and the time at which an incident is known."""

import pytest

from railmpc.models import InputError
from railmpc.simulator import Closure, Reports, Weibull, simulate
from railmpc.studies import compare, read_scenario

SCENARIO = """
hours = 0.5
share = 0.4
controller = "fcfs"
controllers = ["fcfs"]
seeds = 1

[reports]
lag_s = 900
noise_s = 20

[[incident]]
kind = "closure"
from = "Ut"
to = "Gd"
start = "0:05"
end = "0:20"
known_from = "0:15"
"""


def scenario_of(text, folder):
    (folder / "late.toml").write_text(text, encoding="utf-8")
    return read_scenario(folder / "late.toml")


def test_a_file_and_its_sweep_play_what_python_does(tmp_path):
    scenario = scenario_of(SCENARIO + '[sweep]\nlag_s = [0, 900]\nknown_from = ["0:15"]', tmp_path)
    closure = Closure("Ut", "Gd", start_s=300, duration_s=900, known_from_s=900)
    settings = {"disturbances": Weibull(share=0.4), "hours": 0.5, "incidents": closure}
    costs = [simulate("dutch-intercity", "fcfs", reports=Reports(lag_s, 20), **settings).cost for lag_s in (0, 900)]
    assert scenario.incidents == (closure,) and scenario.play().cost == costs[1] != costs[0]
    assert scenario.compare(workers=1, progress=False).cost.values.ravel().tolist() == costs
    study = compare(scenario.network, "fcfs", seeds=1, reports=Reports(900, 20), workers=1, progress=False, **settings)
    assert study.cost.item() == costs[1]


@pytest.mark.parametrize(("row", "cause"), [("lag_s = -5", "row 2.*lag_s"), ("lag = 5", "lag_s")])
def test_a_bad_setting_is_refused_with_its_row(row, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        scenario_of(f"[reports]\n{row}", tmp_path)
