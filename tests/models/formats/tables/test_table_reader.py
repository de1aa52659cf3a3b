"""Tables as people save and type them give the clean file's values, or a message that names the cause."""

import codecs
import gzip
import unicodedata

import pytest

from railmpc.models.diagnostics import SCREENFUL, Faults, one_slip_apart
from railmpc.models.errors import InputError
from railmpc.models.formats.tables import tables, texts
from railmpc.models.formats.tables.cells import Number, duration, flag, text
from railmpc.models.formats.tables.clock_input import parse_clock
from railmpc.models.formats.tables.tables import Column, needed, read_rows

COLUMNS = (
    needed("train", text),
    needed("station", text),
    Column("arrival", parse_clock),
    Column("min_run_s", duration),
    Column("weight", Number(0, 10**6), default=1.0),
    Column("single", flag, default=False),
)
CLEAN = "train,station,arrival,min_run_s,weight,single\n007,Zürich,8:05,1200,1.5,true\nNA,null,13:05,,,\n"
VALUES = [("007", "Zürich", 29100, 1200, 1.5, True), ("NA", "null", 47100, None, 1.0, False)]
LINES = CLEAN.splitlines()

SAVED = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("1.5", "1,5").replace("1200", "1200,00"),
    "a quoted decimal comma": CLEAN.replace("1.5", '"1,5"'),
    "a sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "header in words": CLEAN.replace(LINES[0], " TRAIN , Station,Arrival,Min Run (s),Weight,SINGLE"),
    "a title": 'The "winter; timetable, by train,,,\n,,,\n\n' + CLEAN,
    "a title that names a column": "Train\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n  \n"),
    "extra columns": "".join(f'max_run_s,{line},"a, ""b""\nc",,\n' for line in LINES).replace(
        '"a, ""b""\nc"', "note", 1
    ),
    "short rows": CLEAN.replace(",,,\n", "\n"),
    "padding": CLEAN.replace(",", " ,\xa0"),
    "all quoted": "".join(",".join(f'"{cell}"' for cell in line.split(",")) + "\n" for line in LINES),
    "the header again": "\n".join([*LINES[:2], LINES[0], LINES[2]]),
    "seconds": CLEAN.replace("8:05", "08:05:00"),
    "AM and PM": CLEAN.replace("8:05", "8:05 AM").replace("13:05", "1:05:00\u202fp.m."),
    "TRUE": CLEAN.replace("true", "TRUE"),
    "yes": CLEAN.replace("true", "Yes"),
    "1": CLEAN.replace("true", "1"),
    "gzipped": gzip.compress(CLEAN.encode(), mtime=0),
    "minutes": CLEAN.replace("min_run_s", "Min run (min)").replace("1200", "20"),
    "a duration as a time": CLEAN.replace("1200", "0:20:00"),
    "a duration with its unit": CLEAN.replace("min_run_s", "min_run").replace("1200", "20 min"),
    "dashes for nothing": CLEAN.replace(",,,\n", ",-,–,\n"),
    "spaced thousands": CLEAN.replace("1200", "1\xa0200"),
}


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    faults = Faults(path.name)
    rows = [row.values for row in read_rows(path, COLUMNS, faults, "table")]
    faults.raise_any()
    return rows


