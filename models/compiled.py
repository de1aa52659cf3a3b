"""The two ways in which Numba compiles a function here, and what all compiled code shares."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from railmpc.models.arrays import Ints

try:
    from railmpc.models import numba_internals
except ImportError as error:
    warnings.warn(f"railmpc is slower with this version of Numba, with the same results: {error}", stacklevel=1)
    _PLAIN = True
else:
    _PLAIN = False

Function = TypeVar("Function", bound=Callable[..., Any])

# NumPy scalars, because Numba compiles a function once more for each plain constant that it is called with.
ZERO, ONE = cast(tuple[int, int], (np.int64(0), np.int64(1)))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where a folder for that can be written.

    Numba compiles it again when its own file changes, but not when only a function that it calls does.
    """
    if not _PLAIN:
        return numba_internals.kernel(function)
    with suppress(RuntimeError, OSError):  # no folder can be written
        return njit(function, nogil=True, cache=True)
    return njit(function, nogil=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes no array."""
    return njit(function) if _PLAIN else numba_internals.inner(function)


@inner
def put(table: Ints, column: int, values: tuple[int, ...]) -> int:
    """Write one column of a table, and give the number of the next."""
    for row in range(len(values)):
        table[row, column] = values[row]
    return column + 1
