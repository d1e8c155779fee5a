"""The same problem in other variables and other units, and the ways between the two.

With x = centre + T y, the new blocks are W'F(x)W, the new linear rows are combinations of the old,
and the new cost is T'c / objective_scale. So Z = objective_scale W Y W' for the new problem's Y.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from sdpgrid.linalg.arrays import Array, Indices, Matrix, Sparse, dense, max_abs
from sdpgrid.linalg.rank import Rebasing
from sdpgrid.model.blocks import Block, DenseBlock, SparseBlock, as_dense
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.transforms.scaling import Scaling


class Coordinates:
    """x = T y, where T scales the coordinates and, if there is a `rebasing`, mixes them first."""

    def __init__(self, scale: Array, rebasing: Rebasing | None = None) -> None:
        self.scale, self.rebasing = scale, rebasing
        self.size = len(scale) if rebasing is None else len(rebasing.kept)

    @property
    def dropped(self) -> Indices:
        """The old coordinates that gave way to null vectors."""
        every = np.arange(len(self.scale))
        return every[:0] if self.rebasing is None else np.setdiff1d(every, self.rebasing.kept)

    @cached_property
    def matrix(self) -> Sparse:
        """T."""
        scale = sp.diags_array(self.scale, format="csr")
        return scale if self.rebasing is None else scale @ self._mixing

    @cached_property
    def _mixing(self) -> Sparse:
        assert self.rebasing is not None
        return self.rebasing.matrix[:, self.rebasing.kept]

    @cached_property
    def _factors(self) -> SuperLU:
        assert self.rebasing is not None
        return splu(self.rebasing.matrix)

    def old(self, y: Array) -> Array:
        """T y."""
        return y * self.scale if self.rebasing is None else np.asarray(self.matrix @ y)

    def new(self, x: Array) -> Array:
        """The y for which T y differs from x by a null vector."""
        if self.rebasing is None:
            return x / self.scale
        return np.asarray(self._factors.solve(x / self.scale)[self.rebasing.kept])

    def combine(self, values: Array) -> Array:
        """T'values, as for a cost or a residual."""
        return values * self.scale if self.rebasing is None else np.asarray(values @ self.matrix)

    def null_vectors(self) -> Sparse:
        """One a column: the directions that the new coordinates leave out."""
        if self.rebasing is None:
            return sp.csc_array((len(self.scale), 0))
        return sp.csc_array(sp.diags_array(self.scale) @ self.rebasing.null_vectors)

    def scaled(self, factors: Array) -> "Coordinates":
        """With each new coordinate in another unit."""
        if self.rebasing is None:
            return Coordinates(self.scale * factors)
        return self.rebased(Rebasing(sp.diags_array(factors, format="csc"), np.arange(self.size)))

    def rebased(self, step: Rebasing) -> "Coordinates":
        if self.rebasing is None:
            return Coordinates(self.scale, step)
        matrix, kept = self.rebasing
        identity = sp.eye_array(len(self.scale), format="csc")
        picked = identity[:, kept]
        widened = identity - picked @ picked.T + picked @ step.matrix @ picked.T
        return Coordinates(self.scale, Rebasing(sp.csc_array(matrix @ widened), kept[step.kept]))

    def magnitudes(self) -> "Coordinates":
        if self.rebasing is None:
            return self
        return Coordinates(self.scale, self.rebasing._replace(matrix=abs(self.rebasing.matrix)))


