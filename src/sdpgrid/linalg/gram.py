"""A triangular factor R of the Gram matrix of some columns, which are far from dependent.

Columns are scaled to norm 1. Those that are left out of the basis are near its span.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sdpgrid.linalg.arrays import Array, Indices, Matrix, Sparse, dense
from sdpgrid.linalg.compressed import counts, lines, one_above_another

# A column within the root of this of the others' span is left out. The rest have a Gram matrix
# that double precision solves to half its digits.
_PIVOT = 1e-8
# Later columns are shortened by up to this share, so that a tie between pivots goes to the first,
# and not where rounding sends it.
_TIE = 1e-6
# A band is looked for from this order on, and is used if it is at most this share of the order.
_BANDED_ORDER = 400
_NARROW = 0.25
# Keeps the pivot of a dependent column positive. That pivot is this times the squared length of
# the null vector, so it is looked for well above `_PIVOT`.
_REGULARISATION = 1e-13
_SUSPECT = 1e-5
# What a sparse product's calls and each of its multiplications cost, in operations of BLAS.
_SPARSE_CALLS, _SPARSE_PRODUCT = 1e7, 150
# Numbers in a dense copy of a sparse piece.
_MOST_DENSE = 1e6


class GramFactor(NamedTuple):
    """R'R is the Gram matrix of the columns in `basis`, in that order."""

    basis: Indices
    triangle: Array
    """R, or its band in LAPACK's storage."""
    is_banded: bool = False

    def solve(self, values: Array, *, transposed: bool = False) -> Array:
        """With R or R', for one vector."""
        if self.is_banded:
            width = len(self.triangle) - 1
            return np.asarray(blas.dtbsv(width, self.triangle, values, trans=transposed))
        return np.asarray(blas.dtrsv(self.triangle, values, trans=transposed))

    def solve_both(self, values: Array) -> Array:
        """With R'R, for the columns of a matrix."""
        solve = lapack.dpbtrs if self.is_banded else lapack.dpotrs
        return np.asarray(solve(self.triangle, values)[0])


def gram_factor(pieces: Sequence[Matrix], norms: Array) -> GramFactor:
    """The pieces are dense or CSR arrays with the same columns, thought of as stacked."""
    square = None
    if len(norms) >= _BANDED_ORDER and all(map(sp.issparse, pieces)):
        whole = one_above_another(pieces)
        if counts(whole).max() <= _NARROW * len(norms):
            whole = whole @ sp.diags_array(1 / norms)
            # It is symmetric, so its transpose is the same matrix by rows.
            matrix = sp.csr_array((whole.T @ whole).T)
            if factor := _banded(matrix):
                return factor
            square = matrix.toarray()
            del matrix
    if square is None:
        square = gram(pieces)
        square /= norms[:, None] * norms
    order, rows = pivoted_factor(square, np.ones(len(norms)))
    return GramFactor(order[: len(rows)], rows[:, : len(rows)])


def pivoted_factor(square: Array, norms: Array) -> tuple[Indices, Array]:
    """An order of the columns with the basis first, and in that order R and its extension to all.

    Pivots are chosen as if the columns had been divided by these norms. Overwrites `square`.
    """
    scale = (1 - _TIE / len(norms) * np.arange(len(norms))) / norms
    square *= scale
    square *= scale[:, None]
    triangle, pivots, rank, _ = lapack.dpstrf(square.T, tol=_PIVOT, overwrite_a=True)
    order, rows = pivots.astype(np.intp) - 1, np.asfortranarray(triangle[:rank])
    rows /= scale[order]
    return order, rows


def gram(pieces: Sequence[Matrix]) -> Array:
    """B'B as a dense array."""
    total = np.zeros((pieces[0].shape[1],) * 2)
    for piece in pieces:
        is_quicker = sp.issparse(piece) and _is_quicker_dense(piece)
        factor = piece.toarray() if is_quicker else piece
        total += dense(factor.T @ factor)
    return total


def _is_quicker_dense(piece: Sparse) -> bool:
    rows, columns = piece.shape
    products = _SPARSE_CALLS + _SPARSE_PRODUCT * np.square(counts(piece), dtype=float).sum()
    return bool(rows * columns**2 < products and rows * columns < _MOST_DENSE)


def _banded(matrix: Sparse) -> GramFactor | None:
    """None if the band is wide, or if pivoting is needed to find a basis.

    Without pivoting, small pivots only suggest what to leave out. So the rest must then show that
    its eigenvalues are all above `_PIVOT`.
    """
    # No order fits so full a row into a narrow band, and looking for one is costly.
    if counts(matrix).max() > 2 * _NARROW * matrix.shape[0] + 1:
        return None
    basis = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    if (band := _band(matrix, basis)) is None:
        return None
    if _cholesky(band, -_PIVOT) is None:
        if (trial := _cholesky(band, _REGULARISATION)) is None:
            return None
        basis = basis[trial[-1] ** 2 > _SUSPECT]
        if (band := _band(matrix, basis)) is None or _cholesky(band, -_PIVOT) is None:
            return None
    triangle = _cholesky(band, 0.0)
    return None if triangle is None else GramFactor(basis, triangle, is_banded=True)


def _band(matrix: Sparse, order: Indices) -> Array | None:
    """The upper band of these rows and columns; None if it is wide."""
    place = np.full(matrix.shape[0], -1)
    place[order] = np.arange(len(order))
    rows, columns = place[lines(matrix)], place[matrix.indices]
    used = (rows >= 0) & (rows <= columns)
    distances = (columns - rows)[used]
    if (width := int(distances.max())) > _NARROW * len(order):
        return None
    band = np.zeros((width + 1, len(order)), order="F")
    band[width - distances, columns[used]] = matrix.data[used]
    return band


def _cholesky(band: Array, shift: float) -> Array | None:
    shifted = band.copy(order="F")
    shifted[-1] += shift
    triangle, failed = lapack.dpbtrf(shifted, overwrite_ab=True)
    return None if failed else np.asarray(triangle)
