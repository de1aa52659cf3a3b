"""Observed tables as publishers write them."""

import datetime
import gzip
import itertools
import random

import pytest

from railmpc.models import InputError
from railmpc.models.clock import clock
from railmpc.studies.calibration.dates import read_dates
from railmpc.studies.calibration.table import read_observed

HEADER = "date,train,station,planned_arrival,planned_departure,actual_arrival,actual_departure\n"
JOURNEY = "2024-03-14,t,A,,8:00,,8:01\n2024-03-14,t,B,8:10,8:11,8:12,8:13\n2024-03-14,t,C,8:20,,8:23,\n"


def read(tmp_path, text, **options):
    (tmp_path / "days.csv.gz").write_bytes(gzip.compress(text.encode()))
    return read_observed(tmp_path / "days.csv.gz", **options)


@pytest.mark.parametrize(
    "cell", ["20240314", "45365", "14/03/2024", "3/14/24", "14.3.2024", "Thu 14 March 2024", "Mar 14, 2024"]
)
def test_dates_as_people_write_them(cell):
    assert read_dates([cell]) == {cell: datetime.date(2024, 3, 14)}


def test_a_date_that_could_be_either_is_refused():
    with pytest.raises(InputError, match="day or the month first"):
        read_dates(["1/2/2024"])


def test_a_publishers_own_names(tmp_path):
    text = HEADER.replace("station", "location") + JOURNEY
    with pytest.raises(InputError, match="--column station=location"):
        read(tmp_path, text)
    assert read(tmp_path, text, columns={"station": "location"}).arrivals.delay.tolist() == [120, 180]


def test_two_journeys_of_one_name_that_overlap_in_time_stay_apart(tmp_path):
    long, short = "t,A,,8:04,,8:04 t,B,8:43,,8:44,", "t,C,,8:05,,8:05 t,D,8:23,,8:25,"
    seen = read(tmp_path, HEADER + "".join(f"2024-03-14,{row}\n" for row in f"{long} {short}".split()))
    assert sorted(seen.arrivals.delay.tolist()) == [60, 120] and not any("running order" in note for note in seen.notes)


def test_times_go_on_past_midnight(tmp_path):
    seen = read(tmp_path, HEADER + "2024-03-14,t,A,,2350,,0002\n2024-03-14,t,B,0005,,0016,\n")
    assert (seen.arrivals.due.item(), seen.arrivals.delay.item()) == (86400 + 300, 660)


def test_rows_that_cannot_be_used_are_counted(tmp_path):
    backwards = JOURNEY.replace(",t,", ",u,").replace("8:23", "8:05")
    seen = read(tmp_path, HEADER + JOURNEY + backwards + "2024-03-14,v,A,,soon,,\n" + JOURNEY.replace("-14", "-16"))
    assert seen.arrivals.delay.tolist() == [120, 180]
    unread, weekend, wrong = seen.notes
    assert "1 of 10 rows" in unread and "row 8" in unread and "'soon'" in unread
    assert "Saturdays are left out" in weekend
    assert "2 of 6 rows" in wrong and "run backwards" in wrong


def test_a_station_with_two_spellings_is_pointed_out(tmp_path):
    (note,) = read(tmp_path, HEADER + JOURNEY + JOURNEY.replace(",t,", ",u,").replace("B", "b")).notes
    assert "'B' and 'b'" in note


