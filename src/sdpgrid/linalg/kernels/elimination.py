"""The work on one front: clearing it, adding a child's update, and eliminating its pivots.

A front is a square at some place, its *home*, of one array. It is stored by columns, of which only
the lower triangle is touched. Threads share a large one by tiles, which are the same whoever takes
them, so the rounding is too. BLAS's own threads scale worse, and on Linux waking them can stall a
call for a tenth of a second.
"""

from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.board import (
    Job,
    await_end,
    await_job,
    claim,
    count_done,
    post,
    posted_job,
)
from sdpgrid.linalg.kernels.compiling import kernel, part
from sdpgrid.linalg.kernels.routines import (
    Range,
    factor_rows,
    factor_square,
    update_below,
    update_square,
)

# Below this many operations, a call of LAPACK costs more than it saves.
_FEW_OPERATIONS = 3000
# Narrower strips slow BLAS down, and wider ones keep a thread waiting.
_STRIP = 128
SHARED_SIZE = 384
"""The least order of a front that threads share."""
# In such a front nearly every entry of an update misses the cache, so a small one is shared too.
_SHARED_ROWS = 48
_CLEAR, _ADD, _FACTOR, _UPDATE = range(4)


class Bench(NamedTuple):
    """What a thread works with. Only `counts` is its own."""

    space: Array
    places: Indices
    """In the parent, for each row of the update that is being added."""
    board: Indices
    counts: Indices
    threads: int


@kernel("(f8[::1], i4[::1], i8[:, ::1], i8)")
def assist(space: Array, places: Indices, board: Indices, threads: int) -> None:
    """Take tasks until the board is dismissed."""
    bench = Bench(space, places, board, np.empty(4, np.int32), threads)
    while await_job(board):
        _take_tasks(bench)


@part
def clear(bench: Bench, home: int, size: int) -> None:
    if bench.threads > 1 and size >= SHARED_SIZE:
        _share(bench, (_CLEAR, home, size, 0, 0, 0), bench.threads)
    else:
        _clear(bench.space[home:], size, (0, size))


@part
def add_update(bench: Bench, home: int, size: int, child: int, child_size: int, rows: int) -> None:
    """The last so many rows and columns of the child go to their `places`."""
    job = _ADD, home, size, child, child_size, rows
    if bench.threads > 1 and size >= SHARED_SIZE and rows >= _SHARED_ROWS:
        _share(bench, job, bench.threads)
    else:
        _add(bench.space, bench.places, job, (0, rows))


@part
def eliminate(bench: Bench, home: int, size: int, pivots: int) -> bool:
    """Whether the pivots are positive. Leaves their Schur complement in the other columns."""
    matrix, counts = bench.space[home:], bench.counts
    if pivots * size * size < _FEW_OPERATIONS:
        return _eliminate_by_loops(matrix, size, pivots)
    is_shared = bench.threads > 1 and size >= SHARED_SIZE
    width = _strips(pivots, _strips(pivots, _STRIP)) if is_shared else pivots
    factor_square(matrix, size, (0, width), counts)
    for low in range(0, pivots, width):
        panel = _, high = low, min(low + width, pivots)
        for pivot in range(low, high):
            if not 0 < matrix[pivot * (size + 1)] < np.inf:
                return False
        if is_shared:
            following = min(high + width, pivots)
            _share(bench, (_FACTOR, home, size, low, high, 0), _strips(size - high, _STRIP))
            tiles = 2 * _strips(size - high, _STRIP) - 1
            _share(bench, (_UPDATE, home, size, low, high, following), tiles)
        elif high < size:
            factor_rows(matrix, size, panel, (high, size), counts)
            update_square(matrix, size, panel, (high, size), counts)
    return True


@part
def _share(bench: Bench, job: Job, tasks: int) -> None:
    if tasks > 0:
        post(bench.board, job, tasks)
        _take_tasks(bench)
        await_end(bench.board)


@part
def _take_tasks(bench: Bench) -> None:
    task = claim(bench.board)
    while task >= 0:
        job = kind, home, size, low, high, _ = posted_job(bench.board)
        matrix = bench.space[home:]
        if kind == _CLEAR:
            _clear(matrix, size, _own_columns(task, bench.threads, size))
        elif kind == _ADD:
            first, last = _own_columns(task, bench.threads, size)
            places = bench.places[: job[5]]
            columns = _count_below(places, first), _count_below(places, last)
            _add(bench.space, bench.places, job, columns)
        elif kind == _FACTOR:
            rows = _strip(task, _STRIP, high, size)
            factor_rows(matrix, size, (low, high), rows, bench.counts)
        else:
            _update_tile(matrix, job, task, bench.counts)
        count_done(bench.board)
        task = claim(bench.board)


@part
def _update_tile(matrix: Array, job: Job, task: int, counts: Indices) -> None:
    """First the square that the next panel waits for, and then the tiles from large to small."""
    _, _, size, low, high, following = job
    strips = _strips(size - high, _STRIP)
    if 0 < task < strips:
        update_below(matrix, size, (low, high), _strip(task - 1, _STRIP, high, size), counts)
        return
    columns = _strip(task - strips + 1 if task else 0, _STRIP, high, size)
    update_square(matrix, size, (low, high), columns, counts)
    if not task and high < following:
        factor_square(matrix, size, (high, following), counts)


@part
def _strips(length: int, width: int) -> int:
    return -(-length // width)


@part
def _strip(number: int, width: int, start: int, end: int) -> Range:
    return start + number * width, min(start + (number + 1) * width, end)


@part
def _own_columns(task: int, tasks: int, size: int) -> Range:
    """Equal shares of the triangle. Each mostly goes to the thread that has it in its cache."""
    before, after = np.sqrt(1 - task / tasks), np.sqrt(1 - (task + 1) / tasks)
    return size - int(size * before), size - int(size * after)


@part
def _count_below(numbers: Indices, bound: int) -> int:
    count = 0
    for number in numbers:
        count += number < bound
    return count


@part
def _clear(matrix: Array, size: int, columns: Range) -> None:
    for column in range(*columns):
        for place in range(np.uint64(column * (size + 1)), np.uint64((column + 1) * size)):
            matrix[place] = 0.0


@part
def _add(space: Array, places: Indices, job: Job, columns: Range) -> None:
    _, home, size, child, child_size, rows = job
    corner = child + (child_size - rows) * (child_size + 1)
    for column in range(*columns):
        to, start = np.uint64(home + places[column] * size), np.uint64(corner + column * child_size)
        for row in range(np.uint64(column), np.uint64(rows)):
            space[to + np.uint64(places[row])] += space[start + row]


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
