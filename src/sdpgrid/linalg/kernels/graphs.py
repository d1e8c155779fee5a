"""Passes over the graph of a symmetric CSR matrix, from which the order of a sweep is made."""

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.compiling import kernel
from sdpgrid.linalg.kernels.ordering import filled


@kernel("(i4[::1], i4[::1], f8[::1], i8[::1])")
def off_diagonal(
    starts: Indices, columns: Indices, values: Array, rows: Indices
) -> tuple[Array, Indices, Indices]:
    """The principal submatrix on these rows, which must hold all the entries off the diagonal."""
    places, pointers = filled(len(starts) - 1, 0), filled(len(rows) + 1, 0)
    for place, row in enumerate(rows):
        places[row] = place
    data, indices, count = np.empty(len(values)), np.empty(len(values), np.int32), 0
    for place, row in enumerate(rows):
        for entry in range(starts[row], starts[row + 1]):
            data[count], indices[count] = values[entry], places[columns[entry]]
            count += columns[entry] != row
        pointers[place + 1] = count
    return data[:count], indices[:count], pointers


@kernel("(i4[::1], i4[::1])")
def reaches(starts: Indices, columns: Indices) -> tuple[Indices, Indices, Indices]:
    """The first and the last of each row and its neighbours, and the last before it, or -1."""
    order = len(starts) - 1
    firsts, lasts, latest = filled(order, 0), filled(order, 0), filled(order, 0)
    for row in range(order):
        first, last, before = row, row, -1
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            first, last = min(first, column), max(last, column)
            before = max(before, column if column < row else -1)
        firsts[row], lasts[row], latest[row] = first, last, before
    return firsts, lasts, latest


@kernel("(i4[::1], i4[::1])")
def greedy_colours(starts: Indices, columns: Indices) -> Indices:
    """Each row in turn takes the first colour that no neighbour has."""
    order = len(starts) - 1
    colours, barred_for = np.empty(order, np.int32), filled(order + 1, -1)
    for row in range(order):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] < row:
                barred_for[colours[columns[entry]]] = row
        colours[row] = 0
        while barred_for[colours[row]] == row:
            colours[row] += 1
    return colours
