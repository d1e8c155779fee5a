"""The families that are made of random graphs."""

import math

import numpy as np

from sdpgrid.instances.generated import SPARSE_COST, Generated, ImpossibleInstance, require_size
from sdpgrid.linalg.arrays import Indices
from sdpgrid.model.blocks import Entries, SparseBlock
from sdpgrid.model.problem import Problem

# A shorter cycle would have loops or double edges.
_SHORTEST_CYCLE = 3


def maxcut(n: int, graph: str, density: float, seed: int) -> Generated:
    """Minimise the sum of x with diag(x) - L/4 PSD, for the Laplacian L: a bound on every cut."""
    require_size(4 * n * SPARSE_COST)
    rng = np.random.default_rng([seed, n])
    if graph == "torus":
        tails, heads = _torus_edges(n)
        weights = rng.choice([-1.0, 1.0], len(tails))
    else:
        tails, heads = _random_edges(rng, n, density)
        weights = np.ones(len(tails))
    degrees = np.bincount(tails, weights, n) + np.bincount(heads, weights, n)
    vertices = np.arange(n)
    entries = Entries(
        np.concatenate((np.zeros(len(tails) + n, dtype=int), vertices + 1)),
        np.concatenate((tails, vertices, vertices)),
        np.concatenate((heads, vertices, vertices)),
        np.concatenate((weights / 4, -degrees / 4, np.ones(n))),
    )
    return Generated(Problem(np.ones(n), SparseBlock.from_entries(n, n, entries)))


def theta(n: int, density: float, seed: int) -> Generated:
    """Lovasz's number: minimise x1 with x1 I - ee' + X PSD, where X is free on the edges."""
    require_size(n * n * SPARSE_COST)
    tails, heads = _random_edges(np.random.default_rng([seed, n]), n, density)
    rows, columns = np.triu_indices(n)
    vertices, m = np.arange(n), len(tails) + 1
    entries = Entries(
        np.concatenate((np.repeat([0, 1], [len(rows), n]), np.arange(2, m + 1))),
        np.concatenate((rows, vertices, tails)),
        np.concatenate((columns, vertices, heads)),
        np.repeat([-1.0, 1.0], [len(rows), n + len(tails)]),
    )
    return Generated(Problem(np.eye(1, m)[0], SparseBlock.from_entries(n, m, entries)))


def _random_edges(rng: np.random.Generator, n: int, density: float) -> tuple[Indices, Indices]:
    """That share of all pairs, so that the number of edges does not depend on the seed."""
    pairs = n * (n - 1) // 2
    count = round(density * pairs)
    require_size(count * SPARSE_COST)
    chosen = np.sort(rng.choice(pairs, count, replace=False))
    # Pair (tail, head) with tail < head has the number head (head - 1) / 2 + tail.
    firsts = np.arange(n) * np.arange(-1, n - 1) // 2
    heads = np.searchsorted(firsts, chosen, side="right") - 1
    return chosen - firsts[heads], heads


def _torus_edges(n: int) -> tuple[Indices, Indices]:
    """The grid that is nearest to square, with both directions wrapped around."""
    height = next(rows for rows in range(math.isqrt(n), 0, -1) if n % rows == 0)
    if height < _SHORTEST_CYCLE:
        raise ImpossibleInstance("a torus needs n to be a product of two numbers from 3 up")
    vertices = np.arange(n).reshape(height, -1)
    neighbours = [np.roll(vertices, 1, axis).ravel() for axis in (0, 1)]
    return np.tile(vertices.ravel(), 2), np.concatenate(neighbours)
