"""Units for the fixed grid's LP. A block gets one factor, since more would change the lattice."""

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Sparse, max_abs
from sdpgrid.model.blocks import DenseBlock, as_dense
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.transforms.scaling import equilibrate


class Units:
    """`problem` has dense blocks, and the largest entries of c, F0 and each Fi near 1."""

    def __init__(self, original: Problem) -> None:
        # With each block shrunk to its largest entries, equilibration gives it a single factor.
        outline = Problem(
            original.c,
            *(DenseBlock(block.largest_entries()[:, None, None]) for block in original.blocks),
            inequalities=(original.G, original.g) if len(original.g) else None,
            equalities=(original.A, original.a) if len(original.a) else None,
        )
        self._scaling = scaling = equilibrate(outline)
        self._primal = scaling.constant or 1.0
        self._cost = max_abs(original.c * scaling.variables) or 1.0
        self._factors = [float(rows[0]) ** 2 for rows in scaling.blocks]
        weights = np.concatenate(([1 / self._primal], scaling.variables))[:, None, None]
        self.problem = Problem(
            original.c * scaling.variables / self._cost,
            *(
                DenseBlock(as_dense(block).matrices * (factor * weights))
                for block, factor in zip(original.blocks, self._factors, strict=True)
            ),
            inequalities=self._linear(original.G, original.g, scaling.inequalities),
            equalities=self._linear(original.A, original.a, scaling.equalities),
        )

    def restore_value(self, value: float) -> float:
        return float(value * self._primal * self._cost) + 0.0

    def restore_x(self, x: Array) -> Array:
        return x * self._scaling.variables * self._primal

    def restore_dual(self, dual: Dual) -> Dual:
        grids = tuple(
            WeightedGrid(grid.points, grid.weights * (factor * self._cost))
            for grid, factor in zip(dual.grids, self._factors, strict=True)
        )
        u, w = dual.u * self._scaling.inequalities, dual.w * self._scaling.equalities
        return Dual(grids, u * self._cost, w * self._cost)

    def _linear(self, matrix: Sparse, vector: Array, rows: Array) -> tuple[Sparse, Array] | None:
        if len(vector) == 0:
            return None
        scaled = sp.diags_array(rows) @ matrix @ sp.diags_array(self._scaling.variables)
        return scaled, vector * rows / self._primal
