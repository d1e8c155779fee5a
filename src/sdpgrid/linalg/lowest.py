"""The lowest eigenpairs of a large symmetric matrix F, and its shifted inverse away from them.

There are three ways to them, each several times faster than the others on its kind of pattern.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from sdpgrid.linalg.arrays import EPSILON, Array, Indices, Matrix, Sparse, dense, max_abs
from sdpgrid.linalg.compressed import compressed
from sdpgrid.linalg.spectrum import disc_floor

# LAPACK beats a sparse factorisation up to this order, and up to this many rows for each vector.
_DENSE_BEATS_FACTORS, _ROWS_A_VECTOR = 300, 20
# It beats products while n^3 is below this many times the entries times the vectors. The inverse
# is cheaper, and so many of its columns count as one vector.
_DENSE_BEATS_PRODUCTS, _COLUMNS_A_VECTOR = 800, 40
# Bisecting for one eigenvalue takes as long as finding this many by QR iterations.
_ROWS_A_BISECTION = 30
# A factorisation is cheap if each row of the profile is, on average, at most this long.
_CHEAP_PROFILE = 300
# Extra vectors keep the wanted ones clear of the slowly converging edge of the block.
_GUARD = 6
# A caller starts warm from the last result, so an unfinished search is made up for later.
_MAX_SWEEPS = 40
# Enough products between two orthogonalisations to outweigh them.
_FILTER_DEGREE = 24
# The inverse only shapes a step, so a few digits are plenty.
_INVERSE_TOL = 0.03
_MAX_INVERSE_STEPS = 60

Inverse = Callable[[Array], Array]


class LowSpectrum(ABC):
    """F, with its lowest eigenvalues in `values` and (n, k) `vectors`."""

    values: Array
    vectors: Array
    floor = -np.inf
    """No eigenvalue lies below this. Iterations alone, which can miss one, never raise it."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    @abstractmethod
    def find_lowest(self, start: Array, sharp: int, accuracy: float) -> None:
        """As many pairs as `start` has columns, the first `sharp` to this residual."""

    @abstractmethod
    def inverse_outside(self, basis: Array, columns: int) -> Inverse:
        """The product with U (U' (F + shift I) U)^-1 U', where U is the complement of `basis`.

        `columns` is how many vectors it will be given in all.
        """

    @property
    def shift(self) -> float:
        """Makes F definite, by a margin that is small beside the gaps to the complement."""
        spread = float(self.values[-1] - self.values[0])
        margin = 1e-3 * spread + 1e-9 * (1 + abs(float(self.values[0])))
        return max(0.0, -float(self.values[0])) + margin


class DenseLowSpectrum(LowSpectrum):
    """For small or full matrices: LAPACK."""

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(dense(matrix))

    def find_lowest(self, start: Array, sharp: int, accuracy: float) -> None:
        self.values, self.vectors = lowest_pairs(self.matrix, start.shape[1])
        self.floor = float(self.values[0])

    def inverse_outside(self, basis: Array, columns: int) -> Inverse:
        shifted = self.matrix.copy()
        shifted.flat[:: len(shifted) + 1] += self.shift
        factor = scipy.linalg.cho_factor(shifted.T, overwrite_a=True, check_finite=False)
        if columns < len(shifted):
            return _deflated(partial(scipy.linalg.cho_solve, factor, check_finite=False), basis)
        upper = np.triu(lapack.dpotri(factor[0], overwrite_c=True)[0])
        whole = upper + np.triu(upper, 1).T
        images = whole @ basis
        whole -= images @ np.linalg.solve(basis.T @ images, images.T)
        return lambda right: np.asarray(right.T @ whole).T


