"""A problem as one plain MILP in a file, for other solvers."""

from __future__ import annotations

import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from railmpc.models.arrays import Floats
from railmpc.models.errors import InputError
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.rows import arc_rows
from railmpc.models.saving import check_writable, replacing
from railmpc.mpc.milp.backends import Milp
from railmpc.mpc.milp.bounds import forced_prices, latest_times, unavoidable_prices
from railmpc.mpc.milp.implicit import build_milp

MAX_LINE = 200  # of an LP file; some readers take no more than 255 characters


def check_milp_path(path: str | os.PathLike[str]) -> None:
    """Refuse a file that could not be written, before any work is spent on it."""
    if Path(path).suffix.lower() not in (".mps", ".lp"):
        raise InputError(f"cannot write {path}: the name of a MILP's file must end in .mps or .lp")
    check_writable(path)


def write_milp(problem: Problem, path: str | os.PathLike[str], max_cost: float | None = None) -> None:
    """Write the implicit model of a problem as an MPS or LP file. Its optimum is the cost that `solve` gives.

    `side_d` is the side of the open decision `d`, and `wait_e` says how much later event `e` is than the forced
    decisions make it. `late_e` is its time past `due`, where that differs. `one` carries the constant part of the cost.

    The big-Ms leave room for every plan that costs up to `max_cost`, by default the cost of the choice in force.
    Give more if you will add constraints to the file.
    """
    check_milp_path(path)
    if not isinstance(problem, Problem):
        raise InputError(f"write_milp needs a Problem, such as a window's, not {type(problem).__name__}")
    problem = replace(problem)  # checked again, since its arrays may have been written to
    if (earliest := problem.propagate(problem.forced)) is None:
        raise InputError(f"{path} is not written, since the problem has no plan even with all its decisions left open")
    if max_cost is None:
        times = None if problem.in_force is None else problem.propagate(problem.in_force)
        max_cost = math.inf if times is None else problem.cost(times)
    if not max_cost >= problem.floor(earliest):
        raise InputError(f"max_cost is {max_cost}, but every plan costs at least {problem.floor(earliest):,.10g}")
    paid = unavoidable_prices(problem, earliest, max_cost)
    if not math.isclose(paid, problem.price[forced_prices(problem)].sum()):
        raise InputError(
            "a decision with a price is forced to side 1, but a plan may meet its side 0 and so save the price. "
            "A plain MILP cannot say that: open the decision, or take its price away"
        )
    decisions = np.flatnonzero(problem.forced == OPEN)
    most = latest_times(problem, earliest, decisions, max_cost - problem.floor(earliest))
    milp, *events = build_milp(problem, arc_rows(problem), earliest, most, decisions)
    numbers = zip(("side", "wait", "late"), (decisions, *events), strict=True)
    names = [f"{kind}_{number}" for kind, of_kind in numbers for number in of_kind.tolist()]
    text = _text(milp._replace(offset=milp.offset + paid), names, as_lp=Path(path).suffix.lower() == ".lp")
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="ascii")


def _text(milp: Milp, names: list[str], as_lp: bool) -> str:
    """The file. Its constant is a variable that must be 1, since solvers differ in how they read a constant."""
    from ortools.linear_solver.python import model_builder_helper as builder

    matrix = sparse.block_diag((milp.matrix, [[1.0]]), format="csr")
    matrix.eliminate_zeros()
    upper, cost, rhs = np.append(milp.upper, 1.0), np.append(milp.cost, milp.offset), np.append(milp.rhs, 1.0)
    exact = _replace_long_numbers(upper, cost, rhs, matrix.data)
    model: Any = builder.ModelBuilderHelper()  # its stubs swap the shape and the type of an array
    model.fill_model_from_sparse_data(np.zeros_like(upper), upper, cost, rhs, np.full_like(rhs, np.inf), matrix)
    model.set_name("railmpc")
    for column, name in enumerate([*names, "one"]):
        model.set_var_name(column, name)
        model.set_var_integrality(column, column < milp.binaries)
    for row in range(len(rhs)):
        model.set_constraint_name(row, f"row_{row}")
    options = builder.MPModelExportOptions()
    options.max_line_length = MAX_LINE
    text = model.export_to_lp_string(options) if as_lp else model.export_to_mps_string(options)
    return re.sub(r"\d(\.\d+)?e\+\d+", lambda stand_in: exact[float(stand_in[0])], text)


def _replace_long_numbers(*arrays: Floats) -> dict[float, str]:
    """In place, put a stand-in for each fraction and each number from a million on. Give the true text of each.

    OR-Tools writes only six digits, which would change the optimum. A stand-in has six digits and an exponent, so it
    comes out unchanged, and is the only kind of number in the file that has an exponent.
    """
    long = [(np.abs(array) >= 1e6) | (array % 1 != 0) for array in arrays]
    sizes = np.unique(np.abs(np.concatenate([array[its] for array, its in zip(arrays, long, strict=True)])))
    exponent, digits = np.divmod(np.arange(len(sizes)), 900_000)
    stand_ins = (100_000 + digits) * 10.0 ** (exponent + 1)
    for array, its in zip(arrays, long, strict=True):
        array[its] = np.sign(array[its]) * stand_ins[np.searchsorted(sizes, np.abs(array[its]))]
    return dict(zip(stand_ins.tolist(), map(repr, sizes.tolist()), strict=True))
