"""The families that are made of random matrices."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpgrid.instances.generated import SPARSE_COST, Generated, ImpossibleInstance, require_size
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.blocks import DenseBlock, Entries, SparseBlock
from sdpgrid.model.problem import Problem

_ENTRIES_A_ROW = 10
# How far left of the imaginary axis the numerical range of a Lyapunov system ends.
_STABILITY_MARGIN = 0.5


def planted(n: int, m: int, seed: int) -> Generated:
    """A problem built around its own unique, strictly complementary optimum.

    F1 = I makes (P) strictly feasible. Every Fi is orthogonal to the traceless part of Z*, so a
    multiple of I is feasible in (D), which also keeps the LP of every lattice bounded.
    """
    require_size((m + 6) * n * n)
    rank = _unique_rank(n, m)
    rng = np.random.default_rng([seed, n, m])
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
    factor = rotation * np.sqrt(rng.uniform(0.5, 1.5, n))
    z, slack = (_symmetric(part @ part.T) for part in (factor[:, :rank], factor[:, rank:]))
    traceless = z - np.trace(z) / n * np.eye(n)
    traceless /= np.linalg.norm(traceless)

    matrices = np.zeros((m + 1, n, n))
    matrices[1] = np.eye(n)
    for index in range(2, m + 1):
        matrix = _gaussian(rng, n)
        matrices[index] = matrix - np.vdot(matrix, traceless) * traceless
    x = rng.standard_normal(m)
    matrices[0] = _symmetric(slack - np.tensordot(x, matrices[1:], 1))
    c = np.tensordot(matrices[1:], z, 2)
    return Generated(Problem(c, DenseBlock(matrices)), float(c @ x), x, z)


def _unique_rank(n: int, m: int) -> int:
    """The middle one of the ranks of Z* that leave both x* and Z* unique."""
    ranks = [r for r in range(1, n) if r * (r + 1) // 2 <= m <= n * r - r * (r - 1) // 2]
    if not ranks:
        raise ImpossibleInstance(f"a unique optimum needs m < n(n+1)/2 = {n * (n + 1) // 2}")
    return ranks[len(ranks) // 2]


def eigenvalue(n: int, m: int, sparse: bool, seed: int) -> Generated:
    """Minimise xm, the largest eigenvalue of -(F0 + x1 F1 + ... + x(m-1) F(m-1))."""
    if m > n * (n + 1) // 2:
        raise ImpossibleInstance(f"independent matrices need m <= n(n+1)/2 = {n * (n + 1) // 2}")
    rng = np.random.default_rng([seed, n, m])
    block = _sparse_pencil(rng, n, m) if sparse else _dense_pencil(rng, n, m)
    return Generated(Problem(np.eye(1, m, m - 1)[0], block))


def _dense_pencil(rng: np.random.Generator, n: int, m: int) -> DenseBlock:
    require_size((m + 3) * n * n)
    matrices = np.empty((m + 1, n, n))
    for index in range(m):
        matrices[index] = _gaussian(rng, n)
    matrices[m] = np.eye(n)
    return DenseBlock(matrices)


def _sparse_pencil(rng: np.random.Generator, n: int, m: int) -> SparseBlock:
    """Built a position at a time, the block's own layout, since all matrices share a pattern."""
    require_size(n * _ENTRIES_A_ROW * (m + SPARSE_COST))
    ends = np.sort(rng.integers(n, size=(2, n * _ENTRIES_A_ROW // 2)), axis=0)
    pattern = np.unique(ends[0] * n + ends[1])
    keys = np.union1d(pattern, np.arange(n) * (n + 1))
    rows, columns = np.divmod(keys, n)
    values = np.zeros((len(keys), m + 1))
    entries = rng.standard_normal((len(pattern), m)) / math.sqrt(_ENTRIES_A_ROW)
    values[np.searchsorted(keys, pattern), :m] = entries
    values[rows == columns, m] = 1.0
    return SparseBlock(n, rows, columns, sp.csr_array(values))


def lyapunov(n: int, systems: int, seed: int) -> Generated:
    """Minimise tr P with A'P + PA + I negative semidefinite for each of several stable A.

    x is the upper triangle of P. With one system the optimum solves two Lyapunov equations.
    """
    require_size(systems * n * n * (n + 1) * SPARSE_COST)
    rng = np.random.default_rng([seed, n])
    dynamics = [_stable(rng, n) for _ in range(systems)]
    rows, columns = np.triu_indices(n)
    problem = Problem(rows == columns, *map(_lyapunov_block, dynamics))
    if systems > 1:
        return Generated(problem)
    p = scipy.linalg.solve_continuous_lyapunov(dynamics[0].T, -np.eye(n))
    z = scipy.linalg.solve_continuous_lyapunov(dynamics[0], -np.eye(n))
    return Generated(problem, float(np.trace(p)), p[rows, columns], _symmetric(z))


def _stable(rng: np.random.Generator, n: int) -> Array:
    """A + A' is negative definite, so a multiple of I is a Lyapunov matrix common to all."""
    matrix = rng.standard_normal((n, n)) / math.sqrt(n)
    shift = float(np.linalg.eigvalsh(_symmetric(matrix))[-1]) + _STABILITY_MARGIN
    return matrix - shift * np.eye(n)


def _lyapunov_block(dynamics: Array) -> SparseBlock:
    """-(PA + A'P) - I. Entry (i, k) of PA is the sum over j of P[i, j] A[j, k]."""
    n = len(dynamics)
    m = n * (n + 1) // 2
    variable = np.zeros((n, n), dtype=int)
    variable[np.triu_indices(n)] = np.arange(1, m + 1)
    variable = np.maximum(variable, variable.T)
    i, j, k = np.indices((n, n, n)).reshape(3, -1)
    diagonal = np.arange(n)
    entries = Entries(
        np.concatenate((variable[i, j], np.zeros(n, dtype=int))),
        np.concatenate((i, diagonal)),
        np.concatenate((k, diagonal)),
        -np.concatenate((dynamics[j, k] * np.where(i == k, 2.0, 1.0), np.ones(n))),
    )
    return SparseBlock.from_entries(n, m, entries)


def _gaussian(rng: np.random.Generator, n: int) -> Array:
    """(G + G') / sqrt(2n), whose eigenvalues fill [-2, 2]."""
    matrix = rng.standard_normal((n, n))
    return (matrix + matrix.T) / math.sqrt(2 * n)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
