"""Over-relaxed Gauss-Seidel sweeps over the rows of a factor, each of length at most 1."""

from typing import Any

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.compiling import kernel, part
from sdpgrid.linalg.kernels.instructions import (
    load,
    multiply_add,
    publish,
    store,
    total,
    zeros,
)
from sdpgrid.linalg.kernels.products import row_sum
from sdpgrid.linalg.kernels.waiting import wait_for

ROW_BYTES = (64, 128, 256, 512)
"""The sizes that a row may have: it is held in registers."""
# Keeps a row without neighbours from dividing by 0, within the range of single precision.
_TINY = 1e-30
# A row's two norms are long chains of steps, which overlap only in a loop over several rows.
_BATCH = 32


@kernel(
    "(i4[::1], i4[::1], real[::1], i4[::1], real[::1], real[:, ::1], real[::1], i8[:, ::1],"
    " i8[:, ::1], i8)"
)
def sweep(
    starts: Indices,
    columns: Indices,
    values: Array,
    latest: Indices,
    curvatures: Array,
    factor: Array,
    overshoots: Array,
    stages: Indices,
    progress: Indices,
    thread: int,
) -> None:
    """One thread's share of a sweep for each overshoot.

    With g its row of matrix factor, a row r moves past the minimiser of curvature |r|^2 / 2 - g'r
    in the unit ball. In stage s the thread has the rows from stages[s, thread] to the next
    thread's, and the matrix must not couple them to another's. `progress` has a row a thread.
    `latest` is each row's last neighbour before it, or -1.
    """
    size, done = factor.shape[1] * factor.itemsize, 0
    work = np.empty(_BATCH * (3 + factor.shape[1]), factor.dtype)
    for overshoot in overshoots:
        for stage in range(len(stages)):
            low, end = stages[stage, thread], stages[stage, thread + 1]
            while low < end:
                high = low + 1
                while high < min(end, low + _BATCH) and latest[high] < low:
                    high += 1
                data = (starts, columns, values, curvatures, factor, overshoot, low, high, work)
                if size == 64:
                    _relax(*data, zeros(factor, 64))
                elif size == 128:
                    _relax(*data, zeros(factor, 128))
                elif size == 256:
                    _relax(*data, zeros(factor, 256))
                elif size == 512:
                    _relax(*data, zeros(factor, 512))
                low = high
            done += 1
            _meet(progress, thread, done)


@part
def _relax(
    starts: Indices,
    columns: Indices,
    values: Array,
    curvatures: Array,
    factor: Array,
    overshoot: float,
    low: int,
    high: int,
    work: Array,
    zero: Any,
) -> None:
    """No two of these rows are neighbours. `work` has three numbers for each, and then its move."""
    real, width, first = factor.dtype.type, factor.shape[1], np.uint64(low)
    batch, moved = range(np.uint64(high - low)), 3 * _BATCH
    step, scale = np.uint64(_BATCH), np.uint64(2 * _BATCH)
    for k in batch:
        ends = starts[first + k], starts[first + k + np.uint64(1)]
        gradient = row_sum(*ends, columns, values, factor, 0, zero)
        store(work, moved + np.int64(k) * width, gradient)
        work[k] = total(multiply_add(gradient, gradient, zero))
    for k in batch:
        work[k] = np.sqrt(work[k] + real(_TINY))
        work[step + k] = overshoot / max(work[k], curvatures[first + k])
    for k in batch:
        at = np.int64(k) * width
        back = multiply_add(real(1) - overshoot, load(factor, low * width + at, zero), zero)
        row = multiply_add(work[step + k], load(work, moved + at, zero), back)
        store(work, moved + at, row)
        work[scale + k] = total(multiply_add(row, row, zero))
    for k in batch:
        onto = real(1) / np.sqrt(work[scale + k] + real(_TINY))
        work[scale + k] = min(onto, real(1)) if work[k] < curvatures[first + k] else onto
    for k in batch:
        at = np.int64(k) * width
        row = multiply_add(work[scale + k], load(work, moved + at, zero), zero)
        store(factor, low * width + at, row)


@part
def _meet(progress: Indices, thread: int, done: int) -> None:
    publish(progress, thread * progress.shape[1], done)
    for other in range(len(progress)):
        wait_for(progress, other, done)


@kernel(
    "(i4[::1], i4[::1], real[::1], real[::1], f8[::1], real[:, ::1], i8, real[:, ::1], f8[::1])"
)
def gradients(
    starts: Indices,
    columns: Indices,
    values: Array,
    curvatures: Array,
    sizes: Array,
    factor: Array,
    low: int,
    out: Array,
    multipliers: Array,
) -> float:
    """For the rows from `low` on that `out` has room for, the sum of |g - l r|^2.

    g and r are as for `sweep`, and l is the row's multiplier. `out` gets g - l r and `multipliers`
    gets l, both times the row's size.
    """
    real, width, lanes = factor.dtype.type, factor.shape[1], ROW_BYTES[0] // factor.itemsize
    zero, squares = zeros(factor, 64), 0.0
    for row in range(low, low + len(out)):
        along, length, left = zero, zero, zero
        here, there = row * width, (row - low) * width
        for at in range(0, width, lanes):
            own = load(factor, here + at, zero)
            gradient = row_sum(starts[row], starts[row + 1], columns, values, factor, at, zero)
            along, length = multiply_add(gradient, own, along), multiply_add(own, own, length)
            store(out, there + at, gradient)
        multiplier = total(along) + curvatures[row] * (real(1) - total(length))
        for at in range(0, width, lanes):
            own = load(factor, here + at, zero)
            gradient = multiply_add(-multiplier, own, load(out, there + at, zero))
            left = multiply_add(gradient, gradient, left)
            store(out, there + at, multiply_add(real(sizes[row]), gradient, zero))
        multipliers[row] = multiplier * sizes[row]
        squares += total(left)
    return squares
