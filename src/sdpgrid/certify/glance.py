"""The verifier's tests on a `Table`, which can only say yes, and only with room to spare.

The two ways to the standard form round differently, which can tip a step that lies at its
threshold. Every other answer is left to `Verifier`.
"""

import math
from typing import NamedTuple

import numpy as np

from sdpgrid.certify.verifier import UNIT_SIZE, Residuals, standard_size
from sdpgrid.linalg.arrays import EPSILON, Array, max_abs, norm
from sdpgrid.linalg.cholesky import is_dense_positive_definite
from sdpgrid.model.solution import Solution, undecomposed
from sdpgrid.transforms.plain_form import PlainForm
from sdpgrid.transforms.table import Table

# An error in the standard form must be within its limit by the first factor. The others are the
# verifier's own but for rounding.
_ROOM, _ROOM_AS_GIVEN = 10.0, 1.5
# Z's lowest eigenvalue must be this many roundings of its trace, to stay positive in its grids.
_ROUNDINGS = 20.0


class Sizes(NamedTuple):
    """The largest entries of a point in the standard form."""

    x: float
    dual: float


class Point(NamedTuple):
    """With the blocks of Z as one matrix."""

    x: Array
    Z: Array
    u: Array
    w: Array


class Glance:
    def __init__(self, table: Table, form: PlainForm) -> None:
        self._table, self._form = table, form
        self._factors = form.diagonal[table.row] * form.diagonal[table.column]
        self._primal_size = 1 + max_abs(table.values[: table.equalities.start, 0])

    @staticmethod
    def at(table: Table) -> "Glance | None":
        """None unless the standard form is plain."""
        form = PlainForm.of(table)
        return Glance(table, form) if form else None

    def passes(self, solution: Solution, limit: float) -> Sizes | None:
        """For a peer's point: its sizes if `verify` would say yes, and None if in any doubt."""
        table, plain, limit = self._table, limit / _ROOM_AS_GIVEN, limit / _ROOM
        if (point := self._inner_point(solution)) is None:
            return None
        weights = np.concatenate(([1.0], point.x))
        values = table.values @ weights
        residuals, sizes = self.residuals(point, values)
        if not (max_abs(residuals.dimacs) < plain and max_abs(residuals.standard) < limit):
            return None
        allowed = residuals.allowances(limit, limit - residuals.standard[-1])
        by_row = allowed.repeat([rows.stop - rows.start for rows in table.blocks])
        by_row /= self._form.diagonal[: table.order] ** 2
        scale = 1 / np.sqrt(np.minimum(plain * self._primal_size, by_row))
        scale = scale[table.row[table.in_blocks]] * scale[table.column[table.in_blocks]]
        terms = np.abs(table.values[table.in_blocks]) @ np.abs(weights)
        if not 2 * EPSILON * table.order * max_abs(terms * scale) < 1:
            return None
        return sizes if _is_above(table.matrix(values[table.in_blocks] * scale), -1.0) else None

    def residuals(self, point: Point, values: Array) -> tuple[Residuals, Sizes]:
        """Those of `Verifier` for a dual in its cones, given the table's `values` at x."""
        table, form, problem = self._table, self._form, self._table.problem
        x, Z, u, w = point
        at_positions = Z[table.row[table.in_blocks], table.column[table.in_blocks]]
        traces = (np.concatenate((at_positions, u, w)) * table.multiplicity) @ table.values
        residual, objective, bound = traces[1:] - problem.c, float(problem.c @ x), float(traces[0])
        size, misses = 1 + abs(objective) + abs(bound), values[table.equalities]
        violations = np.minimum(values[table.inequalities], 0.0)
        errors = [
            norm(residual) / (1 + max_abs(problem.c)),
            0.0,
            norm(misses) / (1 + max_abs(problem.a)),
            max_abs(violations) / self._primal_size,
            (objective + bound) / size,
            (bound + traces[1:] @ x - w @ misses) / size,
        ]
        # From here on all is in the standard form, but for the worth, which has no unit.
        x, w, diagonal = form.carry_x(x), form.without_dropped(w), form.diagonal[: table.order]
        residual = residual * form.is_kept * form.units / form.objective_scale
        Z = Z / (diagonal[:, None] * diagonal * form.objective_scale)
        factors = self._factors[table.in_blocks.stop :]
        linear = (np.concatenate((u, w)) / (factors * form.objective_scale))[factors > 0]
        reach = max_abs(x)
        primal_size = standard_size(form.constant_share, form.least_reach, lambda: reach)
        unit, change = form.objective_scale / size, form.columns.least_norm(residual)
        standard = [
            norm(residual) / UNIT_SIZE,
            0.0,
            norm(misses * self._factors[table.equalities]) / primal_size,
            max_abs(violations * self._factors[table.inequalities]) / primal_size,
            change / (max(math.hypot(norm(Z.ravel()), norm(linear)), change) or 1.0),
            abs(residual @ (x - form.least_squares_x)) * unit,
            (np.abs(w) @ np.abs(misses) - u @ violations) / size,
        ]
        traces = Z.diagonal().tolist()
        prices = np.array([unit * sum(traces[rows]) for rows in table.blocks])
        residuals = Residuals(np.array(errors), np.array(standard), prices, primal_size)
        return residuals, Sizes(reach, max(*traces, max_abs(linear)))

    def _inner_point(self, solution: Solution) -> Point | None:
        """None unless Z and u lie inside their cones."""
        table, x, u, w = self._table, solution.x, solution.u, solution.w
        if x is None or u is None or w is None or np.count_nonzero(u > 0) < len(u):
            return None
        Z = np.zeros((table.order, table.order))
        for rows, grid in zip(table.blocks, solution.grids or (), strict=True):
            if (matrix := undecomposed(grid)) is None:
                return None
            Z[rows, rows] = matrix
        # The grids' rounding is that of the whole, and the standard form may magnify it.
        floor = _ROUNDINGS * EPSILON * sum(Z.diagonal().tolist())
        diagonal = self._form.diagonal[: table.order].tolist()
        floor *= (max(diagonal) / min(diagonal)) ** 2
        return Point(x, Z, u, w) if _is_above(Z.copy(), floor) else None


def _is_above(matrix: Array, floor: float) -> bool:
    """Whether all its eigenvalues are. Overwrites `matrix`."""
    matrix.ravel()[:: len(matrix) + 1] -= floor
    return is_dense_positive_definite(matrix)
