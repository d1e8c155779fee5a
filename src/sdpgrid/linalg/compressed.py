"""Operations on compressed sparse arrays, made straight from their three vectors.

SciPy's general routines convert and check on the way, which on a small problem takes longer than
solving it.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices, Mask, Matrix, Sparse

# Whatever else SciPy keeps in a new array.
_BLANK = vars(sp.csr_array((1, 1)))


def compressed(
    data: Array, indices: Indices, pointers: Indices, shape: tuple[int, int], *, by: str = "rows"
) -> Sparse:
    """A CSR array, or by "columns" a CSC one, that holds these vectors, unchecked.

    The two index vectors must have one type.
    """
    matrix: Sparse = object.__new__(sp.csr_array if by == "rows" else sp.csc_array)
    matrix.__dict__.update(_BLANK, _shape=shape, data=data, indices=indices, indptr=pointers)
    return matrix


def transposed(matrix: Matrix) -> Matrix:
    """A view, in which CSR and CSC trade places."""
    if isinstance(matrix, np.ndarray):
        return matrix.T
    by = "columns" if matrix.format == "csr" else "rows"
    return compressed(matrix.data, matrix.indices, matrix.indptr, matrix.shape[::-1], by=by)


def counts(matrix: Sparse) -> Indices:
    """The number of entries in each row of a CSR array, or each column of a CSC one."""
    differences: Indices = matrix.indptr[1:] - matrix.indptr[:-1]
    return differences


def lines(matrix: Sparse) -> Indices:
    """The row of each entry of a CSR array, or its column in a CSC one."""
    return np.arange(len(matrix.indptr) - 1).repeat(counts(matrix))


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """Other values on a copy of the pattern."""
    other: Sparse = object.__new__(type(matrix))
    pattern = {"indices": matrix.indices.copy(), "indptr": matrix.indptr.copy()}
    other.__dict__.update(vars(matrix), data=data, **pattern)
    return other


def scaled(matrix: Sparse, rows: Array, columns: Array) -> Sparse:
    """A CSR array with its rows and columns multiplied by these, less what underflows."""
    if not len(matrix.data):
        return matrix
    data = matrix.data * rows.repeat(counts(matrix)) * columns.take(matrix.indices)
    other = with_data(matrix, data)
    if np.count_nonzero(data) < len(data):
        other.eliminate_zeros()
    return other


def scaled_rows(rows: Matrix, scale: Array) -> Matrix:
    """diag(scale) rows, for a dense or CSR array, whose pattern is shared."""
    if isinstance(rows, np.ndarray):
        return rows * scale[:, None]
    data = rows.data * scale.repeat(counts(rows))
    return compressed(data, rows.indices, rows.indptr, rows.shape)


def transposed_times(matrix: Sparse, vector: Array) -> Array:
    """matrix'vector for a CSR array."""
    product: Array = transposed(matrix) @ vector
    return product


def from_counts(data: Array, indices: Indices, in_rows: Indices, columns: int) -> Sparse:
    """The CSR array with so many of these entries in each row."""
    kind = np.int32 if max(len(data), len(in_rows), columns) < 2**31 - 1 else np.int64
    pointers: Indices = np.zeros(len(in_rows) + 1, kind)
    np.add.accumulate(in_rows, out=pointers[1:])
    shape = len(in_rows), int(columns)
    return compressed(data, indices.astype(kind, copy=False), pointers, shape)


def from_places(data: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Sparse:
    """The CSR array with these entries, of which no two have one place."""
    order = (rows * np.int64(shape[1]) + columns).argsort(kind="stable")
    return from_counts(data[order], columns[order], np.bincount(rows, minlength=shape[0]), shape[1])


def no_rows(columns: int) -> Sparse:
    return from_counts(np.zeros(0), np.zeros(0, int), np.zeros(0, int), columns)


def chosen_rows(matrix: Sparse, rows: Indices) -> Sparse:
    """matrix[rows] for a CSR array."""
    in_rows = counts(matrix)[rows]
    places = (matrix.indptr[rows + 1] - in_rows.cumsum()).repeat(in_rows)
    places += np.arange(len(places))
    return from_counts(matrix.data[places], matrix.indices[places], in_rows, matrix.shape[1])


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
    if not np.count_nonzero(vector):
        shape = matrix.shape[0], matrix.shape[1] + 1
        data = matrix.data.astype(np.result_type(matrix.dtype, vector.dtype))
        return compressed(data, matrix.indices + 1, matrix.indptr.copy(), shape)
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
    is_variable: Mask = rows.indices != 0
    pointers = np.zeros(len(is_variable) + 1, rows.indptr.dtype)
    pointers[1:] = is_variable
    pointers = np.add.accumulate(pointers, out=pointers).take(rows.indptr)
    places = is_variable.nonzero()[0]
    shape = rows.shape[0], rows.shape[1] - 1
    matrix = compressed(rows.data.take(places), rows.indices.take(places) - 1, pointers, shape)
    vector = np.zeros(shape[0], rows.dtype)
    vector[counts(rows) > counts(matrix)] = rows.data[~is_variable]
    return matrix, vector
