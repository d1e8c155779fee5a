"""A tiny problem as one dense array. On such a problem time goes by calls, and not by numbers."""

from itertools import accumulate, pairwise

import numpy as np

from sdpgrid.cones.psd import triangle
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.compressed import lines
from sdpgrid.model.blocks import Block, DenseBlock, as_sparse
from sdpgrid.model.problem import Problem

# The blocks are also handled as one dense matrix, of at most this order.
_LARGEST_ORDER = 128
# Beyond this many numbers, passes over the zeros take as long as the calls that they spare.
_MOST_NUMBERS = 100_000


class Table:
    """The blocks, the inequalities and the equalities lie along the diagonal of one matrix.

    `values` has F0 to Fm as its columns, and a row for each position (`row`, `column`) in the upper
    triangle of that matrix.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, blocks = problem, problem.psd_blocks
        self.blocks = _slices([block.order for block in blocks])
        """The rows of the matrix that each block has."""
        self.order, linear = self.blocks[-1].stop, [len(problem.g), len(problem.a)]
        *self.in_each, self.inequalities, self.equalities = _slices(
            [*map(_height, blocks), *linear]
        )
        self.in_blocks = slice(0, self.inequalities.start)
        """Like the three before it, rows of `values`."""
        self.values = values = np.zeros((self.equalities.stop, problem.m + 1))
        self.row = np.arange(self.order - self.in_blocks.stop, self.order + sum(linear))
        self.column, self.owner = self.row.copy(), np.arange(self.order + sum(linear))
        """For each row of the matrix, the first of its constraint."""
        for block, rows, own in zip(blocks, self.blocks, self.in_each, strict=True):
            if isinstance(block, DenseBlock):
                row, column, *_ = triangle(block.order)
                values[own] = block.matrices[:, row, column].T
            else:
                block = as_sparse(block)
                row, column = block.rows, block.columns
                values[own][lines(block.values), block.values.indices] = block.values.data
            self.row[own], self.column[own] = row + rows.start, column + rows.start
            self.owner[rows] = rows.start
        places = self.inequalities, self.equalities
        for (matrix, vector), own in zip(problem.rows, places, strict=False):
            if len(vector):
                values[own, 0], values[own, 1:][lines(matrix), matrix.indices] = vector, matrix.data
        self.multiplicity: Array = (self.row != self.column) + 1.0
        self.roots: Array = np.sqrt(self.multiplicity)[:, None]
        """The weights of the rows of `values` that give a column its Frobenius norm."""

    @staticmethod
    def of(problem: Problem) -> "Table | None":
        """None unless it is tiny, with blocks and linear constraints only."""
        orders = [block.order for block in problem.psd_blocks]
        height = sum(n * (n + 1) // 2 for n in orders) + len(problem.g) + len(problem.a)
        is_tiny = 0 < sum(orders) <= _LARGEST_ORDER and 0 < height * problem.m < _MOST_NUMBERS
        return Table(problem) if is_tiny and not problem.cones and problem.Q is None else None

    def matrix(self, values: Array) -> Array:
        """The blocks as one symmetric matrix, from a value for each of their positions."""
        row, column = self.row[self.in_blocks], self.column[self.in_blocks]
        whole = np.zeros((self.order, self.order))
        whole[row, column] = whole[column, row] = values
        return whole

    def block(self, number: int, values: Array) -> DenseBlock:
        """One of the blocks, with other `values`."""
        rows, own = self.blocks[number], self.in_each[number]
        row, column, order = (
            self.row[own] - rows.start,
            self.column[own] - rows.start,
            rows.stop - rows.start,
        )
        matrices = np.zeros((values.shape[1], order, order))
        matrices[:, row, column] = matrices[:, column, row] = values[own].T
        return DenseBlock(matrices)


def _height(block: Block) -> int:
    is_dense = isinstance(block, DenseBlock)
    return len(triangle(block.order).rows if is_dense else as_sparse(block).rows)


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
