"""Symmetric matrices as the method uses them: sums of a diagonal, sparse or dense, and low rank.

Shapes: n is the order, k the number of columns of a factor, q the rank of a low-rank part.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import get_blas_funcs

from sdpgrid.linalg import thin
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import Array, Indices, Matrix, Sparse, dense
from sdpgrid.linalg.compressed import (
    compressed,
    counts,
    from_counts,
    in_precision,
    symmetric_layout,
    transposed,
)
from sdpgrid.linalg.kernels import SMALL_ORDER
from sdpgrid.model.blocks import Entries

# From this share of the entries on, dense arithmetic is faster.
_DENSE_SHARE = 0.3


def compact(matrix: Sparse) -> Matrix:
    """Dense if it is small or many of its entries are set, else CSR."""
    is_dense = _is_filled(matrix.nnz, matrix.shape[0] * matrix.shape[1])
    return matrix.toarray() if is_dense else matrix.tocsr()


def row_products(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("nk,nk->n", left, right))


@dataclass(frozen=True)
class Symmetric:
    """diag(shifts) + the matrices + vectors diag(weights) vectors', where `vectors` is (n, q)."""

    shifts: Array | None
    matrices: tuple[Matrix, ...]
    """Each is CSR, or else a dense upper triangle."""
    vectors: Matrix
    weights: Array

    @staticmethod
    def of(order: int, entries: Entries, low_rank: "LowRank", analyses: Analyses) -> "Symmetric":
        """From entries of the upper triangle that are sorted by position."""
        positions, find = (entries.row, entries.column), partial(_slots, order, entries)
        pattern, slots, size = analyses.of_pattern(("slots", order), positions, find)
        matrices = pattern.assemble(np.asarray(np.bincount(slots, entries.value, size), float))
        return Symmetric(None, matrices, low_rank.vectors, low_rank.weights)

    def __matmul__(self, factor: Array) -> Array:
        is_sparse = not all(isinstance(matrix, np.ndarray) for matrix in self.matrices)
        wide = thin.padded(factor) if is_sparse else np.ascontiguousarray(factor)
        product = (
            np.zeros(wide.shape, wide.dtype) if self.shifts is None else self.shifts[:, None] * wide
        )
        self.add_product(wide, product)
        return product[:, : factor.shape[1]]

    def add_product(self, factor: Array, out: Array) -> None:
        """Of all but the shifts. The factors must be `padded` unless every matrix is dense."""
        assert out.flags.c_contiguous  # Or BLAS would add to a copy.
        if not out.size:
            return
        for matrix in self.matrices:
            if isinstance(matrix, np.ndarray):
                multiply = _blas("symm", out.dtype)
                multiply(1.0, matrix.T, factor.T, 1.0, out.T, side=1, lower=1, overwrite_c=1)
            else:
                thin.add_product(matrix, factor, out)
        if len(self.weights):
            out += self.vectors.dot(self.weights[:, None] * (transposed(self.vectors) @ factor))

    def __add__(self, other: "Symmetric") -> "Symmetric":
        """Of two without shifts."""
        parts = [part.vectors for part in (self, other) if len(part.weights)] or [self.vectors]
        if len(parts) > 1:
            parts = [compact(sp.hstack([sp.csr_array(part) for part in parts]))]
        matrices = self.matrices + other.matrices
        if len(matrices) > 1 and all(isinstance(matrix, np.ndarray) for matrix in matrices):
            matrices = (sum(matrices[1:], matrices[0]),)
        return Symmetric(None, matrices, parts[0], np.concatenate((self.weights, other.weights)))

    def diagonal(self) -> Array:
        parts = [matrix.diagonal() for matrix in self.matrices]
        parts += [] if self.shifts is None else [self.shifts]
        return np.asarray(sum(parts, self.vectors**2 @ self.weights))

    def restricted(self, rows: Indices) -> "Symmetric":
        """The principal submatrix on these rows, which are in ascending order."""
        if len(rows) == self.vectors.shape[0]:
            return self
        part = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        matrices = tuple(matrix[part][:, part] for matrix in self.matrices)
        shifts = None if self.shifts is None else self.shifts[part]
        return Symmetric(shifts, matrices, self.vectors[part], self.weights)

    def toarray(self) -> Array:
        whole = dense(self.vectors * self.weights @ self.vectors.T)
        for matrix in self.matrices:
            whole += (
                matrix + np.triu(matrix, 1).T if isinstance(matrix, np.ndarray) else dense(matrix)
            )
        whole.flat[:: len(whole) + 1] += 0 if self.shifts is None else self.shifts
        return whole

    def astype(self, dtype: Any) -> "Symmetric":
        return Symmetric(
            None if self.shifts is None else self.shifts.astype(dtype, copy=False),
            tuple(in_precision(matrix, dtype) for matrix in self.matrices),
            in_precision(self.vectors, dtype),
            self.weights.astype(dtype, copy=False),
        )


@dataclass(frozen=True)
class LowRank:
    """Matrix owners[j] has the term weights[j] v v', where v is column j of `vectors`."""

    vectors: Matrix
    weights: Array
    owners: Indices


