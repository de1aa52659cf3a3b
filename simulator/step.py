"""What an observer of the loop is told after each control step."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from railmpc.models.railway.control import Account, Observation
from railmpc.models.railway.incidents import Incident
from railmpc.simulator.changed_decisions import OrderText
from railmpc.simulator.instructions import Instruction


class LateTrain(NamedTuple):
    """A train that will be late for its next event, whatever is ordered."""

    train: str
    place: str  # a station, or a run as in `Ut–Gd`
    delay_s: int
    standing: bool  # a disturbance or a hold keeps it from moving


@dataclass(frozen=True)
class Step:
    """One control step. Times are seconds from time 0, and durations are seconds."""

    time: int
    start_s: int  # the runs scheduled to depart in [start_s, end_s) are played; `time` passes `end_s` if they are late
    end_s: int
    departed: int  # runs so far; the steps end when all have left
    runs: int
    late: tuple[LateTrain, ...]  # most delayed first
    total_delay: int  # of those trains
    account: Account  # with this step's status, observed maximum delay and tier
    seconds: float  # that the controller took
    cause: str  # of a fallback, else empty
    changes: tuple[OrderText, ...]  # the decisions that differ from the orders in force
    incidents: tuple[Incident, ...]  # in force, and known to the controller
    observation: Observation | None = field(default=None, repr=False, compare=False)  # what the controller saw
    instructions: tuple[Instruction, ...] = ()  # what a control room is told of the changes
