"""What an import gives."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from railmpc.models.railway.network import Network

MOST_NAMED = 10  # cases in one sentence of a summary


def counted(what: str, cases: Collection[str]) -> str:
    """A sentence that counts these cases and names the first of them."""
    more = f"; and {len(cases) - MOST_NAMED} more" if len(cases) > MOST_NAMED else ""
    return f"{what}: {len(cases)}. Namely: {'; '.join(islice(cases, MOST_NAMED))}{more}."


class Notes:
    """What a reader dropped, guessed or overrode. Iterating gives a sentence for each kind of thing."""

    def __init__(self) -> None:
        self._cases: dict[str, dict[str, None]] = {}

    def add(self, what: str, case: str) -> None:
        """Note one case of a kind. The same case counts once."""
        self._cases.setdefault(what, {})[case] = None

    def say(self, sentence: str) -> None:
        """Note something that has no cases."""
        self._cases[sentence] = {}

    def __iter__(self) -> Iterator[str]:
        return (counted(what, cases) if cases else what for what, cases in self._cases.items())


@dataclass(frozen=True, eq=False, repr=False)
class Imported:
    """A network, the reason for each train that was dropped or shortened, and a sentence for each thing assumed.

    `files` are the texts of further tables for the network's folder, by name. `carried` counts those in `dropped` that
    are not lost, since they run as part of another train. `lists` are further things for a user to check, by title.
    """

    network: Network
    dropped: Mapping[str, str]
    assumptions: tuple[str, ...]
    shortened: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    carried: int = 0
    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def summary(self, most: int | None = None) -> str:
        """The import in plain text. Each list ends after `most`, if that is given."""
        runs = self.network.runs
        carried = f" ({self.carried} of those still run, as part of another train)" if self.carried else ""
        lines = [
            f"{self.network.name}: {len(runs.trains)} trains kept and {len(self.dropped)} dropped{carried}, "
            f"{len(runs.stations)} stations, {len(runs)} runs",
            "",
            "Assumed",
            *(f"- {assumption}" for assumption in self.assumptions),
        ]
        lists = {
            title: [f"{train}: {reason}" for train, reason in reasons.items()]
            for title, reasons in (("Dropped", self.dropped), ("Shortened", self.shortened))
        }
        for title, cases in {**lists, **self.lists}.items():
            if cases:
                lines += ["", title, *(f"- {case}" for case in cases[:most])]
            if most is not None and len(cases) > most:
                lines.append(f"- and {len(cases) - most} more")
        return "\n".join(lines) + "\n"

    def __repr__(self) -> str:
        return f"<Imported {self.network.name}: {len(self.network.runs.trains)} trains, {len(self.dropped)} dropped>"
