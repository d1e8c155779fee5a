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


@kernel(
    "(i4[::1], i4[::1], real[::1], real[::1], real[:, ::1], real[::1], i8[:, ::1], i8[:, ::1], i8)"
)
def sweep(
    starts: Indices,
    columns: Indices,
    values: Array,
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
    """
    size, done = factor.shape[1] * factor.itemsize, 0
    for overshoot in overshoots:
        for stage in range(len(stages)):
            low, high = stages[stage, thread], stages[stage, thread + 1]
            data = (starts, columns, values, curvatures, factor, overshoot, low, high)
            if size == 64:
                _relax(*data, zeros(factor, 64))
            elif size == 128:
                _relax(*data, zeros(factor, 128))
            elif size == 256:
                _relax(*data, zeros(factor, 256))
            elif size == 512:
                _relax(*data, zeros(factor, 512))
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
    zero: Any,
) -> None:
    real = factor.dtype.type
    for row in range(np.uint64(low), np.uint64(high)):
        gradient = row_sum(
            starts[row], starts[row + np.uint64(1)], columns, values, factor, 0, zero
        )
        length = np.sqrt(total(multiply_add(gradient, gradient, zero)) + real(_TINY))
        place = np.int64(row) * factor.shape[1]
        back = multiply_add(real(1) - overshoot, load(factor, place, zero), zero)
        moved = multiply_add(overshoot / max(length, curvatures[row]), gradient, back)
        scale = real(1) / np.sqrt(total(multiply_add(moved, moved, zero)) + real(_TINY))
        if length < curvatures[row]:
            scale = min(scale, real(1))
        store(factor, place, multiply_add(scale, moved, zero))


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


@kernel("(i4[::1], i4[::1])")
def greedy_colours(starts: Indices, columns: Indices) -> Indices:
    """Each row in turn takes the first colour that no neighbour has."""
    order = len(starts) - 1
    colours, barred_for = np.empty(order, np.int32), np.empty(order + 1, np.int32)
    barred_for[:] = -1
    for row in range(order):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] < row:
                barred_for[colours[columns[entry]]] = row
        colours[row] = 0
        while barred_for[colours[row]] == row:
            colours[row] += 1
    return colours
