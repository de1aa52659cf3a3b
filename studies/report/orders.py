"""The orders of a run as people read them, each with its reason.

A log holds no motives. A reason states what had gone wrong where the order took effect, and what the order changed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from railmpc.models.clock import clock, minutes
from railmpc.models.numbering import is_arrival, run_of
from railmpc.simulator.changed_decisions import REORDERINGS
from railmpc.simulator.log.orders import Order, carried_out, times_given
from railmpc.simulator.log.view import EVENTS, NO_RUN, LogView
from railmpc.studies.report import page as html
from railmpc.studies.report.explorer.section import Mark

_NOTABLE_S = 15


def orders_of(played: LogView, trace: pd.DataFrame) -> tuple[list[Mark], list[str]]:
    """The marks for the explorer, and the parts beside its diagram."""
    orders, reasons = carried_out(played), _Reasons(played, trace)
    marks = [
        Mark(one.event, one.time, "reordering" if one.kind in REORDERINGS else one.kind, one.text) for one in orders
    ]
    if not orders:
        return marks, [html.subheading("Orders"), html.note("No order changed what the trains did.")]
    rows = [
        (clock(order.time), order.text, reasons.of(order), "" if given is None else clock(given))
        for order, given in zip(orders, times_given(played, orders), strict=True)
    ]
    return marks, [
        html.subheading("Orders"),
        html.note(
            f"Those that were carried out, {len(rows):,} in all, by the time they took effect. Click one to see it."
        ),
        html.table(["Time", "Order", "Reason", "Ordered at"], rows, left=4, events=map(reasons.events_of, orders)),
    ]


class _Reasons:
    def __init__(self, played: LogView, trace: pd.DataFrame) -> None:
        self._played, self._uncontrolled = played, played.of_events("uncontrolled_{}_delay")
        self._rows = trace.groupby(["serial", "event"]).indices
        self._parts = list(zip(trace["seconds"], trace["cause"], trace["passed_by"], strict=True))
        self._passed_by = trace["passed_by_serial"].to_numpy()

    def events_of(self, order: Order) -> tuple[int, int]:
        """An event of each of the order's two trains. For a hold, the other is the train that was waited for."""
        passers = [self._passed_by[row] for row in self._rows_of(order.event) if self._passed_by[row] != NO_RUN]
        if order.kind == "hold" and passers:
            return order.event, 2 * int(passers[-1] - self._played.serials.start)
        return order.event, order.other

    def _rows_of(self, event: int) -> Sequence[int]:
        """The layers of an event's delay in the trace, with the newest last."""
        return self._rows.get((self._played.serials[run_of(event)], EVENTS[is_arrival(event)]), ())

    def of(self, order: Order) -> str:
        played, run = self._played, run_of(order.event)
        if order.kind in (*REORDERINGS, "break"):
            facts = [self._lateness(order.other, played.train_of(run)), self._gain(order.event)]
        elif order.kind == "change_platform":
            facts = [self._occupant(order) or self._lateness(order.event), self._gain(order.event)]
        elif order.kind == "hold":
            other = run_of(self.events_of(order)[1])
            awaited = f" for {played.train_of(other)}" * (other != run)
            facts = [f"It waits{awaited} at the station, and not on the line.", self._lateness(order.event)]
        elif order.kind == "vehicle":
            facts = [f"The vehicle of {played.train_of(run)} does not come.", self._incident(run_of(order.other))]
        else:
            facts = [self._incident(run) or self._lateness(order.event), self._gain(order.other)]
        return " ".join(filter(None, facts)) or "It made room for other trains."

    def _lateness(self, event: int, apart_from: str | None = None) -> str:
        """How late a train was there and why, without what it lost behind the train that the order favoured."""
        parts = [self._parts[row] for row in self._rows_of(event) if self._parts[row][2] != apart_from]
        train, late_s = self._played.train_of(run_of(event)), sum(part[0] for part in parts)
        if late_s < _NOTABLE_S:
            return ""
        cause = max(parts)[1]
        cause = (
            f"it{cause.removeprefix(train)}" if cause.startswith(f"{train} ") and cause != f"{train} held" else cause
        )
        return f"{train} was {minutes(late_s)} late: {cause}."

    def _gain(self, event: int) -> str:
        played, without = self._played, self._uncontrolled[event]
        train, delay = played.train_of(run_of(event)), played.times[event] - played.due[event]
        if played.cancelled[run_of(event)] and without >= _NOTABLE_S:
            return f"With no control it is {minutes(without)} late."
        if not without - delay >= _NOTABLE_S:
            return ""
        now = f"{minutes(delay)} late" if delay >= _NOTABLE_S else "on time"
        return f"{train} is {now}, against {minutes(without)} late with no control."

    def _incident(self, run: int) -> str:
        played = self._played
        changed = (played.journey == played.journey[run]) & (played.cancelled | played.diverted)
        spell = next(filter(None, map(played.in_the_way, np.flatnonzero(changed).tolist())), None)
        return f"{spell.text} from {clock(spell.start)} to {clock(spell.end)}." if spell else ""

    def _occupant(self, order: Order) -> str:
        """The train on the planned platform while this one was there, or just before or after."""
        played, uses = self._played, self._played.uses
        planned, station = played.planned_platforms[order.event], played.station_of(order.event)
        margin_s = played.network.rules.widest_s[uses.resource]
        meets = played.is_stay & (played.platforms[uses.enter] == planned)
        meets &= played.times[uses.enter] < played.times[order.other] + margin_s
        meets &= played.times[uses.leave] + margin_s > order.time - max(0, order.time - played.due[order.event])
        there = (event for event in uses.enter[meets][::-1].tolist() if played.station_of(event) == station)
        return next((f"{played.train_of(run_of(event))} had platform {planned}." for event in there), "")
