"""Loading, checking and saving a network folder."""

import os
import warnings
from dataclasses import fields, replace
from pathlib import Path

import pytest
from railways import railway, random_network

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network, network_from_texts, network_texts, save_network
from railmpc.models.railway.description import Call, Connection, Headway, Station, Track
from railmpc.models.railway.network import Network

TIMETABLE = """train,station,arrival,departure
IC1,Utrecht,,8:00
IC1,Woerden,8:10,8:11
IC1,Gouda,8:20,
IC2,Gouda,,8:30
IC2,Woerden,8:40,8:40
IC2,Utrecht,8:50,
"""
CONNECTIONS = "station,from_train,to_train,min_s\n"
HEADWAYS = "from,to,first_train,second_train,call\n"


def folder(tmp_path, **files):
    for name, content in {"timetable_csv": TIMETABLE, **files}.items():
        (tmp_path / name.replace("_", ".")).write_text(content, encoding="utf-8")
    return tmp_path


def contents(network):
    return [getattr(network, field.name) for field in fields(Network)]


def test_the_timetable_alone_is_a_network(tmp_path):
    network = load_network(folder(tmp_path))
    assert (network.name, network.period_s, network.headway_s) == (tmp_path.name, None, 180)
    assert network.calls[:2] == (Call("IC1", "Utrecht", None, 28800), Call("IC1", "Woerden", 29400, 29460))
    assert network.runs.min_run_s.tolist() == [570, 513, 570, 570]


def test_every_column_reaches_its_field(tmp_path):
    network = load_network(
        folder(
            tmp_path,
            network_toml='Name = "Test"\nperiod_s = 3600\nheadway_s = 90\nseparation_s = 30\nclearing_s = 20\n'
            "run_supplement = 0.1\nmin_dwell_s = 15\nearly_arrival = true\n",
            timetable_csv="weight,min_dwell_s,min_run_s,track,line,departure,arrival,station,train\n"
            "2,,50,fast,L,0:01,,A,T\n3,4,51,,L,0:03,0:02,B,T\n,,,,,0:05,0:04,A,T\n,,,,,,0:06,B,T\n",
            tracks_csv="separation_s,headway_s,single,track,to,from\n7,8,yes,fast,A,B\n",
            headways_csv="call,separation_s,arrival_s,departure_s,second_train,first_train,to,from\n2,3,4,5,T,T,B,A\n",
            stations_csv="kind,lon,lat,name,station\nHalt,5.1,52.089,Alpha,A\n",
            connections_csv="to_call,from_call,break_cost_s,min_s,kind,to_train,from_train,station\n1,2,9,6,,T,T,A\n",
        )
    )
    assert contents(network)[6:13] == [3600, 90, 30, 20, 0.1, 15, True]
    assert network.calls[:2] == (
        Call("T", "A", None, 60, "L", "fast", 50, None, 2),
        Call("T", "B", 120, 180, "L", "", 51, 4, 3),
    )
    assert network.tracks == (Track("B", "A", "fast", single=True, headway_s=8, separation_s=7),)
    assert network.headways == (Headway("A", "B", "T", "T", departure_s=5, arrival_s=4, separation_s=3, call=2),)
    assert network.stations == (Station("A", "Alpha", lat=52.089, lon=5.1, kind="halt"),)
    assert network.connections == (Connection("A", "T", "T", min_s=6, break_cost_s=9, from_call=2, to_call=1),)


def test_times_repeated_at_the_ends_and_rows_sorted_by_time_change_nothing(tmp_path):
    clean = load_network(folder(tmp_path))
    rows = TIMETABLE.replace(",,8:00", ",8:00,8:00").replace("8:50,", "8:50,8:50").splitlines()
    mixed = load_network(folder(tmp_path, timetable_csv="\n".join(rows[i] for i in (0, 1, 4, 2, 5, 3, 6))))
    assert set(mixed.calls) == set(clean.calls)
    assert mixed.runs.arrival.tolist() == clean.runs.arrival.tolist()


def test_the_bundled_network_has_its_stated_size():
    runs = load_network("dutch-intercity").runs
    assert (len(runs), len(runs.stations), runs.period_s) == (360, 41, 3600)


