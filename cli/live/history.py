"""What the monitor remembers of the steps so far."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from railmpc.simulator.instructions import Instruction
    from railmpc.simulator.step import Step

_MOST_ORDERS = 200


@dataclass
class History:
    """Give it each step, in order."""

    trend: list[tuple[int, int]] = field(default_factory=list)  # the time and the total delay of each step
    orders: list[Instruction] = field(default_factory=list)  # the newest first, without those taken back
    fallbacks: int = 0
    most_late: int = 0  # trains at one time
    cancelled: set[int] = field(default_factory=set)  # the runs whose cancellation has been carried out

    def add(self, step: Step) -> None:
        """Take note of a step."""
        self.trend.append((step.time, step.total_delay))
        if reversed_now := {change.subject for one in step.instructions if one.reverses for change in one.changes}:
            self.orders = [one for one in self.orders if not {change.subject for change in one.changes} <= reversed_now]
        self.orders = [*step.instructions, *self.orders][:_MOST_ORDERS]
        self.fallbacks += step.account.status == "fallback"
        self.most_late = max(self.most_late, len(step.late))
        if step.observation:
            self.cancelled |= step.observation.cancelled
