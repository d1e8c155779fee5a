"""Blocks whose scaled matrices R*FiR are all formed. The Schur complement is their Gram matrix."""

import math
from typing import Any

import numpy as np

from sdpgrid.interior.kkt.base import Cliques, Part, Squares
from sdpgrid.interior.kkt.choice import FEW_VARIABLES
from sdpgrid.interior.operators.base import Operator, Stack, StackEntries
from sdpgrid.interior.operators.packing import packing
from sdpgrid.linalg.arrays import Array, Indices, numbered
from sdpgrid.linalg.compressed import compressed

# Matrices are scaled this many numbers at a time, which stay in cache until they are packed.
_CHUNK = 1 << 15
# What a pass over a number and a product of two tiny matrices cost, in operations of BLAS.
_NUMBER_COST = 100.0
_PRODUCT_COST = 3000.0
# A block is flat with this many matrices for each of its entries, and this many more.
_FLAT, _FEW_MATRICES = 2, 50
# What it costs in a step to sort each block's results by variable.
_GATHERING_COST = 4e6


class DenseOperator(Operator):
    """Holds only those Fi that each block contains."""

    def __init__(self, matrices: Stack, indices: Indices, m: int) -> None:
        """`matrices` is (B, j, k, k); `indices` (B, j) says which Fi each is. Zeros pad both."""
        self._indices, self._size = indices, m + 1
        self.count, width, self.order, _ = matrices.shape
        self.dtype = complex if np.iscomplexobj(matrices) else float
        self.schur_cost = self.count * dense_cost(self.order, width)
        self._packing = packing(self.order, self.dtype)
        self._scaled = np.empty((self.count, self._packing.length, width))
        self._is_flat, self._owners = is_flat(self.order, width), indices.ravel()
        step = max(1, _CHUNK // self.order**2)
        blocks = max(1, step // width)
        self._chunks = [
            (
                some,
                matrices[some, start : start + step],
                self._scaled[some, :, start : start + step],
            )
            for some in (slice(first, first + blocks) for first in range(0, self.count, blocks))
            for start in range(0, width, step)
        ]
        numbers = matrices.reshape(self.count, width, -1).view(np.float64)
        self.norms = np.sqrt(self._gather(np.einsum("bjp,bjp->bj", numbers, numbers)))

    @staticmethod
    def from_entries(count: int, order: int, m: int, entries: StackEntries) -> "DenseOperator":
        block, matrix, row, column, value = entries
        keys, pair = numbered(block * (m + 1) + matrix, count * (m + 1))
        owner, index = np.divmod(keys, m + 1)
        slot = np.arange(len(keys)) - np.searchsorted(owner, owner)
        width = slot.max() + 1
        padding = count * (dense_cost(order, m + 1) - dense_cost(order, width))
        is_common = m < FEW_VARIABLES and padding < _GATHERING_COST
        matrices = np.zeros((count, m + 1 if is_common else width, order, order), value.dtype)
        place = matrix if is_common else slot[pair]
        matrices[block, place, column, row] = value.conj()
        matrices[block, place, row, column] = value
        if is_common:
            return CommonOperator(matrices)
        indices = np.zeros((count, width), dtype=int)
        indices[owner, slot] = index
        return DenseOperator(matrices, indices, m)

    def rescale(self, scaling: Stack) -> None:
        order, right = self.order, scaling.mT
        left = right.conj() * math.sqrt(2)
        for blocks, part, packed in self._chunks:
            # Each product turns the axes round, so that all the matrices take two and no copy.
            half = right[blocks] @ part.reshape(len(part), -1, order).mT
            scaled = left[blocks] @ half.reshape(len(part), -1, order).mT
            self._packing.pack_columns(scaled, packed)

    def combine(self, weights: Array) -> Stack:
        return self._packing.unpack((self._scaled @ weights[self._indices, None])[:, :, 0])

    def traces(self, matrices: Stack) -> Array:
        return self._gather(self._packing.pack(matrices)[:, None] @ self._scaled)

    def diagonal_traces(self, diagonals: Array) -> Array:
        return self._gather(diagonals[:, None] @ self._scaled[:, : self.order])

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


class CommonOperator(DenseOperator):
    """Every block holds every Fi, so the stack is one matrix and each operation one product."""

    def __init__(self, matrices: Stack) -> None:
        """`matrices` is (B, m + 1, k, k)."""
        count, size = matrices.shape[:2]
        super().__init__(matrices, np.arange(size)[None].repeat(count, axis=0), size - 1)
        self._rows = self._scaled.reshape(-1, size)
        starts = self._packing.length * np.arange(count)
        self._diagonal = (starts[:, None] + np.arange(self.order)).ravel()

    def combine(self, weights: Array) -> Stack:
        return self._packing.unpack(self._rows.dot(weights).reshape(self.count, -1))

    def traces(self, matrices: Stack) -> Array:
        traces: Array = self._packing.pack(matrices).ravel().dot(self._rows)
        return traces

    def diagonal_traces(self, diagonals: Array) -> Array:
        traces: Array = diagonals.ravel().dot(self._rows.take(self._diagonal, axis=0))
        return traces

    def schur(self) -> list[Part]:
        if self._size <= FEW_VARIABLES:
            return [Squares(self._rows)]
        return [Cliques(self._indices[:1], (self._rows.T @ self._rows)[None])]


def dense_cost(order: Any, width: Any) -> Any:
    """Operations for the Schur complement of `width` real matrices of this order, elementwise."""
    each = 4.0 * order**3.0 + _NUMBER_COST * order**2 + _PRODUCT_COST
    return width * each + (1.0 * width * order) ** 2 / 2


def is_flat(order: Any, width: Any) -> Any:
    """Whether a block's Gram matrix would dwarf its data, so that its rows are handed over."""
    return width > _FLAT * order**2 + _FEW_MATRICES
