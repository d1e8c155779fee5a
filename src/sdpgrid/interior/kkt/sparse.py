"""The KKT equations by a sparse LDL' factorisation of a quasi-definite matrix (Vanderbei, 1995).

Long rows L of a part would fill M. They border it instead, as the equalities do:

    [ M without them   L'     A' ]
    [ L               -sign      ]
    [ A                        0 ]
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sdpgrid.interior.kkt.base import Cliques, KktSolver, Part, Squares
from sdpgrid.linalg.arrays import Array, Indices, Sparse

# A row with more entries than this goes to the border.
LONG_ROW = 24
# Added to the unit diagonal of M, and taken from the zero one of the equalities. Without pivoting
# the error is about epsilon over the second, so that is the larger.
_SHIFT = 1e-14
_EQUALITY_SHIFT = 1e-9
# A pivot on the diagonal is kept if it is this share of the largest entry in its column.
_PIVOT_THRESHOLD = 0.01


class SparseKkt(KktSolver):
    def __init__(self, parts: Sequence[Part], equalities: Sparse) -> None:
        """Lays out the pattern. `equalities` is (p, m + 1): A behind a column of zeros."""
        self._variables, self._equalities = equalities.shape[1], equalities.tocoo()
        self._layouts: list[_CliqueLayout | _SquareLayout] = []
        order = self._variables
        for part in parts:
            layout = (
                _CliqueLayout(part) if isinstance(part, Cliques) else _SquareLayout(part, order)
            )
            self._layouts.append(layout)
            order += layout.border
        self._first_equality, order = order, order + equalities.shape[0]
        rows, columns = (
            np.concatenate(indices, dtype=np.int64)
            for indices in zip(
                *(layout.places for layout in self._layouts),
                (self._first_equality + self._equalities.row, self._equalities.col),
                (np.arange(order),) * 2,
                strict=True,
            )
        )
        # The lower triangle by rows is the upper one by columns. The constant's terms go to (0, 0).
        keys = np.where((rows > 0) & (columns > 0), rows * order + columns, 0)
        keys, targets = np.unique(keys, return_inverse=True)
        self._targets = targets[:-order]
        self._columns, self._rows = np.divmod(keys, order)
        starts = np.searchsorted(self._columns, np.arange(order + 1))
        self._diagonal = starts[1:] - 1
        self.upper = sp.csc_array((np.ones(len(keys)), self._rows, starts), shape=(order, order))
        self._factors: Any = None
        self._pivots = False

    def factor(self, parts: Sequence[Part]) -> None:
        terms = [layout.values(part) for layout, part in zip(self._layouts, parts, strict=True)]
        terms.append(self._equalities.data)
        data = np.bincount(self._targets, np.concatenate(terms), len(self._rows)).astype(float)
        data[0] = 1.0
        if not np.isfinite(data).all():
            raise np.linalg.LinAlgError("the Newton matrix overflows")
        self._scale = self._equilibration(data)
        self.upper.data = data * self._scale[self._rows] * self._scale[self._columns]
        self._decompose()

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        right = np.zeros(len(self._scale))
        right[1 : self._variables], right[self._first_equality :] = f[1:], g
        solved = self._scale * self._factors.solve(self._scale * right)
        return solved[: self._variables], -solved[self._first_equality :]

    def stabilise(self) -> bool:
        if self._pivots or len(self._diagonal) == self._variables:
            return False
        self._pivots = True
        self._decompose()
        return True

    def _equilibration(self, data: Array) -> Array:
        """A unit diagonal for M, and unit rows for A under that."""
        count, equalities = self._variables, self._equalities
        diagonal = np.abs(data[self._diagonal])
        # A variable that only the border holds takes its size from there.
        is_long = (self._columns >= count) & (self._columns < self._first_equality)
        border = np.bincount(self._rows[is_long], data[is_long] ** 2, len(diagonal))
        diagonal = np.where(diagonal > 0, diagonal, border)
        diagonal[diagonal == 0] = diagonal[diagonal > 0].min()
        squares = equalities.data**2 / diagonal[equalities.col]
        diagonal[self._first_equality :] = np.bincount(equalities.row, squares, equalities.shape[0])
        return np.asarray(1 / np.sqrt(diagonal))

    def _decompose(self) -> None:
        upper = self.upper.copy()
        variables, _, equalities = np.split(self._diagonal, [self._variables, self._first_equality])
        is_free = upper.data[variables] == 0
        small = _SHIFT if self._pivots else _EQUALITY_SHIFT
        upper.data[variables] += np.where(is_free, small, _SHIFT)
        upper.data[equalities] = -small
        try:
            if self._pivots:
                whole = sp.csc_array(upper + sp.triu(upper, 1).T)
                self._factors = splu(whole, "COLAMD", _PIVOT_THRESHOLD)
            elif self._factors is None:
                self._factors = qdldl.Solver(upper, upper=True)
            else:
                self._factors.update(upper, upper=True)
        except RuntimeError as error:
            if not self.stabilise():
                raise np.linalg.LinAlgError("the Newton matrix is singular") from error


class _CliqueLayout:
    """Where the triangles of cliques stand, mirrored below the diagonal."""

    border = 0

    def __init__(self, part: Cliques) -> None:
        self.places = part.places()[::-1]

    def values(self, part: Part) -> Array:
        assert isinstance(part, Cliques)
        return part.upper()


class _SquareLayout:
    """Where the products of each short row's entries stand, and the long rows themselves."""

    def __init__(self, part: Squares, first_border: int) -> None:
        starts, columns = part.rows.indptr, part.rows.indices
        lengths = np.diff(starts)
        owner = np.repeat(np.arange(len(lengths)), lengths)
        is_long = lengths > LONG_ROW
        # Each entry of a short row meets itself and those before it.
        partners = np.where(is_long[owner], 0, np.arange(len(owner)) - starts[owner] + 1)
        self._first = np.repeat(np.arange(len(owner)), partners)
        self._second = self._first - _counting(partners)
        self._long, self.border = np.flatnonzero(is_long[owner]), int(is_long.sum())
        place = first_border + np.cumsum(is_long) - 1
        self.places = (
            np.concatenate((columns[self._first], place[owner[self._long]], place[is_long])),
            np.concatenate((columns[self._second], columns[self._long], place[is_long])),
        )

    def values(self, part: Part) -> Array:
        assert isinstance(part, Squares)
        data: Array = part.rows.data
        products = (part.sign * data)[self._first] * data[self._second]
        return np.concatenate((products, data[self._long], np.full(self.border, -part.sign)))


def _counting(counts: Indices) -> Indices:
    """0, ..., count - 1 for each count."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
