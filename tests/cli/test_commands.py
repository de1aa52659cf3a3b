"""The commands' contract: their JSON, their exit status, and what they leave on disk."""

import csv
import json
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import xarray as xr
from commands import command_tree, railmpc, small_line, unknown_flags

from railmpc.simulator.log.settings import describe_versions

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    small_line(tmp_path)


@pytest.mark.parametrize("name", command_tree())
def test_help_has_an_example_and_explains_each_option(name):
    result = railmpc(*name.split()[1:], "--help")
    examples = result.out.partition("Example:\n")[2].partition("\n\n")[0].splitlines()
    assert result.status == 0 and examples
    for example in examples:
        assert example.strip().startswith(name) and not unknown_flags(shlex.split(example)[1:])
    assert all(parameter.help for parameter in command_tree()[name].params)


def test_help_loads_no_heavy_library():
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from railmpc.cli import main; main()"
    shown = subprocess.run([sys.executable, "-I", "-c", script, "run", "--help"], capture_output=True, text=True)
    loaded = set(shown.stdout.splitlines()[-1].split())
    assert "railmpc.cli.commands.run" in loaded
    assert not loaded & {"numpy", "numba", "ortools", "xarray", "matplotlib", "simpy", "rich"}


def test_version():
    root = Path(__file__).parents[2]
    version = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert railmpc("--version").out.split() == ["railmpc", version]
    assert f"\nversion: {version}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")
    assert json.loads(describe_versions())["railmpc"] == version


@pytest.mark.parametrize("model", ["auto", "explicit", "implicit"])
def test_solve_lets_the_punctual_train_go_first(model):
    [plan] = railmpc("solve", "line", "--delays", "late.csv", "--model", model, "--json").objects
    assert (plan["status"], plan["cost"], plan["bound"], plan["uncontrolled_cost"]) == ("optimal", 2400, 2400, 4320)
    assert plan["seconds"] > 0 and len(plan["runs"]) == 4
    as_planned = {"departure_platform": "", "arrival_platform": "", "track_used": "", "wrong_way": 0, "cancelled": 0}
    assert plan["runs"][:2] == [
        {"train": "slow", "origin": "A", "destination": "B", "cycle": 0, "departure": 600, "arrival": 1200}
        | as_planned,
        {"train": "next", "origin": "A", "destination": "B", "cycle": 0, "departure": 300, "arrival": 900} | as_planned,
    ]


def test_solve_tells_its_orders():
    out = railmpc("solve", "line", "--delays", "late.csv").out
    assert "next goes before slow on A–B" in out and "40.0 min = 2,400 s" in out and "-44.4%" in out


def test_solve_takes_its_window_and_tier_in_minutes():
    [plan] = railmpc("solve", "line", "--start", "0:05", "--horizon", 8, "--max-delay", 7, "--json").objects
    assert [run["departure"] for run in plan["runs"]] == [300, 660]
    assert plan["account"]["tier"] == 420


def test_solve_gives_a_line_for_each_file_of_a_folder_in_name_order():
    with (DATA / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["scenario"].startswith("dutch-intercity-case2/")]
    plans = railmpc("solve", "--delays", DATA / "dutch-intercity-case2", "--json").objects
    assert [(plan["delays"], plan["cost"], plan["uncontrolled_cost"]) for plan in plans] == [
        (Path(row["scenario"]).name, int(row["optimal_cost"]), int(row["uncontrolled_cost"])) for row in rows
    ]


def test_one_bad_file_in_a_folder_gives_no_result_at_all():
    Path("cases").mkdir()
    assert "holds no delay file" in railmpc("solve", "line", "--delays", "cases").err
    Path("cases/1.csv").write_text(Path("late.csv").read_text())
    assert railmpc("solve", "line", "--delays", "cases").out.split()[-7:-2] == [
        "1.csv",
        "optimal",
        "72.0",
        "40.0",
        "40.0",
    ]
    Path("cases/2.csv").write_text("train,station,kind,delay_s\nslw,A,run,60\n")
    status, out, err = railmpc("solve", "line", "--delays", "cases", "--json")
    assert (status, out) == (2, "") and "2.csv, row 2" in err and "'slow'" in err


