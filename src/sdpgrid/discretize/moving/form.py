"""(D) as the method sees it: one factor R for all blocks, and constraints sorted by treatment.

The blocks' factors stand above each other, and each inequality but a bound adds a row with
u = |row|^2. The data is block diagonal, so the parts of RR' outside the blocks are never looked at.
"""

from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sdpgrid.discretize.moving.bounds import Bounds
from sdpgrid.discretize.moving.operators import DensePattern, Family, Symmetric, row_products
from sdpgrid.discretize.moving.spheres import Diagonals, find_diagonals, find_spheres
from sdpgrid.discretize.moving.structure import find_face, select, split_low_rank
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import lines, with_constant
from sdpgrid.model.blocks import Entries
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid

# Keeps the projection defined if presolve left dependent equalities.
_REGULARISATION = 1e-14


class Equalities:
    """Ax + a = 0. Minimising over their multipliers w amounts to projecting onto them."""

    def __init__(self, matrix: Sparse, constant: Array, size: int) -> None:
        self._constant, self._size = constant, size
        if len(constant):
            corner = -_REGULARISATION * sp.eye_array(len(constant))
            rows = [[sp.eye_array(self._size), matrix.T], [matrix, corner]]
            self._factor = splu(sp.block_array(rows, format="csc"))

    def nearest(self, x: Array) -> Array:
        return self._solve(x, -self._constant)[0]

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
    Mi of `constraints`. These have norm 1, and their multipliers lie within `limits`.
    """

    def __init__(
        self, problem: Problem, analyses: Analyses | None = None, *, with_face: bool = True
    ) -> None:
        self.problem = problem
        self.bounds, diagonals = split_bounds(problem)
        self._linear = self.bounds.inequalities
        orders = np.array([block.order for block in problem.blocks], dtype=int)
        self.orders = np.append(orders, np.ones(len(self._linear), dtype=int))
        self.starts = np.cumsum(self.orders) - self.orders
        self.rows = int(self.orders.sum())
        self.spheres = find_spheres(problem, diagonals)
        entries = self._entries()
        self.face = find_face(entries, self.rows, diagonals.signs * (problem.c == 0) * with_face)
        is_penalised = self.face.direction == 0
        is_penalised[self.spheres.variables] = False
        self._penalised = np.flatnonzero(is_penalised)
        norms = np.sqrt(np.bincount(entries.matrix, _squares(entries), minlength=problem.m + 1))
        sizes = np.bincount(entries.matrix, minlength=problem.m + 1)
        self.cost_spread = float(sizes[0] / max(1, sizes[self._penalised + 1].sum()))
        """The cost's number of entries, over that of the constraints."""
        self._units = 1 / np.where(norms > 0, norms, 1.0)[self._penalised + 1]
        self._take_cost(entries, analyses or Analyses())
        self.constraints = self._family(entries, self._penalised + 1, self._units)
        self.targets = problem.c[self._penalised] * self._units
        self.limits: tuple[Array, Array] | None = None
        if self.bounds.is_bounded.any():
            self.limits = self.multipliers(self.bounds.lower), self.multipliers(self.bounds.upper)
        rows = self.bounds.equalities
        matrix = problem.A[rows][:, self._penalised] * self._units if len(rows) else None
        self.equalities = Equalities(matrix, problem.a[rows], len(self._penalised))
        self.classes = [
            self.starts[self.orders == order, None] + np.arange(order)
            for order in sorted(set(self.orders.tolist()))
        ]
        """For each order, the rows of its blocks: (blocks, order)."""

    def with_cost_of(self, problem: Problem, analyses: Analyses) -> "Form":
        """For a problem that differs only in the numbers in the blocks of F0."""
        other = copy(self)
        other.problem = problem
        other._take_cost(other._entries(), analyses)
        return other

    def _take_cost(self, entries: Entries, analyses: Analyses) -> None:
        constant = select(entries, np.flatnonzero(entries.matrix == 0))
        self.cost_norm = float(np.sqrt(_squares(constant).sum()))
        self.cost = Symmetric.of(self.rows, *split_low_rank(constant, self.rows, 1), analyses)

    @property
    def is_dense(self) -> bool:
        """Whether the cost and the constraints are plain dense matrices."""
        return (
            isinstance(self.constraints.pattern, DensePattern)
            and not (len(self.cost.weights) or len(self.constraints.low_rank.weights))
            and any(isinstance(matrix, np.ndarray) for matrix in self.cost.matrices)
        )

    def variables(self, multipliers: Array, shifts: Array, face_weight: float) -> Array:
        """x, from the constraints' multipliers and each row's shift of the diagonal."""
        x = face_weight * self.face.direction
        x[self._penalised] = multipliers * self._units
        own = self.spheres.variables
        x[own] = (self.spheres.members @ shifts) / self.problem.c[own]
        return x

    def multipliers(self, x: Array) -> Array:
        return np.asarray(x[self._penalised] / self._units)

    def residual_norm(self, residual: Array) -> float:
        """Of the constraints' residuals, in the units of the problem."""
        return float(np.linalg.norm(residual / self._units))

    def dual(self, factor: Array, w: Array, excess: Array | None) -> Dual:
        """`excess` is the part of the constraints' residuals that the bounds' slacks take up."""
        if (self.spheres.row_scale != 1).any():
            factor = factor * self.spheres.row_scale[:, None]
        grids = tuple(
            WeightedGrid.from_factor(factor[start : start + block.order])
            for start, block in zip(self.starts, self.problem.blocks, strict=False)
        )
        by_variable = np.zeros(self.problem.m)
        if excess is not None:
            by_variable[self._penalised] = excess / self._units
        u, every_w = self.bounds.multipliers(by_variable)
        linear = factor[self.rows - len(self._linear) :]
        u[self._linear], every_w[self.bounds.equalities] = row_products(linear, linear), w
        return Dual(grids, u, every_w)

    def factor(self, dual: Dual, negligible: float) -> Array:
        """The inverse of `dual`, without points lighter than this share of a block's heaviest."""
        parts = []
        for grid in dual.grids:
            weights = grid.weights * row_products(grid.points, grid.points)
            kept = weights > negligible * weights.max(initial=0)
            parts.append(grid.points[kept].T * np.sqrt(grid.weights[kept]))
        parts.append(np.sqrt(np.maximum(dual.u[self._linear, None], 0)))
        factor = np.zeros((self.rows, max(part.shape[1] for part in parts)))
        for end, part in zip(np.cumsum([len(part) for part in parts]), parts, strict=True):
            factor[end - len(part) : end, : part.shape[1]] = part
        factor /= self.spheres.row_scale[:, None]
        return factor

    def _entries(self) -> Entries:
        """Those of all blocks and rows of inequalities, by position and in the spheres' units."""
        problem, parts = self.problem, []
        for start, block in zip(self.starts, problem.blocks, strict=False):
            own = block.entries()
            if start:
                own = own._replace(row=own.row + start, column=own.column + start)
            parts.append(own)
        if len(self._linear):
            linear = with_constant(problem.G[self._linear], problem.g[self._linear])
            rows = lines(linear) + self.rows - len(self._linear)
            parts.append(Entries(linear.indices, rows, rows, linear.data))
        matrix, row, column, value = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        scale = self.spheres.row_scale
        return Entries(matrix, row, column, value * scale[row] * scale[column])

    def _family(self, entries: Entries, matrices: Indices, weights: Array) -> Family:
        numbers = np.full(self.problem.m + 1, -1)
        numbers[matrices] = np.arange(len(matrices))
        own = select(entries, np.flatnonzero(numbers[entries.matrix] >= 0))
        own = own._replace(matrix=numbers[own.matrix])
        own = own._replace(value=own.value * weights[own.matrix])
        return Family.of(self.rows, len(matrices), *split_low_rank(own, self.rows, len(matrices)))


def _squares(entries: Entries) -> Array:
    """What each adds to the square of its matrix's norm."""
    return np.asarray(entries.value**2 * np.where(entries.row == entries.column, 1, 2))


def split_bounds(problem: Problem) -> tuple[Bounds, Diagonals]:
    """The bounds that are met by clipping, and the diagonals without their rows."""
    diagonals = find_diagonals(problem)
    # The slack of a fixed diagonal entry stays a row, on that entry's sphere.
    allowed = ~(diagonals.is_whole & (diagonals.signs != 0)) & bool(problem.blocks)
    bounds = Bounds(problem, allowed)
    if not bounds.is_bounded.any():
        return bounds, diagonals
    in_blocks = problem.n - len(problem.g)
    values = diagonals.values[np.append(np.arange(in_blocks), in_blocks + bounds.inequalities)]
    return bounds, diagonals._replace(values=values, signs=diagonals.signs * ~bounds.is_bounded)
