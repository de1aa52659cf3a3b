"""Orders that were made on late reports, cut down to what the trains can still do."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from railmpc.models.errors import InputError
from railmpc.models.graph.flips import without_deadlock
from railmpc.models.graph.orders import OPTION_FIELDS
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.window import Window, shared_window
from railmpc.models.railway.control import Observation, Orders
from railmpc.simulator.dispatcher import Accepted, accept


def still_possible(asked: Accepted, truth: Observation) -> Accepted:
    """What remains of orders that are safe by the reports. The changes that events have overtaken are `dropped`.

    Say that B is to go before A, which has left unreported. That decision is no longer open, so it stays as it was.
    So does any other that would now deadlock. All the rest is given.
    """
    assert asked.orders is not None
    orders = replace(asked.orders, prediction=None, account=None)
    kept = truth.orders
    if asked.changes:
        window = shared_window(truth)
        forced = window.problem.forced
        wanted = np.where(forced == OPEN, window.sides(_that_can_be_named(orders, window)), forced)
        kept = window.orders(*without_deadlock(window, wanted))
    decided = {name: getattr(kept, name) for name in ("sequence", "broken", "stays", *OPTION_FIELDS)}
    given = accept(replace(orders, **decided), truth)
    assert given.orders is not None
    made = {change[:3] for change in given.changes}
    return given._replace(
        orders=replace(given.orders, prediction=asked.orders.prediction, account=asked.orders.account),
        dropped=[change for change in asked.changes if change[:3] not in made and change.kind != "release"],
    )


def _that_can_be_named(orders: Orders, window: Window) -> Orders:
    """Complete orders for the true window, without the runs that have left and the options that are gone."""
    in_force, sequence = window.observation.orders, np.asarray(orders.sequence)
    orders = replace(orders, sequence=sequence[np.isin(sequence, in_force.sequence)])
    if window.network.rules.plain:
        return orders
    stays = np.asarray(() if orders.stays is None else orders.stays, np.int64)
    orders = replace(orders, stays=stays[np.isin(stays, window.layout.uses.holder[~window.layout.begun])])
    with suppress(InputError):
        window.sides(orders)
        return orders
    nothing: dict[str, Any] = {name: type(getattr(orders, name))() for name in OPTION_FIELDS}
    kept = replace(orders, **nothing)
    for name in OPTION_FIELDS:
        entries = getattr(orders, name)
        for key in sorted(entries):
            one = {key: entries[key]} if isinstance(entries, dict) else {key}
            with suppress(InputError):
                more = replace(kept, **{name: getattr(kept, name) | one})
                window.sides(more)
                kept = more
    return kept
