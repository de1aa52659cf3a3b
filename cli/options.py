"""The arguments and options that several commands share."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_NETWORK = "dutch-intercity"

NetworkArgument = Annotated[
    str | None,
    typer.Argument(metavar="NETWORK", help=f"A network folder or a bundled name. Default: {DEFAULT_NETWORK}."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else, one object a line.")]
Hours = Annotated[
    float | None,
    typer.Option(
        "--hours",
        metavar="H",
        help="Play the runs that depart in so many hours. Default: one period, or all of a timetable that runs once.",
    ),
]
Start = Annotated[str | None, typer.Option("--start", metavar="H:MM", help="When to begin. Default: 0:00.")]
Share = Annotated[
    float | None,
    typer.Option("--share", metavar="0..1", help="The share of runs that are disturbed; 0 for none. Default: 0.1."),
]
ScenarioFile = Annotated[
    Path | None,
    typer.Option(
        "--scenario",
        metavar="FILE.toml|mild",
        help="Read the settings from a file, which options override. Or mild, for the delays of an ordinary day.",
    ),
]
Model = Annotated[
    str | None,
    typer.Option("--model", metavar="auto|explicit|implicit", help="How the MILP is built. Default: auto."),
]
Solver = Annotated[str | None, typer.Option("--solver", metavar="scip|highs|cp-sat", help="The OR-Tools back end.")]
TimeLimit = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="SECONDS", help="For each plan: then take the best so far, with its bound."),
]
ObjectiveName = Annotated[
    str | None,
    typer.Option(
        "--objective",
        metavar="trains|passengers",
        help="Whose delay is the cost. Default: trains. For passengers, the network needs a demand.csv.",
    ),
]
Gap = Annotated[
    float | None,
    typer.Option(
        "--gap", metavar="0..1", help="End each plan's search once it is proved this close to the best; try 0.05."
    ),
]
Solution = Annotated[
    Path | None, typer.Argument(metavar="[SOLUTION.json]", help="After a DISPLIB problem: a solution of it.")
]


def require_solution(source: Path, solution: Path | None) -> None:
    """Refuse a DISPLIB problem or solution that comes without the other."""
    from railmpc.models.errors import InputError

    if solution is None and source.suffix.lower() == ".json":
        raise InputError(f"{source} is not enough; for DISPLIB, give both files: PROBLEM.json SOLUTION.json")


def start_seconds(start: str | None) -> int | None:
    """`--start` as seconds from time 0, or `None` if it was not given."""
    from railmpc.models.errors import InputError
    from railmpc.models.formats.tables.clock_input import parse_clock

    try:
        return None if start is None else parse_clock(start)
    except ValueError as error:
        raise InputError(f"--start: {error}") from None


def seconds_of(flag: str, minutes: float | None) -> int | None:
    """An option in minutes as whole seconds, or `None` if it was not given."""
    from railmpc.models.errors import InputError

    if minutes is not None and not 1 <= minutes * 60 < math.inf:
        raise InputError(f"{flag} must be a positive number of minutes, not {minutes:g}")
    return None if minutes is None else round(minutes * 60)
