"""A cone program, and the `Problem` that states it as (P), with each cone as a PSD block."""

from dataclasses import dataclass

import numpy as np

from sdpgrid.cones.base import Cone
from sdpgrid.linalg.arrays import Array, Sparse, dense
from sdpgrid.model.blocks import Entries, SparseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise c'v with s = rows @ (1, v) in the cones: zeros, nonnegatives, then `cones`."""

    c: Array
    rows: Sparse
    zeros: int
    nonnegatives: int
    cones: tuple[Cone, ...]

    def as_problem(self) -> Problem:
        linear = self.zeros + self.nonnegatives
        blocks, start = [], linear
        for cone in self.cones:
            blocks.append(_embedded(cone, self.rows[start : start + cone.size]))
            start += cone.size
        equalities, inequalities = (
            (part[:, 1:], dense(part[:, :1]).ravel())
            for part in (self.rows[: self.zeros], self.rows[self.zeros : linear])
        )
        return Problem(self.c, *blocks, inequalities=inequalities, equalities=equalities)

    def multipliers(self, dual: Dual) -> Array:
        """A multiplier for each row, from a dual point or ray of `as_problem`."""
        vectors = (_adjoint(cone, grid) for cone, grid in zip(self.cones, dual.grids, strict=True))
        return np.concatenate((dual.w, dual.u, *vectors))


def _embedded(cone: Cone, rows: Sparse) -> SparseBlock:
    """The block E(rows @ (1, x)), which is PSD when rows @ (1, x) lies in the cone."""
    embedding = cone.embedding()
    values = (embedding.values @ rows).tocoo()
    places = embedding.rows[values.row], embedding.columns[values.row]
    entries = Entries(values.col, *places, values.data)
    return SparseBlock.from_entries(embedding.order, rows.shape[1] - 1, entries)


def _adjoint(cone: Cone, grid: WeightedGrid) -> Array:
    """E*(Z), whose entry i is tr E(e_i) Z."""
    return SparseBlock(*cone.embedding()).traces(grid.points.T * grid.weights, grid.points.T)
