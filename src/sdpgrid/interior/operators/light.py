"""Matrices of few terms, which meet each other term by term.

With [a b] for a*Wb, two terms l r* + r l* and p q* + q p* give 2 Re([l p] [q r] + [l q] [p r]).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdpgrid.interior.operators.base import Stack, compact
from sdpgrid.interior.operators.terms import Images, Terms, extend
from sdpgrid.linalg.arrays import Array, Indices, Matrix
from sdpgrid.linalg.compressed import chosen_rows, from_counts, row_range

# Temporaries of this many numbers stay in cache. Rows shorter than the second copy slowly.
_CHUNK = 1 << 15
_LEAST_COLUMNS = 32
# Up to this many terms in a panel, BLAS sums them faster than a sparse product and its transposes.
_DENSE_SUM = 96


class _Panel(NamedTuple):
    """Some light matrices, with what they need to meet themselves and those after them."""

    matrices: slice
    left: Indices
    right: Indices
    """The vectors of their terms."""
    weights: Matrix
    """(these matrices, their terms), or the diagonal of that if each has one term."""
    later: Matrix
    """(all matrices from these on, their terms)."""
    basis: Matrix
    """The conjugates of those terms' vectors other than unit ones."""


class LightMatrices:
    def __init__(self, order: int, width: int, terms: Terms) -> None:
        """The terms are sorted by matrix, of which there are `width`."""
        # Numbered by last use, so that the matrices from any one on use a leading part.
        keys = terms.left * (order + terms.vectors.shape[0]) + terms.right
        last, term = _by_first_use(keys[::-1])
        last, term = len(keys) - 1 - last, term[::-1]
        sides = np.column_stack((terms.left[last], terms.right[last])).ravel()
        own = np.flatnonzero(sides >= order)
        first_own, number = _by_first_use(sides[own])
        vectors = compact(chosen_rows(terms.vectors, sides[own[first_own]] - order))
        self._images, basis = Images(vectors), vectors.conj()
        sides[own] = order + number
        self._left, self._right = sides.reshape(-1, 2).T.copy()
        self._are_squares = bool((self._left == self._right).all())
        self._are_own_squares = self._are_squares and len(first_own) == len(last)
        starts = np.searchsorted(terms.matrix, np.arange(width + 1))
        in_rows = starts[1:] - starts[:-1]
        weight = terms.weight * (2 if self._are_squares else np.sqrt(2))
        weights = compact(from_counts(weight, term, in_rows, len(last)))
        counts = np.maximum.accumulate(term[::-1])[::-1] + 1
        known = np.maximum.accumulate(np.maximum(self._left, self._right)) + 1 - order
        is_shared = 4 * len(last) < len(term)
        self._panels = []
        for start, stop in [(0, width)] if is_shared else _spans(starts, counts):
            span, sizes = slice(starts[start], starts[stop]), in_rows[start:stop]
            used, part = term[span], weight[span]
            if is_shared or (sizes != 1).any():
                used, local = np.unique(used, return_inverse=True)
                part = from_counts(part, local, sizes, len(used))
                part = part.toarray() if len(used) <= _DENSE_SUM else compact(part)
            count = int(counts[span.start])
            later = _corner(weights, slice(start, width), count)
            rows = _corner(basis, slice(0, max(0, int(known[count - 1]))), order)
            left, right = self._left[used], self._right[used]
            self._panels.append(_Panel(slice(start, stop), left, right, part, later, rows))

    def fill(self, schur: Array, metric: Stack) -> None:
        """Set the upper triangle. `metric` is W."""
        images = self._images.under(metric)
        for panel in self._panels:
            products = panel.later @ self._kernel(panel, images).real
            target = schur[panel.matrices, panel.matrices.start :]
            # A plain copy transposes in a third of the time that arithmetic on a transpose takes.
            if panel.weights.ndim == 1:
                products *= panel.weights
                target[:] = products.T
            elif isinstance(panel.weights, np.ndarray):
                target[:] = (products @ panel.weights.T).T
            else:
                target[:] = panel.weights @ products.T

    def _kernel(self, panel: _Panel, images: Stack) -> Stack:
        """(the terms from the panel's on, its own terms), but for a constant factor."""
        if self._are_own_squares:
            squares: Stack = panel.basis @ np.ascontiguousarray(images[panel.left].T)
            squares *= squares.conj()
            return squares
        count = panel.later.shape[1]
        left, right = self._left[:count], self._right[:count]
        first = _inner(panel.basis, images, panel.left)
        kernel: Stack = first.take(left, axis=0)
        if self._are_squares:
            kernel *= kernel.conj()
        else:
            second = _inner(panel.basis, images, panel.right)
            other = second.take(left, axis=0)
            kernel *= second.conj().take(right, axis=0)
            other *= first.conj().take(right, axis=0)
            kernel += other
        return kernel


def _inner(basis: Matrix, images: Stack, vectors: Indices) -> Stack:
    """[a b], for the unit vectors and those of a panel's basis as a, and these vectors as b."""
    count, order = basis.shape
    if not count or vectors.max() < order:
        return images[: order + count].take(vectors, axis=1).conj()
    inner = np.empty((order + count, len(vectors)), images.dtype)
    inner[:order] = images[vectors].T
    extend(inner, basis)
    return inner


def _spans(starts: Indices, counts: Indices) -> Iterator[tuple[int, int]]:
    """Matrices whose terms, from `starts` on, meet `counts` others in a kernel of like size."""
    stop = 0
    while (first := starts[stop]) < starts[-1]:
        start = int(starts.searchsorted(first, "right")) - 1
        columns = max(_LEAST_COLUMNS, _CHUNK // counts[first])
        stop = int(starts.searchsorted(min(first + columns, starts[-1])))
        yield start, stop


def _by_first_use(keys: Indices) -> tuple[Indices, Indices]:
    """Where each distinct key first stands, ascending, and each key's number in that order."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse]


def _corner(matrix: Matrix, rows: slice, columns: int) -> Matrix:
    """A view of these rows, which have no entry beyond so many columns."""
    if isinstance(matrix, np.ndarray):
        return matrix[rows, :columns]
    return row_range(matrix, rows, columns)