@pytest.mark.parametrize(("latest", "answer"), [(99, ["optimal", 5, [5, 0]]), (4, ["infeasible", None, None])])
def test_solve_a_problem_file(latest, answer):
    nodes = [{"lb": 0, "ub": latest, "coeff": coeff, "threshold": 0} for coeff in (1, 3)]
    either = [{"src": 0, "tgt": 1, "weight": 5}, {"src": 1, "tgt": 0, "weight": 5}]
    Path("p.json").write_text(json.dumps({"nodes": nodes, "edge_sets": [either]}))
    [plan] = railmpc("solve", "p.json", "--json").objects
    assert [plan["status"], plan["cost"], plan["times"]] == answer
    assert plan["uncontrolled_cost"] is None and {"bound", "seconds"} <= plan.keys()
    assert railmpc("solve", "p.json").out.startswith(f"p.json: {answer[0]}")
    assert railmpc("solve", "p.json", "--delays", "late.csv").status == 2


def test_run_saves_a_log_that_verifies_until_a_time_is_spoilt():
    command = ("run", "line", "--delays", "late.csv", "--controller", "hindsight", "--out", "log.nc", "--json")
    [result] = railmpc(*command).objects
    log = xr.load_dataset("log.nc")
    assert (result["runs"], result["cost"], log.cost, result["uncontrolled_cost"]) == (4, 2400, 2400, 4320)
    assert result["steps"] == log.sizes["step"] and result["seconds"] > 0
    assert railmpc("verify", "log.nc")[:2] == (0, "log.nc: every rule is kept in 4 runs\n")

    before = Path("log.nc").read_bytes()
    assert railmpc("report", "log.nc", "--out", "./log.nc").status == 2
    assert Path("log.nc").read_bytes() == before

    log.departure[0, 1] -= 1
    log.to_netcdf("spoilt.nc")
    status, out, _ = railmpc("verify", "spoilt.nc")
    assert status == 1 and "rule 1" in out and "next" in out


def test_options_override_the_scenario_file():
    Path("day.toml").write_text('network = "line"\ncontroller = "fcfs"\nseed = 4\nhours = 2\n')
    options = ("--controller", "mpc", "--model", "implicit", "--step", 120, "--horizon", 30, "--start", "0:05")
    assert railmpc("run", "--scenario", "day.toml", *options, "--share", 0, "--out", "log.nc").status == 0
    log = xr.load_dataset("log.nc")
    assert (log.controller, log.seed, log.step_s, log.horizon_s, log.start_s, log.cost) == ("MPC", 4, 120, 1800, 300, 0)
    assert json.loads(log.controller_settings)["model"] == "implicit"


def test_an_option_without_effect_is_pointed_out():
    unused = ("--solver", "highs", "--share", 1)
    result = railmpc("run", "line", "--controller", "timetable", "--delays", "late.csv", *unused, "--json")
    assert "--solver has no effect on the controller timetable" in result.err and "--share has no effect" in result.err
    assert result.objects[0]["cost"] == 4320


def test_the_summary_sets_control_against_none():
    lines = railmpc("run", "line", "--delays", "late.csv", "--controller", "hindsight").out.splitlines()
    rows = {line[:25].strip(): line[25:].split() for line in lines}
    assert rows["cost (min)"] == ["72.0", "40.0", "-44.4%"]
    assert rows["punctuality at 5 min (%)"] == ["0.0", "50.0", "+50.0", "points"]


def test_the_number_of_control_steps_has_a_limit():
    Path("line/timetable.csv").write_text("train,station,arrival,departure\nlast,A,,300:00\nlast,B,300:10,")
    result = railmpc("run", "line", "--step", 1, "--model", "implicit")
    assert result.status == 2 and "1,080,001 control steps, and the limit is 1,000,000" in result.err


