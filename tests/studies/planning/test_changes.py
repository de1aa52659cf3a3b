"""Each change against the timetable that one would write by hand."""

from dataclasses import replace

import pytest
from railways import railway

from railmpc.models import InputError, find_conflicts, load_network
from railmpc.models.railway.description import Connection, Platform, Track
from railmpc.studies import Copy, DoubleTrack, Platforms, Remove, Shift, Supplement
from railmpc.studies.planning.conflicts import created_conflicts

TEXT = "One@L: A 0, B 10 11, C 31\nTwo@L: A 5, B 15 16, C 36\nBack@M: C 45, A 70"
LINE = railway(TEXT, connections=(Connection("C", "One", "Back", 300, "turn"),))


def times(network, train):
    calls = (call for call in network.calls if call.train == train)
    return [time / 60 for call in calls for time in (call.arrival, call.departure) if time is not None]


def test_a_shift_moves_a_train_or_a_line_and_nothing_else():
    moved = Shift("Two", by_s=-120).apply(LINE)
    assert [times(moved, train) for train in ("One", "Two")] == [[0, 10, 11, 31], [3, 13, 14, 34]]
    moved = Shift(line="L", by_s=60).apply(LINE)
    assert [times(moved, train)[0] for train in ("One", "Two", "Back")] == [1, 6, 45]
    assert times(Shift("One", by_s=-60).apply(replace(LINE, period_s=3600)), "One") == [59, 69, 70, 90]


def test_a_copy_has_no_turn_and_a_removed_train_takes_its_own_along():
    more = Copy("One", by_s=1200).apply(LINE)
    assert (times(more, "One copy"), len(more.connections)) == ([20, 30, 31, 51], 1)
    fewer = Remove("One").apply(LINE)
    assert (fewer.runs.trains, fewer.connections) == (("Two", "Back"), ())


def test_a_copy_waits_on_a_platform_that_is_free():
    network = railway("Slow: A 0, B/1 10 11, C 31\nFast: A 28, B/1 35 36, C 44", platforms=(Platform("B", "2"),))
    more = Copy("Slow", by_s=1200, waits={"B": 480}).apply(network)
    assert times(more, "Slow copy") == [20, 30, 39, 59]
    assert (more.calls[-2].platform, find_conflicts(more)) == ("2", [])
    with pytest.raises(InputError, match="cannot wait there"):
        Copy("Slow", by_s=0, waits={"A": 60}).apply(network)


def test_a_change_takes_one_direction_of_a_line_with_its_short_trains():
    network = railway("Up@L: A 0, B 10, C 20\nShort@L: A 30, B 40\nDown@L: C 0, B 10, A 20\nOther@M: A 50, B 60, C 70")
    moved = Shift(line="L", towards="C", by_s=60).apply(network)
    assert [times(moved, train)[0] for train in ("Up", "Short", "Down", "Other")] == [1, 31, 0, 50]
    with pytest.raises(InputError, match="its trains end at 'C'"):
        Remove(line="M", towards="B").apply(network)


def test_a_supplement_can_keep_to_whole_minutes():
    # The runs take 10 and 20 min, so their exact shares of 2 min would be 40 s and 80 s.
    assert times(Supplement("One", supplement_s=120, grid_s=60).apply(LINE), "One") == [0, 11, 12, 33]
    with pytest.raises(InputError, match="multiple of grid_s"):
        Supplement("One", supplement_s=90, grid_s=60)


def test_a_supplement_keeps_the_minimum_running_times():
    network = replace(LINE, run_supplement=0.1)
    spread, local = (Supplement("One", supplement_s=180, station=where).apply(network) for where in (None, "B"))
    assert (times(spread, "One"), times(local, "One")) == ([0, 11, 12, 34], [0, 10, 11, 34])
    for changed in (spread, local):
        assert changed.runs.min_run_s[changed.runs.train == 0].tolist() == [540, 1080]


def test_double_track_ends_the_conflict_of_opposing_trains():
    single = tuple(Track(*ends, single=True) for ends in ("AB", "BC", "CD"))
    network = railway("Up: A 0, B 10, C 20, D 30\nDown: D 0, C 10, B 20, A 30", tracks=single)
    double = DoubleTrack("C", "A").apply(network)
    assert [track.single for track in double.tracks] == [False, False, True]
    assert (len(find_conflicts(network)), find_conflicts(double)) == (1, [])


def test_a_station_gets_as_many_platforms_as_asked():
    unlimited = railway("One: A 0, B 10 20, C 30\nTwo: A 5, B 15 16, C 26\nThree: A 30, B 40 41, C 51")
    two = Platforms("B", 2).apply(unlimited)
    assert [call.platform for call in two.calls if call.station == "B"] == ["1", "2", "1"]
    assert find_conflicts(two) == []
    assert [one.kind for one in find_conflicts(Platforms("B", 1).apply(two))] == ["platform"]
    three = Platforms("B", 3).apply(two)
    assert three.calls == two.calls
    assert three.platforms[-1] == Platform("B", "3", "", two.platforms[0].change_cost_s)


def test_only_new_or_worse_conflicts_are_a_variants_own():
    tight = Shift("Two", by_s=-180).apply(LINE)
    assert created_conflicts(tight, LINE)[0] == "0:02: Two follows One too closely on A–B; 60 s missing (rule 3)"
    assert created_conflicts(Shift("Back", by_s=60).apply(tight), tight) == []
    assert len(created_conflicts(Shift("Two", by_s=-30).apply(tight), tight)) == 2


def test_a_turn_that_slips_by_a_period_is_reported():
    network = replace(LINE, period_s=7200)
    (slipped,) = created_conflicts(Shift("Back", by_s=-600).apply(network), network)
    assert "goes to the next period's train: 124 min in place of 14 min" in slipped


def test_the_bundled_networks_come_back_from_a_shift_and_its_reverse():
    for name in ("dutch-intercity", "valley-line"):
        network = load_network(name)
        train = network.runs.trains[1]
        assert Shift(train, by_s=-200).apply(Shift(train, by_s=200).apply(network)).calls == network.calls


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Shift("one", by_s=60), "shift one: .*did you mean 'One'"),
        (lambda: Shift(by_s=60), "either a train or a line"),
        (lambda: Shift(109, by_s=60), "in quotes"),
        (lambda: Shift("One", by_s=0.5), "whole seconds"),
        (lambda: Shift("One", by_s=-60), "1 min before 0:00"),
        (lambda: Copy("One", by_s=60, name="Two"), "a train 'Two' already"),
        (lambda: Supplement("One", supplement_s=60, station="C"), "does not leave from C"),
        (lambda: DoubleTrack("A", "B"), "no track from A to B is single"),
        (lambda: Platforms("B", 0), "from 1 to 100"),
    ],
)
def test_a_change_that_cannot_be_made_says_why(make, message):
    with pytest.raises(InputError, match=message):
        make().apply(LINE)
