"""Each matrix of a block as a short sum of terms  weight (l r* + r l*).

An entry is such a term, with two unit vectors. So is a whole row with its column, and so is an
eigenvector. The work in a Schur complement grows with the number of terms.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sdpgrid.interior.operators.base import Stack, StackEntries
from sdpgrid.linalg.arrays import EPSILON, Array, Indices, Mask, Matrix, Sparse, numbered
from sdpgrid.linalg.compressed import chosen_rows, from_places, no_rows, one_above_another

# Terms with vectors of their own cost more than entries, so they must be this many times fewer.
_SAVING = 2
# Eigenvalues within this many roundings of the largest are the noise of a product v v'.
_ROUNDINGS = 8
# Numbers in one batch of eigenvalue problems.
_CHUNK = 1 << 20


class Terms(NamedTuple):
    """`left` and `right` number the unit vectors first, and then the rows of `vectors`."""

    matrix: Indices
    left: Indices
    right: Indices
    weight: Array
    vectors: Sparse
    """(q, k)."""

    def take(self, which: Indices) -> "Terms":
        matrix, left, right, weight, vectors = self
        return Terms(matrix[which], left[which], right[which], weight[which], vectors)


def padded_terms(terms: Terms, starts: Indices, counts: Indices) -> tuple[Indices, Indices, Array]:
    """Left and right (B, t), and weights (B, t, 1), of B runs of terms. Zero weights pad them."""
    slots = np.arange(counts.max())
    is_real = slots < counts[:, None]
    term = starts[:, None] + slots * is_real
    return terms.left[term], terms.right[term], (terms.weight[term] * is_real)[..., None]


class Images:
    """Row v is (W v)', for the unit vectors and then for some others."""

    def __init__(self, vectors: Matrix) -> None:
        self._vectors = vectors
        self._rows: Stack | None = None

    def under(self, metric: Stack) -> Stack:
        """`metric` is W. The result is overwritten by the next call."""
        (count, order), vectors = self._vectors.shape, self._vectors
        if not count:
            return metric.conj()
        if self._rows is None:
            self._rows = np.empty((order + count, order), metric.dtype)
        self._rows[:order] = metric.conj()
        extend(self._rows, vectors)
        return self._rows


def extend(rows: Stack, vectors: Matrix) -> None:
    """The first rows belong to the unit vectors. The others become those of these vectors."""
    order = vectors.shape[1]
    if isinstance(vectors, np.ndarray):
        np.matmul(vectors, rows[:order], out=rows[order:])
    elif vectors.shape[0]:
        rows[order:] = vectors @ rows[:order]


def entry_terms(order: int, entries: StackEntries) -> Terms:
    """A term for each real entry, and for each imaginary one with i times a unit vector."""
    _, matrix, row, column, value = entries
    value = np.where(row == column, value / 2, value)
    if not np.iscomplexobj(value):
        return Terms(matrix, row, column, value, no_rows(order))
    weight = np.append(value.real, value.imag)
    parts = np.tile(matrix, 2), np.append(row, order + row), np.tile(column, 2), weight
    matrix, left, right, weight = (part[weight != 0] for part in parts)
    return Terms(matrix, left, right, weight, 1j * sp.eye_array(order, format="csr"))


