"""Loading and saving a network folder."""

from __future__ import annotations

import filecmp
import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path

from railmpc.models.diagnostics import InputWarning, listed, suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.network.columns import FILES, network_texts
from railmpc.models.formats.network.lint.names import name_slips
from railmpc.models.formats.network.lint.routes import route_slips
from railmpc.models.formats.network.lint.values import value_slips
from railmpc.models.formats.network.reading import network_from_texts
from railmpc.models.formats.network.sources import Source, folder_sources, workbook_sources
from railmpc.models.formats.tables.texts import read_bytes, read_text
from railmpc.models.formats.tables.workbooks import SUFFIXES, Workbook
from railmpc.models.passengers.journeys import unserved_demand
from railmpc.models.railway.network import Network
from railmpc.models.saving import keep_permissions

__all__ = ["check_destination", "load_network", "network_from_texts", "network_texts", "save_network"]

FEED_STOPS_FILE = "feed-stops.csv"

_BUNDLED = Path(__file__).parents[2] / "networks"
_MOST_SLIPS = 10


def load_network(name_or_folder: str | os.PathLike[str] = "dutch-intercity") -> Network:
    """Read and check a network folder or workbook, or a bundled network, unless a folder has its name.

    What is passed over or assumed, and what looks like a slip, is issued as an `InputWarning`.
    """
    sources, path = sources_of(name_or_folder)
    folder = path if path.is_dir() else path.with_suffix("")
    places = {file: source.place for file, source in sources.items()}
    network = network_from_texts({file: source.text for file, source in sources.items()}, folder, places)
    if (path / FEED_STOPS_FILE).is_file():
        network = replace(network, feed_stops=read_text(path / FEED_STOPS_FILE))
    for check in (name_slips, route_slips, value_slips, unserved_demand):
        slips = list(check(network))
        for file, _, slip in (slip.partition(": ") for slip in slips[:_MOST_SLIPS]):
            warnings.warn(f"{places.get(file, folder / file)}: {slip}", InputWarning, stacklevel=2)
        if len(slips) > _MOST_SLIPS:
            warnings.warn(f"{path}: more warnings of that kind: {len(slips) - _MOST_SLIPS}", InputWarning, stacklevel=2)
    return network


def sources_of(name_or_folder: str | os.PathLike[str], needs_timetable: bool = True) -> tuple[dict[str, Source], Path]:
    """The texts of a network's files, and the folder or workbook that holds them."""
    path = Path(name_or_folder)
    try:
        if path.suffix.lower() in SUFFIXES and not path.is_dir():
            return workbook_sources(Workbook(read_bytes(path), str(path))), path
        folder = _folder(name_or_folder)
        shared = sources_of(_BUNDLED / "dutch-intercity")[0] if folder == _BUNDLED / "dutch-passengers" else {}
        names = sorted(entry.name for entry in folder.iterdir())
        return shared | folder_sources(folder, names, needs_timetable and not shared), folder
    except OSError as error:
        raise InputError(f"{name_or_folder} cannot be read: {error.strerror}") from None


def save_network(
    network: Network,
    folder: str | os.PathLike[str],
    overwrite: bool = False,
    notes: str = "",
    files: Mapping[str, str] | None = None,
) -> None:
    """Write a network folder, whole or not at all, with any `notes` in it as `import.txt`.

    `files` holds the texts of further files by name. With `overwrite`, it replaces the files of an earlier network
    there, and keeps all other files. If the new network comes from a feed, or has `notes` or `files`, it cannot hold
    what a user corrected in the earlier one. That one is then kept in a folder beside it, which a warning names.
    """
    check_destination(folder, overwrite)
    texts = network_texts(network)
    network_from_texts(texts, Path(folder))  # a network built in Python has not been checked yet
    if network.feed_stops:
        texts[FEED_STOPS_FILE] = network.feed_stops
    texts |= files or {}
    if notes:
        texts["import.txt"] = notes.rstrip("\n") + "\n"
    target = Path(folder).resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".railmpc-", dir=target.parent) as scratch:
            _write_folder(texts, Path(scratch, "new"), target)
            lost = _lost(target, Path(scratch, "new")) if texts.keys() - set(FILES) else []
            copies = (target.with_name(f"{target.name}.replaced-{number}") for number in count(1))
            old = next(path for path in copies if not os.path.lexists(path)) if lost else Path(scratch, "old")
            _swap(Path(scratch, "new"), target, old)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror or error}") from None
    if lost:
        kept = f"The earlier folder is kept as {old}"
        warnings.warn(f"{folder}: replaced or removed {listed(lost, len(lost))}. {kept}", InputWarning, stacklevel=2)


def check_destination(folder: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Refuse a folder that `save_network` would refuse, before any work is done for it."""
    target = Path(folder)
    try:
        if not target.exists():
            return
        if not target.is_dir():
            raise InputError(f"{folder} is a file; name a folder")
        if target.samefile(Path.cwd()):
            raise InputError(f"{folder} is the working folder, which cannot be replaced whole; name a folder in it")
        names = {path.name.lower() for path in target.iterdir()}
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None
    if names and not overwrite:
        raise InputError(f"{folder} already exists; name another folder, or add --overwrite (overwrite=True)")
    if names and "timetable.csv" not in names:
        raise InputError(f"{folder} holds other things than a network, so it is not overwritten; name another folder")


def _folder(name_or_folder: str | os.PathLike[str]) -> Path:
    folder = Path(name_or_folder)
    if folder.is_dir():
        return folder
    if folder.exists():
        remedy = "name the folder that holds timetable.csv, or make one from a feed with `railmpc import`"
        raise InputError(f"{folder} is a file, and a network is a folder or a workbook; {remedy}")
    bundled = sorted(path.name for path in _BUNDLED.iterdir() if path.is_dir())
    if str(name_or_folder) in bundled:
        return _BUNDLED / folder
    beside = [path.name for path in folder.parent.glob("*/")]
    remedy = suggest(folder.name, bundled + beside) or f"; name a folder, or {' or '.join(bundled)}"
    raise InputError(f"{folder}: there is no such folder or bundled network{remedy}")


def _write_folder(texts: dict[str, str], folder: Path, earlier: Path) -> None:
    if earlier.exists():
        # The user's own files, such as delay files and notes, stay.
        def replaced(parent: str, names: list[str]) -> list[str]:
            return [name for name in names if Path(parent) == earlier and name.lower() in {*FILES, *texts}]

        shutil.copytree(earlier, folder, symlinks=True, ignore=replaced)
    folder.mkdir(exist_ok=True)
    for file, text in texts.items():
        # Without a byte-order mark, Excel takes UTF-8 for the local code page and garbles the names.
        encoding = "utf-8-sig" if file.endswith(".csv") and not text.isascii() else "utf-8"
        with (folder / file).open("wb") as stream:
            stream.write(text.encode(encoding))
            stream.flush()
            os.fsync(stream.fileno())
        keep_permissions(earlier / file, folder / file)
    keep_permissions(earlier, folder)


def _lost(earlier: Path, new: Path) -> list[str]:
    """The files of the earlier folder that the new one lacks, or has with other contents."""
    files = {path.name for path in earlier.glob("*") if path.is_file()}
    return sorted(files.difference(filecmp.cmpfiles(earlier, new, files, shallow=False)[0]))


def _swap(new: Path, target: Path, old: Path) -> None:
    try:
        if target.exists():
            target.rename(old)
        new.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
