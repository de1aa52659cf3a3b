"""The verifier on rules 8 to 10: it accepts the reference model's plans, and finds each spoilt one."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import raw_rules
from railways import railway, random_extras
from raw_rules import Reading
from real_railways import real_network
from reference_model import cost_of, optimum
from simulations import Scripted, extras_for, serial

from railmpc.models.formats.network.folders import network_texts
from railmpc.models.railway.description import Connection, Platform, Station, Track
from railmpc.simulator import Closure, simulate, verify

TEXTS = ("departure_platform", "arrival_platform", "track_used")


def log_of(network, best, extras=None, start_s=0, incidents=()):
    """The log of a day that goes as the reference model planned it, written without the simulator's help."""
    plain = replace(
        network,
        calls=tuple(replace(call, platform="", cancel_cost_s=None) for call in network.calls),
        tracks=tuple(replace(row, change_cost_s=None, wrong_way_cost_s=None) for row in network.tracks),
        stations=tuple(replace(row, turn_s=None) for row in network.stations),
        platforms=(),
        cancel_cost_s=None,
    )
    log = simulate(plain, Scripted(step_s=3600), extras, hours=1, start_s=start_s, incidents=incidents)
    texts = network_texts(network)
    log = log.drop_dims("network_file").assign_coords(network_file=list(texts))
    log = log.assign(network_text=("network_file", list(texts.values()))).assign_attrs(cost=best.cost)
    inside = log.scheduled_departure.notnull().values
    serials = np.flatnonzero(inside) + int(log.cycle[0]) * log.sizes["run"]
    columns = dict(zip(best.runs[0]._fields, zip(*best.runs, strict=True), strict=True))
    columns["vehicle_from"] = [serials[best.vehicles[i]] if i in best.vehicles else None for i in range(len(serials))]
    columns["option_cost"] = best.prices
    for name, values in columns.items():
        grid = np.full(inside.shape, "", object) if name in TEXTS else np.full(inside.shape, np.nan)
        grid[inside] = np.array(values, grid.dtype)
        log[name] = ("cycle", "run"), grid
    return log.assign({f"{end}_delay": log[end] - log[f"scheduled_{end}"] for end in ("departure", "arrival")})


def spoilt(log, network, changes):
    """Numbers are added to times, and other values are replaced."""
    log = log.copy(deep=True)
    for run, values in changes.items():
        for name, value in values.items():
            cell = 0, serial(network, *run.split())
            log[name][cell] = log[name][cell] + value if name in ("departure", "arrival") else value
    return [str(violation) for violation in verify(log)]


@pytest.mark.parametrize("seed", range(12))
def test_the_verifier_and_the_reference_model_agree_on_a_plan_and_on_its_neighbours(seed):
    network, start_s, rng = real_network(seed), 400 * (seed % 2), np.random.default_rng(seed)
    extras = random_extras(seed, len(Reading(network, start_s, start_s + 3600).runs), most_s=1200)
    best = optimum(network, start_s, start_s + 3600, extras)
    assert verify(log_of(network, best, extras, start_s)) == []
    made = [place for place, run in enumerate(best.runs) if not run.cancelled]
    for place in rng.permutation(made)[:3]:
        run, runs = best.runs[place], list(best.runs)
        changes = [
            {"departure": run.departure - 1},
            {"departure": run.departure + 90, "arrival": run.arrival + 90},
            {"wrong_way": not run.wrong_way},
            {"track_used": "" if run.track_used else "b"},
            {"arrival_platform": "2"},
        ]
        runs[place] = run._replace(**changes[rng.integers(len(changes))])
        found = verify(log_of(network, best._replace(runs=runs), extras, start_s))
        kept = cost_of(runs, network, start_s, start_s + 3600, extras, best.vehicles) is not None
        assert kept == all(violation.rule == "cost" for violation in found), (runs[place], found)


STATION = railway(
    """Slow: A 0, B/1 10 14, C/1 24
       Fast: A 5, B/1 15 17, C 27
       Back: C/1 30, B/1 40
       Late: A 20, B 30, C/2 40""",
    connections=(Connection("C", "Slow", "Back", 120, "turn"),),
    platforms=(
        Platform("B", "2", change_cost_s=30),
        Platform("B", "3", "goods", 0),
        Platform("C", "1", change_cost_s=0),
    ),
)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"Slow B": {"departure": 1}},
            "rule 8: Fast on A–B (due out 0:05) arrives at platform 1 1 s before it is clear",
        ),
        ({"Slow A": {"arrival_platform": "2"}}, "leaves from platform 1, but Slow on A–B (due out 0:00) arrives at"),
        ({"Back C": {"arrival_platform": "3"}}, "rule 8: Back on C–B (due out 0:30) arrives at platform 3, to which"),
        ({"Back C": {"arrival_platform": ""}}, "arrives at no platform, to which it may not move from platform 1"),
        ({"Late A": {"arrival_platform": "2"}}, "to which it may not move from no platform"),
        ({"Back C": {"arrival_platform": "2"}}, "cost: the options of Back on C–B (due out 0:30) cost 30 s, but"),
        ({"Back C": {"arrival_platform": "2", "option_cost": 30}}, "cost: the times cost 30 s, but the log says 0 s"),
        ({"Back C": {"departure": 900}, "Late B": {"arrival_platform": "1"}}, "360 s before it is clear of Back"),
    ],
)
def test_a_spoilt_stay_is_found(changes, words):
    log = log_of(STATION, optimum(STATION, 0, 3600))
    assert verify(log) == [] and log.cost == 0
    assert any(words in found for found in spoilt(log, STATION, changes)), spoilt(log, STATION, changes)


