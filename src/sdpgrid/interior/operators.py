"""The map x -> F(x) of whole blocks, seen through the scaling R: F becomes R' F R.

A stack is B blocks of one order k, so that many small blocks cost a few batched calls.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.model.blocks import SparseBlock

# Temporaries of this many numbers (8 MB) are large enough for BLAS and small beside the data.
_CHUNK = 1 << 20
# What a gathered number and a sparse multiply-add cost, in dense floating-point operations.
_GATHER_COST = 150
_SPARSE_COST = 25


class Operator(ABC):
    """The scaled map of one stack, its adjoint and its Schur complement."""

    count: int
    order: int
    norms: Array
    """The Frobenius norm of F0, ..., Fm over the whole stack."""

    @abstractmethod
    def rescale(self, scaling: Array) -> None:
        """Set R, of shape (B, k, k)."""

    @abstractmethod
    def combine(self, weights: Array) -> Array:
        """R' (sum_i weights[i] Fi) R: (m + 1,) to (B, k, k)."""

    @abstractmethod
    def traces(self, matrices: Array) -> Array:
        """tr(R' Fi R matrices), summed over the stack: (B, k, k) to (m + 1,)."""

    @abstractmethod
    def add_schur(self, schur: Array) -> None:
        """Add tr(R' Fi R R' Fj R) to an (m + 1, m + 1) array."""


class DenseStack(Operator):
    """Blocks stored as dense matrices, of only those Fi that each contains."""

    def __init__(self, matrices: Array, indices: Indices, m: int) -> None:
        """`matrices` is (B, j, k, k); `indices` (B, j) says which Fi each is. Zeros pad both."""
        self._matrices, self._indices, self._size = matrices, indices, m + 1
        self.count, width, self.order, _ = matrices.shape
        self._is_full = width == m + 1 and bool((indices == np.arange(width)).all())
        self._scaled = matrices.reshape(self.count, width, -1)
        self.norms = np.sqrt(self._gather(np.einsum("bjp,bjp->bj", self._scaled, self._scaled)))

    def rescale(self, scaling: Array) -> None:
        half = self._matrices.reshape(self.count, -1, self.order) @ scaling
        half = half.reshape(self._matrices.shape)
        self._scaled = (scaling.mT[:, None] @ half).reshape(self._scaled.shape)

    def combine(self, weights: Array) -> Array:
        total = weights[self._indices][:, None, :] @ self._scaled
        return total.reshape(self.count, self.order, self.order)

    def traces(self, matrices: Array) -> Array:
        return self._gather(self._scaled @ matrices.reshape(self.count, -1, 1))

    def add_schur(self, schur: Array) -> None:
        if self._is_full:
            for scaled in self._scaled:
                schur += scaled @ scaled.T
        else:
            targets = self._indices[:, :, None] * self._size + self._indices[:, None, :]
            np.add.at(schur.reshape(-1), targets.ravel(), (self._scaled @ self._scaled.mT).ravel())

    def _gather(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._indices.ravel(), values.ravel(), self._size), float)


