"""Reading delay files and problem files."""

import json

import numpy as np
import pytest
from railways import railway

from railmpc.models.errors import InputError
from railmpc.models.formats import problem_files
from railmpc.models.formats.problem_files import read_problem
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.models.railway.delays import read_delays

# In a cycle the runs leave in the order: Ring from Gouda (again) at 0:05, Ring from Gouda at 0:40, Ring from Alphen.
RING = "Ring: Gouda 40, Alphen 50 52, Gouda 63 65, Leiden 80"
HEADER = "train,station,kind,delay_s,cycle,call\n"


def delays(tmp_path, rows, network):
    (tmp_path / "delays.csv").write_text(HEADER + rows)
    return read_delays(tmp_path / "delays.csv", network)


def test_a_row_names_the_run_that_leaves_in_its_cycle_and_rows_add_up(tmp_path):
    network = railway(RING, period_s=3600)
    rows = (
        "Ring,Gouda,run,10\nRing,Gouda,RUN,5\nRing,Gouda,dwell,20,0,2\nRing,Alphen,departure,30,1\nRing,Gouda,run,9,5"
    )
    read = delays(tmp_path, rows, network)
    extras = read.extras(network, range(6))
    assert extras.run.tolist() == [0, 15, 0, 0, 0, 0]
    assert extras.dwell.tolist() == [20, 0, 0, 0, 0, 0]
    assert extras.departure.tolist() == [0, 0, 0, 0, 0, 30]
    assert np.array_equal(read.extras(network, range(1, 4)), np.array(extras)[:, 1:4])


@pytest.mark.filterwarnings("ignore:.*'Why' is not read")
def test_a_delay_file_may_come_from_a_spreadsheet_or_be_empty(tmp_path):
    network = railway(RING)
    clean = delays(tmp_path, "Ring,Alphen,run,90", network)
    (tmp_path / "saved.csv").write_text(
        "Monday\r\nTrain;Station;Kind;Delay s;Why\r\nRing;Alphen;Run;90,0;cow", "utf-16"
    )
    assert read_delays(tmp_path / "saved.csv", network) == clean
    assert delays(tmp_path, "", network).rows == ()


@pytest.mark.parametrize(
    ("column", "cell"), [("delay_s", "240"), ("delay_min", "4"), ("Delay (minutes)", "4.0"), ("delay_s", "0:04:00")]
)
def test_a_delay_may_be_in_minutes_and_is_a_late_departure_by_default(tmp_path, column, cell):
    (tmp_path / "late.csv").write_text(f"train,station,{column}\nRing,Alphen,{cell}")
    assert read_delays(tmp_path / "late.csv", railway(RING)).rows == (("Ring", "Alphen", "departure", 240, 0, 1),)


def test_a_late_arrival_is_refused_with_what_to_write(tmp_path):
    with pytest.raises(InputError, match="write run, with the station before"):
        delays(tmp_path, "Ring,Alphen,arrival,60", railway(RING))


def test_all_bad_rows_of_a_delay_file_are_reported(tmp_path):
    rows = ["Rnig,Gouda,run,1", "Ring,Goda,run,1", "Ring,Leiden,run,1", "Ring,Gouda,dwel,1", "Ring,Gouda,run,-1"]
    rows += ["Ring,Gouda,run,1,1", "Ring,Gouda,run,1,0,3", "Ring,Gouda,run,9999999"]
    causes = ["did you mean 'Ring'", "did you mean 'Gouda'", "ends at Leiden", "did you mean 'dwell'", "too small"]
    causes += ["has no period", "no call 3", "the limit is 604800"]
    with pytest.raises(InputError) as error:
        delays(tmp_path, "\n".join(rows), railway(RING))
    for row, (line, cause) in enumerate(zip(str(error.value).splitlines(), causes, strict=True), 2):
        assert f"delays.csv, row {row}: " in line
        assert cause in line


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "delays.csv").touch()
    with pytest.raises(InputError, match=r"no such file; did you mean 'delays\.csv'"):
        read_delays(tmp_path / "delay.csv", railway(RING))


PROBLEM = json.dumps(
    {
        "nodes": [
            {"lb": -5, "ub": 2147483647, "coeff": 1.5, "threshold": 0},
            {"lb": 0, "ub": 100, "coeff": 1, "threshold": 3.0},
            {"lb": 0, "ub": 50, "coeff": 0, "threshold": 2147483647},
        ],
        "edge_sets": [
            [{"src": 0, "tgt": 1, "weight": 20}, {"src": 1, "tgt": 0, "weight": 4}],
            [{"src": 1, "tgt": 2, "weight": 0}],
        ],
    }
)


def problem(tmp_path, content):
    (tmp_path / "problem.json").write_text(content)
    return read_problem(tmp_path / "problem.json")


def test_a_lone_edge_is_fixed_and_a_pair_is_a_decision(tmp_path):
    read = problem(tmp_path, PROBLEM)
    assert read.literal.tolist() == [-1, 0, 1]
    assert read.latest.tolist() == [UNBOUNDED, 100, 50]
    first, second = (read.propagate(np.array([side])) for side in (0, 1))
    assert (first.tolist(), read.cost(first)) == ([-5, 15, 15], 12)
    assert (second.tolist(), read.cost(second)) == ([4, 0, 0], 6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"tgt": 2', '"tgt": 3', r"problem.json: edge_sets\[1\]\[0\]: tgt is '3'; it must be from 0 to 2"),
        ('"coeff": 1.5', '"coeff": -1', r"nodes\[0\]: coeff is '-1'"),
        ('"coeff": 1.5', '"coeff": NaN', "coeff is 'nan'"),
        ('"lb": -5', '"lb": 0.5', "whole number"),
        ('"lb": -5', '"lb": "5"', "without quotes"),
        ('"lb": -5', '"lb": true', "write a number"),
        ('"threshold": 0', '"treshold": 0', "threshold is missing; is it 'treshold'"),
        ('[{"src": 1, "tgt": 2, "weight": 0}]', "[]", r"edge_sets\[1\] must be a list of one edge or two"),
        ("edge_sets", "edges", "no list called edge_sets"),
        ("]]}", "]\n", "row 2: not valid JSON"),
        ("-5", "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_problem_file_names_the_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        problem(tmp_path, PROBLEM.replace(old, new))


def test_too_large_a_problem_is_refused_before_it_is_parsed(tmp_path):
    with pytest.raises(InputError, match="2,000,001 edges, and the limit is 2,000,000"):
        problem(tmp_path, '"src"' * (problem_files.MAX_EDGES + 1))
    with pytest.raises(InputError, match="200,001 nodes, and the limit is 200,000"):
        problem(tmp_path, json.dumps({"nodes": [{"lb": 0}] * (problem_files.MAX_NODES + 1), "edge_sets": []}))
