"""Finds lattice points with y'Sy < 0, or proves that there are none, without listing the lattice.

By symmetry only the n faces y[k] = 1 matter. On a face, completing the square in every coordinate
that has a positive pivot leaves

    y'Sy = (a form in the remaining coordinates) + sum_j pivot_j (y_j - centre_j)^2,

where centre_j depends only on coordinates that are chosen before y_j. The squares can only add, so
a partial choice with a sum of 0 or more is dropped with all its completions, and each y_j is
confined to an interval (Fincke and Pohst's enumeration). Near the LP's optimum S is almost PSD, few
coordinates remain, and the intervals hold a point or two.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sdpgrid.discretize.lattice import normalised, rounded
from sdpgrid.linalg.arrays import Array, Indices

# Partial points are extended this many at a time, which bounds the memory at any h.
_BATCH = 4096
# A pivot that would magnify entries, and so rounding, by more than this is not taken.
_GROWTH = 1e3
_GUESSES = 128
# How far guesses stray from the lowest eigenvector: 0 for not at all.
_SPREAD = 0.3


class _Face(NamedTuple):
    """y'Sy on one face of the cube, with its squares completed."""

    order: list[int]
    """The coordinates as they are chosen. The first is the one fixed at 1."""
    first_square: int
    """From this level on, row j of `form` holds -centre_j's coefficients and then pivot_j."""
    form: Array
    """(n, n), in that order. Before `first_square` it is the remaining form."""


class LatticeSearch:
    """The search for negative points in the lattice of one order and one h."""

    def __init__(self, n: int, h: int, check_clock: Callable[[], None]) -> None:
        self._h = h
        self._check_clock = check_clock
        self._noise = np.random.default_rng(0).standard_normal((n + _GUESSES, n))
        self._noise[:n] = np.eye(n)

    def guess(self, values: Array, vectors: Array, count: int) -> Array:
        """Up to `count` negative unit points, from rounded mixtures of the low eigenvectors."""
        if values[0] >= 0:
            return vectors[:0]
        widths = (values - (1 + _SPREAD) * values[0]) ** -0.5
        points = rounded(self._noise * widths @ vectors.T, self._h)
        return _most_negative(vectors * values @ vectors.T, points, count)

    def exhaust(self, matrix: Array, count: int) -> Array:
        """Up to `count` negative unit points. If none comes back, the lattice has none."""
        found = [matrix[:0]]
        if np.linalg.eigvalsh(matrix)[0] >= 0:
            return found[0]
        for fixed in range(len(matrix)):
            face = _complete_squares(matrix, fixed)
            for points in self._completions(face, np.ones((1, 1)), face.form[0, :1]):
                found.append(_most_negative(matrix, points[:, np.argsort(face.order)], count))
                if len(found[-1]):
                    break
        return _most_negative(matrix, np.concatenate(found), count)

    def _completions(self, face: _Face, chosen: Array, sums: Array) -> Iterator[Array]:
        """Batches of whole points that begin with a row of `chosen` and may be negative."""
        self._check_clock()
        level, steps = chosen.shape[1], 2 * self._h + 1
        is_square = level >= face.first_square
        if is_square:
            alive = sums < 0
            chosen, sums = chosen[alive], sums[alive]
        if len(sums) == 0:
            return
        if level == len(face.order):
            yield chosen
            return
        pivot, linear = face.form[level, level], chosen @ face.form[level, :level]
        if is_square:
            reach = np.sqrt(sums / -pivot)
            low = np.maximum(np.ceil((1 - linear - reach) * (steps / 2)), 0)
            high = np.minimum(np.floor((1 - linear + reach) * (steps / 2)), steps)
        else:
            low, high = np.zeros(len(sums)), np.full(len(sums), steps)
        for parent, node in _ranges(low, high):
            y = (2 * node - steps) / steps
            slope = linear[parent]
            added = pivot * (y + slope) ** 2 if is_square else y * (pivot * y + 2 * slope)
            longer = np.concatenate((chosen[parent], y[:, None]), axis=1)
            yield from self._completions(face, longer, sums[parent] + added)


def _complete_squares(matrix: Array, fixed: int) -> _Face:
    """Symmetric elimination of the free coordinates, largest pivot first."""
    rest, form = matrix.copy(), np.zeros_like(matrix)
    limit = _GROWTH * np.abs(matrix).max()
    free = [index for index in range(len(matrix)) if index != fixed]
    squares: list[int] = []
    while free:
        index = max(free, key=rest.diagonal().__getitem__)
        pivot, column = rest[index, index], rest[index].copy()
        if column @ column >= limit * pivot:
            break
        form[index] = column / pivot
        rest -= column[:, None] * form[index]
        form[index, index] = pivot
        free.remove(index)
        squares.insert(0, index)
    remaining = [fixed, *free]
    form[remaining] = rest[remaining]
    order = remaining + squares
    return _Face(order, len(remaining), form[order][:, order])


def _ranges(low: Array, high: Array) -> Iterator[tuple[Indices, Array]]:
    """All pairs (i, node) with low[i] <= node <= high[i], in batches."""
    ends = np.maximum(high - low + 1, 0).cumsum()
    total = int(ends[-1])
    for start in range(0, total, _BATCH):
        position = np.arange(start + 1.0, min(start + _BATCH, total) + 1)
        parent = ends.searchsorted(position)
        yield parent, position + (high - ends)[parent]


def _most_negative(matrix: Array, points: Array, count: int) -> Array:
    """Of points with equal values, which are mostly repeats or y and -y, one is kept."""
    points = normalised(points)
    values = np.einsum("kn,kn->k", points @ matrix, points)
    order = values.argsort()
    values = values[order]
    kept = values < 0
    kept[1:] &= values[1:] != values[:-1]
    return np.asarray(points[order[kept][:count]])
