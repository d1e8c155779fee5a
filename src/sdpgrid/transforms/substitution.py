"""The same problem in other variables and other units, and the ways between the two.

With x = centre + T y, the new blocks are W'F(x)W, the new linear rows are combinations of the old,
and the new cost is T'c / objective_scale. So Z = objective_scale W Y W' for the new problem's Y.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, Matrix, Sparse, dense, max_abs
from sdpgrid.linalg.compressed import (
    affine_parts,
    chosen_columns,
    chosen_rows,
    counts,
    from_counts,
    no_rows,
    scaled,
    with_constant,
    with_data,
)
from sdpgrid.linalg.threads import multiplied
from sdpgrid.model.blocks import Block, DenseBlock, SparseBlock, as_dense
from sdpgrid.model.gathering import batches
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.model.statement import Statement
from sdpgrid.transforms.coordinates import Coordinates
from sdpgrid.transforms.scaling import Scaling

# Up to this many, grids are restored one by one, which copies a large one less often.
_FEW_GRIDS = 8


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
        return self.variables.rebasing is not None or bool(np.count_nonzero(self.centre))

    @property
    def only_scales(self) -> bool:
        is_diagonal = self.cones.rebasing is None and all(W.ndim == 1 for W in self.congruences)
        return is_diagonal and not self.mixes_variables

    def scaled(self, scaling: Scaling, cost: Array) -> "Substitution":
        """Followed by an equilibration of its new problem, whose cost is `cost`."""
        return self.followed_by(self.step(scaling, cost))

    def step(self, scaling: Scaling, cost: Array) -> "Substitution":
        """That equilibration alone. The largest entries of the cost and the constant become 1."""
        largest = max_abs(cost * scaling.variables)
        # Without a constant, x has no unit but the one that the objective gives it.
        unit = scaling.constant or 1 / (largest * self.objective_scale or 1.0)
        return Substitution(
            Coordinates(scaling.variables * unit),
            np.zeros(len(cost)),
            tuple(diagonal / np.sqrt(unit) for diagonal in scaling.blocks),
            Coordinates(scaling.inequalities / unit),
            Coordinates(scaling.equalities / unit),
            Coordinates(scaling.cones / unit),
            largest * unit or 1 / self.objective_scale,
        )

    def followed_by(self, step: "Substitution") -> "Substitution":
        """The step may only scale."""
        return Substitution(
            self.variables.scaled(step.variables.scale),
            self.centre,
            tuple(map(composed, self.congruences, step.congruences)),
            self.inequalities.scaled(step.inequalities.scale),
            self.equalities.scaled(step.equalities.scale),
            self.cones.scaled(step.cones.scale),
            self.objective_scale * step.objective_scale,
        )

    def apply(self, problem: Problem, precision: Any = np.float64) -> Problem:
        """The new problem. Its sums are taken in `precision`, and rounded to double at the end."""
        blocks = []
        for block, congruence in zip(problem.psd_blocks, self.congruences, strict=True):
            blocks.append(self._block(block, congruence, precision))
            blocks[-1].is_hermitian = block.is_hermitian
        cost = self.variables.combine(problem.c.astype(precision)) / self.objective_scale
        G, g = self._linear(problem.G, problem.g, self.inequalities, precision)
        A, a = self._linear(problem.A, problem.a, self.equalities, precision)
        H, h = self._linear(problem.H, problem.h, self.cones, precision)
        parts = {"c": cost.astype(float), "G": G, "g": g, "A": A, "a": a, "H": H, "h": h}
        if not np.isfinite(np.concatenate((parts["c"], G.data, g, A.data, a, H.data, h))).all():
            raise InputError("the data spans too many orders of magnitude to be scaled")
        return problem.replaced(psd_blocks=tuple(blocks), statement=Statement(), **parts)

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
        scale, grids = self.objective_scale, dict[int, WeightedGrid]()
        if len(dual.grids) > _FEW_GRIDS:
            plain = [k for k, congruence in enumerate(self.congruences) if congruence.ndim == 1]
            for numbers, points, weights in batches([dual.grids[k] for k in plain]):
                numbers = [plain[number] for number in numbers]
                points *= np.array([self.congruences[k] for k in numbers])[:, None]
                grids.update(zip(numbers, _unit_grids(points, scale * weights), strict=True))
        for k, (grid, congruence) in enumerate(zip(dual.grids, self.congruences, strict=True)):
            if k not in grids:
                points = _times(grid.points, congruence.T)
                (grids[k],) = _unit_grids(points[None], scale * grid.weights[None])
        u, w, v = self.inequalities.old(dual.u), self.equalities.old(dual.w), self.cones.old(dual.v)
        return Dual(tuple(grids[k] for k in range(len(grids))), u * scale, w * scale, v * scale)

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
        others = self.variables.matrix.tocsr()
        others = from_counts(
            others.data, others.indices, np.append(0, counts(others)), others.shape[1]
        )
        return with_constant(others, np.append(1.0, self.centre))

    def _plain_units(self, precision: Any) -> Array | None:
        """The factors of the variables that are kept, if no sum has to be taken in `precision`."""
        is_plain = precision is np.float64 and not np.count_nonzero(self.centre)
        return self.variables.units if is_plain or not self.mixes_variables else None

    def _block(self, block: Block, congruence: Array, precision: Any) -> Block:
        if congruence.ndim == 1 and (units := self._plain_units(precision)) is not None:
            rebasing = self.variables.rebasing
            kept = np.concatenate(([0], rebasing.kept + 1)) if rebasing else np.arange(block.m + 1)
            return block.transformed(congruence, kept, np.concatenate(([1.0], units)))
        recombination = self._recombination.astype(precision, copy=False)
        congruence = congruence.astype(precision)
        if congruence.ndim == 1 and isinstance(block, SparseBlock):
            values = block.values @ recombination
            scale = (congruence[block.rows] * congruence[block.columns]).repeat(counts(values))
            values.data = (scale * values.data).astype(float)
            return block.with_values(values)
        flat = recombination.T @ as_dense(block).matrices.reshape(block.m + 1, -1).astype(precision)
        matrices = congruent(flat.reshape(-1, block.order, block.order), congruence)
        return DenseBlock(((matrices + matrices.mT) / 2).astype(float))

    def _linear(
        self, matrix: Sparse, vector: Array, rows: Coordinates, precision: Any
    ) -> tuple[Sparse, Array]:
        if rows.size == 0:
            return no_rows(self.variables.size), np.zeros(0)
        units, is_plain = self._plain_units(precision), precision is np.float64 or not rows.rebasing
        if units is not None and rows.units is not None and is_plain:
            if rows.rebasing:
                matrix, vector = chosen_rows(matrix, rows.rebasing.kept), vector[rows.rebasing.kept]
            if self.variables.rebasing:
                matrix = chosen_columns(matrix, self.variables.rebasing.kept)
            return scaled(matrix, rows.units, units), vector * rows.units
        whole = with_constant(matrix, vector).astype(precision, copy=False)
        if self.mixes_variables:
            whole = whole @ self._recombination
        else:
            whole.data *= np.append(1.0, self.variables.scale)[whole.indices]
        if rows.rebasing is None:
            whole.data *= rows.scale.repeat(counts(whole))
        else:
            whole = rows.combine_rows(whole)
        whole.data = whole.data.astype(float, copy=False)
        whole.eliminate_zeros()
        whole.sort_indices()
        return affine_parts(whole)


def _unit_grids(points: Array, weights: Array) -> list[WeightedGrid]:
    """From (grids, k, n) points, which are overwritten."""
    norms = np.sqrt(np.einsum("bkn,bkn->bk", points, points))
    used, weights = (norms != 0) & (weights != 0), weights * norms**2
    points /= np.where(used, norms, 1.0)[:, :, None]
    if used.all():
        return list(map(WeightedGrid, points, weights))
    return [WeightedGrid(points[b, kept], weights[b, kept]) for b, kept in enumerate(used)]


def congruent(matrix: Matrix, congruence: Array) -> Matrix:
    """W'matrix W, where a vector stands for a diagonal W. A sparse matrix must be in CSR form."""
    if congruence.ndim == 2:
        return congruence.T @ dense(matrix) @ congruence
    if not sp.issparse(matrix):
        return matrix * np.outer(congruence, congruence)
    factors = congruence.repeat(counts(matrix)) * congruence[matrix.indices]
    return with_data(matrix, matrix.data * factors)


def composed(first: Array, second: Array) -> Array:
    """The product of two congruences."""
    return _times(np.diag(first) if first.ndim < second.ndim else first, second)


def _times(matrix: Array, congruence: Array) -> Array:
    return multiplied(matrix, congruence) if congruence.ndim == 1 else matrix @ congruence