def test_a_failing_noisy_controller_is_counted_and_leaves_the_json_clean():
    Path("noisy.py").write_text(
        "print('loading')\nclass Own:\n    def decide(self, observation):\n        print('hello')\n        1 / 0\n"
    )
    command = ("run", "line", "--controller", "noisy:Own", "--share", 0)
    ending = railmpc(*command, "--json", "--out", "log.nc")
    [result] = ending._replace(status=0).objects
    assert result["fallbacks"] == result["steps"] > 0
    assert ending.status == 1 and "every step fell back" in ending.err and Path("log.nc").exists()
    _, out, err = railmpc(*command)
    assert f"{result['steps']} steps fell back" in out and "ZeroDivisionError" in out and "hello" in err
    with pytest.raises(ZeroDivisionError):
        railmpc(*command, "--strict")


def test_check_lists_conflicts_with_trains_place_and_seconds():
    [clean] = railmpc("check", "line", "--json").objects
    assert [clean[key] for key in ("trains", "runs", "stations", "conflicts")] == [2, 4, 3, 0]
    Path("line/tracks.csv").write_text("from,to,headway_s\nB,C,345\n")
    assert railmpc("check", "line", "--json").objects[0]["conflicts"] == 1
    status, out, _ = railmpc("check", "line")
    assert status == 0 and "next follows slow too closely on B–C; 45 s missing" in out


def test_a_likely_slip_in_a_file_is_a_plain_warning():
    Path("line/connection.csv").write_text("")
    status, _, err = railmpc("check", "line")
    assert status == 0 and err.startswith("Warning: line") and "connections.csv" in err and ".py" not in err


def test_precompute_builds_each_tier_once(monkeypatch, tmp_path):
    monkeypatch.setenv("RAILMPC_CACHE", str(tmp_path / "cache"))
    first = railmpc("precompute", "line", "--max-delay", 10, "--max-delay", 2.5, "--json")
    assert [tier["max_delay_s"] for tier in first.objects] == [150, 600] and "Precomputing" in first.err
    assert all(Path(tier["file"]).is_relative_to(tmp_path / "cache") for tier in first.objects)
    again = railmpc("precompute", "line", "--max-delay", 10)
    assert "10 min" in again.out and "Precomputing" not in again.err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run broken --out kept", "timetable.csv, row 3"),
        ("check broken --json", "timetable.csv, row 3"),
        ("solve broken", "timetable.csv, row 3"),
        ("precompute broken", "timetable.csv, row 3"),
        ("run lin --out kept", "did you mean 'line'"),
        ("run line --delays bad.csv --out kept", "bad.csv, row 2"),
        ("run line --scenario bad.toml --out kept", "bad.toml, row 2"),
        ("run line --controller fifo --out kept", "'fifo'"),
        ("run line --model fast --out kept", "auto, explicit, implicit"),
        ("run line --start noon --out kept", "--start"),
        ("run line --start 9:00 --out kept", "no run of line departs"),
        ("run line --hours nan --out kept", "nan"),
        ("run line --hours two --out kept", "--hours"),
        ("run line --share 1.5 --out kept", "share"),
        ("run line --speed 0 --out kept", "speed"),
        ("run line --out line", "is a folder"),
        ("solve line --horizon inf", "--horizon"),
        ("solve line --solver gurobi", "scip"),
        ("solve missing.json", "missing.json"),
        ("precompute line --max-delay 0", "--max-delay"),
        ("verify late.csv", "late.csv"),
        ("report late.csv --out kept", "late.csv"),
        ("report late.csv --out nowhere/report.html", "there is no folder"),
    ],
)
def test_bad_input_exits_with_2_and_touches_nothing(command, cause):
    Path("broken").mkdir()
    Path("broken/timetable.csv").write_text("train,station,arrival,departure\nT,A,,0:10\nT,B,0:05,\n")
    Path("bad.csv").write_text("train,station,kind,delay_s\nslow,A,run,-5\n")
    Path("bad.toml").write_text("seed = 1\nhuors = 2\n")
    Path("kept").write_text("earlier")
    before = set(Path().rglob("*"))
    status, out, err = railmpc(*command.split())
    assert (status, out) == (2, "") and cause in err
    assert Path("kept").read_text() == "earlier" and set(Path().rglob("*")) == before


def test_an_unwritable_log_is_refused_before_the_run():
    status, _, err = railmpc("run", "line", "--out", "nowhere/log.nc")
    assert status == 2 and len(err.splitlines()) == 1 and "there is no folder" in err
