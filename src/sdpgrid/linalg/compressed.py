"""Operations on compressed sparse arrays, made straight from their three vectors.

SciPy's general routines convert and check on the way, which on a small problem takes longer than
solving it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike, NDArray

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


def in_precision(matrix: Matrix, dtype: DTypeLike) -> Matrix:
    """For a dense or CSR array, whose pattern is shared."""
    if isinstance(matrix, np.ndarray):
        return matrix.astype(dtype, copy=False)
    data = matrix.data.astype(dtype, copy=False)
    return compressed(data, matrix.indices, matrix.indptr, matrix.shape)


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


def absolute_row_sums(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray) or matrix.format != "csr":
        return np.asarray(abs(matrix).sum(axis=1))
    sizes = compressed(np.abs(matrix.data), matrix.indices, matrix.indptr, matrix.shape)
    return np.asarray(sizes @ np.ones(matrix.shape[1]))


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


def symmetric_layout(order: int, rows: Indices, columns: Indices) -> Sparse:
    """The symmetric CSR pattern that holds the number of each entry's position.

    The positions lie in the upper triangle, sorted by row and then by column.
    """
    mirrored = np.flatnonzero(rows != columns)
    # With the lower triangle first, each row comes out sorted.
    numbers = np.concatenate((mirrored, np.arange(len(rows))))
    first = np.concatenate((columns[mirrored], rows), dtype=np.int32)
    second = np.concatenate((rows[mirrored], columns), dtype=np.int32)
    return in_given_order(numbers, first, second, (order, order))


def in_given_order(
    data: NDArray[Any], rows: Indices, columns: Indices, shape: tuple[int, int]
) -> Sparse:
    """The CSR array with these entries, of which those of a row keep their order."""
    # SciPy's transposition is a counting sort.
    kind = np.int32 if max(len(data), *shape) < 2**31 - 1 else np.int64
    pointers: Indices = np.arange(len(data) + 1, dtype=kind)
    turned = compressed(
        data, rows.astype(kind, copy=False), pointers, (len(data), shape[0])
    ).tocsc()
    indices = columns.take(turned.indices).astype(turned.indptr.dtype, copy=False)
    return compressed(turned.data, indices, turned.indptr, shape)


def diagonal_array(diagonal: Array) -> Sparse:
    size = len(diagonal)
    return from_counts(diagonal, np.arange(size), np.ones(size, int), size)


def no_rows(columns: int) -> Sparse:
    return compressed(np.zeros(0), np.zeros(0, np.int32), np.zeros(1, np.int32), (0, int(columns)))


def chosen_rows(matrix: Sparse, rows: Indices) -> Sparse:
    """matrix[rows] for a CSR array."""
    in_rows = counts(matrix)[rows]
    places = (matrix.indptr[rows + 1] - in_rows.cumsum()).repeat(in_rows)
    places += np.arange(len(places))
    return from_counts(matrix.data[places], matrix.indices[places], in_rows, matrix.shape[1])


def row_range(matrix: Sparse, rows: slice, columns: int | None = None) -> Sparse:
    """matrix[rows] for a CSR array, as a view. They may have no entry beyond so many `columns`."""
    pointers = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    shape = len(pointers) - 1, matrix.shape[1] if columns is None else columns
    return compressed(matrix.data[entries], matrix.indices[entries], pointers - pointers[0], shape)


def chosen_columns(matrix: Sparse, columns: Indices) -> Sparse:
    """matrix[:, columns] for a CSR array."""
    if np.count_nonzero(columns[1:] <= columns[:-1]):
        return matrix[:, columns]
    numbers = np.zeros(matrix.shape[1], matrix.indices.dtype)
    numbers[columns] = np.arange(1, len(columns) + 1)
    return _renumbered(matrix, numbers.take(matrix.indices), len(columns))


def _renumbered(matrix: Sparse, numbers: Indices, columns: int) -> Sparse:
    """Each entry goes to the column of its number, counted from 1. A 0 drops it."""
    pointers = np.zeros(len(numbers) + 1, matrix.indptr.dtype)
    is_kept: Mask = numbers != 0
    pointers[1:], places = is_kept, is_kept.nonzero()[0]
    pointers = np.add.accumulate(pointers, out=pointers).take(matrix.indptr)
    shape = matrix.shape[0], columns
    return compressed(matrix.data.take(places), numbers.take(places) - 1, pointers, shape)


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
    matrix = _renumbered(rows, rows.indices, rows.shape[1] - 1)
    vector = np.zeros(rows.shape[0], rows.dtype)
    vector[counts(rows) > counts(matrix)] = rows.data[rows.indices == 0]
    return matrix, vector


def affine_value(matrix: Sparse, vector: Array, x: Array) -> Array:
    """matrix x + vector. Most problems lack some kind of rows, and a product with none is slow."""
    return np.asarray(matrix @ x + vector) if len(vector) else vector