def night_trains(dated_by="start", stamp="%H:%M", zones=(None, None), ends_filled=False):
    """Rows for a train that crosses midnight and one by day. On day `d` both are `3 * (d % 3)` minutes late."""
    rows = []
    for day, (train, start) in itertools.product(range(6), (("Owl", 23 * 60 + 33), ("Lark", 600))):
        midnight = datetime.datetime(2024, 3, 11 + day, tzinfo=datetime.timezone(datetime.timedelta(hours=2)))
        for place, station in enumerate(("Eden", "Aston", "Dale", "Brook", "Carr")):
            minutes = [start + 13 * place - 1, start + 13 * place + 1]
            minutes += [minute + 3 * (day % 3) for minute in minutes]
            times = [midnight + datetime.timedelta(minutes=minute) for minute in minutes]
            date = {"start": midnight, "arrival": times[0], "departure": times[1], "actual": times[2]}[dated_by]
            cells = [time.astimezone(zones[i // 2] or time.tzinfo).strftime(stamp) for i, time in enumerate(times)]
            if place in (0, 4) and not ends_filled:
                cells[place // 4 :: 2] = "", ""
            rows.append([str(date.date()), train, station, *cells])
    return rows


def journeys(tmp_path, rows, **options):
    seen = read(tmp_path, HEADER + "".join(",".join(row) + "\n" for row in rows), days="all", **options)
    return sorted(zip(seen.runs.day, seen.runs.due_in, seen.runs.destination, seen.runs.delay, strict=True)), seen.notes


WHOLE = sorted(
    (day, 60 * (start + 13 * place - 1), station, 180 * (day % 3))
    for day in range(6)
    for start in (23 * 60 + 33, 600)
    for place, station in enumerate(("Aston", "Dale", "Brook", "Carr"), 1)
)
ORDERS = {
    "running": list,
    "by date and clock": lambda rows: sorted(rows, key=lambda row: (row[0], row[3] or row[4])),
    "shuffled": lambda rows: random.Random(0).sample(rows, len(rows)),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "form",
    [
        *({"dated_by": dated_by} for dated_by in ("start", "arrival", "departure", "actual")),
        {"ends_filled": True},
        {"dated_by": "arrival", "ends_filled": True},
        {"dated_by": "arrival", "stamp": "%d/%m/%Y %I:%M %p"},
        {"stamp": "%Y-%m-%dT%H:%M:%S%z", "zones": (datetime.UTC, None)},
    ],
    ids=str,
)
def test_a_journey_stays_whole_however_its_rows_are_dated_and_sorted(tmp_path, form, order):
    assert journeys(tmp_path, ORDERS[order](night_trains(**form)))[0] == WHOLE


def test_days_are_chosen_by_the_start_of_a_journey(tmp_path):
    found, notes = journeys(tmp_path, night_trains("arrival"), until_date="2024-03-12")
    assert found == [run for run in WHOLE if run[0] < 2]
    assert "The date changes at midnight" in notes[0]


def test_an_archive_that_is_cut_at_midnight_joins_the_right_nights(tmp_path):
    found, notes = journeys(tmp_path, [row for row in night_trains("arrival") if "03-12" <= row[0][5:] <= "03-16"])
    assert found == [(day - 1, *run) for day, *run in WHOLE if day and (day < 5 or run[0] < 86_400)]
    assert "began on a date that the table lacks" in notes[1]


def test_utc_beside_times_without_an_offset_is_refused(tmp_path):
    rows = night_trains(stamp="%Y-%m-%d %H:%M%z", zones=(None, datetime.UTC))
    with pytest.raises(InputError, match="some times have an offset from UTC and others have none"):
        journeys(tmp_path, [[cell.removesuffix("+0200") for cell in row] for row in rows])


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("2024-03-15 8:23", "over 12 hours late"),
        ("2023-03-14 8:23", "over an hour early"),
        ("56:23", "over 12 hours late"),
        ("8:73", "cannot be read"),
        ("2024-02-30 8:23", "cannot be read"),
        ("2024-03-15", "over 12 hours late"),
    ],
)
def test_an_impossible_actual_time_is_left_out_and_counted(tmp_path, time, cause):
    seen = read(tmp_path, HEADER + JOURNEY.replace("8:23", time))
    assert (seen.arrivals.delay.tolist(), len(seen.runs)) == ([120], 2)
    assert "1 of 3 rows" in seen.notes[0] and cause in seen.notes[0]


def test_journeys_with_one_name_that_overlap_need_their_order(tmp_path):
    rows = [
        ["2024-03-14", "t", station, *[clock(600 * trip + 900 * place) * (place != end) for end in (0, 2)] * 2]
        for trip in range(8)
        for place, station in enumerate("ABC")
    ]
    assert len(journeys(tmp_path, rows)[0]) == 16
    with pytest.raises(InputError, match="cannot be put together into journeys"):
        journeys(tmp_path, ORDERS["shuffled"](rows))
