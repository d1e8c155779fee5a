"""Matrices of many terms, which are multiplied out, W Fi W, and meet the others entrywise."""

from typing import NamedTuple

import numpy as np

from sdpgrid.interior.operators.base import Stack, StackEntries, compact
from sdpgrid.interior.operators.terms import Terms
from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.compressed import from_places

# A batch has this many products, or more if they stay in cache, or fewer if they are very large.
_BATCH = 32
_CACHED, _LARGEST = 1 << 15, 1 << 20


class _Batch(NamedTuple):
    """Heavy matrices with up to t terms each. Zero weights pad them."""

    matrices: Indices
    left: Indices
    right: Indices
    weights: Array


class HeavyMatrices:
    def __init__(self, order: int, width: int, terms: Terms, entries: StackEntries) -> None:
        """`terms` are their own, sorted by matrix; `entries` are those of all `width` matrices."""
        _, matrix, row, column, value = entries
        self._upper, position = np.unique(row * order + column, return_inverse=True)
        self._lower = self._upper % order * order + self._upper // order
        doubled = value.conj() * np.where(row == column, 1, 2)
        shape = width, len(self._upper)
        self._at_positions = compact(from_places(doubled, matrix, position, shape))
        matrices, starts, counts = np.unique(terms.matrix, return_index=True, return_counts=True)
        by_count = np.argsort(counts, kind="stable")
        step = max(1, min(_BATCH, _LARGEST // order**2), _CACHED // order**2)
        self._batches = []
        for chosen in np.split(by_count, range(step, len(by_count), step)):
            slots = np.arange(counts[chosen].max())
            is_real = slots < counts[chosen, None]
            term = starts[chosen, None] + slots * is_real
            weights = terms.weight[term] * is_real
            self._batches.append(
                _Batch(matrices[chosen], terms.left[term], terms.right[term], weights)
            )

    def fill(self, schur: Array, images: Stack) -> None:
        """Set their rows and columns. Row v of `images` is (W v)', for each vector v."""
        for batch in self._batches:
            left = images[batch.left] * batch.weights[:, :, None]
            halves = (left.mT @ images[batch.right].conj()).reshape(len(left), -1)
            sampled = halves.take(self._upper, axis=1) + halves.take(self._lower, axis=1).conj()
            products = (self._at_positions @ sampled.T).real
            schur[:, batch.matrices], schur[batch.matrices] = products, products.T
