"""A set of points in each block, together with the LP that they define."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sdpgrid.discretize.lp.program import Linear, Program, Vertex
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.compressed import transposed_times
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.tracking.progress import memory_shortfall

# Bytes for a cut and for each of its entries, measured on HiGHS with our own copy of the cuts.
_PRIMAL_BYTES = 900, 115
_DUAL_BYTES = 350, 85
# HiGHS counts entries in 32 bits.
_MOST_ENTRIES = 2**31 - 1


class GridProgram(Program):
    """The LP with the row y'F(x)y >= 0 for each of its points y."""

    def __init__(self, problem: Problem, *, as_dual: bool = False) -> None:
        linear = Linear(problem.c, problem.G, problem.g, problem.A, problem.a)
        super().__init__(linear, as_dual=as_dual)
        self.problem = problem
        self.points = [np.zeros((0, block.order)) for block in problem.blocks]
        self._owners = np.zeros(0, dtype=int)

    def add_points(self, points: Sequence[Array], cuts: Sequence[Array] | None = None) -> int:
        """Require y'F(x)y >= 0 at each block's new unit points, and return their number.

        `cuts` holds each block's rows, for a caller that has them already.
        """
        counts = [len(new) for new in points]
        if not any(counts):
            return 0
        if cuts is None:
            blocks = zip(self.problem.blocks, points, strict=True)
            cuts = [block.quadratic_forms(new) for block, new in blocks]
        self.add(cuts[0] if len(cuts) == 1 else np.concatenate(cuts))
        self.points = [np.concatenate(pair) for pair in zip(self.points, points, strict=True)]
        self._owners = np.concatenate((self._owners, np.repeat(np.arange(len(counts)), counts)))
        return sum(counts)

    def keep(self, kept: NDArray[np.bool_]) -> None:
        super().keep(kept)
        self.points = [old[kept[self._owners == index]] for index, old in enumerate(self.points)]
        self._owners = self._owners[kept]

    def dual(self, vertex: Vertex) -> Dual:
        """Z as the points with a positive weight. The vertex must be of the present points."""
        grids = []
        for index, points in enumerate(self.points):
            weights = vertex.weights[self._owners == index]
            grids.append(WeightedGrid(points[weights > 0], weights[weights > 0]))
        return Dual(tuple(grids), vertex.u, vertex.w)

    def dual_value(self, vertex: Vertex) -> float:
        """-tr F0 Z - g'u - a'w."""
        linear = self.linear.g @ vertex.u + self.linear.a @ vertex.w
        return 0.0 - float(vertex.weights @ self.cuts[:, 0] + linear)

    def dual_residual(self, vertex: Vertex) -> Array:
        """c - (tr Fi Z + (G'u + A'w)_i)_i, which is 0 unless a box on x binds."""
        c, G, _, A, _ = self.linear
        linear = transposed_times(G, vertex.u) + transposed_times(A, vertex.w)
        return np.asarray(c - vertex.weights @ self.cuts[:, 1:] - linear)


def lp_shortfall(rows: int, m: int, settings: Settings, *, as_dual: bool = False) -> str | None:
    """Why an LP with that many dense rows does not fit, or None if it does."""
    for_cut, for_entry = _DUAL_BYTES if as_dual else _PRIMAL_BYTES
    if shortfall := memory_shortfall(rows * (for_cut + for_entry * m), settings):
        return f"needs {shortfall}"
    return "has more entries than HiGHS can index" if rows * m > _MOST_ENTRIES else None
