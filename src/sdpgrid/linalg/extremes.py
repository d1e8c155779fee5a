"""The least eigenvalue in a stack (B, k, k) of dense symmetric or Hermitian matrices.

A Cholesky factorisation costs a tenth of the eigenvalues, so it rules matrices out first.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, get_lapack_funcs, lapack

from sdpgrid.linalg.arrays import Array

# From this order on, Lanczos steps cost less than a reduction to tridiagonal form.
_LANCZOS_ORDER = 80
# They bring the eigenvalue to about two digits, and the estimate is lowered by this share.
_LANCZOS_STEPS = 16
_MARGIN = 0.01
# The same for an estimate of one digit.
_ROUGH_ORDER, _ROUGH_STEPS = 56, 8
# From this order on, a call for each matrix costs little beside its work.
_SINGLE_ORDER = 24
# The eigenvalues of this many rows cost about as much as a call. Later batches grow by the factor.
_FIRST_ROWS = 40
_GROWTH = 5
_REAL_BLAS = blas.dsymv, blas.daxpy, blas.ddot
_COMPLEX_BLAS = blas.zhemv, blas.zaxpy, blas.zdotc


def spectral_floor(stack: NDArray[Any], ceiling: float, sure: bool = True) -> float:
    """The least eigenvalue, or `ceiling` if that is less. For large orders, up to 1% too low.

    Unless `sure`, that of a large matrix or stack is a rough estimate, which can be too high.
    """
    count, order, _ = stack.shape
    if order == 2:
        first, second = stack[:, 0, 0].real, stack[:, 1, 1].real
        radius = np.hypot(first - second, 2 * np.abs(stack[:, 1, 0]))
        return min(ceiling, float((first + second - radius).min()) / 2)
    if count == 1 or order >= _SINGLE_ORDER:
        for matrix in stack:
            if sure or order < _ROUGH_ORDER:
                ceiling = _single_floor(matrix, ceiling)
            else:
                ceiling = min(ceiling, _lanczos(matrix, _ROUGH_STEPS))
        return ceiling
    size = max(2, _FIRST_ROWS // order)
    if count <= 2 * size:
        return min(ceiling, float(np.linalg.eigvalsh(stack).min()))
    # A low diagonal entry and large other entries make a low eigenvalue likely.
    diagonals, entries = np.einsum("bii->bi", stack).real, stack.reshape(count, -1).view(float)
    others = np.abs(np.vecdot(entries, entries) - np.vecdot(diagonals, diagonals))
    stack = stack[np.argsort(diagonals.min(axis=1) - np.sqrt(others / order))]
    ceiling = min(ceiling, float(np.linalg.eigvalsh(stack[:size]).min()))
    while sure and size < count:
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


def _lanczos(matrix: NDArray[Any], steps: int = _LANCZOS_STEPS) -> float:
    """An estimate from above. Without reorthogonalisation, whose lack only repeats Ritz values."""
    # The transpose is in Fortran order, and has the same eigenvalues.
    is_complex, matrix = matrix.dtype.kind == "c", matrix.T
    multiply, add, dot = _COMPLEX_BLAS if is_complex else _REAL_BLAS
    vector = _start(len(matrix)).astype(matrix.dtype)
    image, diagonal, beside, norm = 0 * vector, [], [], 0.0
    for _ in range(steps):
        image = multiply(1.0, matrix, vector, -norm, image)
        diagonal.append(dot(vector, image).real)
        image = add(vector, image, len(vector), -diagonal[-1])
        beside.append(norm := dot(image, image).real ** 0.5)
        if not norm > 1e-12 * abs(diagonal[-1]):
            break
        vector, image = image / norm, vector
    return _tridiagonal_floor(np.array(diagonal), np.array(beside[:-1]))


@cache
def _start(order: int) -> Array:
    vector = np.random.default_rng(0).standard_normal(order)
    return vector / np.linalg.norm(vector)


@cache
def _routine(name: str, dtype: np.dtype[Any]) -> Any:
    return get_lapack_funcs(name, dtype=dtype)
