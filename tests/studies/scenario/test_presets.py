"""The mild preset, and the remark that the default disturbances are a stress test."""

import pytest
from commands import railmpc, small_line

from railmpc.simulator import MILD
from railmpc.studies import read_scenario


def test_a_preset_is_named_in_place_of_a_file_or_in_one(tmp_path):
    assert read_scenario("mild").disturbances == MILD
    (tmp_path / "more.toml").write_text('preset = "mild"\n[[disturbance]]\nkind = "turn"\n')
    *preset, own = read_scenario(tmp_path / "more.toml").disturbances
    assert (tuple(preset), own.kind) == (MILD, "turn")


@pytest.mark.parametrize(
    ("arguments", "remarked"),
    [
        (["run", "line"], True),
        (["compare", "line", "--controllers", "timetable", "--seeds", 2, "--workers", 1], True),
        (["run", "line", "--scenario", "mild"], False),
        (["run", "line", "--delays", "late.csv"], False),
        (["run", "line", "--share", 0], False),
        (["run", "dutch-intercity", "--controller", "timetable", "--hours", 0.1], False),
    ],
)
def test_the_summary_calls_the_papers_disturbances_a_stress_test(tmp_path, monkeypatch, arguments, remarked):
    small_line(tmp_path)
    monkeypatch.chdir(tmp_path)
    result = railmpc(*arguments)
    assert result.status == 0
    assert ("stress test" in result.out) == remarked
