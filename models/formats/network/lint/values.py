"""Values that no rule will ever read, such as a price for something that cannot be done."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from railmpc.models.diagnostics import listed, suggest
from railmpc.models.railway.description import Call, calls_by_train
from railmpc.models.railway.network import Network


def value_slips(network: Network) -> Iterator[str]:
    """A sentence for each kind of value that has no effect, with the places that have one."""
    by_train = calls_by_train(network.calls)
    yield from _train_slips(network, by_train)
    yield from _track_slips(network)
    yield from _platform_slips(network)
    yield from _cancelling_slips(network, by_train)


def _say(sentence: str, places: Iterable[str]) -> Iterator[str]:
    if found := list(dict.fromkeys(places)):
        yield f"{sentence}: {listed(found)}"


def _train_slips(network: Network, by_train: dict[str, list[Call]]) -> Iterator[str]:
    yield from _say(
        "timetable.csv: only the first line that a train names counts, and these name several",
        (train for train, calls in by_train.items() if len({call.line for call in calls} - {""}) > 1),
    )
    for column in ("track", "min_run_s", "cancel_cost_s"):
        yield from _say(
            f"timetable.csv: {column} is for the run that leaves a station, so it is not read in the last row of",
            (
                train
                for train, calls in by_train.items()
                if getattr(calls[-1], column) not in (None, "") and getattr(calls[0], column) in (None, "")
            ),
        )
    yield from _say(
        "connections.csv: a turn is never broken, so break_cost_s is not read for",
        (
            f"{c.from_train} to {c.to_train}"
            for c in network.connections
            if c.kind == "turn" and c.break_cost_s is not None
        ),
    )


def _track_slips(network: Network) -> Iterator[str]:
    planned: dict[frozenset[str], set[str]] = defaultdict(set)
    latest: dict[str, Call] = {}
    for call in network.calls:
        if before := latest.get(call.train):
            planned[frozenset((before.station, call.station))].add(before.track)
        latest[call.train] = call
    described = Counter(frozenset((row.origin, row.destination)) for row in network.tracks)
    found: dict[str, list[str]] = defaultdict(list)
    for row in network.tracks:
        used = planned[ends := frozenset((row.origin, row.destination))]
        reachable = row.track in used or (used and row.change_cost_s is not None)
        for slip, sentence in (
            (row.single and row.wrong_way_cost_s is not None, "wrong_way_cost_s never applies on single track"),
            (
                not row.single and row.wrong_way_cost_s is not None and not reachable,
                "wrong_way_cost_s never applies, since no train uses or may change to",
            ),
            (
                row.change_cost_s is not None and not used,
                "change_cost_s never applies, since no train runs between the stations of",
            ),
            (
                row.change_cost_s is not None and used == {row.track} and described[ends] == 1,
                "change_cost_s is the price of changing to a track, and there is no other to change from on",
            ),
            (
                not row.single and row.separation_s is not None and row.wrong_way_cost_s is None,
                "separation_s is not read, since single is not true for",
            ),
        ):
            if slip:
                found[sentence].append(f"{row.origin}–{row.destination} {row.track}".rstrip())
    for sentence, tracks in found.items():
        yield from _say(f"tracks.csv: {sentence}", tracks)


def _platform_slips(network: Network) -> Iterator[str]:
    called = dict.fromkeys(call.station for call in network.calls)
    known = called.keys() | {row.station for row in network.stations}
    if unknown := [row.station for row in network.platforms if row.station not in known]:
        cause = f"there is no station {listed(list(dict.fromkeys(unknown)))}"
        yield f"platforms.csv: {cause}{suggest(unknown[0], called)}"
    groups = {(row.station, row.platform): row.group for row in network.platforms}
    planned = {(c.station, groups.get((c.station, c.platform), "")) for c in network.calls if c.platform}
    yield from _say(
        "platforms.csv: change_cost_s never applies, since no train is planned for a platform in the group of",
        (
            f"{row.station} {row.platform}"
            for row in network.platforms
            if row.change_cost_s is not None and row.station in called and (row.station, row.group) not in planned
        ),
    )


def _cancelling_slips(network: Network, by_train: dict[str, list[Call]]) -> Iterator[str]:
    turning = [row.station for row in network.stations if row.turn_s is not None]
    turns, partly, priced = set(turning), [], set()
    for train, calls in by_train.items():
        legs: list[list[tuple[Call, Call]]] = []
        for run in pairwise(calls):
            if not legs or run[0].station in turns:
                legs.append([])
            legs[-1].append(run)
        for leg in legs:
            prices = [network.cancel_cost_s is not None or start.cancel_cost_s is not None for start, _ in leg]
            if all(prices):
                priced |= {leg[0][0].station, leg[-1][1].station}
            elif any(prices):
                partly.append(f"{train} from {leg[0][0].station} to {leg[-1][1].station}")
    yield from _say(
        "timetable.csv: runs are cancelled together as far as a station with turn_s, and only some have a "
        "cancel_cost_s, so none can be for",
        partly,
    )
    yield from _say(
        "stations.csv: turn_s never applies, since no run to or from there can be cancelled; set cancel_cost_s for",
        (station for station in turning if station not in priced),
    )
    lined = {call.station for calls in by_train.values() if any(call.line for call in calls) for call in calls}
    yield from _say(
        "stations.csv: a vehicle only turns into a train of its line, and no line is named for the trains at",
        (station for station in turning if station in priced and station not in lined),
    )
