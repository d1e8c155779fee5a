"""The standard form of a `Table`, where that only scales, and drops what is redundant.

The steps and their order are those of `Presolved`, which takes longer on such a problem than
Clarabel does. A problem that needs any other step is left to it.
"""

import math
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Mask, max_abs, norm
from sdpgrid.linalg.dense_columns import DenseColumns
from sdpgrid.transforms.congruence import COVERING, find_congruence
from sdpgrid.transforms.noise import NOISE
from sdpgrid.transforms.presolve import CANCELLED, OFF_CENTRE, constant_fit
from sdpgrid.transforms.scaling import UNEVEN, equilibrate_table, evened, keeps_sizes
from sdpgrid.transforms.table import Table


class _Redundancy(NamedTuple):
    """Null vectors, each with a 1 at one of the `places` and a 0 at the others."""

    places: Indices
    vectors: Array

    def removed(self, point: Array) -> Array:
        """The point that differs by a null vector, and is 0 at those places."""
        return point - self.vectors @ point[self.places]


class PlainForm:
    """Fi becomes units[i] D Fi D, or 0 if its variable is dropped. Make one by `of`."""

    def __init__(self, table: Table) -> None:
        self._table, self._values, self._cost = table, table.values, table.problem.c
        self._sizes = np.abs(table.values)
        self.diagonal, self.objective_scale = np.ones(len(table.owner)), 1.0
        """D is 0 for a linear row that is dropped."""
        self.units = self.is_kept = np.ones(len(self._cost))
        """`is_kept` is 1 or 0."""
        self._in_x: _Redundancy | None = None
        self._in_w: _Redundancy | None = None

    @staticmethod
    def of(table: Table) -> "PlainForm | None":
        form = PlainForm(table)
        is_plain = (
            form._drop_void_rows()
            and form._equilibrate()
            and form._drop_variables()
            and form._drop_equalities()
            and form._is_centred()
            and form._is_balanced()
        )
        return form if is_plain and UNEVEN * form.least_reach > 1 else None

    def carry_x(self, x: Array) -> Array:
        return (self._in_x.removed(x) if self._in_x else x) / self.units

    def without_dropped(self, w: Array) -> Array:
        """Multipliers with the same effect, in the user's units, for the equalities that stay."""
        return self._in_w.removed(w) if self._in_w else w

    # Each step says whether the form is still plain.

    def _drop_void_rows(self) -> bool:
        """Any other row without a variable may be noise, or a contradiction."""
        table, problem = self._table, self._table.problem
        is_used = self._sizes[:, 1:] @ self.units > 0
        is_met = np.zeros(len(table.owner), dtype=bool)
        is_met[table.row[is_used]] = is_met[table.column[is_used]] = True
        if np.count_nonzero(is_met) == len(is_met):
            return True
        self._keep_rows(is_met)
        is_met[table.order :] |= np.concatenate((problem.g >= 0, problem.a == 0))
        return bool(is_met.all())

    def _equilibrate(self) -> bool:
        table = self._table
        rows, largest, self.least_reach = equilibrate_table(
            self._sizes, table.row, table.column, table.owner
        )
        for block in table.blocks:
            rows[block] = evened(rows[block])
        units = 1 / (largest + (largest == 0))
        if not 0 < (scale := max_abs(self._cost * units[1:])) < math.inf:
            return False
        # Without a constant, x has no unit but the one that the objective gives it.
        unit = float(largest[0]) or 1 / (scale * self.objective_scale)
        rows /= math.sqrt(unit)
        self._cost = self._cost * units[1:] / scale
        units *= unit
        units[0] = 1.0
        self._take(self._values * (rows[table.row] * rows[table.column])[:, None] * units)
        self.objective_scale *= scale * unit
        self.diagonal, self.units = self.diagonal * rows, self.units * units[1:]
        weighted = self._values * table.roots
        self.columns, self._constant = DenseColumns(weighted[:, 1:]), weighted[:, 0]
        return norm(self.columns.norms) + norm(self._constant) < math.inf

    def _drop_variables(self) -> bool:
        columns, cost, sizes = self.columns, self._cost, self._sizes[:, 1:]
        if not len(columns.others):
            return True
        if (found := _redundancy(columns, cost, self.units)) is None:
            return False
        self._in_x, before = found, sizes.max(axis=1)
        for place in found.places.tolist():
            self.is_kept[place] = sizes[:, place] = self._values[:, place + 1] = 0.0
        self._cost = cost * self.is_kept
        is_balanced = keeps_sizes(sizes.max(axis=1), before, cost, self.is_kept)
        return is_balanced or self._stays_independent()

    def _drop_equalities(self) -> bool:
        table, first = self._table, len(self.diagonal) - len(self._table.problem.a)
        if not len(rows := self._values[table.equalities]):
            return True
        columns, factors = DenseColumns(rows[:, 1:].T), self.diagonal[first:] ** 2
        if not len(columns.others):
            return True
        if (found := _redundancy(columns, rows[:, 0], factors + (factors == 0))) is None:
            return False
        self._in_w, is_kept = found, np.ones(len(self.diagonal), dtype=bool)
        is_kept[first + found.places] = False
        self._keep_rows(is_kept)
        if not self._stays_independent():
            return False
        return len(DenseColumns(self._values[table.equalities, 1:].T).basis) == len(columns.basis)

    def _stays_independent(self) -> bool:
        """Whether the variables that are kept do, once they are equilibrated anew."""
        rank = len(self.columns.basis)
        return self._equilibrate() and len(self.columns.basis) == rank

    def _is_centred(self) -> bool:
        self.least_squares_x, share = constant_fit(self.columns, self._constant)
        self.constant_share = share or 1.0
        return self.constant_share > OFF_CENTRE

    def _is_balanced(self) -> bool:
        table = self._table
        sizes = self._sizes[table.in_blocks]
        is_diagonal = (table.multiplicity[table.in_blocks] - 1) @ sizes == 0
        if np.count_nonzero((sizes * is_diagonal).max(axis=1) > COVERING) == table.order:
            return True
        norms = np.append(norm(self._constant), self.columns.norms)
        blocks = (table.block(number, self._values) for number in range(len(table.blocks)))
        return all(find_congruence(block, norms) is None for block in blocks)

    def _keep_rows(self, is_kept: Mask) -> None:
        self.diagonal = self.diagonal * is_kept
        self._take(self._values * is_kept[self._table.row, None])

    def _take(self, values: Array) -> None:
        self._values, self._sizes = values, np.abs(values)


def _redundancy(columns: DenseColumns, cost: Array, units: Array) -> _Redundancy | None:
    """Null vectors in the user's units. None if one is in doubt, or changes the cost."""
    if (vectors := columns.null_vectors()) is None:
        return None
    is_sloped = np.abs(cost @ vectors) > (CANCELLED * np.abs(cost) + NOISE / 2) @ np.abs(vectors)
    if np.count_nonzero(is_sloped) or np.count_nonzero(cost[columns.norms == 0]):
        return None
    return _Redundancy(columns.others, vectors * (units[:, None] / units[columns.others]))
