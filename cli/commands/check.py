"""`railmpc check`."""

from __future__ import annotations

import warnings

from railmpc.cli.console import count, note, print_json, say
from railmpc.cli.options import DEFAULT_NETWORK, Json, NetworkArgument


def check(network: NetworkArgument = None, as_json: Json = False) -> None:
    """Read a network, and list its timetable's own conflicts.

    A conflict is a rule that the scheduled times break. It causes delay in every run, but is not an error.

    \b
    Example:
      railmpc check dutch-intercity
    """
    from railmpc.models.clock import minutes
    from railmpc.models.diagnostics import InputWarning
    from railmpc.models.errors import InputError
    from railmpc.models.formats.network.folders import load_network
    from railmpc.models.railway.conflicts import find_conflicts, require_playable

    try:
        with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
            loaded = load_network(network or DEFAULT_NETWORK)
    finally:  # a warning may also explain an error
        doubts = [str(warning.message) for warning in caught]
        for doubt in doubts:
            note(f"Warning: {doubt}", "yellow")
    runs, conflicts = loaded.runs, find_conflicts(loaded)
    try:
        require_playable(loaded)
        obstacle = ""
    except InputError as error:
        obstacle = str(error)
    if as_json:
        counts = {"trains": len(runs.trains), "runs": len(runs), "stations": len(runs.stations)}
        details = [conflict._asdict() for conflict in conflicts]
        print_json(
            counts | {"conflicts": len(conflicts), "playable": not obstacle, "details": details, "warnings": doubts}
        )
        return
    repeat = f"every {minutes(loaded.period_s)}" if loaded.period_s else "once"
    sizes = f"{count(len(runs.trains), 'train')}, {count(len(runs.stations), 'station')}, {count(len(runs), 'run')}"
    say(f"{loaded.name}: {sizes} {repeat}", "bold")
    for conflict in conflicts:
        say(str(conflict))
    verdict = count(len(conflicts), "conflict") if conflicts else "No conflicts"
    if doubts:
        verdict += f", {'and' if conflicts else 'but'} {count(len(doubts), 'warning')}"
    say(verdict, "yellow" if conflicts or doubts else "green")
    if obstacle:
        say(f"It cannot be played until this is mended:\n{obstacle}", "red")
