"""The parts of a report's page. All text is escaped here, so that callers pass it as typed."""

from __future__ import annotations

import base64
import hashlib
import io
import json
import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from itertools import zip_longest
from typing import Any

import matplotlib
from matplotlib.axes import Axes

from railmpc.models.saving import replacing
from railmpc.studies.plots.style import SIZE, new_axes

# The browser itself then refuses anything from the network, and any script but those with the listed hashes.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {}"
_CHART = 'class="chart"'
_MOST_UNFOLDED_ROWS = 20


def page(title: str, answer: str, parts: Iterable[str], scripts: Sequence[str] = ()) -> str:
    """A whole HTML file that begins with its `answer`, in one or two sentences.

    It holds Plotly if a part has a chart, and the `scripts` of this folder, by file name.
    """
    body = "\n".join([f'<p id="answer">{escape(answer)}</p>', *parts])
    sources = [_file(name) for name in ("page.js", *scripts)]
    if _CHART in body:
        from plotly.offline import get_plotlyjs

        sources.insert(0, get_plotlyjs())
    hashes = (base64.b64encode(hashlib.sha256(source.encode()).digest()).decode() for source in sources)
    policy = _POLICY.format(" ".join(f"'sha256-{digest}'" for digest in hashes))
    code = "".join(f"<script>{source}</script>\n" for source in sources)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n<style>\n{_file("report.css")}</style>\n'
        f"</head>\n<body>\n<main>\n<h1>{escape(title)}</h1>\n{body}\n</main>\n{code}</body>\n</html>\n"
    )


def save_page(text: str, path: str | os.PathLike[str]) -> None:
    """Write a page. An earlier file is replaced only once the new one is whole."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def heading(text: str) -> str:
    """The heading of a section."""
    return f"<h2>{escape(text)}</h2>"


def subheading(text: str) -> str:
    """A heading within a section."""
    return f"<h3>{escape(text)}</h3>"


def paragraph(text: str) -> str:
    """Plain prose."""
    return f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    """Small print."""
    return f'<p class="note">{escape(text)}</p>'


def columns(parts: Iterable[str]) -> str:
    """Parts side by side, as far as the window has room."""
    return f'<div class="columns">{"".join(f"<div>{part}</div>" for part in parts)}</div>'


def warning(text: str) -> str:
    """What a reader must not miss."""
    return f'<p class="warning">{escape(text)}</p>'


def table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1, events: Iterable[Sequence[int]] = ()
) -> str:
    """A table whose first `left` columns hold text, and the rest numbers. It is folded if long, and saves as CSV.

    A row with `events` is a link to the first of them in the explorer's diagram, which marks the trains of all.
    """

    def row(tag: str, cells: Sequence[object], linked: Sequence[int] = ()) -> str:
        texts, styles = [escape(str(cell)) for cell in cells], [""] * left + [' class="number"'] * len(cells)
        if linked:
            texts[0] = f'<a href="#diagram-section" data-events="{" ".join(map(str, linked))}">{texts[0]}</a>'
        inner = "".join(f"<{tag}{style}>{text}</{tag}>" for style, text in zip(styles, texts, strict=False))
        return f"<tr>{inner}</tr>"

    body = [row("td", cells, linked) for cells, linked in zip_longest(rows, events, fillvalue=())]
    whole = "\n".join([f"<table><thead>{row('th', headers)}</thead><tbody>", *body, "</tbody></table>"])
    folded = " folded" * (len(body) > _MOST_UNFOLDED_ROWS)
    return f'<div class="table{folded}"><div class="scroll">{whole}</div></div>'


def numbers(values: Iterable[float], signed: int = 0) -> list[str]:
    """A row of figures, with the decimals that the largest needs. The last `signed` of them are differences."""
    values = list(values)
    finite = [abs(value) for value in values if math.isfinite(value)]
    largest = max(finite, default=0)
    digits = 0 if largest >= 1000 or all(value % 1 == 0 for value in finite) else 1 if largest >= 10 else 2
    if 0 < largest < 0.01:  # as a user's own measure can be
        digits = 1 - math.floor(math.log10(largest))
    signs = [""] * (len(values) - signed) + ["+"] * signed
    return [
        f"{value:{sign if value else ''},.{digits}f}".replace("-", "−") if math.isfinite(value) else "–"
        for value, sign in zip(values, signs, strict=True)
    ]


def settings(attributes: dict[Any, Any], names: Iterable[str]) -> str:
    """A table of some attributes, with the JSON ones spelt out."""
    rows = []
    for name in names:
        try:
            value = json.loads(attributes[name]) if str(attributes[name])[:1] in "[{" else attributes[name]
        except ValueError:
            value = attributes[name]
        rows.append((name, _spelt_out(value)))
    return table(["Setting", "Value"], rows, left=2)


def figure(plot: Callable[..., Axes], caption: str, size: tuple[float, float] = SIZE) -> str:
    """A plot as inline SVG. Its text stays text, so it can be searched, and the browser finds fonts for any script."""
    drawing = io.StringIO()
    plain_text = {"svg.fonttype": "none", "svg.hashsalt": "railmpc", "svg.image_inline": True, "text.usetex": False}
    with matplotlib.rc_context(plain_text), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        ax = plot(ax=new_axes(size))
        ax.figure.figure.savefig(
            drawing, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    # Matplotlib numbers its groups from 1 in each figure, and a page may use an id only once.
    svg = re.sub(r'<g id="[^"]*"', "<g", drawing.getvalue().partition("<svg")[2])
    return (
        f'<figure><div class="scroll"><svg role="img" aria-label="{escape(caption)}"{svg}</div>'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def chart(traces: list[dict[str, Any]], layout: dict[str, Any], caption: str, height: int = 420) -> str:
    """A Plotly figure with zoom and hover, `height` pixels high. Pass users' names in it through `label`."""
    return (
        f'<figure><div {_CHART} style="height: {height}px"></div>{data({"data": traces, "layout": layout})}'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def label(text: object) -> str:
    """Text that Plotly shows as typed, where it would read tags. Give it as `hovertext`, never in a template."""
    return escape(str(text), quote=False)


def data(value: object) -> str:
    """JSON for the page's scripts. It may hold NumPy arrays, and NaN becomes `null`."""
    text = json.dumps(_plain(value), separators=(",", ":"), ensure_ascii=False).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


def template(name: str, **parts: str) -> str:
    """An HTML file of this folder, with each `{name}` in it replaced by a part."""
    return _file(name).format(**parts)


def _file(name: str) -> str:
    return files("railmpc.studies.report").joinpath(name).read_text("utf-8")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return {key: _plain(item) for key, item in value.items()} if isinstance(value, dict) else value


def _spelt_out(value: Any) -> str:
    if isinstance(value, dict):
        given = {name: item for name, item in value.items() if item not in (None, [], {})}
        parts = (
            f"{name} ({_spelt_out(item)})" if isinstance(item, dict) else f"{name} = {_spelt_out(item)}"
            for name, item in given.items()
        )
        return ", ".join(parts) or "none"
    if isinstance(value, list):
        return "; ".join(map(_spelt_out, value[:20])) + f"; and {len(value) - 20:,} more" * (len(value) > 20) or "none"
    return str(value)
