"""Checking the form of a controller's orders, and filling in what they leave out."""

from __future__ import annotations

import math
from dataclasses import replace
from operator import index
from typing import Any

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.window import Window
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import NOT_YET, Observation, Orders
from railmpc.models.railway.rules import PLATFORM
from railmpc.models.railway.span import MAX_DURATION_S

OPTION_FIELDS = ("platforms", "tracks", "cancelled", "vehicles")


def complete_orders(orders: Orders, observation: Observation) -> Orders:
    """Check the form of a controller's answer. Drop the runs that have left, and add all that it left out."""
    if not isinstance(orders, Orders):
        raise InputError(f"a controller must answer with Orders or None, not {type(orders).__name__}")
    try:
        sequence = np.asarray(orders.sequence)
        broken = frozenset((int(feeder), int(run)) for feeder, run in orders.broken)
    except (TypeError, ValueError) as error:
        raise InputError(f"orders need a list of serials, and pairs of serials to break ({error})") from error
    if sequence.ndim != 1 or (sequence.size and sequence.dtype.kind not in "iu"):
        raise InputError("the sequence of orders must be a list of whole numbers: the serials of runs")
    runs = observation.runs
    sequence = sequence.astype(np.int64)
    for serial in sequence[(sequence < runs.start) | (sequence >= runs.stop)][:1]:
        raise InputError(f"the sequence holds {serial}, but the observed runs are {runs.start} to {runs.stop - 1}")
    named = np.bincount(sequence - runs.start, minlength=len(runs))
    for place in np.flatnonzero(named > 1)[:1]:
        raise InputError(f"the sequence holds run {runs.start + place} more than once")
    in_force = np.asarray(observation.orders.sequence, dtype=np.int64)
    waiting = sequence[observation.departure[sequence - runs.start] == NOT_YET]
    if observation.cancelled:
        waiting = waiting[~np.isin(waiting, list(observation.cancelled))]
    sequence = np.append(waiting, in_force[named[in_force - runs.start] == 0])
    holds = _holds(observation.orders.not_before if orders.not_before is None else orders.not_before, observation)
    return replace(orders, sequence=sequence, broken=broken, not_before=holds, **_options(orders, observation))


def safe_orders(window: Window, orders: Orders, stays_given: bool) -> Orders:
    """Complete orders in the one form that the trains follow, if they keep the rules and lead to no deadlock.

    A controller that says nothing of stays may still change the order in which trains arrive. If the stays in force
    do not fit that, trains take their platforms as they come.
    """
    try:
        times = window.check(orders)
    except InputError:
        if stays_given or (stays := _as_they_come(window, orders)) is None:
            raise
        orders = replace(orders, stays=stays)
        times = window.check(orders)
    if window.layout.options is None:
        return orders
    plain = window.orders(window.choice(orders), times)
    return replace(orders, **{name: getattr(plain, name) for name in ("stays", *OPTION_FIELDS)})


def _as_they_come(window: Window, orders: Orders) -> Ints | None:
    layout, problem = window.layout, window.problem
    if not layout.rules.has_platforms:
        return None
    choice = np.where((window.kind == PLATFORM) | (problem.forced != OPEN), problem.forced, window.sides(orders))
    times = problem.propagate(choice)
    return None if times is None else layout.stays_by_time(times + window.scheduled, layout.present(orders))


def _holds(given: Any, observation: Observation) -> dict[int, int]:
    """The holds in plain types, without those that can no longer keep a train back."""
    try:
        holds = {index(run): math.ceil(until) for run, until in dict(given or {}).items()}
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"orders need a time in seconds for each serial in `not_before` ({error})") from error
    runs, now = observation.runs, observation.time
    for run, until in holds.items():
        if not observation.simulated.start <= run < runs.stop:
            raise InputError(f"the orders hold run {run}, but the observed runs are {runs.start} to {runs.stop - 1}")
        if until > now + MAX_DURATION_S:
            raise InputError(f"run {run} is held until {until} s, which is over {MAX_DURATION_S:,} s from now")
    waiting = (run for run in holds if run in runs and observation.departure[run - runs.start] == NOT_YET)
    return {run: holds[run] for run in waiting if holds[run] > now and run not in observation.cancelled}


def _options(orders: Orders, observation: Observation) -> dict[str, Any]:
    """The fields for platforms and options in plain types, with those in force in place of `None`."""
    in_force, runs = observation.orders, observation.runs
    given = {name: getattr(in_force if getattr(orders, name) is None else orders, name) for name in OPTION_FIELDS}
    try:
        fields: dict[str, Any] = {
            "stays": [index(event) for some in (orders.stays, in_force.stays) if some is not None for event in some],
            "platforms": {index(event): _text(name) for event, name in dict(given["platforms"] or {}).items()},
            "tracks": {
                index(run): (_text(name), bool(wrong)) for run, (name, wrong) in dict(given["tracks"] or {}).items()
            },
            "cancelled": frozenset(map(index, () if given["cancelled"] is None else given["cancelled"])),
            "vehicles": {index(taker): index(giver) for taker, giver in dict(given["vehicles"] or {}).items()},
        }
    except (TypeError, ValueError) as error:
        raise InputError(
            "orders need events for `stays`, a name for each event in `platforms`, a name and a side for each serial "
            f"in `tracks`, serials for `cancelled`, and a serial for each serial in `vehicles` ({error})"
        ) from error
    if observation.network.rules.plain and any(fields.values()):
        raise InputError(f"{observation.network.name} has no platforms, other tracks or cancelling to give orders for")
    named = [run_of(event) for event in (*fields["stays"], *fields["platforms"])]
    for run in (*named, *fields["tracks"], *fields["cancelled"], *fields["vehicles"], *fields["vehicles"].values()):
        if run >= runs.stop or (run < 0 and not observation.network.period_s):
            raise InputError(f"the orders name run {run}, but the observed runs are {runs.start} to {runs.stop - 1}")
    return fields


def _text(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{name!r} is no text")
    return name
