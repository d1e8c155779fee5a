"""The one judge of every answer. It knows no solver and trusts no reported value."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, max_abs
from sdpgrid.linalg.spectrum import deficit, deficit_at_most
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_of, dual_traces, grid_deficit
from sdpgrid.model.solution import Solution, Status
from sdpgrid.transforms.scaling import Scaling, equilibrate, scale_symmetric

VERDICT_VERSION = 2
"""Stored with each run. Version 1 judged by the DIMACS errors, before and after equilibration."""
# Solvers measure their tolerances in different norms, so all get this much room.
SLACK = 10.0
# Eigenvalues of large sparse matrices are resolved to this fraction of the tolerance.
_RESOLUTION = 0.01
_EPSILON = float(np.finfo(float).eps)
_UNKNOWN = (float("nan"),) * 6
_MEANINGS = (
    "dual residual",
    "Z not PSD",
    "equality residual",
    "F(x) not PSD",
    "duality gap",
    "complementarity",
)


@dataclass(frozen=True)
class Errors:
    """The verdict. Indexing and iteration give the six DIMACS errors; with
    d = 1 + |c'x| + |tr F0 Z| they are

        e1 = |(tr Fi Z - ci)_i|_2 / (1 + |c|_inf)    e2 = max(0, -lambda_min(Z)) / (1 + |c|_inf)
        e3 = |Ax + a|_2 / (1 + |a|_inf)              e4 = max(0, -lambda_min(F(x))) / (1 + max|F0|)
        e5 = (c'x + tr F0 Z) / d                     e6 = tr F(x) Z / d

    Inequalities count as a diagonal block of F, and u as that block of Z. The six are NaN for a
    ray, and where the solution has no point.
    """

    verified: bool
    reason: str = ""
    """Why the answer is not verified."""
    dimacs: tuple[float, ...] = _UNKNOWN
    max_error: float = float("nan")
    """The largest magnitude among the six; for a ray, its own error."""
    scaled_error: float = float("nan")
    """The largest of e1 to e4 after equilibration, where no large row hides a small one."""
    certified: bool = True
    """False if an eigenvalue of F(x) is an estimate, its matrix being too large to factor."""

    def __iter__(self) -> Iterator[float]:
        return iter(self.dimacs)

    def __getitem__(self, index: int) -> float:
        return self.dimacs[index]

    def __len__(self) -> int:
        return len(self.dimacs)


def verify(problem: Problem, solution: Solution, tol: float | None = None) -> Errors:
    """Judge a solution from the problem's data: verified means every error is at most 10 tol.

    `tol` defaults to the one that the solution was asked for. A claim of infeasibility or
    unboundedness is judged by its ray, and any other by its point, whatever its status.
    """
    limit = SLACK * (solution.tol if tol is None else tol)
    verifier = Verifier(problem)
    with np.errstate(all="ignore"):
        if solution.status == Status.UNBOUNDED:
            direction = _variables(problem, solution.direction, "direction")
            if direction is None:
                return Errors(False, "the claim comes without a finite ray")
            return verifier.judge_direction(direction, limit)
        dual = dual_of(problem, solution)
        if solution.status == Status.INFEASIBLE:
            if dual is None or not dual.is_finite():
                return Errors(False, "the claim comes without a finite ray")
            return verifier.judge_dual_ray(dual, limit)
        x = _variables(problem, solution.x, "x")
        if x is None or dual is None or not dual.is_finite():
            return Errors(False, "there is no finite x and Z to check")
        return verifier.judge_point(x, dual, limit)


class Verifier:
    """The checks behind `verify`, for methods that ask more than once about one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def scaling(self) -> Scaling:
        return equilibrate(self.problem)

    @cached_property
    def _ray_scaling(self) -> Scaling:
        # With F0 in the balance, a row such as 1 - 1e-7 x >= 0 would not seem to bound x.
        return equilibrate(self.problem, with_constant=False)

    @cached_property
    def _primal_size(self) -> float:
        """1 + max|F0|."""
        constants = [max_abs(self.problem.g)]
        constants += [float(block.largest_entries()[0]) for block in self.problem.blocks]
        return 1 + max(constants)

    def judge_point(self, x: Array, dual: Dual, limit: float) -> Errors:
        errors, scaled = self._errors_without_spectrum(x, dual)
        certified = True
        for block, grid, rows in zip(
            self.problem.blocks, dual.grids, self.scaling.blocks, strict=True
        ):
            matrix = block.at(x)
            if not np.isfinite(abs(matrix).max()):
                return Errors(False, "F(x) overflows")
            size, scaled_size = self._primal_size, 1 + self.scaling.constant
            resolution = _RESOLUTION * limit / SLACK
            plain = deficit(matrix, resolution * size, grid.points.T)
            balanced = deficit(
                scale_symmetric(matrix, rows), resolution * scaled_size, (grid.points / rows).T
            )
            errors[3] = max(errors[3], plain.value / size)
            scaled[3] = max(scaled[3], balanced.value / scaled_size)
            certified &= plain.certified and balanced.certified
        reason = _excess(errors, limit, "") or _excess(scaled, limit, " after equilibration")
        dimacs = tuple(errors.tolist())
        return Errors(not reason, reason, dimacs, max_abs(errors), max_abs(scaled), certified)

    def meets(self, x: Array, dual: Dual, limit: float) -> bool:
        """The verdict of `judge_point` alone, at the cost of factorisations, cheap tests first."""
        # Where x is huge, a pass within rounding of the limit would not survive `judge_point`.
        return self.error_before_spectrum(x, dual) <= limit and all(
            self._block_within(index, x, limit, grid.points.T, 2 * _EPSILON)
            for index, grid in enumerate(dual.grids)
        )

    def error_before_spectrum(self, x: Array, dual: Dual) -> float:
        """The largest error, scaled ones included, but for the eigenvalues of F(x)."""
        return max_abs(np.concatenate(self._errors_without_spectrum(x, dual)))

    def room(self, index: int) -> Array:
        """A block meets e4 <= t both before and after equilibration if F + t diag(room) is PSD."""
        scaled = (1 + self.scaling.constant) / self.scaling.blocks[index] ** 2
        return np.minimum(self._primal_size, scaled)

    def is_feasible(self, x: Array, limit: float) -> bool:
        """Whether e3 and e4 are within `limit`, before and after equilibration."""
        within = all(error <= limit for error in np.ravel(self._linear_errors(x)))
        blocks = range(len(self.problem.blocks))
        return within and all(self._block_within(index, x, limit, None, 0.0) for index in blocks)

    def judge_dual_ray(self, dual: Dual, limit: float) -> Errors:
        """Z PSD with tr F0 Z = -1 and every tr Fi Z = 0 shows that (P) is infeasible."""
        scaling = self._ray_scaling
        traces = dual_traces(self.problem, dual)
        if not traces[0] < 0:
            return Errors(False, "the ray does not have tr F0 Z < 0")
        size = np.abs(dual.u / scaling.inequalities).sum()
        size += np.abs(dual.w / scaling.equalities).sum()
        for grid, rows in zip(dual.grids, scaling.blocks, strict=True):
            size += np.abs(grid.weights) @ ((grid.points / rows) ** 2).sum(axis=1)
        # Normalised before any squaring: the norm of a tiny Z would underflow to a perfect 0.
        unit = scaling.constant / -traces[0]
        residual = np.linalg.norm(traces[1:] * unit * scaling.variables)
        errors = [residual, _dual_deficit(dual, scaling) * unit, _EPSILON * size * unit]
        return _ray_verdict(max_abs(np.array(errors)), limit, True)

    def judge_direction(self, direction: Array, limit: float) -> Errors:
        """d with c'd = -1, sum di Fi PSD, Gd >= 0 and Ad = 0 shows that (D) is infeasible."""
        problem, scaling = self.problem, self._ray_scaling
        slope = float(problem.c @ direction)
        if not slope < 0:
            return Errors(False, "the ray does not have c'd < 0")
        direction = direction * max_abs(problem.c * scaling.variables) / -slope
        if not np.isfinite(direction).all():
            return Errors(False, "the ray overflows")
        errors = [
            _EPSILON * max_abs(direction / scaling.variables),
            _negative_part(problem.G @ direction * scaling.inequalities),
            float(np.linalg.norm(problem.A @ direction * scaling.equalities)),
        ]
        certified = True
        for block, rows in zip(problem.blocks, scaling.blocks, strict=True):
            matrix = scale_symmetric(block.combine(np.concatenate(([0.0], direction))), rows)
            found = deficit(matrix, _RESOLUTION * limit / SLACK)
            errors.append(found.value)
            certified &= found.certified
        return _ray_verdict(max(errors), limit, certified)

    def _errors_without_spectrum(self, x: Array, dual: Dual) -> tuple[Array, Array]:
        """e1 to e6, and e1 to e4 after equilibration. Here e4 covers only the inequalities."""
        problem, variables = self.problem, self.scaling.variables
        traces = dual_traces(problem, dual)
        residual, objective = traces[1:] - problem.c, problem.c @ x
        cost, scaled_cost = 1 + max_abs(problem.c), 1 + max_abs(problem.c * variables)
        size = 1 + abs(objective) + abs(traces[0])
        products = traces[0] + traces[1:] @ x - dual.w @ (problem.A @ x + problem.a)
        linear, scaled_linear = self._linear_errors(x)
        errors = [
            np.linalg.norm(residual) / cost,
            _dual_deficit(dual, None) / cost,
            *linear,
            (objective + traces[0]) / size,
            products / size,
        ]
        scaled = [
            np.linalg.norm(residual * variables) / scaled_cost,
            _dual_deficit(dual, self.scaling) / scaled_cost,
            *scaled_linear,
        ]
        return np.array(errors), np.array(scaled)

    def _linear_errors(self, x: Array) -> tuple[list[float], list[float]]:
        """e3 and the inequalities' e4, before and after equilibration."""
        problem, scaling = self.problem, self.scaling
        residual, slack = problem.A @ x + problem.a, problem.G @ x + problem.g
        scaled_residual = float(np.linalg.norm(residual * scaling.equalities))
        return [
            float(np.linalg.norm(residual)) / (1 + max_abs(problem.a)),
            _negative_part(slack) / self._primal_size,
        ], [
            scaled_residual / (1 + max_abs(problem.a * scaling.equalities)),
            _negative_part(slack * scaling.inequalities) / (1 + scaling.constant),
        ]

    def _block_within(
        self, index: int, x: Array, limit: float, hint: Array | None, rounding: float
    ) -> bool:
        scale = self.room(index) ** -0.5
        matrix = scale_symmetric(self.problem.blocks[index].at(x), scale)
        limit -= rounding * float(abs(matrix).sum(axis=1).max())
        scaled_hint = None if hint is None else hint / scale[:, None]
        return limit > 0 and deficit_at_most(matrix, limit, scaled_hint)


def _variables(problem: Problem, values: Array | None, name: str) -> Array | None:
    if values is None:
        return None
    values = np.asarray(values, dtype=float)
    if values.shape != (problem.m,):
        raise InputError(f"{name} has shape {values.shape}, but the problem has m = {problem.m}")
    return values if np.isfinite(values).all() else None


def _dual_deficit(dual: Dual, scaling: Scaling | None) -> float:
    if scaling is None:
        return max([_negative_part(dual.u), *map(grid_deficit, dual.grids)])
    blocks = map(grid_deficit, dual.grids, scaling.blocks)
    return max([_negative_part(dual.u / scaling.inequalities), *blocks])


def _negative_part(values: Array) -> float:
    return abs(float(values.min(initial=0.0)))


def _excess(errors: Array, limit: float, where: str) -> str:
    """Names the worst error if it is over the limit, or not a number."""
    worst = int(np.argmax(np.abs(errors)))
    if abs(errors[worst]) <= limit:
        return ""
    return f"e{worst + 1} ({_MEANINGS[worst]}) is {errors[worst]:.1e}{where}, over {limit:.0e}"


def _ray_verdict(error: float, limit: float, certified: bool) -> Errors:
    reason = "" if error <= limit else f"the ray's error is {error:.1e}, over {limit:.0e}"
    return Errors(not reason, reason, max_error=float(error), certified=certified)
