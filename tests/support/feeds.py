"""Small GTFS feeds, written from a line for each trip."""

from railmpc.models.clock import clock
from railmpc.models.formats.gtfs.importing import import_gtfs
from railmpc.models.formats.network.folders import network_from_texts, network_texts
from railmpc.models.railway.conflicts import find_conflicts

WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"

TRANSFERS = (
    "from_stop_id,to_stop_id,from_route_id,to_route_id,from_trip_id,to_trip_id,transfer_type,min_transfer_time\n"
)

# A to E lie on the equator, 11 km apart. N is north of C, and S south of it.
STOPS = """stop_id,stop_name,stop_lat,stop_lon,parent_station
A,Ashby,0,1.0,
B,Birch,0,1.1,
C,Corve,0,1.2,
C1,Corve 1,0,1.2,C
C2,Corve 2,0,1.2,C
D,Dunmere,0,1.3,
E,Elmstead,0,1.4,
N,Norton,0.2,1.2,
S,Sutton,-0.2,1.2,
"""


def write_feed(folder, *timetable, **tables):
    """Each trip is `name [route [service [block]]]: A 8:00, B 8:05-8:06, C, D 8:20 pass`.

    The route is the name's first letter unless it is given. A table replaces the default one, and `None` leaves it out.
    """
    trips, routes = ["trip_id,route_id,service_id,block_id"], {}
    stop_times = ["trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type"]
    for line in timetable:
        head, calls = line.split(": ")
        name, *given = head.split()
        route, service, block = [*given, *(name[0], "daily", "")[len(given) :]]
        routes[route] = f"{route},2"
        trips.append(f"{name},{route},{service},{block}")
        for sequence, call in enumerate(calls.split(", ")):
            stop, times, kind = [*call.split(), "", ""][:3]
            arrival, departure = (f"{time}:00" if time else "" for time in (times.split("-") * 2)[:2])
            closed = "1,1" if kind == "pass" else ","
            stop_times.append(f"{name},{arrival},{departure},{stop},{5 * sequence},{closed}")
    defaults = {
        "stops": STOPS,
        "routes": "\n".join(["route_id,route_type", *routes.values()]),
        "trips": "\n".join(trips),
        "stop_times": "\n".join(stop_times),
        "calendar": WEEK + "daily,1,1,1,1,1,1,1,20260101,20261231",
    }
    folder.mkdir(exist_ok=True)
    for table, text in (defaults | tables).items():
        if text is not None:
            (folder / f"{table}.txt").write_text(text, encoding="utf-8")
    return folder


def checked_import(source, *date, **options):
    """Import a feed, and see that its network can be saved and has no conflict."""
    imported = import_gtfs(source, *date, **options)
    assert find_conflicts(network_from_texts(network_texts(imported.network))) == []
    return imported


def calls_of(imported, train):
    """A train's calls, as `write_feed` takes them."""
    calls = []
    for call in imported.network.calls:
        if call.train == train:
            times = dict.fromkeys(clock(time) for time in (call.arrival, call.departure) if time is not None)
            calls.append(f"{call.station} {'-'.join(times)}{' pass' if call.min_dwell_s == 0 else ''}")
    return ", ".join(calls)


def links_of(imported):
    return [(row.from_train, row.to_train, row.kind, row.min_s) for row in imported.network.connections]


def noted(imported, words):
    """The cases that the summary names in the one sentence that has these words."""
    (sentence,) = (sentence for sentence in imported.assumptions if words in sentence)
    return sentence.partition("Namely: ")[2].removesuffix(".").split("; ")


def way_of(imported, train):
    return " ".join(call.station for call in imported.network.calls if call.train == train)