class _IterativeLowSpectrum(LowSpectrum):
    """Rayleigh-Ritz on a block of vectors that a subclass enriches, warm from the last round."""

    def find_lowest(self, start: Array, sharp: int, accuracy: float) -> None:
        count = start.shape[1]
        guard = np.random.default_rng(count).standard_normal((len(start), min(_GUARD, count)))
        space, width = np.hstack((start, guard)), count + guard.shape[1]
        for sweep in range(_MAX_SWEEPS):
            space = scipy.linalg.qr(space, mode="economic", check_finite=False)[0]
            images = self.matrix @ space
            values, rotation = np.linalg.eigh(space.T @ images)
            values, rotation = values[:width], rotation[:, :width]
            vectors = space @ rotation
            misses = rotation[:, :sharp].T @ images.T - values[:sharp, None] * vectors.T[:sharp]
            residuals = np.sqrt(np.vecdot(misses, misses))
            self.values, self.vectors = values[:count], vectors[:, :count]
            enough = min(accuracy, 0.02 * float(values[-1] - values[0])) + 1e-12
            # Exact eigenvectors in `start` need not be the lowest. It takes two sweeps to find
            # others, or one with a factorisation, which shows that none lies far below.
            if sweep >= (1 if self.floor > -np.inf else 2) and residuals.max() <= enough:
                return
            space = self._enrich(values, vectors, float(residuals[0]))

    @abstractmethod
    def _enrich(self, values: Array, vectors: Array, residual: float) -> Array:
        """Vectors whose span holds the lowest eigenvectors better."""


class _Ordering:
    """A permutation of one pattern, worked out once for all the matrices on it."""

    def __init__(self, example: Sparse, order: Indices) -> None:
        self.order, self.restoring = order, np.argsort(order)
        size, count = len(order), len(example.indices)
        rows = np.append(self.restoring.repeat(np.diff(example.indptr)), np.arange(size))
        columns = np.append(self.restoring[example.indices], np.arange(size))
        keys, places = np.unique(rows * size + columns, return_inverse=True)
        self._places, self._diagonal = places[:count], places[count:]
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self._pattern = (keys % size).astype(np.int32), starts.astype(np.int32)

    def shifted(self, matrix: Sparse, shift: float) -> Sparse:
        """matrix + shift I in this order, by columns."""
        values = np.zeros(len(self._pattern[0]))
        values[self._places] = matrix.data
        values[self._diagonal] += shift
        return compressed(values, *self._pattern, matrix.shape, by="columns")


class FactoredLowSpectrum(_IterativeLowSpectrum):
    """For patterns with little fill: block Krylov steps with the shifted inverse."""

    def __init__(self, ordering: _Ordering, matrix: Sparse) -> None:
        super().__init__(matrix)
        self._ordering = ordering

    def _enrich(self, values: Array, vectors: Array, residual: float) -> Array:
        distance = max(residual, 0.05 * float(values[-1] - values[0]), 1e-9)
        solve = self._inverse(-float(values[0]), distance)
        once = solve(vectors)
        return np.hstack((once, solve(once - vectors @ (vectors.T @ once)), vectors))

    def inverse_outside(self, basis: Array, columns: int) -> Inverse:
        lowest = float(self.values[0])
        return _deflated(self._inverse(-lowest, self.shift + lowest), basis)

    def _inverse(self, shift: float, margin: float) -> Callable[[Array], Array]:
        """The inverse of F + (shift + margin) I, with the margin widened until that is definite."""
        while np.isfinite(margin):
            shifted = self._ordering.shifted(self.matrix, shift + margin)
            try:
                factors = splu(shifted, "NATURAL", 0.0, options={"SymmetricMode": True})
                if (factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all():
                    self.floor = max(self.floor, -shift - margin)
                    return partial(self._solve, factors)
            except RuntimeError:
                pass  # Exactly singular, so not definite.
            margin *= 4
        raise np.linalg.LinAlgError("the matrix overflows")

    def _solve(self, factors: SuperLU, right: Array) -> Array:
        return np.asarray(factors.solve(right[self._ordering.order])[self._ordering.restoring])


class ProductLowSpectrum(_IterativeLowSpectrum):
    """For patterns that fill in: Chebyshev filters and conjugate gradients, products only."""

    def _enrich(self, values: Array, vectors: Array, residual: float) -> Array:
        top = -disc_floor(-self.matrix)
        middle, radius = (top + values[-1]) / 2, max((top - values[-1]) / 2, 1e-12)
        # Growth beyond 1e8 at the lowest value would round the other vectors away.
        growth = np.arccosh(max((middle - values[0]) / radius, 1 + 1e-9))
        mapped = (self.matrix - middle * sp.eye_array(len(vectors))) * (2 / radius)
        previous, current = vectors, mapped @ vectors / 2
        for _ in range(min(_FILTER_DEGREE, int(18 / growth))):
            following = mapped @ current
            following -= previous
            previous, current = current, following
        return np.asarray(current / np.abs(current).max(axis=0).clip(1e-300))

    def inverse_outside(self, basis: Array, columns: int) -> Inverse:
        return partial(self._conjugate_gradients, basis)

    def _conjugate_gradients(self, basis: Array, right: Array) -> Array:
        shifted = self.matrix + self.shift * sp.eye_array(len(basis))
        right = _outside(basis, right)
        # Memory limits the speed, and single precision has digits to spare once scaled to 1.
        scale, length = max_abs(shifted.data) or 1.0, max_abs(right) or 1.0
        shifted, basis = (shifted / scale).astype(np.float32), basis.astype(np.float32)
        residual = np.ascontiguousarray(right / length, dtype=np.float32)
        solution, direction = np.zeros_like(residual), residual.copy()
        size = first = float(np.vdot(residual, residual))
        # All columns share their step lengths: the result is then one definite polynomial in F.
        for _ in range(_MAX_INVERSE_STEPS):
            image = _outside(basis, shifted @ direction)
            curvature = float(np.vdot(direction, image))
            if size <= _INVERSE_TOL**2 * first or curvature <= 0:
                break
            solution += size / curvature * direction
            residual -= size / curvature * image
            size, before = float(np.vdot(residual, residual)), size
            direction *= size / before
            direction += residual
        return np.asarray(solution.astype(float) * (length / scale))


def lowest_pairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """The lowest eigenpairs of a dense matrix: `count` of them, or all that there are."""
    order = len(matrix)
    if 3 * count >= order:
        values, vectors = np.linalg.eigh(matrix)
        return values[:count], vectors[:, :count]
    if _ROWS_A_BISECTION * count > order and (pairs := _pairs_by_all_values(matrix, count)):
        return pairs
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, count - 1), check_finite=False)
    return values, vectors


