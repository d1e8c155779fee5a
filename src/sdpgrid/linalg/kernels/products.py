"""Products of a sparse pattern with thin factors, whose rows are whole vectors of 32 bytes."""

from typing import Any

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.compiling import kernel, part
from sdpgrid.linalg.kernels.instructions import load, multiply_add, store, total, zeros


@kernel("(i4[::1], i4[::1], real[::1], real[:, ::1], real[:, ::1], i8, i8)")
def add_product(
    starts: Indices, columns: Indices, values: Array, factor: Array, out: Array, low: int, high: int
) -> None:
    """out += matrix factor, in the rows from `low` to `high` of a CSR matrix."""
    width, lanes = factor.shape[1], 32 // factor.itemsize
    for row in range(low, high):
        first, last, at = starts[row], starts[row + 1], 0
        # The widest strips that fit in the registers, so that the row is read least often.
        while at + 4 * lanes <= width:
            _add_strip(first, last, columns, values, factor, out, row, at, zeros(factor, 128))
            at += 4 * lanes
        if at + 2 * lanes <= width:
            _add_strip(first, last, columns, values, factor, out, row, at, zeros(factor, 64))
            at += 2 * lanes
        if at < width:
            _add_strip(first, last, columns, values, factor, out, row, at, zeros(factor, 32))


@part
def _add_strip(
    first: int,
    last: int,
    columns: Indices,
    values: Array,
    factor: Array,
    out: Array,
    row: int,
    at: int,
    zero: Any,
) -> None:
    place = row * factor.shape[1] + at
    store(out, place, row_sum(first, last, columns, values, factor, at, load(out, place, zero)))


@part
def row_sum(
    first: int, last: int, columns: Indices, values: Array, factor: Array, at: int, start: Any
) -> Any:
    """`start`, plus a strip of the factor's rows weighted by the entries from `first` to `last`."""
    width = factor.shape[1]
    for entry in range(np.uint64(first), np.uint64(last)):
        start = multiply_add(values[entry], load(factor, columns[entry] * width + at, start), start)
    return start


@kernel("(i4[::1], i4[::1], real[:, ::1], real[:, ::1], real[::1], i8, i8)")
def sample(
    rows: Indices, columns: Indices, left: Array, right: Array, out: Array, low: int, high: int
) -> None:
    """left right' + right left', at the positions from `low` to `high`."""
    width, lanes = left.shape[1], 32 // left.itemsize
    for position in range(np.uint64(low), np.uint64(high)):
        row, column = rows[position] * width, columns[position] * width
        upper = lower = zero = zeros(left, 32)
        at = 0
        while at < width:
            upper = multiply_add(load(left, row + at, zero), load(right, column + at, zero), upper)
            lower = multiply_add(load(right, row + at, zero), load(left, column + at, zero), lower)
            at += lanes
        out[position] = total(multiply_add(1, upper, lower))
