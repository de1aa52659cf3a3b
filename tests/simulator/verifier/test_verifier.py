"""The verifier finds each broken rule, to the second, and shares nothing with what it checks."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from railways import railway, random_extras, random_network
from simulations import Scripted, extras_for, first_goes, serial

from railmpc.models.formats.network.folders import network_texts
from railmpc.models.railway.control import Orders
from railmpc.models.railway.description import Connection, Headway, Station, Track
from railmpc.models.railway.span import span
from railmpc.simulator import Closure, Hold, LongerHeadways, SpeedRestriction, simulate, verify
from railmpc.simulator.verifier import checks as verifier

NETWORK = railway(
    """Slow: A 0, B 10 12, C 22
       Fast: A 5, B 15 17, C 27
       Back: C 30, B 40
       Side: B 19, D 25
       Again: C 50, E 60""",
    tracks=(Track("B", "C", single=True),),
    stations=(Station("B", kind="junction"),),
    connections=(Connection("C", "Fast", "Again", 1200, "turn"), Connection("B", "Fast", "Side", 120, break_cost_s=50)),
    headways=(Headway("A", "B", "Slow", "Fast", departure_s=290),),
)


def quietly(network, disturbances=None, **settings):
    return simulate(network, Scripted(step_s=3600), disturbances, **settings)


def rules(log):
    return {violation.rule for violation in verify(log)} - {"cost"}


def on(log, network):
    """The same times on another network."""
    texts = network_texts(network)
    log = log.drop_dims("network_file").assign_coords(network_file=list(texts))
    return log.assign(network_text=("network_file", list(texts.values())))


@pytest.mark.parametrize(
    ("run", "moved", "rule", "words"),
    [
        ("Slow A", {"departure": -1}, "rule 1", "Slow on A–B (due out 0:00) leaves 1 s early"),
        ("Side B", {"departure": 1}, "rule 2", "1 s under its minimum running time"),
        ("Fast A", {"arrival": 61}, "rule 2", "1 s before its minimum dwell ends"),
        ("Slow A", {"departure": 11, "arrival": 11}, "rule 3", "1 s short of its headway at departure behind Slow"),
        ("Slow B", {"arrival": 121}, "rule 3", "1 s short of its headway at arrival behind Slow"),
        ("Fast B", {"arrival": 121}, "rule 4", "Back on C–B (due out 0:30) is 1 s short of its separation"),
        ("Fast B", {"departure": 61, "arrival": 61}, "rule 6", "1 s short of the junction's clearing time after Fast"),
        ("Fast B", {"arrival": 181}, "rule 7", "1 s too soon for its turn from Fast"),
        ("Side B", {"arrival": np.nan}, "window", "never arrived"),
        ("Side B", {"scheduled_arrival": 60}, "window", "other scheduled times"),
        ("Side B", {"extra_run": -60}, "window", "impossible"),
        ("Side B", {"arrival": 60}, "cost", "the times cost 60 s, but the log says 0 s"),
        ("Side B", {"arrival_delay": 60}, "cost", "not as the log says"),
    ],
)
def test_a_spoilt_time_is_found_and_its_rule_named(run, moved, rule, words):
    log = quietly(NETWORK)
    assert verify(log) == []
    for name, seconds in moved.items():
        log[name][0, serial(NETWORK, *run.split())] += seconds
    assert any(str(found).startswith(rule) and words in found.message for found in verify(log)), verify(log)


def test_a_missed_transfer_must_have_a_price_and_be_paid_for():
    missed = Orders([], frozenset({(serial(NETWORK, "Fast", "A"), serial(NETWORK, "Side", "B"))}))
    missed = replace(missed, sequence=first_goes(NETWORK, "Slow A", "Fast A", "Slow B", "Side B").sequence)
    log = simulate(NETWORK, Scripted({0: missed}), extras_for(NETWORK, run={"Fast A": 5}), strict=True)
    assert verify(log) == [] and log.break_cost.sum() == 50
    assert [found.rule for found in verify(log.assign_attrs(cost=log.cost - 50))] == ["cost"]
    firm = tuple(replace(row, break_cost_s=None) for row in NETWORK.connections)
    assert rules(on(log, replace(NETWORK, connections=firm))) == {"rule 7"}


@pytest.mark.parametrize(
    ("text", "ahead", "start_s"),
    [
        ("One: A 0, B 10 12, C 22 \n Two: A 5, B 15 17, C 27", ["One A", "Two A", "Two B"], 0),
        ("One: A 0, B 10 12, C 22 \n Two: A 5, B 15 17, C 27", ["Two B"], 360),
        ("One: A 0, B 10 12, C 22 \n Two: C 25, B 35 37, A 47", ["One A", "Two C"], 0),
        ("One: A 0, B 10 12, C 22 \n Two: C 25, B 35 37, A 47", ["Two C"], 60),
        ("One: A 0, B 10 12, A 22 \n Two: A 25, B 35 37, A 47", ["One A", "Two A"], 0),
    ],
    ids=["overtaking", "both entered earlier", "crossing", "one entered earlier", "both turn back"],
)
def test_what_a_station_allows_breaks_rule_5_at_a_halt(text, ahead, start_s):
    network = railway(text, tracks=(Track("A", "B", single=True), Track("B", "C", single=True))[: 1 + ("C" in text)])
    log = simulate(network, Scripted({start_s: first_goes(network, *ahead)}), None, start_s=start_s, strict=True)
    assert verify(log) == []
    assert rules(on(log, replace(network, stations=(Station("B", kind="halt"),)))) == {"rule 5"}


@pytest.mark.parametrize("seed", range(6))
def test_no_event_could_be_a_second_sooner(seed):
    """So the verifier is as strict as the simulator, and the simulator holds no train for nothing."""
    network, rng = random_network(seed, trains=4), np.random.default_rng(seed)
    network = replace(network, connections=tuple(replace(row, break_cost_s=None) for row in network.connections))
    table, runs = network.runs, span(network, 200)
    ends = [(table.stations[table.origin[run]], table.stations[table.destination[run]]) for run in range(len(table))]
    when = [{"start_s": int(rng.integers(2000)), "duration_s": 900} for _ in range(4)]
    incidents = [
        Hold("T1", **when[0]),
        Closure(*ends[1], **when[1]),
        SpeedRestriction(*ends[2], extra_s=200, **when[2]),
        LongerHeadways(*ends[3], extra_s=300, **when[3]),
    ]
    log = quietly(network, random_extras(seed, len(runs)), start_s=200, incidents=incidents)
    assert verify(log) == []
    for times in (log.departure.values, log.arrival.values):
        for cell in map(tuple, np.argwhere(~np.isnan(times))):
            times[cell] -= 1
            assert verify(log)[0].rule != "cost"
            times[cell] += 1


def test_a_log_that_leaves_out_runs_or_holds_others_is_found():
    log = quietly(replace(NETWORK, period_s=3600), hours=2.5)
    assert verify(log) == []
    assert "5 of the runs due from 0:00 to 2:30 are not" in verify(log.isel(cycle=[0, 1]))[0].message
    assert rules(log.isel(run=slice(1, None))) == rules(log.assign_attrs(end_s=7200)) == {"window"}


def test_a_log_with_all_times_wrong_gives_a_bounded_list():
    log = quietly(replace(NETWORK, period_s=3600), hours=200)
    log["departure"] *= 0
    assert len(verify(log)) == 1000


def test_the_verifier_reads_neither_the_runs_nor_the_rules_of_a_network():
    """The import linter keeps it from their modules, but a network also offers both as attributes."""
    for file in Path(verifier.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.Attribute) and node.attr in ("runs", "rules") for node in nodes)
