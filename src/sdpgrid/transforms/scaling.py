"""Equilibration: units for rows and variables in which the largest entries are near 1."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Matrix, Sparse
from sdpgrid.model.problem import Problem

# Each sweep halves the logarithm of the imbalance, so this covers the range of a double.
_MAX_SWEEPS = 12
_BALANCED = 1.2


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled problem has the matrices variables[i] D Fi D, with D = diag(blocks[b])."""

    variables: Array
    blocks: tuple[Array, ...]
    inequalities: Array
    equalities: Array
    constant: float
    """The largest entry of F0, g and a in the new units."""


def equilibrate(problem: Problem, *, with_constant: bool = True) -> Scaling:
    """Normalise the variables, balance the rows (Ruiz), then normalise the variables again.

    Starting with the variables makes the result independent of their units. F0, g and a keep the
    user's units, and take part in the balance only `with_constant`.
    """
    inequalities, equalities = np.ones(len(problem.g)), np.ones(len(problem.a))
    unscaled = (None,) * len(problem.blocks)
    weights = _reciprocal(_largest_entries(problem, unscaled, inequalities, equalities))
    weights[0] = float(with_constant)
    blocks = tuple(_balance(block.envelope(weights)) for block in problem.blocks)
    inequalities = _row_scale(problem.G, problem.g, weights)
    equalities = _row_scale(problem.A, problem.a, weights)
    largest = _largest_entries(problem, blocks, inequalities, equalities)
    return Scaling(_reciprocal(largest[1:]), blocks, inequalities, equalities, float(largest[0]))


def scale_symmetric(matrix: Matrix, scale: Array) -> Matrix:
    """D matrix D, with D = diag(scale). A sparse matrix must be in CSR form."""
    if not sp.issparse(matrix):
        return matrix * np.outer(scale, scale)
    scaled = matrix.copy()
    scaled.data *= np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    return scaled


def _largest_entries(
    problem: Problem, blocks: tuple[Array | None, ...], inequalities: Array, equalities: Array
) -> Array:
    """The largest scaled entry of the constant, then of each variable: (m + 1,)."""
    largest = np.zeros(problem.m + 1)
    for block, scale in zip(problem.blocks, blocks, strict=True):
        np.maximum(largest, block.largest_entries(scale), out=largest)
    linear = ((problem.G, problem.g, inequalities), (problem.A, problem.a, equalities))
    for matrix, vector, rows in linear:
        sizes = np.abs(matrix.data) * np.repeat(rows, np.diff(matrix.indptr))
        np.maximum.at(largest, matrix.indices + 1, sizes)
        largest[0] = np.abs(vector * rows).max(initial=largest[0])
    return largest


def _balance(envelope: Matrix) -> Array:
    scale = np.ones(envelope.shape[0])
    for _ in range(_MAX_SWEEPS):
        if sp.issparse(envelope):
            largest = scale * _row_maxima(envelope, scale)
        else:
            largest = scale * (envelope * scale).max(axis=1)
        step = _reciprocal(largest)
        scale *= np.sqrt(step)
        if max(step.max(), 1 / step.min()) < _BALANCED:
            break
    return scale


def _row_scale(matrix: Sparse, vector: Array, weights: Array) -> Array:
    return _reciprocal(np.maximum(_row_maxima(matrix, weights[1:]), weights[0] * np.abs(vector)))


def _row_maxima(matrix: Sparse, column_weights: Array) -> Array:
    largest = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    sizes = np.abs(matrix.data) * column_weights[matrix.indices]
    largest[filled] = np.maximum.reduceat(sizes, matrix.indptr[:-1][filled])
    return largest


def _reciprocal(sizes: Array) -> Array:
    """1 / sizes, and 1 for what is empty or too small to invert."""
    return 1 / np.where(sizes > 1e-300, sizes, 1.0)
