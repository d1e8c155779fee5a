"""A bridge states a problem in terms that a solver takes, and brings the answer back."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import Cones
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.model.blocks import Block, DenseBlock, SparseBlock, as_sparse
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_fields, dual_of, solution_of
from sdpgrid.model.solution import Round, Solution


class Bridge:
    """As it stands, for a new problem whose answers are the original's too."""

    name: str

    def __init__(self, original: Problem, problem: Problem, name: str = "") -> None:
        self.original, self.problem = original, problem
        self.name = name or self.name

    def restore(self, solution: Solution) -> Solution:
        """The original's answer, from that of `problem`."""
        return solution

    def carry(self, solution: Solution) -> Solution:
        """The other way, for a point of the original."""
        return solution

    def restore_round(self, record: Round) -> Round:
        return record


class Extension(Bridge):
    """Other cones in the place of the original's, perhaps with more variables after its own."""

    def __init__(
        self,
        original: Problem,
        costs: Array,
        cones: tuple[Sparse, Array, Iterable[Cones]],
        mixing: Sparse,
        quadratic: Sparse | None,
    ) -> None:
        """The new cones' rows are `mixing` times the old ones, plus terms of their own."""
        m = original.m + len(costs)
        problem = Problem(
            np.append(original.c, costs),
            *(_widened_block(block, m) for block in original.psd_blocks),
            inequalities=(_widened(original.G, m), original.g),
            equalities=(_widened(original.A, m), original.a),
            cones=cones,
        )
        if quadratic is not None:
            quadratic = _widened(sp.csr_array(_widened(quadratic, m).T), m)
        super().__init__(original, problem.replaced(Q=quadratic, statement=original.statement))
        self._mixing = mixing

    def restore(self, solution: Solution) -> Solution:
        m, dual = self.original.m, dual_of(self.problem, solution)
        x, direction = (None if v is None else v[:m] for v in (solution.x, solution.direction))
        fields = dict.fromkeys(("grids", "u", "w", "v"))
        if dual is not None:
            fields = dual_fields(self.original, dual._replace(v=dual.v @ self._mixing))
        return replace(solution, x=x, direction=direction, **fields)  # type: ignore[arg-type]

    def carry(self, solution: Solution) -> Solution:
        """Exact where the cones are only turned. New variables start at 0."""
        x, dual = solution.x, dual_of(self.original, solution)
        x = None if x is None else np.pad(x, (0, self.problem.m - self.original.m))
        if dual is None:
            return Solution(solution.status, x)
        dual = dual._replace(v=self._mixing @ dual.v)
        return solution_of(self.problem, solution.status, x, dual)


def _widened(matrix: Sparse, columns: int) -> Sparse:
    parts = matrix.data, matrix.indices, matrix.indptr
    return sp.csr_array(parts, shape=(matrix.shape[0], columns))


def _widened_block(block: Block, m: int) -> Block:
    if m == block.m:
        return block
    other: Block
    if isinstance(block, DenseBlock) and m <= 2 * block.m:
        other = DenseBlock(np.pad(block.matrices, ((0, m - block.m), (0, 0), (0, 0))))
    else:
        stored = as_sparse(block)
        other = SparseBlock(
            block.order, stored.rows, stored.columns, _widened(stored.values, m + 1)
        )
    other.is_hermitian = block.is_hermitian
    return other
