"""Problem files: one rescheduling problem without a timetable, as an alternative graph in JSON."""

from __future__ import annotations

import os
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from railmpc.models.diagnostics import Faults, quoted, suggest
from railmpc.models.displib.files import is_displib, routing_problem
from railmpc.models.displib.problem import RoutingProblem
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.texts import parse_json, read_text
from railmpc.models.graph.problem import UNBOUNDED, Problem
from railmpc.models.graph.propagation import OPEN

MAX_NODES = 200_000
MAX_EDGES = 2_000_000
NO_UPPER_BOUND = 2**31 - 1

_TIME = (-NO_UPPER_BOUND - 1, NO_UPPER_BOUND)
_NODE = {"lb": _TIME, "ub": _TIME, "coeff": (0, 10**6), "threshold": _TIME}


def read_problem(path: str | os.PathLike[str]) -> Problem | RoutingProblem:
    """Read a problem file. A set of one edge becomes a fixed arc, and a set of two a decision.

    Times stay whole numbers in the file's own unit. A DISPLIB problem is recognised by its keys.
    """
    faults = Faults(str(path))
    text = read_text(Path(path))
    # Counted in the text, because parsing a file that is too large would already take a gigabyte.
    for what, key, limit in (("nodes", '"lb"', MAX_NODES), ("edges", '"src"', MAX_EDGES)):
        if text.count(key) > limit:
            raise faults.fatal(None, f"it has {text.count(key):,} {what}, and the limit is {limit:,}")
    content = parse_json(text, Path(path))
    if is_displib(content):
        return routing_problem(content, faults)
    listed, edge_sets = _list(content, "nodes", faults), _list(content, "edge_sets", faults)
    if not listed:
        raise faults.fatal(None, "nodes is empty; a problem needs at least one")
    nodes = [_numbers(node, _NODE, f"nodes[{place}]", faults) for place, node in enumerate(listed)]
    fixed, paired = _edges(edge_sets, len(nodes), faults)
    faults.raise_any()
    known = {"nodes", "edge_sets", *_NODE, "src", "tgt", "weight"}
    if unknown := sorted(set(content).union(*listed, *chain.from_iterable(edge_sets)) - known):
        faults.warn(None, f"keys that are not read: {', '.join(map(quoted, unknown[:10]))}")
    earliest, latest, weight, due = np.array(nodes, dtype=float).T.copy()
    source, target, length = np.array(fixed + paired, dtype=np.int64).reshape(-1, 3).T.copy()
    return Problem(
        earliest=earliest.astype(np.int64),
        latest=np.where(latest == NO_UPPER_BOUND, UNBOUNDED, latest).astype(np.int64),
        due=due.astype(np.int64),
        weight=weight,
        source=source,
        target=target,
        length=length,
        literal=np.append(np.full(len(fixed), -1), np.arange(len(paired))),
        price=np.zeros(len(paired) // 2),
        forced=np.full(len(paired) // 2, OPEN, np.int64),
    )


def _list(content: Any, key: str, faults: Faults) -> list[Any]:
    if not isinstance(content, dict) or not isinstance(content.get(key), list):
        form = '{"nodes": [...], "edge_sets": [[...], ...]}'
        raise faults.fatal(None, f"it has no list called {key}; a problem file has the form {form}")
    return content[key]


def _edges(edge_sets: list[Any], nodes: int, faults: Faults) -> tuple[list[list[float]], list[list[float]]]:
    """The edges that stand alone, and those that stand in pairs."""
    ranges = {"src": (0, nodes - 1), "tgt": (0, nodes - 1), "weight": _TIME}
    fixed: list[list[float]] = []
    paired: list[list[float]] = []
    for place, edges in enumerate(edge_sets):
        if not isinstance(edges, list) or len(edges) not in (1, 2):
            faults.add(None, f"edge_sets[{place}] must be a list of one edge or two")
            continue
        for side, edge in enumerate(edges):
            (fixed if len(edges) == 1 else paired).append(_numbers(edge, ranges, f"edge_sets[{place}][{side}]", faults))
    return fixed, paired


def _numbers(entry: Any, ranges: dict[str, tuple[int, int]], where: str, faults: Faults) -> list[float]:
    if not isinstance(entry, dict):
        faults.add(None, f"{where} must be an object with {', '.join(ranges)}")
        return []
    numbers = []
    for key, (least, most) in ranges.items():
        try:
            numbers.append(_number(entry, key, least, most))
        except InputError as error:
            near = suggest(key, entry.keys() - ranges.keys()).replace("did you mean", "is it") * (key not in entry)
            faults.add(None, f"{where}: {key} {error}{near}")
    return numbers


def _number(entry: dict[str, Any], key: str, least: int, most: int) -> float:
    if key not in entry:
        raise InputError("is missing")
    value = entry[key]
    if type(value) not in (int, float):
        raise InputError(f"is {quoted(value)}; write a number, without quotes")
    if not least <= value <= most:
        raise InputError(f"is {quoted(value)}; it must be from {least} to {most}")
    if key != "coeff" and value != int(value):
        raise InputError(f"is {value}; it must be a whole number")
    return value
