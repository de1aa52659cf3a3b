"""Reading a DISPLIB problem, and writing a solution in DISPLIB's format."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.diagnostics import Faults, quoted, suggest
from railmpc.models.displib.problem import Occupations, Penalties, RoutingProblem, Successors
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.texts import parse_json, read_text
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.models.saving import replacing

MAX_TRAINS = 5_000
MAX_OPERATIONS = 250_000
MAX_USES = 2_000_000
MAX_NUMBER = UNBOUNDED - 1
MAX_COST = 2**53  # up to here a float holds every whole number

_OPERATION = frozenset(("min_duration", "successors", "start_lb", "start_ub", "resources"))
_USE = frozenset(("resource", "release_time"))
_COST = frozenset(("type", "train", "operation", "threshold", "coeff", "increment"))


def is_displib(content: Any) -> bool:
    """Whether parsed JSON is meant as a DISPLIB problem."""
    return isinstance(content, dict) and "nodes" not in content and ("trains" in content or "objective" in content)


def routing_problem(content: dict[str, Any], faults: Faults) -> RoutingProblem:
    """Check the parsed JSON of a DISPLIB problem, and turn it into arrays."""
    for key in ("trains", "objective"):
        if not isinstance(content.get(key), list):
            form = '{"trains": [[...], ...], "objective": [...]}'
            raise faults.fatal(None, f"it has no list called {key}; a DISPLIB problem has the form {form}")
    trains = content["trains"]
    for number, train in enumerate(trains):
        if not isinstance(train, list) or not train:
            raise faults.fatal(None, f"train {number} must be a list of one operation or more")
    first = np.cumsum([0, *map(len, trains)], dtype=np.int64)
    _require_at_most(len(trains), MAX_TRAINS, "trains", faults)
    _require_at_most(first[-1], MAX_OPERATIONS, "operations", faults)

    limits, steps, uses = [], [], []
    resources: dict[str, int] = {}
    for number, (train, entry) in enumerate(zip(trains, first.tolist(), strict=False)):
        reached = {0}
        for place, operation in enumerate(train):
            where = f"train {number}, operation {place}"
            if not _is_object(operation, _OPERATION, where, faults):
                continue
            defaults = (("start_lb", 0), ("start_ub", UNBOUNDED), ("min_duration", None))
            limits.append([_number(operation, key, default, where, faults) for key, default in defaults])
            if place not in reached:
                faults.add(None, f"{where}: no operation has it as a successor, but only operation 0 may be an entry")
            successors = _successors(operation, place, len(train), where, faults)
            reached.update(successors)
            steps += [(entry + place, entry + successor) for successor in successors]
            for name, release in _releases(operation, where, faults).items():
                uses.append((entry + place, resources.setdefault(name, len(resources)), release))
        _require_at_most(len(uses), MAX_USES, "uses of resources", faults)
    costs = [_cost(term, f"objective[{place}]", first, faults) for place, term in enumerate(content["objective"])]
    faults.raise_any()

    earliest, latest, duration = _columns(limits, 3)
    tables = Successors(*_columns(steps, 2)), Occupations(*_columns(uses, 3)), Penalties(*_columns(sorted(costs), 4))
    problem = RoutingProblem(first, earliest, latest, duration, *tables, tuple(resources))
    _require_at_most(problem.horizon, MAX_NUMBER, "as the sum of its last start_lb, durations and releases", faults)
    dearest = sum(weight * max(problem.horizon - due, 0) + price for _, due, weight, price in costs)
    _require_at_most(dearest, MAX_COST, "as the cost of its slowest conceivable plan", faults)
    return problem


def read_with_solution(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> tuple[dict[str, Any], Any]:
    """The plain JSON of a well-formed problem and of a solution, whose files may be given in either order."""
    contents = [(parse_json(read_text(Path(path)), Path(path)), path) for path in (one, other)]
    (problem, path), (solution, _) = sorted(contents, key=lambda entry: not is_displib(entry[0]))
    if not is_displib(problem):
        raise InputError(f"neither {one} nor {other} is a DISPLIB problem, which has the keys trains and objective")
    routing_problem(problem, Faults(str(path)))
    return problem, solution


def write_solution(path: str | os.PathLike[str], cost: int, events: Sequence[dict[str, int]]) -> None:
    """Write a solution, with one event on each line."""
    lines = ",\n".join(map(json.dumps, events))
    with replacing(path) as temporary:
        temporary.write_text(f'{{"objective_value": {cost}, "events": [\n{lines}\n]}}\n', encoding="utf-8")


def _require_at_most(size: int, limit: int, what: str, faults: Faults) -> None:
    if size > limit:
        raise faults.fatal(None, f"it has {size:,} {what}, and the limit is {limit:,}")


def _columns(rows: Sequence[Sequence[int]], width: int) -> Ints:
    return np.array(rows, dtype=np.int64).reshape(-1, width).T.copy()


def _is_object(entry: Any, keys: frozenset[str], where: str, faults: Faults) -> bool:
    if not isinstance(entry, dict):
        faults.add(None, f"{where} is {quoted(entry)}; it must be an object, in braces")
        return False
    for key in sorted(entry.keys() - keys):
        faults.add(None, f"{where}: {quoted(key)} is not a key of the format{suggest(key, keys)}")
    return True


def _number(entry: dict[str, Any], key: str, default: int | None, where: str, faults: Faults) -> int:
    if key not in entry:
        if default is None:
            faults.add(None, f"{where}: {key} is missing")
        return default or 0
    value = entry[key]
    if type(value) not in (int, float) or not value >= 0 or value % 1:
        faults.add(None, f"{where}: {key} is {quoted(value)}; it must be a whole number, 0 or more, without quotes")
    elif value <= MAX_NUMBER:
        return int(value)
    elif key == "start_ub":
        return UNBOUNDED  # no plan reaches it
    else:
        faults.add(None, f"{where}: {key} is {quoted(value)}, and the limit is {MAX_NUMBER:,}")
    return 0


def _successors(operation: dict[str, Any], place: int, operations: int, where: str, faults: Faults) -> list[int]:
    listed = operation.get("successors")
    if not isinstance(listed, list):
        faults.add(None, f"{where}: successors must be a list of operations, which is empty only at the exit")
        return [place + 1]
    if not listed and place < operations - 1:
        faults.add(None, f"{where}: it has no successors, but only the train's last operation may be an exit")
    for successor in listed:
        if type(successor) is not int or not place < successor < operations:
            later = f"a later operation of this train, whose last is {operations - 1}"
            faults.add(None, f"{where}: the successor {quoted(successor)} must be {later}")
            return [place + 1]
    return sorted(set(listed))


def _releases(operation: dict[str, Any], where: str, faults: Faults) -> dict[str, int]:
    """The release time of each resource of an operation. Of a resource that is listed twice, the longer one binds."""
    listed = operation.get("resources", [])
    if not isinstance(listed, list):
        faults.add(None, f'{where}: resources must be a list such as [{{"resource": "track 1"}}]')
        return {}
    releases: dict[str, int] = {}
    for use in listed:
        if not _is_object(use, _USE, f"{where}, a resource", faults):
            continue
        name = use.get("resource")
        if isinstance(name, str):
            releases[name] = max(releases.get(name, 0), _number(use, "release_time", 0, where, faults))
        else:
            faults.add(None, f'{where}: each resource needs a name in quotes, as in {{"resource": "track 1"}}')
    return releases


def _cost(term: Any, where: str, first: Ints, faults: Faults) -> tuple[int, ...]:
    if not _is_object(term, _COST, where, faults):
        return ()
    train, place = (_number(term, key, None, where, faults) for key in ("train", "operation"))
    where = f"{where}, for train {train}, operation {place}"
    if term.get("type") != "op_delay":
        faults.add(None, f'{where}: type must be "op_delay"')
    if train >= len(first) - 1 or place >= first[train + 1] - first[train]:
        faults.add(None, f"{where}: there is no such {'train' if train >= len(first) - 1 else 'operation'}")
        return ()
    numbers = (_number(term, key, 0, where, faults) for key in ("threshold", "coeff", "increment"))
    return int(first[train]) + place, *numbers
