"""Two moves of x: onto the equalities, and along a direction that raises F."""

from functools import cached_property

import numpy as np

from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.rank import Columns
from sdpgrid.transforms.presolve import Presolved
from sdpgrid.transforms.stacking import stacked_values

# Rounds of projection between the equalities and the fit. A few give a usable direction.
_ALTERNATIONS = 3


class Inward:
    """In the standard form, whose variables and equalities are far from dependent."""

    def __init__(self, presolved: Presolved) -> None:
        self._problem, self._columns = presolved.gathered, presolved.columns

    def on_equalities(self, x: Array) -> Array:
        """The nearest point with Ax + a = 0."""
        return self._projected(x, self._problem.a)

    @cached_property
    def direction(self) -> Array:
        """d with Ad = 0, sum di Fi near I, Gd near 1 and Hd near the centre, by least squares.

        It raises every eigenvalue wherever I is near the span of the Fi. Elsewhere it may not.
        """
        problem = self._problem
        linear = np.append(np.ones(len(problem.g)), problem.cones.centre())
        identity = stacked_values(problem, lambda _, i, j: i == j, linear)
        shift = np.zeros(len(problem.a))
        # Shifting the equalities' target by what was missed is the method of multipliers.
        for _ in range(_ALTERNATIONS if len(shift) else 1):
            direction = self._columns.fit(np.concatenate((identity, shift)))
            shift -= problem.A @ direction
        return self._projected(direction, 0 * problem.a)

    @cached_property
    def _rows(self) -> Columns:
        return Columns([self._problem.A.T.tocsr()])

    def _projected(self, x: Array, constant: Array) -> Array:
        # The second pass refines the first.
        for _ in range(2 if len(constant) else 0):
            x = x - self._rows.least_solution(self._problem.A @ x + constant)
        return x
