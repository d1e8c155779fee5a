"""Linear dependence among the columns of a tall matrix that is given in pieces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices, Matrix, dense

# The Gram matrix squares the conditioning, so it only nominates: the data itself confirms.
_PIVOT = 1e-13
_CONFIRMED = 1e-11
# Above this many coupled columns the Gram matrix would be the Newton matrix that we avoid.
_LARGEST_CORE = 4000
_PEELING_ROUNDS = 10


class Dependence(NamedTuple):
    redundant: Indices
    """Columns that the others span."""
    null_vectors: Matrix
    """Sparse (redundant columns, all columns): each row is a combination that vanishes."""
    complete: bool
    """False if too many columns were coupled to examine them all."""


def find_dependence(pieces: Sequence[Matrix]) -> Dependence:
    """The pieces are dense or CSR arrays with the same columns, thought of as stacked."""
    count = pieces[0].shape[1]
    used = np.zeros(count, dtype=bool)
    for piece in pieces:
        if sp.issparse(piece):
            used[piece.indices[piece.data != 0]] = True
        else:
            used |= piece.any(axis=0)
    redundant = np.flatnonzero(~used)
    vectors = sp.eye_array(count, format="csr")[redundant]
    core = _without_private_entries(pieces, used)
    if 1 < len(core) <= _LARGEST_CORE:
        if len(core) < count:
            pieces = [piece[:, core] for piece in pieces]
        spanned, combinations = _null_vectors(pieces)
        placed = sp.csr_array(combinations) @ sp.eye_array(count, format="csr")[core]
        redundant = np.concatenate((redundant, core[spanned]))
        vectors = sp.vstack((vectors, placed), format="csr")
    return Dependence(redundant, vectors, len(core) <= _LARGEST_CORE)


def _without_private_entries(pieces: Sequence[Matrix], used: Matrix) -> Indices:
    """A column that is alone in some row is independent of the rest, and can be set aside."""
    active = used.astype(float)
    patterns = [(piece != 0).astype(float) for piece in pieces if sp.issparse(piece)]
    for _ in range(_PEELING_ROUNDS):
        before = active.sum()
        for pattern in patterns:
            active[pattern.T @ (pattern @ active == 1).astype(float) > 0] = 0
        if active.sum() in (0, before):
            break
    return np.flatnonzero(active)


def _null_vectors(pieces: Sequence[Matrix]) -> tuple[Indices, Array]:
    gram = np.zeros((pieces[0].shape[1],) * 2)
    for piece in pieces:
        filled = sp.issparse(piece) and 8 * piece.nnz > piece.shape[0] * piece.shape[1]
        columns = piece.toarray() if filled else piece
        gram += dense(columns.T @ columns)
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(gram / np.outer(norms, norms), tol=_PIVOT)
    basis, spanned = pivots[:rank] - 1, pivots[rank:] - 1
    vectors = np.zeros((len(gram), len(spanned)))
    if len(spanned) == 0:
        return spanned, vectors.T
    vectors[spanned, np.arange(len(spanned))] = 1 / norms[spanned]
    # The first pass is the least-squares fit; the second refines it against the data.
    for _ in range(2):
        gradient = sum(piece.T @ (piece @ vectors) for piece in pieces) / norms[:, None]
        step = scipy.linalg.cho_solve((factor[:rank, :rank], False), gradient[basis])
        vectors[basis] -= step / norms[basis, None]
    vectors[np.abs(vectors * norms[:, None]) < _PIVOT] = 0
    residuals = np.sqrt(sum(((piece @ vectors) ** 2).sum(axis=0) for piece in pieces))
    confirmed = residuals <= _CONFIRMED
    return spanned[confirmed], vectors[:, confirmed].T
