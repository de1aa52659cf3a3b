"""Checks a DISPLIB solution against its problem. It reads the JSON of both, by logic that nothing else uses."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from railmpc.models.diagnostics import quoted
from railmpc.models.displib.files import read_with_solution
from railmpc.models.errors import InputError
from railmpc.simulator.verifier.journeys import Violation

MOST_VIOLATIONS = 1000


class Event(NamedTuple):
    """A train starts an operation, and so ends its previous one."""

    time: int
    train: int
    operation: int


def verify_solution(problem: str | os.PathLike[str], solution: str | os.PathLike[str]) -> list[Violation]:
    """What a DISPLIB solution file holds against its problem file: nothing, or up to the first 1000 violations."""
    return check_solution(*read_with_solution(problem, solution))


def check_solution(problem: dict[str, Any], solution: Any) -> list[Violation]:
    """The same for parsed JSON. The problem must be well formed."""
    trains, events = problem["trains"], read_events(problem, solution)
    checks = _order(events), _routes(trains, events), _resources(trains, events)
    violations = list(islice((violation for check in checks for violation in check), MOST_VIOLATIONS))
    stated, cost = solution.get("objective_value"), sum(train_costs(problem, events))
    if stated != cost or isinstance(stated, bool):
        claim = "is missing" if stated is None else f"is {quoted(stated)}"
        violations.append(Violation("objective", f"objective_value {claim}, but the events cost {cost}"))
    return violations[:MOST_VIOLATIONS]


def read_events(problem: dict[str, Any], solution: Any) -> list[Event]:
    """The events of a solution. One that names no operation of the problem is an `InputError`."""
    if not isinstance(solution, dict) or not isinstance(solution.get("events"), list):
        form = '{"objective_value": 0, "events": [...]}'
        raise InputError(f"the solution has no list called events; a DISPLIB solution has the form {form}")
    events = []
    for place, entry in enumerate(solution["events"]):
        values: list[Any] = [entry.get(key) if isinstance(entry, dict) else None for key in Event._fields]
        if any(type(value) not in (int, float) or value % 1 != 0 or value < 0 for value in values):
            raise InputError(f"the solution's event {place} needs a time, a train and an operation, as whole numbers")
        event = Event(*map(int, values))
        if event.train >= len(problem["trains"]) or event.operation >= len(problem["trains"][event.train]):
            raise InputError(f"{_name(place, event)} is not in the problem; is this the solution of another one?")
        events.append(event)
    return events


def train_costs(problem: dict[str, Any], events: list[Event]) -> list[int]:
    """What each train costs. Several terms on one operation add up."""
    starts = {(event.train, event.operation): event.time for event in events}
    costs = [0] * len(problem["trains"])
    for term in problem["objective"]:
        start, threshold = starts.get((term["train"], term["operation"])), term.get("threshold", 0)
        if start is not None and start >= threshold:
            costs[int(term["train"])] += int(term.get("coeff", 0) * (start - threshold) + term.get("increment", 0))
    return costs


def _name(place: int, event: Event) -> str:
    return f"event {place} (train {event.train}, operation {event.operation}, time {event.time})"


def _order(events: list[Event]) -> Iterator[Violation]:
    for place in range(1, len(events)):
        if events[place].time < events[place - 1].time:
            yield Violation("order", f"{_name(place, events[place])} follows an event at {events[place - 1].time}")


def _routes(trains: list[list[dict[str, Any]]], events: list[Event]) -> Iterator[Violation]:
    last: dict[int, Event] = {}
    for place, event in enumerate(events):
        name, operation = _name(place, event), trains[event.train][event.operation]
        if event.time < operation.get("start_lb", 0):
            yield Violation("start", f"{name} is before its start_lb of {operation['start_lb']}")
        if event.time > operation.get("start_ub", event.time):
            yield Violation("start", f"{name} is after its start_ub of {operation['start_ub']}")
        previous = last.get(event.train)
        last[event.train] = event
        if previous is None:
            if event.operation != 0:
                yield Violation("route", f"{name} is the train's first, but its entry is operation 0")
            continue
        left, stay = trains[event.train][previous.operation], event.time - previous.time
        if event.operation not in left["successors"]:
            yield Violation("route", f"{name} is not a successor of operation {previous.operation}")
        if stay < left["min_duration"]:
            ended = f"ends operation {previous.operation} after {stay}"
            yield Violation("duration", f"{name} {ended}, but its min_duration is {left['min_duration']}")
    for train, operations in enumerate(trains):
        if train not in last:
            yield Violation("route", f"train {train} has no event")
        elif last[train].operation != len(operations) - 1:
            ends = f"ends at operation {last[train].operation}"
            yield Violation("route", f"train {train} {ends}, but its exit is operation {len(operations) - 1}")


def _resources(trains: list[list[dict[str, Any]]], events: list[Event]) -> Iterator[Violation]:
    """Play the list in its own order, since that decides between simultaneous events."""
    held: dict[int, list[dict[str, Any]]] = defaultdict(list)
    holders: dict[str, dict[int, int]] = defaultdict(dict)  # by resource and train: the operation
    free_at: dict[str, dict[int, int]] = defaultdict(dict)  # by resource and train: when its releases have run out
    for place, event in enumerate(events):
        for use in held[event.train]:
            holders[use["resource"]].pop(event.train, None)
            releases = free_at[use["resource"]]
            releases[event.train] = max(releases.get(event.train, 0), event.time + use.get("release_time", 0))
        held[event.train] = trains[event.train][event.operation].get("resources", [])
        for resource in dict.fromkeys(use["resource"] for use in held[event.train]):
            takes = f"{_name(place, event)} takes {quoted(resource)}"
            for other, operation in holders[resource].items():
                yield Violation("resource", f"{takes}, which train {other} still holds in operation {operation}")
            free_at[resource] = {other: time for other, time in free_at[resource].items() if time > event.time}
            for other, time in free_at[resource].items():
                if other != event.train and other not in holders[resource]:
                    yield Violation("release", f"{takes}, which train {other} releases only at {time}")
            holders[resource][event.train] = event.operation
