"""A quadratic objective as a rotated second-order cone: minimise c'x + t with x'Qx / 2 <= t."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.linalg.arrays import EPSILON, Array, Indices, Sparse
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_of, dual_traces, solution_of
from sdpgrid.model.solution import Solution, Status
from sdpgrid.transforms.bridge import Extension


class Epigraph(Extension):
    """The new cone holds (t, s, Rx), where R'R = sQ and s is the largest entry of Q."""

    name = "quadratic objective as a second-order cone"

    def __init__(self, original: Problem) -> None:
        assert original.Q is not None
        self._scale = scale = float(original.Q.diagonal().max())
        self._factor, self._units = _factor(original.Q / scale)
        factor, size = scale * self._factor, len(original.h)
        rows = sp.block_array(
            [[original.H, None], [None, sp.csr_array([[1.0], [0.0]])], [factor, None]]
        )
        constants = np.concatenate((original.h, [0.0, scale], np.zeros(factor.shape[0])))
        cones = (*original.cones.parts, RotatedSecondOrder([2 + factor.shape[0]]))
        kept = sp.eye_array(len(constants), size, format="csr")
        super().__init__(original, np.ones(1), (rows, constants, cones), kept, quadratic=None)

    @property
    def is_exact(self) -> bool:
        """Whether R was found without rounding, as it is for a weighted sum of squares."""
        assert self.original.Q is not None
        Q, R = self.original.Q, self._scale * self._factor
        if not Q.nnz == R.nnz == R.shape[0]:
            return False
        pairs = set(zip(R.data.tolist(), Q.diagonal()[R.indices].tolist(), strict=True))
        return all(Fraction(r) ** 2 == Fraction(self._scale) * Fraction(q) for r, q in pairs)

    def carry(self, solution: Solution) -> Solution:
        """The answer with the t and the multiplier that meet the new cone exactly."""
        x, direction, dual = solution.x, solution.direction, dual_of(self.original, solution)
        if x is not None:
            x = np.append(x, self._scale * np.square(self._factor @ x).sum() / 2)
        direction = None if direction is None else np.append(direction, 0.0)
        bare = Solution(solution.status, x, direction=direction, tol=solution.tol)
        if dual is None:
            return bare
        added = np.zeros(2 + self._factor.shape[0])
        if x is not None and solution.status != Status.INFEASIBLE:
            y = self._dual_image(x[:-1], dual, solution.tol)
            added = np.append([1.0, float(y @ y) / 2], -y)
        extended = solution_of(
            self.problem, bare.status, x, dual._replace(v=np.append(dual.v, added))
        )
        return replace(extended, direction=direction, tol=bare.tol)

    def _dual_image(self, x: Array, dual: Dual, tol: float) -> Array:
        """Rz / s for the z of (D), which asks for tr Fi Z = (c + Qz)_i and pays z'Qz / 2.

        z is x, moved to clear those parts of the residual that cost at most `tol` in all. A solver
        that was given the cone has a z of its own, which may be as far as the root of tol from x.
        """
        factor, image = self._factor, self._factor @ x
        residual = dual_traces(self.original, dual)[1:] - self.original.c
        residual -= self._scale * (image @ factor)
        # The rows are orthogonal in these units, so each can be fitted on its own.
        weighted = factor @ sp.diags_array(self._units**-2.0)
        step = weighted @ residual / (self._scale * weighted.multiply(factor).sum(axis=1))
        costs = self._scale * step**2 / 2
        order = np.argsort(costs)
        budget = tol * (1 + abs(self.original.objective(x)))
        step[order[~(np.cumsum(costs[order]) <= budget)]] = 0.0
        return np.asarray(image + step)


def _factor(matrix: Sparse) -> tuple[Sparse, Array]:
    """R with R'R = matrix, and units d such that the rows of R / d are orthogonal."""
    diagonal, m = matrix.diagonal(), matrix.shape[0]
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    _, labels = connected_components(matrix, directed=False)
    is_alone = np.bincount(labels)[labels] == 1
    alone = np.flatnonzero(is_alone & (diagonal > 0))
    parts = [sp.csr_array((units[alone], (np.arange(len(alone)), alone)), shape=(len(alone), m))]
    coupled = np.flatnonzero(~is_alone)
    coupled = coupled[np.argsort(labels[coupled], kind="stable")]
    for members in np.split(coupled, np.flatnonzero(np.diff(labels[coupled])) + 1):
        if len(members):
            parts.append(_dense_factor(matrix, members, units[members]))
    return sp.vstack(parts, format="csr"), units


def _dense_factor(matrix: Sparse, members: Indices, units: Array) -> Sparse:
    values, vectors = np.linalg.eigh(matrix[members][:, members].toarray() / np.outer(units, units))
    kept = values > len(members) * EPSILON * values[-1]
    rows = sp.csr_array((vectors[:, kept] * np.sqrt(values[kept])).T * units)
    return sp.csr_array(
        (rows.data, members[rows.indices], rows.indptr), shape=(rows.shape[0], matrix.shape[0])
    )
