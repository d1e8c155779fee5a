"""The KKT equations by dense Cholesky factors: of M, then of the equalities' Schur complement."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from sdpgrid.interior.kkt.base import Cliques, KktSolver, Part, Squares
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import scaled_rows, with_data

# Shares of the diagonal that are added in turn. Refinement makes up for the one that is used.
_SHIFTS = (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-5)
# Up to this place among them, a shift is rounding, and not worth a factorisation to be rid of.
_KEPT_LEVEL = 2
# A row with more than this share of its entries set is squared faster by BLAS.
_LONG_ROW = 0.06
# So is a matrix whose dense square takes fewer multiplications than this.
_SMALL_SQUARE = 1e7
# The places of cliques up to this order are stored.
_CACHED_WIDTH = 1000
# Numbers in a temporary array.
_CHUNK = 1 << 18
# Rows of a triangle that are taken in one call.
_PANEL = 96

_Adder = Callable[[Array, Any], None]


class DenseKkt(KktSolver):
    def __init__(self, equalities: Sparse) -> None:
        """`equalities` is (p, m + 1): A behind a column of zeros."""
        self._count, self._order = equalities.shape
        self._equalities, self._columns = equalities, equalities.toarray().T
        self._squared = with_data(equalities, equalities.data**2)
        self._schur, self._reduced = _Cholesky(), _Cholesky()
        self._adders: list[_Adder] = []
        self._is_overwritten = False
        self._matrix = np.zeros((self._order,) * 2)

    def factor(self, parts: Sequence[Part]) -> None:
        self._schur.factor(lambda: self._assemble(parts))
        if self._count:
            self._images = blas.dtrsm(1.0, self._schur.lower, self._columns, lower=1)
            self._reduced.factor(lambda: blas.dsyrk(1.0, self._images, trans=1, lower=1).T)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        if not self._count:
            dx, dw = self._schur.backward(self._schur.forward(f)), g
        else:
            half = self._schur.forward(f + self._columns @ (self._weights * g))
            dw = self._reduced.backward(self._reduced.forward(g - half @ self._images))
            dx = self._schur.backward(half + self._images @ dw)
        dx[0] = 0.0
        return dx, dw

    def _assemble(self, parts: Sequence[Part]) -> Array:
        matrix = self._matrix
        if not self._adders:
            self._adders = [_adder(part, self._order) for part in parts]
            self._is_overwritten = bool(parts) and _covers_all(parts[0], self._order)
            if self._is_overwritten:
                self._adders[0] = _copy_all
        for panel in () if self._is_overwritten else _panels(self._order):
            matrix[panel] = 0.0
        for add, part in zip(self._adders, parts, strict=True):
            add(matrix, part)
        matrix[0] = 0.0
        if self._count:
            self._weigh(matrix.diagonal())
            roots, is_small = np.sqrt(self._weights), _is_small(self._equalities)
            rows = (self._columns * roots).T if is_small else scaled_rows(self._equalities, roots)
            _add_squares(matrix, Squares(rows))
        return matrix

    def _weigh(self, diagonal: Array) -> None:
        """Adding A'W (A dx - g) = 0 makes M definite where only equalities hold a variable.

        Each weight is as large as it can be without drowning one of its variables' own diagonal.
        """
        floor = diagonal[diagonal > 0].min(initial=1.0)
        self._weights = 1 / (self._squared @ (1 / np.maximum(diagonal, floor)))


class _Cholesky:
    """LL' of a matrix with the least shift that works. A matrix that needed one tends to again."""

    def __init__(self) -> None:
        self._level = 0

    def factor(self, assemble: Callable[[], Array]) -> None:
        """`assemble` gives the upper triangle in C order, which is then overwritten.

        To LAPACK that is the lower one, which OpenBLAS factors up to a third sooner.
        """
        for level in range(self._level - (self._level > _KEPT_LEVEL), len(_SHIFTS)):
            matrix = assemble()
            diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
            if level:
                diagonal *= 1 + _SHIFTS[level]
            diagonal[diagonal == 0] = 1.0
            self.lower, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
            if not failed:
                self._level = level
                return
        raise np.linalg.LinAlgError("the Newton matrix is not positive definite")

    def forward(self, right: Array) -> Array:
        solved: Array = blas.dtrsv(self.lower, right, lower=1)
        return solved

    def backward(self, right: Array) -> Array:
        solved: Array = blas.dtrsv(self.lower, right, lower=1, trans=1)
        return solved


def _adder(part: Part, order: int) -> _Adder:
    """The quickest way to add parts of this pattern."""
    if isinstance(part, Squares):
        return _add_squares
    indices, width = part.indices, part.indices.shape[1]
    if len(indices) == 1 and indices[0, -1] - indices[0, 0] + 1 == width:
        return partial(_add_range, slice(indices[0, 0], indices[0, -1] + 1))
    if width > _CACHED_WIDTH:
        return _add_by_rows
    rows, columns = part.places()
    return partial(_add_at, order * rows + columns)


def _covers_all(part: Part, order: int) -> bool:
    """Whether it is one clique of all the variables."""
    if isinstance(part, Squares) or part.indices.shape != (1, order - 1):
        return False
    return bool(part.indices[0, 0] == 1 and part.indices[0, -1] == order - 1)


def _copy_all(matrix: Array, part: Cliques) -> None:
    square, (values,) = matrix[1:, 1:], part.values
    for panel in _panels(len(square)):
        square[panel] = values[panel]


def _add_range(span: slice, matrix: Array, part: Cliques) -> None:
    square, (values,) = matrix[span, span], part.values
    for panel in _panels(len(square)):
        square[panel] += values[panel]


@lru_cache(maxsize=16)
def _panels(order: int) -> list[tuple[slice, slice]]:
    """Rectangles that cover an upper triangle."""
    ends = [*range(_PANEL, order - _PANEL, _PANEL), order]
    return [(slice(start, end), slice(start, order)) for start, end in pairwise([0, *ends])]


def _add_at(targets: Indices, matrix: Array, part: Cliques) -> None:
    np.add.at(matrix.reshape(-1), targets, part.upper())


def _add_by_rows(matrix: Array, part: Cliques) -> None:
    indices, values = part
    step = max(1, _CHUNK // indices.size)
    for start in range(0, indices.shape[1], step):
        stop = start + step
        targets = len(matrix) * indices[:, start:stop, None] + indices[:, None, start:]
        np.add.at(matrix.reshape(-1), targets.ravel(), values[:, start:stop, start:].ravel())


def _add_squares(matrix: Array, part: Squares) -> None:
    rows, sign = part
    if isinstance(rows, np.ndarray) or _is_small(rows):
        rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
        blas.dsyrk(sign, rows.T, 1.0, matrix.T, lower=1, overwrite_c=1)
        return
    is_long = np.diff(rows.indptr) > _LONG_ROW * len(matrix)
    if is_long.any():
        long, step = np.flatnonzero(is_long), max(1, _CHUNK // len(matrix))
        for start in range(0, len(long), step):
            _add_squares(matrix, Squares(rows[long[start : start + step]].toarray(), sign))
        rows = rows[~is_long]
    product = rows.T.tocsr() @ rows
    starts = np.repeat(len(matrix) * np.arange(len(matrix)), np.diff(product.indptr))
    np.add.at(matrix.reshape(-1), starts + product.indices, sign * product.data)


def _is_small(rows: Sparse) -> bool:
    return bool(rows.shape[0] * rows.shape[1] ** 2 < _SMALL_SQUARE)
