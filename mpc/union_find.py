"""Groups of decisions that only ever merge. Each decision points at another of its group, and its name at itself."""

from __future__ import annotations

from railmpc.models.arrays import Ints
from railmpc.models.compiled import inner


@inner
def find_name(group: Ints, decision: int) -> int:
    """The decision that names this one's group. The way there is halved as it is walked, so later walks are short."""
    while group[decision] != decision:
        group[decision] = group[group[decision]]
        decision = group[decision]
    return decision
