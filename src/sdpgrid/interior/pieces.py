"""PSD blocks split into their connected parts, all blocks at once."""

from collections.abc import Sequence

import numpy as np

from sdpgrid.interior.operators.base import StackEntries
from sdpgrid.linalg.arrays import Indices
from sdpgrid.model.blocks import Block, Entries
from sdpgrid.model.embeddings import hermitian_parts


class Pieces:
    """A piece is the rows of a block that no entry joins to its other rows.

    A Hermitian block counts at its complex order. The arrays have an item for each piece. A row
    without entries is a piece of width 0, which binds nothing.
    """

    def __init__(self, blocks: Sequence[Block], m: int) -> None:
        self.block_orders = np.array([b.order >> b.is_hermitian for b in blocks], dtype=int)
        parts = [_own_entries(block) for block in blocks] or [Entries(*np.zeros((4, 0), dtype=int))]
        matrix, row, column, value = map(np.concatenate, zip(*parts, strict=True))
        starts, size = np.cumsum(self.block_orders) - self.block_orders, self.block_orders.sum()
        shift = np.repeat(starts, [len(part.row) for part in parts[: len(blocks)]])
        row, column = row + shift, column + shift
        labels = components(size, row, column)
        self.orders = np.bincount(labels)
        count = len(self.orders)
        self._members = np.argsort(labels, kind="stable")
        self._starts = np.cumsum(self.orders) - self.orders
        self.block = np.searchsorted(starts, self._members[self._starts], side="right") - 1
        self._offsets = starts[self.block]
        local = np.empty(size, dtype=int)
        local[self._members] = np.arange(size) - np.repeat(self._starts, self.orders)
        piece = labels[row]
        entries = StackEntries(piece, matrix.astype(int), local[row], local[column], value)
        self._entries = entries.take(np.argsort(piece, kind="stable"))
        self.nonzeros = np.bincount(piece, minlength=count)
        self._first_entries = np.cumsum(self.nonzeros) - self.nonzeros
        pairs = np.sort(piece * (m + 1) + matrix)
        self.widths = np.bincount(pairs[np.diff(pairs, prepend=-1) > 0] // (m + 1), minlength=count)
        """How many of F0, ..., Fm it has entries of."""
        self.is_complex = np.bincount(piece[value.imag != 0], minlength=count) > 0

    def rows(self, piece: int) -> Indices:
        """Within its block."""
        start = self._starts[piece]
        return np.asarray(self._members[start : start + self.orders[piece]] - self._offsets[piece])

    def entries(self, pieces: Indices) -> StackEntries:
        """Of these pieces as a stack, which is real unless one of them is not."""
        counts = self.nonzeros[pieces]
        block = np.repeat(np.arange(len(pieces)), counts)
        shifts = self._first_entries[pieces] - (np.cumsum(counts) - counts)
        _, matrix, row, column, value = self._entries.take(np.arange(len(block)) + shifts[block])
        value = value if self.is_complex[pieces].any() else value.real.astype(float)
        return StackEntries(block, matrix, row, column, value)


def components(size: int, first: Indices, second: Indices) -> Indices:
    """For each vertex of a graph with these edges, the number of its connected part.

    Each round hooks roots to lower ones and shortens the chains (Shiloach and Vishkin, 1982).
    On a tiny problem, SciPy's `connected_components` takes longer than this to check its input.
    """
    roots = np.arange(size)
    while len(open_edges := (first != second).nonzero()[0]):
        first, second = first[open_edges], second[open_edges]
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while np.count_nonzero((higher := roots[roots]) != roots):
            roots = higher
        first, second = roots[first], roots[second]
    return np.asarray((roots == np.arange(size)).cumsum()[roots] - 1)


def _own_entries(block: Block) -> Entries:
    if not block.is_hermitian:
        return block.entries()
    real, imaginary = hermitian_parts(block)
    matrix, row, column = map(np.append, real[:3], imaginary[:3])
    value = np.append(real.value, 1j * imaginary.value)
    shape = block.m + 1, block.order, block.order
    keys, place = np.unique(np.ravel_multi_index((matrix, row, column), shape), return_inverse=True)
    summed = np.zeros(len(keys), dtype=complex)
    np.add.at(summed, place, value)
    matrix, row, column = np.unravel_index(keys, shape)
    return Entries(matrix, row, column, summed)
