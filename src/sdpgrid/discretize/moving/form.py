"""(D) as the method sees it: one factor R for all blocks, and constraints sorted by treatment.

The blocks' factors stand above each other, and each inequality adds a row with u = |row|^2. The
data is block diagonal, so the parts of RR' outside the blocks are never looked at.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sdpgrid.discretize.moving.operators import Family, row_products
from sdpgrid.discretize.moving.spheres import find_diagonals, find_spheres
from sdpgrid.discretize.moving.structure import find_face, select, split_low_rank
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.model.blocks import Entries
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid

# Keeps the projection defined if presolve left dependent equalities.
_REGULARISATION = 1e-14


class Equalities:
    """Ax + a = 0. Minimising over their multipliers w amounts to projecting onto them."""

    def __init__(self, matrix: Sparse, constant: Array) -> None:
        self._constant = constant
        count, self._size = matrix.shape
        if count:
            corner = -_REGULARISATION * sp.eye_array(count)
            rows = [[sp.eye_array(self._size), matrix.T], [matrix, corner]]
            self._factor = splu(sp.block_array(rows, format="csc"))

    def nearest_to_zero(self) -> Array:
        return self._solve(np.zeros(self._size), -self._constant)[0]

    def split(self, residual: Array) -> tuple[Array, Array]:
        """The shortest residual + A'w, and its w."""
        shortest, minus_w = self._solve(residual, np.zeros(len(self._constant)))
        return shortest, -minus_w

    def _solve(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        if len(bottom) == 0:
            return top, bottom
        solution = self._factor.solve(np.concatenate((top, bottom)))
        return solution[: self._size].astype(top.dtype), solution[self._size :]


class Form:
    """Minimise tr(cost RR') with R on `spheres`, in `face`, and tr(Mi RR') = targets[i] for each
    Mi of `constraints`. These have norm 1.
    """

    def __init__(self, problem: Problem, *, with_face: bool = True) -> None:
        self.problem = problem
        self.orders = np.array([b.order for b in problem.blocks] + [1] * len(problem.g), dtype=int)
        self.starts = np.cumsum(self.orders) - self.orders
        self.rows = problem.n
        diagonals = find_diagonals(problem)
        self.spheres = find_spheres(problem, diagonals)
        entries = self._entries()
        self.face = find_face(entries, self.rows, diagonals.signs * (problem.c == 0) * with_face)
        is_penalised = self.face.direction == 0
        is_penalised[self.spheres.variables] = False
        self._penalised = np.flatnonzero(is_penalised)
        squares = entries.value**2 * np.where(entries.row == entries.column, 1, 2)
        norms = np.sqrt(np.bincount(entries.matrix, squares, minlength=problem.m + 1))
        self.cost_norm = float(norms[0])
        self._units = 1 / np.where(norms > 0, norms, 1.0)[self._penalised + 1]
        self.cost = self._family(entries, np.array([0]), np.ones(1)).combine(np.ones(1))
        self.constraints = self._family(entries, self._penalised + 1, self._units)
        self.targets = problem.c[self._penalised] * self._units
        self.equalities = Equalities(problem.A[:, self._penalised] * self._units, problem.a)
        self.classes = [
            self.starts[self.orders == order, None] + np.arange(order)
            for order in np.unique(self.orders)
        ]
        """For each order, the rows of its blocks: (blocks, order)."""

    def variables(self, multipliers: Array, shifts: Array, face_weight: float) -> Array:
        """x, from the constraints' multipliers and each row's shift of the diagonal."""
        x = face_weight * self.face.direction
        x[self._penalised] = multipliers * self._units
        own = self.spheres.variables
        x[own] = (self.spheres.members @ shifts) / self.problem.c[own]
        return x

    def dual(self, factor: Array, w: Array) -> Dual:
        factor = factor * self.spheres.row_scale[:, None]
        grids = tuple(
            WeightedGrid.from_factor(factor[start : start + block.order])
            for start, block in zip(self.starts, self.problem.blocks, strict=False)
        )
        linear = factor[self.rows - len(self.problem.g) :]
        return Dual(grids, row_products(linear, linear), w)

    def _entries(self) -> Entries:
        """Those of all blocks and inequalities, in the spheres' units."""
        problem = self.problem
        linear = sp.hstack((sp.coo_array(problem.g[:, None]), problem.G), format="coo")
        linear_rows = linear.row + self.rows - len(problem.g)
        parts = [Entries(linear.col, linear_rows, linear_rows, linear.data)]
        for start, block in zip(self.starts, problem.blocks, strict=False):
            own = block.entries()
            parts.append(own._replace(row=own.row + start, column=own.column + start))
        matrix, row, column, value = map(np.concatenate, zip(*parts, strict=True))
        scale = self.spheres.row_scale
        return Entries(matrix, row, column, value * scale[row] * scale[column])

    def _family(self, entries: Entries, matrices: Indices, weights: Array) -> Family:
        numbers = np.full(self.problem.m + 1, -1)
        numbers[matrices] = np.arange(len(matrices))
        own = select(entries, numbers[entries.matrix] >= 0)
        own = own._replace(matrix=numbers[own.matrix])
        own = own._replace(value=own.value * weights[own.matrix])
        return Family.of(self.rows, len(matrices), *split_low_rank(own, self.rows, len(matrices)))
