"""Operations on compressed sparse arrays, made straight from their three vectors.

SciPy's general routines convert and check on the way, which on a small problem takes longer than
solving it.
"""

import copy
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices, Mask, Matrix, Sparse

# Below this many entries, making the transpose costs more than a product with it.
_FEW_ENTRIES = 5000


def counts(matrix: Sparse) -> Indices:
    """The number of entries in each row of a CSR array, or each column of a CSC one."""
    return np.asarray(matrix.indptr[1:] - matrix.indptr[:-1])


def lines(matrix: Sparse) -> Indices:
    """The row of each entry of a CSR array, or its column in a CSC one."""
    return np.arange(len(matrix.indptr) - 1).repeat(counts(matrix))


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """Other values on a copy of the pattern."""
    other = copy.copy(matrix)
    other.data, other.indices, other.indptr = data, matrix.indices.copy(), matrix.indptr.copy()
    return other


def scaled(matrix: Sparse, rows: Array, columns: Array) -> Sparse:
    """A CSR array with its rows and columns multiplied by these, less what underflows."""
    other = with_data(matrix, matrix.data * rows.repeat(counts(matrix)) * columns[matrix.indices])
    if not other.data.all():
        other.eliminate_zeros()
    return other


def scaled_rows(rows: Matrix, scale: Array) -> Matrix:
    """diag(scale) rows, for a dense or CSR array, whose pattern is shared."""
    if isinstance(rows, np.ndarray):
        return rows * scale[:, None]
    data = rows.data * scale.repeat(counts(rows))
    return sp.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)


def transposed_times(matrix: Sparse, vector: Array) -> Array:
    """matrix'vector for a CSR array."""
    if len(matrix.data) > _FEW_ENTRIES:
        return np.asarray(matrix.T @ vector)
    terms = matrix.data * vector.repeat(counts(matrix))
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(float, copy=False)


def from_counts(data: Array, indices: Indices, in_rows: Indices, columns: int) -> Sparse:
    """The CSR array with so many of these entries in each row."""
    kind = np.int32 if max(len(data), len(in_rows), columns) < 2**31 - 1 else np.int64
    pointers = np.zeros(len(in_rows) + 1, kind)
    in_rows.cumsum(out=pointers[1:])
    parts = data, indices.astype(kind, copy=False), pointers
    return sp.csr_array(parts, shape=(len(in_rows), columns))


def one_above_another(matrices: Sequence[Sparse]) -> Sparse:
    """Of CSR arrays. A single one is not copied."""
    if len(matrices) == 1:
        return matrices[0]
    parts = zip(
        *((matrix.data, matrix.indices, counts(matrix)) for matrix in matrices), strict=True
    )
    data, indices, in_rows = map(np.concatenate, parts)
    return from_counts(data, indices, in_rows, matrices[0].shape[1])


def with_constant(matrix: Sparse, vector: Array) -> Sparse:
    """[g G] from a CSR array G."""
    has_constant = vector != 0
    is_old = np.ones(len(matrix.data) + np.count_nonzero(has_constant), dtype=bool)
    is_old[(matrix.indptr[:-1] + has_constant.cumsum() - 1)[has_constant]] = False
    data = np.empty(len(is_old), np.result_type(matrix.dtype, vector.dtype))
    indices = np.zeros(len(is_old), matrix.indices.dtype)
    data[is_old], indices[is_old] = matrix.data, matrix.indices + 1
    data[~is_old] = vector[has_constant]
    return from_counts(data, indices, counts(matrix) + has_constant, matrix.shape[1] + 1)


def affine_parts(rows: Sparse) -> tuple[Sparse, Array]:
    """(G, g) from a CSR array [g G] without repeated entries."""
    is_constant: Mask = rows.indices == 0
    places = np.flatnonzero(is_constant)
    where = rows.indptr.searchsorted(places, side="right") - 1
    vector, in_rows = np.zeros(rows.shape[0], rows.dtype), counts(rows)
    vector[where] = rows.data[places]
    in_rows[where] -= 1
    parts = rows.data[~is_constant], rows.indices[~is_constant] - 1
    return from_counts(*parts, in_rows, rows.shape[1] - 1), vector
