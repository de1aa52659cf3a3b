"""Tracing each second of delay to what began it, and to the train that passed it on.

A train carries its delay as two stacks of layers, one primary and one knock-on, and each layer has a cause. Whatever
sets the train back adds a layer. Slack in the timetable takes away the oldest. A train that waits for another takes
over the causes of the newest layers of that one, since those are the seconds that the buffer between them did not hold.

Say that A leaves 10 min late, and B follows with 2 min of buffer. B's knock-on stack then gets one layer of 8 min,
with A's disturbance as its cause, passed on by A.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from railmpc.models.clock import minutes
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.rules import KINDS, Rule
from railmpc.simulator.log.files import network_of
from railmpc.simulator.log.orders import holds
from railmpc.simulator.log.primary import TIMETABLE, run_alone, setbacks_on_the_way
from railmpc.simulator.log.view import EVENTS, NO_RUN, LogView, Spell
from railmpc.simulator.log.waiting import Wait, binding_waits

ORDER = "order"
_WORDS = {
    "run": "{train} lost {extra} on {place}",
    "dwell": "{train} stopped {extra} longer at {place}",
    "departure": "{train} was kept {extra} at {place}",
    "headway": "{train} needed {extra} more headway on {place}",
    "turn": "{train} took {extra} longer to turn at {place}",
    "transfer": "The transfer to {train} took {extra} longer at {place}",
    TIMETABLE: "The timetable is too tight for {train} at {place}",
    ORDER: "An order held {train} back at {place}",
}
_AWAITED_BY = {kind.name: kind.clearing for kind in KINDS.values()} | {"track": Rule.HEADWAY, "break": Rule.TRANSFER}


class _Cause(NamedTuple):
    cause: str
    cause_kind: str
    cause_train: str
    cause_place: str
    cause_time: int


class _Passing(NamedTuple):
    passed_by: str = ""
    passed_by_serial: int = NO_RUN
    passed_at: str = ""
    passed_to: str = ""
    passed_through: str = ""


class _Layer(NamedTuple):
    seconds: int
    cause: _Cause
    passing: _Passing = _Passing()


_Stack = tuple[_Layer, ...]  # the oldest first
_COLUMNS = ("serial", "event", "train", "station", "time", "seconds", "primary", *_Cause._fields, *_Passing._fields)


def trace_delay(log: xr.Dataset) -> pd.DataFrame:
    """A table with a row for each part of the delay of each late departure and arrival, with its cause.

    Its `seconds` add up to the delay of the log. The manual explains the columns and the method.
    """
    return trace(LogView(log, network_of(log)))


def trace(played: LogView) -> pd.DataFrame:
    """As `trace_delay`."""
    tracer, rows = _Tracer(played), []
    for event in np.flatnonzero(played.times > played.due).tolist():
        run = run_of(event)
        where = (played.serials[run], EVENTS[is_arrival(event)], played.train_of(run), played.station_of(event))
        for is_primary, stack in zip((True, False), tracer.stacks(event), strict=True):
            rows += [(*where, tracer.times[event], seconds, is_primary, *cause, *by) for seconds, cause, by in stack]
    numbers = dict.fromkeys(("serial", "time", "seconds", "cause_time", "passed_by_serial"), "int64")
    return pd.DataFrame(rows, columns=_COLUMNS).astype(numbers | {"primary": bool})


class _Tracer:
    """Builds the stacks of all events. A primary stack is as high as the delay alone, and a knock-on one the rest."""

    def __init__(self, played: LogView) -> None:
        self._played, self._waits = played, binding_waits(played)
        alone = run_alone(played)
        self._due, self._alone = played.due.tolist(), alone.times.tolist()
        self.times = np.nan_to_num(played.times, nan=-1).astype(np.int64).tolist()
        previous = np.where((played.previous == NO_RUN) | played.cancelled[played.previous], NO_RUN, played.previous)
        # The train's event before each. Where it has none, that is a negative number, which has no stack.
        self._before = np.column_stack((2 * previous + 1, 2 * np.arange(len(previous)))).ravel().tolist()
        # A train that is held keeps off the line, so it waits for whatever its next arrival waits for.
        held = {hold.event: self._waits[hold.other] for hold in holds(played) if hold.other in self._waits}
        self._released = held | _releases(played)
        self._forced = _incidents_behind_orders(played)
        self._primary: dict[int, _Stack] = {}
        self._knock_on: dict[int, _Stack] = {}
        for event in sorted(alone.setbacks):
            stack = self._primary.get(self._before[event], ())
            # A train that brings delay along has that as its first setback. Only any more is the timetable's fault.
            if alone.setbacks[event][0].cause != TIMETABLE:
                stack = ()
            for time, cause in alone.setbacks[event]:
                stack = _resized(stack, time - self._due[event], self._cause(cause, event))
            self._primary[event] = stack
        behind = np.flatnonzero(played.times > alone.times)
        for event in behind[np.argsort(played.times[behind], kind="stable")].tolist():
            stack, seconds = self._knock_on.get(self._before[event], ()), self.times[event] - self._alone[event]
            more = seconds - _height(stack)
            self._knock_on[event] = stack + self._gained(event, more) if more > 0 else _newest(stack, seconds)

    def stacks(self, event: int) -> tuple[_Stack, _Stack]:
        """The primary and the knock-on part of an event's delay."""
        delay = self.times[event] - self._due[event]
        primary = _oldest(self._primary.get(event, ()), delay)
        return primary, _newest(self._knock_on.get(event, ()), delay - _height(primary))

    def _gained(self, event: int, seconds: int) -> _Stack:
        """The layers for what an event lost beyond what its train brought along."""
        if wait := self._waits.get(event):
            return self._passed_on(event, seconds, wait, sum(self.stacks(wait.source), ()))
        if spell := self._incident_met(event):
            return (_Layer(seconds, self._cause(spell, event)),)
        if wait := self._released.get(event):
            # The awaited event is still to come, so take what its train has lost by now and is about to lose alone.
            latest = wait.source
            while latest >= 0 and not 0 <= self.times[latest] < self.times[event]:
                latest = self._before[latest]
            known = self._knock_on.get(latest, ()) + self._primary.get(wait.source, ())
            return self._passed_on(event, seconds, wait, known)
        return (_Layer(seconds, self._behind_order(event, event)),)

    def _passed_on(self, event: int, seconds: int, wait: Wait, awaited: _Stack) -> _Stack:
        played, source = self._played, run_of(wait.source)
        passing = _Passing(
            played.train_of(source),
            played.serials[source],
            wait.place,
            played.train_of(run_of(event)),
            wait.rule.name.lower(),
        )
        layers = _newest(
            awaited + tuple(_Layer(more, self._cause(cause, event)) for more, cause in wait.added), seconds
        )
        if rest := seconds - _height(layers):
            # Even with the other train on time, this one would have had to wait.
            cause = self._cause(TIMETABLE, event) if wait.planned else self._behind_order(event, wait.source, awaited)
            layers = (_Layer(rest, cause), *layers)
        by_cause: dict[_Cause, int] = defaultdict(int)
        for layer in layers:
            by_cause[layer.cause] += layer.seconds
        return tuple(_Layer(total, cause, passing) for cause, total in by_cause.items())

    def _behind_order(self, event: int, other: int, awaited: _Stack = ()) -> _Cause:
        """What made the controller depart from the timetable: an incident in the way, or else a late train."""
        for one in (other, event):
            spell = self._forced.get(int(self._played.journey[run_of(one)]))
            if spell and spell.start <= self.times[event]:
                return self._cause(spell, event)
        late = self._primary.get(event, ()) + self._knock_on.get(self._before[event], ()) or awaited
        return max(late, key=lambda layer: layer.seconds).cause if late else self._cause(ORDER, event)

    def _incident_met(self, event: int) -> Spell | None:
        """An incident that set this event back, though the train would have missed it on its own."""
        spells, time = self._played.spells.get(run_of(event), ()), self.times[event]
        if is_arrival(event):
            met = [cause for _, cause in setbacks_on_the_way(spells, self.times[event - 1], 0, time)]
            return next((cause for cause in reversed(met) if isinstance(cause, Spell)), None)
        return next((one for one in spells if one.incident.bars_entry and one.end == time), None)

    def _cause(self, cause: Spell | str, event: int) -> _Cause:
        if isinstance(cause, Spell):
            return _Cause(cause.text, cause.kind, cause.train, cause.place, cause.start)
        played, run = self._played, run_of(event)
        train = played.train_of(run)
        place = played.place_of(run) if cause in ("run", "headway") else played.name_at(event)
        extra = "" if cause in (TIMETABLE, ORDER) else minutes(getattr(played.extras, cause)[run])
        return _Cause(
            _WORDS[cause].format(train=train, place=place, extra=extra), cause, train, place, self._due[2 * run]
        )


