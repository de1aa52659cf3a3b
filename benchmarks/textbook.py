"""The baseline: the implicit MILP as a textbook writes it, on SCIP with its default settings and no gap."""

from __future__ import annotations

import numpy as np
from ortools.linear_solver.python import model_builder_helper as builder

from railmpc.models import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.models.graph.rows import arc_rows
from railmpc.mpc.milp.implicit import build_milp

MAX_DELAY_S = 7200


def solve_textbook(problem: Problem) -> tuple[float, float]:
    """The optimum, and SCIP's own seconds. Delays are from 0 to 7200 s, and a big-M is 7200 plus its arc's length."""
    zero, decisions = np.zeros_like(problem.earliest), np.flatnonzero(problem.forced == OPEN)
    assert not problem.earliest.any(), "the benchmarks disturb running times only"
    milp, _, _ = build_milp(problem, arc_rows(problem), zero, zero + MAX_DELAY_S, decisions)
    model = builder.ModelBuilderHelper()
    ceiling = np.full(len(milp.rhs), np.inf)
    model.fill_model_from_sparse_data(np.zeros(len(milp.cost)), milp.upper, milp.cost, milp.rhs, ceiling, milp.matrix)
    for binary in range(milp.binaries):
        model.set_var_integrality(binary, True)
    solver = builder.ModelSolverHelper("scip")
    solver.set_solver_specific_parameters("limits/gap = 0")
    solver.solve(model)
    assert solver.status() == builder.SolveStatus.OPTIMAL
    return solver.objective_value(), solver.wall_time()
