"""An approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).

SuperLU has one, but goes on to the last row, which on a random graph costs more than the
factorisation. This one stops once the rest is better taken as a dense matrix.

The graph holds rows that are still to be eliminated, and *elements*: the cliques that earlier
pivots left. Rows with the same neighbours are merged, and a row's *weight* counts them.
"""

import numpy as np

from sdpgrid.linalg.arrays import Indices
from sdpgrid.linalg.kernels.compiling import kernel, part

_ROW, _ELEMENT, _GONE = 0, 1, 2
# Adding an entry to a front takes as long as this many operations of a dense factorisation.
ASSEMBLY_COST = 40.0


@kernel("(i4[::1], i4[::1])")
def symmetric_graph(starts: Indices, columns: Indices) -> tuple[Indices, Indices, Indices]:
    """Both directions of the entries above a CSR matrix's diagonal: starts, neighbours, entries."""
    order = len(starts) - 1
    ends = filled(order + 2, 0)
    for row in range(order):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] > row:
                ends[row + 2] += 1
                ends[columns[entry] + 2] += 1
    for row in range(order):
        ends[row + 2] += ends[row + 1]
    neighbours, entries = filled(ends[-1], 0), filled(ends[-1], 0)
    for row in range(order):
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            if column > row:
                neighbours[ends[row + 1]], entries[ends[row + 1]] = column, entry
                neighbours[ends[column + 1]], entries[ends[column + 1]] = row, entry
                ends[row + 1] += 1
                ends[column + 1] += 1
    return ends[:-1], neighbours, entries


@kernel("(i4[::1], i4[::1], i8)")
def minimum_degree(starts: Indices, neighbours: Indices, max_degree: int) -> Indices:
    """For each row, the number of the step that eliminates it. Overwrites `neighbours`.

    The last step takes all that is left, also when every row has over `max_degree` neighbours.
    """
    order = len(starts) - 1
    # Row i's rows and elements lie from starts[i] to ends[i], and an element's rows in `pool`.
    ends, pool, used = starts[1:].copy(), filled(len(neighbours) + order, 0), 0
    firsts, lasts = filled(order, 0), filled(order, 0)
    states, weights, degrees = filled(order, _ROW), filled(order, 1), filled(order, 0)
    steps, leaders = filled(order, -1), filled(order, -1)
    # Rows of one degree form a ring, whose head is number order + degree.
    before, after = filled(2 * order + 1, 0), filled(2 * order + 1, 0)
    marks, outside, seen = filled(order, -1), filled(order, 0), np.empty(order, np.int64)
    hashes, buckets, chain = filled(order, 0), filled(order, -1), filled(order, 0)
    left = 0
    for head in range(order, 2 * order + 1):
        before[head] = after[head] = head
    for row in range(order):
        degrees[row], seen[row] = ends[row] - starts[row], -1
        # A hub would be visited at every step.
        if degrees[row] > 16 + 10 * np.sqrt(order):
            states[row] = _GONE
        else:
            _link(before, after, row, order + degrees[row])
            left += 1
    groups, lowest, step, comparison = left, 0, 0, 0
    while left:
        while after[order + lowest] >= order:
            lowest += 1
        if lowest > max_degree or lowest**2 * (ASSEMBLY_COST * groups / left + 1) > left**2:
            break
        pivot = after[order + lowest]
        _unlink(before, after, pivot)
        states[pivot], steps[pivot] = _ELEMENT, step
        left, groups = left - weights[pivot], groups - 1
        if used + groups > len(pool):
            pool = _grown(pool, used, 2 * (used + groups))

        # The new element joins the pivot's rows and those of its elements, which it absorbs.
        firsts[pivot], size = used, 0
        for entry in range(starts[pivot], ends[pivot]):
            node = neighbours[entry]
            rows = neighbours[entry : entry + 1]
            if states[node] == _ELEMENT:
                rows, states[node] = pool[firsts[node] : lasts[node]], _GONE
            for row in rows:
                if states[row] == _ROW and marks[row] != step:
                    marks[row], pool[used] = step, row
                    used, size = used + 1, size + weights[row]
                    _unlink(before, after, row)
        members, states[pivot] = pool[firsts[pivot] : used], _GONE

        # How much of each other element lies outside it.
        for row in members:
            for entry in range(starts[row], ends[row]):
                node = neighbours[entry]
                if states[node] == _ELEMENT:
                    if marks[node] != step:
                        marks[node], outside[node] = step, degrees[node]
                    outside[node] -= weights[row]

        # Each member keeps only the neighbours that the new element does not cover.
        for row in members:
            end, degree, key = starts[row], 0, 0
            for entry in range(starts[row], ends[row]):
                node = neighbours[entry]
                if states[node] == _ELEMENT and outside[node] == 0:
                    states[node] = _GONE
                if states[node] == _ELEMENT or (states[node] == _ROW and marks[node] != step):
                    degree += outside[node] if states[node] == _ELEMENT else weights[node]
                    neighbours[end], end, key = node, end + 1, key + node
            if degree == 0:
                states[row], steps[row] = _GONE, step
                left, groups, size = left - weights[row], groups - 1, size - weights[row]
            else:
                # There is room, since the row has lost the pivot or one of its elements.
                neighbours[end], ends[row] = pivot, end + 1
                degrees[row], hashes[row] = min(degrees[row], degree), key % order
                chain[row], buckets[hashes[row]] = buckets[hashes[row]], row

        for member in members:
            row, buckets[hashes[member]] = buckets[hashes[member]], -1
            while row >= 0:
                if chain[row] >= 0 and states[row] == _ROW:
                    comparison += 1
                    for entry in range(starts[row], ends[row]):
                        seen[neighbours[entry]] = comparison
                    other = chain[row]
                    while other >= 0:
                        is_twin = ends[other] - starts[other] == ends[row] - starts[row]
                        for entry in range(starts[other], ends[other]):
                            is_twin = is_twin and seen[neighbours[entry]] == comparison
                        if is_twin and states[other] == _ROW:
                            states[other], leaders[other], groups = _GONE, row, groups - 1
                            weights[row] += weights[other]
                        other = chain[other]
                row = chain[row]

        used = firsts[pivot]
        for row in members:
            if states[row] == _ROW:
                degrees[row] = min(degrees[row] + size, left) - weights[row]
                _link(before, after, row, order + degrees[row])
                pool[used], used, lowest = row, used + 1, min(lowest, degrees[row])
        states[pivot], lasts[pivot], degrees[pivot] = _ELEMENT, used, size
        step += 1

    for row in range(order):
        leader = row
        while steps[leader] < 0 and leaders[leader] >= 0:
            leader = leaders[leader]
        steps[row] = steps[leader] if steps[leader] >= 0 else step
    return steps


@part
def filled(size: int, value: int) -> Indices:
    array = np.empty(size, np.int32)
    for place in range(size):
        array[place] = value
    return array


@part
def _grown(array: Indices, used: int, size: int) -> Indices:
    larger = np.empty(size, np.int32)
    for place in range(used):
        larger[place] = array[place]
    return larger


@part
def _link(before: Indices, after: Indices, row: int, head: int) -> None:
    before[row], after[row] = head, after[head]
    before[after[head]] = row
    after[head] = row


@part
def _unlink(before: Indices, after: Indices, row: int) -> None:
    after[before[row]], before[after[row]] = after[row], before[row]
