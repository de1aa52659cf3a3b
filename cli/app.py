"""The list of commands, and how each way of ending becomes an exit status."""

from __future__ import annotations

import errno
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from railmpc.cli.commands import exporting, importing
from railmpc.cli.commands.advise import advise
from railmpc.cli.commands.analyze import analyze
from railmpc.cli.commands.capacity import capacity
from railmpc.cli.commands.check import check
from railmpc.cli.commands.compare import compare
from railmpc.cli.commands.improve import improve
from railmpc.cli.commands.observed import fit, validate
from railmpc.cli.commands.precompute import precompute
from railmpc.cli.commands.report import report
from railmpc.cli.commands.reproduce import reproduce
from railmpc.cli.commands.run import run
from railmpc.cli.commands.solve import solve
from railmpc.cli.commands.verify import verify
from railmpc.cli.console import complain, note

BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # plain help starts sooner, and its examples can be pasted
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"railmpc {version('railmpc')}")
        raise typer.Exit


@app.callback()
def railmpc(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Closed-loop model-predictive control of railway traffic.

    \b
    Example:
      railmpc run --hours 2 --out log.nc
      railmpc report log.nc --out report.html
    """


for command in (
    run,
    solve,
    advise,
    compare,
    report,
    verify,
    check,
    analyze,
    capacity,
    improve,
    fit,
    validate,
    precompute,
    reproduce,
):
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)
app.add_typer(importing.app, name="import", short_help="Make a network folder from GTFS, TimPassLib or Netzgrafik.")
app.add_typer(exporting.app, name="export", short_help="Write a timetable as GTFS, or with trains in columns.")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command in `arguments`, by default the program's own, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe's encoding may lack a letter of a station's name
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            app(arguments, prog_name="railmpc")
    except (ValueError, RuntimeError) as error:
        from railmpc.models.errors import InputError, NoPlanError

        if not isinstance(error, InputError | NoPlanError):
            raise
        remedy = "; allow more time, or take a shorter horizon or another model" * isinstance(error, NoPlanError)
        complain(f"Error: {error}{remedy}")
        sys.exit(BAD_INPUT)
    except (MemoryError, OSError) as error:
        if isinstance(error, MemoryError) or error.errno == errno.ENOMEM:
            traceback.clear_frames(error.__traceback__)  # which frees their arrays, so that there is room to print
            complain("Error: there is not enough memory; take fewer hours, a shorter horizon or a part of the network")
            sys.exit(BAD_INPUT)
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        complain(f"Error: cannot write {error.filename or 'the output'}: {error.strerror}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again as it exits
        sys.exit(BAD_INPUT)


def _show_warning(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any) -> None:
    """Our own warnings are about the user's files, so they leave out the line of source."""
    if category.__module__.startswith("railmpc."):
        note(f"Warning: {message}", "yellow")
    else:
        note(warnings.formatwarning(message, category, filename, lineno).rstrip())
