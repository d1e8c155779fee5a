"""The columns of a tall matrix B that is given in pieces: dependence, and least squares.

The pieces are dense or CSR arrays with the same columns, thought of as stacked. A Gram matrix
squares the conditioning, so here it only nominates columns, and the data itself decides.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from sdpgrid.linalg.arrays import Array, Indices, Mask, Matrix, Sparse
from sdpgrid.linalg.compressed import (
    chosen_columns,
    counts,
    one_above_another,
    transposed,
    with_data,
)
from sdpgrid.linalg.gram import GramFactor, gram_factor
from sdpgrid.linalg.rebasing import Rebasing, without_repeated_rows

VANISHING = 1e-13
"""A combination that keeps less than this of its terms' size is rounding."""
# Above this many coupled columns the Gram matrix would be the Newton matrix that we avoid, and
# below the second it is cheaper than finding out which columns are coupled.
_LARGEST_CORE = 4000
_SMALL_CORE = 350
# Columns outside the core take iterations, which on dense data cost more than this Gram matrix.
_SMALL_DENSE_CORE = 1000
FEW_NUMBERS = 40_000
"""Below this many numbers, sparse storage is all overhead."""
# Most patterns are settled in two or three rounds. A long chain would take one a column.
_PEELING_ROUNDS = 10
# A column with this share of its squared norm in rows of its own is far from the others' span.
_PRIVATE_SHARE = 0.01
# Each pass gains the digits that the Gram matrix has, which are at least half.
_REFINEMENTS = 3
# Numbers in one batch of combinations.
_CHUNK = 1 << 22
_LSQR = {"atol": 1e-14, "btol": 1e-12, "conlim": 1 / VANISHING, "iter_lim": 1000}


