"""The verifier's tests on a `Table`, which can only say yes, and only with room to spare.

Which of several dependent variables the standard form drops is decided by rounding, so two ways to
it can differ a little. Every other answer is left to `Verifier`.
"""

import math
from typing import NamedTuple

import numpy as np

from sdpgrid.certify.small_blocks import have_deficits_within
from sdpgrid.certify.verifier import UNIT_SIZE, Residuals, standard_size
from sdpgrid.linalg.arrays import EPSILON, Array, max_abs, negative_part, norm
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.transforms.table import PlainForm, Table, plain_form

# Each error must be within its limit by this factor.
_ROOM = 10.0


class Sizes(NamedTuple):
    """The largest entries of a point in the standard form."""

    x: float
    dual: float


class Glance:
    def __init__(self, table: Table, form: PlainForm) -> None:
        self._table, self._form = table, form
        self._factors = form.diagonal[table.row] * form.diagonal[table.column]
        self._primal_size = 1 + max_abs(table.values[: table.equalities.start, 0])

    @staticmethod
    def at(problem: Problem) -> "Glance | None":
        """None unless the problem is tiny and plain."""
        table = Table.of(problem)
        form = table and plain_form(table)
        return Glance(table, form) if table and form else None

    def passes(self, x: Array, dual: Dual, limit: float) -> Sizes | None:
        """The point's sizes if `Verifier.meets` would say yes, and None if in any doubt."""
        table, limit = self._table, limit / _ROOM
        if not np.concatenate([dual.u, *(grid.weights for grid in dual.grids)]).min(initial=0) >= 0:
            return None
        point = np.concatenate(([1.0], x))
        values = table.values @ point
        residuals, sizes = self.residuals(x, dual, values)
        terms = np.abs(table.values[table.in_blocks]) @ np.abs(point)
        rounding = EPSILON * max_abs(terms * self._factors[table.in_blocks])
        if not (residuals.largest < limit and rounding < limit * residuals.size):
            return None
        allowed = residuals.allowances(limit, limit - residuals.standard[-1])
        by_row = allowed.repeat([rows.stop - rows.start for rows in table.blocks])
        by_row /= self._form.diagonal[: table.order] ** 2
        by_row = np.minimum(limit * self._primal_size, by_row)
        return sizes if have_deficits_within(table.matrices(values[None]), by_row[None]) else None

    def residuals(self, x: Array, dual: Dual, values: Array) -> tuple[Residuals, Sizes]:
        """Those of `Verifier` for a dual in its cones, given the table's `values` at x."""
        table, form, problem = self._table, self._form, self._table.problem
        Z = np.zeros((table.order, table.order))
        for rows, grid in zip(table.blocks, dual.grids, strict=True):
            Z[rows, rows] = grid.matrix()
        at_positions = Z[table.row[table.in_blocks], table.column[table.in_blocks]]
        multipliers = np.concatenate((at_positions, dual.u, dual.w))
        traces = (multipliers * table.multiplicity) @ table.values
        residual, objective = traces[1:] - problem.c, problem.c @ x
        size, misses = 1 + abs(objective) + abs(traces[0]), values[table.equalities]
        violations = -values[table.inequalities].clip(max=0)
        errors = [
            norm(residual) / (1 + max_abs(problem.c)),
            0.0,
            norm(misses) / (1 + max_abs(problem.a)),
            max_abs(violations) / self._primal_size,
            (objective + traces[0]) / size,
            (traces[0] + traces[1:] @ x - dual.w @ misses) / size,
        ]
        # From here on all is in the standard form, but for the worth, which has no unit.
        x, inverse = form.carrying @ x, 1 / form.diagonal[: table.order]
        residual = residual[form.kept] * form.units / form.objective_scale
        Z *= inverse[:, None] * (inverse / form.objective_scale)
        factors = self._factors[table.in_blocks.stop :] * form.objective_scale
        linear = multipliers[table.in_blocks.stop :] / np.where(factors > 0, factors, np.inf)
        reach = max_abs(x)
        primal_size = standard_size(form.constant_share, form.least_reach, lambda: reach)
        unit, change = form.objective_scale / size, form.columns.least_norm(residual)
        values = values * self._factors
        standard = [
            norm(residual) / UNIT_SIZE,
            0.0,
            norm(values[table.equalities]) / primal_size,
            negative_part(values[table.inequalities]) / primal_size,
            change / (max(math.hypot(norm(Z.ravel()), norm(linear)), change) or 1.0),
            abs(residual @ (x - form.least_squares_x)) * unit,
            (np.abs(dual.w) @ np.abs(misses) + dual.u @ violations) / size,
        ]
        prices = np.add.reduceat(Z.diagonal(), [rows.start for rows in table.blocks])
        residuals = Residuals(np.array(errors), np.array(standard), unit * prices, primal_size)
        return residuals, Sizes(reach, max(max_abs(Z), max_abs(linear)))
