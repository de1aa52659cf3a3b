"""From a file to its text, whichever way it was saved."""

from __future__ import annotations

import codecs
import json
import re
import stat
import unicodedata
from pathlib import Path
from typing import Any

from railmpc.models.errors import InputError
from railmpc.models.faults import suggest

MAX_FILE_BYTES = 200_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
# No Western word has five accented letters in a row; Cyrillic, Greek and Asian code pages give such runs.
_OTHER_SCRIPT = re.compile(rb"[\xa1-\xff]{5}")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path) -> str:
    """A file's text, with `\\n` for every kind of line end."""
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"{path} is a folder; name a file in it")
        data = b""
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)  # a pipe has no size to ask for
        if max(path.stat().st_size, len(data)) > MAX_FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB; use a part of it")
    except FileNotFoundError:
        beside = (other.name for other in path.parent.glob("*"))
        raise InputError(f"{path}: there is no such file{suggest(path.name, beside)}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    return decode(data, str(path))


def decode(data: bytes, file: str) -> str:
    """The text in UTF-8, UTF-16, UTF-32 or Windows-1252 bytes."""
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{file} is a workbook or an archive, not text; save the sheet as CSV")
    encoding = _encoding(data)
    if encoding == "windows-1252" and (foreign := _OTHER_SCRIPT.search(data)):
        row = data.count(b"\n", 0, foreign.start()) + 1
        raise InputError(f"{file}, row {row}: this is in a code page other than Windows-1252; save it as UTF-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{file}, row {row}: this is not {encoding.upper()} text; save it as UTF-8") from None
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{file}, row {row}: this is binary data, not text; save the file again as UTF-8")
    # macOS may write é as two characters, and the same name must match across files.
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))


def parse_json(text: str, path: Path) -> Any:
    """The value in a JSON file's text."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at column {error.colno}" if text.strip() else "the file is empty"
        raise InputError(f"{path}, row {error.lineno}: not valid JSON: {cause}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not usable JSON: it is nested too deeply, or a number is too long") from None


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    if data.isascii():
        return "utf-8"
    # Windows-1252 text is hardly ever valid UTF-8. A file that is so for the most part is damaged UTF-8.
    sound = len(data.decode("utf-8", "ignore").encode())
    plain = len(data.decode("ascii", "ignore"))
    return "utf-8" if sound - plain >= len(data) - sound else "windows-1252"