class Columns:
    """Columns that share their rows with others form the core, whose Gram matrix is factored."""

    def __init__(self, pieces: Sequence[Matrix]) -> None:
        self._count = count = pieces[0].shape[1]
        self._pieces = [best_storage(piece) for piece in pieces if piece.shape[0]]
        squares = column_squares(pieces)
        self.norms: Array = np.sqrt(squares)
        core: Indices = squares.nonzero()[0]
        self._is_orthogonal = count > _SMALL_CORE and all(map(_shares_no_row, pieces))
        has_dense = any(isinstance(p, np.ndarray) and p.size > FEW_NUMBERS for p in self._pieces)
        if count > (_SMALL_DENSE_CORE if has_dense else _SMALL_CORE):
            core = core[:0] if self._is_orthogonal else _coupled(pieces, squares)
        self._core = core
        self.is_complete = len(core) <= _LARGEST_CORE
        """False if too many columns were coupled to look for dependence among them."""

    def rebasing(self) -> Rebasing | None:
        """A step to coordinates in which the columns are far from dependent; None if they are.

        A nearly dependent column gives way to its part outside the others' span, at its own norm.
        """
        if len(self._core) > _SMALL_CORE and all(map(sp.issparse, self._pieces)):
            columns = one_above_another(self._pieces).T.tocsr()
            if step := without_repeated_rows(columns, VANISHING):
                return step
        nominated, is_kept = self._nominated, self.norms > 0
        if not len(nominated):
            return None if is_kept.all() else Rebasing.keeping(is_kept)
        vectors, is_kept[nominated] = self._independent_parts(self._outside_parts())
        return Rebasing.keeping(is_kept, nominated, vectors)

    def only_drops(self, step: Rebasing) -> bool:
        """Whether this, its `rebasing`, drops all the nominated columns, so that none are left."""
        is_factored = "_factor" in vars(self) and self.is_complete
        return is_factored and not step.is_kept[self._nominated].any()

    def chosen(self, is_kept: Mask) -> "Columns":
        """Without the columns that are zero or nominated, and so with the same factor."""
        other, kept = copy(self), is_kept.nonzero()[0]
        other._pieces = [
            chosen_columns(piece, kept) if sp.issparse(piece) else piece.take(kept, axis=1)
            for piece in self._pieces
        ]
        other._count, other.norms = len(kept), self.norms[kept]
        other._core = other._basis = kept.searchsorted(self._basis)
        other._factor = self._factor._replace(basis=np.arange(len(self._basis)))
        other._nominated = kept[:0]
        return other

    def times(self, x: Array) -> Array:
        """B x."""
        if len(self._pieces) == 1:
            return np.asarray(self._pieces[0] @ x)
        return np.concatenate([np.zeros((0, *x.shape[1:])), *(piece @ x for piece in self._pieces)])

    def transposed_times(self, z: Array) -> Array:
        """B'z."""
        if len(self._pieces) == 1:
            return np.asarray(transposed(self._pieces[0]) @ z)
        total, start = np.zeros((self._count, *z.shape[1:])), 0
        for piece in map(transposed, self._pieces):
            total += piece @ z[start : start + piece.shape[1]]
            start += piece.shape[1]
        return total

    def fit(self, target: Array) -> Array:
        """The x with B x nearest to the target. The columns must be independent."""
        if self._is_whitened:
            return self._whiten(self._whiten(self.transposed_times(target), transposed=True))
        return self._whiten(lsqr(self._whitened(), target, **_LSQR)[0])

    def least_solution(self, right: Array) -> Array:
        """The shortest z with B'z = right. The columns must be independent."""
        right = self._whiten(right, transposed=True)
        if self._is_whitened:
            return self.times(self._whiten(right))
        size = float(scipy.linalg.norm(right, check_finite=False)) or 1.0
        return np.asarray(size * lsqr(self._whitened().T, right / size, **_LSQR)[0])

    def least_norm(self, right: Array) -> float:
        """The length of `least_solution`, which a factored Gram matrix gives without the data."""
        if self._is_whitened or not np.isfinite(right).all():
            return float(
                scipy.linalg.norm(self._whiten(right, transposed=True), check_finite=False)
            )
        return float(scipy.linalg.norm(self.least_solution(right), check_finite=False))

    @property
    def _is_whitened(self) -> bool:
        """Whether all the columns of B P are orthogonal, so that no iteration is needed."""
        return self._is_orthogonal or len(self._basis) == self._count

    @cached_property
    def _factor(self) -> GramFactor:
        core = self._core
        if not (self.is_complete and len(core)):
            return GramFactor(core[:0], np.zeros((0, 0)))
        parts = [piece if len(core) == self._count else piece[:, core] for piece in self._pieces]
        return gram_factor(parts, self.norms[core])

    @cached_property
    def _basis(self) -> Indices:
        return np.asarray(self._core[self._factor.basis])

    @cached_property
    def _nominated(self) -> Indices:
        if len(self._factor.basis) == len(self._core):
            return self._core[:0]
        is_left = np.full(len(self._core), self.is_complete)
        is_left[self._factor.basis] = False
        return np.asarray(self._core[is_left])

    def _whiten(self, values: Array, *, transposed: bool = False) -> Array:
        """P values or P'values, where B P has unit columns that are orthogonal within the core."""
        values = values / self.norms if transposed else values.copy()
        if len(self._basis):
            values[self._basis] = self._factor.solve(values[self._basis], transposed=transposed)
        return values if transposed else values / self.norms

    def _whitened(self) -> LinearOperator:
        return LinearOperator(
            (sum(piece.shape[0] for piece in self._pieces), self._count),
            lambda y: self.times(self._whiten(y)),
            lambda z: self._whiten(self.transposed_times(z), transposed=True),
            dtype=float,
        )

    def _batches(self, count: int) -> list[slice]:
        step = max(1, _CHUNK // sum(piece.shape[0] for piece in self._pieces))
        return [slice(start, start + step) for start in range(0, count, step)]

    def _outside_parts(self) -> Array:
        """(columns, nominated): each nominated column less its least-squares fit by the basis."""
        norms = self.norms[self._basis, None]
        vectors = np.zeros((self._count, len(self._nominated)))
        vectors[self._nominated, np.arange(len(self._nominated))] = 1
        for batch in self._batches(len(self._nominated)):
            for _ in range(_REFINEMENTS):
                gradient = self.transposed_times(self.times(vectors[:, batch]))[self._basis]
                step = self._factor.solve_both(gradient / norms)
                vectors[self._basis, batch] -= step / norms
        terms = np.abs(vectors) * self.norms[:, None]
        vectors[terms < 0.01 * VANISHING * terms.sum(axis=0)] = 0
        return vectors

    def _independent_parts(self, vectors: Array) -> tuple[Array, Matrix]:
        """The vectors recombined so that their images are orthogonal or vanish, and which are not
        null. Pivoted QR on the images tells, as they may depend on each other in turn.
        """
        terms = self.norms @ np.abs(vectors)
        batches = self._batches(len(terms))
        sizes = [np.linalg.norm(self.times(vectors[:, batch]), axis=0) for batch in batches]
        is_kept = np.concatenate(sizes) > VANISHING * terms
        if (live := np.flatnonzero(is_kept)).size:
            scaled = vectors[:, live] / terms[live]
            triangle, order = scipy.linalg.qr(self.times(scaled), mode="r", pivoting=True)
            rank = int((np.abs(triangle.diagonal()) > VANISHING).sum())
            first, rest = live[order[:rank]], live[order[rank:]]
            inverse = np.linalg.inv(triangle[:rank, :rank])
            unit = scaled[:, order[:rank]] @ inverse
            vectors[:, first] = unit * self.norms[self._nominated[first]]
            vectors[:, rest] -= unit @ triangle[:rank, rank:] * terms[rest]
            is_kept[rest] = False
        return vectors, is_kept


def row_rebasing(matrix: Sparse) -> Rebasing | None:
    """`Columns.rebasing` for the rows of a CSR array."""
    is_small = matrix.shape[0] * matrix.shape[1] < FEW_NUMBERS
    return Columns([matrix.toarray().T if is_small else matrix.T.tocsr()]).rebasing()


def column_squares(pieces: Sequence[Matrix]) -> Array:
    """The diagonal of B'B."""
    total = np.zeros(pieces[0].shape[1])
    for piece in pieces:
        if sp.issparse(piece):
            total += np.bincount(piece.indices, piece.data**2, len(total))
        else:
            total += np.einsum("pk,pk->k", piece, piece)
    return total


def best_storage(piece: Matrix) -> Matrix:
    if isinstance(piece, np.ndarray):
        return piece
    size = piece.shape[0] * piece.shape[1]
    return piece.toarray() if 8 * piece.nnz > size or size < FEW_NUMBERS else piece


def _shares_no_row(piece: Matrix) -> bool:
    return not isinstance(piece, np.ndarray) and counts(piece).max(initial=0) <= 1


def _coupled(pieces: Sequence[Matrix], squares: Array) -> Indices:
    """What is left when columns with rows of their own are set aside, again and again."""
    active = (squares > 0).astype(float)
    sparse = [piece for piece in pieces if sp.issparse(piece) and piece.nnz]
    patterns = [
        (with_data(piece, np.ones(piece.nnz)), transposed(with_data(piece, piece.data**2)))
        for piece in sparse
    ]
    for _ in range(_PEELING_ROUNDS):
        before = active.sum()
        private = sum(weights @ (pattern @ active == 1) for pattern, weights in patterns)
        active[private > _PRIVATE_SHARE * squares] = 0
        if active.sum() in (0, before):
            break
    return np.flatnonzero(active)
