"""Gauss-Newton steps that take a nearly feasible Z, or a nearly exact ray, to rounding level.

Nothing here is trusted: whatever comes back is measured or proved afterwards.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from sdpgrid.cones.base import Cones
from sdpgrid.linalg.arrays import EPSILON, Array, Matrix, dense
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_size, dual_traces
from sdpgrid.model.solution import WeightedGrid

# At a singular solution a step only quarters the residual, and twelve digits take twenty.
_MAX_STEPS = 30
_HALVINGS = 6
# A step that leaves more than this share of the residual is slow, and so many end the search:
# the first number where steps are cheap, and the second where they are not.
_SLOW = 0.7
_MAX_SLOW_STEPS = 6, 2
# A Jacobian of more than these numbers is only multiplied with. One whose QR factors would take
# more than these operations is solved by its normal equations, which lose digits but are faster.
_DENSE_JACOBIAN = 1e7
_CHEAP_FACTORS = 1e8
# The residual is rounding at this multiple of the size of the traces.
_ROUNDING = 8 * EPSILON
# A step need only gain a digit or so, and the next one starts afresh.
_LSQR_STEPS = 300
# An eigenvalue of a ray may be zero if it is below this power of the ray's error, since an error
# of e in a singular matrix moves its null space by up to the root of e.
_NULL_POWERS = (0.4, 0.8)


class _Factors(NamedTuple):
    """Z = R R', u = roots^2 and v the square of `conic`: any values are in the cones."""

    blocks: list[Array]
    roots: Array
    w: Array
    conic: Array
    cones: Cones

    def flat(self) -> Array:
        blocks = (factor.ravel() for factor in self.blocks)
        return np.concatenate([*blocks, self.roots, self.w, self.conic])

    def shaped(self, flat: Array) -> "_Factors":
        """Other values in the shapes of these."""
        ends = np.cumsum([*(factor.size for factor in self.blocks), len(self.roots), len(self.w)])
        *parts, roots, w, conic = np.split(flat, ends)
        blocks = [
            part.reshape(factor.shape) for part, factor in zip(parts, self.blocks, strict=True)
        ]
        return _Factors(blocks, roots, w, conic, self.cones)

    def dual(self) -> Dual:
        grids = tuple(WeightedGrid(factor.T, np.ones(factor.shape[1])) for factor in self.blocks)
        return Dual(grids, self.roots**2, self.w, self.cones.square(self.conic))


def polish_dual(
    problem: Problem,
    dual: Dual,
    target: Array,
    check_clock: Callable[[], None] = lambda: None,
    enough: float = 0.0,
) -> Dual:
    """Z PSD and u >= 0 near these, whose last `dual_traces` are as near `target` as can be.

    `target` has m entries, or m + 1 to fix the constant's trace too. A residual of `enough`
    ends the search before rounding does.
    """
    blocks, cones = list(map(_factor, dual.grids)), problem.cones
    factors = _Factors(blocks, np.sqrt(dual.u.clip(0)), dual.w, cones.root(dual.v), cones)
    first = problem.m + 1 - len(target)

    def misfit(trial: _Factors) -> Array:
        return target - dual_traces(problem, trial.dual())[first:]

    residual, slow = misfit(factors), 0
    patience = _MAX_SLOW_STEPS[len(target) ** 2 * len(factors.flat()) > _CHEAP_FACTORS]
    for _ in range(_MAX_STEPS):
        size, flat = np.linalg.norm(residual), factors.flat()
        floor = _ROUNDING * max(float(np.linalg.norm(target)), dual_size(factors.dual()))
        if slow == patience or not (max(floor, enough) < size < np.inf and flat.size):
            break
        step = _least_step(problem, factors, residual, check_clock)
        for halving in range(_HALVINGS):
            trial = factors.shaped(flat + step / 2**halving)
            if np.linalg.norm(reached := misfit(trial)) < size:
                break
        else:
            break
        factors, residual = trial, reached
        slow += bool(np.linalg.norm(residual) > _SLOW * size)
    return factors.dual()


def polish_direction(problem: Problem, direction: Array, error: Callable[[Array], float]) -> Array:
    """A direction with the same slope and the least `error` found.

    Each step makes sum di Fi vanish on the span of its low eigenvectors, and likewise the low
    inequalities. Two guesses at what is low are tried, and the better step is taken.
    """
    least = error(direction)
    entries = sum(block.order**2 for block in problem.psd_blocks) + len(problem.h)
    if entries * (problem.m + 1) > _DENSE_JACOBIAN:
        return direction
    for _ in range(_MAX_STEPS):
        trials = [_on_face(problem, direction, least**power) for power in _NULL_POWERS]
        errors = list(map(error, trials))
        if not min(errors) < _SLOW * least:
            break
        direction, least = trials[int(np.argmin(errors))], min(errors)
    return direction


