"""Max-plus algebra on NumPy arrays: a ⊕ b = max(a, b) and a ⊗ b = a + b. Nothing here knows of railways.

Entry [i, j] of a matrix is the weight of the arc from j to i, or `EPSILON` if there is none.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from railmpc.models.arrays import Floats
from railmpc.models.errors import InputError

__all__ = ["EPSILON", "PositiveCircuit", "identity", "oplus", "otimes", "power", "star"]

EPSILON = -np.inf
"""ε, the zero of the algebra: a ⊕ ε = a and a ⊗ ε = ε."""


class PositiveCircuit(InputError):
    """A star does not exist. `circuit` lists the nodes of a circuit in running order, and `weight` is its sum."""

    circuit: tuple[int, ...]
    weight: float


def identity(size: int) -> Floats:
    """E, with 0 on the diagonal and ε elsewhere."""
    return np.where(np.eye(size, dtype=bool), 0.0, EPSILON)


def oplus(first: ArrayLike, *others: ArrayLike) -> Floats:
    """The sum A ⊕ B ⊕ …: the largest, entry by entry. All have one shape, or are scalars."""
    total = _checked(first)
    for term in map(_checked, others):
        if total.ndim and term.ndim and total.shape != term.shape:
            raise InputError(f"cannot add shapes {total.shape} and {term.shape}: they must be equal")
        total = np.maximum(total, term)
    return total


def otimes(first: ArrayLike, *others: ArrayLike) -> Floats:
    """The product A ⊗ B ⊗ …, where [A ⊗ B][i, j] = max over k of A[i, k] + B[k, j]. Shapes combine as with `@`."""
    product = _checked(first)
    for factor in map(_checked, others):
        product = _multiply(product, factor)
    return product


def power(matrix: ArrayLike, exponent: int) -> Floats:
    """A ⊗ … ⊗ A, `exponent` times. Entry [i, j] is the heaviest walk of exactly that many arcs from j to i."""
    base = _square(matrix)
    if not isinstance(exponent, int | np.integer) or exponent < 0:
        raise InputError(f"the exponent is {exponent!r}: give a whole number from 0 up")
    result = identity(len(base))
    for digit in f"{exponent:b}":
        result = _multiply(result, result)
        if digit == "1":
            result = _multiply(result, base)
    return result


def star(matrix: ArrayLike, names: Sequence[str] | None = None) -> Floats:
    """A* = E ⊕ A ⊕ A² ⊕ … (equation 19). Entry [i, j] is the heaviest path from j to i, of any number of arcs.

    A* ⊗ b is the least solution of x = A ⊗ x ⊕ b. If there is none, this raises `PositiveCircuit`, whose message
    calls the nodes by their `names`, or else by their numbers.
    """
    arcs = _square(matrix)
    weights = arcs[np.isfinite(arcs)]
    # 0.1 + 0.2 - 0.3 is not a positive circuit. Whole numbers add exactly, and need no such allowance.
    noise = 0.0 if (weights == weights.round()).all() else 1e-12 * np.abs(weights).max()
    paths = arcs.copy()
    for node in range(len(paths)):
        if paths[node, node] > noise:
            raise _positive_circuit(arcs, node, noise, names)
        paths[node, node] = 0
        reached = np.flatnonzero(paths[:, node] > EPSILON)
        paths[reached] = np.maximum(paths[reached], paths[reached, node, None] + paths[node])
    np.fill_diagonal(paths, 0)
    return paths


def _positive_circuit(arcs: Floats, node: int, noise: float, names: Sequence[str] | None) -> PositiveCircuit:
    """The heaviest circuit through `node` and lower nodes, which hold no positive circuit among themselves."""
    heaviest = arcs[: node + 1, node].copy()
    before = np.full(node + 1, node)
    for _ in range(node):
        offers = arcs[: node + 1, :node] + heaviest[:node]
        better = offers.max(axis=1) > heaviest + noise / (node + 1)
        if not better.any():
            break
        heaviest[better], before[better] = offers.max(axis=1)[better], offers.argmax(axis=1)[better]
    circuit = [node]
    while before[circuit[0]] != node:
        circuit.insert(0, int(before[circuit[0]]))
    first = circuit.index(min(circuit))
    circuit = circuit[first:] + circuit[:first]
    route = " → ".join(str(at if names is None else names[at]) for at in [*circuit, circuit[0]])
    error = PositiveCircuit(f"the star does not exist: the circuit {route} has the positive weight {heaviest[node]:g}")
    error.circuit, error.weight = tuple(circuit), float(heaviest[node])
    return error


def _multiply(left: Floats, right: Floats) -> Floats:
    if not left.ndim or not right.ndim:
        return left + right
    if left.shape[-1] != len(right):
        raise InputError(f"cannot multiply shapes {left.shape} and {right.shape}: the inner sizes must be equal")
    if right.ndim == 1:
        return (left + right).max(axis=-1, initial=EPSILON)
    rows = np.atleast_2d(left)
    product = np.full((len(rows), right.shape[1]), EPSILON)
    for i, row in enumerate(rows):  # a row at a time: memory stays quadratic, and ε costs nothing
        arcs = np.flatnonzero(row > EPSILON)
        product[i] = (row[arcs, None] + right[arcs]).max(axis=0, initial=EPSILON)
    return product if left.ndim == 2 else product[0]


def _checked(values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected a number, a vector or a matrix with rows of one length: {error}") from None
    if array.ndim > 2:
        raise InputError(f"expected a number, a vector or a matrix, not shape {array.shape}")
    if not (array < np.inf).all():
        raise InputError("NaN, None and +inf are not in the max-plus algebra: write EPSILON (-inf) for a missing arc")
    return array


def _square(matrix: ArrayLike) -> Floats:
    array = _checked(matrix)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"expected a square matrix, not shape {array.shape}")
    return array
