"""A MILP to OR-Tools. What comes back is only the solver's word: `checking.py` tests it."""

from __future__ import annotations

import math
from concurrent.futures import Future
from datetime import timedelta
from itertools import islice, pairwise
from threading import Event, Thread
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from railmpc.models.arrays import Floats, Ints
from railmpc.mpc.limits import SOLVERS, Limits, SolverResult

# No cost is far below 0 and every coefficient is 1 or -1, so the dual simplex can start at once.
GLOP_SETTINGS = "use_dual_simplex:true use_preprocessing:false use_scaling:false"
CONFLICTS_PER_NODE = 20  # CP-SAT counts its work in conflicts, which are that much cheaper than a node with its LP
# A few thousand clauses on a few dozen sides are searched through sooner than they are presolved or put in an LP.
CLAUSE_SETTINGS = (
    "num_workers:1 catch_sigint_signal:false cp_model_presolve:false cp_model_probing_level:0 symmetry_level:0 "
    "use_sat_inprocessing:false linearization_level:0"
)
CLAUSE_CONFLICTS = 2000


class Milp(NamedTuple):
    """Minimise `offset` + `cost` @ x, with `matrix` @ x >= `rhs` and 0 <= x <= `upper`. The binaries come first."""

    matrix: sparse.csr_matrix
    rhs: Floats
    upper: Floats
    cost: Floats
    offset: float
    binaries: int
    clauses: bool = False  # every x is 0 or 1, and a row asks for one of its x with sign 1 to be 1, or with -1 to be 0


def solve_lp(milp: Milp, limits: Limits) -> tuple[Floats, Floats]:
    """The values and duals of the LP relaxation, by GLOP. All are 0 if it has no solution, or found none in time."""
    from ortools.linear_solver.python import model_builder_helper as builder

    height, width = milp.matrix.shape
    model: Any = builder.ModelBuilderHelper()  # its stubs swap the shape and the type of an array
    solver: Any = builder.ModelSolverHelper("glop")
    ceiling = np.full(height, np.inf)
    model.fill_model_from_sparse_data(np.zeros(width), milp.upper, milp.cost, milp.rhs, ceiling, milp.matrix)
    solver.set_solver_specific_parameters(GLOP_SETTINGS)
    if limits.deadline is not None:
        solver.set_time_limit_in_seconds(max(1e-3, limits.seconds_left()))
    with limits.stop.calling(solver.interrupt_solve):
        solver.solve(model)
    if solver.status() != builder.SolveStatus.OPTIMAL:
        return np.zeros(width), np.zeros(height)
    return solver.variable_values(), np.maximum(solver.dual_values(), 0)


def solve_milp(milp: Milp, limits: Limits, hint: Ints | None = None) -> SolverResult:
    """Call the solver for the binaries. Its bound leaves out the offset, and is 0 if the numbers defeat it."""
    if milp.clauses and limits.solver == "cp-sat" and milp.cost.sum() < 2**53:
        quick = _solve_clauses(milp, limits, hint)
        if quick.finished or (limits.nodes is not None and CONFLICTS_PER_NODE * limits.nodes <= CLAUSE_CONFLICTS):
            return quick
    return _solve_by_mathopt(milp, limits, hint)


def _solve_clauses(milp: Milp, limits: Limits, hint: Ints | None) -> SolverResult:
    """A short search by CP-SAT. Its model is written as text, which is quicker than a call for each row."""
    from ortools.sat.python import cp_model_helper as sat

    matrix, width = milp.matrix, len(milp.cost)
    literals = np.where(matrix.data > 0, matrix.indices, ~matrix.indices).tolist()
    text = ["variables{domain:[0,1]}" * width]
    text += [f"constraints{{bool_or{{literals:{literals[a:b]}}}}}" for a, b in pairwise(matrix.indptr.tolist())]
    text.append(f"objective{{vars:{list(range(width))} coeffs:{milp.cost.astype(np.int64).tolist()}}}")
    if hint is not None:
        text.append(f"solution_hint{{vars:{np.flatnonzero(hint >= 0).tolist()} values:{hint[hint >= 0].tolist()}}}")
    model, settings, solver = sat.CpModelProto(), sat.SatParameters(), sat.SolveWrapper()
    model.parse_text_format("".join(text))
    settings.parse_text_format(CLAUSE_SETTINGS)
    settings.max_number_of_conflicts, settings.max_time_in_seconds = CLAUSE_CONFLICTS, max(0.0, limits.seconds_left())
    solver.set_parameters(settings)
    with limits.stop.calling(solver.stop_search):
        result = solver.solve(model)
    if result.status != sat.CpSolverStatus.OPTIMAL:
        return SolverResult(None, 0.0, False)
    return SolverResult(np.array(list(islice(result.solution, milp.binaries)), np.int64), result.objective_value, True)


