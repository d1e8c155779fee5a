"""Inequalities on one variable. In (D) each is the slack of an inequality on the entries of Z.

Minimising the Lagrangian over that slack clips the variable to its bound, so it needs no row of R.
"""

from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Mask
from sdpgrid.linalg.compressed import counts
from sdpgrid.model.problem import Problem


class Bounds(NamedTuple):
    """lower <= x <= upper, with infinities where there is no bound."""

    lower: Array
    upper: Array
    is_bound: Mask
    """By inequality."""
    tightest: Indices
    """The inequalities that give `lower` and `upper`: one for each side of a variable."""

    def multipliers(self, problem: Problem, excess: Array) -> Array:
        """The u, zero but for the bounds, that takes up as much of tr Fi Z - ci as it can."""
        entries, u = problem.G.indptr[self.tightest], np.zeros(len(problem.g))
        u[self.tightest] = np.maximum(
            -excess[problem.G.indices[entries]] / problem.G.data[entries], 0
        )
        return u


def find_bounds(problem: Problem, allowed: Mask) -> Bounds:
    """On the `allowed` variables, unless they contradict each other."""
    G, (lower, upper) = problem.G, np.repeat([[-np.inf], [np.inf]], problem.m, axis=1)
    rows = np.flatnonzero(counts(G) == 1)
    variables, slopes = G.indices[G.indptr[rows]], G.data[G.indptr[rows]]
    limits, is_lower = -problem.g[rows] / slopes, slopes > 0
    np.maximum.at(lower, variables[is_lower], limits[is_lower])
    np.minimum.at(upper, variables[~is_lower], limits[~is_lower])
    allowed = allowed & (lower <= upper)
    allowed[variables[~np.isfinite(limits)]] = False
    lower[~allowed], upper[~allowed] = -np.inf, np.inf
    is_bound = np.zeros(len(problem.g), dtype=bool)
    is_bound[rows] = allowed[variables]
    tight = np.flatnonzero(limits == np.where(is_lower, lower[variables], upper[variables]))
    tight = tight[allowed[variables[tight]]]
    firsts = np.unique(2 * variables[tight].astype(np.int64) + is_lower[tight], return_index=True)[
        1
    ]
    return Bounds(lower, upper, is_bound, rows[tight[firsts]])
