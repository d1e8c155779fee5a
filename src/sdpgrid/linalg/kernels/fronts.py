"""The multifrontal Cholesky factorisation (Duff and Reid, 1983), without its factor.

Rows are numbered in the order of elimination: number i is row order[i] of the graph, and row j has
the number places[j]. Front f is a dense matrix on its pivots, from firsts[f] to firsts[f + 1], and
on its *boundary*, the later rows that they touch. What it leaves there goes to its parent.
"""

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.compiling import kernel
from sdpgrid.linalg.kernels.elimination import Bench, add_update, clear, eliminate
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


@kernel("(i4[::1], i8[::1])")
def lay_out(parents: Indices, sizes: Indices) -> tuple[Indices, int]:
    """Each front's home in one array, and the length of that.

    A front lives from the end of its first child to its own. With a parent and its children at
    opposite ends of the array, each end is a stack.
    """
    count = len(parents)
    sides, has_home, homes = filled(count, 0), filled(count, 0), np.empty(count, np.int64)
    for front in range(count - 1, -1, -1):
        sides[front] = parents[front] >= 0 and not sides[parents[front]]
    heights, length = [0, 0], 0
    for front in range(count):
        for each in (front, np.int64(parents[front])):
            if each >= 0 and not has_home[each]:
                has_home[each], homes[each] = 1, heights[sides[each]]
                heights[sides[each]] += sizes[each] ** 2
        length = max(length, heights[0] + heights[1])
        heights[sides[front]] -= sizes[front] ** 2
    for front in range(count):
        if sides[front]:
            homes[front] = length - homes[front] - sizes[front] ** 2
    return homes, length


@kernel(
    "(i4[::1], i4[::1], f8[::1], f8[::1], i4[::1], i4[::1], i8[::1], i4[::1], i8[::1], i4[::1],"
    " i8[::1], f8[::1], i4[::1], i8[:, ::1], i8)"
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
    homes: Indices,
    space: Array,
    local: Indices,
    board: Indices,
    threads: int,
) -> bool:
    """Whether every pivot is positive. Front f's boundary lies from offsets[f] to the next.

    `space`, `local` (a number for each row) and `board` are shared with the threads that `assist`.
    """
    bench = Bench(space, local, board, np.empty(4, np.int32), threads)
    is_cleared = filled(len(parents), 0)
    for front in range(len(parents)):
        first, pivots, home = firsts[front], firsts[front + 1] - firsts[front], homes[front]
        boundary = boundaries[offsets[front] : offsets[front + 1]]
        size = pivots + len(boundary)
        if not is_cleared[front]:
            clear(bench, home, size)
        for index in range(size):
            local[first + index if index < pivots else boundary[index - pivots]] = index
        for index in range(pivots):
            row, column = order[first + index], home + index * size
            space[column + index] += diagonal[row]
            for entry in range(starts[row], starts[row + 1]):
                if places[neighbours[entry]] > first + index:
                    space[column + local[places[neighbours[entry]]]] += values[entry]
        if not eliminate(bench, home, size, pivots):
            return False
        parent = parents[front]
        if parent < 0:
            continue
        parent_pivots = firsts[parent + 1] - firsts[parent]
        parent_size = parent_pivots + offsets[parent + 1] - offsets[parent]
        if not is_cleared[parent]:
            clear(bench, homes[parent], parent_size)
            is_cleared[parent] = 1
        at = offsets[parent]
        for index, number in enumerate(boundary):
            if number < firsts[parent + 1]:
                local[index] = number - firsts[parent]
            else:
                while boundaries[at] != number:
                    at += 1
                local[index] = parent_pivots + at - offsets[parent]
        add_update(bench, homes[parent], parent_size, home, size, len(boundary))
    return True
