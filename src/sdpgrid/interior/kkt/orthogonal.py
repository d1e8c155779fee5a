"""The dense KKT equations by QR factorisations, for when M has lost its small eigenvalues.

M = B'B has the square of B's condition, so a factor that is taken from B keeps twice the digits.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from sdpgrid.interior.kkt.base import Part, Squares
from sdpgrid.interior.kkt.dense import DenseKkt
from sdpgrid.linalg.arrays import EPSILON, Array

# LAPACK's blocks have this many columns.
_BLOCK = 32


def orthogonal_operations(rows: int, m: int) -> float:
    """For B of this shape. They run at about half the speed of a product."""
    return 4.0 * rows * m**2


class OrthogonalKkt(DenseKkt):
    def factor(self, parts: Sequence[Part]) -> None:
        """The one part is B, as a dense array whose first column is 0."""
        (part,) = parts
        assert isinstance(part, Squares)
        rows = part.rows
        if self._count:
            self._weigh(np.einsum("nm,nm->m", rows, rows))
            rows = np.vstack((rows, (self._columns * np.sqrt(self._weights)).T))
        self._schur.lower = _triangle(rows)
        if self._count:
            self._images = blas.dtrsm(1.0, self._schur.lower, self._columns, lower=1)
            self._reduced.lower = _triangle(self._images)


def _triangle(rows: Array) -> Array:
    """L with LL' = rows'rows, but for a rounding of each column that keeps it regular."""
    norms = np.sqrt(np.einsum("nm,nm->m", rows, rows))
    if not np.isfinite(norms).all():
        raise np.linalg.LinAlgError("the Newton matrix overflows")
    floor = np.diag(np.where(norms > 0, EPSILON * norms, 1.0)).T
    upper = lapack.dtpqrt(0, min(_BLOCK, len(norms)), floor, rows, overwrite_a=1)[0]
    return np.asfortranarray(upper.T)
