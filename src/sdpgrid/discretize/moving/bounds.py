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
        self._splits = len(problem.g), len(problem.g) + len(problem.a)
        self.lower, self.upper = np.full(problem.m, -np.inf), np.full(problem.m, np.inf)
        self.is_bounded: Mask = np.zeros(problem.m, dtype=bool)
        self.inequalities = self.equalities = np.zeros(0, dtype=int)
        """The rows of G and of A that are no such bounds."""
        if self._splits[1]:
            self._find(problem, allowed)

    def _find(self, problem: Problem, allowed: Mask) -> None:
        G, A, lower, upper = problem.G, problem.A, self.lower, self.upper
        # An equality is two inequalities.
        matrix = one_above_another([G, A, -A]) if A.shape[0] else G
        constants = np.concatenate((problem.g, problem.a, -problem.a))
        rows = np.flatnonzero(counts(matrix) == 1)
        variables, slopes = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        limits, is_lower = -constants[rows] / slopes, slopes > 0
        np.maximum.at(lower, variables[is_lower], limits[is_lower])
        np.minimum.at(upper, variables[~is_lower], limits[~is_lower])
        allowed = allowed & (lower <= upper)
        allowed[variables[~np.isfinite(limits)]] = False
        allowed[A.indices[(counts(A) > 1).repeat(counts(A))]] = False
        self.lower, self.upper = np.where(allowed, lower, -np.inf), np.where(allowed, upper, np.inf)
        self.is_bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        is_left = np.ones(len(constants), dtype=bool)
        is_left[rows] = ~allowed[variables]
        self.inequalities, self.equalities, _ = map(np.flatnonzero, np.split(is_left, self._splits))
        # One row for each side of a variable takes the whole multiplier.
        tight = np.flatnonzero(
            limits == np.where(is_lower, self.lower[variables], self.upper[variables])
        )
        sides = 2 * variables[tight].astype(np.int64) + is_lower[tight]
        tight = tight[np.unique(sides, return_index=True)[1]]
        self._rows, self._variables, self._slopes = rows[tight], variables[tight], slopes[tight]

    def multipliers(self, excess: Array) -> tuple[Array, Array]:
        """The u and w, zero but for the bounds, that take up all they can of tr Fi Z - ci."""
        if not self._splits[1]:
            return np.zeros(0), np.zeros(0)
        stacked = np.zeros(2 * self._splits[1] - self._splits[0])
        stacked[self._rows] = np.maximum(-excess[self._variables] / self._slopes, 0)
        u, above, below = np.split(stacked, self._splits)
        return u, above - below