def _on_face(problem: Problem, direction: Array, low: float) -> Array:
    rows = [dense(problem.A), dense(problem.G[problem.G @ direction < low])]
    if cones := problem.cones:
        s = problem.H @ direction
        normals = cones.by_cone(cones.normals(s, np.full(cones.count, low)))
        rows += [
            dense(problem.H[(cones.norms(s) < low)[cones.owner]]),
            dense(normals.T @ problem.H),
        ]
    for block in problem.psd_blocks:
        values, vectors = np.linalg.eigh(dense(block.combine(np.append(0.0, direction))))
        if (null := vectors[:, values < low]).size:
            rows.append((null.T @ block.apply(null)[1:]).reshape(problem.m, -1).T)
    vanishing = np.vstack(rows)
    right = np.append(-vanishing @ direction, 0.0)
    return direction + _solve(np.vstack((vanishing, problem.c)), right)


def _factor(grid: WeightedGrid) -> Array:
    """R with orthogonal columns, from the points with a positive weight."""
    kept = grid.weights > 0
    factor = grid.points[kept].T * np.sqrt(grid.weights[kept])
    if not factor.size:
        return factor
    axes, values, _ = np.linalg.svd(factor, full_matrices=False)
    return np.asarray(axes * values)


def _least_step(
    problem: Problem, factors: _Factors, residual: Array, check_clock: Callable[[], None]
) -> Array:
    """The shortest change of the factors that clears the residual to first order."""
    first, count = problem.m + 1 - len(residual), len(factors.flat())
    check_clock()
    if len(residual) * count > _DENSE_JACOBIAN:
        operator = _jacobian_operator(problem, factors, first, check_clock)
        return np.asarray(lsqr(operator, residual, atol=1e-10, btol=1e-4, iter_lim=_LSQR_STEPS)[0])
    pairs = zip(problem.psd_blocks, factors.blocks, strict=True)
    parts = [2 * block.apply(factor).reshape(problem.m + 1, -1) for block, factor in pairs]
    parts.append(2 * factors.roots * np.vstack((problem.g, dense(problem.G.T))))
    parts.append(np.vstack((problem.a, dense(problem.A.T))))
    parts.append(dense(_conic_jacobian(problem, factors)))
    return _solve(np.hstack(parts)[first:], residual)


def _conic_jacobian(problem: Problem, factors: _Factors) -> Matrix:
    if not problem.cones:
        return np.zeros((problem.m + 1, 0))
    rows = sp.hstack((sp.csr_array(problem.h[:, None]), problem.H), format="csr")
    return rows.T @ problem.cones.square_derivative(factors.conic)


def _jacobian_operator(
    problem: Problem, factors: _Factors, first: int, check_clock: Callable[[], None]
) -> LinearOperator:
    """The derivative of the traces, from the one numbered `first` on, by the factors."""
    pairs = list(zip(problem.psd_blocks, factors.blocks, strict=True))
    conic = _conic_jacobian(problem, factors)

    def product(flat: Array) -> Array:
        check_clock()
        step = factors.shaped(flat)
        u = 2 * factors.roots * step.roots
        traces = np.append(problem.g @ u + problem.a @ step.w, u @ problem.G + step.w @ problem.A)
        traces += conic @ step.conic
        for (block, factor), change in zip(pairs, step.blocks, strict=True):
            traces += 2 * block.traces(factor, change)
        return traces[first:]

    def transposed_product(weights: Array) -> Array:
        weights = np.append(np.zeros(first), weights)
        blocks = [2 * (block.combine(weights) @ factor) for block, factor in pairs]
        roots = 2 * factors.roots * (problem.g * weights[0] + problem.G @ weights[1:])
        w = problem.a * weights[0] + problem.A @ weights[1:]
        return _Factors(blocks, roots, w, weights @ conic, problem.cones).flat()

    shape = problem.m + 1 - first, len(factors.flat())
    return LinearOperator(shape, product, transposed_product, dtype=float)


def _solve(matrix: Array, right: Array) -> Array:
    """The shortest least-squares solution."""
    if len(matrix) ** 2 * matrix.shape[1] > _CHEAP_FACTORS and len(matrix) < matrix.shape[1]:
        gram = matrix @ matrix.T
        gram[np.diag_indices_from(gram)] *= 1 + len(gram) * EPSILON
        with suppress(np.linalg.LinAlgError):
            return np.asarray(scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), right) @ matrix)
    return np.asarray(scipy.linalg.lstsq(matrix, right, 1e-12, lapack_driver="gelsy")[0])
