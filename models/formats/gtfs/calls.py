"""The rows of timetable.csv for the trains of a feed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from railmpc.models.formats.gtfs.trips import Trip
from railmpc.models.railway.description import Call


def calls_of_train(
    train: Trip, lines: Mapping[str, str], platforms: Mapping[str, str], free_passing: bool
) -> Iterator[Call]:
    """`lines` has the line of each route, and `platforms` the name of each stop that is one."""
    first, last = train.stops[0], train.stops[-1]
    for stop in train.stops:
        is_stop = (stop.boards and stop is not last) or (stop.alights and stop is not first)
        served = is_stop or stop is first or stop is last
        weight = 0.0 if free_passing and not served else 1.0
        yield Call(
            train.name,
            stop.station,
            None if stop is first else stop.arrival,
            None if stop is last else stop.departure,
            lines[train.route],
            min_dwell_s=None if served else 0,
            weight=weight,
            platform=platforms.get(stop.arrives_at, ""),
            board=stop.boards or stop is last or not is_stop,
            alight=stop.alights or stop is first or not is_stop,
            # No weight and no dwell mark a passing point already, in a way that earlier formats can hold.
            stop=None if is_stop or (not weight and stop.arrival == stop.departure) else False,
        )


def in_format_1(calls: Sequence[Call], change_times: bool, platforms: bool) -> tuple[tuple[Call, ...], list[str]]:
    """The calls without platforms and without rules for passengers, and sentences on what is left out."""
    notes = ["Trains can overtake at every station: mark those where they cannot as halts in stations.csv."]
    if change_times or any(call.stop is False or not (call.board and call.alight) for call in calls):
        notes.append(
            "Format 1 cannot hold change times, or where passengers may not board or alight: they are left out."
        )
    if platforms:
        notes.append("The platforms of the infrastructure are left out, as --no-platforms asks.")
    return tuple(replace(call, platform="", board=True, alight=True, stop=None) for call in calls), notes
