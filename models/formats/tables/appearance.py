"""How a workbook shows its cells, where that changes what they say. The library that reads the values leaves it out.

A sheet that is saved as CSV holds what is shown: `4:00` and not `4:00:00`, `01` and not `1`, `#REF!` and not nothing.
"""

from __future__ import annotations

import posixpath
import re
from dataclasses import dataclass, field
from itertools import product
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

Place = tuple[int, int]  # a row and a column, from 0

_BUILT_IN_FORMATS = {"18": "h:mm AM/PM", "20": "h:mm"}
_LITERALS = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]')
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Appearance:
    """The cells of one sheet that are shown otherwise than their values would be written."""

    no_seconds: set[Place] = field(default_factory=set)
    digits: dict[Place, int] = field(default_factory=dict)  # numbers that are filled up with zeros to so many
    failed: dict[Place, str] = field(default_factory=dict)  # what a formula has left
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last cell; only for OpenDocument


def appearances(archive: ZipFile) -> dict[str, Appearance]:
    """By the name of the sheet. The binary formats, `.xls` and `.xlsb`, give none."""
    names = archive.namelist()
    if "content.xml" in names:
        return _of_open_document(archive)
    return _of_excel(archive) if "xl/workbook.xml" in names else {}


def column_number(letters: str) -> int:
    """0 for `A`, and 26 for `AA`."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _of_excel(archive: ZipFile) -> dict[str, Appearance]:
    links = {link.get("Id"): link.get("Target", "") for link in fromstring(archive.read("xl/_rels/workbook.xml.rels"))}
    codes = _format_codes(archive)
    no_seconds = {style for style, code in codes.items() if "h" in code and not re.search("[sdy]", code)}
    digits = {style: len(code) for style, code in codes.items() if re.fullmatch("00+", code)}
    sheets = {}
    for entry in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        sheet = sheets[entry.get("name", "")] = Appearance()
        file = posixpath.join("/xl", links.get(_attribute(entry, "id"), "")).lstrip("/")
        if file not in archive.namelist() or not (no_seconds or digits or b' t="e"' in archive.read(file)):
            continue
        row = -1
        for _, cells in iterparse(archive.open(file)):
            if not cells.tag.endswith("}row"):
                continue
            row, column = int(cells.get("r", row + 2)) - 1, -1
            for cell in cells:
                column = column_number(cell.get("r", "").rstrip("0123456789")) if cell.get("r") else column + 1
                if cell.get("t") == "e":
                    sheet.failed[row, column] = cell.findtext("{*}v", "")
                elif (style := cell.get("s", "0")) in no_seconds:
                    sheet.no_seconds.add((row, column))
                elif style in digits:
                    sheet.digits[row, column] = digits[style]
            cells.clear()
    return sheets


def _format_codes(archive: ZipFile) -> dict[str, str]:
    """The number format of each style, without its colours and fixed words."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = fromstring(archive.read("xl/styles.xml"))
    own = {one.get("numFmtId", ""): one.get("formatCode", "") for one in styles.iterfind("{*}numFmts/*")}
    codes = ((_BUILT_IN_FORMATS | own).get(one.get("numFmtId", ""), "") for one in styles.iterfind("{*}cellXfs/*"))
    return {str(style): _LITERALS.sub("", code.lower()).partition(";")[0] for style, code in enumerate(codes)}


def _of_open_document(archive: ZipFile) -> dict[str, Appearance]:
    """Such a file keeps the shown text beside each value."""
    sheets, sheet, row = {}, Appearance(), 0
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table":
            sheets[element.get(f"{_TABLE}name", "")], sheet, row = sheet, Appearance(), 0
        elif element.tag == f"{_TABLE}table-row":
            rows, column = range(row, row + _count(element, "rows-repeated")), 0
            for cell in element:
                columns = range(column, column + _count(cell, "columns-repeated"))
                _note_cell(sheet, cell, rows, columns)
                column = columns.stop
            row = rows.stop
            element.clear()
    return sheets


def _note_cell(sheet: Appearance, cell: Element, rows: range, columns: range) -> None:
    shown = "".join(text for line in cell.iterfind("{*}p") for text in line.itertext())
    if (height := _count(cell, "rows-spanned")) > 1:
        sheet.merged += [((rows[0], column), (rows[0] + height - 1, column)) for column in columns]
    if "error" in (value for name, value in cell.items() if name.endswith("}value-type")):
        sheet.failed |= dict.fromkeys(product(rows, columns), shown)
    elif shown.count(":") == 1:
        sheet.no_seconds.update(product(rows, columns))
    elif re.fullmatch("0[0-9]+", shown):
        sheet.digits |= dict.fromkeys(product(rows, columns), len(shown))


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _attribute(element: Element, name: str) -> str:
    """In whichever namespace, since Excel has a strict and a usual one."""
    return next((value for key, value in element.items() if key.endswith(f"}}{name}")), "")
