"""The cone of real positive semidefinite matrices, as vectors."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import diagonal_array

# Finding a triangle up to this order takes longer than using it.
_KEPT_ORDER = 64


class Triangle(NamedTuple):
    """The entries of svec. The arrays may be shared, and are read-only."""

    rows: Indices
    columns: Indices
    numbers: Indices
    """(n, n): where each entry of the matrix stands."""
    halves: Array
    """What takes each entry of svec back to the matrix's."""


def triangle(order: int) -> Triangle:
    return _kept_triangle(order) if order <= _KEPT_ORDER else _triangle(order)


def _triangle(order: int) -> Triangle:
    every, numbers = np.arange(order), np.empty((order, order), np.intp)
    rows, columns = (every[:, None] <= every).nonzero()
    numbers[rows, columns] = numbers[columns, rows] = np.arange(len(rows))
    found = Triangle(rows, columns, numbers, np.where(rows == columns, 1.0, math.sqrt(0.5)))
    for array in found:
        array.setflags(write=False)
    return found


_kept_triangle = cache(_triangle)


class Embedding(NamedTuple):
    """A linear map E to symmetric matrices, with E(s) PSD exactly when s lies in the cone.

    E(s) holds (values @ s)[p] at (rows[p], columns[p]). These positions lie in the upper triangle,
    sorted by row and then column, and `values` is a CSR array (positions, size).
    """

    order: int
    rows: Indices
    columns: Indices
    values: Sparse


@dataclass(frozen=True)
class Psd:
    """The s = svec S with S PSD, and E(s) = S.

    svec lists the upper triangle by rows, with the entries off the diagonal times sqrt(2), so that
    svec S . svec Z = tr SZ.
    """

    order: int

    @property
    def size(self) -> int:
        return self.order * (self.order + 1) // 2

    def embedding(self) -> Embedding:
        rows, columns, _, halves = triangle(self.order)
        return Embedding(self.order, rows.copy(), columns.copy(), diagonal_array(halves.copy()))

    def index(self, row: Indices, column: Indices) -> Indices:
        """Where an entry of the upper triangle stands in s."""
        return np.asarray(row.astype(np.int64) * (2 * self.order - row - 1) // 2 + column)

    def dual_matrix(self, y: Array) -> Array:
        """Z with tr E(s) Z = s'y, from y of shape (..., size)."""
        entries = triangle(self.order)
        return np.asarray((y * entries.halves).take(entries.numbers, axis=-1))
