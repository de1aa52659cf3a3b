"""What an import gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from railmpc.models.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class Imported:
    """A network, the reason for each train that was left out of it, and a sentence for each thing assumed."""

    network: Network
    dropped: Mapping[str, str]
    assumptions: tuple[str, ...]

    def summary(self) -> str:
        """Everything about the import, as plain text."""
        runs = self.network.runs
        lines = [
            f"{self.network.name}: {len(runs.trains)} trains kept and {len(self.dropped)} dropped, "
            f"{len(runs.stations)} stations, {len(runs)} runs",
            "",
            "Assumed",
            *(f"- {assumption}" for assumption in self.assumptions),
        ]
        if self.dropped:
            lines += ["", "Dropped", *(f"- {train}: {reason}" for train, reason in self.dropped.items())]
        return "\n".join(lines) + "\n"

    def __repr__(self) -> str:
        return f"<Imported {self.network.name}: {len(self.network.runs.trains)} trains, {len(self.dropped)} dropped>"