@pytest.mark.filterwarnings("ignore:.*(was assumed|not read)")
@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_clean_values(tmp_path, way):
    assert read(tmp_path, SAVED[way]) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "row 1: the file is empty; start it with the header train,station"),
        ("007,Zürich\n", "no row names the columns"),
        (CLEAN.replace("station", "staton"), "row 1: unknown column 'staton'; did you mean 'station'"),
        (CLEAN.replace("station", "stop"), "the column station is missing"),
        (CLEAN.replace("weight", "wieght"), "did you mean 'weight'"),
        (CLEAN.replace("min_run_s", "min_run_m"), r"did you mean 'min_run_s' \(in seconds\)"),
        (CLEAN.replace("min_run_s", "min_run"), "row 2: min_run_s '1200' has no unit; end the column's name with _s"),
        (CLEAN.replace("1200", "20:00"), "write 0:20:00 for minutes and seconds, or 20:00:00 for hours"),
        (CLEAN.replace("single", "Weight"), "weight stands 2 times"),
        (CLEAN.replace("1.5", "1,5"), "row 2: it has 7 cells and the header has 6"),
        (CLEAN.replace("1200", '"1,200"'), "row 2: min_run_s '1,200' could mean 1200 or 1.2"),
        (CLEAN.replace("1200", "1.200"), "could mean 1200 or 1.2"),
        (CLEAN.replace("1.5", '"1,500"'), "weight '1,500' could mean 1500 or 1.5"),
        (CLEAN.replace("1200", "12.5"), "not a whole number"),
        (CLEAN.replace("1200", "-3"), "too small"),
        (CLEAN.replace("1.5", "nan"), "not a number"),
        (CLEAN.replace("1.5", "1e999"), "too large"),
        (CLEAN.replace("8:05", "8.05"), "arrival '8.05' is not a time; a plain number could be"),
        (CLEAN.replace("8:05", "8:65"), "not a time"),
        (CLEAN.replace("13:05", "13:05 AM"), "row 3: arrival '13:05 AM' mixes"),
        (CLEAN.replace("8:05", "1/1/1900 1:10"), "leave out the date"),
        (CLEAN.replace("true", "maybe"), "neither true nor false"),
        (CLEAN.replace("007", ""), "row 2: train is empty"),
        (CLEAN.replace("007", "#REF!"), "failed formula"),
        (CLEAN.replace("007", "\x1b[31m"), r"'\\x1b\[31m' holds a line break or a control character"),
        (CLEAN.replace("true", 'true,"oops'), "row 2: a quote .* is opened and never closed"),
        (CLEAN.replace("007", '"' + "x" * 200_000), "row 2: a cell is far too long"),
        ("Title\n\n" + CLEAN.replace("13:05", "x"), "row 5: arrival"),
        (b"PK\x03\x04 a workbook", "cannot be read as a workbook"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        (CLEAN.encode() + b"\0\0", "row 4: this is binary data"),
        (CLEAN.encode() + b"\xff", "row 4: this is not UTF-8"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_three_decimals_follow_the_rest_of_their_column(tmp_path):
    def weights(delimiter, *cells):
        rows = ["train,station,weight", *(f"T,A,{cell}" for cell in cells)]
        content = "\n".join(row.replace(",", delimiter, 2) for row in rows)
        return [row[4] for row in read(tmp_path, content)]

    assert weights(",", "1.125") == weights(";", "1,125") == weights(";", "1.125") == [1.125]
    assert weights("\t", "1,125", "0,5") == [1.125, 0.5]
    for delimiter, cells in ((";", ("1.125", "0,5")), (";", ("1,125", "0.5")), ("\t", ("1,125",))):
        with pytest.raises(InputError, match=r"could mean 1125 or 1\.125"):
            weights(delimiter, *cells)


@pytest.mark.parametrize(
    ("written", "seconds"),
    [("0:00", 0), ("12:05 AM", 300), ("12:05 pm", 43500), ("11:59:59 PM", 86399), ("25:10", 90600), ("100:00", 360000)],
)
def test_clock(written, seconds):
    assert parse_clock(written) == seconds


def test_all_errors_come_at_once_up_to_a_screenful(tmp_path):
    with pytest.raises(InputError) as few:
        read(tmp_path, CLEAN + "T,A,x,y,,\nT,A,x,,,\n")
    assert [line.split(" '")[0] for line in str(few.value).splitlines()] == [
        "table.csv, row 4: arrival",
        "table.csv, row 4: min_run_s",
        "table.csv, row 5: arrival",
    ]
    with pytest.raises(InputError, match="has more errors") as many:
        read(tmp_path, CLEAN + "T,A,x,,,\n" * 500)
    assert len(str(many.value).splitlines()) == SCREENFUL + 1


def test_limits_on_size(tmp_path):
    with pytest.raises(InputError, match="more rows than the limit of 2,000,000"):
        read(tmp_path, CLEAN + "T,A\n" * (tables.MAX_ROWS - 1))
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(texts.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 200 MB"):
        texts.read_text(tmp_path / "huge.csv")


def test_one_slip():
    assert all(one_slip_apart("gouda", word) for word in ("gouda", "goda", "goudaa", "gauda", "guoda", "ouda"))
    assert not any(one_slip_apart("gouda", word) for word in ("gda", "aoudg", "gaudi", "xgoud"))
