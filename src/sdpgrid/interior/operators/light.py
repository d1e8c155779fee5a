"""Matrices of few terms, which meet each other term by term.

With [a b] for a*Wb, two terms l r* + r l* and p q* + q p* give 2 Re([l p] [q r] + [l q] [p r]).
"""

from typing import NamedTuple

import numpy as np

from sdpgrid.interior.operators.base import Stack, compact
from sdpgrid.interior.operators.terms import Terms
from sdpgrid.linalg.arrays import Array, Indices, Matrix
from sdpgrid.linalg.compressed import chosen_rows, compressed, from_counts

# Temporaries of this many numbers stay in cache. Rows shorter than the second copy slowly.
_CHUNK = 1 << 15
_LEAST_COLUMNS = 32


class _Panel(NamedTuple):
    """Some light matrices, with what they need to meet themselves and those before them."""

    matrices: slice
    vectors: Indices
    """Those that their terms use. `left` and `right` point into these."""
    left: Indices
    right: Indices
    weights: Matrix
    """(these matrices, their terms)."""
    earlier: Matrix
    """(all matrices up to these, their terms)."""
    basis: Matrix
    """The conjugates of those terms' vectors other than unit ones."""


class LightMatrices:
    def __init__(self, order: int, width: int, terms: Terms) -> None:
        """The terms are sorted by matrix, of which there are `width`."""
        # Numbered by first use, so that the matrices up to any one use a leading part.
        keys = terms.left * (order + terms.vectors.shape[0]) + terms.right
        first, term = _by_first_use(keys)
        sides = np.column_stack((terms.left[first], terms.right[first])).ravel()
        own = np.flatnonzero(sides >= order)
        first_own, number = _by_first_use(sides[own])
        basis = compact(chosen_rows(terms.vectors, sides[own[first_own]] - order).conj(copy=False))
        renumbered = sides.copy()
        renumbered[own] = order + number
        self._left, self._right = renumbered.reshape(-1, 2).T.copy()
        self._are_squares = bool((self._left == self._right).all())
        self._are_own_squares = self._are_squares and len(first_own) == len(first)
        starts = np.searchsorted(terms.matrix, np.arange(width + 1))
        in_rows = starts[1:] - starts[:-1]
        weight = terms.weight * (2 if self._are_squares else np.sqrt(2))
        weights = compact(from_counts(weight, term, in_rows, len(first)))
        columns = max(_LEAST_COLUMNS, _CHUNK // len(first))
        step = width if 4 * len(first) < len(term) else max(1, columns * width // len(first))
        self._panels = []
        for start in range(0, width, step):
            stop = min(start + step, width)
            span = slice(starts[start], starts[stop])
            if span.start == span.stop:
                continue
            used, local = np.unique(term[span], return_inverse=True)
            vectors, places = np.unique(sides.reshape(-1, 2)[used].ravel(), return_inverse=True)
            if self._are_own_squares:
                vectors = sides[2 * used]
            part = compact(from_counts(weight[span], local, in_rows[start:stop], len(used)))
            count = int(term[: span.stop].max()) + 1
            known = max(0, int(renumbered[: 2 * count].max()) + 1 - order)
            earlier, rows = _leading(weights, stop, count), _leading(basis, known, order)
            self._panels.append(
                _Panel(slice(start, stop), vectors, places[::2], places[1::2], part, earlier, rows)
            )

    def fill(self, schur: Array, images: Stack) -> None:
        """Set the lower triangle. Row v of `images` is (W v)', for each vector v."""
        for panel in self._panels:
            products = panel.earlier @ self._kernel(panel, images).real
            schur[panel.matrices, : panel.matrices.stop] = panel.weights @ products.T

    def _kernel(self, panel: _Panel, images: Stack) -> Stack:
        """(the terms up to the panel's, its own terms), but for a constant factor."""
        inner = np.ascontiguousarray(images[panel.vectors].T)
        if self._are_own_squares:
            squares: Stack = panel.basis @ inner
            squares *= squares.conj()
            return squares
        count = panel.earlier.shape[1]
        left, right = self._left[:count], self._right[:count]
        if panel.basis.shape[0]:
            inner = np.vstack((inner, panel.basis @ inner))
        first = inner.take(panel.left, axis=1)
        if self._are_squares:
            kernel: Stack = first.take(left, axis=0)
            kernel *= kernel.conj()
        else:
            second = inner.take(panel.right, axis=1)
            kernel, other = first.take(left, axis=0), second.take(left, axis=0)
            kernel *= second.conj().take(right, axis=0)
            other *= first.conj().take(right, axis=0)
            kernel += other
        return kernel


def _by_first_use(keys: Indices) -> tuple[Indices, Indices]:
    """Where each distinct key first stands, ascending, and each key's number in that order."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse]


def _leading(matrix: Matrix, rows: int, columns: int) -> Matrix:
    """A view of the first rows, which have no entry beyond these columns."""
    if isinstance(matrix, np.ndarray):
        return matrix[:rows, :columns]
    end = matrix.indptr[rows]
    parts = matrix.data[:end], matrix.indices[:end], matrix.indptr[: rows + 1]
    return compressed(*parts, (rows, columns))
