"""How far a symmetric matrix is from being PSD.

An iteration can miss the lowest eigenvalue, above all in the cluster at 0 that every optimum has.
So a factorisation has the last word wherever one is affordable.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Matrix, dense
from sdpgrid.linalg.cholesky import SparseCholesky, is_dense_positive_definite
from sdpgrid.linalg.compressed import absolute_row_sums

# Up to these orders, dense arithmetic is faster whatever the pattern.
_DENSE_EIGENVALUE_ORDER = 1000
DENSE_CHOLESKY_ORDER = 500
# With this share of its entries set, a dense copy is about as small as the sparse work space.
_FULL = 0.1
# Errors are printed to two digits.
_RELATIVE_ACCURACY = 0.03
# The Ritz value is first read after these steps, and again at each doubling.
_FIRST_LANCZOS_STEPS = 150
# Where a factorisation follows, the estimate only saves it some trials.
_ROUGH_LANCZOS_STEPS = 1200
_MAX_LANCZOS_STEPS = 20_000


class Deficit(NamedTuple):
    """How far a matrix is from being PSD."""

    value: float
    """max(0, -lambda_min)."""
    certified: bool
    """False when the value is an iterative estimate, which can only be too small."""


def deficit(matrix: Matrix, resolution: float, hint: Array | None = None) -> Deficit:
    """max(0, -lambda_min), to within `resolution` or a few per cent of itself.

    A certified value above `resolution` errs on the large side. `hint` is (n, k): vectors that
    may lie near the lowest eigenvectors.
    """
    if _is_dense(matrix, _DENSE_EIGENVALUE_ORDER):
        lowest = scipy.linalg.eigvalsh(dense(matrix), subset_by_index=(0, 0))[0]
        return Deficit(max(0.0, -float(lowest)), True)
    # No factorisation tells shifts apart that differ by less than rounding.
    norm = float(abs(matrix).sum(axis=1).max())
    resolution = max(resolution, np.finfo(float).eps * norm, np.finfo(float).tiny)
    low = _estimate(matrix, resolution, hint, _ROUGH_LANCZOS_STEPS)
    high = max(resolution, low * (1 + _RELATIVE_ACCURACY))
    cholesky = SparseCholesky(sp.csr_array(matrix))
    while not (verdict := cholesky.is_definite(high)):
        if verdict is None or high > norm:
            return Deficit(max(low, _estimate(matrix, resolution, hint)), False)
        low, high = high, 4 * high
    while high > max(low + resolution, low * (1 + _RELATIVE_ACCURACY)):
        middle = (low + high) / 2
        low, high = (low, middle) if cholesky.is_definite(middle) else (middle, high)
    return Deficit(low if high <= resolution else high, True)


def deficit_at_most(
    matrix: Matrix, limit: float, hint: Array | None = None, plan: SparseCholesky | None = None
) -> bool:
    """Whether lambda_min >= -limit. Cheaper than `deficit`: one factorisation decides it.

    A `plan` saves time if it was made for this pattern, and is ignored otherwise.
    """
    plan = plan.reused_for(matrix) if plan and sp.issparse(matrix) else None
    verdict = plan.is_definite(limit) if plan else is_definite(matrix, limit)
    if verdict is None:
        return _estimate(matrix, abs(limit) / 10, hint, enough=limit) <= limit
    return verdict


def is_definite(matrix: Matrix, shift: float = 0.0, memory: float = np.inf) -> bool | None:
    """Whether Cholesky succeeds on matrix + shift I; None if it is too large for `memory` bytes."""
    if not _is_dense(matrix, DENSE_CHOLESKY_ORDER):
        return SparseCholesky(sp.csr_array(matrix), memory).is_definite(shift)
    shifted = matrix.toarray() if sp.issparse(matrix) else np.array(matrix, order="C")
    shifted[np.diag_indices_from(shifted)] += shift
    return is_dense_positive_definite(shifted)


def plan_for(pattern: Matrix) -> SparseCholesky | None:
    """For `deficit_at_most`; None if matrices like this one are factored as dense ones."""
    return None if _is_dense(pattern, DENSE_CHOLESKY_ORDER) else SparseCholesky(pattern)


def disc_floor(matrix: Matrix) -> float:
    """No eigenvalue lies below this, by Gershgorin's discs. It is exact for a diagonal matrix."""
    diagonal = matrix.diagonal()
    return float((diagonal + np.abs(diagonal) - absolute_row_sums(matrix)).min())


def _is_dense(matrix: Matrix, small_order: int) -> bool:
    order = matrix.shape[0]
    return bool(not sp.issparse(matrix) or order <= small_order or matrix.nnz >= _FULL * order**2)


def _estimate(
    matrix: Matrix,
    resolution: float,
    hint: Array | None,
    max_steps: int = _MAX_LANCZOS_STEPS,
    enough: float = np.inf,
) -> float:
    """A lower bound on the deficit, which stops improving once it exceeds `enough`.

    The hint resolves the cluster at 0, and a random start finds what lies outside the hint.
    """
    starts = [np.random.default_rng(0).standard_normal(matrix.shape[0])]
    if hint is not None and hint.size:
        basis = np.linalg.qr(hint)[0]
        starts.insert(0, basis @ np.linalg.eigh(basis.T @ (matrix @ basis))[1][:, 0])
    found = 0.0
    for start in starts:
        if found <= enough:
            found = max(found, -_lanczos(matrix, start, resolution, max_steps, -enough))
    return found


def _lanczos(
    matrix: Matrix, start: Array, resolution: float, max_steps: int, floor: float
) -> float:
    """The lowest Ritz value, once doubling the steps no longer moves it or it is below `floor`.

    Lost orthogonality only repeats Ritz values, so three vectors are all the memory it needs.
    That is why it stands beside the block methods of `lowest`, which return eigenvectors.
    """
    vector, previous = start / np.linalg.norm(start), np.zeros_like(start)
    diagonal: list[float] = []
    beside = [0.0]
    lowest, checkpoint = np.inf, _FIRST_LANCZOS_STEPS
    while True:
        image = matrix @ vector - beside[-1] * previous
        diagonal.append(float(vector @ image))
        image -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        is_exhausted = not beside[-1] > 1e-14 * (abs(diagonal[-1]) + beside[-2])
        if is_exhausted or len(diagonal) == checkpoint:
            before = lowest
            lowest = scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1], "i", (0, 0))[0]
            is_settled = before - lowest <= max(resolution, -lowest * _RELATIVE_ACCURACY) / 3
            if is_exhausted or is_settled or lowest < floor or checkpoint >= max_steps:
                return float(lowest)
            checkpoint *= 2
        previous, vector = vector, image / beside[-1]
