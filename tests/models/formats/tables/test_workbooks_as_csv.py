"""A workbook gives the same result, or the same refusal, as the table that it shows."""

import warnings
import zipfile
from datetime import time

import openpyxl
import pytest

from railmpc.models import InputError, load_network, read_delays

LISTED = "train,station,time\nL,Alder,8:00\nL,Birk,8:10\n"


def excel(path, rows, formats=None, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cell, code in (formats or {}).items():
        book.active[cell].number_format = code
    book.save(path)
    return path


def word(text, more=""):
    return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'


def shown(text, value, more=""):
    kind = 'time" office:time-value' if isinstance(value, str) else 'float" office:value'
    return f'<table:table-cell office:value-type="{kind}="{value}" {more}><text:p>{text}</text:p></table:table-cell>'


def open_document(path, rows):
    names = ("office", "table", "text", "manifest")
    spaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in names)
    cells = ("".join(cell if cell.startswith("<") else word(cell) for cell in row) for row in rows)
    blank = '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
    table = blank + "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    body = f'<office:spreadsheet><table:table table:name="timetable">{table}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        content = f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>"
        archive.writestr("content.xml", content)
    return path


def typed(folder, timetable, **others):
    for name, text in (others | {"timetable": timetable}).items():
        (folder / f"{name}.csv").write_text(text)
    with warnings.catch_warnings(record=True, action="always") as caught:
        network = load_network(folder)
    return network, "\n".join(str(warning.message) for warning in caught)


def test_open_document_has_merged_cells_zeros_and_times_past_midnight(tmp_path):
    rows = [
        ["train", "station", "time", "line"],
        [shown("007", 7), "Alder", shown("23:50", "PT23H50M00S"), word("S1", 'table:number-rows-spanned="2"')],
        [shown("007", 7), "Birk", shown("24:10", "PT24H10M00S"), "<table:covered-table-cell/>"],
    ]
    first, last = load_network(open_document(tmp_path / "t.ods", rows)).calls
    assert (first.departure, last.arrival, last.line, last.train) == (85_800, 87_000, "S1", "007")


def test_a_workbook_that_counts_from_1904_has_times_past_midnight(tmp_path):
    rows = [["train", "station", "time"], [7, "Alder", 1430 / 1440], [7, "Birk", 1450 / 1440]]
    formats = {"C2": "h:mm", "C3": "h:mm", "A2": "000", "A3": "000"}
    last = load_network(excel(tmp_path / "t.xlsx", rows, formats, openpyxl.utils.datetime.MAC_EPOCH)).calls[-1]
    assert (last.train, last.arrival) == ("007", 87_000)


@pytest.mark.parametrize(
    ("value", "code", "result"),
    [
        (time(4), "h:mm", "'4:00' could mean two things.*240 s or 240 min"),
        (time(0, 30), "[$-409]hh:mm;@", "'0:30' could mean two things"),
        (time(4), "[h]:mm", "'4:00' could mean two things"),
        ("#REF!", "General", "'#REF!' is not a number"),
        (time(4), "h:mm:ss", 14_400),
        (time(0, 4), "[h]:mm:ss", 240),
        (time(0, 4, 30), "h:mm", 270),
    ],
)
def test_a_duration_is_read_as_it_is_shown(tmp_path, value, code, result):
    network, _ = typed(tmp_path, LISTED)
    late = excel(tmp_path / "late.xlsx", [["train", "station", "delay_s"], ["L", "Alder", value]], {"C2": code})
    if isinstance(result, int):
        assert read_delays(late, network).rows[0].delay_s == result
    else:
        with pytest.raises(InputError, match=f"row 2: delay_s {result}"):
            read_delays(late, network)


def test_so_it_is_in_open_document(tmp_path):
    network, _ = typed(tmp_path, LISTED)
    rows = [["train", "station", "delay_s"], ["L", "Alder", shown("04:00:00", "PT04H00M00S")]]
    assert read_delays(open_document(tmp_path / "late.ods", rows), network).rows[0].delay_s == 14_400
    with pytest.raises(InputError, match="row 5: delay_s '4:00' could mean two things"):
        read_delays(
            open_document(tmp_path / "late.ods", [*rows, ["L", "Alder", shown("04:00", "PT04H00M00S")]]), network
        )


def test_a_visible_sheet_goes_before_a_hidden_one(tmp_path):
    network, _ = typed(tmp_path, LISTED)
    book = openpyxl.load_workbook(excel(tmp_path / "late.xlsx", [["train", "station", "delay_s"], ["L", "Alder", 60]]))
    old = book.copy_worksheet(book.active)
    old["C2"], old.sheet_state = 999, "hidden"
    book.create_sheet("Notes").append(["Typed on Monday"])
    book.save(tmp_path / "late.xlsx")
    with pytest.warns(match="sheets that are not read: 'Sheet Copy' and 'Notes'"):
        assert read_delays(tmp_path / "late.xlsx", network).rows[0].delay_s == 60


@pytest.mark.parametrize("corner", ["Train Nos.", "Service", "Zug-Nr."])
def test_trains_in_rows_are_found_by_the_corner(tmp_path, corner):
    network, said = typed(tmp_path, f"{corner},Alder,Birk,Cress\nK1,8:00,8:05,8:10\nK3,8:30,8:35,8:40\n")
    assert list(network.runs.trains) == ["K1", "K3"]
    assert "the trains are taken to be the rows" in said


@pytest.mark.parametrize(
    ("corner", "first", "second"), [("", "K1", "K3"), ("Station", "K1", "K3"), ("Mondays", "Early", "Late")]
)
def test_a_table_that_could_be_either_way_round_gets_a_warning(tmp_path, corner, first, second):
    _, said = typed(tmp_path, f"{corner},Alder,Birk\n{first},8:00,8:05\n{second},8:30,8:35\n")
    assert "the trains are taken to be the columns" in said


@pytest.mark.parametrize("top", ["", "Stations,,\n"])
def test_a_row_of_times_is_no_row_of_names(tmp_path, top):
    with pytest.raises(InputError, match="the trains have no names"):
        typed(tmp_path, top + "Alder,8:00,8:30\nBirk,8:05,8:35\nCress,8:10,8:40\n")
    _, said = typed(tmp_path, top + "Alder,0800,0830\nBirk,0805,0835\nCress,0810,0840\n")
    assert "this row is taken for the names of the trains" in said


def test_a_platform_that_has_lost_its_zero_gets_a_warning(tmp_path):
    timetable = "train,station,time,platform\nL,Alder,8:00,01\nL,Birk,8:10,\n"
    _, said = typed(tmp_path, timetable, platforms="station,platform,change_cost_s\nAlder,1,60\n")
    assert "'01' and '1' are different platforms at Alder" in said
