"""The standard form of a `Table`, where that only scales, and drops what is redundant.

The steps and their order are those of `Presolved`, which takes longer on such a problem than
Clarabel does. A problem that needs any other step is left to it.
"""

from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Mask, max_abs, norm
from sdpgrid.linalg.rank import Columns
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
    """Fi becomes units[i] D Fi D, for each variable that is `kept`. Make one by `of`."""

    def __init__(self, table: Table) -> None:
        self._table, self._values, self._cost = table, table.values, table.problem.c
        self.diagonal, self.objective_scale = np.ones(len(table.owner)), 1.0
        """D is 0 for a linear row that is dropped."""
        self.kept, self.units = np.arange(len(self._cost)), np.ones(len(self._cost))
        self._in_x: _Redundancy | None = None
        self._in_w: _Redundancy | None = None

    @staticmethod
    def of(table: Table) -> "PlainForm | None":
        form = PlainForm(table)
        steps = (
            form._drop_void_rows,
            form._equilibrate,
            form._drop_variables,
            form._drop_equalities,
            form._is_centred,
            form._is_balanced,
        )
        return form if all(step() for step in steps) and UNEVEN * form.least_reach > 1 else None

    def carry_x(self, x: Array) -> Array:
        return (self._in_x.removed(x) if self._in_x else x)[self.kept] / self.units

    def without_dropped(self, w: Array) -> Array:
        """Multipliers with the same effect, in the user's units, for the equalities that stay."""
        return self._in_w.removed(w) if self._in_w else w

    # Each step says whether the form is still plain.

    def _drop_void_rows(self) -> bool:
        """Any other row without a variable may be noise, or a contradiction."""
        table, problem = self._table, self._table.problem
        is_used = np.abs(table.values[:, 1:]) @ self.units > 0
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
            np.abs(self._values), table.row, table.column, table.owner
        )
        for block in table.blocks:
            rows[block] = evened(rows[block])
        units = 1 / (largest[1:] + (largest[1:] == 0))
        if not 0 < (scale := max_abs(self._cost * units)) < np.inf:
            return False
        # Without a constant, x has no unit but the one that the objective gives it.
        unit = largest[0] or 1 / (scale * self.objective_scale)
        rows /= np.sqrt(unit)
        units *= unit
        self._values = self._values * (rows[table.row] * rows[table.column])[:, None]
        self._values[:, 1:] *= units
        self._cost = self._cost * units / (scale * unit)
        self.objective_scale *= scale * unit
        self.diagonal, self.units = self.diagonal * rows, self.units * units
        weighted = self._values * table.roots
        self.columns, self._constant = Columns([weighted[:, 1:]]), weighted[:, 0]
        return bool(norm(self.columns.norms) + norm(self._constant) < np.inf)

    def _drop_variables(self) -> bool:
        if (found := _redundancy(self.columns, self._cost, self.units)) is None:
            return False
        is_kept, in_x = found
        if np.count_nonzero(is_kept) == len(is_kept):
            return True
        self._in_x, self.kept = in_x, is_kept.nonzero()[0]
        sizes, cost = np.abs(self._values[:, 1:]), self._cost
        self.units, self._cost = self.units[self.kept], cost[self.kept]
        self._values = self._values.take(np.concatenate(([0], self.kept + 1)), axis=1)
        if keeps_sizes((sizes * is_kept).max(axis=1), sizes.max(axis=1), cost, is_kept):
            self.columns = self.columns.chosen(is_kept)
            return True
        return self._equilibrate() and self.columns.rebasing() is None

    def _drop_equalities(self) -> bool:
        table, first = self._table, len(self.diagonal) - len(self._table.problem.a)
        if not len(rows := self._values[table.equalities]):
            return True
        factors = self.diagonal[first:] ** 2
        found = _redundancy(Columns([rows[:, 1:].T]), rows[:, 0], factors + (factors == 0))
        if found is None or found[0].all():
            return found is not None
        is_kept, self._in_w = found
        self._keep_rows(np.append(np.ones(first, dtype=bool), is_kept))
        if not self._equilibrate() or self.columns.rebasing():
            return False
        return Columns([self._values[table.equalities, 1:][is_kept].T]).rebasing() is None

    def _is_centred(self) -> bool:
        self.least_squares_x, share = constant_fit(self.columns, self._constant)
        self.constant_share = share or 1.0
        return self.constant_share > OFF_CENTRE

    def _is_balanced(self) -> bool:
        table = self._table
        sizes = np.abs(self._values[table.in_blocks])
        is_diagonal = (table.multiplicity[table.in_blocks] - 1) @ sizes == 0
        if np.count_nonzero((sizes * is_diagonal).max(axis=1) > COVERING) == table.order:
            return True
        norms = np.append(norm(self._constant), self.columns.norms)
        blocks = (table.block(number, self._values) for number in range(len(table.blocks)))
        return all(find_congruence(block, norms) is None for block in blocks)

    def _keep_rows(self, is_kept: Mask) -> None:
        self.diagonal = self.diagonal * is_kept
        self._values = self._values * is_kept[self._table.row, None]


def _redundancy(columns: Columns, cost: Array, units: Array) -> tuple[Mask, _Redundancy] | None:
    """Which columns stay, and null vectors in the user's units. None if one changes the cost."""
    if (found := columns.null_vectors()) is None:
        return None
    is_kept, places, vectors = found
    is_sloped = np.abs(cost @ vectors) > (CANCELLED * np.abs(cost) + NOISE / 2) @ np.abs(vectors)
    if np.count_nonzero(is_sloped) or np.count_nonzero(cost[columns.norms == 0]):
        return None
    return is_kept, _Redundancy(places, vectors * (units[:, None] / units[places]))
