"""What a network folder may hold, but is more likely a slip that leaves a row or a file without effect."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from railmpc.models.faults import one_slip_apart, quoted
from railmpc.models.network import Network
from railmpc.models.network_tables import FILES

_MOST_COMPARED = 100  # unused rows; a list of a whole country's stations is no slip


def file_slips(names: Iterable[str]) -> Iterator[str]:
    """A sentence for each file that is passed over, but looks meant to be read."""
    lower = {name.lower(): name for name in names}
    for file in FILES:
        for name in lower if file not in lower else ():
            stem, _, suffix = name.partition(".")
            if one_slip_apart(stem, file.partition(".")[0]) and suffix.endswith(("csv", "tsv", "txt", "toml", "xlsx")):
                yield f"{lower[name]} is not read; did you mean to save it as {file}?"


def row_slips(network: Network) -> Iterator[str]:
    """A sentence for each row that no train uses, but would if one name were spelt a little differently."""
    called = dict.fromkeys(call.station for call in network.calls)
    listed = dict.fromkeys(row.station for row in network.stations)
    unlisted = [name for name in called if name not in listed]
    for name in [name for name in listed if name not in called][:_MOST_COMPARED]:
        if meant := _meant(name, unlisted):
            yield f"stations.csv: no train calls at {quoted(name)}; did you mean {quoted(meant)}?"
    for name in unlisted[:_MOST_COMPARED]:
        if meant := _meant(name, (other for other in listed if other in called)):
            yield f"timetable.csv: {quoted(name)} is not in stations.csv; did you mean {quoted(meant)}?"
    if network.tracks:
        yield from _track_slips(network, called.keys() | listed.keys())


def _track_slips(network: Network, stations: set[str]) -> Iterator[str]:
    used = {(frozenset((a.station, b.station)), a.track) for a, b in pairwise(network.calls) if a.train == b.train}
    described = {(frozenset((row.origin, row.destination)), row.track) for row in network.tracks}
    beside: dict[str, set[str]] = defaultdict(set)
    names: dict[frozenset[str], set[str]] = defaultdict(set)
    for ends, track in used - described:
        names[ends].add(track)
        for station in ends:
            beside[station] |= ends - {station}
    for row in network.tracks:
        ends = frozenset((row.origin, row.destination))
        if (ends, row.track) in used:
            continue
        unused = f"tracks.csv: no train uses {row.origin}–{row.destination}"
        if ends in names:
            tracks = " or ".join(quoted(name) if name else "no name" for name in sorted(names[ends]))
            written = f"track {quoted(row.track)}" if row.track else "no track name"
            yield f"{unused} with {written}; did you mean the track with {tracks}?"
        for name, other in ((row.origin, row.destination), (row.destination, row.origin)):
            if name not in stations and (meant := _meant(name, sorted(beside[other]))):
                yield f"{unused}, and there is no station {quoted(name)}; did you mean {quoted(meant)}?"


def _meant(name: str, others: Iterable[str]) -> str | None:
    """A name that is one slip away. Names that differ in a digit, like S1 and S2, are meant to differ."""
    for other in others:
        a, b = name.casefold(), other.casefold()
        if a == b or (max(len(a), len(b)) > 2 and one_slip_apart(a, b) and _digits(a) == _digits(b)):
            return other
    return None


def _digits(name: str) -> list[str]:
    return [letter for letter in name if letter.isdigit()]
