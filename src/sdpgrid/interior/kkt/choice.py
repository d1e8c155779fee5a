"""Dense or sparse: whichever factorisation the pattern makes cheaper."""

from collections.abc import Sequence

import numpy as np

from sdpgrid.interior.kkt.base import Cliques, KktSolver, Part
from sdpgrid.interior.kkt.dense import DenseKkt
from sdpgrid.interior.kkt.sparse import LONG_ROW, SparseKkt
from sdpgrid.linalg.arrays import Sparse
from sdpgrid.linalg.fill import factor_size

FEW_VARIABLES = 300
"""Up to this many variables, a dense factorisation takes less than a millisecond."""
# What an operation of a sparse factorisation and an entry of its matrix cost, in dense operations.
_SPARSE_OPERATION = 15.0
_SPARSE_ENTRY = 1000.0
# The same for an entry of the dense matrix, which is cleared, filled and solved with.
_DENSE_ENTRY = 80.0


def dense_operations(m: int, equalities: int) -> float:
    p = float(equalities)
    return m**3 / 3 + m * p * (m + p) + p**3 / 3 + _DENSE_ENTRY * m * (m + p)


def sparse_operations(entries: float, operations: float) -> float:
    return _SPARSE_ENTRY * entries + _SPARSE_OPERATION * operations


def solver_for(parts: Sequence[Part], equalities: Sparse) -> KktSolver:
    """`equalities` is (p, m + 1): A behind a column of zeros."""
    count, order = equalities.shape
    budget = dense_operations(order, count)
    solver = _sparse_solver(parts, equalities, budget) if order > FEW_VARIABLES + 1 else None
    if solver is None:
        solver = DenseKkt(equalities)
        solver.cost = budget
    return solver


def _sparse_solver(parts: Sequence[Part], equalities: Sparse, budget: float) -> KktSolver | None:
    """None unless it costs less than `budget`."""
    entries, operations = float(equalities.nnz), 0.0
    for part in parts:
        if isinstance(part, Cliques):
            entries += part.values.size / 2
            operations = max(operations, part.indices.shape[1] ** 3 / 3)
        else:
            lengths = np.diff(part.rows.indptr)
            entries += float(lengths @ np.where(lengths > LONG_ROW, 1, lengths / 2))
    if sparse_operations(entries, operations) >= budget:
        return None
    solver = SparseKkt(parts, equalities)
    size = factor_size(solver.upper, budget / _SPARSE_OPERATION / 2)
    solver.cost = sparse_operations(entries, size.operations)
    return solver if solver.cost < budget else None
