"""Equilibration: units for rows and variables in which the largest entries are near 1."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from sdpgrid.linalg.arrays import Array, Matrix, Sparse
from sdpgrid.linalg.rank import VANISHING
from sdpgrid.model.problem import Problem

# Each sweep halves the logarithm of the imbalance, so this covers the range of a double.
_MAX_SWEEPS = 12
_BALANCED = 1.2
# Constraints whose sizes differ by more than this factor are suspected of being in other units.
_UNEVEN = 1e3


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled problem has the matrices variables[i] D Fi D, with D = diag(blocks[b])."""

    variables: Array
    blocks: tuple[Array, ...]
    inequalities: Array
    equalities: Array
    constant: float
    """The largest entry of F0, g and a in the new units."""


def equilibrate(problem: Problem) -> Scaling:
    """Normalise F0 and the variables, balance the rows (Ruiz), then normalise the variables again.

    Starting with the variables makes the result independent of their units, and of that of F.
    """
    sizes = [block.largest_entries() for block in problem.blocks]
    ones = np.ones(len(problem.g)), np.ones(len(problem.a))
    weights = _reciprocal(_largest_entries(problem, sizes, *ones))
    weights = _weights_across_units(problem, sizes, weights)
    blocks = tuple(_balance(block.envelope(weights)) for block in problem.blocks)
    inequalities = _row_scale(problem.G, problem.g, weights)
    equalities = _row_scale(problem.A, problem.a, weights)
    sizes = [
        block.largest_entries(rows) for block, rows in zip(problem.blocks, blocks, strict=True)
    ]
    largest = _largest_entries(problem, sizes, inequalities, equalities)
    return Scaling(_reciprocal(largest[1:]), blocks, inequalities, equalities, float(largest[0]))


def _weights_across_units(problem: Problem, sizes: list[Array], weights: Array) -> Array:
    """Other weights, if the constraints are in units of their own.

    Otherwise a variable that appears in a small constraint only would be magnified until it hid
    the rest of that constraint. A least-squares fit to the logarithms of the sizes (Curtis and
    Reid, 1972) depends on no unit. Stray small entries mislead it, so it must explain the sizes.
    """
    parts = [
        (np.full(np.count_nonzero(row), k), *np.nonzero(row), row[row > 0])
        for k, row in enumerate(sizes)
    ]
    count = len(sizes)
    for matrix, vector in ((problem.G, problem.g), (problem.A, problem.a)):
        own, used = count + np.arange(len(vector)), vector != 0
        parts.append(
            (np.repeat(own, np.diff(matrix.indptr)), matrix.indices + 1, np.abs(matrix.data))
        )
        parts.append((own[used], 0 * own[used], np.abs(vector[used])))
        count += len(vector)
    row, column, size = map(np.concatenate, zip(*parts, strict=True))
    relative = size * weights[column]
    if relative.min(initial=1.0) * _UNEVEN > 1:
        return weights
    row_largest = np.zeros(count)
    np.maximum.at(row_largest, row, size)
    real = np.maximum(relative, size / row_largest[row]) > VANISHING
    row, column, logs = row[real], column[real], np.log(relative[real].clip(1e-300))
    places = np.tile(np.arange(len(row)), 2), np.concatenate((row, count + column))
    incidence = sp.csr_array((np.ones(2 * len(row)), places), (len(row), count + len(weights)))
    fit = lsqr(incidence, logs, iter_lim=100)[0]
    means = np.bincount(column, logs)[column] / np.bincount(column)[column]
    is_explained = 2 * np.linalg.norm(incidence @ fit - logs) < np.linalg.norm(logs - means)
    if not is_explained or np.ptp(fit[row]) < np.log(_UNEVEN):
        return weights
    largest = np.zeros(len(weights))
    np.maximum.at(largest, column, np.exp(logs - fit[row]))
    return weights * _reciprocal(largest)


def _largest_entries(
    problem: Problem, in_blocks: list[Array], inequalities: Array, equalities: Array
) -> Array:
    """The largest scaled entry of the constant, then of each variable: (m + 1,)."""
    largest = np.zeros(problem.m + 1)
    for sizes in in_blocks:
        np.maximum(largest, sizes, out=largest)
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
