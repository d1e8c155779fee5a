"""A cone program, and the `Problem` that states it as (P)."""

from dataclasses import dataclass

import numpy as np

from sdpgrid.linalg.arrays import Array, Sparse, dense
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.transforms.embedding import Cone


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
            blocks.append(cone.block(self.rows[start : start + cone.size]))
            start += cone.size
        equalities, inequalities = (
            (part[:, 1:], dense(part[:, :1]).ravel())
            for part in (self.rows[: self.zeros], self.rows[self.zeros : linear])
        )
        return Problem(self.c, *blocks, inequalities=inequalities, equalities=equalities)

    def multipliers(self, dual: Dual) -> Array:
        """A multiplier for each row, from a dual point or ray of `as_problem`."""
        vectors = (cone.vector(grid) for cone, grid in zip(self.cones, dual.grids, strict=True))
        return np.concatenate((dual.w, dual.u, *vectors))
