"""The tables of GTFS that an import reads, and the columns that each may have."""

from __future__ import annotations

from difflib import get_close_matches

NEEDED_TABLES = ("routes.txt", "trips.txt", "stops.txt", "stop_times.txt")
LONG_TABLES = ("stop_times.txt", "calendar_dates.txt", "shapes.txt")

# Those of the GTFS reference, whether or not they matter here, and the extension trip_route_type.
_COLUMNS = {
    "agency.txt": """agency_id agency_name agency_url agency_timezone agency_lang agency_phone agency_fare_url
        agency_email cemv_support""",
    "routes.txt": """route_id agency_id route_short_name route_long_name route_desc route_type route_url route_color
        route_text_color route_sort_order continuous_pickup continuous_drop_off network_id cemv_support""",
    "trips.txt": """route_id service_id trip_id trip_headsign trip_short_name direction_id block_id shape_id
        wheelchair_accessible bikes_allowed cars_allowed trip_route_type""",
    "stops.txt": """stop_id stop_code stop_name tts_stop_name stop_desc stop_lat stop_lon zone_id stop_url
        location_type parent_station stop_timezone wheelchair_boarding level_id platform_code stop_access""",
    "stop_times.txt": """trip_id arrival_time departure_time stop_id location_group_id location_id stop_sequence
        stop_headsign start_pickup_drop_off_window end_pickup_drop_off_window pickup_type drop_off_type
        continuous_pickup continuous_drop_off shape_dist_traveled timepoint pickup_booking_rule_id
        drop_off_booking_rule_id""",
    "calendar.txt": "service_id monday tuesday wednesday thursday friday saturday sunday start_date end_date",
    "calendar_dates.txt": "service_id date exception_type",
    "frequencies.txt": "trip_id start_time end_time headway_secs exact_times",
    "transfers.txt": """from_stop_id to_stop_id from_route_id to_route_id from_trip_id to_trip_id transfer_type
        min_transfer_time""",
    "shapes.txt": "shape_id shape_pt_lat shape_pt_lon shape_pt_sequence shape_dist_traveled",
}
COLUMNS = {table: frozenset(columns.split()) for table, columns in _COLUMNS.items()}


def meant_table(file: str) -> str | None:
    """The table that a file such as `transfer.txt`, `transfers.csv` or `transfers (1).txt` is named like."""
    stems = [table.removesuffix(".txt") for table in COLUMNS]
    near = get_close_matches(file.split(".")[0].split(" (")[0], stems, 1, 0.8)
    return f"{near[0]}.txt" if near else None
