"""Results go to standard output; progress and complaints go to standard error. Users' text is never markup."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cache
from time import monotonic
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

Progress = Callable[[float, float], None]

_PLAIN_PROGRESS_EVERY_S = 2.0
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code != ord("\n")}


def printable(text: object) -> str:
    """Text with its control characters spelt out, so that a name in a file cannot drive the terminal."""
    return str(text).translate(_CONTROLS)


def console(*, stderr: bool = False) -> Console:
    """A rich console that reads no markup. Outside a terminal it never wraps."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 10_000
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False, force_jupyter=False)


def on_screen() -> bool:
    """Whether standard error is a terminal that can redraw. A notebook's `!command` claims to be one, and cannot."""
    in_notebook = "JPY_PARENT_PID" in os.environ
    return sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown") and not in_notebook


def say(text: str = "", style: str | None = None) -> None:
    """Print a line of the result."""
    console().print(printable(text), style=style, soft_wrap=True)


def note(text: str, style: str | None = None) -> None:
    """Print a line that is not part of the result."""
    console(stderr=True).print(printable(text), style=style, soft_wrap=True)


def complain(text: str) -> None:
    """Print what went wrong."""
    note(text, "red")


def count(number: int, noun: str) -> str:
    """As in `1 run` and `1,200 runs`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    """A computing time, as in `0.4 ms`, `38 ms` and `2.1 s`."""
    if seconds >= 1:
        return f"{seconds:,.1f} s"
    return f"{seconds * 1000:.{1 if seconds < 0.01 else 0}f} ms"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1) -> None:
    """Print a table whose first `left` columns hold text, and the rest numbers."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, header in enumerate(headers):
        table.add_column(printable(header), justify="left" if column < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console().print(table)


def print_json(result: Mapping[str, Any], **already_plain: Any) -> None:
    """Print one object on one line. NumPy values become plain ones, and NaN and infinity `null`.

    That takes long for thousands of values, so further keys that need none of it can be given by name.
    """
    print(json.dumps(_plain(result) | already_plain, check_circular=False), flush=True)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if math.isfinite(value) else None
    return value


@contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """Send what a user's controller, a library or a worker process prints to standard error instead."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def progress_bar(description: str) -> Iterator[Progress]:
    """Yield `update(done, total)`: a bar in a terminal, elsewhere a plain line now and then."""
    if not on_screen():
        yield _plain_progress(description)
        return
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@cache
def announce_compiling() -> None:
    """From now on, explain the wait and show its progress if Numba finds no compiled code in its cache."""
    from numba.core import event

    class Announcer(event.Listener):
        shown_at: float | None = None
        done = 0

        def on_start(self, _: event.Event) -> None:
            if self.shown_at is None:
                self.shown_at = monotonic()
                note("Compiling the fast code. This is done once after installing.")

        def on_end(self, _: event.Event) -> None:
            self.done += 1
            if monotonic() - (self.shown_at or 0.0) >= _PLAIN_PROGRESS_EVERY_S:
                self.shown_at = monotonic()
                note(f"Compiling: {self.done} functions done")

    event.register("numba:compile", Announcer())


def _plain_progress(description: str) -> Progress:
    shown_at, shown_share = monotonic(), 0.0

    def update(done: float, total: float) -> None:
        nonlocal shown_at, shown_share
        share = done / total if total else 1.0
        if monotonic() - shown_at >= _PLAIN_PROGRESS_EVERY_S and abs(share - shown_share) >= 0.05:
            shown_at, shown_share = monotonic(), share
            note(f"{description}: {share:.0%}")

    return update
