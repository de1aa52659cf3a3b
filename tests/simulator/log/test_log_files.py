"""A log survives its file, and a damaged one gives a result or a clear error."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from simulations import Scripted

from railmpc.models import load_network
from railmpc.models.errors import InputError
from railmpc.models.railway.description import Call
from railmpc.models.railway.network import Network
from railmpc.mpc import FCFS
from railmpc.simulator import Weibull, load_log, network_of, prediction_at, replay, simulate, verify
from railmpc.simulator.log import netcdf
from railmpc.simulator.log.layout import ATTRIBUTES, COORDINATES, VARIABLES

STORED = Path(__file__).parents[2] / "data" / "log-format-1.nc"


@pytest.fixture(scope="module")
def log():
    return load_log(STORED)


def test_a_log_of_format_1_opens_verifies_and_repeats(log):
    assert log.format == 1 and verify(log) == [] and log.sizes["order"] and log.sizes["incident"] == 4
    assert log.train.dtype == object  # fixed widths would get cut when logs are joined
    again = replay(log, Scripted())
    assert again.cost == log.uncontrolled_cost and again.incident_text.equals(log.incident_text)


def test_a_log_of_format_2_opens_verifies_and_repeats():
    log = load_log(STORED.with_name("log-format-2.nc"))
    assert log.format == 2 and verify(log) == []
    assert log.cancelled.sum() and log.wrong_way.sum() and log.vehicle_from.count()
    assert replay(log, Scripted()).cost == log.uncontrolled_cost


def test_a_log_alone_repeats_its_run():
    first = simulate(load_network(), FCFS(step_s=300), Weibull(share=0.3), hours=1.3, start_s=500, seed=9)
    again = replay(first, FCFS(**json.loads(first.controller_settings)))
    assert again.drop_vars("seconds").equals(first.drop_vars("seconds")) and first.sizes["order"]


def test_a_round_trip_changes_nothing_and_plain_xarray_reads_it(tmp_path):
    odd = "<b>&[red]$x$ é 駅"
    network = Network(odd, (Call("007", odd, None, 60, "NA"), Call("007", "NA", 600, None)))
    log = simulate(network, Scripted(), out=tmp_path / "log.nc")
    assert load_log(tmp_path / "log.nc").identical(log) and network_of(log).calls == network.calls
    with xr.open_dataset(tmp_path / "log.nc") as plain:
        assert plain.origin.item() == odd and plain.arrival.dtype == float and plain.arrival.units == "s"
        assert verify(plain) == []
    assert "simpy" in json.loads(log.versions) and json.loads(log.disturbances)[0]["scale_s"] == 300


def test_the_manual_names_every_variable_and_attribute():
    page = (Path(__file__).parents[3] / "docs/reference/log.md").read_text(encoding="utf-8")
    assert {*VARIABLES, *COORDINATES, *ATTRIBUTES} - {"cycle", "phase"} <= set(re.findall(r"`(\w+)`", page))


def test_a_time_spoilt_by_another_program_is_a_broken_rule_and_not_damage(tmp_path):
    (path := tmp_path / "log.nc").write_bytes(STORED.read_bytes())
    with h5py.File(path, "r+") as file:
        file["departure"][1, 0] = file["scheduled_departure"][1, 0] - 30
    assert verify(load_log(path))[0].rule == "rule 1"


def test_other_files_are_refused_with_the_reason(log, tmp_path):
    netcdf.write_dataset(xr.Dataset(attrs={"kind": "log", "format": 4}), tmp_path / "newer.nc")
    netcdf.write_dataset(xr.Dataset(attrs={"kind": "study", "format": 1}), tmp_path / "study.nc")
    (tmp_path / "text.nc").write_text("train,station\n")
    (tmp_path / "cut.nc").write_bytes(STORED.read_bytes()[:20_000])
    for name, cause in {
        "newer.nc": "has format 4, and this railmpc reads up to 3: upgrade",
        "study.nc": "is a study, not a log",
        "text.nc": "not a netCDF-4 file",
        "cut.nc": "damaged or cut short",
        "studi.nc": "no such file; did you mean 'study.nc'",
        "": "not a file",
    }.items():
        with pytest.raises(InputError, match=cause):
            load_log(tmp_path / name)


def test_any_changed_byte_is_noticed(tmp_path):
    data, rng = STORED.read_bytes(), np.random.default_rng(0)
    for place in rng.integers(len(data) - 50, size=200):
        damaged = bytearray(data)
        damaged[place] ^= 1 << int(rng.integers(8))
        (tmp_path / "log.nc").write_bytes(damaged)
        with pytest.raises(InputError, match=r"log\.nc"):
            load_log(tmp_path / "log.nc")


def test_a_file_without_its_checksum_cannot_hang_the_reader(tmp_path, monkeypatch):
    data = bytearray(STORED.read_bytes()[:-47])
    heap = data.index(b"GCOL") + 16  # HDF5 never gets past an entry of size 0 in its heap of strings
    data[heap : heap + 200] = bytes(200)
    (tmp_path / "log.nc").write_bytes(data)
    monkeypatch.setattr(netcdf, "_TRIAL_S", 1)
    with pytest.raises(InputError, match="damaged"):
        load_log(tmp_path / "log.nc")


def spoil(log, rng):
    log = log.copy(deep=True)
    odd = [np.nan, np.inf, -np.inf, -1, 0, 2**62, -(2**62), 1e300, 0.5, "", "x"][rng.integers(11)]
    name, how = str(rng.choice([*VARIABLES, *COORDINATES])), rng.integers(7)
    if how == 0:
        return log.drop_vars(name)
    if how == 1:
        return log.assign_attrs({str(rng.choice(list(ATTRIBUTES))): odd if rng.random() < 0.8 else np.arange(2)})
    if how == 2:
        dim = str(rng.choice(list(log.dims)))
        return log.isel({dim: rng.integers(log.sizes[dim] or 1, size=rng.integers(4) * bool(log.sizes[dim]))})
    if how == 3:
        text = log.network_text.values[place := rng.integers(log.sizes["network_file"])]
        cut = rng.integers(len(text))
        log.network_text.values[place] = text[:cut] + text[cut + rng.integers(1, 20) :]
        return log
    struck = rng.random(log[name].shape) < (0.2 if how < 6 else 1)
    values = log[name].values.astype(object if isinstance(odd, str) else log[name].dtype)
    return log.assign({name: (log[name].dims, np.where(struck, odd, values))})


@pytest.mark.filterwarnings("ignore")
def test_damaged_contents_give_a_result_or_a_clear_error(log):
    outcomes = set()
    for seed in range(100):
        damaged = spoil(log, np.random.default_rng(seed))
        try:
            outcomes.add(bool(verify(damaged)))
            prediction_at(damaged, 0)
        except InputError as error:
            outcomes.add("log" in str(error) and "refused")
    assert outcomes == {True, False, "refused"}
