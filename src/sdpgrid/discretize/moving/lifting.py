"""A change of F(x)'s diagonal that lifts its lowest eigenvalues, and costs nothing.

The x that belongs to the points is off by the first power of their error, and their value only by
the second. So long before that x is feasible, another one of the same value is.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.blas import taken_from_blas

# The work grows with the fourth power of the number of vectors, and one whose value is so many
# allowances has room to fall.
_MOST_VECTORS, _ROOM = 16, 1000.0
# The products of the vectors are nearly dependent. Meeting them exactly takes a large change,
# which pushes down eigenvalues outside their span.
_RIDGE = 1e-3
# The low eigenvectors are smooth, so a change on one row in a few does as much for them.
# An even stride can fall into step with the rows of a mesh.
_STRIDES, _FEWEST_ROWS = (5, 3), 600


class RitzPairs(NamedTuple):
    """Of F(x) on the span of the points, in the units in which each row's allowance is 1."""

    values: Array
    """Ascending."""
    rows: Array
    mixing: Array
    """The vectors are the columns of rows @ mixing."""


def lift(pairs: RitzPairs, costs: Array) -> Array:
    """The least d with costs'd = 0 for which diag(d) takes the negative values to 0."""
    count, dtype = min(_MOST_VECTORS, int(pairs.values.searchsorted(_ROOM))), pairs.rows.dtype
    rows = slice(None, None, next((k for k in _STRIDES if len(costs) >= k * _FEWEST_ROWS), 1))
    whole, values, costs = np.zeros(len(costs)), pairs.values[:count], costs[rows]
    vectors = pairs.mixing[:, :count].T.astype(dtype) @ np.ascontiguousarray(pairs.rows[rows]).T
    # A row for each entry of a triangle of vectors' diag(d) vectors.
    starts = np.append(0, np.cumsum(np.arange(count, 0, -1)))
    products, wanted = np.empty((starts[-1], len(costs)), dtype), np.zeros(starts[-1])
    for index, vector in enumerate(vectors):
        np.multiply(vectors[index:], vector, out=products[starts[index] : starts[index + 1]])
    wanted[starts[:-1]] = np.maximum(-values, 0)
    unit = costs / np.linalg.norm(costs)
    along = (products @ unit.astype(dtype)).astype(float)
    gram = products @ products.T - np.outer(along, along)
    gram.flat[:: len(gram) + 1] += _RIDGE * gram.trace() / len(gram)
    # Once woken, BLAS's threads would spin through the verifier's factorisation.
    with taken_from_blas():
        _, weights, failed = lapack.dposv(gram.T, wanted, overwrite_a=True)
    if not failed:
        change = (weights.astype(dtype) @ products).astype(float)
        whole[rows] = change - (unit @ change) * unit
    return whole
