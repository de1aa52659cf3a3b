"""The service day of a live feed, and the moment from which its times count."""

from __future__ import annotations

import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError
from railmpc.models.railway.network import Network


def zone_of(network: Network) -> ZoneInfo:
    """The agency's time zone."""
    remedy = 'import the feed again, or add a line such as timezone = "Europe/Dublin" to network.toml'
    if not network.timezone:
        raise InputError(f"{network.name} has no time zone, which the times of a live feed need; {remedy}")
    try:
        return ZoneInfo(network.timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{network.name} has the unknown time zone {quoted(network.timezone)}; {remedy}") from None


def time_zero(network: Network, date: datetime.date) -> int:
    """The POSIX time that a service day counts from: noon less 12 hours, also on a day when the clocks change."""
    return int(datetime.datetime.combine(date, datetime.time(12), zone_of(network)).timestamp()) - 12 * 3600
