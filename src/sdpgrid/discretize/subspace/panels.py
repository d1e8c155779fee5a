"""The scaled map of a master's block, whose m + 1 dense matrices take most of a master's time.

With R = LQ, where L is lower triangular and Q orthogonal, R'FiR = Q'(L'FiL)Q. Only the upper
panels of L'FiL are formed, which takes under half the operations of R'FiR and needs no packing.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdpgrid.interior.assembly import full_cone
from sdpgrid.interior.cones.semidefinite import SemidefiniteCone
from sdpgrid.interior.kkt.base import Cliques, Part
from sdpgrid.interior.operators.base import Operator, Stack
from sdpgrid.linalg.arrays import Array, Indices

# Narrower panels leave BLAS below its full speed, and wider ones repeat more of the symmetric half.
_PANEL = 12
# With (m + 1) k^3 below this, finding L costs more than it saves.
_LEAST_WORK = 1e6


def master_cone(matrices: Array) -> SemidefiniteCone:
    """The cone of one dense block, (m + 1, k, k)."""
    if matrices.size * matrices.shape[1] < _LEAST_WORK:
        return full_cone(matrices)
    return SemidefiniteCone(PanelOperator(matrices))


class PanelOperator(Operator):
    """One real block of order k."""

    count, dtype = 1, float

    def __init__(self, matrices: Array) -> None:
        """`matrices` is (m + 1, k, k)."""
        width, self.order, _ = matrices.shape
        # With the matrices' index last, each product serves all of them.
        self._matrices = np.ascontiguousarray(matrices.reshape(width, -1).T).reshape(self.order, -1)
        self._every = np.arange(width)[None]
        self._layout = _layout(self.order)
        self._scaled = np.empty((len(self._layout.places), width))
        self.norms = np.sqrt(np.einsum("iab,iab->i", matrices, matrices))
        self.schur_cost = schur_cost(self.order, width)

    def rescale(self, scaling: Stack) -> None:
        width, done = len(self.norms), 0
        self._rotation, upper = np.linalg.qr(scaling[0].T)
        for start in range(0, self.order, _PANEL):
            tail, rest = upper[start:, start:], self.order - start
            half = (tail[:_PANEL] @ self._matrices[start:, start * width :]).reshape(
                -1, rest, width
            )
            panel = self._scaled[done : done + len(half) * rest].reshape(half.shape)
            np.matmul(self._layout.weights[:rest, None] * tail, half, out=panel)
            done += len(half) * rest

    def combine(self, weights: Array) -> Stack:
        packed = self._scaled @ weights / self._layout.weights[self._layout.offsets]
        matrix = packed[self._layout.sources]
        return np.asarray(self._rotation @ matrix @ self._rotation.T)[None]

    def traces(self, matrices: Stack) -> Array:
        return self._traces(self._rotation.T @ matrices[0] @ self._rotation)

    def diagonal_traces(self, diagonals: Array) -> Array:
        return self._traces(self._rotation.T * diagonals @ self._rotation)

    def schur(self) -> list[Part]:
        return [Cliques(self._every, (self._scaled.T @ self._scaled)[None])]

    def _traces(self, turned: Array) -> Array:
        layout = self._layout
        return np.asarray(
            (turned.take(layout.places) * layout.weights[layout.offsets]) @ self._scaled
        )


def schur_cost(order: int, width: int) -> float:
    """Operations for the Schur complement of `width` matrices of this order."""
    entries = order * (order + _PANEL) / 2
    return width * entries * (3 * order + 4 * _PANEL + width)


class _Layout(NamedTuple):
    """The panels' entries, row by row. Those beside a panel's square stand for two."""

    places: Indices
    """Of each entry in the flat matrix."""
    offsets: Indices
    """Of each entry's column from the start of its panel."""
    weights: Array
    """For each offset."""
    sources: Indices
    """(k, k): the entry that holds each place, or its mirror image."""


@lru_cache(maxsize=16)
def _layout(order: int) -> _Layout:
    row, column = np.indices((order, order))
    offsets = (column - row // _PANEL * _PANEL).ravel()
    places = np.flatnonzero(offsets >= 0)
    sources = np.searchsorted(places, np.minimum(row, column) * order + np.maximum(row, column))
    weights = np.where(np.arange(order) < _PANEL, 1.0, np.sqrt(2))
    return _Layout(places, offsets[places], weights, sources)
