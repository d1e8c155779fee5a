"""A sparse block whose matrices share a few positions, as band matrices do.

Then tr(Fi X Fj Y) for all i and j is A'KA, where A holds the matrices' values and K has an entry
for each pair of positions. Its cost depends neither on the width of V nor on the rank of Z.
"""

from functools import cached_property, reduce
from operator import iadd

import numpy as np

from sdpgrid.interior.kkt.base import Cliques, Part
from sdpgrid.interior.operators.base import Operator, Stack
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.blocks import SparseBlock

# Rows of K that are formed at a time, and stay in cache.
_ROWS = 64
# What gathering and multiplying one term of an entry of K costs, in operations of BLAS.
_TERM_COST = 50.0


class Positions:
    def __init__(self, block: SparseBlock) -> None:
        self.block = block

    @cached_property
    def halves(self) -> Array:
        """A, with Fi = sum_p A[p, i] (E + E') for the unit matrix E at position p: (P, m + 1)."""
        return np.asarray(self.block.values.toarray() * self.block.multiplicity[:, None] / 2)

    def pairing(self, left: Array, right: Array) -> Array:
        """tr(Fi left Fj right) for symmetric (n, n) arrays: (m + 1, m + 1)."""
        rows, columns, halves = self.block.rows, self.block.columns, self.halves
        sides = [(left.take(rows, axis=1), left.take(columns, axis=1))]
        if right is not left:
            sides.append((right.take(rows, axis=1), right.take(columns, axis=1)))
        product = np.empty_like(halves)
        for start in range(0, len(rows), _ROWS):
            # K is symmetric, so its lower half is enough.
            stop = start + _ROWS
            first, second = rows[start:stop], columns[start:stop]
            terms = (
                one[side][first, :stop] * other[1 - side][second, :stop]
                for one, other in zip(sides, reversed(sides), strict=True)
                for side in (0, 1)
            )
            pairs = reduce(iadd, terms)
            pairs[:, start:] /= 2
            np.matmul(pairs, halves[:stop], out=product[start:stop])
        half = halves.T @ product
        return np.asarray((half + half.T) * (2 / len(sides)))


def pairing_cost(block: SparseBlock, terms: int) -> float:
    """Operations for `pairing`, which has two terms if its matrices are the same, or else four."""
    count, width = len(block.rows), block.m + 1
    formed = count * (count + _ROWS) / 2
    gathered = terms * _TERM_COST * (formed + count * block.order)
    return gathered + 2 * width * (formed + count * width)


class PositionOperator(Operator):
    """The scaled map of V'F(x)V, without the matrices V'FiV."""

    count, dtype = 1, float

    def __init__(self, positions: Positions, basis: Array) -> None:
        self._positions, self._basis, self.order = positions, basis, basis.shape[1]
        self.schur_cost = pairing_cost(positions.block, 2)
        # Those of the whole block, which bound those of V'FiV.
        self.norms = 2 * np.sqrt(positions.halves.T**2 @ (1 / positions.block.multiplicity))

    def rescale(self, scaling: Stack) -> None:
        block, self._scaled = self._positions.block, self._basis @ scaling[0]
        self._at_rows, self._at_columns = self._scaled[block.rows], self._scaled[block.columns]

    def combine(self, weights: Array) -> Stack:
        half = self._at_rows.T * (self._positions.halves @ weights) @ self._at_columns
        return np.asarray(half + half.T)[None]

    def traces(self, matrices: Stack) -> Array:
        images = (self._scaled @ (matrices[0] + matrices[0].T))[self._positions.block.rows]
        return np.asarray(np.vecdot(images, self._at_columns) @ self._positions.halves)

    def diagonal_traces(self, diagonals: Array) -> Array:
        entries = self._at_rows * self._at_columns @ diagonals[0]
        return np.asarray(2 * entries @ self._positions.halves)

    def schur(self) -> list[Part]:
        whole = self._scaled @ self._scaled.T
        every = np.arange(len(self.norms))
        return [Cliques(every[None], self._positions.pairing(whole, whole)[None])]
