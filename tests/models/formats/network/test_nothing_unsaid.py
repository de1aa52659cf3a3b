"""What a network's files hold to no effect is named, and what is sound gets no warning."""

import os
import stat
import warnings

import pytest
from commands import railmpc

from railmpc.models import InputError, InputWarning, load_network, save_network
from railmpc.models.formats.network.folders import network_from_texts, network_texts
from railmpc.simulator import load_log

HEADER = "train,station,arrival,departure"
LOCAL = "\nLocal,Aston,,8:00\nLocal,Brook,8:10,8:11\nLocal,Carr,8:20,"
EXPRESS = "\nExpress,Aston,,8:01\nExpress,Carr,8:12,"
PLATFORMS = HEADER + ",platform,line\nLocal,Aston,,8:00,1a,L\nLocal,Brook,8:10,8:11,1\nLocal,Carr,8:20,,-"
ROOMS = "station,platform,group,change_cost_s\n"
TRACKS = "from,to,track,single,change_cost_s,wrong_way_cost_s\n"
TWO = "format = 2\n"


def folder(path, **files):
    path.mkdir(exist_ok=True)
    for name, content in {"timetable_csv": HEADER + LOCAL, **files}.items():
        (path / name.replace("_", ".")).write_text(content, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"timetable_csv": HEADER + LOCAL + EXPRESS}, "Aston–Carr is a track of its own for 'Express'.* by 'Brook'"),
        ({"timetable_csv": HEADER + LOCAL + "\nBack,Carr,,9:00\nBack,Aston,9:08,"}, "Carr–Aston is a track of its"),
        (
            {"timetable_csv": HEADER + EXPRESS + "\n1,Aston,,8:00\n1,Brook,8:08,\n2,Brook,,8:09\n2,Carr,8:17,"},
            "for 'Express'.* by 'Brook'",
        ),
        ({"timetable_csv": HEADER + LOCAL + "\nB,aston,,9:00\nB,Yew,9:10,"}, "'Aston' and 'aston' are different stat"),
        ({"timetable_csv": HEADER + LOCAL + LOCAL.replace("Local", "LOCAL")}, "'Local' and 'LOCAL' are different tr"),
        ({"timetable_csv": HEADER + ",notes,empty" + LOCAL + ",x"}, "the column 'notes' is not read; the columns are"),
        ({"timetable_csv": HEADER + ",Max weight" + LOCAL + ",2"}, "'Max weight' is not read; did you mean 'weight'"),
        ({"timetable_csv": HEADER + "," + LOCAL + ",2"}, "the column 'number 5' is not read"),
        ({"timetable_csv": HEADER + ",min_run_s" + LOCAL + ",500"}, "not read in the last row of: 'Local'"),
        ({"timetable_csv": PLATFORMS + ",M", "network_toml": TWO}, "name several: 'Local'"),
        ({"Network - tracks_csv": ""}, "Network - tracks.csv is not read; did you mean to save it as tracks.csv"),
        ({"stations (1)_csv": ""}, "did you mean to save it as stations.csv"),
        ({"platform_csv_txt": ""}, "did you mean to save it as platforms.csv"),
        ({"settings_toml": ""}, "did you mean to save it as network.toml"),
        ({"tracks_csv": "from,to,separation_s\nAston,Brook,90"}, "since single is not true for: 'Aston–Brook'"),
        ({"tracks_csv": TRACKS + "Aston,Brook,,yes,,60"}, "wrong_way_cost_s never applies on single track"),
        ({"tracks_csv": TRACKS + "Aston,Brook,,,60"}, "no other to change from on: 'Aston–Brook'"),
        ({"tracks_csv": TRACKS + "Aston,Carr,2,,60"}, "no train runs between the stations of: 'Aston–Carr 2'"),
        ({"platforms_csv": ROOMS + "Brok,1"}, "platforms.csv: there is no station 'Brok'; did you mean 'Brook'"),
        ({"timetable_csv": PLATFORMS, "platforms_csv": ROOMS + "Aston,1A"}, "'1a' and '1A' are different platforms"),
        ({"timetable_csv": PLATFORMS, "platforms_csv": ROOMS + "Brook,7\nBrook,7.0"}, "'7' and '7.0' are different"),
        ({"timetable_csv": PLATFORMS, "platforms_csv": ROOMS + "Brook,2,east,60"}, "in the group of: 'Brook 2'"),
        ({"timetable_csv": PLATFORMS}, "write format = 2 in network.toml to confirm that"),
        ({"stations_csv": "station,turn_s\nBrook,300"}, "turn_s never applies.*'Brook'"),
        ({"stations_csv": "station,turn_s\nBrook,300", "network_toml": "cancel_cost_s = 9"}, "no line is named"),
        (
            {"timetable_csv": HEADER + ",cancel_cost_s" + LOCAL.replace("8:00", "8:00,900")},
            "none can be for: 'Local from Aston to Carr'",
        ),
    ],
)
def test_a_warning_names_it(tmp_path, files, message):
    with pytest.warns(InputWarning, match=message) as caught:
        load_network(folder(tmp_path, **files))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "files",
    [
        {"timetable_csv": HEADER + LOCAL + EXPRESS, "tracks_csv": "from,to\nCarr,Aston"},
        {"timetable_csv": HEADER + "\nRing,A,,8:00\nRing,B,8:10,8:10\nRing,C,8:20,8:20\nRing,A,8:30,"},
        {"timetable_csv": HEADER + "\nT,ut,,8:00\nT,Ut,8:10,", "stations_csv": "station\nut\nUt"},
        {"late_csv": "", "scenario_toml": "", "import_txt": "", "~$tracks_xlsx": "", "tracks_png": ""},
        {
            "timetable_csv": PLATFORMS,
            "network_toml": TWO + "cancel_cost_s = 900",
            "platforms_csv": ROOMS + "Brook,1,east,60\nBrook,2,east,60",
            "tracks_csv": TRACKS + "Aston,Brook,,,,60\nAston,Brook,relief,yes,30\nBrook,Carr,relief,,30,60",
            "stations_csv": "station,turn_s\nBrook,300",
        },
    ],
)
def test_what_is_meant_gets_no_warning(tmp_path, files):
    with warnings.catch_warnings(action="error"):
        network = load_network(folder(tmp_path, **files))
        assert vars(network_from_texts(network_texts(network))) == vars(network)


