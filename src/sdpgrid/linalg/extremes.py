"""The extreme eigenvalues in a stack (B, k, k) of dense symmetric or Hermitian matrices.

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
# Up to this many, a call of LAPACK for each costs less than the checks of NumPy for all.
_FEW_MATRICES = 3
_REAL_BLAS = blas.dsymv, blas.daxpy, blas.ddot
_COMPLEX_BLAS = blas.zhemv, blas.zaxpy, blas.zdotc


def spectral_floor(stack: NDArray[Any], ceiling: float) -> float:
    """The least eigenvalue, or `ceiling` if that is less. For large orders, up to 1% too low."""
    count, order, _ = stack.shape
    if order >= _SINGLE_ORDER:
        for matrix in stack:
            ceiling = _single_floor(matrix, ceiling)
        return ceiling
    done, size = 0, max(2, _FIRST_ROWS // order)
    if order > 2 and count <= size:
        return min(ceiling, _extremes(stack)[0])
    floors = np.subtract(*_discs(stack))
    if order <= 2:
        return min(ceiling, float(floors.min()))
    lowest_first = floors.argsort()
    floors = floors[lowest_first]
    while done < (end := min(size, int(floors.searchsorted(ceiling)))):
        batch = stack[lowest_first[done:end]]
        if not (done and _is_above(batch, ceiling)):
            ceiling = min(ceiling, _extremes(batch)[0])
        done, size = end, _GROWTH * size
    return ceiling


def spectral_range(stack: NDArray[Any]) -> tuple[float, float]:
    """The least and the largest eigenvalue. For a large matrix or stack, estimates from within."""
    count, order, _ = stack.shape
    if order >= _ROUGH_ORDER:
        values = [lapack.dsterf(*_lanczos(matrix, _ROUGH_STEPS))[0] for matrix in stack]
        return float(min(each[0] for each in values)), float(max(each[-1] for each in values))
    size = max(2, _FIRST_ROWS // 2 // order)
    if order > 2 and count <= 2 * size:
        return _extremes(stack)
    centres, radii = _discs(stack)
    floors, ceilings = centres - radii, centres + radii
    if order <= 2:
        return float(floors.min()), float(ceilings.max())
    return _extremes(stack[np.concatenate((floors.argsort()[:size], ceilings.argsort()[-size:]))])


def _discs(stack: NDArray[Any]) -> tuple[Array, Array]:
    """Centres and radii that hold each matrix's eigenvalues (Wolkowicz and Styan, 1980).

    They follow from the eigenvalues' mean and variance, and are exact up to order 2.
    """
    count, order, _ = stack.shape
    entries = stack.reshape(count, -1)
    centres = entries.real @ _identity(order) / order
    deviations = (entries - centres[:, None] * _identity(order)).view(float)
    return centres, np.sqrt(np.vecdot(deviations, deviations) * (1 - 1 / order))


def _extremes(stack: NDArray[Any]) -> tuple[float, float]:
    if len(stack) > _FEW_MATRICES:
        values = np.linalg.eigvalsh(stack)
        return float(values.min()), float(values.max())
    solve, low, high = lapack.zheev if stack.dtype.kind == "c" else lapack.dsyev, np.inf, -np.inf
    for matrix in stack:
        values, _, failed = solve(matrix.T, compute_v=0, lower=1)
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        low, high = min(low, values[0]), max(high, values[-1])
    return float(low), float(high)


def _is_above(stack: NDArray[Any], level: float) -> bool:
    try:
        np.linalg.cholesky(stack - level * np.eye(stack.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return True


def _single_floor(matrix: NDArray[Any], ceiling: float) -> float:
    order = len(matrix)
    if order >= _LANCZOS_ORDER:
        estimate = _tridiagonal_floor(*_lanczos(matrix))
        ceiling = min(ceiling, estimate - _MARGIN * abs(estimate))
    shifted = matrix.copy()
    shifted.reshape(-1)[:: order + 1] -= ceiling
    if not _routine("potrf", matrix.dtype)(shifted.T, lower=1, overwrite_a=1, clean=0)[1]:
        return ceiling
    reduce = _routine("hetrd" if matrix.dtype.kind == "c" else "sytrd", matrix.dtype)
    _, diagonal, beside, _, _ = reduce(matrix.T, lower=1, lwork=16 * order)
    return min(ceiling, _tridiagonal_floor(diagonal, beside))


def _tridiagonal_floor(diagonal: Array, beside: Array) -> float:
    # Range 2 selects by index.
    found, values, _, _, failed = lapack.dstebz(diagonal, beside, 2, 0, 0, 1, 1, 0, "E")
    if failed or not found:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return float(values[0])


def _lanczos(matrix: NDArray[Any], steps: int = _LANCZOS_STEPS) -> tuple[Array, Array]:
    """The two diagonals of a tridiagonal matrix, whose eigenvalues are estimates from within.

    There is no reorthogonalisation, whose lack only repeats them.
    """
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
    # LAPACK's wrappers want two rows.
    return np.array(diagonal * (2 if len(diagonal) == 1 else 1)), np.array(beside[:-1] or [0.0])


@cache
def _identity(order: int) -> Array:
    return np.eye(order).ravel()


@cache
def _start(order: int) -> Array:
    vector = np.random.default_rng(0).standard_normal(order)
    return vector / np.linalg.norm(vector)


@cache
def _routine(name: str, dtype: np.dtype[Any]) -> Any:
    return get_lapack_funcs(name, dtype=dtype)