class DensePattern:
    """Every entry of a symmetric matrix has a slot, though only the upper triangle is used."""

    def __init__(self, order: int) -> None:
        self._order = order

    def assemble(self, values: Array) -> tuple[Matrix, ...]:
        return (values.reshape(self._order, self._order),)

    def sample(self, left: Array, right: Array) -> Array:
        """For each slot, tr(M left right') for the M with a 1 there and in its mirror image."""
        update = _blas("syrk" if left is right else "syr2k", left.dtype)
        factors = (2.0, left.T) if left is right else (1.0, left.T, right.T)
        flat: Array = update(*factors, trans=1, lower=1).T.reshape(-1)
        flat[:: self._order + 1] /= 2
        return flat


class SparsePattern:
    """The same, with slots for some positions of the upper triangle, sorted by row and column."""

    def __init__(self, order: int, rows: Indices, columns: Indices) -> None:
        self._rows, self._columns = rows.astype(np.int32), columns.astype(np.int32)
        self._on_diagonal = np.flatnonzero(rows == columns)
        if len(rows):
            self._layout = symmetric_layout(order, rows, columns)

    def assemble(self, values: Array) -> tuple[Matrix, ...]:
        if not len(values):
            return ()
        layout, data = self._layout, values.take(self._layout.data, mode="wrap")
        return (compressed(data, layout.indices, layout.indptr, layout.shape),)

    def sample(self, left: Array, right: Array) -> Array:
        if not len(self._rows):
            return np.zeros(0, left.dtype)
        sums = thin.sample(self._rows, self._columns, left, right)
        sums[self._on_diagonal] /= 2
        return sums


@dataclass(frozen=True)
class Family:
    """Symmetric matrices M1, M2, ... on one pattern."""

    pattern: DensePattern | SparsePattern
    values: Matrix
    """(matrices, slots of the pattern)."""
    low_rank: LowRank

    @staticmethod
    def of(order: int, count: int, entries: Entries, low_rank: LowRank) -> "Family":
        """From entries of the upper triangle that are sorted by position."""
        pattern, slots, size = _slots(order, entries)
        if not size:
            return Family(pattern, np.zeros((count, 0)), low_rank)
        in_slots = np.bincount(slots, minlength=size)
        by_slot = from_counts(entries.value, entries.matrix, in_slots, count)
        return Family(pattern, compact(transposed(by_slot)), low_rank)

    @property
    def count(self) -> int:
        return int(self.values.shape[0])

    def combine(self, weights: Array) -> Symmetric:
        """sum_i weights[i] Mi."""
        if (slots := self._own_slots) is None:
            by_slot = transposed(self.values) @ weights
        else:
            by_slot = np.zeros(self.values.shape[1], np.result_type(weights, self.values.data))
            by_slot[slots] = weights * self.values.data
        terms, matrices = self.low_rank, self.pattern.assemble(by_slot)
        return Symmetric(None, matrices, terms.vectors, terms.weights * weights[terms.owners])

    def read(self, sample: Array) -> Array:
        """The traces but for the low-rank parts, from a sample of the pattern."""
        slots = self._own_slots
        return np.asarray(
            self.values @ sample if slots is None else sample[slots] * self.values.data
        )

    def traces(self, left: Array, right: Array) -> Array:
        """tr(Mi left right') for each i."""
        traces = self.read(self.pattern.sample(left, right))
        terms = self.low_rank
        if len(terms.owners):
            vectors = transposed(terms.vectors)
            products = terms.weights * row_products(vectors @ left, vectors @ right)
            traces += np.bincount(terms.owners, products, self.count)
        return traces

    @cached_property
    def squared(self) -> "Family":
        """The matrices' entrywise squares, without the cross terms of low-rank parts."""
        terms = self.low_rank
        low_rank = LowRank(terms.vectors**2, terms.weights**2, terms.owners)
        return replace(self, values=self.values**2, low_rank=low_rank)

    @cached_property
    def single(self) -> "Family":
        """The same in single precision."""
        terms = self.low_rank
        parts: tuple[Matrix, ...] = self.values, terms.vectors, terms.weights
        values, vectors, weights = (in_precision(part, np.float32) for part in parts)
        return Family(self.pattern, values, LowRank(vectors, weights, terms.owners))

    @cached_property
    def _own_slots(self) -> Indices | slice | None:
        """If each matrix is one entry, which no other has, as in theta and in matrix completion."""
        if isinstance(self.values, np.ndarray) or (counts(self.values) != 1).any():
            return None
        slots: Indices = self.values.indices.astype(np.intp)
        if np.array_equal(slots, np.arange(self.values.shape[1])):
            return slice(None)
        return slots if np.bincount(slots).max(initial=0) <= 1 else None


def _slots(order: int, entries: Entries) -> tuple[DensePattern | SparsePattern, Indices, int]:
    """A pattern for entries that are sorted by position, the slot of each, and how many it has."""
    _, row, column, _ = entries
    places, is_first = row.astype(np.int64) * order + column, np.ones(len(row), dtype=bool)
    is_first[1:] = places[1:] != places[:-1]
    size = int(np.count_nonzero(is_first))
    if size and _is_filled(2 * size, order * order):
        return DensePattern(order), places, order * order
    if size == len(row):
        return SparsePattern(order, row, column), np.arange(size), size
    return SparsePattern(order, row[is_first], column[is_first]), np.cumsum(is_first) - 1, size


@cache
def _blas(name: str, dtype: np.dtype[Any]) -> Any:
    return get_blas_funcs(name, dtype=dtype)


def _is_filled(entries: int, size: int) -> bool:
    return size <= SMALL_ORDER**2 or entries >= _DENSE_SHARE * size
