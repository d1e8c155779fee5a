"""Matrices of many terms, which are multiplied out, W Fi W, and meet the others entrywise."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sdpgrid.interior.operators.base import Stack, StackEntries, compact
from sdpgrid.interior.operators.rows import RowMatrices
from sdpgrid.interior.operators.terms import Images, Terms, padded_terms
from sdpgrid.linalg.arrays import Array, Indices, numbered
from sdpgrid.linalg.compressed import chosen_rows, from_places

# A batch has this many matrices, or fewer if what it holds of them would pass the second number.
_BATCH, _LARGEST = 32, 1 << 20
# Products of this many numbers stay in cache until they are sampled.
_CACHED = 1 << 15


class _Group(NamedTuple):
    """Heavy matrices with up to t terms each. Zero weights pad them."""

    left: Indices
    right: Indices
    weights: Array


class HeavyMatrices:
    def __init__(
        self, order: int, width: int, terms: Terms, entries: StackEntries, rows: RowMatrices | None
    ) -> None:
        """`terms` are their own, sorted by matrix. `entries` and `rows` hold all `width`."""
        self._rows = rows
        _, matrix, row, column, value = entries
        self._upper, position = numbered(row * order + column, order**2)
        self._lower = self._upper % order * order + self._upper // order
        self._are_squares = bool((terms.left == terms.right).all())
        doubled = value.conj() * np.where(row == column, 1, 2) * (1 + self._are_squares)
        shape = width, len(self._upper)
        self._at_positions = compact(from_places(doubled, matrix, position, shape))
        sides = np.stack((terms.left, terms.right))
        own, numbers = numbered(sides[sides >= order] - order, terms.vectors.shape[0])
        sides[sides >= order] = order + numbers
        self._images = Images(compact(chosen_rows(terms.vectors, own)))
        matrices, starts, counts = np.unique(terms.matrix, return_index=True, return_counts=True)
        terms = terms._replace(left=sides[0], right=sides[1])

        def group(chosen: Indices) -> _Group:
            return _Group(*padded_terms(terms, starts[chosen], counts[chosen]))

        size = max(1, _CACHED // order**2)
        step = max(size, min(_BATCH, _LARGEST // (order**2 if rows else len(self._upper))))
        self._batches = [
            (matrices[batch], [group(part) for part in _parts(batch, size)])
            for batch in _parts(np.argsort(counts, kind="stable"), step)
        ]

    def fill(self, schur: Array, metric: Stack) -> None:
        """Set their rows and columns. `metric` is W."""
        images = self._images.under(metric)
        for matrices, groups in self._batches:
            halves: Iterable[Stack] = (self._halves(group, images) for group in groups)
            if self._rows:
                halves = [whole := np.concatenate(list(halves))]
            sampled = np.concatenate([self._sample(each) for each in halves])
            products = (self._at_positions @ sampled.T).real
            if self._rows:
                self._rows.add_traces(products, whole)
            schur[:, matrices], schur[matrices] = products, products.T

    def _halves(self, group: _Group, images: Stack) -> Stack:
        """Each W Fi W is its half plus that half's adjoint."""
        left = images.take(group.left, axis=0)
        right = left if self._are_squares else images.take(group.right, axis=0)
        return np.asarray((left * group.weights).mT @ right.conj())

    def _sample(self, halves: Stack) -> Stack:
        """Each W Fi W at the positions; half of it if all the terms are squares."""
        halves = halves.reshape(len(halves), -1)
        sampled: Stack = halves.take(self._upper, axis=1)
        if not self._are_squares:
            sampled += halves.take(self._lower, axis=1).conj()
        return sampled


def _parts(items: Indices, size: int) -> list[Indices]:
    return [items[start : start + size] for start in range(0, len(items), size)]
