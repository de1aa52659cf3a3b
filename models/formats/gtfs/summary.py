"""What the summary of an import says about the whole network."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from os import PathLike

from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.links import BREAK_COST_S, TripLink
from railmpc.models.formats.gtfs.transfers import TRANSFER_S
from railmpc.models.formats.gtfs.trips import Trip
from railmpc.models.formats.gtfs.turns import TURN_S
from railmpc.models.formats.imported import Notes
from railmpc.models.formats.network.inferred.platforms import LONGEST_TURN_S
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.description import Station, metres
from railmpc.models.railway.network import Network

FASTEST_KMH, SLOWEST_KMH = 350, 5  # as the crow flies; the second for a run of an hour or more


def note_oddities(train: Trip, places: Mapping[str, Station], notes: Notes) -> None:
    """Note what points to a mistake in a routed train."""
    for start, end in pairwise(train.stops):
        seconds = end.arrival - start.departure
        kmh = 3.6 * metres(*(places.get(stop.station, Station("")) for stop in (start, end))) / max(seconds, 1)
        if kmh > FASTEST_KMH or (0 < kmh < SLOWEST_KMH and seconds >= 3600):
            what = "Runs at a speed that no train runs, which points to a wrong time, place or way"
            notes.add(what, f"{train.name} on {start.station}–{end.station} at {kmh:.0f} km/h")
    for before, stop, after in zip(train.stops, train.stops[1:], train.stops[2:], strict=False):
        if before.station == after.station and not (before.published and after.published):
            notes.add("Stops at which the inferred way makes a train reverse", f"{train.name} at {stop.station}")


def describe_infrastructure(network: Network, source: str | PathLike[str], conflicts: Sequence[str]) -> Iterator[str]:
    """Whether the timetable fits on the user's infrastructure."""
    found = f"{len(conflicts)}. The first is at {conflicts[0]}" if conflicts else "none"
    yield f"The tables and settings of {source} go before anything inferred. Conflicts with them: {found}."
    try:
        require_playable(network)
    except InputError as error:
        yield f"The network cannot be played until this is mended: {str(error).splitlines()[0]}."


def describe_rules(network: Network, inferred: Sequence[TripLink] | None, free_passing: bool) -> Iterator[str]:
    """The minimum times, turns and transfers. `inferred` is `None` where no turns were looked for."""
    passing = "Delay costs nothing" if free_passing else "Delay costs the same as at a stop"
    yield (
        f"A run can be {network.run_supplement:.0%} faster than scheduled, and a stop as short as "
        f"{network.min_dwell_s} s. {passing} at a station that a train passes."
    )
    turns = sum(row.kind == "turn" for row in network.connections)
    stated = turns - len(inferred or ())
    yield (
        f"Turns, from blocks, linked trips and portions: {stated}"
        + (f", each of {TURN_S} s or the scheduled time if that is less." if stated else ".")
    )
    if inferred is not None:
        yield (
            f"Turns of {TURN_S} s inferred at termini, where the feed has no block and a train goes back within "
            f"{LONGEST_TURN_S // 60} min: {len(inferred)}."
        )
    if transfers := len(network.connections) - turns:
        yield (
            f"Timed transfers: {transfers}, each of the feed's time or else {TRANSFER_S} s, at most the scheduled "
            f"time. Breaking one costs {BREAK_COST_S} s."
        )