def _releases(played: LogView) -> dict[int, Wait]:
    """The events that came at the very step that told their train to wait no longer for another."""
    log, start = played.log, played.serials.start
    releases: dict[int, Wait] = {}
    times = log["step_time"].values[log["order_step"].values].tolist()
    rows = zip(times, *(log[f"order_{name}"].values.tolist() for name in ("kind", "first", "second")), strict=True)
    for time, kind, first, second in rows:
        if (rule := _AWAITED_BY.get(kind)) is None:
            continue
        run, other = (second - start, first - start) if rule == Rule.TRANSFER else (first - start, second - start)
        for event in (2 * run, 2 * run + 1):
            if played.times[event] == time:
                place = played.place_of(run) if rule == Rule.HEADWAY else played.name_at(event)
                awaited = 2 * other + (rule == Rule.TRANSFER or is_arrival(event))
                releases.setdefault(event, Wait(awaited, rule, place, False, ()))
    return releases


def _incidents_behind_orders(played: LogView) -> dict[int, Spell]:
    """For each journey that was cancelled or diverted where an incident was in its way: that incident."""
    return {
        int(played.journey[run]): spell
        for run in np.flatnonzero(played.cancelled | played.diverted).tolist()
        if (spell := played.in_the_way(run))
    }


def _height(stack: _Stack) -> int:
    return sum(layer.seconds for layer in stack)


def _oldest(stack: _Stack, seconds: int) -> _Stack:
    """The bottom of a stack, up to this height."""
    kept = []
    for layer in stack:
        if seconds > 0:
            kept.append(layer if layer.seconds <= seconds else layer._replace(seconds=seconds))
        seconds -= layer.seconds
    return tuple(kept)


def _newest(stack: _Stack, seconds: int) -> _Stack:
    return _oldest(stack[::-1], seconds)[::-1]


def _resized(stack: _Stack, seconds: int, cause: _Cause) -> _Stack:
    """A stack of this height: without its oldest layers, or with a new one for this cause."""
    more = seconds - _height(stack)
    return (*stack, _Layer(more, cause)) if more > 0 else _newest(stack, seconds)
