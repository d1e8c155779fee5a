"""Where `exchange` gets its points: the low eigenvectors of each block, or a cheap likeness."""

import math
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, dense
from sdpgrid.linalg.lowest import DenseLowSpectrum, eigensolver_for, lowest_pairs
from sdpgrid.model.blocks import Block, DenseBlock
from sdpgrid.tracking.tracker import Tracker

# A sketch takes in this many times as many vectors as a round adds points, and holds that many.
_INTAKE = 2
_CAPACITY = 12
# Beyond this a sketch's m + 1 dense matrices cost more than they save.
_LARGEST_SKETCH = 160
# The part of a unit vector outside a sketch is rounding below this length.
_INSIDE = 1e-7


class Low(NamedTuple):
    """What one block says about a combination of F0 to Fm."""

    value: float
    """The least eigenvalue; from a sketch, a value that is at least as large."""
    points: Array
    cuts: Array
    """y'Fi y for each point y: (k, m + 1)."""


class Sketch:
    """A large block as its recent eigenvectors V see it: the small matrices V'Fi V."""

    def __init__(self, block: Block, capacity: int) -> None:
        self._block = block
        self._capacity = capacity
        self._basis = np.zeros((block.order, 0))
        self._small = np.zeros((block.m + 1, 0, 0))

    def low(self, weights: Array, count: int) -> Low:
        small = DenseBlock(self._small)
        values, vectors = lowest_pairs(small.combine(weights), count)
        return Low(values[0], (self._basis @ vectors).T, small.quadratic_forms(vectors.T))

    def take_in(self, vectors: Array, weights: Array) -> None:
        if self._basis.shape[1] + vectors.shape[1] > self._capacity:
            kept = lowest_pairs(DenseBlock(self._small).combine(weights), self._capacity // 2)[1]
            self._basis, self._small = self._basis @ kept, kept.T @ self._small @ kept
        # The second pass removes what normalising magnified of the first one's rounding.
        for _ in range(2):
            outside = vectors - self._basis @ (self._basis.T @ vectors)
            vectors, lengths, _ = np.linalg.svd(outside, full_matrices=False)
            vectors = vectors[:, lengths > _INSIDE]
            if vectors.size == 0:
                return
        old = self._basis.shape[1]
        self._basis = np.hstack((self._basis, vectors))
        border = self._basis.T @ self._block.apply(vectors)
        added = vectors.shape[1]
        self._small = np.pad(self._small, ((0, 0), (0, added), (0, added)))
        self._small[:, :, old:] = border
        self._small[:, old:, :] = border.transpose(0, 2, 1)


class Eigenvectors:
    """The separation oracle: low eigenvectors of every block at a point."""

    def __init__(self, tracker: Tracker) -> None:
        self._blocks, self._tol = tracker.problem.blocks, tracker.settings.tol
        # Some optimal Z has a rank r with r (r + 1) / 2 <= m.
        self._count = max(3, math.isqrt(2 * tracker.problem.m))
        self._solvers = [eigensolver_for(block.matrix(0), self._count) for block in self._blocks]
        capacity = _CAPACITY * self._count
        self.sketches = {
            index: Sketch(block, capacity)
            for index, block in enumerate(self._blocks)
            if capacity <= min(_LARGEST_SKETCH, block.order // 2)
        }
        self._rng = np.random.default_rng(tracker.settings.seed)
        self._previous: dict[int, Array] = {}
        self.certain = True
        """False once an iteration is in use, which can miss the lowest eigenvalue."""

    def lowest_value(self, weights: Array) -> float:
        return min(float(self._pairs(i, weights, 1)[0][0]) for i in range(len(self._blocks)))

    def at(self, weights: Array, *, sketched: bool = False) -> list[Low]:
        """`sketched` lets large blocks answer from what the earlier calls without it found."""
        lows = []
        for index, block in enumerate(self._blocks):
            sketch = self.sketches.get(index)
            if sketch is None:
                values, vectors = self._pairs(index, weights, self._count)
                lows.append(Low(values[0], vectors.T, block.quadratic_forms(vectors.T)))
            elif sketched:
                lows.append(sketch.low(weights, self._count))
            else:
                values, vectors = self._pairs(index, weights, _INTAKE * self._count)
                sketch.take_in(vectors, weights)
                low = sketch.low(weights, self._count)
                lows.append(low._replace(value=min(low.value, values[0])))
        return lows

    def _pairs(self, index: int, weights: Array, count: int) -> tuple[Array, Array]:
        matrix = self._blocks[index].combine(weights)
        if self._solvers[index] is DenseLowSpectrum or matrix.shape[0] <= 10 * count:
            return lowest_pairs(dense(matrix), count)
        self.certain = False
        start = self._rng.standard_normal((matrix.shape[0], count))
        if (previous := self._previous.get(index)) is not None:
            start[:, : previous.shape[1]] = previous[:, :count]
        spectrum = self._solvers[index](matrix)
        # An eigenvalue is off by about the square of its residual, over the gap to the next.
        spectrum.find_lowest(start, 1, 0.1 * math.sqrt(self._tol))
        self._previous[index] = spectrum.vectors
        return spectrum.values, spectrum.vectors
