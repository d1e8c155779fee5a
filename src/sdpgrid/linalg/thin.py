"""Sparse patterns against thin factors: (n, k) arrays with few columns."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np

from sdpgrid.linalg import kernels
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.blas import thread_count
from sdpgrid.linalg.threads import elsewhere, side_by_side

STRETCH = 2048
"""So many rows of a factor, and their temporaries, stay in cache."""
_VECTOR_BYTES, _CACHE_LINE = 32, 64
# A thread must get this many bytes to multiply, a millisecond's work, to repay its start.
_THREAD_BYTES = 2e7
# NumPy's calls wait for each other's lock, so a thread needs this many stretches.
_THREAD_STRETCHES = 8

_Result = TypeVar("_Result")


def by_stretches(work: Callable[[slice], _Result], rows: int) -> list[_Result]:
    """`work` on each stretch of so many rows, in order. Threads share a long factor."""
    parts = [slice(low, low + STRETCH) for low in range(0, rows, STRETCH)]
    most = len(parts) // _THREAD_STRETCHES
    count = min(thread_count(), most) if most > 1 else 1
    if count == 1:
        return list(map(work, parts))

    def share(thread: int) -> list[_Result]:
        own = parts[len(parts) * thread // count : len(parts) * (thread + 1) // count]
        return list(map(work, own))

    with ThreadPoolExecutor(count - 1, initializer=elsewhere(lambda: None)) as pool:
        # The context holds NumPy's rules for floating-point errors.
        others = [pool.submit(copy_context().run, share, thread) for thread in range(1, count)]
        return share(0) + [result for other in others for result in other.result()]


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Starts at a cache line, so that no vector of a row lies across two."""
    (rows, columns), size = shape, np.dtype(dtype).itemsize
    flat = np.zeros(rows * columns + _CACHE_LINE // size, dtype)
    skipped = -flat.ctypes.data % _CACHE_LINE // size
    return flat[skipped : skipped + rows * columns].reshape(rows, columns)


def padded(factor: Array, dtype: Any = None) -> Array:
    """With columns of zeros up to whole vectors, as the kernels need. No copy if it has them."""
    dtype = np.dtype(dtype or factor.dtype)
    rows, columns = factor.shape
    width = columns + -columns % (_VECTOR_BYTES // dtype.itemsize)
    is_ready = factor.flags.c_contiguous and factor.flags.writeable and factor.dtype == dtype
    if width == columns and is_ready:
        return factor
    wider = aligned_zeros((rows, width), dtype)
    wider[:, :columns] = factor
    return wider


def add_product(matrix: Sparse, factor: Array, out: Array) -> None:
    """out += matrix factor, for a CSR array and `padded` factors, all of one precision."""
    if (len(out), len(factor)) != matrix.shape or padded(factor) is not factor:
        raise ValueError("the factor does not fit the matrix")
    if out.shape[1] != factor.shape[1]:
        raise ValueError("the factors differ in width")
    pattern = (np.asarray(part, dtype=np.int32) for part in (matrix.indptr, matrix.indices))
    work = len(matrix.data) * factor.strides[0]
    _in_parts(
        kernels.load().products.add_product, len(out), work, *pattern, matrix.data, factor, out
    )


def sample(rows: Indices, columns: Indices, left: Array, right: Array) -> Array:
    """left right' + right left' at these positions."""
    if left.shape != right.shape:
        raise ValueError("the factors differ in shape")
    dtype = np.result_type(left, right, np.float32)
    left, right = (
        (padded(left, dtype),) * 2 if left is right else (padded(left, dtype), padded(right, dtype))
    )
    positions = (np.ascontiguousarray(part, dtype=np.int32) for part in (rows, columns))
    out, work = np.empty(len(rows), left.dtype), 2 * len(rows) * left.strides[0]
    _in_parts(kernels.load().products.sample, len(out), work, *positions, left, right, out)
    return out


def _in_parts(kernel: Callable[..., None], size: int, work: float, *arguments: Any) -> None:
    """The kernel's last two arguments are the range that it is to cover."""
    if work < 2 * _THREAD_BYTES:
        return kernel(*arguments, 0, size)
    count = min(thread_count(), int(work / _THREAD_BYTES))
    side_by_side(lambda k: kernel(*arguments, size * k // count, size * (k + 1) // count), count)