def spoilt(old, new):
    return {"timetable_csv": TIMETABLE.replace(old, new)}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (spoilt("8:20", "8:05"), "timetable.csv, row 4: IC1 reaches Gouda at 8:05, before it leaves Woerden at 8:11"),
        (spoilt("8:11", "8:09"), "row 3: IC1 leaves Woerden at 8:09, before it arrives at 8:10"),
        (spoilt("8:40,8:40", "23:58,0:01"), "past midnight, so write 24:01"),
        ({**spoilt("8:50", "0:02"), "network_toml": "period_s = 3600"}, "past the period, so write 9:02"),
        (spoilt("8:40,8:40", ","), "row 6: IC2 has no time at Woerden"),
        (spoilt("IC2", "IC1"), "row 4: IC1 has no departure from Gouda"),
        (spoilt("IC2,Utrecht", "IC22,Utrecht"), "row 7: this is the only row of train 'IC22'; did you mean 'IC2'"),
        (spoilt("IC1,Gouda", "IC1,Woerden"), "row 4: IC1 calls at Woerden twice in a row"),
        (spoilt("8:50", "1000:00"), "past the limit of 1000 hours"),
        ({"timetable_csv": "train,station,arrival,departure\n"}, "it has no trains"),
        (
            {"network_toml": "\nheadway = 120"},
            "network.toml, row 2: unknown setting 'headway'; did you mean 'headway_s'",
        ),
        ({"network_toml": "headway_s = 0\nperiod_s = true"}, "row 1: headway_s '0' is too small.*\n.*row 2: period_s"),
        ({"network_toml": "run_supplement = 0,05"}, "row 1: 'run_supplement = 0,05' is not valid TOML"),
        ({"network_toml": "format = 4\nsignals = true"}, r"^[^\n]*format 4 is newer than this release reads[^\n]*$"),
        ({"network_toml": "period_s = 1\nheadway_s = 2000"}, "more than the limit of 1000 periods"),
        ({"tracks_csv": "from,to\nGouda,Woerden\nWoerden,Gouda"}, "tracks.csv, row 3: row 2 already has this track"),
        ({"tracks_csv": "from,to,headway_s\nGouda,Woerden,0"}, "the least is 1"),
        ({"stations_csv": "station,kind\nGouda,juntion"}, "did you mean 'junction'"),
        ({"connections_csv": CONNECTIONS + "Gouda,IC1,IC22,60"}, "row 2: .* no train 'IC22'; did you mean 'IC2'"),
        ({"connections_csv": CONNECTIONS + "Guoda,IC1,IC2,60"}, "IC1 does not call at 'Guoda'; did you mean 'Gouda'"),
        ({"connections_csv": CONNECTIONS + "Gouda,IC2,IC1,60"}, "IC2 starts at Gouda, so it has no arrival there"),
        ({"connections_csv": CONNECTIONS + "Gouda,IC1,IC1,60"}, "IC1 ends at Gouda, so it has no departure there"),
        ({"connections_csv": CONNECTIONS + "Gouda,IC1,IC2,60\nGouda,IC1,IC2,90"}, "row 3: row 2 already has"),
        ({"headways_csv": HEADWAYS + "Utrecht,Gouda,IC1,IC2,"}, "IC1 runs from Utrecht to Woerden, not to 'Gouda'"),
        ({"headways_csv": HEADWAYS + "Utrecht,Woerden,IC1,IC2,2"}, "IC1 has no call 2 at Utrecht"),
        (
            {**spoilt("8:20", "x"), "stations_csv": "station,lat\nGouda,91"},
            "timetable.csv, row 4.*\n.*stations.csv, row 2",
        ),
    ],
)
def test_bad_input_names_file_row_and_cause(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        load_network(folder(tmp_path, **files))


def test_what_is_no_network_says_what_to_do(tmp_path):
    with pytest.raises(InputError, match="did you mean 'dutch-intercity'"):
        load_network("dutch-intercty")
    (tmp_path / "timetable.txt").touch()
    with pytest.raises(InputError, match=r"timetable\.csv is missing; should it be made from 'timetable\.txt'"):
        load_network(tmp_path)
    with pytest.raises(InputError, match="is a file, and a network is a folder"):
        load_network(tmp_path / "timetable.txt")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"tracks_csv": "from,to,single\nWoerden,Utrect,true"}, "no station 'Utrect'; did you mean 'Utrecht'"),
        ({"tracks_csv": "from,to,track\nWoerden,Utrecht,1"}, "with track '1'; did you mean the track with no name"),
        ({"stations_csv": "station,kind\nwoerden,halt"}, "no train calls at 'woerden'; did you mean 'Woerden'"),
        (spoilt("IC2,Utrecht", "IC2,Utrect"), "only IC. calls at 'Utrec.?t'; did you mean 'Utrec.?t'"),
        ({"connection_csv": CONNECTIONS}, "connection.csv is not read; did you mean to save it as connections.csv"),
    ],
)
def test_a_likely_slip_gets_a_warning_with_a_suggestion(tmp_path, files, message):
    with pytest.warns(InputWarning, match=message):
        load_network(folder(tmp_path, **files))