LINE = railway(
    """Up: A 0, H 5 5, B 10
       Down: B 5, H 10 10, A 15
       Next: A 3, H 8 8, B 13""",
    stations=(Station("H", kind="halt"),),
    tracks=(Track("A", "H", wrong_way_cost_s=10), Track("H", "B", wrong_way_cost_s=10), Track("A", "H", "goods")),
)
WRONG = {"wrong_way": 1, "option_cost": 10}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Up A": WRONG}, "rule 9: Up on A–H (due out 0:00) changes track or side at halt H"),
        ({"Up A": WRONG, "Up H": WRONG}, "s short of its separation on one side of the track after"),
        ({"Up A": {"track_used": "goods"}}, "rule 9: Up on A–H (due out 0:00) takes track goods, which has no price"),
        ({"Up A": {"wrong_way": 2}}, "neither 0 nor 1"),
        ({"Up A": WRONG, "Up H": WRONG | {"departure": 660, "arrival": 660}}, "change order at halt H"),
    ],
)
def test_a_spoilt_way_is_found(changes, words):
    log = log_of(LINE, optimum(LINE, 0, 3600))
    assert verify(log) == [] and log.cost == 0
    assert any(words in found for found in spoilt(log, LINE, changes)), spoilt(log, LINE, changes)


def test_an_incident_binds_the_side_that_a_run_really_used():
    closed = Closure("A", "H", both_ways=False, start_s=0, duration_s=60)
    log = log_of(LINE, optimum(LINE, 0, 3600), incidents=closed)
    assert [found.rule for found in verify(log)] == ["incident"]
    assert not any("incident" in found for found in spoilt(log, LINE, {"Up A": WRONG}))
    log = log_of(LINE, optimum(LINE, 0, 3600), incidents=replace(closed, start_s=600))
    assert verify(log) == []
    assert any("in spite of: A to H closed" in found for found in spoilt(log, LINE, {"Down H": WRONG}))


SHUTTLE = railway(
    """Up@S: A 0, B/1 10 11, C/1 21 22, D 32
       Down@S: D 0, C/2 10 11, B/2 21 22, A 32
       Other@T: A 4, B/2 14""",
    stations=(Station("B", turn_s=300), Station("C", turn_s=300)),
    platforms=(Platform("B", "1", change_cost_s=0),),
    cancel_cost_s=900,
)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Down B": {"vehicle_from": np.nan}}, "rule 10: Down on B–A (due out 0:22) leaves without a vehicle"),
        ({"Up A": {"arrival": 421}}, "rule 10: Down on B–A (due out 0:22) leaves 1 s too soon for its turn from Up"),
        ({"Down B": {"vehicle_from": 2}}, "but that train did not end early at B"),
        ({"Down B": {"vehicle_from": 3}}, "takes the vehicle of a run that was not made"),
        ({"Other A": {"vehicle_from": 0}}, "takes another train's vehicle, but has its own"),
        ({"Down B": {"departure_platform": "2"}}, "leaves from platform 2, but Up on A–B (due out 0:00) arrives at"),
        ({"Other A": {"arrival_platform": "1"}}, "rule 8: Other on A–B (due out 0:04) arrives at platform 1 540 s"),
        ({"Up B": {"arrival_platform": "1"}}, "is cancelled, but has a time, a platform or a track"),
        ({"Up B": {"option_cost": 0}}, "cost: the options of Up on B–C (due out 0:11) cost 900 s"),
        ({"Up B": {"cancelled": 0}}, "never left"),
    ],
)
def test_a_spoilt_short_turn_is_found(changes, words):
    extras = extras_for(SHUTTLE, departure={"Up B": 120, "Down C": 120})
    log = log_of(SHUTTLE, optimum(SHUTTLE, 0, 3600, extras), extras)
    assert verify(log) == [] and log.cost == 2 * 900
    assert any(words in found for found in spoilt(log, SHUTTLE, changes)), spoilt(log, SHUTTLE, changes)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"cancel_cost_s": None}, "is cancelled, but has no price for that"),
        ({"stations": SHUTTLE.stations[:1]}, "no train can end early at C"),
        ({"stations": SHUTTLE.stations[:1]}, "no train can turn at C"),
        ({"calls": tuple(replace(call, line=call.train) for call in SHUTTLE.calls)}, "they are not of one line"),
    ],
)
def test_a_short_turn_needs_prices_a_place_to_turn_and_one_line(other, words):
    extras = extras_for(SHUTTLE, departure={"Up B": 120, "Down C": 120})
    log = log_of(replace(SHUTTLE, **other), optimum(SHUTTLE, 0, 3600, extras), extras)
    assert any(words in found.message for found in verify(log))


@pytest.mark.parametrize("name", ["all_orders", "raw_rules", "reference_model"])
def test_the_references_import_nothing_of_the_product_and_read_only_its_raw_tables(name):
    nodes = list(ast.walk(ast.parse(Path(raw_rules.__file__).with_stem(name).read_text(encoding="utf-8"))))
    imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert not [module for module in imported if module.split(".")[0] in ("railmpc", "railways", "simulations")]
    read = [ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)]
    assert not [text for text in read if text.endswith(("network.runs", ".rules"))]


def test_two_portions_share_their_stay_also_if_they_came_in_before_the_hours_played():
    turns = (Connection("B", "Whole", "Rear", 60, "turn"),)
    network = railway("Whole: A 0, B/1 10 12, C 20\nRear: B/1 12.5, D 20", connections=turns)
    log = simulate(network, Scripted(), None, start_s=300)
    assert log.cost == 0 and verify(log) == []
