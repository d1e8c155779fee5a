"""Margins that a point proves: it is put onto the equations, and its eigenvalues are computed.

A margin is the largest t <= 1 with F(x) - tI PSD and Gx + g >= t, or with Z - tI PSD and u >= t.
Any point gives a lower bound on it, however the point was found.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from sdpgrid.linalg.arrays import Array, Matrix, Sparse, dense, max_abs
from sdpgrid.linalg.spectrum import deficit, disc_floor
from sdpgrid.model.blocks import as_sparse
from sdpgrid.transforms.inward import Inward
from sdpgrid.transforms.presolve import Presolved

# What rounding may hide, relative to the largest entry of a point.
_ROUNDING = 1e-12
# A residual r is taken to mean that the equations hold no further away than this times r.
_CONDITION = 1e4
# A projection that is cut short leaves a residual, which the margin then pays for.
_LSQR_STEPS = 2000
# Up to this order every eigenvalue is cheap.
_SMALL_ORDER = 1000
# Two digits below the margin that counts as 0.
_RESOLUTION = 1e-9


class Witness(NamedTuple):
    """The margin that one point shows."""

    margin: float
    """Proved: the point's lowest eigenvalue, less what rounding and its residual may hide."""
    size: float
    """The point's largest entry."""


class Witnesses:
    """Holds (D)'s equations as B'z = c, where z lists the entries of Z that they see, u and w.

    Entries off the diagonal carry a factor sqrt(2), so that |z| is the Frobenius norm.
    """

    def __init__(self, presolved: Presolved) -> None:
        self.problem = problem = presolved.problem
        self._inward = Inward(presolved)
        self._blocks = [as_sparse(block) for block in problem.blocks]
        self._weights = [np.sqrt(block.multiplicity) for block in self._blocks]
        pieces = [
            sp.diags_array(weights) @ block.values[:, 1:]
            for block, weights in zip(self._blocks, self._weights, strict=True)
        ]
        self._stacked = sp.vstack([*pieces, problem.G, problem.A], format="csr")
        self._cuts = np.cumsum([*map(len, self._weights), len(problem.g)])

    def primal(self, x: Array) -> Witness:
        problem = self.problem
        x = self._inward.on_equalities(x)
        residual = max_abs(problem.A @ x + problem.a)
        matrices = [block.at(x) for block in problem.blocks]
        return _witness(matrices, problem.G @ x + problem.g, residual, max_abs(x))

    def dual(self, matrices: list[Matrix], u: Array, w: Array) -> Witness:
        parts = zip(matrices, self._blocks, self._weights, strict=True)
        seen = [_at(matrix, block.rows, block.columns) * scale for matrix, block, scale in parts]
        z = np.concatenate([*seen, u, w])
        nearest = _project(self._stacked.T, self.problem.c, z)
        residual = max_abs(self.problem.c - self._stacked.T @ nearest)
        *changes, u_change, _ = np.split(nearest - z, self._cuts)
        moved = [
            matrix + block.assemble(change / scale)
            for matrix, block, change, scale in zip(
                matrices, self._blocks, changes, self._weights, strict=True
            )
        ]
        return _witness(moved, u + u_change, residual, max_abs(nearest))

    def primal_guess(self) -> Witness:
        """Go far along the x whose sum of xi Fi is nearest I. Enough wherever I is in the span."""
        # The entries of F0 and g are about 1 at most, so no eigenvalue is far below -n.
        return self.primal(4.0 * (self.problem.n + 1) * self._inward.direction)

    def dual_guess(self) -> Witness:
        """The Z nearest I. Enough wherever the equations fix the diagonal or the trace."""
        identities = [sp.eye_array(block.order, format="csr") for block in self._blocks]
        return self.dual(identities, np.ones(len(self.problem.g)), np.zeros(len(self.problem.a)))


def _at(matrix: Matrix, rows: Matrix, columns: Matrix) -> Array:
    return dense(matrix[rows, columns]) if len(rows) else np.zeros(0)


def _project(matrix: Sparse, target: Array, start: Array) -> Array:
    """The least-squares solution that is nearest `start`."""
    solution = start.copy()
    # The second pass refines the first.
    for _ in range(2 if matrix.nnz else 0):
        residual = target - matrix @ solution
        solution += lsqr(matrix, residual, atol=1e-13, btol=1e-13, iter_lim=_LSQR_STEPS)[0]
    return solution


def _witness(matrices: list[Matrix], slacks: Array, residual: float, size: float) -> Witness:
    size = max([size, max_abs(slacks), *(float(abs(matrix).max()) for matrix in matrices)])
    if not np.isfinite(size + residual):
        return Witness(-np.inf, np.inf)
    lowest = min([float(slacks.min(initial=np.inf)), *map(_lowest_eigenvalue, matrices)])
    if residual > np.sqrt(_ROUNDING):
        return Witness(-np.inf, size)
    return Witness(min(1.0, lowest - _ROUNDING * (1 + size) - _CONDITION * residual), size)


def _lowest_eigenvalue(matrix: Matrix) -> float:
    """For a large matrix, a lower bound that discs or a factorisation confirm."""
    order = matrix.shape[0]
    if order <= _SMALL_ORDER or not sp.issparse(matrix):
        return float(np.linalg.eigvalsh(dense(matrix))[0])
    shift = min(1.0, float(matrix.diagonal().min()))
    # Gershgorin's discs settle a diagonal or strongly dominant matrix in one pass.
    if disc_floor(matrix) >= shift:
        return shift
    below = deficit(sp.csr_array(matrix - shift * sp.eye_array(order)), _RESOLUTION)
    return shift - below.value - _RESOLUTION if below.certified else -np.inf
