"""Whether a large sparse matrix is positive definite, by a Cholesky factorisation.

Only success matters, so the factor is never stored. The work and the memory follow from the
pattern alone, so a hopeless case is known before anything large is allocated.
"""

import math
from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sdpgrid.linalg import kernels
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.blas import taken_from_blas
from sdpgrid.linalg.threads import side_by_side
from sdpgrid.linalg.workspace import Workspace

# Some hundred MB and a few seconds of one core, and more for a matrix whose own size calls for it.
_BYTES, _BYTES_A_ROW = 4e8, 1e3
_OPERATIONS, _OPERATIONS_A_ROW = 1.5e11, 1e6
# Up to this many in the large fronts, other threads would mostly wait.
_FEW_OPERATIONS = 1e8


class _Tree(NamedTuple):
    """The fronts, in the terms of `kernels.fronts`."""

    order: Indices
    places: Indices
    firsts: Indices
    parents: Indices
    offsets: Indices
    boundaries: Indices
    homes: Indices


class SparseCholesky:
    """The plan for one symmetric CSR matrix, of which the upper triangle is read."""

    def __init__(self, matrix: Sparse, memory: float = math.inf) -> None:
        """`memory` is in bytes."""
        self._kernels, size = kernels.load(), matrix.shape[0]
        self._pattern = matrix.indptr, matrix.indices
        self._diagonal = np.asarray(matrix.diagonal(), dtype=float)
        self._tree: _Tree | None = None
        self.is_worth_sharing = False
        self.numbers = 0
        """How many the fronts hold at once."""
        if max(matrix.nnz, size) >= 2**30:
            return
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
            self._pattern = matrix.indptr, matrix.indices
        pattern = (np.asarray(part, dtype=np.int32) for part in self._pattern)
        *self._graph, self._entries = self._kernels.ordering.symmetric_graph(*pattern)
        self._values = np.asarray(matrix.data[self._entries], dtype=float)
        self._tree = self._plan(size, min(memory, _BYTES + _BYTES_A_ROW * size))

    def reused_for(self, matrix: Sparse) -> "SparseCholesky | None":
        """The same plan for another CSR matrix; None unless that has the same pattern."""
        if not all(map(np.array_equal, self._pattern, (matrix.indptr, matrix.indices))):
            return None
        other = copy(self)
        other._diagonal = np.asarray(matrix.diagonal(), dtype=float)
        if self._tree is not None:
            other._values = np.asarray(matrix.data[self._entries], dtype=float)
        return other

    def is_definite(
        self,
        shift: float,
        meanwhile: Callable[[], None] | None = None,
        workspace: Workspace | None = None,
    ) -> bool | None:
        """Whether matrix + shift I is; None if the factorisation would be too large.

        The first fronts are too small to share. So if there are threads to share the others, the
        caller's own thread does `meanwhile` first.
        """
        diagonal = self._diagonal + shift
        if not (diagonal > 0).all():
            return False
        if self._tree is None:
            return None
        compiled, verdicts = self._kernels, []
        data = *self._graph, self._values, diagonal, *self._tree
        board = compiled.board.new_board()
        with taken_from_blas() as spare:
            threads = spare if self.is_worth_sharing else 1
            allocate = (workspace or Workspace()).take if threads > 1 else np.empty
            shared = allocate(self.numbers), np.empty(len(diagonal), dtype=np.int32), board

            def work(thread: int) -> None:
                if thread == min(1, threads - 1):
                    try:
                        verdicts.append(compiled.fronts.factorise(*data, *shared, threads))
                    finally:
                        compiled.board.dismiss(board)
                    return
                if meanwhile and not thread:
                    meanwhile()
                compiled.elimination.assist(*shared, threads)

            side_by_side(work, threads)
        return bool(verdicts[0])

    def _plan(self, size: int, memory: float) -> _Tree | None:
        starts, neighbours = self._graph
        max_front = int(math.sqrt(memory / 8))
        steps = self._kernels.ordering.minimum_degree(starts, neighbours.copy(), max_front)
        if np.count_nonzero(steps == steps.max()) > max_front:
            return None
        rough = self._counted(steps)
        sizes = np.diff(rough.firsts), np.diff(rough.offsets)
        fronts = self._kernels.fronts.amalgamate(rough.parents, *sizes)[steps]
        tree = self._counted(fronts)
        remainders = np.diff(tree.offsets)
        orders = np.diff(tree.firsts) + remainders
        operations = (orders.astype(float) ** 3 - remainders.astype(float) ** 3) / 3
        homes, self.numbers = self._kernels.fronts.lay_out(tree.parents, orders)
        if 8 * self.numbers > memory or operations.sum() > _OPERATIONS + _OPERATIONS_A_ROW * size:
            return None
        is_shared = orders >= self._kernels.elimination.SHARED_SIZE
        self.is_worth_sharing = operations[is_shared].sum() > _FEW_OPERATIONS
        boundaries = np.empty(tree.offsets[-1], dtype=np.int32)
        numbering = tree.order, tree.places, fronts[tree.order]
        find = self._kernels.fronts.find_boundaries
        find(*self._graph, *numbering, tree.offsets[:-1].copy(), boundaries)
        return tree._replace(boundaries=boundaries, homes=homes)

    def _counted(self, fronts: Indices) -> _Tree:
        """The tree with each row a pivot of that front. Its boundaries are counted, not listed."""
        order = np.argsort(fronts, kind="stable").astype(np.int32)
        places, pivots, unlisted = np.empty_like(order), np.bincount(fronts), order[:0]
        places[order] = np.arange(len(order))
        sizes = np.zeros(len(pivots), dtype=np.int64)
        find = self._kernels.fronts.find_boundaries
        parents = find(*self._graph, order, places, fronts[order], sizes, unlisted)
        firsts, offsets = (np.append(0, np.cumsum(counts)) for counts in (pivots, sizes))
        return _Tree(order, places, firsts, parents, offsets, unlisted, unlisted)


def is_dense_positive_definite(matrix: Array) -> bool:
    """Overwrites `matrix`."""
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor.diagonal()).all())
