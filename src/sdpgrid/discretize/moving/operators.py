"""Symmetric matrices as the method uses them: a sparse or dense part plus a low-rank part.

Shapes: n is the order, k the number of columns of a factor, q the rank of a low-rank part.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices, Matrix, Sparse, dense
from sdpgrid.model.blocks import Entries

# A dense matrix product is about 20 times faster an entry than a sparse one.
_DENSE_PRODUCT = 0.05
# Against a vector it is only about 3 times faster.
_DENSE_STORAGE = 0.3
# Below this many entries, the overhead of a sparse call outweighs any arithmetic.
_SMALL = 10_000
# Temporaries of this many numbers stay in cache.
_CHUNK = 1 << 16


def compact(matrix: Sparse, share: float = _DENSE_STORAGE) -> Matrix:
    """Dense if at least this share of the entries is set, else CSR."""
    return matrix.toarray() if _is_filled(matrix, share) else sp.csr_array(matrix)


def row_products(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("nk,nk->n", left, right))


@dataclass(frozen=True)
class Symmetric:
    """matrix + vectors diag(weights) vectors', where `vectors` is (n, q)."""

    matrix: Matrix
    vectors: Matrix
    weights: Array

    def __matmul__(self, factor: Array) -> Array:
        product: Array = self.matrix @ factor
        if len(self.weights):
            inner = self.weights[:, None] * (self.vectors.T @ factor)
            product += self.vectors.dot(inner)
        return product

    def __add__(self, other: "Symmetric") -> "Symmetric":
        parts = [part.vectors for part in (self, other) if len(part.weights)] or [self.vectors]
        if len(parts) > 1:
            parts = [compact(sp.hstack([sp.csr_array(part) for part in parts]))]
        weights = np.concatenate((self.weights, other.weights))
        return Symmetric(self.matrix + other.matrix, parts[0], weights)

    def diagonal(self) -> Array:
        return np.asarray(self.matrix.diagonal() + self.vectors**2 @ self.weights)

    def shifted(self, diagonal: Array) -> "Symmetric":
        if sp.issparse(self.matrix):
            matrix = self.matrix.copy()
            matrix.setdiag(matrix.diagonal() + diagonal)
        else:
            matrix = self.matrix + np.diag(diagonal)
        return Symmetric(matrix, self.vectors, self.weights)

    def restricted(self, rows: Indices) -> "Symmetric":
        """The principal submatrix on these rows, which are in ascending order."""
        if len(rows) == self.matrix.shape[0]:
            return self
        return Symmetric(self.matrix[rows][:, rows], self.vectors[rows], self.weights)

    def astype(self, dtype: Any) -> "Symmetric":
        parts = (self.matrix, self.vectors, self.weights)
        return Symmetric(*(part.astype(dtype, copy=False) for part in parts))


@dataclass(frozen=True)
class LowRank:
    """Matrix owners[j] has the term weights[j] v v', where v is column j of `vectors`."""

    vectors: Matrix
    weights: Array
    owners: Indices


@dataclass(frozen=True)
class Family:
    """Symmetric matrices M1, M2, ... on one pattern, which has both triangles."""

    pattern: Sparse
    values: Matrix
    """(entries of the pattern, matrices)."""
    low_rank: LowRank

    @staticmethod
    def of(order: int, count: int, entries: Entries, low_rank: LowRank) -> "Family":
        matrix, row, column, value = entries
        off = row != column
        row, column = row.astype(np.int64), column.astype(np.int64)
        keys = np.concatenate((row * order + column, (column * order + row)[off]))
        keys, position = np.unique(keys, return_inverse=True)
        values = sp.csr_array(
            (
                np.concatenate((value, value[off])),
                (position, np.concatenate((matrix, matrix[off]))),
            ),
            shape=(len(keys), count),
        )
        indices = (keys // order).astype(np.int32), (keys % order).astype(np.int32)
        pattern = sp.csr_array((np.ones(len(keys)), indices), shape=(order, order))
        return Family(pattern, compact(values), low_rank)

    @property
    def count(self) -> int:
        return int(self.values.shape[1])

    def combine(self, weights: Array) -> Symmetric:
        """sum_i weights[i] Mi."""
        terms = self.low_rank
        matrix = self._assemble(self.values @ weights)
        return Symmetric(matrix, terms.vectors, terms.weights * weights[terms.owners])

    def traces(self, left: Array, right: Array) -> Array:
        """tr(Mi left right') for each i."""
        traces: Array = self._transposed @ self._sample(left, right)
        terms = self.low_rank
        if len(terms.owners):
            products = row_products(terms.vectors.T @ left, terms.vectors.T @ right)
            np.add.at(traces, terms.owners, terms.weights * products)
        return traces

    @cached_property
    def squares(self) -> Symmetric:
        """The sum of the matrices' entrywise squares, without the cross terms of low-rank parts."""
        terms = self.low_rank
        matrix = self._assemble((self.values**2).sum(axis=1))
        return Symmetric(matrix, terms.vectors**2, terms.weights**2)

    @cached_property
    def single(self) -> "Family":
        """The same in single precision."""
        terms = self.low_rank
        parts: tuple[Matrix, ...] = self.values, terms.vectors, terms.weights
        values, vectors, weights = (part.astype(np.float32) for part in parts)
        return Family(self.pattern, values, LowRank(vectors, weights, terms.owners))

    @cached_property
    def _transposed(self) -> Matrix:
        return self.values.T.tocsr() if sp.issparse(self.values) else self.values.T

    @cached_property
    def _rows(self) -> Indices:
        return np.repeat(np.arange(self.pattern.shape[0]), np.diff(self.pattern.indptr))

    @cached_property
    def _flat(self) -> Indices | None:
        """The pattern's places in a dense array, if it is full enough to use one."""
        if not _is_filled(self.pattern, _DENSE_PRODUCT):
            return None
        return np.asarray(self._rows * self.pattern.shape[0] + self.pattern.indices)

    def _assemble(self, values: Array) -> Matrix:
        pattern = self.pattern
        if self._flat is None:
            return sp.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)
        matrix = np.zeros(pattern.shape, dtype=values.dtype)
        matrix.ravel()[self._flat] = values
        return matrix

    def _sample(self, left: Array, right: Array) -> Array:
        """left right' on the pattern."""
        if self._flat is not None:
            return dense(left @ right.T).take(self._flat)
        sample = np.empty(self.pattern.nnz, dtype=left.dtype)
        step = max(1, _CHUNK // left.shape[1])
        for start in range(0, len(sample), step):
            part = slice(start, start + step)
            rows, columns = self._rows[part], self.pattern.indices[part]
            sample[part] = row_products(left.take(rows, axis=0), right.take(columns, axis=0))
        return sample


def _is_filled(matrix: Sparse, share: float) -> bool:
    size = matrix.shape[0] * matrix.shape[1]
    return bool(size <= _SMALL or matrix.nnz >= share * size)
