"""Observed tables as publishers write them."""

import datetime
import gzip

import pytest

from railmpc.models import InputError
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
