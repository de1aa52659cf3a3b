"""The checks that a user's arrays pass before compiled code, which checks no bounds, may read them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from railmpc.models.arrays import Floats, Ints
from railmpc.models.errors import InputError


def whole_numbers(name: str, given: ArrayLike, least: int, most: int) -> Ints:
    """A copy of a list of whole numbers from `least` to `most`, in the kernels' type."""
    values = _within(name, given, least, most)
    if values.dtype.kind == "f":
        for place in np.flatnonzero(values % 1)[:1]:
            raise InputError(f"{name}[{place}] is {values[place]}; it must be a whole number")
    return values.astype(np.int64)


def real_numbers(name: str, given: ArrayLike, least: float, most: float) -> Floats:
    """A copy of a list of numbers from `least` to `most`, in the kernels' type."""
    return _within(name, given, least, most).astype(np.float64)


def one_each(count: int, things: str, **columns: NDArray[Any]) -> None:
    """Refuse a column that does not have one value for each of `count` things."""
    for name, column in columns.items():
        if len(column) != count:
            raise InputError(f"{name} has {len(column)} values for {count} {things}")


def side_by_side(**columns: ArrayLike) -> list[NDArray[Any]]:
    """The columns as lists of one length, where a single number stands for all rows."""
    try:
        return list(np.broadcast_arrays(*map(np.atleast_1d, columns.values())))
    except ValueError:
        raise InputError(f"{', '.join(columns)} must be single numbers, or lists of one length") from None


def _within(name: str, given: ArrayLike, least: float, most: float) -> NDArray[Any]:
    try:
        values = np.asarray(given)
    except ValueError:  # rows of different lengths
        values = np.array(None)
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a flat list of numbers")
    as_float = values.astype(np.float64)  # exact within any of the limits, and safe to compare with them
    for place in np.flatnonzero(~((as_float >= least) & (as_float <= most)))[:1]:
        raise InputError(f"{name}[{place}] is {values[place]}; it must be from {least:,} to {most:,}")
    return values
