"""The one judge of every answer. It knows no solver and trusts no reported value.

The six DIMACS errors depend on how the problem is written: any of them can be made small by a
change of units. So an answer must also pass in the standard form, which is much the same for every
way of writing the problem. Residuals are always computed from the user's data.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpgrid.certify.errors import RESOLUTION, SLACK, Errors
from sdpgrid.certify.large_blocks import LargeBlocks
from sdpgrid.certify.rays import Rays
from sdpgrid.certify.small_blocks import Share, SmallBlocks
from sdpgrid.exceptions import InputError
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import EPSILON, Array, max_abs, negative_part, norm
from sdpgrid.linalg.blas import without_numpy_pool
from sdpgrid.linalg.compressed import affine_value
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_deficit, dual_of, dual_size, dual_traces
from sdpgrid.model.solution import Solution, Status
from sdpgrid.transforms.epigraph import Epigraph
from sdpgrid.transforms.presolve import Presolved

__all__ = [
    "SLACK",
    "VERDICT_VERSION",
    "Errors",
    "Verifier",
    "variables_of",
    "verify",
    "without_quadratic",
]

VERDICT_VERSION = 2
"""Stored with each run. Version 1 judged by the DIMACS errors, before and after equilibration."""
_DIMACS = (
    "e1 (dual residual) is {}",
    "e2 (Z not PSD) is {}",
    "e3 (equality residual) is {}",
    "e4 (F(x) not PSD) is {}",
    "e5 (duality gap) is {}",
    "e6 (complementarity) is {}",
)
_STANDARD = (
    *(words + " after equilibration" for words in _DIMACS[:4]),
    "Z misses its equations: the least change that meets them is {} of its size",
    "Z misses its equations by enough to move the objective by {} of its size",
    "x is infeasible by enough to move the objective by {} of its size",
)
_E4, _CHANGE, _CHANGE_WORTH, _WORTH = 3, 4, 5, 6
# What 1 + max|c| and 1 + max|F0| come to in the standard form.
UNIT_SIZE = 2.0
# x counts as small beside the data from this factor on.
_SMALL_X = 10.0
# Rounding errors mostly cancel, and stay this far below their worst case.
_PESSIMISM = 10.0


def verify(problem: Problem, solution: Solution, tol: float | None = None) -> Errors:
    """Judge a solution from the problem's data: verified means every error is at most 10 tol.

    `tol` defaults to the one that the solution was asked for. A claim of infeasibility or
    unboundedness is judged by its ray, and any other by its point, whatever its status.
    """
    limit = SLACK * (solution.tol if tol is None else tol)
    with np.errstate(all="ignore"), without_numpy_pool():
        problem, solution = without_quadratic(problem, solution)
        if solution.status == Status.UNBOUNDED:
            direction = variables_of(problem, solution.direction, "direction")
            if direction is None:
                return Errors(False, "the claim comes without a finite ray")
            return Verifier(problem).rays.judge_direction(direction, limit)
        dual = dual_of(problem, solution)
        if solution.status == Status.INFEASIBLE:
            if dual is None or not dual.is_finite():
                return Errors(False, "the claim comes without a finite ray")
            return Verifier(problem).rays.judge_dual(dual, limit)
        x = variables_of(problem, solution.x, "x")
        if x is None or dual is None or not dual.is_finite():
            return Errors(False, "there is no finite x and Z to check")
        return Verifier(problem).judge_point(x, dual, limit)


def without_quadratic(problem: Problem, solution: Solution) -> tuple[Problem, Solution]:
    """A quadratic objective is judged in its epigraph form, at a point that meets that exactly."""
    if problem.Q is None:
        return problem, solution
    for name in ("x", "direction"):
        variables_of(problem, getattr(solution, name), name)
    epigraph = Epigraph(problem)
    return epigraph.problem, epigraph.carry(solution)


class Residuals(NamedTuple):
    """What is known of a point without the eigenvalues of F(x)."""

    dimacs: Array
    standard: Array
    """In the order of `_STANDARD`."""
    prices: Array
    """For each block, tr Z / d: what a deficit of 1 in the standard form does to the objective."""
    size: float
    """What e3 and e4 are divided by in the standard form."""

    def allowances(self, limit: float, worth: float) -> Array:
        """Deficits within e4's limit, in the standard form, that are worth `worth` together.

        Half of it is shared equally among the blocks, and half in proportion to their prices.
        """
        prices = self.prices.clip(1e-300)
        shares = (1 / prices.sum() + 1 / (len(prices) * prices)) / 2 if len(prices) else prices
        return np.asarray(np.minimum(limit * self.size, worth * shares))

    @property
    def largest(self) -> float:
        return max_abs(np.concatenate((self.dimacs, self.standard)))


class Verifier:
    """The checks behind `verify`, for methods that ask more than once about one problem."""

    def __init__(self, problem: Problem, analyses: Analyses | None = None) -> None:
        self.problem = problem
        self.presolved = Presolved(problem)
        self.rays = Rays(self.presolved)
        gathering, substitution = self.presolved.gathering, self.presolved.gathered_substitution
        self._small = SmallBlocks(problem, self.presolved) if gathering.small else None
        # From here on, the problem and the substitution have only the large blocks.
        self._numbers = gathering.large
        self._large = problem.replaced(
            psd_blocks=tuple(problem.psd_blocks[k] for k in self._numbers)
        )
        self._blocks = LargeBlocks(self.presolved, analyses)
        self.plans = self._blocks.plans
        congruences = substitution.congruences[: len(self._numbers)]
        self._substitution = replace(substitution, congruences=congruences)

    def judge_point(self, x: Array, dual: Dual, limit: float) -> Errors:
        errors, standard, prices, size = residuals = self.residuals(x, dual)
        certified, allowed = True, residuals.allowances(limit, limit)
        # As given, and in the standard form.
        deficits = np.zeros((2, len(dual.grids)))
        if self._small:
            deficits[:, self.presolved.gathering.small] = self._small.deficits(x)
        for index, number in enumerate(self._numbers):
            resolutions = RESOLUTION * limit * self._primal_size, RESOLUTION * allowed[number]
            if not (found := self._blocks.deficits(index, x, dual.grids[number], resolutions)):
                return Errors(False, "F(x) overflows")
            deficits[:, number] = [each.value for each in found]
            certified &= all(each.certified for each in found)
        if not np.isfinite(deficits).all():
            return Errors(False, "F(x) overflows")
        errors[_E4] = max(errors[_E4], max_abs(deficits[0]) / self._primal_size)
        standard[_E4] = max(standard[_E4], max_abs(deficits[1]) / size)
        standard[_WORTH] += deficits[1] @ prices
        reason = _excess(errors, _DIMACS, limit) or self._obstacle(x, size * limit)
        reason = reason or _excess(standard, _STANDARD, limit)
        dimacs = tuple(errors.tolist())
        return Errors(not reason, reason, dimacs, max_abs(errors), max_abs(standard), certified)

    def meets(self, x: Array, dual: Dual, limit: float) -> bool:
        """A yes implies that of `judge_point`, at the cost of factorisations, cheap tests first."""
        return self.confirms(x, dual, self.residuals(x, dual, limit), limit, limit)

    def confirms(
        self, x: Array, dual: Dual, residuals: Residuals, limit: float, worth: float
    ) -> bool:
        """`meets` with the residuals at hand, and another limit for what a violation is worth."""
        if not residuals.largest <= limit or self._obstacle(x, residuals.size * worth):
            return False
        allowed = residuals.allowances(limit, worth - residuals.standard[_WORTH])
        return self._blocks_within(x, limit, allowed, dual)

    def foresee(
        self, x: Array, traces: Array, limit: float, worth: float, meanwhile: Callable[[], None]
    ) -> None:
        """`LargeBlocks.foresee` for `confirms`, with the `expected_residuals`."""
        expected = self.expected_residuals(x, traces).allowances(limit, worth)[self._numbers]
        self._blocks.foresee(x, limit * self._primal_size, expected, meanwhile)

    def is_feasible(self, x: Array, limit: float) -> bool:
        """Whether e3 and e4 are within `limit`, as given and in the standard form."""
        size = self._standard_size(x)
        plain, standard = self._linear_errors(x, *self._linear_values(x), size)
        allowed = np.full(len(self.problem.psd_blocks), limit * size)
        is_met = all(error <= limit for error in (*plain, *standard))
        return is_met and self._blocks_within(x, limit, allowed, None)

    def allowed_deficits(self, residuals: Residuals | None, limit: float, worth: float) -> Array:
        """A block passes if its lowest eigenvalue in the standard form is above minus this."""
        allowed = residuals.allowances(limit, worth) if residuals else limit * UNIT_SIZE
        return np.minimum(allowed, limit * self._primal_size * self._shrinkages)

    def expected_residuals(self, x: Array, traces: Array) -> Residuals:
        """Those of an exact answer with this x, and these traces of Z in the standard form."""
        unit = self.presolved.objective_scale / (1 + 2 * abs(self.problem.c @ x))
        return Residuals(np.zeros(0), np.zeros(0), unit * traces, self._standard_size(x))

    def residuals(self, x: Array, dual: Dual, hopeless: float = np.inf) -> Residuals:
        """The change to Z can take iterations, and is left at 0 if an error is over `hopeless`."""
        problem, presolved, substitution = self._large, self.presolved, self._substitution
        prices, small = np.empty(len(dual.grids)), Share(np.zeros(1), 0.0, 0.0, 0.0, np.zeros(0))
        if self._small:
            small = self._small.share([dual.grids[k] for k in presolved.gathering.small])
        dual = dual._replace(grids=tuple(dual.grids[k] for k in self._numbers))
        traces = dual_traces(problem, dual) + small.traces
        residual, objective = traces[1:] - problem.c, problem.c @ x
        cost, size = 1 + max_abs(problem.c), 1 + abs(objective) + abs(traces[0])
        products = traces[0] + traces[1:] @ x - dual.w @ affine_value(problem.A, problem.a, x)
        equalities, inequalities, distances = values = self._linear_values(x)
        standard_size = self._standard_size(x)
        linear, standard_linear = self._linear_errors(x, *values, standard_size)
        errors = [
            norm(residual) / cost,
            np.maximum(dual_deficit(problem, dual), small.deficit) / cost,
            *linear,
            (objective + traces[0]) / size,
            products / size,
        ]
        carried = substitution.carry_dual(dual)
        residual = substitution.variables.combine(residual) / presolved.objective_scale
        worth = np.abs(carried.w) @ np.abs(equalities) + problem.cones.norms(carried.v) @ distances
        worth -= np.abs(carried.u) @ inequalities.clip(max=0)
        unit = presolved.objective_scale / size
        standard = [0.0, 0.0, *standard_linear, 0.0, 0.0, worth * unit]
        # Without an objective Z = 0 is exact, and gives no size to measure another Z by.
        if presolved.gathered.c.any():
            standard[0] = norm(residual) / UNIT_SIZE
            outside = np.maximum(dual_deficit(problem, carried), small.standard_deficit)
            standard[1] = outside / UNIT_SIZE
            if not max(map(abs, (*errors, *standard))) > hopeless:
                change = presolved.columns.least_norm(residual)
                whole = math.hypot(dual_size(carried), small.size)
                standard[_CHANGE] = change / (max(whole, change) or 1.0)
                # tr F(x) dZ for that change, which lies in the span of the Fi.
                offset = substitution.carry_x(x) - presolved.least_squares_x
                standard[_CHANGE_WORTH] = abs(residual @ offset) * unit
        prices[presolved.gathering.small] = small.prices
        for number, grid in zip(self._numbers, carried.grids, strict=True):
            prices[number] = np.abs(grid.weights) @ np.einsum("kn,kn->k", grid.points, grid.points)
        return Residuals(np.array(errors), np.array(standard), unit * prices, standard_size)

    @cached_property
    def _primal_size(self) -> float:
        """1 + max|F0|."""
        constants = [max_abs(self.problem.g), max_abs(self.problem.h)]
        blocks = [*self._large.psd_blocks, *([self._small.join] if self._small else [])]
        constants += [float(block.largest_entries()[0]) for block in blocks]
        return 1 + max(constants)

    @cached_property
    def _shrinkages(self) -> Array:
        """For each block, the least factor by which the standard form multiplies a deficit."""
        congruences = self.presolved.substitution.congruences
        least = [W.min() if W.ndim == 1 else np.linalg.norm(W, -2) for W in congruences]
        return np.array(least) ** 2

    def _obstacle(self, x: Array, allowed: float) -> str:
        """Why the errors, however small, cannot show that the point is right."""
        if self.presolved.conflict is not None:
            return "the equalities contradict each other, so there is no feasible x"
        if self.presolved.free_direction is not None:
            return "a direction lowers the cost and changes no constraint, so there is no optimum"
        if not self._substitution.only_scales and self._rounding(x) > _PESSIMISM * allowed:
            return "the data is so ill-conditioned that rounding hides whether x is feasible"
        return ""

    def _rounding(self, x: Array) -> float:
        """What forming F(x) from the user's data may be off by, in the standard form."""
        sizes = [self._blocks.largest_term(x)]
        if self._small:
            sizes.append(self._small.largest_term(x))
        if (cleaned := self.presolved.cleaned).cones:
            rows = self._substitution.cones.magnitudes()
            sizes.append(max_abs(rows.combine(abs(cleaned.H) @ np.abs(x) + np.abs(cleaned.h))))
        return EPSILON / 2 * max(sizes)

    def _standard_size(self, x: Array) -> float:
        share, least = self.presolved.constant_share, self.presolved.least_reach
        return standard_size(share, least, lambda: max_abs(self._substitution.carry_x(x)))

    def _linear_values(self, x: Array) -> tuple[Array, Array, Array]:
        """Ax + a, Gx + g and each cone's distance from Hx + h, in the standard form."""
        cleaned, substitution = self.presolved.cleaned, self._substitution
        return (
            substitution.equalities.combine(affine_value(cleaned.A, cleaned.a, x)),
            substitution.inequalities.combine(affine_value(cleaned.G, cleaned.g, x)),
            cleaned.cones.distances(
                substitution.cones.combine(affine_value(cleaned.H, cleaned.h, x))
            ),
        )

    def _linear_errors(
        self, x: Array, equalities: Array, inequalities: Array, distances: Array, size: float
    ) -> tuple[list[float], list[float]]:
        """e3 and the e4 of all but the blocks, as given and in the standard form."""
        problem = self.problem
        slacks, misses, conic = (affine_value(*rows, x) for rows in problem.rows)
        slacks = np.concatenate((slacks, -problem.cones.deficits(conic)))
        return [
            norm(misses) / (1 + max_abs(problem.a)),
            negative_part(slacks) / self._primal_size,
        ], [
            norm(equalities) / size,
            negative_part(np.concatenate((inequalities, -distances))) / size,
        ]

    def _blocks_within(self, x: Array, limit: float, allowed: Array, dual: Dual | None) -> bool:
        """Whether e4 is within `limit`, and each deficit in the standard form within `allowed`."""
        small, plain = self.presolved.gathering.small, limit * self._primal_size
        if self._small and not self._small.are_within(x, plain, allowed[small]):
            return False
        return all(
            self._blocks.is_within(index, x, plain, allowed[k], dual and dual.grids[k])
            for index, k in enumerate(self._numbers)
        )


def standard_size(share: float, least_reach: float, size_of_x: Callable[[], float]) -> float:
    """1 + max|F0| in the standard form, for the `share` of F0 that no shift removes.

    Bounds that lie far out make F0 large. So where x is small, only constants of its own size
    count, down to the least that the problem has.
    """
    if _SMALL_X * least_reach < share:
        share = min(share, _SMALL_X * max(least_reach, size_of_x()))
    return UNIT_SIZE * share


def variables_of(problem: Problem, values: Array | None, name: str) -> Array | None:
    """A point or a direction, checked against the problem; None if it is absent or not finite."""
    if values is None:
        return None
    values = np.asarray(values, dtype=float)
    if values.shape != (problem.m,):
        raise InputError(f"{name} has shape {values.shape}, but the problem has m = {problem.m}")
    return values if np.isfinite(values).all() else None


def _excess(errors: Array, words: tuple[str, ...], limit: float) -> str:
    """Names the worst error if it is over the limit, or not a number."""
    worst = int(np.argmax(np.abs(errors)))
    if abs(errors[worst]) <= limit:
        return ""
    return f"{words[worst].format(f'{errors[worst]:.1e}')}, over {limit:.0e}"
