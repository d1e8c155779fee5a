"""All of a problem's constraints as one tall matrix, with a column for each of F0 to Fm."""

from collections.abc import Callable

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Matrix
from sdpgrid.linalg.compressed import (
    counts,
    one_above_another,
    with_constant,
    with_data,
)
from sdpgrid.model.blocks import DenseBlock, SparseBlock, as_sparse
from sdpgrid.model.problem import Problem


def stacked_data(problem: Problem) -> list[Matrix]:
    """Pieces of the matrix whose column i holds Fi and column i of (g, G), (h, H) and (a, A).

    Dense blocks come first, whole. Sparse ones follow as upper triangles, weighted so that a
    column's norm is the Frobenius norm, and then the linear rows.
    """
    full, sparse = [], []
    for block in problem.psd_blocks:
        if isinstance(block, DenseBlock):
            full.append(block.matrices.reshape(problem.m + 1, -1).T)
        else:
            stored = as_sparse(block)
            weights = np.sqrt(stored.multiplicity).repeat(counts(stored.values))
            sparse.append(with_data(stored.values, stored.values.data * weights))
    for matrix, vector in ((problem.G, problem.g), (problem.H, problem.h), (problem.A, problem.a)):
        if len(vector):
            sparse.append(with_constant(matrix, vector))
    sparse = [one_above_another(sparse)] if sparse else []
    return [*full, *sparse] or [np.zeros((0, problem.m + 1))]


def stacked_table(problem: Problem, most: int) -> Array | None:
    """`stacked_data` as one dense array; None with a dense block, or from `most` numbers on."""
    blocks = [block for block in problem.psd_blocks if isinstance(block, SparseBlock)]
    height = sum(len(block.rows) for block in blocks) + sum(len(part) for _, part in problem.rows)
    if len(blocks) < len(problem.psd_blocks) or height * (problem.m + 1) >= most:
        return None
    table, start = np.zeros((height, problem.m + 1)), 0
    for block in blocks:
        part, start = table[start : start + len(block.rows)], start + len(block.rows)
        block.values.toarray(out=part)
        part *= np.sqrt(block.multiplicity)[:, None]
    for matrix, vector in ((problem.G, problem.g), (problem.H, problem.h), (problem.A, problem.a)):
        if len(vector):
            part, start = table[start : start + len(vector)], start + len(vector)
            part[:, 0], part[:, 1:] = vector, matrix.toarray()
    return table


def stacked_values(
    problem: Problem, entries: Callable[[int, Indices, Indices], Matrix], linear: Array
) -> Array:
    """A value for each row of `stacked_data`, from `entries(block, rows, columns)` and `linear`."""
    full, sparse = [], []
    for index, block in enumerate(problem.psd_blocks):
        if isinstance(block, DenseBlock):
            every = np.arange(block.order)
            full.append(entries(index, every[:, None], every).ravel())
        else:
            sparse.append(entries(index, as_sparse(block).rows, as_sparse(block).columns))
    return np.concatenate([*full, *sparse, linear])