def _pairs_by_all_values(matrix: Array, count: int) -> tuple[Array, Array] | None:
    """LAPACK's own steps, with QR iterations for bisection. None if the tridiagonal form splits."""
    order = len(matrix)
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(matrix.T, lower=1, lwork=16 * order)
    values, failed = lapack.dsterf(diagonal, beside)
    if failed or not np.abs(beside).min() > order * EPSILON * max_abs(values):
        return None
    one_part = np.ones(order, dtype=np.int32)
    vectors, failed = lapack.dstein(diagonal, beside, values[:count], one_part, order * one_part)
    vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], factors, vectors[1:], 64 * order)[0]
    return None if failed or not np.isfinite(vectors).all() else (values[:count], vectors)


def eigensolver_for(
    example: Matrix, count: int, columns: int = 0
) -> Callable[[Matrix], LowSpectrum]:
    """The cheapest way for matrices that are stored as this one, on the same positions.

    About `count` eigenpairs will be wanted of each, and the inverse on this many columns.
    """
    size = example.shape[0]
    if not sp.issparse(example) or size <= max(_DENSE_BEATS_FACTORS, _ROWS_A_VECTOR * count):
        return DenseLowSpectrum
    order = reverse_cuthill_mckee(example, symmetric_mode=True)
    if _profile(example, order) <= min(_CHEAP_PROFILE, size / 20):
        return partial(FactoredLowSpectrum, _Ordering(example, order))
    is_full = 20 * example.nnz > size**2
    work = _DENSE_BEATS_PRODUCTS * example.nnz * (count + _GUARD + columns / _COLUMNS_A_VECTOR)
    return DenseLowSpectrum if is_full or size**3 <= work else ProductLowSpectrum


def _profile(pattern: Sparse, order: Indices) -> float:
    """The mean distance from a row's first entry to the diagonal, which bounds the fill."""
    places, is_used = np.argsort(order), np.diff(pattern.indptr) > 0
    firsts = np.minimum.reduceat(places[pattern.indices], pattern.indptr[:-1][is_used])
    return float((places[is_used] - firsts).clip(0).sum()) / len(order)


def _outside(basis: Array, vectors: Array) -> Array:
    return vectors - basis @ (basis.T @ vectors)


def _deflated(inverse: Inverse, basis: Array) -> Inverse:
    """The inverse of a compression from the inverse T of the whole: T - T V (V' T V)^-1 V' T."""
    images = inverse(basis)
    weighted = np.linalg.solve(basis.T @ images, images.T)

    def solve(right: Array) -> Array:
        solved = inverse(right)
        solved -= (right.T @ images @ weighted).T
        return solved

    return solve
