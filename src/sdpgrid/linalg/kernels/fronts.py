"""The multifrontal Cholesky factorisation (Duff and Reid, 1983), without its factor.

Rows are numbered in the order of elimination: number i is row order[i] of the graph, and row j has
the number places[j]. Front f is a dense matrix on its pivots, from firsts[f] to firsts[f + 1], and
on its *boundary*, the later rows that they touch. What it leaves there goes to its parent.
"""

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.compiling import kernel, part
from sdpgrid.linalg.kernels.elimination import eliminate
from sdpgrid.linalg.kernels.ordering import ASSEMBLY_COST, filled

# What a front costs however small it is, in operations of a dense factorisation.
_FRONT_COST = 3000.0


@kernel("(i4[::1], i4[::1], i4[::1], i4[::1], i4[::1], i8[::1], i4[::1])")
def find_boundaries(
    starts: Indices,
    neighbours: Indices,
    order: Indices,
    places: Indices,
    fronts: Indices,
    ends: Indices,
    boundaries: Indices,
) -> Indices:
    """Each front's parent, or -1. Number i is a pivot of fronts[i].

    Appends each front's boundary at its place in `ends`; only counts if `boundaries` is empty.
    """
    parents, marks = filled(len(ends), -1), filled(len(ends), -1)
    for number in range(len(order)):
        marks[fronts[number]] = number
        for entry in range(starts[order[number]], starts[order[number] + 1]):
            if places[neighbours[entry]] < number:
                front = fronts[places[neighbours[entry]]]
                while marks[front] != number:
                    marks[front] = number
                    if len(boundaries):
                        boundaries[ends[front]] = number
                    ends[front] += 1
                    if parents[front] < 0:
                        parents[front] = fronts[number]
                    front = parents[front]
    return parents


@kernel("(i4[::1], i8[::1], i8[::1])")
def amalgamate(parents: Indices, pivots: Indices, boundary_sizes: Indices) -> Indices:
    """New numbers for the fronts, with each subtree in one stretch and its root last.

    A front shares its parent's number where the zeros that this fills cost less than its assembly.
    """
    count = len(parents)
    is_joined, subtrees, heaviest = filled(count, 0), filled(count, 0), filled(count, -1)
    for front in range(count):
        parent, own, boundary = parents[front], float(pivots[front]), float(boundary_sizes[front])
        if parent >= 0:
            joint = own + pivots[parent] + boundary_sizes[parent]
            extra = own * (joint**2 - (own + boundary) ** 2)
            is_joined[front] = extra < ASSEMBLY_COST * boundary**2 + _FRONT_COST
        subtrees[front] += 1 - is_joined[front]
        if parent >= 0:
            pivots[parent] += pivots[front] * is_joined[front]
            subtrees[parent] += subtrees[front]
            if heaviest[parent] < 0 or subtrees[front] > subtrees[heaviest[parent]]:
                heaviest[parent] = front
    # The largest subtree goes first, while its parent takes no memory yet.
    numbers, lows, free, next_root = filled(count, 0), filled(count, 0), filled(count, 0), 0
    for front in range(count - 1, -1, -1):
        parent = parents[front]
        if parent < 0:
            lows[front], next_root = next_root, next_root + subtrees[front]
        elif heaviest[parent] == front:
            lows[front] = lows[parent]
        else:
            lows[front], free[parent] = free[parent], free[parent] + subtrees[front]
        free[front] = lows[front] + (subtrees[heaviest[front]] if heaviest[front] >= 0 else 0)
        numbers[front] = numbers[parent] if is_joined[front] else lows[front] + subtrees[front] - 1
    return numbers


@kernel(
    "(i4[::1], i4[::1], f8[::1], f8[::1], i4[::1], i4[::1], i8[::1], i4[::1], i8[::1], i4[::1],"
    " i8[:, ::1])"
)
def factorise(
    starts: Indices,
    neighbours: Indices,
    values: Array,
    diagonal: Array,
    order: Indices,
    places: Indices,
    firsts: Indices,
    parents: Indices,
    offsets: Indices,
    boundaries: Indices,
    board: Indices,
) -> bool:
    """Whether every pivot is positive. Front f's boundary lies from offsets[f] to the next.

    A front is stored by columns, of which only the lower triangle is touched. `board` is where
    other threads `assist`.
    """
    local = filled(len(order), 0)
    # The ancestors that a child has added to, the nearest last.
    waiting, waiting_fronts = [np.empty(0)], [-1]
    for front in range(len(parents)):
        first, pivots = firsts[front], firsts[front + 1] - firsts[front]
        boundary = boundaries[offsets[front] : offsets[front + 1]]
        size = pivots + len(boundary)
        if waiting_fronts[-1] == front:
            matrix, _ = waiting.pop(), waiting_fronts.pop()
        else:
            matrix = _zero_triangle(size)
        for index in range(size):
            local[first + index if index < pivots else boundary[index - pivots]] = index
        for index in range(pivots):
            row = order[first + index]
            matrix[index * size + index] += diagonal[row]
            for entry in range(starts[row], starts[row + 1]):
                if places[neighbours[entry]] > first + index:
                    matrix[index * size + local[places[neighbours[entry]]]] += values[entry]
        if not eliminate(matrix, size, pivots, board):
            return False
        parent = parents[front]
        if parent < 0:
            continue
        parent_pivots = firsts[parent + 1] - firsts[parent]
        parent_size = parent_pivots + offsets[parent + 1] - offsets[parent]
        if waiting_fronts[-1] != parent:
            waiting.append(_zero_triangle(parent_size))
            waiting_fronts.append(parent)
        at = offsets[parent]
        for index, number in enumerate(boundary):
            if number < firsts[parent + 1]:
                local[index] = number - firsts[parent]
            else:
                while boundaries[at] != number:
                    at += 1
                local[index] = parent_pivots + at - offsets[parent]
        _add_update(waiting[-1], parent_size, matrix, size, local[: len(boundary)])
    return True


@part
def _zero_triangle(size: int) -> Array:
    matrix = np.empty(size * size)
    for column in range(size):
        for place in range(np.uint64(column * (size + 1)), np.uint64((column + 1) * size)):
            matrix[place] = 0.0
    return matrix


@part
def _add_update(target: Array, target_size: int, source: Array, size: int, local: Indices) -> None:
    pivots = size - len(local)
    for column in range(len(local)):
        to = np.uint64(np.int64(local[column]) * target_size)
        start = np.uint64((pivots + column) * size + pivots)
        for row in range(np.uint64(column), np.uint64(len(local))):
            target[to + np.uint64(local[row])] += source[start + row]
