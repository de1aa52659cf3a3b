"""Which code page a file is in, when it is not Unicode. No such file says so itself."""

from __future__ import annotations

import codecs
import os
import re
import warnings

from railmpc.models.diagnostics import InputWarning, quoted
from railmpc.models.errors import InputError

VARIABLE = "RAILMPC_ENCODING"

_WESTERN = "windows-1252"
# What spreadsheets save as CSV on Windows, on older Macs and under DOS. Rarer pages would only add wrong guesses.
_CANDIDATES = (
    *(f"windows-{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)),
    *("mac-roman", "cp850", "cp874", "cp932", "euc-jp", "gb18030", "big5", "cp949", "koi8-r"),
)
# A few names give the detector little to go on, so it is believed only when its first reading leads by this factor.
# It must lead by more where Windows-1252 gives nothing but ordinary Western letters.
_LEAD, _LEAD_OVER_WESTERN = 1.5, 3
_WESTERN_LETTERS = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ’–\xa0")
_MOST_SAMPLED = 500
# No Western word has five accented letters in a row; Cyrillic, Greek and Asian code pages give such runs.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{5}")
# Nor has any a sign such as £ or ³ before a letter, which is what Windows-1252 makes of Ł and ł.
_SIGN_IN_WORD = re.compile(r"[£¥¯³¹¼¾][^\W\d_]")


def code_page(name: object) -> str:
    """A parser for the name of a code page, such as `windows-1250`, `1250` or `shift-jis`."""
    written = str(name).strip()
    try:
        if b"a,1\n".decode(codecs.lookup(written).name, "replace") == "a,1\n":
            return written
    except (LookupError, ValueError):
        pass
    raise InputError(f"{quoted(name)} is not a known code page; write one like windows-1250, mac-roman or shift-jis")


def stated_code_page() -> str | None:
    """The code page that the environment names for all files."""
    try:
        return code_page(os.environ[VARIABLE]) if os.environ.get(VARIABLE) else None
    except InputError as error:
        raise InputError(f"{VARIABLE} {error}") from None


def guess_code_page(data: bytes, file: str, setting: str = f"{VARIABLE}={{}}") -> str:
    """The code page that the detector is sure of, or else Windows-1252. A warning says which, with a sample.

    `setting` is how the user can name another, with `{}` for its name.
    """
    cells = dict.fromkeys(cell.strip() for cell in re.split(rb'[,;\t\r\n"]', data) if not cell.isascii())
    sample = b"\n".join(list(cells)[:_MOST_SAMPLED])
    readings = _readings(sample)
    scores = [score for _, score in readings] + [0.0, 0.0]
    as_western = sample.decode(_WESTERN, "replace")
    letters = {letter for letter in as_western.lower() if not letter.isascii()}
    lead = _LEAD
    if letters <= _WESTERN_LETTERS and not _OTHER_SCRIPT.search(sample):
        lead = _LEAD_OVER_WESTERN
    elif _SIGN_IN_WORD.search(as_western):
        lead = 1
    if scores[0] > lead * scores[1]:
        chosen = readings[0][0]
    elif _OTHER_SCRIPT.search(sample) or "\ufffd" in letters:
        likely = readings[0][0] if readings else "windows-1251"
        cause = f"this is in a code page other than Windows-1252, perhaps {likely}"
        raise InputError(f"{file}: {cause}; save it as UTF-8, or set {setting.format(likely)}")
    else:
        chosen = _WESTERN
    other = next((name for name, _ in readings if _differ(sample, name, chosen)), "windows-1250")
    shown = max(sample.split(b"\n"), key=lambda cell: _differ(cell, other, chosen))
    said = f"{file} is not UTF-8, so {chosen.capitalize()} was assumed, which gives {_name(shown, chosen)}"
    remedy = f"save it as UTF-8, or name the code page: {setting.format(other)} gives {_name(shown, other)}"
    warnings.warn(f"{said}. If that is misspelt, {remedy}", InputWarning, stacklevel=2)
    return chosen


def _readings(sample: bytes) -> list[tuple[str, float]]:
    """Code pages with their scores, the likeliest first. Of those that give the same text, only one is listed."""
    import chardet

    names = {codecs.lookup(name).name: name for name in _CANDIDATES}
    by_text: dict[str, tuple[str, float]] = {}
    for found in chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CANDIDATES):
        encoding = found["encoding"] or _WESTERN
        try:
            text = sample.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            continue
        name = _WESTERN if text == sample.decode(_WESTERN, "replace") else names.get(codecs.lookup(encoding).name)
        by_text.setdefault(text, (name or encoding.lower(), found["confidence"]))
    return list(by_text.values())


def _differ(data: bytes, one: str, other: str) -> int:
    """In how many letters two readings differ."""
    return sum(a != b for a, b in zip(data.decode(one, "replace"), data.decode(other, "replace"), strict=False))


def _name(cell: bytes, encoding: str) -> str:
    return quoted(cell.decode(encoding, "replace"))