def _solve_by_mathopt(milp: Milp, limits: Limits, hint: Ints | None) -> SolverResult:
    # MathOpt, because through `linear_solver` HiGHS loses its solution when it stops at a limit.
    from ortools.math_opt.python import mathopt

    model = mathopt.Model.from_model_proto(_proto(milp, integer_times=limits.solver == "cp-sat"))
    binaries = [model.get_variable(place) for place in range(milp.binaries)]
    settings = mathopt.SolveParameters(
        relative_gap_tolerance=limits.gap, absolute_gap_tolerance=limits.gap * milp.offset
    )
    wanted = mathopt.ModelSolveParameters(variable_values_filter=mathopt.VariableFilter(filtered_items=binaries))
    if limits.solver != "highs":  # which has one pool of threads, and spends a second time limit on a hint
        settings.threads = 1
        if hint is not None:
            sides = {variable: float(side) for variable, side in zip(binaries, hint, strict=True) if side >= 0}
            wanted.solution_hints.append(mathopt.SolutionHint(sides))
    if limits.solver == "cp-sat":
        # By default CP-SAT cuts every variable at ten million, and first presolves in floating point.
        settings.cp_sat.mip_max_bound = max(1e7, 2 * float(milp.upper.max(initial=0)))
        settings.cp_sat.mip_presolve_level = 0
        settings.cp_sat.mip_max_activity_exponent = 60  # bits for the objective, which it rounds to fit
    if limits.nodes is not None and limits.solver == "cp-sat":
        settings.cp_sat.max_number_of_conflicts = CONFLICTS_PER_NODE * limits.nodes
    else:
        settings.node_limit = limits.nodes
    if limits.solver == "scip" and milp.clauses:  # their LP is so near the optimum that plain branching is quickest
        settings.cuts = settings.heuristics = settings.presolve = mathopt.Emphasis.OFF
    if (seconds := limits.seconds_left()) <= 0:
        return SolverResult(None, 0.0, False)
    if limits.deadline is not None:
        settings.time_limit = timedelta(seconds=seconds)
    solver = dict(zip(SOLVERS, ("GSCIP", "HIGHS", "CP_SAT"), strict=True))[limits.solver]
    result = _interruptible(limits, model, mathopt.SolverType[solver], params=settings, model_params=wanted)
    if result is None:
        return SolverResult(None, 0.0, False)

    reason = result.termination.reason.name
    if reason in ("INFEASIBLE", "INFEASIBLE_OR_UNBOUNDED"):  # every variable is bounded
        return SolverResult(None, math.inf, True)
    if reason not in ("OPTIMAL", "FEASIBLE", "NO_SOLUTION_FOUND"):
        return SolverResult(None, 0.0, True)
    bound = max(0.0, result.termination.objective_bounds.dual_bound)
    if not result.has_primal_feasible_solution():
        return SolverResult(None, bound, False)
    return SolverResult(np.rint(result.variable_values(binaries)).astype(np.int64), bound, reason == "OPTIMAL")


def _proto(milp: Milp, integer_times: bool) -> Any:
    from ortools.math_opt.model_pb2 import ModelProto

    height, width = milp.matrix.shape
    milp.matrix.eliminate_zeros()
    entries, paid = milp.matrix.sorted_indices().tocoo(), np.flatnonzero(milp.cost)
    return ModelProto(
        variables={
            "ids": range(width),
            "lower_bounds": [0.0] * width,
            "upper_bounds": milp.upper.tolist(),
            "integers": [True] * milp.binaries + [integer_times] * (width - milp.binaries),
        },
        objective={
            "linear_coefficients": {"ids": paid.tolist(), "values": milp.cost[paid].tolist()},
        },
        linear_constraints={
            "ids": range(height),
            "lower_bounds": milp.rhs.tolist(),
            "upper_bounds": [math.inf] * height,
        },
        linear_constraint_matrix={
            "row_ids": entries.row.tolist(),
            "column_ids": entries.col.tolist(),
            "coefficients": entries.data.tolist(),
        },
    )


def _interruptible(limits: Limits, *arguments: Any, **settings: Any) -> Any:
    """Solve in another thread, since Python handles Ctrl-C only while the main one is not in compiled code.

    A request to stop interrupts CP-SAT. With the others it gives `None`, and they run on to their limit, because
    MathOpt's interrupter makes SCIP print errors, and HiGHS ignores it.
    """
    from ortools.math_opt.python import mathopt
    from ortools.util.python.solve_interrupter import SolveInterrupter

    result, ended = Future[Any](), Event()
    interrupter = SolveInterrupter() if limits.solver == "cp-sat" else None

    def work() -> None:
        try:
            result.set_result(mathopt.solve(*arguments, interrupter=interrupter, **settings))
        except Exception as error:
            result.set_exception(error)
        ended.set()

    Thread(target=work, daemon=True).start()
    with limits.stop.calling(ended.set if interrupter is None else interrupter.interrupt):
        ended.wait()
    return result.result() if result.done() else None