def test_unused_tracks_and_stations_and_other_files_are_allowed(tmp_path):
    files = {"tracks_csv": "from,to\nGouda,Alphen\nS1,S2", "stations_csv": "station\nLeiden", "delays_csv": "x"}
    with warnings.catch_warnings(action="error"):
        assert len(load_network(folder(tmp_path, **files)).tracks) == 2
        assert load_network("dutch-intercity").tracks


@pytest.mark.parametrize("seed", range(10))
def test_saving_and_loading_gives_the_same_network(tmp_path, seed):
    network = random_network(seed)
    save_network(network, tmp_path / "network")
    assert contents(load_network(tmp_path / "network")) == contents(network)
    assert contents(network_from_texts(network_texts(network))) == contents(network)


def test_names_stay_as_typed_and_never_become_formulas(tmp_path):
    names = ["=1+1", "'=A1", "@home", "-5", "'s-Hertogenbosch", '<b>&[red]$x$, "a";', "007", "NA", "Zürich ✈", "#1"]
    calls = tuple(Call("+T", name, 60 * i or None, 60 * i if i < 9 else None) for i, name in enumerate(names))
    save_network(Network('=a "b" \\', calls), tmp_path / "network")
    loaded = load_network(tmp_path / "network")
    assert (loaded.name, loaded.calls) == ('=a "b" \\', calls)
    written = (tmp_path / "network/timetable.csv").read_text(encoding="utf-8")
    assert written.startswith("\ufeff")
    assert not [cell for line in written.splitlines() for cell in line.split(",") if cell.startswith(tuple("=+-@"))]


def test_an_earlier_folder_is_replaced_only_when_asked_and_keeps_other_files(tmp_path):
    target, second = tmp_path / "network", railway("B: X 0, Y 5")
    save_network(railway("A: X 0, Y 5", tracks=(Track("X", "Y"),)), target)
    (target / "delays.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        save_network(second, target)
    with pytest.warns(UserWarning, match="replaced or removed 'timetable.csv' and 'tracks.csv'"):
        save_network(second, target, overwrite=True, notes="assumed")
    assert sorted(os.listdir(target)) == ["delays.csv", "import.txt", "network.toml", "timetable.csv"]
    assert load_network(target).calls == second.calls
    with pytest.raises(InputError, match="holds other things than a network"):
        save_network(second, tmp_path, overwrite=True)


@pytest.mark.parametrize("fault", ["full disk", "last rename", "bad network"])
def test_a_failed_save_leaves_the_earlier_folder_and_no_litter(tmp_path, monkeypatch, fault):
    first, second = railway("A: X 0, Y 5"), railway("B: X 0, Y 5")
    save_network(first, tmp_path / "network")
    rename = Path.rename

    def refuse(*_):
        raise OSError(28, "No space left on device")

    if fault == "full disk":
        monkeypatch.setattr(os, "fsync", refuse)
    elif fault == "last rename":
        monkeypatch.setattr(Path, "rename", lambda path, to: refuse() if path.name == "new" else rename(path, to))
    else:
        second = replace(second, connections=(Connection("Y", "B", "C", 60),))
    with pytest.raises(InputError, match=r"No space left|no train 'C'"):
        save_network(second, tmp_path / "network", overwrite=True)
    assert os.listdir(tmp_path) == ["network"]
    assert load_network(tmp_path / "network").calls == first.calls
