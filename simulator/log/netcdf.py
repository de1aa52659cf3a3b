"""Writing and reading netCDF files, so that a full disk or a damaged file gives a message.

HDF5 can crash on a full disk, and loop for ever on a damaged file. So it only writes to memory, and only reads what
is known to be sound: by the checksum that ends our files, or else by a trial in another process. Other netCDF
readers pass over the checksum, and a program that edits the file drops it.
"""

from __future__ import annotations

import hashlib
import io
import os
import re
import subprocess
import sys
from numbers import Integral
from pathlib import Path

import numpy as np
import xarray as xr

from railmpc.models.diagnostics import suggest
from railmpc.models.errors import InputError
from railmpc.models.saving import replacing

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SEAL = b"railmpc-sha256:"
_DIGEST_BYTES = 32
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")  # as in a path that is not UTF-8, or an error that quotes one
_TRIAL_S = 20.0  # and a second for each megabyte
_TRIAL = """
import sys, h5py
with h5py.File(sys.argv[1], "r") as file:
    for item in (file, *file.values()):
        dict(item.attrs), isinstance(item, h5py.Dataset) and item[()]
"""


def write_dataset(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Save a Dataset. An earlier file is replaced only once the new one is whole and on disk."""
    dataset, memory = dataset.drop_encoding(), io.BytesIO()
    dataset.attrs = {name: _storable(value) for name, value in dataset.attrs.items()}
    texts = {name: array for name, array in dataset.variables.items() if array.dtype.kind in "OU"}
    for name, array in texts.items():
        if any(isinstance(text, str) and _UNSTORABLE.search(text) for text in set(array.values.flat)):
            dataset[name] = array.copy(data=np.vectorize(_storable, otypes=[object])(array.values))
    packed = {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "iuf" and variable.size > 2000:
            packed[name] = {"zlib": True, "complevel": 1, "shuffle": True}
    dataset.to_netcdf(memory, engine="h5netcdf", encoding=packed)
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(memory.getbuffer())
        file.write(_SEAL + hashlib.sha256(memory.getbuffer()).digest())


def _storable(value: object) -> object:
    return _UNSTORABLE.sub("\ufffd", value) if isinstance(value, str) else value


def read_dataset(path: str | os.PathLike[str], kind: str | None = None, newest_format: int = 1) -> xr.Dataset:
    """Load a whole file. With a `kind`, refuse one that is of another kind or in a newer format."""
    data = _read(Path(path))
    try:
        dataset = xr.load_dataset(io.BytesIO(data), engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except Exception as error:  # h5py and xarray raise nearly every type there is
        raise InputError(f"{path} is damaged, or is not netCDF ({type(error).__name__}); take another copy") from error
    if kind is not None:
        require_kind(dataset, str(path), kind, newest_format)
    # xarray gives fixed-width strings, which get cut when Datasets are joined.
    texts = {name: array.astype(object) for name, array in dataset.variables.items() if array.dtype.kind == "U"}
    return dataset.assign(texts).drop_encoding()


def require_kind(dataset: xr.Dataset, name: str, kind: str, newest_format: int) -> None:
    """Refuse a Dataset whose attributes `kind` and `format` are not ours, or are from a later release."""
    found, version = str(dataset.attrs.get("kind")), dataset.attrs.get("format")
    if isinstance(version, Integral) and int(version) > newest_format:
        raise InputError(f"{name} has format {version}, and this railmpc reads up to {newest_format}: upgrade railmpc")
    if found != kind:
        what = f"a {found}, not a {kind}" if found in ("log", "study") else f"not a railmpc {kind}"
        raise InputError(f"{name} is {what}: `railmpc run --out` writes a log, and `railmpc compare --out` a study")
    if not isinstance(version, Integral) or int(version) < 1:
        raise InputError(f"{name} is damaged: it has no format number; take another copy")


def _read(path: Path) -> bytes:
    try:
        if not path.exists():
            beside = (other.name for other in path.parent.glob("*.nc"))
            raise InputError(f"{path}: there is no such file{suggest(path.name, beside)}")
        if not path.is_file():
            raise InputError(f"{path} is not a file; name a netCDF file, such as log.nc")
        with path.open("rb") as file:
            if file.read(len(_SIGNATURE)) != _SIGNATURE:
                raise InputError(f"{path} is not a netCDF-4 file; name one that railmpc wrote with --out")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if data[:-_DIGEST_BYTES].endswith(_SEAL):
        sound = hashlib.sha256(memoryview(data)[: -_DIGEST_BYTES - len(_SEAL)]).digest() == data[-_DIGEST_BYTES:]
    else:
        sound = _passes_trial(path, _TRIAL_S + len(data) / 1e6)
    if not sound:
        raise InputError(f"{path} is damaged or cut short; take another copy, or make it again")
    return data


def _passes_trial(path: Path, limit_s: float) -> bool:
    command = [sys.executable, "-P", "-c", _TRIAL, str(path)]
    try:
        return subprocess.run(command, capture_output=True, timeout=limit_s, check=False).returncode == 0
    except subprocess.TimeoutExpired:
        return False
