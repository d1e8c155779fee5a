"""The lowest eigenpairs of a large symmetric matrix F, and its shifted inverse away from them.

There are three ways to them, each several times faster than the others on its kind of pattern.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from sdpgrid.linalg.arrays import Array, Indices, Matrix, Sparse, dense
from sdpgrid.linalg.spectrum import disc_floor

# Orders up to which LAPACK beats a sparse factorisation, and beats plain products.
_DENSE_BEATS_FACTORS = 300
_DENSE_BEATS_PRODUCTS = 600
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
    def solve_outside(self, basis: Array, right: Array) -> Array:
        """U (U' (F + shift I) U)^-1 U' right, where U is the complement of `basis`."""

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
        wanted = (0, start.shape[1] - 1)
        self.values, self.vectors = scipy.linalg.eigh(
            self.matrix, subset_by_index=wanted, check_finite=False
        )
        self.floor = float(self.values[0])

    def solve_outside(self, basis: Array, right: Array) -> Array:
        shifted = self.matrix.copy()
        shifted.flat[:: len(shifted) + 1] += self.shift
        factor = scipy.linalg.cho_factor(shifted.T, overwrite_a=True, check_finite=False)
        return _deflated(
            lambda b: scipy.linalg.cho_solve(factor, b, check_finite=False), basis, right
        )


class _IterativeLowSpectrum(LowSpectrum):
    """Rayleigh-Ritz on a block of vectors that a subclass enriches, warm from the last round."""

    def find_lowest(self, start: Array, sharp: int, accuracy: float) -> None:
        count = start.shape[1]
        guard = np.random.default_rng(count).standard_normal((len(start), _GUARD))
        space = np.hstack((start, guard))
        for sweep in range(_MAX_SWEEPS):
            space = scipy.linalg.qr(space, mode="economic", check_finite=False)[0]
            images = self.matrix @ space
            values, rotation = np.linalg.eigh(space.T @ images)
            values, rotation = values[: count + _GUARD], rotation[:, : count + _GUARD]
            vectors = space @ rotation
            residuals = np.linalg.norm(images @ rotation - vectors * values, axis=0)
            self.values, self.vectors = values[:count], vectors[:, :count]
            # Two sweeps at least: exact eigenvectors in `start` need not be the lowest.
            enough = min(accuracy, 0.02 * float(values[-1] - values[0])) + 1e-12
            if sweep >= 2 and residuals[:sharp].max() <= enough:
                return
            space = self._enrich(values, vectors, float(residuals[0]))

    @abstractmethod
    def _enrich(self, values: Array, vectors: Array, residual: float) -> Array:
        """Vectors whose span holds the lowest eigenvectors better."""


class FactoredLowSpectrum(_IterativeLowSpectrum):
    """For patterns with little fill: block Krylov steps with the shifted inverse."""

    def __init__(self, ordering: Indices, matrix: Sparse) -> None:
        super().__init__(matrix)
        self._ordering, self._restoring = ordering, np.argsort(ordering)
        self._ordered = matrix[ordering][:, ordering]

    def _enrich(self, values: Array, vectors: Array, residual: float) -> Array:
        distance = max(residual, 0.05 * float(values[-1] - values[0]), 1e-9)
        solve = self._inverse(-float(values[0]), distance)
        once = solve(vectors)
        return np.hstack((once, solve(once - vectors @ (vectors.T @ once)), vectors))

    def solve_outside(self, basis: Array, right: Array) -> Array:
        lowest = float(self.values[0])
        return _deflated(self._inverse(-lowest, self.shift + lowest), basis, right)

    def _inverse(self, shift: float, margin: float) -> Callable[[Array], Array]:
        """The inverse of F + (shift + margin) I, with the margin widened until that is definite."""
        identity = sp.eye_array(self.matrix.shape[0], format="csr")
        while np.isfinite(margin):
            shifted = (self._ordered + (shift + margin) * identity).T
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
        return np.asarray(factors.solve(right[self._ordering])[self._restoring])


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

    def solve_outside(self, basis: Array, right: Array) -> Array:
        shifted = self.matrix + self.shift * sp.eye_array(len(basis))
        residual = np.ascontiguousarray(_outside(basis, right))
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
        return solution


def eigensolver_for(example: Matrix) -> Callable[[Matrix], LowSpectrum]:
    """The cheapest way for matrices that are stored as this one, on the same positions."""
    size = example.shape[0]
    if not sp.issparse(example) or size <= _DENSE_BEATS_FACTORS:
        return DenseLowSpectrum
    ones = (np.ones(len(example.indices)), example.indices, example.indptr)
    pattern = sp.csr_array(ones, shape=example.shape) + sp.eye_array(size)
    order = reverse_cuthill_mckee(sp.csr_matrix(pattern), symmetric_mode=True)
    if _profile(pattern[order][:, order]) <= min(_CHEAP_PROFILE, size / 20):
        return partial(FactoredLowSpectrum, order)
    is_full = 20 * pattern.nnz > size**2
    return DenseLowSpectrum if is_full or size <= _DENSE_BEATS_PRODUCTS else ProductLowSpectrum


def _profile(pattern: Sparse) -> float:
    """The mean distance from a row's first entry to the diagonal, which bounds the fill."""
    firsts = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
    return float((np.arange(len(firsts)) - firsts).mean())


def _outside(basis: Array, vectors: Array) -> Array:
    return vectors - basis @ (basis.T @ vectors)


def _deflated(inverse: Callable[[Array], Array], basis: Array, right: Array) -> Array:
    """The inverse of a compression from the inverse T of the whole: T - T V (V' T V)^-1 V' T."""
    solved, images = inverse(_outside(basis, right)), inverse(basis)
    return np.asarray(solved - images @ np.linalg.solve(basis.T @ images, basis.T @ solved))
