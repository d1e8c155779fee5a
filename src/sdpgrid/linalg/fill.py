"""What a sparse Cholesky factor would cost, from the pattern alone."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from sdpgrid.linalg.arrays import Array, Indices, Sparse

# A row with this many times the mean number of entries is eliminated last.
_HUB = 10.0
# The exact count holds up to a bit for each pair of rows: 100 MB at this order.
_MAX_EXACT_ORDER = 40_000


class FactorSize(NamedTuple):
    entries: float
    operations: float


def factor_size(triangle: Sparse, enough: float) -> FactorSize:
    """An upper bound for a good ordering of the symmetric matrix with this triangle.

    The envelope of a banded ordering is quick to find. If that needs more than `enough`
    operations, the factor of a minimum-degree ordering is counted too.
    """
    pattern = sp.csr_array(triangle, dtype=bool, copy=True)
    pattern.data[:] = True
    pattern = sp.csr_array(pattern + pattern.T + sp.eye_array(pattern.shape[0], dtype=bool))
    degrees = np.diff(pattern.indptr)
    is_hub = degrees > _HUB * degrees.mean()
    plain, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    core = pattern[plain][:, plain] if len(hubs) else pattern
    order = np.append(plain[reverse_cuthill_mckee(core, symmetric_mode=True)], hubs)
    size = _size(_envelope_counts(pattern, order))
    if size.operations <= enough or len(order) > _MAX_EXACT_ORDER:
        return size
    order = np.append(plain[_minimum_degree(core)], hubs)
    return min(size, _size(_column_counts(pattern, order)), key=lambda each: each.operations)


def _size(counts: Array) -> FactorSize:
    return FactorSize(float(counts.sum()), float(counts @ counts))


def _envelope_counts(pattern: Sparse, order: Indices) -> Array:
    first = np.minimum.reduceat(np.argsort(order)[pattern.indices], pattern.indptr[:-1])
    return np.cumsum(np.bincount(first, minlength=len(order))) - np.arange(float(len(order)))


def _minimum_degree(pattern: Sparse) -> Indices:
    """SciPy offers SuperLU's ordering only with a factorisation, so that drops every entry."""
    dominant = sp.csc_array(pattern + sp.eye_array(pattern.shape[0]) * 1e9)
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, **options).perm_c)


def _column_counts(pattern: Sparse, order: Indices) -> Array:
    """Symbolic elimination: a column's pattern, as the bits of an integer, joins its parent's."""
    upper = sp.triu(pattern[order][:, order], format="csr")
    inherited: dict[int, int] = {}
    counts, starts = np.empty(len(order)), upper.indptr.tolist()
    for row in range(len(order)):
        flags = np.zeros(len(order) - row, dtype=bool)
        flags[upper.indices[starts[row] : starts[row + 1]] - row] = True
        bits = int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
        bits |= inherited.pop(row, 0)
        counts[row] = bits.bit_count()
        if below := bits - 1:
            step = (below & -below).bit_length() - 1
            inherited[row + step] = inherited.get(row + step, 0) | below >> step
    return counts
