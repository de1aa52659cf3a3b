"""Saving and loading a log, and checking that it has all its parts."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import network_from_texts
from railmpc.models.railway.incidents import INCIDENTS
from railmpc.models.railway.network import Network
from railmpc.simulator.log.layout import (
    ATTRIBUTES,
    COORDINATES,
    FORMAT,
    INSTRUCTION_VARIABLES,
    OPTION_VARIABLES,
    PASSENGER_ATTRIBUTES,
    PASSENGER_VARIABLES,
    REPORT_VARIABLES,
    SPLIT_DELAYS,
    VARIABLES,
    Variable,
)
from railmpc.simulator.log.netcdf import read_dataset, require_kind, write_dataset


def save_log(log: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a log as netCDF. An earlier file is replaced only once the new one is whole and on disk."""
    write_dataset(log, path)


def load_log(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a log into memory. A damaged file, or one in a newer format, is refused."""
    log = read_dataset(path)
    check_log(log, str(path))
    # An empty list of texts comes back as numbers.
    texts = (name for name, variable in _layout(log).items() if variable.dtype is str and not log[name].size)
    return log.assign({name: log[name].variable.astype(object) for name in texts})


def network_of(log: xr.Dataset) -> Network:
    """The network that a log was played on."""
    check_log(log, "the log")
    return _parse(tuple(zip(log["network_file"].values.tolist(), log["network_text"].values.tolist(), strict=True)))


@lru_cache(maxsize=1)  # each plot of a report asks for the same network
def _parse(texts: tuple[tuple[str, str], ...]) -> Network:
    try:
        return network_from_texts(dict(texts))
    except InputError as error:
        raise InputError(f"the network in the log is damaged: {error}") from None


def incident_rows(log: xr.Dataset) -> list[dict[str, Any]]:
    """Each incident's variables, by their names without `incident_`."""
    names = [name for name in _layout(log) if name.startswith("incident_")]
    rows = zip(*(log.variables[name].values.tolist() for name in names), strict=True)
    return [{name.removeprefix("incident_"): value for name, value in zip(names, row, strict=True)} for row in rows]


def check_log(log: xr.Dataset, name: str) -> None:
    """Refuse what is not a log, is too new, or lacks a part. Whether its times keep the rules is for `verify`."""
    if not isinstance(log, xr.Dataset):
        raise InputError(f"a log is what simulate or load_log gives, not {type(log).__name__}")
    require_kind(log, name, "log", FORMAT)
    for cause in _damage(log):
        raise InputError(f"{name} is damaged: {cause}; run the simulation again, or take another copy")


def _layout(log: xr.Dataset) -> dict[str, Variable]:
    options = {name: its for name, its in OPTION_VARIABLES.items() if name in log or log.attrs["format"] >= 2}
    options |= PASSENGER_VARIABLES if "passengers" in log.attrs else {}
    added = SPLIT_DELAYS | REPORT_VARIABLES | INSTRUCTION_VARIABLES
    lacking = {*added, "plan_later_cost"} - set(log.variables)  # as in the logs of earlier releases
    return {name: its for name, its in (COORDINATES | VARIABLES | options | added).items() if name not in lacking}


def _damage(log: xr.Dataset) -> Iterator[str]:
    """What is wrong with a log's form. Each check may rely on those before it, so take only the first."""
    for name, dtype in (ATTRIBUTES | (PASSENGER_ATTRIBUTES if "passenger_load" in log else {})).items():
        value = log.attrs.get(name)
        if not isinstance(value, {int: Integral, float: Real, str: str}[dtype]) or (dtype is int and value < 0):
            yield f"the attribute {name} is missing or impossible"
    for name, (dims, dtype, *_) in _layout(log).items():
        if name not in log.variables or log.variables[name].dims != dims:
            yield f"it has no variable {name} over {' and '.join(dims)}"
        values = log.variables[name].values
        if dtype is str and not all(isinstance(value, str) for value in values.ravel().tolist()):
            yield f"{name} does not hold text"
        if dtype is not str and values.size and values.dtype.kind not in ("iu" if dtype is int else "iuf"):
            yield f"{name} does not hold {'whole ' * (dtype is int)}numbers"
    cycles, runs = log["cycle"].values, log.sizes["run"]
    if not (len(cycles) and runs and (np.diff(cycles) == 1).all()):
        yield "its cycles or runs are missing"
    steps, serials = (0, log.sizes["step"]), (int(cycles[0]) * runs, (int(cycles[-1]) + 1) * runs)
    ranges = dict.fromkeys(("order_step", "prediction_step"), steps)
    ranges |= dict.fromkeys(("order_first", "order_second", "prediction_serial"), serials)
    ranges |= dict.fromkeys(("missed_feeder", "missed_run") if "passengers" in log.attrs else (), serials)
    for name, (low, high) in ranges.items():
        if ((log.variables[name].values < low) | (log.variables[name].values >= high)).any():
            yield f"{name} names a step or a run that it does not hold"
    if "hold" in log["order_kind"].values and "order_until" not in log:
        yield "it has holds without their times"
    if not set(log["incident_kind"].values.tolist()) <= INCIDENTS.keys():
        yield "it holds an unknown kind of incident"
