"""A problem as one table of entries, the form that every reader makes and every writer takes.

The work is done on the whole table at once, so many small blocks cost no more than their entries.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sdpgrid.exceptions import SdpgridWarning
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.model.blocks import Block, DenseBlock, Entries, SparseBlock
from sdpgrid.model.problem import Problem

# Relative asymmetry below this is rounding and not worth a warning, as in `Problem`.
_ROUNDING = 1e-12


class Table(NamedTuple):
    """Entries of F0, ..., Fm in our sign, indexed from 0. Matrix 0 is F0.

    It goes with `sizes`, the blocks' orders, where -k stands for k inequalities on a diagonal.
    """

    matrix: Indices
    block: Indices
    row: Indices
    column: Indices
    value: Array

    def take(self, which: Indices | NDArray[np.bool_] | slice) -> "Table":
        return Table._make(part[which] for part in self)

    def mirrored(self) -> "Table":
        """Whole symmetric matrices, from one triangle."""
        off = self.take(self.row != self.column)
        return Table.join([self, off._replace(row=off.column, column=off.row)])

    @staticmethod
    def join(tables: list["Table"]) -> "Table":
        empty = Table._make([np.zeros(0, np.int32)] * 4 + [np.zeros(0)])
        return Table._make(np.concatenate(parts) for parts in zip(empty, *tables, strict=True))


class Sorted(NamedTuple):
    """A table in the order that blocks store, with what messages about its entries need."""

    table: Table
    """In the upper triangle, by block, row, column and matrix."""
    origin: Indices
    """Where each entry stood before."""
    repeats: Indices
    """The entries that have the same place as the one before them."""


def sort(table: Table, sizes: Indices) -> Sorted:
    row, column = np.minimum(table.row, table.column), np.maximum(table.row, table.column)
    orders = np.abs(sizes).astype(np.int64)
    place: Indices = starts(orders**2)[table.block]
    place += row * orders[table.block] + column
    matrices = int(table.matrix.max(initial=0)) + 1
    if int((orders**2).sum()) * matrices >= 2**63:
        place = np.unique(place, return_inverse=True)[1]
    key = place * matrices + table.matrix
    origin = np.argsort(key, kind="stable")
    repeats = np.flatnonzero(np.diff(key[origin]) == 0) + 1
    return Sorted(table._replace(row=row, column=column).take(origin), origin, repeats)


def starts(lengths: Indices) -> Indices:
    """Where each of some consecutive pieces starts, and last where they end."""
    return np.concatenate(([0], np.cumsum(lengths, dtype=np.int64)))


def without(table: Table, entries: Indices) -> Table:
    kept = table.value != 0
    kept[entries] = False
    return table if kept.all() else table.take(kept)


def symmetric_part(table: Table, sizes: Indices) -> tuple[Table, tuple[int, int] | None]:
    """Sorted upper triangles from whole matrices, and the first (matrix, block) not symmetric."""
    table, _, repeats = sort(table, sizes)
    mirror = np.where(table.row == table.column, table.value, 0.0)
    mirror[repeats - 1], mirror[repeats] = table.value[repeats], table.value[repeats - 1]
    # Halving would lose the last digit of the smallest numbers, so equal ones stay as they are.
    mean = np.where(mirror == table.value, mirror, table.value / 2 + mirror / 2)
    largest = np.zeros(int(table.matrix.max(initial=0)) + 1)
    np.maximum.at(largest, table.matrix, np.abs(table.value))
    uneven = np.flatnonzero(np.abs(mean - mirror) > _ROUNDING * largest[table.matrix])
    first = (int(table.matrix[uneven[0]]), int(table.block[uneven[0]])) if len(uneven) else None
    return without(table._replace(value=mean), repeats), first


def warn(message: str) -> None:
    warnings.warn(message, SdpgridWarning, stacklevel=2)


def to_problem(c: Array, sizes: Indices, table: Table) -> Problem:
    """`table` is sorted, and has neither repeats nor zeros."""
    blocks, inequalities = to_blocks(len(c), sizes, table), _inequalities(len(c), sizes, table)
    return Problem(c, *blocks, inequalities=inequalities)


def to_blocks(m: int, sizes: Indices, table: Table) -> list[Block]:
    """The PSD blocks of such a table."""
    is_new = np.ones(len(table.value), dtype=bool)
    is_new[1:] = (np.diff(table.block) | np.diff(table.row) | np.diff(table.column)) != 0
    first = np.flatnonzero(is_new)
    pointers = np.append(first, len(is_new)).astype(np.int32)
    rows, columns = table.row[first].astype(np.int64), table.column[first].astype(np.int64)
    bounds = np.searchsorted(table.block[first], np.arange(len(sizes) + 1)).tolist()
    matrix = table.matrix.astype(np.int32, copy=False)
    blocks: list[Block] = []
    for order, start, stop in zip(sizes.tolist(), bounds, bounds[1:], strict=False):
        if order < 0:
            continue
        part = slice(pointers[start], pointers[stop])
        if 4 * (part.stop - part.start) > (m + 1) * order * (order + 1):
            blocks.append(_dense_block(order, m, table.take(part)))
        else:
            csr = (table.value[part], matrix[part], pointers[start : stop + 1] - part.start)
            values = sp.csr_array(csr, shape=(stop - start, m + 1))
            blocks.append(SparseBlock(order, rows[start:stop], columns[start:stop], values))
    return blocks


def _dense_block(order: int, m: int, table: Table) -> DenseBlock:
    """For a block more than half full, where dense storage is no larger and far faster."""
    matrices = np.zeros((m + 1, order, order))
    matrices[table.matrix, table.row, table.column] = table.value
    matrices[table.matrix, table.column, table.row] = table.value
    return DenseBlock(matrices)


def _inequalities(m: int, sizes: Indices, table: Table) -> tuple[Sparse, Array]:
    offsets = starts(np.maximum(-sizes, 0))
    table = table.take((sizes < 0)[table.block])
    rows = offsets[table.block] + table.row
    return affine_map(rows, table.matrix, table.value, (int(offsets[-1]), m))


def affine_map(
    row: Indices, matrix: Indices, value: Array, shape: tuple[int, int]
) -> tuple[Sparse, Array]:
    """(G, g) from entries of [g G]."""
    constant = np.zeros(shape[0])
    linear = matrix > 0
    constant[row[~linear]] = value[~linear]
    return sp.csr_array((value[linear], (row[linear], matrix[linear] - 1)), shape), constant


def affine_rows(linear: Sparse, constant: Array) -> Sparse:
    """[g G] in COO form."""
    return sp.hstack([sp.coo_array(constant[:, None]), linear.tocoo()], format="coo")


def block_table(blocks: Sequence[Block]) -> tuple[Indices, Table]:
    """The orders and the sorted upper triangles."""
    tables = [in_block(block.entries(), index) for index, block in enumerate(blocks)]
    return np.array([block.order for block in blocks], dtype=np.int64), Table.join(tables)


def diagonal_table(rows: Sparse, block: int) -> Table:
    """Inequalities, from `affine_rows`, as the diagonal block of that index."""
    return in_block(Entries(rows.col, rows.row, rows.row, rows.data), block)


def in_block(entries: Entries, block: int) -> Table:
    """Shares the arrays, and takes no memory of its own."""
    matrix, row, column, value = entries
    return Table(matrix, np.broadcast_to(block, len(value)), row, column, value)
