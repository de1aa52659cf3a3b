"""GTFS-Realtime trip updates, for the day of `posix`."""

import datetime
from zoneinfo import ZoneInfo

from google.protobuf.json_format import ParseDict
from google.transit.gtfs_realtime_pb2 import FeedMessage


def posix(time):
    """Of a time such as `8:05` on 3 February 2026 in Los Angeles."""
    hours, minutes = map(int, time.split(":"))
    midnight = datetime.datetime(2026, 2, 3, tzinfo=ZoneInfo("America/Los_Angeles"))
    return int(midnight.timestamp()) + 3600 * hours + 60 * minutes


def trip(name, *stops, **descriptor):
    return {"trip": {"trip_id": name, **descriptor}, "stop_time_update": list(stops)}


def feed(now, *updates):
    entities = [{"id": str(number), "trip_update": update} for number, update in enumerate(updates)]
    header = {"gtfs_realtime_version": "2.0", "timestamp": posix(now)}
    return ParseDict({"header": header, "entity": entities}, FeedMessage()).SerializeToString()
