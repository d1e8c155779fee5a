"""One diagonal block of F0, ..., Fm, stored dense or sparse behind one interface.

Shapes: n is the block's order, m the number of variables, k a number of vectors. Whatever is
indexed by matrix has m + 1 items, with F0 first.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg import thin
from sdpgrid.linalg.analyses import KEPT_ENTRIES, Analyses
from sdpgrid.linalg.arrays import Array, Indices, Mask, Matrix, Sparse, raise_at
from sdpgrid.linalg.compressed import (
    chosen_columns,
    compressed,
    counts,
    from_counts,
    in_given_order,
    lines,
    symmetric_layout,
    transposed_times,
    with_data,
)

# Temporaries of this many numbers stay in cache and keep memory independent of the pattern.
_CHUNK = 1 << 17
# Above this order the verifier needs the kernels anyway, so a smaller block does not load them.
_COMPILED_ORDER = 1000


class Entries(NamedTuple):
    """Nonzeros of the upper triangles, indexed from 0. Matrix 0 is F0."""

    matrix: Indices
    row: Indices
    column: Indices
    value: Array

    def take(self, which: Mask) -> "Entries":
        return Entries._make(part[which] for part in self)


class Outline(NamedTuple):
    """Positions of an upper triangle, each with |F0| and the largest weighted |Fi| there."""

    row: Indices
    column: Indices
    constant: Array
    variables: Array

    def by_row(self, sizes: Array, order: int) -> Array:
        """The largest of these sizes, one a position, in each row of the symmetric matrix."""
        largest = np.zeros(order)
        raise_at(largest, self.row, sizes)
        raise_at(largest, self.column, sizes)
        return largest


class Block(ABC):
    """The symmetric matrices F0, ..., Fm of one block."""

    order: int
    m: int
    is_hermitian = False
    """The matrices are the real forms of Hermitian ones, of half the order."""

    @property
    @abstractmethod
    def nonzeros(self) -> int:
        """The number of nonzeros in all the upper triangles."""

    @abstractmethod
    def entries(self) -> Entries:
        """The upper triangles' nonzeros, sorted by row, then column, then matrix."""

    @abstractmethod
    def combine(self, weights: Array) -> Matrix:
        """sum_i weights[i] Fi as an (n, n) matrix, sparse if the block is."""

    @abstractmethod
    def traces(self, left: Array, right: Array, *, is_symmetric: bool = False) -> Array:
        """tr(Fi left right') for each i, from two (n, k) arrays.

        If left right' `is_symmetric`, one triangle of it is enough.
        """

    @abstractmethod
    def diagonal_sums(self) -> Array:
        """tr Fi for each i."""

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """Fi vectors for each i: (n, k) to (m + 1, n, k)."""

    @abstractmethod
    def quadratic_forms(self, points: Array) -> Array:
        """y'Fi y for each row y of `points`: (k, n) to (k, m + 1)."""

    @abstractmethod
    def largest_entries(self, row_scale: Array | None = None) -> Array:
        """max |D Fi D| for each i, where D = diag(row_scale)."""

    @abstractmethod
    def has_variables(self) -> Mask:
        """For each row, whether one of F1 to Fm has an entry in it."""

    @abstractmethod
    def outline(self, weights: Array) -> Outline:
        """Where the block has entries, and their sizes with F1 to Fm times these m weights."""

    @abstractmethod
    def transformed(self, row_scale: Array, kept: Indices, weights: Array) -> "Block":
        """The block of the matrices weights[j] D F(kept[j]) D, where D = diag(row_scale)."""

    @abstractmethod
    def magnitudes(self) -> "Block":
        """The block of the matrices |Fi|, entry by entry."""

    def at(self, x: Array) -> Matrix:
        """F(x)."""
        return self.combine(np.concatenate(([1.0], x)))

    def matrix(self, index: int) -> Matrix:
        """F(index) alone."""
        return self.combine(np.eye(1, self.m + 1, index)[0])


