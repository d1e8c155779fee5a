"""Real matrices that each fill a few rows and their columns, as those of A'P + PA do.

A term e v' + v e', for a unit vector e, meets a symmetric X in 2 v'Xe. So all the terms in one row
meet that row of many W Fi W in one dense product.
"""

from typing import NamedTuple

import numpy as np

from sdpgrid.interior.operators.base import NUMBER_COST, SPARSE_COST, Stack, compact
from sdpgrid.interior.operators.terms import Images, Terms, padded_terms
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import chosen_rows, from_counts

# The rows of a panel's W Fi W have about this many numbers, which stay in cache.
_CHUNK = 1 << 16
_LEAST_MATRICES = 24


class _Panel(NamedTuple):
    """Some matrices, with what they need to meet themselves and those after them."""

    matrices: slice
    left: Indices
    right: Indices
    weights: Array
    """(matrices, t): each W Fi W is the sum of weight (W left) (W right)'."""
    vectors: Array
    """(rows, c, k): those of the terms from the panel's on, by row. Zeros pad them."""
    later: Sparse
    """(all matrices from these on, rows times c)."""


class RowMatrices:
    def __init__(self, order: int, width: int, terms: Terms) -> None:
        """The terms are sorted by matrix, of which there are `width`. Each `left` is a row."""
        # Numbered by last use, so that the matrices from any one on use a leading part.
        last = np.full(order, -1)
        last[terms.left] = np.arange(len(terms.left))
        by_last = np.argsort(-last)
        self._rows, row = by_last[: np.count_nonzero(last >= 0)], np.argsort(by_last)[terms.left]
        slot = _places_among_equals(row[::-1])[::-1]
        is_own = terms.right >= order
        own = chosen_rows(terms.vectors, terms.right[is_own] - order)
        self._images = Images(compact(own))
        # Stored as transposes, which small products are quicker with.
        table = np.zeros((len(self._rows), order, slot.max() + 1)).mT
        table[row[is_own], slot[is_own]] = own.toarray()
        table[row[~is_own], slot[~is_own], terms.right[~is_own]] = 1.0
        terms = terms._replace(right=np.where(is_own, order + is_own.cumsum() - 1, terms.right))
        starts = np.searchsorted(terms.matrix, np.arange(width + 1))
        counts, self._panels, stop = np.diff(starts), [], 0
        while (first := starts[stop]) < starts[-1]:
            start, rows, slots = terms.matrix[first], row[first:].max() + 1, slot[first:].max() + 1
            stop = min(terms.matrix[-1] + 1, start + max(_LEAST_MATRICES, _CHUNK // (rows * order)))
            left, right, weights = padded_terms(terms, starts[start:stop], counts[start:stop])
            sides = np.hstack((left, right)), np.hstack((right, left)), np.hstack((weights,) * 2)
            places = row[first:] * slots + slot[first:]
            later = from_counts(2 * terms.weight[first:], places, counts[start:], rows * slots)
            self._panels.append(_Panel(slice(start, stop), *sides, table[:rows, :slots], later))

    def fill(self, schur: Array, metric: Stack) -> None:
        """Set the upper triangle. `metric` is W."""
        images = self._images.under(metric)
        at_rows = images.take(self._rows, axis=1)
        for matrices, left, right, weights, vectors, later in self._panels:
            rows = (at_rows[left, : len(vectors)] * weights).mT @ images.take(right, axis=0)
            schur[matrices, matrices.start :] = _traces(later, vectors, rows).T

    def add_traces(self, out: Array, halves: Array) -> None:
        """Adds their traces with each half + half', from (B, k, k) to (width, B)."""
        first, rows = self._panels[0], halves[:, self._rows] + halves.mT[:, self._rows]
        out[first.matrices.start :] += _traces(first.later, first.vectors, rows)


def rows_cost(order: int, terms: Terms) -> float:
    """Operations for `RowMatrices` of these terms; infinite if it does not take them."""
    if terms.left.max() >= order or np.iscomplexobj(terms.vectors.data):
        return np.inf
    in_rows, in_matrices = np.bincount(terms.left), np.bincount(terms.matrix)
    each = np.count_nonzero(in_rows) * order * (NUMBER_COST / 2 + 4 * in_matrices.max())
    each += np.count_nonzero(in_rows) * order * in_rows.max() + SPARSE_COST * len(terms.left)
    return float((terms.matrix.max() + 1 - terms.matrix.min()) * each)


def _traces(later: Sparse, vectors: Array, rows: Array) -> Array:
    """From some rows (B, rows, k) of symmetric matrices to (matrices, B)."""
    return np.asarray(later @ (vectors @ rows.transpose(1, 2, 0)).reshape(-1, len(rows)))


def _places_among_equals(keys: Indices) -> Indices:
    """How many earlier keys are the same."""
    by_key, places = np.argsort(keys, kind="stable"), np.empty_like(keys)
    places[by_key] = np.arange(len(keys)) - np.searchsorted(keys[by_key], keys[by_key])
    return places
