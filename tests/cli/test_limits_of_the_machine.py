"""A lack of memory and a solver's limit end a command with a message."""

import errno

import pytest
from commands import railmpc

from railmpc.models.errors import NoPlanError
from railmpc.mpc.planner import Planner


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (MemoryError(), "not enough memory"),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), "not enough memory"),
        (NoPlanError("no plan within its limits"), "allow more time"),
    ],
)
def test_no_traceback(monkeypatch, error, cause):
    def plan(*_):
        raise error

    monkeypatch.setattr(Planner, "plan", plan)
    result = railmpc("solve", "valley-line")
    assert (result.status, cause in result.err) == (2, True)
