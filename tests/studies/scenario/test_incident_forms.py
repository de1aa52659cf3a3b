"""Incidents and settings as people write them in a scenario file."""

import pytest
from railways import railway

from railmpc.models import InputError, InputWarning
from railmpc.simulator import Closure, SpeedRestriction
from railmpc.studies import read_scenario

# Two ways from B to D, and no one train from A to E.
NETWORK = railway("One: A 0, B 5 6, C 10 11, D 15\nTwo: B 20, X 25 26, D 30\nThree: E 40, D 45")
CLOSURE = '[[incident]]\nkind = "closure"\nfrom = "A"\nto = "B"\nstart = "8:00"\nend = "8:30"\n'


def incidents(tmp_path, text):
    (tmp_path / "day.toml").write_text(text, encoding="utf-8")
    return read_scenario(tmp_path / "day.toml", NETWORK).incidents


@pytest.mark.parametrize("length", ['end = "8:30"', "end = 08:30:00", "duration_min = 30", 'duration_s = "0:30:00"'])
def test_an_incident_has_an_end_or_a_duration(tmp_path, length):
    assert incidents(tmp_path, CLOSURE.replace('end = "8:30"', length)) == (
        Closure("A", "B", start_s=28800, duration_s=1800),
    )


@pytest.mark.parametrize(
    ("ends", "sections"),
    [
        ('from = "A"\nto = "D"', "AB BC CD"),
        ('from = "C"\nto = "A"', "CB BA"),
        ('from = "A"\nto = "E"\nvia = "X"', "AB BX XD DE"),
        ('from = "A"\nto = "E"\nvia = ["B", "X", "D"]', "AB BX XD DE"),
    ],
)
def test_an_incident_covers_each_section_of_its_way(tmp_path, ends, sections):
    text = CLOSURE.replace('from = "A"\nto = "B"', ends)
    assert " ".join(one.origin + one.destination for one in incidents(tmp_path, text)) == sections


def test_a_speed_restriction_says_that_each_section_gets_its_time(tmp_path):
    text = CLOSURE.replace("closure", "speed_restriction").replace('"B"', '"C"') + "extra_s = 60"
    with pytest.warns(InputWarning, match="adds extra_s to each of its 2 sections"):
        assert incidents(tmp_path, text)[1] == SpeedRestriction("B", "C", start_s=28800, duration_s=1800, extra_s=60)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"B"', '"E"', "several ways from A to E, by 'B–C–D' and 'B–X–D'; choose one with via"),
        ('"8:30"', '"0:30"', "not after start .* the next day's is 24:30"),
        ('"8:30"', '"8:30"\nduration_s = 60', "end is 1800 s after start, but duration_s is 60"),
        ('end = "8:30"', "", r"needs duration_s \(or end\)"),
        ('"8:00"', "8:00", 'row 5: .*put the time in quotes: start = "8:00"'),
        ("[[", 'network = "C:\\Users\\me"\n[[', "row 1: .*use / in paths"),
        ("[[", 'delays = "days\\today.csv"\n[[', "row 1: .*use / in a path"),
        ('"A"', "“A”", "use straight quotes"),
        ('"A"', "A", "put text in quotes"),
    ],
)
def test_the_message_says_what_to_write(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        incidents(tmp_path, CLOSURE.replace(old, new))
