"""Names that are spelt a little differently in two places, which leaves a row without effect or splits a station."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

from railmpc.models.diagnostics import listed, one_slip_apart, quoted
from railmpc.models.railway.description import Call
from railmpc.models.railway.network import Network

_LABEL = re.compile(r"\d|\b\w\b")
_MOST_COMPARED = 100  # unused rows; a list of a whole country's stations is no slip


def name_slips(network: Network) -> Iterator[str]:
    """A sentence for each name that seems meant to be another."""
    yield from _case_slips(network)
    called = dict.fromkeys(call.station for call in network.calls)
    known = dict.fromkeys(row.station for row in network.stations)
    unlisted = [name for name in called if name not in known]
    for name in [name for name in known if name not in called][:_MOST_COMPARED]:
        if meant := _meant(name, unlisted):
            yield f"stations.csv: no train calls at {quoted(name)}; did you mean {quoted(meant)}?"
    yield from _call_slips(network.calls, set(unlisted))
    if network.tracks:
        yield from _track_slips(network, called.keys() | known.keys())


def _case_slips(network: Network) -> Iterator[str]:
    """Names that differ only in case, accents, dots, spaces or zeros. Stations that stations.csv all lists mean to."""
    calls, rows = network.calls, network.platforms
    stations = {row.station for row in network.stations}
    platforms = [(call.station, call.platform) for call in calls] + [(row.station, row.platform) for row in rows]
    kinds = {
        "timetable.csv: {} are different stations": [("", call.station) for call in calls],
        "timetable.csv: {} are different trains": [("", call.train) for call in calls],
        "timetable.csv: {} are different lines": [("", call.line) for call in calls],
        "timetable.csv: {} are different tracks from {}": [(call.station, call.track) for call in calls],
        "timetable.csv: {} are different platforms at {}": platforms,
        "platforms.csv: {} are different groups at {}": [(row.station, row.group) for row in rows],
    }
    for sentence, names in kinds.items():
        alike: dict[tuple[str, str], list[str]] = defaultdict(list)
        for place, name in dict.fromkeys(names):
            alike[place, _folded(name)].append(name)
        for (place, _), spellings in alike.items():
            if len(spellings) > 1 and not (sentence.endswith("stations") and stations.issuperset(spellings)):
                yield f"{sentence.format(listed(spellings), place)}; if they are one, spell them alike"


def _folded(name: str) -> str:
    name = re.sub(r"(?<![0-9.,])0+(?=[0-9])", "", name)  # a spreadsheet makes 1 of 01
    if whole := re.fullmatch(r"([0-9]+)[.,]0+", name):  # pandas saves a column of numbers with gaps as 1.0, 2.0
        return whole[1]
    letters = re.sub(r"\.(?![0-9])", "", unicodedata.normalize("NFKD", name.casefold()))
    return "".join(letter for letter in letters if not letter.isspace() and not "\u0300" <= letter <= "\u036f")


def _call_slips(calls: Sequence[Call], unlisted: set[str]) -> Iterator[str]:
    """A station that is named once, where other trains have a very similar one next to the same neighbour."""
    once = {name for name, times in Counter(call.station for call in calls).items() if times == 1} & unlisted
    if not once:
        return
    beside: dict[str, set[str]] = defaultdict(set)
    routes: dict[str, set[str]] = defaultdict(set)
    for a, b in pairwise(calls):
        if a.train == b.train:
            beside[a.station].add(b.station)
            beside[b.station].add(a.station)
            routes[a.train].update((a.station, b.station))
    for call in islice((call for call in calls if call.station in once), _MOST_COMPARED):
        near = set().union(*(beside[neighbour] for neighbour in beside[call.station])) - routes[call.train]
        if (meant := _meant(call.station, sorted(near))) and _folded(meant) != _folded(call.station):
            cause = f"only {call.train} calls at {quoted(call.station)}"
            yield f"timetable.csv: {cause}; did you mean {quoted(meant)}? If not, list it in stations.csv"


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
        if ends in names and row.change_cost_s is None:
            tracks = " or ".join(quoted(name) if name else "no name" for name in sorted(names[ends]))
            written = f"track {quoted(row.track)}" if row.track else "no track name"
            yield f"{unused} with {written}; did you mean the track with {tracks}?"
        for name, other in ((row.origin, row.destination), (row.destination, row.origin)):
            if name not in stations and (meant := _meant(name, sorted(beside[other]))):
                yield f"{unused}, and there is no station {quoted(name)}; did you mean {quoted(meant)}?"


def _meant(name: str, others: Iterable[str]) -> str | None:
    """A name that is one slip away. Names that differ in a label, like S1 and S2 or Stop A and Stop B, mean to."""
    for other in others:
        a, b = name.casefold(), other.casefold()
        if a == b or (max(len(a), len(b)) > 2 and one_slip_apart(a, b) and _LABEL.findall(a) == _LABEL.findall(b)):
            return other
    return None
