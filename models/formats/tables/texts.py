"""From a file to its text, whichever way it was saved."""

from __future__ import annotations

import codecs
import gzip
import io
import json
import stat
import unicodedata
import zlib
from pathlib import Path
from typing import Any

from railmpc.models.diagnostics import suggest
from railmpc.models.errors import InputError
from railmpc.models.formats.tables.code_pages import guess_code_page, stated_code_page
from railmpc.models.formats.tables.workbooks import is_workbook

MAX_FILE_BYTES = 200_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)


def read_text(path: Path) -> str:
    """A file's text, with `\\n` for every kind of line end."""
    return decode(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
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
    return _unzipped(data, path) if data.startswith(b"\x1f\x8b") else data


def decode(data: bytes, file: str, code_page: str | None = None) -> str:
    """The text in a file's bytes. If they are not Unicode and no `code_page` is known, a warning names a guess."""
    if is_workbook(data):
        raise InputError(f"{file} is a workbook or an archive, not text; unpack it, or save the sheet as CSV")
    encoding = unicode_encoding(data) or code_page or stated_code_page()
    if encoding is None:
        encoding = "utf-8" if b"\0" in data or is_damaged_utf8(data) else guess_code_page(data, file)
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


def unicode_encoding(data: bytes) -> str | None:
    """Which of UTF-8, UTF-16 and UTF-32 a file is in, if any."""
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def is_damaged_utf8(data: bytes) -> bool:
    """Text in a code page is hardly ever valid UTF-8. A file that is so for the most part is damaged UTF-8."""
    sound = len(data.decode("utf-8", "ignore").encode())
    plain = len(data.decode("ascii", "ignore"))
    return sound - plain >= len(data) - sound


def _unzipped(data: bytes, path: Path) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is gzipped, but damaged or cut short ({error}); fetch or pack it again") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB; use a part of it")
    return data
