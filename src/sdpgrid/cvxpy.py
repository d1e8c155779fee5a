"""The CVXPY interface: `problem.solve(solver=SdpGrid())`."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from cvxpy import settings as keys
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from sdpgrid.certify.verifier import Errors, verify
from sdpgrid.formats.cvxpy_program import Compiler, multipliers, read_program
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_of
from sdpgrid.model.solution import Solution, Status, with_bounds_as_estimates
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.progress import round_printer
from sdpgrid.solvers.registry import ready_solver
from sdpgrid.solvers.running import with_objectives
from sdpgrid.solving import solve, with_pending_proof
from sdpgrid.transforms.dualising import Dualising, smaller_dual

__all__ = ["SdpGrid"]

_LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
_RAYS = {Status.INFEASIBLE: keys.INFEASIBLE, Status.UNBOUNDED: keys.UNBOUNDED}
# CVXPY passes these on to every solver, though they are meant for itself.
_CVXPY_OPTIONS = ("use_quad_obj",)


class _Answer(NamedTuple):
    status: str
    """CVXPY's status."""
    problem: Problem
    solution: Solution
    errors: Errors
    dual: Dualising | None
    """If (D) is the smaller side."""


class SdpGrid(Compiler):
    """A CVXPY solver for every continuous cone, and for quadratic objectives.

    The arguments are those of `sdpgrid.solve`. Keywords given to `problem.solve` override them.
    The status is `optimal`, `infeasible` or `unbounded` only if the verifier agrees, and the method
    saw no sign that the problem is ill-posed.
    """

    def __init__(self, solver: str | Solver = "auto", **settings: Any) -> None:
        super().__init__()
        self._solver, _ = ready_solver(solver, settings)
        self._settings = settings

    def import_solver(self) -> None:
        self._solver.preload()

    def can_solve(self, problem_form: Any) -> bool:
        """Names the cause, where CVXPY would only say that the model cannot be solved."""
        if super().can_solve(problem_form):
            return True
        raise SolverError("SdpGrid takes continuous cones, but this model needs integer variables")

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> _Answer:
        settings = {"on_round": round_printer()} if verbose else {}
        settings |= self._settings
        settings |= {key: value for key, value in solver_opts.items() if key not in _CVXPY_OPTIONS}
        return self._answer(read_program(data), settings)

    def invert(self, solution: _Answer, inverse_data: Any) -> CvxpySolution:
        status, problem, found, _, _ = solution
        primal, duals = {}, {}
        if found.status in _RAYS or found.x is None:
            value = math.inf if status.startswith(keys.INFEASIBLE) else -math.inf
        else:
            value = problem.objective(found.x) + inverse_data[keys.OFFSET]
            primal = {inverse_data[self.VAR_ID]: found.x}
        if found.status != Status.UNBOUNDED and (dual := dual_of(problem, found)):
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = get_dual_values(multipliers(problem, dual), extract_dual_value, constraints)
        statistics = {
            keys.SOLVE_TIME: found.seconds,
            keys.NUM_ITERS: found.iterations,
            keys.EXTRA_STATS: _smaller_side(solution),
        }
        return CvxpySolution(status, value, primal, duals, statistics)

    def _answer(self, problem: Problem, settings: dict[str, Any]) -> _Answer:
        answer = self._attempt(problem, settings)
        if answer.status != keys.UNBOUNDED or answer.solution.x is not None:
            return answer
        # An improving ray makes the model unbounded only if it has a feasible point.
        if settings.get("time_limit") is not None:
            left = settings["time_limit"] - answer.solution.seconds
            settings = settings | {"time_limit": max(left, 1e-3)}
        try:
            level = self._attempt(problem.replaced(c=0 * problem.c, Q=None), settings)
        except SolverError:
            return answer._replace(status=keys.UNBOUNDED_INACCURATE)
        if level.status == keys.INFEASIBLE:
            return level
        is_feasible = level.status == keys.OPTIMAL
        return answer if is_feasible else answer._replace(status=keys.UNBOUNDED_INACCURATE)

    def _attempt(self, problem: Problem, settings: dict[str, Any]) -> _Answer:
        dual = smaller_dual(problem)
        if dual is None or self._solver.dualises or self._solver.kind == "portfolio":
            solution = solve(problem, self._solver, **settings)
        else:
            solution = with_bounds_as_estimates(solve(dual.problem, self._solver, **settings))
            solution = dual.restore(solution)
        errors = verify(problem, solution)
        return _Answer(_status(solution, errors), problem, solution, errors, dual)


def _smaller_side(answer: _Answer) -> dict[str, Any]:
    _, problem, solution, errors, dual = answer
    if dual is not None:
        bare = replace(with_bounds_as_estimates(solution), lower_estimate=None, upper_estimate=None)
        problem, solution = dual.problem, with_objectives(dual.problem, dual.carry(bare))
        solution = with_pending_proof(problem, solution)
    side = "(P)" if dual is None else "(D)"
    return {"side": side, "problem": problem, "solution": solution, "errors": errors}


def _status(solution: Solution, errors: Errors) -> str:
    """CVXPY's status. It has none for a point that is far from optimal, so that is an error."""
    error = float(np.fmax(errors.max_error, errors.scaled_error))
    if solution.details.get("doubt"):
        error = errors.max_error
    if errors.verified or error <= math.sqrt(solution.tol):
        status = _RAYS.get(solution.status, keys.OPTIMAL)
        # Small errors are not enough where one of our methods has a reason to doubt the value.
        if errors.verified and not solution.details.get("doubt"):
            return str(status)
        if solution.status not in _LIMITS:
            return f"{status}_inaccurate"
    if solution.status in _LIMITS and not math.isnan(error):
        return str(keys.USER_LIMIT)
    reasons = "; ".join(text for text in (solution.message, errors.reason) if text)
    raise SolverError(f"{solution.method} ended with {solution.status}: {reasons}")
