"""Saving and loading a study, and the finished runs of one that is under way."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import xarray as xr

from railmpc.models.errors import InputError
from railmpc.models.reduced.cache import cache_folder
from railmpc.simulator.log.netcdf import read_dataset, write_dataset
from railmpc.studies.comparison.measures import MEASURES

FORMAT = 3  # with passengers. Others are still written in format 2, or in format 1 if they have one network


def save_study(study: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a study as netCDF. An earlier file is replaced only once the new one is whole and on disk."""
    write_dataset(study, path)


def load_study(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a study into memory. A damaged file, or one in a newer format, is refused."""
    study = read_dataset(path, "study", FORMAT)
    for cause in _damage(study):
        raise InputError(f"{path} is not a whole study: {cause}; run it again, or take another copy")
    return study


def _damage(study: xr.Dataset) -> Iterator[str]:
    """What is wrong with a study's form. Each check may rely on those before it, so take only the first."""
    for name in ("controller", "seed"):
        if name not in study.indexes or not study.sizes[name] or not study.indexes[name].is_unique:
            yield f"its {name}s are missing, or one is there twice"
    for name in (*MEASURES, "cause"):
        if name in ("cancelled_runs", "instructions", "reversals") and name not in study:
            continue  # earlier releases did not count these
        if name not in study or not {"controller", "seed"} <= set(study[name].dims) == set(study["cost"].dims):
            yield f"it has no {name} for each controller and seed"
        if name != "cause" and study[name].dtype.kind not in "iuf":
            yield f"{name} does not hold numbers"
    for name in ("shared_cost", "changes", "conflicts", "remarks") if "network" in study.dims else ():
        if name not in study or "network" not in study[name].dims:
            yield f"it has no {name} for each network"
    for name, kind in (("network", str), ("start_s", Integral), ("end_s", Integral)):
        if not isinstance(study.attrs.get(name), kind):
            yield f"the attribute {name} is missing"


class FinishedRuns:
    """A folder with a file for each run that a study has finished: beside its output, or else in the user's cache.

    A file is named by its run's fingerprint, so one from other settings or other code is never taken for it.
    """

    def __init__(self, out: str | os.PathLike[str] | None) -> None:
        self._asked_for = out is not None
        self._folder = Path(f"{os.fspath(out)}.runs") if out is not None else cache_folder() / "studies"

    def load(self, keys: Iterable[str]) -> dict[str, xr.Dataset]:
        """Those of the runs that are saved and undamaged."""
        results = {}
        for key in keys:
            if os.path.isfile(self._folder / f"{key}.nc"):
                with suppress(InputError):
                    results[key] = read_dataset(self._folder / f"{key}.nc", "run", FORMAT)
        return results

    def add(self, key: str, result: xr.Dataset) -> None:
        """Save a run. A cache that cannot be written costs only the chance to go on after an interruption."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_dataset(result.assign_attrs(format=FORMAT, kind="run"), self._folder / f"{key}.nc")
        except (OSError, InputError) as error:
            if self._asked_for:
                raise InputError(f"cannot save a finished run in {self._folder}: {error}") from error

    def discard(self, keys: Iterable[str]) -> None:
        """Remove these runs, and the folder if no others are in it."""
        with suppress(OSError):
            for key in keys:
                (self._folder / f"{key}.nc").unlink(missing_ok=True)
            self._folder.rmdir()
