"""The list of commands, and how each way of ending becomes an exit status."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from railmpc.cli.console import complain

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


for name in ("run", "solve", "compare", "report", "verify", "check", "analyze", "precompute", "reproduce"):
    if find_spec(f"railmpc.cli.{name}"):
        app.command()(getattr(import_module(f"railmpc.cli.{name}"), name))
if find_spec("railmpc.cli.importing"):
    app.add_typer(import_module("railmpc.cli.importing").app, name="import")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command in `arguments`, by default the program's own, and exit with its status."""
    try:
        app(arguments, prog_name="railmpc")
    except ValueError as error:
        from railmpc.models.errors import InputError

        if not isinstance(error, InputError):
            raise
        complain(f"Error: {error}")
        sys.exit(BAD_INPUT)
