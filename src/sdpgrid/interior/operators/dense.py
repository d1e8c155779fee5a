"""Blocks whose scaled matrices R*FiR are all formed. The Schur complement is their Gram matrix."""

from functools import lru_cache
from typing import Any

import numpy as np

from sdpgrid.interior.kkt.base import Cliques, Part, Squares
from sdpgrid.interior.operators.base import Operator, Stack, StackEntries
from sdpgrid.linalg.arrays import Array, Indices, numbered
from sdpgrid.linalg.compressed import compressed

# Matrices are scaled this many numbers at a time, which stay in cache until they are packed.
_CHUNK = 1 << 15
# What a pass over a number and a product of two tiny matrices cost, in operations of BLAS.
_NUMBER_COST = 100.0
_PRODUCT_COST = 3000.0
# A block is flat with this many matrices for each of its entries, and this many more.
_FLAT, _FEW_MATRICES = 2, 50


class DenseOperator(Operator):
    """Holds only those Fi that each block contains."""

    def __init__(self, matrices: Stack, indices: Indices, m: int) -> None:
        """`matrices` is (B, j, k, k); `indices` (B, j) says which Fi each is. Zeros pad both."""
        self._matrices, self._indices, self._size = matrices, indices, m + 1
        self.count, width, self.order, _ = matrices.shape
        self.dtype = complex if np.iscomplexobj(matrices) else float
        self.schur_cost = self.count * dense_cost(self.order, width)
        self._packing = _packing(self.order, self.dtype)
        self._scaled = np.empty((self.count, len(self._packing.upper), width))
        self._is_flat, self._owners = is_flat(self.order, width), indices.ravel()
        step = max(1, _CHUNK // self.order**2)
        blocks = max(1, step // width)
        self._chunks = [
            (slice(first, first + blocks), slice(start, start + step))
            for first in range(0, self.count, blocks)
            for start in range(0, width, step)
        ]
        numbers = matrices.reshape(self.count, width, -1).view(np.float64)
        self.norms = np.sqrt(self._gather(np.einsum("bjp,bjp->bj", numbers, numbers)))

    @classmethod
    def from_entries(cls, count: int, order: int, m: int, entries: StackEntries) -> "DenseOperator":
        block, matrix, row, column, value = entries
        keys, pair = numbered(block * (m + 1) + matrix, count * (m + 1))
        owner, index = np.divmod(keys, m + 1)
        slot = np.arange(len(keys)) - np.searchsorted(owner, owner)
        indices = np.zeros((count, slot.max() + 1), dtype=int)
        indices[owner, slot] = index
        matrices = np.zeros((*indices.shape, order, order), dtype=value.dtype)
        matrices[block, slot[pair], column, row] = value.conj()
        matrices[block, slot[pair], row, column] = value
        return cls(matrices, indices, m)

    def rescale(self, scaling: Stack) -> None:
        order, right, left = self.order, scaling.mT, scaling.mT.conj()
        for blocks, some in self._chunks:
            part = self._matrices[blocks, some]
            # Each product turns the axes round, so that all the matrices take two and no copy.
            half = right[blocks] @ part.reshape(len(part), -1, order).mT
            scaled = left[blocks] @ half.reshape(len(part), -1, order).mT
            self._packing.pack_columns(scaled, self._scaled[blocks, :, some])

    def combine(self, weights: Array) -> Stack:
        return self._packing.unpack(self._scaled @ weights[self._indices, None])

    def traces(self, matrices: Stack) -> Array:
        return self._gather(self._packing.pack(matrices) @ self._scaled)

    def diagonal_traces(self, diagonals: Array) -> Array:
        return self._gather(diagonals[:, None] @ self._scaled.take(self._packing.diagonal, axis=1))

    def schur(self) -> list[Part]:
        if not self._is_flat:
            return [Cliques(self._indices, self._scaled.mT @ self._scaled)]
        count, length, width = self._scaled.shape
        columns = self._indices.repeat(length, axis=0).ravel().astype(np.int64, copy=False)
        starts = width * np.arange(count * length + 1, dtype=np.int64)
        shape = count * length, self._size
        return [Squares(compressed(self._scaled.flatten(), columns, starts, shape))]

    def _gather(self, values: Array) -> Array:
        return np.bincount(self._owners, values.ravel(), self._size)  # type: ignore[return-value]


def dense_cost(order: Any, width: Any) -> Any:
    """Operations for the Schur complement of `width` real matrices of this order, elementwise."""
    each = 4.0 * order**3.0 + _NUMBER_COST * order**2 + _PRODUCT_COST
    return width * each + (1.0 * width * order) ** 2 / 2


def is_flat(order: Any, width: Any) -> Any:
    """Whether a block's Gram matrix would dwarf its data, so that its rows are handed over."""
    return width > _FLAT * order**2 + _FEW_MATRICES


class _Packing:
    """Between matrices and vectors of their independent real numbers, with the same norm."""

    def __init__(self, order: int, dtype: type) -> None:
        self._order, self._dtype = order, dtype
        parts = 2 if dtype is complex else 1
        row, column, is_imaginary = np.indices((order, order, parts)).reshape(3, -1)
        self.upper = np.flatnonzero(row + is_imaginary <= column)
        self._weights = np.where(row == column, 1.0, np.sqrt(2))[self.upper]
        self.diagonal = np.flatnonzero(self._weights == 1)
        mirrored = (np.minimum(row, column) * order + np.maximum(row, column)) * parts
        self._source = np.searchsorted(self.upper, mirrored + is_imaginary * (row != column))
        self._factors = (
            np.where(is_imaginary, np.sign(column - row), 1) / self._weights[self._source]
        )

    def pack(self, matrices: Stack) -> Array:
        """(B, k, k) to (B, 1, numbers)."""
        numbers = matrices.reshape(len(matrices), 1, -1).view(np.float64)
        return numbers.take(self.upper, axis=2) * self._weights

    def pack_columns(self, entries: Stack, out: Array) -> None:
        """(B, k, k, j) to (B, numbers, j)."""
        numbers = entries.reshape(len(entries), self._order**2, -1)
        if self._dtype is complex:
            numbers = np.concatenate((numbers.real, numbers.imag), axis=2)
            numbers = numbers.reshape(len(entries), 2 * self._order**2, -1)
        np.multiply(numbers.take(self.upper, axis=1), self._weights[:, None], out=out)

    def unpack(self, vectors: Array) -> Stack:
        """(B, numbers, 1) to (B, k, k)."""
        numbers: Array = vectors[:, :, 0].take(self._source, axis=1) * self._factors
        return numbers.view(self._dtype).reshape(-1, self._order, self._order)


_packing = lru_cache(maxsize=16)(_Packing)
