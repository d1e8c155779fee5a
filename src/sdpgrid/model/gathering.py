"""A problem's small blocks as one block-diagonal block, so that their number costs nothing."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.compressed import one_above_another, row_range
from sdpgrid.model.blocks import Block, DenseBlock, SparseBlock, as_dense, as_sparse
from sdpgrid.model.solution import WeightedGrid

# Up to this order, and for a dense block this many numbers, the calls cost more than their work.
_SMALL_ORDER = 64
_FEW_NUMBERS = 4096


class Gathering:
    """Gathered, the blocks are the `large` ones, and then the join of the `small` ones if any.

    A part is a small block within the join, and is counted from 0.
    """

    def __init__(self, blocks: Sequence[Block], apart: Collection[int] = ()) -> None:
        """The blocks that are `apart` count as large."""
        self._originals = blocks
        self.small = [k for k, block in enumerate(blocks) if _is_small(block) and k not in apart]
        self.large = sorted(set(range(len(blocks))).difference(self.small))
        self.orders: Indices = np.array([blocks[k].order for k in self.small], dtype=np.int64)
        self.starts: Indices = self.orders.cumsum() - self.orders
        self.owner: Indices = np.arange(len(self.small)).repeat(self.orders)
        """The part that each row of the join belongs to."""

    def blocks(self, blocks: Sequence[Block]) -> tuple[Block, ...]:
        large = tuple(blocks[k] for k in self.large)
        return (*large, self.join(blocks)) if self.small else large

    def join(self, blocks: Sequence[Block]) -> SparseBlock:
        parts = [as_sparse(blocks[k]) for k in self.small]
        if len(parts) == 1:
            return SparseBlock(parts[0].order, parts[0].rows, parts[0].columns, parts[0].values)
        shift = self.starts.repeat([len(part.rows) for part in parts])
        rows = np.concatenate([part.rows for part in parts]) + shift
        columns = np.concatenate([part.columns for part in parts]) + shift
        values = one_above_another([part.values for part in parts])
        return SparseBlock(len(self.owner), rows, columns, values)

    def congruences(self, congruences: Sequence[Array]) -> tuple[Array, ...]:
        """Gathered. Those of the small blocks must be diagonals."""
        joined = [np.concatenate([congruences[k] for k in self.small])] if self.small else []
        return (*(congruences[k] for k in self.large), *joined)

    def scattered_blocks(self, gathered: Sequence[Block]) -> tuple[Block, ...]:
        """The inverse of `blocks`."""
        found = dict(zip(self.large, gathered, strict=False))
        if self.small:
            parts = self.parts(gathered[-1], range(len(self.small)))
            found.update(zip(self.small, parts, strict=True))
        return tuple(found[k] for k in range(len(found)))

    def scattered_congruences(self, gathered: Sequence[Array]) -> tuple[Array, ...]:
        found = dict(zip(self.large, gathered, strict=False))
        for k, start, order in zip(self.small, self.starts, self.orders, strict=True):
            found[k] = gathered[-1][start : start + order]
        return tuple(found[k] for k in range(len(found)))

    def parts(self, join: Block, wanted: Collection[int]) -> Iterator[Block]:
        """These parts of a join, each stored as its block was."""
        join = as_sparse(join)
        values = join.values
        bounds = [*join.rows.searchsorted(self.starts).tolist(), len(join.rows)]
        rows, columns = self._local[join.rows], self._local[join.columns]
        for part in wanted:
            original, own = self._originals[self.small[part]], slice(*bounds[part : part + 2])
            if len(self.small) > 1:
                values = row_range(join.values, own)
            block = SparseBlock(original.order, rows[own], columns[own], values)
            block.is_hermitian = original.is_hermitian
            yield as_dense(block) if isinstance(original, DenseBlock) else block

    def places(self, rows: Indices, columns: Indices) -> Indices:
        """Where these entries of the join stand when all its parts are written out in a line."""
        return np.asarray(self._row_places[rows] + self._local[columns])

    def rows(self, parts: Indices) -> Indices:
        """(parts, n): the rows of the join that hold these parts, which have one order."""
        return np.asarray(self.starts[parts, None] + np.arange(self.orders[parts[0]]))

    def matrices(
        self, rows: Indices, columns: Indices, values: Array
    ) -> Iterator[tuple[Indices, Array]]:
        """For each order, its parts and their (parts, n, n) matrices, from a triangle's entries."""
        line = np.zeros(self.size)
        line[self.places(rows, columns)] = line[self.places(columns, rows)] = values
        for parts in self._batches:
            start, order = self._offsets[parts[0]], self.orders[parts[0]]
            yield parts, line[start : start + len(parts) * order**2].reshape(-1, order, order)

    @cached_property
    def size(self) -> int:
        """The length of the line of `places`."""
        return int(self.orders @ self.orders)

    @cached_property
    def _batches(self) -> list[Indices]:
        return [(self.orders == order).nonzero()[0] for order in sorted(set(self.orders.tolist()))]

    @cached_property
    def _offsets(self) -> Indices:
        by_order, offsets = np.concatenate(self._batches), np.empty_like(self.orders)
        sizes = self.orders[by_order] ** 2
        offsets[by_order] = sizes.cumsum() - sizes
        return offsets

    @cached_property
    def _local(self) -> Indices:
        return np.arange(len(self.owner)) - self.starts[self.owner]

    @cached_property
    def _row_places(self) -> Indices:
        return np.asarray(self._offsets[self.owner] + self._local * self.orders[self.owner])


class Batch(NamedTuple):
    """Grids of one shape."""

    numbers: list[int]
    points: Array
    """(grids, k, n)."""
    weights: Array
    """(grids, k)."""


def batches(grids: Sequence[WeightedGrid]) -> Iterator[Batch]:
    numbers = defaultdict(list)
    for number, grid in enumerate(grids):
        numbers[grid.points.shape].append(number)
    for group in numbers.values():
        points = np.array([grids[number].points for number in group])
        yield Batch(group, points, np.array([grids[number].weights for number in group]))


def _is_small(block: Block) -> bool:
    if isinstance(block, DenseBlock):
        return block.matrices.size <= _FEW_NUMBERS
    return block.order <= _SMALL_ORDER
