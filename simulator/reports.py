"""How well the controller is told what the trains do."""

from __future__ import annotations

from dataclasses import dataclass, fields

from railmpc.models.errors import InputError
from railmpc.models.railway.span import whole_seconds

LONGEST_S = 24 * 3600


@dataclass(frozen=True)
class Reports:
    """The controller learns of each event `lag_s` seconds later, with a normal error of `noise_s` in its time.

    Orders are still checked against the truth. One that events have overtaken is dropped alone, and logged.
    """

    lag_s: int = 0
    noise_s: int = 0

    def __post_init__(self) -> None:
        for setting in fields(self):
            seconds = whole_seconds(setting.name, getattr(self, setting.name), 0, LONGEST_S)
            object.__setattr__(self, setting.name, int(seconds))


def checked_reports(reports: Reports | None) -> Reports:
    """A caller's reports, where `None` means prompt and exact ones."""
    if not isinstance(reports, Reports | None):
        raise InputError(f"reports must be Reports(lag_s=..., noise_s=...) or None, not {reports!r}")
    return reports or Reports()
