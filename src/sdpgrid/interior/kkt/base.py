"""The KKT equations  M dx - A'dw = f,  A dx = g,  and the parts that M is the sum of.

M is the Schur complement. Like everything that is indexed by matrix it has order m + 1, with the
constant first. That row and column are ignored, and dx[0] is 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Matrix


class Cliques(NamedTuple):
    """B dense principal submatrices of order j. Only their upper triangles are read."""

    indices: Indices
    """(B, j), each row ascending. Zeros pad its end."""
    values: Array
    """(B, j, j)."""

    def upper(self) -> Array:
        """The upper triangles' entries, in a line."""
        entries: Array = self.values.reshape(len(self.values), -1)
        return entries.take(_upper_triangle(self.indices.shape[1]), axis=1, mode="clip").ravel()

    def places(self) -> tuple[Indices, Indices]:
        """Their rows and columns in M."""
        width = self.indices.shape[1]
        counts = np.arange(width, 0, -1)
        columns = _upper_triangle(width) - (width * (width - counts)).repeat(counts)
        return self.indices.repeat(counts, axis=1).ravel(), self.indices.take(columns, 1).ravel()


@lru_cache(maxsize=32)
def _upper_triangle(order: int) -> Indices:
    return np.flatnonzero(~np.tri(order, k=-1, dtype=bool))


class Squares(NamedTuple):
    """sign * rows' rows."""

    rows: Matrix
    """(N, m + 1), dense or CSR. A row's indices ascend, but zeros may pad its end."""
    sign: float = 1.0


Part = Cliques | Squares


class KktSolver(ABC):
    """Factors the equations once for several right-hand sides."""

    cost: float
    """Of `factor`, in operations of BLAS."""

    @abstractmethod
    def factor(self, parts: Sequence[Part]) -> None:
        """The parts must have the same patterns in every call. Raises `LinAlgError`."""

    @abstractmethod
    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        """dx and dw. The factor may be regularised, so the caller refines them."""

    def stabilise(self) -> bool:
        """Change to a slower factorisation that loses fewer digits, if there is one."""
        return False
