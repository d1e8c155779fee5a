"""`Columns` for one small dense array, in far fewer calls. It can drop columns, but mix none."""

import numpy as np
from scipy.linalg import blas, lapack

from sdpgrid.linalg.arrays import Array, norm
from sdpgrid.linalg.gram import pivoted_factor
from sdpgrid.linalg.rank import VANISHING


class DenseColumns:
    """Least squares use only the columns in `basis`. The `others` are near their span, or zero."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, square = matrix, matrix.T @ matrix
        self.norms: Array = np.sqrt(square.diagonal())
        order, rows = pivoted_factor(square, self.norms + (self.norms == 0))
        rank = len(rows)
        self.basis, self.others = order[:rank], order[rank:]
        self._triangle, self._rest = rows[:, :rank], rows[:, rank:]

    def null_vectors(self) -> Array | None:
        """One for each of the `others`, with a 1 in its place. None unless all are plainly null."""
        vectors = np.zeros((len(self.norms), len(self.others)))
        vectors[self.others, np.arange(len(self.others))] = 1.0
        if len(self.basis):
            vectors[self.basis] = blas.dtrsm(-1.0, self._triangle, self._rest)
        if self._are_null(vectors):
            return vectors
        # The Gram matrix has only half the digits, and the data itself gives back the others.
        vectors -= self.fit(self.times(vectors))
        return vectors if self._are_null(vectors) else None

    def times(self, x: Array) -> Array:
        """B x."""
        return self._matrix @ x

    def fit(self, target: Array) -> Array:
        """The x with B x nearest to the target."""
        x = np.zeros((len(self.norms), *target.shape[1:]))
        x[self.basis] = lapack.dpotrs(self._triangle, (self._matrix.T @ target)[self.basis])[0]
        return x

    def least_norm(self, right: Array) -> float:
        """The length of the shortest z with B'z = right in the `basis`."""
        return norm(blas.dtrsv(self._triangle, right[self.basis], trans=1))

    def _are_null(self, vectors: Array) -> bool:
        images, allowed = self.times(vectors).T, VANISHING / 10 * (self.norms @ np.abs(vectors))
        return all(norm(image) <= most for image, most in zip(images, allowed, strict=True))
