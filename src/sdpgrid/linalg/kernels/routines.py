"""SciPy's BLAS and LAPACK, on parts of the lower triangle of a matrix that is stored by columns.

A *panel* is a range of the factor's columns. `counts` is a thread's room for four 32-bit numbers.
"""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.compiling import part

Range = tuple[int, int]
# Fortran takes addresses. Compiled code holds these arrays as constants.
_LETTERS, _SIGNS = np.frombuffer(b"LRTN", np.uint8), np.array([1.0, -1.0])


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """By a name and not by its address, so that the caller can be cached."""
    add_symbol(f"sdpgrid_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"sdpgrid_{name}", types.void(*[types.uintp] * arguments))


_potrf = _routine("cython_lapack", "dpotrf", 5)
_trsm = _routine("cython_blas", "dtrsm", 11)
_syrk = _routine("cython_blas", "dsyrk", 10)
_gemm = _routine("cython_blas", "dgemm", 13)


@part
def factor_square(matrix: Array, size: int, panel: Range, counts: Indices) -> None:
    """A failure leaves NaN on the diagonal, where any thread can read it."""
    width, failure, _, stride = _written(counts, panel[1] - panel[0], 0, 0, size)
    _potrf(_letters()[0], width, _at(matrix, size, panel[0], panel[0]), stride, failure)
    if counts[1]:
        matrix[panel[0] * (size + 1)] = np.nan


@part
def factor_rows(matrix: Array, size: int, panel: Range, rows: Range, counts: Indices) -> None:
    """These rows of the panel become the factor's, once its square has."""
    lower, right, transposed, plain = _letters()
    width, height, _, stride = _written(counts, panel[1] - panel[0], rows[1] - rows[0], 0, size)
    square, below = _at(matrix, size, panel[0], panel[0]), _at(matrix, size, rows[0], panel[0])
    one = _SIGNS.ctypes.data
    _trsm(right, lower, transposed, plain, height, width, one, square, stride, below, stride)


@part
def update_square(matrix: Array, size: int, panel: Range, columns: Range, counts: Indices) -> None:
    """The square of these columns loses the panel's products."""
    (first, last), (lower, _, _, plain) = columns, _letters()
    width, _, depth, stride = _written(counts, last - first, 0, panel[1] - panel[0], size)
    beside, square = _at(matrix, size, first, panel[0]), _at(matrix, size, first, first)
    one, minus_one = _SIGNS.ctypes.data, _SIGNS[1:].ctypes.data
    _syrk(lower, plain, width, depth, minus_one, beside, stride, one, square, stride)


@part
def update_below(matrix: Array, size: int, panel: Range, columns: Range, counts: Indices) -> None:
    """So does all that lies under it."""
    (first, last), (low, high), (_, _, transposed, plain) = columns, panel, _letters()
    width, height, depth, stride = _written(counts, last - first, size - last, high - low, size)
    beside, under = _at(matrix, size, first, low), _at(matrix, size, last, low)
    one, minus_one = _SIGNS.ctypes.data, _SIGNS[1:].ctypes.data
    shape, below = (plain, transposed, height, width, depth), _at(matrix, size, last, first)
    _gemm(*shape, minus_one, under, stride, beside, stride, one, below, stride)


_Addresses = tuple[np.uintp, np.uintp, np.uintp, np.uintp]


@part
def _written(counts: Indices, width: int, height: int, depth: int, stride: int) -> _Addresses:
    counts[0], counts[1], counts[2], counts[3] = width, height, depth, stride
    return _four(counts)


@part
def _letters() -> _Addresses:
    return _four(_LETTERS)


@part
def _four(array: Indices) -> _Addresses:
    at, step = np.uintp(array.ctypes.data), np.uintp(array.itemsize)
    return at, at + step, at + step + step, at + step + step + step


@part
def _at(matrix: Array, size: int, row: int, column: int) -> np.uintp:
    return np.uintp(matrix[column * size + row :].ctypes.data)