def test_a_folder_of_format_1_means_what_it_did(tmp_path):
    files = {"timetable_csv": PLATFORMS, "platforms_csv": "no table", "stations_csv": "station,turn_s\nBrook,soon"}
    with pytest.warns(InputWarning) as caught:
        network = load_network(folder(tmp_path, network_toml="format = 1", **files))
    assert network_texts(network)["network.toml"].startswith("format = 1")
    assert sum("says format = 1; write format = 2" in str(warning.message) for warning in caught) == 3
    with pytest.raises(InputError, match="row 2: cancel_cost_s is a setting of format 2"):
        load_network(folder(tmp_path, network_toml="format = 1\ncancel_cost_s = 5"))


def test_a_column_like_one_of_format_2_is_refused_only_in_that_format(tmp_path):
    with pytest.warns(InputWarning, match="'platforms' is not read; did you mean 'platform'"):
        load_network(folder(tmp_path, timetable_csv=PLATFORMS.replace("platform", "platforms")))
    with pytest.raises(InputError, match="did you mean 'platform'"):
        load_network(folder(tmp_path, timetable_csv=PLATFORMS.replace("platform", "platforms"), network_toml=TWO))


@pytest.mark.parametrize(
    "files",
    [
        {"stations_csv": "station,turn_s\nBrook,60001"},
        {"tracks_csv": "from,to,track,headway_s,change_cost_s\nAston,Brook,2,60001,5"},
        {"timetable_csv": PLATFORMS, "network_toml": "period_s = 60\nplatform_clearing_s = 60001"},
    ],
)
def test_the_times_of_format_2_keep_the_limit_of_periods(tmp_path, files):
    with pytest.raises(InputError, match="60001 s lasts more than the limit of 1000 periods"):
        load_network(folder(tmp_path, **{"network_toml": "period_s = 60", **files}))


def test_check_shows_the_warnings_and_reads_single_track(tmp_path):
    result = railmpc("check", folder(tmp_path, timetable_csv=HEADER + LOCAL + EXPRESS))
    assert "No conflicts, but 1 warning" in result.out and "Aston–Carr" in result.err
    assert "Aston–Carr" in railmpc("check", tmp_path, "--json").objects[0]["warnings"][0]
    meeting = HEADER + LOCAL + "\nDown,Brook,,8:05\nDown,Aston,8:15,"
    folder(tmp_path, timetable_csv=meeting, tracks_csv="from,to,Single track\nAston,Brook,yes")
    assert railmpc("check", tmp_path, "--json").objects[0]["conflicts"] == 1


def test_a_folder_whose_name_is_not_text_gives_a_log(tmp_path):
    try:
        network = folder(tmp_path / os.fsdecode(b"Z\xfcrich"))
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only valid names")
    assert railmpc("run", network, "--controller", "timetable", "--out", tmp_path / "log.nc").status == 0
    assert "Z\ufffdrich" in load_log(tmp_path / "log.nc").attrs.values()


def test_replaced_files_keep_their_permissions(tmp_path):
    network, log = folder(tmp_path / "network"), tmp_path / "log.nc"
    log.touch()
    modes = {network: 0o750, network / "timetable.csv": 0o640, log: 0o600}
    for path, mode in modes.items():
        path.chmod(mode)
    save_network(load_network(network), network, overwrite=True)
    assert railmpc("run", network, "--controller", "timetable", "--out", log).status == 0
    assert {path: stat.S_IMODE(path.stat().st_mode) for path in modes} == modes
