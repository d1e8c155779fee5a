"""Whether a large sparse matrix is positive definite, by a Cholesky factorisation.

Only success matters, so the factor is never stored. Rows of low degree go first, many at once, by
sparse Schur complements. A dense front then sweeps over the rest. Its size follows from the pattern
alone, so a hopeless case is known before anything large is allocated.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sdpgrid.linalg.arrays import Array, Indices, Sparse

# A front of this order takes 200 MB, and a step holds about two.
_MAX_FRONT = 5000
_BYTES_AN_ENTRY = 24
# A few seconds of one core, and more for a matrix whose own size makes everything slow.
_FLOPS = 1.5e11
_FLOPS_PER_ROW = 1e6
# Beyond these, dense arithmetic eliminates a row faster than sparse arithmetic does.
_MIN_SPARSE_ORDER = 400
_MAX_DEGREE = 60
# A sparse round must remove this share of the rows, and leave at most so many entries.
_MIN_SHARE = 0.04
_MAX_FILL = 3_000_000
# Narrower panels would leave BLAS below its full speed.
_MIN_PANEL = 128


class _Sweep(NamedTuple):
    """The plan of a frontal factorisation."""

    order: Indices
    """The rows in the order of elimination."""
    entry: Indices
    """For each place in that order, the first place whose elimination touches it."""


def is_positive_definite(matrix: Sparse, shift: float, memory: float = np.inf) -> bool | None:
    """Whether matrix + shift I is; None if the factorisation would be too large.

    `memory` is in bytes, and narrows the front where it is less than that needs.
    """
    core = sp.csr_array(matrix + shift * sp.eye_array(matrix.shape[0], format="csr"))
    while True:
        diagonal = core.diagonal()
        if not (diagonal > 0).all():
            return False
        pivots = _cheap_pivots(core)
        if pivots is None:
            break
        rest = core[~pivots]
        coupling = rest[:, pivots]
        coupling.data /= np.sqrt(diagonal[pivots])[coupling.indices]
        core = rest[:, ~pivots] - coupling @ coupling.T
    sweep = _plan(core, min(_MAX_FRONT, (memory / _BYTES_AN_ENTRY) ** 0.5))
    return None if sweep is None else _factor_by_front(core, sweep)


def is_dense_positive_definite(matrix: Array) -> bool:
    """Overwrites `matrix`."""
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor.diagonal()).all())


def _cheap_pivots(matrix: Sparse) -> Indices | None:
    """A mask of rows of low degree, no two adjacent; None if too few to be worth a round."""
    order, degree = matrix.shape[0], np.diff(matrix.indptr)
    if order <= _MIN_SPARSE_ORDER:
        return None
    free = degree <= min(_MAX_DEGREE, np.median(degree))
    priority = degree + np.random.default_rng(0).random(order)
    pivots = np.zeros(order, dtype=bool)
    pattern = sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    for _ in range(3):
        if not len(bidders := np.flatnonzero(free)):
            break
        bids, rows = np.where(free, priority, np.inf), pattern[bidders]
        winners = bidders[
            bids[bidders] == np.minimum.reduceat(bids[rows.indices], rows.indptr[:-1])
        ]
        pivots[winners] = True
        free[bidders] = ~np.logical_or.reduceat(pivots[rows.indices], rows.indptr[:-1])
    fill = matrix.nnz + (degree[pivots].astype(float) ** 2).sum()
    worthwhile = _MIN_SHARE * order <= pivots.sum() < order
    return pivots if worthwhile and fill <= max(_MAX_FILL, 100 * order) else None


def _plan(matrix: Sparse, max_front: float) -> _Sweep | None:
    """An order that keeps the front narrow; None if it is still too wide or too slow."""
    size, degree = matrix.shape[0], np.diff(matrix.indptr)
    # A row that touches most others would make every level of the search one wide level.
    is_hub = degree > 10 * np.median(degree)
    plain = np.flatnonzero(~is_hub)
    banded = reverse_cuthill_mckee(matrix[plain][:, plain], symmetric_mode=True)
    order = np.concatenate((plain[banded], np.flatnonzero(is_hub)))
    place = np.argsort(order)
    entry = np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1])[order]
    widths = np.cumsum(np.bincount(entry, minlength=size)) - np.arange(size)
    flops = (widths.astype(float) ** 2).sum()
    if widths.max() > max_front or flops > _FLOPS + _FLOPS_PER_ROW * size:
        return None
    return _Sweep(order, entry)


def _factor_by_front(matrix: Sparse, sweep: _Sweep) -> bool:
    """Eliminate a panel of rows at a time. `update` is what that adds to the rows in `front`."""
    matrix = matrix[sweep.order][:, sweep.order]
    size, start = matrix.shape[0], 0
    front, update = np.zeros(0, dtype=int), np.zeros((0, 0))
    while start < size:
        stop = min(size, start + max(_MIN_PANEL, len(front) // 3))
        if size - start <= min(1.3 * len(front), _MAX_FRONT):
            stop = size
        later = stop + np.flatnonzero(sweep.entry[stop:] < stop)
        rows = matrix[start:stop]
        pivot = rows[:, start:stop].toarray(order="F")
        coupling = rows[:, later].toarray(order="F")
        # Only upper triangles are kept up to date.
        split = np.searchsorted(front, stop)
        inside, outside = front[:split] - start, np.searchsorted(later, front[split:])
        _add_at(pivot, inside, inside, update[:split, :split])
        _add_at(coupling, inside, outside, update[:split, split:])
        carried, update = update[split:, split:], np.zeros((len(later),) * 2, order="F")
        _add_at(update, outside, outside, carried)
        del carried
        factor, failed = lapack.dpotrf(pivot, overwrite_a=True, clean=False)
        if failed or not np.isfinite(factor.diagonal()).all():
            return False
        if len(later):
            coupling = blas.dtrsm(1.0, factor, coupling, trans_a=True, overwrite_b=True)
            update = blas.dsyrk(-1.0, coupling, 1.0, update, trans=True, overwrite_c=True)
        start, front = stop, later
    return True


def _add_at(target: Array, rows: Indices, columns: Indices, values: Array) -> None:
    """target[rows, columns] += values, for a target in Fortran order, a few columns at a time."""
    assert target.flags.f_contiguous  # Or `flat` would be a copy.
    flat = target.T.reshape(-1)
    for start in range(0, len(columns), _MIN_PANEL):
        part = slice(start, start + _MIN_PANEL)
        # One flat index is much faster than a pair.
        places = (len(target) * columns[part, None] + rows).ravel()
        np.add.at(flat, places, values.T[part].ravel())
