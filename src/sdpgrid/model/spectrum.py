"""How far a symmetric matrix is from being PSD."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from sdpgrid.model.arrays import Array, Matrix, dense

_DENSE_ORDER = 1000


class Deficit(NamedTuple):
    value: float
    """max(0, -lambda_min)."""
    certified: bool
    """False when the value is an iterative estimate, which can only be too small."""


def deficit(matrix: Matrix, resolution: float, hint: Array | None = None) -> Deficit:
    """max(0, -lambda_min), to within `resolution` or a few per cent of itself.

    `hint` is (n, k): vectors that may lie near the lowest eigenvectors.
    """
    if not sp.issparse(matrix) or matrix.shape[0] <= _DENSE_ORDER:
        lowest = scipy.linalg.eigvalsh(dense(matrix), subset_by_index=(0, 0))[0]
        return Deficit(max(0.0, -float(lowest)), True)
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    shift = abs(matrix).sum(axis=1).max()
    shifted = shift * sp.eye_array(matrix.shape[0]) - matrix
    highest = eigsh(shifted, 1, which="LA", v0=start, tol=resolution / shift, ncv=60)[0][0]
    return Deficit(max(0.0, float(highest - shift)), False)


def deficit_at_most(matrix: Matrix, limit: float, hint: Array | None = None) -> bool:
    """Whether lambda_min >= -limit. Cheaper than `deficit`: one factorisation decides it."""
    if not sp.issparse(matrix) or matrix.shape[0] <= _DENSE_ORDER:
        shifted = dense(matrix) + limit * np.eye(matrix.shape[0])
        return bool(scipy.linalg.lapack.dpotrf(shifted.T, overwrite_a=True)[1] == 0)
    return deficit(matrix, limit / 10, hint).value <= limit
