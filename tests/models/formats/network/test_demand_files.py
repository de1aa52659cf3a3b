"""Format 3: demand, change times and stops in a network's files."""

from dataclasses import replace

import pytest

from railmpc.models import InputError, InputWarning
from railmpc.models.formats.network.columns import format_of, network_texts
from railmpc.models.formats.network.reading import network_from_texts
from railmpc.models.railway.description import Demand, Station, stops

TIMETABLE = "train,station,arrival,departure,{}\nT,A,,8:00,{}\nT,B,8:10,8:10,{}\nT,C,8:20,,{}\n"
PLAIN = TIMETABLE.format("line", *"LLL")
DEMAND = "from,to,passengers,start,end\nA,C,2.5,7:00,8:00\nA,B,10,,\n"


def read(timetable=PLAIN, settings="", **tables):
    texts = {"timetable.csv": timetable, "network.toml": settings}
    return network_from_texts(texts | {f"{name}.csv": text for name, text in tables.items()})


def test_all_of_format_3_survives_saving():
    network = read(
        TIMETABLE.format("stop,board", ",", "no,", ",no"),
        "change_s = 120\nstranded_s = 1800",
        demand=DEMAND,
        stations="station,change_s\nB,60",
    )
    again = network_from_texts(network_texts(network))
    assert again.demand == (Demand("A", "C", 2.5, 25200, 28800), Demand("A", "B", 10))
    assert (again.change_s, again.change_penalty_s, again.stranded_s) == (120, 300, 1800)
    assert again.stations == (Station("B", change_s=60),)
    assert (stops(again), [call.board for call in again.calls]) == ([True, False, True], [True, True, False])


@pytest.mark.parametrize(
    "use", [{"demand": (Demand("A", "B", 1),)}, {"change_penalty_s": 0}, {"stations": (Station("B", change_s=0),)}]
)
def test_only_a_network_that_uses_format_3_has_it(use):
    assert (format_of(read()), format_of(replace(read(), **use))) == (1, 3)


def test_junctions_and_marked_passing_points_are_no_stops_by_default():
    assert stops(read()) == [True, True, True]
    assert stops(read(stations="station,kind\nB,junction")) == [True, False, True]
    assert stops(read(TIMETABLE.format("weight", 0, 0, 0))) == [True, False, True]
    assert stops(read(TIMETABLE.format("weight,stop", "0,", "0,yes", "0,"))) == [True, True, True]


def test_a_folder_of_an_earlier_format_means_what_it_did():
    with pytest.warns(InputWarning) as caught:
        network = read(TIMETABLE.format("stop", "yes", "no", "yes"), "format = 2", demand=DEMAND)
    assert format_of(network) == 1
    assert sum("write format = 3 to use it" in str(warning.message) for warning in caught) == 2
    with pytest.warns(InputWarning, match="'stop' is not read"):
        assert format_of(read(TIMETABLE.format("stop", 1, 2, 3))) == 1
    assert read(PLAIN.replace("station", "stop"), "format = 3").runs.stations == ("A", "B", "C")
    with pytest.raises(InputError, match="change_s is a setting of format 3"):
        read(settings="format = 2\nchange_s = 60")


def test_a_span_that_runs_backwards_is_refused():
    with pytest.raises(InputError, match="row 2: it ends at 1:00, before it starts at 23:00"):
        read(demand="from,to,passengers,start,end\nA,C,2,23:00,1:00")


@pytest.mark.parametrize(
    "table",
    [
        "Origin;Destination;Passengers\nAlpha;B;2,5\nA;Gamma;10\nB;Z;1",
        ",B,Gamma,Z,C\nAlpha,2.5,10,,0\nB,-,,1,",
        "Journeys in an hour\n\nfrom \\ to;B;C;Z\nA;2,5;10;0\nB;;;1",
    ],
)
def test_demand_is_a_list_or_a_matrix_with_names_or_codes(table):
    network = read(demand=table, stations="station,name\nA,Alpha\nC,Gamma")
    assert network.demand == (Demand("A", "B", 2.5), Demand("A", "C", 10), Demand("B", "Z", 1))


def test_a_bad_cell_of_a_matrix_is_found_and_a_note_is_passed_over():
    with pytest.raises(InputError, match="row 4: column 3 'many' is not a number"):
        read(demand="Journeys\n,B,C\nA,1,2\nB,,many")
    with pytest.warns(InputWarning, match="it is not read"):
        assert read(demand="year,growth\n2030,1.2").demand == ()


@pytest.mark.filterwarnings("ignore:.*passing times that are estimated")
def test_nobody_boards_where_a_printed_timetable_says_that_the_train_passes():
    printed = "station,Local,Express\nA,8:00,8:30\nB,8:10,|\nC,8:20,8:45\n"
    assert stops(read(printed, demand=DEMAND)) == [True, True, True, True, False, True]
    assert format_of(read(printed)) == 1


@pytest.mark.parametrize("corner", ["", "from/to"])
def test_a_matrix_may_stand_under_a_title_and_beside_an_empty_column(corner):
    network = read(demand=f"Passengers a day,,,,\n,{corner},A,B,C\n,A,,1,2\n")
    assert network.demand == (Demand("A", "B", 1), Demand("A", "C", 2))


def test_a_matrix_in_the_wrong_case_is_read_so_that_its_unknown_stations_can_be_named():
    assert read(demand=",a,b,c\na,,,2\n").demand == (Demand("a", "c", 2),)
