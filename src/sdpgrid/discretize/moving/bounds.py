"""Linear constraints on one variable. In (D) each is the slack of a constraint on Z.

Minimising the Lagrangian over that slack clips the variable to its bound, so it needs no row of R.
"""

import numpy as np

from sdpgrid.linalg.arrays import Array, Mask
from sdpgrid.linalg.compressed import counts, one_above_another
from sdpgrid.model.problem import Problem


class Bounds:
    """lower <= x <= upper, with infinities where there is no bound."""

    def __init__(self, problem: Problem, allowed: Mask) -> None:
        """Only on `allowed` variables that are in no longer equality, and have a feasible value."""
        G, A = problem.G, problem.A
        self._splits = np.cumsum([G.shape[0], A.shape[0]])
        # An equality is two inequalities.
        matrix = one_above_another([G, A, -A]) if A.shape[0] else G
        constants = np.concatenate((problem.g, problem.a, -problem.a))
        rows = np.flatnonzero(counts(matrix) == 1)
        variables, slopes = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        limits, is_lower = -constants[rows] / slopes, slopes > 0
        lower, upper = np.full(problem.m, -np.inf), np.full(problem.m, np.inf)
        np.maximum.at(lower, variables[is_lower], limits[is_lower])
        np.minimum.at(upper, variables[~is_lower], limits[~is_lower])
        allowed = allowed & (lower <= upper)
        allowed[variables[~np.isfinite(limits)]] = False
        allowed[A.indices[(counts(A) > 1).repeat(counts(A))]] = False
        self.lower, self.upper = np.where(allowed, lower, -np.inf), np.where(allowed, upper, np.inf)
        self.is_bounded: Mask = np.isfinite(self.lower) | np.isfinite(self.upper)
        is_left = np.ones(len(constants), dtype=bool)
        is_left[rows] = ~allowed[variables]
        self.inequalities, self.equalities, _ = map(np.flatnonzero, np.split(is_left, self._splits))
        """The rows of G and of A that are no such bounds."""
        # One row for each side of a variable takes the whole multiplier.
        tight = np.flatnonzero(
            limits == np.where(is_lower, self.lower[variables], self.upper[variables])
        )
        sides = 2 * variables[tight].astype(np.int64) + is_lower[tight]
        tight = tight[np.unique(sides, return_index=True)[1]]
        self._rows, self._variables, self._slopes = rows[tight], variables[tight], slopes[tight]

    def multipliers(self, excess: Array) -> tuple[Array, Array]:
        """The u and w, zero but for the bounds, that take up all they can of tr Fi Z - ci."""
        stacked = np.zeros(2 * self._splits[1] - self._splits[0])
        stacked[self._rows] = np.maximum(-excess[self._variables] / self._slopes, 0)
        u, above, below = np.split(stacked, self._splits)
        return u, above - below
