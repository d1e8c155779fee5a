"""A problem with all its constraints as rows of one matrix, which is how conic solvers take it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from sdpgrid.cones.hermitian import HermitianPsd
from sdpgrid.cones.product import Product
from sdpgrid.cones.psd import Psd, triangle
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import affine_parts, chosen_rows, from_counts, lines
from sdpgrid.model.blocks import Block, SparseBlock
from sdpgrid.model.embeddings import hermitian_parts
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid, spectral_grids
from sdpgrid.transforms.table import Table

MatrixCone = Psd | HermitianPsd


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise c'v with s = rows @ (1, v) in the cones, which come in the order of the fields."""

    c: Array
    rows: Sparse
    """Dense if it is `of_table`, which serves only for `dual` and for a peer's data."""
    zeros: int
    nonnegatives: int
    cones: Product
    matrices: tuple[MatrixCone, ...]

    @staticmethod
    def of(problem: Problem) -> "ConeProgram":
        """Q is left out."""
        triples: list[tuple[Indices, Indices, Array]] = []
        start = 0
        for matrix, vector in (
            (problem.A, problem.a),
            (problem.G, problem.g),
            (problem.H, problem.h),
        ):
            if len(vector) or not triples:
                used = vector.nonzero()[0]
                triples += [
                    (start + used, 0 * used, vector[used]),
                    (start + lines(matrix), matrix.indices + 1, matrix.data),
                ]
                start += len(vector)
        matrices = tuple(map(_cone_of, problem.psd_blocks))
        for cone, block in zip(matrices, problem.psd_blocks, strict=True):
            triples += [(start + row, *rest) for row, *rest in _vectorised(cone, block)]  # type: ignore[misc]
            start += cone.size
        row, column, value = map(np.concatenate, zip(*triples, strict=True))
        # Each row's entries are in order already.
        order, in_rows = row.argsort(kind="stable"), np.bincount(row, minlength=start)
        rows = from_counts(value[order], column[order], in_rows, problem.m + 1)
        return ConeProgram(problem.c, rows, len(problem.a), len(problem.g), problem.cones, matrices)

    @staticmethod
    def of_table(table: Table) -> "ConeProgram":
        """The same for a problem without Hermitian blocks, in far fewer calls."""
        problem, values = table.problem, table.values
        matrices = tuple(Psd(block.order) for block in problem.psd_blocks)
        zeros, start = len(problem.a), len(problem.a) + len(problem.g)
        rows = np.zeros((start + sum(cone.size for cone in matrices), problem.m + 1))
        rows[:zeros], rows[zeros:start] = values[table.equalities], values[table.inequalities]
        for cone, own, first in zip(matrices, table.in_each, table.blocks, strict=True):
            places = table.row[own] - first.start, table.column[own] - first.start
            numbers = triangle(cone.order).numbers[places]
            rows[start + numbers], start = values[own] * table.roots[own], start + cone.size
        return ConeProgram(problem.c, rows, zeros, len(problem.g), problem.cones, matrices)

    @cached_property
    def starts(self) -> Indices:
        """The first row of each of `matrices`, and last the number of rows."""
        first = self.zeros + self.nonnegatives + self.cones.size
        return np.array([*accumulate((cone.size for cone in self.matrices), initial=first)])

    def as_problem(self) -> Problem:
        starts, linear = self.starts, self.zeros + self.nonnegatives
        blocks = [
            embedded(cone, chosen_rows(self.rows, np.arange(start, start + cone.size)))
            for cone, start in zip(self.matrices, starts, strict=False)
        ]
        equalities, inequalities, conic = (
            affine_parts(chosen_rows(self.rows, np.arange(start, stop)))
            for start, stop in ((0, self.zeros), (self.zeros, linear), (linear, starts[0]))
        )
        return Problem(
            self.c,
            *blocks,
            inequalities=inequalities,
            equalities=equalities,
            cones=(*conic, self.cones.parts),
        )

    def multipliers(self, dual: Dual) -> Array:
        """A multiplier for each row, from a dual point or ray of `as_problem`."""
        pairs = zip(self.matrices, dual.grids, strict=True)
        return np.concatenate((dual.w, dual.u, dual.v, *(_adjoint(*pair) for pair in pairs)))

    def dual(self, y: Array) -> Dual:
        """The inverse of `multipliers`."""
        starts, places = self.starts, defaultdict(list)
        linear = self.zeros + self.nonnegatives
        w, u, v = y[: self.zeros], y[self.zeros : linear], y[linear : starts[0]]
        for index, cone in enumerate(self.matrices):
            places[cone].append(index)
        grids: dict[int, WeightedGrid] = {}
        for cone, indices in places.items():
            if len(indices) == 1:
                stack = cone.dual_matrix(y[None, starts[indices[0]] : starts[indices[0] + 1]])
            else:
                stack = cone.dual_matrix(y[starts[indices, None] + np.arange(cone.size)])
            grids.update(zip(indices, spectral_grids(stack), strict=True))
        return Dual(tuple(grids[index] for index in range(len(grids))), u, w, v)


def embedded(cone: MatrixCone, rows: Sparse) -> SparseBlock:
    """The block E(rows @ (1, x)), which is PSD when rows @ (1, x) lies in the cone."""
    embedding = cone.embedding()
    block = SparseBlock(*embedding).with_values(embedding.values @ rows)
    block.is_hermitian = isinstance(cone, HermitianPsd)
    return block


def _cone_of(block: Block) -> MatrixCone:
    return HermitianPsd(block.order // 2) if block.is_hermitian else Psd(block.order)


def _vectorised(cone: MatrixCone, block: Block) -> list[tuple[Indices, Indices, Array]]:
    """The rows, columns and values of the matrix that `embedded` takes to this block."""
    real, imaginary = hermitian_parts(block) if block.is_hermitian else (block.entries(), None)
    factors = np.where(real.row == real.column, 1.0, math.sqrt(2))
    parts = [(Psd(cone.order).index(real.row, real.column), real.matrix, factors * real.value)]
    if imaginary is not None and isinstance(cone, HermitianPsd):
        matrix, row, column, value = imaginary
        parts.append((cone.imaginary_index(row, column), matrix, math.sqrt(2) * value))
    return parts


def _adjoint(cone: MatrixCone, grid: WeightedGrid) -> Array:
    """E*(Z), whose entry i is tr E(e_i) Z."""
    columns = grid.points.T
    return SparseBlock(*cone.embedding()).traces(columns * grid.weights, columns, is_symmetric=True)
