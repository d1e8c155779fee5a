"""Blocks whose matrices stay sparse: a combination is formed first, and scaled afterwards."""

import numpy as np

from sdpgrid.interior.kkt.base import Part
from sdpgrid.interior.operators.base import Assembler, Operator, Stack, StackEntries, adjoint
from sdpgrid.linalg.arrays import Array, numbered
from sdpgrid.linalg.compressed import from_counts, from_places, transposed, with_data

# A pattern with less than the first share of the entries multiplies faster as a sparse matrix, from
# the order on at which that saves more than its call. Below the second share, the entries of a
# product on the pattern are found faster one by one.
_SPARSE_PRODUCT = 0.08
_LARGE_ORDER = 80
_SAMPLED_PRODUCT = 0.03
# Numbers gathered at a time, which stay in cache.
_CHUNK = 1 << 14


class SparseOperator(Operator):
    def __init__(
        self, count: int, order: int, m: int, entries: StackEntries, assembler: Assembler
    ) -> None:
        self.count, self.order, self._assembler = count, order, assembler
        self.dtype = complex if np.iscomplexobj(entries.value) else float
        self.schur_cost = assembler.cost
        block, matrix, row, column, value = entries
        keys, position = numbered((block * order + row) * order + column, self.count * order**2)
        # The matrices are T + T*, where T is the upper triangle with half the diagonal.
        halved = np.where(row == column, value / 2, value)
        self._values = from_places(halved, position, matrix, (len(keys), m + 1))
        self._adjoint = transposed(with_data(self._values, 2 * self._values.data.conj()))
        squares = np.abs(value) ** 2 * np.where(row == column, 1, 2)
        self.norms = np.sqrt(np.bincount(matrix, squares, m + 1))
        self._keys, self._rows = keys, keys // order
        self._columns = self._rows // order * order + keys % order
        size = self.count * order
        self._share = len(keys) / (size * order) if order >= _LARGE_ORDER else 1.0
        if self._share < _SPARSE_PRODUCT:
            in_rows = np.bincount(self._rows, minlength=size)
            self._triangle = from_counts(
                np.zeros(len(keys), self.dtype), self._columns, in_rows, size
            )

    def rescale(self, scaling: Stack) -> None:
        self._scaling, self._scaling_adjoint = scaling, adjoint(scaling)

    def combine(self, weights: Array) -> Stack:
        scaling = self._scaling
        if self._share < _SPARSE_PRODUCT:
            self._triangle.data = self._values @ weights
            half = (self._triangle @ scaling.reshape(-1, self.order)).reshape(scaling.shape)
        else:
            triangle: Stack = np.zeros(scaling.size, self.dtype)
            triangle[self._keys] = self._values @ weights
            half = triangle.reshape(scaling.shape) @ scaling
        scaled = self._scaling_adjoint @ half
        return np.asarray(scaled + adjoint(scaled))

    def traces(self, matrices: Stack) -> Array:
        return self._unscaled_traces(self._scaling @ matrices)

    def diagonal_traces(self, diagonals: Array) -> Array:
        return self._unscaled_traces(self._scaling * diagonals[:, None, :])

    def _unscaled_traces(self, half: Stack) -> Array:
        """tr(Fi half R*)."""
        if self._share < _SAMPLED_PRODUCT:
            left, right = half.reshape(-1, self.order), self._scaling.reshape(-1, self.order)
            sampled, step = np.empty(len(self._keys), half.dtype), max(16, _CHUNK // self.order)
            for part in (slice(start, start + step) for start in range(0, len(sampled), step)):
                sampled[part] = np.vecdot(right[self._columns[part]], left[self._rows[part]])
        else:
            sampled = (half @ self._scaling_adjoint).take(self._keys)
        return np.asarray((self._adjoint @ sampled).real)

    def schur(self) -> list[Part]:
        return self._assembler.assemble(self._scaling @ self._scaling_adjoint)