def fewest_terms(order: int, width: int, entries: StackEntries) -> Terms:
    """For each of the matrices 0 to `width` - 1, its entries, its rows or its eigenvectors."""
    counts = np.bincount(entries.matrix, minlength=width)
    is_open = counts > _SAVING
    if not is_open.any():
        return entry_terms(order, entries)
    support = _Support(order, width, entries.take(is_open[entries.matrix]))
    rows = support.row_terms()
    row_counts = np.bincount(rows.matrix, minlength=width)
    # A decomposition costs about what the terms that it may save do in one solve.
    is_cheap = support.sizes**3.0 < 2.0 * row_counts * order**2
    is_wanted = is_cheap & (row_counts > 2) | is_open & (support.sizes <= 4)
    eigen = support.eigen_terms(
        np.where(is_wanted, np.minimum(row_counts, (counts - 1) // _SAVING), 0)
    )
    ranks = np.bincount(eigen.matrix, minlength=width)
    options = [counts, *(np.where(n > 0, _SAVING * n, np.inf) for n in (ranks, row_counts))]
    choice = np.argmin(options, axis=0)
    plain = entry_terms(order, entries.take(choice[entries.matrix] == 0))
    return _joined(order, plain, *(_only(t, choice == k) for k, t in ((1, eigen), (2, rows))))


def square_terms(order: int, width: int, entries: StackEntries, largest: int) -> Terms | None:
    """Eigenvectors only, unless a matrix touches more than `largest` rows."""
    if np.bincount(entries.matrix).max() > largest * (largest + 1) // 2:
        return None
    support = _Support(order, width, entries)
    return support.eigen_terms(support.sizes) if support.sizes.max() <= largest else None


class _Support:
    """The rows that each matrix touches. Its terms have one vector each, in the same order."""

    def __init__(self, order: int, width: int, entries: StackEntries) -> None:
        self._order, self._entries = order, entries
        ends = np.tile(entries.matrix, 2) * order + np.append(entries.row, entries.column)
        keys, places = numbered(ends, width * order)
        self._places, self._degrees = places.reshape(2, -1), np.bincount(places)
        self._owner, self._rows = np.divmod(keys, order)
        self.sizes = np.bincount(self._owner, minlength=width)

    def row_terms(self) -> Terms:
        """Each entry goes to whichever of its two ends has more, which keeps the rows few."""
        _, _, row, column, value = self._entries
        first, second = self._places
        swap = self._degrees[second] > self._degrees[first]
        value = np.where(swap, value, value.conj()) / np.where(row == column, 2, 1)
        used, term = numbered(np.where(swap, second, first), len(self._rows))
        shape = len(used), self._order
        vectors = from_places(value, term, np.where(swap, row, column), shape)
        own = self._order + np.arange(len(used))
        return Terms(self._owner[used], self._rows[used], own, np.ones(len(used)), vectors)

    def eigen_terms(self, most: Indices) -> Terms:
        """Of each matrix whose rank is at most this, in padded batches of like size."""
        empty, is_wanted = np.zeros(0, dtype=int), most > 0
        found = [Terms(empty, empty, empty, np.zeros(0), no_rows(self._order))]
        classes = np.where(is_wanted, np.ceil(2 * np.log2(self.sizes.clip(2))), 0)
        for label in np.unique(classes[is_wanted]):
            members = np.flatnonzero(classes == label)
            step = max(1, _CHUNK // int(self.sizes[members].max()) ** 2)
            for start in range(0, len(members), step):
                found.append(self._decomposed(members[start : start + step], most))
        return _joined(self._order, *found)

    def _decomposed(self, members: Indices, most: Indices) -> Terms:
        matrix, value = self._entries.matrix, self._entries.value
        size, starts = self.sizes[members].max(), np.cumsum(self.sizes) - self.sizes
        slots = np.full(len(self.sizes), -1)
        slots[members] = np.arange(len(members))
        chosen = np.flatnonzero(slots[matrix] >= 0)
        row, column = self._places[:, chosen] - starts[matrix[chosen]]
        stack = np.zeros((len(members), size, size), dtype=value.dtype)
        stack[slots[matrix[chosen]], row, column] = value[chosen]
        values, axes = np.linalg.eigh(stack, "U")
        noise = _ROUNDINGS * EPSILON * np.sqrt(size) * np.abs(values).max(axis=1, keepdims=True)
        is_real = np.abs(values) > noise
        slot, which = np.nonzero(is_real & (is_real.sum(axis=1) <= most[members])[:, None])
        owner, own = members[slot], self._order + np.arange(len(slot))
        term, place = np.nonzero(np.arange(size) < self.sizes[owner, None])
        data: NDArray[Any] = axes[slot[term], place, which[term]]
        places = term, self._rows[starts[owner[term]] + place]
        vectors = from_places(data, *places, (len(slot), self._order))
        return Terms(owner, own, own, values[slot, which] / 2, vectors)


def _only(terms: Terms, is_kept: Mask) -> Terms:
    """For terms that have one vector each."""
    kept, order = np.flatnonzero(is_kept[terms.matrix]), terms.vectors.shape[1]
    own = order + np.arange(len(kept))
    left = np.where(terms.left[kept] < order, terms.left[kept], own)
    return Terms(
        terms.matrix[kept], left, own, terms.weight[kept], chosen_rows(terms.vectors, kept)
    )


def _joined(order: int, *groups: Terms) -> Terms:
    parts, shift = [], 0
    for matrix, left, right, weight, vectors in groups:
        left, right = (side + shift * (side >= order) for side in (left, right))
        parts.append((matrix, left, right, weight))
        shift += vectors.shape[0]
    matrix, left, right, weight = map(np.concatenate, zip(*parts, strict=True))
    return Terms(matrix, left, right, weight, one_above_another([g.vectors for g in groups]))
