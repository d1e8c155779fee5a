"""The KKT equations  M dx - A'dw = f,  A dx = g,  and the parts that M is the sum of.

M is the Schur complement. Like everything that is indexed by matrix it has order m + 1, with the
constant first. That row and column are ignored, and dx[0] is 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from sdpgrid.linalg.arrays import Array, Indices, Matrix


class Cliques(NamedTuple):
    """B dense principal submatrices of order j. Only their lower triangles are read."""

    indices: Indices
    """(B, j), each row ascending. Zeros pad its end."""
    values: Array
    """(B, j, j)."""


class Squares(NamedTuple):
    """sign * rows' rows."""

    rows: Matrix
    """(N, m + 1), dense or CSR with sorted indices."""
    sign: float = 1.0


Part = Cliques | Squares


class KktSolver(ABC):
    """Factors the equations once for several right-hand sides."""

    @abstractmethod
    def factor(self, parts: Sequence[Part]) -> None:
        """The parts must have the same patterns in every call. Raises `LinAlgError`."""

    @abstractmethod
    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        """dx and dw. The factor may be regularised, so the caller refines them."""

    def stabilise(self) -> bool:
        """Change to a slower factorisation that loses fewer digits, if there is one."""
        return False
