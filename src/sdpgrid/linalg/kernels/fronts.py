"""The multifrontal Cholesky factorisation (Duff and Reid, 1983), without its factor.

Rows are numbered in the order of elimination: number i is row order[i] of the graph, and row j has
the number places[j]. Front f is a dense matrix on its pivots, from firsts[f] to firsts[f + 1], and
on its *boundary*, the later rows that they touch. What it leaves there goes to its parent.
"""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.kernels.compiling import kernel, part
from sdpgrid.linalg.kernels.ordering import ASSEMBLY_COST, filled

# Below this many operations, a call of LAPACK costs more than it saves.
_FEW_OPERATIONS = 3000
# What a front costs however small it is, in operations of a dense factorisation.
_FRONT_COST = 3000.0


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """SciPy's, by a name and not by its address, so that the caller can be cached."""
    add_symbol(f"sdpgrid_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"sdpgrid_{name}", types.void(*[types.uintp] * arguments))


_potrf = _routine("cython_lapack", "dpotrf", 5)
_trsm = _routine("cython_blas", "dtrsm", 11)
_syrk = _routine("cython_blas", "dsyrk", 10)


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
    "(i4[::1], i4[::1], f8[::1], f8[::1], i4[::1], i4[::1], i8[::1], i4[::1], i8[::1], i4[::1])"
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
) -> bool:
    """Whether every pivot is positive. Front f's boundary lies from offsets[f] to the next.

    A front is stored by columns, of which only the lower triangle is touched.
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
        if not _eliminate(matrix, size, pivots):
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


@part
def _eliminate(matrix: Array, size: int, pivots: int) -> bool:
    """Leaves the Schur complement of the first columns in the others."""
    if pivots * size * size >= _FEW_OPERATIONS:
        letters = np.array([ord("L"), ord("R"), ord("T"), ord("N")], np.uint8)
        counts = np.array([pivots, size - pivots, size, 0], np.int32)
        return _eliminate_by_lapack(matrix, letters, counts, np.array([1.0, -1.0]))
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


@part
def _eliminate_by_lapack(matrix: Array, letters: Indices, counts: Indices, signs: Array) -> bool:
    """Fortran takes addresses. As arguments, the arrays behind them outlive the calls."""
    pivots, size = np.int64(counts[0]), np.int64(counts[2])
    lower, right, transposed, plain = [letters[k:].ctypes.data for k in range(4)]
    inner, outer, stride, failure = [counts[k:].ctypes.data for k in range(4)]
    one, minus_one, factor = signs.ctypes.data, signs[1:].ctypes.data, matrix.ctypes.data
    _potrf(lower, inner, factor, stride, failure)
    for pivot in range(pivots):
        if counts[3] or not 0 < matrix[pivot * (size + 1)] < np.inf:
            return False
    if pivots < size:
        below, rest = matrix[pivots:].ctypes.data, matrix[pivots * (size + 1) :].ctypes.data
        _trsm(right, lower, transposed, plain, outer, inner, one, factor, stride, below, stride)
        _syrk(lower, plain, outer, inner, minus_one, below, stride, one, rest, stride)
    return True
