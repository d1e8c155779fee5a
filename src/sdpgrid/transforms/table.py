"""A tiny problem as one dense array, and its standard form if scaling is all that it needs.

`Presolved` spends several times as long on such a problem as Clarabel does, nearly all of it in
calls. Here its steps are taken on one array, and a problem that needs any other is left to it.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Mask, max_abs, norm
from sdpgrid.linalg.compressed import lines
from sdpgrid.linalg.rank import FEW_NUMBERS, Columns
from sdpgrid.model.blocks import DenseBlock, SparseBlock, as_sparse
from sdpgrid.model.problem import Problem
from sdpgrid.transforms.congruence import COVERING, find_congruence
from sdpgrid.transforms.presolve import CANCELLED, OFF_CENTRE, constant_fit
from sdpgrid.transforms.scaling import UNEVEN, equilibrate_table, evened, keeps_sizes

# The blocks are also handled as one dense matrix, of at most this order.
_LARGEST_ORDER = 64


class Table:
    """The blocks, the inequalities and the equalities lie along the diagonal of one matrix.

    `values` has F0 to Fm as its columns, and a row for each position (`row`, `column`) in the upper
    triangle of that matrix.
    """

    def __init__(self, problem: Problem, blocks: list[SparseBlock]) -> None:
        self.problem = problem
        self.blocks = _slices([block.order for block in blocks])
        """The rows of the matrix that each block has."""
        self.order, linear = self.blocks[-1].stop, len(problem.g) + len(problem.a)
        heights = [len(block.rows) for block in blocks]
        *self.in_each, self.inequalities, self.equalities = _slices(
            [*heights, len(problem.g), len(problem.a)]
        )
        self.in_blocks = slice(0, sum(heights))
        """Like the three before it, rows of `values`."""
        self.values = values = np.zeros((sum(heights) + linear, problem.m + 1))
        self.row, self.column = places = np.empty((2, len(values)), dtype=np.intp)
        self.owner = np.arange(self.order + linear)
        """For each row of the matrix, the first of its constraint."""
        places[:, sum(heights) :] = self.owner[self.order :]
        for block, rows, own in zip(blocks, self.blocks, self.in_each, strict=True):
            values[own][lines(block.values), block.values.indices] = block.values.data
            places[:, own] = block.rows, block.columns
            places[:, own] += rows.start
            self.owner[rows] = rows.start
        for (matrix, vector), own in zip(
            problem.rows, (self.inequalities, self.equalities), strict=False
        ):
            if len(vector):
                values[own, 0], values[own, 1:][lines(matrix), matrix.indices] = vector, matrix.data
        self.multiplicity: Array = (self.row != self.column) + 1.0

    @staticmethod
    def of(problem: Problem) -> "Table | None":
        """None unless it is tiny, with blocks and linear constraints only."""
        orders = [block.order for block in problem.psd_blocks]
        height = sum(n * (n + 1) // 2 for n in orders) + len(problem.g) + len(problem.a)
        is_tiny = 0 < sum(orders) <= _LARGEST_ORDER and 0 < height * problem.m < FEW_NUMBERS
        if not is_tiny or problem.cones or problem.Q is not None:
            return None
        return Table(problem, list(map(as_sparse, problem.psd_blocks)))

    def matrices(self, values: Array) -> Array:
        """The blocks as one symmetric matrix, from a value for each position along the last axis."""
        row, column = self.row[self.in_blocks], self.column[self.in_blocks]
        whole = np.zeros((*values.shape[:-1], self.order, self.order))
        whole[..., row, column] = whole[..., column, row] = values[..., self.in_blocks]
        return whole


class PlainForm(NamedTuple):
    """The standard form, in which Fi becomes units[i] D Fi D for each variable that is kept."""

    diagonal: Array
    """It is 0 for an inequality that always holds."""
    kept: Indices
    units: Array
    objective_scale: float
    carrying: Array
    """(kept, m): it takes an x to the standard form."""
    columns: Columns
    least_squares_x: Array
    constant_share: float
    least_reach: float


def plain_form(table: Table) -> PlainForm | None:
    """None if `Presolved` would do more than scale, and drop variables that change nothing."""
    is_met = np.zeros(len(table.owner), dtype=bool)
    used = table.values[:, 1:].any(axis=1)
    is_met[table.row[used]] = is_met[table.column[used]] = True
    form, inequalities = _Scaled(table), table.inequalities
    if not is_met.all():
        is_void = ~used[inequalities] & (table.problem.g >= 0)
        if np.count_nonzero(is_met) + np.count_nonzero(is_void) < len(is_met):
            return None
        form.drop_rows(is_met)
    if not (form.equilibrate() and form.drop_null_vectors()) or UNEVEN * form.least_reach < 1:
        return None
    if len(table.problem.a) and Columns([form.values[table.equalities, 1:].T]).rebasing():
        return None
    x, share = constant_fit(form.columns, form.weighted[:, 0])
    if 0 < share < OFF_CENTRE or any(form.thin_blocks()):
        return None
    scales = form.diagonal, form.kept, form.units, form.objective_scale
    carrying = form.mixing / form.units[:, None]
    return PlainForm(*scales, carrying, form.columns, x, share or 1.0, form.least_reach)


class _Scaled:
    """A table on its way to the standard form. A step that fails says False."""

    def __init__(self, table: Table) -> None:
        self._table, self.values, self._cost = table, table.values, table.problem.c
        self.diagonal, self.objective_scale = np.ones(len(table.owner)), 1.0
        self.kept, self.units = np.arange(len(self._cost)), np.ones(len(self._cost))
        self.mixing = np.eye(len(self._cost))
        """Takes an x to one that differs by a null vector, and has only the kept variables."""

    def drop_rows(self, is_kept: Mask) -> None:
        self.diagonal *= is_kept
        self.values = self.values * is_kept[self._table.row, None]

    def equilibrate(self) -> bool:
        table = self._table
        rows, largest, self.least_reach = equilibrate_table(
            np.abs(self.values), table.row, table.column, table.owner
        )
        for block in table.blocks:
            rows[block] = evened(rows[block])
        units = 1 / np.where(largest > 0, largest, 1.0)
        scale = max_abs(self._cost * units[1:])
        if not 0 < scale < np.inf:
            return False
        # Without a constant, x has no unit but the one that the objective gives it.
        unit = largest[0] or 1 / (scale * self.objective_scale)
        rows /= np.sqrt(unit)
        units *= unit
        self.values = self.values * (rows[table.row] * rows[table.column])[:, None]
        self.values[:, 1:] *= units[1:]
        self._cost = self._cost * units[1:] / (scale * unit)
        self.objective_scale *= scale * unit
        self.diagonal, self.units = self.diagonal * rows, self.units * units[1:]
        self.weighted = self.values * np.sqrt(table.multiplicity)[:, None]
        if not np.isfinite(self.weighted).all():
            return False
        self.columns = Columns([self.weighted[:, 1:]])
        return True

    def drop_null_vectors(self) -> bool:
        is_kept, nominated, vectors = self.columns.dependence()
        if is_kept.all():
            return True
        slopes, sizes = self._cost @ vectors, np.abs(self._cost) @ np.abs(vectors)
        is_level = (np.abs(slopes) <= CANCELLED * sizes).all()
        if not is_level or is_kept[nominated].any() or self._cost[self.columns.norms == 0].any():
            return False
        self.mixing[:, nominated] -= vectors * (self.units[:, None] / self.units[nominated])
        self.kept = kept = is_kept.nonzero()[0]
        before, cost = np.abs(self.values[:, 1:]).max(axis=1), self._cost
        self.mixing, self.units, self._cost = self.mixing[kept], self.units[kept], cost[kept]
        self.values = self.values.take(np.concatenate(([0], kept + 1)), axis=1)
        if keeps_sizes(np.abs(self.values[:, 1:]).max(axis=1), before, cost, is_kept):
            self.columns = self.columns.chosen(is_kept)
            return True
        return self.equilibrate() and self.columns.rebasing() is None

    def thin_blocks(self) -> Iterator[bool]:
        table = self._table
        is_off = table.multiplicity[table.in_blocks] > 1
        own = self.values[table.in_blocks]
        is_covering = (np.abs(own[:, ~own[is_off].any(axis=0)]) > COVERING).any(axis=1)
        if np.count_nonzero(is_covering) < table.order:
            matrices, norms = table.matrices(self.values.T), np.append(norm(self.weighted[:, 0]), self.columns.norms)
            for rows in table.blocks:
                yield find_congruence(DenseBlock(matrices[:, rows, rows]), norms) is not None


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
