"""The CVXPY interface: `problem.solve(solver=SdpGrid())`."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from cvxpy import settings as keys
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from sdpgrid.certify.verifier import Errors, verify
from sdpgrid.formats.cvxpy_program import Compiler, multipliers, read_program
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_of
from sdpgrid.model.solution import Solution, Status, with_bounds_as_estimates
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.progress import Log
from sdpgrid.solvers.registry import get_solver, make_settings, ready_solver
from sdpgrid.solvers.running import with_objectives
from sdpgrid.solvers.spellings import respelt
from sdpgrid.solving import solve, with_pending_proof
from sdpgrid.transforms.dualising import smaller_dual

__all__ = ["SdpGrid", "register"]

_LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
_RAYS = {Status.INFEASIBLE: keys.INFEASIBLE, Status.UNBOUNDED: keys.UNBOUNDED}
# CVXPY passes these on to every solver, though they are meant for itself.
_CVXPY_OPTIONS = ("use_quad_obj",)
_STATISTICS = ("side", "problem", "solution", "errors")


class _Answer(Mapping[str, Any]):
    """As a mapping it is `extra_stats`, which is worked out only when it is read."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem, self.solution = problem, solution
        self.status = ""
        """CVXPY's status."""

    @cached_property
    def errors(self) -> Errors:
        return verify(self.problem, self.solution)

    @cached_property
    def _smaller_side(self) -> dict[str, Any]:
        problem, solution, dual = self.problem, self.solution, smaller_dual(self.problem)
        if dual is not None:
            bare = with_bounds_as_estimates(solution)
            bare = replace(bare, lower_estimate=None, upper_estimate=None)
            problem, solution = dual.problem, with_objectives(dual.problem, dual.carry(bare))
            solution = with_pending_proof(problem, solution)
        return {"side": "(P)" if dual is None else "(D)", "problem": problem, "solution": solution}

    def __getitem__(self, key: str) -> Any:
        return self.errors if key == "errors" else self._smaller_side[key]

    def __iter__(self) -> Iterator[str]:
        return iter(_STATISTICS)

    def __len__(self) -> int:
        return len(_STATISTICS)

    def __repr__(self) -> str:
        return repr(dict(self))


def register(solver: str | Solver = "auto", **settings: Any) -> None:
    """Make `solver="SDPGRID"` stand for `SdpGrid(solver, **settings)`.

    CVXPY's default solver stays what it was.
    """
    instance = SdpGrid(solver, **settings)
    defines.SOLVER_MAP_CONIC[instance.name()] = instance
    for names in (
        defines.CONIC_SOLVERS,
        defines.INSTALLED_SOLVERS,
        defines.INSTALLED_CONIC_SOLVERS,
    ):
        if instance.name() not in names:
            names.append(instance.name())


class SdpGrid(Compiler):
    """A CVXPY solver for every continuous cone, and for quadratic objectives.

    The arguments are those of `sdpgrid.solve`, or their usual spellings in other solvers. Keywords
    given to `problem.solve` override them. The status is `optimal`, `infeasible` or `unbounded`
    only if the verifier agrees, and the method saw no sign that the problem is ill-posed. With
    `warm_start`, a model's last optimal answer is the start of its next solve.
    """

    def __init__(self, solver: str | Solver = "auto", **settings: Any) -> None:
        super().__init__()
        self._choice, self._settings = solver, respelt(get_solver(solver), settings)
        self._solver, _ = ready_solver(solver, self._settings)

    def __eq__(self, other: object) -> bool:
        """CVXPY compiles a model again for a solver that is not equal to the last."""
        if not isinstance(other, SdpGrid) or type(other) is not type(self):
            return NotImplemented
        return (self._choice, self._settings) == (other._choice, other._settings)

    def __hash__(self) -> int:
        return hash(self._solver.name)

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
        given = {key: value for key, value in solver_opts.items() if key not in _CVXPY_OPTIONS}
        problem, settings = read_program(data), self._settings | respelt(self._solver, given)
        cache, form = {} if solver_cache is None else solver_cache, _form_of(problem)
        if (
            warm_start
            and self._solver.origin == "sdpgrid"
            and (last := cache.get(self.name()))
            and last[0] == form
        ):
            settings = {"start": last[1]} | settings
        answer = self._answer(problem, settings, Log(sys.stdout) if verbose else None)
        if answer.status == keys.OPTIMAL:
            cache[self.name()] = form, answer.solution
        return answer

    def invert(self, solution: _Answer, inverse_data: Any) -> CvxpySolution:
        status, problem, found = solution.status, solution.problem, solution.solution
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
            keys.EXTRA_STATS: solution,
        }
        return CvxpySolution(status, value, primal, duals, statistics)

    def _answer(self, problem: Problem, settings: dict[str, Any], log: Log | None) -> _Answer:
        answer = self._attempt(problem, settings, log)
        if answer.status != keys.UNBOUNDED or answer.solution.x is not None:
            return answer
        # An improving ray makes the model unbounded only if it has a feasible point.
        if settings.get("time_limit") is not None:
            left = settings["time_limit"] - answer.solution.seconds
            settings = settings | {"time_limit": max(left, 1e-3)}
        with suppress(SolverError):
            level = self._attempt(problem.without_objective(), settings, log)
            if level.status in (keys.INFEASIBLE, keys.OPTIMAL):
                return level if level.status == keys.INFEASIBLE else answer
        answer.status = keys.UNBOUNDED_INACCURATE
        return answer

    def _attempt(self, problem: Problem, settings: dict[str, Any], log: Log | None) -> _Answer:
        solver = self._solver
        if log:
            log.start(problem, solver.name, make_settings(solver, settings))
            settings = log.hooks | settings
        if solver.dualises or solver.kind == "portfolio" or not (dual := smaller_dual(problem)):
            solution = solve(problem, solver, **settings)
        else:
            settings = {key: value for key, value in settings.items() if key != "start"}
            solution = dual.restore(
                with_bounds_as_estimates(solve(dual.problem, solver, **settings))
            )
        answer = _Answer(problem, solution)
        if log:
            log.end(solution, answer.errors)
        if (
            solver.name == "auto"
            and solver.origin == "sdpgrid"
            and solution.status == Status.OPTIMAL
        ):
            answer.status = keys.OPTIMAL  # It has asked the verifier.
        else:
            answer.status = _status(solution, answer.errors)
        return answer


def _form_of(problem: Problem) -> tuple[object, ...]:
    """What two problems must share for the answer to one to be a start for the other."""
    orders = [block.order for block in problem.psd_blocks]
    cones = [(part.kind, part.sizes.tolist()) for part in problem.cones.parts]
    return problem.m, orders, cones, len(problem.g), len(problem.a)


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
