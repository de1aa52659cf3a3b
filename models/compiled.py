"""The two ways in which Numba compiles a function here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where a folder for that can be written.

    Numba compiles it again when its own file changes, but not when only a function that it calls does.
    """
    try:
        return njit(function, cache=True, nogil=True, no_cfunc_wrapper=True)
    except RuntimeError:
        return njit(function, nogil=True, no_cfunc_wrapper=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes no array.

    With no wrapper for Python it compiles sooner, and with no reference counts it is cheap to call.
    """
    return njit(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
