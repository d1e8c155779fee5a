"""The families that recover a planted matrix of low rank from measurements of it.

Too few measurements let another matrix do better. So the planted value is given as the reference
only where a certificate for it is found.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, eigsh
from scipy.spatial import KDTree

from sdpgrid.instances.generated import SPARSE_COST, Generated, ImpossibleInstance, require_size
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.model.blocks import Entries, SparseBlock
from sdpgrid.model.problem import Problem

# A certificate must meet its equations to the first, and be definite by the second.
_EXACT, _MARGIN = 1e-11, 1e-2
_MAX_STEPS = 1000
# The entries of a sensing vector that are not zero.
_SUPPORT = 16
# The share of the sensors that the anchors come to, and how many of each a sensor measures.
_ANCHOR_SHARE, _NEAREST_SENSORS, _NEAREST_ANCHORS = 0.1, 8, 2


def completion(n: int, m: int, rank: int, seed: int) -> Generated:
    """The least nuclear norm of an n by n matrix with m given entries (Candes and Recht, 2009).

    (D) minimises tr Z / 2, where the upper right quarter of Z has those entries.
    """
    if m > n * n or rank > n:
        raise ImpossibleInstance(f"an n by n matrix has {n * n} entries, and a rank of at most n")
    require_size((m + 2 * n) * (SPARSE_COST + 4 * rank))
    rng = np.random.default_rng([seed, n, m, rank])
    (left, first), (right, second) = map(np.linalg.qr, rng.standard_normal((2, n, rank)))
    turn, values, back = np.linalg.svd(first @ second.T)
    factor = np.vstack((left @ turn, right @ back.T)) * np.sqrt(values)
    rows, columns = np.divmod(np.sort(rng.choice(n * n, m, replace=False)), n)
    diagonal = np.arange(2 * n)
    entries = Entries(
        np.append(0 * diagonal, np.arange(1, m + 1)),
        np.append(diagonal, rows),
        np.append(diagonal, columns + n),
        np.full(2 * n + m, 0.5),
    )
    return _planted(SparseBlock.from_entries(2 * n, m, entries), factor)


def phase_retrieval(n: int, m: int, seed: int) -> Generated:
    """A signal s from the squares of m products a's, as the least tr Z with a'Za = (a's)^2.

    This is PhaseLift (Candes, Strohmer and Voroninski, 2013), for real and sparse vectors a.
    """
    support = min(n, _SUPPORT)
    require_size(m * support**2 * SPARSE_COST + n)
    rng = np.random.default_rng([seed, n, m])
    places = np.array([rng.choice(n, support, replace=False) for _ in range(m)])
    vectors = rng.standard_normal((m, support))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    (first, second), diagonal = np.triu_indices(support), np.arange(n)
    entries = Entries(
        np.append(0 * diagonal, np.arange(1, m + 1).repeat(len(first))),
        np.append(diagonal, places[:, first]),
        np.append(diagonal, places[:, second]),
        np.append(np.ones(n), vectors[:, first] * vectors[:, second]),
    )
    signal = rng.choice([-1.0, 1.0], (n, 1)) * rng.uniform(0.5, 1.5, (n, 1))
    return _planted(SparseBlock.from_entries(n, m, entries), signal)


def localisation(n: int, seed: int) -> Generated:
    """n sensors in a square, from distances to near sensors and anchors (Biswas and Ye, 2004).

    Z holds the Gram matrix of the two axes and the sensors, and (D) minimises the sum of the errors
    in the squared distances. Those are exact, so the value is 0.
    """
    require_size(n * (_NEAREST_SENSORS + _NEAREST_ANCHORS) * 6 * SPARSE_COST)
    rng = np.random.default_rng([seed, n])
    count = max(_NEAREST_ANCHORS + 1, math.ceil(_ANCHOR_SHARE * n))
    sensors, anchors = (rng.uniform(-1, 1, (size, 2)) for size in (n, count))
    near = KDTree(sensors).query(sensors, list(range(1, min(n, _NEAREST_SENSORS + 1) + 1)))[1]
    pairs = np.column_stack((np.arange(n).repeat(near.shape[1]), near.ravel()))
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    seen = anchors[KDTree(anchors).query(sensors, _NEAREST_ANCHORS)[1].ravel()]
    # A distance is |factor'v|, for the difference v of two sensors, or of a sensor and an anchor.
    each = sp.eye_array(n, n + 2, k=2, format="csr")
    to_anchors = each[np.arange(n).repeat(_NEAREST_ANCHORS)] - seen @ sp.eye_array(2, n + 2)
    differences = sp.vstack((each[pairs[:, 0]] - each[pairs[:, 1]], sp.csr_array(to_anchors)))
    block = _with_axes(sp.csr_array(differences))
    factor = np.vstack((np.eye(2), sensors))
    errors = sp.eye_array(differences.shape[0], block.m)
    limits = sp.vstack((errors, -errors)), np.ones(2 * errors.shape[0])
    return Generated(Problem(block.traces(factor, factor)[1:], block, inequalities=limits), 0.0)


def _with_axes(vectors: Sparse) -> SparseBlock:
    """F0 = 0, then v v' for each row v, then the three entries of the axes' own Gram matrix."""
    count, order = vectors.shape
    owners = np.arange(count).repeat(np.diff(vectors.indptr))
    membership = sp.csr_array((np.ones(len(owners)), (np.arange(len(owners)), owners)))
    first, second = sp.triu(membership @ membership.T).coords
    entries = Entries(
        np.append(owners[first], count + np.arange(3)) + 1,
        np.append(vectors.indices[first], [0, 0, 1]),
        np.append(vectors.indices[second], [0, 1, 1]),
        np.append(vectors.data[first] * vectors.data[second], np.ones(3)),
    )
    return SparseBlock.from_entries(order, count + 3, entries)


def _planted(block: SparseBlock, factor: Array) -> Generated:
    """The problem whose constraints Z = factor factor' meets."""
    traces = block.traces(factor, factor)
    is_optimal = _has_certificate(block, np.linalg.qr(factor)[0])
    return Generated(Problem(traces[1:], block), -float(traces[0]) if is_optimal else None)


def _has_certificate(block: SparseBlock, basis: Array) -> bool:
    """Whether the shortest x with F(x) basis = 0 makes F(x) definite on the complement."""

    def variables(multipliers: Array) -> Array:
        return block.traces(multipliers.reshape(basis.shape), basis)[1:]

    def images(multipliers: Array) -> Array:
        return np.ravel(block.combine(np.append(0.0, variables(multipliers))) @ basis)

    normal = LinearOperator((basis.size,) * 2, images, dtype=float)
    with np.errstate(all="ignore"):
        right = -np.ravel(block.matrix(0) @ basis)
        slack = block.at(variables(cg(normal, right, rtol=_EXACT / 100, maxiter=_MAX_STEPS)[0]))
    if not np.linalg.norm(slack @ basis) <= _EXACT:
        return False
    raised = LinearOperator(slack.shape, lambda v: slack @ v + basis @ (basis.T @ v), dtype=float)
    if len(basis) == 1:
        return True
    start = np.random.default_rng(0).standard_normal(len(basis))
    return bool(eigsh(raised, 1, which="SA", v0=start, tol=1e-6)[0][0] > _MARGIN)
