"""Occupancy: cases on paper, and a compression that pushes each train second by second."""

from collections import defaultdict
from dataclasses import replace

import pytest
from commands import railmpc
from railways import railway, random_network
from raw_rules import Reading

from railmpc.models import InputError, capacity, save_network
from railmpc.models.railway.description import Headway, Station, Track

MIXED = "Slow: A 0, B 10 12, C 22\nFast: A 30, B 35, C 40"
HALT = (Station("B", kind="halt"),)


def minutes(network, **span):
    """The compressed time of each section and hour."""
    found = capacity(network, **span)
    return {(one.section, one.start_s // 60): round(one.occupancy * (one.end_s - one.start_s) / 60, 6) for one in found}


def test_a_fast_train_takes_the_difference_in_running_time_as_well():
    # Fast enters 10 - 5 + 3 min behind Slow, and Slow again 3 min behind Fast.
    assert minutes(railway(MIXED)) == {("A → B", 0): 11, ("B → C", 0): 11}


def test_a_section_goes_on_through_a_halt():
    # Over both tracks, Slow takes 22 min and Fast 10.
    assert minutes(railway(MIXED, stations=HALT)) == {("A → C", 0): 12 + 3 + 3}


def test_a_platform_at_a_halt_keeps_the_next_train_out():
    # The second may arrive 1 min after the first has left: 5 + 1 min apart, which is more than the headway.
    network = railway("One: A 0, B/1 10 15, C 25\nTwo: A 20, B/1 30 35, C 45", stations=HALT)
    assert minutes(network) == {("A → C", 0): 12}


def test_a_section_ends_where_trains_branch_off_and_holds_those_that_start_within():
    branching = railway(MIXED + "\nOff: A 45, B 50, D 55", stations=(Station("B", kind="junction"),))
    assert {section for section, _ in minutes(branching)} == {"A → B", "B → C", "B → D"}
    in_relays = railway("One: B 0, C 5, D 10\nTwo: A 20, B 25, C 30", stations=(*HALT, Station("C", kind="halt")))
    assert [(one.section, one.trains) for one in capacity(in_relays)] == [("A → D", 2)]


def test_opposing_trains_on_single_track_take_turns():
    tracks = (Track("A", "B", single=True), Track("B", "C", single=True))
    network = railway("Up: A 0, B 10 11, C 20\nDown: C 25, B 35, A 45", tracks=tracks, stations=HALT)
    assert minutes(network) == {("A ↔ C", 0): 20 + 1 + 20 + 1}


def test_a_pair_keeps_its_own_headway():
    network = railway("One: A 0, B 10\nTwo: A 20, B 30", headways=(Headway("A", "B", "One", "Two", 420, 420),))
    assert minutes(network) == {("A → B", 0): 7 + 3}


def test_trains_count_in_the_hour_or_the_period_in_which_they_enter():
    network = railway("One: A 50, B 58 59, C 70\nTwo: A 59, B 67 68, C 79\nThree: A 65, B 73 74, C 85", stations=HALT)
    assert minutes(network) == {("A → C", 0): 6, ("A → C", 60): 3}
    assert minutes(network, start_s=3300, hours=0.5) == {("A → C", 55): 6}
    repeating = replace(network, period_s=1800)
    assert [(one.trains, one.occupancy) for one in capacity(repeating)] == [(3, 9 / 30)]
    assert minutes(repeating, hours=2) == {("A → C", 0): 18, ("A → C", 60): 18}
    with pytest.raises(InputError, match="no run of test departs"):
        capacity(network, start_s=7200)


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_agree_with_pushing_second_by_second(seed):
    network = replace(random_network(seed, trains=6), stations=(), headways=())
    reading, by_rails = Reading(network, 0, 3600), defaultdict(list)
    for run in reading.runs:
        by_rails[reading.ways(run)[0].rails].append(run)

    def fits(run, entry, earlier, entered):
        way, leaves, left = (
            reading.ways(run)[0],
            entry + run.arrival - run.departure,
            entered + earlier.arrival - earlier.departure,
        )
        if run.start.station != earlier.start.station:
            return entry >= left + way.separation_s
        return min(entry - entered, leaves - left) >= way.headway_s

    expected = []
    for runs in by_rails.values():
        placed, entry = [], 0
        for run in (*runs, runs[0]):
            while not all(fits(run, entry, *earlier) for earlier in placed):
                entry += 1
            placed.append((run, entry))
        expected.append((entry / 3600, len(runs)))
    assert sorted((one.occupancy, one.trains) for one in capacity(network, hours=1)) == sorted(expected)


def test_the_command_lists_the_busiest_first_and_draws_them(tmp_path):
    save_network(railway(MIXED + "\nShort: B 45, C 50\nLate: B 70, C 75"), tmp_path / "net")
    lines = railmpc("capacity", tmp_path / "net", "--json").objects
    assert [(line["from"], line["to"], line["track"], line["start"], line["trains"]) for line in lines] == [
        ("B", "C", "", 0, 3),
        ("A", "B", "", 0, 2),
        ("B", "C", "", 3600, 1),
    ]
    assert lines[0]["occupancy"] == 14 / 60
    said = railmpc("capacity", tmp_path / "net", "--plot", tmp_path / "c.svg").out
    assert "23%" in said and "not on block sections" in said
    assert "Occupancy of each section" in (tmp_path / "c.svg").read_text()
