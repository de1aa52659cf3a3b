"""The service day of a live feed, and the moment from which its times count."""

from __future__ import annotations

import datetime
from collections import Counter
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from railmpc.models.diagnostics import quoted
from railmpc.models.errors import InputError
from railmpc.models.railway.network import Network

_LATEST_S = 3 * 3600  # after its last scheduled arrival, a service day is over


def service_day(network: Network, imported: str, timestamp: int, named: Counter[str], source: str) -> datetime.date:
    """The day that the network was `imported` for. A feed of any other is refused.

    A network without a date is taken for today's, or for yesterday's while its last trains may still run.
    `named` counts the feed's trips by their start_date.
    """
    try:
        day = datetime.date.fromisoformat(imported) if imported else None
    except ValueError:
        raise InputError(f"{network.name}: the date {quoted(imported)} in feed-stops.csv is not YYYY-MM-DD") from None
    if not timestamp:
        try:
            return day or datetime.date.fromisoformat(max(filter(None, named), key=named.__getitem__, default=""))
        except ValueError:
            raise InputError(f"{source} has no timestamp and no start_date, so its day is unknown") from None
    moment = datetime.datetime.fromtimestamp(timestamp, zone_of(network))
    today, yesterday = moment.date(), moment.date() - datetime.timedelta(1)

    def goes_on(date: datetime.date) -> bool:
        return 0 <= timestamp - time_zero(network, date) < network.runs.arrival.max() + _LATEST_S

    if day is None:
        not_begun = timestamp - time_zero(network, today) < network.runs.departure[0]
        return yesterday if goes_on(yesterday) and (not_begun or named[f"{yesterday:%Y%m%d}"]) else today
    if day != today and not goes_on(day):
        raise InputError(
            f"{source} is of {moment:%Y-%m-%d %H:%M}, and {network.name} is the timetable of {day}; "
            f"import the GTFS feed with --date {today}"
        )
    return day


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
