"""The problem as the adaptive methods see it: equilibrated, with nothing redundant."""

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices, Matrix, Sparse, max_abs
from sdpgrid.linalg.rank import Dependence, find_dependence
from sdpgrid.model.blocks import Block, DenseBlock, as_dense, as_sparse
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.transforms.scaling import Scaling

# Rows whose scales differ by less than this share one, which keeps an identity an identity.
_EVEN_ROWS = 4.0
# Shares of nonzeros: above the first, dense storage is faster; below the second, sparse is.
_DENSE_FILL = 0.3
_SPARSE_FILL = 0.05
# A sum that keeps less than this of its terms' size is rounding.
_CANCELLED = 1e-9


class Presolved:
    """`problem` has the largest entries of c, F0 and each Fi near 1, independent variables,
    independent equalities and no empty inequality. Its blocks match the original's one to one.

    Equalities stay as constraints: eliminating them would fill sparse data.
    """

    def __init__(self, original: Problem, scaling: Scaling) -> None:
        self._original = original
        self._scaling = scaling
        self.row_scales = tuple(_evened(rows) for rows in scaling.blocks)
        self.primal_scale = scaling.constant or 1.0
        self.cost_scale = max_abs(original.c * scaling.variables) or 1.0
        scaled = self._scaled()
        variables = find_dependence(variable_columns(scaled))
        equalities = find_dependence([scaled.A.T.tocsr()])
        filled = np.diff(scaled.G.indptr) > 0
        self._variables = np.setdiff1d(np.arange(scaled.m), variables.redundant)
        self._equalities = np.setdiff1d(np.arange(len(scaled.a)), equalities.redundant)
        self._inequalities = np.flatnonzero(filled | (scaled.g < 0))
        self.problem = self._reduced(scaled)
        free = _descending(variables, scaled.c)
        self.free_direction = None if free is None else free * scaling.variables
        """In the user's units: a direction that lowers the cost and changes no constraint."""
        conflict = _descending(equalities, scaled.a)
        self.conflict = None if conflict is None else conflict * scaling.equalities
        """In the user's units: w with A'w = 0 and a'w < 0."""

    @property
    def objective_scale(self) -> float:
        """The user's objective divided by the presolved one."""
        return self.primal_scale * self.cost_scale

    def restore_x(self, x: Array) -> Array:
        """A point or a direction in the user's variables."""
        return _spread(x, self._variables, self._scaling.variables) * self.primal_scale

    def restore_dual(self, dual: Dual) -> Dual:
        grids = []
        for grid, rows in zip(dual.grids, self.row_scales, strict=True):
            points = grid.points * rows
            norms = np.linalg.norm(points, axis=1)
            used = (norms != 0) & (grid.weights != 0)
            weights = self.cost_scale * grid.weights[used] * norms[used] ** 2
            grids.append(WeightedGrid(points[used] / norms[used, None], weights))
        u = _spread(dual.u, self._inequalities, self._scaling.inequalities)
        w = _spread(dual.w, self._equalities, self._scaling.equalities)
        return Dual(tuple(grids), u * self.cost_scale, w * self.cost_scale)

    def _scaled(self) -> Problem:
        original, scaling = self._original, self._scaling
        weights = np.concatenate(([1 / self.primal_scale], scaling.variables))
        every = np.arange(original.m + 1)

        def linear(matrix: Sparse, vector: Array, rows: Array) -> tuple[Sparse, Array]:
            scaled = sp.diags_array(rows) @ matrix @ sp.diags_array(scaling.variables)
            return scaled, vector * rows / self.primal_scale

        return Problem(
            original.c * scaling.variables / self.cost_scale,
            *(
                _best_storage(block).transformed(rows, every, weights)
                for block, rows in zip(original.blocks, self.row_scales, strict=True)
            ),
            inequalities=linear(original.G, original.g, scaling.inequalities),
            equalities=linear(original.A, original.a, scaling.equalities),
        )

    def _reduced(self, scaled: Problem) -> Problem:
        variables, blocks = self._variables, scaled.blocks
        if len(variables) < scaled.m:
            kept = np.concatenate(([0], variables + 1))
            ones = np.ones(len(kept))
            blocks = tuple(block.transformed(np.ones(block.order), kept, ones) for block in blocks)
        return Problem(
            scaled.c[variables],
            *blocks,
            inequalities=(scaled.G[self._inequalities][:, variables], scaled.g[self._inequalities]),
            equalities=(scaled.A[self._equalities][:, variables], scaled.a[self._equalities]),
        )


def variable_columns(problem: Problem) -> list[Matrix]:
    """Pieces of the matrix whose column i holds Fi and column i of G and of A."""
    full, sparse = [], [problem.G, problem.A]
    for block in problem.blocks:
        if isinstance(block, DenseBlock):
            full.append(block.matrices[1:].reshape(problem.m, block.order**2).T)
        else:
            sparse.append(as_sparse(block).values[:, 1:])
    return [*full, sp.vstack(sparse, format="csr")]


def _evened(rows: Array) -> Array:
    if rows.max() > _EVEN_ROWS * rows.min():
        return rows
    return np.full_like(rows, np.median(rows))


def _best_storage(block: Block) -> Block:
    capacity = (block.m + 1) * block.order * (block.order + 1) / 2
    if isinstance(block, DenseBlock):
        # A sample of rows settles it for dense data without a pass over all of it.
        sample = block.matrices[:, :: max(1, block.order // 8)]
        if np.count_nonzero(sample) > _DENSE_FILL * sample.size:
            return block
        return as_sparse(block) if block.nonzeros < _SPARSE_FILL * capacity else block
    return as_dense(block) if block.nonzeros > _DENSE_FILL * capacity else block


def _descending(dependence: Dependence, cost: Array) -> Array | None:
    """A null vector whose product with `cost` is negative beyond rounding, if there is one."""
    slopes = dependence.null_vectors @ cost
    real = np.abs(slopes) > _CANCELLED * (abs(dependence.null_vectors) @ np.abs(cost))
    if not real.any():
        return None
    best = int(np.argmax(np.abs(slopes) * real))
    return np.asarray(dependence.null_vectors[[best]].toarray()[0] / -slopes[best])


def _spread(values: Array, kept: Indices, scale: Array) -> Array:
    full = np.zeros(len(scale))
    full[kept] = values
    return full * scale