class SparseOperator(Operator):
    """One block whose Schur complement follows its nonzeros.

    With W = R R', a light matrix meets the other light ones entry by entry through products of
    entries of W. A heavy matrix is multiplied out, W Fi W, from the rows that it touches.
    """

    def __init__(self, block: SparseBlock) -> None:
        self._block = block
        self.count, self.order = 1, block.order
        self._scaling = np.eye(block.order)
        self._weighted = (sp.diags_array(block.multiplicity) @ block.values).T.tocsr()
        self.norms = np.sqrt(block.values.power(2).T @ block.multiplicity)
        self._light, self._heavy, self.schur_cost = _split_by_weight(block)
        light = self._weighted[self._light]
        self._light_positions = np.unique(light.indices)
        self._light_values = light[:, self._light_positions]
        self._supports: list[tuple[Indices, Array]] = []

    def rescale(self, scaling: Array) -> None:
        self._scaling = scaling[0]

    def combine(self, weights: Array) -> Array:
        matrix = self._block.combine(weights)
        if _SPARSE_COST * matrix.nnz > 2 * self.order**2:
            matrix = matrix.toarray()
        return np.asarray(self._scaling.T @ (matrix @ self._scaling))[None]

    def traces(self, matrices: Array) -> Array:
        return self._block.traces(self._scaling @ matrices[0], self._scaling)

    def add_schur(self, schur: Array) -> None:
        metric = self._scaling @ self._scaling.T
        if len(self._light):
            self._add_light(schur, metric)
        if len(self._heavy):
            self._add_heavy(schur, metric)

    def _add_light(self, schur: Array, metric: Array) -> None:
        rows = self._block.rows[self._light_positions]
        columns = self._block.columns[self._light_positions]
        values = self._light_values
        step = max(1, _CHUNK // 8 * len(self._light) // max(len(rows), values.nnz) ** 2 + 32)
        for start in range(0, len(self._light), step):
            part = values[start : start + step]
            used = np.unique(part.indices)
            left, right = metric[:, rows[used]], metric[:, columns[used]]
            kernel = left[rows] * right[columns]
            kernel += left[columns] * right[rows]
            products = part[:, used] @ (values @ kernel).T
            _add_rows(schur, self._light[start : start + step], self._light, 0.5 * products)

    def _add_heavy(self, schur: Array, metric: Array) -> None:
        block = self._block
        if not self._supports:
            self._supports = [_support(block, self._weighted[[i]]) for i in self._heavy]
        flat = block.rows * self.order + block.columns
        step = max(1, _CHUNK // len(flat))
        for start in range(0, len(self._heavy), step):
            supports = self._supports[start : start + step]
            images = np.empty((len(supports), len(flat)))
            for image, (rows, halved) in zip(images, supports, strict=True):
                product = metric[rows].T @ (halved @ metric)
                np.take(product + product.T, flat, out=image)
            products = self._weighted @ images.T
            heavy = self._heavy[start : start + step]
            schur[heavy] += products.T
            schur[np.ix_(self._light, heavy)] += products[self._light]


def _add_rows(schur: Array, rows: Indices, columns: Indices, values: Array) -> None:
    if columns[-1] - columns[0] + 1 == len(columns):
        schur[rows, columns[0] : columns[-1] + 1] += values
    else:
        schur[np.ix_(rows, columns)] += values


def _support(block: SparseBlock, weighted: sp.csr_array) -> tuple[Indices, Array]:
    """Rows r and a matrix T with Fi = E T + (E T)', where E holds those rows' unit vectors."""
    rows, columns = block.rows[weighted.indices], block.columns[weighted.indices]
    # Each entry goes to whichever of its two ends has more entries, which keeps the rows few.
    degree = np.bincount(np.concatenate((rows, columns)), minlength=block.order)
    swap = degree[columns] > degree[rows]
    rows, columns = np.where(swap, columns, rows), np.where(swap, rows, columns)
    used, local = np.unique(rows, return_inverse=True)
    halved = sp.csr_array((weighted.data / 2, (local, columns)), shape=(len(used), block.order))
    return used, halved.toarray() if _SPARSE_COST * halved.nnz > len(used) * block.order else halved


def _split_by_weight(block: SparseBlock) -> tuple[Indices, Indices, float]:
    """The light and the heavy matrices that make the Schur complement cheapest, and that cost.

    F0 is neither: the Newton matrix does not need it.
    """
    counts = np.bincount(block.values.indices, minlength=block.m + 1)
    counts[0] = 0
    by_weight = np.flatnonzero(counts)[np.argsort(counts[counts > 0], kind="stable")]
    sizes, order = counts[by_weight].astype(float), block.order
    call_overhead = 4e5
    each_heavy = (2 * np.minimum(sizes, 2 * order) + _GATHER_COST / 2) * order**2
    each_heavy += _SPARSE_COST * block.nonzeros + call_overhead
    light_cost = 2 * _GATHER_COST * np.concatenate(([0], np.cumsum(sizes))) ** 2
    heavy_cost = np.concatenate((np.cumsum(each_heavy[::-1])[::-1], [0]))
    split = int(np.argmin(light_cost + heavy_cost))
    cost = float(light_cost[split] + heavy_cost[split])
    return np.sort(by_weight[:split]), np.sort(by_weight[split:]), cost
