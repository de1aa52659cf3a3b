import random
import sys

import pytest
from commands import railmpc, small_line

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network
from railmpc.mpc import FCFS, MPC
from railmpc.simulator import Closure, Hold, LongerHeadways, SpeedRestriction, Weibull, load_log, simulate
from railmpc.studies import Scenario, read_scenario

EVERYTHING = """\
format = 1
network = "line"
start = "0:00"
hours = 1
seed = 3
seeds = [3, 5]
controller = "patient"
controllers = ["timetable", "patient", "mpc"]
delays = "late.csv"

[settings.patient]
controller = "fcfs"
transfer_wait_s = 600

[settings.mpc]
step_s = 120

[[disturbance]]
kind = "dwell"
share = 0.5
scale_s = 60
stations = ["B"]
start = "0:05"
end = 00:30:00

[[disturbance]]
distribution = "expon"
parameters = {scale = 120}
share = 1
cutoff_s = 300

[[incident]]
kind = "closure"
from = "B"
to = "C"
start = "0:10"
duration_s = 900
announced_s = 300

[[incident]]
kind = "hold"
train = "next"
start = "0:07"
duration_s = 60

[[incident]]
kind = "speed_restriction"
from = "A"
to = "B"
both_ways = false
start = "0:00"
duration_s = 600
extra_s = 30

[[incident]]
kind = "longer_headways"
from = "A"
to = "B"
start = "0:00"
duration_s = 600
extra_s = 45

[sweep]
duration_s = [60, 600]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    small_line(tmp_path)

    def write(text):
        (tmp_path / "day.toml").write_text(text, encoding="utf-8")
        return tmp_path / "day.toml"

    return write


def test_a_file_says_what_python_says(write):
    scenario = read_scenario(write(EVERYTHING))
    dwell, other, delays = scenario.disturbances
    assert dwell == Weibull(kind="dwell", share=0.5, scale_s=60, stations=["B"], start_s=300, end_s=1800)
    assert (other.distribution.mean(), other.cutoff_s, len(delays.rows)) == (120, 300, 1)
    assert scenario.incidents == (
        Closure("B", "C", start_s=600, duration_s=900, announced_s=300),
        Hold("next", start_s=420, duration_s=60),
        SpeedRestriction("A", "B", both_ways=False, start_s=0, duration_s=600, extra_s=30),
        LongerHeadways("A", "B", start_s=0, duration_s=600, extra_s=45),
    )
    assert scenario.controller == scenario.controllers["patient"] == FCFS(transfer_wait_s=600)
    assert (scenario.controllers["mpc"], scenario.seeds) == (MPC(step_s=120), [3, 5])
    assert scenario.sweep == {"duration_s": [60, 600]}


def test_run_plays_the_file_and_options_override_it(write, tmp_path):
    path, scenario = write(EVERYTHING), read_scenario(write(EVERYTHING))
    railmpc("run", "--scenario", path, "--seed", 4, "--out", tmp_path / "log.nc")
    same = simulate(scenario.network, FCFS(600), scenario.disturbances, seed=4, incidents=scenario.incidents)
    assert load_log(tmp_path / "log.nc").arrival.equals(same.arrival)


def test_an_empty_file_is_the_default_run(write):
    scenario = read_scenario(write(""))
    assert (scenario.network.name, scenario.disturbances, scenario.controller) == (
        "dutch-intercity",
        (Weibull(),),
        MPC(),
    )


def test_names_are_checked_against_the_network_given_with_the_file(write, tmp_path):
    path = write('[[incident]]\nkind = "hold"\ntrain = "slow"\nstart = "0:01"\nduration_s = 60')
    assert read_scenario(path, tmp_path / "line").incidents == (Hold("slow", start_s=60, duration_s=60),)
    with pytest.raises(InputError, match=r"day\.toml, row 1: .*slow"):
        read_scenario(path)


def test_an_option_ends_the_sweep_of_its_setting():
    scenario = Scenario(load_network(), sweep={"share": [0.1, 0.2], "hours": [1, 2]}).override(share=0.3, seed=None)
    assert (scenario.sweep, scenario.disturbances) == ({"hours": [1, 2]}, (Weibull(share=0.3),))


def test_a_controller_is_found_beside_the_file(write, tmp_path):
    (tmp_path / "beside_the_file.py").write_text(
        "class Idle:\n    def __init__(self, mood): self.mood = mood\n    def decide(self, observation): pass\n"
    )
    path = write('controller = "mine"\n[settings.mine]\ncontroller = "beside_the_file:Idle"\nmood = "calm"')
    assert read_scenario(path).controller.mood == "calm"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nnovelty = 1", "row 1: it has format 2.*upgrade"),
        ("hours = 1", "huors = 1", "row 4: unknown setting 'huors'; did you mean 'hours'"),
        ("hours = 1", "hours = 1e9", "row 4: .*too large"),
        ("hours = 1", "share = 0.2", r"row 4: .*move it into each \[\[disturbance\]\]"),
        ("[3, 5]", "[3, 3]", "row 6: .*twice"),
        ('"line"', '"lime"', "row 2: .*lime"),
        ('"late.csv"', '"early.csv"', "row 9: .*early.csv"),
        ('"timetable",', '"timetabel",', "row 8: .*did you mean 'timetable'"),
        ('"timetable",', '"nowhere:Mine",', "row 8: .*nowhere.py"),
        ("transfer_wait_s", "wait_s", "row 11: .*its settings are: transfer_wait_s"),
        ("step_s = 120", "step_s = -1", "row 15: step_s"),
        ('["B"]', '["Bee"]', "row 18: .*Bee"),
        ('"expon"', '"expom"', "row 26: .*did you mean 'expon'"),
        ("{scale = 120}", "{scale = -120}", "row 26: .*it takes loc, scale"),
        ('to = "C"', 'to = "A2"', "row 32: .*A2"),
        ('train = "next"\n', "", "row 40: this hold needs train"),
        ('train = "next"', 'train = "next"\nextra_s = 1', "row 40: a hold has no extra_s"),
        ("duration_s = [60, 600]", "colour = [1]", "row 64: cannot sweep 'colour'"),
        ("[60, 600]", "[60, 0]", "row 64: duration_s"),
    ],
)
def test_a_fault_is_named_with_its_row(write, old, new, message):
    with pytest.raises(InputError, match=rf"day\.toml, {message}"):
        read_scenario(write(EVERYTHING.replace(old, new)))


def test_all_faults_come_at_once_and_the_command_exits_with_2(write):
    result = railmpc("compare", "--scenario", write('hours = -1\nseed = "x"\n[[incident]]\nkind = "flood"'))
    assert (result.status, result.out) == (2, "")
    assert all(f"row {row}:" in result.err for row in (1, 2, 4))


def damaged(seed):
    rng, rows = random.Random(seed), EVERYTHING.splitlines()
    odd = [
        "-1",
        "0",
        "1e99",
        "nan",
        "inf",
        '""',
        '"x"',
        '"\\u0000"',
        '":"',
        "true",
        "[]",
        "[[]]",
        "[{}]",
        "{}",
        '{a = "b"}',
    ]
    odd += ["9" * 30, "1979-05-27", '[1, "a"]', "[nan]", "0.5", '"' + "x" * 400 + '"']
    for _ in range(rng.randint(1, 2)):
        row = rng.randrange(len(rows))
        rows[row] = rng.choice([
            *[f"{rows[row].partition('=')[0]}= {rng.choice(odd)}" for _ in range(5)],
            "",
            rng.choice(rows),
            rows[row][: rng.randint(0, 12)],
            rows[row].replace("[[", "[").replace("]]", "]"),
        ])  # fmt: skip
    return "\n".join(rows)


def test_a_damaged_file_gives_a_scenario_or_a_clear_error(write):
    refused = 0
    for seed in range(300):
        try:
            read_scenario(write(damaged(seed)))
        except InputError as error:
            assert "day.toml" in str(error), seed
            refused += 1
    assert 100 < refused < 290