@dataclass(frozen=True, eq=False)
class Substitution:
    """T, the centre, each W and the combinations of the linear rows."""

    variables: Coordinates
    centre: Array
    congruences: tuple[Array, ...]
    """Each block's W, as its diagonal where it has no other entries."""
    inequalities: Coordinates
    """Of the multipliers u: the new rows are its transpose times the old ones."""
    equalities: Coordinates
    cones: Coordinates
    """Of v, likewise. It keeps each cone."""
    objective_scale: float = 1.0

    @staticmethod
    def identity(problem: Problem) -> "Substitution":
        parts = problem.c, problem.g, problem.a, problem.h
        x, u, w, v = (Coordinates(np.ones(len(part))) for part in parts)
        ones = tuple(np.ones(block.order) for block in problem.psd_blocks)
        return Substitution(x, np.zeros(problem.m), ones, u, w, v)

    @cached_property
    def mixes_variables(self) -> bool:
        return self.variables.rebasing is not None or bool(self.centre.any())

    @property
    def only_scales(self) -> bool:
        is_diagonal = self.cones.rebasing is None and all(W.ndim == 1 for W in self.congruences)
        return is_diagonal and not self.mixes_variables

    def scaled(self, scaling: Scaling, cost: Array) -> "Substitution":
        """Followed by an equilibration of its new problem, whose cost is `cost`.

        The largest entries of that cost and of the constant become 1.
        """
        largest = max_abs(cost * scaling.variables) * self.objective_scale
        # Without a constant, x has no unit but the one that the objective gives it.
        unit = scaling.constant or 1 / (largest or 1.0)
        rows = (diagonal / np.sqrt(unit) for diagonal in scaling.blocks)
        return Substitution(
            self.variables.scaled(scaling.variables * unit),
            self.centre,
            tuple(map(composed, self.congruences, rows)),
            self.inequalities.scaled(scaling.inequalities / unit),
            self.equalities.scaled(scaling.equalities / unit),
            self.cones.scaled(scaling.cones / unit),
            largest * unit or 1.0,
        )

    def apply(self, problem: Problem, precision: Any = np.float64) -> Problem:
        """The new problem. Its sums are taken in `precision`, and rounded to double at the end."""
        blocks = []
        for block, congruence in zip(problem.psd_blocks, self.congruences, strict=True):
            blocks.append(self._block(block, congruence, precision))
            blocks[-1].is_hermitian = block.is_hermitian
        conic = self._linear(problem.H, problem.h, self.cones, precision)
        cost = self.variables.combine(problem.c.astype(precision)) / self.objective_scale
        return Problem(
            cost,
            *blocks,
            inequalities=self._linear(problem.G, problem.g, self.inequalities, precision),
            equalities=self._linear(problem.A, problem.a, self.equalities, precision),
            cones=conic and (*conic, problem.cones.parts),
        )

    def magnitudes(self) -> "Substitution":
        """Applied to the magnitudes of the data, this gives the size of the terms of each sum."""
        return replace(
            self,
            variables=self.variables.magnitudes(),
            centre=np.abs(self.centre),
            congruences=tuple(map(np.abs, self.congruences)),
            equalities=self.equalities.magnitudes(),
            cones=self.cones.magnitudes(),
        )

    def restore_x(self, y: Array) -> Array:
        return self.centre + self.variables.old(y)

    def carry_x(self, x: Array) -> Array:
        return self.variables.new(x - self.centre)

    def restore_dual(self, dual: Dual) -> Dual:
        """With unit points, and without those that have no weight."""
        grids, scale = [], self.objective_scale
        for grid, congruence in zip(dual.grids, self.congruences, strict=True):
            points = _times(grid.points, congruence.T)
            norms = np.sqrt(np.einsum("kn,kn->k", points, points))
            used = (norms != 0) & (grid.weights != 0)
            weights = scale * grid.weights[used] * norms[used] ** 2
            grids.append(WeightedGrid(points[used] / norms[used, None], weights))
        u, w = self.inequalities.old(dual.u), self.equalities.old(dual.w)
        return Dual(tuple(grids), u * scale, w * scale, self.cones.old(dual.v) * scale)

    def carry_dual(self, dual: Dual) -> Dual:
        scale = self.objective_scale
        grids = tuple(
            WeightedGrid(_times(grid.points, inverse.T), grid.weights / scale)
            for grid, inverse in zip(dual.grids, self._inverses, strict=True)
        )
        u, w = self.inequalities.new(dual.u), self.equalities.new(dual.w)
        return Dual(grids, u / scale, w / scale, self.cones.new(dual.v) / scale)

    @cached_property
    def _inverses(self) -> list[Matrix]:
        return [1 / W if W.ndim == 1 else np.linalg.inv(W) for W in self.congruences]

    @cached_property
    def _recombination(self) -> Sparse:
        """The new F0 to Fm are the old ones times this: (1, x) = this (1, y)."""
        first = sp.csc_array(np.append(1.0, self.centre)[:, None])
        others = sp.vstack((sp.csc_array((1, self.variables.size)), self.variables.matrix))
        return sp.hstack((first, others), format="csr")

    def _block(self, block: Block, congruence: Array, precision: Any) -> Block:
        if congruence.ndim == 1 and not self.mixes_variables:
            every: Indices = np.arange(block.m + 1)
            return block.transformed(congruence, every, np.append(1.0, self.variables.scale))
        recombination, congruence = (
            self._recombination.astype(precision),
            congruence.astype(precision),
        )
        if congruence.ndim == 1 and isinstance(block, SparseBlock):
            scale = congruence[block.rows] * congruence[block.columns]
            values = sp.diags_array(scale) @ (block.values.astype(precision) @ recombination)
            return block.with_values(sp.csr_array(values, dtype=float))
        flat = recombination.T @ as_dense(block).matrices.reshape(block.m + 1, -1).astype(precision)
        matrices = congruent(flat.reshape(-1, block.order, block.order), congruence)
        return DenseBlock(((matrices + matrices.mT) / 2).astype(float))

    def _linear(
        self, matrix: Sparse, vector: Array, rows: Coordinates, precision: Any
    ) -> tuple[Sparse, Array] | None:
        if rows.size == 0:
            return None
        if not self.mixes_variables and rows.rebasing is None:
            scaled = matrix.copy()
            scaled.data *= np.repeat(rows.scale, np.diff(matrix.indptr))
            scaled.data *= self.variables.scale[matrix.indices]
            return scaled, vector * rows.scale
        whole = sp.hstack((sp.csr_array(vector[:, None]), matrix), format="csr", dtype=precision)
        whole = sp.csr_array(rows.matrix.T @ (whole @ self._recombination))
        return whole[:, 1:], dense(whole[:, :1]).ravel()


def congruent(matrix: Matrix, congruence: Array) -> Matrix:
    """W'matrix W, where a vector stands for a diagonal W. A sparse matrix must be in CSR form."""
    if congruence.ndim == 2:
        return congruence.T @ dense(matrix) @ congruence
    if not sp.issparse(matrix):
        return matrix * np.outer(congruence, congruence)
    scaled = matrix.copy()
    scaled.data *= np.repeat(congruence, np.diff(matrix.indptr)) * congruence[matrix.indices]
    return scaled


def composed(first: Array, second: Array) -> Array:
    """The product of two congruences."""
    return _times(np.diag(first) if first.ndim < second.ndim else first, second)


def _times(matrix: Array, congruence: Array) -> Array:
    return matrix * congruence if congruence.ndim == 1 else matrix @ congruence
