"""The `railmpc` command.

Each command imports what it needs when it is called, so that `--help` waits for neither NumPy nor a solver.
"""

from railmpc.cli.app import main

__all__ = ["main"]
