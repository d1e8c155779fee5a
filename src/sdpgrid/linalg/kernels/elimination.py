"""The Cholesky steps on the first columns of a dense matrix, of which the lower triangle is stored.

A large matrix is shared among threads by panels of columns. BLAS's own threads scale worse, and on
Linux waking them can stall a call for a tenth of a second.

The threads meet at a *board* of counters, each in a row of its own: the number of the present job
with its matrix, the number of factored panels, and for each thread the last job that it finished.
"""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.compiling import kernel, part
from sdpgrid.linalg.kernels.instructions import publish
from sdpgrid.linalg.kernels.waiting import wait_for

# Below this many operations, a call of LAPACK costs more than it saves.
_FEW_OPERATIONS = 3000
# Narrower panels slow BLAS down, and wider ones keep the next thread waiting.
_PANEL = 128
SHARED_SIZE, SHARED_OPERATIONS = 3 * _PANEL, 1e7
"""The least order, and pivots times order squared, of a matrix that threads share."""
_JOB, _FACTORED, _FINISHED = 0, 1, 2
_ADDRESS, _SIZE, _PIVOTS, _HAS_FAILED = 1, 2, 3, 4
_DISMISSED = 2**62


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """SciPy's, by a name and not by its address, so that the caller can be cached."""
    add_symbol(f"sdpgrid_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"sdpgrid_{name}", types.void(*[types.uintp] * arguments))


_potrf = _routine("cython_lapack", "dpotrf", 5)
_trsm = _routine("cython_blas", "dtrsm", 11)
_syrk = _routine("cython_blas", "dsyrk", 10)
_gemm = _routine("cython_blas", "dgemm", 13)


def new_board(threads: int) -> Indices:
    return np.zeros((_FINISHED + threads, 16), dtype=np.int64)


def dismiss(board: Indices) -> None:
    """Ends `assist`."""
    board[_JOB, 0] = _DISMISSED


@kernel("(i8[:, ::1], i8)")
def assist(board: Indices, thread: int) -> None:
    """Take a share of each job that `eliminate` posts, on thread 0."""
    job, arguments = 1, _arguments()
    wait_for(board, _JOB, job)
    while board[_JOB, 0] == job:
        _take_panels(board, thread, arguments)
        publish(board, (_FINISHED + thread) * board.shape[1], job)
        job += 1
        wait_for(board, _JOB, job)


@part
def eliminate(matrix: Array, size: int, pivots: int, board: Indices) -> bool:
    """Whether the pivots are positive. Leaves their Schur complement in the other columns."""
    if pivots * size * size < _FEW_OPERATIONS:
        return _eliminate_by_loops(matrix, size, pivots)
    address, arguments = int(np.int64(matrix.ctypes.data)), _arguments()
    is_large = size >= SHARED_SIZE and pivots * size * size >= SHARED_OPERATIONS
    if is_large and len(board) > _FINISHED + 1:
        job = board[_JOB, 0] + 1
        board[_JOB, _ADDRESS], board[_JOB, _SIZE], board[_JOB, _PIVOTS] = address, size, pivots
        board[_FACTORED, 0] = 0
        publish(board, _JOB * board.shape[1], job)
        _take_panels(board, 0, arguments)
        for row in range(_FINISHED + 1, len(board)):
            wait_for(board, row, job)
        is_definite = not board[_JOB, _HAS_FAILED]
    else:
        is_definite = _factor(address, size, 0, pivots, arguments)
        if is_definite:
            _update(address, size, pivots, size, 0, pivots, arguments)
    for pivot in range(pivots):
        is_definite = is_definite and 0 < matrix[pivot * (size + 1)] < np.inf
    return is_definite


@part
def _eliminate_by_loops(matrix: Array, size: int, pivots: int) -> bool:
    for pivot in range(pivots):
        start = pivot * size
        if not 0 < matrix[start + pivot] < np.inf:
            return False
        root = np.sqrt(matrix[start + pivot])
        for row in range(pivot + 1, size):
            matrix[start + row] /= root
        for column in range(pivot + 1, size):
            entry, to = matrix[start + column], np.uint64(column * size)
            for row in range(np.uint64(column), np.uint64(size)):
                matrix[to + row] -= entry * matrix[np.uint64(start) + row]
    return True


_Arguments = tuple[Indices, Indices, Array]


@part
def _take_panels(board: Indices, thread: int, arguments: _Arguments) -> None:
    """The panels go round the threads. Each takes the updates of the earlier ones (left-looking).

    The updates are grouped in one way whatever the timing, so the rounding is always the same.
    """
    address, size, pivots = board[_JOB, _ADDRESS], board[_JOB, _SIZE], board[_JOB, _PIVOTS]
    threads, panels = len(board) - _FINISHED, -(-pivots // _PANEL)
    for panel in range(thread, panels, threads):
        first, last = panel * _PANEL, min((panel + 1) * _PANEL, pivots)
        known = max(0, panel - threads + 1)
        if not board[_JOB, _HAS_FAILED]:
            _update(address, size, first, last, 0, known * _PANEL, arguments)
        for earlier in range(known, panel):
            wait_for(board, _FACTORED, earlier + 1)
            _update(address, size, first, last, earlier * _PANEL, (earlier + 1) * _PANEL, arguments)
        if not _factor(address, size, first, last, arguments):
            board[_JOB, _HAS_FAILED] = 1
        publish(board, _FACTORED * board.shape[1], panel + 1)
    wait_for(board, _FACTORED, panels)
    for first in range(pivots + thread * _PANEL, size, threads * _PANEL):
        _update(address, size, first, min(first + _PANEL, size), 0, pivots, arguments)


@part
def _arguments() -> _Arguments:
    """Fortran takes addresses. Passed on as arguments, these arrays outlive its calls."""
    letters = np.array([ord("L"), ord("R"), ord("T"), ord("N")], np.uint8)
    return letters, np.empty(4, np.int32), np.array([1.0, -1.0])


@part
def _factor(address: int, size: int, first: int, last: int, arguments: _Arguments) -> bool:
    """The columns from `first` to `last`, which have all their updates, become the factor's."""
    letters, counts, signs = arguments
    lower, right, transposed, plain = [letters[k:].ctypes.data for k in range(4)]
    counts[0], counts[1], counts[2] = last - first, size - last, size
    width, height, stride, failure = [counts[k:].ctypes.data for k in range(4)]
    square, below = _at(address, size, first, first), _at(address, size, last, first)
    _potrf(lower, width, square, stride, failure)
    if last < size and not counts[3]:
        one = signs.ctypes.data
        _trsm(right, lower, transposed, plain, height, width, one, square, stride, below, stride)
    return not counts[3]


@part
def _update(
    address: int, size: int, first: int, last: int, low: int, high: int, arguments: _Arguments
) -> None:
    """The columns from `first` to `last` lose the products of the factor's from `low` to `high`."""
    letters, counts, signs = arguments
    lower, _, transposed, plain = [letters[k:].ctypes.data for k in range(4)]
    counts[0], counts[1], counts[2], counts[3] = last - first, size - last, size, high - low
    width, height, stride, depth = [counts[k:].ctypes.data for k in range(4)]
    one, minus_one = signs.ctypes.data, signs[1:].ctypes.data
    if first == last or low == high:
        return
    beside, square = _at(address, size, first, low), _at(address, size, first, first)
    _syrk(lower, plain, width, depth, minus_one, beside, stride, one, square, stride)
    if last < size:
        under, below = _at(address, size, last, low), _at(address, size, last, first)
        shape = plain, transposed, height, width, depth
        _gemm(*shape, minus_one, under, stride, beside, stride, one, below, stride)


@part
def _at(address: int, size: int, row: int, column: int) -> np.uintp:
    return np.uintp(address + 8 * (column * size + row))
