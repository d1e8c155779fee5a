"""Claims that (P) or (D) is infeasible, judged by their rays in the standard form.

A ray with error e shows only that no feasible point lies within 1 / e times the size of the data,
and feasible points can be that far away. So a ray must be within the limit as it is given, and
polishing must then take its error down much further.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sdpgrid.certify.errors import RESOLUTION, Errors
from sdpgrid.certify.polish import polish_direction, polish_dual
from sdpgrid.linalg.arrays import EPSILON, Array, max_abs, negative_part
from sdpgrid.linalg.spectrum import Deficit, deficit
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_deficit, dual_size, dual_traces
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.transforms.noise import NOISE
from sdpgrid.transforms.presolve import Presolved
from sdpgrid.transforms.substitution import congruent

# A polished ray must exclude every point within this many times the size of the data, unless its
# error is within so many roundings of its own size.
_RADIUS = 1e10
_ROUNDINGS = 20
# Each trace must also be below this share of its own terms, once the parts of the ray that are
# below one of these shares of its largest have been set to 0.
_CANCELLED = 0.01
_NEGLIGIBLE = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)


class Rays:
    """The judge of both kinds of ray for one problem."""

    def __init__(self, presolved: Presolved) -> None:
        self._presolved = presolved

    def judge_dual(self, ray: Dual, limit: float) -> Errors:
        """Z PSD with tr F0 Z = -1 and every tr Fi Z = 0 shows that (P) is infeasible.

        The error is the larger of the least |dZ| that makes the traces 0, and Z's own deficit.
        """
        presolved = self._presolved
        substitution, problem = presolved.substitution, presolved.problem
        traces = dual_traces(presolved.cleaned, ray)
        value = -(traces[0] + traces[1:] @ substitution.centre)
        if not (traces[0] < 0 and value > 0):
            return Errors(False, "the ray does not have tr F0 Z < 0")
        if not value > NOISE * _terms(presolved.cleaned, ray, substitution.centre):
            return Errors(False, "the ray's tr F0 Z is below 0 only by the rounding of the data")
        # Normalised before any squaring: the norm of a tiny Z would underflow to a perfect 0.
        carried = substitution.carry_dual(ray.scaled(substitution.objective_scale / value))
        rounding = EPSILON * dual_size(carried)
        change = presolved.columns.least_norm(substitution.variables.combine(traces[1:] / value))
        error = left = max_abs(np.array([change, dual_deficit(problem, carried), rounding]))
        if _needed(rounding) < error <= limit:
            target = -np.eye(1, problem.m + 1)[0]
            carried = polish_dual(problem, carried, target, enough=0.01 / _RADIUS)
            traces = dual_traces(problem, carried)
            if traces[0] < 0:
                left = min(error, presolved.columns.least_norm(traces[1:]) / -traces[0])
        verdict = _verdict(error, left, rounding, limit, "x", certified=True)
        if verdict.verified and presolved.conflict is None and not _cancels(problem, carried):
            reason = (
                "a trace of the ray is small but does not cancel, so a feasible x may lie far out"
            )
            return replace(verdict, verified=False, reason=reason)
        return verdict

    def judge_direction(self, direction: Array, limit: float) -> Errors:
        """d with c'd = -1, sum di Fi PSD, Gd >= 0, Ad = 0 and Hd in the cones
        shows that (D) is infeasible."""
        presolved = self._recession
        substitution, problem = presolved.substitution, presolved.problem
        slope = float(presolved.cleaned.c @ direction)
        if not slope < 0:
            return Errors(False, "the ray does not have c'd < 0")
        direction = direction * (substitution.objective_scale / -slope)
        if not np.isfinite(direction).all():
            return Errors(False, "the ray overflows")
        cleaned, carried = presolved.cleaned, substitution.variables.new(direction)
        blocks = zip(cleaned.psd_blocks, substitution.congruences, strict=True)
        found = _violation(
            [congruent(block.at(direction), congruence) for block, congruence in blocks],
            _slacks(
                problem,
                substitution.inequalities.combine(cleaned.G @ direction),
                substitution.cones.combine(cleaned.H @ direction),
            ),
            substitution.equalities.combine(cleaned.A @ direction),
            RESOLUTION * limit,
        )
        rounding = EPSILON * max_abs(carried)
        error = left = max(found.value, rounding)
        if error <= limit and presolved.free_direction is None:
            left = _direction_error(problem, carried)
            if left > _needed(rounding):
                carried = polish_direction(problem, carried, lambda d: _direction_error(problem, d))
                left = _direction_error(problem, carried)
        elif error <= limit:
            left = 0.0  # Presolve has found an exact one.
        return _verdict(error, left, rounding, limit, "Z", certified=found.certified)

    @cached_property
    def _recession(self) -> Presolved:
        """With F0 in the balance, a row such as 1 - 1e-13 x >= 0 would not seem to bound x."""
        return Presolved(self._presolved.cleaned.without_constant())


def _terms(problem: Problem, ray: Dual, x: Array) -> float:
    """The size of the terms of tr F(x) Z."""
    grids = tuple(WeightedGrid(np.abs(grid.points), np.abs(grid.weights)) for grid in ray.grids)
    sizes = dual_traces(problem.magnitudes(), Dual(grids, *map(np.abs, (ray.u, ray.w, ray.v))))
    return float(sizes @ np.append(1.0, np.abs(x)))


def _cancels(problem: Problem, ray: Dual) -> bool:
    """Where each variable is at least the square of the last, x soon passes any radius. The last
    variable's trace is then tiny, but it is a lone positive term, and no scaling hides that.
    """
    diagonals = [np.abs(grid.weights) @ grid.points**2 for grid in ray.grids]
    largest = max(map(max_abs, (*diagonals, ray.u, ray.w, ray.v)))
    sizes = problem.magnitudes()
    for least in np.array(_NEGLIGIBLE) * largest:
        u, w, v = (np.where(np.abs(part) > least, part, 0.0) for part in ray[1:])
        v = problem.cones.project_dual(v)
        pairs = list(zip(ray.grids, diagonals, strict=True))
        cut = (WeightedGrid(grid.points * (d > least), grid.weights) for grid, d in pairs)
        roots = (WeightedGrid(np.sqrt(d * (d > least))[None], np.ones(1)) for d in diagonals)
        traces = dual_traces(problem, Dual(tuple(cut), u, w, v))
        terms = dual_traces(sizes, Dual(tuple(roots), np.abs(u), np.abs(w), np.abs(v)))
        if traces[0] < 0 and (np.abs(traces) <= _CANCELLED * terms)[1:].all():
            return True
    return False


def _direction_error(problem: Problem, direction: Array) -> float:
    slope = float(problem.c @ direction)
    if not slope < 0:
        return np.inf
    matrices = [block.at(direction) for block in problem.psd_blocks]
    slacks = _slacks(problem, problem.G @ direction, problem.H @ direction)
    found = _violation(matrices, slacks, problem.A @ direction, 0.1 / _RADIUS)
    return found.value / -slope


def _slacks(problem: Problem, inequalities: Array, conic: Array) -> Array:
    return np.append(inequalities, -problem.cones.distances(conic))


def _violation(matrices: list[Array], slack: Array, residual: Array, resolution: float) -> Deficit:
    deficits = [deficit(matrix, resolution) for matrix in matrices]
    linear = negative_part(slack), float(np.linalg.norm(residual))
    value = max(*linear, *(found.value for found in deficits))
    return Deficit(value, all(found.certified for found in deficits))


def _needed(rounding: float) -> float:
    return max(1 / _RADIUS, _ROUNDINGS * rounding)


def _verdict(
    error: float, left: float, rounding: float, limit: float, point: str, *, certified: bool
) -> Errors:
    reason = ""
    if not error <= limit:
        reason = f"the ray's error is {error:.1e}, over {limit:.0e}"
    elif not left <= _needed(rounding):
        reason = (
            f"the ray shows only that no feasible {point} lies within {1 / left:.0e} times "
            "the size of the data; one may lie further out"
        )
    return Errors(not reason, reason, max_error=float(error), certified=certified)
