"""Times and durations as people read them."""

DAY_S = 86400


def clock(seconds: float) -> str:
    """Seconds from time 0 as `8:05`, or `8:05:30` if that is not a whole minute. Hours may pass 24."""
    hour, rest = divmod(abs(round(seconds)), 3600)
    minute, second = divmod(rest, 60)
    return f"{'-' if seconds < 0 else ''}{hour}:{minute:02}" + (f":{second:02}" if second else "")


def from_to(start_s: int, end_s: int) -> str:
    """A span as `from 6:00 to 9:00`, in the whole minutes that cover it."""
    start_s, end_s = start_s // 60 * 60, -(-end_s // 60) * 60
    next_day = f" ({clock(end_s - DAY_S)} the next day)" if DAY_S < end_s < 2 * DAY_S else ""
    return f"from {clock(start_s)} to {clock(end_s)}{next_day}"


def full_clock(seconds: int) -> str:
    """Seconds from time 0 as `08:05:00`, for files."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def minutes(seconds: float) -> str:
    """A duration as `4.5 min`, or as `2 s` where that would be `0 min`."""
    if 0.5 < abs(seconds) < 3:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:,.1f}".removesuffix(".0") + " min"
