"""A station's full name is accepted wherever its code is."""

import pytest

from railmpc.models import InputError, load_network, read_delays
from railmpc.models.railway.names import as_code, station_code
from railmpc.studies import Objective, Platforms, plot_platforms, plot_time_distance, read_scenario
from railmpc.studies.plots.style import new_axes

FILES = {
    "timetable.csv": "train,station,arrival,departure\n"
    "X,As,,8:00\nX,Br,8:10,8:11\nX,Ca,8:20,\nY,Br,,8:15\nY,Ca,8:25,8:26\nY,N1,8:30,8:31\nY,N2,8:35,\n",
    "stations.csv": "station,name\nAs,Aston\nBr,Brook Street\nCa,As\nN1,Newton\nN2,Newton\nOld,Aston\n",
}


def folder_with(tmp_path, **tables):
    for file, text in (FILES | {f"{name}.csv": text for name, text in tables.items()}).items():
        (tmp_path / file).write_text(text)
    return tmp_path


@pytest.fixture
def network(tmp_path):
    return load_network(folder_with(tmp_path))


def test_a_code_goes_before_a_name_and_unused_stations_do_not_count(network):
    assert [station_code(network, name) for name in ("Br", "Brook Street", "As", "Aston")] == ["Br", "Br", "As", "As"]


def test_a_name_that_two_stations_share_is_refused(network):
    with pytest.raises(InputError, match="'Newton' is the name of the stations 'N1' and 'N2'; write the code"):
        station_code(network, "Newton")


def test_a_misspelt_name_gets_a_suggestion(network):
    assert as_code(network, "Brook Stret") == "Brook Stret"
    with pytest.raises(InputError, match="no station 'Brook Stret'; did you mean 'Brook Street'"):
        station_code(network, "Brook Stret")


def test_a_delay_file_takes_full_names(network, tmp_path):
    file = tmp_path / "late.csv"
    file.write_text("train,station,delay_s\nX,Brook Street,60\n")
    assert read_delays(file, network).rows[0].station == "Br"
    file.write_text("train,station,delay_s\nY,Newton,60\n")
    with pytest.raises(InputError, match="row 2: 'Newton' is the name of"):
        read_delays(file, network)


def test_the_tables_of_a_network_take_full_names(tmp_path):
    tables = {
        "tracks": "from,to,single\nAston,Brook Street,true\n",
        "connections": "station,from_train,to_train,min_s\nBrook Street,X,Y,60\n",
        "demand": "from,to,passengers,start,end\nAston,Brook Street,10,7:00,7:30\n",
    }
    network = load_network(folder_with(tmp_path, **tables))
    assert (network.tracks[0].origin, network.tracks[0].destination, network.connections[0].station) == (
        "As",
        "Br",
        "Br",
    )
    assert (network.demand[0].origin, network.demand[0].destination) == ("As", "Br")


def test_changes_take_full_names(network, tmp_path):
    (tmp_path / "riders.csv").write_text("train,station,passengers\nX,Brook Street,5\nX,Br,2\n")
    weighed = Objective(stations={"Brook Street": 3}, passengers=tmp_path / "riders.csv").apply(network)
    assert [call.weight for call in weighed.calls if call.weight] == [21]
    assert [row.station for row in Platforms("Brook Street", 2).apply(network).platforms] == ["Br", "Br"]


def test_scenarios_and_plots_take_full_names(network, tmp_path):
    (tmp_path / "day.toml").write_text(
        'network = "."\ncontroller = "timetable"\n'
        '[[disturbance]]\nshare = 1\nscale_s = 10000\ncutoff_s = 60\nstations = ["Brook Street"]\n'
        '[[incident]]\nkind = "closure"\nfrom = "Aston"\nto = "Brook Street"\nstart = "7:55"\nend = "8:05"\n'
    )
    log = read_scenario(tmp_path / "day.toml").play()
    assert (log.departure - log.scheduled_departure).values[0, 0] == 300
    assert "Brook Street" in plot_platforms(log, "Brook Street", ax=new_axes()).get_title("left")
    diagram = plot_time_distance(log, ["Aston", "Brook Street"], ax=new_axes())
    assert [label.get_text() for label in diagram.get_yticklabels()] == ["Aston (As)", "Brook Street (Br)"]
