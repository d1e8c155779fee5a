"""The least eigenvalue in a stack (B, k, k) of dense symmetric or Hermitian matrices.

A Cholesky factorisation costs a tenth of the eigenvalues, so it rules matrices out first.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs, lapack

from sdpgrid.linalg.arrays import Array

# From this order on, Lanczos steps cost less than a reduction to tridiagonal form.
_LANCZOS_ORDER = 120
# They bring the eigenvalue to about two digits, and the estimate is lowered by this share.
_LANCZOS_STEPS = 20
_MARGIN = 0.01
# From this order on, a call for each matrix costs little beside its work.
_SINGLE_ORDER = 24
# The eigenvalues of this many rows cost about as much as a call. Later batches grow by the factor.
_FIRST_ROWS = 40
_GROWTH = 5


def spectral_floor(stack: NDArray[Any], ceiling: float) -> float:
    """The least eigenvalue, or `ceiling` if that is less. For large orders, up to 1% too low."""
    count, order, _ = stack.shape
    if count == 1 or order >= _SINGLE_ORDER:
        for matrix in stack:
            ceiling = _single_floor(matrix, ceiling)
        return ceiling
    size = max(2, _FIRST_ROWS // order)
    if count <= 2 * size:
        return min(ceiling, float(np.linalg.eigvalsh(stack).min()))
    # A low diagonal entry and large other entries make a low eigenvalue likely.
    diagonals, entries = np.einsum("bii->bi", stack).real, stack.reshape(count, -1).view(float)
    others = np.abs(np.vecdot(entries, entries) - np.vecdot(diagonals, diagonals))
    stack = stack[np.argsort(diagonals.min(axis=1) - np.sqrt(others / order))]
    ceiling = min(ceiling, float(np.linalg.eigvalsh(stack[:size]).min()))
    while size < count:
        batch, size = stack[size : _GROWTH * size], _GROWTH * size
        try:
            np.linalg.cholesky(batch - ceiling * np.eye(order))
        except np.linalg.LinAlgError:
            ceiling = min(ceiling, float(np.linalg.eigvalsh(batch).min()))
    return ceiling


def _single_floor(matrix: NDArray[Any], ceiling: float) -> float:
    order = len(matrix)
    if order >= _LANCZOS_ORDER:
        estimate = _lanczos(matrix)
        ceiling = min(ceiling, estimate - _MARGIN * abs(estimate))
    shifted = matrix.copy()
    shifted.reshape(-1)[:: order + 1] -= ceiling
    if not _routine("potrf", matrix.dtype)(shifted.T, lower=1, overwrite_a=1, clean=0)[1]:
        return ceiling
    reduce = _routine("hetrd" if matrix.dtype.kind == "c" else "sytrd", matrix.dtype)
    _, diagonal, beside, _, _ = reduce(matrix.T, lower=1, lwork=16 * order)
    return min(ceiling, _tridiagonal_floor(diagonal, beside))


def _tridiagonal_floor(diagonal: Array, beside: Array) -> float:
    if len(diagonal) == 1:
        return float(diagonal[0])
    # Range 2 selects by index.
    found, values, _, _, failed = lapack.dstebz(diagonal, beside, 2, 0, 0, 1, 1, 0, "E")
    if failed or not found:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return float(values[0])


def _lanczos(matrix: NDArray[Any]) -> float:
    """An estimate from above. Without reorthogonalisation, whose lack only repeats Ritz values."""
    diagonal, beside = np.zeros((2, _LANCZOS_STEPS))
    vector, previous, norm = _start(len(matrix)), np.zeros(len(matrix)), 0.0
    for step in range(_LANCZOS_STEPS):
        image = matrix @ vector - norm * previous
        diagonal[step] = np.vdot(vector, image).real
        image -= diagonal[step] * vector
        beside[step] = norm = np.vdot(image, image).real ** 0.5
        if not norm > 1e-12 * abs(diagonal[step]):
            break
        vector, previous = image / norm, vector
    return _tridiagonal_floor(diagonal[: step + 1], beside[:step])


@cache
def _start(order: int) -> Array:
    vector = np.random.default_rng(0).standard_normal(order)
    return vector / np.linalg.norm(vector)


@cache
def _routine(name: str, dtype: np.dtype[Any]) -> Any:
    return get_lapack_funcs(name, dtype=dtype)
