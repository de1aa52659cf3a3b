"""Sets of things that pairs tie together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeVar

_Member = TypeVar("_Member", int, str)


def linked_groups(pairs: Iterable[tuple[_Member, _Member]]) -> list[list[_Member]]:
    """The connected parts of the graph with these edges, each sorted. A pair may name one thing twice."""
    neighbours: dict[_Member, set[_Member]] = defaultdict(set)
    for one, other in pairs:
        neighbours[one].add(other)
        neighbours[other].add(one)
    groups, seen = [], set()
    for first in neighbours:
        if first not in seen:
            group = [first]
            seen.add(first)
            for member in group:
                new = neighbours[member] - seen
                seen |= new
                group += new
            groups.append(sorted(group))
    return groups
