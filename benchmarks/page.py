"""Putting a benchmark's table in its place in the manual."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import stats

PAGE = Path(__file__).parent.parent / "docs/explanation/performance.md"
README = PAGE.parents[2] / "README.md"
RESULTS = PAGE.with_name("results.md")


def publish(name: str, header: Sequence[str], rows: Sequence[Sequence[object]], write: bool, page: Path = PAGE) -> None:
    """Print a table. If `write`, also put it between the page's two comments of this name."""
    rule = ["---", *["--:"] * (len(header) - 1)]
    table = "".join("| " + " | ".join(map(str, row)) + " |\n" for row in (header, rule, *rows))
    print(table, flush=True)
    if write:
        between = re.compile(f"(?<=<!-- {name} -->\n).*(?=<!-- /{name} -->)", re.DOTALL)
        page.write_text(between.sub(lambda _: table, page.read_text(encoding="utf-8")), encoding="utf-8")


def duration(seconds: float) -> str:
    """Three digits, in ms or s."""
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def with_interval(differences: np.ndarray) -> str:
    """The mean of paired differences, and half the width of its 95% interval."""
    margin = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return f"{differences.mean():,.1f} ± {margin:,.1f}"
