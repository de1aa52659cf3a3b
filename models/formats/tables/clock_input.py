"""Reading a time of day."""

from __future__ import annotations

import re

from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError

MAX_HOURS = 1000

_CLOCK = re.compile(r"([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9])(?:[.,]0+)?)?\s*(?:([ap])\.?\s?m\.?)?", re.IGNORECASE)


def parse_clock(text: object) -> int:
    """Seconds from time 0 for `8:05`, `08:05:00`, `25:10` or `8:05 AM`."""
    match = _CLOCK.fullmatch(str(text).strip())
    if not match:
        raise InputError(f"{quoted(text)} is not a time; {_remedy(str(text))}")
    hours, half = int(match[1]), match[4]
    if half:
        if hours > 12 or (hours == 0 and half in "pP"):
            raise InputError(f"{quoted(text)} mixes the 24-hour clock with AM or PM; write one or the other")
        hours = hours % 12 + 12 * (half in "pP")
    if hours >= MAX_HOURS:
        raise InputError(f"{quoted(text)} is past the limit of {MAX_HOURS} hours")
    return 3600 * hours + 60 * int(match[2]) + int(match[3] or 0)


def _remedy(text: str) -> str:
    if re.search(r"\d[-/.]\d+[-/.]\d+[ T]+\d+:", text):
        return "leave out the date, and write the next day's 1:10 as 25:10 (the cell format [h]:mm:ss)"
    if re.fullmatch(r"[\d.,]+", text):
        return "a plain number could be hours, minutes or part of a day, so write H:MM or H:MM:SS"
    return "write H:MM or H:MM:SS"