class DenseBlock(Block):
    """All m + 1 matrices in one array."""

    def __init__(self, matrices: Array) -> None:
        """`matrices` is (m + 1, n, n), each symmetric."""
        self.matrices = np.ascontiguousarray(matrices)
        self.order = matrices.shape[1]
        self.m = matrices.shape[0] - 1

    @cached_property
    def nonzeros(self) -> int:
        diagonal = np.count_nonzero(self.matrices.diagonal(axis1=1, axis2=2))
        return int(np.count_nonzero(self.matrices) + diagonal) // 2

    def entries(self) -> Entries:
        rows, columns = np.triu_indices(self.order)
        values = self.matrices[:, rows, columns].T
        position, matrix = np.nonzero(values)
        return Entries(matrix, rows[position], columns[position], values[position, matrix])

    def combine(self, weights: Array) -> Array:
        return (weights @ self.matrices.reshape(self.m + 1, -1)).reshape(self.order, self.order)

    def traces(self, left: Array, right: Array, *, is_symmetric: bool = False) -> Array:
        return self.matrices.reshape(self.m + 1, -1) @ (left @ right.T).ravel()

    def diagonal_sums(self) -> Array:
        return np.asarray(self.matrices.trace(axis1=1, axis2=2))

    def apply(self, vectors: Array) -> Array:
        products = self.matrices.reshape(-1, self.order) @ vectors
        return products.reshape(self.m + 1, *vectors.shape)

    def quadratic_forms(self, points: Array) -> Array:
        forms = np.empty((len(points), self.m + 1))
        step = max(64, _CHUNK // ((self.m + 1) * self.order))
        for start in range(0, len(points), step):
            vectors = points[start : start + step].T
            forms[start : start + step] = np.einsum("ink,nk->ki", self.apply(vectors), vectors)
        return forms

    def largest_entries(self, row_scale: Array | None = None) -> Array:
        if row_scale is None:
            flat = self.matrices.reshape(self.m + 1, -1)
            return np.asarray(np.maximum(flat.max(axis=1), -flat.min(axis=1)))
        scale = np.broadcast_to(np.outer(row_scale, row_scale), self.matrices.shape)
        return np.concatenate([sizes.max(axis=(1, 2)) for sizes in self._magnitudes(scale)])

    def _magnitudes(self, scale: Array) -> Iterator[Array]:
        """|Fi scale[i]| for a few matrices at a time, in one array that stays in cache."""
        step = min(self.m + 1, max(1, _CHUNK // 4 // self.order**2))
        space = np.empty((step, self.order, self.order))
        for start in range(0, self.m + 1, step):
            part = self.matrices[start : start + step]
            work = np.multiply(part, scale[start : start + step], out=space[: len(part)])
            yield np.abs(work, out=work)

    def has_variables(self) -> Mask:
        # The diagonal settles nearly every row without a pass over the data.
        is_met: Mask = np.asarray(self.matrices[1:].diagonal(axis1=1, axis2=2).any(axis=0))
        is_met[~is_met] = self.matrices[1:, ~is_met].any(axis=(0, 2))
        return is_met

    def outline(self, weights: Array) -> Outline:
        largest = np.zeros((self.order, self.order))
        for sizes in self._magnitudes(np.append(0.0, weights)[:, None, None]):
            np.maximum(largest, sizes[0] if len(sizes) == 1 else sizes.max(axis=0), out=largest)
        rows, columns = np.nonzero(np.triu((largest != 0) | (self.matrices[0] != 0)))
        return Outline(
            rows, columns, np.abs(self.matrices[0, rows, columns]), largest[rows, columns]
        )

    def transformed(self, row_scale: Array, kept: Indices, weights: Array) -> "DenseBlock":
        scale = np.outer(row_scale, row_scale)
        matrices = np.empty((len(kept), self.order, self.order))
        for target, index, weight in zip(matrices, kept, weights, strict=True):
            np.multiply(self.matrices[index], scale, out=target)
            target *= weight
        return DenseBlock(matrices)

    def magnitudes(self) -> "DenseBlock":
        return DenseBlock(np.abs(self.matrices))


class SparseBlock(Block):
    """The matrices on the union of their patterns."""

    _memory: tuple[Analyses, int] | None = None

    def __init__(self, order: int, rows: Indices, columns: Indices, values: Sparse) -> None:
        """Position p is (rows[p], columns[p]), in the upper triangle and sorted by row, then
        column. `values` is a CSR array (positions, m + 1), so its size does not grow with m.
        """
        self.order = order
        self.m = values.shape[1] - 1
        self.rows = rows
        self.columns = columns
        self.values = values

    @classmethod
    def from_entries(cls, order: int, m: int, entries: Entries) -> "SparseBlock":
        """An entry may lie in either triangle and sets both. Repeated entries add up."""
        low = np.minimum(entries.row, entries.column).astype(np.int64)
        keys = low * order + np.maximum(entries.row, entries.column)
        keys, position = np.unique(keys, return_inverse=True)
        values = sp.csr_array(
            (entries.value, (position, entries.matrix)), shape=(len(keys), m + 1), dtype=float
        )
        return cls._without_zeros(order, keys // order, keys % order, values)

    @classmethod
    def _without_zeros(
        cls, order: int, rows: Indices, columns: Indices, values: Sparse
    ) -> "SparseBlock":
        if np.count_nonzero(values.data) < len(values.data):
            values.eliminate_zeros()
        values.sort_indices()
        if np.count_nonzero(in_rows := counts(values)) < len(rows):
            used = in_rows > 0
            rows, columns, values = rows[used], columns[used], values[used]
        return cls(order, rows, columns, values)

    def with_values(self, values: Sparse) -> "SparseBlock":
        """Other matrices on the same positions. Takes `values` over."""
        return self._without_zeros(self.order, self.rows, self.columns, values)

    @property
    def nonzeros(self) -> int:
        return int(self.values.nnz)

    def entries(self) -> Entries:
        repeats = counts(self.values)
        rows, columns = self.rows.repeat(repeats), self.columns.repeat(repeats)
        return Entries(self.values.indices, rows, columns, self.values.data)

    @cached_property
    def multiplicity(self) -> Array:
        """How often each position stands in the whole matrix: 1 on the diagonal, else 2."""
        return np.where(self.rows == self.columns, 1.0, 2.0)

    def keep_layouts_in(self, analyses: Analyses, number: int) -> None:
        """So that they serve every block of this number that has the same pattern."""
        self._memory = analyses, number

    def _laid_out(self, name: str, lay_out: Callable[[], Sparse], *pattern: Indices) -> Sparse:
        if self._memory is None or self.nonzeros > KEPT_ENTRIES:
            return lay_out()
        (analyses, number), pattern = self._memory, (self.rows, self.columns, *pattern)
        return analyses.of_pattern((name, number, self.order, self.m), pattern, lay_out)

    @cached_property
    def _layout(self) -> Sparse:
        lay_out = partial(symmetric_layout, self.order, self.rows, self.columns)
        return self._laid_out("symmetric", lay_out)

    def assemble(self, at_positions: Array) -> Sparse:
        """The symmetric CSR array with these values at the block's positions."""
        return with_data(self._layout, at_positions[self._layout.data])

    def combine(self, weights: Array) -> Sparse:
        return self.assemble(self.values @ weights)

    def traces(self, left: Array, right: Array, *, is_symmetric: bool = False) -> Array:
        if self.order > _COMPILED_ORDER and not self._is_nearly_full:
            entries = thin.sample(self.rows, self.columns, left, right) / 2
        elif is_symmetric:
            entries = self._sampled(left, right)
        else:
            entries = (self._sampled(left, right) + self._sampled(right, left)) / 2
        return transposed_times(self.values, self.multiplicity * entries)

    @property
    def _is_nearly_full(self) -> bool:
        """Then one matrix product is faster than sampling, and no larger than the data."""
        return self.order**2 <= 16 * len(self.rows)

    def _sampled(self, left: Array, right: Array) -> Array:
        """left right' at the block's positions."""
        if self._is_nearly_full:
            places = np.int64(self.order) * self.rows + self.columns
            return np.asarray((left @ right.T).take(places))
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
        entries, step = np.empty(len(self.rows)), max(1, _CHUNK // 8 // max(1, left.shape[1]))
        for start in range(0, len(entries), step):
            rows, columns = self.rows[start : start + step], self.columns[start : start + step]
            ends = left.take(rows, axis=0), right.take(columns, axis=0)
            np.einsum("pk,pk->p", *ends, out=entries[start : start + step])
        return entries

    def diagonal_sums(self) -> Array:
        return np.asarray((2 - self.multiplicity) @ self.values)

    @cached_property
    def _stacked(self) -> Sparse:
        """F0 to Fm above each other: ((m + 1) n, n)."""
        values = self.values
        layout = self._laid_out("stacked", self._stacked_layout, values.indptr, values.indices)
        return compressed(values.data[layout.data], layout.indices, layout.indptr, layout.shape)

    def _stacked_layout(self) -> Sparse:
        """The same with the number of each entry."""
        matrix, row, column, _ = self.entries()
        mirrored, numbers = row != column, np.arange(len(row), dtype=matrix.dtype)
        offset = matrix.astype(np.int64) * self.order
        # With the lower triangle first, each row comes out sorted.
        rows = np.concatenate(((offset + column)[mirrored], offset + row))
        columns = np.concatenate((row[mirrored], column))
        shape = ((self.m + 1) * self.order, self.order)
        return in_given_order(np.concatenate((numbers[mirrored], numbers)), rows, columns, shape)

    def apply(self, vectors: Array) -> Array:
        return np.asarray(self._stacked @ vectors).reshape(self.m + 1, *vectors.shape)

    def quadratic_forms(self, points: Array) -> Array:
        forms = np.empty((len(points), self.m + 1))
        step = max(1, _CHUNK // max(1, len(self.rows)))
        for start in range(0, len(points), step):
            vectors = np.ascontiguousarray(points[start : start + step].T)
            products = vectors[self.rows] * vectors[self.columns] * self.multiplicity[:, None]
            forms[start : start + step] = transposed_times(self.values, products).T
        return forms

    def _entry_scale(self, row_scale: Array) -> Array:
        scale = row_scale.take(self.rows) * row_scale.take(self.columns)
        return scale.repeat(counts(self.values))

    def largest_entries(self, row_scale: Array | None = None) -> Array:
        if row_scale is None:
            return self._largest_unscaled.copy()
        return self._largest_of(np.abs(self.values.data) * self._entry_scale(row_scale))

    @cached_property
    def _largest_unscaled(self) -> Array:
        return self._largest_of(np.abs(self.values.data))

    def _largest_of(self, sizes: Array) -> Array:
        largest = np.zeros(self.m + 1)
        raise_at(largest, self.values.indices, sizes)
        return largest

    def has_variables(self) -> Mask:
        # A position's matrices are in ascending order, so its last shows a variable.
        used = self.values.indices.take(self.values.indptr[1:] - 1).nonzero()[0]
        is_met = np.zeros(self.order, dtype=bool)
        is_met[self.rows[used]] = is_met[self.columns[used]] = True
        return is_met

    def outline(self, weights: Array) -> Outline:
        sizes, matrices = np.abs(self.values.data), self.values.indices
        # A position's matrices are in ascending order, so F0 is its first if it is there.
        starts = self.values.indptr[:-1].astype(np.intp)
        constant = sizes[starts] * (matrices[starts] == 0)
        sizes *= np.concatenate(((0.0,), weights)).take(matrices)
        variables = np.zeros(len(starts))
        raise_at(variables, lines(self.values), sizes)
        return Outline(self.rows, self.columns, constant, variables)

    def transformed(self, row_scale: Array, kept: Indices, weights: Array) -> "SparseBlock":
        values = with_data(self.values, self.values.data * self._entry_scale(row_scale))
        if len(kept) != self.m + 1 or np.count_nonzero(kept != np.arange(self.m + 1)):
            values = chosen_columns(values, kept)
        values.data *= weights.take(values.indices)
        return self.with_values(values)

    def magnitudes(self) -> "SparseBlock":
        values = with_data(self.values, np.abs(self.values.data))
        return SparseBlock(self.order, self.rows, self.columns, values)


def shifted_constant(block: Block, diagonal: Array) -> Block:
    """The block with this added to the diagonal of F0."""
    if isinstance(block, DenseBlock):
        matrices = block.matrices.copy()
        matrices[0] += np.diag(diagonal)
        return DenseBlock(matrices)
    rows = np.arange(block.order)
    entries = Entries._make(map(np.append, block.entries(), (0 * rows, rows, rows, diagonal)))
    return SparseBlock.from_entries(block.order, block.m, entries)


def as_dense(block: Block) -> DenseBlock:
    if isinstance(block, DenseBlock):
        return block
    matrix, row, column, value = block.entries()
    matrices = np.zeros((block.m + 1, block.order, block.order))
    matrices[matrix, row, column] = matrices[matrix, column, row] = value
    other = DenseBlock(matrices)
    other.is_hermitian = block.is_hermitian
    return other


def as_sparse(block: Block) -> SparseBlock:
    if isinstance(block, SparseBlock):
        return block
    matrix, row, column, value = block.entries()
    first = np.flatnonzero(np.diff(row * block.order + column, prepend=-1))
    values = from_counts(value, matrix, np.diff(first, append=len(value)), block.m + 1)
    other = SparseBlock(block.order, row[first], column[first], values)
    other.is_hermitian = block.is_hermitian
    return other
