"""What an observer of the loop is told after each control step."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from railmpc.models.railway.control import Account, Observation
from railmpc.models.railway.incidents import Incident


class LateTrain(NamedTuple):
    """A train that will be late for its next event, whatever is ordered."""

    train: str
    place: str  # a station, or a run as in `Ut–Gd`
    delay_s: int
    standing: bool  # a disturbance or a hold keeps it from moving


class Change(NamedTuple):
    """An order that differs from those in force. It prints in a dispatcher's words."""

    kind: str  # one of those below, or else a kind of resource at which `first` goes before `second`
    first: str
    second: str
    place: str

    def __str__(self) -> str:
        return {
            "track": f"{self.first} goes before {self.second} on {self.place}",
            "break": f"{self.second} does not wait for {self.first} at {self.place}",
            "keep": f"{self.second} waits for {self.first} at {self.place} after all",
            "change_platform": f"{self.first} takes {self.place}",
            "change_track": f"{self.first} takes {self.place}",
            "cancel": f"{self.first} is cancelled on {self.place}",
            "reinstate": f"{self.first} runs on {self.place} after all",
            "vehicle": f"{self.first} turns at {self.place} and goes on as {self.second}",
        }.get(self.kind, f"{self.first} goes before {self.second} at {self.place}")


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
    changes: tuple[Change, ...]
    incidents: tuple[Incident, ...]  # in force
    observation: Observation | None = field(default=None, repr=False, compare=False)  # what the controller saw
