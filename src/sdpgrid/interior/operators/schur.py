"""One sparse block's tr(Fi W Fj W), by each Fi's own formula (Fujisawa, Kojima and Nakata, 1997).

A light matrix has few terms, and meets the other light ones term by term. With [a b] for a*Wb,
two terms l r* + r l* and p q* + q p* give 2 Re([l p] [q r] + [l q] [p r]). A heavy matrix is
multiplied out, W Fi W, and meets every other on its entries.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.interior.kkt.base import Cliques
from sdpgrid.interior.operators.base import Stack, StackEntries
from sdpgrid.interior.operators.terms import Terms, entry_terms, fewest_terms
from sdpgrid.linalg.arrays import Array, Indices, Mask, Matrix, Sparse

# Temporaries of this many numbers stay in cache. Rows shorter than the second copy slowly.
_CHUNK = 1 << 15
_LEAST_COLUMNS = 32
# Costs in operations of BLAS: a pair of terms, a pass over a number, and a sparse multiply-add.
_PAIR_COST = 160.0
_NUMBER_COST = 40.0
_SPARSE_COST = 16.0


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


class _Batch(NamedTuple):
    """Heavy matrices with up to t terms each. Zero weights pad them."""

    matrices: Indices
    left: Indices
    right: Indices
    weights: Array


class SparseSchur:
    """Planning is cheap; the layout for `assemble` is made on first use."""

    def __init__(self, order: int, entries: StackEntries) -> None:
        entries = entries.take(entries.matrix > 0)
        indices, local = np.unique(entries.matrix, return_inverse=True)
        self._order, self._indices, self._width = order, indices[None], len(indices)
        self._entries = entries._replace(matrix=local)
        self._terms = fewest_terms(order, self._width, self._entries)
        counts = np.bincount(self._terms.matrix, minlength=self._width)
        vectors = self._terms.vectors
        products = min(2.0 * order * vectors.shape[0], _SPARSE_COST * vectors.nnz)
        self._is_heavy, self.cost = split(order, counts, len(local), products / counts.sum())
        """Operations for one Schur complement, if the block is real."""
        # Many matrices on few positions share their terms.
        shared = np.count_nonzero(np.bincount(entries.row * order + entries.column))
        products = min(_SPARSE_COST * len(local), 2.0 * shared * self._width)
        cost = _PAIR_COST * shared**2 + products * (shared + self._width)
        if cost < self.cost:
            self._terms, self.cost = entry_terms(order, self._entries), cost
            self._is_heavy[:] = False
        self._schur: Array | None = None

    def assemble(self, metric: Stack) -> Cliques:
        """`metric` is W, (k, k). The result is overwritten by the next call."""
        if self._schur is None:
            self._schur = np.zeros((self._width,) * 2)
            self._lay_out()
        # Row v is (W v)', for each of the vectors.
        images = np.ascontiguousarray(metric.T)
        if self._vectors.shape[0]:
            images = np.vstack((images, self._vectors @ images))
        for panel in self._panels:
            self._schur[panel.matrices, : panel.matrices.stop] = self._light(panel, images)
        for batch in self._batches:
            products = self._heavy(batch, images)
            self._schur[:, batch.matrices], self._schur[batch.matrices] = products, products.T
        return Cliques(self._indices, self._schur[None])

    def _light(self, panel: _Panel, images: Stack) -> Array:
        count = panel.earlier.shape[1]
        left, right = self._left[:count], self._right[:count]
        inner = np.ascontiguousarray(images[panel.vectors].T)
        if panel.basis.shape[0]:
            inner = np.vstack((inner, panel.basis @ inner))
        first = inner.take(panel.left, axis=1)
        if self._are_squares:
            kernel = first.take(left, axis=0)
            kernel *= kernel.conj()
        else:
            second = inner.take(panel.right, axis=1)
            kernel, other = first.take(left, axis=0), second.take(left, axis=0)
            kernel *= second.conj().take(right, axis=0)
            other *= first.conj().take(right, axis=0)
            kernel += other
        return np.asarray(panel.weights @ (panel.earlier @ kernel.real).T)

    def _heavy(self, batch: _Batch, images: Stack) -> Array:
        left = images[batch.left] * batch.weights[:, :, None]
        halves = (left.mT @ images[batch.right].conj()).reshape(len(left), -1)
        sampled = halves.take(self._upper, axis=1) + halves.take(self._lower, axis=1).conj()
        return np.asarray((self._at_positions @ sampled.T).real)

    def _lay_out(self) -> None:
        terms = self._terms
        by_matrix = np.argsort(terms.matrix, kind="stable")
        is_heavy = self._is_heavy[terms.matrix[by_matrix]]
        light, heavy = (
            terms.take(chosen) for chosen in (by_matrix[~is_heavy], by_matrix[is_heavy])
        )
        self._vectors = _compact(terms.vectors)
        self._panels = self._light_panels(light) if len(light.matrix) else []
        self._batches = self._heavy_batches(heavy) if len(heavy.matrix) else []

    def _light_panels(self, terms: Terms) -> list[_Panel]:
        order, width = self._order, self._width
        # Numbered by first use, so that the matrices up to any one use a leading part.
        keys = terms.left * (order + terms.vectors.shape[0]) + terms.right
        first, term = _by_first_use(keys)
        sides = np.column_stack((terms.left[first], terms.right[first])).ravel()
        own = np.flatnonzero(sides >= order)
        first_own, number = _by_first_use(sides[own])
        basis = _compact(terms.vectors[sides[own[first_own]] - order].conj())
        renumbered = sides.copy()
        renumbered[own] = order + number
        self._left, self._right = renumbered.reshape(-1, 2).T.copy()
        self._are_squares = bool((self._left == self._right).all())
        starts = np.searchsorted(terms.matrix, np.arange(width + 1))
        weight = terms.weight * (2 if self._are_squares else np.sqrt(2))
        weights = _compact(sp.csr_array((weight, term, starts), shape=(width, len(first))))
        columns = max(_LEAST_COLUMNS, _CHUNK // len(first))
        step = width if 4 * len(first) < len(term) else max(1, columns * width // len(first))
        panels = []
        for start in range(0, width, step):
            stop = min(start + step, width)
            span = slice(starts[start], starts[stop])
            if span.start == span.stop:
                continue
            used, local = np.unique(term[span], return_inverse=True)
            vectors, places = np.unique(sides.reshape(-1, 2)[used].ravel(), return_inverse=True)
            pointers = starts[start : stop + 1] - span.start
            part = _compact(
                sp.csr_array((weight[span], local, pointers), (stop - start, len(used)))
            )
            count = int(term[: span.stop].max()) + 1
            known = max(0, int(renumbered[: 2 * count].max()) + 1 - order)
            earlier, rows = _leading(weights, stop, count), _leading(basis, known, order)
            panels.append(
                _Panel(slice(start, stop), vectors, places[::2], places[1::2], part, earlier, rows)
            )
        return panels

    def _heavy_batches(self, terms: Terms) -> list[_Batch]:
        order, (_, matrix, row, column, value) = self._order, self._entries
        self._upper, position = np.unique(row * order + column, return_inverse=True)
        self._lower = self._upper % order * order + self._upper // order
        doubled = value.conj() * np.where(row == column, 1, 2)
        shape = self._width, len(self._upper)
        self._at_positions = _compact(sp.csr_array((doubled, (matrix, position)), shape=shape))
        matrices, starts, counts = np.unique(terms.matrix, return_index=True, return_counts=True)
        by_count = np.argsort(counts, kind="stable")
        step = max(1, min(_LEAST_COLUMNS, 32 * _CHUNK // order**2), _CHUNK // order**2)
        batches = []
        for chosen in np.split(by_count, range(step, len(by_count), step)):
            slots = np.arange(counts[chosen].max())
            is_real = slots < counts[chosen, None]
            term = starts[chosen, None] + slots * is_real
            weights = terms.weight[term] * is_real
            batches.append(_Batch(matrices[chosen], terms.left[term], terms.right[term], weights))
        return batches


def split(order: int, counts: Indices, nonzeros: int, products: float = 0.0) -> tuple[Mask, float]:
    """The heavy matrices that make the Schur complement cheapest, and that cost.

    `counts` has each matrix's terms. `products` is the cost of an average term's own vector.
    """
    by_count = np.argsort(counts, kind="stable")
    sizes = counts[by_count].astype(float)
    each = (2 * sizes + _NUMBER_COST) * order**2 + 2 * _NUMBER_COST * sizes * order
    each += _SPARSE_COST * nonzeros + 3 * _NUMBER_COST * (min(nonzeros, order**2 / 2) + len(sizes))
    costs = (_PAIR_COST / 2 + products) * np.append(0, np.cumsum(sizes)) ** 2
    costs += np.append(np.cumsum(each[::-1])[::-1], 0)
    lights = int(np.argmin(costs))
    is_heavy = np.zeros(len(counts), dtype=bool)
    is_heavy[by_count[lights:]] = True
    return is_heavy, float(costs[lights])


def _by_first_use(keys: Indices) -> tuple[Indices, Indices]:
    """Where each distinct key first stands, ascending, and each key's number in that order."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse]


def _compact(matrix: Sparse) -> Matrix:
    """Dense where that multiplies faster."""
    is_filled = _SPARSE_COST * matrix.nnz > 2 * matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if is_filled else matrix


def _leading(matrix: Matrix, rows: int, columns: int) -> Matrix:
    """A view of the first rows, which have no entry beyond these columns."""
    if isinstance(matrix, np.ndarray):
        return matrix[:rows, :columns]
    end = matrix.indptr[rows]
    parts = matrix.data[:end], matrix.indices[:end], matrix.indptr[: rows + 1]
    return sp.csr_array(parts, shape=(rows, columns))
