"""The ends of the spectrum of a stack (B, k, k) of dense symmetric or Hermitian matrices."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs, lapack

from sdpgrid.linalg.arrays import Array

# From this order on, Lanczos steps cost less than a reduction to tridiagonal form.
_LANCZOS_ORDER = 120
# They bring the ends to about two digits, and the estimate is widened by this share.
_LANCZOS_STEPS = 20
_MARGIN = 0.01
# Below this order, all the eigenvalues cost no more than two.
_BISECTION_ORDER = 24
# In a stack with this many rows, bounds rule most matrices out for less than their eigenvalues.
_MANY_ROWS = 200


def spectral_range(stack: NDArray[Any]) -> tuple[float, float]:
    """The least and the greatest eigenvalue. For large matrices, estimates from inside."""
    count, order, _ = stack.shape
    if count > 1 and order < _BISECTION_ORDER:
        if count * order >= _MANY_ROWS:
            stack = _candidates(stack, both_ends=True)
        values = np.linalg.eigvalsh(stack)
        return float(values.min()), float(values.max())
    lows, highs = zip(*map(_lanczos if order >= _LANCZOS_ORDER else _ends, stack), strict=True)
    return min(lows), max(highs)


def spectral_floor(stack: NDArray[Any], ceiling: float) -> float:
    """A bound below the least eigenvalue, within 1% of it or of the negative `ceiling`."""
    count, order, _ = stack.shape
    if order < _LANCZOS_ORDER:
        if count > 1 and count * order >= _MANY_ROWS:
            stack = _candidates(stack, both_ends=False)
        return spectral_range(stack)[0]
    floor = (1 + _MARGIN) * min(spectral_range(stack)[0], ceiling)
    for matrix in stack:
        shifted = matrix.copy()
        shifted.reshape(-1)[:: order + 1] -= floor
        if _routine("potrf", matrix.dtype)(shifted.T, overwrite_a=1, clean=0)[1]:
            floor = min(floor, _ends(matrix)[0])
    return floor


def _candidates(stack: NDArray[Any], *, both_ends: bool) -> NDArray[Any]:
    """The matrices that may hold an end, by the trace bounds of Wolkowicz and Styan (1980)."""
    count, order, _ = stack.shape
    entries = stack.reshape(count, -1).view(float)
    mean = np.einsum("bii->b", stack).real / order
    variance = np.einsum("bp,bp->b", entries, entries) / order - mean**2
    radius = np.sqrt((order - 1) * np.abs(variance))
    lows, highs = mean - radius, mean + radius
    suspects = [lows.argmin(), highs.argmax()]
    values = np.linalg.eigvalsh(stack[suspects])
    is_open = (lows < values.min()) | (both_ends & (highs > values.max()))
    is_open[suspects] = True
    return stack[is_open]


def _ends(matrix: NDArray[Any]) -> tuple[float, float]:
    reduce = _routine("hetrd" if matrix.dtype.kind == "c" else "sytrd", matrix.dtype)
    _, diagonal, beside, _, _ = reduce(matrix.T, lower=1, lwork=16 * len(matrix))
    return _tridiagonal_ends(diagonal, beside)


def _tridiagonal_ends(diagonal: Array, beside: Array) -> tuple[float, float]:
    order = len(diagonal)
    if order == 1:
        return float(diagonal[0]), float(diagonal[0])
    if order < _BISECTION_ORDER:
        values, failed = lapack.dsterf(diagonal, beside)
        low, high = values[0], values[-1]
    else:
        # Range 2 selects by index.
        (_, (low, *_), _, _, failed), (_, (high, *_), _, _, _) = (
            lapack.dstebz(diagonal, beside, 2, 0.0, 0.0, index, index, 1e-6, "E")
            for index in (1, order)
        )
    if failed or not low <= high:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return float(low), float(high)


def _lanczos(matrix: NDArray[Any]) -> tuple[float, float]:
    """Without reorthogonalisation, whose lack only repeats Ritz values."""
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
    return _tridiagonal_ends(diagonal[: step + 1], beside[:step])


@cache
def _start(order: int) -> Array:
    vector = np.random.default_rng(0).standard_normal(order)
    return vector / np.linalg.norm(vector)


@cache
def _routine(name: str, dtype: np.dtype[Any]) -> Any:
    return get_lapack_funcs(name, dtype=dtype)
