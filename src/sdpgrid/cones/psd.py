"""The cone of real positive semidefinite matrices, as vectors."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import diagonal_array


def upper_triangle(order: int) -> tuple[Indices, Indices]:
    """`np.triu_indices`, in a fifth of its time for a small order."""
    every = np.arange(order)
    rows, columns = (every[:, None] <= every).nonzero()
    return rows, columns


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
        rows, columns = upper_triangle(self.order)
        values = diagonal_array(np.where(rows == columns, 1.0, math.sqrt(0.5)))
        return Embedding(self.order, rows, columns, values)

    def index(self, row: Indices, column: Indices) -> Indices:
        """Where an entry of the upper triangle stands in s."""
        return np.asarray(row.astype(np.int64) * (2 * self.order - row - 1) // 2 + column)

    def dual_matrix(self, y: Array) -> Array:
        """Z with tr E(s) Z = s'y, from y of shape (..., size)."""
        rows, columns = upper_triangle(self.order)
        matrix = np.empty((*y.shape[:-1], self.order, self.order))
        halved = y * np.where(rows == columns, 1.0, math.sqrt(0.5))
        matrix[..., rows, columns] = matrix[..., columns, rows] = halved
        return matrix
