"""The CVXPY interface: `problem.solve(solver=SdpGrid())`."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from cvxpy import settings as keys
from cvxpy.constraints.nonpos import NonNeg, NonPos
from cvxpy.constraints.psd import PSD, SvecPSD
from cvxpy.constraints.second_order import SOC
from cvxpy.constraints.zero import Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from cvxpy.utilities.psd_utils import TriangleKind

from sdpgrid.certify.verifier import Errors, verify
from sdpgrid.formats.cvxpy_program import read_program
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.residuals import dual_of
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.progress import round_printer
from sdpgrid.solvers.registry import ready_solver
from sdpgrid.solving import solve
from sdpgrid.transforms.cone_program import ConeProgram
from sdpgrid.transforms.dualising import Side, smaller_side

__all__ = ["SdpGrid"]

_LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
_RAYS = (Status.INFEASIBLE, Status.UNBOUNDED)
# CVXPY passes these on to every solver, though they are meant for itself.
_CVXPY_OPTIONS = ("use_quad_obj",)


class _Answer(NamedTuple):
    """One solve, with the cone program's primal v and dual y where it gave them."""

    status: str
    """CVXPY's status."""
    side: Side
    solution: Solution
    errors: Errors
    v: Array | None = None
    y: Array | None = None


class SdpGrid(ConicSolver):
    """A CVXPY solver for PSD, second-order and linear constraints.

    The arguments are those of `sdpgrid.solve`. Keywords given to `problem.solve` override them.
    The status is `optimal`, `infeasible` or `unbounded` only if the verifier agrees, and the method
    saw no sign that the problem is ill-posed.
    """

    SUPPORTED_CONSTRAINTS: list[Any] = [Zero, NonNeg, SOC, SvecPSD]  # noqa: RUF012
    PSD_TRIANGLE_KIND: Any = TriangleKind.LOWER
    PSD_SQRT2_SCALING: Any = True

    def __init__(self, solver: str | Solver = "auto", **settings: Any) -> None:
        super().__init__()
        self._solver, _ = ready_solver(solver, settings)
        self._settings = settings

    def name(self) -> str:
        return "SDPGRID"

    def import_solver(self) -> None:
        self._solver.preload()

    def cite(self, data: Any) -> str:
        return "@article{xi2018, author={Xi and Luo}, year={2018}, doi={10.11721/cqnuj20180202}}"

    def can_solve(self, problem_form: Any) -> bool:
        """Refuses other cones by name, where CVXPY would only say that it cannot be solved."""
        if super().can_solve(problem_form):
            return True
        others = problem_form.cones() - {*self.SUPPORTED_CONSTRAINTS, PSD, NonPos}
        needs = ", ".join(sorted(cone.__name__ for cone in others)) or "integer variables"
        raise SolverError(
            f"SdpGrid takes PSD, second-order and linear constraints, but this model needs {needs};"
            " try Clarabel or SCS"
        )

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> tuple[_Answer, float]:
        settings = {"on_round": round_printer()} if verbose else {}
        settings |= self._settings
        settings |= {key: value for key, value in solver_opts.items() if key not in _CVXPY_OPTIONS}
        program, basis = read_program(data[keys.C], data[keys.A], data[keys.B], data[self.DIMS])
        answer = self._answer(program, settings)
        value = math.nan if answer.v is None else float(program.c @ answer.v)
        return answer._replace(y=None if answer.y is None else basis @ answer.y), value

    def invert(self, solution: tuple[_Answer, float], inverse_data: Any) -> CvxpySolution:
        answer, value = solution
        primal, duals = {}, {}
        if answer.v is None:
            value = math.inf if answer.status.startswith(keys.INFEASIBLE) else -math.inf
        else:
            value, primal = value + inverse_data[keys.OFFSET], {inverse_data[self.VAR_ID]: answer.v}
        if answer.y is not None:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = get_dual_values(answer.y, extract_dual_value, constraints)
        statistics = {
            keys.SOLVE_TIME: answer.solution.seconds,
            keys.NUM_ITERS: answer.solution.iterations,
            keys.EXTRA_STATS: {
                "side": answer.side.name,
                "problem": answer.side.problem,
                "solution": answer.solution,
                "errors": answer.errors,
            },
        }
        return CvxpySolution(answer.status, value, primal, duals, statistics)

    def _answer(self, program: ConeProgram, settings: dict[str, Any]) -> _Answer:
        answer = self._attempt(program, settings)
        if answer.status != keys.UNBOUNDED or answer.solution.x is not None:
            return answer
        # An improving ray makes the model unbounded only if it has a feasible point.
        if settings.get("time_limit") is not None:
            left = settings["time_limit"] - answer.solution.seconds
            settings = settings | {"time_limit": max(left, 1e-3)}
        try:
            level = self._attempt(replace(program, c=0 * program.c), settings)
        except SolverError:
            return answer._replace(status=keys.UNBOUNDED_INACCURATE)
        if level.status == keys.INFEASIBLE:
            return level
        is_feasible = level.status == keys.OPTIMAL
        return answer if is_feasible else answer._replace(status=keys.UNBOUNDED_INACCURATE)

    def _attempt(self, program: ConeProgram, settings: dict[str, Any]) -> _Answer:
        side = smaller_side(program)
        solution = solve(side.problem, self._solver, **settings)
        errors = verify(side.problem, solution)
        status = _status(side, solution, errors)
        answer = _Answer(status, side, solution, errors)
        if solution.status == side.infeasible:
            return answer._replace(y=side.certificate(solution))
        if solution.status in _RAYS:
            return answer
        dual = dual_of(side.problem, solution)
        assert solution.x is not None
        assert dual is not None
        v, y = side.point(solution.x, dual)
        return answer._replace(v=v, y=y)


def _status(side: Side, solution: Solution, errors: Errors) -> str:
    """CVXPY's status. It has none for a point that is far from optimal, so that is an error."""
    error = float(np.fmax(errors.max_error, errors.scaled_error))
    if errors.verified or error <= math.sqrt(solution.tol):
        status = keys.OPTIMAL
        if solution.status in _RAYS:
            status = keys.INFEASIBLE if solution.status == side.infeasible else keys.UNBOUNDED
        # Small errors are not enough where one of our methods has a reason to doubt the value.
        doubts = ("doubt", "dual_doubt") if side.name == "(D)" else ("doubt",)
        if errors.verified and not any(map(solution.details.get, doubts)):
            return str(status)
        if solution.status not in _LIMITS:
            return f"{status}_inaccurate"
    if solution.status in _LIMITS and not math.isnan(error):
        return str(keys.USER_LIMIT)
    reasons = "; ".join(text for text in (solution.message, errors.reason) if text)
    raise SolverError(f"{solution.method} ended with {solution.status} on {side.name}: {reasons}")
